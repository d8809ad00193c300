"""A device's history with planted changes, made by redrawing one real report's estimates within their errors.

python benchmarks/histories.py
"""

import shutil
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from printing import table

import qcabench
from qcabench.analysis.comparing.history import history_of
from qcabench.analysis.stored import current_analysis
from qcabench.folder.run_folder import RunFolder
from qcabench.result.estimate import Z95, Estimate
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


def timed_comparison(run):
    folders = weekly_folders(run, 52, whole=lambda week: 1 + 0.1 * week / 51)
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "qcabench", "compare", *folders], capture_output=True, check=True
    )
    return f"{time.perf_counter() - started:.1f} s", len(done.stdout.splitlines())


def main(trials=100):
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder, "run")
        qcabench.run(run, backend="fake_boston", qubits=100)
        report = current_analysis(RunFolder(run)).result
        table(["`compare` on 52 runs", "Lines printed"], [timed_comparison(run)])
    rng, pair = np.random.default_rng(0), next(row.qubits for row in report.couplers if row.error)
    cases = {
        "nothing": ({}, lambda h: not (h.changes or h.parts)),
        "nothing, with 10% scatter from run to run": ({"scatter": 0.1}, lambda h: not (h.changes or h.parts)),
        "a rise of 10% over the year": (
            {"whole": lambda week: 1 + 0.1 * week / 51},
            lambda h: [change.kind for change in h.changes] == ["trend"] and not h.parts,
        ),
        "one coupler 1.5 times worse from week 31": (
            {"own": lambda week, qubits: 1 + 0.5 * (qubits == pair and week >= 30)},
            lambda h: [(tuple(each.qubits), each.run) for each in h.parts] == [(pair, "week 31")],
        ),
    }

    def share(planted, right):
        return np.mean(
            [right(history_of("", weekly_reports(report, 52, rng, **planted))) for _ in range(trials)]
        )

    rows = ((name, f"{share(*case):.0%}") for name, case in cases.items())
    table(["Planted", "Exactly that is named"], rows)


if __name__ == "__main__":
    main()
