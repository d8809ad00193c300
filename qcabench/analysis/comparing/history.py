"""One device over time: changes of its headline, and the few parts that changed on their own.

Errors are compared by their logarithms, as ln e[run, part] = level[run] + usual[part] + the rest. Medians give the
first two terms, so a part that changes moves neither. Parts are tested on the rest, so that a change of the whole
chip names none of them. If the layouts differ, or single couplers changed, the level stands in for the
headline, which would follow those.
"""

import warnings
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from qcabench.analysis.comparing.changes import Shape, Shapes
from qcabench.analysis.statistics.estimates import interval, mapped
from qcabench.analysis.statistics.replicates import REPLICATES
from qcabench.model.arrays import Array
from qcabench.result.comparison_rows import Change, History, Kind, PartChange
from qcabench.result.estimate import Z95
from qcabench.result.part_table import NO_SIGNAL, PartTable
from qcabench.result.run_result import Result
from qcabench.storage import moment

# Smaller changes, as ratios, are not worth a line, however sure.
_LEAST_OF_HEADLINE, _LEAST_OF_PART = 1.03, 1.3
# With fewer parts than this, their median says too little of the whole chip.
_LEAST_FOR_LEVEL = 5
_POLISHING_ROUNDS = 8
# The median size of a normal deviation, in sigmas; and the error of a median over that of a mean.
_MEDIAN_SIGMAS, _MEDIAN_PENALTY = 0.6745, 1.2533
# The parts' scatter from run to run is estimated only from this many differences or more.
_LEAST_FOR_SCATTER, _SCATTER_TOLERANCE = 20, 1e-4
# A median is 37% as efficient as a mean square, and neighbouring differences share a run.
_DOF_PER_STEP = 0.25


class Logs(NamedTuple):
    levels: Array
    """Of each run. NaN if it shares too few parts with the others."""
    rest: Array
    sigmas: Array

    @classmethod
    def of(cls, table: PartTable) -> "Logs":
        """From `table`. A part's errors are first raised by its sigma, so that one near zero has a logarithm."""
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Medians of nothing are NaN.
            shift = np.maximum(np.nanmin(table.sigmas, axis=0), 1e-9)
            logs = np.log(table.values + shift)
            sigmas = np.maximum(table.sigmas / (table.values + shift), 1e-6)
            # A part that only one run saw says nothing of that run's level.
            shared = np.where((~np.isnan(logs)).sum(axis=0) > 1, logs, np.nan)
            enough, levels = (~np.isnan(shared)).sum(axis=1) >= _LEAST_FOR_LEVEL, np.zeros(len(logs))
            for _ in range(_POLISHING_ROUNDS):
                usual = np.nanmedian(logs - levels[:, None], axis=0)
                levels = np.where(enough, np.nanmedian(shared - usual, axis=1), 0)
        return cls(np.where(enough, levels, np.nan), logs - levels[:, None] - usual, sigmas)

    def widened_sigmas(self) -> tuple[Array, float]:
        """The sigmas, with the parts' own scatter from run to run and the level's error, and their dof."""
        steps, variances = np.abs(np.diff(self.rest, axis=0)), self.sigmas[1:] ** 2 + self.sigmas[:-1] ** 2
        known = ~np.isnan(steps)

        def excess(scatter: float) -> float:
            return float(
                np.median(steps[known] / np.sqrt(variances[known] + 2 * scatter**2)) - _MEDIAN_SIGMAS
            )

        scatters = known.sum() >= _LEAST_FOR_SCATTER and excess(0) > 0
        low, scatter = 0.0, 2 * steps[known].max() if scatters else 0.0
        while (
            scatter - low > _SCATTER_TOLERANCE
        ):  # Bisection, which is quicker than importing SciPy's solvers.
            middle = (low + scatter) / 2
            low, scatter = (middle, scatter) if excess(middle) > 0 else (low, middle)
        counts = np.maximum((~np.isnan(self.rest)).sum(axis=1, keepdims=True), 1)
        sigmas = np.hypot(self.sigmas, scatter) * np.sqrt(1 + _MEDIAN_PENALTY**2 / counts)
        # Only the scatter's share of a variance is uncertain (Satterthwaite).
        share = scatter**2 / np.nanmedian(np.hypot(self.sigmas, scatter)) ** 2 if scatters else 0
        return sigmas, 1 / (1 / REPLICATES + share**2 / (_DOF_PER_STEP * max(known.sum(), 1)))


def in_time_order(reports: dict[str, Result]) -> dict[str, Result]:
    """The named `reports`, in the order in which they ran."""
    return dict(sorted(reports.items(), key=lambda e: (moment(e[1].time), moment(e[1].provenance.planned))))


def history_of(device: str, reports: dict[str, Result]) -> History:
    """From two or more named `reports` of this `device`."""
    reports = in_time_order(reports)
    ordered = list(reports.values())
    alike = np.array([report.numbered_as(ordered[-1]) for report in ordered])
    couplers, readout = (
        table.of_runs(alike) for table in (PartTable.of_couplers(ordered), PartTable.of_readout(ordered))
    )
    scored = [report for report in ordered if report.error_per_cz]
    history = History(
        device=device,
        runs=list(reports),
        times=[report.time for report in ordered],
        same_layout=len({frozenset(frozenset(bond.qubits) for bond in each.bonds) for each in scored}) <= 1,
        lost=[
            name
            for name, r in reports.items()
            if not (r.error_per_cz or r.partial or any(c.error for c in r.couplers))
        ],
        renumbered=[name for name, same in zip(reports, alike) if not same],
        changes=[],
        fitted=[None] * len(ordered),
        parts=[],
    )
    seconds = np.array([moment(time).timestamp() for time in history.times])
    shapes = Shapes(seconds)
    parts = _changed_parts(history, shapes, couplers)
    levels = _levels(couplers) if parts or not history.same_layout else None
    if levels and (not history.same_layout or np.isfinite(levels[0]).sum() > 1):
        history.of_typical_coupler = True
    _add_headline(
        history, seconds, *(levels if levels and history.of_typical_coupler else _headlines(ordered))
    )
    parts += _changed_parts(history, shapes, readout)
    history.parts = sorted(
        parts, key=lambda change: (change.part == "readout", -abs(change.after - change.before))
    )
    return history


