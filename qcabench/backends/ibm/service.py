"""The user's IBM account and its jobs, through IBM's client, whose many errors are turned into ours."""

import logging
import os
import re
import secrets
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import requests
from qiskit_ibm_runtime import Batch, Executor, QiskitRuntimeService
from qiskit_ibm_runtime.accounts import AccountNotFoundError, InvalidAccountError
from qiskit_ibm_runtime.exceptions import IBMInputValueError, RuntimeJobMaxTimeoutError, RuntimeJobNotFound
from qiskit_ibm_runtime.utils.default_session import get_cm_session

from qcabench.backends import Destination
from qcabench.backends.ibm import NotSetUpError
from qcabench.backends.ibm.jobs import MAX_JOB_SECONDS, JobSplit, Shape
from qcabench.backends.ibm.programs import Template, build_templates, executor_job
from qcabench.backends.ibm.transport import Transport, guarded
from qcabench.backends.queue.budget import JobPlan, default_limit, shallowest
from qcabench.backends.queue.service import STATES, TIMED_OUT, JobService, LostJobError, RefusedError, Usage
from qcabench.compile.native import NativeCompiler, verify
from qcabench.compile.steps import planned_layers
from qcabench.device.calibration import Device
from qcabench.device.layout import check_layout
from qcabench.device.sources import from_ibm
from qcabench.errors import InputError, ServiceError
from qcabench.folder.ledger import JobState, Oversize, Portion, Request
from qcabench.loops import log
from qcabench.plans.plan import Plan

_SAVE = "Save one with QiskitRuntimeService.save_account(token=...), or set QISKIT_IBM_TOKEN."
_CLIENT_LOGGERS = ("qiskit_ibm_runtime", "ibm-cloud-sdk-core", "urllib3")
_ACCOUNT_FIELDS = ("channel", "token", "url", "proxies", "verify", "private_endpoint")
# Nighthawk's, the longest known, so that a quote errs on the safe side.
_ASSUMED_REP_DELAY = 4e-3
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
_secrets: set[str] = set()


def scrub(text: object) -> str:
    """One short line with no API key or bearer token in it, whatever a server echoed."""
    clean = re.sub(r"eyJ[\w-]+\.[\w-]+\.[\w-]*", "***", str(text))
    for secret in _secrets:
        clean = clean.replace(secret, "***")
    return " ".join(clean.split())[:300]


@contextmanager
def talking(
    doing: str, remedy: str = "Nothing is lost; run the command again if it stops."
) -> Iterator[Transport]:
    """Quiet the client, and report any failure of it or of the network in one message."""
    loggers = [logging.getLogger(name) for name in _CLIENT_LOGGERS]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        with warnings.catch_warnings(action="ignore"), guarded() as transport:
            yield transport
    except (InputError, ServiceError):
        raise
    except Exception as error:  # The client raises QiskitError, requests' errors, KeyError and more.
        raise ServiceError(f"IBM Quantum failed while {doing}: {scrub(error)}. {remedy}") from None
    finally:
        for logger, level in zip(loggers, levels):
            logger.setLevel(level)


def connect(instance: str | None, given: Any = None) -> Any:
    """A service that is held to `instance`, with the saved account or that of the `given` service."""
    with talking("logging in"):
        try:
            if given:
                account = given.active_account()
                _secrets.add(account["token"])
                if instance in (None, account.get("instance")):
                    return given
                return QiskitRuntimeService(instance=instance, **{k: account.get(k) for k in _ACCOUNT_FIELDS})
            saved = QiskitRuntimeService.saved_accounts().values()
            _secrets.update(
                filter(None, [os.getenv("QISKIT_IBM_TOKEN"), *(each.get("token") for each in saved)])
            )
            return QiskitRuntimeService(instance=instance)
        except AccountNotFoundError:
            raise NotSetUpError(f"No IBM Quantum account is saved. {_SAVE}") from None
        except InvalidAccountError as error:
            # The client reports a failed network as a bad token.
            cause = error.__cause__
            status = getattr(cause, "status_code", None) or 0
            if isinstance(cause, requests.RequestException) or status >= 500 or status == 429:
                raise ServiceError(
                    f"Cannot reach IBM Quantum to log in ({scrub(cause)}). Check the network, and try again."
                ) from None
            raise InputError(f"IBM Quantum refused the API token. Make a new one. {_SAVE}") from None
        except IBMInputValueError as error:
            raise InputError(f"{scrub(error.message)} Check --instance, or the saved account's.") from None


