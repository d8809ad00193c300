"""Stage 2 of the score: the size of the noise, from the running automaton.

The rates are those of stage 1, moved along one direction: λ(s) = λ₁ + s · d. As a rule d = λ₁, so that 1 + s
is a factor on all of them. If stage 1 saw no decay it gives no shape, and d is depolarising noise.

The angle may be α + δ, which keeps the circuit exactly solvable. The exact model gives the mean m of each short
Majorana pair, and θ = (s, δ) is solved for with the gain G = (∂m̄/∂θ)ᵀ V⁻¹ and a weak prior on δ. That has about the
least variance. Two choices keep it robust:

- m̄ is the model with each rate replaced by its mean along the chain. Each bond's own rates would bring their
  sampling error into G, and with it a bias.
- V is the shot noise plus the effect of *hidden* changes of the rates, such as more X and less XZ, which
  frozen circuits cannot see and running ones can. That makes G as blind to them as it can be. What it still
  sees of them goes into the interval.

It assumes that running circuits suffer the same mix of errors as frozen ones.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.frozen_fit import FrozenDesign
from qcabench.analysis.least_squares import (
    Linearised,
    Problem,
    Residuals,
    Solution,
    binomial_weights,
    precision_times,
    solve,
)
from qcabench.analysis.readout import Readout, StringMeans
from qcabench.analysis.statistics import FALSE_FINDING, REPLICATES, Measured, Sample, interval, upper_tail
from qcabench.exact.noisy_pairs import NoisyPairs, PairQuery
from qcabench.model import Array
from qcabench.model.automaton import Automaton
from qcabench.model.majorana import local_pairs, pair_sites, sum_over_sites
from qcabench.model.noise import GATE, Channels, log_fidelities
from qcabench.result.rows import Estimate, Finding
from qcabench.result.run import Check

# Stage 1 gives a shape if its total rate is this many standard errors, and so known to 20%, and above rounding.
_SHAPE_SIGMAS = 5
_ROUNDING = 1e-9
# With no shape, one unit of s is this much depolarising error per CZ: about that of a good device.
_UNIT_ERROR = 1e-3

# The next three only keep the solver in hand, and a converged fit does not depend on them. The factor may dip below
# zero, so that a fit to no decay is not biased upwards. Past this total rate a gate is fully depolarising. And a step
# is cut to this share of 1 + |s|, as exponentials overshoot.
_MIN_FACTOR, _MAX_RATE_PER_CZ, _MAX_STEP_SHARE = -0.5, 3.0, 0.6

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
# The phase of a pair's mean moves by up to about 4 t δ in t steps. So a step of δ is cut to this over t, and starts
# are tried twice that far apart.
_OFFSET_STEP_TIMES_DEPTH = 0.15
# Other starts are tried, up to this δ, only if the fit from δ = 0 leaves this much more than shot noise.
_MAX_START_OFFSET = 0.06
_SUSPECT_SQUARES = 1.5
# A fit to little signal can give negative rates, and so fidelities above 1. This keeps them from overflowing.
_MAX_LOG_FIDELITY = 0.2
# A smaller offset, in radians, is no finding, however sure. Over a hundred half steps it stays under 0.1 rad.
_MIN_ANGLE_OFFSET = 1e-3
# Where a pulse's error moves α by less than this many radians a unit, it cannot be told from α.
_LEAST_LEVER = 0.2


class ChargeLoss(NamedTuple):
    """The data under a fit to the loss of Q1."""

    depths: list[int]
    initial: float
    misses: Measured
    """[depths]: measured less predicted."""
    predicted: Array
    """[depths]: the change of Q1."""
    curve: Array
    """(Steps, Q1) × points."""
    misfit: float | None
    """The share by which the loss surely misses its shape in time or along the chain. None if it was not tested."""


class RunningFit(NamedTuple):
    """Stage 2, from this module or from `charge_fit`."""

    rates: Measured
    factor: Measured | None
    """Running over frozen, 1 + s. None if the frozen circuits gave no shape."""
    offset: Measured | None = None
    """δ, if it was fitted and the shots know it."""
    residuals: Residuals | None = None
    converged: bool = True
    charge: ChargeLoss | None = None


class DistantNoise(NamedTuple):
    """A chain's `with_distant_pairs`."""

    channels: Channels
    change: Array
    """For each unit of the sum of the chain's rates."""


