"""Normalised linear cross-entropy, (2^L Σ q p − 1) / (2^L Σ p² − 1), for ideal p and measured q."""

import math

import numpy as np

from qcabench.analysis.observables.postselection import initial_walls
from qcabench.analysis.samples import Sample
from qcabench.exact import dense, sampler
from qcabench.exact.walls import WallEvolution, outcomes_with_walls
from qcabench.model.arrays import Array
from qcabench.model.automaton import rotated_frame
from qcabench.model.noise import NoiseModel
from qcabench.model.paulis import short_pattern
from qcabench.model.spec import CircuitSpec
from qcabench.result.dynamics_rows import Gap, XebRow
from qcabench.result.estimate import Estimate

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
    ideal = dense.distribution(sample.spec)
    ideal_excess = len(ideal) * (ideal @ ideal) - 1
    if ideal_excess < _ROUNDING:
        return "uniform"
    weights = len(ideal) * ideal[dense.indices(sample.bits())]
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
    if (outcomes := _all_outcomes(spec)) is not None:
        collision, collision_sigma = np.exp(2 * evolution.log_probabilities(outcomes) - top).sum(), 0.0
    elif spec.automaton.ring and spec.automaton.qubits > sampler.MAX_INTERFERING_RING:
        return "too_many_qubits"
    else:
        # Σ p² is the mean of p over ideal shots.
        ideal = np.exp(np.minimum(evolution.log_probabilities(_ideal_shots(spec)) - top, _MAX_EXPONENT))
        if _effective(ideal) < _MIN_EFFECTIVE_SHOTS:
            return "few_shots"
        collision, collision_sigma = ideal.mean(), ideal.std(ddof=1) / math.sqrt(len(ideal))
    uniform = math.exp(min(-spec.automaton.qubits * math.log(2) - top, _MAX_EXPONENT))
    measured = sample.mean((np.exp(logs - top) - uniform) / (collision - uniform))
    sigma = np.hypot(measured.sigma, measured.value * collision_sigma / (collision - uniform))
    return sample.estimate(measured.value, sigma)


def _all_outcomes(spec: CircuitSpec) -> Array | None:
    """Every outcome with the initial wall number, if they are few."""
    qubits, ring, count = spec.automaton.qubits, spec.automaton.ring, initial_walls(spec)
    few = math.comb(qubits + (not ring), count) <= _MAX_LISTED_OUTCOMES
    return outcomes_with_walls(qubits, ring, count) if few else None


def _ideal_shots(spec: CircuitSpec) -> Array:
    rotated = CircuitSpec(rotated_frame(spec.automaton), spec.state, spec.steps)
    return sampler.sample(
        rotated, NoiseModel.depolarising(spec.automaton, 0.0), _IDEAL_SHOTS, np.random.default_rng(0)
    )


def _effective(weights: Array) -> float:
    return float(weights.sum() ** 2 / max(weights @ weights, np.finfo(float).tiny))
