"""Any Qiskit BackendV2 as a backend. It asks no question, and `submit` returns with the shots stored."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from qcabench.backends.backend import Destination, Spending
from qcabench.backends.provider.abilities import is_simulator
from qcabench.backends.provider.quotation import Quotation
from qcabench.backends.queued.budget import total_seconds
from qcabench.backends.queued.job_service import JobPlan, LostJobError
from qcabench.backends.queued.queued_backend import QueuedBackend
from qcabench.backends.queued.replies import restore_shots
from qcabench.backends.queued.tracker import Tracker
from qcabench.device.calibration import Device
from qcabench.device.targets import from_target
from qcabench.errors import InputError, ServiceError
from qcabench.folder.ledger import AWAITED, Job, Portion, Request
from qcabench.folder.shots import Shots
from qcabench.plans.plan import Plan, Traits
from qcabench.plans.run_options import options_to_pass
from qcabench.plans.settings import Settings
from qcabench.progress import log

if TYPE_CHECKING:
    from qcabench.backends.provider.provider_service import ProviderService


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
        from qcabench.backends.provider.provider_compiler import ProviderCompiler

        if max(plan.layout) >= (given.target.num_qubits or max(plan.layout) + 1):
            raise InputError(f"{plan.backend} has {given.target.num_qubits} qubits. Use no more than those.")
        quotation = Quotation(plan, device, given, plan.settings.run_options or {})
        # One circuit with gates shows whether the backend's can be reached.
        shallowest = min(plan.circuits, key=lambda circuit: (not circuit.steps, circuit.steps))
        ProviderCompiler(plan, quotation.device, given, barriers=True).build(Portion(shallowest.id))
        if plan.simulated:
            return plan
        jobs = quotation.jobs([Portion(circuit.id) for circuit in plan.circuits], probe=True)
        return plan.model_copy(update={"qpu_seconds": total_seconds(jobs)})

    def open_service(self) -> "ProviderService":
        return self._service

    def decode(self, body: bytes, request: Request, job_id: str) -> dict[str, Shots]:
        from qcabench.backends.provider.provider_service import ProviderService

        service = ProviderService(self.folder, None, {}) if self.given is None else self._service
        return service.decode(body, request, job_id)

    def submit(self, spending: Spending) -> None:
        if self.plan.simulated:
            spending = replace(spending, approve=lambda quote: None, max_qpu_seconds=None)
        with self.folder.locked():
            restore_shots(self.folder, self.decode)
        if not self.folder.owed():
            return
        if self.given is not None and from_target(self.given.name, self.given.target):
            self.folder.require_device()
        took_barriers = self._service.quirks.takes_barriers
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
            lost = self._wait_for(job)
            tracker.finish(job)
            self._require_shots(job, lost)

    def refresh(self) -> None:
        if self.given is not None:
            super().refresh()

    def collect(self, patience: float | None = None) -> None:
        if self.given is not None or self.folder.ledger().portions(AWAITED):
            return super().collect(patience)
        with self.folder.locked():
            restore_shots(self.folder, self.decode)

    def cancel(self) -> None:
        if self.given is not None or self.folder.ledger().portions(AWAITED):
            super().cancel()

    @cached_property
    def _service(self) -> "ProviderService":
        """One for the whole command, since it holds the provider's job objects."""
        from qcabench.backends.provider.provider_service import ProviderService

        if self.given is None:
            raise InputError(
                f"This plan needs its Qiskit backend, {self.plan.backend}. Use Run(path, backend)."
            )
        return ProviderService(
            self.folder, self.given, options_to_pass(self.plan.settings.run_options, self.run_options)
        )

    def _send_and_wait(self, spending: Spending) -> None:
        super().submit(spending)
        ended = []
        for job in self.folder.ledger().jobs:
            if job.state in AWAITED:
                lost = self._wait_for(job)  # The folder is free meanwhile.
                with self.folder.locked():
                    tracker = self._tracker()
                    current = next(each for each in tracker.ledger.jobs if each.id == job.id)
                    tracker.finish(current)
                ended.append((current, lost))
        for job, lost in ended:
            self._require_shots(job, lost)

    def _wait_for(self, job: Job) -> str | None:
        """Returns why the provider gave no answer, if it gave none."""
        try:
            self._service.wait(job.id)
        except LostJobError as error:
            return str(error)
        return None

    def _require_shots(self, job: Job, lost: str | None) -> None:
        name = f"Job {job.id} on {self.plan.backend}"
        if job.state == "empty":
            raise self.unread(job)
        if job.state in AWAITED:
            raise ServiceError(
                f"{name} is not collected. {job.detail or lost} Run again to resume: it is not sent twice."
            )
        if job.state != "collected":
            raise ServiceError(f"{name} failed: {job.detail} {self._service.remedy(job.detail or '')}")
