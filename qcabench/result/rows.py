"""The rows of a result: an estimate, a caveat, those that describe the noise, and those that follow the dynamics."""

from typing import Any, Literal, get_args

from pydantic import ConfigDict

from qcabench.storage import Record

# The normal distribution has 95% of its weight within this many sigmas.
Z95 = 1.959963984540054


class Described(Record):
    """A record whose fields' docstrings describe them in the JSON Schema."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class Estimate(Described):
    """A value and its 95% interval.

    Args:
        value: The estimate.
        low: The lower end of the interval.
        high: Its upper end.

    Example:
        >>> import qcabench
        >>> error = qcabench.Estimate(value=0.003, low=0.0028, high=0.0032)
        >>> error.low < 0.0031 < error.high
        True
    """

    model_config = ConfigDict(defer_build=False)  # So that its signature names its fields.

    value: float
    low: float
    high: float


class Depth(Described):
    """A number of steps, with its 95% interval. Where only a lower bound is known, `value` and `high` are null."""

    value: float | None
    low: float
    high: float | None


Code = Literal[
    # Why a chain has no score.
    "not_scored",
    "too_few_depths",
    "too_few_bases",
    "readout_fails",
    "too_noisy",
    "shots_processed",
    "silent_qubits",
    "echo_missing",
    "echo_too_noisy",
    "echo_unreadable",
    # Which stage shows far less error than the other, or where a misfit lies.
    "frozen_gates_missing",
    "running_gates_missing",
    "misfit_near_qubits",
    "misfit_without_gates",
    "misfit_in_automaton",
    # The rest are notes.
    "unreadable_qubits",
    "read_in_one_state",
    "no_running_shots",
    "too_fast_to_follow",
    "missing_bases",
    "one_depth",
    "interval_too_wide",
    "no_decay",
    "too_shallow",
    "calibration_lost",
    "unlisted_gates",
    "unlisted_pulses",
    "not_measured",
    "swaps_unknown",
    "not_postselected",
    "beyond_exact",
    "still_known",
    "nearest_free",
]


class Caveat(Described):
    """Why a number is missing, or should be read with care. `notes` has the sentence for each."""

    code: Code
    qubits: list[int] = []
    numbers: list[float] = []
    """Those that its sentence quotes."""


Against = Literal["chain", "calibration"]
# The `state` of the decay that a score by the charge rests on.
MIXTURE = "mixture"
# Up to this many observables are shown one by one, and get their ensemble, which takes a second.
FEW_OBSERVABLES = 6
SuspectKind = Literal["coupler", "qubit", "crosstalk"]
FindingKind = Literal["leakage", "angle", "drift", "coherent", "phase", "swap", "burst", "readout_drift"]


class BudgetRow(Described):
    kind: str
    error: Estimate


class BondRow(Described):
    """A coupler that ran, seen along its chain."""

    sites: tuple[int, int]
    qubits: tuple[int, int]
    error: Estimate | None
    """What the two qubits suffer in the sub-layer of their gate."""
    calibration: float | None
    crosstalk: Estimate | None = None
    """The chance, per layer, of a two-qubit error on this bond while it lies idle between gates."""
    budget: list[BudgetRow] = []
    """`error`, split by type."""


class CouplerRow(Described):
    qubits: tuple[int, int]
    """Ascending."""
    status: Literal["measured", "no_signal", "dead", "untested"]
    error: Estimate | None = None
    standard_error: float | None = None
    possible_bias: float = 0.0
    """The statistical and the systematic part of its interval, as in `fit`."""
    calibration: float | None = None
    """In the headline's unit, with the one-qubit pulses that go with the gate."""
    crosstalk: Estimate | None = None
    by_pass: list[Estimate | None] = []
    """Its error in each pass that ran it."""
    passes_disagree: bool = False
    """The cause may be drift, or the crosstalk of other neighbours."""