def _headlines(reports: list[Result]) -> tuple[Array, Array]:
    """Logarithms. An allowance that the runs share moves them all alike, so only what one has beyond it counts."""
    usual = np.median([report.fit.possible_bias for report in reports])
    rows = [
        (
            np.log(e.value),
            np.hypot((fit.standard_error or 0) / e.value, max(fit.possible_bias - usual, 0) / Z95),
        )
        if e and e.low > 0
        else (np.nan, np.nan)
        for e, fit in ((report.error_per_cz, report.fit) for report in reports)
    ]
    values, sigmas = np.transpose(rows)
    return values, sigmas


def _levels(couplers: PartTable) -> tuple[Array, Array]:
    logs = Logs.of(couplers)
    shared = (~np.isnan(logs.rest)).sum(axis=0) > 1
    precision = np.nansum(logs.widened_sigmas()[0][:, shared] ** -2.0, axis=1)
    return logs.levels, _MEDIAN_PENALTY / np.sqrt(np.maximum(precision, 1e-9))


def _add_headline(history: History, seconds: Array, values: Array, sigmas: Array) -> None:
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < 2:
        return
    shapes = Shapes(seconds[known])
    chosen, coefficients, errors = shapes.all_in_one(values[known], sigmas[known])
    for number, size, sigma in sorted(
        zip(chosen, coefficients[1:], errors[1:]), key=lambda e: shapes.each[e[0]].start
    ):
        kind, start, stop = shapes.each[number]
        if abs(size) >= np.log(_LEAST_OF_HEADLINE):
            history.changes.append(_change(history, kind, known[start], known[stop - 1], size, sigma))
    for run, value in zip(known, coefficients[0] + coefficients[1:] @ shapes.columns(chosen)):
        history.fitted[run] = None if history.of_typical_coupler else float(np.exp(value))


def _change(history: History, kind: Kind, first: int, last: int, size: float, sigma: float) -> Change:
    ratio = mapped(interval(size, sigma, REPLICATES), np.exp)
    return Change(
        kind=kind, run=history.runs[first], time=history.times[first], until=history.times[last], ratio=ratio
    )


def _changed_parts(history: History, shapes: Shapes, table: PartTable) -> list[PartChange]:
    if not table.parts:
        return []
    logs, seen = Logs.of(table), ~np.isnan(table.values)
    sigmas, dof = logs.widened_sigmas()
    together: dict[tuple[Shape, bool], list[int]] = defaultdict(list)
    for column, number, size in shapes.best_in_each(logs.rest, sigmas, dof):
        if abs(size) >= np.log(_LEAST_OF_PART):
            kind, start, stop = shapes.each[number]
            inside = start + np.flatnonzero(seen[start:stop, column])
            lasts = kind == "episode" and not seen[stop:, column].any()
            together[Shape("jump" if lasts else kind, inside[0], inside[-1] + 1), size > 0].append(column)
    changes = []
    for (shape, _), columns in together.items():
        while columns:
            beside = ([c for c in columns if qubit in table.parts[c]] for qubit in table.parts[columns[0]])
            named = ((table.shared_qubit(own, seen[shape.start]), own) for own in beside)
            qubit, own = next(
                ((qubit, own) for qubit, own in named if qubit is not None), (None, columns[:1])
            )
            changes.append(_part_change(history, shape, table, own, qubit, sigmas))
            columns = [column for column in columns if column not in own]
    return changes


def _part_change(
    history: History, shape: Shape, table: PartTable, columns: list[int], qubit: int | None, sigmas: Array
) -> PartChange:
    """That of the parts in these `columns`, or of the `qubit` that they share."""
    runs = np.flatnonzero(~np.isnan(table.values[:, columns]).all(axis=1))
    inside = (shape.start <= runs) & (runs < shape.stop)
    third = -(-len(runs) // 3)
    sides = (runs[:third], runs[-third:]) if shape.kind == "trend" else (runs[~inside], runs[inside])
    before, after = (float(np.nanmedian(table.values[side][:, columns])) for side in sides)
    sigma = np.sqrt(np.sum([1 / np.nansum(sigmas[side][:, columns] ** -2.0) for side in sides]))
    # An error that was measured as zero is known only to be small.
    size = np.log(max(after, 1e-5) / max(before, 1e-5))
    own = list(table.parts[columns[0]])
    return PartChange(
        part="qubit" if qubit is not None else "coupler" if len(own) == 2 else "readout",
        qubits=own if qubit is None else [qubit],
        before=min(before, NO_SIGNAL),
        after=min(after, NO_SIGNAL),
        **dict(_change(history, shape.kind, shape.start, shape.stop - 1, size, _MEDIAN_PENALTY * sigma)),
    )
