"""The records of comparison.json."""

from typing import Literal

from qcabench.result.dynamics_rows import ValueRow
from qcabench.result.estimate import Estimate
from qcabench.result.noise_rows import ChainRow
from qcabench.storage import Record

Kind = Literal["jump", "episode", "trend"]


class Change(Record):
    kind: Kind
    """A jump lasts to the latest run, and an episode ends before it. A trend is steady over all the runs."""
    run: str
    time: str
    """The first run that shows it, and when that was."""
    until: str
    """The time of the last."""
    ratio: Estimate
    """The error after it, over that before."""


class PartChange(Change):
    part: Literal["coupler", "qubit", "readout"]
    """A qubit is named in place of its couplers if they all changed together."""
    qubits: list[int]
    before: float
    after: float
    """Typical errors. 0.5 stands for no signal."""


class History(Record):
    device: str
    runs: list[str]
    times: list[str]
    """Both in the order in which they ran."""
    same_layout: bool
    of_typical_coupler: bool = False
    """Whether `changes` follow the median of the couplers, since the layouts differ or single parts changed."""
    lost: list[str] = []
    """The runs in which the whole device gave no signal."""
    renumbered: list[str] = []
    """The runs whose device had other qubits than in the latest. Their single parts are not compared."""
    changes: list[Change]
    """Of the headline."""
    fitted: list[float | None]
    """The headline that those give for each run, if the layout is the same."""
    parts: list[PartChange]
    """The largest change first."""


class RunRow(Record):
    name: str
    backend: str
    qubits: int
    simulated: bool
    partial: bool
    time: str
    verdict: str
    error_per_cz: Estimate | None
    calibration_error_per_cz: float | None
    whole_chip: bool = False
    """Whether it mapped several chains."""
    median_coupler_error: float | None = None
    median_readout_error: float | None = None
    best_chains: list[ChainRow] = []
    command: str


class CouplerChange(Record):
    qubits: tuple[int, int]
    before: Estimate | None
    after: Estimate | None


class Difference(Record):
    first: str
    second: str
    change: Estimate | None
    """The second's error per CZ less the first's."""
    significant: bool
    couplers: list[CouplerChange]
    qubits: list[int]
    """Those whose couplers all changed together. Both leave out what the whole device's change explains."""
    same_device: bool = True


class Spread(Record):
    """Repeats of one benchmark on one chain."""

    runs: list[str]
    standard_deviation: float
    from_shot_noise: float


class CurveRow(ValueRow):
    """An observable of one run at one depth."""

    run: str
    observable: str

    @property
    def title(self) -> str:
        return self.observable


class ComparisonData(Record):
    format: int = 1
    runs: list[RunRow]
    differences: list[Difference]
    spreads: list[Spread]
    warnings: list[str] = []
    histories: list[History]
    """One for each device that has two runs or more."""
    curves: list[CurveRow] = []
    """The observables that two experiments or more share, sums first."""