def find_backend(service: Any, name: str, calibration_id: str | None = None) -> Any:
    """A new backend object of `service` for the device `name`, with the current calibration or `calibration_id`."""
    with talking(f"looking up {name}"):
        if found := service.backends(name, calibration_id=calibration_id):
            # The service object keeps the first configuration that it saw.
            found[0].refresh()
            return found[0]
        names = sorted(backend.name for backend in service.backends())
    if calibration_id and name in names:
        raise InputError(
            f"IBM Quantum did not give the calibration {calibration_id!r} of {name}. Check the id, or plan in a "
            "new folder without it."
        )
    if not names:
        # The client also answers with an empty list when the request for the list fails.
        raise ServiceError(
            "IBM Quantum listed no device for this account. Check the instance, and try again."
        )
    raise InputError(f"This account has no device {name!r}. It has: {', '.join(names)}.")


def locate_device(name: str, instance: str | None, given: Any = None) -> Destination:
    """What `find_device` gives, once the client is known to be new enough.

    A backend object keeps the first calibration that it read, so `given` only says what to look up. Left to
    itself, the client chooses an instance anew for each job, so a plan records one.
    """
    calibration_id = given and given.calibration_id
    named = connect(instance, given and given.service)
    # With no instance in its account, a service is on that of the backend that it last looked up.
    service = connect(named.active_instance(), named) if given and not _account_instance(named) else named
    device = read_device(find_backend(service, name, calibration_id))
    crn = service.active_instance()
    return Destination(device, crn, calibration_id, may_charge=may_charge(named, crn))


def _account_instance(service: Any) -> str | None:
    instance = service.active_account().get("instance")
    return None if instance == "auto" else instance


def instance_details(service: Any, crn: str | None) -> dict[str, str]:
    """The `name`, `plan` and `pricing_type` of the instance `crn`, as far as `service` lists them."""
    with talking("listing the instances"):
        return next((each for each in service.instances() if each["crn"] == crn), {})


def may_charge(service: Any, crn: str | None) -> bool:
    """Whether the instance `crn` is free, or is the one that `service` was given by the user or their account."""
    named = _account_instance(service)
    if named == crn:
        return True
    details = instance_details(service, crn)
    return details.get("pricing_type") == "free" or (named is not None and named == details.get("name"))


def unnamed_instance_error(device: str, instance: str | None) -> InputError:
    """That `device` would be charged to a paid `instance` which nobody chose."""
    return InputError(
        f"Jobs on {device} would be charged to the paid instance {instance}, which you did not name. Nothing was sent. "
        "To use it, plan in a new folder with --instance, or save it in your account."
    )


def read_status(backend: Any) -> tuple[str, int]:
    """`active`, or IBM's word for why jobs on `backend` would wait; and how many are waiting."""
    with talking(f"reading the status of {backend.name}"):
        status = backend.status()
    state = scrub(status.status_msg)
    if not status.operational and state in ("", "active"):
        state = "offline"
    return state, status.pending_jobs


def read_device(backend: Any, properties: Any = None) -> Device:
    with talking(f"reading the calibration of {backend.name}"):
        configuration = backend.configuration()
        listed = (properties or backend.properties()).to_dict()
        delay = getattr(configuration, "default_rep_delay", None)
        if not delay and not properties:
            log.warning(
                "%s lists no repetition delay, so costs assume %g s.", backend.name, _ASSUMED_REP_DELAY
            )
        return from_ibm(backend.name, configuration.to_dict(), listed, delay or _ASSUMED_REP_DELAY)


