"""The mutual-information networks of the Sycamore experiment."""

import numpy as np

from qcabench.report.section import Section
from qcabench.report.style import GREY, INK, depth_axis, legend, panel, points
from qcabench.result.rows import MEASURES
from qcabench.result.run import Result


def networks(report: Result) -> Section | None:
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
    return Section("Mutual-information networks", caption, panels)
