"""Stage 2 for the general template: the size of the noise, from the loss of Q1. docs/score.md derives it.

Let M(t) be the means of short strings of Z after t steps, over all the mixture's bit strings, with the readout's
contrast divided out. M(0) is known. `wall_loss` gives the change of Q1 in one step, λ · G M(t), for the rates λ. So

    Q1(T) − Q1(0) = λ · G ∫ M(t) dt,

where the integral is a weighted sum over the measured depths. The rates are those of stage 1, moved along one direction
as in `running_fit`, and that equation is solved for how far. Nothing of the dynamics is simulated.

Replicates resample the bit strings, and so hold the shots' noise too. They carry stage 1's error and hidden changes.
"""

from collections.abc import Sequence

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.frozen_fit import FrozenFit
from qcabench.analysis.readout import without_contrast
from qcabench.analysis.running_fit import ChargeLoss, RunningFit, scaling_direction
from qcabench.analysis.statistics import (
    FALSE_ALARM,
    FALSE_FINDING,
    REPLICATES,
    Measured,
    Sample,
    combined_dof,
    upper_tail,
)
from qcabench.exact.walls import wall_loss
from qcabench.model import Array, states
from qcabench.model.majorana import sum_over_sites
from qcabench.model.noise import NO_QUBIT, channel_errors

# Fewer strings give no variance.
_MIN_STRINGS = 3
# A string's mean is taken to be a sum of exponentials, which fall by these exponents over the deepest circuit. The
# depth is planned for 1, and a bad coupler's neighbours have several times that.
_EXPONENTS = np.concatenate([np.linspace(0, 2, 17), np.linspace(2, 8, 7)[1:]])
# It keeps the integral's weights from magnifying shot noise where depths lie close together.
_RIDGE = 0.01
# The loss is compared on up to this many stretches of the chain, each of at least this many bonds.
_STRETCHES, _LEAST_BONDS = 6, 3
# A miss under this share of the loss is within the model's own accuracy.
_MODEL_ACCURACY = 0.05
# Beside a coupler, ZZ falls by about 10 times its error in a step. Past the first limit it has fallen by e⁻⁴ at the
# first depth, so the integral is a guess. Past the second it falls by a third within a half step.
_MOST_ERROR_TIMES_STEPS, _MOST_ERROR = 1.6, 0.08
_CURVE_POINTS = 13


def too_fast_to_follow(data: ChainData, frozen: FrozenFit) -> list[int]:
    """The sites of the channels in `frozen` beside which Q1 is lost faster than the depths in `data` can follow."""
    deepest = max((sample.spec.steps for sample in data.samples("mixture")), default=0)
    if not deepest:
        return []
    errors = channel_errors(frozen.rates.value)
    fast = (errors * deepest > _MOST_ERROR_TIMES_STEPS) | (errors > _MOST_ERROR)
    return sorted(set(frozen.design.channels.qubits[fast].ravel().tolist()) - {NO_QUBIT})


