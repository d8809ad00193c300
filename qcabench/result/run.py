"""The result of a run, which is report.json. The analysis gives its codes and numbers, and `report/` its sentences."""

from collections.abc import Callable
from typing import Any, Literal

from qcabench.folder.ledger import Job
from qcabench.result.rows import (
    AccuracyRow,
    BondRow,
    BudgetRow,
    Caveat,
    ChainRow,
    ChargeRow,
    Correlation,
    CouplerRow,
    Decays,
    Depth,
    Described,
    EchoRow,
    Estimate,
    EstimateRow,
    Finding,
    IdleRow,
    MarkedChain,
    NetworkRow,
    NoiseModelRow,
    ObservableRow,
    PairSearch,
    Phases,
    PopulationRow,
    PostselectionRow,
    ReadoutMatrix,
    Suspect,
    ValueRow,
    XebRow,
)

CheckName = Literal[
    "convergence",
    "goodness_of_fit",
    "running_over_frozen",
    "leakage",
    "drift",
    "angle",
    "correlations",
    "coherent",
    "loss_shape",
]
Outcome = Literal["passed", "failed", "not_tested"]
Verdict = Literal["good", "poor", "no_signal", "not_scored"]

# A score whose allowances for systematic error come to more than this share of it is poor.
MAX_ALLOWANCE = 0.2


class Check(Described):
    name: CheckName
    outcome: Outcome
    allowance: float = 0.0
    """What it adds to `possible_bias`."""

    @classmethod
    def of(cls, name: CheckName, failed: bool | None, allowance: float = 0.0) -> "Check":
        """The check of this `name`, with its `allowance`. `failed` is None if it was not tested."""
        outcome: Outcome = "not_tested" if failed is None else "failed" if failed else "passed"
        return cls(name=name, outcome=outcome, allowance=allowance)


class Fit(Described):
    verdict: Verdict
    reason: str = ""
    checks: list[Check] = []
    cause: Caveat | None = None
    """Why there is no score, or else where a misfit lies, if that is known."""
    statistic: float | None = None
    """Squared residuals over what shot noise alone would give: a reduced χ², 1 for a perfect model."""
    p_value: float | None = None
    misfit: float | None = None
    """The root-mean-square error of the model's expectation values, beyond shot noise."""
    converged: bool = True
    standard_error: float | None = None
    """The statistical error of the score, from shots and twirls."""
    possible_bias: float = 0.0
    """The systematic allowance: the share of the score that is added to each end of its interval."""

    def outcome(self, name: CheckName) -> Outcome:
        """That of the check of this `name`."""
        return next((check.outcome for check in self.checks if check.name == name), "not_tested")


UNNAMED = "imported"


class ListedFidelity(Described):
    """The layer fidelity that the device's operator lists for the chain nearest in length to ours."""

    qubits: int
    layer_fidelity: float
    error_per_cz: float
    shared_qubits: int


class Chip(Described):
    positions: list[tuple[float, float]]
    couplers: list[tuple[int, int]]


class Provenance(Described):
    command: str
    suite: str
    seed: int
    twirl: Literal["sampled", "averaged", "none"]
    dynamical_decoupling: bool = False
    state: str | None = None
    """That of an experiment."""
    folded: bool = False
    """Whether that was planned with folded circuits."""
    exact_methods: list[str] = []
    """The engines that gave its exact values."""
    noise: str | None
    device: str | None = None
    """The same for a snapshot on either simulator."""
    calibrated: str | None
    planned: str
    started: str | None
    finished: str | None
    imported: str | None = None
    """When the first shots were imported."""
    exclude: list[str] = []
    device_qubits: int | None = None
    """How many the device has, if that is known."""
    fixed_pulses: bool = False
    """Whether each rotation ran as two fixed pulses with phases, as on IBM's devices."""
    jobs: list[Job]
    qpu_seconds: float | None
    imported_files: list[str]
    planned_with: dict[str, str]
    analysed_with: str
    deepest: int | None = None
    """The most steps in any circuit of the automaton, or in one half of a mirror circuit."""
    inputs: str | None = None
    """A digest of the files that were analysed."""


class AutomatonSummary(Described):
    boundary: str
    rule: str
    free: bool
    alpha: float | None
    beta: float | None
    sign: str | None
    unitary: list[tuple[float, float]] | None
    cz_per_step: int
    template: str = "shortest"


Method = Literal["forward", "charge", "frozen", "echo"]
# A readout error over this is five times what good devices have, and costs a 14-qubit string half of its shots.
BAD_READOUT = 0.05


class Result(Described):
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
    steps_to_half_signal: Depth | None = None
    """How deep the automaton runs before half of its exactly known signal is gone. It rests on no noise model."""
    frozen_error_per_cz: Estimate | None
    running_over_frozen: Estimate | None
    plain_over_twirled: Estimate | None = None
    """The error that the automaton suffers without a twirl of its gates, over that with one."""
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
    above_noise_to_step: int | None = None
    """The step up to which the postselected network is surely not postselected noise, at every depth."""
    observables: list[ObservableRow] = []
    sums: list[ValueRow] = []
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

    @property
    def coupler_errors(self) -> dict[tuple[int, int], Estimate | None]:
        """The error of each coupler that was measured, and None for each that left no signal."""
        return {row.qubits: row.error for row in self.couplers if row.status in ("measured", "no_signal")}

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


def report_schema() -> dict[str, Any]:
    """It describes each key, and allows those that later releases may add."""
    schema = Result.model_json_schema(mode="serialization")
    for record in (schema, *schema["$defs"].values()):
        del record["additionalProperties"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "qcabench report"}
