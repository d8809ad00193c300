"""The figures of the automaton's dynamics: its pictures, walls and charges, and an experiment's values."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from qcabench.report import plots, sentences, tables
from qcabench.report.plots import GREY, INK, depth_axis, legend, line, look, panel, points, shortened
from qcabench.report.tables import Section
from qcabench.result.rows import (
    FEW_OBSERVABLES,
    MEASURES,
    MIN_KEPT_SHOTS,
    EstimateRow,
    ObservableRow,
    ValueRow,
)
from qcabench.result.run import Result

# A page with more of any one kind is slow to draw, and is not read.
_MOST_SHAPES = 6
# The series of each kind of measured value, so that it has one colour in every figure.
_SERIES_OF = {"mitigated": 0, "raw": 1, "postselected": 2, "corrected": 4}
_KINDS_OF_VALUE = {
    "mitigated": "Mitigated values estimate the noiseless ones.",
    "corrected": "Corrected values have only the readout errors taken out.",
    "raw": "Raw ones are as the device read them.",
    "postselected": "Postselected ones keep the shots with the right number of domain walls.",
}


def beside_exact(report: Result) -> Figure | None:
    """The automaton in space and time, exact and as it was read, for the first screen."""
    rows = tables.pictured_rows(report.populations)
    if not rows:
        return None
    pictures: dict[str, Sequence[list[float] | None]]
    pictures = {"Exact": [row.exact for row in rows], "Measured": [row.raw for row in rows]}
    pictures = {title: own for title, own in pictures.items() if any(own)}
    figure = plots.new_figure((4.2, 2.7))
    plots.margins(figure, left=0.5, right=0.3)
    panes = figure.subplots(1, len(pictures), sharey=True, squeeze=False)[0]
    for axes, (title, by_depth) in zip(panes, pictures.items()):
        values = np.array([sites or [np.nan] * len(rows[0].raw) for sites in by_depth])
        image = plots.picture(axes, values, [row.steps for row in rows], "viridis", lowest=0)
        axes.set(title=title, xlabel="site")
    figure.colorbar(image, ax=panes, label="probability of 1")
    return figure


def half_signal(report: Result) -> Figure | None:
    """The signal against depth, and where half of it is left."""
    depth = report.steps_to_half_signal
    if depth is None:
        return None
    figure, axes = panel("steps", "signal left", size=(4.2, 1.5))
    plots.margins(figure, left=0.55, top=0.2, bottom=0.42)
    steps, signals = zip(*report.decays.signal)
    known = {0.0: 1.0} | {float(each): signal.value for each, signal in zip(steps, signals) if signal.low > 0}
    known = dict(sorted((known | ({depth.value: 0.5} if depth.value else {})).items()))
    grid = np.linspace(0, max(known), 50)
    axes.plot(
        grid, np.exp(np.interp(grid, list(known), np.log(list(known.values())))), color=GREY, linewidth=1
    )
    points(axes, steps, signals, "")
    axes.axhline(0.5, color=GREY, linestyle=":", linewidth=1)
    if depth.high:
        axes.axvspan(depth.low, depth.high, color=plots.BLUE, alpha=0.2, linewidth=0)
    axes.set(ylim=(0, 1.05), yticks=[0, 0.5, 1], xlim=(0, None))
    return figure


def populations(report: Result) -> Section | None:
    rows = tables.pictured_rows(report.populations)
    if not rows:
        return None
    # By name: a title, and for each depth the value on each site, or None.
    pictures: dict[str, tuple[str, Sequence[list[float] | None]]]
    pictures = {"exact": ("Exact", [row.exact for row in rows]), "raw": ("Raw", [row.raw for row in rows])}
    caption = "Time runs upwards; a perfect device repeats the exact picture."
    if report.postselection:
        few = {row.circuit for row in report.postselection if row.kept < MIN_KEPT_SHOTS}
        title = "Postselected or extrapolated" if any(row.circuit in few for row in rows) else "Postselected"
        kept = [row.extrapolated if row.circuit in few else row.postselected for row in rows]
        pictures["postselected"] = (title, kept)
        if report.networks:
            noise = [row.postselected_noise for row in rows]
            pictures["postselected-noise"] = ("Pure noise, postselected", noise)
        caption += (
            " Where too few shots keep their wall number, the postselected picture is extrapolated from all."
        )
    if not any(row.exact for row in rows):
        del pictures["exact"]
        caption = "Time runs upwards; this automaton has no exact prediction at this size."
    if not all(all(by_depth) for _, by_depth in pictures.values()):
        caption += " Hatching marks where there is no value."
    panels = {}
    for name, (title, by_depth) in pictures.items():
        values = np.array([sites or [np.nan] * len(rows[0].raw) for sites in by_depth])
        figure, axes = panel("site", "", title, plots.SMALL)
        image = plots.picture(axes, values, [row.steps for row in rows], "viridis", lowest=0)
        plots.margins(figure, left=0.5, right=0.35)
        figure.colorbar(image, label="probability of 1")
        panels[f"populations-{name}"] = figure
    return Section("The automaton in space and time", caption, panels)


def retention(report: Result) -> Section | None:
    if not report.postselection:
        return None
    kept_figure, kept = panel("steps", "shots kept (%)")
    drift_figure, drift = panel("steps", "walls gained, on average")
    for series, (state, group) in enumerate(itertools.groupby(report.postselection, lambda row: row.state)):
        rows = list(group)
        depths, name = [row.steps for row in rows], f"state {shortened(state, 10)}"
        points(kept, depths, [row.retention for row in rows], name, series, 100, linestyle="-")
        by_luck = 100 * rows[0].random_retention
        kept.axhline(by_luck, color=look(series)["color"], linestyle="--", linewidth=1, label="random bits")
        points(drift, depths, [row.wall_drift for row in rows], name, series, linestyle="-")
    drift.axhline(0, color=INK, linewidth=1, label="exact")
    kept.set_ylim(-3, 103)
    for figure, axes in ((kept_figure, kept), (drift_figure, drift)):
        depth_axis(axes, [row.steps for row in report.postselection])
        legend(figure, 2)
    caption = (
        "A perfect device keeps the number of domain walls (neighbours that differ) in every shot; "
        "dashes show what luck alone keeps."
    )
    return Section("Postselection", caption, {"retention": kept_figure, "wall-drift": drift_figure})


def networks(report: Result) -> Section | None:
    if not report.networks:
        return None
    panels = {}
    for measure in MEASURES:
        rows = [row for row in report.networks if row.measure == measure]
        depths, noise = [row.steps for row in rows], [row.postselected_noise for row in rows]
        marker = "_" if len(rows) < 3 else ""  # A line through so few points would hardly show.
        figure, axes = panel("steps", measure.replace("_", " "))
        line(axes, depths, [row.exact for row in rows], "exact", color=INK, marker=marker)
        line(axes, depths, noise, "pure noise, postselected", color=GREY, linestyle="--", marker=marker)
        points(axes, depths, [row.raw for row in rows], "raw", 1)
        if report.postselection:
            points(axes, depths, [row.postselected for row in rows], "postselected")
        if measure == "path_length" and any(row.raw or row.exact for row in rows):
            axes.set_yscale("log")
            plots.plain_log_labels(axes.yaxis)
        depth_axis(axes, depths)
        legend(figure, 2)
        panels[f"network-{measure.replace('_', '-')}"] = figure
    caption = (
        "Postselection alone makes noise look structured, which the dashed line shows. A step is surely not that noise "
        "if the postselected intervals of two measures exclude it, on the side of the exact value."
    )
    return Section("Mutual-information networks", caption, panels)


def space_time(report: Result) -> Section | None:
    panels = {}
    for shape, rows in list(_by_shape(report.observables).items())[:_MOST_SHAPES]:
        figure = plots.new_figure((5.4, 2.7))
        plots.margins(figure, left=0.5, right=0.1)
        panels[f"space-time-{shape[:20]}-{_draw_space_time(figure, rows)}"] = figure
    caption = "Time runs upwards. A perfect device repeats the exact picture. Hatching marks where there is no value."
    return Section("Observables in space and time", caption, panels) if panels else None


def _shape(string: str) -> tuple[str, int]:
    """The letters of a Pauli `string` without the I around them, and the site of the first."""
    letters = string.strip("I")
    if len(string) > 2 and letters == string and set(string[1:-1]) == {"I"}:  # The pair that closes a ring.
        return string[-1] + string[0], len(string) - 1
    return letters, len(string) - len(string.lstrip("I"))


def _by_shape(rows: Sequence[ObservableRow]) -> dict[str, list[ObservableRow]]:
    """The measured `rows` of each shape of string that stands at several places. The most complete come first."""
    shapes = defaultdict(list)
    for row in (row for row in rows if row.raw):
        shapes[_shape(row.pauli)[0]].append(row)
    ranked = sorted(
        shapes.items(), key=lambda each: -np.mean([bool(row.mitigated) for row in each[1]]).round(1)
    )
    return {shape: own for shape, own in ranked if len({row.pauli for row in own}) > 1}


def _draw_space_time(figure: FigureBase, rows: list[ObservableRow]) -> str:
    """The exact values of these `rows` of one shape, beside the leading and the raw ones. Returns the leading kind."""
    kind = sentences.leading_kind(rows)
    shape, sites = _shape(rows[0].pauli)[0], np.array([_shape(row.pauli)[1] for row in rows])
    depths, depth_places = np.unique([row.steps for row in rows], return_inverse=True)
    exact = np.array([row.exact for row in rows], dtype=float)
    both = {"Exact": exact} | {
        each.capitalize(): plots.bars([row.shown(each) for row in rows])[0] for each in (kind, "raw")
    }
    known = {title: values for title, values in both.items() if not np.isnan(values).all()}
    panes = figure.subplots(1, len(known), sharey=True, squeeze=False)[0]
    for axes, (title, values) in zip(panes, known.items()):
        grid = np.full((len(depths), np.ptp(sites) + 1), np.nan)
        grid[depth_places, sites - sites.min()] = values
        image = plots.picture(axes, grid, depths.tolist(), "RdBu", lowest=-1, first_site=sites.min())
        axes.set(title=title, xlabel="site" if len(shape) == 1 else "first site")
    figure.colorbar(image, ax=panes, label=f"mean of {shape[:12]}", ticks=[-1, 0, 1])
    return kind


def sums(report: Result) -> Section | None:
    if not any(row.raw for row in report.sums):
        return None
    return Section("Each sum against time", _caption(report.sums), {"sums": _time_panel(report.sums)})


def observables(report: Result) -> Section | None:
    """A few share one pair of axes, as in the paper's Fig. 2a. Of many, some get a plot each."""
    rows, count = report.observables, len(tables.by_name(report.observables))
    if not any(row.raw for row in rows):
        return None
    if count > FEW_OBSERVABLES:
        caption = (
            f"{_caption(rows)} These are {FEW_OBSERVABLES} of the {count:,}, among those that move most."
        )
        return Section("Each observable against time", caption, {"observables-1": _time_panel(rows)})
    figure, axes = panel("steps", "expectation value", size=(4.2, 3.4))
    _draw_together(axes, rows)
    legend(figure)
    caption = (
        f"Lines are exact. Dots are {sentences.leading_kind(rows)}, with 95% intervals, and crosses are raw."
    )
    if any(row.ensemble is not None for row in rows):
        caption += " Dashes are what the Gibbs ensemble of the charges predicts for the bulk at late times."
    return Section("Each observable against time", caption, {"observables": figure})


