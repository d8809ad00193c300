"""The measured points under the two fits, boiled down to curves that can be drawn.

The automaton's *signal* is Σ m₀ y / Σ m₀² over a circuit's short pairs. Here y is the measured mean, and m₀ is what
perfect gates would give with the same readout. The model's curve has the fitted means in place of y.

A coupler's *fidelity* is the mean of its 16 Paulis' means, (1 + 3 left + 3 right + 9 pair) / 16, each averaged over
the bases and divided by its contrast. It is the chance that so many gates make no error.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.noise.chain_fit import ChainFit
from qcabench.analysis.noise.running_fit import ChargeLoss, readable_pairs
from qcabench.analysis.observer import Observer
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.estimates import interval
from qcabench.analysis.statistics.replicates import REPLICATES, Measured
from qcabench.exact.noisy import PairQuery
from qcabench.model.arrays import Array
from qcabench.model.automaton import takes_general_template
from qcabench.model.paulis import short_pattern
from qcabench.model.strings import pair_sites, sum_over_sites
from qcabench.result.noise_rows import MIXTURE, AutomatonDecay, CouplerDecay, DecayPoint, Decays

# Enough for a smooth line.
_CURVE_POINTS = 13
# A state whose pairs add up to less than this, squared, has no signal to divide by.
_LEAST_SIGNAL = 0.05
# With no error seen, a mean over N shots is still uncertain by about 1.5/N (the rule of three).
_UNSEEN_SHOTS = 1.5
_DECIMALS = 5


class _Series(NamedTuple):
    """The circuits of one state and basis, and the pairs and depths at which their curve is worked out."""

    samples: list[Sample]
    pairs: Array
    depths: list[int]


def run_decays(fits: Sequence[ChainFit], pictured: ChainFit | None) -> Decays:
    """Those of the couplers in all the `fits`, and of the automaton in the one that is `pictured`."""
    couplers = {decay.qubits: decay for fit in fits[::-1] for decay in _coupler_decays(fit)}
    automaton = _automaton_decays(pictured) if pictured and pictured.frozen else []
    return Decays(automaton=automaton, couplers=[couplers[pair] for pair in sorted(couplers)])


def _automaton_decays(chain: ChainFit) -> list[AutomatonDecay]:
    """One for each state and basis in which the automaton ran on `chain`."""
    if chain.running and chain.running.charge:
        return [_charge_decay(chain.running.charge, chain.data.observer.dof)]
    if takes_general_template(chain.data.chain.automaton) or not (every_series := _series(chain.data)):
        return []
    queries = [
        PairQuery(each.samples[0].spec.state, steps, each.pairs)
        for each in every_series
        for steps in each.depths
    ]
    means = iter(chain.predict(queries))
    decays = [
        _automaton_decay(each, {steps: next(means) for steps in each.depths}, chain.data.observer)
        for each in every_series
    ]
    return [decay for decay in decays if decay.points]


def _charge_decay(loss: ChargeLoss, dof: float) -> AutomatonDecay:
    """Here the signal is Q1 over its initial value."""
    model, misses = 1 + loss.predicted / loss.initial, loss.misses.scaled(1 / loss.initial)
    points = [
        DecayPoint(
            depth=steps,
            measured=interval(fitted + miss, sigma, dof),
            model=round(fitted, 12),
            residual=round(miss / sigma, 2),
        )
        for steps, fitted, miss, sigma in zip(loss.depths, model, misses.value, misses.sigma + 1e-9)
    ]
    curve = np.round(loss.curve.T / [1, loss.initial], _DECIMALS).tolist()
    return AutomatonDecay(state=MIXTURE, basis="Z", points=points, curve=curve)


def _series(data: ChainData) -> list[_Series]:
    groups: dict[tuple[str, str], list[Sample]] = defaultdict(list)
    for sample in data.samples("running", "experiment"):
        groups[sample.spec.state, sample.spec.basis].append(sample)
    found = []
    for samples in groups.values():
        deepest = max(sample.spec.steps for sample in samples)
        pairs = readable_pairs(samples[0], data.observer)
        if deepest and len(pairs):
            grid = np.linspace(0, deepest, _CURVE_POINTS).round().astype(int).tolist()
            found.append(_Series(samples, pairs, sorted({*grid, *(sample.spec.steps for sample in samples)})))
    return found


def _automaton_decay(series: _Series, means: dict[int, Array], observer: Observer) -> AutomatonDecay:
    """At each depth, `means` has those of the pairs with perfect gates, and then with the fitted noise."""
    spec = series.samples[0].spec
    weights = {steps: m / (m @ m) for steps, (m, _) in means.items() if m @ m > _LEAST_SIGNAL}
    model = {steps: float(weight @ means[steps][1]) for steps, weight in weights.items()}
    points = []
    for sample in series.samples:
        if (steps := sample.spec.steps) in model:
            measured = observer.measure(sample, pair_sites(series.pairs, spec.automaton))
            signal = Measured(measured.value @ weights[steps], measured.deviations @ weights[steps])
            points.append(_point(steps, signal, model[steps], len(sample), sample.dof))
    curve = [(float(steps), round(value, _DECIMALS)) for steps, value in model.items()]
    return AutomatonDecay(
        state=short_pattern(spec.state), basis=short_pattern(spec.basis), points=points, curve=curve
    )


def _coupler_decays(chain: ChainFit) -> list[CouplerDecay]:
    """One for each coupler of `chain` whose qubits can be read."""
    if (noise := chain.frozen) is None:
        return []
    design, means = noise.design, noise.means
    samples, sites = chain.data.samples("frozen"), design.sites
    lost = noise.spam.linear(lambda spam: sum_over_sites(spam, sites))
    by_sample = Measured(
        means.value.reshape(len(samples), -1), means.deviations.reshape(REPLICATES, len(samples), -1)
    )
    bonds = np.array(design.automaton.bonds)
    readable = chain.data.observer.can_read(sites)[len(noise.spam.value) :]

    def fidelities(strings: Array) -> Array:
        """[…, bond], from the means of the `strings`[…, basis, string]."""
        mean = strings.mean(axis=-2)
        return np.asarray((1 + 3 * mean[..., bonds].sum(axis=-1) + 9 * mean[..., -len(bonds) :]) / 16)

    def corrected(circuits: Array) -> Measured:
        """1 × strings: the mean over these `circuits`, divided by the contrast, whose error counts too."""
        mean = by_sample[circuits].linear(lambda each: each.mean(axis=-2, keepdims=True))
        gain = np.exp(lost.value)
        return Measured(mean.value * gain, (mean.deviations + mean.value * lost.deviations[:, None]) * gain)

    decays, specs = [], [sample.spec for sample in samples]
    decay_per_step = design.decay_per_step(noise.rates.value)
    for sublayer in {sample.spec.sublayer for sample in samples if sample.spec.steps}:
        own = [
            n for n, sample in enumerate(samples) if sample.spec.sublayer == sublayer or not sample.spec.steps
        ]
        rates = np.array([decay_per_step[spec.basis, sublayer] for spec in specs])
        depths = sorted({specs[n].steps for n in own})
        rows = {steps: np.array([n for n in own if specs[n].steps == steps]) for steps in depths}
        measured = {steps: corrected(each).through(fidelities) for steps, each in rows.items()}
        model = {steps: fidelities(np.exp(-steps * rates[each])) for steps, each in rows.items()}
        # Closer together at first, where a bad coupler's curve falls.
        grid = depths[-1] * np.linspace(0, 1, _CURVE_POINTS) ** 2
        curves = fidelities(np.exp(np.minimum(-np.multiply.outer(grid, rates[rows[depths[-1]]]), 1)))
        for bond in range(sublayer or 0, len(bonds), 1 if sublayer is None else 2):
            points = [
                _point(
                    2 * steps,
                    measured[steps][bond],
                    model[steps][bond],
                    sum(len(samples[n]) for n in each),
                    chain.data.observer.dof,
                )
                for steps, each in rows.items()
            ]
            curve = np.round([2 * grid, curves[:, bond]], _DECIMALS).T.tolist()
            low, high = sorted(chain.data.chain.couplers[bond])
            if readable[bond]:
                decays.append(CouplerDecay(qubits=(low, high), points=points, curve=curve))
    return decays


def _point(depth: int, measured: Measured, model: float, shots: int, dof: float) -> DecayPoint:
    sigma = float(np.hypot(measured.sigma, _UNSEEN_SHOTS / shots))
    return DecayPoint(
        depth=depth,
        measured=interval(measured.value, sigma, dof),
        model=round(float(model), 12),
        residual=round(float(measured.value - model) / sigma, 2),
    )
