"""One job of a provider, with its many ways of failing turned into ours."""

import json
import time
from typing import Any

from qiskit.providers import JobError, JobTimeoutError
from qiskit.result import Result

from qcabench.backends.queued.job_service import LostJobError
from qcabench.folder.ledger import JobState
from qcabench.storage import now

_STATES: dict[str, JobState] = {
    "INITIALIZING": "queued",
    "QUEUED": "queued",
    "VALIDATING": "queued",
    "RUNNING": "running",
    "DONE": "done",
    "ERROR": "failed",
    "CANCELLED": "cancelled",
}
# The shots may be paid for, so a wait that the network broke is taken up again after each of these many seconds.
_RETRY_PAUSES = (1, 4)


def brief(error: object) -> str:
    """The words of a provider's `error`, as one short line with no full stop."""
    return " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__


class ProviderJob:
    """The provider's job object `handle` for this many `circuits`. A later command may find it if `retrievable`.

    Attributes:
        body: Its counts as JSON, once it is done.
        sent: When we sent it, if this command did.
        returned: When its result came.
    """

    def __init__(self, handle: Any, circuits: int, retrievable: bool, sent: str | None = None) -> None:
        self.handle = handle
        self._circuits = circuits
        self._retrievable = retrievable
        self._outcome: tuple[JobState, str | None] | None = None
        self.body = b""
        self.sent = sent
        self.returned: str | None = None

    def state(self) -> tuple[JobState, str | None]:
        """Without waiting for a job that has not ended. Raises `LostJobError` if the provider does not say."""
        if self._outcome is None:
            state = self._status()
            if state in ("queued", "running", "unknown"):
                return state, None
            self.wait()
        assert self._outcome is not None
        return self._outcome

    def wait(self) -> None:
        """Block until it has ended. Raises `LostJobError` if its result may yet be had in a later command."""
        if self._outcome is not None:
            return
        try:
            result = self._result()
        except Exception as error:  # Each provider has its own.
            state = self._status()
            failed = isinstance(error, JobError) and not isinstance(error, JobTimeoutError)
            if self._retrievable and state not in ("failed", "cancelled") and not failed:
                raise LostJobError(f"The provider did not give its result: {brief(error)}.") from None
            self._outcome = "cancelled" if state == "cancelled" else "failed", f"{brief(error)}."
            return
        if not getattr(result, "success", True):
            self._outcome = "failed", f"{brief(getattr(result, 'status', None) or 'No reason was given')}."
            return
        self.body, self.returned, self._outcome = _as_json(result, self._circuits), now(), ("done", None)

    def _result(self) -> Any:
        for pause in _RETRY_PAUSES:
            try:
                return self.handle.result()
            except (OSError, JobTimeoutError):
                time.sleep(pause)
        return self.handle.result()

    def _status(self) -> JobState:
        try:
            status = self.handle.status()
        except Exception:
            return "unknown"
        return _STATES.get(str(getattr(status, "name", status)).upper(), "unknown")


def _as_json(result: Any, circuits: int) -> bytes:
    """The counts of each circuit. If they cannot be had, whatever the result shows of itself is kept."""
    try:
        if getattr(type(result), "get_counts", None) is Result.get_counts:
            # Qiskit's own method cuts each key to the length of the registers.
            tables = [result.data(number).get("counts", {}) for number in range(circuits)]
        else:
            tables = [result.get_counts(number) for number in range(circuits)]
        counts = [{k if isinstance(k, str) else hex(k): float(n) for k, n in each.items()} for each in tables]
        return json.dumps({"counts": counts}).encode()
    except Exception as error:
        return json.dumps({"fault": brief(error), "result": repr(result)}).encode()
