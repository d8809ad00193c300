"""The automaton in space and time."""

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from qcabench.report.section import Section
from qcabench.report.style import PALE, SMALL, margins, panel
from qcabench.report.tables import pictured_rows
from qcabench.result.rows import MIN_KEPT_SHOTS
from qcabench.result.run import Result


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
    advised = {row.circuit: row.advised for row in report.postselection}
    for name, title in titles.items():
        table = np.array([getattr(row, name) or [np.nan] * len(row.raw) for row in rows])
        if name == "postselected":
            few = [
                kept[row.circuit] < MIN_KEPT_SHOTS or advised[row.circuit] == "extrapolated" for row in rows
            ]
            table[few] = np.array([row.extrapolated or [np.nan] * len(row.raw) for row in rows])[few]
            title += " or extrapolated" if any(few) else ""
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
    if report.postselection:
        caption += (
            " Where too few shots keep their wall number, the postselected picture is extrapolated from all."
        )
    if "populations-exact" not in panels:
        caption = "Time runs upwards; this automaton has no exact prediction at this size."
    return Section(
        "The automaton in space and time",
        f"{caption} Grey marks where there is no value." if gaps else caption,
        panels,
    )
