"""Keeping the ledger true to the service, and storing what finished jobs return."""

import gzip
import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime
from functools import cached_property, partial
from typing import Any

from qiskit_ibm_runtime.decoders.result_decoder import ResultDecoder
from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

from qcabench.backends.ibm.account import read_device, scrub, talking
from qcabench.errors import InputError, ServiceError
from qcabench.files import write_file, write_record
from qcabench.progress import log
from qcabench.runs.folder import RunFolder
from qcabench.runs.ledger import PENDING, Job, JobState, Request
from qcabench.runs.readers import ReadOptions, read_bytes

_STATES: dict[str, JobState] = {
    "INITIALIZING": "queued",
    "QUEUED": "queued",
    "RUNNING": "running",
    "DONE": "done",
    "ERROR": "failed",
    "CANCELLED": "cancelled",
}
_PROGRESS = ("collected", "done", "running", "queued", "unknown")
_NOT_FOUND = "The service does not have it. To give it up and send its circuits again, run `qcabench cancel`."
# The list of jobs can lag behind their creation.
_LISTING_GRACE_SECONDS = 15


def each_of(tasks: Iterable[Callable[[], None]]) -> None:
    """Run them all, so that one job's failure does not hold up the others, then raise the first failure."""
    failures = []
    for task in tasks:
        try:
            task()
        except ServiceError as error:
            failures.append(error)
    if failures:
        raise failures[0]


class _Verbatim(ResultDecoder):  # type: ignore[misc]
    """The client's own decoder drops the twirl blocks, and builds classes that the body names."""

    @classmethod
    def decode(cls, data: str) -> str:
        return data


