"""Readout crosstalk, between any two qubits. Unlike the gates' errors, it does not grow with depth.

- Two qubits misread *together*. In the circuits with no gates, the shots in which both misread are counted. That
  count is held, by Poisson's law, against independent errors and what all the other pairs have beyond those.
- One qubit's *state* moves another's error, by ε. The flips before readout set each qubit's state at random. With
  μ = ±1 for the source j's flip, the victim i then reads the mean spin m_i (1 + ε μ m_j / a_i), where a is the
  contrast. So ε is a regression on μ, over the blocks of circuits that otherwise do the same.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from qcabench.analysis.correlations.frozen_shots import FrozenShots
from qcabench.analysis.statistics.least_squares import binomial_weights
from qcabench.analysis.statistics.significance import upper_tail
from qcabench.model.arrays import Array

# A smaller ε is not named, however sure. It is the whole readout error of a good qubit.
_MIN_SHIFT = 0.005
# A quick estimate picks each victim's likeliest source. It gets the full regression if it is over this many sigmas.
_WORTH_FITTING = 3.5
# With fewer spare blocks than this, their scatter says too little.
_LEAST_DOF = 4


class ReadoutPair(NamedTuple):
    victim: int
    source: int
    size: float
    """The excess chance that both misread, or ε, which is positive if the victim misreads more beside a 1."""
    sigma: float
    together: bool


def misread_together(circuits: Sequence[FrozenShots], level: float) -> list[ReadoutPair]:
    """The pairs of bits that do so in the `circuits` with no gates, with this `level` of false alarms."""
    plain = [each for each in circuits if not each.circuit.steps]
    if not plain:
        return []
    errors = np.vstack([each.shots.bits() for each in plain]).astype(np.float32)
    shots, width = errors.shape
    centred = np.vstack([each.centred_errors(np.arange(width)) for each in plain])
    first, second = np.triu_indices(width, 1)
    both, excess = ((each.T @ each)[first, second] for each in (errors, centred))
    excess -= np.maximum(excess.sum() - excess, 0) / max(len(excess) - 1, 1)
    # The errors' own shares are a floor under what is expected, since one block's may be none by chance.
    expected = np.maximum(both - excess, errors.mean(axis=0)[first] * errors.sum(axis=0)[second])
    tested = np.flatnonzero((both > 1) & (both > expected))
    found = tested[special.gammainc(both[tested], expected[tested]) < level / len(both)]
    return [
        ReadoutPair(
            int(first[k]), int(second[k]), float(excess[k] / shots), float(np.sqrt(both[k]) / shots), True
        )
        for k in found
    ]


def moved_by_state(circuits: Sequence[FrozenShots], level: float) -> list[ReadoutPair]:
    """The bits whose error another's state moves in the `circuits`, with this `level` of false alarms.

    The deepest circuits are left out, since drift can outweigh their shot noise.
    """
    depths = sorted({each.circuit.steps for each in circuits})
    used = [each for each in circuits if each.circuit.steps in (depths[:-1] if len(depths) > 2 else depths)]
    if not used:
        return []
    counts = [len(each.shots.blocks) for each in used]
    shots = np.concatenate([each.shots.blocks for each in used])[:, None]
    spins = 1 - 2 * np.vstack([each.block_errors() for each in used]) / shots  # blocks × bits
    signs = 1.0 - 2 * np.vstack([each.shots.flips for each in used])
    steps = np.repeat([e.circuit.steps for e in used], counts)
    # Blocks of one pass, sub-layer and depth have one mean for each letter of a bit.
    kinds = [(each.circuit.pass_number, each.circuit.sublayer or 0, each.circuit.steps) for each in used]
    kind = np.repeat(np.unique(kinds, axis=0, return_inverse=True)[1].ravel(), counts)
    groups = 4 * kind[:, None] + np.repeat([each.basis for each in used], counts, axis=0)
    means = _group_means(spins, shots, kind[:, None])
    contrast = np.average(spins, 0, shots[:, 0] * (steps == steps.min()))
    weights = (
        binomial_weights(means, (kind == kind[:, None]) @ shots) * shots / ((kind == kind[:, None]) @ shots)
    )
    gains, states = means / np.maximum(contrast, 0.1), signs * means

    misses = spins - _group_means(spins, shots, groups)
    misses -= signs * (weights * signs * misses).sum(axis=0) / weights.sum(axis=0)
    scores = np.abs((weights * gains * misses).T @ states) / np.sqrt(
        (weights * gains**2).T @ states**2 + 1e-9
    )
    np.fill_diagonal(scores, 0)
    found, width = [], len(scores)
    for victim in np.flatnonzero(scores.max(axis=1) > _WORTH_FITTING).tolist():
        source, own = int(scores[victim].argmax()), signs[:, victim]
        # The victim's own flip shows its unequal errors, and with depth its leakage.
        others = np.column_stack([groups[:, [victim]] == np.unique(groups[:, victim]), own, own * steps])
        size, sigma, dof = _slope(
            spins[:, victim], gains[:, victim] * states[:, source], others, weights[:, victim]
        )
        if (
            dof >= _LEAST_DOF
            and abs(size) > _MIN_SHIFT
            and 2 * upper_tail(np.abs(size), sigma, dof) < level / width / (width - 1)
        ):
            found.append(ReadoutPair(victim, source, float(size), float(sigma), False))
    return found


def _group_means(values: Array, shots: Array, groups: Array) -> Array:
    """Each of `values`[block, bit] replaced by the mean, by their `shots`, over its one of `groups` in its column."""
    cells = groups * values.shape[1] + np.arange(values.shape[1])
    sums, counts = (
        np.bincount(cells.ravel(), (each * shots).ravel()) for each in (values, np.ones_like(values))
    )
    return np.asarray(sums[cells] / counts[cells])


def _slope(values: Array, along: Array, others: Array, weights: Array) -> tuple[Array, Array, int]:
    """That of `values` on `along`, beside the columns of `others`; its error, which is at least shot noise; the dof."""
    root = np.sqrt(weights)[:, None]
    both = root * np.column_stack([values, along])
    fitted, _, rank, _ = np.linalg.lstsq(root * others, both)
    values, along = (both - root * others @ fitted).T
    information, dof = along @ along + 1e-9, len(values) - int(rank) - 1
    slope = along @ values / information
    scatter = np.square(values - slope * along).sum() / max(dof, 1)
    return slope, np.sqrt(max(scatter, 1) / information), dof
