"""Exact expectations of Majorana pairs under Pauli noise, in the rotated frame.

Every pair is a Pauli string, so a Pauli channel only multiplies it by a factor, and the pairs are
closed under a step on both boundaries. Pairs are stored shortest first, so that the light cone is a
prefix of the list. Many noise models evolve at once, along the last axis.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qcabench.exact.jit import in_parallel, kernel, spans
from qcabench.model import majorana, paulis, states
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import Channels

# A half step moves each end of a pair by at most two Majoranas.
_SPREAD = 4
_MODELS_PER_PASS = 16


class PairQuery(NamedTuple):
    """The Pauli strings of `pairs`, after `steps` steps from `state`."""

    state: str
    steps: int
    pairs: Array


class _Map(NamedTuple):
    """new[row] = Σ_k weights[row, k] · old[sources[row, k]]."""

    sources: Array
    weights: Array


def half_step_exposure(codes: Array, channels: Channels) -> sparse.csr_array:
    """`Channels.exposure` to both sub-layers of a chain's `channels`, for strings `codes` just after a CZ layer.

    The even bonds go first, so for their sub-layer the strings are pulled back through the odd bonds' CZs.
    """
    earlier = paulis.through_cz(codes, np.array(channels.layers[1], dtype=int).reshape(-1, 2))
    return channels.exposure(earlier, 0) + channels.exposure(codes, 1)


class NoisyPairs:
    """Answers a fixed list of `queries` on `automaton`, for any rates on these `channels`."""

    def __init__(self, automaton: Automaton, channels: Channels, queries: Sequence[PairQuery]) -> None:
        self._automaton, self._queries = automaton, queries
        self._cones = {state: self._cone(state) for state in dict.fromkeys(query.state for query in queries)}
        self._list_pairs(max(int(cone.max()) for cone in self._cones.values()))

        blochs = {state: states.bloch_vectors(state, automaton.qubits) for state in self._cones}
        self._initial = {state: np.zeros(len(self._pairs)) for state in self._cones}
        self._signs, exposures = np.empty(len(self._pairs)), []
        for start, stop in spans(len(self._pairs), 2**22 // automaton.qubits):
            codes, signs = majorana.pair_paulis(self._pairs[start:stop], automaton.qubits, automaton.ring)
            self._signs[start:stop] = signs
            exposures.append(half_step_exposure(codes, channels))
            for state, bloch in blochs.items():
                count = max(0, self._shorter[self._cones[state][0]] - start)
                values = signs[:count] * states.product_expectations(bloch, codes[:count])
                self._initial[state][start : start + len(values)] = values
        self._exposure = sparse.vstack(exposures, format="csr")

        self._cz = self._map(majorana.cz_layer(automaton.qubits, 0))
        self._set_angles(automaton)

    def with_offset(self, offset: float) -> "NoisyPairs":
        """The same queries, with α larger by `offset`. Only the rotations are made anew."""
        other = copy(self)
        other._set_angles(replace(self._automaton, alpha=self._automaton.alpha + offset))
        return other

    def _set_angles(self, automaton: Automaton) -> None:
        first, to_odd, to_even, _, last = majorana.ry_angles(automaton, 2)
        self._first, self._to_odd, self._to_even = (
            self._then_cz(self._ry(each)) for each in (first, to_odd, to_even)
        )
        self._last = self._ry(last)

    def values(self, log_fidelities: Array) -> Array:
        """Models × all queried strings, from `log_fidelities` of shape models × channels × 16."""
        flat = log_fidelities.reshape(len(log_fidelities), -1)
        passes = spans(len(flat), _MODELS_PER_PASS * (1 + 2048 // len(self._pairs)))
        return np.vstack(in_parallel(lambda span: self._evolve(flat[slice(*span)].T), passes))

    def by_query(self, values: Array) -> list[Array]:
        """The `values`[…, pair], cut into those of each query."""
        return np.split(values, np.cumsum([len(query.pairs) for query in self._queries])[:-1], axis=-1)

    def _evolve(self, log_fidelities: Array) -> Array:
        damping = np.ascontiguousarray(np.exp(self._exposure @ log_fidelities))
        answers: list[Array] = [np.empty(0)] * len(self._queries)
        for state, cone in self._cones.items():
            current = np.repeat(self._initial[state][:, None], damping.shape[1], axis=1)
            spare = np.zeros_like(current)
            for half in range(len(cone)):
                if half:
                    update = self._first if half == 1 else self._to_even if half % 2 else self._to_odd
                    _apply(*update, damping, current, spare, self._shorter[cone[half]])
                    current, spare = spare, current
                for number, query in enumerate(self._queries):
                    if query.state == state and 2 * query.steps == half:
                        answers[number] = self._read(query, current)
        return np.vstack(answers).T

    def _read(self, query: PairQuery, current: Array) -> Array:
        rows = self._rows(*query.pairs.T)
        values = current[rows]
        if query.steps:
            values = np.einsum("rk,rkm->rm", self._last.weights[rows], current[self._last.sources[rows]])
        return np.asarray(self._signs[rows, None] * values)

    def _cone(self, state: str) -> Array:
        """After each half step, the longest pair that is both non-zero and still needed."""
        asked = [query for query in self._queries if query.state == state]
        halves = np.arange(2 * max(query.steps for query in asked) + 1)
        observed = max(int(np.diff(query.pairs).max()) for query in asked) + 2
        needed = observed + _SPREAD * halves[::-1]
        longest = 2 * self._automaton.qubits + (-1 if self._automaton.ring else 1)
        present = longest
        if not states.is_tilted(state):
            lengths = np.diff(majorana.matching(states.basis_of(state)))
            present = lengths[lengths <= needed[0]].max(initial=1)
            if self._automaton.ring and set(state) - set("rl"):
                present = min(2 * int(lengths.max()), longest)
            elif self._automaton.ring and longest <= needed[0]:
                present = longest
        return np.minimum(np.minimum(needed, max(present, observed) + _SPREAD * halves), longest)

    def _list_pairs(self, longest: int) -> None:
        size, ring = 2 * self._automaton.qubits + 2, self._automaton.ring
        starts = [
            np.arange(1, size - 1) if ring else np.arange(size - length) for length in range(1, longest + 1)
        ]
        self._pairs = np.vstack(
            [np.stack([m, m + length], axis=1) for length, m in enumerate(starts, start=1)]
        )
        # _shorter[length] counts the pairs no longer than that.
        self._shorter = np.cumsum([0, *map(len, starts)])

    def _rows(self, m: Array, n: Array) -> Array:
        """Where pairs are stored, or −1 for those too long to be."""
        length = n - m
        position = (m - 1) % (2 * self._automaton.qubits) if self._automaton.ring else m
        stored = (length >= 1) & (length < len(self._shorter))
        return np.where(stored, self._shorter[np.where(stored, length - 1, 0)] + position, -1)

    def _ry(self, angles: Array) -> _Map:
        return self._map(majorana.ry_layer(angles))

    def _then_cz(self, earlier: _Map) -> _Map:
        """A map followed by the CZ layer, which only permutes pairs and changes signs."""
        later = self._cz
        rows, term = np.arange(len(self._pairs)), np.abs(later.weights).argmax(axis=1)
        source, sign = later.sources[rows, term], later.weights[rows, term]
        return _Map(earlier.sources[source], sign[:, None] * earlier.weights[source])

    def _map(self, layer: majorana.Rotations) -> _Map:
        size = 2 * self._automaton.qubits + 2
        stay, move, shift = np.ones(size), np.zeros(size), np.zeros(size, dtype=int)
        stay[layer.first] = stay[layer.second] = layer.cos
        move[layer.first], move[layer.second] = -layer.sin, layer.sin
        shift[layer.first], shift[layer.second] = 1, -1
        m, n = self._pairs.T
        period = size - 2 if self._automaton.ring else 2 * size
        home = (n - 1) % period + 1
        ends_m, ends_n = (
            [(m, stay[m]), (m + shift[m], move[m])],
            [(n, stay[home]), (n + shift[home], move[home])],
        )
        sources = np.stack([self._rows(a, b) for a, _ in ends_m for b, _ in ends_n], axis=1)
        weights = np.stack([u * v for _, u in ends_m for _, v in ends_n], axis=1)
        # A rotation leaves the pair of its own two Majoranas alone.
        weights[(m + shift[m] - n) % period == 0] = (1, 0, 0, 0)
        return _Map(np.maximum(sources, 0), np.where(sources < 0, 0.0, weights))


@kernel
def _apply(sources: Array, weights: Array, damping: Array, old: Array, new: Array, rows: int) -> None:
    for row in range(rows):
        a, b, c, d = old[sources[row, 0]], old[sources[row, 1]], old[sources[row, 2]], old[sources[row, 3]]
        wa, wb, wc, wd = weights[row, 0], weights[row, 1], weights[row, 2], weights[row, 3]
        target, factor = new[row], damping[row]
        for model in range(len(target)):
            target[model] = factor[model] * (wa * a[model] + wb * b[model] + wc * c[model] + wd * d[model])
