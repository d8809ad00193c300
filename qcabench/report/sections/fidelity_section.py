"""Fidelity against depth, from the score, beside each circuit's linear XEB and the echoes."""

import math
from collections import Counter

import numpy as np

from qcabench.analysis.observables.xeb import XebRow, xeb_row
from qcabench.analysis.records import ReportData
from qcabench.analysis.run_analysis import RunAnalysis
from qcabench.report.sections.population_section import POPULATIONS
from qcabench.report.sections.section import MeasuringSection, Rows
from qcabench.report.style import BLUE, GREY, Exhibit, legend, panel, points


class FidelitySection(MeasuringSection[list[XebRow]]):
    key = "xeb"
    value_type = list[XebRow]

    def measure(self, run: RunAnalysis) -> list[XebRow]:
        samples = run.longest.data.dynamics()
        return [xeb_row(sample) for sample in samples if sample.spec.steps]

    def notes(self, run: RunAnalysis, value: list[XebRow]) -> list[str]:
        counts = Counter(row.note for row in value if row.note)
        return [
            f"The cross-entropy (XEB) of {count} of {len(value)} circuits is {note}."
            for note, count in counts.items()
        ]

    def tables(self, report: ReportData) -> dict[str, Rows]:
        return super().tables(report) | {"echo": [row.model_dump() for row in report.echo]}

    def exhibit(self, report: ReportData) -> Exhibit | None:
        step = report.step_fidelity
        pictured = {row.circuit for row in POPULATIONS.pictured(report)}
        xeb = [row for row in self.value(report) if row.xeb and row.circuit in pictured]
        if not step:
            return None
        figure, axes = panel("steps", "fidelity")
        deepest = max(
            [1, *(row.steps for row in self.value(report)), *(2 * row.steps for row in report.echo)]
        )
        lifetime = report.steps_to_1_over_e
        reach = min(deepest, max(2, 6 * lifetime.value)) if lifetime else deepest
        depths = np.linspace(0, reach, 100)
        axes.fill_between(depths, step.low**depths, step.high**depths, color=BLUE, alpha=0.25, linewidth=0)
        axes.plot(depths, step.value**depths, color=BLUE, label="from the score")
        axes.axhline(1 / math.e, color=GREY, linestyle=":", label="1/e")
        if xeb := [row for row in xeb if row.steps <= reach]:
            points(
                axes,
                [row.steps for row in xeb],
                [row.xeb for row in xeb],
                "cross-entropy (not a fidelity)",
                1,
            )
        if echoes := [row for row in report.echo if 2 * row.steps <= reach]:
            points(
                axes,
                [2 * row.steps for row in echoes],
                [row.fidelity for row in echoes],
                "echo, there and back",
                2,
            )
        axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
        legend(figure, 2 + (not (xeb and echoes)))
        return Exhibit(
            "Fidelity against depth",
            "The chance that a circuit of this depth runs with no gate error; the band is its 95% interval.",
            {"fidelity": figure},
        )


FIDELITY = FidelitySection()
