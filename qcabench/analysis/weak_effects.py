"""Corrections for two effects that move the score of a long chain well before any test can name them.

Neither waits for a threshold. Each is unbiased where there is nothing to correct, and its error enters the interval.
"""

import itertools

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.least_squares import slope_gains
from qcabench.analysis.pair_search import centred_errors
from qcabench.analysis.statistics import TINY_SIGMA, Measured, Sample
from qcabench.model import Array, paulis
from qcabench.model.majorana import cz_layers_per_step
from qcabench.model.noise import CROSSTALK, GATE, NO_QUBIT, Channels
from qcabench.plans.plan import DYNAMICS
from qcabench.result.rows import Z95

# A leak spoils every later layer, and so each string that crosses it. Running circuits therefore count it once more for
# about this many sites that a string can span. From 4 to 100 qubits and 12 to 96 steps, planted leaks give 4.6 to 10.
# The correction stops at the gap between the stages, so the end that overstates it serves.
_SITES_PER_EXTRA_COUNT = 4.5
# Most of a string's weight stays within one site for this many layers of CZ.
_LAYERS_PER_SITE = 4
# The likely sizes of what is too weak to be named, as shares of the score. Crosstalk on every pair of a chain moved
# that by 3 to 6%, and most chains have less. On 100 qubits, leakage is named from about a hundredth of it.
LIKELY_CROSSTALK, _LIKELY_LEAKAGE = 0.02, 0.01
# A correlation is used while its error is under this. Past it, the second-order term of its logarithm is not enough.
_MAX_SIGMA = 0.3


def extra_counts_of_leak(data: ChainData) -> float:
    """How many times more than once the running circuits in `data` count a leak, at most."""
    layers = max(
        cz_layers_per_step(each.spec.automaton) * each.spec.steps for each in data.samples(*DYNAMICS)
    )
    return min(len(data.chain.layout), layers / _LAYERS_PER_SITE) / _SITES_PER_EXTRA_COUNT


def weight_of(correction: Measured, likely: float) -> float:
    """The share of a `correction` that is applied: p² / (p² + σ²), for its error σ and its `likely` size p.

    That is nearly 1 on a long chain. A short one knows the correction so poorly that all of it would only add noise.
    """
    return float(1 / (1 + (correction.sigma / max(likely, TINY_SIGMA)) ** 2))


def without_weak_leakage(
    running: Measured, frozen: Measured, leaks: Measured, counts: float
) -> tuple[Measured, float]:
    """The score of stage 2, `running`, less the `leaks` that it has these extra `counts` of, and the error of that.

    Frozen circuits count a leak once. So of the gap between the two scores, as much as that measured excess could
    explain is given to the `frozen` one. For a small gap that is done whatever the signs, or else noise in the excess
    would lower every score. A gap that leakage cannot explain has another cause. The excess then keeps its sign,
    or else its noise would draw the score towards the frozen one. It can be wrong by the excess's own error,
    but not by more than the gap, which the 95% interval therefore just spans.
    """
    excess = leaks.scaled(counts)
    gap = abs(float(running.value - frozen.value))
    # The excess is noisy and the correction stops at the gap, so one that went by the excess alone would fall short.
    size = abs(float(excess.value)) + float(excess.sigma)
    if gap > size + excess.sigma:
        size = float(excess.value * np.sign(running.value - frozen.value))
    weight = weight_of(leaks, _LIKELY_LEAKAGE * float(frozen.value))
    share = float(np.clip(weight * size / max(gap, TINY_SIGMA), -1, 1))
    doubt = min(gap / Z95, float(excess.sigma) * weight**0.5)
    return Measured.mean([running, frozen], [1 - share, share]), doubt


def counted_twice(data: ChainData, rates: Measured) -> Measured:
    """The error per CZ that stage 1's `rates` count twice in the chain of `data`.

    An error that strikes two parts side by side is in the rates of both. Stage 1 takes it out once only if it is on the
    idle bond between them, and not if it is on qubits two or three apart. With the c of `pair_search` after n
    sub-layers, and any mix of errors on a qubit of each part, their total rate is

        T = Σ_(pairs of bits) Σ_(letters P, Q) w_PQ c_PQ / 4n,     w_PQ = (σ_P + σ_Q) / 8,

    where σ is −1 for Z on a qubit of a gate, and otherwise +1. These weights count an error once though a CZ spreads
    it (`pair_fit` has that model). The idle bond's own c follows from its fitted rates λ, so the excess is

        T − Σ λ_AB = Σ_(the other pairs) … − Σ (1 − W_AB) λ_AB,

    with W_AB the mean over its two ends of 1 for a Z or an idle qubit, and otherwise 0. One pair's rate is known to
    about 3e-5, and so their mean over a long chain to a few parts in a million. Pairs that were named are left out.
    """
    channels, total = Channels.of_chain(data.chain.automaton), Measured.exact(np.array(0.0))
    if data.chain.automaton.ring and data.chain.automaton.qubits == 4:
        return total  # Its two gates share both idle bonds, whose errors spread onto each other's pairs.
    for sublayer in data.sublayers:
        rows, pairs, owners, in_gate = _pairs_across_idle_bonds(data, channels, sublayer or 0)
        if not len(pairs):
            continue
        slopes, known = _weighted_slopes(data, sublayer, pairs, in_gate)
        whole = np.bincount(owners, ~known, len(rows)) == 0
        total += slopes @ whole[owners]
        is_z = np.array(np.divmod(np.arange(1, 16), 4)) == paulis.Z  # ends × errors
        spread = (in_gate[channels.qubits[rows]][..., None] & ~is_z).mean(axis=1) * whole[:, None]
        total -= rates[rows].scaled(spread).linear(lambda each: each.sum(axis=(-2, -1)))
    return total.scaled(1 / np.count_nonzero(channels.kinds == GATE))


