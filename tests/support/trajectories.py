"""A state-vector simulator of what real devices do beyond Pauli noise. It plays exported OpenQASM 2 files.

It imports nothing from qcabench. Every shot is one trajectory, with its own errors, leaks and decays.
"""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numba
import numpy as np
from scipy.sparse.csgraph import connected_components

_GATE = re.compile(r"^(rz|ry|cz|barrier)(?:\((.*)\))? q(?:\[(\d+)\])?(?:,q\[(\d+)\])?", re.MULTILINE)
# Shots run side by side, this many at a time, so that the loops over them are vectorised.
_LANES = 64
# An event is 1 to 15 for a Pauli on a gate's two qubits, or one of these on its first qubit.
_LEAK, _DECAY = 16, 17


@dataclass(frozen=True)
class Ailments:
    """Arrays have an entry for each qubit, or for each bond (j, j + 1). Angles are in radians a half step."""

    error: float = 0.003
    """Depolarising, per CZ."""
    readout: tuple = (0.01, 0.01)
    leakage: object = 0.0
    """Each qubit's chance to leak in a CZ. A leaked qubit ignores its gates, and its CZs do nothing."""
    leaked_bit: int = 1
    ry_scale: float = 1.0
    decay: float = 0.0
    """Each qubit's chance to fall to 0 in a layer."""
    bursts: float = 0.0
    """The share of the shots in which every qubit is scrambled."""
    z_phases: object = 0.0
    zz_phases: object = 0.0
    error_factor: object = None
    """A function of the share of the run that has passed and of a gate's two qubits, which multiplies `error`."""


def _angle(text):
    """Qiskit writes some as fractions of π."""
    return eval(text, {"pi": np.pi}) if "pi" in text else float(text)


class Circuit:
    """Layers, each of one-qubit gates and then CZs. The last has no CZ."""

    def __init__(self, text):
        self.qubits = int(re.search(r"qreg q\[(\d+)\]", text)[1])
        turns, self.gates, layer, taken = [], [], 0, [0] * self.qubits
        for name, angle, first, second in _GATE.findall(text):
            if name == "barrier":
                layer, taken = layer + 1, [0] * self.qubits
            elif name == "cz":
                self.gates.append((layer, int(first), int(second)))
            else:
                turns.append((layer, int(first), taken[int(first)], name == "ry", _angle(angle)))
                taken[int(first)] += 1
        self.layers = layer + 1
        self.gates = np.array(self.gates, dtype=int).reshape(-1, 3)
        self._turns = np.array(turns).reshape(-1, 5)

    def matrices(self, ry_scale):
        """Layers × qubits × 2 × 2: the product of each qubit's one-qubit gates."""
        product = np.tile(np.eye(2, dtype=complex), (self.layers, self.qubits, 1, 1))
        for rank in np.unique(self._turns[:, 2]):
            layer, qubit, _, is_ry, angle = self._turns[self._turns[:, 2] == rank].T
            cos, sin = np.cos(ry_scale * angle / 2), np.sin(ry_scale * angle / 2)
            ry, rz = (
                [[cos, -sin], [sin, cos]],
                [[np.exp(-0.5j * angle), 0 * angle], [0 * angle, np.exp(0.5j * angle)]],
            )
            where = layer.astype(int), qubit.astype(int)
            product[where] = np.where(is_ry, ry, rz).transpose(2, 0, 1) @ product[where]
        return product

    @cached_property
    def pieces(self):
        """The sets of qubits that gates link. Each is simulated alone."""
        linked = np.zeros((self.qubits, self.qubits))
        linked[self.gates[:, 1], self.gates[:, 2]] = 1
        count, labels = connected_components(linked, directed=False)
        return [np.flatnonzero(labels == label) for label in range(count)]


def read_export(folder):
    """The rows of the manifest, in running order, and their circuits."""
    rows = json.loads(Path(folder, "manifest.json").read_text())["circuits"]
    return rows, [Circuit(Path(folder, row["file"]).read_text()) for row in rows]


