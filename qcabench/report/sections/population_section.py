"""The automaton in space and time."""

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from qcabench.report.section import Section
from qcabench.report.style import PALE, SMALL, margins, panel
from qcabench.report.tables import pictured_rows
from qcabench.result.run_result import Result

_MIN_PICTURED_SHOTS = 10


def populations(report: Result) -> Section | None:
    rows = pictured_rows(report.populations)
    if not rows:
        return None
    titles = {"exact": "Exact", "raw": "Raw", "postselected": "Postselected"}
    if report.networks:
        titles["postselected_noise"] = "Pure noise, postselected"
    if not report.postselection:
        titles = dict(list(titles.items())[:2])
    panels, gaps, kept = {}, False, {row.circuit: row.kept for row in report.postselection}
    for name, title in titles.items():
        table = np.array([getattr(row, name) or [np.nan] * len(row.raw) for row in rows])
        if name == "postselected":
            table[[kept[row.circuit] < _MIN_PICTURED_SHOTS for row in rows]] = np.nan
        if name == "exact" and np.isnan(table).all():
            continue
        gaps |= bool(np.isnan(table).any())
        figure, axes = panel("site", "steps", title, SMALL)
        colours = colormaps["viridis"].with_extremes(bad=PALE)
        image = axes.imshow(
            table, colours, aspect="auto", origin="lower", vmin=0, vmax=1, interpolation="none"
        )
        ticks = range(0, len(rows), 1 + len(rows) // 9)
        axes.set_yticks(ticks, [str(rows[tick].steps) for tick in ticks])
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        margins(figure, left=0.5, right=0.35)
        figure.colorbar(image, label="probability of 1")
        panels[f"populations-{name.replace('_', '-')}"] = figure
    caption = "Time runs upwards; a perfect device repeats the exact picture."
    if "populations-exact" not in panels:
        caption = "Time runs upwards; this automaton has no exact prediction at this size."
    return Section(
        "The automaton in space and time",
        f"{caption} Grey: under {_MIN_PICTURED_SHOTS} shots survive." if gaps else caption,
        panels,
    )
