"""How deep a suite goes.

A mean that decays as e^(−x) tells x²/(e^(2x) − 1) a shot about its rate. That is greatest at x = 0.8, and
within a tenth of that from x = 0.5 to 1.2. So most shots belong at one depth, which goes as 1/error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

DEFAULT_ERROR = 0.003
# Depths are rounded down to these, so that a day's change in calibration seldom changes the plan. The last is
# the greatest depth: 384 layers on 100 qubits come near to the largest request that IBM takes.
_LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192)
# A frozen step is 2 gates, and each damps by 16/15 of its error. So x = 0.64 at this many steps times the error.
_FROZEN_STEPS_TIMES_ERROR = 0.3
# Q1 decays by about 10 times a depolarising error in a step of the general template. Its shot noise hardly changes, so
# shots tell most at x = 1. Such a step has four times the layers of a frozen one.
_MIXTURE_STEPS_TIMES_ERROR = 0.1
# The middle depths serve couplers, or a whole device, that is this many times worse than expected.
_MIDDLE_RATIO = 8
# Four layers leave signal on a coupler that is a hundred times worse than 0.3%.
_SHALLOW_STEPS = 2
# A coupler that is known to be worse than this keeps too little after four layers, so it gets two.
_VERY_BAD_ERROR = 0.1
# One bad coupler must not make the whole chain's circuits shallow, so none counts for more medians than this.
_MAX_MEDIANS = 3


class Depths(NamedTuple):
    """In steps."""

    frozen: list[int]
    """Deepest first."""
    running_deep: int
    running_middle: int
    very_bad: bool = False
    """Whether some coupler is so bad that it rests on the shallowest circuits alone."""

    @classmethod
    def for_error(cls, error: float, worst: float = 0.0) -> "Depths":
        """The depths that suit this typical `error` per CZ, and the `worst` coupler that is known."""
        very_bad = worst > _VERY_BAD_ERROR
        deep = _rounded_down(_FROZEN_STEPS_TIMES_ERROR / error)
        frozen = {deep, _rounded_down(deep / _MIDDLE_RATIO), 1 if very_bad else min(_SHALLOW_STEPS, deep)}
        running = _rounded_down(deep / 2)  # A running string meets about twice the gates of a frozen one.
        return cls(sorted(frozen, reverse=True), running, _rounded_down(running / _MIDDLE_RATIO), very_bad)


def mixture_depths(error: float) -> list[int]:
    """Those that suit this `error` per CZ, deepest last. The two shallower ones give the shape of the decay."""
    deep = min(_rounded_down(_MIXTURE_STEPS_TIMES_ERROR / error), _LADDER[-1] // 4)
    return sorted({deep // 4, deep // 2, deep} - {0})


def typical_error(errors: Sequence[float]) -> float:
    """The error per CZ to plan for, from each coupler's calibrated one in `errors`."""
    return float(np.minimum(errors, _MAX_MEDIANS * np.median(errors)).mean())


def _rounded_down(steps: float) -> int:
    return max((rung for rung in _LADDER if rung <= steps * (1 + 1e-9)), default=_LADDER[0])
