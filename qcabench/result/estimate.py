"""A value with its interval."""

from pydantic import ConfigDict

from qcabench.storage import Record

# The normal distribution has 95% of its weight within this many sigmas.
Z95 = 1.959963984540054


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

    model_config = ConfigDict(defer_build=False)  # So that its signature names its fields.

    value: float
    low: float
    high: float
