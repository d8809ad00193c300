"""Keeping the ledger true to a service, and storing what finished jobs return.

Each job's reply is kept, so that its shots can be made again.
"""

import gzip
import math
import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import partial

from qcabench.backends.queue.service import TIMED_OUT, JobService, LostJobError, RefusedError
from qcabench.errors import InputError, ServiceError
from qcabench.folder.batches import Batch, Origin, Shots, Tally, batch_name, find_reimports, is_sound
from qcabench.folder.ledger import AWAITED, PENDING, Job, Portion, Request
from qcabench.folder.run_folder import RunFolder
from qcabench.loops import log
from qcabench.storage import now, seconds_since, write_file, write_record

# The states from which shots may come, furthest on first.
_PROGRESS = ("collected", "done", "running", "queued", "unknown")
_GIVE_UP = "To give it up and send its circuits again, run `qcabench cancel` or `Run.cancel`."
# The list of jobs can lag behind their creation.
_LISTING_GRACE_SECONDS = 15
_LISTING_PAUSE_SECONDS = 2
# A request is written before it is encoded and uploaded, so a command that was killed may have made its job
# this much later.
_SLOWEST_REQUEST_SECONDS = 1200
RESULT_FILE = "result.json.gz"
# The shots of each circuit, from a reply, its request and its job's id. Raises `InputError` if it cannot be read.
Decoder = Callable[[bytes, Request, str], dict[str, Shots]]
# Heralding and leakage detection drop a few percent of the shots. More than this share is told.
_NOTABLE_SHORTFALL = 0.1


def each_of(tasks: Iterable[Callable[[], None]]) -> None:
    """Run all `tasks`, so that one job's failure does not hold up the others, then raise the first failure."""
    failures = []
    for task in tasks:
        try:
            task()
        except ServiceError as error:
            failures.append(error)
    if failures:
        raise failures[0]


def _shares_held(portions: Iterable[Portion], others: Iterable[Portion]) -> Iterator[Fraction | int]:
    """How much of each of the `portions` is among the `others`."""
    by_circuit = defaultdict(list)
    for other in others:
        by_circuit[other.circuit].append(other)
    return (sum(map(each.overlap, by_circuit[each.circuit])) for each in portions)


