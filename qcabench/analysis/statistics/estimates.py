"""Values with 95% intervals."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from qcabench.model.arrays import Array
from qcabench.storage import Record

# The normal distribution has 95% of its weight within this many sigmas.
Z95 = float(special.ndtri(0.975))
# Rounding to this many decimals keeps an exact measurement equal to its exact prediction.
_DECIMALS = 12


class Estimate(Record):
    """A value and its 95% interval.

    Args:
        value: The estimate.
        low: The lower end of the interval.
        high: Its upper end.

    Example:
        >>> import qcabench
        >>> error = qcabench.Estimate(value=0.003, low=0.0028, high=0.0032)
        >>> error.low < 0.0031 < error.high
        True
    """

    value: float
    low: float
    high: float


def interval(
    value: float | Array,
    sigma: float | Array,
    freedom: float,
    limits: tuple[float, float] = (-np.inf, np.inf),
) -> Estimate:
    """Student's interval, value ± t(0.975) · sigma.

    Args:
        value: The estimate.
        sigma: Its standard error.
        freedom: The degrees of freedom with which `sigma` is known.
        limits: The range that the quantity must lie in. The value and both ends are clipped to it.
    """
    half = special.stdtrit(freedom, 0.975) * sigma
    centre, low, high = np.round(np.clip([value, value - half, value + half], *limits), _DECIMALS).tolist()
    return Estimate(value=centre + 0.0, low=low + 0.0, high=high + 0.0)  # Adding zero turns −0.0 into 0.0.


def mapped(estimate: Estimate, function: Callable[[float], float]) -> Estimate:
    """The image of `estimate` under a monotonic `function`."""
    low, high = sorted((function(estimate.low), function(estimate.high)))
    return Estimate(value=function(estimate.value), low=low, high=high)


def sigma_of(estimate: Estimate) -> float:
    """The standard error behind `estimate`. It is read from the longer side, since the other may be cut off."""
    return max(estimate.high - estimate.value, estimate.value - estimate.low) / Z95


def mean_estimate(estimates: Sequence[Estimate], weights: Sequence[float] | None = None) -> Estimate:
    """The mean of independent `estimates`, with these `weights` or equal ones. Each side adds in quadrature."""
    if len(estimates) == 1:
        return estimates[0]
    shares = np.array(weights or [1] * len(estimates), dtype=float)
    values, lows, highs = shares / shares.sum() * np.array([(e.value, e.low, e.high) for e in estimates]).T
    mean = values.sum()
    return Estimate(
        value=mean, low=mean - np.linalg.norm(values - lows), high=mean + np.linalg.norm(highs - values)
    )


def widened(error: Estimate, share: float) -> Estimate:
    """The probability `error`, with each end of its interval moved out by this `share` of its value."""
    margin = share * error.value
    low, high = max(error.low - margin, 0), min(error.high + margin, 1)
    return Estimate(value=error.value, low=round(low, _DECIMALS), high=round(high, _DECIMALS))


def wilson(share: float, trials: float) -> Estimate:
    """Wilson's interval for a probability that came out as `share` in this many `trials`."""
    spread = Z95**2 / trials
    centre = (share + spread / 2) / (1 + spread)
    half = np.sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
    return Estimate(
        value=share, low=min(max(centre - half, 0), share), high=max(min(centre + half, 1), share)
    )