class PairModel:
    """The exact means of fixed Majorana pairs, readout error included.

    Args:
        automaton: A free automaton, in the rotated frame.
        channels: Where its noise acts.
        queries: The pairs, with the state and the depth at which each is read.
        distant: Errors on sites that are not neighbours, which grow and shrink with all the others.

    Attributes:
        sites: For each query, the sites of its pairs' strings.
    """

    def __init__(
        self,
        automaton: Automaton,
        channels: Channels,
        queries: Sequence[PairQuery],
        distant: DistantNoise | None = None,
    ) -> None:
        self._engine = NoisyPairs(automaton, distant.channels if distant else channels, queries)
        self._distant = distant
        self.by_query = self._engine.by_query
        self.sites = [pair_sites(query.pairs, automaton) for query in queries]

    def means(self, rates: Array, spam: Array, offset: float = 0.0) -> Array:
        """Models × pairs, for `rates`[model, channel, 15], −ln contrasts `spam`[…, site] and α + `offset`."""
        if self._distant:
            change = np.multiply.outer(rates.sum(axis=(1, 2)), self._distant.change)
            rates = np.pad(rates, [(0, 0), (0, change.shape[1] - rates.shape[1]), (0, 0)]) + change
        ideal_readout = self._engine.values(np.minimum(log_fidelities(rates), _MAX_LOG_FIDELITY), offset)
        lost = np.concatenate([sum_over_sites(spam, each) for each in self.sites], axis=-1)
        return np.asarray(ideal_readout * np.exp(-lost))


def scaling_direction(channels: Channels, rates: Measured) -> tuple[bool, Array]:
    """Whether stage 1's `rates` on these `channels` give the noise a shape, and the direction d."""
    total = rates.linear(lambda each: each.sum(axis=(-2, -1)))
    shaped = bool(total.value > _SHAPE_SIGMAS * total.sigma + _ROUNDING)
    return shaped, rates.value if shaped else np.outer(channels.kinds == GATE, np.full(15, _UNIT_ERROR / 15))


def fit_running(
    samples: Sequence[Sample],
    readout: Readout,
    rates: Measured,
    spam: Measured,
    design: FrozenDesign | None = None,
    distant: DistantNoise | None = None,
) -> RunningFit | None:
    """Fit the size of the noise. Returns None if nothing that was measured depends on it.

    Args:
        samples: The shots of running circuits of one free automaton.
        readout: The chain's readout calibration. Pairs on a qubit that it cannot read are left out.
        rates: λ₁. Its sampling error is carried into the result.
        spam: −ln of each contrast, likewise.
        design: What stage 1 could not see. With none, hidden changes are not allowed for, and δ is not fitted.
        distant: The errors on sites that are not neighbours, if any were found.
    """
    pairs = {sample: readable_pairs(sample, readout) for sample in samples}
    samples = [sample for sample in samples if len(pairs[sample])]
    queries = [PairQuery(sample.spec.state, sample.spec.steps, pairs[sample]) for sample in samples]
    if not any(query.steps for query in queries):
        return None
    automaton = samples[0].spec.automaton
    channels = Channels.of_chain(automaton)
    model = PairModel(automaton, channels, queries, distant)
    observed = readout.measure_all(samples, model.sites)
    steps = np.repeat([query.steps for query in queries], [len(query.pairs) for query in queries])
    problem = _Scaling(model, observed, channels, rates, spam.value, design, steps.max())
    planned = problem.planned
    if not planned.gain(planned.slopes)[0, 0] > _ROUNDING:
        return None
    solution = problem.best_solution()
    at, shift, offset = solution.at, solution.theta[0], solution.theta[1:].sum()

    # Replicate r repeats the fit to first order, with its own means, its own stage 1 and a hidden change.
    fitted, stretch = rates.value + shift * problem.direction, 1 + shift if problem.shaped else 1
    moved = fitted + _SHARE * stretch * (rates.deviations.astype(float) + problem.hidden_changes)
    moved_spam = spam.value + _SHARE * spam.deviations.astype(float)
    from_stage_1 = (model.means(moved, moved_spam, offset) - at.means) / _SHARE
    unexplained = observed.means.deviations - from_stage_1
    deviations = solution.response(unexplained)

    # What hidden changes would explain is Pauli noise too, so W⁻¹ V⁻¹ takes it out of the residuals.
    weights = binomial_weights(at.means, observed.shots)
    misses = Measured(observed.means.value - at.means, unexplained - deviations @ at.slopes.T)
    misses = misses.through(lambda each: precision_times(weights, problem.hidden_effects, each) / weights)
    sites = np.concatenate([each[:, 0] for each in model.sites])
    return RunningFit(
        rates=Measured(
            fitted, stretch * rates.deviations + np.multiply.outer(deviations[:, 0], problem.direction)
        ),
        factor=Measured(np.array(1 + shift), deviations[:, 0]) if problem.shaped else None,
        offset=_offset(solution, planned, deviations) if len(solution.theta) > 1 else None,
        residuals=Residuals.of(misses, weights, stretch * at.slopes[:, 0], steps, sites, automaton.qubits),
        converged=solution.converged,
    )


