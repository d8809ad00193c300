"""The ledger: every request made of a paid service, and the jobs that came of it."""

from typing import Literal

from pydantic import Field

from qcabench.files import Record

JobState = Literal["queued", "running", "unknown", "done", "collected", "empty", "failed", "cancelled"]
PENDING = ("queued", "running", "unknown")


class Job(Record):
    id: str
    state: JobState = "queued"
    detail: str | None = None
    duplicate: bool = False
    created: str | None = None
    started: str | None = None
    finished: str | None = None
    qpu_seconds: float | None = None


class Request(Record):
    """Written before it is sent. The service may make no job of it, or several."""

    tag: str
    circuits: list[str]
    instance: str
    sent: str
    estimated_seconds: int
    max_seconds: int | None = None
    jobs: list[Job] = Field(default_factory=list)

    @property
    def awaited(self) -> bool:
        """Whether shots may still come of it."""
        return any(job.state in (*PENDING, "done") for job in self.jobs)


class Ledger(Record):
    requests: list[Request] = Field(default_factory=list)

    @property
    def jobs(self) -> list[Job]:
        return [job for request in self.requests for job in request.jobs]

    @property
    def awaited_circuits(self) -> set[str]:
        return {circuit for request in self.requests if request.awaited for circuit in request.circuits}
