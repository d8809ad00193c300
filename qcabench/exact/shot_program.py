"""What every shot of one circuit shares: which rows rotate, and where they are non-zero.

Each Majorana is a row over the initial pairs, two columns to a pair. A CZ layer only relabels rows,
so it costs nothing per shot. Pairs are ordered so that the covariance stays close to its diagonal.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qcabench.model import majorana, states
from qcabench.model.arrays import Array


class ShotProgram(NamedTuple):
    """Offsets are unsigned, which spares the kernels a test for negative indices."""

    storage: int
    ones: Array  # Where each row's one initial entry is stored,
    one_signs: Array  # and its sign.
    rotations: Array  # layer × site × (offset of first row, offset of second row, length)
    cos_sin: Array  # layer × site × 2
    measured: Array  # pair × (offset of first row, offset of second row, first column, end column)
    windows: Array  # panel × (first, end) of the measured Majoranas on which it can be non-zero
    sources: Array  # pair × (initial, measured) × (first, end) of the panels that it depends on
    pair_numbers: Array  # Each measured pair's place in the basis' matching,
    pair_signs: Array  # and the sign of its two rows.
    seam: Array  # CZ layer × 2 × (offset, first column, end column) of g[1] and g[2L], for a ring.
    crossing: Array  # Two rows whose product turns this sector's initial state into the other's.
    seam_sign: float


def shot_program(state: str, angles: Array, basis: str, sector: int) -> ShotProgram:
    """The cheaper of the programs with pairs in chain order, and with the chain folded in two.

    Args:
        state: A letter for each site.
        angles: Layers × sites of RY, with a CZ layer between each two.
        basis: A letter for each site.
        sector: 0 for an open chain, or the value of Y…Y on a ring.
    """
    return _cheaper_program(state, angles.tobytes(), basis, sector)


@lru_cache(maxsize=256)  # Repeats, and frozen circuits of every depth, share a program.
def _cheaper_program(state: str, angles: bytes, basis: str, sector: int) -> ShotProgram:
    layers = np.frombuffer(angles).reshape(-1, len(state))
    programs = [_program(state, layers, basis, sector, folded) for folded in (False, True)]
    return min(programs, key=lambda each: (np.diff(each.windows) ** 2).sum())


def initial_pairs(state: str, sector: int) -> tuple[Array, Array, Array]:
    """The pairs of `state`, their values, and its crossing; projected on a ring's `sector`, if it lies in both."""
    qubits = len(state)
    pairs = majorana.matching(states.basis_of(state))
    codes, signs = majorana.pair_paulis(pairs, qubits, False)
    values = signs * states.product_expectations(states.bloch_vectors(state, qubits), codes)
    first = np.flatnonzero(pairs[:, 0] == 0)[0]
    crossing = np.array([0, pairs[first, 1], round(values[first])])
    if sector and first != qubits:
        pairs[first], pairs[-1] = (pairs[first, 1], pairs[-1, 0]), (0, 2 * qubits + 1)
        values[first], values[-1] = values[first] * values[-1] * sector, sector
    return pairs, values, crossing


class Relabelled(NamedTuple):
    """A layer of RY on rows, which are named by the Majoranas that they started as."""

    rotations: majorana.Rotations
    seam: Array
    """The rows of g[1] and g[2L],"""
    seam_sign: float
    """and the product of their signs."""


def relabelled_layers(angles: Array, sector: int) -> tuple[list[Relabelled], Array, Array]:
    """The layers of `angles` in this `sector`, and then each Majorana's row and sign after the last."""
    size = 2 * angles.shape[1] + 2
    row, sign, layers = np.arange(size), np.ones(size), []
    cz = majorana.cz_layer(angles.shape[1], sector)
    for number, (first, second, cos, sin) in enumerate(map(majorana.ry_layer, angles)):
        if number:
            row[cz.first], row[cz.second] = row[cz.second], row[cz.first]
            sign[cz.first], sign[cz.second] = -cz.sin * sign[cz.second], cz.sin * sign[cz.first]
        rotations = majorana.Rotations(row[first], row[second], cos, sin * sign[first] * sign[second])
        layers.append(Relabelled(rotations, row[[1, size - 2]], sign[1] * sign[size - 2]))
    return layers, row, sign


