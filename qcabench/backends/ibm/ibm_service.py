"""IBM's job service, through its client."""

import re
import secrets
from functools import cached_property
from typing import Any

from qiskit_ibm_runtime.decoders.result_decoder import ResultDecoder
from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound
from qiskit_ibm_runtime.executor_sampler import Sampler

from qcabench.backends.ibm.account import find_backend, read_device, scrub, sending_once, talking
from qcabench.backends.ibm.cost import MAX_JOB_SECONDS, RowShape, split_into_jobs
from qcabench.backends.ibm.pubs import Pub, build_pubs
from qcabench.backends.queued.job_service import JobPlan, JobService, LostJobError, RefusedError, Usage
from qcabench.compile.native import NativeCompiler
from qcabench.device.calibration import Device
from qcabench.device.layout import check_layout
from qcabench.errors import InputError, ServiceError
from qcabench.folder.ledger import JobState, Request
from qcabench.folder.shots import Shots
from qcabench.plans.plan import Plan, PlannedCircuit
from qcabench.progress import log

_STATES: dict[str, JobState] = {
    "INITIALIZING": "queued",
    "QUEUED": "queued",
    "RUNNING": "running",
    "DONE": "done",
    "ERROR": "failed",
    "CANCELLED": "cancelled",
}
# How the client words a reply that turns a request down.
_REFUSAL = re.compile(r"\b4\d\d Client Error")


class _Verbatim(ResultDecoder):  # type: ignore[misc]
    """The client's own decoder drops the twirl blocks, and builds classes that the body names."""

    @classmethod
    def decode(cls, data: str) -> str:
        return data


