"""Layers as Qiskit circuits of CZ, RY and RZ, in which qubit i and bit i are site i."""

import gzip
import io
import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from qcabench.compile.layers import Entanglers, Layer
from qcabench.compile.steps import circuit_layers
from qcabench.errors import InputError
from qcabench.runs.plan import Plan, PlannedCircuit


def logical_circuit(
    layers: Sequence[Layer], qubits: int, *, barriers: bool, measure: bool = True, name: str = "qca"
) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits, qubits, name=name) if measure else QuantumCircuit(qubits, name=name)
    for layer in layers:
        circuit.compose(_logical_layer(layer, qubits, barriers), inplace=True, copy=False)
    if measure:
        circuit.measure(range(qubits), range(qubits))
    return circuit


def planned_layers(plan: Plan, circuit: PlannedCircuit) -> list[Layer]:
    return circuit_layers(plan.spec(circuit), circuit.mask_bits)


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


def _qpy(circuits: QuantumCircuit | list[QuantumCircuit]) -> bytes:
    buffer = io.BytesIO()
    qpy.dump(circuits, buffer)
    return buffer.getvalue()


# Each format's file ending and writer.
WRITERS: dict[str, tuple[str, Callable[[QuantumCircuit], bytes | str]]] = {
    "qasm2": ("qasm", lambda circuit: str(qasm2.dumps(circuit)) + "\n"),
    "qasm3": ("qasm", lambda circuit: str(qasm3.dumps(circuit))),
    "qpy": ("qpy", _qpy),
}


def pack_circuits(circuits: Iterable[QuantumCircuit]) -> bytes:
    return gzip.compress(_qpy(list(circuits)), compresslevel=3, mtime=0)


def unpack_circuits(path: Path) -> dict[str, QuantumCircuit]:
    try:
        circuits = qpy.load(io.BytesIO(gzip.decompress(path.read_bytes())))
    except Exception as error:  # gzip and QPY have no common error type.
        raise InputError(f"{path} is missing or damaged ({error}). Restore it from a copy.") from None
    return {circuit.name: circuit for circuit in circuits}
