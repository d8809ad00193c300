"""The conserved charges."""

import itertools

import numpy as np

from qcabench.report.section import Section
from qcabench.report.style import (
    INK,
    ORANGE,
    PALE,
    SMALL,
    depth_axis,
    legend,
    panel,
    points,
)
from qcabench.result.run import Result


def charges(report: Result) -> Section | None:
    panels = {}
    for name, group in itertools.groupby(report.charges, lambda row: row.name):
        rows = list(group)
        depths = [row.steps for row in rows]
        figure, axes = panel("steps", "value", f"{name}, from state {rows[0].state}", SMALL)
        axes.axhline(rows[0].expected, color=INK, linewidth=1, label="ideal")
        if rows[0].predicted is not None:
            axes.plot(
                depths,
                np.array([row.predicted for row in rows]),
                "x--",
                color=ORANGE,
                label="fitted noise",
            )
        points(axes, depths, [row.measured for row in rows], "measured")
        axes.axhline(0, color=PALE, linewidth=1, zorder=0)
        depth_axis(axes, depths)
        legend(figure)
        panels[f"charge-{name}"] = figure
    return Section("Conserved quantities", "", panels) if panels else None
