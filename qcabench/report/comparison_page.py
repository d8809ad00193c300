"""A comparison as a page: a device over time, runs side by side, and experiments."""

import math

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from qcabench.report import comparison_text as text
from qcabench.report import plots
from qcabench.report.figures import chain_panel
from qcabench.report.notation import percent, qubit_names
from qcabench.report.page import render
from qcabench.report.plots import GREY, INK, legend, line, look, panel, points, shortened
from qcabench.report.tables import Section
from qcabench.result.comparison import NO_SIGNAL, ComparisonData, History, PartChange, PartTable, RunRow
from qcabench.result.rows import Z95
from qcabench.result.run import Result
from qcabench.storage import moment

_NAME_LENGTH, _MAX_DRAWN_PARTS, _MAX_TICKS = 24, 6, 14
# An error that was measured as zero stands here on a logarithmic axis.
_LEAST_DRAWN = 2e-4
# 178 mm, a page of Physical Review.
_PAGE_INCHES = 7.0


def comparison_page(comparison: ComparisonData, reports: dict[str, Result]) -> str:
    """The page of `comparison`, which was made from the named `reports`."""
    if text.of_experiments(reports):
        table, found = text.experiment_table(reports), text.charge_sentences(reports)
    else:
        table, found = text.run_table(comparison), text.findings(comparison)
    values = {"rows": table, "findings": found, "sections": comparison_sections(comparison, reports)}
    return render("comparison", comparison=comparison, is_history=bool(text.followed(comparison)), **values)


@plots.styled()
def comparison_sections(comparison: ComparisonData, reports: dict[str, Result]) -> list[Section]:
    """Those of the page of `comparison`, which was made from the named `reports`."""
    found: list[Section | None] = []
    for history in text.followed(comparison):
        ordered = [reports[name] for name in history.runs]
        found += [_over_time(history, ordered), _changed_parts(history, ordered)]
    earlier = text.superseded(comparison)
    shown = {name: report for name, report in reports.items() if name not in earlier}
    if len(shown) > 1 and not text.of_experiments(reports):
        found += [
            _chips(shown),
            _scores([run for run in comparison.runs if run.name in shown]),
            _bonds(shown),
        ]
    sections = list(filter(None, [*found, _experiments(comparison, reports)]))
    for section in sections:
        plots.mark(section.panels.values(), *reports.values())
    return sections


def _over_time(history: History, reports: list[Result]) -> Section:
    """The headline and every coupler, from the `reports` in the order of time."""
    figure, axes = panel("", "error per CZ (%)", size=(4.2, 3.4))
    days = _time_axis(history, axes)
    points(axes, days, [report.error_per_cz for report in reports], "measured", scale=100, markersize=3)
    calibrated = [report.calibration_error_per_cz for report in reports]
    line(axes, days, calibrated, "calibration", 100, color=GREY, marker="x", markersize=3, linestyle="")
    if known := [(day, 100 * value) for day, value in zip(days, history.fitted) if value]:
        axes.plot(*zip(*known), color=INK, linewidth=1, label="trend and jumps")
    legend(figure)
    panels, caption = {"history-headline": figure}, "Bars are 95% intervals. "
    if not history.same_layout:
        caption += "The layouts differ, so changes are judged on the couplers that runs share."
    elif history.of_typical_coupler:
        caption += "Single parts changed, so the whole device is judged by its typical coupler."
    else:
        caption += "The line shows only the changes that chance does not explain."
    couplers = PartTable.of_couplers(reports)
    if couplers.parts:
        panels["history-couplers"] = _couplers_over_time(history, couplers)
        caption += " In the picture, orange is worse than that coupler usually is, and grey was not measured."
    return Section(f"Over time: {history.device}", caption, panels)


def _time_axis(history: History, axes: Axes) -> list[float]:
    """Where each run stands on `axes`: at its time, or at its number if all were within a day."""
    days = [float(dates.date2num(moment(time))) for time in history.times]  # type: ignore[no-untyped-call]
    if days[-1] - days[0] < 1:
        axes.set_xlabel("run, in the order of time")
        axes.locator_params(axis="x", integer=True)
        return list(range(1, len(days) + 1))
    locator = dates.AutoDateLocator(minticks=2, maxticks=6)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return days