def play_export(rows, circuits, ailments, rng, runs=1):
    """For each row, the bits that were read: runs × shots × qubits. Time passes evenly with the shots."""
    shots = np.array([row["shots"] for row in rows])
    moments = (np.cumsum(shots) - shots / 2) / shots.sum()
    return [
        play(circuit, runs * count, ailments, rng, moment).reshape(runs, count, -1)
        for circuit, count, moment in zip(circuits, shots, moments)
    ]


def play(circuit, shots, ailments, rng, moment=0.0):
    """Shots × qubits, when this share of the run has passed."""
    matrices, bits = circuit.matrices(ailments.ry_scale), np.zeros((shots, circuit.qubits), dtype=np.uint8)
    for piece in circuit.pieces:
        gates = circuit.gates[np.isin(circuit.gates[:, 1], piece)]
        events = _draw_events(circuit, piece, gates, shots, ailments, rng, moment)
        events[:, 2:4] = np.searchsorted(piece, events[:, 2:4])
        own = np.ascontiguousarray(matrices[:, piece]).astype(np.complex64)
        diagonals = _diagonals(circuit, piece, gates, ailments).astype(np.complex64)
        outcomes, leaked = _evolve(own, diagonals, events, rng.random(len(events)), rng.random(shots))
        healthy = outcomes[:, None] >> np.arange(len(piece)) & 1
        bits[:, piece] = np.where(leaked, ailments.leaked_bit, healthy)
    if ailments.bursts:
        bits ^= (rng.random((shots, 1)) < ailments.bursts) & (rng.random(bits.shape) < 0.5)
    up, down = ailments.readout
    return bits ^ (rng.random(bits.shape) < np.where(bits, down, up))


def _diagonals(circuit, piece, gates, ailments):
    """Layers × amplitudes: the CZs, each with its ZZ phase, and half of the Z phases, as a half step has two."""
    spins = np.zeros((circuit.qubits, 2 ** len(piece)))
    spins[piece] = 1 - 2 * (np.arange(2 ** len(piece)) >> np.arange(len(piece))[:, None] & 1)
    angles = np.zeros((circuit.layers, 2 ** len(piece)))
    angles[:-1] = -np.broadcast_to(ailments.z_phases, circuit.qubits) @ spins / 4
    layer, first, second = gates.T
    zz = np.asarray(ailments.zz_phases)[first, None] if np.ndim(ailments.zz_phases) else ailments.zz_phases
    np.add.at(
        angles,
        layer,
        np.pi * ((spins[first] < 0) & (spins[second] < 0)) - zz * spins[first] * spins[second] / 2,
    )
    return np.exp(1j * angles)


