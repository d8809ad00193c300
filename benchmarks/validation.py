"""The tables of docs/validation.md: python benchmarks/validation.py [TABLE …] [--repeats 400]

Every shot is simulated. Up to 8 qubits that is done by Aer, and none of it by qcabench's own noise model.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from aer_devices import snapshot_device
from planted import (
    CROSSTALK_ERRORS,
    NOISE_TYPES,
    PlantedDevice,
    WideDevice,
    alternating_channel,
    as_array,
    coherent_zz,
    coupler_misses,
    make_plan,
    pauli_channel,
    uneven_channel,
)
from printing import table
from threadpoolctl import threadpool_limits

import qcabench
from qcabench.folder.shots import Shots

ERROR = 0.003
GENERIC = "0.3+0.7j,-1-0.5j"
READOUT = (0.02, 0.02)


class Case(NamedTuple):
    kind: str
    settings: dict = {}  # noqa: RUF012 (never changed)
    error: float = ERROR
    crosstalk: float = 0.0
    unequal_readout: bool = False


RECOVERIES = {
    **{name: Case(name) for name in NOISE_TYPES},
    "depolarising, unequal readout": Case("depolarising", unequal_readout=True),
    "depolarising, 0.05%": Case("depolarising", error=0.0005),
    "depolarising, 2%": Case("depolarising", error=0.02),
    "depolarising, 2%, planned for it": Case("depolarising", {"expected_error": 0.02}, 0.02),
    "uneven Pauli and crosstalk": Case("uneven Pauli", crosstalk=0.0015),
    "uneven Pauli, 8 qubits": Case("uneven Pauli", {"qubits": 8}),
    "uneven Pauli and crosstalk, ring, α = 0.37, β = 1, plus": Case(
        "uneven Pauli", {"boundary": "ring", "alpha": 0.37, "beta": 1, "sign": "plus"}, crosstalk=0.0015
    ),
    "uneven Pauli and crosstalk, ring of 4": Case(
        "uneven Pauli", {"qubits": 4, "boundary": "ring"}, crosstalk=0.0015
    ),
    "uneven Pauli, quick suite": Case("uneven Pauli", {"suite": "quick"}),
    "X and XZ on alternate bonds": Case("alternating"),
    "echo, depolarising, generic V, 8 qubits": Case("depolarising", {"qubits": 8, "unitary": GENERIC}),
    "echo, uneven Pauli, PXP rule": Case("uneven Pauli", {"rule": "pxp"}),
}


class Fault(NamedTuple):
    gates: dict
    between: dict
    kind: str
    sites: list


FAULTS = {
    "depolarising coupler at 2%": Fault({2: pauli_channel(0.02)}, {}, "coupler", [2, 3]),
    "ZZ coupler at 2%": Fault({2: pauli_channel(0.02, ("ZZ",))}, {}, "coupler", [2, 3]),
    "coupler with 2% of X on one qubit": Fault({2: pauli_channel(0.02, ("XI",))}, {}, "coupler", [2, 3]),
    "0.5% of ZZ between two gates": Fault({}, {2: pauli_channel(0.005, ("ZZ",))}, "crosstalk", [2, 3]),
    "qubit with 1% of Z in both its gates": Fault(
        {bond: pauli_channel(ERROR).compose(pauli_channel(0.01, (z,))) for bond, z in ((2, "IZ"), (3, "ZI"))},
        {},
        "qubit",
        [3],
    ),
}


def planted_case(case, rng, device=PlantedDevice):
    settings = {"qubits": 6} | case.settings
    bonds = settings["qubits"] - (settings.get("boundary") != "ring")
    between = {
        b: uneven_channel(case.crosstalk, rng, CROSSTALK_ERRORS) for b in range(bonds) if case.crosstalk
    }
    if case.kind == "alternating":
        return device(alternating_channel, **settings)
    return device(lambda bond: NOISE_TYPES[case.kind](case.error, rng), between, **settings)


def recovery_row(name, device, outcomes):
    value, low, high = as_array([each.error for each in outcomes]) / device.truth
    headline = (
        f"{value.mean() - 1:+.1%}",
        f"±{np.mean(high - low) / 2:.1%}",
        f"{np.mean((low <= 1) & (high >= 1)):.1%}",
    )
    couplers = "–", "–"
    if device.automaton.free:
        misses, covered = coupler_misses(device, outcomes)
        couplers = f"{np.sqrt(np.mean(misses**2)):.1%}", f"{covered.mean():.1%}"
    alarms = [each.verdict == "poor" for each in outcomes], [bool(each.named) for each in outcomes]
    return name, f"{device.truth:.3%}", *headline, *couplers, *(f"{np.mean(each):.1%}" for each in alarms)


def recovery(repeats, name):
    case, rng = RECOVERIES[name], np.random.default_rng([1, *name.encode()])
    with threadpool_limits(1):
        device = planted_case(case, rng)
        readout = rng.uniform(0.01, 0.03, (device.plan.qubits, 1)) * (
            [0.3, 1.7] if case.unequal_readout else [1, 1]
        )
        return recovery_row(name, device, [device.score(device.shots(rng, readout)) for _ in range(repeats)])


def whole_chain(repeats, crosstalk):
    rng = np.random.default_rng([6, bool(crosstalk)])
    with threadpool_limits(1):
        device = planted_case(Case("uneven Pauli", {"qubits": 100}, crosstalk=crosstalk), rng, WideDevice)
        outcomes = [device.score(device.shots(rng, READOUT)) for _ in range(repeats)]
    return recovery_row("uneven Pauli" + " and crosstalk" * bool(crosstalk), device, outcomes)


def fault(repeats, name):
    planted, rng = FAULTS[name], np.random.default_rng([2, *name.encode()])
    with threadpool_limits(1):
        device = PlantedDevice(
            lambda b: planted.gates.get(b, pauli_channel(ERROR)), planted.between, qubits=6
        )
        outcomes = [device.score(device.shots(rng, READOUT)) for _ in range(repeats)]
    right = [
        [(each.kind, each.sites) for each in o.named] == [(planted.kind, planted.sites)] for o in outcomes
    ]
    misses, covered = coupler_misses(device, outcomes)
    read = misses[:, 2]
    if planted.between:
        read = np.array([each.bonds[2].crosstalk.value for each in outcomes]) / device.crosstalk[2] - 1
    neighbours = covered[:, [1, 3]].mean()
    return name, f"{np.mean(right):.0%}", f"{read.mean():+.1%}", f"{read.std():.1%}", f"{neighbours:.1%}"


def verdicts():
    rng = np.random.default_rng(3)
    coherent = PlantedDevice(lambda bond: coherent_zz(0.02).compose(pauli_channel(ERROR)), qubits=6)
    clean = PlantedDevice(lambda bond: pauli_channel(0.0), qubits=6)

    def constant(fill):
        return {
            c.id: Shots.plain(fill((c.shots, 6)).astype(np.uint8), c.flips()) for c in clean.plan.circuits
        }

    cases = {
        "untwirled coherent ZZ of 0.02 rad, on 0.3% depolarising": coherent.shots(rng, READOUT),
        "uniform random bits": constant(lambda shape: rng.integers(0, 2, shape)),
        "always zeros": constant(np.zeros),
        "no noise": clean.shots(rng),
    }
    for name, shots in cases.items():
        found = clean.score(shots)
        error = found.error and f"{found.error.low:.4%} to {found.error.high:.4%}"
        statistic = found.score.fit.statistic
        yield name, f"`{found.verdict}`", f"{statistic:.1f}" if statistic else "–", error or "none"


def snapshot(name):
    """Twirled native circuits, under the noise model that Aer itself makes of the snapshot."""
    from qiskit_ibm_runtime import fake_provider

    layout = make_plan(backend=f"fake_{name}", qubits=5).layout
    backend, truth = snapshot_device(getattr(fake_provider, f"Fake{name.title()}")(), layout)
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        report = qcabench.run(folder, backend=backend, layout=layout, yes=True)
    value, low, high = dict(report.error_per_cz).values()
    calibration = report.data["calibration_error_per_cz"]
    return f"fake_{name}", f"{truth:.3%}", f"{value:.3%} ({low:.3%} to {high:.3%})", f"{calibration:.3%}"


_RECOVERY = (
    "Truth",
    "Bias",
    "95% interval",
    "Covers",
    "Couplers: rms miss",
    "Couplers: cover",
    "`poor`",
    "Any part named",
)
# Each table's heading, and its rows from a parallel map and the number of repeats.
TABLES = {
    "recovery": (("Planted noise", *_RECOVERY), lambda each, n: each(partial(recovery, n), RECOVERIES)),
    "chain": (("100 qubits", *_RECOVERY), lambda each, n: each(partial(whole_chain, n // 20), (0, 0.0015))),
    "faults": (
        ("Planted fault", "Named, and nothing else", "Bias", "Scatter", "Neighbours' intervals cover"),
        lambda each, n: each(partial(fault, n // 4), FAULTS),
    ),
    "verdicts": (("Shots", "Verdict", "χ²/dof", "Interval"), lambda each, n: verdicts()),
    "snapshots": (
        ("Snapshot, 5 qubits", "In Aer's noise model", "Measured", "Our calibration"),
        lambda each, n: each(snapshot, ("boston", "fez", "brisbane")),
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="|".join(TABLES))
    parser.add_argument("--repeats", type=int, default=400)
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.processes, get_context("spawn")) as pool:
        for chosen in arguments.tables or TABLES:
            heading, rows = TABLES[chosen]
            table(heading, rows(pool.map, arguments.repeats))