def readable_pairs(sample: Sample, readout: Readout) -> Array:
    """The short Majorana pairs that `sample` measures on qubits that `readout` can read."""
    automaton = sample.spec.automaton
    pairs = local_pairs(sample.spec.basis, automaton.ring)
    return np.asarray(pairs[readout.can_read(pair_sites(pairs, automaton))])


class _Scaling(Problem):
    """The model in the module's docstring.

    Attributes:
        shaped: Whether d is λ₁.
        hidden_effects: Draws × pairs, scaled so that its square is the covariance that hidden changes add to the means.
        planned: The model at θ = 0.
        hidden_changes: One for each replicate, each rate's of about that rate's own size.
    """

    def __init__(
        self,
        model: PairModel,
        observed: StringMeans,
        channels: Channels,
        rates: Measured,
        spam: Array,
        design: FrozenDesign | None,
        deepest: int,
    ) -> None:
        self._model, self._kinds, self._rates, self._spam = model, channels.kinds, rates.value, spam
        self.measured, self._shots = observed.means.value, observed.shots
        self._longest_offset_step = _OFFSET_STEP_TIMES_DEPTH / deepest
        self.shaped, self.direction = scaling_direction(channels, rates)
        fits_angle = design and not design.together
        self._prior = np.array([0, _OFFSET_PRIOR**-2] if fits_angle and self.shaped else [0.0])
        self.start = np.zeros(len(self._prior))

        self.hidden_effects, self.hidden_changes = np.zeros((1, len(self.measured))), np.zeros(1)
        if design and self.shaped:
            rng, even = np.random.default_rng(0), np.abs(self._along_chain(rates.value))
            draws = design.hidden(_HIDDEN_SIZE * even, _HIDDEN_DRAWS, rng)
            means = model.means(np.vstack([even[None], even + _SHARE * draws]), spam)
            self.hidden_effects = (means[1:] - means[0]) / (_SHARE * np.sqrt(_HIDDEN_DRAWS))
            self.hidden_changes = design.hidden(np.abs(rates.value), REPLICATES, rng)
        self.planned = self._linearised(self.start)

    def best_solution(self) -> Solution:
        """The means oscillate with δ, so a large offset needs a start near to it."""
        solution, spacing = solve(self, self.start), 2 * self._longest_offset_step
        if len(self.start) == 1 or self._squares(solution.at.means) < _SUSPECT_SQUARES:
            return solution
        starts = [
            np.array([0, offset]) for offset in np.arange(-_MAX_START_OFFSET, _MAX_START_OFFSET, spacing)
        ]
        start = min(starts, key=lambda theta: self._squares(self.means(theta)))
        other = solve(self, start) if abs(start[1] - solution.theta[1]) > spacing else solution
        return min(solution, other, key=lambda each: self._squares(each.at.means))

    def means(self, theta: Array) -> Array:
        rates = self._rates + theta[0] * self.direction
        return np.asarray(self._model.means(rates[None], self._spam, theta[1:].sum())[0])

    def linearised(self, theta: Array) -> Linearised:
        return self._linearised(theta) if theta.any() else self.planned

    def _linearised(self, theta: Array) -> Linearised:
        rates, offset = self._rates + theta[0] * self.direction, theta[1:].sum()
        own_and_even = np.stack([rates, self._along_chain(rates)])
        beyond = own_and_even + _SHARE * np.stack([self.direction, self._along_chain(self.direction)])
        here, moved = np.split(self._model.means(np.vstack([own_and_even, beyond]), self._spam, offset), 2)
        slopes = [(moved - here) / _SHARE]
        if len(theta) > 1:
            change = _SHARE * _OFFSET_PRIOR
            slopes.append((self._model.means(own_and_even, self._spam, offset + change) - here) / change)
        own_slopes, even_slopes = np.swapaxes(slopes, 0, 1)
        gain = precision_times(binomial_weights(here[1], self._shots), self.hidden_effects, even_slopes)
        covariance = np.linalg.pinv(gain @ own_slopes.T + np.diag(self._prior))
        return Linearised(here[0], own_slopes.T, gain.dot, covariance.dot)

    def prior_pull(self, theta: Array) -> Array:
        return np.asarray(self._prior * theta)

    def allowed(self, theta: Array, step: Array) -> Array:
        longest = np.array([_MAX_STEP_SHARE * (1 + abs(theta[0])), self._longest_offset_step])[: len(step)]
        step = np.clip(step, -longest, longest)
        highest = _MAX_RATE_PER_CZ * np.count_nonzero(self._kinds == GATE) / self.direction.sum()
        step[0] = np.clip(theta[0] + step[0], _MIN_FACTOR - 1 if self.shaped else -np.inf, highest) - theta[0]
        return step

    def _along_chain(self, rates: Array) -> Array:
        """Each rate replaced by its mean over the channels of its kind."""
        same = self._kinds[:, None] == np.unique(self._kinds)
        return np.asarray(same @ (same.T @ rates / same.sum(axis=0)[:, None]))

    def _squares(self, means: Array) -> float:
        """The mean squared miss, in units of shot noise."""
        return float(np.mean(binomial_weights(means, self._shots) * (self.measured - means) ** 2))


