"""One figure that tells a run's story, at the width of a journal's column."""

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qcabench.report.chip_drawing import draw_chip, height_over_width, qubit_places
from qcabench.report.decay_panels import AUTOMATON_AXES, by_state, draw_decays
from qcabench.report.notation import with_interval
from qcabench.report.observable_panels import by_shape, draw_pictures
from qcabench.report.sections.mitigation_section import draw_by_depth
from qcabench.report.style import (
    BLUE,
    INK,
    PLAIN_NUMBERS,
    SERIES,
    bars,
    depth_axis,
    mark,
    new_figure,
    points,
    shortened,
    styled,
)
from qcabench.report.tables import MEASURED
from qcabench.result.run import Result

# 86 mm, a column of Physical Review. Nature's is 89.
COLUMN_INCHES = 3.375
_FONT_SIZES = {"font.size": 8, "axes.titlesize": 8, "legend.fontsize": 7}
_PLOT_INCHES = 1.75


def summary_figure(report: Result) -> Figure | None:
    """That of `report`, or None if it has neither a score nor an experiment to show."""
    with styled(), matplotlib.rc_context(_FONT_SIZES):  # type: ignore[arg-type]
        if figure := _of_score(report) if report.error_per_cz else _of_experiment(report):
            mark(figure, report)
    return figure


def _of_score(report: Result) -> Figure:
    places, decays = qubit_places(report), report.decays.automaton
    mapped = any(row.error for row in report.couplers)
    heights = ([3.1 * height_over_width(places) + 0.55] if mapped else []) + [_PLOT_INCHES] * (
        mapped + bool(decays or not mapped)
    )
    figure = new_figure((COLUMN_INCHES, sum(heights) + 0.4), fitted=True)
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False).ravel()
    panes, letters = iter(part.add_subplot() for part in parts), iter("abc")
    headline = (
        f"{shortened(report.label or report.backend, 36)}\nerror per CZ: {with_interval(report.error_per_cz)}"
    )
    if mapped:
        parts[0].suptitle(f"({next(letters)}) {headline}", x=0.01, ha="left", size=8)
        draw_chip(next(panes), report, places, 3.1)
    if decays:
        axes = next(panes)
        draw_decays(axes, by_state(decays))
        axes.set(
            xlabel=AUTOMATON_AXES[0],
            ylabel=AUTOMATON_AXES[1],
            title=f"({next(letters)}) data and fit" if mapped else headline,
        )
        axes.legend(loc="lower left", labelspacing=0.2, borderaxespad=0.1)
    if mapped:
        _draw_ranked(next(panes), report, f"({next(letters)}) each coupler")
    elif not decays:
        axes = next(panes)
        points(
            axes, [2 * row.steps for row in report.echo], [row.fidelity for row in report.echo], "measured"
        )
        axes.set(xlabel="steps, there and back", ylabel="fidelity", title=headline)
    return figure


def _draw_ranked(axes: Axes, report: Result, title: str) -> None:
    rows = sorted(
        (row for row in report.couplers if row.error), key=lambda row: row.error.value if row.error else 0
    )
    ranks, size = np.arange(1, len(rows) + 1), 3 if len(rows) < 40 else 1.5
    values, distances = bars([row.error for row in rows], 100)
    listed = 100 * np.array([row.calibration for row in rows], dtype=float)
    axes.errorbar(
        ranks, values, distances, fmt="o", color=BLUE, markersize=size, linewidth=0.6, label="measured"
    )
    if not np.isnan(listed).all():
        axes.plot(
            ranks,
            listed,
            "x",
            color=INK,
            markersize=size + 0.5,
            markeredgewidth=0.5,
            label="calibration",
            zorder=3,
        )
    if values[-1] > 5 * values[0] > 0:
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter=PLAIN_NUMBERS, minor_formatter="")
    else:
        axes.set_ylim(bottom=0)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="couplers, best first", ylabel="error per CZ (%)", title=title)
    axes.legend(
        loc="upper left" if axes.get_yscale() == "log" else "lower right", labelspacing=0.2, borderaxespad=0.1
    )


def _of_experiment(report: Result) -> Figure | None:
    rows, estimates = report.observables, report.estimates
    measured = [name for name in MEASURED if rows and getattr(report.accuracy[0], name) is not None]
    if not (measured or any(row.rms_error is not None for row in estimates)):
        return None
    pictured = next(iter(by_shape(rows).values()), None) if measured else None
    figure = new_figure((COLUMN_INCHES, 2.5 + 2.0 * bool(pictured)), fitted=True)
    parts = figure.subfigures(1 + bool(pictured), squeeze=False).ravel()
    if pictured:
        draw_pictures(parts[0], pictured, "corrected" if "corrected" in measured else "raw")
    axes = parts[-1].add_subplot(xlabel="steps", ylabel="rms error")
    depths = sorted({row.steps for row in rows})
    if estimates:
        draw_by_depth(axes, estimates, "rms_error")
    for name in [] if estimates else measured:
        errors = [getattr(row, name) for row in report.accuracy[1:]]
        colour, marker = SERIES[MEASURED[name]]
        axes.plot(
            depths, np.array(errors, dtype=float), marker=marker, color=colour, markersize=3, label=name
        )
        depth_axis(axes, depths)
    axes.set_ylim(bottom=0)
    axes.legend(loc="upper left", labelspacing=0.2, borderaxespad=0.1)
    return figure
