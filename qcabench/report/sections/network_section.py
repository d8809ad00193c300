"""The mutual-information networks of the Sycamore experiment."""

import numpy as np

from qcabench.analysis.observables.networks import MEASURES, NetworkRow, network_rows
from qcabench.analysis.records import ReportData
from qcabench.analysis.run_analysis import RunAnalysis
from qcabench.report.sections.retention_section import RETENTION
from qcabench.report.sections.section import MeasuringSection
from qcabench.report.style import GREY, INK, Exhibit, depth_axis, legend, panel, points


class NetworkSection(MeasuringSection[list[NetworkRow]]):
    key = "networks"
    value_type = list[NetworkRow]

    def measure(self, run: RunAnalysis) -> list[NetworkRow]:
        samples = run.longest.data.dynamics() if run.plan.experiment else []
        return [row for sample in samples for row in network_rows(sample)]

    def notes(self, run: RunAnalysis, value: list[NetworkRow]) -> list[str]:
        if not value:
            return []
        return [
            "Network measures come from the shots' frequencies. Finite shots bias them, most of all disparity "
            "and path length on a long chain. The intervals allow for that, so they may be lopsided."
        ]

    def exhibit(self, report: ReportData) -> Exhibit | None:
        if not self.value(report):
            return None
        panels = {}
        for measure in MEASURES:
            rows = [row for row in self.value(report) if row.measure == measure]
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
            if RETENTION.value(report):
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
        return Exhibit("Mutual-information networks", caption, panels)


NETWORKS = NetworkSection()
