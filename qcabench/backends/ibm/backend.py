"""Submitting to a device: check, quote, ask, and write the ledger before each request."""

import math
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit
from qiskit_ibm_runtime.executor_sampler import Sampler

from qcabench.backends.base import Backend, Spending
from qcabench.backends.ibm.account import connect, find_backend, read_device, talking
from qcabench.backends.ibm.cost import MAX_JOB_SECONDS, JobPlan, split_into_jobs, twirl_shape
from qcabench.backends.ibm.jobs import Jobs
from qcabench.compile.circuits import planned_layers, unpack_circuits
from qcabench.compile.layout import check_layout
from qcabench.compile.native import verify
from qcabench.errors import InputError, ServiceError
from qcabench.files import now
from qcabench.progress import log, track
from qcabench.runs.folder import RunFolder
from qcabench.runs.ledger import PENDING, Ledger, Request


class IbmBackend(Backend):
    def __init__(self, folder: RunFolder, service: Any = None) -> None:
        super().__init__(folder)
        self._given_service = service

    @cached_property
    def _service(self) -> Any:
        return self._given_service or connect(self.plan.settings.instance)

    def refresh(self) -> None:
        if self._unsettled():
            Jobs(self.folder, self._service).refresh()

    def collect(self) -> None:
        if self._unsettled():
            jobs = Jobs(self.folder, self._service)
            try:
                jobs.refresh()
            finally:
                jobs.collect()

    def cancel(self) -> None:
        if self._unsettled():
            jobs = Jobs(self.folder, self._service)
            jobs.refresh()
            for job in jobs.ledger.jobs:
                if job.state in PENDING:
                    jobs.cancel(job)

    def submit(self, spending: Spending) -> None:
        self.collect()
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
        limits = _time_limits(planned, jobs.ledger, spending.max_qpu_seconds)
        instance = self._service.active_instance()
        spending.approve(self._quote(planned, instance, jobs.ledger))
        for job, limit in track(list(zip(planned, limits)), f"Sending jobs to {device.name}"):
            request = Request(
                tag=f"{self.plan.tag}-{len(jobs.ledger.requests):03}",
                circuits=[circuit.id for circuit in job.circuits],
                instance=instance,
                sent=now(),
                estimated_seconds=job.seconds,
                max_seconds=limit,
            )
            jobs.ledger.requests.append(request)
            jobs.save()
            self._send(backend, [compiled[name] for name in request.circuits], request, jobs)

    def _unsettled(self) -> bool:
        """Whether the service may know something that the folder does not. A finished run needs no account."""
        ledger = self.folder.ledger()
        return bool(ledger.requests) and bool(self.folder.missing() or ledger.awaited_circuits)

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
            with talking("sending a job", remedy):
                handle = Sampler(backend, options).run(circuits, shots=twirls * each)
        except ServiceError:
            jobs.settle(request)
            if not request.jobs:
                raise
        else:
            jobs.record(request, handle)
            jobs.settle(request)

    def _quote(self, planned: list[JobPlan], instance: str, ledger: Ledger) -> str:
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
            for job in request.jobs:
                if again & set(request.circuits) and (job.qpu_seconds or job.state == "empty"):
                    log.warning(
                        "Job %s was charged (%s QPU seconds) but gave no shots. Its circuits are paid for again.",
                        job.id,
                        job.qpu_seconds or "unknown",
                    )
        return (
            f"{len(again)} circuits in {len(planned)} job{'s' * (len(planned) > 1)} on {self.plan.backend}: "
            f"about {seconds} QPU seconds, charged to {name}. "
            + ("The instance lists no quota." if left is None else f"Quota left: {left:.0f} seconds.")
        )


def _time_limits(planned: list[JobPlan], ledger: Ledger, cap: float | None) -> list[int | None]:
    """Share what is left of the cap among the jobs. The service stops a job that passes its share."""
    if cap is None:
        return [None] * len(planned)
    committed = 0.0
    for request in ledger.requests:
        for job in request.jobs:
            at_most = 0 if job.state == "cancelled" else request.max_seconds or request.estimated_seconds
            committed += at_most if job.qpu_seconds is None else job.qpu_seconds
    seconds = sum(job.seconds for job in planned)
    if committed + seconds > cap:
        earlier = f", beside {committed:g} that earlier jobs used or may use," if committed else ""
        raise InputError(
            f"This needs about {seconds} QPU seconds, which{earlier} passes --max-qpu-seconds {cap:g}. "
            "Nothing was sent. Raise the cap, or plan again with fewer --shots."
        )
    return [min(math.floor((cap - committed) * job.seconds / seconds), MAX_JOB_SECONDS) for job in planned]
