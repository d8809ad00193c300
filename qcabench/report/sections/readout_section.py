"""The readout error of each qubit."""

import numpy as np

from qcabench.analysis.records import ReportData
from qcabench.report.chain_panels import along_chain
from qcabench.report.sections.section import Rows, Section
from qcabench.report.style import Exhibit


class ReadoutSection(Section):
    def exhibit(self, report: ReportData) -> Exhibit | None:
        if not report.readout:
            return None
        calibration = np.array(report.calibration_readout) if report.calibration_readout else None
        panels = along_chain(
            "readout",
            "qubit",
            "readout error (%)",
            list(map(str, report.layout)),
            [*report.readout],
            calibration,
        )
        return Exhibit(
            "Readout",
            "Each qubit's chance of a wrong reading. It is measured apart from the gates' errors.",
            panels,
        )

    def tables(self, report: ReportData) -> dict[str, Rows]:
        rows = [
            {"site": site, "qubit": report.layout[site], "error": error.model_dump()}
            for site, error in enumerate(report.readout)
        ]
        return {"readout": rows}
