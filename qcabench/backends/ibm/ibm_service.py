"""IBM's job service, through its client."""

import re
import secrets
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from qiskit_ibm_runtime import Batch, Executor
from qiskit_ibm_runtime.decoders.result_decoder import ResultDecoder
from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound
from qiskit_ibm_runtime.utils.default_session import get_cm_session

from qcabench.backends.ibm.account import find_backend, instance_of, read_device, read_status, scrub, talking
from qcabench.backends.ibm.cost import Shape
from qcabench.backends.ibm.job_split import MAX_JOB_SECONDS, JobSplit
from qcabench.backends.ibm.programs import executor_job
from qcabench.backends.ibm.pubs import Template, build_templates
from qcabench.backends.ibm.quota import describe_quota
from qcabench.backends.queued.job_service import JobPlan, JobService, LostJobError, RefusedError, Usage
from qcabench.compile.native import NativeCompiler, verify
from qcabench.compile.planned import planned_layers
from qcabench.device.calibration import Device
from qcabench.device.layout import check_layout
from qcabench.errors import InputError, ServiceError
from qcabench.folder.ledger import JobState, Oversize, Portion, Request
from qcabench.plans.plan import Plan
from qcabench.progress import log

_STATES: dict[str, JobState] = {
    "INITIALIZING": "queued",
    "QUEUED": "queued",
    "RUNNING": "running",
    "DONE": "done",
    "ERROR": "failed",
    "CANCELLED": "cancelled",
}
# How the service words a refusal for size is not documented, so these are broad. Its other limits come first.
_OTHER_LIMITS = (
    r"^(401|403|429)\b|quota|usage|rate.?limit|too many (requests|jobs)|pending|too long"
    r"|execution time|time limit"
)
_COUNTED = r"gates?\b|instruction|operations|executions|circuit|parameters|size"
_OVERSIZES: dict[Oversize, str] = {
    "request": r"\b413\b|(payload|entity|request|body)( \w+){0,3} (too large|too big|exceeds)",
    "job": rf"too (large|big)|memory|^(?=[\s\S]*({_COUNTED}))[\s\S]*(too many|exceed|limit|maximum)",
}


class _Verbatim(ResultDecoder):  # type: ignore[misc]
    """The client's own decoder drops the twirl blocks, and builds classes that the body names."""

    @classmethod
    def decode(cls, data: str) -> str:
        return data


