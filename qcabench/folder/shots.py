"""Measured bits, with the flips that came before their readout."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qcabench.model.arrays import Array


@dataclass(frozen=True, eq=False)
class Shots:
    """Shots of one circuit, in consecutive blocks that each had their own flips before readout."""

    raw: Array
    """Shots × bits, as the device read them."""
    blocks: Array
    """The number of shots in each block."""
    flips: Array
    """Blocks × bits: the circuit's mask, combined with any flips that twirling added."""
    twirled: bool
    """Whether each block is one twirl, so that its shots are correlated."""
    times: Array | None = None
    """When each block ran, in seconds since 1970, if the service says."""

    @classmethod
    def plain(cls, raw: Array, mask: Array) -> "Shots":
        """One block of `raw` shots, from a circuit that ends with `mask` and was not twirled."""
        return cls(raw, np.array([len(raw)]), mask[None], twirled=False)

    @classmethod
    def pooled(cls, parts: Sequence["Shots"]) -> "Shots":
        """The blocks of all `parts`, end to end."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            raw=np.concatenate([part.raw for part in parts]),
            blocks=np.concatenate([part.blocks for part in parts]),
            flips=np.concatenate([part.flips for part in parts]),
            twirled=all(part.twirled for part in parts),
        )

    @classmethod
    def joined(cls, parts: Sequence["Shots"]) -> "Shots":
        """The `parts` pooled, and as one block if their flips are the same."""
        shots = cls.pooled(parts)
        if len(parts) == 1 or (shots.flips != shots.flips[0]).any():
            return shots
        return cls(shots.raw, np.array([len(shots)]), shots.flips[:1], shots.twirled)

    def __len__(self) -> int:
        return len(self.raw)

    def select(self, bits: list[int]) -> "Shots":
        """The same shots, with only these `bits`, in this order."""
        if bits == list(range(self.raw.shape[1])):
            return self
        return replace(self, raw=self.raw[:, bits], flips=self.flips[:, bits])

    def block_ones(self) -> Array:
        """Blocks × bits: how many of the raw readings are 1."""
        return np.add.reduceat(self.raw, np.cumsum(self.blocks) - self.blocks, dtype=np.int32)

    def bits(self) -> Array:
        """The outcomes, with every flip undone."""
        bits = np.repeat(self.flips, self.blocks, axis=0)
        bits ^= self.raw
        return bits
