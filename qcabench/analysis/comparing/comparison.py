"""Several runs: the differences between each two, and the history of each device."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qcabench.analysis.comparing.history import History, history_of, time_of
from qcabench.analysis.comparing.part_table import NO_SIGNAL, PartTable
from qcabench.analysis.format_1_analysis import SPILL_SHARE
from qcabench.analysis.records import Result
from qcabench.analysis.statistics.estimates import Z95, Estimate, interval
from qcabench.analysis.statistics.replicates import REPLICATES
from qcabench.analysis.statistics.significance import holm, upper_tail
from qcabench.storage import Record

# A coupler's change must be this share of its smaller error.
_MIN_CHANGE = 0.5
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
    """Those whose couplers all changed together."""


class Spread(Record):
    """Repeats of one benchmark on one chain."""

    runs: list[str]
    standard_deviation: float
    from_shot_noise: float


class ComparisonData(Record):
    format: int = 1
    runs: list[RunRow]
    differences: list[Difference]
    spreads: list[Spread]
    warnings: list[str] = []
    histories: list[History]
    """One for each device that has two runs or more."""


def compare_reports(reports: dict[str, Result]) -> ComparisonData:
    """The named `reports`, pair by pair in their own order, and device by device in the order of time."""
    names, pairs = list(reports), list(itertools.combinations(range(len(reports)), 2))
    ordered = list(reports.values())
    changes = [_change(ordered[first], ordered[second]) for first, second in pairs]
    couplers = _CouplerPairs(ordered, len(pairs))
    differences = [
        Difference(
            first=names[first],
            second=names[second],
            change=change and interval(*change, REPLICATES),
            significant=significant,
            **couplers.changed(first, second),
        )
        for (first, second), change, significant in zip(pairs, changes, _significant(changes))
    ]
    devices: dict[str, dict[str, Result]] = defaultdict(dict)
    for name, report in reports.items():
        devices[device_of(report)][name] = report
    rows = [
        RunRow(
            name=name,
            time=time_of(report),
            verdict=report.fit.verdict,
            command=report.provenance.command,
            **report.model_dump(include=RunRow.model_fields.keys() & Result.model_fields.keys()),
        )
        for name, report in reports.items()
    ]
    return ComparisonData(
        runs=rows,
        differences=differences,
        spreads=_spreads(reports),
        histories=[history_of(device, own) for device, own in devices.items() if len(own) > 1],
    )


def device_of(report: Result) -> str:
    return report.provenance.device or report.backend


def _change(first: Result, second: Result) -> tuple[float, float] | None:
    """The difference and its sigma. On one device, the systematic allowance that both runs have cancels."""
    if first.error_per_cz is None or second.error_per_cz is None:
        return None
    values = np.array([first.error_per_cz.value, second.error_per_cz.value])
    allowances = np.array([first.fit.possible_bias, second.fit.possible_bias])
    if device_of(first) == device_of(second) and first.fit.verdict == second.fit.verdict == "good":
        allowances -= allowances.min()
    statistical = np.hypot(first.fit.standard_error or 0, second.fit.standard_error or 0)
    return float(values[1] - values[0]), float(statistical + np.hypot(*allowances * values) / Z95)


def _significant(changes: Sequence[tuple[float, float] | None]) -> list[bool]:
    sizes, sigmas = np.array([change or (0.0, 1.0) for change in changes]).reshape(-1, 2).T
    return list(map(bool, holm(2 * upper_tail(np.abs(sizes), sigmas, REPLICATES))))


class _CouplerPairs:
    """The couplers that differ between two of the `reports`, allowing for this many `pairs` of them."""

    def __init__(self, reports: list[Result], pairs: int) -> None:
        self._reports, self._pairs = reports, pairs
        self._table = table = PartTable.of_couplers(reports)
        self._bonds = [{tuple(sorted(bond.qubits)): bond for bond in report.bonds} for report in reports]
        self._ends = np.array(table.parts, dtype=int).reshape(-1, 2)

    def changed(self, first: int, second: int) -> dict[str, Any]:
        """The fields `couplers` and `qubits` of a `Difference`, for the reports at these two places."""
        earlier, later, table = self._reports[first], self._reports[second], self._table
        numbered = earlier.chip is None and later.chip is None and (earlier.simulated or later.simulated)
        values, sigmas = table.values[[first, second]], table.sigmas[[first, second]]
        shared = ~np.isnan(values.sum(axis=0)) & (device_of(earlier) == device_of(later) or numbered)
        sizes = np.where(shared, np.abs(values[1] - values[0]), 0)
        least = _MIN_CHANGE * values.min(axis=0)
        if 1 in (earlier.format, later.format):
            at_qubit = np.zeros(self._ends.max(initial=0) + 1)
            np.maximum.at(at_qubit, self._ends, np.where((values < NO_SIGNAL).all(axis=0), sizes, 0)[:, None])
            least = np.maximum(least, SPILL_SHARE * at_qubit[self._ends].max(axis=1))
        columns = np.flatnonzero(shared)
        chances = 2 * self._pairs * upper_tail(sizes[columns], np.hypot(*sigmas[:, columns]), REPLICATES)
        found = columns[holm(chances) & (sizes >= least)[columns]]
        beside = defaultdict(list)
        for column in found:
            for qubit in table.parts[column]:
                beside[qubit, values[1, column] > values[0, column]].append(column)
        qubits = {table.shared_qubit(own, shared) for own in beside.values() if len(own) > 1}
        changed = {table.parts[column] for column in found}
        couplers = [
            CouplerChange(qubits=bond.qubits, before=bond.error, after=self._bonds[second][pair].error)
            for pair, bond in self._bonds[first].items()
            if pair in changed
        ]
        return {"couplers": couplers, "qubits": sorted(qubit for qubit in qubits if qubit is not None)}


def _spreads(reports: dict[str, Result]) -> list[Spread]:
    groups: dict[object, dict[str, tuple[float, float]]] = defaultdict(dict)
    for name, report in reports.items():
        if report.error_per_cz:
            chain = report.backend, report.provenance.noise, report.provenance.suite, *report.layout
            groups[chain, *(feature(report) for feature in FEATURES.values())][name] = (
                report.error_per_cz.value,
                report.fit.standard_error or 0,
            )
    return [
        Spread(
            runs=list(group),
            standard_deviation=float(np.std([value for value, _ in group.values()], ddof=1)),
            from_shot_noise=np.sqrt(np.mean([sigma**2 for _, sigma in group.values()])),
        )
        for group in groups.values()
        if len(group) > 1
    ]
