"""Stage 2 of the score: the size of the noise, from the running automaton.

The rates are those of stage 1, moved along one direction: λ(s) = λ₁ + s · d. As a rule d = λ₁, so that 1 + s
is a factor on all of them. If stage 1 saw no decay it gives no shape, and d is depolarising noise.

The played angle may be α + δ, which keeps the circuit exactly solvable. The exact model gives the mean m of each
short Majorana pair. With the measured means y, the parameters p = (s, δ) solve

    ℓ (y − m(p)) = P p,    ℓ = (∂m̄/∂p)ᵀ V⁻¹,

by Newton's method. P is a weak prior on δ alone; format 1 holds δ at 0. Any *levers* ℓ that do not depend on y
give an unbiased p, and these give about the least variance. Two choices keep them robust:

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
_STOP_SIGMAS = 3e-3
# Derivatives are taken over this share of a change: small enough to be linear, and far above rounding.
_SHARE = 1e-4
# V holds this many hidden changes, each of which costs one run of the model. They span all those of 8 qubits.
_HIDDEN_DRAWS = 48
# Their size, in mean rates of their type. If all of X + XZ is X, each is off by one mean rate, and the
# interval allows for changes of that size. V takes twice that as a margin, since blindness costs little.
_HIDDEN_SIZE = 2.0
# The prior's standard deviation on δ, in radians: far beyond any working device. An offset that the shots know
# no better than half of that is not reported, as when α makes the circuit Clifford.
_OFFSET_PRIOR = 0.1
# A pair's mean turns by up to about 4 t δ in t steps. So a step of δ is cut to this over t, and starts are
# tried twice that far apart.
_OFFSET_STEP_TIMES_DEPTH = 0.15
# Other starts are tried, up to this δ, only if the fit from δ = 0 leaves this much more than shot noise.
_MAX_START_OFFSET = 0.06
_SUSPECT_SQUARES = 1.5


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
    problem = _Problem(
        model, observed, line, hidden, fits_angle=bool(design and design.separate and line.shaped)
    )

    planned = problem.linearised(0.0, 0.0)
    solution = problem.solve(planned, max(query.steps for query in queries))
    if solution is None:
        return None
    at, converged = solution

    # Replicate r repeats the fit to first order, with its own means, its own stage 1 and a hidden change.
    stretch = 1 + at.shift if line.shaped else 1
    stage_1_deviations = frozen.rates.deviations * stretch
    model_deviations = _model_deviations(model, frozen, at, stage_1_deviations + hidden.changes * stretch)
    unexplained = observed.means.deviations - model_deviations
    deviations = np.linalg.solve(at.information, at.levers @ unexplained.T).T  # replicates × parameters

    rates = Measured(at.rates, stage_1_deviations + np.multiply.outer(deviations[:, 0], line.direction))
    misses = Measured(observed.means.value - at.means, unexplained - deviations @ at.slopes)
    offset = _offset(at, planned, deviations[:, 1]) if problem.fits_angle else None
    return RunningFit(
        noise=replace(frozen, rates=rates, angle_offset=offset),
        factor=Measured(np.array(1 + at.shift), deviations[:, 0]) if line.shaped else None,
        residuals=_residuals(misses, at, observed, model, queries, stretch),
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
    """The model at one p. The rows of `slopes` and `levers` are s and, if it is fitted, δ."""

    shift: float
    offset: float
    rates: Array
    means: Array
    slopes: Array
    """∂m/∂p"""
    precision: Precision
    """V⁻¹"""
    levers: Array

    @property
    def prior(self) -> Array:
        return np.array([0, _OFFSET_PRIOR**-2])[: len(self.levers)]

    @property
    def information(self) -> Array:
        """ℓ ∂m/∂p + P, whose inverse is about the covariance of p."""
        return np.asarray(self.levers @ self.slopes.T + np.diag(self.prior))

    @property
    def sigmas(self) -> Array:
        return np.asarray(np.abs(np.diag(np.linalg.inv(self.information))) ** 0.5)


class _Problem(NamedTuple):
    model: PairModel
    observed: Observed
    line: _Line
    hidden: _Hidden
    fits_angle: bool

    def solve(self, planned: _Linearised, deepest: int) -> tuple[_Linearised, bool] | None:
        """The solution and whether it converged, or None with no information, for circuits up to `deepest`.

        It starts from `planned`, at p = 0. The means oscillate with δ, so a large offset needs a start near to it.
        """
        longest = _OFFSET_STEP_TIMES_DEPTH / deepest
        solution = self._newton(planned, longest)
        if solution and self.fits_angle and self._squares(solution[0].means) > _SUSPECT_SQUARES:
            start = self.line.start
            offsets = np.arange(-_MAX_START_OFFSET, _MAX_START_OFFSET, 2 * longest)
            tried = (
                self.model.means(start.rates.value[None], start.readout.value, each)[0] for each in offsets
            )
            best = float(offsets[np.argmin([self._squares(means) for means in tried])])
            is_new = abs(best - solution[0].offset) > 2 * longest
            other = self._newton(self.linearised(0.0, best), longest) if is_new else None
            if other and self._squares(other[0].means) < self._squares(solution[0].means):
                return other
        return solution

    def _newton(self, at: _Linearised, longest: float) -> tuple[_Linearised, bool] | None:
        """From `at`, with steps of δ up to `longest`. A fit that is held at a limit of s has not converged.

        Near a turning point of the means, δ overshoots back and forth. So each reversal halves its steps.
        """
        turn = 0.0
        for rounds_left in reversed(range(_MAX_ROUNDS)):
            if not at.information[0, 0] > _ROUNDING:
                return None
            imbalance = at.levers @ (self.observed.means.value - at.means) - at.prior * at.offset
            step = np.linalg.solve(at.information, imbalance)
            wanted_turn = float(step[1:].sum())
            if wanted_turn * turn < 0:
                longest /= 2
            turn = float(np.clip(wanted_turn, -longest, longest))
            shift = self.line.step_from(at.shift, step[0])
            moved = np.array([shift - at.shift, turn])[: len(step)]
            if (np.abs(moved) < _STOP_SIGMAS * at.sigmas).all() or not rounds_left:
                break
            at = self.linearised(shift, at.offset + turn)
        return at, bool((np.abs(step) < SETTLED_SIGMAS * at.sigmas).all())

    def linearised(self, shift: float, offset: float) -> _Linearised:
        start, direction = self.line.start, self.line.direction
        rates = start.rates.value + shift * direction
        own_and_even = np.stack([rates, _along_chain(rates)])
        beyond = own_and_even + _SHARE * np.stack([direction, _along_chain(direction)])
        here, *moved = np.split(
            self.model.means(np.vstack([own_and_even, beyond]), start.readout.value, offset), 2
        )
        slopes = [(moved[0] - here) / _SHARE]
        if self.fits_angle:
            turn = _SHARE * _OFFSET_PRIOR
            slopes.append((self.model.means(own_and_even, start.readout.value, offset + turn) - here) / turn)
        own_slopes, even_slopes = np.swapaxes(slopes, 0, 1)
        precision = Precision(binomial_weights(here[1], self.observed.shots), self.hidden.effects)
        return _Linearised(shift, offset, rates, here[0], own_slopes, precision, precision.times(even_slopes))

    def _squares(self, means: Array) -> float:
        """The mean squared miss, in units of shot noise."""
        misses = self.observed.means.value - means
        return float(np.mean(binomial_weights(means, self.observed.shots) * misses**2))


def _offset(at: _Linearised, planned: _Linearised, deviations: Array) -> Measured | None:
    """δ `at` the solution, with the `deviations` of its replicates, or None if the shots hardly know it.

    Near a turning point of the means, a δ that is only noise gains slope, and looks sharper than it is. So its
    error is at least what it would be at the `planned` angle.
    """
    sigma = max(at.sigmas[1], planned.sigmas[1])
    if sigma >= _OFFSET_PRIOR / 2:
        return None
    return Measured(np.array(at.offset), deviations * sigma / at.sigmas[1])


def _model_deviations(
    model: PairModel, frozen: FittedNoise, at: _Linearised, rate_deviations: Array
) -> Array:
    """Replicates × pairs: how the model's means move with these rates and with stage 1's readout."""
    readout = frozen.readout.value + _SHARE * frozen.readout.deviations
    return np.asarray(
        (model.means(at.rates + _SHARE * rate_deviations, readout, at.offset) - at.means) / _SHARE
    )


def _residuals(
    misses: Measured,
    at: _Linearised,
    observed: Observed,
    model: PairModel,
    queries: list[PairQuery],
    stretch: float,
) -> Residuals:
    """What hidden changes of the rates would explain is Pauli noise too, so W⁻¹ V⁻¹ takes it out."""
    return Residuals.of(
        misses.through(lambda values: at.precision.times(values) / at.precision.weights),
        weights=binomial_weights(at.means, observed.shots),
        sensitivities=at.slopes[0] * stretch,
        steps=np.repeat([query.steps for query in queries], [len(query.pairs) for query in queries]),
        sites=np.concatenate([each[:, 0] for each in model.sites]),
    )


def _rate_per_cz(rates: Array) -> Array:
    return np.asarray(rates.sum(axis=(-3, -1)).mean(axis=-1))


def _along_chain(rates: Array) -> Array:
    """Each rate replaced by its mean over the bonds."""
    return np.broadcast_to(rates.mean(axis=-2, keepdims=True), rates.shape)
