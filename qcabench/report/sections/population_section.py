"""The automaton in space and time."""

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from qcabench.analysis.observables.populations import PopulationRow, population_row
from qcabench.analysis.records import ReportData
from qcabench.analysis.run_analysis import RunAnalysis
from qcabench.report.sections.network_section import NETWORKS
from qcabench.report.sections.retention_section import RETENTION, pictured_rows
from qcabench.report.sections.section import MeasuringSection, Rows
from qcabench.report.style import PALE, SMALL, Exhibit, panel

_MIN_PICTURED_SHOTS = 10


class PopulationSection(MeasuringSection[list[PopulationRow]]):
    key = "populations"
    value_type = list[PopulationRow]

    def measure(self, run: RunAnalysis) -> list[PopulationRow]:
        samples = run.longest.data.dynamics()
        return [population_row(sample) for sample in samples if sample.spec.classical_in_and_out]

    def pictured(self, report: ReportData) -> list[PopulationRow]:
        """The rows of the one state that the figures of `report` follow."""
        return pictured_rows(self.value(report))

    def tables(self, report: ReportData) -> dict[str, Rows]:
        series = ("exact", "raw", "postselected", "postselected_noise")
        rows = [
            {"circuit": row.circuit, "steps": row.steps, "site": site}
            | {name: getattr(row, name) and getattr(row, name)[site] for name in series}
            for row in self.value(report)
            for site in range(len(row.raw))
        ]
        return {self.key: rows}

    def exhibit(self, report: ReportData) -> Exhibit | None:
        rows = self.pictured(report)
        if not rows:
            return None
        titles = {"exact": "Exact", "raw": "Raw", "postselected": "Postselected"}
        if NETWORKS.value(report):
            titles["postselected_noise"] = "Pure noise, postselected"
        if not RETENTION.value(report):
            titles = dict(list(titles.items())[:2])
        panels, gaps, kept = {}, False, {row.circuit: row.kept for row in RETENTION.value(report)}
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
            figure.colorbar(image, label="probability of 1")
            panels[f"populations-{name.replace('_', '-')}"] = figure
        caption = "Time runs upwards; a perfect device repeats the exact picture."
        if "populations-exact" not in panels:
            caption = "Time runs upwards; this automaton has no exact prediction at this size."
        return Exhibit(
            "The automaton in space and time",
            caption + f" Grey: under {_MIN_PICTURED_SHOTS} shots survive." * gaps,
            panels,
        )


POPULATIONS = PopulationSection()
