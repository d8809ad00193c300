"""Where a run's shots came from, and what calibration they are to be compared with."""

from collections.abc import Sequence

import numpy as np

from qcabench.device.calibration import Device
from qcabench.folder.batch import Batch
from qcabench.folder.estimator_results import EstimatorResult
from qcabench.folder.ledger import Job
from qcabench.folder.run_folder import RunFolder
from qcabench.model.noise import PauliNoise
from qcabench.plans.chain import Chain
from qcabench.plans.expected_noise import expected_noise
from qcabench.storage import Record
from qcabench.version import VERSION

UNNAMED = "imported"
ANALYSED_WITH = f"qcabench {VERSION}"


class ListedFidelity(Record):
    """The layer fidelity that the device's operator lists for the chain nearest in length to ours."""

    qubits: int
    layer_fidelity: float
    error_per_cz: float
    shared_qubits: int


class Chip(Record):
    positions: list[tuple[float, float]]
    couplers: list[tuple[int, int]]


class Provenance(Record):
    command: str
    suite: str
    seed: int
    twirl: str
    noise: str | None
    calibrated: str | None
    planned: str
    started: str | None
    finished: str | None
    jobs: list[Job]
    qpu_seconds: float | None
    imported_files: list[str]
    planned_with: dict[str, str]
    analysed_with: str
    deepest: int | None = None
    """The most steps in any circuit."""
    inputs: str | None = None
    """A digest of the files of shots and values that were analysed, by which a stored report is known to be current."""


class AutomatonSummary(Record):
    boundary: str
    rule: str
    free: bool
    alpha: float | None
    beta: float | None
    sign: str | None
    unitary: list[tuple[float, float]] | None
    cz_per_step: int


def automaton_summary(chain: Chain) -> AutomatonSummary:
    automaton = chain.automaton
    given = automaton.unitary
    return AutomatonSummary(
        boundary=automaton.boundary,
        rule=automaton.rule,
        free=automaton.free,
        alpha=None if given else automaton.alpha,
        beta=None if given else automaton.beta,
        sign=None if given else automaton.sign,
        unitary=[(entry.real, entry.imag) for entry in given] if given else None,
        cz_per_step=chain.cz_per_step,
    )


class Source:
    """What the `batches` and Estimator `results` of the run in `folder` say of where they came from.

    `inputs` is the folder's digest from just before they were read.

    Attributes:
        backend: The name to show.
        simulated: Whether any shot is.
        twirled: Whether the gates were twirled, or a simulator stood in for that.
        device: The latest calibration that applies to the shots, if any does.
        planned_device: The calibration from which the layout was chosen, if the shots are of that device.
    """

    def __init__(
        self, folder: RunFolder, batches: Sequence[Batch], results: Sequence[EstimatorResult], inputs: str
    ) -> None:
        plan = folder.plan
        self._folder, self._inputs = folder, inputs
        self._origins = [batch.origin for batch in batches]
        self._files = sorted({origin.file for origin in self._origins if origin.file})
        # Imported shots owe nothing to a simulator that the plan happens to name.
        self._as_planned = not self._files or plan.traits.downloads
        self._imitated = bool(batches) and not self._files and plan.traits.imitates_noise

        self.twirled = plan.settings.twirl if self._imitated else {b.shots.twirled for b in batches} == {True}
        self.simulated = any(origin.simulated for origin in self._origins) or any(
            r.simulated for r in results
        )
        named = sorted({origin.device for origin in self._origins if origin.device})
        self.backend = ", ".join(named) or (self._as_planned and plan.backend) or UNNAMED

        # A calibration that calls part of a chain dead predicts nothing for it.
        used = {frozenset(pair) for chain in plan.chains for pair in chain.couplers}
        at_run_time = [device for device in folder.run_time_devices() if used <= device.live_couplers.keys()]
        self._devices: list[Device | None] = [*at_run_time] or [folder.device if self._as_planned else None]
        self.device = self._devices[-1]
        self.planned_device = folder.device if self._as_planned else None

    def calibration(self, chain: Chain) -> PauliNoise | None:
        """On `chain`, the mean over the jobs of the calibration at run time, or else the one at planning."""
        found = [expected_noise(self._folder.plan, chain, device) for device in self._devices]
        noises = [noise for noise in found if noise]
        if not noises or not self._as_planned:
            return None
        return PauliNoise(
            np.mean([n.errors for n in noises], axis=0), np.mean([n.readout for n in noises], axis=0)
        )

    def listed_fidelity(self) -> ListedFidelity | None:
        plan = self._folder.plan
        listed = self.device.listed_chains if self.device else []
        chains = [chain for chain in listed if 0 < (chain.layer_fidelity or 0) <= 1]
        if not chains:
            return None
        chain = min(chains, key=lambda chain: abs(len(chain.qubits) - plan.qubits))
        fidelity = chain.layer_fidelity or 0.0
        return ListedFidelity(
            qubits=len(chain.qubits),
            layer_fidelity=fidelity,
            error_per_cz=1 - fidelity ** (1 / (len(chain.qubits) - 1)),
            shared_qubits=len(set(chain.qubits) & set(plan.layout)),
        )

    def chip(self) -> Chip | None:
        device = self.planned_device
        if not device or not all(qubit.position for qubit in device.qubits):
            return None
        return Chip(
            positions=[qubit.position for qubit in device.qubits if qubit.position],
            couplers=sorted({(min(c.qubits), max(c.qubits)) for c in device.couplers}),
        )

    def provenance(self) -> Provenance:
        plan, jobs = self._folder.plan, self._folder.ledger().jobs
        usage = [job.qpu_seconds for job in jobs if job.qpu_seconds is not None]
        return Provenance(
            command=plan.command,
            suite=plan.settings.suite,
            seed=plan.settings.seed,
            twirl="none" if not self.twirled else "averaged" if self._imitated else "sampled",
            noise=self._imitated_noise() if self._imitated else None,
            calibrated=self.device.calibrated if self.device else None,
            planned=plan.created,
            started=min((origin.started for origin in self._origins if origin.started), default=None),
            finished=max((origin.finished for origin in self._origins if origin.finished), default=None),
            jobs=jobs,
            qpu_seconds=sum(usage) if usage else None,
            imported_files=self._files,
            planned_with=plan.versions,
            analysed_with=ANALYSED_WITH,
            deepest=max(circuit.steps for circuit in plan.circuits),
            inputs=self._inputs,
        )

    def _imitated_noise(self) -> str:
        settings = self._folder.plan.settings
        error = settings.noise if isinstance(settings.noise, float) else 0
        noise = self.device.name if self.device else f"depolarising, {error:g} per CZ" if error else "none"
        if settings.readout_error is not None:
            noise += f", readout error {settings.readout_error:g}"
        return noise
