"""Any Qiskit BackendV2 as a backend. It asks no question, and `submit` returns with the shots stored."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from qcabench.backends import Destination, Spending
from qcabench.backends.provider.copies import Quotation, is_simulator
from qcabench.backends.queue import QueuedBackend
from qcabench.backends.queue.budget import JobPlan, shallowest, total_seconds
from qcabench.backends.queue.tracker import Tracker, restore_shots
from qcabench.device.calibration import Device
from qcabench.device.sources import from_target
from qcabench.errors import InputError, ServiceError
from qcabench.folder.batches import Shots
from qcabench.folder.ledger import AWAITED, Job, Portion, Request
from qcabench.loops import log
from qcabench.plans.plan import Plan, Traits
from qcabench.plans.settings import Settings, options_to_pass

if TYPE_CHECKING:
    from qcabench.backends.provider.service import ProviderService


class ProviderBackend(QueuedBackend):
    engine = "qiskit"
    traits = Traits(native_gates=True)
    asks = False
    takes_run_options = True

    @classmethod
    def claims(cls, settings: Settings, given: Any) -> bool:
        return given is not None

    @classmethod
    def locate(cls, settings: Settings, given: Any) -> Destination:
        super().locate(settings, given)
        device = from_target(given.name, given.target)
        if device:
            device.layers_wait = not is_simulator(given)
        return Destination(device, simulated=is_simulator(given), qubits=given.target.num_qubits)

    @classmethod
    def adopt(cls, plan: Plan, device: Device | None, given: Any) -> Plan:
        from qcabench.backends.provider.service import ProviderCompiler

        if max(plan.layout) >= (given.target.num_qubits or max(plan.layout) + 1):
            raise InputError(f"{plan.backend} has {given.target.num_qubits} qubits. Use no more than those.")
        quotation = Quotation(plan, device, given, plan.settings.run_options or {})
        compiler = ProviderCompiler(plan, quotation.device, given, barriers=True)
        # One circuit with gates shows whether the backend's can be reached.
        compiler.build(Portion(shallowest(plan.circuits).id))
        if plan.simulated:
            return plan
        jobs = quotation.jobs([Portion(circuit.id) for circuit in plan.circuits], probe=True)
        return plan.model_copy(update={"qpu_seconds": total_seconds(jobs)})

    def open_service(self) -> "ProviderService":
        if self.given is None:
            raise InputError(
                f"This plan needs its Qiskit backend, {self.plan.backend}. Use Run(path, backend)."
            )
        return self._service

    def decode(self, body: bytes, request: Request, job_id: str) -> dict[str, Shots]:
        return self._service.decode(body, request, job_id)

    def submit(self, spending: Spending) -> None:
        if self.plan.simulated:
            spending = replace(spending, approve=lambda quote: None, max_qpu_seconds=None)
        with self.folder.locked():
            restore_shots(self.folder, self.decode)
        if not self.folder.owed():
            return
        if self.given is not None and from_target(self.given.name, self.given.target):
            self.folder.require_device()
        took_barriers = self.open_service().quirks.takes_barriers
        try:
            self._send_and_wait(spending)
        except ServiceError:
            if self._service.quirks.takes_barriers == took_barriers:
                raise
            log.warning("%s rejects barriers, so the circuits are sent without them.", self.plan.backend)
            self._send_and_wait(spending)

    def send(self, waiting: list[JobPlan], tracker: Tracker, cap: float | None) -> None:
        """A job that could not be found again is waited for, so that a kill loses one at most.

        So is every job until the backend has shown that it runs our gates, and how it writes outcomes.
        """
        collected = tracker.ledger.portions(["collected"]) if self._service.retrieves else set()
        proven = any(self.plan.circuit(each.circuit).steps for each in collected)
        super().send(waiting, tracker, cap)
        if not proven:
            (job,) = tracker.ledger.requests[-1].jobs
            self._service.wait(job.id)
            tracker.finish(job)
            self._require_shots(job)

    def refresh(self) -> None:
        if self.given is not None:
            super().refresh()

    def _after_refresh(self, action: Callable[[Tracker], None]) -> None:
        """The user's backend is asked for only if a job is under way."""
        if self.given is not None or self.folder.ledger().portions(AWAITED):
            super()._after_refresh(action)

    @cached_property
    def _service(self) -> "ProviderService":
        """One for the whole command, since it holds the provider's job objects. With no backend it can only decode."""
        from qcabench.backends.provider.service import ProviderService

        if self.given is None:
            return ProviderService(self.folder, None, {})
        options = options_to_pass(self.plan.settings.run_options, self.run_options)
        return ProviderService(self.folder, self.given, options)

    def _send_and_wait(self, spending: Spending) -> None:
        super().submit(spending)
        ended = []
        for job in self.folder.ledger().jobs:
            if job.state in AWAITED:
                self._service.wait(job.id)  # The folder is free meanwhile.
                with self.folder.locked():
                    tracker = self._tracker()
                    current = next(each for each in tracker.ledger.jobs if each.id == job.id)
                    tracker.finish(current)
                ended.append(current)
        for job in ended:
            self._require_shots(job)

    def _require_shots(self, job: Job) -> None:
        name = f"Job {job.id} on {self.plan.backend}"
        if job.state == "empty":
            raise self.unread(job)
        if job.state in AWAITED:
            raise ServiceError(
                f"{name} is not collected. {job.detail} Run again to resume: it is not sent twice."
            )
        if job.state != "collected":
            raise ServiceError(f"{name} failed: {job.detail} {self._service.remedy(job.detail or '')}")
