"""A device's history with planted changes, made by redrawing one real report's estimates within their errors."""

import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from qcabench.analysis.stored import current_analysis
from qcabench.folder.run_folder import RunFolder
from qcabench.result.rows import Z95, Estimate
from qcabench.storage import write_record

FIRST_DAY = datetime(2026, 1, 5, 9, tzinfo=UTC)


def day(week):
    return (FIRST_DAY + timedelta(weeks=int(week))).isoformat()


def weekly_reports(report, weeks, rng, whole=lambda week: 1, own=lambda week, qubits: 1, scatter=0.0):
    """Reports by name. All errors are `whole(week)` times those of `report`, and a coupler's `own(week, qubits)`.

    `scatter` is the share by which each error also varies from run to run, beyond shot noise.
    """

    def redrawn(estimate, factor):
        sigma, truth = (
            factor * (estimate.high - estimate.value) / Z95,
            factor * estimate.value * np.exp(rng.normal(0, scatter)),
        )
        value = max(truth + rng.normal(0, sigma), 0)
        return Estimate(value=value, low=max(value - Z95 * sigma, 0), high=value + Z95 * sigma)

    reports, measured = {}, [row for row in report.couplers if row.error]
    for week in range(weeks):
        factors = {row.qubits: whole(week) * own(week, row.qubits) for row in measured}
        errors = {row.qubits: redrawn(row.error, factors[row.qubits]) for row in measured}
        mean = np.mean(list(factors.values()))
        couplers = {
            row.qubits: {
                "error": errors[row.qubits],
                "standard_error": factors[row.qubits] * row.standard_error,
            }
            for row in measured
        }
        changes = {
            "error_per_cz": redrawn(report.error_per_cz, mean),
            "fit": report.fit.model_copy(update={"standard_error": mean * report.fit.standard_error}),
            "couplers": [row.model_copy(update=couplers.get(row.qubits)) for row in report.couplers],
            "bonds": [
                row.model_copy(update={"error": errors[tuple(sorted(row.qubits))]}) for row in report.bonds
            ],
            "readout": [redrawn(each, 1) for each in report.readout],
            "provenance": report.provenance.model_copy(update={"started": day(week)}),
        }
        reports[f"week {week + 1}"] = report.model_copy(update=changes)
    return reports


def weekly_folders(run, weeks, **planted):
    """Copies of the folder `run` beside it, whose stored reports are those of `weekly_reports`."""
    reports = weekly_reports(
        current_analysis(RunFolder(run)).result, weeks, np.random.default_rng(1), **planted
    )
    folders = [shutil.copytree(run, Path(run).with_name(name.replace(" ", "-"))) for name in reports]
    for folder, report in zip(folders, reports.values()):
        write_record(
            folder / "qcabench-analysis.json",
            current_analysis(RunFolder(run)).model_copy(update={"result": report}),
        )
    return folders
