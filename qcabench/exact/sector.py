"""A Goldilocks automaton with any V, within the bit strings of one wall number. There are C(bonds, walls) of those.

The strings are kept in dictionary order. Flipping given sites keeps that order among those that agree on them. So
what an update or a Pauli string connects is found by sorting, with no look-up.
"""

import math
from collections.abc import Sequence

import numpy as np

from qcabench.exact.walls import walls
from qcabench.model import paulis, states
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton


def sector_size(state: str, ring: bool) -> int:
    """The number of bit strings with as many walls as `state`, on a `ring` or an open chain."""
    found = walls(states.bits_of(state), ring)
    return math.comb(len(found), int(found.sum())) * (1 + ring)


class WallSector:
    """The amplitudes of `automaton` as it runs from the bit string `state`. A step starts with the parity `first`."""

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
