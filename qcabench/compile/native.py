"""Layers as a device's own gates on a chain of its qubits, and the check before they are sent."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any, Literal, NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction, Delay
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import Target

from qcabench.compile.layers import Entanglers, Layer, RotationLayer, count_cz
from qcabench.compile.pulses import native_angles, rotation_gates
from qcabench.device.calibration import Device
from qcabench.device.targets import ENTANGLERS
from qcabench.errors import InputError
from qcabench.model.arrays import Array

_I = np.eye(2)
_H = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
_X = np.array([[0, 1], [1, 0]])
_S_DAGGER = np.diag([1, -1j])
# CZ as (before on each qubit, the gate, after on each qubit), up to a phase.
AS_CZ: dict[str, tuple[tuple[Array, Array], tuple[Array, Array]]] = {
    "cz": ((_I, _I), (_I, _I)),
    "cx": ((_I, _H), (_I, _H)),
    "ecr": ((_S_DAGGER, _H @ _S_DAGGER), (_X, _H)),
    "rzz": ((_I, _I), (_S_DAGGER, _S_DAGGER)),
    "rxx": ((_H, _H), (_S_DAGGER @ _H, _S_DAGGER @ _H)),
}
_DIAGONAL_GATES = {"cz", "rzz"}
# A rotation by this many radians is an error of 2.5e-9, and still well above what compilers round to nothing.
_LEAST_ANGLE = 1e-4

# A native circuit is a list of slots: a layer of two-qubit gates, or qubits × 3 angles of one-qubit gates.
Slot = Entanglers | Array


class Style(NamedTuple):
    """What a provider needs of a circuit, beside its own gates."""

    fence: Literal["barrier", "delay"] | None = "barrier"
    """What follows each layer of two-qubit gates, so that no compiler merges it with the next."""
    tilted: bool = False
    """Whether every rotation has some angle. A compiler that drops the fences then finds no CZs that cancel."""
    ascending: bool = False
    """Whether the bits are in the order of their qubits' numbers, and not of the layout."""
    measured: bool = True
    """An Estimator adds its own measurements."""


class _Entangling(NamedTuple):
    """A layer of the device's gates, and the matrices on each qubit, if any, that make them CZs."""

    before: list[Array]
    instructions: list[CircuitInstruction]
    after: list[Array]


class NativeCompiler:
    """Every layer of rotations is applied on every qubit with the same pulses, whatever its angles.

    Args:
        device: Gives the pulse, and each coupler's gate and direction.
        layout: The device's qubit for each bit.
        style: What a provider needs beside.
    """

    def __init__(self, device: Device, layout: list[int], style: Style = Style()) -> None:  # noqa: B008
        self._device = device
        self._layout = layout
        self._style = style
        self._register = QuantumRegister(len(device.qubits), "q")
        self._bit_of_qubit = {qubit: bit for bit, qubit in enumerate(layout)}
        self._entanglers = lru_cache(maxsize=64)(self._translate_entanglers)
        # A twirl makes 16 versions of each rotation, so most of them recur.
        self._rotation = lru_cache(maxsize=256 * len(layout))(self._translate_rotation)

    def circuit(self, layers: Sequence[Layer], name: str) -> QuantumCircuit:
        """The circuit of `layers`, with this `name` as its id."""
        circuit = self.assemble(self.slots(layers))
        circuit.name, circuit.metadata = name, {"id": name}
        return circuit

    def slots(self, layers: Sequence[Layer]) -> list[Slot]:
        """The `layers`, with all one-qubit gates between two layers of two-qubit gates merged into one slot."""
        rotations = [layer.angles for layer in layers if isinstance(layer, RotationLayer)]
        matrices = iter(RotationLayer(np.concatenate(rotations)).matrices().reshape(len(rotations), -1, 2, 2))
        order: list[Entanglers | None] = []  # None stands for the next of `groups`.
        groups: list[list[Array]] = []
        pending: list[Array] = []
        for layer in layers:
            if isinstance(layer, RotationLayer):
                pending.append(next(matrices))
                continue
            entangling = self._entanglers(layer)
            if pending or entangling.before:
                groups.append(pending + entangling.before)
                order.append(None)
            order.append(layer)
            pending = list(entangling.after)
        if pending:
            groups.append(pending)
            order.append(None)
        angles = iter(self._merged(groups))
        return [entanglers or next(angles) for entanglers in order]

    def assemble(self, slots: Sequence[Slot]) -> QuantumCircuit:
        """The circuit of `slots`. An array of objects may hold Qiskit's parameters among its angles."""
        circuit = QuantumCircuit(len(self._device.qubits))
        for slot in slots:
            if isinstance(slot, Entanglers):
                instructions = self._entanglers(slot).instructions
            else:
                rotations = (
                    self._rotation(qubit, *angles) for qubit, angles in zip(self._layout, slot.tolist())
                )
                instructions = [instruction for rotation in rotations for instruction in rotation]
            for instruction in instructions:
                circuit._append(instruction)  # Qiskit's documented fast path, which checks nothing.
        if self._style.measured:
            circuit.add_register(bits := ClassicalRegister(len(self._layout), "c"))
            circuit.measure(sorted(self._layout) if self._style.ascending else self._layout, bits)
        return circuit

    def _merged(self, groups: list[list[Array]]) -> Array:
        """Groups × qubits × 3: the native angles of the product of each group's matrices."""
        products = [reduce(lambda earlier, later: later @ earlier, group) for group in groups]
        euler = RotationLayer.from_matrices(np.concatenate(products)).angles.reshape(len(groups), -1, 3)
        if self._style.tilted:
            euler[..., 1] = np.maximum(euler[..., 1], _LEAST_ANGLE)
        diagonal = {coupler.gate for coupler in self._device.couplers} <= _DIAGONAL_GATES
        return native_angles(self._device.pulse, euler, diagonal, self._style.measured)

    def _translate_rotation(self, qubit: int, *angles: Any) -> list[CircuitInstruction]:
        qubits = (self._register[qubit],)
        return [CircuitInstruction(gate, qubits) for gate in rotation_gates(self._device.pulse, angles)]

    def _translate_entanglers(self, layer: Entanglers) -> _Entangling:
        kinds, instructions = get_standard_gate_name_mapping(), []
        around = np.tile(_I.astype(complex), (2, len(self._layout), 1, 1))
        dressed = False
        for pair in layer.pairs:
            coupler = self._device.live_couplers[frozenset(self._layout[bit] for bit in pair)]
            gate = kinds[coupler.gate].base_class(*ENTANGLERS[coupler.gate])
            instructions.append(CircuitInstruction(gate, [self._register[qubit] for qubit in coupler.qubits]))
            around[:, [self._bit_of_qubit[qubit] for qubit in coupler.qubits]] = AS_CZ[coupler.gate]
            dressed |= coupler.gate != "cz"
        qubits = [self._register[qubit] for qubit in self._layout]
        if self._style.fence == "barrier":
            instructions.append(CircuitInstruction(Barrier(len(qubits)), qubits))
        elif self._style.fence == "delay":
            instructions += [CircuitInstruction(Delay(0), [qubit]) for qubit in qubits]
        before, after = ([each] if dressed else [] for each in around)
        return _Entangling(before, instructions, after)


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
    # With no barriers, nothing holds the gates of one layer together.
    if found[0] != planned[0] or (found != planned and "barrier" in circuit.count_ops()):
        raise InputError(
            f"Circuit {circuit.name} has {found[0]} two-qubit gates in {found[1]} layers, not the planned "
            f"{planned[0]} in {planned[1]}, so nothing was sent. Make a new plan."
        )
