"""The validation table of docs/score.md: python benchmarks/validation.py [--repeats 400]

Every shot is simulated, by Aer, and none by qcabench's own noise model.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from planted import NOISE_TYPES, PlantedDevice, alternating_channel, coherent_zz, pauli_channel
from printing import table
from threadpoolctl import threadpool_limits

import qcabench
from qcabench.folder.shots import Shots

ERROR = 0.003
GENERIC = "0.3+0.7j,-1-0.5j"
# Name: noise type, plan settings, whether 0→1 and 1→0 readout errors differ.
RECOVERIES = {
    **{name: (name, {"qubits": 6}, False) for name in NOISE_TYPES},
    "depolarising, unequal readout": ("depolarising", {"qubits": 6}, True),
    "uneven Pauli, 8 qubits": ("uneven Pauli", {"qubits": 8}, False),
    "uneven Pauli, ring, α = 0.37, β = 1, plus": (
        "uneven Pauli",
        {"qubits": 6, "boundary": "ring", "alpha": 0.37, "beta": 1, "sign": "plus"},
        False,
    ),
    "uneven Pauli, quick suite": ("uneven Pauli", {"qubits": 6, "suite": "quick"}, False),
    "X and XZ on alternate bonds": ("alternating", {"qubits": 6}, False),
    "echo, depolarising, generic V, 8 qubits": ("depolarising", {"qubits": 8, "unitary": GENERIC}, False),
}
# Name: the channel of each faulty bond, and the sites that should be named.
FAULTS = {
    "depolarising coupler at 2%": ({3: pauli_channel(0.02)}, [3, 4]),
    "ZZ coupler at 2%": ({3: pauli_channel(0.02, ("ZZ",))}, [3, 4]),
    "XY coupler at 2%": ({3: pauli_channel(0.02, ("XY",))}, [3, 4]),
    "bit-flip coupler at 2%": ({3: pauli_channel(0.02, ("XI", "IX"))}, [3, 4]),
    "dephasing qubit": (
        {bond: pauli_channel(ERROR).compose(pauli_channel(0.01, (z,))) for bond, z in ((2, "IZ"), (3, "ZI"))},
        [3],
    ),
}


def recovery(repeats, numbered):
    number, name = numbered
    kind, settings, unequal = RECOVERIES[name]
    rng = np.random.default_rng([1, number])
    with threadpool_limits(1):
        device = PlantedDevice(
            alternating_channel if kind == "alternating" else lambda bond: NOISE_TYPES[kind](ERROR, rng),
            **settings,
        )
        readout = rng.uniform(0.01, 0.03, (device.plan.qubits, 1)) * ([0.3, 1.7] if unequal else [1, 1])
        outcomes = [device.score(device.shots(rng, readout)) for _ in range(repeats)]
    value, low, high = (
        np.array([(o.error.value, o.error.low, o.error.high) for o in outcomes]).T / device.truth
    )
    shares = (
        (low <= 1) & (high >= 1),
        [o.verdict == "poor" for o in outcomes],
        [bool(o.named) for o in outcomes],
    )
    spread = f"{device.truth:.3%}", f"{value.mean() - 1:+.1%}", f"±{np.mean(high - low) / 2:.1%}"
    return name, *spread, *(f"{np.mean(share):.1%}" for share in shares)


def fault(repeats, numbered):
    number, name = numbered
    channels, sites = FAULTS[name]
    rng = np.random.default_rng([2, number])
    with threadpool_limits(1):
        device = PlantedDevice(lambda bond: channels.get(bond, pauli_channel(ERROR)), qubits=8)
        outcomes = [device.score(device.shots(rng, (0.02, 0.02))) for _ in range(repeats)]
    right = [o.named[0] for o in outcomes if [suspect.sites for suspect in o.named] == [sites]]
    excess = np.array([suspect.excess.value for suspect in right]) / (device.bond_errors - ERROR).sum() - 1
    return name, f"{len(right)} of {repeats}", f"{excess.mean():+.1%}", f"{np.abs(excess).max():.1%}"


def verdicts():
    rng = np.random.default_rng(3)
    coherent = PlantedDevice(lambda bond: coherent_zz(0.02).compose(pauli_channel(ERROR)), qubits=6)
    clean = PlantedDevice(lambda bond: pauli_channel(0.0), qubits=6)

    def constant(fill):
        return {
            c.id: Shots.plain(fill((c.shots, 6)).astype(np.uint8), c.flips()) for c in clean.plan.circuits
        }

    cases = {
        "untwirled coherent ZZ of 0.02 rad, on 0.3% depolarising": coherent.shots(rng, (0.02, 0.02)),
        "uniform random bits": constant(lambda shape: rng.integers(0, 2, shape)),
        "always zeros": constant(np.zeros),
        "no noise": clean.shots(rng),
    }
    for name, shots in cases.items():
        found = clean.score(shots)
        error = found.error and f"{found.error.low:.4%} to {found.error.high:.4%}"
        statistic = found.score.fit.statistic
        yield name, f"`{found.verdict}`", f"{statistic:.1f}" if statistic else "–", error or "none"


def snapshots():
    for name in ("fake_boston", "fake_fez", "fake_brisbane"):
        with tempfile.TemporaryDirectory() as folder:
            report = qcabench.run(folder, backend="aer", noise=name, qubits=8).data
        measured, expected = report["error_per_cz"]["value"], report["calibration_error_per_cz"]
        yield name, f"{expected:.3%}", f"{measured:.3%}", f"{measured / expected - 1:+.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=400)
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.processes, get_context("spawn")) as pool:
        heading = (
            "Planted noise",
            "Truth",
            "Bias",
            "95% interval",
            "Covers the truth",
            "`poor`",
            "Any part named",
        )
        table(heading, pool.map(partial(recovery, arguments.repeats), enumerate(RECOVERIES)))
        heading = ("Planted fault", "Named, and nothing else", "Bias of its excess", "Worst miss")
        table(heading, pool.map(partial(fault, max(arguments.repeats // 10, 1)), enumerate(FAULTS)))
    table(("Shots", "Verdict", "χ²/dof", "Interval"), verdicts())
    table(("Snapshot, 8 qubits", "Calibration", "Measured", "Difference"), snapshots())


if __name__ == "__main__":
    main()