class IdleRow(Described):
    """A qubit at the end of a chain, in the sub-layer in which it has no gate."""

    site: int
    qubit: int
    error: Estimate | None
    """Per layer, with any crosstalk that touches it. It counts in the headline, and in no coupler's error."""
    calibration: float | None


class Suspect(Described):
    """A part that is significantly worse than the rest of the run, or than its calibration."""

    kind: SuspectKind
    sites: list[int]
    qubits: list[int]
    worse_than: list[Against]
    excess: Estimate | None
    """Extra error per CZ layer. Null if no signal survives there."""


class Correlation(Described):
    """Two qubits whose errors go together, and which no gate or idle bond of their chain accounts for."""

    qubits: tuple[int, int]
    """Ascending."""
    kind: Literal["gate", "readout"]
    error: Estimate
    """For gates, the chance of an error on both in a sub-layer. For readout, the chance that both misread at once,
    beyond what independent errors give, or else how far the state of the `source` moves the other's error."""
    by_sublayer: list[Estimate | None] = []
    """In the pass in which it is largest. `error` is their mean."""
    gates: list[list[tuple[int, int]]] = []
    """For each of those sub-layers, the gates that the two qubits are in."""
    pauli: str | None = None
    """The likeliest error, with a letter for each of `qubits`."""
    source: int | None = None
    worse_in: int | None = None
    """The state of the `source` in which the other qubit misreads more."""


class PairSearch(Described):
    """How far the search for correlated gate errors reached."""

    pairs: int
    """Those that were active together, and share no gate or idle bond."""
    never_together: int
    detectable: float | None
    """The chance of an error on both qubits, in one sub-layer, that a typical pair would show 9 times in 10."""


class ReadoutMatrix(Described):
    qubit: int
    one_for_zero: Estimate | None
    """The chance of reading 1 from a 0. Null if the qubit was never read in that state."""
    zero_for_one: Estimate | None


class Finding(Described):
    """Something that the Pauli model leaves out."""

    kind: FindingKind
    qubits: list[int]
    """Where it is. Empty if it is spread over all of them."""
    text: str = ""
    size: float | None = None
    """The worst qubit's chance to leak in a CZ, a ratio of errors, an angle, or the share of shots in bursts."""
    worst: list[int] = []
    """The qubit or coupler on which it is largest."""
    window: tuple[float, float] | None = None
    """When a drift began and ended, as shares of the run."""
    reads_as: int | None = None
    """The bit that a leaked qubit gives."""
    pulse_error: float | None = None
    """For an angle: the share by which one-qubit rotations that are single pulses would have to be too large."""
    profile: list[tuple[float, Estimate]] = []
    """For leakage, each qubit and its chance to leak. For drift, shares of the run and the error then over the mean."""


class ZPhase(Described):
    qubit: int
    angle: Estimate | None


class CouplerAngle(Described):
    qubits: tuple[int, int]
    angle: Estimate | None


class Phases(Described):
    """In radians of RZ and RZZ a half step."""

    z: list[ZPhase]
    zz: list[CouplerAngle]
    swap: list[CouplerAngle] = []
    """The size of θ in exp(−iθ (XX + YY)/2), a gate."""


class DecayPoint(Described):
    depth: int
    measured: Estimate
    model: float
    residual: float
    """Measured less model, in standard errors."""


class Decay(Described):
    points: list[DecayPoint]
    curve: list[tuple[float, float]]
    """The model, as (depth, value)."""


class AutomatonDecay(Decay):
    """Depths are in steps."""

    state: str
    basis: str


class CouplerDecay(Decay):
    """Depths are in gates."""

    qubits: tuple[int, int]


class Decays(Described):
    automaton: list[AutomatonDecay] = []
    """On the longest chain."""
    couplers: list[CouplerDecay] = []
    """Each from the first pass that ran it."""
    signal: list[tuple[int, Estimate]] = []
    """The steps, and the signal of all the automaton's states together, from which `steps_to_half_signal` follows."""


class EchoRow(Described):
    steps: int
    cz: int
    fidelity: Estimate


