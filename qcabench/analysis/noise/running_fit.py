"""Stage 2 of the score: the size of the noise, from the running automaton.

The rates are those of stage 1, moved along one direction: λ(s) = λ₁ + s · d. As a rule d = λ₁, so that 1 + s
is a factor on all of them. If stage 1 saw no decay it gives no shape, and d is depolarising noise.

The exact model gives the mean m(s) of each short Majorana pair. With the measured means y, s solves

    ℓ · (y − m(s)) = 0,    ℓ = V⁻¹ ∂m̄/∂s,

by Newton's method. Any *lever* ℓ that does not depend on y gives an unbiased s, and this one gives about the
least variance. Two choices keep it robust:

- m̄ is the model with each rate replaced by its mean along the chain. Each bond's own rates would bring their
  sampling error into ℓ, and with it a bias.
- V is the shot noise plus the effect of *hidden* changes of the rates, such as more X and less XZ, which
  frozen circuits cannot see and running ones can. That makes ℓ as blind to them as it can be. What it still
  sees of them goes into the interval.

It assumes that running circuits suffer the same mix of errors as frozen ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qcabench.analysis.noise.convergence import SETTLED_SIGMAS
from qcabench.analysis.noise.fitted_noise import FittedNoise, PairModel
from qcabench.analysis.noise.frozen_design import FrozenDesign
from qcabench.analysis.noise.verdict import Residuals
from qcabench.analysis.observer import Observed, Observer
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.replicates import REPLICATES, Measured
from qcabench.analysis.statistics.weights import Precision, binomial_weights
from qcabench.exact.noisy import PairQuery
from qcabench.model.arrays import Array
from qcabench.model.noise import gate_rates
from qcabench.model.strings import local_pairs, pair_sites

# Stage 1 gives a shape if its total rate is this many standard errors, and so known to 20%, and above rounding.
_SHAPE_SIGMAS = 5
_ROUNDING = 1e-9
# With no shape, one unit of s is this much depolarising error per CZ: about that of a good device.
_UNIT_ERROR = 1e-3
# Past this total rate a gate is fully depolarising, and the means no longer move.
_MAX_RATE_PER_CZ = 3.0
# The next three only keep Newton's method in hand. They are empirical, and a converged fit does not depend on
# them. The factor may dip below zero, so that a fit to no decay is not biased upwards, but not run away.
_MIN_FACTOR = -0.5
# A step is cut to this share of 1 + |s|, as exponentials overshoot; below a factor of 1, to the second number.
_MAX_STEP_SHARE = 0.6
_MAX_STEP_BELOW_ONE = 0.4
# Enough for steps of 60% to cross eight decades. A fit takes about three as a rule.
_MAX_ROUNDS = 40
# The fit stops once a step is this many standard errors long.
_STOP_SIGMAS = 1e-3
# Derivatives are taken over this share of a change: small enough to be linear, and far above rounding.
_SHARE = 1e-4
# V holds this many hidden changes, each of which costs one run of the model. They span all those of 8 qubits.
_HIDDEN_DRAWS = 48
# Their size, in mean rates of their type. If all of X + XZ is X, each is off by one mean rate, and the
# interval allows for changes of that size. V takes twice that as a margin, since blindness costs little.
_HIDDEN_SIZE = 2.0


@dataclass(frozen=True, eq=False)
class RunningFit:
    noise: FittedNoise
    factor: Measured | None
    """Running over frozen, 1 + s. None if the frozen circuits gave no shape."""
    residuals: Residuals
    converged: bool


def fit_running(
    samples: Sequence[Sample], observer: Observer, frozen: FittedNoise, design: FrozenDesign | None = None
) -> RunningFit | None:
    """Fit the size of the noise. Returns None if nothing that was measured depends on it.

    Args:
        samples: The shots of running circuits of one free automaton.
        observer: The chain's readout calibration. Pairs on a qubit that it cannot read are left out.
        frozen: The result of stage 1. Its sampling error is carried into the result.
        design: What stage 1 could not see. With none, hidden changes are not allowed for.
    """
    samples, queries = _readable_queries(samples, observer)
    if not any(query.steps for query in queries):
        return None
    model = PairModel(samples[0].spec.automaton, queries)
    observed = observer.measure_all(samples, model.sites)
    line = _Line.through(frozen)
    hidden = _Hidden.of(model, frozen, design if line.shaped else None, len(observed.shots))

    solution = _solve(model, observed, line, hidden)
    if solution is None:
        return None
    at, converged = solution

    # Replicate r repeats the fit to first order, with its own means, its own stage 1 and a hidden change.
    stretch = 1 + at.shift if line.shaped else 1
    stage_1_deviations = frozen.rates.deviations * stretch
    model_deviations = _model_deviations(model, frozen, at, stage_1_deviations + hidden.changes * stretch)
    unexplained = observed.means.deviations - model_deviations
    shift_deviations = unexplained @ at.lever / at.information

    rate_deviations = stage_1_deviations + np.multiply.outer(shift_deviations, line.direction)
    misses = Measured(observed.means.value - at.means, unexplained - np.outer(shift_deviations, at.slopes))
    return RunningFit(
        noise=replace(frozen, rates=Measured(at.rates, rate_deviations)),
        factor=Measured(np.array(1 + at.shift), shift_deviations) if line.shaped else None,
        residuals=_residuals(misses, at, observed, model, queries),
        converged=converged,
    )


def _readable_queries(samples: Sequence[Sample], observer: Observer) -> tuple[list[Sample], list[PairQuery]]:
    """The samples that have a short pair on readable qubits, and those pairs."""
    kept, queries = [], []
    for sample in samples:
        spec = sample.spec
        pairs = local_pairs(spec.basis, spec.automaton.ring)
        pairs = pairs[observer.can_read(pair_sites(pairs, spec.automaton))]
        if len(pairs):
            kept.append(sample)
            queries.append(PairQuery(spec.state, spec.steps, pairs))
    return kept, queries


class _Line(NamedTuple):
    """The noise that the fit chooses from: the rates λ₁ + s · d, with the readout of stage 1."""

    start: FittedNoise
    direction: Array
    shaped: bool
    """Whether d is λ₁."""

    @classmethod
    def through(cls, frozen: FittedNoise) -> "_Line":
        total = frozen.rates.through(_rate_per_cz)
        if total.value > _SHAPE_SIGMAS * total.sigma + _ROUNDING:
            return cls(frozen, frozen.rates.value, shaped=True)
        depolarising = np.full(frozen.rates.value.shape[1:], _UNIT_ERROR / 15)
        return cls(frozen, gate_rates(depolarising), shaped=False)

    def step_from(self, shift: float, step: float) -> float:
        """The next s: Newton's `step` from `shift`, cut to size."""
        below_one = self.shaped and shift <= 0
        longest = _MAX_STEP_BELOW_ONE if below_one else _MAX_STEP_SHARE * (1 + abs(shift))
        lowest = _MIN_FACTOR - 1 if self.shaped else -np.inf
        highest = _MAX_RATE_PER_CZ / _rate_per_cz(self.direction)
        return float(np.clip(shift + np.clip(step, -longest, longest), lowest, highest))


