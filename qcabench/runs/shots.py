"""Measured bits, and the files that hold them."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.files import write_file
from qcabench.model.arrays import Array


@dataclass(frozen=True, eq=False)
class Shots:
    """Shots of one circuit, in consecutive blocks that each had their own flips before readout."""

    raw: Array
    """Shots × sites, as the device read them."""
    blocks: Array
    """The number of shots in each block."""
    flips: Array
    """Blocks × sites: the circuit's mask, combined with any flips that twirling added."""
    twirled: bool
    """Whether each block is one twirl, so that its shots are correlated."""

    @classmethod
    def plain(cls, raw: Array, mask: Array) -> "Shots":
        return cls(raw, np.array([len(raw)]), mask[None], twirled=False)

    @classmethod
    def pooled(cls, parts: Sequence["Shots"]) -> "Shots":
        if len(parts) == 1:
            return parts[0]
        arrays = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("raw", "blocks", "flips")
        )
        raw, blocks, flips = arrays
        return cls(raw, blocks, flips, all(part.twirled for part in parts))

    @classmethod
    def joined(cls, parts: Sequence["Shots"]) -> "Shots":
        """Pooled, and as one block if their flips are the same."""
        shots = cls.pooled(parts)
        if len(parts) == 1 or (shots.flips != shots.flips[0]).any():
            return shots
        return cls(shots.raw, np.array([len(shots)]), shots.flips[:1], shots.twirled)

    def __len__(self) -> int:
        return len(self.raw)

    def bits(self) -> Array:
        """The outcomes, with every flip undone."""
        bits = np.repeat(self.flips, self.blocks, axis=0)
        bits ^= self.raw
        return bits


def save_shots(path: Path, shots: Shots, origin: dict[str, Any]) -> None:
    buffer = io.BytesIO()
    np.savez(
        buffer,
        raw=np.packbits(shots.raw, axis=1),
        blocks=shots.blocks.astype(np.int64),
        flips=np.packbits(shots.flips, axis=1),
        twirled=shots.twirled,
        origin=np.frombuffer(json.dumps(origin).encode(), dtype=np.uint8),
    )
    write_file(path, buffer.getvalue())


def load_shots(path: Path, qubits: int) -> tuple[Shots, dict[str, Any]]:
    with _opened(path) as stored:
        raw, flips = (np.unpackbits(stored[name], axis=1, count=qubits) for name in ("raw", "flips"))
        return Shots(raw, stored["blocks"], flips, bool(stored["twirled"])), json.loads(
            stored["origin"].tobytes()
        )


def load_origin(path: Path) -> dict[str, Any]:
    with _opened(path) as stored:
        return dict(json.loads(stored["origin"].tobytes()))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as stream, np.load(stream) as stored:
            yield stored
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} is damaged ({error}). Restore it from a copy, or move it away and collect again."
        ) from None