class IbmService(JobService):
    max_job_seconds = MAX_JOB_SECONDS

    def __init__(self, plan: Plan, planned_device: Device, client: Any) -> None:
        super().__init__(plan)
        self._planned_device = planned_device
        self._compiler = NativeCompiler(planned_device, plan.layout)
        self._client = client
        self._pubs: dict[tuple[str, ...], list[Pub]] = {}
        self._handles: dict[str, Any] = {}

    def pack(self, circuits: list[PlannedCircuit]) -> list[JobPlan]:
        plan, device = self.plan, read_device(self._backend)
        timed = device
        for chain in plan.chains:
            try:
                check_layout(device, chain.automaton, chain.layout)
            except InputError as error:
                if plan.settings.qubits != "all":
                    raise
                # A map is still worth having. The target's own check stops a gate that is no longer offered.
                log.warning("%s. The rest of the map does not depend on it.", str(error).partition(". ")[0])
                timed = self._planned_device
        with talking("reading the device's instruction set"):
            target = self._backend.target
        jobs = split_into_jobs(plan, timed, circuits)
        for job in jobs:
            names = tuple(circuit.id for circuit in job.circuits)
            row_shots = RowShape.of(job.circuits).planned
            self._pubs[names] = build_pubs(plan, self._compiler, job.circuits, row_shots, target)
        return jobs

    def billing(self, seconds: int) -> str:
        instance = self.plan.instance
        with talking("reading the quota"):
            usage = self._client.usage()
            details: dict[str, str] = next((e for e in self._client.instances() if e["crn"] == instance), {})
        name = f"{details.get('name', instance)} ({details.get('plan', 'unknown')} plan)"
        left, exhausted = usage.get("usage_remaining_seconds"), usage.get("usage_limit_reached")
        if exhausted or (left is not None and left < seconds):
            state = "is exhausted" if exhausted or not left else f"has {left:.0f} s left"
            raise InputError(
                f"The quota of instance {name} {state}, and this needs about {seconds} QPU seconds. "
                "Nothing was sent. Wait for it to renew, or plan again with fewer --shots or another --instance."
            )
        quota = "The instance lists no quota." if left is None else f"Quota left: {left:.0f} seconds."
        return f"They are charged to {name}. {quota}"

    def send(self, request: Request) -> str:
        circuits = [self.plan.circuit(name) for name in request.circuits]
        _, twirls, each = RowShape.of(circuits)
        twirled = circuits[0].twirl != "none"
        options: dict[str, Any] = {
            "twirling": {"enable_gates": circuits[0].twirl == "full", "enable_measure": twirled},
            "dynamical_decoupling": {
                "enable": self.plan.settings.dynamical_decoupling,
                "skip_reset_qubits": True,
            },
            "environment": {"job_tags": ["qcabench", self.plan.tag, request.tag]},
            "max_execution_time": request.max_seconds,
        }
        if twirled:
            # Every qubit of the chain is twirled in every layer, also an end qubit that idles in it.
            options["twirling"] |= {
                "num_randomizations": twirls,
                "shots_per_randomization": each,
                "strategy": "active-circuit",
            }
        pubs = [tuple(pub) for pub in self._pubs[tuple(request.circuits)]]
        remedy = "Run the command again: it looks for the job by its tag before it sends anything."
        try:
            with talking("sending a job", remedy), sending_once(self._backend):
                handle = Sampler(self._backend, options).run(pubs, shots=twirls * each)
        except ServiceError as error:
            raise RefusedError(str(error)) if _REFUSAL.search(str(error)) else error from None
        self._handles[handle.job_id()] = handle
        return str(handle.job_id())

    def find(self, tag: str) -> list[str]:
        found = []
        for handle in reversed(self._listed(tag)):
            # A list that shows no tags proves something only if it is seen to filter by them.
            if tag in handle.tags if handle.tags else self._filters_by_tag:
                self._handles.setdefault(handle.job_id(), handle)
                found.append(handle.job_id())
        return found

    def state(self, job_id: str) -> tuple[JobState, str | None]:
        with talking(f"asking about job {job_id}"):
            try:
                handle = self._handle(job_id)
            except RuntimeJobNotFound:
                raise LostJobError(job_id) from None
            try:
                status = handle.status()
            except Exception:
                # For a failed job the client also fetches the result, but remembers the state if that fails.
                status = handle.status()
                if status == "ERROR":
                    return "failed", "The service gave no reason."
            if status not in _STATES:
                return "unknown", f"The service calls it {scrub(status)}."
            return _STATES[status], scrub(handle.error_message()) if status == "ERROR" else None

    def usage(self, job_id: str) -> Usage:
        with talking(f"reading the usage of job {job_id}"):
            metrics = self._handle(job_id).metrics()
            times, usage = metrics.get("timestamps") or {}, metrics.get("usage") or {}
            seconds = usage.get("qpu_charge_time_seconds", usage.get("quantum_seconds"))
            return Usage(
                created=times.get("created"),
                started=times.get("running"),
                finished=times.get("finished"),
                qpu_seconds=None if usage.get("status") == "pending" else seconds,
            )

    def fetch(self, job_id: str) -> bytes:
        with talking(f"downloading job {job_id}"):
            return str(self._handle(job_id).result(timeout=60, decoder=_Verbatim) or "").encode()

    def decode(self, body: bytes, request: Request, job_id: str) -> dict[str, Shots]:
        try:
            return super().decode(body, request, job_id)
        except InputError as error:
            raise InputError(scrub(error)) from None

    def calibration(self, job_id: str) -> Device:
        with talking(f"reading the calibration of job {job_id}"):
            handle = self._handle(job_id)
            if not (properties := handle.properties()):
                raise ServiceError(f"Job {job_id} has no calibration.")
            return read_device(handle.backend(), properties)

    def cancel(self, job_id: str) -> None:
        with talking(f"cancelling job {job_id}"):
            self._handle(job_id).cancel()
        # The handle now calls itself cancelled, whatever the service did.
        del self._handles[job_id]

    @cached_property
    def _backend(self) -> Any:
        return find_backend(self._client, str(self.plan.backend))

    @cached_property
    def _filters_by_tag(self) -> bool:
        return not self._listed(f"qcabench-unused-{secrets.token_hex(8)}")

    def _listed(self, tag: str) -> list[Any]:
        with talking("listing this run's jobs"):
            return list(self._client.jobs(limit=None, job_tags=[tag], instance=self.plan.instance))

    def _handle(self, job_id: str) -> Any:
        if job_id not in self._handles:
            self._handles[job_id] = self._client.job(job_id)
        return self._handles[job_id]
