"""The ledger: every request made of a paid service, and the jobs that came of it."""

from collections.abc import Collection
from fractions import Fraction
from typing import Literal, NamedTuple

from pydantic import Field

from qcabench.storage import Record

JobState = Literal["queued", "running", "unknown", "done", "collected", "empty", "failed", "cancelled"]
# Why a request was too large: its bytes, or the gates of its job.
Oversize = Literal["request", "job"]
PENDING = ("queued", "running", "unknown")
# The states from which shots may still come by themselves.
AWAITED = (*PENDING, "done")
# No honest job takes this many times its quote, which is at or above the real time in every record that we know.
FAR_OVER = 3


class Portion(NamedTuple):
    """One of the equal shares in which a circuit's shots are taken."""

    circuit: str
    number: int = 0
    of: int = 1

    def overlap(self, other: "Portion") -> Fraction:
        """The share of this portion that is also in the `other`, which may come from another split."""
        if self.circuit != other.circuit:
            return Fraction(0)
        start, end = (Fraction((other.number + step) * self.of, other.of) - self.number for step in (0, 1))
        return max(min(end, Fraction(1)) - max(start, Fraction(0)), Fraction(0))


class Job(Record):
    id: str
    state: JobState = "queued"
    detail: str | None = None
    unreachable: bool = False
    """The service no longer knows it, so cancelling only gives it up."""
    duplicate: bool = False
    timed_out: bool = False
    """The service ended it for time: that of its limit, or of the clock, which is not charged."""
    created: str | None = None
    started: str | None = None
    finished: str | None = None
    qpu_seconds: float | None = None
    resource_units: float | None = None
    """What it was charged, by a service that bills in these."""
    shotless: list[str] = Field(default_factory=list)
    """The circuits for which it returned no shots, though it did for others."""

    @property
    def usage_known(self) -> bool:
        return self.qpu_seconds is not None or self.resource_units is not None

    @property
    def may_have_cost(self) -> bool:
        if self.usage_known:
            return bool(self.qpu_seconds or self.resource_units)
        return not (self.state == "cancelled" and self.created and not self.started)


class Request(Record):
    """Written before it is sent. The service may make no job of it, or several."""

    tag: str
    circuits: list[str]
    shares: list[tuple[int, int]] | None = None
    """For each entry of `circuits`, the number of its portion and how many there are. None if all are whole."""
    sent: str
    answered: str | None = None
    estimated_seconds: float
    factor: float | None = None
    """What that estimate was scaled by, after the usage of earlier jobs. None if it left out the loading of angles."""
    max_seconds: int | None = None
    refused: bool = False
    """Whether the service is known to have turned it down."""
    too_large: Oversize | None = None
    jobs: list[Job] = Field(default_factory=list)

    @property
    def portions(self) -> list[Portion]:
        if self.shares is None:
            return [Portion(circuit) for circuit in self.circuits]
        return [Portion(circuit, *share) for circuit, share in zip(self.circuits, self.shares)]

    def portions_of(self, job: Job) -> list[Portion]:
        """Those for which its `job` has shots, or may bring them."""
        return [each for each in self.portions if each.circuit not in job.shotless]

    def stopped(self, job: Job) -> bool:
        """Whether its `job` ended for having used up its time limit. Usage is rounded, so it may be a second under."""
        if not self.max_seconds or job.state not in ("failed", "cancelled"):
            return False
        if job.qpu_seconds is None:
            return job.timed_out and job.resource_units != 0
        return job.qpu_seconds >= max(self.max_seconds - 1, 1)

    def used_seconds(self, job: Job) -> float:
        """Those of its `job`, as far as they are known. One that was stopped had all of its limit."""
        return max(job.qpu_seconds or 0, self.stopped(job) * (self.max_seconds or 0))

    def overran(self, job: Job) -> bool:
        """Whether its `job` ran far over its quote."""
        return (
            0 < FAR_OVER * self.estimated_seconds / min(self.factor or 1, 1) - 1e-9 <= self.used_seconds(job)
        )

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


class Ledger(Record):
    requests: list[Request] = Field(default_factory=list)

    @property
    def jobs(self) -> list[Job]:
        return [job for request in self.requests for job in request.jobs]

    def portions(self, states: Collection[str]) -> set[Portion]:
        """Those that are in a job with any of these `states`."""
        return {
            portion
            for request in self.requests
            if any(job.state in states for job in request.jobs)
            for portion in request.portions
        }

    def splits(self) -> dict[str, int]:
        """Into how many portions each circuit is split, if a job has, or may yet have, any of them.

        A job that was lost and is found again can bring a second split. The coarser then counts, as it holds the other.
        """
        doubted = {each.circuit: each.of for r in self.requests if r.in_doubt for each in r.portions}
        live = sorted(self.portions((*AWAITED, "collected", "empty")), key=lambda each: -each.of)
        return doubted | {each.circuit: each.of for each in live}
