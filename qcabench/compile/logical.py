"""Layers as Qiskit circuits of CZ, RY and RZ, in which qubit i and bit i are site i."""

import io
import math
from collections.abc import Callable, Sequence
from functools import lru_cache

from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from qcabench.compile.layers import Entanglers, Layer

# The oldest that Qiskit 2 writes. Qiskit 1.3 and later read it.
_QPY_VERSION = 13


def logical_circuit(
    layers: Sequence[Layer], qubits: int, *, barriers: bool, measure: bool = True, name: str = "qca"
) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits, qubits, name=name) if measure else QuantumCircuit(qubits, name=name)
    for layer in layers:
        circuit.compose(_logical_layer(layer, qubits, barriers), inplace=True, copy=False)
    if measure:
        circuit.measure(range(qubits), range(qubits))
    return circuit


@lru_cache(maxsize=128)
def _logical_layer(layer: Layer, qubits: int, barriers: bool) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    if isinstance(layer, Entanglers):
        for pair in layer.pairs:
            circuit.cz(*sorted(pair) if qubits == 2 else pair)
        if barriers:
            circuit.barrier()
        return circuit
    for site, angles in enumerate(layer.angles.tolist()):
        for gate, angle in zip((circuit.rz, circuit.ry, circuit.rz), angles):
            if not math.isnan(angle):
                gate(angle, site)
    return circuit


def _qpy(circuit: QuantumCircuit) -> bytes:
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer, version=_QPY_VERSION)
    return buffer.getvalue()


# Each format's file ending and writer.
WRITERS: dict[str, tuple[str, Callable[[QuantumCircuit], bytes | str]]] = {
    "qasm2": ("qasm", lambda circuit: str(qasm2.dumps(circuit)) + "\n"),
    "qasm3": ("qasm", lambda circuit: str(qasm3.dumps(circuit))),
    "qpy": ("qpy", _qpy),
}
