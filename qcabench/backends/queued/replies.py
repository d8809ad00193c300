"""From a finished job's reply to batches of shots. The reply is kept, so that they can be made again."""

import gzip
import math
import zlib
from collections.abc import Callable
from contextlib import suppress

from qcabench.errors import InputError
from qcabench.folder.batch import Batch, Origin, is_sound
from qcabench.folder.batch_files import batch_name
from qcabench.folder.ledger import Job, Request
from qcabench.folder.run_folder import RunFolder
from qcabench.folder.shots import Shots
from qcabench.importing.reimports import Tally, find_reimports
from qcabench.progress import log

RESULT_FILE = "result.json.gz"
# The shots of each circuit, from a reply, its request and its job's id. Raises `InputError` if it cannot be read.
Decoder = Callable[[bytes, Request, str], dict[str, Shots]]
# Heralding and leakage detection drop a few percent of the shots. More than this share is told.
_NOTABLE_SHORTFALL = 0.1


def stored_reply(folder: RunFolder, job: Job) -> bytes:
    """That of `job` in `folder`, or nothing if it is absent or damaged."""
    with suppress(OSError, EOFError, zlib.error):
        return gzip.decompress(folder.job_path(job.id, RESULT_FILE).read_bytes())
    return b""


def store_shots(folder: RunFolder, shots: dict[str, Shots], place: int, request: Request, job: Job) -> None:
    """Put in `folder` the `shots` of `job`, whose `request` has this `place`, and mark the job as collected."""
    _set_aside_downloads(folder, shots)
    for circuit, own in shots.items():
        origin = Origin(
            circuit=circuit,
            source=job.id,
            place=place,
            simulated=folder.plan.simulated,
            started=job.started,
            finished=job.finished,
            job=job.id,
        )
        if not folder.batch_path(origin).exists():
            folder.add_batch(Batch(own, origin))
    job.state, job.detail, job.shotless = "collected", None, sorted(set(request.circuits) - shots.keys())
    planned = sum(math.ceil(folder.plan.circuit(each.circuit).shots / each.of) for each in request.portions)
    if (count := sum(map(len, shots.values()))) < (1 - _NOTABLE_SHORTFALL) * planned or job.shotless:
        job.detail = f"It returned {count:,} shots of the {planned:,} that were planned."
        log.warning(
            "Job %s: %s They are kept, but intervals will be wider. If the provider discards shots, as heralding "
            "does, the score is that of the shots that it keeps.",
            job.id,
            job.detail,
        )


def restore_shots(folder: RunFolder, decode: Decoder) -> None:
    """Make again, with `decode`, the batches in `folder` that are missing or damaged, from their jobs' replies.

    A job whose reply is gone too becomes `empty`, so that it is fetched again, and not bought again unasked.
    """
    ledger, files = folder.ledger(), folder.batch_paths()
    for place, request in enumerate(ledger.requests):
        for job in (job for job in request.jobs if job.state == "collected"):
            paths = [
                files[name].get(batch_name(name, job.id))
                for name in set(request.circuits) - set(job.shotless)
            ]
            if not (lost := [path for path in paths if not (path and is_sound(path))]):
                continue
            for path in filter(None, lost):
                folder.set_aside(path)
            try:
                shots = decode(stored_reply(folder, job), request, job.id)
            except InputError:
                job.state = "empty"
                job.detail = "Some of its files of shots are lost, and so is its stored reply."
            else:
                store_shots(folder, shots, place, request, job)
                log.warning(
                    "%d files of shots were missing or damaged, and are made again from the reply of job %s.",
                    len(lost),
                    job.id,
                )
            folder.save_ledger(ledger)


def _set_aside_downloads(folder: RunFolder, shots: dict[str, Shots]) -> None:
    """The user may have imported this very result by hand, and its shots must count once."""
    imported = folder.imported_batches()
    if not imported:
        return
    paths = {(b.origin.circuit, Tally.of(b.shots).digest): path for path, b in imported.items()}
    tallies = [Tally.of(own) for own in shots.values()]
    stored = [{digest for name, digest in paths if name == circuit} for circuit in shots]
    for circuit, tally, repeated in zip(shots, tallies, find_reimports(tallies, stored)):
        if repeated:
            folder.set_aside(paths[circuit, tally.digest])
