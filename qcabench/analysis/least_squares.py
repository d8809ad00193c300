"""Least squares, and the goodness of a fit.

`solve` is generalised least squares, by Fisher scoring. For measured means y and a model m(θ) with the Jacobian J,
it solves

    G (y − m) = P (θ − θ₀).

G is Jᵀ W for ordinary least squares, but any G that does not depend on y gives an unbiased θ. P and θ₀ are a weak
prior. The weights W come from the *model*: weights from y would favour the means that came out high, and bias the
rates low. So they move with θ, which SciPy's solvers do not allow.

A fit's statistic is the weighted sum of squared residuals. Those are correlated, so it is not held against a χ²
distribution but against the same sum in each replicate, fitted in the same way.

With enough shots every real device misfits, so a significant misfit is also weighed. Its *size* is the relative change
of all errors that would add as much to the sum: √(excess / Σ weight · sensitivity²). That is a scale for the bias, and
no bound: residuals are orthogonal to whatever a fit has absorbed.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qcabench.analysis.statistics import FALSE_ALARM, ROUNDING, Measured, chance_of_misfit
from qcabench.model import Array

# One wrong shot in n gives a mean of ±1 the variance (4/n)/n. The floor is as if two had been seen.
_VARIANCE_FLOOR = 8
# A fit takes under ten rounds as a rule, and some tens with a dead coupler.
_MAX_ROUNDS = 80
# The fit stops once a step is this many standard errors long. One that runs out of rounds has still converged if its
# next step is under the second number, which moves no interval visibly.
_STOP_SIGMAS, _SETTLED_SIGMAS = 0.01, 0.1
# Where signal is scarce a whole step can overshoot, so these shares of it are tried in turn.
_STEP_SHARES = (1, 0.5, 0.25, 0.05)
# A pace that doubled again would fall back into the swing that halved it.
_RECOVERY = 1.2
# A singular value under this share of the largest is rounding.
_SINGULAR = 1e-9


class Linearised(NamedTuple):
    """A model at one θ. Both functions take a vector, or one in each column."""

    means: Array
    slopes: Any
    """J, as a dense or a sparse matrix."""
    gain: Callable[[Array], Array]
    """Multiplies by G."""
    covariance: Callable[[Array], Array]
    """Multiplies by (G J + P)⁻¹, which is about the covariance of θ."""


class Problem(ABC):
    """A model of the `measured` means."""

    measured: Array

    @abstractmethod
    def means(self, theta: Array) -> Array:
        """m at `theta`."""

    @abstractmethod
    def linearised(self, theta: Array) -> Linearised:
        """The model and its Jacobian at `theta`."""

    @abstractmethod
    def prior_pull(self, theta: Array) -> Array:
        """P (`theta` − θ₀)."""

    def allowed(self, theta: Array, step: Array) -> Array:
        """The part of the `step` from `theta` that may be taken at once."""
        return step


class Solution(NamedTuple):
    theta: Array
    at: Linearised
    converged: bool

    def response(self, changes: Array) -> Array:
        """Replicates × θ: how the solution moves with the `changes`[replicate, observable] of y − m."""
        return self.at.covariance(self.at.gain(changes.T)).T


def solve(problem: Problem, theta: Array) -> Solution:
    """Solve `problem`, starting from `theta`.

    A step is shortened until the next one, with the same Jacobian, would be shorter still (Deuflhard's test). W can
    also change so fast that θ swings between two points for ever. So the pace is halved whenever a step turns back
    and is over half as long as the last, and otherwise it recovers slowly.
    """

    def newton(at: Linearised, theta: Array, means: Array) -> tuple[Array, Array, float]:
        """The imbalance of the equations, the step that would undo it, and that step's length in standard errors."""
        imbalance = at.gain(problem.measured - means) - problem.prior_pull(theta)
        step = at.covariance(imbalance)
        return imbalance, step, float(np.sqrt(abs(step @ imbalance)))

    last_step, last_length, pace = np.zeros_like(theta), np.inf, 1.0
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        at = problem.linearised(theta)
        imbalance, step, length = newton(at, theta, at.means)
        step = problem.allowed(theta, step)
        if abs(step @ imbalance) < _STOP_SIGMAS**2 or not rounds_left:
            break
        swings = last_step @ imbalance < 0 and 2 * length > last_length
        pace = pace / 2 if swings else min(_RECOVERY * pace, 1)
        for share in _STEP_SHARES:
            trial = theta + share * pace * step
            if newton(at, trial, problem.means(trial))[2] < length:
                break
        theta, last_step, last_length = trial, step, length
    return Solution(theta, at, length < _SETTLED_SIGMAS)


def binomial_weights(means: Array, shots: Array) -> Array:
    """Inverse variances of `means` of ±1 over `shots`: shots / (1 − means²), kept finite at ±1."""
    return np.asarray(shots / (np.maximum(1 - means**2, 0) + _VARIANCE_FLOOR / shots))


def precision_times(weights: Array, shared: Array, vectors: Array) -> Array:
    """V⁻¹ times `vectors`[…, observable], for V = diag(1 / `weights`) + Fᵀ F: independent errors, and a few shared.

    Each row of F, `shared`, is the shift that one sigma of a shared error makes. With W = diag(weights), Woodbury's
    identity gives V⁻¹ = W − W Fᵀ (1 + F W Fᵀ)⁻¹ F W, which needs only a small solve.
    """
    weighted = shared * weights
    small = np.eye(len(shared)) + weighted @ shared.T
    return np.asarray(weights * vectors - np.linalg.solve(small, weighted @ vectors.T).T @ weighted)


def inverse_of(matrix: sparse.csr_array) -> Callable[[Array], Array]:
    """Multiplication by the inverse of a sparse, positive definite `matrix`. That needs no pivoting."""
    options = {"SymmetricMode": True}
    solve: Callable[[Array], Array] = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options=options).solve
    return solve


