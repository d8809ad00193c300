"""Intervals and tests."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from qcabench.analysis.records import Estimate
from qcabench.model.arrays import Array

REPLICATES = 200
# The chance of any false alarm in one family of tests.
FALSE_ALARM = 0.01
Z95 = 1.959964


@dataclass(frozen=True, eq=False)
class Measured:
    """Values, and replicates of their sampling error along a first axis.

    Replicate r of every quantity comes from the same reweighting of the shots, so sums and
    linearised functions of them keep all their correlations.
    """

    value: Array
    noise: Array

    @property
    def sigma(self) -> Array:
        return np.asarray(np.sqrt(np.mean(np.square(self.noise), axis=0)))

    def through(self, function: Callable[[Array], Array]) -> "Measured":
        """The image under a smooth function that broadcasts over a first axis."""
        value = function(self.value)
        return Measured(value, (function(self.value + 1e-3 * self.noise) - value) * 1e3)


def interval(
    value: float | Array,
    sigma: float | Array,
    freedom: float = REPLICATES,
    limits: tuple[float, float] = (-np.inf, np.inf),
) -> Estimate:
    half = special.stdtrit(freedom, 0.975) * sigma
    # Rounding keeps an exact measurement equal to its exact prediction.
    centre, low, high = np.round(np.clip([value, value - half, value + half], *limits), 12).tolist()
    return Estimate(value=centre + 0.0, low=low + 0.0, high=high + 0.0)


def mapped(estimate: Estimate, function: Callable[[float], float]) -> Estimate:
    """The image under a monotonic function."""
    low, high = sorted((function(estimate.low), function(estimate.high)))
    return Estimate(value=function(estimate.value), low=low, high=high)


def wilson(share: float, trials: float) -> Estimate:
    spread = Z95**2 / trials
    centre = (share + spread / 2) / (1 + spread)
    half = np.sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
    return Estimate(
        value=share, low=min(max(centre - half, 0), share), high=max(min(centre + half, 1), share)
    )


def upper_tail(difference: Array, sigma: Array, freedom: float = REPLICATES) -> Array:
    return np.asarray(special.stdtr(freedom, -difference / np.maximum(sigma, 1e-12)))


def holm(p_values: Array) -> Array:
    """Which hypotheses Holm's step-down method rejects."""
    order = np.argsort(p_values)
    rejected = np.empty(len(order), dtype=bool)
    rejected[order] = np.logical_and.accumulate(p_values[order] * np.arange(len(order), 0, -1) < FALSE_ALARM)
    return rejected


def chance_of_misfit(statistic: float, replicates: Array) -> float:
    """The upper tail of the gamma distribution that has the replicates' mean and variance."""
    mean, variance = replicates.mean(), replicates.var()
    if variance < 1e-18:
        return float(statistic < mean + 1e-6)
    return float(special.gammaincc(mean**2 / variance, statistic * mean / variance))


def jackknife_sigma(leave_one_out: Array) -> Array:
    return np.asarray(np.sqrt(len(leave_one_out) - 1) * np.std(leave_one_out, axis=0))
