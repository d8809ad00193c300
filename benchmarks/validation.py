"""The cases that docs/validation.md sums up: python -m benchmarks.validation [TABLE …] [--repeats 300]

Every shot is simulated. Up to 8 qubits that is done by Aer or by trajectories.py, and none of it by qcabench's
own noise model.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from aer_devices import snapshot_device
from ailments import Export, qubit_2_bad_for_a_quarter, rises_halfway
from planted import (
    NOISE_TYPES,
    PlantedDevice,
    WideDevice,
    as_array,
    coherent_zz,
    coupler_misses,
    make_plan,
    pauli_channel,
)
from planted_cases import CHARGES, ERROR, GENERIC, Case, planted_case
from threadpoolctl import threadpool_limits
from trajectories import Ailments
from weak_cases import weak_run

import qcabench
from benchmarks.printing import table
from qcabench.folder.batches import Shots

READOUT = (0.02, 0.02)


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
    "echo, depolarising, FA rule, 8 qubits": Case(
        "depolarising", {"qubits": 8, "rule": "fa", "unitary": GENERIC}
    ),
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


def recovery_row(name, device, outcomes):
    value, low, high = as_array([each.error for each in outcomes]) / device.truth
    headline = (
        f"{value.mean() - 1:+.1%}",
        f"±{np.mean(high - low) / 2:.1%}",
        f"{np.mean((low <= 1) & (high >= 1)):.1%}",
    )
    couplers = "–", "–"
    if not device.plan.has_echoes:
        misses, covered = coupler_misses(device, outcomes)
        couplers = f"{np.sqrt(np.mean(misses**2)):.1%}", f"{covered.mean():.1%}"
    alarms = [(each.verdict == "poor", bool(each.named), bool(each.findings)) for each in outcomes]
    return (
        name,
        f"{device.truth:.3%}",
        *headline,
        *couplers,
        *(f"{share:.1%}" for share in np.mean(alarms, axis=0)),
    )


def recovery(repeats, name):
    case, rng = (RECOVERIES | CHARGES)[name], np.random.default_rng([1, *name.encode()])
    with threadpool_limits(1):
        device = planted_case(case, rng)
        readout = rng.uniform(0.01, 0.03, (device.plan.qubits, 1)) * (
            [0.3, 1.7] if case.unequal_readout else [1, 1]
        )
        return recovery_row(name, device, [device.score(device.shots(rng, readout)) for _ in range(repeats)])


def whole_chain(repeats, crosstalk):
    rng = np.random.default_rng([6, bool(crosstalk)])
    with threadpool_limits(1):
        device = planted_case(Case("uneven Pauli", {"qubits": 120}, crosstalk=crosstalk), rng, WideDevice)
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


class Effect(NamedTuple):
    ailments: Ailments
    kinds: str = ""
    """The findings that it should give."""
    qubits: tuple | None = None
    """Where the first of them should be placed."""
    twirls: int | None = 8


_PHASES = np.random.default_rng(7).normal(0, 0.03, 11)
EFFECTS = {
    "nothing else": Effect(Ailments()),
    "nothing else, 2 twirls": Effect(Ailments(), twirls=2),
    "nothing else, 4 twirls": Effect(Ailments(), twirls=4),
    "leakage of 1e-3, 2 twirls": Effect(Ailments(leakage=5e-4), "leakage", twirls=2),
    "leakage of 1e-3, 4 twirls": Effect(Ailments(leakage=5e-4), "leakage", twirls=4),
    "leakage of 5e-4": Effect(Ailments(leakage=2.5e-4), "leakage"),
    "qubit 3 leaks 1e-3, to a level that reads 0": Effect(
        Ailments(leakage=1e-3 * np.eye(6)[3], leaked_bit=0), "leakage", (3,)
    ),
    "every RY 1% too large": Effect(Ailments(ry_scale=1.01), "angle"),
    "every RY 1% too small": Effect(Ailments(ry_scale=0.99), "angle"),
    "errors rise by 30% halfway": Effect(Ailments(error_factor=rises_halfway), "drift", ()),
    "qubit 2 is 5 times worse for a quarter": Effect(
        Ailments(error_factor=qubit_2_bad_for_a_quarter), "drift", (2,)
    ),
    "phases of 0.03 rad, and relaxation": Effect(
        Ailments(z_phases=_PHASES[:6], zz_phases=_PHASES[6:], decay=3e-4, readout=(0.01, 0.03)), "phase"
    ),
    "leakage, RY and the rise together": Effect(
        Ailments(leakage=2.5e-4, ry_scale=1.01, error_factor=rises_halfway), "leakage angle drift"
    ),
    "RY and the bad quarter together": Effect(
        Ailments(ry_scale=0.99, error_factor=qubit_2_bad_for_a_quarter), "angle drift"
    ),
}


@cache
def exported(twirls, phases):
    return Export(twirls, phases=phases)


def effect(repeats, name):
    (ailments, kinds, qubits, twirls), rng = EFFECTS[name], np.random.default_rng([8, *name.encode()])
    with threadpool_limits(1):
        export = exported(twirls, "phase" in kinds)
        runs = list(export.runs(ailments, rng, repeats))
    truth = export.truth(ailments)
    value, low, high = as_array([run.error for run in runs]) / truth
    covered, good = (low <= 1) & (high >= 1), np.array([run.verdict == "good" for run in runs])
    # Wrong pulses and phases are coherent, so that finding is right too, where they are large enough for it.
    may_name = {"coherent"} if "angle" in kinds or "phase" in kinds else set()
    right = [
        [each.kind for each in found if each.kind not in may_name] == kinds.split()
        and (qubits is None or tuple(found[0].qubits) == qubits)
        for found in (run.findings for run in runs)
    ]
    score = f"{truth:.3%}", f"{value.mean() - 1:+.1%}", f"±{np.mean(high - low) / 2:.1%}"
    shares = (f"{np.mean(each):.0%}" for each in (covered, ~good, good & ~covered, right))
    return name, *score, *shares, sizes_read(runs, ailments, kinds)


def sizes_read(runs, ailments, kinds):
    scores, read = [run.effects for run in runs], []
    if "leakage" in kinds:
        planted = np.broadcast_to(ailments.leakage, 6) @ [1, 2, 2, 2, 2, 1] / 5
        leaks = np.array([score.leakage_per_cz.value for score in scores])
        read.append(f"{leaks.mean():.2e}, within 25% in {np.mean(abs(leaks / planted - 1) < 0.25):.0%}")
    if "angle" in kinds:
        offsets = 1000 * np.array([score.angle_offset.value for score in scores])
        read.append(f"{offsets.mean():+.1f} ± {offsets.std():.1f} mrad")
    if ailments.error_factor is rises_halfway and kinds == "drift":
        value, low, high = as_array([score.drift for score in scores])
        read.append(
            f"{value.mean():+.0%} ± {value.std():.0%}, covered in {np.mean((low < 0.3) & (high > 0.3)):.0%}"
        )
    if "phase" in kinds:
        misses = np.array(
            [as_array([row.angle for row in each.phases.z + each.phases.zz])[0] - _PHASES for each in scores]
        )
        read.append(f"{1000 * np.sqrt(np.mean(misses**2)):.1f} mrad rms")
    return "; ".join(read) or "–"


WEAK = {
    "nothing": {},
    **{f"leakage of {size:g}": {"leakage": size} for size in (5e-6, 1e-5, 2e-5, 1e-4)},
    "leakage of 1e-05, to a level that reads 0": {"leakage": 1e-5, "leaked_bit": 0},
    **{f"ZZ of {size:g} on all pairs two apart": {"crosstalk": size} for size in (2e-5, 5e-5, 1e-4)},
    "XX of 5e-05 likewise": {"crosstalk": 5e-5, "pauli": "XX"},
}


def weak(repeats, name):
    rng = np.random.default_rng([10, *name.encode()])
    with threadpool_limits(1):
        runs = [weak_run(rng, **WEAK[name]) for _ in range(repeats)]
    value, low, high = as_array([outcome.error for outcome, _ in runs]) / runs[0][1]
    held = np.sum((low <= 1) & (high >= 1))
    return name, f"{value.mean() - 1:+.1%}", f"±{np.mean(high - low) / 2:.1%}", f"{held} of {repeats}"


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
        statistic = found.fit.statistic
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
    "Any finding",
)
# Each table's heading, and its rows from a parallel map and the number of repeats.
TABLES = {
    "recovery": (("Planted noise", *_RECOVERY), lambda each, n: each(partial(recovery, n), RECOVERIES)),
    "charge": (("Update and noise", *_RECOVERY), lambda each, n: each(partial(recovery, n), CHARGES)),
    "chain": (("120 qubits", *_RECOVERY), lambda each, n: each(partial(whole_chain, n // 30), (0, 0.0015))),
    "faults": (
        ("Planted fault", "Named, and nothing else", "Bias", "Scatter", "Neighbours' intervals cover"),
        lambda each, n: each(partial(fault, n // 3), FAULTS),
    ),
    "effects": (
        (
            "On top of 0.3%",
            "Truth",
            "Bias",
            "95% interval",
            "Covers",
            "`poor`",
            "`good` and outside",
            "Right findings",
            "Size read",
        ),
        lambda each, n: each(partial(effect, n // 3), EFFECTS),
    ),
    "weak": (
        ("On top of 0.3%", "Bias", "95% interval", "Covers"),
        lambda each, n: each(partial(weak, n // 30), WEAK),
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
    parser.add_argument("--repeats", type=int, default=300)
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.processes, get_context("spawn")) as pool:
        for chosen in arguments.tables or TABLES:
            heading, rows = TABLES[chosen]
            table(heading, rows(pool.map, arguments.repeats))
