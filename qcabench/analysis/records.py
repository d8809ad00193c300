"""The contents of report.json. Its JSON Schema is made from these records."""

from typing import Literal

from qcabench.files import Record
from qcabench.runs.ledger import Job

REPORT_FORMAT = 1


class Estimate(Record):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float


class Fit(Record):
    verdict: Literal["good", "poor", "no_signal"]
    reason: str
    statistic: float | None = None
    """Squared residuals over what shot noise alone would give: a reduced χ², 1 for a perfect model."""
    p_value: float | None = None
    misfit: float | None = None
    """The root-mean-square error of the model's expectation values, beyond shot noise."""


class BondRow(Record):
    sites: tuple[int, int]
    qubits: tuple[int, int]
    error: Estimate | None
    calibration: float | None
    calibration_shared: float | None = None
    """The calibration with each qubit's errors split between its bonds, as the fit must split them."""


class Suspect(Record):
    """A coupler or qubit that is significantly worse than the rest of the chain, or than its calibration."""

    kind: Literal["coupler", "qubit"]
    sites: list[int]
    qubits: list[int]
    worse_than: list[Literal["chain", "calibration"]]
    excess: Estimate | None
    """Extra error per CZ layer, with what spills onto neighbouring bonds. Null if no signal survives there."""


class BudgetRow(Record):
    kind: str
    error: Estimate


class ChargeRow(Record):
    name: str
    steps: int
    state: str
    expected: float
    predicted: float | None
    """With the fitted noise."""
    measured: Estimate
    conserved: bool
    """Whether the measurement agrees with `expected`, allowing for the number of checks."""


class PostselectionRow(Record):
    circuit: str
    state: str
    steps: int
    walls: int
    shots: int
    kept: int
    retention: Estimate
    random_retention: float
    wall_drift: Estimate
    """The mean wall number, less the initial one."""


class PopulationRow(Record):
    """The probability of reading 1 on each site."""

    circuit: str
    state: str
    steps: int
    exact: list[float] | None
    raw: list[float]
    postselected: list[float] | None
    postselected_noise: list[float] | None
    """What uniformly random bits give after the same postselection."""
    raw_error: float | None
    """The root-mean-square distance from the exact populations."""
    postselected_error: float | None


class XebRow(Record):
    """Normalised linear cross-entropy. It needs no noise model, but is not a fidelity."""

    circuit: str
    state: str
    basis: str
    steps: int
    xeb: Estimate | None
    note: str | None = None


class NetworkRow(Record):
    steps: int
    measure: Literal["clustering", "path_length", "node_strength", "disparity"]
    exact: float | None
    raw: Estimate | None
    postselected: Estimate | None
    postselected_noise: float | None


class EchoRow(Record):
    steps: int
    cz: int
    fidelity: Estimate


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


class AutomatonSummary(Record):
    boundary: str
    rule: str
    free: bool
    alpha: float | None
    beta: float | None
    sign: str | None
    unitary: list[tuple[float, float]] | None
    cz_per_step: int


class ReportData(Record):
    format: int = REPORT_FORMAT
    label: str | None
    backend: str
    simulated: bool
    qubits: int
    layout: list[int]
    automaton: AutomatonSummary
    partial: bool
    circuits: int
    missing_circuits: list[str]
    shots: int
    method: Literal["forward", "frozen", "echo"]
    """What the headline rests on: exact forward dynamics, frozen circuits alone, or forward-and-back echoes."""
    error_per_cz: Estimate | None
    """Process infidelity, as in the error per layered gate of layer fidelity."""
    average_gate_error: Estimate | None
    """4/5 of the error per CZ, as IBM's dashboard shows it."""
    step_fidelity: Estimate | None
    steps_to_1_over_e: Estimate | None
    frozen_error_per_cz: Estimate | None
    running_over_frozen: Estimate | None
    calibration_error_per_cz: float | None
    listed_layer_fidelity: ListedFidelity | None
    fit: Fit
    notes: list[str]
    suspects: list[Suspect]
    bonds: list[BondRow]
    readout: list[Estimate]
    calibration_readout: list[float] | None
    budget: list[BudgetRow]
    charges: list[ChargeRow]
    postselection: list[PostselectionRow]
    populations: list[PopulationRow]
    xeb: list[XebRow]
    networks: list[NetworkRow]
    echo: list[EchoRow]
    chip: Chip | None
    provenance: Provenance


class ScoreData(Record):
    """The score of one circuit that was made elsewhere."""

    format: int = REPORT_FORMAT
    qubits: int
    steps: int
    shots: int
    error_per_cz: Estimate | None
    """The depolarising error that fits best. Noise of another type can be off by a factor of two."""
    signal: Estimate | None
    """Measured over ideal local expectation values: 1 if perfect, 0 for random bits."""
    xeb: XebRow
    postselection: PostselectionRow | None
    populations: PopulationRow | None
    notes: list[str]