def _draw_events(circuit, piece, gates, shots, ailments, rng, moment):
    """Rows of (shot, layer, first qubit, second qubit, event), in the order in which `_evolve` meets them."""
    factor = ailments.error_factor or (lambda moment, pair: 1)
    pairs, pair_of_gate = np.unique(gates[:, 1:], axis=0, return_inverse=True)
    errors = ailments.error * np.array([factor(moment, tuple(pair)) for pair in pairs.tolist()])
    leakage = np.broadcast_to(ailments.leakage, circuit.qubits)
    idle = np.array(
        [(layer, qubit, qubit) for layer in range(circuit.layers - 1) for qubit in piece], dtype=int
    )
    chances = [
        (gates, errors[pair_of_gate], None),
        (gates, leakage[gates[:, 1]], _LEAK),
        (gates[:, [0, 2, 1]], leakage[gates[:, 2]], _LEAK),
        (idle.reshape(-1, 3), np.full(len(idle), ailments.decay), _DECAY),
    ]
    found = []
    for places, chance, event in chances:
        # Two strikes of one place on one shot are as rare as chance², and are let stand.
        struck = np.repeat(places, rng.binomial(shots, chance), axis=0)
        kinds = rng.integers(1, 16, len(struck)) if event is None else np.full(len(struck), event)
        found.append(np.column_stack([rng.integers(0, shots, len(struck)), struck, kinds]))
    events = np.vstack(found)
    return events[np.lexsort((events[:, 1], events[:, 0] // _LANES))]


@numba.njit(cache=True, fastmath=True)
def _evolve(matrices, diagonals, events, event_draws, shot_draws):
    """A leaked qubit is held in 0, where a CZ does nothing, and its one-qubit gates are skipped."""
    shots, qubits, size = len(shot_draws), matrices.shape[1], diagonals.shape[1]
    outcomes, leaked = np.zeros(shots, np.int64), np.zeros((shots + _LANES, qubits), np.bool_)
    real, imaginary = np.empty((size, _LANES), np.float32), np.empty((size, _LANES), np.float32)
    spare_real, spare_imaginary = np.empty_like(real), np.empty_like(real)
    live, event = np.empty((qubits, _LANES), np.float32), 0
    for start in range(0, shots, _LANES):
        real[:], imaginary[:], live[:] = 0, 0, 1
        real[0] = 1
        for layer in range(len(matrices)):
            for qubit in range(qubits):
                _turn(
                    real,
                    imaginary,
                    matrices[layer, qubit],
                    1 << qubit,
                    live[qubit],
                    spare_real,
                    spare_imaginary,
                )
                real, imaginary, spare_real, spare_imaginary = spare_real, spare_imaginary, real, imaginary
            for index in range(size):
                c, s = diagonals[layer, index].real, diagonals[layer, index].imag
                for lane in range(_LANES):
                    x, y = real[index, lane], imaginary[index, lane]
                    real[index, lane], imaginary[index, lane] = c * x - s * y, s * x + c * y
            while event < len(events) and events[event, 1] == layer and events[event, 0] < start + _LANES:
                shot, _, first, second, kind = events[event]
                state = real[:, shot - start] + 1j * imaginary[:, shot - start]
                if kind >= _LEAK:
                    _reset(state, 1 << first, event_draws[event])
                    leaked[shot, first] |= kind == _LEAK
                    live[first, shot - start] = not leaked[shot, first]
                else:
                    _pauli(state, 1 << first, 0 if leaked[shot, first] else kind >> 2)
                    _pauli(state, 1 << second, 0 if leaked[shot, second] else kind & 3)
                real[:, shot - start], imaginary[:, shot - start] = state.real, state.imag
                event += 1
        for lane in range(min(_LANES, shots - start)):
            cumulative = np.cumsum(real[:, lane] ** 2 + imaginary[:, lane] ** 2)
            outcomes[start + lane] = min(
                np.searchsorted(cumulative, shot_draws[start + lane] * cumulative[-1]), size - 1
            )
    return outcomes, leaked[:shots]


@numba.njit(cache=True, fastmath=True)
def _turn(real, imaginary, matrix, bit, live, new_real, new_imaginary):
    """Each live lane gets the matrix, and the others keep their amplitudes. In place, it would not vectorise."""
    for index in range(len(real)):
        row, other = int(index & bit > 0), index ^ bit
        same, swap = matrix[row, row] - np.float32(1), matrix[row, 1 - row]
        a, b, c, d = same.real, same.imag, swap.real, swap.imag
        for lane in range(real.shape[1]):
            x, y, u, v = real[index, lane], imaginary[index, lane], real[other, lane], imaginary[other, lane]
            new_real[index, lane] = x + live[lane] * (a * x - b * y + c * u - d * v)
            new_imaginary[index, lane] = y + live[lane] * (a * y + b * x + c * v + d * u)


@numba.njit(cache=True)
def _pauli(state, bit, code):
    """X if the code's low bit is set, and Z if its high bit is."""
    for low in range(len(state)):
        if not low & bit:
            if code & 1:
                state[low], state[low | bit] = state[low | bit], state[low]
            if code & 2:
                state[low | bit] *= -1


@numba.njit(cache=True)
def _reset(state, bit, draw):
    """Measure the qubit, and leave it in 0."""
    is_one = np.arange(len(state)) & bit > 0
    weights = np.abs(state) ** 2
    kept = state[is_one] if draw * weights.sum() < weights[is_one].sum() else state[~is_one]
    state[is_one], state[~is_one] = 0, kept / np.sqrt((np.abs(kept) ** 2).sum())
