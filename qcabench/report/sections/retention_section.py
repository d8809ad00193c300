"""Postselection: the shots that keep their number of walls."""

import itertools

from qcabench.report.section import Section
from qcabench.report.style import (
    INK,
    SERIES,
    depth_axis,
    legend,
    panel,
    points,
)
from qcabench.result.run import Result


def retention(report: Result) -> Section | None:
    if not report.postselection:
        return None
    kept_figure, kept = panel("steps", "shots kept (%)")
    drift_figure, drift = panel("steps", "walls gained, on average")
    for series, (state, group) in enumerate(itertools.groupby(report.postselection, lambda row: row.state)):
        rows = list(group)
        depths = [row.steps for row in rows]
        name = f"state {state if len(state) <= 10 else state[:9] + '…'}"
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
        "A perfect device keeps the number of domain walls (neighbours that differ) in every shot; "
        "dashes show what luck alone keeps."
    )
    return Section("Postselection", caption, {"retention": kept_figure, "wall-drift": drift_figure})
