"""Walls as free particles: the fast route from a basis state to Z outcomes.

Bond k lies between sites k − 1 and k. Updating site j mixes bonds j and j + 1.
"""

import itertools
import math

import numpy as np

from qcabench.model import states
from qcabench.model.arrays import Array
from qcabench.model.automaton import half_step_angles
from qcabench.model.spec import CircuitSpec
from qcabench.parallel import in_parallel, spans


def walls(bits: Array, ring: bool) -> Array:
    """Which bonds hold a wall, for outcomes along the last axis."""
    if ring:
        return np.asarray(bits ^ np.roll(bits, 1, axis=-1))
    padded = np.pad(bits, [(0, 0)] * (bits.ndim - 1) + [(1, 1)])
    return np.asarray(padded[..., 1:] ^ padded[..., :-1])


def random_retention(qubits: int, ring: bool, count: int) -> float:
    """The share of uniformly random outcomes that have `count` walls."""
    outcomes = 2 * math.comb(qubits, count) if ring else math.comb(qubits + 1, count)
    return outcomes / (1 << qubits)


def outcomes_with_walls(qubits: int, ring: bool, count: int) -> Array:
    """Every outcome of this many `qubits`, on a `ring` or an open chain, that has `count` walls."""
    bonds = qubits + (not ring)
    places = np.array(list(itertools.combinations(range(bonds), count)), dtype=int)
    found = np.zeros((len(places), bonds), dtype=np.uint8)
    np.put_along_axis(found, places, 1, axis=1)
    outcomes = np.bitwise_xor.accumulate(found, axis=1)[:, :qubits]
    return np.vstack([outcomes, outcomes ^ 1]) if ring else outcomes


class WallEvolution:
    """The orbitals of the initial walls of a free automaton, after the circuit."""

    def __init__(self, spec: CircuitSpec) -> None:
        self._ring, self._qubits = spec.automaton.ring, spec.automaton.qubits
        self._initial = states.bits_of(spec.state)
        self._plus = self._orbitals(spec, 1)
        self._minus = self._orbitals(spec, -1) if self._ring else self._plus

    def log_probabilities(self, outcomes: Array) -> Array:
        found, count = walls(outcomes, self._ring), self._plus.shape[1]
        kept = np.flatnonzero(found.sum(axis=1) == count)

        def evaluate(span: tuple[int, int]) -> Array:
            chosen = kept[slice(*span)]
            rows = np.nonzero(found[chosen])[1].reshape(len(chosen), count)
            phase, magnitude = np.linalg.slogdet(self._plus[rows])
            if self._ring:
                other_phase, other = np.linalg.slogdet(self._minus[rows])
                sign = 1 - 2.0 * (outcomes[chosen, -1] ^ self._initial[-1])
                largest = np.nan_to_num(np.maximum(magnitude, other))
                total = other_phase * np.exp(other - largest) + sign * phase * np.exp(magnitude - largest)
                with np.errstate(divide="ignore"):
                    magnitude = largest + np.log(np.abs(total) / 2)
            return np.asarray(2 * magnitude)

        result = np.full(len(outcomes), -np.inf)
        if len(kept):
            result[kept] = np.concatenate(
                in_parallel(evaluate, spans(len(kept), 1 + 2**19 // (count**2 + 1)))
            )
        return result

    def z(self) -> Array:
        """⟨Z_j⟩: the parity of the walls on bonds 0..j, times the last site's Z on a ring."""
        anchor = 1 - 2.0 * self._initial[-1] if self._ring else 1.0
        return np.asarray(anchor * _running_parities(self._minus, self._plus, self._qubits))

    def _orbitals(self, spec: CircuitSpec, twist: int) -> Array:
        occupied = walls(self._initial, self._ring)
        orbitals = np.eye(len(occupied), dtype=complex)[:, occupied == 1]
        for _ in range(spec.steps):
            for parity, angle in enumerate(half_step_angles(spec.automaton)):
                left = np.arange(parity, self._qubits, 2)
                right = (left + 1) % len(occupied)
                hop = 1j * math.sin(angle) * np.where(right == 0, twist, 1)[:, None]
                before, after = orbitals[left], orbitals[right]
                orbitals[left] = math.cos(angle) * before + hop * after
                orbitals[right] = math.cos(angle) * after + hop * before
        return orbitals


def _running_parities(bra: Array, ket: Array, count: int) -> Array:
    """Re det(bra† D ket) for each k below `count`, where D is −1 on bonds 0..k."""
    overlap = bra.conj().T @ ket
    parities = np.empty(count)
    for bond in range(count):
        overlap -= 2 * np.outer(bra[bond].conj(), ket[bond])
        parities[bond] = np.linalg.det(overlap).real
    return parities