def _caption(rows: Sequence[ValueRow]) -> str:
    kinds = " ".join(_KINDS_OF_VALUE[kind] for kind in sentences.shown_kinds(rows))
    return f"{kinds} Bars are 95% intervals. Any grey dashes are the raw value that the calibration predicts."


def _draw_together(axes: Axes, all_rows: Sequence[ObservableRow]) -> None:
    """Each observable of `all_rows` against time, in a colour of its own."""
    kind, groups = sentences.leading_kind(all_rows), tables.by_name(all_rows)
    for series, (name, rows) in enumerate(groups.items()):
        depths, colour, sites = np.array([row.steps for row in rows]), look(series)["color"], name.split()
        line(axes, depths, [row.exact for row in rows], "", color=colour, linewidth=1)
        line(axes, depths, [row.ensemble for row in rows], "", color=colour, linewidth=0.7, linestyle="--")
        raw = [row.raw.value if row.raw else None for row in rows]
        line(axes, depths, raw, "", color=colour, marker="x", markersize=3, linestyle="", alpha=0.5)
        label = f"{sites[0]} … {sites[-1]}" if len(sites) > 2 else name
        shift = 0.06 * (series - (len(groups) - 1) / 2)  # So that no bar hides another.
        points(axes, depths + shift, [row.shown(kind) for row in rows], label, series)
    if any(row.ensemble is not None for row in all_rows):
        axes.plot([], [], color=INK, linewidth=0.7, linestyle="--", label="Gibbs ensemble")
    axes.locator_params(axis="x", integer=True)


