"""The error of each bond."""

import numpy as np

from qcabench.analysis.records import ReportData
from qcabench.report.chain_panels import along_chain
from qcabench.report.sections.section import Rows, Section
from qcabench.report.style import Exhibit
from qcabench.report.wording import percent, qubit_names, with_interval


class BondSection(Section):
    def exhibit(self, report: ReportData) -> Exhibit | None:
        errors = [bond.error for bond in report.bonds]
        if not any(errors):
            return None
        names = [qubit_names(bond.qubits) for bond in report.bonds]
        shared = [bond.calibration_shared for bond in report.bonds]
        calibration = np.array(shared, dtype=float) if set(shared) != {None} else None
        crosstalk = [bond.crosstalk for bond in report.bonds]
        caption = "Dots are measured, with 95% intervals" + (
            "." if calibration is None else "; a dot well above its dash is worse than calibrated."
        )
        if any(crosstalk):
            caption += " Squares are crosstalk: errors on an idle coupler's two qubits while the gates beside it play."
        panels = along_chain("bonds", "coupler", "error per layer (%)", names, errors, calibration, crosstalk)
        idle = [(str(row.qubit), with_interval(row.error), percent(row.calibration)) for row in report.idle]
        heading = ("End qubit", "Error per layer while idle", "Calibration")
        return Exhibit("Error of each coupler", caption, panels, [heading, *idle] if idle else [])

    def tables(self, report: ReportData) -> dict[str, Rows]:
        return {
            "bonds": [row.model_dump(exclude={"budget"}) for row in report.bonds],
            "bond_budgets": [
                {"qubits": bond.qubits} | part.model_dump() for bond in report.bonds for part in bond.budget
            ],
            "idle": [row.model_dump() for row in report.idle],
        }
