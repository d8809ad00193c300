"""Several runs: the differences between each two, and the history of each device.

Errors are compared by their logarithms, as ln e[run, part] = level[run] + usual[part] + the rest. Medians give the
first two terms, so a part that changes moves neither. Parts are tested on the rest, so that a change of the whole
chip names none of them. If the layouts differ, or single couplers changed, the level stands in for the
headline, which would follow those.

A change is a *shape* that is added to a constant: a jump, an episode or a trend.
Real devices scatter from day to day by more than shot noise. So each test takes the larger of the two, and is
corrected by Bonferroni's method for every shape and series that was tried.
"""

import math
import warnings
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np
import scipy  # Its `optimize` is slow to import, and is loaded only when it is used.
from scipy import special

from qcabench.analysis.least_squares import linear_fit
from qcabench.analysis.statistics import (
    FALSE_ALARM,
    REPLICATES,
    holm,
    interval,
    intervals,
    mapped,
    upper_tail,
)
from qcabench.model import Array
from qcabench.result.comparison import (
    NO_SIGNAL,
    Change,
    ComparisonData,
    CouplerChange,
    CurveRow,
    Difference,
    History,
    Kind,
    PartChange,
    PartTable,
    RunRow,
    Spread,
)
from qcabench.result.rows import Z95, ValueRow
from qcabench.result.run import FEATURES, Result
from qcabench.storage import moment

# A coupler's change must be this share of its smaller error.
_MIN_CHANGE = 0.5
# A qubit has two couplers in a chain, so it takes five for the others to be the majority.
_LEAST_FOR_MEDIAN = 5
# Smaller changes, as ratios, are not worth a line, however sure.
_LEAST_OF_HEADLINE, _LEAST_OF_PART = 1.03, 1.3
_POLISHING_ROUNDS = 8
# The median size of a normal deviation, in sigmas; and the error of a median over that of a mean.
_MEDIAN_SIGMAS, _MEDIAN_PENALTY = 0.6745, 1.2533
# The parts' scatter from run to run is estimated only from this many differences or more.
_LEAST_FOR_SCATTER = 20
# A median is 37% as efficient as a mean square, and neighbouring differences share a run.
_DOF_PER_STEP = 0.25
# A series needs this many points to tell a trend from a jump, and this many to spare to know its own scatter.
_LEAST_FOR_TREND, _LEAST_DOF = 5, 4
# An episode has one more parameter than a jump, so it must lower χ² by this much more: three sigmas.
_EPISODE_PENALTY = 9.0
_MAX_CHANGES = 6
_TINY, _TINY_ERROR = 1e-9, 1e-6


class Shape(NamedTuple):
    kind: Kind
    start: int
    stop: int
    """It covers the runs from `start` up to, but not including, this one."""


