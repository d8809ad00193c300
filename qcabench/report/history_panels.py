"""A device over time: its headline, every coupler, and each part that changed."""

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from qcabench.report.comparison_text import part_title
from qcabench.report.notation import qubit_names
from qcabench.report.section import Section
from qcabench.report.style import GREY, INK, PALE, SERIES, SMALL, legend, margins, panel, points
from qcabench.result.comparison import NO_SIGNAL, History, PartChange, PartTable
from qcabench.result.rows import Z95
from qcabench.result.run import Result
from qcabench.storage import moment

_MAX_DRAWN_PARTS = 6
_MAX_TICKS = 14


def history_sections(history: History, reports: dict[str, Result]) -> list[Section]:
    """For `history`, from the named `reports`."""
    ordered = [reports[name] for name in history.runs]
    couplers, panels = PartTable.of_couplers(ordered), {"history-headline": _headline(history, ordered)}
    caption = "Bars are 95% intervals. The line shows only the changes that chance does not explain."
    if not history.same_layout:
        caption = "Bars are 95% intervals. The layouts differ, so changes are judged on the couplers that runs share."
    elif history.of_typical_coupler:
        caption = "Bars are 95% intervals. Single parts changed, so the whole device is judged by its typical coupler."
    if couplers.parts:
        panels["history-couplers"] = _picture(history, couplers)
        caption += " In the picture, orange is worse than that coupler usually is, and grey was not measured."
    sections = [Section(f"Over time: {history.device}", caption, panels)]
    readout = PartTable.of_readout(ordered)
    parts = {
        part_title(change): _part(history, change, readout if change.part == "readout" else couplers)
        for change in history.parts[:_MAX_DRAWN_PARTS]
    }
    return sections + (
        [Section("What changed", "Each part's own error, with 95% intervals.", parts)] if parts else []
    )


def _days(history: History, axes: Axes) -> list[float]:
    """Where each run stands on `axes`: at its time, or at its number if all were within a day."""
    days = [float(dates.date2num(moment(time))) for time in history.times]  # type: ignore[no-untyped-call]
    if days[-1] - days[0] < 1:
        axes.set_xlabel("run, in the order of time")
        axes.locator_params(axis="x", integer=True)
        return list(range(1, len(days) + 1))
    locator = dates.AutoDateLocator(minticks=2, maxticks=6)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return days


def _headline(history: History, reports: list[Result]) -> Figure:
    figure, axes = panel("", "error per CZ (%)", size=(4.2, 3.4))
    days = _days(history, axes)
    points(axes, days, [report.error_per_cz for report in reports], "measured", scale=100, size=3)
    listed = 100 * np.array([report.calibration_error_per_cz for report in reports], dtype=float)
    if not np.isnan(listed).all():
        axes.plot(days, listed, "x", color=GREY, markersize=3, label="calibration")
    if known := [(day, 100 * value) for day, value in zip(days, history.fitted) if value]:
        axes.plot(*zip(*known), color=INK, linewidth=1, label="trend and jumps")
    legend(figure)
    return figure


def _picture(history: History, couplers: PartTable) -> Figure:
    figure, axes = panel("run, in the order of time", "coupler", size=(4.2, 3.4))
    ratios = np.maximum(couplers.values, 1e-6) / np.maximum(np.nanmedian(couplers.values, axis=0), 1e-6)
    colours = colormaps["PuOr_r"].with_extremes(bad=PALE)
    extent = (0.5, len(ratios) + 0.5, len(couplers.parts) - 0.5, -0.5)
    image = axes.imshow(
        ratios.T, colours, LogNorm(1 / 3, 3), aspect="auto", extent=extent, interpolation="none"
    )
    rows = range(0, len(couplers.parts), 1 + len(couplers.parts) // _MAX_TICKS)
    axes.set_yticks(rows, [qubit_names(couplers.parts[row]) for row in rows], size=7)
    runs = np.unique(np.linspace(1, len(ratios), 4).round().astype(int))
    if len({time[:10] for time in history.times}) > 1:
        axes.set_xticks(runs, [history.times[run - 1][:10] for run in runs], size=7)
        axes.set_xlabel("")
    else:
        axes.set_xticks(runs)
    margins(figure, right=0.3)
    bar = figure.colorbar(image, label="error over its usual value")
    bar.set_ticks([1 / 3, 1, 3], labels=["⅓", "1", "3"])
    bar.minorticks_off()
    return figure


def _part(history: History, change: PartChange, table: PartTable) -> Figure:
    figure, axes = panel("", "error (%)", part_title(change), SMALL)
    days = _days(history, axes)
    own = [column for column, part in enumerate(table.parts) if set(change.qubits) <= set(part)]
    for (colour, marker), column in zip(SERIES, own):
        values = 100 * np.where(table.values[:, column] < NO_SIGNAL, table.values[:, column], np.nan)
        label = qubit_names(table.parts[column])
        axes.errorbar(
            days,
            values,
            100 * Z95 * table.sigmas[:, column],
            fmt=marker,
            color=colour,
            markersize=2.5,
            linewidth=0.8,
            label=label,
        )
    if change.kind != "trend":
        axes.axvline(days[history.runs.index(change.run)], color=GREY, linestyle=":", linewidth=1)
    axes.set_ylim(bottom=0)
    if len(own) > 1:
        legend(figure)
    return figure
