"""A batch: the shots of one circuit that came together, with when and whence. Each is one file."""

import errno
import hashlib
import io
import json
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from qcabench.errors import InputError
from qcabench.model import Array
from qcabench.storage import Record, write_file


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

    def tally(self) -> tuple[Array, Array]:
        """Each distinct outcome, packed into bytes with bit 0 on top, and how often it came."""
        packed = np.ascontiguousarray(np.packbits(self.bits(), axis=1))
        outcomes, counts = np.unique(packed.view(f"S{packed.shape[1]}"), return_counts=True)
        return outcomes.view(np.uint8).reshape(len(counts), -1), counts


class Tally(NamedTuple):
    """What tells a result that comes again from a new one that happens to have the same counts."""

    digest: str
    """The same for the same outcomes in any order or file format."""
    surprise: float
    """−ln of the chance that another run of the circuit gives exactly these counts, at most."""

    @classmethod
    def of(cls, shots: Shots) -> "Tally":
        outcomes, counts = shots.tally()
        digest = hashlib.sha256(outcomes.tobytes() + counts.astype("<i8").tobytes()).hexdigest()[:16]
        chance = gammaln(len(shots) + 1) - gammaln(counts + 1).sum() + counts @ np.log(counts / len(shots))
        return cls(digest, float(-chance))


# Equal counts that are less likely than e^−14, about one in a million, are no coincidence.
_BEYOND_CHANCE = 14.0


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


class Origin(Record):
    """Where a batch came from, and where it stands in the run."""

    circuit: str
    source: str
    """The simulator, job or import. No two batches of a circuit have the same."""
    place: int
    """Its turn in the running order. Batches whose order is unknown, as within one job, share a place."""
    simulated: bool
    started: str | None = None
    finished: str | None = None
    twirl: int | None = None
    """Which twirled copy of the circuit ran, if it is one copy alone."""
    job: str | None = None
    file: str | None = None
    """The file that it was imported from. The next two are for imports as well."""
    device: str | None = None
    imported: str | None = None


@dataclass(frozen=True, eq=False)
class Batch:
    shots: Shots
    origin: Origin


def pooled_shots(batches: Sequence[Batch]) -> Shots:
    """The shots of all these `batches`, in the order of `by_twirl`. Runs of one twirled copy make one block."""
    parts = []
    for same in by_twirl(batches):
        shots = Shots.pooled([batch.shots for batch in same])
        if len(same) > 1 and (shots.flips == shots.flips[0]).all():
            shots = replace(shots, blocks=np.array([len(shots)]), flips=shots.flips[:1])
        parts.append(shots)
    return Shots.pooled(parts)


def by_twirl(batches: Sequence[Batch]) -> list[list[Batch]]:
    """The `batches`, with the runs of one twirled copy together, and every other alone."""
    groups: dict[object, list[Batch]] = defaultdict(list)
    for batch in batches:
        origin = batch.origin
        groups[batch if origin.twirl is None else (origin.circuit, origin.twirl)].append(batch)
    return list(groups.values())


def write_batch(path: Path, batch: Batch) -> None:
    """Store `batch` at `path`, in the arrays that docs/formats.md lists."""
    buffer = io.BytesIO()
    timed: dict[str, Any] = {} if batch.shots.times is None else {"times": batch.shots.times}
    np.savez(
        buffer,
        raw=np.packbits(batch.shots.raw, axis=1),
        blocks=batch.shots.blocks.astype(np.int64),
        flips=np.packbits(batch.shots.flips, axis=1),
        twirled=batch.shots.twirled,
        origin=np.frombuffer(batch.origin.model_dump_json().encode(), dtype=np.uint8),
        **timed,
    )
    write_file(path, buffer.getvalue(), durable=not batch.origin.simulated or bool(batch.origin.file))


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    """Turn a fault in reading the batch at `path` into a message that names the file."""
    try:
        yield
    except (ValueError, KeyError, EOFError, RuntimeError, OSError, zipfile.BadZipFile, zlib.error) as error:
        # A damaged index makes a seek invalid. Other faults of the system are not the file's.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        cause = str(error).partition("\n")[0]
        remedy = f"run `qcabench collect {path.parent.parent}`, which makes it again from its job's reply"
        if ".import-" in path.name:
            remedy = "move it away, and import its file again"
        elif not (path.parent.parent / "ledger.json").exists():
            remedy = f"move it away, and run `qcabench submit {path.parent.parent}` to simulate it again"
        raise InputError(f"{path} is damaged ({cause}). Restore it from a copy, or {remedy}.") from None


def is_sound(path: Path) -> bool:
    """Whether the file of a batch at `path` has all its arrays, and passes its checksums."""
    try:
        with _opened(path) as arrays:
            whole = {"raw", "blocks", "flips", "twirled", "origin"} <= set(arrays.files)
            return whole and arrays.zip.testzip() is None
    except InputError:
        return False


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """The arrays in the file at `path`."""
    with naming_damage(path), path.open("rb") as stream, np.load(stream) as arrays:
        yield arrays


def read_shots(path: Path, width: int) -> Shots:
    """Those of the batch at `path`, each of `width` bits."""
    with _opened(path) as arrays:
        return Shots(
            raw=np.unpackbits(arrays["raw"], axis=1, count=width),
            blocks=arrays["blocks"],
            flips=np.unpackbits(arrays["flips"], axis=1, count=width),
            twirled=bool(arrays["twirled"]),
            times=arrays.get("times"),
        )


def origin_fields(path: Path) -> dict[str, Any]:
    """Those of the batch at `path`, as they were written."""
    status = path.stat()
    return dict(_origin_fields(path, status.st_size, status.st_mtime_ns))


@lru_cache(maxsize=20_000)
def _origin_fields(path: Path, size: int, changed: int) -> dict[str, Any]:
    """`size` and `changed` key the cache."""
    with _opened(path) as arrays:
        return dict(json.loads(arrays["origin"].tobytes()))


# Some providers' job ids are longer than a file's name may be.
_LONGEST_SOURCE = 80
# Finds the circuit and the source in the name of a batch's file, or of a copy of it.
BATCH_NAME = re.compile(r"([a-z]+-t\d+-[0-9a-f]{8})\.([\w-]+)")


def batch_name(circuit: str, source: str) -> str:
    """That of the file for the batch of this `circuit` from this `source`."""
    return f"{circuit}.{file_name(source)}.npz"


def file_name(name: str) -> str:
    """A job's or source's `name`, as part of a file's."""
    if len(name) > _LONGEST_SOURCE:
        name = f"{name[:32]}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)
