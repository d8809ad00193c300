"""The measured points under the two fits, boiled down to curves that can be drawn.

The automaton's *signal* is Σ m₀ y / Σ m₀² over a circuit's short pairs. Here y is the measured mean, and m₀ is what
perfect gates would give with the same readout. The model's curve has the fitted means in place of y.

A coupler's *fidelity* is the mean of its 16 Paulis' means, (1 + 3 left + 3 right + 9 pair) / 16, each averaged over
the bases and divided by its contrast. It is the chance that so many gates make no error.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qcabench.analysis.noise_fit import ChainFit
from qcabench.analysis.readout import without_contrast
from qcabench.analysis.running_fit import ChargeLoss, readable_pairs
from qcabench.analysis.signal import LEAST_SIGNAL
from qcabench.analysis.statistics import UNSEEN_SHOTS_PER_SIGMA, Measured, Sample, interval
from qcabench.exact.noisy_pairs import PairQuery
from qcabench.model import Array
from qcabench.model.automaton import takes_general_template
from qcabench.model.majorana import pair_sites
from qcabench.model.paulis import short_pattern
from qcabench.result.rows import MIXTURE, AutomatonDecay, CouplerDecay, DecayPoint, Decays

# Enough for a smooth line.
_CURVE_POINTS = 13
_DECIMALS = 5


def run_decays(fits: Sequence[ChainFit], pictured: ChainFit | None) -> Decays:
    """Those of the couplers in all the `fits`, and of the automaton in the one that is `pictured`."""
    couplers = {decay.qubits: decay for fit in fits[::-1] for decay in _coupler_decays(fit)}
    automaton = _automaton_decays(pictured) if pictured and pictured.frozen else []
    return Decays(automaton=automaton, couplers=[couplers[pair] for pair in sorted(couplers)])


def _automaton_decays(chain: ChainFit) -> list[AutomatonDecay]:
    """One for each state and basis in which the automaton ran on `chain`."""
    readout, automaton = chain.data.readout, chain.data.chain.automaton
    if chain.running and chain.running.charge:
        return [_charge_decay(chain.running.charge, readout.dof)]
    if takes_general_template(automaton):
        return []
    series: dict[tuple[str, str], list[Sample]] = defaultdict(list)
    for sample in chain.data.samples("running", "experiment"):
        series[sample.spec.state, sample.spec.basis].append(sample)
    queries = {}
    for (state, basis), samples in series.items():
        depths, pairs = [sample.spec.steps for sample in samples], readable_pairs(samples[0], readout)
        if max(depths) and len(pairs):
            grid = np.linspace(0, max(depths), _CURVE_POINTS).round().astype(int).tolist()
            for steps in sorted({*grid, *depths}):
                queries[state, basis, steps] = PairQuery(state, steps, pairs)
    if not queries:
        return []

    decays = {
        (state, basis): AutomatonDecay(
            state=short_pattern(state), basis=short_pattern(basis), points=[], curve=[]
        )
        for state, basis in series
    }
    for (state, basis, steps), (perfect, fitted) in zip(queries, chain.predict(list(queries.values()))):
        if perfect @ perfect <= LEAST_SIGNAL:
            continue
        decay, weights = decays[state, basis], perfect / (perfect @ perfect)
        model = float(weights @ fitted)
        decay.curve.append((float(steps), round(model, _DECIMALS)))
        for sample in (each for each in series[state, basis] if each.spec.steps == steps):
            sites = pair_sites(queries[state, basis, steps].pairs, sample.spec.automaton)
            signal = readout.measure(sample, sites) @ weights
            decay.points.append(_point(steps, signal, model, len(sample), sample.dof))
    return [decay for decay in decays.values() if decay.points]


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


def _coupler_decays(chain: ChainFit) -> list[CouplerDecay]:
    """One for each coupler of `chain` whose qubits can be read."""
    frozen, readout = chain.frozen, chain.data.readout
    if frozen is None:
        return []
    design, samples = frozen.design, chain.data.samples("frozen")
    specs, bonds = [sample.spec for sample in samples], np.array(design.automaton.bonds)
    by_circuit = frozen.means.linear(lambda each: each.reshape(*each.shape[:-1], len(samples), -1))
    decay_per_step, readable = design.decay_per_step(frozen.rates.value), readout.can_read(bonds)

    def fidelities(means: Array) -> Array:
        """[…, bond], from the `means`[…, string] over the bases."""
        return np.asarray((1 + 3 * means[..., bonds].sum(axis=-1) + 9 * means[..., -len(bonds) :]) / 16)

    decays = []
    for sublayer in {spec.sublayer for spec in specs if spec.steps}:
        own = np.arange(len(bonds)) if sublayer is None else np.arange(sublayer, len(bonds), 2)
        points: dict[int, list[DecayPoint]] = {bond: [] for bond in own[readable[own]].tolist()}
        depths = np.array(
            [spec.steps if spec.sublayer == sublayer or not spec.steps else -1 for spec in specs]
        )
        for steps in np.unique(depths[depths >= 0]).tolist():
            circuits = np.flatnonzero(depths == steps)
            rates = np.array([decay_per_step[specs[n].basis, sublayer] for n in circuits])
            means = by_circuit[circuits].linear(lambda each: each.mean(axis=-2))
            measured = without_contrast(means, design.sites, frozen.spam).through(fidelities)
            model = fidelities(np.exp(-steps * rates).mean(axis=0))
            shots = sum(len(samples[n]) for n in circuits)
            for bond, found in points.items():
                found.append(_point(2 * steps, measured[bond], model[bond], shots, readout.dof))
        # The curve has the deepest circuits' bases. Its points are closer at first, where a bad coupler's falls.
        grid = depths.max() * np.linspace(0, 1, _CURVE_POINTS) ** 2
        curves = fidelities(np.exp(np.minimum(-np.multiply.outer(grid, rates), 1)).mean(axis=1))
        for bond, found in points.items():
            low, high = sorted(chain.data.chain.couplers[bond])
            curve = np.round([2 * grid, curves[:, bond]], _DECIMALS).T.tolist()
            decays.append(CouplerDecay(qubits=(low, high), points=found, curve=curve))
    return decays


def _point(depth: int, measured: Measured, model: float, shots: int, dof: float) -> DecayPoint:
    sigma = float(np.hypot(measured.sigma, UNSEEN_SHOTS_PER_SIGMA / shots))
    return DecayPoint(
        depth=depth,
        measured=interval(measured.value, sigma, dof),
        model=round(float(model), 12),
        residual=round(float(measured.value - model) / sigma, 2),
    )
