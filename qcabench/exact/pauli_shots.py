"""The sampler for states and bases of Pauli letters: the program that a circuit's shots share, and its loops.

Each Majorana is a row over the initial pairs, two columns to a pair. A CZ layer only relabels rows, so it costs
nothing per shot. Pairs are ordered so that the covariance stays close to its diagonal.

Each shot has its own SplitMix64 stream, keyed by the seed and the shot's number, so that the shots do not depend on
how they are shared among threads.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qcabench.exact.free_circuit import ErrorPath
from qcabench.exact.gaussian import log_pfaffian
from qcabench.exact.kernels import WIDE, add_mix, kernel, mix, wide_mix
from qcabench.model import Array, majorana, states
from qcabench.model.noise import ELSEWHERE
from qcabench.model.paulis import Y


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


@lru_cache(maxsize=256)  # Repeats, and frozen circuits of every depth, share a program.
def shot_program(state: str, angles: bytes, basis: str, sector: int) -> ShotProgram:
    """The cheaper of the programs with pairs in chain order, and with the chain folded in two.

    Args:
        state: A letter for each site.
        angles: The bytes of layers × sites of RY, with a CZ layer between each two.
        basis: A letter for each site.
        sector: 0 for an open chain, or the value of Y…Y on a ring.
    """
    initial, measured = initial_pairs(state, sector), majorana.matching(basis)
    relabelled = relabelled_layers(np.frombuffer(angles).reshape(-1, len(state)), sector)
    sites = np.arange(len(state) + 1)
    folded = np.argsort(np.minimum(sites, len(state) - sites), kind="stable")
    programs = [_program(initial, relabelled, measured, order) for order in (sites, folded)]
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


def _program(
    initial: tuple[Array, Array, Array],
    relabelled: tuple[list[Relabelled], Array, Array],
    measured: Array,
    order: Array,
) -> ShotProgram:
    """From the `initial_pairs`, the `relabelled_layers` and the `measured` pairs, with the pairs in this `order`."""
    (pairs, values, crossing), (layers, row, sign) = initial, relabelled
    size, measured = pairs.size, measured[order]
    column, one_signs = np.empty(size, dtype=int), np.ones(size)
    column[pairs[order].ravel()] = np.arange(size)
    one_signs[pairs[:, 1]] = values
    # Columns come in fours, the width of a vector register.
    low = column // 4 * 4
    high = low + 4

    rotations, cos_sin = [], []
    for a, b, cos, sin in (layer.rotations for layer in layers):
        low[a] = low[b] = np.minimum(low[a], low[b])
        high[a] = high[b] = np.maximum(high[a], high[b])
        rotations.append(np.stack([a, b, low[a], high[a]], axis=1))
        cos_sin.append(np.stack([cos, sin], axis=1))
    seam = [layer.seam for layer in layers[:-1]]
    seam_sign = np.prod([layer.seam_sign for layer in layers[:-1]])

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


_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ZERO, _ONE, _FOUR = np.uint64(0), np.uint64(1), np.uint64(4)


@kernel
def _mixed(state: np.uint64) -> float:
    """The uniform number of a stream in this state. Each draw first adds _GOLDEN to the state."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((state ^ (state >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@kernel
def uniform(stream: Array) -> float:
    """The next number of the `stream`, whose first entry is its state."""
    stream[0] += _GOLDEN
    return _mixed(stream[0])


@kernel
def _add_error(frame: Array, left: int, right: int, thresholds: Array, draw: float) -> None:
    error = 0
    while draw >= thresholds[error]:
        error += 1
    if left != ELSEWHERE:
        frame[left] ^= error >> 2
    if right != ELSEWHERE:
        frame[right] ^= error & 3


