"""Which pairs of qubits err together in one sub-layer, more so the deeper the circuit.

Let bits i and j be read in P and Q after n sub-layers, with the mean spins m_i and m_j. Errors A ⊗ B that strike both,
at the rates λ, make

    c = ln(⟨s_i s_j⟩ / (m_i m_j)) = r + 4n Σ λ_AB, over the A that anticommute with P and the B that do with Q,

where r is the readout's share. Over the nine bases the mean of the sum is 4/9 of all the rates. So each depth's c is
pooled over the bases, and fitted by a straight line in n. All pairs go through a few products of matrices at once.

Bursts, and drift within a block, correlate every pair. So a pair's slope is held against the median pair's. Its
variance is that of independent bits, or what the shots show if that is larger, as it is when a few shots make the
covariance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcabench.analysis.correlations.frozen_shots import FrozenShots
from qcabench.analysis.statistics.least_squares import binomial_weights
from qcabench.model.arrays import Array

# With fewer pairs than this, those that err together could move the median.
_LEAST_FOR_MEDIAN = 10
# The logarithm of a ratio that is mostly noise is kept finite.
_LEAST_RATIO = 0.1


class Screen(NamedTuple):
    """Bits × bits."""

    rates: Array
    """Σ λ, beyond the median pair's."""
    sigmas: Array
    common: float
    """The median pair's slope of c, a sub-layer."""


def screen_pairs(circuits: Sequence[FrozenShots], bits: Array, apart: Array) -> Screen:
    """From the `circuits` of one sub-layer and those at t = 0. `apart` marks the pairs of `bits` that share no gate."""
    depths = sorted({each.circuit.steps for each in circuits})
    ratios, information, variances = np.stack(
        [_at_depth([each for each in circuits if each.circuit.steps == steps], bits) for steps in depths],
        axis=1,
    )
    layers = 2 * np.array(depths, dtype=np.float32)[:, None, None]
    offsets = layers - (information * layers).sum(axis=0) / information.sum(axis=0)
    gains = information * offsets / np.maximum((information * offsets**2).sum(axis=0), 1e-12)
    slopes = (gains * np.log(np.maximum(1 + ratios, _LEAST_RATIO))).sum(axis=0)
    sigmas = np.sqrt((gains**2 * variances).sum(axis=0))
    common = _common_slope(slopes[apart], sigmas[apart])
    return Screen(9 / 16 * (slopes - common), 9 / 16 * np.where(sigmas > 0, sigmas, np.inf), common)


def _common_slope(slopes: Array, sigmas: Array) -> float:
    """The median of the `slopes` with these `sigmas`, or 0 unless it is clearly positive, as a burst's is.

    Where most qubits have decayed the median is noisy, and would pass for a slope of two quiet ones.
    """
    if len(slopes) < _LEAST_FOR_MEDIAN:
        return 0.0
    median = float(np.median(slopes))
    # A median's standard error is √(π/2) times a mean's.
    return median if median > 2 * np.median(sigmas) * np.sqrt(np.pi / 2 / len(slopes)) else 0.0


def _at_depth(circuits: Sequence[FrozenShots], bits: Array) -> Array:
    """e^c − 1 of each pair, its inverse variance if the bits are independent, and its variance."""
    centred = 2 * np.vstack([each.centred_errors(bits) for each in circuits])
    shots = len(centred)
    means = 1 - 2 * np.vstack([each.block_errors() for each in circuits]).sum(axis=0)[bits] / shots
    spreads = (shots / binomial_weights(means, np.array(shots))).astype(np.float32)
    means = np.maximum(means, 1e-3).astype(np.float32)
    scale, squares = shots * np.outer(means, means), centred**2
    independent = shots * np.outer(spreads, spreads)
    return np.array(
        [
            centred.T @ centred / scale,
            scale**2 / independent,
            np.maximum(squares.T @ squares, independent) / scale**2,
        ]
    )
