"""A list of gates with a device's noise, as free circuits for the sampler.

Each two-qubit gate, written as a CZ, is followed by its Pauli channel. Each pulse depolarises its qubit. No RZ changes
any of this, so RZs may be moved freely. Nothing happens to a qubit that waits. A part with no listed error is dead,
and scrambles its qubits.

Measured crosstalk strikes in two halves, after the gates during which it was measured. The n-th time of one gate goes
with the n-th of the other, and the two halves are drawn alike.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qcabench.backends.circuit_simulator.gates import (
    BETWEEN_SUBLAYERS,
    ROUNDING,
    WRONG_AXIS,
    GateList,
    find_rotations,
    place_rotations,
    refusal,
)
from qcabench.device.calibration import Device
from qcabench.device.noise import gate_rates, measured_crosstalk, pulse_rates
from qcabench.device.paths import walks
from qcabench.errors import InputError
from qcabench.exact.free_circuit import ErrorPath, FreeCircuit, shared_mode
from qcabench.exact.sampler import check_size, sample_circuit
from qcabench.model import Array, paulis
from qcabench.model.noise import ELSEWHERE, SWAPPED, NoiseModel, error_probabilities, misread

_REASONS = {
    WRONG_AXIS: "Between two CZs, a qubit's gates must come to an RY, or to an RY and a Pauli, but for RZs that "
    "cancel across its CZs. Here they do not.",
    BETWEEN_SUBLAYERS: "That qubit rotates when one of its two bonds has had an even number of CZs, and the other an "
    "odd number. Only whole layers of CZs are free-fermionic.",
}
_UNEVEN_END = (
    "That qubit is not measured in Z, and the bonds of its chain have not all had an even, or all an odd, number "
    "of CZs. Only whole layers of CZs are free-fermionic."
)
_UP = np.array([1.0, 0.0, 1.0, 0.0])
# Chains whose CZs all cancel are sampled together, up to this many sites at a time.
_SITES_TOGETHER = 128


class _Chain(NamedTuple):
    qubits: list[int]
    ring: bool


class _Reduced(NamedTuple):
    """A whole circuit, as the fields of `FreeCircuit`. The last three have an entry for each site or CZ."""

    start: Array
    angles: Array
    axes: Array
    layers: Array
    """The number of layers that a site needs."""
    parities: Array
    """That of the number of CZ layers that a site needs, or −1 if either will do."""
    stretches: Array


class NoisyCircuit:
    """The `gates` of one circuit, with the noise of `device`. Its sites are its qubits, chain after chain."""

    def __init__(self, gates: GateList, device: Device) -> None:
        self._gates, self._is_cz = gates, gates.qubits[:, 1] >= 0
        self._chains = _chains(gates, device)
        self._qubits = np.array([qubit for chain in self._chains for qubit in chain.qubits], dtype=int)
        self._readout = np.array([device.qubits[qubit].readout or (0.5, 0.5) for qubit in self._qubits])
        self._site_of = np.full(len(device.qubits) + 1, -1)
        self._site_of[self._qubits] = range(len(self._qubits))
        self._sites = self._site_of[gates.qubits]
        self._spans = np.cumsum([0, *(len(chain.qubits) for chain in self._chains)])
        self._number_bonds()
        self._list_channels(device)
        if device.measured:
            self._add_crosstalk(device.measured)
        self._errors, self._shares = error_probabilities(self._rates), bool(device.measured)

    def sample(self, angles: Array, shots: int, rng: np.random.Generator) -> dict[int, Array]:
        """This many `shots` of each measured bit, with these `angles`[gate, 3], from `rng`."""
        if not self._gates.measured:
            return {}
        reduced, outcomes = self._reduce(angles), np.empty((shots, len(self._qubits)), dtype=np.uint8)
        keys = rng.integers(0, 2**64, shots, dtype=np.uint64) if self._shares else None
        for sites, layers, ring in self._groups(reduced):
            table = np.ascontiguousarray(reduced.angles[:layers, sites])
            circuit = FreeCircuit(reduced.start[sites], table, reduced.axes[sites], ring)
            check_size(circuit)
            outcomes[:, sites] = sample_circuit(
                circuit, self._path(sites, layers, reduced.stretches), shots, rng, keys
            )
        misread(outcomes, self._readout, rng)
        return {bit: outcomes[:, self._site_of[qubit]] for bit, qubit in self._gates.measured.items()}

    def _number_bonds(self) -> None:
        """A bond takes the number of its left site."""
        sites = np.arange(len(self._qubits))
        self._bonds_of = np.stack([sites - 1, sites], axis=1)
        for chain, start, stop in zip(self._chains, self._spans, self._spans[1:]):
            self._bonds_of[start, 0] = stop - 1 if chain.ring else start
            self._bonds_of[stop - 1, 1] = stop - 1 if chain.ring else max(stop - 2, start)
        low, high = self._sites.min(axis=1), self._sites.max(axis=1)
        self._bond_of_gate = np.where(high - low == 1, low, high)

    def _list_channels(self, device: Device) -> None:
        """A pulse's error commutes with its qubit's gates, so it joins that of the CZ before it, or of the start."""
        count, pairs = len(self._qubits), self._sites[self._is_cz]
        # Each site's gates in turn: a running count of pulses, read at its CZs, gives those between them.
        gate, end = np.nonzero(self._sites >= 0)
        order = np.argsort(self._sites[gate, end], kind="stable")
        gate, end = gate[order], end[order]
        site, at_cz = self._sites[gate, end], self._is_cz[gate]
        slot = np.where(at_cz, count + 2 * (np.cumsum(self._is_cz)[gate] - 1) + end, site)
        opens = at_cz | (np.diff(site, prepend=-1) != 0)
        owner = slot[opens][np.cumsum(opens) - 1]
        by_gate = np.minimum(self._gates.pulses[gate], device.pulses_per_rotation)
        pulses = np.bincount(owner, by_gate, count + pairs.size).astype(int)

        alone = np.repeat(np.arange(count)[:, None], 2, axis=1)
        kinds, kind = np.unique(
            np.hstack([pairs, pulses[count:].reshape(-1, 2)]), axis=0, return_inverse=True
        )
        by_pulse = np.array([pulse_rates(device.qubits[qubit]) for qubit in self._qubits]).reshape(-1, 15)
        after_gates = [
            gate_rates(device, self._qubits[[a, b]].tolist()) + m * by_pulse[a] + n * by_pulse[b, SWAPPED]
            for a, b, m, n in kinds.tolist()
        ]
        self._rates = np.vstack([pulses[:count, None] * by_pulse, *after_gates])
        self._channels = np.column_stack(
            [
                np.vstack([alone, pairs]),
                np.repeat([0, 1], [count, len(pairs)]),
                np.concatenate([np.arange(count), count + kind.ravel()]),
            ]
        )
        self._follows = np.arange(len(self._channels))

    def _add_crosstalk(self, measured: NoiseModel) -> None:
        """Each half leaves its gate's rates, and follows it as a channel whose mode is minus its number."""
        own, rows_of = self._channels, defaultdict(list)
        for row in np.flatnonzero(own[:, 2]):
            rows_of[frozenset(self._qubits[own[row, :2]].tolist())].append(row)
        shared: list[Array] = []
        halves, number = [], 1
        for qubits, partners, rates in measured_crosstalk(measured):
            sides = [rows_of[frozenset(gate)] for gate in zip(qubits, partners)]
            if not 0 < len(sides[0]) == len(sides[1]):
                continue
            for end, (site, rows) in enumerate(zip(self._site_of[list(qubits)], sides)):
                alone = np.zeros((4, 4))
                alone[1:, 0] = np.append(0, rates).reshape(4, 4).sum(axis=1 - end)[1:]
                for first, kind in np.unique(own[rows][:, [0, 3]], axis=0):
                    self._rates[kind] -= (alone if first == site else alone.T).ravel()[1:]
                sites, kind = np.where(np.arange(2) == end, site, ELSEWHERE), len(self._rates) + len(shared)
                halves += [(*sites, -number - time, kind, row) for time, row in enumerate(rows)]
            shared.append(rates)
            number += len(sides[0])
        table = np.array(halves, dtype=int).reshape(-1, 5)
        self._channels, self._follows = np.vstack([own, table[:, :4]]), np.append(self._follows, table[:, 4])
        self._rates = np.vstack([self._rates, *shared])

    def _reduce(self, angles: Array) -> _Reduced:
        found = find_rotations(self._sites, angles, self._bonds_of, self._bond_of_gate)
        fault, gate, parities, rotations, kets, matrices, rotated, bond_parities = found
        if fault:
            raise refusal(
                self._gates.name, self._gates.names[gate], [self._gates.qubits[gate, 0]], _REASONS[fault]
            )
        start, axes = _bloch(kets), _bloch(matrices[:, 0].conj())
        axes[~np.isin(self._qubits, list(self._gates.measured.values()))] = _UP
        # On a site that never rotates, an RZ passes from the start to the end. One is chosen that suits the sampler.
        guide = np.where(np.hypot(start[:, [paulis.X]], start[:, [paulis.Y]]) > ROUNDING, start, axes)
        azimuth = np.arctan2(guide[:, paulis.Y], guide[:, paulis.X]) * ~rotated
        start, first_rotations = _as_rotation(_spun(start, -azimuth))
        axes, last_rotations = _as_rotation(_spun(axes, -azimuth))

        left, right = bond_parities[self._bonds_of].T
        off_z = np.abs(axes[:, paulis.Z]) < 1
        for site in np.flatnonzero((left != right) & (off_z | (last_rotations != 0))):
            raise self._uneven_end(int(site))
        pairs, rotations = self._sites[self._is_cz], rotations[self._is_cz]
        clocks = (first_rotations != 0).astype(np.int64)
        layers, stretches = place_rotations(pairs, parities[self._is_cz], rotations, clocks)
        last_layers = clocks + (clocks + left) % 2
        needed = np.where(last_rotations != 0, last_layers + 1, np.maximum(clocks, 1))
        table = np.zeros((needed.max() + 2, len(start)))
        table[0] = first_rotations
        table[layers[rotations != 0], pairs[rotations != 0]] = rotations[rotations != 0]
        table[last_layers, np.arange(len(start))] -= last_rotations
        return _Reduced(start, table, axes, needed, np.where(off_z, left, -1), stretches)

    def _groups(self, reduced: _Reduced) -> Iterator[tuple[Array, int, bool]]:
        """The sites, the number of layers and the boundary of each free circuit."""
        still: list[int] = []
        for chain, start, stop in zip(self._chains, self._spans, self._spans[1:]):
            layers, parities = int(reduced.layers[start:stop].max()), reduced.parities[start:stop]
            if (parities == 0).any() and (parities == 1).any():
                raise self._uneven_end(start + int(parities.argmax()))
            layers += int(parities.max() == layers % 2)
            if layers == 1:
                still += range(start, stop)
            else:
                yield np.arange(start, stop), layers, chain.ring
            if still and (len(still) >= _SITES_TOGETHER or stop == len(self._qubits)):
                yield np.array(still), 1, False
                still = []

    def _path(self, sites: Array, layers: int, stretches: Array) -> ErrorPath:
        place = np.full(len(self._qubits), -1)
        place[sites] = range(len(sites))
        stretch = np.concatenate([np.zeros(len(place), dtype=int), stretches])[self._follows]
        own = np.flatnonzero(place[self._channels[self._follows, 0]] >= 0)
        own = own[np.lexsort((self._follows[own], stretch[own]))]
        channels = self._channels[own]
        channels[:, :2] = np.where(
            channels[:, :2] == ELSEWHERE, ELSEWHERE, place[np.maximum(channels[:, :2], 0)]
        )
        channels[:, 2] = np.where(
            channels[:, 2] < 0, shared_mode(-channels[:, 2], stretch[own]), channels[:, 2]
        )
        ends = np.searchsorted(stretch[own], np.arange(layers + 2))
        return ErrorPath.of(
            channels, self._errors, np.column_stack([ends[:-1], ends[1:], np.ones(layers + 1)])
        )

    def _uneven_end(self, site: int) -> InputError:
        last = np.flatnonzero((self._sites == site).any(axis=1))[-1]
        return refusal(self._gates.name, self._gates.names[last], [self._qubits[site]], _UNEVEN_END)


