"""Submitting to a device: check, quote, ask, and write the ledger before each request."""

import math
import re
import secrets
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

from qiskit import QuantumCircuit
from qiskit_ibm_runtime.executor_sampler import Sampler

from qcabench.backends.base import Backend, Spending
from qcabench.backends.ibm.account import connect, find_backend, read_device, sending_once, talking
from qcabench.backends.ibm.cost import MAX_JOB_SECONDS, JobPlan, split_into_jobs, twirl_shape
from qcabench.backends.ibm.jobs import Jobs, each_of
from qcabench.compile.circuits import planned_layers, unpack_circuits
from qcabench.compile.layout import check_layout
from qcabench.compile.native import verify
from qcabench.errors import InputError, ServiceError
from qcabench.files import now
from qcabench.progress import log, track
from qcabench.runs.folder import RunFolder
from qcabench.runs.ledger import Ledger, Request

_HEADROOM = 1.2
# How the client words a reply that turns a request down.
_REFUSAL = re.compile(r"\b4\d\d Client Error")


class IbmBackend(Backend):
    def __init__(self, folder: RunFolder, service: Any = None) -> None:
        super().__init__(folder)
        self._given_service = service

    @cached_property
    def _service(self) -> Any:
        return connect(self.plan.instance, self._given_service)

    def refresh(self) -> None:
        self._after_refresh(lambda jobs: None)

    def collect(self) -> None:
        self._after_refresh(Jobs.collect)

    def cancel(self) -> None:
        self._after_refresh(Jobs.cancel)

    def submit(self, spending: Spending) -> None:
        self.collect()
        if self.folder.missing() and any(request.in_doubt for request in self.folder.ledger().requests):
            jobs = Jobs(self.folder, self._service)
            each_of(partial(jobs.settle, request) for request in jobs.ledger.requests if request.in_doubt)
        awaited = self.folder.ledger().awaited_circuits
        circuits = [circuit for circuit in self.folder.missing() if circuit.id not in awaited]
        if not circuits:
            log.info("Nothing to send: every circuit has shots or is under way.")
            return
        backend = find_backend(self._service, str(self.plan.backend))
        device = read_device(backend)
        check_layout(device, self.plan.automaton, self.plan.layout)
        compiled = unpack_circuits(self.folder.circuits_path)
        with talking("reading the device's instruction set"):
            target = backend.target
        for circuit in circuits:
            verify(compiled[circuit.id], planned_layers(self.plan, circuit), target, self.plan.layout)

        planned = split_into_jobs(self.plan, device, circuits)
        jobs = Jobs(self.folder, self._service)
        cap = spending.max_qpu_seconds
        if (limit := _time_limit(planned, jobs.ledger, cap)) and limit < _HEADROOM * planned[0].seconds:
            log.warning(
                "The cap is close to the estimate. A job that reaches it is stopped, and still charged."
            )
        spending.approve(self._quote(planned, jobs.ledger))
        for number, job in enumerate(track(planned, f"Sending jobs to {device.name}")):
            request = Request(
                # Random, so that a copy of the folder does not take these jobs for its own.
                tag=f"{self.plan.tag}-{secrets.token_hex(4)}",
                circuits=[circuit.id for circuit in job.circuits],
                sent=now(),
                estimated_seconds=job.seconds,
                max_seconds=_time_limit(planned[number:], jobs.ledger, cap),
            )
            jobs.ledger.requests.append(request)
            jobs.save()
            self._send(backend, [compiled[name] for name in request.circuits], request, jobs)

    def _after_refresh(self, action: Callable[[Jobs], None]) -> None:
        """A finished run is still searched for late duplicates, but needs no account."""
        ledger = self.folder.ledger()
        finished = not self.folder.missing() and not ledger.awaited_circuits
        if ledger.requests:
            with suppress(*(InputError, ServiceError) if finished else ()):
                jobs = Jobs(self.folder, self._service)
                each_of([jobs.refresh, partial(action, jobs)])

    def _send(self, backend: Any, circuits: list[QuantumCircuit], request: Request, jobs: Jobs) -> None:
        settings, (twirls, each) = self.plan.settings, twirl_shape(self.plan)
        options: dict[str, Any] = {
            "twirling": {"enable_gates": settings.twirl, "enable_measure": settings.twirl},
            "dynamical_decoupling": {"enable": settings.dynamical_decoupling, "skip_reset_qubits": True},
            "environment": {"job_tags": ["qcabench", self.plan.tag, request.tag]},
            "max_execution_time": request.max_seconds,
        }
        if settings.twirl:
            # Every qubit of the chain is twirled in every layer, also an end qubit that idles in it.
            options["twirling"] |= {
                "num_randomizations": twirls,
                "shots_per_randomization": each,
                "strategy": "active-circuit",
            }
        remedy = "Run the command again: it looks for the job by its tag before it sends anything."
        try:
            with talking("sending a job", remedy), sending_once(backend):
                handle = Sampler(backend, options).run(circuits, shots=twirls * each)
        except ServiceError as error:
            request.refused = bool(_REFUSAL.search(str(error)))
            jobs.save()
            jobs.settle(request)
            if not request.jobs:
                raise
        else:
            jobs.record(request, handle)
            jobs.settle(request)

    def _quote(self, planned: list[JobPlan], ledger: Ledger) -> str:
        instance = self.plan.instance
        with talking("reading the quota"):
            usage = self._service.usage()
            details: dict[str, str] = next((e for e in self._service.instances() if e["crn"] == instance), {})
        name = f"{details.get('name', instance)} ({details.get('plan', 'unknown')} plan)"
        seconds, left = sum(job.seconds for job in planned), usage.get("usage_remaining_seconds")
        if usage.get("usage_limit_reached") or (left is not None and left < seconds):
            state = (
                "is exhausted" if usage.get("usage_limit_reached") or not left else f"has {left:.0f} s left"
            )
            raise InputError(
                f"The quota of instance {name} {state}, and this needs about {seconds} QPU seconds. "
                "Nothing was sent. Wait for it to renew, or plan again with fewer --shots or another --instance."
            )
        again = {circuit.id for job in planned for circuit in job.circuits}
        for request in ledger.requests:
            if again & set(request.circuits):
                _warn_of_paying_again(request)
        return (
            f"{len(again)} circuits in {len(planned)} job{'s' * (len(planned) > 1)} on {self.plan.backend}: "
            f"about {seconds} QPU seconds, charged to {name}. "
            + ("The instance lists no quota." if left is None else f"Quota left: {left:.0f} seconds.")
        )


def _warn_of_paying_again(request: Request) -> None:
    if request.in_doubt:
        log.warning(
            "The request of %s got no reply, and no job of it is listed. Should one turn up, it is a duplicate: "
            "cancelled if it is still waiting, and paid for twice if it ran.",
            request.sent,
        )
    for job in request.jobs:
        if job.may_have_cost or job.state == "empty":
            cost = (
                f"was charged {job.qpu_seconds:g} QPU seconds" if job.qpu_seconds else "may have been charged"
            )
            log.warning(
                "Job %s %s but gave no shots. Its circuits are paid for again. %s",
                job.id,
                cost,
                job.detail or "",
            )


def _time_limit(waiting: list[JobPlan], ledger: Ledger, cap: float | None) -> int | None:
    """The first job's share of what is left of the cap. The service stops a job that passes its share."""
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
    return min(math.floor((cap - committed) * waiting[0].seconds / seconds), MAX_JOB_SECONDS)