def charges(report: Result) -> Section | None:
    """The table, and for the suite that follows them closely, a figure too."""
    section = tables.charges(report)
    if not section or report.provenance.suite != "charges":
        return section
    figure, axes = panel("steps", "charge over its exact value", size=(4.2, 3.4))
    _draw_charges(axes, report)
    legend(figure, 4)
    caption = (
        "Perfect gates keep every charge at 1, and a dead chip gives 0. Each starts from a state in which it is large. "
        "Values are corrected for readout, with 95% intervals. The table has the deepest step."
    )
    return section._replace(caption=caption, panels={"charges": figure})


def _draw_charges(axes: Axes, report: Result) -> None:
    axes.axhline(1, color=INK, linewidth=1)
    for series, (name, group) in enumerate(itertools.groupby(report.charges, lambda row: row.name)):
        rows = list(group)
        values, reaches = plots.bars([row.corrected or row.measured for row in rows], 1 / rows[0].expected)
        dashes = "-" if series < plots.SERIES_COUNT else "--"  # There are more charges than colours.
        style: dict[str, Any] = look(series) | {"markersize": 3, "linewidth": 0.8, "linestyle": dashes}
        axes.errorbar([row.steps for row in rows], values, reaches, label=name, **style)
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))


def _time_panel(all_rows: Sequence[ValueRow], inches: float = 4.2) -> Figure:
    """A plot against time for each of the observables that tell most, in a figure this many `inches` wide."""
    curves = tables.telling(all_rows, FEW_OBSERVABLES)
    across = min(len(curves), 2)
    down = math.ceil(len(curves) / across)
    figure = plots.new_figure((inches, 2.9 if down == 1 else 0.9 + 1.3 * down))
    plots.margins(figure, left=0.5)
    figure.subplots_adjust(wspace=0.3, hspace=0.5)
    for place, (title, rows) in enumerate(curves.items(), start=1):
        axes = figure.add_subplot(down, across, place, xlabel="steps" if place > len(curves) - across else "")
        axes.set_title(shortened(title), pad=2)
        depths = [row.steps for row in rows]
        line(axes, depths, [row.exact for row in rows], "exact", color=INK, linewidth=1, marker="_", zorder=3)
        expected = [row.expected for row in rows]
        line(axes, depths, expected, "expected raw", color=GREY, linestyle="--", linewidth=1)
        for kind in sentences.shown_kinds(rows):
            points(axes, depths, [row.shown(kind) for row in rows], kind, _SERIES_OF[kind], markersize=2.5)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.yaxis.set_major_locator(MaxNLocator(3))
    legend(figure)
    return figure