class Shapes:
    """Every shape over runs at these `times`, which rise. Each goes from 0 to 1, so its coefficient is the change."""

    def __init__(self, times: Array) -> None:
        count = len(times)
        self.each = [
            Shape("jump" if stop == count else "episode", start, stop)
            for start in range(1, count)
            for stop in range(start + 1, count + 1)
        ]
        self._starts, self._stops = np.array([shape[1:] for shape in self.each]).T
        clock = times - times[0] if times[-1] > times[0] else np.arange(count)
        self._trends = np.empty((0, count))
        if count >= _LEAST_FOR_TREND:
            self.each.append(Shape("trend", 0, count))
            self._trends = clock[None] / clock[-1]
        self._penalties = _EPISODE_PENALTY * np.array([shape.kind == "episode" for shape in self.each])
        # Each kind gets an equal share of the false alarms, so that the many episodes do not hide a jump.
        kinds = [shape.kind for shape in self.each]
        counts = Counter(kinds)
        self._trials = np.array([len(counts) * counts[kind] for kind in kinds])

    def columns(self, chosen: list[int]) -> Array:
        """The `chosen` shapes × runs."""
        runs, own = np.arange(self._trends.shape[1]), [self.each[number] for number in chosen]
        rows = [self._trends[0] if kind == "trend" else (a <= runs) & (runs < b) for kind, a, b in own]
        return np.array(rows, dtype=float).reshape(len(rows), len(runs))

    def _sums(self, values: Array, power: int = 1) -> Array:
        """[shape, …]: Σ shape^`power` · `values`[run, …], by running totals, as there are runs²/2 shapes."""
        totals = np.insert(np.cumsum(values, axis=0), 0, 0, axis=0)
        return np.concatenate([totals[self._stops] - totals[self._starts], self._trends**power @ values])

    def best_in_each(self, values: Array, sigmas: Array, dof: float) -> list[tuple[int, int, float]]:
        """(series, shape, size) for each series that changes, from `values`[run, series] ± `sigmas` with `dof`."""
        weights = np.nan_to_num(sigmas**-2.0) * ~np.isnan(values)
        total = np.maximum(weights.sum(axis=0), _TINY)
        centred = np.nan_to_num(values) - np.nansum(weights * values, axis=0) / total
        spread = self._sums(weights, 2) - self._sums(weights) ** 2 / total
        usable = spread > _TINY * total
        sizes = self._sums(weights * centred) / np.where(usable, spread, np.inf)
        gains = sizes**2 * spread
        series, chosen = np.arange(values.shape[1]), np.argmax(gains - self._penalties[:, None], axis=0)
        chances = 2 * upper_tail(np.sqrt(np.abs(gains[chosen, series])), np.array(1.0), dof)
        found = chances * self._trials[chosen] * max(usable.any(axis=0).sum(), 1) < FALSE_ALARM
        return [(int(each), int(chosen[each]), float(sizes[chosen[each], each])) for each in series[found]]

    def all_in_one(self, values: Array, sigmas: Array) -> tuple[list[int], Array, Array]:
        """The shapes in one series `values` ± `sigmas`, and the coefficients and errors of a constant and of each.

        The best shape is added while it is significant. Then any that the later ones made needless is dropped.
        """
        chosen: list[int] = []
        while len(chosen) < min(_MAX_CHANGES, len(values) - 1):
            basis = np.linalg.qr(self._design(chosen, sigmas)).Q
            misses = values / sigmas - basis @ (basis.T @ (values / sigmas))
            whole = self._sums(sigmas**-2.0, 2)
            fresh = whole - np.square(self._sums(basis / sigmas[:, None])).sum(axis=1)
            gains = self._sums(misses / sigmas) ** 2 / np.where(fresh > _TINY * whole, fresh, np.inf)
            scatter = self._fit([*chosen, int(gains.argmax())], values, sigmas)[2]
            trial = [*chosen, int(np.argmax(gains - self._penalties * scatter**2))]
            if trial[-1] in chosen or self._chances(trial, values, sigmas)[-1] >= FALSE_ALARM:
                break
            chosen = trial
        while chosen and (chances := self._chances(chosen, values, sigmas)).max() >= FALSE_ALARM:
            del chosen[chances.argmax()]
        coefficients, errors, scatter = self._fit(chosen, values, sigmas)
        return chosen, coefficients, errors * scatter

    def _design(self, chosen: list[int], sigmas: Array) -> Array:
        return np.asarray(np.vstack([np.ones(len(sigmas)), self.columns(chosen)]).T / sigmas[:, None])

    def _fit(self, chosen: list[int], values: Array, sigmas: Array) -> tuple[Array, Array, float]:
        """The coefficients, their errors from shot noise, and how many times that the points scatter, at least 1."""
        design = self._design(chosen, sigmas)
        dof = len(values) - design.shape[1]
        inverse, scatter = linear_fit(design, values / sigmas, dof)
        errors = np.linalg.norm(inverse, axis=1)
        return inverse @ (values / sigmas), errors, scatter if dof >= _LEAST_DOF else 1.0

    def _chances(self, chosen: list[int], values: Array, sigmas: Array) -> Array:
        coefficients, errors, scatter = self._fit(chosen, values, sigmas)
        dof = len(values) - len(coefficients) if scatter > 1 else REPLICATES
        return np.asarray(
            2 * upper_tail(np.abs(coefficients), errors * scatter, dof)[1:] * self._trials[chosen]
        )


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
            enough, levels = (~np.isnan(shared)).sum(axis=1) >= _LEAST_FOR_MEDIAN, np.zeros(len(logs))
            for _ in range(_POLISHING_ROUNDS):
                usual = np.nanmedian(logs - levels[:, None], axis=0)
                levels = _common_change(shared - usual)
        return cls(np.where(enough, levels, np.nan), logs - levels[:, None] - usual, sigmas)

    def widened_sigmas(self) -> tuple[Array, float]:
        """The sigmas, with the parts' own scatter from run to run and the level's error, and their dof."""
        steps, variances = np.abs(np.diff(self.rest, axis=0)), self.sigmas[1:] ** 2 + self.sigmas[:-1] ** 2
        known = ~np.isnan(steps)

        def excess(scatter: float) -> float:
            sigmas = np.sqrt(variances[known] + 2 * scatter**2)
            return float(np.median(steps[known] / sigmas) - _MEDIAN_SIGMAS)

        scatters = known.sum() >= _LEAST_FOR_SCATTER and excess(0) > 0
        scatter = scipy.optimize.brentq(excess, 0, 2 * steps[known].max()) if scatters else 0.0
        counts = np.maximum((~np.isnan(self.rest)).sum(axis=1, keepdims=True), 1)
        sigmas = np.hypot(self.sigmas, scatter) * np.sqrt(1 + _MEDIAN_PENALTY**2 / counts)
        # Only the scatter's share of a variance is uncertain (Satterthwaite).
        share = scatter**2 / np.nanmedian(np.hypot(self.sigmas, scatter)) ** 2 if scatters else 0
        return sigmas, 1 / (1 / REPLICATES + share**2 / (_DOF_PER_STEP * max(known.sum(), 1)))


