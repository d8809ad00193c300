"""A batch: the shots of one circuit that came together, with when and whence. Each is one file."""

import errno
import io
import json
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.folder.shots import Shots
from qcabench.storage import Record, write_file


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
    return Shots.pooled([Shots.joined([batch.shots for batch in same]) for same in by_twirl(batches)])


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
        with opened_batch(path) as arrays:
            whole = {"raw", "blocks", "flips", "twirled", "origin"} <= set(arrays.files)
            return whole and arrays.zip.testzip() is None
    except InputError:
        return False


@contextmanager
def opened_batch(path: Path) -> Iterator[Any]:
    """The arrays in the file at `path`."""
    with naming_damage(path), path.open("rb") as stream, np.load(stream) as arrays:
        yield arrays


def stored_shots(arrays: Any, width: int) -> Shots:
    """The shots in the `arrays` of an opened batch, each of `width` bits."""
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
    with opened_batch(path) as arrays:
        return dict(json.loads(arrays["origin"].tobytes()))