def slope_gains(x: Array, weights: Array) -> tuple[Array, Array]:
    """g[point, …] such that Σ g y is the slope of a weighted straight line through (`x`, y), and its inverse variance.

    With x̄ the mean by these `weights`, g = w (x − x̄) / Σ w (x − x̄)². Both are 0 where x does not vary.
    """
    total = weights.sum(axis=0)
    offsets = x - (weights * x).sum(axis=0) / np.where(total > 0, total, 1)
    information = (weights * offsets**2).sum(axis=0)
    return weights * offsets / np.where(information > 0, information, np.inf), information


def linear_fit(design: Array, values: Array, dof: int) -> tuple[Array, float]:
    """The least-squares fit of `values` to the columns of `design`. Each row is in units of its standard error.

    Returns:
        The matrix that takes the values to the coefficients. The norm of each row is that one's standard error.
        And how many times those errors the misses are, with `dof` degrees of freedom, but at least 1.
    """
    inverse = np.linalg.pinv(design, rtol=_SINGULAR)
    misses = values - design @ (inverse @ values)
    return inverse, math.sqrt(max(float(misses @ misses) / max(dof, 1), 1))


class Residuals(NamedTuple):
    """How a fit misses. Each array is summed by qubit, along its last axis. A string goes with its first qubit."""

    squares: Array
    """Σ weight · residual²"""
    replicates: Array
    """The same in each replicate."""
    weights: Array
    sensitivity: Array
    """Σ weight · (the slope of the mean with respect to a factor on all the rates)²"""
    without_gates: Array
    """The excess in the circuits at t = 0."""

    @classmethod
    def of(
        cls, misses: Measured, weights: Array, slopes: Array, steps: Array, sites: Array, width: int
    ) -> "Residuals":
        """On a chain of this `width`.

        Args:
            misses: Measured less fitted, for each string. Their replicates have been fitted too.
            weights: Their inverse variances.
            slopes: Those of their means, with respect to a factor on all the rates.
            steps: The depth of each.
            sites: The first site of each.
        """
        squares, replicates = weights * misses.value**2, weights.astype(np.float32) * misses.deviations**2
        without_gates = (squares - replicates.mean(axis=0)) * (steps == 0)
        return cls(squares, replicates, weights, weights * slopes**2, without_gates).moved(sites, width)

    def moved(self, qubits: Sequence[int] | Array, width: int) -> "Residuals":
        """With each column added to its one of `qubits`, among this `width` of them."""
        count = len(qubits)
        sets = sparse.csr_array((np.ones(count), (qubits, np.arange(count))), shape=(width, count))
        return self.summed(sets)

    def summed(self, sets: sparse.csr_array) -> "Residuals":
        """With a column for each row of `sets`[set, qubit]."""
        return Residuals(*((sets.astype(field.dtype) @ field.T).T.astype(float) for field in self))

    @property
    def excess(self) -> Array:
        """Over what shot noise alone would give."""
        return np.asarray(self.squares - self.replicates.mean(axis=0))

    @property
    def p_value(self) -> float:
        return chance_of_misfit(self.squares.sum(), self.replicates.sum(axis=1))

    @property
    def statistic(self) -> float:
        return float((self.squares.sum() + ROUNDING) / (self.replicates.mean(axis=0).sum() + ROUNDING))

    @property
    def rms(self) -> float:
        """The error of the model's means, beyond shot noise."""
        return float(np.sqrt(max(self.excess.sum(), 0) / self.weights.sum()))

    @property
    def size(self) -> float:
        """That of the whole misfit, or 0 if it is not significant."""
        return float(_size(self.excess.sum(), self.sensitivity.sum())) if self.p_value < FALSE_ALARM else 0.0

    def local_sizes(self) -> Array:
        """That of each column, from the part of its excess that is beyond two sigmas of chance."""
        return _size(self.excess - 2 * self.replicates.std(axis=0), self.sensitivity)


def _size(excess: Array, sensitivity: Array) -> Array:
    """At most 1, which it is if nothing decays."""
    return np.asarray(np.sqrt(np.clip(excess / np.maximum(sensitivity, ROUNDING), 0, 1)))
