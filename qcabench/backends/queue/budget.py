"""What jobs hold and will cost, and how a cap on the run is shared among them."""

import math
from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple

from qcabench.compile.layers import count_cz, cz_depth
from qcabench.compile.steps import circuit_layers
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.folder.ledger import FAR_OVER, Job, Ledger, Portion
from qcabench.loops import log
from qcabench.plans.plan import Chain, Plan, PlannedCircuit

# The least ratio of a job's time limit to its estimate. A job that is stopped is charged, and gives nothing.
_HEADROOM = 1.2
# A job that was stopped needed more than it used, by a share that is unknown. This much is assumed.
_BEYOND_THE_STOP = 1.5


class JobPlan(NamedTuple):
    """What one job that is yet to be sent holds, and the QPU seconds that it should take."""

    portions: list[Portion]
    seconds: float
    factor: float = 1.0
    """What they were scaled by, after the usage of earlier jobs."""


class Timings(NamedTuple):
    """What the time of a shot is made of, in seconds."""

    pulse: float
    gate: float
    readout: float
    between_shots: float

    @classmethod
    def listed(
        cls, device: Device, layout: Iterable[int], chains: list[Chain], between_shots: float
    ) -> "Timings":
        """The slowest that `device` lists for the qubits of `layout` and the couplers of `chains`, or 0 for none."""
        qubits = [device.qubits[qubit] for qubit in layout]
        couplers = [each for chain in chains for each in device.chain_couplers(chain.automaton, chain.layout)]
        return cls(
            pulse=max(qubit.sx_seconds for qubit in qubits),
            gate=max((coupler.seconds for coupler in couplers), default=0),
            readout=max(qubit.readout_seconds for qubit in qubits),
            between_shots=between_shots,
        )

    def shot(self, pulses: int, gates: int) -> float:
        """The time of a shot that plays this many `pulses` and two-qubit `gates`, one after another."""
        return self.between_shots + pulses * self.pulse + gates * self.gate + self.readout


def circuit_size(plan: Plan, circuit: PlannedCircuit) -> tuple[int, int]:
    """How many layers of CZs this `circuit` of `plan` has, and how many CZs."""
    by_chain = [circuit_layers(plan.spec(circuit, chain)) for chain in plan.chains_of(circuit)]
    return max(map(cz_depth, by_chain)), sum(map(count_cz, by_chain))


def in_shares(portion: Portion, count: int) -> list[Portion]:
    """A whole circuit in `count` equal shares. A share stays as it is, since the ledger may hold its fellows."""
    return (
        [portion] if portion.of > 1 else [Portion(portion.circuit, number, count) for number in range(count)]
    )


def shallowest(circuits: Iterable[PlannedCircuit]) -> PlannedCircuit:
    """That of the `circuits` with the fewest steps, but with some if any has: the cheapest test of a device's gates."""
    return min(circuits, key=lambda circuit: (not circuit.steps, circuit.steps))


def total_seconds(jobs: list[JobPlan]) -> int:
    """The estimate for these `jobs`, rounded up."""
    return math.ceil(sum(job.seconds for job in jobs))


def usage_factor(ledger: Ledger) -> float:
    """What the jobs in `ledger` took, over what was first quoted for them. It is 1 until one has ended."""
    used, quoted, factors = 0.0, 0.0, []
    for request in ledger.requests:
        if not (request.factor and request.estimated_seconds):
            continue
        first_quote = request.estimated_seconds / request.factor
        for job in request.jobs:
            if request.stopped(job):
                factors.append(_BEYOND_THE_STOP * request.used_seconds(job) / first_quote)
            elif job.qpu_seconds and job.state in ("done", "collected", "empty"):
                used += job.qpu_seconds
                quoted += first_quote
    if quoted:
        factors.append(used / quoted)
    return max(factors, default=1.0)


def default_limit(job: JobPlan) -> int:
    """The time limit of `job` if the user sets no cap. Earlier jobs that were quick do not lower it."""
    return math.ceil(FAR_OVER * job.seconds / min(job.factor, 1) - 1e-9)


def require_no_overrun(ledger: Ledger, waiting: list[JobPlan]) -> None:
    """Refuse the `waiting` jobs if one in `ledger` ran far over its quote. Only a cap of the user's own sends them."""
    for request in ledger.requests:
        for job in filter(request.overran, request.jobs):
            enough = math.ceil(_committed(ledger) + sum(map(_least_limit, waiting)))
            raise InputError(
                f"Job {job.id} was quoted at {request.estimated_seconds:.0f} QPU seconds, and took "
                f"{request.used_seconds(job):.0f} or more. So nothing more is sent without a cap of your own. By that "
                f"job, the whole run needs --max-qpu-seconds {enough} at least."
            )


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
            _HEADROOM,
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
    if job.resource_units:
        return f"was charged {job.resource_units:g} resource units"
    return "may have been charged"


def _least_limit(job: JobPlan) -> int:
    return math.ceil(round(_HEADROOM * job.seconds, 9))


def _committed(ledger: Ledger) -> float:
    return sum(request.committed_seconds for request in ledger.requests)
