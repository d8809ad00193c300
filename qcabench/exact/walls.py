"""Domain walls: as free particles, as a sector that any Goldilocks V keeps, and as noise makes and removes them.

Bond k lies between sites k − 1 and k. Updating site j mixes bonds j and j + 1.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qcabench.loops import in_parallel, spans
from qcabench.model import Array, paulis, states
from qcabench.model.automaton import Automaton, CircuitSpec, half_step_angles, template_angles, template_frame
from qcabench.model.noise import IDLE, Channels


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


def sector_size(state: str, ring: bool) -> int:
    """The number of bit strings with as many walls as `state`, on a `ring` or an open chain."""
    found = walls(states.bits_of(state), ring)
    return math.comb(len(found), int(found.sum())) * (1 + ring)


class WallSector:
    """The amplitudes of `automaton` as it runs from the bit string `state`. A step starts with the parity `first`.

    A Goldilocks automaton with any V, within the bit strings of one wall number. There are C(bonds, walls) of those.

    The strings are kept in dictionary order. Flipping given sites keeps that order among those that agree on them.
    So what an update or a Pauli string connects is found by sorting, with no look-up.
    """

    def __init__(self, automaton: Automaton, state: str, first: int = 0) -> None:
        self._automaton, self._size = automaton, sector_size(state, automaton.ring)
        self._columns = self._list_strings(int(walls(states.bits_of(state), automaton.ring).sum()))
        self.amplitudes = self._matches(states.bits_of(state)).astype(complex)
        self._updates = []
        for site in (*range(first, automaton.qubits, 2), *range(1 - first, automaton.qubits, 2)):
            active, own = self._column(site - 1) ^ self._column(site + 1), self._column(site)
            self._updates.append([self._rows(active & each).astype(np.int32) for each in (~own, own)])

    def advance(self, steps: int) -> None:
        """Take this many more `steps`."""
        (a, b), (c, d) = self._automaton.matrix
        for zeros, ones in self._updates * steps:
            u, v = self.amplitudes.take(zeros), self.amplitudes.take(ones)
            self.amplitudes[zeros], self.amplitudes[ones] = a * u + b * v, c * u + d * v

    def outcomes(self) -> Array:
        """Strings × sites: the bits of each amplitude."""
        return np.unpackbits(self._columns, axis=1, count=self._size).T

    def probability(self, bits: Array) -> float:
        """That of the outcome `bits`."""
        return float(np.sum(np.abs(self.amplitudes[self._matches(bits)]) ** 2))

    def series(self, depths: Sequence[int], codes: Array) -> Array:
        """Depths × strings: the expectations of `codes`, at these rising `depths`."""
        # A diagonal string's sign changes far less often than every row, so it is summed run by run.
        runs = {number: self._runs(string) for number, string in enumerate(codes) if not (string & 1).any()}
        found = np.empty((len(depths), len(codes)))
        for row, more in zip(found, np.diff([0, *depths])):
            self.advance(more)
            below = np.concatenate([[0], np.cumsum(self.amplitudes.real**2 + self.amplitudes.imag**2)])
            for number, string in enumerate(codes):
                if number in runs:
                    starts, stops = runs[number]
                    row[number] = 1 - 2 * (below.take(stops) - below.take(starts)).sum()
                else:
                    row[number] = self._off_diagonal(string)
        return found

    def _list_strings(self, count: int) -> Array:
        """Sites × rows, packed into bytes. Each prefix is repeated as often as it can be completed."""
        qubits, ring = self._automaton.qubits, self._automaton.ring
        last, left, columns = np.zeros(1, dtype=np.int8), np.array([count], dtype=np.int16), []
        for site in range(qubits):
            bits = np.tile(np.array([0, 1], dtype=np.int8), len(last))
            left = np.repeat(left, 2) - (bits ^ np.repeat(last, 2)) * (site > 0 or not ring)
            possible = (left >= 0) & (left <= qubits - site)
            last, left = bits[possible], left[possible]
            completions = np.array([min(math.comb(qubits - site, n), self._size) for n in range(count + 1)])
            columns.append(np.packbits(np.repeat(last, completions[left])))
        return np.array(columns)

    def _column(self, site: int) -> Array:
        """A virtual site is 0."""
        inside = self._automaton.ring or 0 <= site < len(self._columns)
        return np.asarray(self._columns[site % len(self._columns)] * np.uint8(inside))

    def _unpacked(self, packed: Array) -> Array:
        return np.unpackbits(packed, count=self._size).view(bool)

    def _rows(self, packed: Array) -> Array:
        return np.flatnonzero(self._unpacked(packed))

    def _matches(self, bits: Array) -> Array:
        return ~self._unpacked(np.bitwise_or.reduce(self._columns ^ (255 * bits)[:, None]))

    def _is_odd(self, string: Array) -> Array:
        """[rows]: whether the sites with a Z or Y in `string` hold an odd number of 1s."""
        return self._unpacked(np.bitwise_xor.reduce(self._columns[string >= paulis.Z]))

    def _runs(self, string: Array) -> Array:
        """2 × runs: where each run of rows in which `string` is −1 starts and stops."""
        edges = np.flatnonzero(np.diff(self._is_odd(string), prepend=False, append=False))
        return np.ascontiguousarray(edges.reshape(-1, 2).T, dtype=np.int32)

    def _off_diagonal(self, string: Array) -> float:
        flipped = string & 1
        # A row stays in the sector if half of the bonds that the flips toggle have walls.
        bonds = np.flatnonzero(walls(flipped, self._automaton.ring)).tolist()
        toggled = [self._unpacked(self._column(bond - 1) ^ self._column(bond)) for bond in bonds]
        rows = np.flatnonzero(2 * sum(toggled, np.zeros(self._size, dtype=np.int16)) == len(bonds))
        patterns = np.array([self._unpacked(column)[rows] for column in self._columns[flipped == 1]])
        kets, bras = rows[np.lexsort(patterns)], rows[np.lexsort(~patterns)]
        overlap = np.vdot(
            self.amplitudes[bras], np.where(self._is_odd(string)[kets], -1, 1) * self.amplitudes[kets]
        )
        return float((1j ** int((string == paulis.Y).sum() % 4) * overlap).real)


_WINDOW = 5
# Bit strings × sites of a window, with its first site as the highest bit. Row n also lists the sites of string n of Z.
_BITS = np.arange(2**_WINDOW)[:, None] >> np.arange(_WINDOW)[::-1] & 1
_SPINS = 1 - 2 * _BITS
_PARITIES = 1 - 2 * (_BITS @ _BITS.T % 2)


class WallLoss(NamedTuple):
    """One step changes Q1 by Σ rates[channel, error] · (`change` @ the means of the strings on `sites`)."""

    sites: Array
    """Strings × 5, padded with the number of qubits."""
    change: sparse.csr_array
    """(Channel, error) × strings."""


def wall_loss(automaton: Automaton, channels: Channels) -> WallLoss:
    """How fast errors on the `channels` of `automaton` change Q1, the sum of ZZ, in a step of the general template.

    Perfect gates keep Q1. An error E strikes partway through a half step, after its gates U. Carried back to the
    start it is Ẽ = U† E U, and from the bit string x it changes Q1 by

        f(x) = Σ_y |⟨y|Ẽ|x⟩|² (Q1(y) − Q1(x)).

    Each bond has one site that the half step updates, and one that only controls. Ẽ reaches two sites to each side
    of the latter, so f depends on five bits. It is a sum of strings of Z, and so its mean follows from shots in the
    Z basis.

    Summing f over the errors, each times its rate, is exact to first order for any mixture of bit strings. The
    score's mixture is stationary, so it stays one but for the noise.
    """
    qubits, (angle, _, tilt) = automaton.qubits, template_angles(automaton)
    windows, tables = [], []
    for kind, layer, first, _ in channels.table.tolist():
        for parity in (0, 1):
            # The window's centre is the channel's site that only controls, or else the neighbour that would be.
            centre = first + (first % 2 == parity)
            sites = centre + np.arange(_WINDOW) - _WINDOW // 2
            sites = (
                sites % qubits if automaton.ring else np.where((sites >= 0) & (sites < qubits), sites, qubits)
            )
            present = tuple((sites < qubits).tolist())
            table = _changes(
                angle, tilt, present, 2 + first - centre, kind == IDLE, (centre + layer) % 2 == 0, layer
            )
            strings = np.where(_BITS, sites, qubits)
            strings[strings[:, 0] == strings[:, -1], :: _WINDOW - 1] = (
                qubits  # On a ring of 4 they are one site.
            )
            windows.append(np.sort(strings))
            tables.append(table)
    strings, columns = np.unique(np.vstack(windows), axis=0, return_inverse=True)
    shape = len(channels), 2, 15, len(_BITS)
    rows = np.broadcast_to(np.arange(15 * len(channels)).reshape(-1, 1, 15, 1), shape)
    places = rows.ravel(), np.broadcast_to(columns.reshape(-1, 2, 1, len(_BITS)), shape).ravel()
    return WallLoss(strings, sparse.csr_array((np.ravel(tables), places)))


@cache
def _changes(
    angle: float, tilt: float, present: tuple[bool, ...], first: int, idle: bool, right_runs: bool, layer: int
) -> Array:
    """15 errors × 32 strings of Z: f, summed over the two times that a half step runs this sub-`layer`.

    Args:
        angle: The template's a.
        tilt: Its χ.
        present: Which sites of the window are not virtual. The others are 0, and have no gates.
        first: The channel's first site in the window.
        idle: Whether that is its only one.
        right_runs: Whether the sub-layer has the bond on the right of the centre.
        layer: 0 if it is the first of the two.
    """

    def on_sites(gates: dict[int, Array]) -> Array:
        return reduce(
            np.kron, [gates.get(site, np.eye(2)) if present[site] else np.eye(2) for site in range(_WINDOW)]
        )

    def czs(start: int) -> Array:
        return np.diag(
            (-1.0) ** sum(_BITS[:, site] * _BITS[:, site + 1] for site in range(start, _WINDOW - 1, 2))
        )

    own, other = czs(1 - right_runs), czs(int(right_runs))
    so_far, turn = own if layer == 0 else own @ other, paulis.rotation(paulis.Y, angle)
    enter = on_sites(dict.fromkeys((1, 3), turn @ template_frame(tilt).conj().T))
    gates = so_far @ enter, so_far @ on_sites(dict.fromkeys((1, 3), turn.T)) @ own @ other @ enter
    charge = (_SPINS[:, :-1] * _SPINS[:, 1:]).sum(axis=1)
    found = np.zeros((15, len(_BITS)))
    for error in range(4 if idle else 1, 16, 4 if idle else 1):
        pauli = on_sites({first: paulis.MATRICES[error // 4], first + 1: paulis.MATRICES[error % 4]})
        found[error - 1] = sum(charge @ np.abs(each.conj().T @ pauli @ each) ** 2 - charge for each in gates)
    return np.asarray(found @ _PARITIES / len(_BITS))
