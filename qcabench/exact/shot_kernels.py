"""The compiled loops of the sampler.

Each shot has its own SplitMix64 stream, keyed by the seed and the shot's number, so that the shots
do not depend on how they are shared among threads.
"""

import numpy as np

from qcabench.exact.free_circuit import ErrorPath
from qcabench.exact.jit import kernel
from qcabench.exact.pfaffian import log_pfaffian
from qcabench.exact.shot_program import ShotProgram
from qcabench.exact.simd import add_mix, mix
from qcabench.model.arrays import Array
from qcabench.model.noise import ELSEWHERE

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
def push_errors(frame: Array, path: ErrorPath, stretch: int, stream: Array) -> None:
    """Push the Pauli `frame` through the CZs of one `stretch` of `path`, and draw its errors from `stream`.

    That holds the shot's own state, and a key that the other chains of its pass have too. An error that strikes two
    chains is drawn from that key, its channel and the moment, so that both draw the same.

    Most draws give no error. They make no call that takes an array, which would cost more than the draw.
    """
    state, channels, thresholds = stream[0], path.channels, path.thresholds
    for repeat in range(path.stretches[stretch, 2]):
        for k in range(np.uint64(path.stretches[stretch, 0]), np.uint64(path.stretches[stretch, 1])):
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
    stream[0] = state


@kernel
def _rotate(rows: Array, rotations: Array, cos_sin: Array, frame: Array) -> None:
    for site in range(len(frame)):
        first, second, length = rotations[site, 0], rotations[site, 1], rotations[site, 2]
        cos, sin = cos_sin[site, 0], cos_sin[site, 1]
        if sin == 0 and cos == 1:
            continue
        if (frame[site] ^ (frame[site] >> 1)) & 1:  # X and Z negate an RY angle.
            sin = -sin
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
    for shot in range(len(keys)):
        stream, frame = keys[shot], frames[shot]
        rows[:] = 0
        for row in range(len(program.ones)):
            rows[program.ones[row]] = program.one_signs[row]
        push_errors(frame, path, 0, stream)
        for layer in range(layers):
            _rotate(rows, program.rotations[layer], program.cos_sin[layer], frame)
            push_errors(frame, path, layer + 1, stream)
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
