"""What jobs will cost, and how a cap on the run is shared among them."""

import math
from itertools import accumulate

from qcabench.backends.queued.job_service import JobPlan
from qcabench.errors import InputError
from qcabench.folder.ledger import Job, Ledger, Portion
from qcabench.progress import log

# The least ratio of a job's time limit to its estimate. A job that is stopped is charged, and gives nothing.
HEADROOM = 1.2
# A job that was stopped needed more than it used, by a share that is unknown. This much is assumed.
_BEYOND_THE_STOP = 1.5


def total_seconds(jobs: list[JobPlan]) -> int:
    """The estimate for these `jobs`, rounded up."""
    return math.ceil(sum(job.seconds for job in jobs))


def usage_factor(ledger: Ledger) -> float:
    """What the jobs in `ledger` took, over what was first quoted for them. It is 1 until one has ended."""
    ended, stopped = [], []
    for request in ledger.requests:
        quoted = request.estimated_seconds / request.factor if request.factor else 0
        for job in (job for job in request.jobs if job.qpu_seconds and quoted):
            if request.stopped(job):
                stopped.append(_BEYOND_THE_STOP * (job.qpu_seconds or 0) / quoted)
            elif job.state in ("done", "collected", "empty"):
                ended.append((job.qpu_seconds or 0, quoted))
    overall = [sum(used for used, _ in ended) / sum(quoted for _, quoted in ended)] if ended else []
    return max(overall + stopped, default=1.0)


def scaled(jobs: list[JobPlan], factor: float) -> list[JobPlan]:
    """The `jobs`, with their estimates times this `factor`."""
    return [JobPlan(job.portions, job.seconds * factor, job.doubt * factor, factor) for job in jobs]


def within_cap(waiting: list[JobPlan], ledger: Ledger, cap: float | None, limited: bool) -> list[JobPlan]:
    """The jobs to send now. Refuses all of them if their estimate passes the cap.

    Args:
        waiting: The jobs that are yet to be sent.
        ledger: Gives what earlier jobs used, or may use.
        cap: The most QPU seconds for the whole run, or None.
        limited: Whether each job gets a time limit. Then only those go for which the cap leaves headroom.
    """
    if cap is None:
        return waiting
    committed, seconds = _committed(ledger), total_seconds(waiting)
    needs = list(accumulate(_least_limit(job) if limited else job.seconds for job in waiting))
    fitting = waiting[: sum(committed + need <= cap for need in needs)]
    enough = math.ceil(committed + needs[-1])
    if not fitting or committed + sum(job.seconds for job in waiting) > cap:
        earlier = f", beside {round(committed, 1):g} that earlier jobs used or may use," if committed else ""
        slack = f" and time limits of {needs[-1]:g}" if limited else ""
        raise InputError(
            f"What is left to send needs about {seconds} QPU seconds{slack}, which{earlier} passes "
            f"--max-qpu-seconds {cap:g}. None of it was sent. Raise the cap to {enough}, or plan again with "
            "fewer --shots."
        )
    if len(fitting) < len(waiting):
        log.warning(
            "Only %d of the %d jobs fit under the cap, since each needs a time limit of over %g times its estimate. "
            "For the rest, submit again once these have ended, or raise --max-qpu-seconds to %d.",
            len(fitting),
            len(waiting),
            HEADROOM,
            enough,
        )
    return fitting


def time_limit(waiting: list[JobPlan], ledger: Ledger, cap: float) -> int:
    """The first job's share of what is left of the cap. The arguments are those of `within_cap`."""
    # A duplicate that ran may have used up the cap since these jobs were approved.
    waiting = within_cap(waiting, ledger, cap, limited=True)
    needs = [_least_limit(job) for job in waiting]
    return math.floor((cap - _committed(ledger)) * needs[0] / sum(needs))


def warn_of_paying_again(portions: set[Portion], ledger: Ledger) -> None:
    """Say which earlier requests in `ledger` may have been charged for any of these `portions`."""
    circuits = {each.circuit for each in portions}
    for request in ledger.requests:
        if not circuits & set(request.circuits):
            continue
        if request.in_doubt:
            log.warning(
                "The request of %s got no reply, and no job of it is known. Its circuits are sent again. If it "
                "made a job, that is a duplicate: paid for twice, unless it is found and cancelled in time.",
                request.sent,
            )
        for job in request.jobs:
            if again := circuits & set(job.shotless):
                log.warning(
                    "Job %s gave no shots for %d circuits. They are paid for again.", job.id, len(again)
                )
            if job.state == "empty" or (job.state in ("failed", "cancelled") and job.may_have_cost):
                log.warning(
                    "Job %s %s but gave no shots. Its circuits are paid for again. %s",
                    job.id,
                    _charge(job),
                    job.detail or "",
                )


def _charge(job: Job) -> str:
    if job.qpu_seconds:
        return f"was charged {job.qpu_seconds:g} QPU seconds"
    return (
        f"was charged {job.resource_units:g} resource units"
        if job.resource_units
        else "may have been charged"
    )


def _least_limit(job: JobPlan) -> int:
    return math.ceil(round(HEADROOM * job.seconds + job.doubt, 9))


def _committed(ledger: Ledger) -> float:
    return sum(request.committed_seconds for request in ledger.requests)
