"""Imported Estimator results, against the exact values."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qcabench.report.section import Section
from qcabench.report.style import GREY, INK, SERIES, depth_axis, legend, panel, shortened
from qcabench.report.tables import RAW_SHOTS, mitigation_table
from qcabench.report.wording import winner
from qcabench.result.rows import EstimateRow
from qcabench.result.run import Result


def mitigation(report: Result) -> Section | None:
    rows = report.estimates
    if not rows:
        return None
    caption = (
        "The rms error is the typical distance from the exact value. Honest 95% error bars hold the exact value "
        "about 95% of the time; far less means a bias that they leave out."
    )
    caption, panels = f"{winner(report) or ''} {caption}".strip(), {}
    if rows[0].rms_error is not None:
        panels["mitigation-error"] = _by_depth(rows, "rms_error", "rms error")
    if any(row.coverage is not None for row in rows):
        panels["mitigation-coverage"] = _by_depth(rows, "coverage", "error bars that hold (%)")
    return Section("Did the mitigation work?", caption, panels, mitigation_table(rows))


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
        axes.plot(depths, raw, "x--", color=INK, linewidth=1, label=RAW_SHOTS)
    for series, row in enumerate(rows):
        colour, marker = SERIES[series % len(SERIES)]
        values = scale * np.array([getattr(each, field) for each in row.by_depth], dtype=float)
        axes.plot(depths, values, marker=marker, color=colour, markersize=4, label=shortened(row.label))
    if field == "rms_error":
        axes.set_ylim(bottom=0)
    depth_axis(axes, depths)