def _offset(solution: Solution, planned: Linearised, deviations: Array) -> Measured | None:
    """δ at the `solution`, with the `deviations` of its replicates, or None if the shots hardly know it.

    Near a turning point of the means, a δ that is only noise gains slope, and looks sharper than it is. So its
    error is at least what it would be at the `planned` angle.
    """
    own, at_planned = (np.sqrt(abs(at.covariance(np.eye(2))[1, 1])) for at in (solution.at, planned))
    sigma = max(own, at_planned)
    return Measured(solution.theta[1], deviations[:, 1] * sigma / own) if sigma < _OFFSET_PRIOR / 2 else None


def pooled_angle(
    chains: Sequence[tuple[RunningFit | None, float]], data: ChainData, dof: float
) -> tuple[Estimate | None, Check, list[Finding]]:
    """The mean δ of the `chains`, each with its share; its check; and any finding. `data` is that of any one."""
    fitted = [(fit.offset, share) for fit, share in chains if fit and fit.converged and fit.offset]
    if not fitted:
        return None, Check.of("angle", None), []
    offset = Measured.mean(*zip(*fitted))
    size = np.abs(offset.value)
    found = bool(size > _MIN_ANGLE_OFFSET and 2 * upper_tail(size, offset.sigma, dof) < FALSE_FINDING)
    # How far α moves for each unit of relative error in the size of every RY. A plain circuit rotates by α, so that is
    # α. A twirl makes half of the pulses π − α, and a larger one of those is a smaller α. The mean is then α − π/2.
    alpha = math.remainder(data.chain.automaton.alpha, math.tau)
    lever = alpha - math.copysign(math.pi / 2, alpha) if data.twirled else alpha
    pulse_error = float(offset.value) / lever if abs(lever) > _LEAST_LEVER else None
    finding = Finding(kind="angle", qubits=[], size=float(offset.value), pulse_error=pulse_error)
    return interval(offset.value, offset.sigma, dof), Check.of("angle", found), [finding] if found else []
