"""The keys of a provider's counts. Not every provider writes them as Qiskit does.

We measure the qubits into bits in the order of their numbers. Keys that list the measured qubits, and keys that
list the bits, are then the same.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from qcabench.errors import InputError
from qcabench.model.arrays import Array
from qcabench.storage import Record

Counts = Mapping[str, int]

# Another way of reading must get this many more bits right than Qiskit's. At 10% readout error that is 6,500 to 1.
_DECISIVE_BITS = 4
# In most shots of a circuit, a working qubit reads right, and a shuffled or stuck one does so half the time.
_LEAST_RIGHT = 0.8
# With fewer bits, a working device could fall under that share by chance.
_ENOUGH_BITS = 64


class KeyLayout(Record):
    width: int
    """With any leading zeros put back."""
    every_qubit: bool = False
    """Whether a key has a digit for each of the device's qubits, measured or not."""
    backwards: bool = False
    """Whether bit 0 is written first."""

    def bits(self, counts: Counts, layout: list[int]) -> Array:
        """Shots × sites of these `counts`, where site i is the qubit `layout[i]`."""
        keys = [_binary(key) for key in counts]
        places = np.array(layout) if self.every_qubit else np.argsort(np.argsort(layout))
        longest = max(map(len, keys))
        # Digits beyond the last that we measured belong to other qubits only if digit i is qubit i.
        if longest > self.width and (self.backwards or places.tolist() != layout):
            raise InputError(f"It has an outcome of {longest} digits, where {self.width} were expected.")
        text = "".join(key.zfill(max(longest, self.width)) for key in keys)
        digits = np.frombuffer(text.encode(), np.uint8).reshape(len(keys), -1) - np.uint8(ord("0"))
        ordered = digits if self.backwards else digits[:, ::-1]
        return np.repeat(ordered[:, places], list(counts.values()), axis=0)


def learn_layout(
    known: Sequence[tuple[Counts, Array]], layout: list[int], device_qubits: int
) -> tuple[KeyLayout, bool]:
    """The layout of keys under which most bits come out right, and whether enough of them do.

    Args:
        known: The counts of some circuits, each with the one outcome that it should give, site by site.
        layout: The device's qubit at each site.
        device_qubits: How many it has.
    """
    longest = max(len(_binary(key)) for counts, _ in known for key in counts)
    shapes = [(len(layout), False)] if longest <= len(layout) else []
    shapes += [(width, True) for width in (longest, device_qubits) if width >= max(longest, max(layout) + 1)]
    if not shapes:
        raise InputError(f"Its outcomes have {longest} digits, but {len(layout)} qubits were measured.")
    candidates = [
        KeyLayout(width=width, every_qubit=every_qubit, backwards=backwards)
        for backwards, (width, every_qubit) in product((False, True), shapes)
    ]
    right = [
        sum(int((each.bits(counts, layout) == outcome).sum()) for counts, outcome in known)
        for each in candidates
    ]
    total = len(layout) * sum(sum(counts.values()) for counts, _ in known)
    best = int(np.argmax(right))
    # With few shots, a reading that gets every bit right is decisive too.
    if right[best] - right[0] < _DECISIVE_BITS and right[best] < total:
        best = 0
    mostly_right = [
        (candidates[best].bits(counts, layout) == outcome).mean(axis=0) > 0.5 for counts, outcome in known
    ]
    return candidates[best], total < _ENOUGH_BITS or bool(np.mean(mostly_right) >= _LEAST_RIGHT)


def _binary(key: str) -> str:
    digits = key.replace(" ", "").removeprefix("0b")
    if re.fullmatch(r"0x[0-9a-fA-F]+", digits):
        return f"{int(digits, 16):b}"
    if not re.fullmatch(r"[01]+", digits):
        raise InputError(f"Its outcome {key[:40]!r} is not a string of bits.")
    return digits
