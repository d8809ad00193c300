"""The engine for any circuit, beside Qiskit's pauli-prop if that is installed: python -m benchmarks.strings"""

import time

import numpy as np
from free_circuits import qaoa
from qiskit.quantum_info import SparsePauliOp

import qcabench
from benchmarks.printing import table

QUBITS, BONDS_OF_PEER = 100, (10, 49)
STRINGS = [f"Z{site} Z{site + 1}" for site in range(QUBITS - 1)]


def timed(layers):
    circuit = qaoa(QUBITS, layers, False, np.random.default_rng(0))
    started = time.perf_counter()
    values = qcabench.expectations(circuit, STRINGS)
    return circuit, values, time.perf_counter() - started


def peer(circuit, values):
    """Its seconds for all the strings, from those for a few, and how far it is from our `values`."""
    from pauli_prop import propagate_through_circuit

    started, misses = time.perf_counter(), []
    for bond in BONDS_OF_PEER:
        string = SparsePauliOp.from_sparse_list([("ZZ", [bond, bond + 1], 1)], QUBITS)
        evolved, _ = propagate_through_circuit(string, circuit, max_terms=50_000, atol=1e-12, frame="h")
        misses.append(abs(evolved.coeffs[~evolved.paulis.x.any(axis=1)].sum() - values[bond]))
    return (time.perf_counter() - started) * len(STRINGS) / len(BONDS_OF_PEER), max(misses)


if __name__ == "__main__":
    timed(1)
    runs = {layers: timed(layers) for layers in (10, 100, 1000)}
    rows = [
        (f"qcabench, {layers} layers", f"{seconds:.2f} s", "") for layers, (_, _, seconds) in runs.items()
    ]
    try:
        seconds, miss = peer(*runs[100][:2])
        rows.append(
            (
                "pauli-prop, 100 layers",
                f"{seconds:,.0f} s",
                f"{seconds / runs[100][2]:,.0f} times; {miss:.0e}",
            )
        )
    except ImportError:
        print("pip install pauli-prop to time it too.")
    table(("99 ⟨ZZ⟩ of QAOA on 100 qubits", "Time", "Ratio; difference"), rows)