@kernel
def draw_errors(path: ErrorPath, stream: Array, frame: Array, directions: Array) -> None:
    """Draw one shot's errors along `path`, and push them to the end, where they are the Pauli `frame`[site].

    An X or Z that passes an RY negates its angle. So `directions`[layer, site] gets the sign of each RY.

    The `stream` holds the shot's own state, and a key that the other chains of its pass have too. An error that strikes
    two chains is drawn from that key, its channel and the moment, so that both draw the same.

    Most draws give no error. They make no call that takes an array, which would cost more than the draw.
    """
    state, (channels, thresholds, stretches) = stream[0], path
    for stretch in range(len(stretches)):
        for repeat in range(stretches[stretch, 2]):
            for k in range(np.uint64(stretches[stretch, 0]), np.uint64(stretches[stretch, 1])):
                left = np.uint64(channels[k, 0])
                right = np.uint64(channels[k, 1])
                kind = np.uint64(channels[k, 3])
                if channels[k, 2] == 1:
                    first, second = frame[left], frame[right]
                    frame[left] = first ^ ((second & 1) << 1)
                    frame[right] = second ^ ((first & 1) << 1)
                if channels[k, 2] < 0:
                    moment = np.uint64(2 * stretch + repeat - channels[k, 2])
                    draw = _mixed(stream[1] + _GOLDEN * moment)
                else:
                    state += _GOLDEN
                    draw = _mixed(state)
                if draw >= thresholds[kind, 0]:
                    _add_error(frame, channels[k, 0], channels[k, 1], thresholds[kind], draw)
        if stretch < len(directions):  # No layer follows the last stretch.
            for site in range(len(frame)):
                directions[stretch, site] = 1.0 if frame[site] == 0 or frame[site] == Y else -1.0
    stream[0] = state


@kernel
def _rotate(rows: Array, rotations: Array, cos_sin: Array, directions: Array) -> None:
    for site in range(len(directions)):
        first, second, length = rotations[site, 0], rotations[site, 1], rotations[site, 2]
        cos, sin = cos_sin[site, 0], cos_sin[site, 1] * directions[site]
        if sin == 0 and cos == 1:
            continue
        for k in range(_ZERO, length, _FOUR):
            both = (first + k, second + k)
            mix(rows, both, both, (cos, -sin, sin, cos), ())


