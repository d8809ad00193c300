"""Stage 2 of the score: the size of the noise, from the running automaton.

One factor on all the rates is chosen so that the exact noisy model matches the measured Majorana pairs.

Running circuits feel some differences that frozen ones hide, such as X against XZ. The pairs are weighted to
be as blind to those as they can, and what is left goes into the interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qcabench.analysis.frozen import FrozenDesign
from qcabench.analysis.observations import Observer, Sample, binomial_weights, sites_of
from qcabench.analysis.residuals import Residuals
from qcabench.analysis.statistics import REPLICATES, Measured
from qcabench.exact.noisy import NoisyPairs, PairQuery
from qcabench.model import majorana
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import log_fidelities

_MAX_SUPPORT = 5
_STEP = 1e-4
_ITERATIONS = 40
# The rate of each Pauli in one unit of the factor, when the frozen circuits give no shape.
_UNIT_RATE = 1e-3 / 15
_MAX_BOND_RATE = 3.0
# How many hidden changes the weights are hardened against, and their size in the mean rate of their type.
_HIDDEN_DRAWS, _HIDDEN_SIZE = 48, 2.0


@dataclass(frozen=True, eq=False)
class RunningFit:
    rates: Measured
    factor: Measured | None
    """Running over frozen. None if the frozen circuits showed no decay."""
    residuals: Residuals


def local_pairs(basis: str, ring: bool) -> Array:
    """The pairs that a basis measures, without long strings, which readout errors would swamp."""
    pairs = majorana.measured_pairs(basis, ring)
    return np.asarray(pairs[np.diff(pairs)[:, 0] < 2 * _MAX_SUPPORT])


def pair_sites(pairs: Array, automaton: Automaton) -> Array:
    return sites_of(majorana.pair_paulis(pairs, automaton.qubits, automaton.ring)[0])


def readout_factors(readout: Array, sites: Array) -> Array:
    """The product of the contrasts of each string's sites, from −ln of them along the last axis."""
    padded = np.concatenate([readout, np.zeros((*readout.shape[:-1], 1))], axis=-1)
    return np.asarray(np.exp(-padded[..., sites].sum(axis=-1)))


def fit_running(
    samples: Sequence[Sample],
    observer: Observer,
    shape: Measured,
    readout: Measured,
    design: FrozenDesign | None = None,
) -> RunningFit | None:
    """None if nothing that was measured depends on the noise."""
    automaton = samples[0].spec.automaton
    pairs = [local_pairs(sample.spec.basis, automaton.ring) for sample in samples]
    pairs = [each[observer.can_read(pair_sites(each, automaton))] for each in pairs]
    samples, pairs = (
        [s for s, each in zip(samples, pairs) if len(each)],
        [each for each in pairs if len(each)],
    )
    if not any(sample.spec.steps for sample in samples):
        return None
    sites = [pair_sites(each, automaton) for each in pairs]
    seen, shots = observer.measure_all(samples, sites)
    engine = NoisyPairs(automaton, [PairQuery(s.spec.state, s.spec.steps, p) for s, p in zip(samples, pairs)])

    def model(rates: Array, readouts: Array) -> Array:
        factors = np.concatenate([readout_factors(readouts, each) for each in sites], axis=-1)
        return np.asarray(engine.values(np.minimum(log_fidelities(rates), 0.2)) * factors)

    mean_rate = shape.through(lambda rates: rates.mean(axis=(-2, -1)))
    shaped = bool(mean_rate.value > 5 * mean_rate.sigma + 1e-9)
    direction = shape.value if shaped else np.full_like(shape.value, _UNIT_RATE)
    factor, largest = 0.0, _MAX_BOND_RATE / (15 * direction.mean())
    rng, hidden_slopes, hidden_noise = np.random.default_rng(0), np.zeros((1, len(shots))), np.zeros(1)
    if design and shaped:
        even = np.broadcast_to(np.abs(shape.value.mean(axis=0)), shape.value.shape)
        changes = design.hidden(_HIDDEN_SIZE * even, _HIDDEN_DRAWS, rng)
        nearby = model(np.vstack([even[None], even + _STEP * changes]), readout.value)
        hidden_slopes = (nearby[1:] - nearby[0]) / (_STEP * np.sqrt(_HIDDEN_DRAWS))
        hidden_noise = design.hidden(np.abs(shape.value), REPLICATES, rng)
    for _ in range(_ITERATIONS):
        rates = shape.value + factor * direction
        both = np.stack([rates, rates + _STEP * direction])
        # Weights come from the chain's mean noise. Each bond's own would bring its error in, and a bias.
        smooth = np.broadcast_to(both.mean(axis=1, keepdims=True), both.shape)
        means, moved, smooth_means, smooth_moved = model(np.vstack([both, smooth]), readout.value)
        weights, slopes = binomial_weights(smooth_means, shots), (moved - means) / _STEP
        lever = _solve(weights, hidden_slopes, (smooth_moved - smooth_means) / _STEP)
        information = lever @ slopes
        if not information > 1e-9:
            return None
        step = lever @ (seen.value - means) / information
        reach = 0.6 * (1 + abs(factor)) if factor > 0 or not shaped else 0.4
        following = float(
            np.clip(factor + np.clip(step, -reach, reach), -1.5 if shaped else -np.inf, largest)
        )
        if abs(following - factor) * np.sqrt(information) < 1e-3:
            break
        factor = following

    shape_noise = shape.noise * (1 + factor if shaped else 1)
    rate_noise = shape_noise + hidden_noise * (1 + factor)
    model_noise = (model(rates + _STEP * rate_noise, readout.value + _STEP * readout.noise) - means) / _STEP
    factor_noise = (seen.noise - model_noise) @ lever / information
    steps = np.repeat([sample.spec.steps for sample in samples], [len(each) for each in sites])
    return RunningFit(
        Measured(rates, shape_noise + factor_noise[:, None, None] * direction),
        Measured(np.array(1 + factor), factor_noise) if shaped else None,
        Residuals.of(
            # What hidden changes of the rates would explain is Pauli noise too, and no misfit.
            _solve(weights, hidden_slopes, seen.value - means) / weights,
            _solve(weights, hidden_slopes, seen.noise - model_noise - np.outer(factor_noise, slopes))
            / weights,
            binomial_weights(means, shots),
            steps,
            np.concatenate([each[:, 0] for each in sites]),
        ),
    )


def _solve(weights: Array, factors: Array, vectors: Array) -> Array:
    """(diag(1 / weights) + factorsᵀ factors)⁻¹ on the last axis of `vectors`, by Woodbury's identity."""
    weighted = factors * weights
    inner = np.eye(len(factors)) + weighted @ factors.T
    return np.asarray(weights * vectors - np.linalg.solve(inner, weighted @ vectors.T).T @ weighted)
