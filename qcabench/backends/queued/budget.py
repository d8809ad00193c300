"""What jobs will cost, and how a cap on the run is shared among them."""

import math

from qcabench.backends.queued.job_service import JobPlan
from qcabench.errors import InputError
from qcabench.folder.ledger import Ledger
from qcabench.progress import log

# Below this ratio of a job's time limit to its estimate, the user is warned.
_HEADROOM = 1.2


def time_limit(waiting: list[JobPlan], ledger: Ledger, cap: float | None) -> int | None:
    """The first job's share of what is left of the cap. The service stops a job that passes its share.

    Args:
        waiting: The jobs that are yet to be sent.
        ledger: Gives what earlier jobs used, or may use.
        cap: The most QPU seconds for the whole run, or None.
    """
    if cap is None:
        return None
    committed = sum(request.committed_seconds for request in ledger.requests)
    seconds = sum(job.seconds for job in waiting)
    if committed + seconds > cap:
        earlier = f", beside {committed:g} that earlier jobs used or may use," if committed else ""
        raise InputError(
            f"What is left to send needs about {seconds} QPU seconds, which{earlier} passes --max-qpu-seconds "
            f"{cap:g}. None of it was sent. Raise the cap, or plan again with fewer --shots."
        )
    return math.floor((cap - committed) * waiting[0].seconds / seconds)


def check_cap(waiting: list[JobPlan], ledger: Ledger, cap: float | None) -> None:
    """Refuse jobs that pass the cap, and warn if they come close. The arguments are those of `time_limit`."""
    limit = time_limit(waiting, ledger, cap)
    if limit and limit < _HEADROOM * waiting[0].seconds:
        log.warning("The cap is close to the estimate. A job that reaches it is stopped, and still charged.")


def warn_of_paying_again(circuits: set[str], ledger: Ledger) -> None:
    """Say which earlier requests in `ledger` may have been charged for any of these `circuits`."""
    for request in ledger.requests:
        if not circuits & set(request.circuits):
            continue
        if request.in_doubt:
            log.warning(
                "The request of %s got no reply, and no job of it is listed. Should one turn up, it is a "
                "duplicate: cancelled if it is still waiting, and paid for twice if it ran.",
                request.sent,
            )
        for job in request.jobs:
            if job.may_have_cost or job.state == "empty":
                cost = f"was charged {job.qpu_seconds:g} QPU seconds" if job.qpu_seconds else None
                log.warning(
                    "Job %s %s but gave no shots. Its circuits are paid for again. %s",
                    job.id,
                    cost or "may have been charged",
                    job.detail or "",
                )
