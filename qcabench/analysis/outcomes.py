"""Measures of a circuit's whole distribution of outcomes: its cross-entropy, and its mutual-information network.

The normalised linear cross-entropy is (2^L Σ q p − 1) / (2^L Σ p² − 1), for ideal p and measured q.

The networks of Z outcomes follow Jones et al. (arXiv:2111.00167).
A measure of the shots' frequencies is biased. Chance makes links that are not there, which the jackknife sees. And
a site that is excited too rarely to show has no links at all, which no resampling of the shots can see. So each
interval also holds what would be right if the miss were that of a perfect device with as many shots.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import takewhile

import numpy as np
from scipy import special
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from qcabench.analysis.conservation import initial_walls, postselected_noise, wall_changes
from qcabench.analysis.statistics import Sample, jackknife_sigma
from qcabench.exact import sampler, state_vector
from qcabench.exact.predict import possible_outcomes
from qcabench.exact.walls import WallEvolution, outcomes_with_walls
from qcabench.loops import spans
from qcabench.model import Array
from qcabench.model.automaton import CircuitSpec, rotated_frame
from qcabench.model.noise import NoiseModel
from qcabench.model.paulis import short_pattern
from qcabench.result.rows import MEASURES, Estimate, Gap, NetworkRow, XebRow

# These three keep a circuit's XEB to a fraction of a second. Σ p² comes from a state vector, from a list of
# the outcomes that keep their walls, or else from ideal shots, whose error goes into the interval.
MAX_DENSE_XEB_QUBITS = 16
_MAX_LISTED_OUTCOMES = 40_000
_IDEAL_SHOTS = 512
# A mean that rests on fewer effective shots than this has no trustworthy interval.
_MIN_EFFECTIVE_SHOTS = 10
_ROUNDING = 1e-9
# Squares of exponentials up to this do not overflow.
_MAX_EXPONENT = 300

_IS_LENGTH = np.array(MEASURES) == "path_length"
# Each group costs a search for shortest paths. This many widen an interval by a tenth.
_JACKKNIFE_GROUPS = 16
# So does each run of the perfect device.
_PERFECT_RUNS = 12


def xeb_row(sample: Sample, dense_limit: int = MAX_DENSE_XEB_QUBITS) -> XebRow:
    spec = sample.spec
    if spec.automaton.qubits <= dense_limit:
        found = _dense_xeb(sample)
    elif spec.automaton.free and spec.classical_in_and_out:
        found = _wall_xeb(sample)
    else:
        found = "too_many_qubits"
    if isinstance(found, Estimate) and found.high - found.low > 1:
        found = "wide_interval"
    return XebRow(
        circuit=sample.name,
        state=short_pattern(spec.state),
        basis=short_pattern(spec.basis),
        steps=spec.steps,
        xeb=found if isinstance(found, Estimate) else None,
        gap=found if isinstance(found, str) else None,
    )


def _dense_xeb(sample: Sample) -> Estimate | Gap:
    ideal = state_vector.distribution(sample.spec)
    ideal_excess = len(ideal) * (ideal @ ideal) - 1
    if ideal_excess < _ROUNDING:
        return "uniform"
    weights = len(ideal) * ideal[state_vector.indices(sample.bits())]
    if _effective(weights) < _MIN_EFFECTIVE_SHOTS:
        return "few_shots"
    measured = sample.mean((weights - 1) / ideal_excess)
    return sample.estimate(measured.value, measured.sigma)


def _wall_xeb(sample: Sample) -> Estimate | Gap:
    """Probabilities are scaled by the largest, since at this size they and 2^−L may underflow."""
    spec, evolution = sample.spec, WallEvolution(sample.spec)
    logs = evolution.log_probabilities(sample.bits())
    top = logs.max()
    if top == -np.inf or _effective(np.exp(logs - top)) < _MIN_EFFECTIVE_SHOTS:
        return "few_shots"
    qubits, ring, count = spec.automaton.qubits, spec.automaton.ring, initial_walls(spec)
    if math.comb(qubits if ring else qubits + 1, count) <= _MAX_LISTED_OUTCOMES:
        outcomes = outcomes_with_walls(qubits, ring, count)
        collision, collision_sigma = np.exp(2 * evolution.log_probabilities(outcomes) - top).sum(), 0.0
    elif ring and qubits > sampler.MAX_INTERFERING_RING:
        return "too_many_qubits"
    else:
        # Σ p² is the mean of p over ideal shots.
        ideal = np.exp(np.minimum(evolution.log_probabilities(_ideal_shots(spec)) - top, _MAX_EXPONENT))
        if _effective(ideal) < _MIN_EFFECTIVE_SHOTS:
            return "few_shots"
        collision, collision_sigma = ideal.mean(), ideal.std(ddof=1) / math.sqrt(len(ideal))
    uniform = math.exp(min(-qubits * math.log(2) - top, _MAX_EXPONENT))
    measured = sample.mean((np.exp(logs - top) - uniform) / (collision - uniform))
    sigma = np.hypot(measured.sigma, measured.value * collision_sigma / (collision - uniform))
    return sample.estimate(measured.value, sigma)


def _ideal_shots(spec: CircuitSpec) -> Array:
    rotated = CircuitSpec(rotated_frame(spec.automaton), spec.state, spec.steps)
    return sampler.sample(
        rotated, NoiseModel.depolarising(spec.automaton, 0.0), _IDEAL_SHOTS, np.random.default_rng(0)
    )


def _effective(weights: Array) -> float:
    return float(weights.sum() ** 2 / max(weights @ weights, np.finfo(float).tiny))


def mutual_information(z: Array, zz: Array) -> Array:
    """Shannon's, in bits, with a zero diagonal, from ⟨Z_j⟩ and ⟨Z_j Z_k⟩."""
    single = sum(special.entr(np.maximum(1 + a * z, 0) / 2) for a in (1, -1))
    joint = sum(
        special.entr(np.maximum(1 + a * z[:, None] + b * z + a * b * zz, 0) / 4)
        for a in (1, -1)
        for b in (1, -1)
    )
    information = (np.add.outer(single, single) - joint) / np.log(2)
    np.fill_diagonal(information, 0)
    return np.where(information > 1e-12, information, 0.0)


