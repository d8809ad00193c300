"""Keeping the ledger true to a service, and storing what finished jobs return."""

import gzip
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime
from functools import partial

from qcabench.backends.queued.job_service import JobService, LostJobError, RefusedError
from qcabench.errors import InputError, ServiceError
from qcabench.folder.batch import Batch, Origin
from qcabench.folder.ledger import PENDING, Job, Request
from qcabench.folder.run_folder import RunFolder
from qcabench.progress import log
from qcabench.storage import write_file, write_record

# The states from which shots may come, furthest on first.
_PROGRESS = ("collected", "done", "running", "queued", "unknown")
_NOT_FOUND = "The service does not have it. To give it up and send its circuits again, run `qcabench cancel`."
# The list of jobs can lag behind their creation.
_LISTING_GRACE_SECONDS = 15
_LISTING_PAUSE_SECONDS = 2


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


class Tracker:
    """The ledger and the service's view of it. Use only while the folder is locked."""

    def __init__(self, folder: RunFolder, service: JobService) -> None:
        self._folder = folder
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

    def send(self, request: Request) -> None:
        """Write `request` to the ledger, send it, and record whatever jobs came of it."""
        self.ledger.requests.append(request)
        self._save()
        try:
            job_id = self.service.send(request)
        except ServiceError as error:
            request.refused = isinstance(error, RefusedError)
            self._save()
            self._settle(request)
            if not request.jobs:
                raise
        else:
            self._record(request, job_id)
            self._settle(request)

    def settle_doubts(self) -> None:
        """Look once more for the jobs of requests that got no reply."""
        each_of(partial(self._settle, request) for request in self.ledger.requests if request.in_doubt)

    def collect(self) -> None:
        each_of(
            partial(self._download, place, request, job)
            for place, request in enumerate(self.ledger.requests)
            for job in request.jobs
            if job.state in ("done", "empty")
        )

    def cancel(self) -> None:
        each_of(partial(self._cancel, job) for job in self.ledger.jobs if job.state in PENDING)

    def _save(self) -> None:
        self._folder.save_ledger(self.ledger)

    def _record(self, request: Request, job_id: str) -> None:
        twins = [
            job.id
            for other in self.ledger.requests
            for job in other.jobs
            if other is request or (job.state in _PROGRESS and set(other.circuits) & set(request.circuits))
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

    def _settle(self, request: Request) -> None:
        """A request that failed may have made a job, and a gateway may have repeated one that did not fail."""
        self._find(request)
        deadline = datetime.fromisoformat(request.sent).timestamp() + _LISTING_GRACE_SECONDS
        while request.in_doubt and 0 < deadline - time.time() <= _LISTING_GRACE_SECONDS:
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
        if job.detail == _NOT_FOUND:
            job.state, job.detail = "cancelled", "The service no longer had it."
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
        if job.state in PENDING:
            try:
                job.state, job.detail = self.service.state(job.id)
            except LostJobError:
                job.state, job.detail = "unknown", _NOT_FOUND
        if job.state not in (*PENDING, "done") and job.qpu_seconds is None:
            self._note_usage(job)
        self._save()

    def _cancel_duplicates(self) -> None:
        """Cancel each job whose circuits are all in jobs that are further on."""
        alive = [(job, r.circuits) for r in self.ledger.requests for job in r.jobs if job.state in _PROGRESS]
        covered: set[str] = set()
        for job, circuits in sorted(alive, key=lambda entry: _PROGRESS.index(entry[0].state)):
            if job.state in PENDING and covered.issuperset(circuits):
                try:
                    self._cancel(job)
                except ServiceError as error:
                    log.warning("Duplicate job %s may still run and be charged. %s", job.id, error)
            covered.update(circuits)

    def _note_usage(self, job: Job) -> None:
        """What the service does not give now is asked for again at the next refresh."""
        with suppress(ServiceError):
            usage = self.service.usage(job.id)
            job.created, job.started, job.finished = usage.created, usage.started, usage.finished
            if usage.qpu_seconds is not None:
                job.qpu_seconds = usage.qpu_seconds

    def _download(self, place: int, request: Request, job: Job) -> None:
        folder = self._folder
        body = self.service.fetch(job.id)
        self._note_usage(job)
        try:
            if not body.strip():
                raise InputError("The result is empty.")
            write_file(folder.job_path(job.id, "result.json.gz"), gzip.compress(body, 3, mtime=0))
            shots = self.service.decode(body, request, job.id)
        except InputError as error:
            job.state, job.detail = "empty", str(error)
            return self._save()
        try:
            if device := self.service.calibration(job.id):
                write_record(folder.job_path(job.id, "calibration.json"), device)
        except ServiceError:
            log.warning("The service did not give the calibration at the time of job %s.", job.id)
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
            folder.add_batch(Batch(own, origin))
        job.state, job.detail = "collected", None
        self._save()
