"""The one solver: generalised least squares, by Fisher scoring.

For measured means y and a model m(θ) with the Jacobian J, it solves

    G (y − m) = P (θ − θ₀).

G is Jᵀ W for ordinary least squares, but any G that does not depend on y gives an unbiased θ. P and θ₀ are a weak
prior. The weights W come from the *model*: weights from y would favour the means that came out high, and bias the
rates low. So they move with θ, which SciPy's solvers do not allow.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qcabench.model.arrays import Array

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
