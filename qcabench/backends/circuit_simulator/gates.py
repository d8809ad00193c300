"""A Qiskit circuit as a list of one-qubit gates and CZs, and the free circuit that is in such a list.

It is found whatever has twirled, folded or transpiled the circuit.
Between two of a qubit's CZs, its gates merge into one matrix M. Some part D of it, an RZ or an X times an RZ, passes
through a CZ, and is carried into the next matrix. What stays behind must be nothing, or an RY: a *rotation*. Before a
qubit's first rotation, any RZ can also be passed back into its starting state.

Move every CZ to the start. A rotation on site j is then about Y_j, if both of its bonds have had an even number of
CZs, or about Z_j−1 Y_j Z_j+1 if both have had an odd number. Both are pairs of Majoranas. So the rotation goes into the
next layer with that parity. If the two bonds differ, it is not Gaussian.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ControlFlowOp, Gate, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from qcabench.compile.layers import RotationLayer
from qcabench.compile.native import AS_CZ
from qcabench.errors import InputError
from qcabench.exact.kernels import kernel
from qcabench.model import Array

_QUARTER = math.pi / 2
# The angles of RZ, RY and RZ in time order, for each gate that may hold one of Qiskit's parameters.
_EULER: dict[str, Callable[..., tuple[Any, Any, Any]]] = {
    "rz": lambda angle: (angle, 0.0, 0.0),
    "p": lambda angle: (angle, 0.0, 0.0),
    "ry": lambda angle: (0.0, angle, 0.0),
    "rx": lambda angle: (_QUARTER, angle, -_QUARTER),
    "u": lambda polar, last, first: (first, polar, last),
}
_ENTANGLERS = ("cz", "cx", "ecr")
_NOTHING = {"barrier", "delay", "id", "global_phase"}
_FREE_GATES = {"rz", "p", "u1", "z", "s", "sdg", "t", "tdg"}
_ONE_PULSE = {"sx", "sxdg", "x", "y"}
_STANDARD = get_standard_gate_name_mapping()
# Angles this close to what is needed are rounded to it. IBM's twirls come in single precision.
ROUNDING = 2e-5
FINE, WRONG_AXIS, BETWEEN_SUBLAYERS = range(3)


class UnboundAngleError(InputError):
    """An angle is an expression in parameters, or stands in a gate whose angles are not kept apart."""


class GateList(NamedTuple):
    """Each array has a row for each gate."""

    name: str
    qubits: Array
    """The two qubits of a CZ, or a qubit and −1."""
    angles: Array
    """Those of a one-qubit gate. NaN where a parameter stands."""
    pulses: Array
    """How many a device runs for it."""
    names: list[str]
    """Of the instruction that it came from."""
    parameters: dict[Parameter, list[int]]
    """Where in the flattened `angles` each one stands."""
    measured: dict[int, int]
    """The qubit that each bit is read from."""

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> "GateList":
        """Raises `InputError` for an instruction of `circuit` that is none of these."""
        reader = _Reader(circuit.name)
        reader.read(circuit, range(circuit.num_qubits), range(circuit.num_clbits))
        table = np.array(reader.rows, dtype=float).reshape(-1, 6)
        qubits, angles, pulses = table[:, :2].astype(np.int64), table[:, 2:5].copy(), table[:, 5].astype(int)
        return cls(circuit.name, qubits, angles, pulses, reader.names, reader.parameters, reader.measured)


def refusal(circuit: str, gate: str, qubits: Sequence[int], reason: str) -> InputError:
    """That of the `circuit` with this name, for the `reason` that its `gate` on these `qubits` gives."""
    where = f"qubit{'s' if len(qubits) > 1 else ''} {', '.join(map(str, qubits))}"
    return InputError(
        f"Circuit {circuit} cannot be simulated exactly, because of its {gate} on {where}. {reason} "
        "Use Aer for such a circuit."
    )


class _Reader:
    def __init__(self, name: str) -> None:
        self._name = name
        self._busy: set[int] = set()
        self._read: set[int] = set()
        self.rows: list[tuple[float, ...]] = []
        self.names: list[str] = []
        self.parameters: dict[Parameter, list[int]] = {}
        self.measured: dict[int, int] = {}

    def read(self, circuit: QuantumCircuit, qubits: Sequence[int], bits: Sequence[int]) -> None:
        qubit_of, bit_of = dict(zip(circuit.qubits, qubits)), dict(zip(circuit.clbits, bits))
        for instruction in circuit.data:
            name = instruction.name
            if name in _NOTHING:
                continue
            on = [qubit_of[qubit] for qubit in instruction.qubits]
            if not self._read.isdisjoint(on):
                raise refusal(self._name, name, on, "It follows a measurement, and those must come last.")
            if name == "measure":
                self.measured[bit_of[instruction.clbits[0]]] = on[0]
                self._read.add(on[0])
            elif name == "reset":
                if on[0] in self._busy:
                    raise refusal(self._name, name, on, "A qubit can be reset only before its first gate.")
            elif instruction.is_standard_gate():
                self._standard(name, instruction.params, on)
            else:
                self._other(instruction.operation, on, [bit_of[bit] for bit in instruction.clbits])

    def _standard(self, name: str, values: Sequence[Any], on: list[int]) -> None:
        if name in _ENTANGLERS:
            before, after = _dressing(name)
            self.rows += [(qubit, -1, *angles, 0) for qubit, angles in zip(on, before)]
            self.rows.append((*on, 0, 0, 0, 0))
            self.rows += [(qubit, -1, *angles, 0) for qubit, angles in zip(on, after)]
            self.names += [name] * (len(self.rows) - len(self.names))
            self._busy.update(on)
        elif len(on) > 1:
            raise refusal(
                self._name, name, on, f"The only gates on several qubits are {', '.join(_ENTANGLERS)}."
            )
        elif name in _EULER:
            self._rotation(name, on[0], _EULER[name](*values))
        else:
            self._rotation(
                name, on[0], _standard_angles(name, *(self._number(name, on, each) for each in values))
            )

    def _other(self, operation: Any, on: list[int], bits: list[int]) -> None:
        if isinstance(operation, ControlFlowOp):
            if operation.name != "box":
                raise refusal(self._name, operation.name, on, "There is no control flow.")
            self.read(operation.body, on, bits)
        elif getattr(operation, "definition", None) is not None:
            self.read(operation.definition, on, bits)
        elif isinstance(operation, Gate) and len(on) == 1 and hasattr(operation, "__array__"):
            self._rotation(operation.name, on[0], _euler(Operator(operation).data))
        else:
            raise refusal(
                self._name, operation.name, on, "It is no gate whose matrix or definition is known."
            )

    def _rotation(self, name: str, qubit: int, angles: Sequence[Any]) -> None:
        if any(type(angle) is not float for angle in angles):
            for place, angle in enumerate(angles):
                if isinstance(angle, Parameter):
                    self.parameters.setdefault(angle, []).append(3 * len(self.rows) + place)
            angles = [
                math.nan if isinstance(a, Parameter) else self._number(name, [qubit], a) for a in angles
            ]
        self.rows.append((qubit, -1, *angles, 0 if name in _FREE_GATES else 1 if name in _ONE_PULSE else 2))
        self.names.append(name)
        self._busy.add(qubit)

    def _number(self, name: str, on: list[int], value: Any) -> float:
        try:
            return float(value)
        except (TypeError, RuntimeError):
            raise UnboundAngleError(
                f"In circuit {self._name}, the {name} on qubit {on[0]} has the angle {value}. Assign its parameters."
            ) from None


def _euler(matrix: Array) -> tuple[float, ...]:
    return tuple(RotationLayer.from_matrices(np.asarray(matrix, dtype=complex)[None]).angles[0].tolist())


@lru_cache(maxsize=256)
def _standard_angles(name: str, *values: float) -> tuple[float, ...]:
    return _euler(_STANDARD[name].base_class(*values).to_matrix())


@cache
def _dressing(name: str) -> tuple[list[tuple[float, ...]], ...]:
    """The gates on each qubit, before and after a CZ, that make the gate of this `name`."""
    return tuple([_euler(matrix.conj().T) for matrix in side] if name != "cz" else [] for side in AS_CZ[name])


@kernel
def _apply(matrix: Array, first: float, polar: float, last: float) -> None:
    """`matrix` becomes RZ(last) · RY(polar) · RZ(first) · matrix, up to a phase."""
    if first:
        phase = cmath.exp(1j * first)
        matrix[1, 0] *= phase
        matrix[1, 1] *= phase
    if polar:
        cos, sin = math.cos(polar / 2), math.sin(polar / 2)
        for column in range(2):
            upper, lower = matrix[0, column], matrix[1, column]
            matrix[0, column], matrix[1, column] = cos * upper - sin * lower, sin * upper + cos * lower
    if last:
        phase = cmath.exp(1j * last)
        matrix[1, 0] *= phase
        matrix[1, 1] *= phase


@kernel
def _take_turn(matrix: Array) -> tuple[float, float]:
    """(a, b) such that `matrix` was D · RY(b) · RZ(a). It becomes D. Both are 0 if it passes through a CZ."""
    cos, sin = abs(matrix[0, 0]), abs(matrix[1, 0])
    if 2 * sin < ROUNDING:
        matrix[0, 1] = matrix[1, 0] = 0
        return 0.0, 0.0
    if 2 * cos < ROUNDING:
        matrix[0, 0] = matrix[1, 1] = 0
        return 0.0, 0.0
    first, last = cmath.phase(-matrix[0, 1] / matrix[0, 0]), matrix[1, 0] / matrix[0, 0]
    matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1] = 1, 0, 0, last / abs(last)
    return first, 2 * math.atan2(sin, cos)


@kernel
def find_rotations(sites: Array, angles: Array, bonds_of: Array, bond_of_gate: Array) -> tuple:  # type: ignore[type-arg]
    """Walk through the gates.

    Args:
        sites: Gates × 2: the sites of a CZ, or a site and −1.
        angles: Gates × 3, for the one-qubit gates.
        bonds_of: Sites × 2: the numbers of a site's two bonds. At the end of a chain, that of its one bond twice.
        bond_of_gate: The bond of each CZ.

    Returns:
        The fault, and the gate at which it shows. For each gate, the bond parity and the angle by which each
        of its sites rotates just before it. For each site, its starting ket, its last matrix, and whether it rotated.
        Then the parity of each bond at the end.
    """
    count = len(bonds_of)
    matrices, kets = np.zeros((count, 2, 2), np.complex128), np.zeros((count, 2), np.complex128)
    matrices[:, 0, 0] = matrices[:, 1, 1] = kets[:, 0] = 1
    started, rotated = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    parity, latest = np.zeros(count + 1, np.int64), np.zeros(count, np.int64)
    parities, rotations = np.zeros((len(sites), 2), np.int64), np.zeros((len(sites), 2))
    for gate in range(len(sites)):
        if sites[gate, 1] < 0:
            _apply(matrices[sites[gate, 0]], angles[gate, 0], angles[gate, 1], angles[gate, 2])
            latest[sites[gate, 0]] = gate
            continue
        for end in range(2):
            site = sites[gate, end]
            matrix = matrices[site]
            if not started[site]:
                kets[site], started[site] = matrix[:, 0], True
                matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1] = 1, 0, 0, 1
            first, polar = _take_turn(matrix)
            if not polar:
                continue
            if not rotated[site]:
                kets[site, 1] *= cmath.exp(1j * first)
                first, rotated[site] = 0.0, True
            left, right = parity[bonds_of[site, 0]], parity[bonds_of[site, 1]]
            askew = abs(math.sin(first) * math.sin(polar)) > ROUNDING
            if askew or left != right:
                fault = BETWEEN_SUBLAYERS if left != right else WRONG_AXIS
                return fault, latest[site], parities, rotations, kets, matrices, rotated, parity
            # RZ(π) negates the angle, and is carried on. So is what was rounded away: past an RY near π, negated.
            sign = 1.0 if math.cos(first) > 0 else -1.0
            matrix[1, 1] *= cmath.exp(1j * (first if polar < math.pi / 2 else -first))
            parities[gate, end], rotations[gate, end] = left, sign * polar
        for end in range(2):  # An X passes through a CZ, and leaves a Z on the other site.
            if matrices[sites[gate, end], 0, 0] == 0:
                matrices[sites[gate, 1 - end], 1] *= -1
        parity[bond_of_gate[gate]] ^= 1
    return FINE, 0, parities, rotations, kets, matrices, rotated, parity


@kernel
def place_rotations(sites: Array, parities: Array, rotations: Array, clocks: Array) -> tuple[Array, Array]:
    """Put everything as early as its own sites allow. Stretch k of the errors' path comes just before layer k.

    Args:
        sites: CZs × 2.
        parities: CZs × 2, as `find_rotations` gives them.
        rotations: Likewise.
        clocks: The first stretch that is open to each site. It is moved on.

    Returns:
        The layer of each rotation, and the stretch of each CZ.
    """
    layers, stretches = np.zeros(sites.shape, np.int64), np.zeros(len(sites), np.int64)
    for gate in range(len(sites)):
        for end in range(2):
            if rotations[gate, end]:
                clock = clocks[sites[gate, end]]
                layers[gate, end] = clock + (clock + parities[gate, end]) % 2
                clocks[sites[gate, end]] = layers[gate, end] + 1
        stretches[gate] = max(clocks[sites[gate, 0]], clocks[sites[gate, 1]])
        clocks[sites[gate, 0]] = clocks[sites[gate, 1]] = stretches[gate]
    return layers, stretches
