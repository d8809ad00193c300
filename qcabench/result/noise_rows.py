"""The rows of a result that describe the noise."""

from typing import Literal

from qcabench.result.estimate import Estimate
from qcabench.storage import Record

Against = Literal["chain", "calibration"]
# The `state` of the decay that a score by the charge rests on.
MIXTURE = "mixture"
SuspectKind = Literal["coupler", "qubit", "crosstalk"]
FindingKind = Literal["leakage", "angle", "drift", "phase", "swap", "burst", "readout_drift"]


class BudgetRow(Record):
    kind: str
    error: Estimate


class BondRow(Record):
    sites: tuple[int, int]
    qubits: tuple[int, int]
    error: Estimate | None
    """What the two qubits suffer in the sub-layer of their gate. In format 1, with a share of the neighbours' error."""
    calibration: float | None
    calibration_shared: float | None = None
    """In format 1, the calibration shared between bonds as `error` is. Otherwise equal to `calibration`."""
    crosstalk: Estimate | None = None
    """The chance, per layer, of a two-qubit error on this bond while it lies idle between gates."""
    budget: list[BudgetRow] = []
    """`error`, split by type."""


class CouplerRow(Record):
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


class IdleRow(Record):
    """A qubit at the end of a chain, in the sub-layer in which it has no gate."""

    site: int
    qubit: int
    error: Estimate | None
    """Per layer, with any crosstalk that touches it. It counts in the headline, and in no coupler's error."""
    calibration: float | None


class Suspect(Record):
    """A part that is significantly worse than the rest of the run, or than its calibration."""

    kind: SuspectKind
    sites: list[int]
    qubits: list[int]
    worse_than: list[Against]
    excess: Estimate | None
    """Extra error per CZ layer. Null if no signal survives there."""


class Correlation(Record):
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


class PairSearch(Record):
    """How far the search for correlated gate errors reached."""

    pairs: int
    """Those that were active together, and share no gate or idle bond."""
    never_together: int
    detectable: float | None
    """The chance of an error on both qubits, in one sub-layer, that a typical pair would show 9 times in 10."""


class ReadoutMatrix(Record):
    qubit: int
    one_for_zero: Estimate | None
    """The chance of reading 1 from a 0. Null if the qubit was never read in that state."""
    zero_for_one: Estimate | None


class Finding(Record):
    """Something that the Pauli model leaves out."""

    kind: FindingKind
    qubits: list[int]
    """Where it is. Empty if it is spread over all of them."""
    text: str = ""
    size: float | None = None
    """The worst qubit's chance to leak in a CZ, the ratio of a drift, an angle, or the share of shots in bursts."""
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


class ZPhase(Record):
    qubit: int
    angle: Estimate | None


class CouplerAngle(Record):
    qubits: tuple[int, int]
    angle: Estimate | None


class Phases(Record):
    """In radians of RZ and RZZ a half step."""

    z: list[ZPhase]
    zz: list[CouplerAngle]
    swap: list[CouplerAngle] = []
    """The size of θ in exp(−iθ (XX + YY)/2), a gate."""


class DecayPoint(Record):
    depth: int
    measured: Estimate
    model: float
    residual: float
    """Measured less model, in standard errors."""


class Decay(Record):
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


class Decays(Record):
    automaton: list[AutomatonDecay] = []
    """On the longest chain."""
    couplers: list[CouplerDecay] = []
    """Each from the first pass that ran it."""


class EchoRow(Record):
    steps: int
    cz: int
    fidelity: Estimate


class ChainRow(Record):
    """The best open chain of one width."""

    qubits: int
    layout: list[int]
    error_per_cz: float
    """The headline to expect on it."""
    steps_to_1_over_e: float | None
    """How many steps of this run's automaton it carries before the fidelity falls to 1/e. Null with no error."""


class MarkedChain(Record):
    layout: list[int]
    error_per_cz: float


class ModelDifference(Record):
    kind: Literal["coupler", "crosstalk"]
    qubits: tuple[int, int]
    model: float
    """Its error in the imported model."""
    measured: Estimate
    """Its error in the frozen circuits."""


class ModelFit(Record):
    """How the automaton's shots miss a model, once its rates are scaled. The fields are those of `fit`."""

    verdict: Literal["good", "poor"]
    statistic: float
    p_value: float
    misfit: float


class NoiseModelRow(Record):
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
