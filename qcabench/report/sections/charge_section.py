"""The conserved charges."""

import itertools

import numpy as np

from qcabench.analysis.records import Result
from qcabench.report.style import (
    INK,
    ORANGE,
    PALE,
    SMALL,
    Section,
    depth_axis,
    legend,
    panel,
    points,
)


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
    caption = (
        "These sums of local observables would each stay at its ideal value on a perfect device; "
        "dots near the crosses mean that the fitted noise explains the loss."
    )
    return Section("Conserved quantities", caption, panels) if panels else None
