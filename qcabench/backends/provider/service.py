"""A provider's backend as a job service: the circuits that it takes, its jobs, and the keys of its counts."""

import inspect
import json
import re
import time
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.providers import JobError, JobTimeoutError
from qiskit.result import Result

from qcabench.backends.provider.copies import Quotation, certain_outcome, twirl_of
from qcabench.backends.queue.budget import JobPlan
from qcabench.backends.queue.service import STATES, JobService, LostJobError, RefusedError, Usage
from qcabench.backends.queue.tracker import stored_reply
from qcabench.compile.native import NativeCompiler, Style, verify
from qcabench.compile.steps import planned_layers
from qcabench.device.calibration import Device
from qcabench.device.sources import unreachable_gates
from qcabench.errors import InputError, ServiceError
from qcabench.folder.batches import Shots
from qcabench.folder.ledger import JobState, Portion, Request
from qcabench.folder.run_folder import RunFolder
from qcabench.importing.guard import misplaced_bits, where_they_stand
from qcabench.loops import log
from qcabench.model import Array
from qcabench.plans.ids import twirl_id
from qcabench.plans.plan import Plan
from qcabench.storage import Record, now, read_record, write_record

Counts = Mapping[str, int]

# The shots may be paid for, so a wait that the network broke is taken up again after each of these many seconds.
_RETRY_PAUSES = (1, 4)
_QUIRKS_FILE = "quirks.json"
# Parts a job's id from the number that we add if a provider gives the same id twice.
_REPEAT_MARK = "~"
_GONE = "An earlier command stopped before its result came, and this backend cannot retrieve jobs."
_EXPORT = (
    "plan with no backend, export the circuits, run them with the provider's own tools, and import the shots."
)
# What to do about a provider's words, by the first pattern that they match.
_REMEDIES = {
    r"\bT_?2\b|coherence|too (long|deep)|duration|depth|too many (gates|operations|instructions)": (
        "Sending it again will not help. Plan in a new folder with shallower circuits, as with steps=[0, 2, 8]."
    ),
    r"\bmove\b|resonator|locus|not (coupled|connected)|connectivity|coupling": (
        f"Sending it again will not help: the device needs its own routing, such as IQM's MOVE gates. So {_EXPORT}"
    ),
    "shot": "Each circuit had {shots} shots. To set that, run again with, say, run_options={{'shots': 100}}.",
    r"time.?out|timed out|connection|unavailable|busy|temporar|try again|\b(429|50[234])\b": "Run again to resume.",
}
# Another way of reading must get this many more bits right than Qiskit's. At 10% readout error that is 6,500 to 1.
_DECISIVE_BITS = 4
# A working qubit reads right in most circuits, and a shuffled one in half of them. This share of a long chain may not.
_LEAST_RIGHT, _MOST_WRONG = 0.8, 0.2
# With fewer bits, a working device could fall under that share by chance.
_ENOUGH_BITS = 64


class ProviderCompiler:
    """Builds the copies of a plan's circuits.

    Args:
        plan: The plan that holds the circuits.
        device: Gives the native gates.
        backend: The user's, whose instruction set is checked as it is now.
        barriers: Whether the backend takes them. If not, a delay of no length stands in, where there is one.
    """

    def __init__(self, plan: Plan, device: Device, backend: Any, barriers: bool) -> None:
        self._plan = plan
        self._target = target = backend.target
        tilted = not getattr(backend, "runs_as_written", False)
        self.style = Style("barrier", tilted, ascending=True)
        if not barriers:
            self.style = self.style._replace(fence="delay" if "delay" in target else None)
        self._native = NativeCompiler(device, plan.layout, self.style)
        self._verified: set[str] = set()

    def build(self, copy: Portion) -> QuantumCircuit:
        """The circuit of `copy`. The first of each circuit is checked against the target."""
        circuit, target = self._plan.circuit(copy.circuit), self._target
        layers = planned_layers(self._plan, circuit, twirl_of(circuit, copy))
        built = self._native.circuit(layers, twirl_id(circuit.id, copy.number))
        foreign = set(built.count_ops()) - {"barrier", *target.operation_names}
        built = translated(built, str(self._plan.backend), target)
        if circuit.id not in self._verified:
            try:
                verify(built, layers, target, self._plan.layout)
            except InputError as error:
                raise unreachable_gates(str(self._plan.backend), target) if foreign else error from None
            self._verified.add(circuit.id)
        return built


