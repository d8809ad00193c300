"""A Qiskit circuit as one-qubit gates and CZs, followed by measurements."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ControlFlowOp, Gate, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from qcabench.compile.layers import RotationLayer
from qcabench.compile.native import AS_CZ
from qcabench.errors import InputError
from qcabench.model.arrays import Array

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


def _standard_angles(name: str, *values: float) -> tuple[float, ...]:
    return _euler(_STANDARD[name].base_class(*values).to_matrix()) if values else _fixed_angles(name)


@cache
def _fixed_angles(name: str) -> tuple[float, ...]:
    return _euler(_STANDARD[name].to_matrix())


@cache
def _dressing(name: str) -> tuple[list[tuple[float, ...]], ...]:
    """The gates on each qubit, before and after a CZ, that make the gate of this `name`."""
    return tuple([_euler(matrix.conj().T) for matrix in side] if name != "cz" else [] for side in AS_CZ[name])
