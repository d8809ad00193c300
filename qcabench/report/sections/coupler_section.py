"""Each coupler and qubit: those to avoid, what became of each, and their errors."""

import numpy as np

from qcabench.analysis.records import BAD_READOUT, Result
from qcabench.report.chain_panels import along_chain
from qcabench.report.style import BLUE, INK, Section, bars, panel
from qcabench.report.wording import (
    baselines,
    listed,
    percent,
    plural,
    qubit_names,
    suspect_name,
    with_interval,
)


def suspects(report: Result) -> Section | None:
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
    caption = (
        "Worse than the rest of the run or than calibration, allowing for the number tested. Crosstalk strikes an idle "
        "coupler's two qubits while the gates on either side run together."
    )
    return Section("What to avoid", caption, {}, [("Where", "Extra error", "Worse than"), *rows])


def statuses(report: Result) -> Section | None:
    if not _is_news(report):
        return None
    rows = _rows(report)
    return Section("Every coupler", _tally(report), {}, [("What", "Which"), *rows] if rows else [])


def bonds(report: Result) -> Section | None:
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
    return Section(
        "Error budget",
        "The kinds of error that can be told apart; the bars add up to the headline.",
        {"budget": figure},
    )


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


def _is_news(report: Result) -> bool:
    """For a lone chain with nothing amiss, the bonds say it all. An experiment measures no coupler."""
    if report.fit.verdict == "not_scored":
        return False
    return len(report.couplers) > len(report.bonds) or len(report.passes) > 1 or bool(_rows(report))


def _tally(report: Result) -> str:
    statuses = [row.status for row in report.couplers]
    names = {"measured": "measured", "no_signal": "with no signal", "dead": "dead", "untested": "untested"}
    counts = ", ".join(f"{statuses.count(key)} {name}" for key, name in names.items() if key in statuses)
    one_chain = len(report.passes) == 1 and len(statuses) > len(report.bonds)
    advice = " `--qubits all` measures every live one." if one_chain else ""
    return f"Of {plural(len(statuses), 'coupler')}: {counts}.{advice}"


def _rows(report: Result) -> list[tuple[str, str]]:
    couplers = report.couplers
    parts = {
        "Couplers with no signal": [qubit_names(row.qubits) for row in couplers if row.status == "no_signal"],
        "Dead couplers": [qubit_names(row.qubits) for row in couplers if row.status == "dead"],
        "Dead qubits": list(map(str, report.dead_qubits)),
        f"Qubits with over {BAD_READOUT:.0%} readout error": list(map(str, report.badly_read_qubits)),
        "Couplers that were measured twice and disagree, from drift or their neighbours' crosstalk": [
            qubit_names(row.qubits) for row in couplers if row.passes_disagree
        ],
    }
    return [(name, listed(names, 20)) for name, names in parts.items() if names]