class Tracker:
    """The ledger and the service's view of it. Use only while the folder is locked."""

    def __init__(self, folder: RunFolder, service: JobService, decode: Decoder) -> None:
        self._folder, self._decode = folder, decode
        self.service = service
        self.ledger = folder.ledger()

    def refresh(self) -> None:
        """Find lost and duplicate jobs by tag, and record every job's state."""
        each_of(
            [
                lambda: each_of(partial(self._find, request) for request in self.ledger.requests),
                lambda: each_of(partial(self._update, job) for job in self.ledger.jobs),
                self._cancel_duplicates,
            ]
        )
        if self.service.max_job_seconds and any(job.state == "queued" for job in self.ledger.jobs):
            for request in self.ledger.requests:
                if any(job.state not in PENDING for job in request.jobs):
                    self.holds_back([request])

    def send(self, request: Request) -> None:
        """Write `request` to the ledger, send it, and record whatever jobs came of it."""
        self.ledger.requests.append(request)
        self._save()
        try:
            job_id = self.service.send(request)
        except ServiceError as error:
            request.refused, request.answered = isinstance(error, RefusedError), now()
            if isinstance(error, RefusedError):
                request.too_large = self.service.oversize(error.reason)
            self._save()
            self._settle(request, time.monotonic() + _LISTING_GRACE_SECONDS)
            if not request.jobs:
                raise
        else:
            request.answered = now()
            self._record(request, job_id)
            self._settle(request, deadline=0)

    def settle_doubts(self) -> None:
        """Look once more for the jobs of requests that got no reply."""
        doubted = [request for request in self.ledger.requests if request.in_doubt]
        # One that was seen to fail has had its wait.
        killed = any(not r.answered and seconds_since(r.sent) < _SLOWEST_REQUEST_SECONDS for r in doubted)
        deadline = time.monotonic() + (_LISTING_GRACE_SECONDS if killed else 0)
        each_of(partial(self._settle, request, deadline) for request in doubted)

    def finish(self, job: Job) -> None:
        """Record the state of `job`, one of the ledger's, and store its shots if it is done."""
        self._update(job)
        if job.state == "done":
            self._download(job)

    def collect(self) -> None:
        each_of(partial(self._download, job) for job in self.ledger.jobs if job.state in ("done", "empty"))

    def cancel(self) -> None:
        each_of(partial(self._cancel, job) for job in self.ledger.jobs if job.state in PENDING)

    def _save(self) -> None:
        self._folder.save_ledger(self.ledger)

    def _request_of(self, job: Job) -> Request:
        return next(request for request in self.ledger.requests if job in request.jobs)

    def _record(self, request: Request, job_id: str) -> None:
        twins = [
            job.id
            for other in self.ledger.requests
            for job in other.jobs
            if other is request
            or (job.state in _PROGRESS and any(_shares_held(request.portions, other.portions_of(job))))
        ]
        request.jobs.append(Job(id=job_id, duplicate=bool(twins)))
        self._save()
        if twins:
            log.warning(
                "Job %s is a duplicate of %s: the service stored the same circuits twice. Whichever is behind "
                "is cancelled. If both ran, both are charged, and the shots of both are kept.",
                job_id,
                twins[0],
            )

    def _settle(self, request: Request, deadline: float) -> None:
        """A request that failed may have made a job, and a gateway may have repeated one that did not fail."""
        self._find(request)
        while request.in_doubt and self.service.lists_jobs and time.monotonic() < deadline:
            time.sleep(_LISTING_PAUSE_SECONDS)
            self._find(request)
        if any(job.duplicate for job in request.jobs):
            for job in request.jobs:
                self._update(job)
            self._cancel_duplicates()

    def _find(self, request: Request) -> None:
        for job_id in self.service.find(request.tag):
            if all(job.id != job_id for job in self.ledger.jobs):
                if not request.jobs:
                    log.warning("Found job %s by its tag; its reply had been lost.", job_id)
                self._record(request, job_id)

    def _cancel(self, job: Job) -> None:
        if job.unreachable:
            job.state, job.detail = "cancelled", "It was given up."
            return self._save()
        try:
            self.service.cancel(job.id)
        except ServiceError:
            self._update(job)
            if job.state in PENDING:
                raise
        else:
            # Ask again: the job may have finished first, and then its shots are paid for.
            self._update(job)

    def _update(self, job: Job) -> None:
        before = job.model_copy()
        if job.state in PENDING:
            try:
                job.state, job.detail = self.service.state(job.id)
                job.unreachable, job.timed_out = False, job.detail == TIMED_OUT
            except LostJobError as error:
                job.state, job.detail, job.unreachable = "unknown", f"{error} {_GIVE_UP}", True
        if job.state not in AWAITED and not job.usage_known:
            self._note_usage(job)
        if job != before:
            self._explain(job, before)
            self._save()

    def holds_back(self, requests: Iterable[Request]) -> bool:
        """Whether a job of these `requests` ran far over its quote. If so, those queued beside it are cancelled.

        It records nothing else, so that the time limits of one submission add up to no more than its cap.
        """
        for request, job in [(each, own.model_copy()) for each in requests for own in each.jobs]:
            with suppress(ServiceError):
                if job.state in PENDING:
                    job.state, detail = self.service.state(job.id)
                    job.timed_out = detail == TIMED_OUT
            if job.state not in PENDING and not job.usage_known:
                self._note_usage(job)
            if request.overran(job):
                alike = [
                    other
                    for each in self.ledger.requests
                    if each.factor == request.factor
                    for other in each.jobs
                ]
                each_of(partial(self._update, other) for other in alike)
                each_of(partial(self._hold, other, job) for other in alike if other.state == "queued")
                return True
        return False

    def _hold(self, job: Job, overrun: Job) -> None:
        log.warning(
            "Job %s is held back and cancelled, since job %s ran far over its quote.", job.id, overrun.id
        )
        self._cancel(job)

    def _explain(self, job: Job, before: Job) -> None:
        """Say what to do about a job that has just been seen to be stopped, or to be too large."""
        request = self._request_of(job)
        if request.stopped(job) and not request.stopped(before):
            job.detail = (
                f"It was stopped at its time limit of {request.max_seconds} s, its share of the run's cap, and gave no "
                f"shots. Its quote was {request.estimated_seconds:.0f} s. Submit again with a higher --max-qpu-seconds."
            )
            log.warning("Job %s: %s", job.id, job.detail)
        elif job.state == "failed" and before.state != "failed":
            if oversize := self.service.oversize(job.detail or ""):
                request.too_large = oversize
                job.detail = f"{job.detail} Submit again, and it goes as smaller jobs."

    def _cancel_duplicates(self) -> None:
        """Cancel each job whose portions are all in jobs that are further on."""
        alive = [
            (job, r.portions_of(job))
            for r in self.ledger.requests
            for job in r.jobs
            if job.state in _PROGRESS
        ]
        covered: set[Portion] = set()
        for job, portions in sorted(alive, key=lambda entry: _PROGRESS.index(entry[0].state)):
            if job.state in PENDING and all(share >= 1 for share in _shares_held(portions, covered)):
                try:
                    self._cancel(job)
                except ServiceError as error:
                    log.warning("Duplicate job %s may still run and be charged. %s", job.id, error)
            covered.update(portions)

    def _note_usage(self, job: Job) -> None:
        """What the service does not give now is asked for again at the next refresh."""
        with suppress(ServiceError):
            usage = self.service.usage(job.id)
            for name, value in usage._asdict().items():
                if value is not None:
                    setattr(job, name, value)

    def _result(self, job: Job) -> bytes:
        """The result as the service gives it now. One that could not be read may be left only in the folder."""
        path = self._folder.job_path(job.id, RESULT_FILE)
        try:
            body = self.service.fetch(job.id)
        except ServiceError:
            if job.state != "empty":
                raise
            body = b""
        if body.strip():
            write_file(path, gzip.compress(body, 3, mtime=0))
            return body
        return stored_reply(self._folder, job)

    def _download(self, job: Job) -> None:
        folder, request = self._folder, self._request_of(job)
        body = self._result(job)
        self._note_usage(job)
        try:
            if not body:
                raise InputError("The result is empty.")
            shots = self._decode(body, request, job.id)
        except InputError as error:
            job.state, job.detail = "empty", str(error)
            return self._save()
        try:
            if device := self.service.calibration(job.id):
                write_record(folder.job_path(job.id, "calibration.json"), device)
        except ServiceError:
            log.warning("The service did not give the calibration at the time of job %s.", job.id)
        _store_shots(folder, shots, self.ledger.requests.index(request), request, job)
        self._save()


