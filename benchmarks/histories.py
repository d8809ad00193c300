"""A device's history with planted changes, made by redrawing one real report's estimates within their errors.

python benchmarks/histories.py
"""

from datetime import UTC, datetime, timedelta

import numpy as np
from printing import table

from qcabench.analysis.statistics.estimates import Z95, Estimate, sigma_of

FIRST_DAY = datetime(2026, 1, 5, 9, tzinfo=UTC)


def day(week):
    return (FIRST_DAY + timedelta(weeks=int(week))).isoformat()


def weekly_reports(report, weeks, rng, whole=lambda week: 1, own=lambda week, qubits: 1, scatter=0.0):
    """Reports by name. All errors are `whole(week)` times those of `report`, and a coupler's `own(week, qubits)`.

    `scatter` is the share by which each error also varies from run to run, beyond shot noise.
    """

    def redrawn(estimate, factor):
        sigma, truth = factor * sigma_of(estimate), factor * estimate.value * np.exp(rng.normal(0, scatter))
        value = max(truth + rng.normal(0, sigma), 0)
        return Estimate(value=value, low=max(value - Z95 * sigma, 0), high=value + Z95 * sigma)

    reports, measured = {}, [row for row in report.couplers if row.error]
    for week in range(weeks):
        factors = {row.qubits: whole(week) * own(week, row.qubits) for row in measured}
        errors = {row.qubits: redrawn(row.error, factors[row.qubits]) for row in measured}
        changes = {
            "error_per_cz": redrawn(report.error_per_cz, np.mean(list(factors.values()))),
            "couplers": [row.model_copy(update={"error": errors.get(row.qubits)}) for row in report.couplers],
            "bonds": [
                row.model_copy(update={"error": errors[tuple(sorted(row.qubits))]}) for row in report.bonds
            ],
            "readout": [redrawn(each, 1) for each in report.readout],
            "provenance": report.provenance.model_copy(update={"started": day(week)}),
        }
        reports[f"week {week + 1}"] = report.model_copy(update=changes)
    return reports


def main(trials=100):
    import tempfile

    import qcabench
    from qcabench.analysis.comparing.history import history_of
    from qcabench.folder.run_folder import RunFolder
    from qcabench.report.assemble import current_report

    with tempfile.TemporaryDirectory() as folder:
        qcabench.plan(folder, backend="fake_boston", qubits=100).submit()
        report = current_report(RunFolder(folder))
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