class _Hidden(NamedTuple):
    """Changes of the rates that stage 1 cannot see."""

    effects: Array
    """Draws × pairs, scaled so that effectsᵀ · effects is the covariance that they add to the means."""
    changes: Array
    """One for each replicate, each rate's of about that rate's own size."""

    @classmethod
    def of(cls, model: PairModel, frozen: FittedNoise, design: FrozenDesign | None, pairs: int) -> "_Hidden":
        if design is None:
            return cls(np.zeros((1, pairs)), np.zeros(1))
        rng = np.random.default_rng(0)
        even = np.abs(_along_chain(frozen.rates.value))
        draws = design.hidden(_HIDDEN_SIZE * even, _HIDDEN_DRAWS, rng)
        means = model.means(np.vstack([even[None], even + _SHARE * draws]), frozen.readout.value)
        effects = (means[1:] - means[0]) / (_SHARE * np.sqrt(_HIDDEN_DRAWS))
        return cls(effects, design.hidden(np.abs(frozen.rates.value), REPLICATES, rng))


class _Linearised(NamedTuple):
    """The model at one s. The vectors run over the pairs."""

    shift: float
    rates: Array
    means: Array
    slopes: Array
    """∂m/∂s"""
    precision: Precision
    """V⁻¹"""
    lever: Array

    @property
    def information(self) -> float:
        """ℓ · ∂m/∂s, which is about 1 / the variance of s."""
        return float(self.lever @ self.slopes)


def _linearised(
    model: PairModel, observed: Observed, line: _Line, hidden: _Hidden, shift: float
) -> _Linearised:
    rates = line.start.rates.value + shift * line.direction
    here_and_beyond = np.stack([rates, rates + _SHARE * line.direction])
    means, beyond, even_means, even_beyond = model.means(
        np.vstack([here_and_beyond, _along_chain(here_and_beyond)]), line.start.readout.value
    )
    precision = Precision(binomial_weights(even_means, observed.shots), hidden.effects)
    lever = precision.times((even_beyond - even_means) / _SHARE)
    return _Linearised(shift, rates, means, (beyond - means) / _SHARE, precision, lever)


def _solve(
    model: PairModel, observed: Observed, line: _Line, hidden: _Hidden
) -> tuple[_Linearised, bool] | None:
    """Newton's method from s = 0. Returns the solution and whether it converged, or None with no information.

    A fit that is held at a limit of s has not converged.
    """
    shift = 0.0
    for _ in range(_MAX_ROUNDS):
        at = _linearised(model, observed, line, hidden, shift)
        if not at.information > _ROUNDING:
            return None
        sigma = at.information**-0.5
        step = at.lever @ (observed.means.value - at.means) / at.information
        shift = line.step_from(at.shift, step)
        if abs(shift - at.shift) < _STOP_SIGMAS * sigma:
            break
    return at, bool(abs(step) < SETTLED_SIGMAS * sigma)


def _model_deviations(
    model: PairModel, frozen: FittedNoise, at: _Linearised, rate_deviations: Array
) -> Array:
    """Replicates × pairs: how the model's means move with these rates and with stage 1's readout."""
    readout = frozen.readout.value + _SHARE * frozen.readout.deviations
    return np.asarray((model.means(at.rates + _SHARE * rate_deviations, readout) - at.means) / _SHARE)


def _residuals(
    misses: Measured, at: _Linearised, observed: Observed, model: PairModel, queries: list[PairQuery]
) -> Residuals:
    """What hidden changes of the rates would explain is Pauli noise too, so W⁻¹ V⁻¹ takes it out."""
    return Residuals.of(
        misses.through(lambda values: at.precision.times(values) / at.precision.weights),
        weights=binomial_weights(at.means, observed.shots),
        steps=np.repeat([query.steps for query in queries], [len(query.pairs) for query in queries]),
        sites=np.concatenate([each[:, 0] for each in model.sites]),
    )


def _rate_per_cz(rates: Array) -> Array:
    return np.asarray(rates.sum(axis=(-3, -1)).mean(axis=-1))


def _along_chain(rates: Array) -> Array:
    """Each rate replaced by its mean over the bonds."""
    return np.broadcast_to(rates.mean(axis=-2, keepdims=True), rates.shape)
