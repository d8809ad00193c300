"""Layers as a device's own gates on a chain of its qubits, and the check before they are sent.

A CZ is A · G · B, for a native gate G and one-qubit Cliffords A and B, which are merged into the rotations beside it.
A rotation takes as few pulses as make any gate, and the same ones for every angle.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from typing import Any, Literal, NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction, Delay, Gate, library
from qiskit.transpiler import Target

from qcabench.compile.layers import Entanglers, Layer, RotationLayer, count_cz, cz_depth
from qcabench.device.calibration import Coupler, Device, Pulse
from qcabench.device.sources import ENTANGLERS
from qcabench.errors import InputError
from qcabench.model import Array, paulis
from qcabench.model.noise import Terms

_QUARTER = math.pi / 2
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
        slots: list[Entanglers | list[Array]] = []
        pending: list[Array] = []
        for layer in layers:
            if isinstance(layer, RotationLayer):
                pending.append(next(matrices))
            else:
                entangling = self._entanglers(layer)
                slots += [pending + entangling.before, layer]
                pending = list(entangling.after)
        slots = [slot for slot in (*slots, pending) if slot]  # No pulse is played where there is no gate.
        angles = iter(self._merged([slot for slot in slots if isinstance(slot, list)]))
        return [slot if isinstance(slot, Entanglers) else next(angles) for slot in slots]

    def assemble(self, slots: Sequence[Slot]) -> QuantumCircuit:
        """The circuit of `slots`. An array of objects may hold Qiskit's parameters among its angles."""
        circuit = QuantumCircuit(len(self._device.qubits))
        for slot in slots:
            if isinstance(slot, Entanglers):
                instructions = self._entanglers(slot).instructions
            else:
                instructions = []
                for qubit, angles in zip(self._layout, slot.tolist()):
                    instructions += self._rotation(qubit, *angles)
            for instruction in instructions:
                circuit._append(instruction)  # Qiskit's documented fast path, which checks nothing.
        if self._style.measured:
            circuit.add_register(ClassicalRegister(len(self._layout), "c"))
            circuit.measure(sorted(self._layout) if self._style.ascending else self._layout, circuit.clbits)
        return circuit

    def _merged(self, groups: list[list[Array]]) -> Array:
        """Groups × qubits × 3: the native angles of the product of each group's matrices."""
        products = [reduce(lambda earlier, later: later @ earlier, group) for group in groups]
        euler = RotationLayer.from_matrices(np.concatenate(products)).angles.reshape(len(groups), -1, 3)
        if self._style.tilted:
            euler[..., 1] = np.maximum(euler[..., 1], _LEAST_ANGLE)
        diagonal = {coupler.gate for coupler in self._device.couplers} <= _DIAGONAL_GATES
        return _native_angles(self._device.pulse, euler, diagonal, self._style.measured)

    def _translate_rotation(self, qubit: int, *angles: Any) -> list[CircuitInstruction]:
        qubits = (self._register[qubit],)
        return [CircuitInstruction(gate, qubits) for gate in _rotation_gates(self._device.pulse, angles)]

    def _translate_entanglers(self, layer: Entanglers) -> _Entangling:
        kinds, instructions = library.get_standard_gate_name_mapping(), []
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
    planned = count_cz(layers), cz_depth(layers)
    # With no barriers, nothing holds the gates of one layer together.
    if found[0] != planned[0] or (found != planned and "barrier" in circuit.count_ops()):
        raise InputError(
            f"Circuit {circuit.name} has {found[0]} two-qubit gates in {found[1]} layers, not the planned "
            f"{planned[0]} in {planned[1]}, so nothing was sent. Make a new plan."
        )


def _native_angles(pulse: Pulse, euler: Array, carry_z: bool, measured: bool) -> Array:
    """The three angles of each rotation's gates.

    A rotation is RZ(c)·RY(b)·RZ(a), with its Euler angles (a, b, c) in time order. R(θ, φ) rotates by θ about the
    axis at the azimuth φ, so RY(b)·RZ(a) = RZ(a)·R(b, π/2 − a).

    Args:
        pulse: The device's.
        euler: Slots × qubits × 3, for one circuit.
        carry_z: Whether RZ commutes with the two-qubit gates. Then `r` needs none: each is carried into the
            azimuths of the later pulses.
        measured: Whether every qubit is then read in Z, so that the RZ that is left over changes nothing.
    """
    if pulse in ("sx", "rx90"):
        return np.asarray(euler + np.array([0, math.pi, math.pi]))
    if pulse == "rx":
        return np.asarray(euler + np.array([-_QUARTER, 0, _QUARTER]))
    if pulse != "r":
        return euler
    first, polar, last = np.moveaxis(euler, -1, 0)
    after = first + last
    carried = np.cumsum(after, axis=0) - after if carry_z else 0
    azimuth = (_QUARTER - first - carried) % math.tau
    left_over = np.full_like(after, np.nan) if carry_z else after
    if carry_z and not measured:
        left_over[-1] = after.sum(axis=0)
    return np.stack([polar, azimuth, left_over], axis=-1)


def _rotation_gates(pulse: Pulse, angles: Sequence[Any]) -> list[Gate]:
    """The gates of one rotation with this `pulse`, from its three `_native_angles`, which may be parameters."""
    first, middle, last = angles
    if pulse in ("sx", "rx90"):
        quarter = library.SXGate() if pulse == "sx" else library.RXGate(_QUARTER)
        return [library.RZGate(first), quarter, library.RZGate(middle), quarter, library.RZGate(last)]
    if pulse in ("ry", "rx"):
        tilt = library.RYGate(middle) if pulse == "ry" else library.RXGate(middle)
        return [library.RZGate(first), tilt, library.RZGate(last)]
    if pulse == "r":
        tilt = library.RGate(first, middle)
        return [tilt] if math.isnan(last) else [tilt, library.RZGate(last)]
    return [(library.UGate if pulse == "u" else library.U3Gate)(middle, last, first)]


def native_coupler(device: Device | None, pair: tuple[int, int]) -> Coupler:
    """The gate that `device` runs on this `pair` of qubits. With no device it is a CZ."""
    return (device.all_couplers.get(frozenset(pair)) if device else None) or Coupler(qubits=pair, gate="cz")


def after_native_gates(terms: Terms, couplers: Iterable[Coupler], inverse: bool = False) -> Terms:
    """The `terms` that follow CZs on these `couplers`, as they follow their own gates. Or back, if `inverse`.

    With CZ = A · G · B, the error P after the CZ is A† P A after G.
    """
    renamed: dict[tuple[int, str], str] = {}
    for coupler in couplers:
        for qubit, after in zip(coupler.qubits, AS_CZ[coupler.gate][1]):
            images = after.conj().T @ paulis.MATRICES @ after
            overlaps = np.abs(np.einsum("pij,qji->pq", images, paulis.MATRICES))
            for letter, image in zip(paulis.LETTERS, paulis.decode(overlaps.argmax(axis=1))):
                old, new = (image, letter) if inverse else (letter, image)
                renamed[qubit, old] = new
    return [
        ("".join(renamed.get(each, each[1]) for each in zip(qubits, letters)), qubits, rate)
        for letters, qubits, rate in terms
    ]
