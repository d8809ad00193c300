"""The ledger: every request made of a paid service, and the jobs that came of it."""

from typing import Literal

from pydantic import Field

from qcabench.storage import Record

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

    @property
    def may_have_cost(self) -> bool:
        if self.qpu_seconds is not None:
            return self.qpu_seconds > 0
        return not (self.state == "cancelled" and self.created and not self.started)


class Request(Record):
    """Written before it is sent. The service may make no job of it, or several."""

    tag: str
    circuits: list[str]
    sent: str
    estimated_seconds: int
    max_seconds: int | None = None
    refused: bool = False
    """Whether the service is known to have turned it down."""
    jobs: list[Job] = Field(default_factory=list)

    @property
    def in_doubt(self) -> bool:
        """It got no reply and no job of it is listed, but one may yet be."""
        return not self.jobs and not self.refused

    @property
    def committed_seconds(self) -> float:
        """The QPU time that it used, or may use."""
        at_most = self.max_seconds or self.estimated_seconds
        return sum(
            (job.qpu_seconds or at_most for job in self.jobs if job.may_have_cost), at_most * self.in_doubt
        )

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

    def place(self, job_id: str | None) -> int | None:
        """The turn, among all requests, of the one that made the job `job_id`. None if none did."""
        for place, request in enumerate(self.requests):
            if any(job.id == job_id for job in request.jobs):
                return place
        return None
