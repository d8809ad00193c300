"""Exact expectations of Majorana pairs under Pauli noise, in the rotated frame. In this module a *half step* is
one layer of RY and one of CZ, so each half step of the general template counts as two.

Every pair is a Pauli string, so a Pauli channel only multiplies it by a factor, and the pairs are
closed under a step on both boundaries. The gates are real, so they keep the parity of a string's number of Ys,
and only the *sector* of that parity which is read has to evolve. Within a sector pairs are stored shortest first, so
that the light cone is a prefix of it. Many noise models evolve at once, along the last axis.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qcabench.exact.kernels import WIDE, kernel, wide_mix, wide_rows
from qcabench.loops import in_parallel, spans
from qcabench.model import Array, majorana, paulis, states
from qcabench.model.automaton import Automaton
from qcabench.model.noise import Channels

# A half step moves each end of a pair by at most two Majoranas.
_SPREAD = 4


class PairQuery(NamedTuple):
    """The Pauli strings of `pairs`, after `steps` steps from `state`."""

    state: str
    steps: int
    pairs: Array


class _Map(NamedTuple):
    """A layer of rotations: new[row] = Σ_k weights[row, k] · old[sources[row, k]], over four terms k."""

    sources: Array
    signs: Array
    entries: Array
    """Rows × 4 × 2: the two entries of the layer's rotation matrix that make each weight, one for each Majorana."""

    def weights(self, layer: majorana.Rotations, size: int) -> Array:
        """For a `layer` on this `size` of Majoranas. Its entries are the diagonal, those off it, and then a 1."""
        entries = np.repeat([1.0, 0.0, 1.0], [size, size, 1])
        entries[layer.first] = entries[layer.second] = layer.cos
        entries[size + layer.first], entries[size + layer.second] = -layer.sin, layer.sin
        return np.asarray(self.signs * entries[self.entries[..., 0]] * entries[self.entries[..., 1]])


class _Evolution(NamedTuple):
    """One sector of one state."""

    initial: Array
    start: int
    """The sector's first row."""
    stops: Array
    """[half step]: the row at which its light cone ends."""
    answers: Array
    """The numbers of the queried strings that it gives, shallowest first."""


def half_step_exposure(codes: Array, channels: Channels) -> sparse.csr_array:
    """`Channels.exposure` to both sub-layers of a chain's `channels`, for strings `codes` just after a CZ layer.

    The even bonds go first, so for their sub-layer the strings are pulled back through the odd bonds' CZs.
    """
    earlier = paulis.through_cz(codes, np.array(channels.layers[1], dtype=int).reshape(-1, 2))
    return channels.exposure(earlier, 0) + channels.exposure(codes, 1)


