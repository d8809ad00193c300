"""The core of report.json. Each section of the report adds a key to it (`report/sections`)."""

from qcabench.analysis.chip.parts import CouplerRow
from qcabench.analysis.effects.findings import Finding
from qcabench.analysis.noise.bonds import BondRow, BudgetRow, IdleRow
from qcabench.analysis.noise.score import EchoRow, Method
from qcabench.analysis.noise.suspects import Suspect
from qcabench.analysis.noise.verdict import Fit
from qcabench.analysis.provenance import AutomatonSummary, Chip, ListedFidelity, Provenance
from qcabench.analysis.statistics.estimates import Estimate
from qcabench.storage import Record


class ReportData(Record):
    format: int
    """That of the run folder."""
    label: str | None
    backend: str
    simulated: bool
    qubits: int
    layout: list[int]
    passes: list[list[list[int]]] = []  # noqa: RUF012
    """For each pass, the layout of each of its chains."""
    automaton: AutomatonSummary
    """That of the longest chain, as are the step fidelity and the pictures of the dynamics."""
    partial: bool
    circuits: int
    missing_circuits: list[str]
    shots: int
    method: Method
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
    layer_fidelity_error_per_cz: Estimate | None = None
    """What layer fidelity would read on these couplers. It needs calibrated `sx` errors."""
    fit: Fit
    leakage_per_cz: Estimate | None = None
    """The chance, per CZ, that either of its qubits leaks."""
    angle_offset: Estimate | None = None
    """The played α less the planned one, in radians."""
    drift: Estimate | None = None
    """The second half's error over the first half's, less 1."""
    findings: list[Finding] = []  # noqa: RUF012
    notes: list[str]
    suspects: list[Suspect]
    bonds: list[BondRow]
    couplers: list[CouplerRow] = []  # noqa: RUF012
    """Every coupler of the device, or of the chain if there is none."""
    idle: list[IdleRow] = []  # noqa: RUF012 (pydantic copies defaults)
    readout: list[Estimate]
    calibration_readout: list[float] | None
    dead_qubits: list[int] = []  # noqa: RUF012
    badly_read_qubits: list[int] = []  # noqa: RUF012
    budget: list[BudgetRow]
    echo: list[EchoRow]
    chip: Chip | None
    provenance: Provenance