class IbmService(JobService):
    """The `plan`'s device, as `planned_device` found it, through the service `client` and any backend `given`."""

    max_job_seconds = MAX_JOB_SECONDS
    requests_per_minute = 5

    def __init__(self, plan: Plan, planned_device: Device, client: Any, given: Any = None) -> None:
        super().__init__(plan)
        self._planned_device = planned_device
        self._compiler = NativeCompiler(planned_device, plan.layout)
        self._client = client
        self._given = given
        self._split: JobSplit  # Made by `pack`, from the device as it is then.
        self._templates: dict[str, Template] = {}
        self._job: tuple[Any, Any] = None, None
        self._handles: dict[str, Any] = {}

    def pack(self, portions: list[Portion], too_large: Sequence[Request] = ()) -> list[JobPlan]:
        plan = self.plan
        if self._given is not None and self._given.calibration_id not in (None, plan.calibration_id):
            raise InputError(
                f"This backend has the calibration {self._given.calibration_id!r}, and the plan was made with "
                f"{plan.calibration_id or 'the current one'}. Nothing was sent. Plan in a new folder."
            )
        self._open_batch()
        self._split = JobSplit(plan, self._checked_device(), too_large)
        jobs = self._split.jobs(portions)
        with talking("reading the device's instruction set"):
            target = self._backend.target
        # A shallow circuit shows at once whether the device has our gates. The others wait until the cost is accepted.
        shallowest = min(
            (plan.circuit(each.circuit) for each in portions), key=lambda each: (not each.steps, each.steps)
        )
        verify(
            self._compiler.circuit(layers := planned_layers(plan, shallowest), shallowest.id),
            layers,
            target,
            plan.layout,
        )
        return jobs

    def oversize(self, reason: str) -> Oversize | None:
        if re.search(_OTHER_LIMITS, reason, re.IGNORECASE):
            return None
        return next(
            (kind for kind, words in _OVERSIZES.items() if re.search(words, reason, re.IGNORECASE)), None
        )

    def terms(self, seconds: int) -> str:
        instance = self.plan.instance
        with talking("reading the quota"):
            usage = self._client.usage()
            details: dict[str, str] = next((e for e in self._client.instances() if e["crn"] == instance), {})
        name = f"{details.get('name', instance)} ({details.get('plan', 'unknown')} plan)"
        sentences = [f"They are charged to {name}.", describe_quota(usage, name, seconds)]
        state, queue = read_status(self._backend)
        delay = "" if state == "active" else " Your jobs will not run until it is active again."
        sentences.append(f"The device's status is {state}, with {queue} in its queue.{delay}")
        if self.plan.calibration_id:
            sentences.append(f"They run with the calibration {self.plan.calibration_id}.")
        if isinstance(batch := self._open_batch(), Batch):
            sentences.append("They go into your open batch, and fail if it ends before they run.")
        elif batch:
            sentences.append("They go into your open session, which is billed by the clock, beyond any cap.")
        return " ".join(sentences)

    def build(self, portions: list[Portion], place: int, dry_run: bool = False) -> None:
        """Every other job runs backwards, so that each depth has the same mean place in a job."""
        plan, pubs = self.plan, []
        with talking("building a job", "It was not sent."):
            for names in self._split.pubs(portions, backwards=place % 2 == 1):
                if names[0] not in self._templates:
                    shape = Shape.of(plan.circuit(names[0]))
                    alike = [circuit for circuit in plan.circuits if Shape.of(circuit) == shape]
                    for template in build_templates(plan, self._compiler, alike, self._backend.target):
                        self._templates |= dict.fromkeys(template.values, template)
                for template in {id(each): each for each in map(self._templates.__getitem__, names)}.values():
                    pubs.append((template, [name for name in names if name in template.values]))
            shots = self._split.shots_per_twirl(portions[0].circuit)
            self._job = executor_job(plan, pubs, shots, self._backend, dry_run)

    def send(self, request: Request) -> str:
        remedy = "Run the command again: it looks for the job by its tag before it sends anything."
        return self._run(
            self._open_batch() or self._backend, [self.plan.tag, request.tag], request.max_seconds, remedy
        )

    def send_dry_run(self) -> str:
        """Have the job that was built last checked and priced for nothing, and return its id.

        Its tag is none of the run's, so that it is never taken for one of their jobs.
        """
        name = re.sub(r"^[^_]+", "mock", str(self.plan.backend))
        with talking("looking for the device that dry runs use"):
            offered = self._client.backends(name, include_mocks=True)
        if not offered or self._open_batch():
            raise InputError(
                f"This instance has no {name}, so it offers no dry run: IBM keeps that to its Flex, Premium and "
                f"On-Prem plans, and to jobs outside a batch. Nothing was sent. Rehearse with --noise "
                f"{self.plan.backend} instead."
            )
        return self._run(self._backend, ["qcabench-dry-run"], None, "Nothing was charged.", dry_run=True)

    def _run(
        self, mode: Any, tags: list[str], max_seconds: int | None, remedy: str, dry_run: bool = False
    ) -> str:
        program, options = self._job
        options.environment.job_tags, options.max_execution_time = ["qcabench", *tags], max_seconds
        try:
            with talking("sending a job", remedy) as transport:
                handle = Executor(mode, options).run(program, dry_run=dry_run)
        except ServiceError as error:
            if transport.may_have_made_job:
                raise
            refusal = transport.refusal and f"IBM Quantum refused a job: {scrub(transport.refusal)}. {remedy}"
            raise RefusedError(refusal or str(error), transport.refusal) from None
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
                raise LostJobError("The service does not have it.") from None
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
            usage = {} if usage.get("status") == "pending" else usage
            seconds = usage.get("qpu_charge_time_seconds", usage.get("quantum_seconds"))
            return Usage(
                created=times.get("created"),
                started=times.get("running"),
                finished=times.get("finished"),
                qpu_seconds=seconds,
                resource_units=usage.get("value"),
            )

    def fetch(self, job_id: str) -> bytes:
        with talking(f"downloading job {job_id}"):
            return str(self._handle(job_id).result(timeout=60, decoder=_Verbatim) or "").encode()

    def calibration(self, job_id: str) -> Device:
        if self.plan.calibration_id:
            # The client would give the calibration that other jobs had at that time.
            return read_device(self._backend)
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
        return find_backend(self._client, str(self.plan.backend), self.plan.calibration_id)

    def _checked_device(self) -> Device:
        """The calibration to take timings from. Raises `InputError` if part of a lone chain has died."""
        device = read_device(self._backend)
        for chain in self.plan.chains:
            try:
                check_layout(device, chain.automaton, chain.layout)
            except InputError as error:
                fault = str(error).partition(". ")[0]
                if self.plan.settings.qubits != "all":
                    raise InputError(f"{fault} now. Nothing was sent. Plan again, in a new folder.") from None
                # A map is still worth having. The target's own check stops a gate that is no longer offered.
                log.warning("%s. The rest of the map does not depend on it.", fault)
                return self._planned_device
        return device

    def _open_batch(self) -> Any:
        """The batch or session of the user's `with` block, if there is one. The client sends every job into it."""
        plan, batch = self.plan, get_cm_session()
        if batch is None:
            return None
        theirs = batch._backend
        if theirs.name != plan.backend:
            cause = f"is on {theirs.name}, and this plan is for {plan.backend}"
        elif instance_of(theirs) != plan.instance:
            cause = "is charged to another instance than this plan"
        elif theirs.calibration_id != plan.calibration_id:
            cause = "has another calibration_id than this plan"
        else:
            return batch
        raise InputError(
            f"The open batch or session {cause}. Nothing was sent. Submit outside its `with` block."
        )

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
