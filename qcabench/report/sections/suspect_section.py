"""The couplers and qubits to avoid."""

from qcabench.analysis.records import ReportData
from qcabench.report.sections.section import Rows, Section
from qcabench.report.style import Exhibit
from qcabench.report.wording import baselines, suspect_name, with_interval


class SuspectSection(Section):
    def exhibit(self, report: ReportData) -> Exhibit | None:
        if not report.suspects:
            return None
        rows = [
            (
                suspect_name(suspect),
                with_interval(suspect.excess) if suspect.excess else "no signal left",
                baselines(suspect),
            )
            for suspect in report.suspects
        ]
        caption = "Worse than the rest of the chain or than calibration, allowing for the number tested. " + (
            "The extra error includes what spills onto neighbouring couplers."
            if report.format == 1
            else "Crosstalk strikes an idle coupler's two qubits while the gates on either side play together."
        )
        return Exhibit("What to avoid", caption, {}, [("Where", "Extra error", "Worse than"), *rows])

    def tables(self, report: ReportData) -> dict[str, Rows]:
        return {"suspects": [row.model_dump() for row in report.suspects]}
