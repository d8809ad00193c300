"""Exact values of any Qiskit circuit whose Pauli strings stay few, as those of free fermions do, with or without noise.

1. The circuit's Clifford gates C are carried as a *frame*: the images C†XC and C†ZC of each qubit. What is left is a
   list of rotations exp(−iθG/2) about Pauli strings G, and of the places of its two-qubit gates.
2. Going back from the end, a rotation turns a string P that anticommutes with G into cos θ · P + sin θ · iGP. So the
   wanted strings grow into a set. For free fermions on L qubits it stops at about 2L².
3. Going forward, the expectations of that set are one vector. A rotation mixes its entries in pairs. A Pauli channel
   after a gate multiplies each by a fidelity, which follows from how the string commutes with that gate's images.

Nothing is truncated. A set that passes its limit is refused.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.exact.kernels import kernel
from qcabench.loops import spans
from qcabench.model import Array, paulis

# This holds the pairs of fermions on a chain of 380 qubits, and is reached within a few seconds. So are this many
# pairs of strings that rotations mix.
MAX_STRINGS, _MAX_PAIRS = 300_000, 3_000_000
# An angle this close to a multiple of π/2 is one. A transpiler's rounding is a millionth of that.
_CLIFFORD = 1e-9
_QUARTER = math.pi / 2

# (k, x, z) is the operator iᵏ XˣZᶻ, where bit q of x and of z is for qubit q. So Y is (1, 1, 1).
_Pauli = tuple[int, int, int]
# An angle about a Pauli on a gate's own qubits.
_Turn = tuple[_Pauli, float]
_X, _Y, _Z = (0, 1, 0), (1, 1, 1), (0, 0, 1)
_AXES = {
    "rx": _X,
    "ry": _Y,
    "rz": _Z,
    "p": _Z,
    "u1": _Z,
    "rzz": (0, 0, 3),
    "rxx": (0, 3, 0),
    "ryy": (2, 3, 3),
}
_CX: list[_Turn] = [((0, 0, 1), _QUARTER), ((0, 2, 0), _QUARTER), ((0, 2, 1), -_QUARTER)]
_IDLE = ("barrier", "delay", "id", "global_phase")


class TooManyStringsError(InputError):
    """The strings of a circuit do not stay few."""


def _product(first: _Pauli, second: _Pauli) -> _Pauli:
    (k, x, z), (other_k, other_x, other_z) = first, second
    return k + other_k + 2 * (z & other_x).bit_count(), x ^ other_x, z ^ other_z


def _sign(pauli: _Pauli) -> int:
    """That of a Hermitian `pauli`, as a string of X, Y and Z."""
    k, x, z = pauli
    return 1 - (k - (x & z).bit_count()) % 4


class Rotations:
    """Step 1 for a Qiskit `circuit`, which starts from zeros.

    Attributes:
        events: In order, each rotation as its G and θ, and each two-qubit gate as its images and its place in `gates`.
        gates: Each distinct two-qubit gate, as its name and qubits.
        bloch: Qubits × (1, X, Z, Y) of the product state that its first rotations prepare.
        measured: The qubit that each classical bit reads.
    """

    def __init__(self, circuit: Any) -> None:
        if circuit.num_parameters:
            names = ", ".join(each.name for each in circuit.parameters[:3])
            raise InputError(
                f"The circuit has unbound parameters, such as {names}. Use assign_parameters first."
            )
        self.qubits: int = circuit.num_qubits
        self.events: list[tuple[Any, Any]] = []
        self.gates: dict[tuple[str, int, int], int] = {}
        self.gate_count = 0
        self.bloch = np.tile([1.0, 0, 1, 0], (self.qubits, 1))
        self.measured: dict[int, int] = {}
        self._frame = _identity_frame(self.qubits)
        self._touched = 0
        self._begun, self._ended = set[int](), set[int]()
        self._read(circuit, range(self.qubits), range(circuit.num_clbits))

    def image(self, codes: Array) -> _Pauli:
        """C†PC, for the string P with these `codes` at the circuit's end."""
        sites = np.flatnonzero(codes).tolist()
        x, z = (
            sum(int(codes[site] >> part & 1) << place for place, site in enumerate(sites)) for part in (0, 1)
        )
        return _image(self._frame, ((x & z).bit_count(), x, z), sites)

    def _read(self, circuit: Any, qubits: Sequence[int], clbits: Sequence[int]) -> None:
        number_of = dict(zip(circuit.qubits, qubits)) | dict(zip(circuit.clbits, clbits))
        for instruction in circuit.data:
            name, on = instruction.name, [number_of[qubit] for qubit in instruction.qubits]
            if name in _IDLE or (name == "reset" and on[0] not in self._begun):
                continue
            if (
                self._ended.intersection(on)
                or name == "reset"
                or (instruction.is_control_flow() and name != "box")
            ):
                raise InputError(
                    f"The circuit measures or resets in mid-circuit: {name} on qubit {on[0]} cannot be solved. "
                    "Give a circuit of gates, with its measurements at the end."
                )
            if name == "measure":
                self.measured[number_of[instruction.clbits[0]]] = on[0]
                self._ended.add(on[0])
            elif len(on) <= 2 and (
                instruction.is_standard_gate() or hasattr(instruction.operation, "control")
            ):
                self._apply(instruction, on)
            else:
                inner = instruction.operation.body if name == "box" else _definition(instruction.operation)
                self._read(inner, on, [number_of[bit] for bit in instruction.clbits])

    def _apply(self, instruction: Any, on: list[int]) -> None:
        """A gate on one or two qubits."""
        self._begun.update(on)
        is_fixed = instruction.is_standard_gate() and not instruction.params
        if is_fixed and (changes := _fixed_changes(instruction.name)):
            _conjugate(self._frame, changes, on)
        else:
            for axis, angle in _turns(instruction):
                if abs(math.remainder(angle, _QUARTER)) < _CLIFFORD:
                    _conjugate(self._frame, _quarter_turns(axis, round(angle / _QUARTER) % 4, len(on)), on)
                else:
                    self._rotate(_image(self._frame, axis, on), angle)
        if len(on) == 2:
            images = tuple(self._frame[2 * qubit + part][1:] for qubit in on for part in (0, 1))
            self.events.append(
                (images, self.gates.setdefault((instruction.name, on[0], on[1]), len(self.gates)))
            )
            self.gate_count += 1
            for x, z in images:
                self._touched |= x | z

    def _rotate(self, axis: _Pauli, angle: float) -> None:
        (_, x, z), angle = axis, angle * _sign(axis)
        if (x | z).bit_count() > 1 or (x | z) & self._touched:
            self.events.append(((x, z), angle))
            self._touched |= x | z
            return
        # Nothing has acted on this qubit, so the rotation only prepares its state.
        vector = self.bloch[(x | z).bit_length() - 1]
        first, second = {
            (1, 0): (paulis.Y, paulis.Z),
            (1, 1): (paulis.Z, paulis.X),
            (0, 1): (paulis.X, paulis.Y),
        }[int(x > 0), int(z > 0)]
        turned = complex(vector[first], vector[second]) * np.exp(1j * angle)
        vector[first], vector[second] = turned.real, turned.imag


