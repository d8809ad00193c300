"""The conserved charges."""

import itertools

import numpy as np

from qcabench.analysis.observables.conservation import ChargeRow, charge_rows
from qcabench.analysis.records import ReportData
from qcabench.analysis.run_analysis import RunAnalysis
from qcabench.report.plain_text import columns
from qcabench.report.sections.section import MeasuringSection
from qcabench.report.style import (
    INK,
    ORANGE,
    PALE,
    SMALL,
    Exhibit,
    depth_axis,
    legend,
    panel,
    points,
)
from qcabench.report.wording import number, with_interval


class ChargeSection(MeasuringSection[list[ChargeRow]]):
    key = "charges"
    value_type = list[ChargeRow]

    def measure(self, run: RunAnalysis) -> list[ChargeRow]:
        return charge_rows(run.longest.data, run.longest.score)

    def text(self, report: ReportData) -> str | None:
        rows = self.value(report)
        if not rows:
            return None
        deepest = {row.name: row for row in rows}.values()
        table = [
            (
                row.name,
                row.steps,
                number(row.expected),
                number(row.predicted),
                with_interval(row.measured, False),
            )
            for row in deepest
        ]
        heading = ("", "steps", "ideal", "expected with this noise", "measured")
        return "Conserved quantities, which only noise can change, at the deepest step:\n" + columns(
            [heading, *table]
        )

    def exhibit(self, report: ReportData) -> Exhibit | None:
        panels = {}
        for name, group in itertools.groupby(self.value(report), lambda row: row.name):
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
        return Exhibit("Conserved quantities", caption, panels) if panels else None


CHARGES = ChargeSection()
