"""The error of each bond."""

import numpy as np

from qcabench.analysis.records import ReportData
from qcabench.report.chain_panels import along_chain
from qcabench.report.sections.section import Rows, Section
from qcabench.report.style import Exhibit
from qcabench.report.wording import qubit_names


class BondSection(Section):
    def exhibit(self, report: ReportData) -> Exhibit | None:
        errors = [bond.error for bond in report.bonds]
        if not any(errors):
            return None
        names = [qubit_names(bond.qubits) for bond in report.bonds]
        shared = [bond.calibration_shared for bond in report.bonds]
        calibration = None if None in shared else np.array(shared)
        caption = "Dots are measured, with 95% intervals" + (
            "." if calibration is None else "; a dot well above its dash is worse than calibrated."
        )
        return Exhibit(
            "Error of each bond",
            caption,
            along_chain("bonds", "bond, by its two qubits", "error per CZ (%)", names, errors, calibration),
        )

    def tables(self, report: ReportData) -> dict[str, Rows]:
        return {"bonds": [row.model_dump() for row in report.bonds]}
