"""The result of a run, which is report.json. The analysis gives its codes and numbers, and `report/` its sentences."""

from collections.abc import Callable
from typing import Literal

from qcabench.result.caveats import Caveat
from qcabench.result.checks import Fit
from qcabench.result.dynamics_rows import (
    AccuracyRow,
    ChargeRow,
    EstimateRow,
    NetworkRow,
    ObservableRow,
    PopulationRow,
    PostselectionRow,
    SumRow,
    XebRow,
)
from qcabench.result.estimate import Estimate
from qcabench.result.noise_rows import (
    BondRow,
    BudgetRow,
    ChainRow,
    Correlation,
    CouplerRow,
    Decays,
    EchoRow,
    Finding,
    IdleRow,
    MarkedChain,
    NoiseModelRow,
    PairSearch,
    Phases,
    ReadoutMatrix,
    Suspect,
)
from qcabench.result.run_facts import AutomatonSummary, Chip, ListedFidelity, Provenance
from qcabench.storage import Record

Method = Literal["forward", "charge", "frozen", "echo"]
# A readout error over this is five times what good devices have, and costs a 14-qubit string half of its shots.
BAD_READOUT = 0.05


class Result(Record):
    format: int
    """That of the run folder."""
    label: str | None
    backend: str
    simulated: bool
    qubits: int
    layout: list[int]
    passes: list[list[list[int]]] = []
    """For each pass, the layout of each of its chains."""
    automaton: AutomatonSummary
    """That of the longest chain, as are the pictures of the dynamics. The step fidelity counts its gates."""
    partial: bool
    circuits: int
    missing_circuits: list[str]
    shots: int
    method: Method
    """What the headline rests on: exact forward dynamics, the loss of Q1, frozen circuits alone, or echoes."""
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
    """The α that ran less the planned one, in radians."""
    drift: Estimate | None = None
    """The second half's error over the first half's, less 1."""
    findings: list[Finding] = []
    caveats: list[Caveat] = []
    notes: list[str] = []
    """The caveats and other advice, as sentences."""
    suspects: list[Suspect]
    correlations: list[Correlation] = []
    """Worst first."""
    pair_search: PairSearch | None = None
    bonds: list[BondRow]
    couplers: list[CouplerRow] = []
    """Every coupler of the device, or of the chain if there is none."""
    idle: list[IdleRow] = []
    readout: list[Estimate]
    readout_matrices: list[ReadoutMatrix] = []
    calibration_readout: list[float] | None
    dead_qubits: list[int] = []
    badly_read_qubits: list[int] = []
    budget: list[BudgetRow]
    echo: list[EchoRow]
    chip: Chip | None
    provenance: Provenance
    median_coupler_error: float | None = None
    best_chains: list[ChainRow] = []
    best_chain: MarkedChain | None = None
    phases: Phases | None = None
    decays: Decays = Decays()
    charges: list[ChargeRow] = []
    postselection: list[PostselectionRow] = []
    populations: list[PopulationRow] = []
    xeb: list[XebRow] = []
    networks: list[NetworkRow] = []
    observables: list[ObservableRow] = []
    sums: list[SumRow] = []
    accuracy: list[AccuracyRow] = []
    """An experiment's distance from the exact values: over all depths, and then at each."""
    estimates: list[EstimateRow] = []
    noise_models: list[NoiseModelRow] = []

    @property
    def device(self) -> str:
        """What runs are grouped by, to follow them over time."""
        return self.provenance.device or self.backend

    @property
    def time(self) -> str:
        """When the shots began, or else when they were imported or planned."""
        return self.provenance.started or self.provenance.imported or self.provenance.planned

    def numbered_as(self, other: "Result") -> bool:
        """Whether its device's qubits can be those of the `other` run. Some providers renumber theirs."""
        counts = self.provenance.device_qubits, other.provenance.device_qubits
        if None in counts:
            return True
        ours, theirs = ({row.qubits for row in each.couplers} for each in (self, other))
        return counts[0] == counts[1] and (ours <= theirs or theirs <= ours)

    @property
    def chain_count(self) -> int:
        return sum(map(len, self.passes))


# What two runs must share to be strictly comparable.
FEATURES: dict[str, Callable[[Result], object]] = {
    "qubits": lambda report: report.qubits,
    "automaton": lambda report: report.automaton.model_dump_json(exclude={"cz_per_step"}),
    "method": lambda report: report.method,
    "format": lambda report: report.format == 1,
    "twirl": lambda report: report.provenance.twirl == "none",
    "dynamical_decoupling": lambda report: report.provenance.dynamical_decoupling,
    "simulated": lambda report: report.simulated,
}
