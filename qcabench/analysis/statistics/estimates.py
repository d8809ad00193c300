"""Values with 95% intervals."""

from collections.abc import Callable

import numpy as np
from scipy import special

from qcabench.model.arrays import Array
from qcabench.storage import Record

# The normal distribution has 95% of its weight within this many sigmas.
Z95 = float(special.ndtri(0.975))
# Rounding to this many decimals keeps an exact measurement equal to its exact prediction.
_DECIMALS = 12


class Estimate(Record):
    """A value and its 95% interval."""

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


def wilson(share: float, trials: float) -> Estimate:
    """Wilson's interval for a probability that came out as `share` in this many `trials`."""
    spread = Z95**2 / trials
    centre = (share + spread / 2) / (1 + spread)
    half = np.sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
    return Estimate(
        value=share, low=min(max(centre - half, 0), share), high=max(min(centre + half, 1), share)
    )
