"""Automata, states, Pauli strings, charges and noise.

Here are the array type used throughout, whose shapes the docstrings give, and bit strings as arrays of 0 and 1.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


_ZERO = np.uint8(ord("0"))


def text_bits(text: str) -> Array:
    return np.frombuffer(text.encode(), dtype=np.uint8) - _ZERO


def bits_text(bits: Array) -> str:
    return (bits.astype(np.uint8) + _ZERO).tobytes().decode()
