"""Values with 95% intervals."""

from collections.abc import Callable

import numpy as np
from scipy import special

from qcabench.model.arrays import Array
from qcabench.result.estimate import Z95, Estimate

# Rounding to this many decimals keeps an exact measurement equal to its exact prediction.
_DECIMALS = 12


def intervals(
    values: float | Array,
    sigmas: float | Array,
    dof: float,
    limits: tuple[float | Array, float | Array] = (-np.inf, np.inf),
    allowances: float | Array = 0.0,
) -> list[Estimate]:
    """Student's intervals, value ± t(0.975) · sigma, in flat order.

    Args:
        values: The estimates.
        sigmas: Their standard errors.
        dof: The degrees of freedom with which those are known.
        limits: The range that the quantity must lie in. A value outside it is shown at the limit. Its interval then
            holds what is nearly as likely as the limit (the likelihood-ratio interval), and so still has a width.
        allowances: The share of each value that is added to both ends, for systematic error.
    """
    shown = np.clip(values, *limits)
    reach = np.hypot(special.stdtrit(dof, 0.975) * sigmas, values - shown) + allowances * np.abs(shown)
    columns = [np.clip(each, *limits) for each in (shown, values - reach, values + reach)]
    rows = (
        np.round(np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, 3), _DECIMALS) + 0.0
    )  # Adding zero makes 0.0 of −0.0.
    return [Estimate(value=value, low=low, high=high) for value, low, high in rows.tolist()]


def interval(
    value: float | Array,
    sigma: float | Array,
    dof: float,
    limits: tuple[float, float] = (-np.inf, np.inf),
    allowance: float = 0.0,
) -> Estimate:
    """`intervals` for one `value` and `sigma`, with the same `dof`, `limits` and `allowance`."""
    return intervals(value, sigma, dof, limits, allowance)[0]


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