def network_measures(information: Array) -> Array:
    """In the order of MEASURES. The path length of a network in several pieces is infinite."""
    size, squared, strengths = len(information), information @ information, information.sum(axis=1)
    triples = squared.sum() - np.trace(squared)
    clustering = (squared * information).sum() / triples if triples > 1e-24 else 0.0
    lengths = csr_array(np.divide(1, information, out=np.zeros_like(information), where=information > 0))
    path_length = shortest_path(lengths, "FW", directed=False).sum() / (size * (size - 1))
    disparities = np.divide(np.diag(squared), strengths**2, out=np.zeros(size), where=strengths > 0)
    return np.array([clustering, path_length, strengths.mean() / (size - 1), disparities.mean()])


def moments_of(outcomes: Array, probabilities: Array) -> tuple[Array, Array]:
    """⟨Z_j⟩ and ⟨Z_j Z_k⟩ of these `outcomes`[row, site] with their `probabilities`."""
    sums = np.sum(
        [_sums(outcomes[a:b], probabilities[a:b]) for a, b in spans(len(outcomes), 1 << 16)], axis=0
    )
    return sums[-1, :-1], sums[:-1, :-1]


def network_rows(sample: Sample) -> list[NetworkRow]:
    spec, bits = sample.spec, sample.bits()
    ideal = possible_outcomes(spec)
    exact = _finite(ideal and moments_of(*ideal))
    misses = cache(partial(_perfect_misses, spec, exact, ideal))
    raw = _measured(sample, bits, np.ones(len(bits), dtype=bool), misses)
    kept: Sequence[Estimate | None] = [None] * len(MEASURES)
    noise = _finite(None)
    if spec.keeps_walls:
        kept = _measured(sample, bits, wall_changes(spec, bits) == 0, misses)
        noise = _finite(postselected_noise(spec.automaton.qubits, spec.automaton.ring, initial_walls(spec)))
    return [
        NetworkRow(
            steps=spec.steps,
            measure=name,
            exact=exact[k],
            raw=raw[k],
            postselected=kept[k],
            postselected_noise=noise[k],
        )
        for k, name in enumerate(MEASURES)
    ]


