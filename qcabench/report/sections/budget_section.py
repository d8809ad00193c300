"""The headline, split by type of error."""

from qcabench.analysis.records import ReportData
from qcabench.report.sections.section import Rows, Section
from qcabench.report.style import BLUE, INK, Exhibit, bars, panel


class BudgetSection(Section):
    def exhibit(self, report: ReportData) -> Exhibit | None:
        if not report.budget:
            return None
        figure, axes = panel("error per CZ (%)", "")
        values, distances = bars([row.error for row in report.budget], 100)
        axes.barh(
            [row.kind.replace(" (", "\n(") for row in report.budget],
            values,
            xerr=distances,
            color=BLUE,
            ecolor=INK,
        )
        axes.invert_yaxis()
        axes.locator_params(axis="x", nbins=4)
        return Exhibit(
            "Error budget",
            "The kinds of error that can be told apart; the bars add up to the headline.",
            {"budget": figure},
        )

    def tables(self, report: ReportData) -> dict[str, Rows]:
        return {"budget": [row.model_dump() for row in report.budget]}