class _Verbatim:
    """A decoder of results. The client's own builds the classes that the body names."""

    @classmethod
    def is_applicable(cls, data: str) -> bool:
        return True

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
        self._templates: dict[Shape, list[Template]] = {}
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
        circuit = shallowest(plan.circuit(each.circuit) for each in portions)
        layers = planned_layers(plan, circuit)
        verify(self._compiler.circuit(layers, circuit.id), layers, target, plan.layout)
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
        details = instance_details(self._client, instance)
        if not (
            self.plan.may_charge or may_charge(connect(None, self._given and self._given.service), instance)
        ):
            raise unnamed_instance_error(str(self.plan.backend), details.get("name", instance))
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
        with talking("building a job", "It was not sent."):
            pubs = self._split.pubs(portions, backwards=place % 2 == 1)
            shots = self._split.shots_per_twirl(portions[0].circuit)
            templated = [each for names in pubs for each in self._templated(names)]
            self._job = executor_job(self.plan, templated, shots, dry_run)

    def _templated(self, names: list[str]) -> list[tuple[Template, list[str]]]:
        """The rows of one pub, by template. Templates are slow to build, so each serves every job."""
        plan, shape = self.plan, Shape.of(self.plan.circuit(names[0]))
        if shape not in self._templates:
            alike = [circuit for circuit in plan.circuits if Shape.of(circuit) == shape]
            self._templates[shape] = build_templates(plan, self._compiler, alike, self._backend.target)
        templates, rows = self._templates[shape], defaultdict(list)
        for name in names:
            rows[next(n for n, each in enumerate(templates) if name in each.values)].append(name)
        return [(templates[number], own) for number, own in rows.items()]

    def send(self, request: Request) -> str:
        remedy = "Run the command again: it looks for the job by its tag before it sends anything."
        return self._run([self.plan.tag, request.tag], request.max_seconds, remedy)

    def send_dry_run(self, job: JobPlan, place: int) -> str:
        """Have the `job` that `build` would make checked and priced for nothing, and return its id.

        Its tag is none of the run's, so that it is never taken for one of their jobs.
        """
        name, batch = re.sub(r"^[^_]+", "mock", str(self.plan.backend)), self._open_batch()
        if batch and not isinstance(batch, Batch):
            raise InputError(
                "IBM takes no dry run in a session. Nothing was sent. Submit outside its `with` block."
            )
        with talking("looking for the device that dry runs use"):
            offered = self._client.backends(name, include_mocks=True)
        if not offered:
            raise InputError(
                f"This instance has no {name}, so it offers no dry run: IBM keeps that to its Flex, Premium and "
                f"On-Prem plans. Nothing was sent. Rehearse with --noise {self.plan.backend} instead."
            )
        self.build(job.portions, place, dry_run=True)
        return self._run(["qcabench-dry-run"], default_limit(job), "Nothing was charged.", dry_run=True)

    def _run(self, tags: list[str], max_seconds: int | None, remedy: str, dry_run: bool = False) -> str:
        (program, options), mode = self._job, self._open_batch() or self._backend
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
            if tag in (handle.tags or ()) or (not handle.tags and self._filters_by_tag):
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
            if status not in STATES:
                return "unknown", f"The service calls it {scrub(status)}."
            if status != "ERROR":
                return STATES[status], None
            # Only the error that this raises tells a time-out from another failure.
            with suppress(Exception):
                try:
                    handle.result(timeout=1)
                except RuntimeJobMaxTimeoutError:
                    return "failed", TIMED_OUT
            return "failed", scrub(handle.error_message())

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
        """The batch or session of the user's `with` block, if there is one. The client sends every job into it.

        It has no public way to ask for that.
        """
        plan, batch = self.plan, get_cm_session()
        if batch is None:
            return None
        if batch.backend() != plan.backend:
            cause = f"is on {batch.backend()}, and this plan is for {plan.backend}"
        elif batch.service.active_instance() != plan.instance:
            cause = "is charged to another instance than this plan"
        elif Executor(batch).backend().calibration_id != plan.calibration_id:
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


def describe_quota(usage: dict[str, Any], instance: str, seconds: int) -> str:
    """A sentence on the quota. Raises `InputError` if it is known to be too small.

    Args:
        usage: As the client gives it, in seconds, in resource units or in both.
        instance: The name to show.
        seconds: Our estimate for what is to be sent.
    """
    seconds_left, units_left = _left(usage, "seconds"), _left(usage, "ru")
    # Where both are given, resource units are what is billed, and a zero in seconds may only be a leftover.
    if units_left and not (usage.get("usage_limit_seconds") or usage.get("usage_allocation_seconds")):
        seconds_left = None
    exhausted = usage.get("usage_limit_reached") or 0 in (seconds_left, units_left)
    if exhausted or (seconds_left is not None and seconds_left < seconds):
        state = "is exhausted" if exhausted else f"has {seconds_left:.0f} s left"
        raise InputError(
            f"The quota of instance {instance} {state}, and this needs about {seconds} QPU seconds. "
            "Nothing was sent. Wait for it to renew, or plan again with fewer --shots or another --instance."
        )
    units = f"{units_left:g} resource units" if units_left else None
    if seconds_left is not None:
        return f"Quota left: {seconds_left:.0f} seconds{f' ({units})' if units else ''}."
    if units:
        return f"Quota left: {units}, which cannot be compared with an estimate in seconds."
    return "The instance lists no quota."


def _left(usage: dict[str, Any], unit: str) -> float | None:
    """The client works this out only from a limit above zero."""
    if (left := usage.get(f"usage_remaining_{unit}")) is not None:
        return max(float(left), 0.0)
    return 0.0 if unit == "ru" and usage.get("usage_limit_ru") == 0 else None
