"""The little that a queued service has to offer. The ledger, the cap and the waiting are not its business."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from qcabench.backends.queue.budget import JobPlan
from qcabench.device.calibration import Device
from qcabench.errors import InputError, ServiceError
from qcabench.folder.ledger import JobState, Oversize, Portion, Request
from qcabench.plans.plan import Plan

# Qiskit's words for the state of a job, which IBM's client shares.
STATES: dict[str, JobState] = {
    "INITIALIZING": "queued",
    "QUEUED": "queued",
    "VALIDATING": "queued",
    "RUNNING": "running",
    "DONE": "done",
    "ERROR": "failed",
    "CANCELLED": "cancelled",
}
# The reason that a service gives for a job that it ended for time.
TIMED_OUT = "It ran out of time."


class Usage(NamedTuple):
    """Times are in ISO 8601. What the service does not know yet is None."""

    created: str | None = None
    started: str | None = None
    finished: str | None = None
    qpu_seconds: float | None = None
    resource_units: float | None = None


class RefusedError(ServiceError):
    """The service is known to have turned a request down, so no job came of it. `reason` has its own words."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


class UnsplittableError(InputError):
    """No job can be made small enough for the service."""


class LostJobError(ServiceError):
    """The service has no such job, or cannot give its result. The message is a sentence that says which."""


class JobService(ABC):
    """One round of talk with a service, so it may remember what it has been told.

    A method reports any failure of the service or the network as a `ServiceError`.
    """

    max_job_seconds: int | None = None
    """The longest time limit that a job may have. None if the service takes no limit, and so enforces no cap."""
    requests_per_minute: int | None = None
    lists_jobs: bool = True
    """Whether `find` can find anything."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @abstractmethod
    def pack(self, portions: list[Portion], too_large: Sequence[Request] = ()) -> list[JobPlan]:
        """Share `portions` among jobs that are smaller than those that were `too_large`, perhaps splitting circuits.

        Raises `InputError` if they cannot run.
        """

    def oversize(self, reason: str) -> Oversize | None:
        """What was too large, if the service's `reason` for a refusal or a failure says that anything was."""
        return None

    def build(self, portions: list[Portion], place: int) -> None:  # noqa: B027
        """Do the slow work for the job of these `portions`, at this `place` among their jobs.

        That comes before the ledger says that it may have been sent.
        """

    @abstractmethod
    def send(self, request: Request) -> str:
        """Make one job of `request`, marked with its tag, and return the job's id. Never retries."""

    @abstractmethod
    def find(self, tag: str) -> list[str]:
        """The ids of the jobs that surely carry `tag`, oldest first. A duplicate among them gets cancelled."""

    @abstractmethod
    def state(self, job_id: str) -> tuple[JobState, str | None]:
        """The state of the job `job_id`, with any reason that the service gives. May raise `LostJobError`."""

    @abstractmethod
    def fetch(self, job_id: str) -> bytes:
        """The result of the finished job `job_id`, as the service gives it."""

    @abstractmethod
    def cancel(self, job_id: str) -> None:
        """Ask the service to stop the job `job_id`."""

    def terms(self, seconds: int) -> str:
        """What to know before spending `seconds`, such as who pays. Raises `InputError` if the account cannot."""
        return ""

    def usage(self, job_id: str) -> Usage:
        """When the job `job_id` ran, and what it cost."""
        return Usage()

    def calibration(self, job_id: str) -> Device | None:
        """The device as it was when the job `job_id` ran, if the service keeps that."""
        return None
