"""Figures of the dynamics: populations, retention, charges and networks."""

import itertools

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from qcabench.analysis.networks import MEASURES
from qcabench.analysis.records import ReportData
from qcabench.report.style import GREY, INK, ORANGE, PALE, SERIES, Exhibit, depth_axis, legend, panel, points

_SMALL = (3.3, 2.7)
_MIN_PICTURED_SHOTS = 10


def populations(report: ReportData) -> Exhibit | None:
    if not report.populations:
        return None
    rows = [row for row in report.populations if row.state == report.populations[0].state]
    titles = {"exact": "Exact", "raw": "Raw", "postselected": "Postselected"}
    if report.networks:
        titles["postselected_noise"] = "Pure noise, postselected"
    if not report.postselection:
        titles = dict(list(titles.items())[:2])
    panels, gaps, kept = {}, False, {row.circuit: row.kept for row in report.postselection}
    for name, title in titles.items():
        table = np.array([getattr(row, name) or [np.nan] * report.qubits for row in rows])
        if name == "postselected":
            table[[kept[row.circuit] < _MIN_PICTURED_SHOTS for row in rows]] = np.nan
        if name == "exact" and np.isnan(table).all():
            continue
        gaps |= bool(np.isnan(table).any())
        figure, axes = panel("site", "steps", title, _SMALL)
        colours = colormaps["viridis"].with_extremes(bad=PALE)
        image = axes.imshow(
            table, colours, aspect="auto", origin="lower", vmin=0, vmax=1, interpolation="none"
        )
        ticks = range(0, len(rows), 1 + len(rows) // 9)
        axes.set_yticks(ticks, [str(rows[tick].steps) for tick in ticks])
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        figure.colorbar(image, label="probability of 1")
        panels[f"populations-{name.replace('_', '-')}"] = figure
    caption = "Time runs upwards; a perfect device repeats the exact picture."
    if "populations-exact" not in panels:
        caption = "Time runs upwards; this automaton has no exact prediction at this size."
    return Exhibit(
        "The automaton in space and time",
        caption + f" Grey: under {_MIN_PICTURED_SHOTS} shots survive." * gaps,
        panels,
    )


def retention(report: ReportData) -> Exhibit | None:
    if not report.postselection:
        return None
    kept_figure, kept = panel("steps", "shots kept (%)")
    drift_figure, drift = panel("steps", "walls gained, on average")
    for series, (state, group) in enumerate(itertools.groupby(report.postselection, lambda row: row.state)):
        rows = list(group)
        depths = [row.steps for row in rows]
        name = f"state {state if len(state) <= 10 else 'with one 1'}"
        points(kept, depths, [row.retention for row in rows], name, series, 100, "-")
        kept.axhline(
            100 * rows[0].random_retention,
            color=SERIES[series][0],
            linestyle="--",
            linewidth=1,
            label="random bits",
        )
        points(drift, depths, [row.wall_drift for row in rows], name, series, line="-")
    drift.axhline(0, color=INK, linewidth=1, label="exact")
    kept.set_ylim(-3, 103)
    for figure, axes in ((kept_figure, kept), (drift_figure, drift)):
        depth_axis(axes, [row.steps for row in report.postselection])
        legend(figure, 2)
    caption = (
        "A perfect device keeps the number of walls (neighbours that differ) in every shot; "
        "dashes show what luck alone keeps."
    )
    return Exhibit("Postselection", caption, {"retention": kept_figure, "wall-drift": drift_figure})


def charges(report: ReportData) -> Exhibit | None:
    panels = {}
    for name, group in itertools.groupby(report.charges, lambda row: row.name):
        rows = list(group)
        depths = [row.steps for row in rows]
        figure, axes = panel("steps", "value", f"{name}, from state {rows[0].state}", _SMALL)
        axes.axhline(rows[0].expected, color=INK, linewidth=1, label="ideal")
        if rows[0].predicted is not None:
            axes.plot(
                depths, np.array([row.predicted for row in rows]), "x--", color=ORANGE, label="fitted noise"
            )
        points(axes, depths, [row.measured for row in rows], "measured")
        axes.axhline(0, color=PALE, linewidth=1, zorder=0)
        depth_axis(axes, depths)
        legend(figure)
        panels[f"charge-{name}"] = figure
    caption = (
        "Each would stay at its ideal value on a perfect device; "
        "dots near the crosses mean that the fitted noise explains the loss."
    )
    return Exhibit("Conserved charges", caption, panels) if panels else None


def networks(report: ReportData) -> Exhibit | None:
    if not report.networks:
        return None
    panels = {}
    for measure in MEASURES:
        rows = [row for row in report.networks if row.measure == measure]
        depths = [row.steps for row in rows]
        figure, axes = panel("steps", measure.replace("_", " "))
        for name, colour, line in (("exact", INK, "-"), ("postselected_noise", GREY, "--")):
            values = np.array([getattr(row, name) for row in rows], dtype=float)
            if not np.isnan(values).all():
                label = "exact" if name == "exact" else "pure noise, postselected"
                axes.plot(
                    depths, values, line, color=colour, label=label, marker="_" if len(rows) < 3 else ""
                )
        points(axes, depths, [row.raw for row in rows], "raw", 1)
        if report.postselection:
            points(axes, depths, [row.postselected for row in rows], "postselected")
        if measure == "path_length" and any(row.raw or row.exact for row in rows):
            axes.set_yscale("log")
            axes.yaxis.set(major_formatter="{x:g}", minor_formatter="")
        depth_axis(axes, depths)
        legend(figure, 2)
        panels[f"network-{measure.replace('_', '-')}"] = figure
    caption = (
        "Postselection alone makes noise look structured, "
        "so only dots nearer the solid line than the dashed one show real dynamics."
    )
    return Exhibit("Mutual-information networks", caption, panels)
