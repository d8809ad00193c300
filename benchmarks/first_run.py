"""The tables of docs/ibm.md: python -m benchmarks.first_run [TABLE …]

Jobs go through IBM's real client to the mock of the service in the tests. Every shot is simulated.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from ibm_mock import MockService
from planted import Outcome, as_array, make_plan
from qiskit import qasm2
from trajectories import Ailments, Circuit, play

import qcabench
from benchmarks.printing import table
from qcabench.compile.export import logical_circuit
from qcabench.compile.steps import planned_layers
from qcabench.folder.batches import Batch, Origin, Shots

TESTS = Path(__file__).parents[1] / "tests"


def submission(flags, scratch):
    service = MockService()
    service.add_device("ibm_boston")
    service.gate_counts = lambda job: {}  # Counting would add the mock's time to the client's.
    # The guard lets the commands connect to nothing but the mock.
    environment = {
        "PATH": os.environ["PATH"],
        "HOME": str(scratch),
        "PYTHONPATH": f"{TESTS / 'guard'}{os.pathsep}{TESTS.parent}",
    }
    environment |= service.environment(scratch / "credentials")

    def command(line):
        words = [sys.executable, "-m", "qcabench", *line.split()]
        return subprocess.run(words, cwd=scratch, env=environment, check=True, capture_output=True, text=True)

    quote = command(f"plan --backend ibm_boston {flags} --out run").stdout.split("about ")[1].split()[0]
    started = time.perf_counter()
    command("submit run --yes")
    seconds = time.perf_counter() - started
    service.close()
    largest = max(job["request_bytes"] for job in service.jobs)
    return len(service.jobs), f"{largest / 1e6:.0f} MB", f"{seconds:.0f} s", quote


def sending():
    for flags in ("100", "all", "all --qpu-seconds 15", "100 --suite full"):
        with tempfile.TemporaryDirectory() as scratch:
            yield f"`--qubits {flags}`", *submission(f"--qubits {flags}", Path(scratch))


def twirled_outcome(plan, copies, ailments, rng):
    batches = defaultdict(list)
    for place, (circuit, twirl, built, shots) in enumerate(copies):
        origin = Origin(circuit=circuit.id, source=f"w{twirl}", place=place, simulated=True, twirl=twirl)
        bits = play(built, shots, ailments, rng)
        batches[circuit.id].append(
            Batch(Shots(bits, np.array([shots]), circuit.flips(twirl)[None], True), origin)
        )
    return Outcome(plan, batches, True)


def twirls(repeats=4):
    """Intervals with 32 shots a twirl over those with 16, on 8 qubits at the depths of Boston's best 100."""
    plan, rng = make_plan(qubits=8), np.random.default_rng(1)
    built = {
        c.id: [
            Circuit(qasm2.dumps(logical_circuit(planned_layers(plan, c, w), plan.qubits, barriers=True)))
            for w in range(c.shots // 16)
        ]
        for c in plan.circuits
    }
    for share in (0, 0.1, 0.25, 0.5):
        # Half of the coherent error is ZZ, and half is Z.
        angle = 2 * math.sqrt(0.003 * share / 2)
        ailments, widths = (
            Ailments(error=0.003 * (1 - share), zz_phases=angle, z_phases=angle * math.sqrt(2)),
            [],
        )
        for each in (16, 32):
            copies = [(c, w, built[c.id][w], each) for c in plan.circuits for w in range(c.shots // each)]
            runs = [twirled_outcome(plan, copies, ailments, rng) for _ in range(repeats)]
            spans = [
                as_array([run.error for run in runs]),
                as_array([row.error for run in runs for row in run.bonds]),
            ]
            widths.append([np.median(high - low) for _, low, high in spans])
        yield f"{share:.0%}", *(f"{ratio - 1:+.0%}" for ratio in np.divide(*widths[::-1]))


def budgets():
    for flags in ({"qpu_seconds": 10}, {"qpu_seconds": 15}, {"qpu_seconds": 25}, {}):
        with tempfile.TemporaryDirectory() as folder:
            data = qcabench.run(folder, backend="fake_boston", qubits="all", **flags).data
            plan = repr(qcabench.Run(folder))
        misses = [row["error"]["value"] / row["calibration"] - 1 for row in data["bonds"] if row["error"]]
        promised = plan.partition("to about ")[2].partition(" ")[0] or "–"
        yield (
            flags.get("qpu_seconds", "none"),
            f"{data['shots']:,}",
            promised,
            f"{np.sqrt(np.mean(np.square(misses))):.1%}",
        )


TABLES = {
    "sending": (("Boston", "Jobs", "Largest request", "Time to send", "QPU seconds quoted"), sending),
    "twirls": (("Coherent share of the error", "The headline's interval", "A coupler's"), twirls),
    "budgets": (("`--qpu-seconds`", "Shots", "Promised", "Couplers' rms error"), budgets),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        table(TABLES[name][0], TABLES[name][1]())
