"""The score of circuits that were made and run elsewhere."""

from qcabench.result.rows import Estimate, PopulationRow, PostselectionRow, XebRow
from qcabench.result.run import Verdict
from qcabench.storage import Record


class StringRow(Record):
    """Z on each of its `qubits`."""

    qubits: list[int]
    exact: float
    measured: float
    model: float


class CircuitRow(Record):
    name: str
    two_qubit_gates: int
    shots: int
    signal: Estimate
    """Σ measured · exact / Σ exact², over its strings: 1 if perfect, and 0 for random bits."""
    model_signal: float
    strings: list[StringRow]


class CouplerError(Record):
    qubits: tuple[int, int]
    error: Estimate
    """The equivalent depolarising error of one two-qubit gate as written, as a process infidelity."""


class QubitReadout(Record):
    qubit: int
    error: Estimate
    """The mean of its two errors, with that of preparation. ZZ alone fixes only the sum of two neighbours'. Then the
    interval is wide, and the value may be negative."""


class CircuitsFit(Record):
    statistic: float | None = None
    """The reduced χ². None if the fit has a parameter for every string."""
    verdict: Verdict
    """`not_scored` if readout and gates cannot be told apart."""


class ScoreData(Record):
    format: int = 2
    circuits: list[CircuitRow] = []
    couplers: list[CouplerError] = []
    median_coupler_error: float | None = None
    error_per_cz: Estimate | None = None
    """The couplers' mean equivalent depolarising error. It is not a benchmark run's error per CZ."""
    readout: list[QubitReadout] = []
    fit: CircuitsFit
    # The rest is for one circuit of the automaton.
    qubits: int | None = None
    steps: int | None = None
    shots: int | None = None
    signal: Estimate | None = None
    xeb: XebRow | None = None
    postselection: PostselectionRow | None = None
    populations: PopulationRow | None = None
    notes: list[str] = []
