"""A comparison as text, as a page and as a table."""

import numpy as np

from qcabench.analysis.differences import ComparisonData, device_of
from qcabench.analysis.records import ReportData
from qcabench.report.page import render
from qcabench.report.plain_text import columns, paragraphs
from qcabench.report.style import BLUE, INK, Exhibit, bars, legend, panel, points, styled
from qcabench.report.wording import percent, qubit_names, with_interval

_NAME_LENGTH = 24


def comparison_text(comparison: ComparisonData) -> str:
    warnings = [f"Warning: {warning}" for warning in comparison.warnings]
    return columns(_rows(comparison)) + "\n\n" + paragraphs(_findings(comparison) + warnings)


def comparison_page(comparison: ComparisonData, reports: dict[str, ReportData]) -> str:
    with styled():
        exhibits = [exhibit for exhibit in (_scores(comparison), _bonds(reports)) if exhibit]
    return render(
        "comparison",
        comparison=comparison,
        rows=_rows(comparison),
        findings=_findings(comparison),
        exhibits=exhibits,
    )


def _rows(comparison: ComparisonData) -> list[list[str]]:
    return [["run", "error per CZ (95% interval)", "calibration", "fit", "backend", "qubits", "time"]] + [
        [
            run.name,
            with_interval(run.error_per_cz),
            percent(run.calibration_error_per_cz),
            run.verdict.replace("_", " "),
            run.backend + " (simulated)" * run.simulated + " (partial)" * run.partial,
            str(run.qubits),
            run.time[:16].replace("T", " "),
        ]
        for run in comparison.runs
    ]


def _findings(comparison: ComparisonData) -> list[str]:
    found = []
    for each in comparison.differences:
        if each.significant and each.change:
            direction = "worse" if each.change.value > 0 else "better"
            found.append(
                f"{each.second} is significantly {direction} than {each.first}, "
                f"by {percent(abs(each.change.value))} per CZ."
            )
        for coupler in each.couplers:
            before, after = (percent(e.value) if e else "no signal" for e in (coupler.before, coupler.after))
            found.append(
                f"Coupler {qubit_names(coupler.qubits)} changed from {before} in {each.first} "
                f"to {after} in {each.second}."
            )
    if any(each.change and not each.significant for each in comparison.differences):
        other = any(each.significant for each in comparison.differences)
        found.append(f"No {'other ' * other}difference in error per CZ is beyond shot noise.")
    for spread in comparison.spreads:
        found.append(
            f"The {len(spread.runs)} repeats {', '.join(spread.runs)} have a standard deviation of "
            f"{percent(spread.standard_deviation)}. Shot noise, which is all that the intervals cover, "
            f"gives {percent(spread.from_shot_noise)}."
        )
    if not comparison.spreads:
        found.append(
            "No run here repeats another, so the spread between runs, which intervals leave out, is unknown."
        )
    return found


def _short(name: str) -> str:
    return name if len(name) <= _NAME_LENGTH else "…" + name[1 - _NAME_LENGTH :]


def _scores(comparison: ComparisonData) -> Exhibit:
    runs = comparison.runs
    figure, axes = panel("error per CZ (%)", "", size=(4.2, max(2.9, 0.25 * len(runs) + 1)))
    values, distances = bars([run.error_per_cz for run in runs], 100)
    axes.errorbar(
        values, range(len(runs)), xerr=distances, fmt="o", color=BLUE, markersize=4, label="measured"
    )
    calibration = 100 * np.array([run.calibration_error_per_cz for run in runs], dtype=float)
    if not np.isnan(calibration).all():
        axes.plot(calibration, range(len(runs)), "|", color=INK, markersize=12, label="calibration")
    axes.set_yticks(range(len(runs)), [_short(run.name) for run in runs])
    axes.set(ylim=(len(runs) - 0.5, -0.5), xlim=(0, None))
    legend(figure)
    return Exhibit("Error per CZ", "Further left is better; bars are 95% intervals.", {"scores": figure})


def _bonds(reports: dict[str, ReportData]) -> Exhibit | None:
    """The first run's bonds, in each run of the same device that has them."""
    first = next(iter(reports.values()))
    figure, axes = panel("bond, by its two qubits", "error per CZ (%)")
    drawn, places = 0, np.arange(len(first.bonds))
    for name, report in reports.items():
        errors = {frozenset(bond.qubits): bond.error for bond in report.bonds}
        matched = [errors.get(frozenset(bond.qubits)) for bond in first.bonds]
        if any(matched) and (device_of(report) == device_of(first) or not (report.chip or first.chip)):
            points(axes, places + 0.5 * drawn / len(reports), matched, " " + _short(name), drawn, 100)
            drawn += 1
    if drawn < 2:
        return None
    ticks = places[:: 1 + len(places) // 24]
    axes.set_xticks(ticks, [qubit_names(first.bonds[tick].qubits) for tick in ticks], rotation=90, size=8)
    axes.set_ylim(bottom=0)
    legend(figure, 2)
    return Exhibit("Bond by bond", "Each coupler's error in each run, with 95% intervals.", {"bonds": figure})