def mitigation(report: Result) -> Section | None:
    rows = report.estimates
    if not rows:
        return None
    panels, size = {}, (4.2, 2.9 + 0.1 * len(rows))
    if rows[0].rms_error is not None:
        panels["mitigation-error"], axes = panel("steps", "rms error", size=size)
        _draw_rms_errors(axes, rows)
    if any(row.coverage is not None for row in rows):
        panels["mitigation-coverage"], axes = panel("steps", "error bars that hold (%)", size=size)
        axes.axhline(95, color=GREY, linestyle=":", label="honest")
        _draw_by_depth(axes, rows, "coverage", 100)
        axes.set_ylim(-3, 103)
    for figure in panels.values():
        legend(figure, 2)
    caption = (
        f"{sentences.winner(report) or ''} The rms error is the typical distance from the exact value. Honest 95% "
        "error bars hold the exact value about 95% of the time; far less means a bias that they leave out."
    )
    return Section("Did the mitigation work?", caption.strip(), panels, tables.mitigation_table(rows))


def _draw_rms_errors(axes: Axes, rows: list[EstimateRow]) -> None:
    depths, raw = zip(*((each.steps, each.raw_rms_error) for each in rows[0].by_depth))
    line(axes, depths, raw, tables.RAW_SHOTS, color=INK, marker="x", linestyle="--", linewidth=1)
    _draw_by_depth(axes, rows, "rms_error", 1)
    axes.set_ylim(bottom=0)