def above_noise_to_step(rows: Sequence[NetworkRow]) -> int | None:
    """The last step before the first at which the network of these `rows` could be postselected noise.

    It could not if the intervals of two measures exclude that noise, on the side of the exact value. One would be too
    easily had by chance, among four. Step 0 has no network.
    """
    sure: Counter[int] = Counter()
    for row in rows:
        found, noise = row.postselected, row.postselected_noise
        if found and noise is not None:
            exact = found.value if row.exact is None else row.exact
            sure[row.steps] += min(found.low, exact) > noise or max(found.high, exact) < noise
    depths = sorted({row.steps for row in rows} - {0})
    return max(takewhile(lambda steps: sure[steps] >= 2, depths), default=0) if sure and depths else None


def _finite(moments: tuple[Array, Array] | None) -> list[float | None]:
    values = network_measures(mutual_information(*moments)) if moments else np.full(len(MEASURES), np.inf)
    return [float(value) if np.isfinite(value) else None for value in values]


def _of_sums(sums: Array) -> Array:
    """The measures, from the sums over shots of each product of two of: the spins, and 1."""
    moments = sums / sums[-1, -1]
    return network_measures(mutual_information(moments[-1, :-1], moments[:-1, :-1]))


def _sums(bits: Array, counts: Array | float = 1.0) -> Array:
    spins = np.pad(1.0 - 2 * bits, [(0, 0), (0, 1)], constant_values=1)
    return np.asarray(spins.T * counts @ spins)


def _scaled(measures: Array) -> Array:
    """Path lengths span decades, so they are compared by their logarithms."""
    return np.where(_IS_LENGTH, np.log(np.where(_IS_LENGTH, measures, 1)), measures)


def _perfect_misses(
    spec: CircuitSpec, exact: list[float | None], ideal: tuple[Array, Array] | None, shots: int
) -> Array:
    """Runs × measures: by how much a perfect device misses with this many `shots`. Not finite where unknown."""
    if ideal is None:
        return np.empty((0, len(MEASURES)))
    (outcomes, probabilities), rng = ideal, np.random.default_rng([spec.steps, shots])
    runs = (rng.multinomial(shots, probabilities / probabilities.sum()) for _ in range(_PERFECT_RUNS))
    found = np.array([_of_sums(_sums(outcomes[counts > 0], counts[counts > 0])) for counts in runs])
    return np.asarray(_scaled(found) - _scaled(np.array(exact, dtype=float)))


def _measured(
    sample: Sample, bits: Array, kept: Array, misses: Callable[[int], Array]
) -> list[Estimate | None]:
    """Plug-in values of the `kept` shots, with intervals from leaving out groups of them in turn."""
    groups = np.repeat(np.arange(len(sample.group_sizes)) % _JACKKNIFE_GROUPS, sample.group_sizes)
    sums = [_sums(bits[kept & (groups == group)]) for group in np.unique(groups[kept])]
    if len(sums) < 2:
        return [None] * len(MEASURES)
    total = np.sum(sums, axis=0)
    values = _scaled(np.array([_of_sums(each) for each in (total, *(total - part for part in sums))]))
    return [
        _estimate(column[0], column[1:], own_misses[np.isfinite(own_misses)], is_length)
        if np.isfinite(column).all()
        else None
        for column, own_misses, is_length in zip(values.T, misses(int(kept.sum())).T, _IS_LENGTH)
    ]


def _estimate(value: float, leave_one_out: Array, misses: Array, is_length: bool) -> Estimate:
    """The interval spans the `value` itself, and each estimate that is corrected for one of the two biases."""
    dof = len(leave_one_out) - 1
    half = special.stdtrit(dof, 0.975) * jackknife_sigma(leave_one_out)
    unbiased = value - dof * (leave_one_out.mean() - value)
    ends = [value, unbiased - half, unbiased + half]
    if len(misses) > 1:
        half = special.stdtrit(len(misses) - 1, 0.975) * misses.std(ddof=1) * np.sqrt(1 + 1 / len(misses))
        ends += [value - misses.mean() - half, value - misses.mean() + half]
    scaled = np.array([value, min(ends), max(ends)])
    # An exact measure is not rounded, so the ends allow for what rounding does to it.
    centre, low, high = np.maximum(np.exp(scaled) if is_length else scaled, 0) * [1, 1 - 1e-12, 1 + 1e-12]
    return Estimate(value=centre, low=low, high=high)