def fit_charge(data: ChainData, frozen: FrozenFit) -> RunningFit | None:
    """From the mixture in the chain's `data`, and stage 1, `frozen`. None if too few of its circuits have shots."""
    depths, by_string = _complete_strings(data)
    if len(by_string) < _MIN_STRINGS or data.readout.unreadable.any():
        return None
    automaton, channels, rates = data.chain.automaton, frozen.design.channels, frozen.rates
    qubits, loss = automaton.qubits, wall_loss(automaton, channels)
    # An open chain's Q1 also has a bond from each end to the padding.
    bonds = np.array(
        automaton.bonds if automaton.ring else [(0, qubits), *automaton.bonds, (qubits - 1, qubits)]
    )
    sites = np.vstack([np.pad(bonds, [(0, 0), (0, 3)], constant_values=qubits), loss.sites])
    means = _means(by_string, sites, data, frozen.spam)
    walls = means.linear(lambda each: each[..., : len(bonds)])  # depths × bonds
    lost = walls[1:] - walls[:1]
    strings = means.linear(lambda each: each[..., len(bonds) :])
    weights = _integral_weights(depths, depths)
    # How one step changes Q1 through each error, at each measured depth, and so its integral.
    per_rate = (loss.change @ strings.value.T).T.reshape(-1, len(channels), 15)

    def predicted(each: Array) -> Array:
        """[…, depth] for the rates `each`."""
        return np.asarray(np.einsum("...ck,dck->...d", each, per_rate) @ weights.T)

    shaped, direction = scaling_direction(channels, rates)
    slope, shots = predicted(direction), np.sum([list(map(len, each)) for each in by_string.values()], axis=0)
    if not (shots * slope) @ slope > 1e-12:
        return None
    gain = shots * slope / ((shots * slope) @ slope)
    shift = float(gain @ (lost.value.sum(axis=1) - predicted(rates.value)))
    fitted, stretch = rates.value + shift * direction, 1 + shift if shaped else 1
    hidden = frozen.design.hidden(np.abs(rates.value), REPLICATES, np.random.default_rng(0)) * shaped
    from_strings = strings.deviations @ (fitted.ravel() @ loss.change) @ weights.T
    unexplained = lost.deviations.sum(axis=2) - from_strings - stretch * predicted(rates.deviations + hidden)
    expected = predicted(fitted)
    misses = Measured(lost.value.sum(axis=1) - expected, unexplained)
    # A few strings can agree by chance, so the error is at least that of their shots.
    wall_sites = sites[: len(bonds)]
    misses = misses.at_least(_shot_noise(by_string, wall_sites, data, frozen.spam), [4, *data.chain.layout])
    deviations = misses.deviations @ gain
    residuals = misses - Measured(0 * slope, np.outer(deviations, slope))

    # Each channel's loss is put on its own bond.
    by_channel = weights[-1] @ np.einsum("ck,dck->dc", fitted, per_rate)
    sources = np.bincount(channels.qubits[:, 0] + (not automaton.ring), by_channel, len(bonds))
    misfit = _misfit(residuals, expected, walls, sources, depths[-1], len(by_string), data)
    grid = np.linspace(0, depths[-1], _CURVE_POINTS)
    initial = float(walls.value[0].sum())
    curve = initial + _integral_weights(depths, grid) @ np.einsum("ck,dck->d", fitted, per_rate)
    return RunningFit(
        rates=Measured(fitted, stretch * rates.deviations + np.multiply.outer(deviations, direction)),
        factor=Measured(np.array(1 + shift), deviations) if shaped else None,
        charge=ChargeLoss(depths, initial, misses, expected, np.array([grid, curve]), misfit),
    )


def _complete_strings(data: ChainData) -> tuple[list[int], dict[str, list[Sample]]]:
    """The depths, and the samples at each of every bit string that has them all. A depth that most lack is dropped."""
    found = data.by_depth("mixture")
    most = max(map(len, found.values()), default=0)
    depths = [steps for steps, own in found.items() if 2 * len(own) > most]
    strings = dict.fromkeys(sample.spec.state for sample in data.samples("mixture"))
    complete = [state for state in strings if all(state in found[steps] for steps in depths)]
    return depths, {state: [found[steps][state] for steps in depths] for state in complete}


def _shares(by_string: dict[str, list[Sample]]) -> Array:
    """Each string's weight in the mixture, which is the same at every depth."""
    shots = np.array([len(samples[-1]) for samples in by_string.values()])
    return np.asarray(shots / shots.sum())


