"""Differences between runs."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from qcabench.analysis.noise.bonds import BondRow
from qcabench.analysis.provenance import UNNAMED
from qcabench.analysis.records import ReportData
from qcabench.analysis.statistics.estimates import Estimate, interval, sigma_of
from qcabench.analysis.statistics.replicates import REPLICATES
from qcabench.analysis.statistics.significance import holm, upper_tail
from qcabench.storage import Record

# A coupler's change must be this share of its smaller error. In format 1 it must also be this share of its
# neighbours' change, since there a sixth of a bad coupler's error spills onto each neighbour.
_MIN_CHANGE, _MIN_SHARE = 0.5, 0.6

_MUST_MATCH: dict[str, Callable[[ReportData], object]] = {
    "chain length (a longer chain has to use worse qubits)": lambda report: report.qubits,
    "automaton": lambda report: report.automaton.model_dump_json(exclude={"cz_per_step"}),
    "method of scoring": lambda report: report.method,
    "format (in format 1 a bond shares its neighbours' error)": lambda report: report.format,
    "twirling": lambda report: report.provenance.twirl == "none",
    "dynamical decoupling": lambda report: "--dynamical-decoupling" in report.provenance.command,
    "being simulated": lambda report: report.simulated,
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
    warnings: list[str]


def compare_reports(reports: dict[str, ReportData]) -> ComparisonData:
    pairs = list(itertools.combinations(reports, 2))
    changes = [_change(reports[a].error_per_cz, reports[b].error_per_cz) for a, b in pairs]
    differences = [
        Difference(
            first=first,
            second=second,
            change=change and interval(*change, REPLICATES),
            significant=significant,
            couplers=_changed_couplers(reports[first], reports[second], len(pairs)),
        )
        for (first, second), change, significant in zip(pairs, changes, _significant(changes))
    ]
    rows = [
        RunRow(
            name=name,
            time=report.provenance.started or report.provenance.planned,
            verdict=report.fit.verdict,
            command=report.provenance.command,
            **report.model_dump(include=RunRow.model_fields.keys() & ReportData.model_fields.keys()),
        )
        for name, report in reports.items()
    ]
    return ComparisonData(
        runs=rows, differences=differences, spreads=_spreads(reports), warnings=_warnings(reports)
    )


def device_of(report: ReportData) -> str:
    """The same for a snapshot on either simulator."""
    return report.provenance.noise.split(",")[0] if report.provenance.noise else report.backend


def _change(before: Estimate | None, after: Estimate | None) -> tuple[float, float] | None:
    if before is None or after is None:
        return None
    return after.value - before.value, float(np.hypot(sigma_of(before), sigma_of(after)))


def _significant(changes: Sequence[tuple[float, float] | None], families: int = 1) -> list[bool]:
    sizes, sigmas = np.array([change or (0.0, 1.0) for change in changes]).reshape(-1, 2).T
    return list(map(bool, holm(2 * families * upper_tail(np.abs(sizes), sigmas, REPLICATES))))


def _changed_couplers(first: ReportData, second: ReportData, families: int) -> list[CouplerChange]:
    numbered = first.chip is None and second.chip is None and (first.simulated or second.simulated)
    if (device_of(first) != device_of(second) and not numbered) or not all(
        any(b.error for b in r.bonds) for r in (first, second)
    ):
        return []
    later = {frozenset(bond.qubits): bond for bond in second.bonds}
    shared: list[tuple[BondRow, BondRow]] = [
        (b, later[key]) for b in first.bonds if (key := frozenset(b.qubits)) in later
    ]
    changes = [_change(before.error, after.error) for before, after in shared]
    sizes = [abs(change[0]) if change else 0.0 for change in changes]
    found = []
    for (before, after), size, significant in zip(shared, sizes, _significant(changes, families)):
        beside = max(
            other for (bond, _), other in zip(shared, sizes) if set(bond.qubits) & set(before.qubits)
        )
        if before.error and after.error:
            changed = significant and size >= max(
                _MIN_CHANGE * min(before.error.value, after.error.value),
                _MIN_SHARE * beside * (1 in (first.format, second.format)),
            )
        else:
            changed = bool(before.error or after.error)  # It lost all signal, or regained it.
        if changed:
            found.append(CouplerChange(qubits=before.qubits, before=before.error, after=after.error))
    return found


def _spreads(reports: dict[str, ReportData]) -> list[Spread]:
    groups: dict[object, dict[str, Estimate]] = defaultdict(dict)
    for name, report in reports.items():
        if report.error_per_cz:
            chain = report.backend, report.provenance.noise, report.provenance.suite, *report.layout
            groups[chain, *(feature(report) for feature in _MUST_MATCH.values())][name] = report.error_per_cz
    return [
        Spread(
            runs=list(group),
            standard_deviation=float(np.std([estimate.value for estimate in group.values()], ddof=1)),
            from_shot_noise=np.sqrt(np.mean([sigma_of(estimate) ** 2 for estimate in group.values()])),
        )
        for group in groups.values()
        if len(group) > 1
    ]


def _warnings(reports: dict[str, ReportData]) -> list[str]:
    warnings = [
        f"These runs are not strictly comparable: they differ in {name}."
        for name, feature in _MUST_MATCH.items()
        if len({feature(report) for report in reports.values()}) > 1
    ]
    if any(
        device_of(a) == device_of(b) and a.qubits == b.qubits and set(a.layout) != set(b.layout)
        for a, b in itertools.combinations(reports.values(), 2)
    ):
        warnings.append(
            "Runs on one device use different qubits, so a difference may come from the layout. Fix it with --layout."
        )
    if sum(report.backend == UNNAMED for report in reports.values()) > 1:
        warnings.append(
            "Imported runs with no device name are taken to be of one device. Name them with `import --device`."
        )
    for name, report in reports.items():
        if report.partial:
            warnings.append(f"{name} is a partial run.")
        if report.fit.verdict != "good":
            warnings.append(
                f"{name} has {'a poor fit, so its interval is too narrow' if report.error_per_cz else 'no score'}."
            )
    return warnings