class ChainRow(Described):
    """The best open chain of one width."""

    qubits: int
    layout: list[int]
    error_per_cz: float
    """The headline to expect on it."""
    steps_to_1_over_e: float | None
    """How many steps of this run's automaton it carries before the fidelity falls to 1/e. Null with no error."""


class MarkedChain(Described):
    layout: list[int]
    error_per_cz: float


class ModelDifference(Described):
    kind: Literal["coupler", "crosstalk"]
    qubits: tuple[int, int]
    model: float
    """Its error in the imported model."""
    measured: Estimate
    """Its error in the frozen circuits."""


class ModelFit(Described):
    """How the automaton's shots miss a model, once its rates are scaled. The fields are those of `fit`."""

    verdict: Literal["good", "poor"]
    statistic: float
    p_value: float
    misfit: float


class NoiseModelRow(Described):
    """An imported noise model."""

    label: str
    error_per_cz: float | None
    """What the model says, in the headline's unit."""
    running_over_model: Estimate | None
    """The factor on its rates that the automaton's shots ask for."""
    fit: ModelFit | None
    differing: int
    """How many couplers and channels of crosstalk differ from ours beyond chance."""
    differences: list[ModelDifference]
    """Those that differ most."""


# With fewer shots left than this, postselection gives no interval worth the name.
MIN_KEPT_SHOTS = 10
# Why there is no value.
Gap = Literal["uniform", "few_shots", "wide_interval", "too_many_qubits"]
Measure = Literal["clustering", "path_length", "node_strength", "disparity"]
MEASURES: tuple[Measure, ...] = get_args(Measure)
ErrorBars = Literal["honest", "too_narrow", "too_wide", "none", "not_judged"]


class ChargeRow(Described):
    name: str
    steps: int
    state: str
    expected: float
    """The noiseless value, which charges.csv calls `exact`."""
    predicted: float | None
    """With the fitted noise."""
    measured: Estimate
    corrected: Estimate | None = None
    """For readout errors."""
    conserved: bool
    """Whether the measurement agrees with `expected`, allowing for the number of readings. Readout
    error alone can make it false."""


class PostselectionRow(Described):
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


class PopulationRow(Described):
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


class XebRow(Described):
    """Normalised linear cross-entropy. It needs no noise model, but is not a fidelity."""

    circuit: str
    state: str
    basis: str
    steps: int
    xeb: Estimate | None
    gap: Gap | None = None
    note: str | None = None


class NetworkRow(Described):
    steps: int
    measure: Measure
    exact: float | None
    raw: Estimate | None
    postselected: Estimate | None
    postselected_noise: float | None


class ValueRow(Described):
    name: str
    """Like Z50, or that of a sum."""
    steps: int
    exact: float | None
    mitigated: Estimate | None = None
    """The noiseless value, by folding. Its interval allows for the bias of that, and it is null where none can."""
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
    ensemble: float | None = None
    """What a string relaxes to in the bulk, in the Gibbs ensemble of the charges."""
    counts_walls: bool = False
    """Whether it is Q1, which postselection fixes whatever the device did."""

    def shown(self, name: str) -> Any:
        """The field of this `name`, unless postselection fixes it, so that it would show nothing of the device."""
        return None if self.counts_walls and name.startswith("postselected") else getattr(self, name)


class ObservableRow(ValueRow):
    pauli: str
    """A letter for each site, site 0 first."""


class AccuracyRow(Described):
    """The rms distance from the exact values, over the observables that have both."""

    steps: int | None
    mitigated: float | None = None
    raw: float | None
    corrected: float | None
    postselected: float | None
    extrapolated: float | None = None
    postselected_noise: float | None = None


class EstimatedValue(Described):
    observable: str
    """Its letters, or the name of a sum."""
    steps: int
    exact: float | None
    value: float
    low: float | None
    high: float | None
    """The ends of its 95% interval, from the standard error that came with it."""


class Accuracy(Described):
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