def _means(by_string: dict[str, list[Sample]], sites: Array, data: ChainData, spam: Measured) -> Measured:
    """M[depth, string], with t = 0 first."""
    rows = []
    for state, samples in by_string.items():
        initial = np.append(1.0 - 2 * states.bits_of(state), 1)[sites].prod(axis=1)
        rows.append([initial, *(data.readout.plain_means(sample, sites) for sample in samples)])
    table, shares = np.array(rows), _shares(by_string)  # bit strings × depths × strings
    mean = np.tensordot(shares, table, 1)
    signs = Measured.independent(np.zeros(len(table)), 1.0, [5, *data.chain.layout]).deviations
    means = Measured(mean, np.tensordot(signs * shares / np.sqrt(1 - shares), table - mean, 1))
    return Measured.joined([means[:1], without_contrast(means[1:], sites, spam)])


def _shot_noise(by_string: dict[str, list[Sample]], walls: Array, data: ChainData, spam: Measured) -> Array:
    """[depths]: the standard error of Q1 from the shots alone. `walls` has the sites of each of its terms."""
    gains, variances = np.exp(sum_over_sites(spam.value, walls)), []
    for samples in by_string.values():
        charges = [gains @ np.multiply(*data.readout.spins(sample)[walls.T[:2]]) for sample in samples]
        variances.append([each.var() / len(each) for each in charges])
    return np.asarray(np.sqrt(_shares(by_string) ** 2 @ variances))


def _integral_weights(depths: Sequence[int], ends: Sequence[float] | Array) -> Array:
    """`ends` × (0 and the `depths`): w such that Σ w M is the integral of M up to each end, for decaying M."""
    rates, times = np.maximum(_EXPONENTS, 1e-6) / depths[-1], np.array([0, *depths])
    decays, integrals = np.exp(-np.outer(times, rates)), -np.expm1(-np.outer(ends, rates)) / rates
    return np.linalg.solve(decays @ decays.T + _RIDGE**2 * np.eye(len(times)), decays @ integrals.T).T


def _misfit(
    misses: Measured,
    predicted: Array,
    walls: Measured,
    sources: Array,
    steps: int,
    strings: int,
    data: ChainData,
) -> float | None:
    """The share by which the loss surely misses its shape, or 0. None if there is one depth and one stretch.

    In time, the `misses` of the `predicted` loss at each depth. Along the chain, the terms of Q1 after these `steps`,
    the last of `walls`[depth, bond], against the first and the `sources` of loss. Walls move by up to two bonds a step,
    and how far is not known. So a stretch may end with anything that some amount of spreading gives it.
    """
    count, ring = len(sources), data.chain.automaton.ring
    stretches = np.array_split(np.arange(count), max(min(_STRETCHES, count // _LEAST_BONDS), 1))
    inside = np.array([np.isin(np.arange(count), each) for each in stretches], dtype=float)
    sources = sources * (walls.value[-1] - walls.value[0]).sum() / sources.sum()
    unmoved = walls.value[0] + sources
    # An open chain's ends reflect, as if its mirror image closed it to a ring.
    spectrum = np.fft.rfft(unmoved if ring else np.append(unmoved, unmoved[::-1]))
    waves = np.arange(len(spectrum)) / count * (2 if ring else 1)
    allowed = [
        np.fft.irfft(spectrum * np.sinc(waves * reach))[:count] @ inside.T for reach in range(2 * steps + 1)
    ]
    found = walls[-1].linear(lambda each: each @ inside.T)
    beyond = found.value - np.clip(found.value, np.min(allowed, axis=0), np.max(allowed, axis=0))

    tested = np.repeat([len(predicted) > 1, len(stretches) > 1], [len(predicted), len(stretches)])
    if not tested.any():
        return None
    sizes, scales = np.abs([[*misses.value, *beyond], [*predicted, *(inside @ sources)]])[:, tested]
    sigmas = np.concatenate([misses.sigma, found.sigma])[tested]
    chances = upper_tail(sizes - _MODEL_ACCURACY * scales, sigmas, combined_dof(strings - 1))
    failed = 2 * tested.sum() * chances < data.finding_level * FALSE_ALARM / FALSE_FINDING
    return float(min(np.max(failed * sizes / np.maximum(scales, sizes)), 1))
