"""Each coupler and qubit: those to avoid, what became of each, and their errors."""

import numpy as np

from qcabench.report.chain_panels import along_chain
from qcabench.report.notation import percent, qubit_names, with_interval
from qcabench.report.section import Section
from qcabench.report.style import BLUE, INK, bars, margins, panel
from qcabench.result.run import Result


def bonds(report: Result) -> Section | None:
    errors = [bond.error for bond in report.bonds]
    if not any(errors):
        return None
    names = [qubit_names(bond.qubits) for bond in report.bonds]
    shared = [bond.calibration for bond in report.bonds]
    calibration = np.array(shared, dtype=float) if set(shared) != {None} else None
    crosstalk = [bond.crosstalk for bond in report.bonds]
    caption = "Dots are measured, with 95% intervals" + (
        "." if calibration is None else "; a dot well above its dash is worse than calibrated."
    )
    if any(crosstalk):
        caption += (
            " Squares are crosstalk: errors on an idle coupler's two qubits while the gates beside it run."
        )
    panels = along_chain("bonds", "coupler", "error per layer (%)", names, errors, calibration, crosstalk)
    idle = [(str(row.qubit), with_interval(row.error), percent(row.calibration)) for row in report.idle]
    heading = ("End qubit", "Error per layer while idle", "Calibration")
    return Section("Error of each coupler", caption, panels, [heading, *idle] if idle else [])


def budget(report: Result) -> Section | None:
    if not report.budget:
        return None
    figure, axes = panel("error per CZ (%)", "")
    margins(figure, left=1.7)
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
    return Section("Error budget", "", {"budget": figure})


def readout(report: Result) -> Section | None:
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
    return Section(
        "Readout",
        "Each qubit's chance of a wrong reading. It is measured apart from the gates' errors.",
        panels,
    )
