"""The compiled loops of the sampler.

Each shot has its own SplitMix64 stream, keyed by the seed and the shot's number, so that the shots
do not depend on how they are shared among threads.
"""

import numpy as np

from qcabench.exact.jit import kernel
from qcabench.exact.pfaffian import log_pfaffian
from qcabench.exact.shot_program import ShotProgram
from qcabench.model.arrays import Array

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.uint64(1)


@kernel
def _uniform(stream: Array) -> float:
    stream[0] += _GOLDEN
    mixed = stream[0]
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@kernel
def _noisy_cz_layer(frame: Array, thresholds: Array, stream: Array) -> None:
    """Push the Pauli frame through the even bonds and then the odd ones, drawing each CZ's error."""
    for parity in range(2):
        for bond in range(parity, len(thresholds), 2):
            other = bond + 1 if bond + 1 < len(frame) else 0
            draw, error = _uniform(stream), 0
            while draw >= thresholds[bond, error]:
                error += 1
            left, right = frame[bond], frame[other]
            frame[bond] = left ^ ((right & 1) << 1) ^ (error >> 2)
            frame[other] = right ^ ((left & 1) << 1) ^ (error & 3)


@kernel
def _rotate(rows: Array, rotations: Array, cos_sin: Array, frame: Array) -> None:
    for site in range(len(frame)):
        first, second, length = rotations[site, 0], rotations[site, 1], rotations[site, 2]
        cos, sin = cos_sin[site, 0], cos_sin[site, 1]
        if sin == 0 and cos == 1:
            continue
        if (frame[site] ^ (frame[site] >> 1)) & 1:  # X and Z negate an RY angle.
            sin = -sin
        for k in range(length):
            u, v = rows[first + k], rows[second + k]
            rows[first + k], rows[second + k] = cos * u - sin * v, sin * u + cos * v


@kernel
def _fill_covariance(
    rows: Array, measured: Array, reach: Array, upper: Array, lower: Array, dual: Array
) -> None:
    """Row p of `upper` and `lower`: the covariance of pair p's Majoranas with pairs p, p + 1, …"""
    dual_a, dual_b = dual[0], dual[1]
    for p in range(len(measured)):
        a, b, low, high = measured[p, 0], measured[p, 1], measured[p, 2], measured[p, 3]
        for half in range(low >> _ONE, high >> _ONE):
            k = half + half
            dual_a[k], dual_a[k + _ONE] = -rows[a + k + _ONE], rows[a + k]
            dual_b[k], dual_b[k + _ONE] = -rows[b + k + _ONE], rows[b + k]
        for q in range(p, reach[p]):
            c, d = measured[q, 0], measured[q, 1]
            ac = ad = bc = bd = 0.0
            for k in range(max(low, measured[q, 2]), min(high, measured[q, 3])):
                ac += dual_a[k] * rows[c + k]
                ad += dual_a[k] * rows[d + k]
                bc += dual_b[k] * rows[c + k]
                bd += dual_b[k] * rows[d + k]
            column = 2 * (q - p)
            upper[p, column], upper[p, column + 1], lower[p, column], lower[p, column + 1] = ac, ad, bc, bd


@kernel
def _measure(upper: Array, lower: Array, reach: Array, stream: Array, values: Array) -> None:
    """Measure the pairs in turn, each a rank-2 update of the rest (Bravyi, quant-ph/0404180)."""
    for p in range(len(reach)):
        mean = upper[p, 1]
        value = 1.0 if 2 * _uniform(stream) < 1 + mean else -1.0
        values[p] = value
        scale = value / (1 + value * mean)
        for q in range(p + 1, reach[p]):
            start = np.uint64(2 * (q - p))
            ac, ad = scale * upper[p, start], scale * upper[p, start + _ONE]
            bc, bd = scale * lower[p, start], scale * lower[p, start + _ONE]
            for k in range(np.uint64(2 * (reach[p] - q))):
                from_a, from_b = upper[p, start + k], lower[p, start + k]
                upper[q, k] += bc * from_a - ac * from_b
                lower[q, k] += bd * from_a - ad * from_b


@kernel
def sample_pairs(
    program: ShotProgram,
    thresholds: Array,
    idle_layers: int,
    keys: Array,
    bits: Array,
    frames: Array,
    traces: Array,
) -> None:
    """For each key: the pair values as bits, and the final Pauli frame.

    `idle_layers` CZ layers of a frozen circuit come first. If `traces` has room, it gets each shot's
    seam rows, latest first, and then its measured rows, the second of each pair times the value found.
    """
    pairs, layers = len(program.reach), len(program.rotations)
    width = 2 * np.max(program.reach - np.arange(pairs))
    rows, values, dual = np.empty(program.storage), np.empty(pairs), np.zeros((2, 2 * pairs + 4))
    upper, lower = np.empty((pairs, width)), np.empty((pairs, width))
    for shot in range(len(keys)):
        stream, frame = keys[shot : shot + 1], frames[shot]
        rows[:] = 0
        for row in range(len(program.ones)):
            rows[program.ones[row]] = program.one_signs[row]
        for _ in range(idle_layers):
            _noisy_cz_layer(frame, thresholds, stream)
        for layer in range(layers):
            _rotate(rows, program.rotations[layer], program.cos_sin[layer], frame)
            if layer < layers - 1:
                _noisy_cz_layer(frame, thresholds, stream)
                for end in range(2 if len(traces) else 0):
                    offset, low, high = program.seam[layer, end]
                    _copy(rows, offset, low, high, 1.0, traces[shot, 2 * (layers - 2 - layer) + end])
        _fill_covariance(rows, program.measured, program.reach, upper, lower, dual)
        _measure(upper, lower, program.reach, stream, values)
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
