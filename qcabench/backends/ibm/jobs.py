"""Keeping the ledger true to the service, and storing what finished jobs return."""

import gzip
from typing import Any

from qiskit_ibm_runtime.decoders.result_decoder import ResultDecoder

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
        for request in self.ledger.requests:
            self.find(request)
            for job in request.jobs:
                if job.state in PENDING:
                    self._update(job)
            self._cancel_duplicates(request)

    def find(self, request: Request) -> None:
        with talking("listing this run's jobs"):
            listed = self._service.jobs(limit=None, job_tags=[request.tag], instance=request.instance)
        for handle in reversed(listed):
            if request.tag in (handle.tags or [request.tag]):
                self._handles.setdefault(handle.job_id(), handle)
                if all(job.id != handle.job_id() for job in request.jobs):
                    if not request.jobs:
                        log.warning("Found job %s by its tag; its reply had been lost.", handle.job_id())
                    self.record(request, handle)

    def record(self, request: Request, handle: Any) -> None:
        self._handles[handle.job_id()] = handle
        request.jobs.append(Job(id=handle.job_id(), duplicate=bool(request.jobs)))
        self.save()
        if request.jobs[-1].duplicate:
            log.warning(
                "Job %s is a duplicate of %s: the service stored one request twice. Whichever is behind is "
                "cancelled. If both ran, both are charged, and the shots of both are kept.",
                handle.job_id(),
                request.jobs[0].id,
            )

    def settle(self, request: Request) -> None:
        """Straight after sending: the client repeats a request that got a 5xx, and each try can make a job."""
        self.find(request)
        if len(request.jobs) > 1:
            for job in request.jobs:
                self._update(job)
            self._cancel_duplicates(request)

    def collect(self) -> None:
        """One job's failure does not keep the others' shots from being stored."""
        failures = []
        for request in self.ledger.requests:
            for job in request.jobs:
                if job.state in ("done", "empty"):
                    try:
                        self._download(request, job)
                    except ServiceError as error:
                        failures.append(error)
        if failures:
            raise failures[0]

    def cancel(self, job: Job) -> None:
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
        with talking(f"asking about job {job.id}"):
            handle = self._handle(job)
            status = handle.status()
            job.state = _STATES.get(status, "unknown")
            job.detail = f"The service calls it {scrub(status)}." if job.state == "unknown" else None
            if job.state == "failed":
                job.detail = scrub(handle.error_message())
        if job.state in ("failed", "cancelled"):
            self._note_usage(job)
        self.save()

    def _cancel_duplicates(self, request: Request) -> None:
        progress = ("collected", "done", "running", "queued", "unknown")
        alive = [job for job in request.jobs if job.state in progress]
        for job in sorted(alive, key=lambda job: progress.index(job.state))[1:]:
            if job.state in PENDING:
                try:
                    self.cancel(job)
                except ServiceError as error:
                    log.warning("Duplicate job %s may still run and be charged. %s", job.id, error)

    def _note_usage(self, job: Job) -> None:
        try:
            with talking(f"reading the usage of job {job.id}"):
                metrics = self._handle(job).metrics()
                times, usage = metrics.get("timestamps") or {}, metrics.get("usage") or {}
                job.created, job.started, job.finished = map(times.get, ("created", "running", "finished"))
                if usage.get("status") != "pending":
                    job.qpu_seconds = usage.get("qpu_charge_time_seconds", usage.get("quantum_seconds"))
        except ServiceError:
            log.warning("The service did not give the times and usage of job %s.", job.id)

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
                device = read_device(handle.backend(), handle.properties())
            write_record(folder.job_path(job.id, "calibration.json"), device)
        except ServiceError:
            log.warning("The service did not give the calibration at the time of job %s.", job.id)
        planned = {circuit.id: circuit for circuit in folder.plan.circuits}
        origin = {"job": job.id, "started": job.started, "finished": job.finished, "simulated": False}
        for name, result in zip(names, results):
            folder.add_shots(name, job.id, result.shots(planned[name].mask_bits), origin)
        job.state, job.detail = "collected", None
        self.save()
