"""A provider's backend as a job service."""

import json
import re
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from qcabench.backends.provider import abilities, packing
from qcabench.backends.provider.keys import Counts, KeyLayout, learn_layout
from qcabench.backends.provider.provider_compiler import ProviderCompiler
from qcabench.backends.provider.provider_jobs import ProviderJob, brief
from qcabench.backends.provider.quotation import Quotation
from qcabench.backends.queued.job_service import JobPlan, JobService, LostJobError, RefusedError, Usage
from qcabench.backends.queued.replies import stored_reply
from qcabench.errors import InputError, ServiceError
from qcabench.folder.ledger import JobState, Portion, Request
from qcabench.folder.run_folder import RunFolder
from qcabench.folder.shots import Shots
from qcabench.importing.bit_places import misplaced_bits, where_they_stand
from qcabench.progress import log
from qcabench.storage import Record, now, read_record, write_record

_QUIRKS_FILE = "quirks.json"
# Parts a job's id from the number that we add if a provider gives the same id twice.
_REPEAT_MARK = "~"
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
        self._find_job = abilities.job_finder(backend)
        self.retrieves = self._find_job is not None
        self._quirks_path = folder.path / _QUIRKS_FILE
        self.quirks = read_record(self._quirks_path, Quirks) if self._quirks_path.exists() else Quirks()
        self._sizes = {job.id: len(r.circuits) for r in folder.ledger().requests for job in r.jobs}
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
            message = f"{self.plan.backend} did not take a job: {brief(error)}. {self.remedy(brief(error))}"
            # A connection that broke may have carried the job first.
            raise (ServiceError if isinstance(error, OSError) else RefusedError)(message) from None
        job_id = self._unused_id(handle)
        self._sizes[job_id] = len(request.circuits)
        self._jobs[job_id] = ProviderJob(handle, len(request.circuits), self.retrieves, now())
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
        """Block until the job `job_id` has ended. May raise `LostJobError`."""
        if job := self._job(job_id):
            job.wait()

    def state(self, job_id: str) -> tuple[JobState, str | None]:
        if job := self._job(job_id):
            return job.state()
        return (
            "failed",
            "An earlier command stopped before its result came, and this backend cannot retrieve jobs.",
        )

    def fetch(self, job_id: str) -> bytes:
        self.wait(job_id)
        return self._jobs[job_id].body if job_id in self._jobs else b""

    def cancel(self, job_id: str) -> None:
        try:
            if job := self._job(job_id):
                job.handle.cancel()
        except Exception as error:
            raise ServiceError(f"Job {job_id} was not cancelled: {brief(error)}. Try again.") from None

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
            twirl = packing.twirl_of(circuit, copy)
            blocks[circuit.id].append(
                Shots(raw, np.array([len(raw)]), circuit.flips(twirl)[None], twirl is not None)
            )
        return {name: Shots.pooled(own) for name, own in blocks.items()}

    @cached_property
    def _quotation(self) -> Quotation:
        return Quotation(self.plan, self._folder.device, self._backend, self._run_options)

    @property
    def _adds_verbatim(self) -> bool:
        return abilities.offers_option(self._backend, "verbatim") and "verbatim" not in self._run_options

    def _options(self, request: Request) -> dict[str, Any]:
        options: dict[str, Any] = {"shots": self._quotation.shots}
        if self._adds_verbatim:
            options["verbatim"] = True  # Otherwise the provider's compiler cancels gates and moves qubits.
        if abilities.offers_option(self._backend, "seed_simulator"):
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
        ids = (f"{given}{_REPEAT_MARK}{number}" if number > 1 else given for number in count(1))
        return next(each for each in ids if each not in self._sizes)

    def _job(self, job_id: str) -> ProviderJob | None:
        """None for a job of an earlier command that is gone for good."""
        if job_id not in self._jobs and self._find_job and _REPEAT_MARK not in job_id:
            try:
                self._jobs[job_id] = ProviderJob(
                    self._find_job(job_id), self._sizes[job_id], retrievable=True
                )
            except Exception as error:
                if not self.plan.simulated:
                    raise LostJobError(f"The provider did not find it: {brief(error)}.") from None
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
            return KeyLayout(width=self.plan.qubits)  # A run of format 1 that is resumed past its probes.
        device = self._folder.device
        width = self._backend.target.num_qubits if self._backend else device and len(device.qubits)
        keys, fits = learn_layout(known, self.plan.layout, width or 0)
        if not fits and not self.plan.simulated:
            raise InputError(
                "Circuits with no two-qubit gate did not give their known outcomes, read forwards or backwards. "
                "The provider may relabel qubits, unless an option of its `run` forbids that, or the readout is broken."
            )
        outcomes = [outcome for _, outcome in known]
        bits = [keys.bits(counts, self.plan.layout) for counts, _ in known]
        if moved := misplaced_bits(outcomes, bits):
            raise InputError(
                f"The provider relabels qubits: {where_they_stand(moved)}. Forbid that with an option of its `run`."
            )
        if keys.backwards:
            log.warning("%s writes its outcomes in reversed order, and they are read so.", self.plan.backend)
        self._learn(keys=keys)
        return keys

    def _known(self, copies: list[Portion], tables: list[Counts]) -> list[tuple[Counts, Any]]:
        """Those of the `tables` whose `copies` have a certain outcome, each with that outcome."""
        certain = (packing.certain_outcome(self.plan, copy) for copy in copies)
        return [
            (counts, outcome) for counts, outcome in zip(tables, certain) if outcome is not None and counts
        ]

    def _learn(self, **found: Any) -> None:
        self.quirks = self.quirks.model_copy(update=found)
        write_record(self._quirks_path, self.quirks)


def _read_counts(body: bytes) -> list[Counts]:
    document = json.loads(body or b'{"fault": "it is empty"}')
    if "fault" in document:
        raise InputError(f"It does not give the counts of each circuit ({document['fault']}).")
    numbers = [number for table in document["counts"] for number in table.values()]
    if not any(numbers) or any(number < 0 or number % 1 for number in numbers):
        raise InputError("Its counts are empty, or not whole numbers.")
    return [{key: int(number) for key, number in table.items() if number} for table in document["counts"]]