def _couplers_over_time(history: History, couplers: PartTable) -> Figure:
    figure, axes = panel("run, in the order of time", "coupler", size=(4.2, 3.4))
    ratios = np.maximum(couplers.values, 1e-6) / np.maximum(np.nanmedian(couplers.values, axis=0), 1e-6)
    colours, scale = colormaps["PuOr_r"].with_extremes(bad=plots.PALE), LogNorm(1 / 3, 3)
    extent = (0.5, len(ratios) + 0.5, len(couplers.parts) - 0.5, -0.5)
    image = axes.imshow(ratios.T, colours, scale, aspect="auto", extent=extent, interpolation="none")
    rows = range(0, len(couplers.parts), 1 + len(couplers.parts) // _MAX_TICKS)
    axes.set_yticks(rows, [qubit_names(couplers.parts[row]) for row in rows], size=7)
    runs = np.unique(np.linspace(1, len(ratios), 4).round().astype(int))
    axes.set_xticks(runs)
    if len({time[:10] for time in history.times}) > 1:
        axes.set_xticklabels([history.times[run - 1][:10] for run in runs], size=7)
        axes.set_xlabel("")
    plots.margins(figure, right=0.3)
    bar = figure.colorbar(image, label="error over its usual value")
    bar.set_ticks([1 / 3, 1, 3], labels=["⅓", "1", "3"])
    bar.minorticks_off()
    return figure


def _changed_parts(history: History, reports: list[Result]) -> Section | None:
    couplers, readout = PartTable.of_couplers(reports), PartTable.of_readout(reports)
    panels = {
        text.part_title(change): _part_over_time(
            history, change, readout if change.part == "readout" else couplers
        )
        for change in history.parts[:_MAX_DRAWN_PARTS]
    }
    return Section("What changed", "Each part's own error, with 95% intervals.", panels) if panels else None


def _part_over_time(history: History, change: PartChange, table: PartTable) -> Figure:
    """For a qubit, each of its couplers."""
    figure, axes = panel("", "error (%)", text.part_title(change), plots.SMALL)
    days = _time_axis(history, axes)
    own = [column for column, part in enumerate(table.parts) if set(change.qubits) <= set(part)]
    for series, column in enumerate(own):
        values = 100 * np.where(table.values[:, column] < NO_SIGNAL, table.values[:, column], np.nan)
        half_widths, name = 100 * Z95 * table.sigmas[:, column], qubit_names(table.parts[column])
        axes.errorbar(
            days, values, half_widths, label=name, linestyle="", markersize=2.5, linewidth=0.8, **look(series)
        )
    if change.kind != "trend":
        axes.axvline(days[history.runs.index(change.run)], color=GREY, linestyle=":", linewidth=1)
    axes.set_ylim(bottom=0)
    if len(own) > 1:
        legend(figure)
    return figure


def _chips(reports: dict[str, Result]) -> Section | None:
    chips = {name: each for name, each in reports.items() if each.chain_count > 1 and each.best_chains}
    if len(chips) < 2:
        return None
    couplers = {name: [row.error.value for row in each.couplers if row.error] for name, each in chips.items()}
    readout = {name: [error.value for error in each.readout] for name, each in chips.items()}
    panels = {
        "best-chains": chain_panel({_short(name): each.best_chains for name, each in chips.items()}),
        "couplers": _distributions(couplers, "error per CZ (%)", "share of couplers below"),
        "readout": _distributions(readout, "readout error (%)", "share of qubits below"),
    }
    caption = (
        "The best chain of each width, and how the errors are spread over each chip. A spread that lies further left "
        "is better."
    )
    errors = [{row.qubits: row.error_per_cz for row in each.best_chains} for each in chips.values()]
    rows = [
        [str(width), *(percent(own.get(width)) for own in errors)] for width in sorted(set().union(*errors))
    ]
    return Section("Chip against chip", caption, panels, [["Qubits in the best chain", *chips], *rows])


def _distributions(errors: dict[str, list[float]], xlabel: str, ylabel: str) -> Figure:
    figure, axes = panel(xlabel, ylabel, size=(4.2, 3.9))
    for series, (name, own) in enumerate(errors.items()):
        axes.ecdf(100 * np.maximum(own, _LEAST_DRAWN), color=look(series)["color"], label=_short(name))
    axes.set_xscale("log")
    plots.plain_log_labels(axes.xaxis)
    legend(figure, 2)
    return figure


def _short(name: str) -> str:
    """A run's `name` as a label. Paths differ at their ends, so a long one loses its start."""
    return shortened(name if len(name) <= _NAME_LENGTH else "…" + name[1 - _NAME_LENGTH :])


def _scores(runs: list[RunRow]) -> Section:
    figure, axes = panel("error per CZ (%)", "", size=(4.2, max(2.9, 0.25 * len(runs) + 1)))
    names, places = [_short(run.name) for run in runs], range(len(runs))
    values, distances = plots.bars([run.error_per_cz for run in runs], 100)
    axes.errorbar(values, places, xerr=distances, fmt="o", color=plots.BLUE, markersize=4, label="measured")
    calibrated = 100 * np.array([run.calibration_error_per_cz for run in runs], dtype=float)
    if not np.isnan(calibrated).all():
        axes.plot(calibrated, places, "|", color=INK, markersize=12, label="calibration")
    axes.set_yticks(places, names)
    plots.margins(figure, left=0.25 + 0.075 * max(map(len, names)))
    axes.set(ylim=(len(runs) - 0.5, -0.5), xlim=(0, None))
    legend(figure)
    return Section("Error per CZ", "Further left is better; bars are 95% intervals.", {"scores": figure})


def _bonds(reports: dict[str, Result]) -> Section | None:
    """The first run's bonds, in each run of the same device that has them."""
    first, matched = next(iter(reports.values())), {}
    for name, report in reports.items():
        errors = {frozenset(bond.qubits): bond.error for bond in report.bonds}
        own = [errors.get(frozenset(bond.qubits)) for bond in first.bonds]
        if any(own) and (report.device == first.device or not (report.chip or first.chip)):
            matched[name] = own
    if len(matched) < 2:
        return None
    figure, axes = panel("coupler", "error per CZ (%)")
    for series, (name, own) in enumerate(matched.items()):
        points(axes, np.arange(len(own)) + 0.5 * series / len(reports), own, _short(name), series, 100)
    plots.part_axis(figure, [qubit_names(bond.qubits) for bond in first.bonds])
    axes.set_ylim(bottom=0)
    legend(figure, 2)
    caption = "Each coupler's error in each run, with 95% intervals."
    return Section("Coupler by coupler", caption, {"bonds": figure})


def _experiments(comparison: ComparisonData, reports: dict[str, Result]) -> Section | None:
    """Its figure is two columns of a journal wide."""
    curves = text.shown_curves(comparison, reports)
    if not curves:
        return None
    across = min(len(curves), 3)
    down = math.ceil(len(curves) / across)
    figure = plots.new_figure((_PAGE_INCHES if across > 1 else 4.2, 0.9 + 1.9 * down), fitted=True)
    for place, (title, rows) in enumerate(curves.items()):
        axes, kind = figure.add_subplot(down, across, place + 1), text.shared_kind(rows)
        axes.set(xlabel="steps", title=f"({'abcdef'[place]}) {shortened(title, 16)}, {kind}")
        for series, run in enumerate(reports):
            own = [row for row in rows if row.run == run]
            depths = [row.steps for row in own]
            line(axes, depths, [row.exact for row in own], "", color=look(series)["color"], linewidth=1)
            points(axes, depths, [getattr(row, kind) for row in own], shortened(run), series, markersize=2.5)
        axes.locator_params(axis="x", integer=True, nbins=5)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=min(len(reports), 4))
    caption = "Lines are exact, and points are measured, with 95% intervals."
    table = text.deepest_table(curves)
    return Section("The same observables in each run", caption, {"experiments": figure}, table)
