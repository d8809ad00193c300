"""The rows of a result that follow the automaton's dynamics."""

from typing import Any, Literal, get_args

from qcabench.model.observables import short_name
from qcabench.result.caveats import Caveat
from qcabench.result.estimate import Estimate
from qcabench.storage import Record

# With fewer shots left than this, postselection gives no interval worth the name.
MIN_KEPT_SHOTS = 10
# Why there is no value.
Gap = Literal["uniform", "few_shots", "wide_interval", "too_many_qubits"]
Measure = Literal["clustering", "path_length", "node_strength", "disparity"]
MEASURES: tuple[Measure, ...] = get_args(Measure)
Advice = Literal["raw", "postselected", "extrapolated"]
ErrorBars = Literal["honest", "too_narrow", "too_wide", "none", "not_judged"]


class ChargeRow(Record):
    name: str
    steps: int
    state: str
    expected: float
    predicted: float | None
    """With the fitted noise."""
    measured: Estimate
    conserved: bool
    """Whether the measurement agrees with `expected`, allowing for the number of readings. Readout
    error alone can make it false."""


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
    advised: Advice = "raw"
    """Which of this circuit's values to use."""


class PopulationRow(Record):
    """The probability of reading 1 on each site."""

    circuit: str
    state: str
    steps: int
    exact: list[float] | None
    raw: list[float]
    postselected: list[float] | None
    extrapolated: list[float] | None = None
    postselected_noise: list[float] | None
    """What uniformly random bits give after the same postselection."""
    raw_error: float | None
    """The root-mean-square distance from the exact populations."""
    postselected_error: float | None
    extrapolated_error: float | None = None


class XebRow(Record):
    """Normalised linear cross-entropy. It needs no noise model, but is not a fidelity."""

    circuit: str
    state: str
    basis: str
    steps: int
    xeb: Estimate | None
    gap: Gap | None = None
    note: str | None = None


class NetworkRow(Record):
    steps: int
    measure: Measure
    exact: float | None
    raw: Estimate | None
    postselected: Estimate | None
    postselected_noise: float | None


class ValueRow(Record):
    steps: int
    exact: float | None
    raw: Estimate | None
    corrected: Estimate | None
    """For readout errors."""
    postselected: Estimate | None
    extrapolated: Estimate | None = None
    """To no change of the wall number, from all the shots."""
    postselected_noise: float | None = None
    """What uniformly random bits give after postselection. For a generic V, that is also the late value."""
    expected: float | None = None
    """The raw value under the calibrated or measured noise, where that is known."""
    counts_walls: bool = False
    """Whether it is Q1, which postselection fixes whatever the device did."""

    def shown(self, name: str) -> Any:
        """The field of this `name`, unless postselection fixes it, so that it would show nothing of the device."""
        return None if self.counts_walls and name.startswith("postselected") else getattr(self, name)

    @property
    def title(self) -> str:
        raise NotImplementedError


class ObservableRow(ValueRow):
    pauli: str
    """A letter for each site, site 0 first."""

    @property
    def title(self) -> str:
        return short_name(self.pauli)


class SumRow(ValueRow):
    name: str

    @property
    def title(self) -> str:
        return self.name


class AccuracyRow(Record):
    """The rms distance from the exact values, over the observables that have both."""

    steps: int | None
    raw: float | None
    corrected: float | None
    postselected: float | None
    extrapolated: float | None = None
    postselected_noise: float | None = None


class EstimatedValue(Record):
    observable: str
    """Its letters, or the name of a sum."""
    steps: int
    exact: float | None
    value: float
    low: float | None
    high: float | None
    """The ends of its 95% interval, from the standard error that came with it."""


class Accuracy(Record):
    rms_error: float | None
    coverage: float | None
    """The share of the 95% intervals that hold the exact value."""
    raw_rms_error: float | None
    """That of the run's own raw shots, on the same observables."""


class DepthAccuracy(Accuracy):
    steps: int


class EstimateRow(Accuracy):
    label: str
    simulated: bool
    error_bars: ErrorBars
    by_depth: list[DepthAccuracy]
    values: list[EstimatedValue]


class ScoreData(Record):
    """The score of one circuit that was made elsewhere."""

    format: int = 1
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
    caveats: list[Caveat]
    notes: list[str] = []