def _pairs_across_idle_bonds(
    data: ChainData, channels: Channels, sublayer: int
) -> tuple[Array, Array, Array, Array]:
    """The idle bonds' rows of `channels`, the other pairs of sites across them, each one's bond, and who has a gate."""
    part_at = channels.part_at[sublayer]
    named = {frozenset(part_at[list(pair.qubits)].tolist()) for pair in data.correlations.gates}
    bonds = set(map(frozenset, data.chain.automaton.bonds))
    rows, pairs, owners = list[int](), list[tuple[int, ...]](), list[int]()
    for row in np.flatnonzero((channels.kinds == CROSSTALK) & (channels.layer == sublayer)):
        parts = part_at[channels.qubits[row]]
        if frozenset(parts.tolist()) not in named:
            across = itertools.product(*channels.qubits[parts].tolist())
            own = [pair for pair in across if NO_QUBIT not in pair and frozenset(pair) not in bonds]
            pairs, owners = pairs + own, owners + [len(rows)] * len(own)
            rows.append(int(row))
    return np.array(rows, int), np.array(pairs, int), np.array(owners, int), channels.kinds[part_at] == GATE


def _weighted_slopes(
    data: ChainData, sublayer: int | None, pairs: Array, in_gate: Array
) -> tuple[Measured, Array]:
    """Σ w c / 4n for each of the `pairs`, by a straight line through the depths, and which pairs have one."""
    samples = [each for each in data.samples("frozen") if each.spec.sublayer in (None, sublayer)]
    depths = sorted({each.spec.steps for each in samples})
    sums, information = [], []
    for steps in depths:
        total, variance = Measured.exact(np.zeros(len(pairs))), np.zeros(len(pairs))
        seen = np.zeros((len(pairs), 16))
        for sample in (each for each in samples if each.spec.steps == steps):
            letters = paulis.encode(sample.spec.basis)[pairs]
            weights = np.where((letters == paulis.Z) & in_gate[pairs], -1, 1).sum(axis=1) / 8
            logs, own = _correlations(sample, pairs)
            total += logs.scaled(weights)
            variance += np.where(weights == 0, 0, own) * weights**2
            seen[np.arange(len(pairs)), letters @ [4, 1]] += 1
        sums.append(total)
        # Only the nine pairs of letters, once each, give T.
        information.append(((seen == 1).sum(axis=1) == 9) / (variance + TINY_SIGMA))
    gains, _ = slope_gains(8.0 * np.array(depths)[:, None], np.array(information))  # n = 2 · steps.
    slopes = Measured.stacked(sums).linear(lambda each: (each * gains.T).sum(axis=-1))
    return slopes, np.count_nonzero(information, axis=0) > 1


def _correlations(sample: Sample, pairs: Array) -> tuple[Measured, Array]:
    """c for the `pairs` of sites in `sample`, and its variance if they are independent, or infinity with no signal."""
    shots = sample.shots
    means = 1 - 2 * shots.bits().mean(axis=0)[pairs]
    centred = 2 * centred_errors(shots)[sample.order].T
    products = np.maximum(means, TINY_SIGMA).prod(axis=1)
    variance = (np.maximum(1 - means**2, 0) + 4 / len(shots)).prod(axis=1) / (len(shots) * products**2)
    clear = variance < _MAX_SIGMA**2
    ratio = sample.mean(centred[pairs[:, 0]] * centred[pairs[:, 1]]).scaled(clear / products)
    gain = np.maximum(1 + ratio.value, _MAX_SIGMA)
    # The logarithm of a noisy ratio is low by half of its relative variance.
    logs = np.log(gain) + (ratio.sigma / gain) ** 2 / 2
    return Measured(logs, ratio.deviations / gain), np.where(clear, variance, np.inf)