def translated(circuit: QuantumCircuit, name: str, target: Any) -> QuantumCircuit:
    """The `circuit`, with Qiskit's translation of any gate that the `target` of the backend of this `name` lacks."""
    if circuit.count_ops().keys() <= {"barrier", *target.operation_names}:
        return circuit
    gates = [gate for gate in target.operation_names if gate in get_standard_gate_name_mapping()]
    try:
        return transpile(circuit, basis_gates=gates, optimization_level=0)
    except QiskitError:
        raise unreachable_gates(name, target) from None


def _brief(error: object) -> str:
    """The words of a provider's `error`, as one short line with no full stop."""
    return " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__


class ProviderJob:
    """The provider's job object `handle` for these circuits' `names`. A later command finds it if `retrievable`.

    Attributes:
        body: Its counts as JSON, once it is done.
        sent: When we sent it, if this command did.
        returned: When its result came.
    """

    def __init__(self, handle: Any, names: list[str], retrievable: bool, sent: str | None = None) -> None:
        self.handle = handle
        self._names = names
        self._retrievable = retrievable
        self._silence: str | None = None  # Why the last wait gave no result.
        self._outcome: tuple[JobState, str | None] | None = None
        self.body = b""
        self.sent = sent
        self.returned: str | None = None

    def state(self) -> tuple[JobState, str | None]:
        """Without waiting for a job that has not ended. Raises `LostJobError` if the provider does not say."""
        if self._outcome is None:
            state = self._status()
            if state in ("queued", "running", "unknown"):
                return state, self._silence
            self.wait()
        assert self._outcome is not None
        return self._outcome

    def wait(self) -> None:
        """Block until it has ended. Raises `LostJobError` if its result may yet be had in a later command."""
        if self._outcome is not None:
            return
        try:
            result = self._result()
        except Exception as error:  # Each provider has its own.
            state = self._status()
            failed = isinstance(error, JobError) and not isinstance(error, JobTimeoutError)
            if self._retrievable and state not in ("failed", "cancelled") and not failed:
                self._silence = f"The provider did not give its result: {_brief(error)}."
                raise LostJobError(self._silence) from None
            self._outcome = "cancelled" if state == "cancelled" else "failed", f"{_brief(error)}."
            return
        tables, fault = _tables(result, self._names)
        if not any(tables) and not getattr(result, "success", True):
            self._outcome = "failed", f"{_brief(getattr(result, 'status', None) or 'No reason was given')}."
            return
        # If no counts can be had, whatever the result shows of itself is kept.
        document = (
            {"fault": fault, "result": repr(result)} if fault and not any(tables) else {"counts": tables}
        )
        self.body, self.returned, self._outcome = json.dumps(document).encode(), now(), ("done", None)

    def _result(self) -> Any:
        for pause in _RETRY_PAUSES:
            try:
                return self.handle.result()
            except (OSError, JobTimeoutError):
                time.sleep(pause)
        return self.handle.result()

    def _status(self) -> JobState:
        try:
            status = self.handle.status()
        except Exception:
            return "unknown"
        return STATES.get(str(getattr(status, "name", status)).upper(), "unknown")


def _tables(result: Any, names: list[str]) -> tuple[list[dict[str, float]], str | None]:
    """The counts in `result` of the circuits with these `names`, and the last fault. One that failed has none.

    They are matched by name. Only a result that has none of those names is taken to be in order.
    """
    experiments = getattr(result, "results", None) or []
    headers = [getattr(each, "header", None) for each in experiments]
    given = [each.get("name") if isinstance(each, dict) else getattr(each, "name", None) for each in headers]
    if not set(given) & set(names):
        if len(given) not in (0, len(names)):
            return [], f"it has {len(given)} results with other names for {len(names)} circuits"
        given = list(names)
    tables, fault = [], None
    for name in names:
        try:
            place = given.index(name)
            if experiments and not getattr(experiments[place], "success", True):
                raise JobError(getattr(experiments[place], "status", None) or f"{name} failed")
            # Qiskit's own method cuts each key to the length of the registers.
            is_qiskits = getattr(type(result), "get_counts", None) is Result.get_counts
            counts = result.data(place).get("counts", {}) if is_qiskits else result.get_counts(place)
            tables.append({key if isinstance(key, str) else hex(key): float(n) for key, n in counts.items()})
        except Exception as error:  # Each provider has its own.
            tables.append({})
            fault = _brief(error)
    return tables, fault