def compare_reports(reports: dict[str, Result]) -> ComparisonData:
    """The named `reports`, pair by pair in their own order, and device by device in the order of time."""
    names, ordered = list(reports), list(reports.values())
    firsts, seconds = np.triu_indices(len(names), 1)
    sizes, sigmas = _changes(ordered, firsts, seconds)
    scored, couplers = ~np.isnan(sizes), _CouplerPairs(ordered, len(firsts))
    significant = holm(np.where(scored, 2 * upper_tail(np.abs(sizes), sigmas, REPLICATES), 1))
    changes = dict(zip(np.flatnonzero(scored).tolist(), intervals(sizes[scored], sigmas[scored], REPLICATES)))
    differences = [
        Difference(
            first=names[first],
            second=names[second],
            change=changes.get(number),
            significant=bool(significant[number]),
            same_device=ordered[first].device == ordered[second].device,
            **couplers.changed(first, second),
        )
        for number, (first, second) in enumerate(zip(firsts.tolist(), seconds.tolist()))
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
                rows[row.name].setdefault((name, row.steps), row)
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
    """The couplers that differ between two of the `reports`, allowing for this many `pairs` of them.

    This asks what differs beyond shot noise. A history asks what stands out from the parts' own scatter as well, and
    so would pass over a coupler that doubled between two days on which all the others moved by a fifth.
    """

    def __init__(self, reports: list[Result], pairs: int) -> None:
        self._reports, self._pairs = reports, pairs
        self._table = table = PartTable.of_couplers(reports)
        self._bonds = [{tuple(sorted(bond.qubits)): bond for bond in report.bonds} for report in reports]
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
        logs = np.log(np.maximum(values[:, shared], _TINY_ERROR))
        scaled = values[0] * (np.exp(_common_change(logs[1] - logs[0])) if shared.any() else 1)
        beyond = values[1] - scaled
        gaps = values[1] - values[0]
        sizes = np.where(shared & (gaps * beyond > 0), np.minimum(np.abs(gaps), np.abs(beyond)), 0)
        least = _MIN_CHANGE * np.maximum(values.min(axis=0), np.minimum(scaled, values[1]))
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


def _common_change(changes: Array) -> Array:
    """What the `changes`[…, part] of logarithms share.

    That is their median. Few parts have no majority beside a qubit, so theirs is the least change that all show.
    """
    counts = (~np.isnan(changes)).sum(axis=-1)
    least = np.clip(0, np.nanmin(changes, axis=-1), np.nanmax(changes, axis=-1))
    return np.where(
        counts >= _LEAST_FOR_MEDIAN, np.nanmedian(changes, axis=-1), np.where(counts > 1, least, 0)
    )


def _spreads(reports: dict[str, Result]) -> list[Spread]:
    groups: dict[object, dict[str, tuple[float, float]]] = defaultdict(dict)
    for name, report in reports.items():
        if report.error_per_cz:
            chain = report.backend, report.provenance.noise, report.provenance.suite, *report.layout
            alike = groups[chain, *(feature(report) for feature in FEATURES.values())]
            alike[name] = report.error_per_cz.value, report.fit.standard_error or 0
    return [
        Spread(
            runs=list(group),
            standard_deviation=float(np.std([value for value, _ in group.values()], ddof=1)),
            from_shot_noise=np.sqrt(np.mean([sigma**2 for _, sigma in group.values()])),
        )
        for group in groups.values()
        if len(group) > 1
    ]


def history_of(device: str, reports: dict[str, Result]) -> History:
    """From two or more named `reports` of this `device`."""
    reports = dict(
        sorted(reports.items(), key=lambda e: (moment(e[1].time), moment(e[1].provenance.planned)))
    )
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
    series = _headlines(ordered)
    if parts or not history.same_layout:
        levels = _levels(couplers)
        history.of_typical_coupler = not history.same_layout or bool(np.isfinite(levels[0]).sum() > 1)
        series = levels if history.of_typical_coupler else series
    _add_headline(history, seconds, *series)
    parts += _changed_parts(history, shapes, readout)
    history.parts = sorted(
        parts, key=lambda change: (change.part == "readout", -abs(change.after - change.before))
    )
    return history


def _headlines(reports: list[Result]) -> tuple[Array, Array]:
    """Logarithms. An allowance that the runs share moves them all alike, so only what one has beyond it counts."""
    usual = np.median([report.fit.possible_bias for report in reports])
    values, sigmas = np.full((2, len(reports)), np.nan)
    for run, report in enumerate(reports):
        error, fit = report.error_per_cz, report.fit
        if error and error.low > 0:
            allowance = max(fit.possible_bias - usual, 0) / Z95
            values[run] = np.log(error.value)
            sigmas[run] = np.hypot((fit.standard_error or 0) / error.value, allowance)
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
    found = zip(chosen, coefficients[1:], errors[1:])
    for number, size, sigma in sorted(found, key=lambda each: shapes.each[each[0]].start):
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
    third = math.ceil(len(runs) / 3)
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
