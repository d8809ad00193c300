"""The tables of docs/chip.md: python -m benchmarks.chips [snapshots] [growth] [layouts]

Each map is made by a process of its own, which is timed with its report. All shots are simulated.
"""

import json
import sys
import tempfile
from itertools import combinations
from pathlib import Path

import numpy as np
from made_up_devices import PlantedBackend, grid, listed_target, noise_on, play_on
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap

import qcabench
from benchmarks.printing import table
from benchmarks.speed import process, timed
from qcabench.folder.run_folder import RunFolder


def map_row(arguments, folder):
    """Our simulators play the calibration, so that is the truth."""
    seconds, memory = process(arguments)
    report = json.loads(Path(folder, "report.json").read_bytes())
    rows = [row for row in report["couplers"] if row["status"] != "dead"]
    errors = np.array([[*(row["error"] or dict.fromkeys("abc", np.nan)).values()] for row in rows])
    value, low, high = errors.T / [row["calibration"] for row in rows]
    return (
        f"{np.isfinite(value).sum():,} of {len(rows):,}",
        len(report["passes"]),
        f"{np.mean(abs(value - 1) < 0.1):.1%}",
        f"{np.mean((low <= 1) & (high >= 1)):.1%}",
        f"{seconds:.1f} s",
        f"{memory:.2f} GB",
    )


def snapshots():
    for name in ("fake_boston", "fake_fez", "fake_kingston", "fake_brisbane", "fake_berlin"):
        with tempfile.TemporaryDirectory() as folder:
            arguments = ["-m", "qcabench", "run", "--backend", name, "--qubits", "all", "--out", folder]
            yield name, *map_row(arguments, folder), f"{RunFolder(folder).plan.qpu_seconds:.0f}"


def map_heavy_hex(distance, folder):
    couplers = CouplingMap.from_heavy_hex(distance, bidirectional=False)
    backend = GenericBackendV2(couplers.size(), ["cz", "sx", "x", "rz"], coupling_map=couplers, seed=distance)
    run = qcabench.plan(folder, backend=backend, qubits="all")
    device = RunFolder(folder).device
    play_on(run, lambda chain: noise_on(device, chain.layout))


def growth():
    for distance in (9, 17, 25):
        with tempfile.TemporaryDirectory() as folder:
            row = map_row([__file__, "--heavy-hex", str(distance), folder], folder)
            yield f"heavy-hex, {RunFolder(folder).plan.qubits:,} qubits", *row


def layouts():
    rng = np.random.default_rng(0)
    devices = {f"grid, {side} by {side}": (side**2, grid(side)) for side in (10, 15, 30)}
    for name, (qubits, pairs) in (devices | {"all to all": (56, [*combinations(range(56), 2)])}).items():
        target = listed_target(qubits, pairs)
        for pair in pairs:
            target["cz"][pair].error = rng.uniform(0.002, 0.01)

        def planned(target=target, **settings):
            with tempfile.TemporaryDirectory() as folder:
                seconds, _ = timed(lambda: qcabench.plan(folder, backend=PlantedBackend(target), **settings))
                return f"{seconds:.1f} s", RunFolder(folder).plan.layout

        (fifty, chain), (longest, whole) = planned(qubits=50), planned(qubits="max")
        yield name, fifty, longest, f"{len(whole)} of {qubits}", planned(layout=chain)[0]


_MAP = "Live couplers measured", "Passes", "Within 10%", "Intervals cover", "Time", "Peak memory"
TABLES = {
    "snapshots": (("Snapshot", *_MAP, "QPU seconds"), snapshots),
    "growth": (("Made-up device", *_MAP), growth),
    "layouts": (("Made-up device", "Plan for 50", "For `max`", "Its qubits", "With `--layout`"), layouts),
}

if __name__ == "__main__" and sys.argv[1:2] == ["--heavy-hex"]:
    map_heavy_hex(int(sys.argv[2]), sys.argv[3])
elif __name__ == "__main__":
    for chosen in sys.argv[1:] or TABLES:
        heading, rows = TABLES[chosen]
        table(heading, rows())