def _program(state: str, angles: Array, basis: str, sector: int, folded: bool) -> ShotProgram:
    qubits = len(state)
    size, sites = 2 * qubits + 2, np.arange(qubits + 1)
    order = np.argsort(np.minimum(sites, qubits - sites), kind="stable") if folded else sites

    pairs, values, crossing = initial_pairs(state, sector)
    column, one_signs = np.empty(size, dtype=int), np.ones(size)
    column[pairs[order].ravel()] = np.arange(size)
    one_signs[pairs[:, 1]] = values
    # Columns come in fours, the width of a vector register.
    low = column // 4 * 4
    high = low + 4

    layers, row, sign = relabelled_layers(angles, sector)
    rotations, cos_sin = [], []
    for a, b, cos, sin in (layer.rotations for layer in layers):
        low[a] = low[b] = np.minimum(low[a], low[b])
        high[a] = high[b] = np.maximum(high[a], high[b])
        rotations.append(np.stack([a, b, low[a], high[a]], axis=1))
        cos_sin.append(np.stack([cos, sin], axis=1))
    seam = [layer.seam for layer in layers[:-1]]
    seam_sign = np.prod([layer.seam_sign for layer in layers[:-1]])

    measured = majorana.matching(basis)[order]
    a, b = row[measured].T
    low[a] = low[b] = np.minimum(low[a], low[b])
    high[a] = high[b] = np.maximum(high[a], high[b])
    windows, sources = _panels(low[a], high[a])

    # Entry (row, column) is stored at offset[row] + column.
    ends = size + np.cumsum(high - low)
    offset = ends - high
    table, seam_rows = np.array(rotations), np.array(seam, dtype=int).reshape(-1, 2)
    start = table[..., 2]
    crossing_rows = np.zeros((2, size))
    crossing_rows[[0, 1], column[crossing[:2]]] = one_signs[crossing[:2]]
    return ShotProgram(
        storage=int(ends[-1]),
        ones=offset + column,
        one_signs=one_signs,
        rotations=_unsigned(
            offset[table[..., 0]] + start, offset[table[..., 1]] + start, table[..., 3] - start
        ),
        cos_sin=np.array(cos_sin),
        measured=_unsigned(offset[a], offset[b], low[a], high[a]),
        windows=windows,
        sources=sources,
        pair_numbers=order,
        pair_signs=sign[measured].prod(axis=1),
        seam=_unsigned(offset[seam_rows], low[seam_rows], high[seam_rows]),
        crossing=crossing_rows,
        seam_sign=float(seam_sign * crossing[2]),
    )


def _panels(low: Array, high: Array) -> tuple[Array, Array]:
    """Lay out the measurement, given the columns on which each measured pair's rows are non-zero."""
    pairs = np.arange(len(low))
    count = (len(low) + 1) // 2
    columns = 4 * np.arange(count)[:, None]
    touches = (low <= columns) & (columns < high)
    first, last = touches.argmax(axis=1), pairs[-1] - touches[:, ::-1].argmax(axis=1)
    # Measuring a pair couples all the pairs that it was coupled to.
    reach = np.maximum.accumulate((touches * last[:, None]).max(axis=0))
    reach = reach[np.minimum(2 * np.arange(count) + 1, pairs[-1])]
    windows = _unsigned(4 * np.append(first // 2, np.arange(count)), 4 * (np.append(last, reach) // 2 + 1))
    earlier = count + np.stack([np.searchsorted(reach, pairs), (pairs + 1) // 2], axis=1)
    return windows, np.stack([np.stack([low, high], axis=1) // 4, earlier], axis=1).astype(np.uint64)


def _unsigned(*columns: Array) -> Array:
    return np.stack(columns, axis=-1).astype(np.uint64)
