"""The records of comparison.json, and the table of the same parts' errors in several runs."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np

from qcabench.model import Array
from qcabench.result.rows import Z95, ChainRow, Estimate, ValueRow
from qcabench.result.run import Result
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

    def in_order_of_time(self, pair: Difference) -> Difference:
        """The `pair`, with the earlier run first if both are of one device."""
        order = next(
            (each.runs for each in self.histories if {pair.first, pair.second} <= set(each.runs)), None
        )
        if not order or order.index(pair.first) < order.index(pair.second):
            return pair
        change = pair.change and Estimate(
            value=-pair.change.value, low=-pair.change.high, high=-pair.change.low
        )
        couplers = [
            CouplerChange(qubits=each.qubits, before=each.after, after=each.before) for each in pair.couplers
        ]
        swapped = {"first": pair.second, "second": pair.first, "change": change, "couplers": couplers}
        return pair.model_copy(update=swapped)


Part = tuple[int, ...]
# A coupler that gave no signal stands in the table with this error, known to a tenth.
NO_SIGNAL = 0.5


class PartTable(NamedTuple):
    """Runs × parts, with NaN where a run did not measure a part."""

    parts: list[Part]
    """The qubits of each, in rising order."""
    values: Array
    sigmas: Array

    @classmethod
    def of_couplers(cls, reports: Sequence[Result]) -> "PartTable":
        """Those of `reports`. A run with no signal anywhere says nothing of any one coupler."""
        runs = []
        for report in reports:
            cells: dict[Part, tuple[float, float]] = {}
            for row in report.couplers:
                if row.error:
                    # Its allowance counts as two more sigmas, since a misfit on one coupler can come and go.
                    allowance = row.possible_bias * row.error.value / Z95
                    cells[row.qubits] = row.error.value, math.hypot(row.standard_error or 0, allowance)
                elif row.status == "no_signal":
                    cells[row.qubits] = NO_SIGNAL, NO_SIGNAL / 10
            runs.append(cells if any(row.error for row in report.couplers) else {})
        return cls._of(runs)

    @classmethod
    def of_readout(cls, reports: Sequence[Result]) -> "PartTable":
        """That of each qubit in `reports`. The upper end of its interval is never cut off, so that gives its sigma."""
        return cls._of(
            [
                {(q,): (e.value, (e.high - e.value) / Z95) for q, e in zip(each.layout, each.readout)}
                for each in reports
            ]
        )

    @classmethod
    def _of(cls, runs: Sequence[Mapping[Part, tuple[float, float]]]) -> "PartTable":
        parts = sorted(set().union(*runs))
        cells = [[run.get(part, (np.nan, np.nan)) for part in parts] for run in runs]
        values, sigmas = np.array(cells).reshape(len(runs), len(parts), 2).transpose(2, 0, 1)
        return cls(parts, values, sigmas)

    def of_runs(self, kept: Array) -> "PartTable":
        """As if only the runs that are `kept` had measured anything."""
        values, sigmas = (np.where(kept[:, None], each, np.nan) for each in (self.values, self.sigmas))
        seen = ~np.isnan(values).all(axis=0)
        return PartTable(
            [self.parts[column] for column in np.flatnonzero(seen)], values[:, seen], sigmas[:, seen]
        )

    def shared_qubit(self, changed: Sequence[int], measured: Array) -> int | None:
        """The qubit that would explain the `changed` columns: they are two or more, and all its `measured` couplers."""
        if len(changed) < 2:
            return None
        ends = Counter(qubit for part in compress(self.parts, measured) for qubit in part)
        common = set.intersection(*(set(self.parts[column]) for column in changed))
        return next((qubit for qubit in common if ends[qubit] == len(changed)), None)
