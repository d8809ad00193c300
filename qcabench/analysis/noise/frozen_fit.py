"""Stage 1 of the score: the shape of the noise, from frozen circuits.

The model is m(θ) = exp(−A θ), where θ holds the unknown rates and −ln of each contrast (`frozen_design.py`). It is
fitted by least squares, with the weights of `frozen_weights.py`. Means are fitted, not their logarithms, so those with
no signal left do no harm.

The prior only settles what the shots cannot. It draws a gate's rates to their mean along the chain, so those that
frozen circuits cannot tell apart come out equal, and it draws the others to zero.

It assumes Pauli noise on neighbouring qubits, steady through the run.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qcabench.analysis.noise.frozen_design import FrozenDesign
from qcabench.analysis.noise.misfit import Residuals
from qcabench.analysis.observer import Observed, Observer
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.least_squares import (
    Linearised,
    Problem,
    Solution,
    binomial_weights,
    inverse_of,
    solve,
)
from qcabench.analysis.statistics.replicates import REPLICATES, Measured
from qcabench.model.arrays import Array
from qcabench.model.noise import GATE
from qcabench.model.spec import CircuitSpec

# The prior's standard deviations. Fifteen rates of 0.1 are a dead gate, and e⁻³ is a contrast of 5%.
_RATE_PRIOR = 0.1
_SPAM_PRIOR = 3.0
# The range of ln m during the fit: from no signal at all, to well above 1 for rates that are briefly negative.
_LOG_MEAN_RANGE = (-60, 1)
# −ln of the contrast that is recorded for a qubit that cannot be read: none, to 13 decimals.
_NO_CONTRAST = 30.0
# Circuits with gates may start or read a little worse than those with none. This share of a mean is one sigma of it.
_SPAM_SLACK = 0.005
# The last rounds of a fit move no weight by more than this share, and most by far less. They share one factorisation.
_SAME_WEIGHTS = 0.03
# A mean is told from zero at this many standard errors, which chance passes once in 30,000.
_SIGNAL_SIGMAS = 4


class FrozenFit(NamedTuple):
    design: FrozenDesign
    rates: Measured
    spam: Measured
    """−ln of each site's contrast."""
    silent: Array
    """2 sub-layers × sites: those that read well at t = 0, and have no signal left at the next depth."""
    means: Measured
    """What was fitted: the strings of the design, circuit after circuit."""
    residuals: Residuals
    """Without the strings on silent or unreadable sites, so that the rest is still tested."""
    shallow_excess: Measured
    """(Σ w d r, Σ w d d), whose ratio is the share by which shallower circuits decay faster than the deepest."""
    converged: bool


def fit_frozen(design: FrozenDesign, samples: Sequence[Sample], observer: Observer) -> FrozenFit:
    """Fit a chain's rates and readout.

    Args:
        design: What the frozen circuits of this chain can see.
        samples: Their shots, at two depths or more.
        observer: The chain's readout calibration. Strings on a qubit that it cannot read are left out.
    """
    specs, qubits = [sample.spec for sample in samples], design.automaton.qubits
    observed = observer.measure_all(samples, [design.sites] * len(samples))
    readable = np.tile(observer.can_read(design.sites), len(samples))
    problem = _Decays(design, specs, observed, readable)
    solution = solve(problem, problem.first_guess())
    theta, at, count = solution.theta, solution.at, problem.rate_count

    silent = _silent_sites(samples, observed.means.value.reshape(len(samples), -1)[:, :qubits], observer)
    padded = np.pad(silent, [(0, 0), (0, 1)])
    dead = [padded[spec.sublayer or 0, design.sites].any(axis=1) & bool(spec.steps) for spec in specs]
    deviations = solution.response(observed.means.deviations)
    misses = observed.means - Measured(at.means, problem.changes_of_means(at.means, deviations))
    weights = binomial_weights(at.means, observed.shots) * (readable & ~np.ravel(dead))
    slopes = at.slopes @ (theta * (np.arange(len(theta)) < count))
    steps = np.repeat([spec.steps for spec in specs], len(design.sites))
    residuals = Residuals.of(
        misses, weights, slopes, steps, np.tile(design.sites[:, 0], len(samples)), qubits
    )
    shallow = _shallow_excess(solution, misses, weights, slopes, steps)

    deviations = (deviations + problem.from_prior(solution)).astype(np.float32)
    rates = Measured(design.rates(theta[:count]), design.rates(deviations[:, :count]))
    spam = Measured(np.where(observer.unreadable, _NO_CONTRAST, theta[count:]), deviations[:, count:])
    return FrozenFit(design, rates, spam, silent, observed.means, residuals, shallow, solution.converged)


def _shallow_excess(
    solution: Solution, misses: Measured, weights: Array, slopes: Array, steps: Array
) -> Measured:
    """The regression of the `misses` r on d, which is the `slopes` at all but the deepest of `steps`.

    What the fit, `solution`, would absorb of d is taken out. The `weights` are w.
    """
    direction = slopes * (steps < steps.max())
    changes = np.array([direction, _SPAM_SLACK * solution.at.means * (steps > 0)])
    norm, slack = (changes - solution.response(changes) @ solution.at.slopes.T) @ (weights * direction)
    pull = misses.linear(lambda each: each @ (weights * direction)) + Measured.independent(0.0, slack, [3])
    return Measured(np.array([pull.value, norm]), np.outer(pull.deviations, [1, 0]))


