"""The tables of docs/experiment.md on extrapolation: python -m benchmarks.extrapolation [--repeats 60]

All shots are simulated by the exact sampler: 100 qubits, V = H, 0.3% per CZ, 1% readout error, 4,096 shots.
"""

import argparse

import numpy as np
from wide_experiments import CASES, coverage, repeated, rms

from benchmarks.printing import table


def rows(repeats):
    for name, case in CASES.items():
        exact, runs, limit = repeated(*case, repeats)
        for title, strings in (("ZZ", slice(100, None)), ("Z", slice(100))):
            errors = [rms(exact, runs, kind, strings) for kind in ("raw", "postselected", "extrapolated")]
            width = np.mean([np.diff(run["extrapolated"][strings, 1:]) for run in runs]) / 2
            shown = ["too few kept" if np.isnan(error) else f"{error:.3f}" for error in errors]
            yield name, title, *shown, f"±{width:.3f}", f"{coverage(runs, limit, strings):.1%}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=60)
    heading = ("State", "Strings", "Raw", "Postselected", "Extrapolated", "Its interval", "Covers")
    table(heading, rows(parser.parse_args().repeats))
