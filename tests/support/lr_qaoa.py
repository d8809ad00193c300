"""The public LR-QAOA shots of 100-qubit chains, and the circuits that made them.

They are by Montanez-Barrera, Michielsen and Bernal Neira (arXiv:2502.06471), in the repository
alejomonbar/LR-QAOA-QPU-Benchmarking on GitHub, under the MIT licence.
"""

import pickle
from collections import OrderedDict, defaultdict
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit

import qcabench

CONTROL = "qiskit_mps"


class _Inert:
    """Stands in for any class that a file names, and keeps only its state."""

    def __init__(self, *arguments, **options):
        pass

    def __setstate__(self, state):
        self.state = state


class _ArraysOnly(pickle.Unpickler):
    """The files are pickles, which could run code. This builds nothing but arrays and plain containers."""

    def find_class(self, module, name):
        if module.startswith(("numpy.core", "numpy._core")) and name in ("_reconstruct", "scalar"):
            return getattr(np._core.multiarray, name)
        allowed = {
            "ndarray": np.ndarray,
            "dtype": np.dtype,
            "OrderedDict": OrderedDict,
            "defaultdict": defaultdict,
        }
        return (allowed | {"dict": dict, "list": list, "set": set, "int": int}).get(name, _Inert)


def qaoa_circuit(weights, layers, delta=1.0):
    """Linear-ramp QAOA with this many `layers` on a chain whose bonds have these `weights`."""
    qubits, scale = len(weights) + 1, max(map(abs, weights))
    circuit = QuantumCircuit(qubits, qubits, name=f"p={layers}")
    circuit.h(range(qubits))
    for layer in range(layers):
        for bond in [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)]:
            circuit.cx(bond, bond + 1)
            circuit.rz(2 * (layer + 1) * delta / layers * weights[bond] / scale, bond + 1)
            circuit.cx(bond, bond + 1)
        circuit.rx(-2 * (layers - layer) * delta / layers, range(qubits))
    circuit.measure(range(qubits), range(qubits))
    return circuit


def load(clone, device):
    """By the number of layers: the circuit that this `device` ran, and its counts in Qiskit's order of bits."""
    path = Path(clone, "Data", device, "100_1D_10.npy" if device == CONTROL else "100_1D.npy")
    with path.open("rb") as stream:
        np.lib.format.read_magic(stream)
        np.lib.format.read_array_header_1_0(stream)
        run = _ArraysOnly(stream).load().item()
    (delta,), neighbours = run["Deltas"], run["G"].state["_adj"]
    weights = [neighbours[site][site + 1]["weight"] for site in range(len(neighbours) - 1)]
    return {
        int(layers): (
            qaoa_circuit(weights, int(layers), delta),
            {key[::-1]: int(count) for key, count in run["samples"][delta][layers].items()},
        )
        for layers in run["ps"]
    }


def predicted_signal(circuit, score):
    """That of `circuit` under the noise of this `score`."""
    strings = [f"Z{site} Z{site + 1}" for site in range(circuit.num_qubits - 1)]
    exact, noisy = (qcabench.expectations(circuit, strings, noise=noise) for noise in (None, score))
    return float(noisy @ exact / (exact @ exact))