def _identity_frame(qubits: int) -> list[_Pauli]:
    """X and then Z of each qubit."""
    return [pauli for qubit in range(qubits) for pauli in ((0, 1 << qubit, 0), (0, 0, 1 << qubit))]


def _image(frame: Sequence[_Pauli], pauli: _Pauli, on: Sequence[int]) -> _Pauli:
    """That in `frame` of a `pauli` whose bits are for the qubits `on`."""
    k, x, z = pauli
    image = (k, 0, 0)
    for place, qubit in enumerate(on):
        if x >> place & 1:
            image = _product(image, frame[2 * qubit])
        if z >> place & 1:
            image = _product(image, frame[2 * qubit + 1])
    return image[0] % 4, image[1], image[2]


def _conjugate(frame: list[_Pauli], changes: Sequence[tuple[int, _Pauli]], on: Sequence[int]) -> None:
    """Add to `frame` a Clifford gate on the qubits `on`, which makes these `changes` to a frame of its own."""
    images = [_image(frame, pauli, on) for _, pauli in changes]
    for (place, _), image in zip(changes, images):
        frame[2 * on[place // 2] + place % 2] = image


@lru_cache(maxsize=256)
def _quarter_turns(axis: _Pauli, count: int, qubits: int) -> list[tuple[int, _Pauli]]:
    """The changes that this `count` of quarter turns about `axis` make. Each takes a P that anticommutes to iGP."""
    changes = []
    for place, pauli in enumerate(_identity_frame(qubits)):
        if count and ((pauli[1] & axis[2]) ^ (pauli[2] & axis[1])).bit_count() % 2:
            for _ in range(count):
                pauli = _product((axis[0] + 1, axis[1], axis[2]), pauli)
            changes.append((place, pauli))
    return changes


@lru_cache(maxsize=64)
def _fixed_changes(name: str) -> list[tuple[int, _Pauli]] | None:
    """The changes that the standard gate of this `name` makes, if it is a Clifford gate. Most gates are such."""
    from qiskit.circuit.library import get_standard_gate_name_mapping  # The rest of `exact` needs no Qiskit.

    gate = get_standard_gate_name_mapping()[name]
    frame = _identity_frame(gate.num_qubits)
    for axis, angle in _turns(gate):
        if abs(math.remainder(angle, _QUARTER)) > _CLIFFORD:
            return None
        changes = _quarter_turns(axis, round(angle / _QUARTER) % 4, gate.num_qubits)
        _conjugate(frame, changes, range(gate.num_qubits))
    return [
        change for change, old in zip(enumerate(frame), _identity_frame(gate.num_qubits)) if change[1] != old
    ]


def _turns(instruction: Any) -> Iterator[_Turn]:
    """A gate, or an instruction that holds one, as rotations. Its definition ends in those of `_AXES`, `u` and `cx`."""
    name, angles = instruction.name, instruction.params
    if name in _AXES:
        yield _AXES[name], float(angles[0])
    elif name == "cx":
        yield from _CX
    elif name == "u":
        theta, phi, lam = map(float, angles)
        if (
            abs(math.remainder(theta, math.pi)) < _CLIFFORD
        ):  # Only a sum of the other two angles means anything.
            lam, phi = lam + phi * round(math.cos(theta)), 0
        yield from [(_Z, lam), (_Y, theta), (_Z, phi)]
    elif name not in _IDLE:
        definition = _definition(getattr(instruction, "operation", instruction))
        for inner in definition.data:
            places = [definition.find_bit(qubit).index for qubit in inner.qubits]
            for axis, angle in _turns(inner):
                yield _image(_identity_frame(2), axis, places), angle


def _definition(operation: Any) -> Any:
    if getattr(operation, "definition", None) is None:
        raise InputError(
            f"The circuit's {operation.name} has no definition in gates. Leave it out, or define it."
        )
    return operation.definition


class Strings:
    """Steps 2 and 3, for the strings `codes`[string, qubit] after the circuit of `rotations`.

    Args:
        rotations: The circuit.
        codes: The wanted strings.
        noisy: Whether its gates may be given noise.
        limit: The most strings that they may grow into.
    """

    def __init__(self, rotations: Rotations, codes: Array, noisy: bool, limit: int = MAX_STRINGS) -> None:
        known = _StringSet(rotations.qubits, max(limit, len(codes)))
        images = [rotations.image(string) for string in codes]
        self._wanted = np.array([known.number(x, z) for _, x, z in images], dtype=int)
        self._signs = np.array([_sign(image) for image in images])
        # For each event from the last: its table, how much of that it needs, and its gate or angle.
        tables, lengths, gates, angles = [], [], [], []
        for key, value in reversed(rotations.events):
            is_gate = len(key) == 4
            if noisy or not is_gate:
                tables.append(key)
                lengths.append(len(known.strings) if is_gate else known.close(*key))
                gates.append(value if is_gate else -1)
                angles.append(0 if is_gate else value)
        rows = {key: known.table(key) for key in dict.fromkeys(tables)}
        starts = dict(zip(rows, np.cumsum([0, *map(len, rows.values())]).tolist()))
        # A gate's table has every string that it damps, in the order in which they were found.
        stops = [
            starts[key] + (rows[key][:, 0].searchsorted(length) if len(key) == 4 else length)
            for key, length in zip(tables, lengths)
        ]
        self._steps = np.array([[starts[key] for key in tables], stops, gates], dtype=np.int64).T[::-1].copy()
        self._angles = np.array(angles[::-1], dtype=float)
        self._rows = np.vstack([np.zeros((0, 3), np.int32), *rows.values()])
        self._initial = known.expectations(rotations.bloch)
        self._gate_count = len(rotations.gates)

    def __len__(self) -> int:
        return len(self._initial)

    def values(self, fidelities: Array | None = None) -> Array:
        """[strings], with the `fidelities`[gate, 16] of the channel that follows each distinct gate, or with none."""
        return np.asarray(self.with_slopes(fidelities, np.zeros(self._gate_count, np.int64), 0)[:, 0])

    def with_slopes(self, fidelities: Array | None, groups: Array, count: int) -> Array:
        """Strings × (1 + `count`): the `values`, and their slopes as the gates of each of so many `groups` get worse.

        A slope is that with respect to λ, where the fidelities[gate, 1:] of a group's gates are multiplied by e^(−λ).
        """
        vector = np.zeros((len(self), 1 + count))
        vector[:, 0] = self._initial
        fidelities = np.ones((self._gate_count, 16)) if fidelities is None else fidelities
        _evolve(vector, self._steps, self._angles, self._rows, np.ascontiguousarray(fidelities), groups)
        return np.asarray(vector[self._wanted] * self._signs[:, None])


class _StringSet:
    """Strings on so many `qubits`, up to a `limit`. Each is kept as numbers (x, z), and as a row of words for NumPy."""

    def __init__(self, qubits: int, limit: int) -> None:
        self._qubits, self._limit, self._bits = qubits, limit, 64 * math.ceil(qubits / 64)
        self.strings: list[tuple[int, int]] = []
        self._numbers: dict[tuple[int, int], int] = {}
        self._words = np.zeros((limit, self._bits // 32), "<u8")
        self._bytes = self._words.data.cast("B")
        # For each rotation's G: how many strings it has been held against, and the (P, Q, s) with iGP = sQ.
        self._seen: dict[tuple[int, int], int] = {}
        self._pairs: dict[tuple[int, int], list[tuple[int, int, int]]] = {}
        self._pair_count = 0

    def number(self, x: int, z: int) -> int:
        """That of this string, which is added if it is new."""
        number = self._numbers.setdefault((x, z), len(self.strings))
        if number == len(self.strings):
            if number == self._limit:
                raise TooManyStringsError(f"its Pauli strings grow past the limit of {self._limit:,}")
            size = self._bits // 4
            self.strings.append((x, z))
            self._bytes[number * size : (number + 1) * size] = (x | z << self._bits).to_bytes(size, "little")
        return number

    def close(self, x: int, z: int) -> int:
        """Add GP for each P that anticommutes with G = (x, z), and return how many pairs that G mixes by now."""
        seen, pairs = self._seen.get((x, z), 0), self._pairs.setdefault((x, z), [])
        if seen < len(self.strings):
            before, i_times_axis = len(pairs), (1 + (x & z).bit_count(), x, z)
            for number in (seen + np.flatnonzero(self._anticommute(x, z, seen))).tolist():
                own_x, own_z = self.strings[number]
                turned = _product(i_times_axis, ((own_x & own_z).bit_count(), own_x, own_z))
                if (partner := self.number(turned[1], turned[2])) > number:
                    pairs.append((number, partner, _sign(turned)))
            self._seen[x, z] = len(self.strings)
            self._pair_count += len(pairs) - before
            if self._pair_count > _MAX_PAIRS:
                raise TooManyStringsError(
                    f"its rotations mix more than the limit of {_MAX_PAIRS:,} pairs of strings"
                )
        return len(pairs)

    def table(self, key: tuple[Any, ...]) -> Array:
        """Rows × 3: a rotation's pairs, or for a gate each string that acts there, the code of that Pauli, and 0."""
        if len(key) == 2:
            return np.array(self._pairs[key], dtype=np.int32).reshape(-1, 3)
        # A string has a Z where it anticommutes with the image of X, and an X where it does with that of Z.
        codes = np.array([8, 4, 2, 1], np.uint8) @ np.array([self._anticommute(x, z, 0) for x, z in key])
        acting = np.flatnonzero(codes)
        return np.column_stack([acting, codes[acting], 0 * acting]).astype(np.int32)

    def expectations(self, bloch: Array) -> Array:
        """Those of all the strings, in the product state with these `bloch` vectors."""
        found, sites = np.empty(len(self.strings)), np.arange(self._qubits)
        for start, stop in spans(len(found), 1 + 2**20 // self._qubits):
            bits = np.unpackbits(self._words[start:stop].view(np.uint8), axis=1, bitorder="little")
            found[start:stop] = bloch[sites, bits[:, sites] + 2 * bits[:, self._bits + sites]].prod(axis=1)
        return found

    def _anticommute(self, x: int, z: int, start: int) -> Array:
        """1 for each string from `start` on that anticommutes with (x, z), and otherwise 0."""
        overlap, exchanged = np.zeros(len(self.strings) - start, np.uint64), z | x << self._bits
        for word in range(self._words.shape[1]):
            if mask := exchanged >> 64 * word & (2**64 - 1):
                overlap ^= self._words[start : len(self.strings), word] & np.uint64(mask)
        return np.asarray(np.bitwise_count(overlap) & 1)


@kernel
def _evolve(
    vector: Array, steps: Array, angles: Array, rows: Array, fidelities: Array, groups: Array
) -> None:
    """Each of the `steps` is a range of `rows`, and the number of its gate, or −1 for a rotation."""
    # Unsigned offsets into one flat array spare the checks that would keep these short loops from being vectorised.
    flat, lanes = vector.reshape(-1), np.uint64(vector.shape[1])
    for step in range(len(steps)):
        gate, cos, sin = steps[step, 2], math.cos(angles[step]), math.sin(angles[step])
        for row in range(steps[step, 0], steps[step, 1]):
            own = np.uint64(rows[row, 0]) * lanes
            if gate < 0:
                partner, turn = np.uint64(rows[row, 1]) * lanes, sin * rows[row, 2]
                for lane in range(lanes):
                    first, second = flat[own + lane], flat[partner + lane]
                    flat[own + lane] = cos * first + turn * second
                    flat[partner + lane] = cos * second - turn * first
            else:
                fidelity = fidelities[gate, rows[row, 1]]
                for lane in range(lanes):
                    flat[own + lane] *= fidelity
                if lanes > 1:
                    flat[own + np.uint64(1 + groups[gate])] -= flat[own]
