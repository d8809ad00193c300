"""What the automaton conserves: its charges, postselection on the wall number, and extrapolation to that number.

Every shot says how many pairs of walls it gained, k. Regress a string O on k over all the shots, and let m be its mean
and δ = −⟨k⟩ Cov(O, k) / Var(k) the change along that line from ⟨k⟩ to 0.

- A term of Q1, which tells whether one bond has a wall, is linear in k. Its value at k = 0 is m + δ.
- Any other string loses a share with each error, since one error flips a whole growing domain: ⟨O | k⟩ = A rᵏ. Errors
  come as a Poisson process, so A = m eˣ with x = δ/m. That ratio is wild where m is near 0. So x is a regression of δ
  on m: for a single site over its neighbours too, and for every string with a little of the whole chain's.

Where many shots keep their walls, the line should pass through them. So each shot has the weight q^|k|, which leaves
the process Poisson. q falls from 1 when none is kept to 0, which is postselection, when half are. δ is then small and
sharp, so the share 1 − q of what the regression leaves of it is kept: A = eˣ (m + (1 − q)(δ − x m)).

It uses no prediction and no noise model. It cannot remove errors that keep the wall number.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress

import numpy as np

from qcabench.analysis.noise_fit import ChainFit
from qcabench.analysis.readout import StringMeans, plain_spins, pooled_strings, string_means
from qcabench.analysis.statistics import Measured, Sample, holm, interval, mapped, rms, upper_tail, wilson
from qcabench.exact.noisy_pairs import PairQuery
from qcabench.exact.predict import spins_over_time
from qcabench.exact.walls import random_retention, walls
from qcabench.model import Array, paulis, states
from qcabench.model.automaton import CircuitSpec
from qcabench.model.majorana import sites_of
from qcabench.model.observables import Charge, conserved_charges, is_wall_string
from qcabench.model.paulis import short_pattern
from qcabench.result.rows import ChargeRow, PopulationRow, PostselectionRow

# Past this exponent a string has kept under 5% of its signal, and the noise in it would be blown up past ±1.
_MAX_EXPONENT = 3.0
# x changes slowly along the chain, so a site is pooled with this many on each side.
_NEIGHBOURS = 3
# The chain's x counts as much as a string with the first mean, ten times the noise of 4,096 shots. Any less, and x is
# too noisy for a symmetric interval. It falls to 0 as the chain's means fall under the second, three times that noise.
_WEAK_MEAN, _NO_MEAN = 0.15, 0.05
_TINY = 1e-12


def initial_walls(spec: CircuitSpec) -> int:
    return int(walls(states.bits_of(spec.state), spec.automaton.ring).sum())


def wall_changes(spec: CircuitSpec, bits: Array) -> Array:
    return np.asarray(walls(bits, spec.automaton.ring).sum(axis=1, dtype=int) - initial_walls(spec))


def postselection_row(sample: Sample) -> PostselectionRow:
    """The share of the shots of `sample` that keep their wall number, and its mean change."""
    spec = sample.spec
    changes = wall_changes(spec, sample.bits())
    retention = sample.mean(changes == 0)
    pairs = sample.mean(changes / 2)  # Walls come and go in pairs.
    share, trials = float(retention.value), float(len(sample))
    if sample.twirled and 0 < share < 1 and retention.sigma > 0:
        # Shots of one twirl are alike, so they count as the fewer independent ones that would scatter as much.
        trials = min(trials, share * (1 - share) / float(retention.sigma) ** 2)
    return PostselectionRow(
        circuit=sample.name,
        state=short_pattern(spec.state),
        steps=spec.steps,
        walls=initial_walls(spec),
        shots=len(sample),
        kept=int((changes == 0).sum()),
        retention=wilson(share, trials),
        random_retention=random_retention(spec.automaton.qubits, spec.automaton.ring, initial_walls(spec)),
        wall_drift=mapped(sample.estimate(pairs.value, pairs.sigma), lambda count: 2 * count),
    )


def strings_of_noise(spec: CircuitSpec, codes: Array) -> Array:
    """What uniformly random bits with the wall number of `spec` give for the strings `codes`. NaN for an X or a Y."""
    automaton, is_z = spec.automaton, (codes == paulis.Z).astype(np.uint8)
    # A string is the parity of the walls on the bonds that have an odd number of its sites to their right.
    bonds = np.bitwise_xor.accumulate(is_z[:, ::-1], axis=1)
    counts = bonds.sum(axis=1, dtype=int)
    total = automaton.qubits if automaton.ring else automaton.qubits + 1
    found = _parities(total, initial_walls(spec))[counts]
    if automaton.ring:  # Flipping every bit keeps a ring's walls, and negates a string of an odd length.
        found[bonds[:, -1] == 1] = 0
    return np.where((codes & 1).any(axis=1), np.nan, found)


@lru_cache(maxsize=4)
def postselected_noise(qubits: int, ring: bool, count: int) -> tuple[Array, Array]:
    """⟨Z_j⟩ and ⟨Z_j Z_k⟩ of random outcomes with `count` walls, on these `qubits` of a `ring` or a chain."""
    parities, sites = _parities(qubits if ring else qubits + 1, count), np.arange(qubits)
    return np.zeros(qubits) if ring else parities[sites + 1], parities[np.abs(sites[:, None] - sites)]


@lru_cache(maxsize=4)
def _parities(bonds: int, count: int) -> Array:
    """[n]: the mean parity on n of the `bonds`, if `count` of them have walls. It is a Krawtchouk polynomial."""
    total = math.comb(bonds, count)
    sums = [total, total * (bonds - 2 * count) // bonds]
    for length in range(1, bonds):
        sums.append(((bonds - 2 * count) * sums[-1] - length * sums[-2]) // (bonds - length))
    return np.array([each / total for each in sums])


def extrapolated(sample: Sample, codes: Array) -> tuple[Measured, float] | None:
    """The strings `codes` of Z at k = 0, and how many shots of plain `sample` would be as sharp.

    None if all the shots of `sample` have one other k.
    """
    spec = sample.spec
    pairs, qubits = wall_changes(spec, sample.bits()) / 2, spec.automaton.qubits
    if pairs[0] and not np.ptp(pairs):
        return None
    q = max(1 - 2 * np.mean(pairs == 0), 0)
    weights, spins, lone = q ** np.abs(pairs), plain_spins(sample), np.count_nonzero(codes, axis=1) == 1
    # The columns are each single site, and then the other strings that were asked for.
    every = np.vstack([paulis.Z * np.eye(qubits, dtype=np.uint8), codes[~lone]])
    columns = np.where(lone, codes.argmax(axis=1), qubits + np.cumsum(~lone) - 1)
    moments = Measured.joined(
        [
            sample.mean(weights * pairs ** np.arange(3)[:, None]),
            *(string_means(sample, spins, sites_of(every), weights * pairs**power) for power in (0, 1)),
        ]
    )
    curved = ~is_wall_string(every, spec.automaton.ring)
    near = np.abs(np.subtract.outer(*[np.arange(qubits)] * 2)) <= _NEIGHBOURS

    def at_zero(sums: Array) -> Array:
        """From […, (Σw, Σwk, Σwk², Σw O, Σw k O)]."""
        means = sums / sums[..., :1]
        mean_k, square_k = means[..., 1:2], means[..., 2:3]
        m, with_k = np.split(means[..., 3:], 2, axis=-1)
        change = -mean_k * (with_k - m * mean_k) / (square_k - mean_k**2 + _TINY)
        both = np.array([m * change, m * m])
        chain_product, chain_square = both[..., :qubits].mean(axis=-1, keepdims=True)
        both[..., :qubits] = both[..., :qubits] @ near
        products, squares = both
        of_chain = chain_product / (chain_square + _NO_MEAN**2)
        x = np.clip(
            (products + _WEAK_MEAN**2 * of_chain) / (squares + _WEAK_MEAN**2), -_MAX_EXPONENT, _MAX_EXPONENT
        )
        return np.where(curved, np.exp(x) * (m + (1 - q) * (change - x * m)), m + change)[..., columns]

    mean_k, square_k = moments.value[1:3] / moments.value[0]
    shares = weights * (1 - mean_k * (pairs - mean_k) / (square_k - mean_k**2 + _TINY))
    return moments.through(at_zero), float(shares.sum() ** 2 / (shares @ shares))


def population_rows(samples: Sequence[Sample]) -> list[PopulationRow]:
    """One for each of the `samples`, which go from a bit string to Z outcomes."""
    exact: dict[CircuitSpec, Array | None] = {}
    for automaton, state in dict.fromkeys((each.spec.automaton, each.spec.state) for each in samples):
        depths = sorted({each.spec.steps for each in samples if each.spec.state == state})
        for steps, spins in zip(depths, spins_over_time(automaton, state, depths)):
            exact[CircuitSpec(automaton, state, steps)] = None if np.isnan(spins).any() else spins
    return [_row(sample, exact[sample.spec]) for sample in samples]


def _row(sample: Sample, spins: Array | None) -> PopulationRow:
    spec, bits = sample.spec, sample.bits()
    raw, kept, at_zero, noise = bits.mean(axis=0), None, None, None
    exact = None if spins is None else (1 - spins) / 2
    if spec.keeps_walls:
        survivors = bits[wall_changes(spec, bits) == 0]
        kept = survivors.mean(axis=0) if len(survivors) else None
        each_z = paulis.Z * np.eye(spec.automaton.qubits, dtype=np.uint8)
        if found := extrapolated(sample, each_z):
            at_zero = np.clip((1 - found[0].value) / 2, 0, 1)
        noise = (1 - strings_of_noise(spec, each_z)) / 2

    def listed(values: Array | None) -> list[float] | None:
        return None if values is None else list(np.round(np.clip(values, 0, 1), 9))

    def distance(values: Array | None) -> float | None:
        return None if values is None or exact is None else rms(values - exact)

    return PopulationRow(
        circuit=sample.name,
        state=short_pattern(spec.state),
        steps=spec.steps,
        exact=listed(exact),
        raw=list(np.round(raw, 9)),
        postselected=listed(kept),
        extrapolated=listed(at_zero),
        postselected_noise=listed(noise),
        raw_error=distance(raw),
        postselected_error=distance(kept),
        extrapolated_error=distance(at_zero),
    )


def charge_rows(fit: ChainFit, predicts: bool) -> list[ChargeRow]:
    """A row for each charge and depth whose every term has shots. If it `predicts`, `fit` gives the noisy values.

    A charge is Σ_k w_k P_k. Each term P_k is pooled over all the bases that measure it, by their shots. The measured
    value has the readout's offset removed but not its contrast, and the prediction is made likewise.
    """
    samples, readout, patterns = fit.data.samples("charge"), fit.data.readout, fit.data.chain.charge_states
    if not samples:
        return []

    def measure(sample: Sample, codes: Array) -> StringMeans:
        return readout.measure_all([sample], [sites_of(codes)])

    automaton, rows, queries, weights, chances = samples[0].spec.automaton, [], [], [], []
    for charge in conserved_charges(automaton):
        if charge.name not in patterns:
            continue
        state = paulis.repeat(patterns[charge.name], automaton.qubits)
        ideal = states.product_expectations(states.bloch_vectors(state, automaton.qubits), charge.codes)
        expected = round(float(charge.weights @ ideal), 12)  # As an estimate is rounded.
        for steps in sorted({sample.spec.steps for sample in samples}):
            chosen = [each for each in samples if each.spec.state == state and each.spec.steps == steps]
            terms, _ = pooled_strings(charge.codes, chosen, measure)
            if not terms.shots.all():
                continue
            corrected, shots = pooled_strings(charge.codes, chosen, readout.corrected)[0]
            total, whole = terms.means @ charge.weights, corrected @ charge.weights
            # A sigma is at least what one flipped term in one shot does, so that it is never zero.
            least = 2 * np.abs(charge.weights).max() / max(map(len, chosen))
            sigma, dof = np.hypot(total.sigma, least), _degrees_of_freedom(charge, chosen, terms.shots)
            rows.append(
                ChargeRow(
                    name=charge.name,
                    steps=steps,
                    state=patterns[charge.name],
                    expected=expected,
                    predicted=None,
                    measured=interval(total.value, sigma, dof),
                    corrected=interval(whole.value, np.hypot(whole.sigma, least), dof)
                    if shots.all()
                    else None,
                    conserved=True,
                )
            )
            queries.append(PairQuery(state, steps, charge.pairs))
            weights.append(charge.weights)
            chances.append(2 * upper_tail(abs(total.value - expected), sigma, dof))
    for row in compress(rows, holm(np.array(chances))):
        row.conserved = False
    if rows and predicts and fit.frozen:
        for row, own, (_, noisy) in zip(rows, weights, fit.predict(queries)):
            row.predicted = float(own @ noisy)
    return rows


def _degrees_of_freedom(charge: Charge, samples: Sequence[Sample], shots: Array) -> float:
    """Those of the error of a `charge` whose terms have these `shots` in the `samples`, each of which has few twirls.

    A sample of n shots adds about v = n Σ (w / shots)² to the variance, over the terms that it measures. By Welch and
    Satterthwaite, the degrees of freedom are (Σ v)² / Σ (v² / dof).
    """
    squares = (charge.weights / shots) ** 2
    variances = np.array(
        [len(each) * squares @ paulis.measured_in(each.spec.basis, charge.codes) for each in samples]
    )
    return float(variances.sum() ** 2 / np.sum(variances**2 / [each.dof for each in samples]))
