"""The flips that end each circuit. They show reversed bits, exchanged bits, and results of the wrong circuit."""

from dataclasses import replace
from functools import cache
from itertools import combinations, count

import numpy as np

from qcabench.model import states
from qcabench.model.arrays import Array
from qcabench.model.bits import bits_text
from qcabench.plans import naming
from qcabench.plans.plan import PlannedCircuit

# A short chain has too few masks to go round, so the search for unused ones stops here.
_ATTEMPTS = 64


def calibrates_readout(circuit: PlannedCircuit) -> bool:
    """Whether `circuit` has no gates, and a certain outcome."""
    return circuit.steps == 0 and circuit.kind in ("frozen", "echo")


def padded_calibration(circuits: list[PlannedCircuit], width: int) -> list[PlannedCircuit]:
    """The calibrating `circuits`, with the first repeated until they can tell this `width` of bits apart."""
    missing = _codewords(width).shape[1] - len(circuits)
    return circuits + [replace(circuits[0], repeat=number + 1) for number in range(missing)]


class Masks:
    """Gives each circuit of this `width` a mask of its own, which is no palindrome.

    Over the first circuits that calibrate a pass's readout, each bit reads a *codeword* of its own, with about as
    many 0s as 1s. The rest of them come in pairs with opposite outcomes. So do repeats, so that leakage shows.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        self._used: set[str] = set()
        self._spelling: dict[PlannedCircuit, Array] = {}
        self._unpaired_outcome: Array | None = None
        self._latest: dict[PlannedCircuit, Array] = {}

    def begin_pass(self, calibrating: list[PlannedCircuit]) -> None:
        """Share the codewords among the bits, for a pass with these `calibrating` circuits."""
        codewords = _codewords(self._width)
        options = []
        for attempt in range(_ATTEMPTS):
            keys = naming.hashed_bytes(f"words/{len(self._used)}/{attempt}", 4 * len(codewords)).view("<u4")
            outcomes = codewords[np.argsort(keys, kind="stable")[: self._width]].T
            masks = {
                circuit: row ^ states.bits_of(circuit.state) for circuit, row in zip(calibrating, outcomes)
            }
            texts = [bits_text(mask) for mask in masks.values()]
            # Each mask, and each read backwards, should be new.
            clashes = 2 * len(texts) - len({*texts, *(text[::-1] for text in texts)} - self._used)
            options.append((clashes, masks))
            if not clashes:
                break
        self._spelling = min(options, key=lambda option: option[0])[1]

    def choose(self, circuit: PlannedCircuit, description: str) -> str:
        """The mask of `circuit`, drawn from its `description` where it is free."""
        bits = self._unused(description)
        original = replace(circuit, repeat=0, shots=0)
        if circuit in self._spelling:
            bits = self._spelling[circuit]
        elif calibrates_readout(circuit):
            certain = states.bits_of(circuit.state)
            if self._unpaired_outcome is None:
                self._unpaired_outcome = certain ^ bits
            else:
                bits = 1 ^ self._unpaired_outcome ^ certain
                self._unpaired_outcome = None
        elif circuit.repeat % 2 and original in self._latest:
            bits = 1 ^ self._latest[original]
        self._latest[original] = bits
        self._used |= {bits_text(bits), bits_text(1 ^ bits)}  # Its opposite may be needed next.
        return bits_text(bits)

    def _unused(self, description: str) -> Array:
        """No palindrome, and if possible no mask in use, forwards or backwards."""
        for attempt, bits in enumerate(naming.hashed_masks(description, self._width)):
            mask = bits_text(bits)
            if mask != mask[::-1] and (attempt > _ATTEMPTS or not {mask, mask[::-1]} & self._used):
                break
        return bits


@cache
def _codewords(needed: int) -> Array:
    """Words × bits: all those in which a third to two thirds of the bits are 1, at the least length that will do."""
    for length in count(2):
        weights = [ones for ones in range(length) if length <= 3 * ones <= 2 * length]
        codewords = [
            [place in chosen for place in range(length)]
            for ones in weights
            for chosen in combinations(range(length), ones)
        ]
        if len(codewords) >= needed:
            break
    return np.array(codewords, dtype=np.uint8)
