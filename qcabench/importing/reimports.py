"""Telling a result that is imported again from a new one that happens to have the same counts."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from qcabench.folder.batches import Shots

# Equal counts that are less likely than e^−14, about one in a million, are no coincidence.
_BEYOND_CHANCE = 14.0


class Tally(NamedTuple):
    digest: str
    """The same for the same outcomes in any order or file format."""
    surprise: float
    """−ln of the chance that another run of the circuit gives exactly these counts, at most."""

    @classmethod
    def of(cls, shots: Shots) -> "Tally":
        packed = np.ascontiguousarray(np.packbits(shots.bits(), axis=1))
        outcomes, counts = np.unique(packed.view(f"S{packed.shape[1]}"), return_counts=True)
        digest = hashlib.sha256(outcomes.tobytes() + counts.astype("<i8").tobytes()).hexdigest()[:16]
        chance = gammaln(len(shots) + 1) - gammaln(counts + 1).sum() + counts @ np.log(counts / len(shots))
        return cls(digest, float(-chance))


def find_reimports(delivery: Sequence[Tally], stored: Sequence[set[str]]) -> list[bool]:
    """Which results of a `delivery`, one file or folder, are among the digests `stored` for their circuits.

    A nearly error-free circuit often gives the same counts twice, so its result goes with the rest of its delivery.
    """
    matches = [tally.digest in digests for tally, digests in zip(delivery, stored)]
    evidence = sum(
        (tally.surprise + 1e-3) * (1 if match else -1)
        for tally, digests, match in zip(delivery, stored, matches)
        if digests
    )
    return [
        match and (evidence > 0 or tally.surprise > _BEYOND_CHANCE) for tally, match in zip(delivery, matches)
    ]
