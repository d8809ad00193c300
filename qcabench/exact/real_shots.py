"""The sampler's short cut for an open chain with no Y in its state or basis. It takes a quarter of the arithmetic.

RY mixes the two Majoranas of one site, and a CZ layer moves each Majorana to a neighbouring site. So those that start
on even sites (A) never mix with those that start on odd ones (B). Each initial and each measured pair has one of both
kinds, and the covariance is one square block, M = O_A S O_Bᵀ, where S holds the initial pairs' values.

M is built by rotating rows alone: B's rotations backwards, then S, then A's forwards. The values v of the measured
pairs have the probability |det((v + M)/2)|, so they are drawn one by one in the course of a Gaussian elimination.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qcabench.exact.free_circuit import ErrorPath
from qcabench.exact.jit import kernel
from qcabench.exact.shot_kernels import push_errors, uniform
from qcabench.exact.shot_program import initial_pairs, relabelled_layers
from qcabench.exact.simd import WIDE, wide_mix
from qcabench.model import majorana
from qcabench.model.arrays import Array


class RealProgram(NamedTuple):
    """Entry (row, column) of M is stored at offset[row] + column. Stretches of columns are whole vectors."""

    storage: int
    ones: Array  # Where the entries of 1 are at first.
    rotations: Array  # rotation × (start in first row, start in second row, length, layer · sites + site)
    cos_sin: Array  # rotation × 2
    measured: Array  # pair × (offset of its row, first column, end column)
    signs: Array  # pair × (from its entry of M to its two rows' value, from that to its Majoranas')


@lru_cache(maxsize=256)
def real_program(state: str, angles: bytes, basis: str) -> RealProgram:
    """For these letters of `state` and `basis`, and the bytes of the RY `angles`[layer, site]."""
    qubits = len(state)
    pairs, values, _ = initial_pairs(state, 0)
    layers, row, sign = relabelled_layers(np.frombuffer(angles).reshape(-1, qubits), 0)
    in_b = (np.arange(2 * qubits + 2) - 1) // 2 % 2 == 1
    number = np.argsort(pairs.ravel()) // 2  # A row of M goes by the number of its initial pair.
    values = values * np.where(in_b[pairs[:, 0]], -1, 1)
    measured = majorana.matching(basis)
    ends, columns = row[measured], np.arange(qubits + 1)
    a_rows, b_rows = number[ends[~in_b[ends]]], number[ends[in_b[ends]]]

    low = np.empty(qubits + 1, dtype=int)
    low[b_rows] = columns // WIDE * WIDE
    high, table = low + WIDE, []
    for of_b, order in ((True, reversed(range(len(layers)))), (False, range(len(layers)))):
        for layer in order:
            first, second, cos, sin = layers[layer].rotations
            sites = np.flatnonzero((in_b[first] == of_b) & ((sin != 0) | (cos != 1)))
            a, b = number[first[sites]], number[second[sites]]
            low[a] = low[b] = np.minimum(low[a], low[b])
            high[a] = high[b] = np.maximum(high[a], high[b])
            # S commutes to the end once A's rotations take its signs.
            signed = sin[sites] * (-1 if of_b else values[a] * values[b])
            table.append(np.column_stack([a, b, low[a], high[a], layer * qubits + sites, cos[sites], signed]))
    # The elimination fills each row from its diagonal to the end of every row before it.
    low[a_rows] = np.minimum(low[a_rows], columns // WIDE * WIDE)
    high[a_rows] = np.maximum.accumulate(np.maximum(high[a_rows], columns // WIDE * WIDE + WIDE))
    offset = np.cumsum(high - low) - high
    rows = np.vstack(table)
    a, b, start, stop, place = rows[:, :5].astype(int).T
    return RealProgram(
        storage=int((high - low).sum()),
        ones=offset[b_rows] + columns,
        rotations=np.column_stack([offset[a] + start, offset[b] + start, stop - start, place]).astype(
            np.uint64
        ),
        cos_sin=np.ascontiguousarray(rows[:, 5:]),
        measured=np.column_stack([offset, low, high])[a_rows],
        signs=np.column_stack(
            [values[a_rows] * np.where(in_b[ends[:, 0]], -1, 1), sign[measured].prod(axis=1)]
        ),
    )


@kernel
def sample_real(
    program: RealProgram, path: ErrorPath, keys: Array, matrix: Array, bits: Array, frames: Array
) -> None:
    """For each of `keys`: the pair values as `bits`, and the final Pauli frame in `frames`. `matrix` is room for M."""
    sites, layers, wide = frames.shape[1], len(path.stretches) - 1, np.uint64(WIDE)
    rotations, cos_sin, measured = program.rotations, program.cos_sin, program.measured
    directions, weights = np.empty(layers * sites), np.empty(len(measured))
    for shot in range(len(keys)):
        stream, frame = keys[shot], frames[shot]
        push_errors(frame, path, 0, stream)
        for layer in range(layers):
            for site in range(sites):  # X and Z negate an RY angle.
                directions[layer * sites + site] = 1.0 - 2.0 * ((frame[site] ^ (frame[site] >> 1)) & 1)
            push_errors(frame, path, layer + 1, stream)

        matrix[:] = 0
        for place in program.ones:
            matrix[place] = 1
        for r in range(len(rotations)):
            cos, sin = cos_sin[r, 0], cos_sin[r, 1] * directions[rotations[r, 3]]
            first, second = rotations[r, 0], rotations[r, 1]
            for k in range(np.uint64(0), rotations[r, 2], wide):
                both = (first + k, second + k)
                wide_mix(matrix, both, both, (cos, -sin, sin, cos), ())

        for pair in range(len(measured)):
            own = measured[pair, 0]
            for earlier in range(measured[pair, 1], pair):
                factor, other = weights[earlier] * matrix[np.uint64(own + earlier)], measured[earlier, 0]
                for column in range((earlier + 1) // WIDE * WIDE, measured[earlier, 2], WIDE):
                    wide_mix(matrix, (own + column, other + column), (own + column,), (1.0, factor), ())
            entry, sign = matrix[own + pair], program.signs[pair, 0]
            value = 1.0 if 2 * uniform(stream) < 1 + sign * entry else -1.0
            weights[pair] = -1 / (sign * value + entry)
            bits[shot, pair] = value * program.signs[pair, 1] < 0