def _chains(gates: GateList, device: Device) -> list[_Chain]:
    """The qubits in the order of their CZs. One that has none is a chain of its own."""
    czs = np.flatnonzero(gates.qubits[:, 1] >= 0)
    firsts = np.sort(czs[np.unique(np.sort(gates.qubits[czs]), axis=0, return_index=True)[1]])
    bonds, degrees = gates.qubits[firsts].tolist(), Counter[int]()
    for gate, pair in zip(firsts, bonds):
        if frozenset(pair) not in device.all_couplers:
            raise refusal(gates.name, gates.names[gate], pair, "This simulator has no coupler between them.")
        degrees.update(pair)
        for qubit in pair:
            if degrees[qubit] > 2:
                reason = f"Qubit {qubit} has gates with three others, and only chains and rings are free-fermionic."
                raise refusal(gates.name, gates.names[gate], pair, reason)
    used = {*np.unique(gates.qubits).tolist(), *gates.measured.values()} - {-1}
    alone = [[qubit] for qubit in used if not degrees[qubit]]
    chains = [_Chain(qubits, ring=degrees[qubits[0]] == 2) for qubits in alone + walks(bonds)]
    chains.sort(key=lambda chain: (chain.ring, chain.qubits[0]))  # The shots of a seed depend on this order.
    for qubits, ring in chains:
        if ring and len(qubits) % 2:
            raise refusal(gates.name, "cz", [qubits[-1], qubits[0]], "It closes a ring of odd length.")
    return chains


def _bloch(kets: Array) -> Array:
    """Sites × 4, by Pauli code."""
    kets = kets / np.linalg.norm(kets, axis=1, keepdims=True)
    return np.asarray(np.einsum("si,pij,sj->sp", kets.conj(), paulis.MATRICES, kets).real)


def _spun(bloch: Array, angles: Array) -> Array:
    """The vectors `bloch`, each rotated about Z by its one of `angles`."""
    across, spun = (bloch[:, paulis.X] + 1j * bloch[:, paulis.Y]) * np.exp(1j * angles), bloch.copy()
    spun[:, paulis.X], spun[:, paulis.Y] = across.real, across.imag
    return spun


def _as_rotation(bloch: Array) -> tuple[Array, Array]:
    """Vectors, and the RY angles that take them to `bloch`. As many as can be lie on an axis."""
    on_axis = np.abs(bloch - np.rint(bloch)).max(axis=1) < ROUNDING
    in_plane = ~on_axis & (np.abs(bloch[:, paulis.Y]) < ROUNDING)
    vectors = np.where(on_axis[:, None], np.rint(bloch), np.where(in_plane[:, None], _UP, bloch))
    return vectors, np.arctan2(bloch[:, paulis.X], bloch[:, paulis.Z]) * in_plane