class KeyLayout(Record):
    """How a provider writes the keys of its counts.

    We measure the qubits into bits in the order of their numbers. Keys that list the measured qubits, and keys that
    list the bits, are then the same.
    """

    width: int
    """With any leading zeros put back."""
    every_qubit: bool = False
    """Whether a key has a digit for each of the device's qubits, measured or not."""
    backwards: bool = False
    """Whether bit 0 is written first."""

    def bits(self, counts: Counts, layout: list[int]) -> Array:
        """Shots × sites of these `counts`, where site i is the qubit `layout[i]`."""
        keys = [_binary(key) for key in counts]
        places = np.array(layout) if self.every_qubit else np.argsort(np.argsort(layout))
        longest = max(map(len, keys))
        # Digits beyond the last that we measured belong to other qubits only if digit i is qubit i.
        if longest > self.width and (self.backwards or places.tolist() != layout):
            raise InputError(f"It has an outcome of {longest} digits, where {self.width} were expected.")
        text = "".join(key.zfill(max(longest, self.width)) for key in keys)
        digits = np.frombuffer(text.encode(), np.uint8).reshape(len(keys), -1) - np.uint8(ord("0"))
        ordered = digits if self.backwards else digits[:, ::-1]
        return np.repeat(ordered[:, places], list(counts.values()), axis=0)


def learn_layout(known: Sequence[tuple[Counts, Array]], layout: list[int], device_qubits: int) -> KeyLayout:
    """The layout of keys under which most bits come out right.

    Args:
        known: The counts of some circuits, each with the one outcome that it should give, site by site.
        layout: The device's qubit at each site.
        device_qubits: How many it has.
    """
    longest = max(len(_binary(key)) for counts, _ in known for key in counts)
    shapes = [(len(layout), False)] if longest <= len(layout) else []
    shapes += [(width, True) for width in (longest, device_qubits) if width >= max(longest, max(layout) + 1)]
    if not shapes:
        raise InputError(f"Its outcomes have {longest} digits, but {len(layout)} qubits were measured.")
    candidates = [
        KeyLayout(width=width, every_qubit=every_qubit, backwards=backwards)
        for backwards, (width, every_qubit) in product((False, True), shapes)
    ]
    right = [
        sum(int((each.bits(counts, layout) == outcome).sum()) for counts, outcome in known)
        for each in candidates
    ]
    total = len(layout) * sum(sum(counts.values()) for counts, _ in known)
    best = int(np.argmax(right))
    # With few shots, a reading that gets every bit right is decisive too.
    if right[best] - right[0] < _DECISIVE_BITS and right[best] < total:
        best = 0
    return candidates[best]


def misreading_sites(outcomes: Sequence[Array], shots: Sequence[Array]) -> tuple[Array, Array]:
    """The sites that cannot be read, and those that read something other than their known `outcomes` in the `shots`.

    The first are stuck at one bit, or random. Few shots accuse no site.
    """
    expected, means = np.array(outcomes), np.array([each.mean(axis=0) for each in shots])  # circuits × sites
    right = (np.abs(means - expected) < 0.5).mean(axis=0)
    dead = (np.ptp(means, axis=0) < 0.5) & (np.ptp(expected, axis=0) > 0) & (right < 1)
    enough = sum(each.size for each in shots) >= _ENOUGH_BITS
    return np.flatnonzero(dead & enough), np.flatnonzero(~dead & (right < _LEAST_RIGHT) & enough)


def _binary(key: str) -> str:
    digits = key.replace(" ", "").removeprefix("0b")
    if re.fullmatch(r"0x[0-9a-fA-F]+", digits):
        return f"{int(digits, 16):b}"
    if not re.fullmatch(r"[01]+", digits):
        raise InputError(f"Its outcome {key[:40]!r} is not a string of bits.")
    return digits


class Quirks(Record):
    """What the first jobs showed of a backend."""

    takes_barriers: bool = True
    keys: KeyLayout | None = None


