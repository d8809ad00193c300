"""Several runs: the differences between each two, and the history of each device."""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy import special

from qcabench.analysis.comparing.history import history_of
from qcabench.analysis.statistics.estimates import intervals
from qcabench.analysis.statistics.replicates import REPLICATES
from qcabench.analysis.statistics.significance import FALSE_ALARM, holm, upper_tail
from qcabench.model.arrays import Array
from qcabench.result.comparison_rows import (
    ComparisonData,
    CouplerChange,
    CurveRow,
    Difference,
    RunRow,
    Spread,
)
from qcabench.result.dynamics_rows import ValueRow
from qcabench.result.estimate import Z95
from qcabench.result.part_table import NO_SIGNAL, PartTable
from qcabench.result.run_result import FEATURES, Result

# A coupler's change must be this share of its smaller error.
_MIN_CHANGE = 0.5
# In format 1 it must also be this share of its neighbours' change, since a sixth of theirs spills onto it.
_SPILL_SHARE = 0.6
# A qubit has two couplers in a chain, so it takes five for the others to be the majority.
_LEAST_FOR_COMMON_FACTOR = 5


def compare_reports(reports: dict[str, Result]) -> ComparisonData:
    """The named `reports`, pair by pair in their own order, and device by device in the order of time."""
    names, ordered = list(reports), list(reports.values())
    firsts, seconds = np.triu_indices(len(names), 1)
    sizes, sigmas = _changes(ordered, firsts, seconds)
    scored, couplers = ~np.isnan(sizes), _CouplerPairs(ordered, len(firsts))
    changes = iter(intervals(sizes[scored], sigmas[scored], REPLICATES))
    significant = holm(np.where(scored, 2 * upper_tail(np.abs(sizes), sigmas, REPLICATES), 1))
    differences = [
        Difference(
            first=names[first],
            second=names[second],
            change=next(changes) if has_change else None,
            significant=differs,
            same_device=ordered[first].device == ordered[second].device,
            **couplers.changed(first, second),
        )
        for first, second, has_change, differs in zip(
            *(a.tolist() for a in (firsts, seconds, scored, significant))
        )
    ]
    devices: dict[str, dict[str, Result]] = defaultdict(dict)
    for name, report in reports.items():
        if report.fit.verdict != "not_scored":
            devices[report.device][name] = report
    rows = [
        RunRow(
            name=name,
            time=report.time,
            whole_chip=report.chain_count > 1,
            verdict=report.fit.verdict,
            command=report.provenance.command,
            median_readout_error=np.median([each.value for each in report.readout])
            if report.readout
            else None,
            **report.model_dump(include=RunRow.model_fields.keys() & Result.model_fields.keys()),
        )
        for name, report in reports.items()
    ]
    return ComparisonData(
        runs=rows,
        differences=differences,
        spreads=_spreads(reports),
        histories=[history_of(device, own) for device, own in devices.items() if len(own) > 1],
        curves=_curves(reports),
    )


def _curves(reports: dict[str, Result]) -> list[CurveRow]:
    rows: dict[str, dict[tuple[str, int], ValueRow]] = defaultdict(dict)
    for kind in ("sums", "observables"):
        for name, report in reports.items():
            for row in getattr(report, kind):
                rows[row.title].setdefault((name, row.steps), row)
    return [
        CurveRow(
            run=name, observable=title, **{field: getattr(row, field) for field in ValueRow.model_fields}
        )
        for title, own in rows.items()
        if len({name for name, _ in own}) > 1
        for (name, _), row in own.items()
    ]


def _changes(reports: list[Result], firsts: Array, seconds: Array) -> tuple[Array, Array]:
    """The difference in each pair of `reports` and its sigma, or NaN. On one device, a shared allowance cancels."""
    both = np.stack([firsts, seconds])
    values = np.array([each.error_per_cz.value if each.error_per_cz else np.nan for each in reports])[both]
    allowances = np.array([each.fit.possible_bias for each in reports])[both]
    devices = np.array([each.device for each in reports])[both]
    good = np.array([each.fit.verdict == "good" for each in reports])[both].all(axis=0)
    allowances = allowances - allowances.min(axis=0) * (good & (devices[0] == devices[1]))
    statistical = np.hypot(*np.array([each.fit.standard_error or 0.0 for each in reports])[both])
    return values[1] - values[0], statistical + np.hypot(*allowances * values) / Z95


class _CouplerPairs:
    """The couplers that differ between two of the `reports`, allowing for this many `pairs` of them."""

    def __init__(self, reports: list[Result], pairs: int) -> None:
        self._reports, self._pairs = reports, pairs
        self._table = table = PartTable.of_couplers(reports)
        self._bonds = [{tuple(sorted(bond.qubits)): bond for bond in report.bonds} for report in reports]
        self._ends = np.array(table.parts, dtype=int).reshape(-1, 2)
        # Most pairs have no coupler that could pass, and are spared the tests.
        least = special.stdtrit(REPLICATES, FALSE_ALARM / (2 * pairs)) ** 2
        self._may_differ = [
            ((table.values - values) ** 2 > least * (table.sigmas**2 + sigmas**2)).any(axis=1)
            for values, sigmas in zip(table.values, table.sigmas)
        ]

    def changed(self, first: int, second: int) -> dict[str, Any]:
        """The fields `couplers` and `qubits` of a `Difference`, for the reports at these two places."""
        if not self._may_differ[first][second]:
            return {"couplers": [], "qubits": []}
        earlier, later, table = self._reports[first], self._reports[second], self._table
        numbered = earlier.chip is None and later.chip is None and (earlier.simulated or later.simulated)
        values, sigmas = table.values[[first, second]], table.sigmas[[first, second]]
        shared = ~np.isnan(values.sum(axis=0)) & (earlier.device == later.device or numbered)
        shared &= earlier.numbered_as(later) or earlier.device != later.device
        # A change of the whole chain is no change of its parts. So a part must differ both as it is and beyond that.
        beyond = values[1] - values[0] * _common_factor(values[:, shared])
        gaps = values[1] - values[0]
        sizes = np.where(shared & (gaps * beyond > 0), np.minimum(np.abs(gaps), np.abs(beyond)), 0)
        least = _MIN_CHANGE * values.min(axis=0)
        if 1 in (earlier.format, later.format):
            at_qubit = np.zeros(self._ends.max(initial=0) + 1)
            np.maximum.at(at_qubit, self._ends, np.where((values < NO_SIGNAL).all(axis=0), sizes, 0)[:, None])
            least = np.maximum(least, _SPILL_SHARE * at_qubit[self._ends].max(axis=1))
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


def _common_factor(values: Array) -> float:
    """The median ratio of the `values`[2, coupler]. It is 1 if they are too few to have a majority beside a qubit."""
    if values.shape[1] < _LEAST_FOR_COMMON_FACTOR:
        return 1.0
    return float(np.median(np.maximum(values[1], 1e-6) / np.maximum(values[0], 1e-6)))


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