def stored_reply(folder: RunFolder, job: Job) -> bytes:
    """That of `job` in `folder`, or nothing if it is absent or damaged."""
    with suppress(OSError, EOFError, zlib.error):
        return gzip.decompress(folder.job_path(job.id, RESULT_FILE).read_bytes())
    return b""


def _store_shots(folder: RunFolder, shots: dict[str, Shots], place: int, request: Request, job: Job) -> None:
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
    count = sum(map(len, shots.values()))
    if count < (1 - _NOTABLE_SHORTFALL) * planned or job.shotless:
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
            circuits = set(request.circuits) - set(job.shotless)
            paths = [files[name].get(batch_name(name, job.id)) for name in circuits]
            lost = [path for path in paths if not (path and is_sound(path))]
            if not lost:
                continue
            for path in filter(None, lost):
                folder.set_aside(path)
            try:
                shots = decode(stored_reply(folder, job), request, job.id)
            except InputError:
                job.state = "empty"
                job.detail = "Some of its files of shots are lost, and so is its stored reply."
            else:
                _store_shots(folder, shots, place, request, job)
                log.warning(
                    "%d files of shots were missing or damaged, and are made again from the reply of job %s.",
                    len(lost),
                    job.id,
                )
            folder.save_ledger(ledger)


def _set_aside_downloads(folder: RunFolder, shots: dict[str, Shots]) -> None:
    """The user may have imported this very result by hand, and its shots must count once."""
    files = folder.batch_paths()
    imports = [
        {Tally.of(own).digest: path for path, own in folder.imported_shots(files[circuit]).items()}
        for circuit in shots
    ]
    if not any(imports):
        return
    tallies = [Tally.of(own) for own in shots.values()]
    for paths, tally, repeated in zip(imports, tallies, find_reimports(tallies, list(map(set, imports)))):
        if repeated:
            folder.set_aside(paths[tally.digest])