class Jobs:
    """The ledger and the service's view of it. Use only while the folder is locked."""

    def __init__(self, folder: RunFolder, service: Any) -> None:
        self._folder, self._service = folder, service
        self.ledger = folder.ledger()
        self._handles: dict[str, Any] = {}

    def save(self) -> None:
        self._folder.save_ledger(self.ledger)

    def refresh(self) -> None:
        """Find lost and duplicate jobs by tag, and record every job's state."""
        each_of(
            [
                lambda: each_of(partial(self._find, request) for request in self.ledger.requests),
                lambda: each_of(partial(self._update, job) for job in self.ledger.jobs),
                self._cancel_duplicates,
            ]
        )

    def record(self, request: Request, handle: Any) -> None:
        self._handles[handle.job_id()] = handle
        twins = [
            job.id
            for other in self.ledger.requests
            for job in other.jobs
            if other is request or (job.state in _PROGRESS and set(other.circuits) & set(request.circuits))
        ]
        request.jobs.append(Job(id=handle.job_id(), duplicate=bool(twins)))
        self.save()
        if twins:
            log.warning(
                "Job %s is a duplicate of %s: the service stored the same circuits twice. Whichever is behind "
                "is cancelled. If both ran, both are charged, and the shots of both are kept.",
                handle.job_id(),
                twins[0],
            )

    def settle(self, request: Request) -> None:
        """Straight after sending: a request that failed may have made a job, and a gateway may have repeated it."""
        self._find(request)
        deadline = datetime.fromisoformat(request.sent).timestamp() + _LISTING_GRACE_SECONDS
        while request.in_doubt and 0 < deadline - time.time() <= _LISTING_GRACE_SECONDS:
            time.sleep(2)
            self._find(request)
        if any(job.duplicate for job in request.jobs):
            for job in request.jobs:
                self._update(job)
            self._cancel_duplicates()

    def collect(self) -> None:
        each_of(
            partial(self._download, request, job)
            for request in self.ledger.requests
            for job in request.jobs
            if job.state in ("done", "empty")
        )

    def cancel(self) -> None:
        each_of(partial(self._cancel, job) for job in self.ledger.jobs if job.state in PENDING)

    def _listed(self, tag: str) -> list[Any]:
        with talking("listing this run's jobs"):
            return list(self._service.jobs(limit=None, job_tags=[tag], instance=self._folder.plan.instance))

    @cached_property
    def _filters_by_tag(self) -> bool:
        return not self._listed(f"qcabench-unused-{secrets.token_hex(8)}")

    def _find(self, request: Request) -> None:
        """A job is taken as ours only on proof, since a duplicate gets cancelled."""
        for handle in reversed(self._listed(request.tag)):
            if any(job.id == handle.job_id() for job in self.ledger.jobs):
                self._handles.setdefault(handle.job_id(), handle)
            elif request.tag in handle.tags if handle.tags else self._filters_by_tag:
                if not request.jobs:
                    log.warning("Found job %s by its tag; its reply had been lost.", handle.job_id())
                self.record(request, handle)

    def _cancel(self, job: Job) -> None:
        if job.detail == _NOT_FOUND:
            job.state, job.detail = "cancelled", "The service no longer had it."
            return self.save()
        try:
            with talking(f"cancelling job {job.id}"):
                self._handle(job).cancel()
        except ServiceError:
            self._update(job)
            if job.state in PENDING:
                raise
        else:
            # Ask again: the job may have finished first, and then its shots are paid for.
            del self._handles[job.id]
            self._update(job)

    def _handle(self, job: Job) -> Any:
        if job.id not in self._handles:
            self._handles[job.id] = self._service.job(job.id)
        return self._handles[job.id]

    def _update(self, job: Job) -> None:
        if job.state in PENDING:
            with talking(f"asking about job {job.id}"):
                job.state, job.detail = self._state(job)
        if job.state not in (*PENDING, "done") and job.qpu_seconds is None:
            self._note_usage(job)
        self.save()

    def _state(self, job: Job) -> tuple[JobState, str | None]:
        try:
            handle = self._handle(job)
        except RuntimeJobNotFound:
            return "unknown", _NOT_FOUND
        try:
            status = handle.status()
        except Exception:
            # For a failed job the client also fetches the result, but remembers the state if that fails.
            status = handle.status()
            if status == "ERROR":
                return "failed", "The service gave no reason."
        if status not in _STATES:
            return "unknown", f"The service calls it {scrub(status)}."
        return _STATES[status], scrub(handle.error_message()) if status == "ERROR" else None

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
        with suppress(ServiceError), talking(f"reading the usage of job {job.id}"):
            metrics = self._handle(job).metrics()
            times, usage = metrics.get("timestamps") or {}, metrics.get("usage") or {}
            job.created, job.started, job.finished = map(times.get, ("created", "running", "finished"))
            if usage.get("status") != "pending":
                job.qpu_seconds = usage.get("qpu_charge_time_seconds", usage.get("quantum_seconds"))

    def _download(self, request: Request, job: Job) -> None:
        folder = self._folder
        with talking(f"downloading job {job.id}"):
            body = (self._handle(job).result(timeout=60, decoder=_Verbatim) or "").encode()
        self._note_usage(job)
        try:
            if not body.strip():
                raise InputError("The result is empty.")
            write_file(folder.job_path(job.id, "result.json.gz"), gzip.compress(body, 3, mtime=0))
            results = read_bytes(body, f"job {job.id}", ReadOptions(width=folder.plan.qubits))
            names = [result.name or name for result, name in zip(results, request.circuits)]
            if len(results) != len(request.circuits) or sorted(names) != sorted(request.circuits):
                raise InputError(f"Its {len(results)} results are not those of the circuits that were sent.")
        except InputError as error:
            job.state, job.detail = "empty", scrub(error)
            self.save()
            return
        try:
            with talking(f"reading the calibration of job {job.id}"):
                handle = self._handle(job)
                if not (properties := handle.properties()):
                    raise ServiceError
                device = read_device(handle.backend(), properties)
            write_record(folder.job_path(job.id, "calibration.json"), device)
        except ServiceError:
            log.warning("The service did not give the calibration at the time of job %s.", job.id)
        planned = {circuit.id: circuit for circuit in folder.plan.circuits}
        origin = {"job": job.id, "started": job.started, "finished": job.finished, "simulated": False}
        for name, result in zip(names, results):
            folder.add_shots(name, job.id, result.shots(planned[name].mask_bits), origin)
        job.state, job.detail = "collected", None
        self.save()
