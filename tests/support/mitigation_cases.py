"""Experiments with folding on a long chain and for generic V, and how near their values come."""

from typing import NamedTuple

import numpy as np
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import Operator, Pauli, SuperOp
from qiskit_aer import AerSimulator, noise

import qcabench
from qcabench.folder.run_folder import RunFolder

STATES = {
    "one 1": "0" * 49 + "1" + "0" * 50,
    "one wall": "0" * 50 + "1" * 50,
    "one 1 in 8": "00010000",
    "0011": "0011",
    "000+": "000+",
    "r": "r",
}


class Judged(NamedTuple):
    """But for `given`, over the values that are given. The three kinds are rms distances from the exact values."""

    given: float
    held: list
    half_width: float
    mitigated: float
    corrected: float
    postselected: float


def judged(rows, steps=None, width=None):
    rows = [
        row for row in rows if steps in (None, row["steps"]) and width in (None, len(row["name"].split()))
    ]
    given = [row for row in rows if row["mitigated"]]
    low, high = (np.array([row["mitigated"][end] for row in given]) for end in ("low", "high"))
    exact = np.array([row["exact"] for row in given])

    def rms(kind):
        misses = [row[kind]["value"] - row["exact"] for row in given if row[kind]]
        return np.sqrt(np.mean(np.square(misses))) if misses else np.nan

    held = list((low - 1e-9 <= exact) & (exact <= high + 1e-9))
    half_width = np.mean(high - low) / 2 if given else np.nan
    return Judged(len(given) / len(rows), held, half_width, *map(rms, Judged._fields[3:]))


def wide_run(path, name, **settings):
    basis = "Y" if name == "r" else "Z"
    settings |= {"backend": "gaussian", "qubits": 100, "state": STATES[name], "steps": [0, 4, 10, 20]}
    return qcabench.run(path, basis=basis, **settings).data["observables"]


def generic_run(path, qubits, seed):
    """The run's own circuits in Aer, at about 0.3%: uneven Pauli noise, and a stray ZZ as its twirl leaves it."""
    rng, model = np.random.default_rng([72, seed]), noise.NoiseModel()
    labels = [a + b for a in "IXYZ" for b in "IXYZ"]
    for site in range(qubits - 1):
        chances = rng.dirichlet(np.full(15, 0.5)) * rng.uniform(0.001, 0.004)
        stray = Operator(RZZGate(rng.normal(0, 0.045)))
        twirled = (
            sum(SuperOp(Operator(Pauli(each)) @ stray @ Operator(Pauli(each))).data for each in labels) / 16
        )
        error = noise.pauli_error(list(zip(labels, [1 - chances.sum(), *chances]))).to_quantumchannel()
        model.add_quantum_error(noise.QuantumError(error @ SuperOp(twirled)), "cz", [site, site + 1])
    model.add_all_qubit_readout_error([[0.995, 0.005], [0.015, 0.985]])
    unitary, state = rng.normal(size=2) + 1j * rng.normal(size=2), ("00010000", "000+")[seed % 2][:qubits]
    run = qcabench.plan(
        path, qubits=qubits, unitary=tuple(unitary), state=state, steps=[4, 6, 8], shots=30_000
    )
    simulator, shots = (
        AerSimulator(method="density_matrix", noise_model=model),
        {each.id: each.shots for each in RunFolder(path).plan.circuits},
    )
    run.import_shots(
        {
            name: simulator.run(circuit, shots=shots[name], seed_simulator=rng.integers(2**40))
            .result()
            .get_counts()
            for name, circuit in run.circuits().items()
        },
        simulated=True,
    )
    return run.report().data["observables"]
