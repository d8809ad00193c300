"""Stage 1 of the score: the shape of the noise, from frozen circuits.

The model is m(θ) = exp(−A θ), where θ holds the unknown rates and −ln of each contrast (`frozen_design.py`).
With the measured means y, the fit solves the equations of weighted least squares with a weak prior,

    Jᵀ W (y − m) = P (θ − θ₀),    J = ∂m/∂θ = −diag(m) A.

W is the inverse covariance that the *model* gives (`frozen_weights.py`). Weights from y itself would favour
the means that came out high, and bias the rates low. So W moves with θ, and the equations are solved by Fisher
scoring, which SciPy's least-squares solvers, with their fixed weights, do not do. Means are fitted, not their
logarithms, so those with no signal left do no harm.

The prior, with the diagonal precision P and the centre θ₀, only settles what the shots cannot. It draws a
gate's rates to their mean along the chain, so those that frozen circuits cannot tell apart come out equal, and
it draws the others to zero.

It assumes Pauli noise on neighbouring qubits, steady through the run.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from qcabench.analysis.noise.convergence import SETTLED_SIGMAS
from qcabench.analysis.noise.fitted_noise import FittedNoise
from qcabench.analysis.noise.frozen_design import FrozenDesign
from qcabench.analysis.noise.frozen_weights import frozen_weights
from qcabench.analysis.noise.verdict import Residuals
from qcabench.analysis.observer import Observed, Observer
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.replicates import REPLICATES, Measured
from qcabench.analysis.statistics.weights import binomial_weights
from qcabench.model.arrays import Array
from qcabench.model.noise import GATE
from qcabench.model.spec import CircuitSpec

# The prior's standard deviations. Fifteen rates of 0.1 are a dead gate, and e⁻³ is a contrast of 5%.
_RATE_PRIOR = 0.1
_READOUT_PRIOR = 3.0
# A fit takes under ten rounds as a rule, and some tens with a dead coupler.
_MAX_ROUNDS = 80
# The fit stops once a step is this many standard errors long.
_STOP_SIGMAS = 3e-4
# Each round takes the best of these shares of its step, as the whole can overshoot where signal is scarce.
_STEP_SHARES = (1, 0.5, 0.25, 0.05)
# The range of ln m during the fit: from no signal at all, to well above 1 for rates that are briefly negative.
_LOG_MEAN_RANGE = (-60, 1)
# −ln of the contrast that is recorded for a qubit that cannot be read: none, to 13 decimals.
_NO_CONTRAST = 30.0


@dataclass(frozen=True, eq=False)
class FrozenFit:
    noise: FittedNoise
    residuals: Residuals
    observed: Observed
    """The strings of the design, circuit after circuit."""
    converged: bool


def fit_frozen(design: FrozenDesign, samples: Sequence[Sample], observer: Observer) -> FrozenFit:
    """Fit a chain's rates and readout.

    Args:
        design: What the frozen circuits of this chain can see.
        samples: Their shots, at two depths or more.
        observer: The chain's readout calibration. Strings on a qubit that it cannot read are left out.
    """
    observed = observer.measure_all(samples, [design.sites] * len(samples))
    used = np.flatnonzero(np.tile(observer.can_read(design.sites), len(samples)))
    equations = _Equations(design, [sample.spec for sample in samples], observed, used)

    theta, converged = _solve(equations)
    at = equations.linearised(theta)
    deviations = equations.response(at, observed.means.deviations)
    misses = Measured(observed.means.value - at.means, observed.means.deviations - deviations @ at.slopes.T)
    residuals = Residuals.of(
        misses[used],
        weights=binomial_weights(at.means, observed.shots)[used],
        sensitivities=(at.slopes[:, : equations.rate_count] @ theta[: equations.rate_count])[used],
        steps=np.repeat([sample.spec.steps for sample in samples], len(design.sites))[used],
        sites=np.tile(design.sites[:, 0], len(samples))[used],
    )
    deviations = deviations + equations.from_prior(at, theta)

    count = equations.rate_count
    noise = FittedNoise(
        rates=Measured(design.rates(theta[:count]), design.rates(deviations[:, :count])),
        readout=Measured(np.where(observer.unreadable, _NO_CONTRAST, theta[count:]), deviations[:, count:]),
    )
    return FrozenFit(noise, residuals, observed, converged)


class _Linearised(NamedTuple):
    """The model at one θ."""

    means: Array
    slopes: sparse.csr_array
    """J, strings × θ."""
    weights: sparse.csr_array
    information: SuperLU
    """Jᵀ W J + P, factorised. Its inverse is about the covariance of θ."""


class _Equations:
    """The equations in the module's docstring. Strings that are not among those `used` get no weight."""

    def __init__(
        self, design: FrozenDesign, specs: list[CircuitSpec], observed: Observed, used: Array
    ) -> None:
        self._design = design
        self._specs = specs
        self._repeats, self._once = design.factors(specs)
        self._matrix = self._repeats @ self._once
        self._measured = observed.means.value
        self._shots = observed.shots
        self._keep = sparse.diags_array(np.isin(np.arange(len(self._shots)), used).astype(float))
        self.rate_count = int(design.unknown.sum())
        self._gate_count = int(design.unknown[GATE].sum())  # These come first in θ.
        self._prior_precision = np.repeat(
            [_RATE_PRIOR**-2, _READOUT_PRIOR**-2], [self.rate_count, design.automaton.qubits]
        )

    def first_guess(self) -> Array:
        """A linear fit of −ln y, with each mean raised to at least its own shot noise."""
        clear = np.maximum(self._measured, 1 / np.sqrt(self._shots))
        weights = self._keep @ sparse.diags_array(clear**2 * binomial_weights(clear, self._shots))
        pulls = self._matrix.T @ (weights @ -np.log(clear))
        return np.asarray(self._information(weights).solve(pulls))

    def linearised(self, theta: Array) -> _Linearised:
        means = self._means(theta)
        scale = sparse.diags_array(-means)
        weights = self._keep @ frozen_weights(self._design, self._specs, means, self._shots) @ self._keep
        return _Linearised(means, scale @ self._matrix, weights, self._information(scale @ weights @ scale))

    def imbalance(self, at: _Linearised, theta: Array) -> Array:
        """The left side of the equations, less the right."""
        from_shots = at.slopes.T @ (at.weights @ (self._measured - at.means))
        return np.asarray(from_shots - self._prior_precision * (theta - self._centre(theta)))

    def best_step(self, at: _Linearised, theta: Array, step: Array) -> Array:
        """The share of `step` that leaves the least weighted squares, with the weights and the centre held."""
        centre = self._centre(theta)

        def squares(change: Array) -> float:
            misses = self._means(theta + change) - self._measured
            return float(
                misses @ at.weights @ misses + self._prior_precision @ (theta + change - centre) ** 2
            )

        return min((share * step for share in _STEP_SHARES), key=squares)

    def response(self, at: _Linearised, changes: Array) -> Array:
        """Replicates × θ: (Jᵀ W J + P)⁻¹ Jᵀ W δy, for the `changes` δy[replicate, string] of the means."""
        return np.asarray(at.information.solve(at.slopes.T @ (at.weights @ changes.T)).T)

    def from_prior(self, at: _Linearised, theta: Array) -> Array:
        """Replicates × θ: (Jᵀ W J + P)⁻¹ P δθ₀, the error of what only the prior settled.

        It is next to nothing unless circuits or signal are missing. δθ₀ gives each type of error, on the gates
        and between them, one random rate along the whole chain. Two sigmas of it are a gate's whole error.
        The fitted error may lack types that no gate shows, so it is raised by two sigmas of the best-known gate.
        """
        design = self._design
        fitted = abs(theta[: self._gate_count].mean())
        by_type = np.random.default_rng(0).normal(0, 15 / 2, (2, REPLICATES, 1, 15)).swapaxes(0, 1)
        changes = design.visible(by_type * design.unknown)[:, design.unknown]
        pulls = self._prior_precision * np.pad(changes, [(0, 0), (0, design.automaton.qubits)])
        per_rate = at.information.solve(pulls.T).T  # The errors if a gate's mean rate were 1.
        by_gate = design.rates(per_rate[:, : self.rate_count])[:, GATE].mean(axis=-1)  # replicates × bonds
        unseen = 2 * fitted * by_gate.std(axis=0).min()
        return np.asarray((fitted + unseen) * per_rate)

    def _means(self, theta: Array) -> Array:
        return np.asarray(np.exp(np.clip(-(self._matrix @ theta), *_LOG_MEAN_RANGE)))

    def _centre(self, theta: Array) -> Array:
        centre = np.zeros_like(theta)
        centre[: self._gate_count] = theta[: self._gate_count].mean()
        return centre

    def _information(self, log_weights: sparse.csr_array) -> SuperLU:
        """Aᵀ V A + P, for the weights V of −ln m. With A = R B, summing over depths first is several times faster."""
        summed = self._repeats.T @ log_weights @ self._repeats
        return splu((self._once.T @ summed @ self._once + sparse.diags_array(self._prior_precision)).tocsc())


def _solve(equations: _Equations) -> tuple[Array, bool]:
    """Fisher scoring. Returns θ, and whether it converged.

    Where a rate is near zero, W can change so fast that θ swings between two points for ever. So the pace is
    halved whenever a step turns back and is over half as long as the last, and otherwise it recovers.
    """
    theta = equations.first_guess()
    last_step, last_sigmas, pace = np.zeros_like(theta), np.inf, 1.0
    for _ in range(_MAX_ROUNDS):
        at = equations.linearised(theta)
        imbalance = equations.imbalance(at, theta)
        step = at.information.solve(imbalance)
        sigmas = np.sqrt(abs(step @ imbalance))  # The step's length, in standard errors.
        if sigmas < _STOP_SIGMAS:
            break
        swings = last_step @ imbalance < 0 and 2 * sigmas > last_sigmas
        pace = pace / 2 if swings else min(2 * pace, 1)
        theta = theta + equations.best_step(at, theta, pace * step)
        last_step, last_sigmas = step, sigmas
    return theta, bool(sigmas < SETTLED_SIGMAS)
