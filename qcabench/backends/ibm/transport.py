"""How our calls through IBM's client use the network. The client has no setting for any of this.

Left alone, it waits for ever on a stalled connection, gives up at a 429, and repeats a request after a server
error, though each try can make a paid job. The user's own calls, outside `guarded`, are left as they are.
There is no public way to do this, so we replace `RetrySession.get_adapter`.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from http import HTTPStatus
from typing import Any
from urllib.parse import urlparse

from qiskit_ibm_runtime.api.session import RetrySession
from requests.adapters import HTTPAdapter, Retry

from qcabench.loops import log

# Seconds to connect, and seconds of silence, after which a call fails. A job's request is large and slow to store.
# To give it up would leave a paid job in doubt, so we wait as long as the client would.
_TIMEOUT = (10, 30)
_JOB_TIMEOUT = (120, 900)
# A POST is repeated only if no connection was made. Anything else is also repeated after a server error.
_RETRY = Retry(
    total=4,
    connect=3,
    read=1,
    backoff_factor=0.5,
    status_forcelist=(500, 502, 503, 504, 520, 521, 522, 524),
    respect_retry_after_header=False,
)
# The seconds to wait after each 429 that names no wait of its own. The limit is per minute, and other programs
# of the same user count towards it.
_PAUSES = (5, 10, 20, 30, 60, 60, 60)
_LONGEST_PAUSE = 120


class Transport(HTTPAdapter):  # type: ignore[misc]
    """Carries the requests of one `guarded` block.

    Attributes:
        may_have_made_job: Whether a request for a job left, and was not turned down.
        refusal: The status and the words with which one was turned down, if it was.
    """

    def __init__(self) -> None:
        super().__init__(max_retries=_RETRY)
        self.may_have_made_job, self.refusal = False, ""

    def send(self, request: Any, *arguments: Any, **options: Any) -> Any:
        makes_job = request.method == "POST" and urlparse(request.url).path.endswith("/jobs")
        options["timeout"] = _JOB_TIMEOUT if makes_job else _TIMEOUT
        for pause in (*_PAUSES, None):
            self.may_have_made_job |= makes_job
            response = super().send(request, *arguments, **options)
            if makes_job and 400 <= response.status_code < 500:
                self.may_have_made_job, self.refusal = False, f"{response.status_code} {response.text}"
            if response.status_code != HTTPStatus.TOO_MANY_REQUESTS or pause is None:
                break
            asked = response.headers.get("Retry-After", "")
            seconds = min(int(asked), _LONGEST_PAUSE) if asked.isdecimal() else pause
            response.close()
            log.info("IBM Quantum asks for fewer requests. Waiting %d s.", seconds)
            time.sleep(seconds)
        return response


_current: ContextVar[Transport | None] = ContextVar("transport", default=None)
_clients_own_adapter = RetrySession.get_adapter


def _adapter(session: Any, url: str) -> Any:
    return _current.get() or _clients_own_adapter(session, url)


@contextmanager
def guarded() -> Iterator[Transport]:
    """Within this block, and in this thread alone, the client's sessions send through one `Transport`."""
    # The client makes new sessions as it goes, so the hook has to be on their class.
    RetrySession.get_adapter = _adapter
    transport = Transport()
    token = _current.set(transport)
    try:
        yield transport
    finally:
        _current.reset(token)
        transport.close()
