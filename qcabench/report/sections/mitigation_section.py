"""Imported Estimator results, against the exact values."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qcabench.analysis.observables.mitigation import EstimateRow
from qcabench.analysis.records import Result
from qcabench.report.style import GREY, INK, SERIES, Section, depth_axis, legend, panel, shortened
from qcabench.report.wording import number

_ERROR_BARS = {"honest": "honest", "too_narrow": "too narrow", "too_wide": "too wide", "none": "none given"}
_RAW = "raw shots of this run"


def mitigation(report: Result) -> Section | None:
    rows = report.estimates
    if not rows:
        return None
    caption = (
        "The rms error is the typical distance from the exact value. Honest 95% error bars hold the exact value "
        "about 95% of the time; far less means a bias that they leave out."
    )
    panels = {}
    if rows[0].rms_error is not None:
        panels["mitigation-error"] = _by_depth(rows, "rms_error", "rms error")
    if any(row.coverage is not None for row in rows):
        panels["mitigation-coverage"] = _by_depth(rows, "coverage", "error bars that hold (%)")
    return Section("Did the mitigation work?", caption, panels, mitigation_table(rows))


def mitigation_table(rows: list[EstimateRow]) -> list[tuple[str, ...]]:
    first, raw = rows[0], rows[0].raw_rms_error
    baseline, name = (first.rms_error, "the first") if raw is None else (raw, "raw")
    table: list[tuple[str, ...]] = [("Result", "rms error", f"Against {name}", "Error bars")]
    table += [] if raw is None else [(_RAW, number(raw), "", "")]
    for row in rows:
        held = "" if row.coverage is None else f": {row.coverage:.0%} hold the exact value"
        gain = "" if raw is None and row is first else _gain(baseline, row.rms_error)
        table.append((row.label, number(row.rms_error), gain, _ERROR_BARS[row.error_bars] + held))
    return table


def _gain(before: float | None, after: float | None) -> str:
    if not before or not after or not 1e-3 < before / after < 1e3:
        return ""
    ratio = max(before / after, after / before)
    return "the same" if ratio < 1.05 else f"{ratio:.1f} times {'smaller' if after < before else 'larger'}"


def _by_depth(rows: list[EstimateRow], field: str, ylabel: str) -> Figure:
    figure, axes = panel("steps", ylabel, size=(4.2, 2.9 + 0.1 * len(rows)))
    draw_by_depth(axes, rows, field)
    legend(figure, 2)
    return figure


def draw_by_depth(axes: Axes, rows: list[EstimateRow], field: str) -> None:
    """On `axes`, the `field` of each of the `rows` against depth: `rms_error` or `coverage`."""
    depths, scale = [each.steps for each in rows[0].by_depth], 100 if field == "coverage" else 1
    if field == "coverage":
        axes.axhline(95, color=GREY, linestyle=":", label="honest")
        axes.set_ylim(-3, 103)
    elif rows[0].raw_rms_error is not None:
        raw = np.array([each.raw_rms_error for each in rows[0].by_depth], dtype=float)
        axes.plot(depths, raw, "x--", color=INK, linewidth=1, label=_RAW)
    for series, row in enumerate(rows):
        colour, marker = SERIES[series % len(SERIES)]
        values = scale * np.array([getattr(each, field) for each in row.by_depth], dtype=float)
        axes.plot(depths, values, marker=marker, color=colour, markersize=4, label=shortened(row.label))
    if field == "rms_error":
        axes.set_ylim(bottom=0)
    depth_axis(axes, depths)
