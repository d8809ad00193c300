"""The table of docs/tracking.md, on made-up years of weekly runs: python -m benchmarks.histories"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from weekly_runs import weekly_folders, weekly_reports

import qcabench
from benchmarks.printing import table
from qcabench.analysis.compare import history_of
from qcabench.analysis.stored import current_analysis
from qcabench.folder.run_folder import RunFolder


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