class ProviderService(JobService):
    """The run in `folder`, on the user's `backend`, whose `run` is passed the `run_options`.

    Attributes:
        retrieves: Whether a later command can fetch a job by its id.
        quirks: What has been learnt of the backend. It is kept in the folder.
    """

    lists_jobs = False

    def __init__(self, folder: RunFolder, backend: Any, run_options: Mapping[str, Any]) -> None:
        super().__init__(folder.plan)
        self._folder = folder
        self._backend = backend
        self._run_options = run_options
        provider = getattr(backend, "provider", None)
        self._find_job = getattr(backend, "retrieve_job", None) or getattr(provider, "retrieve_job", None)
        self.retrieves = self._find_job is not None
        self._quirks_path = folder.path / _QUIRKS_FILE
        self.quirks = read_record(self._quirks_path, Quirks) if self._quirks_path.exists() else Quirks()
        self._requests = {job.id: r for r in folder.ledger().requests for job in r.jobs}
        self._jobs: dict[str, ProviderJob] = {}
        self._circuits: list[Any] = []
        self._packed_copies = 0

    def pack(self, portions: list[Portion], too_large: Sequence[Request] = ()) -> list[JobPlan]:
        self._compiler = ProviderCompiler(
            self.plan, self._quotation.device, self._backend, self.quirks.takes_barriers
        )
        if self._compiler.style.fence is None:
            self._check_unfenced()
        jobs = self._quotation.jobs(portions, probe=self.quirks.keys is None)
        self._packed_copies = sum(len(job.portions) for job in jobs)
        return jobs

    def terms(self, seconds: int) -> str:
        quotation = self._quotation
        return (
            f"That is {self._packed_copies:,} copies of {quotation.shots:,} shots. "
            f"{quotation.assumptions()} The provider does not enforce it, or any cap."
        )

    def build(self, portions: list[Portion], place: int) -> None:
        self._circuits = [self._compiler.build(copy) for copy in portions]

    def send(self, request: Request) -> str:
        try:
            handle = self._backend.run(self._circuits, **self._options(request))
        except Exception as error:  # Each provider has its own.
            message = f"{self.plan.backend} did not take a job: {_brief(error)}. {self.remedy(_brief(error))}"
            # A connection that broke may have carried the job first.
            raise (ServiceError if isinstance(error, OSError) else RefusedError)(message) from None
        job_id = self._unused_id(handle)
        self._requests[job_id] = request
        self._jobs[job_id] = ProviderJob(handle, _names(request), self.retrieves, now())
        return job_id

    def remedy(self, fault: str) -> str:
        """What to do about the provider's words `fault`. If they blame barriers, later jobs have none."""
        if "barrier" in fault.lower() and self.quirks.takes_barriers:
            self._learn(takes_barriers=False)
            return "Run again to resume."
        for words, remedy in _REMEDIES.items():
            if re.search(words, fault, re.IGNORECASE):
                return remedy.format(shots=self._quotation.shots)
        verbatim = (
            " It was sent with verbatim=True, which run_options can override." if self._adds_verbatim else ""
        )
        return f"If that was a passing fault, run again to resume.{verbatim} If it comes back, {_EXPORT}"

    def find(self, tag: str) -> list[str]:
        return []

    def wait(self, job_id: str) -> None:
        """Block until the job `job_id` has ended, or the provider fails to say. Then `state` tells which."""
        with suppress(LostJobError):
            if job := self._job(job_id):
                job.wait()

    def state(self, job_id: str) -> tuple[JobState, str | None]:
        if job := self._job(job_id):
            return job.state()
        return "failed", _GONE

    def fetch(self, job_id: str) -> bytes:
        job = self._job(job_id)
        if job is None:
            return b""
        job.wait()
        return job.body

    def cancel(self, job_id: str) -> None:
        try:
            if job := self._job(job_id):
                job.handle.cancel()
        except Exception as error:
            raise ServiceError(f"Job {job_id} was not cancelled: {_brief(error)}. Try again.") from None

    def usage(self, job_id: str) -> Usage:
        job = self._jobs.get(job_id)
        return Usage(job.sent, job.sent, job.returned) if job and job.sent else Usage()

    def decode(self, body: bytes, request: Request, job_id: str) -> dict[str, Shots]:
        tables = _read_counts(body)
        keys = self.quirks.keys or self._learn_keys(request.portions, tables)
        blocks = defaultdict(list)
        for copy, counts in zip(request.portions, tables):
            if not counts:
                continue
            circuit, raw = self.plan.circuit(copy.circuit), keys.bits(counts, self.plan.layout)
            twirl = twirl_of(circuit, copy)
            blocks[circuit.id].append(
                Shots(raw, np.array([len(raw)]), circuit.flips(twirl)[None], twirl is not None)
            )
        return {name: Shots.pooled(own) for name, own in blocks.items()}

    @cached_property
    def _quotation(self) -> Quotation:
        return Quotation(self.plan, self._folder.device, self._backend, self._run_options)

    @property
    def _adds_verbatim(self) -> bool:
        return _offers_option(self._backend, "verbatim") and "verbatim" not in self._run_options

    def _options(self, request: Request) -> dict[str, Any]:
        options: dict[str, Any] = {"shots": self._quotation.shots}
        if self._adds_verbatim:
            options["verbatim"] = True  # Otherwise the provider's compiler cancels gates and moves qubits.
        if _offers_option(self._backend, "seed_simulator"):
            seeds = np.random.SeedSequence(
                [self.plan.settings.seed, zlib.crc32(str(request.portions).encode())]
            )
            options["seed_simulator"] = int(seeds.generate_state(1)[0] >> 1)
        return options | dict(self._run_options)

    def _unused_id(self, handle: Any) -> str:
        try:
            given = str(handle.job_id() or "job")
        except Exception:
            given = "job"
        job_id, number = given, 1
        while job_id in self._requests:
            number += 1
            job_id = f"{given}{_REPEAT_MARK}{number}"
        return job_id

    def _job(self, job_id: str) -> ProviderJob | None:
        """None for a job of an earlier command that is gone for good."""
        if job_id not in self._jobs and self._find_job and _REPEAT_MARK not in job_id:
            try:
                self._jobs[job_id] = ProviderJob(
                    self._find_job(job_id), _names(self._requests[job_id]), retrievable=True
                )
            except Exception as error:
                if not self.plan.simulated:
                    raise LostJobError(f"The provider did not find it: {_brief(error)}.") from None
        return self._jobs.get(job_id)

    def _check_unfenced(self) -> None:
        name = self.plan.backend
        if not self.plan.settings.twirl:
            raise InputError(
                f"{name} takes neither barriers nor delays, so with no twirl between them its compiler could cancel "
                "the CZs. Plan again in a new folder, with twirling on."
            )
        log.warning(
            "%s takes neither barriers nor delays. No two CZs cancel as they stand, but a compiler that rebuilds "
            "whole blocks of gates would spoil the score. If it has one, turn it off with run_options.",
            name,
        )

    def _learn_keys(self, copies: list[Portion], tables: list[Counts]) -> KeyLayout:
        known = self._known(copies, tables)
        # If the quirks were lost, the probes are in the reply of an earlier job.
        for request in self._folder.ledger().requests:
            for job in (job for job in request.jobs if job.state == "collected"):
                with suppress(InputError, ValueError):
                    known += self._known(request.portions, _read_counts(stored_reply(self._folder, job)))
        if not known:
            return KeyLayout(width=self.plan.qubits)  # With nothing to go by, they are read as Qiskit's.
        device = self._folder.device
        width = self._backend.target.num_qubits if self._backend else device and len(device.qubits)
        keys = learn_layout(known, self.plan.layout, width or 0)
        outcomes = [outcome for _, outcome in known]
        bits = [keys.bits(counts, self.plan.layout) for counts, _ in known]
        if moved := misplaced_bits(outcomes, bits):
            raise InputError(
                f"The provider relabels qubits: {where_they_stand(moved)}. Forbid that with an option of its `run`."
            )
        dead, wrong = (
            np.array(self.plan.layout)[sites].tolist() for sites in misreading_sites(outcomes, bits)
        )
        if not self.plan.simulated and (
            2 * len(dead) >= self.plan.qubits or len(wrong) > _MOST_WRONG * self.plan.qubits
        ):
            raise InputError(
                f"Circuits with no two-qubit gate did not give their known outcomes on qubits {sorted(dead + wrong)}, "
                "read forwards or backwards. The provider may relabel qubits, unless an option of its `run` forbids "
                "that, or their readout is broken."
            )
        if dead:
            log.warning(
                "The readout of qubits %s carries no signal. The run goes on, for the other couplers.", dead
            )
        if keys.backwards:
            log.warning("%s writes its outcomes in reversed order, and they are read so.", self.plan.backend)
        self._learn(keys=keys)
        return keys

    def _known(self, copies: list[Portion], tables: list[Counts]) -> list[tuple[Counts, Any]]:
        """Those of the `tables` whose `copies` have a certain outcome, each with that outcome."""
        certain = (certain_outcome(self.plan, copy) for copy in copies)
        return [
            (counts, outcome) for counts, outcome in zip(tables, certain) if outcome is not None and counts
        ]

    def _learn(self, **found: Any) -> None:
        self.quirks = self.quirks.model_copy(update=found)
        write_record(self._quirks_path, self.quirks)


def _names(request: Request) -> list[str]:
    return [twirl_id(copy.circuit, copy.number) for copy in request.portions]


def _read_counts(body: bytes) -> list[Counts]:
    document = json.loads(body or b'{"fault": "it is empty"}')
    if "fault" in document:
        raise InputError(f"It does not give the counts of each circuit ({document['fault']}).")
    numbers = [number for table in document["counts"] for number in table.values()]
    if not any(numbers) or any(number < 0 or number % 1 for number in numbers):
        raise InputError("Its counts are empty, or not whole numbers.")
    return [{key: int(number) for key, number in table.items() if number} for table in document["counts"]]


def _offers_option(backend: Any, name: str) -> bool:
    """Whether the `run` of `backend` is known to take the option `name`."""
    with suppress(TypeError, ValueError):
        if name in inspect.signature(backend.run).parameters:
            return True
    return hasattr(backend.options, name)