def _draw_by_depth(axes: Axes, rows: list[EstimateRow], field: str, scale: float) -> None:
    depths = [each.steps for each in rows[0].by_depth]
    for series, row in enumerate(rows):
        values = [getattr(each, field) for each in row.by_depth]
        line(axes, depths, values, shortened(row.label), scale, markersize=4, **look(series))
    depth_axis(axes, depths)


def experiment_summary(report: Result) -> Figure | None:
    """Its charges, its few observables, or a picture of its many above their distance from the exact values."""
    rows = [row for row in report.observables or report.sums if row.raw]
    shapes = list(_by_shape(report.observables).values())
    few = len(tables.by_name(rows)) <= FEW_OBSERVABLES
    if not (rows or report.charges or any(row.rms_error is not None for row in report.estimates)):
        return None
    is_summed_up = report.observables and (few or report.accuracy[0].raw is not None)
    if rows and not (report.estimates or is_summed_up):
        return _time_panel(rows, plots.COLUMN_INCHES)
    pictured = bool(shapes) and not few
    figure = plots.new_figure((plots.COLUMN_INCHES, 4.5 if pictured else 3), fitted=True)
    parts = figure.subfigures(1 + pictured, squeeze=False).ravel()
    if pictured:
        _draw_space_time(parts[0], shapes[0])
    axes = parts[-1].add_subplot(xlabel="steps", ylabel="rms error")
    if report.charges:
        _draw_charges(axes, report)
        axes.set_ylabel("charge over its exact value")
    elif report.estimates:
        _draw_rms_errors(axes, report.estimates)
    elif few:
        _draw_together(axes, report.observables)
        axes.set(ylabel="expectation value", title=f"— exact   • {sentences.leading_kind(rows)}   × raw")
    else:
        depths = [row.steps or 0 for row in report.accuracy[1:]]
        for kind in sentences.shown_kinds(rows):
            errors = [getattr(row, kind) for row in report.accuracy[1:]]
            line(axes, depths, errors, kind, markersize=3, **look(_SERIES_OF[kind]))
        depth_axis(axes, depths)
        axes.set_ylim(bottom=0)
    axes.legend(ncols=2 if few else 1, labelspacing=0.2, borderaxespad=0.1)
    return figure
