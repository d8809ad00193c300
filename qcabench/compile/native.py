"""Layers as a device's own gates on a chain of its qubits, and the check before they are sent."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qcabench.compile.layers import Entanglers, Layer, Turns, count_cz
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.model.arrays import Array

_I = np.eye(2)
_H = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
_X = np.array([[0, 1], [1, 0]])
_S_DAGGER = np.diag([1, -1j])
# CZ as (before on each qubit, the gate, after on each qubit), up to a phase.
_AS_CZ: dict[str, tuple[tuple[Array, Array], tuple[Array, Array]]] = {
    "cz": ((_I, _I), (_I, _I)),
    "cx": ((_I, _H), (_I, _H)),
    "ecr": ((_S_DAGGER, _H @ _S_DAGGER), (_X, _H)),
}


class NativeCompiler:
    """Every layer of turns becomes RZ·SX·RZ·SX·RZ on every site, so the pulses never depend on an angle."""

    def __init__(self, device: Device, layout: list[int]) -> None:
        self._device, self._layout = device, layout
        self._turns = lru_cache(maxsize=64)(self._translate_turns)
        self._entanglers = lru_cache(maxsize=64)(self._translate_entanglers)

    def circuit(self, layers: Sequence[Layer], name: str) -> QuantumCircuit:
        circuit = QuantumCircuit(
            len(self._device.qubits), len(self._layout), name=name, metadata={"id": name}
        )
        pending: list[Array] = []
        for layer in layers:
            if isinstance(layer, Turns):
                pending.append(layer.matrices())
                continue
            before, gates, after = self._entanglers(layer)
            self._flush(circuit, pending + before)
            circuit.compose(gates, inplace=True, copy=False)
            pending = list(after)
        self._flush(circuit, pending)
        circuit.measure(self._layout, range(len(self._layout)))
        return circuit

    def _flush(self, circuit: QuantumCircuit, matrices: list[Array]) -> None:
        if matrices:
            product = matrices[0]
            for later in matrices[1:]:
                product = later @ product
            circuit.compose(
                self._turns(Turns.from_matrices(product).angles.tobytes()), inplace=True, copy=False
            )

    def _translate_turns(self, angles: bytes) -> QuantumCircuit:
        circuit = QuantumCircuit(len(self._device.qubits))
        for qubit, (first, ry, last) in zip(self._layout, np.frombuffer(angles).reshape(-1, 3).tolist()):
            circuit.rz(first, qubit)
            for angle in (ry + math.pi, last + math.pi):
                circuit.sx(qubit)
                circuit.rz(angle, qubit)
        return circuit

    def _translate_entanglers(self, layer: Entanglers) -> tuple[list[Array], QuantumCircuit, list[Array]]:
        circuit = QuantumCircuit(len(self._device.qubits))
        around = np.tile(_I.astype(complex), (2, len(self._layout), 1, 1))
        dressed = False
        for pair in layer.pairs:
            coupler = self._device.live_couplers[frozenset(self._layout[site] for site in pair)]
            getattr(circuit, coupler.gate)(*coupler.qubits)
            around[:, [self._layout.index(qubit) for qubit in coupler.qubits]] = _AS_CZ[coupler.gate]
            dressed |= coupler.gate != "cz"
        circuit.barrier(self._layout)
        return ([around[0]], circuit, [around[1]]) if dressed else ([], circuit, [])


def verify(circuit: QuantumCircuit, layers: Sequence[Layer], target: Target, layout: list[int]) -> None:
    """Refuse a circuit that is not in the target's instruction set, or not the size that was planned."""
    levels = dict.fromkeys(layout, 0)
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    seen, count = set(), 0
    for instruction in circuit.data:
        name, qubits = instruction.name, instruction.qubits
        if name == "barrier":
            levels = dict.fromkeys(layout, max(levels.values()))
            continue
        seen.add((name, qubits))
        if len(qubits) == 2:
            first, second = index[qubits[0]], index[qubits[1]]
            levels[first] = levels[second] = max(levels.get(first, 0), levels.get(second, 0)) + 1
            count += 1
    for name, qubits in seen:
        numbers = tuple(index[qubit] for qubit in qubits)
        if not target.instruction_supported(name, numbers) or not set(numbers) <= set(layout):
            raise InputError(
                f"The device does not offer {name} on qubits {numbers} of this layout, so nothing was sent. "
                "Make a new plan."
            )
    found = count, max(levels.values())
    planned = count_cz(list(layers)), sum(isinstance(layer, Entanglers) for layer in layers)
    if found != planned:
        raise InputError(
            f"Circuit {circuit.name} has {found[0]} two-qubit gates in {found[1]} layers, not the planned "
            f"{planned[0]} in {planned[1]}, so nothing was sent. Make a new plan."
        )
