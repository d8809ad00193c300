"""The table of docs/experiment.md on mitigated values: python -m benchmarks.mitigation. All shots are simulated."""

import tempfile
from pathlib import Path

import numpy as np
from mitigation_cases import STATES, generic_run, judged, wide_run

from benchmarks.printing import table


def cells(found):
    errors = [
        "–" if np.isnan(each) else f"{each:.3f}"
        for each in (found.corrected, found.postselected, found.mitigated)
    ]
    return f"{found.given:.0%}", *errors, f"±{found.half_width:.2f}", f"{np.mean(found.held):.0%}"


def rows(folder):
    for name in STATES:
        found, letter = (
            wide_run(folder / name, name, noise=0.003, readout_error=0.01),
            "Y" if name == "r" else "Z",
        )
        yield name, 10, letter, *cells(judged(found, 10, 1))
        yield name, 20, letter * 2, *cells(judged(found, 20, 2))
    found = [row for seed in range(4) for row in generic_run(folder / str(seed), 8, seed)]
    yield "4 generic V on 8 qubits", "4 to 8", "Z, ZZ", *cells(judged(found))


if __name__ == "__main__":
    heading = (
        "State",
        "Steps",
        "Strings",
        "Given",
        "Corrected",
        "Postselected",
        "Mitigated",
        "Its interval",
        "Holds",
    )
    with tempfile.TemporaryDirectory() as folder:
        table(heading, rows(Path(folder)))