def _silent_sites(samples: Sequence[Sample], spins: Array, observer: Observer) -> Array:
    """Where the `spins`[circuit, site] of each sub-layer's shallowest circuits, pooled, are lost in shot noise.

    A contrast of twice that noise is asked for, so that it is the gates that lost the signal. X and Y are pooled
    without Z: a CZ that does nothing, once twirled, spares Z alone.
    """
    silent = np.zeros((2, spins.shape[1]), dtype=bool)
    for layer in (0, 1):
        depths = np.array([each.spec.steps * (each.spec.sublayer != 1 - layer) for each in samples])
        shallowest = depths == min(depths[depths > 0], default=-1)
        counted = shallowest[:, None] & (np.array([list(each.spec.basis) for each in samples]) != "Z")
        floor = _SIGNAL_SIGMAS / np.sqrt(np.maximum([len(each) for each in samples] @ counted, 1))
        signal = (spins * counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
        silent[layer] = (signal < floor) & (observer.contrast.value > 2 * floor)
    return silent


class _Decays(Problem):
    """The model in the module's docstring. Only the strings that are `used` have weight."""

    def __init__(
        self, design: FrozenDesign, specs: list[CircuitSpec], observed: Observed, used: Array
    ) -> None:
        self._design, self._specs = design, specs
        self._repeats, self._once = design.factors(specs)
        self._matrix = self._repeats @ self._once
        self.measured, self._shots = observed.means.value, observed.shots
        self._keep = sparse.diags_array(used.astype(float))
        self._factored_at = np.full(self._once.shape[0], np.nan)
        self.rate_count = int(design.unknown.sum())
        self._gate_count = 15 * len(design.automaton.bonds)  # These come first in θ.
        self._prior = np.repeat(
            [_RATE_PRIOR**-2, _SPAM_PRIOR**-2], [self.rate_count, design.automaton.qubits]
        )

    def first_guess(self) -> Array:
        """A linear fit of −ln y, with each mean raised to at least its own shot noise."""
        clear = np.maximum(self.measured, 1 / np.sqrt(self._shots))
        weights = self._keep @ sparse.diags_array(clear**2 * binomial_weights(clear, self._shots))
        return np.asarray(
            self._covariance(self._repeats.T @ weights)(self._matrix.T @ (weights @ -np.log(clear)))
        )

    def means(self, theta: Array) -> Array:
        return np.asarray(np.exp(np.clip(-(self._matrix @ theta), *_LOG_MEAN_RANGE)))

    def linearised(self, theta: Array) -> Linearised:
        means = self.means(theta)
        scale = sparse.diags_array(-means)
        weighted = scale @ self._keep @ self._design.weights(self._specs, means, self._shots) @ self._keep
        summing = sparse.csr_array(self._repeats.T @ weighted)
        covariance = self._covariance(summing @ scale)
        return Linearised(
            means, scale @ self._matrix, lambda misses: self._once.T @ (summing @ misses), covariance
        )

    def changes_of_means(self, means: Array, changes: Array) -> Array:
        """J times the `changes`[replicate, θ], at these `means`. By R and B in turn, that is several times faster."""
        once = (self._once @ changes.T).astype(np.float32)
        return np.asarray((self._repeats.astype(np.float32) @ once).T * -means.astype(np.float32))

    def prior_pull(self, theta: Array) -> Array:
        centred = theta.copy()
        centred[: self._gate_count] -= theta[: self._gate_count].mean()
        return np.asarray(self._prior * centred)

    def from_prior(self, solution: Solution) -> Array:
        """Replicates × θ: (Jᵀ W J + P)⁻¹ P δθ₀, the error of what only the prior settled.

        It is next to nothing unless circuits or signal are missing. δθ₀ gives each type of error in each kind of
        channel one random rate along the whole chain. Two sigmas of it are a gate's whole error. The fitted error may
        lack types that no gate shows, so it is raised by two sigmas of the best-known gate.
        """
        design, kinds = self._design, self._design.channels.kinds
        fitted = abs(solution.theta[: self._gate_count].mean())
        by_type = np.random.default_rng(0).normal(0, 15 / 2, (3, REPLICATES, 15)).swapaxes(0, 1)
        each_type = np.eye(3 * 15).reshape(-1, 3, 15)
        changes = design.visible(each_type[:, kinds] * design.unknown)[:, design.unknown]
        pulls = self._prior * np.pad(changes, [(0, 0), (0, design.automaton.qubits)])
        # The errors if a gate's mean rate were 1.
        per_rate = by_type.reshape(REPLICATES, -1) @ solution.at.covariance(pulls.T).T
        by_gate = design.rates(per_rate[:, : self.rate_count])[:, kinds == GATE].mean(axis=-1)
        unseen = 2 * fitted * by_gate.std(axis=0).min()
        return np.asarray((fitted + unseen) * per_rate)

    def _covariance(self, summed: sparse.csr_array) -> Callable[[Array], Array]:
        """(Aᵀ V A + P)⁻¹ for the weights V of −ln m, from Rᵀ V. Having `summed` over depths first is far faster."""
        inner = summed @ self._repeats
        if not np.allclose(inner.diagonal(), self._factored_at, rtol=_SAME_WEIGHTS):
            self._inverse = inverse_of(self._once.T @ (inner @ self._once) + sparse.diags_array(self._prior))
            self._factored_at = inner.diagonal()
        return self._inverse