class NoisyPairs:
    """Answers a fixed list of `queries` on `automaton`, for any rates on these `channels`."""

    def __init__(self, automaton: Automaton, channels: Channels, queries: Sequence[PairQuery]) -> None:
        self._automaton, self._queries, self._size = automaton, queries, 2 * automaton.qubits + 2
        self._period = majorana.cz_layers_per_step(automaton)
        cones = {state: self._cone(state) for state in dict.fromkeys(query.state for query in queries)}
        self._list_pairs(max(int(cone.max()) for cone in cones.values()))
        signs, exposures, initial = np.empty(len(self._pairs)), [], np.zeros((len(cones), len(self._pairs)))
        lengths = np.diff(self._pairs)[:, 0]
        for start, stop in spans(len(self._pairs), 2**22 // automaton.qubits):
            codes, signs[start:stop] = majorana.pair_paulis(
                self._pairs[start:stop], automaton.qubits, automaton.ring
            )
            exposures.append(half_step_exposure(codes, channels))
            for values, (state, cone) in zip(initial, cones.items()):
                present = np.flatnonzero(lengths[start:stop] <= cone[0])
                bloch = states.bloch_vectors(state, automaton.qubits, automaton.beta)
                values[start + present] = states.product_expectations(bloch, codes[present])
        self._exposure = sparse.vstack(exposures, format="csr")

        counts = [len(query.pairs) for query in queries]
        rows = self._rows(*np.vstack([query.pairs for query in queries]).T)
        self._halves = np.repeat([self._period * query.steps for query in queries], counts)
        rotations = self._map(majorana.ry_layer(np.zeros(automaton.qubits)))
        self._half_step = self._then_cz(rotations)
        self._reading = _Map(
            rotations.sources[rows], signs[rows, None] * rotations.signs[rows], rotations.entries[rows]
        )
        self._evolutions, of_state = [], np.repeat([query.state for query in queries], counts)
        for values, (state, cone) in zip(signs * initial, cones.items()):
            for start, stop in self._sectors:
                answers = np.flatnonzero((of_state == state) & (start <= rows) & (rows < stop))
                if len(answers):
                    stops = start + np.searchsorted(lengths[start:stop], cone, side="right")
                    answers = answers[np.argsort(self._halves[answers], kind="stable")]
                    self._evolutions.append(_Evolution(values, start, stops, answers))

    def values(self, log_fidelities: Array, offset: float = 0.0) -> Array:
        """Models × all queried strings, for `log_fidelities`[model, channel, 16], and α larger by `offset`."""
        automaton = replace(self._automaton, alpha=self._automaton.alpha + offset)
        *layers, last = map(majorana.ry_layer, majorana.ry_angles(automaton, 2))
        steps = np.stack([self._half_step.weights(each, self._size) for each in layers[: 1 + self._period]])
        with_gates, without = (
            self._reading.weights(each, self._size) for each in (last, majorana.ry_layer(0 * last.cos))
        )
        reading = self._reading.sources, np.where(self._halves[:, None], with_gates, without), self._halves

        flat, count = log_fidelities.reshape(len(log_fidelities), -1), len(self._pairs)

        def evolved(span: tuple[int, int]) -> Array:
            models = flat[slice(*span)]
            # Rows of WIDE models: two buffers for the pairs, their damping, and the log fidelities.
            work = wide_rows(3 * count + flat.shape[1])
            work[3 * count :, : len(models)] = models.T
            _add_rows(work.ravel(), self._exposure.indptr, self._exposure.indices, count)
            np.exp(work[2 * count : 3 * count], out=work[2 * count : 3 * count])
            found = np.empty((len(self._halves), WIDE))
            for initial, start, stops, answers in self._evolutions:
                work[: 2 * count] = 0
                work[start : stops[0]] = initial[start : stops[0], None]
                _evolve(work.ravel(), self._half_step.sources, steps, start, stops, *reading, answers, found)
            return found.T[: len(models)]

        return np.vstack(in_parallel(evolved, spans(len(flat), WIDE)))

    def by_query(self, values: Array) -> list[Array]:
        """The `values`[…, pair], cut into those of each query."""
        return np.split(values, np.cumsum([len(query.pairs) for query in self._queries])[:-1], axis=-1)

    def _cone(self, state: str) -> Array:
        """After each half step, the longest pair that is both non-zero and still needed."""
        asked = [query for query in self._queries if query.state == state]
        halves = np.arange(self._period * max(query.steps for query in asked) + 1)
        observed = max(int(np.diff(query.pairs).max()) for query in asked) + 2
        needed = observed + _SPREAD * halves[::-1]
        longest = 2 * self._automaton.qubits + (-1 if self._automaton.ring else 1)
        present = longest
        if states.is_basis_state(state) or not (states.is_tilted(state) or self._automaton.beta):
            lengths = np.diff(majorana.matching(states.basis_of(state)))
            present = lengths[lengths <= needed[0]].max(initial=1)
            if self._automaton.ring and set(state) - set("rl"):
                present = min(2 * int(lengths.max()), longest)
            elif self._automaton.ring and longest <= needed[0]:
                present = longest
        return np.minimum(np.minimum(needed, max(present, observed) + _SPREAD * halves), longest)

    def _list_pairs(self, longest: int) -> None:
        pairs = majorana.pairs_up_to(longest, self._automaton.qubits, self._automaton.ring)
        # _shorter[length] counts the pairs no longer than that.
        self._shorter = np.cumsum(np.bincount(np.diff(pairs)[:, 0]))
        odd = majorana.has_odd_ys(pairs)
        order = np.argsort(odd, kind="stable")
        self._pairs, self._row_of = pairs[order], np.append(np.argsort(order), -1)
        self._sectors = [(0, int((~odd).sum())), (int((~odd).sum()), len(pairs))]

    def _rows(self, m: Array, n: Array) -> Array:
        """Where pairs are stored, or −1 for those too long to be."""
        length = n - m
        position = (m - 1) % (2 * self._automaton.qubits) if self._automaton.ring else m
        stored = (length >= 1) & (length < len(self._shorter))
        return np.asarray(self._row_of[np.where(stored, self._shorter[(length - 1) * stored] + position, -1)])

    def _then_cz(self, earlier: _Map) -> _Map:
        """A map followed by the CZ layer, which only permutes pairs and changes signs."""
        layer = majorana.cz_layer(self._automaton.qubits, 0)
        later = self._map(layer)
        weights = later.weights(layer, self._size)
        rows, term = np.arange(len(self._pairs)), np.abs(weights).argmax(axis=1)
        source, sign = later.sources[rows, term], weights[rows, term]
        return _Map(earlier.sources[source], sign[:, None] * earlier.signs[source], earlier.entries[source])

    def _map(self, layer: majorana.Rotations) -> _Map:
        """That of every layer which rotates the same Majoranas as this `layer`."""
        size, shift = self._size, np.zeros(self._size, dtype=int)
        shift[layer.first], shift[layer.second] = 1, -1
        m, n = self._pairs.T
        period = size - 2 if self._automaton.ring else 2 * size
        home = (n - 1) % period + 1
        terms = [(a, b) for a in (0, 1) for b in (0, 1)]  # Whether each Majorana moves.
        sources = np.stack([self._rows(m + a * shift[m], n + b * shift[home]) for a, b in terms], axis=1)
        entries = np.stack([m, home], axis=1)[:, None] + size * np.array(terms)
        signs = (sources >= 0).astype(float)
        # A rotation leaves the pair of its own two Majoranas alone.
        own = (m + shift[m] - n) % period == 0
        signs[own], entries[own] = (1, 0, 0, 0), 2 * size
        return _Map(np.maximum(sources, 0).astype(np.int32), signs, entries)


@kernel
def _add_rows(work: Array, starts: Array, columns: Array, count: int) -> None:
    """Make the log damping in `work`: a matrix of ones, in CSR form, times the log fidelities."""
    for row in range(count):
        total = np.uint64(WIDE * (2 * count + row))
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            wide_mix(work, (total, np.uint64(WIDE * (3 * count + columns[entry]))), (total,), (1.0, 1.0), ())


@kernel
def _evolve(
    work: Array,
    sources: Array,
    steps: Array,
    start: int,
    stops: Array,
    read_sources: Array,
    read_weights: Array,
    halves: Array,
    answers: Array,
    found: Array,
) -> None:
    """Run an `_Evolution` in `work`, and put its `answers` in `found`.

    `steps` has the weights of the first half step, and then of those that repeat in turn.
    """
    half, old, new, damping = 0, 0, WIDE * len(sources), 2 * WIDE * len(sources)
    for answer in answers:
        while half < halves[answer]:
            step = np.uint64(1 + (half - 1) % (len(steps) - 1) if half else 0)
            half += 1
            for row in range(np.uint64(start), np.uint64(stops[half])):
                a, b, c, d = sources[row, 0], sources[row, 1], sources[row, 2], sources[row, 3]
                reads = old + WIDE * a, old + WIDE * b, old + WIDE * c, old + WIDE * d
                weights = steps[step, row, 0], steps[step, row, 1], steps[step, row, 2], steps[step, row, 3]
                place = WIDE * np.int64(row)
                wide_mix(work, reads, (new + place,), weights, (damping + place,))
            old, new = new, old
        for model in range(WIDE):
            total = 0.0
            for term in range(4):
                total += read_weights[answer, term] * work[old + WIDE * read_sources[answer, term] + model]
            found[answer, model] = total