@kernel
def _transpose(rows: Array, measured: Array, windows: Array, panels: Array) -> None:
    """Copy the evolved rows into the first panels, four columns to a panel."""
    for p in range(len(measured)):
        a, b, low, high = measured[p, 0], measured[p, 1], measured[p, 2], measured[p, 3]
        for panel in range(low // _FOUR, high // _FOUR):
            place = np.uint64(2 * p) - windows[panel, 0]
            for k in range(_FOUR):
                panels[panel, k, place] = rows[a + _FOUR * panel + k]
                panels[panel, k, place + _ONE] = rows[b + _FOUR * panel + k]


@kernel
def _measure(
    windows: Array, sources: Array, panels: Array, weights: Array, stream: Array, values: Array
) -> None:
    """Measure the pairs in turn (Bravyi, quant-ph/0404180).

    The covariance is a sum of terms w · (x yᵀ − y xᵀ): one for each initial pair, and one more for each
    pair measured so far. A panel holds two terms. Only the two rows about to be measured are summed.
    """
    flat, width = panels.reshape(-1), np.uint64(panels.shape[2])
    for p in range(len(values)):
        own, half = len(panels) // 2 + p // 2, p % 2
        start, end = windows[own, 0], windows[own, 1]
        upper = np.uint64(4 * own + 2 * half) * width
        lower = upper + width
        for k in range(end - start):
            flat[upper + k] = flat[lower + k] = 0.0
        weights[own, 1] = 0.0
        for kind in range(2):
            for g in range(sources[p, kind, 0], sources[p, kind, 1]):
                x0 = _FOUR * g * width + start - windows[g, 0]
                y0, x1, y1 = x0 + width, x0 + width + width, x0 + width + width + width
                a = np.uint64(2 * half)
                b, v, w = a + _ONE, weights[g, 0], weights[g, 1]
                to_upper = (-v * flat[y0 + a], v * flat[x0 + a], -w * flat[y1 + a], w * flat[x1 + a])
                to_lower = (-v * flat[y0 + b], v * flat[x0 + b], -w * flat[y1 + b], w * flat[x1 + b])
                factors = to_upper + to_lower
                for k in range(_ZERO, windows[g, 1] - start, _FOUR):
                    add_mix(flat, (x0 + k, y0 + k, x1 + k, y1 + k), (upper + k, lower + k), factors, ())
        mean = flat[upper + np.uint64(2 * half + 1)]
        stream[0] += _GOLDEN
        values[p] = 1.0 if 2 * _mixed(stream[0]) < 1 + mean else -1.0
        weights[own, half] = -values[p] / (1 + values[p] * mean)


@kernel
def sample_pairs(
    program: ShotProgram, path: ErrorPath, keys: Array, bits: Array, frames: Array, traces: Array
) -> None:
    """For each key: the pair values as bits, and the final Pauli frame.

    If `traces` has room, it gets each shot's seam rows, latest first, and then its measured rows, the second of
    each pair times the value found.
    """
    pairs, layers, windows = len(program.measured), len(program.rotations), program.windows
    width = np.int64(np.max(windows[:, 1] - windows[:, 0]))
    rows, values = np.empty(program.storage), np.empty(pairs)
    panels, weights = np.zeros((len(windows), 4, width)), np.ones((len(windows), 2))
    directions = np.empty((layers, frames.shape[1]))
    for shot in range(len(keys)):
        stream = keys[shot]
        draw_errors(path, stream, frames[shot], directions)
        rows[:] = 0
        for row in range(len(program.ones)):
            rows[program.ones[row]] = program.one_signs[row]
        for layer in range(layers):
            _rotate(rows, program.rotations[layer], program.cos_sin[layer], directions[layer])
            if layer < layers - 1:
                for end in range(2 if len(traces) else 0):
                    offset, low, high = program.seam[layer, end]
                    _copy(rows, offset, low, high, 1.0, traces[shot, 2 * (layers - 2 - layer) + end])
        _transpose(rows, program.measured, windows, panels)
        _measure(windows, program.sources, panels, weights, stream, values)
        for p in range(pairs):
            bits[shot, program.pair_numbers[p]] = values[p] * program.pair_signs[p] < 0
            if len(traces):
                a, b, low, high = program.measured[p]
                _copy(rows, a, low, high, 1.0, traces[shot, 2 * (layers - 1 + p)])
                _copy(rows, b, low, high, values[p], traces[shot, 2 * (layers - 1 + p) + 1])


@kernel
def _copy(rows: Array, offset: int, low: int, high: int, factor: float, target: Array) -> None:
    for column in range(low, min(high, np.uint64(len(target)))):  # type: ignore[call-overload]
        target[column] = factor * rows[offset + column]


def sector_ratio(program: ShotProgram, trace: Array) -> complex:
    """⟨x|other sector⟩ / ⟨x|this sector⟩ for the outcome x of one shot on a ring.

    The other sector is this one times the seam and crossing rows, so the ratio is the Pfaffian of
    their contractions between ⟨x| and the initial state.
    """
    seam_rows = 2 * len(program.seam)
    operators = np.vstack([trace[:seam_rows], program.crossing])
    bra_killers = trace[seam_rows::2] - 1j * trace[seam_rows + 1 :: 2]
    raising = operators[:, ::2] + 1j * operators[:, 1::2]
    shares = np.linalg.solve((bra_killers[:, ::2] + 1j * bra_killers[:, 1::2]).T, raising.T)
    lowering = raising.conj() - shares.T @ (bra_killers[:, ::2] - 1j * bra_killers[:, 1::2])
    phase, magnitude = log_pfaffian(lowering @ raising.T)
    return complex(-1j * program.seam_sign * phase * np.exp(min(magnitude, 300)))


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
    """For these letters of `state` and `basis`, and the bytes of the RY `angles`[layer, site].

    The sampler's short cut for an open chain with no Y in its state or basis. It takes a quarter of the arithmetic.

    RY mixes the two Majoranas of one site, and a CZ layer moves each Majorana to a neighbouring site. So those that
    start on even sites (A) never mix with those that start on odd ones (B). Each initial and each measured pair has
    one of both kinds, and the covariance is one square block, M = O_A S O_Bᵀ, where S holds the initial pairs'
    values.

    M is built by rotating rows alone: B's rotations backwards, then S, then A's forwards. The values v of the
    measured pairs have the probability |det((v + M)/2)|, so they are drawn one by one in the course of a Gaussian
    elimination.
    """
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
    rotations = np.column_stack([offset[a] + start, offset[b] + start, stop - start, place])
    return RealProgram(
        storage=int((high - low).sum()),
        ones=offset[b_rows] + columns,
        rotations=rotations.astype(np.uint64),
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
    by_layer, weights = np.empty((layers, sites)), np.empty(len(measured))
    directions = by_layer.reshape(-1)
    for shot in range(len(keys)):
        stream = keys[shot]
        draw_errors(path, stream, frames[shot], by_layer)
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
