"""Layers as a device's own gates on a chain of its qubits, and the check before they are sent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce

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


# A native circuit is a list of slots: a layer of two-qubit gates, or qubits × 3 angles of RZ·SX·RZ·SX·RZ.
Slot = Entanglers | Array


@dataclass(frozen=True, eq=False)
class _Dressing:
    """One-qubit gates that turn a layer of the device's gates into CZs."""

    gates: Array

    def matrices(self) -> Array:
        return self.gates


class NativeCompiler:
    """Every layer of turns becomes RZ·SX·RZ·SX·RZ on every qubit, so the pulses never depend on an angle.

    Args:
        device: Gives each coupler's gate and direction.
        layout: The device's qubit for each bit.
    """

    def __init__(self, device: Device, layout: list[int]) -> None:
        self._device = device
        self._layout = layout
        self._bit_of_qubit = {qubit: bit for bit, qubit in enumerate(layout)}
        self._fixed_turns = lru_cache(maxsize=64)(self._translate_fixed_turns)
        self._entanglers = lru_cache(maxsize=64)(self._translate_entanglers)
        self._merged = lru_cache(maxsize=64)(self._merge)

    def circuit(self, layers: Sequence[Layer], name: str) -> QuantumCircuit:
        """The circuit of `layers`, with this `name` as its id."""
        circuit = self.assemble(self.slots(layers))
        circuit.name, circuit.metadata = name, {"id": name}
        return circuit

    def slots(self, layers: Sequence[Layer]) -> list[Slot]:
        """The `layers`, with all one-qubit gates between two layers of two-qubit gates merged into one slot."""
        slots: list[Slot] = []
        pending: list[Turns | _Dressing] = []
        for layer in layers:
            if isinstance(layer, Turns):
                pending.append(layer)
                continue
            before, _, after = self._entanglers(layer)
            if pending or before:
                slots.append(self._merged(*pending, *before))
            slots.append(layer)
            pending = list(after)
        return [*slots, self._merged(*pending)] if pending else slots

    def assemble(self, slots: Sequence[Slot]) -> QuantumCircuit:
        """The measured circuit of `slots`. An array of objects may hold Qiskit's parameters among its angles."""
        circuit = QuantumCircuit(len(self._device.qubits), len(self._layout))
        for slot in slots:
            if isinstance(slot, Entanglers):
                gates = self._entanglers(slot)[1]
            else:
                gates = self._turns(slot) if slot.dtype == object else self._fixed_turns(slot.tobytes())
            circuit.compose(gates, inplace=True, copy=False)
        circuit.measure(self._layout, range(len(self._layout)))
        return circuit

    def _merge(self, *turns: Turns | _Dressing) -> Array:
        product = reduce(lambda earlier, later: later @ earlier, (each.matrices() for each in turns))
        return np.asarray(Turns.from_matrices(product).angles + np.array([0, math.pi, math.pi]))

    def _translate_fixed_turns(self, angles: bytes) -> QuantumCircuit:
        return self._turns(np.frombuffer(angles).reshape(-1, 3))

    def _turns(self, angles: Array) -> QuantumCircuit:
        circuit = QuantumCircuit(len(self._device.qubits))
        for qubit, (first, *later) in zip(self._layout, angles.tolist()):
            circuit.rz(first, qubit)
            for angle in later:
                circuit.sx(qubit)
                circuit.rz(angle, qubit)
        return circuit

    def _translate_entanglers(
        self, layer: Entanglers
    ) -> tuple[list[_Dressing], QuantumCircuit, list[_Dressing]]:
        """The device's gates, and any turns before and after them that make them CZs."""
        circuit = QuantumCircuit(len(self._device.qubits))
        around = np.tile(_I.astype(complex), (2, len(self._layout), 1, 1))
        dressed = False
        for pair in layer.pairs:
            coupler = self._device.live_couplers[frozenset(self._layout[bit] for bit in pair)]
            getattr(circuit, coupler.gate)(*coupler.qubits)
            around[:, [self._bit_of_qubit[qubit] for qubit in coupler.qubits]] = _AS_CZ[coupler.gate]
            dressed |= coupler.gate != "cz"
        circuit.barrier(self._layout)
        before, after = ([_Dressing(each)] if dressed else [] for each in around)
        return before, circuit, after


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
