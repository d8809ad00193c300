"""Drift: the same frozen circuits, compared between parts of the run.

The run is cut into up to eight *parts*, never through blocks whose order is unknown. A *window* is a stretch
of parts. For each frozen circuit that has shots both inside and outside it, site j reads the mean spins
y_in and y_out. If errors are r times as high inside, then y_in / a = (y_out / a)^r, where a is the contrast.
So r solves

    Σ_circuits w (y_in − a (y_out / a)^r) = 0,    w = (n_in n_out / n) · m ln(a / m) / (1 − m²),

where m is the circuit's mean over the whole run and n its shots. Those weights give the least variance near
r = 1. Summed over the sites too, this gives the ratio for the whole chain. No model of the noise enters.

The variance of the sum is that of the shots, or that between twirls on the same side of the window's edge if
it is larger, as it is under coherent errors. If the readout changed between jobs, the error of its correction adds.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcabench.analysis.chain_data import ChainData, CircuitData
from qcabench.analysis.leakage import Leakage
from qcabench.analysis.least_squares import binomial_weights
from qcabench.analysis.statistics import REPLICATES, Measured, holm, interval, mapped, upper_tail
from qcabench.model import Array
from qcabench.plans.plan import Chain
from qcabench.result.rows import Z95, Estimate, Finding
from qcabench.result.run import Check
from qcabench.storage import moment

# Windows of a quarter of the run then start at every eighth, so one of them holds most of any such fault.
_PARTS = 8
# r is sought between these. Beyond them the deep circuits have no signal on one side.
_RATIO_RANGE = (0.05, 20.0)
# This many bisections find it to a part in 10⁸. Importing SciPy's solvers would cost every run 0.1 s and 12 MB.
_HALVINGS = 30
# Smaller changes are not findings, however sure: of the whole chain, and of one qubit against the chain.
_MIN_CHAIN_RATIO = 1.05
_MIN_QUBIT_RATIO = 1.5
# A qubit's fault shows on its neighbours in one sub-layer of two, so with 1/√2 of its significance. A coupler's
# shows equally on both its qubits. This lies between.
_SAME_FAULT = 0.85
# A mean under this has no signal left, and its logarithm is kept finite.
_LEAST_MEAN = 1e-3
# The two halves are compared only if neither is under this share of the run.
_MIN_HALF = 0.25


class Episode(NamedTuple):
    """A window in which errors were higher than outside it."""

    start: float
    stop: float
    """Shares of the run."""
    ratio: float
    sites: list[int]
    """Empty if it is the whole chain."""
    profile: Sequence[tuple[float, Estimate]] = ()
    """The middle of each part of the run, and the error of those sites then, over its mean."""


@dataclass(frozen=True, eq=False)
class Drift:
    change: Measured | None
    """ln of the second half's error over the first half's."""
    episodes: list[Episode]
    """Those that are beyond chance, and large enough to matter."""


def measure_drift(data: ChainData, leakage: Leakage | None) -> Drift | None:
    """None unless some frozen circuit in the chain's `data` has shots that are known to be apart in time.

    Any `leakage` that was found is taken out of the spins: its sign follows the mask, and would look like drift.
    """
    circuits = [each for each in data.circuits if each.kind == "frozen" and each.spec.steps]
    if not circuits or not data.readout.calibrating_shots:
        return None
    part_of, edges = _cut_into_parts(circuits)
    histories = [
        _History(each, parts, data, leakage) for each, parts in zip(circuits, part_of) if np.ptp(parts)
    ]
    if not histories:
        return None

    count = len(edges) - 1
    middle = 1 + int(np.abs(edges[1:-1] - 0.5).argmin())
    width = max(count // 4, 1)
    bounds = dict.fromkeys(
        [(middle, count), (0, middle), *((k, k + width) for k in range(count - width + 1))]
    )
    windows = [_Window(histories, first, last, edges) for first, last in bounds]
    halved = windows[0].information[-1] > 0 and _MIN_HALF <= edges[middle] <= 1 - _MIN_HALF
    episodes = _qubit_episodes(windows, data) or _chain_episodes(windows, data.finding_level)
    singles = [_Window(histories, part, part + 1, edges) for part in range(count)] if episodes else []
    singles = [window for window in singles if window.information[-1] > 0]
    episodes = [each._replace(profile=[w.over_mean(each.sites) for w in singles]) for each in episodes]
    return Drift(windows[0].change(data.chain.layout) if halved else None, episodes)


def pooled_drift(
    chains: Sequence[tuple[Drift | None, Chain, float]], dof: float
) -> tuple[Estimate | None, Check, list[Finding]]:
    """The mean change of the `chains`, each with its share; its check; and any findings.

    Episodes on the same qubits are one finding, with the window and ratio of the longest chain's.
    """
    tested = [(drift, chain, share) for drift, chain, share in chains if drift]
    estimate = None
    changes = [(drift.change, share) for drift, _, share in tested if drift.change]
    if changes:
        change = Measured.mean(*zip(*changes))
        estimate = mapped(interval(change.value, change.sigma, dof), np.expm1)

    allowance, episodes = 0.0, defaultdict(list)
    for drift, chain, share in sorted(tested, key=lambda each: -each[2]):
        for episode in drift.episodes:
            allowance += share * _episode_allowance(episode, chain)
            episodes[tuple(sorted(chain.layout[site] for site in episode.sites))].append(episode)
    findings = [
        Finding(
            kind="drift",
            qubits=list(qubits),
            size=first.ratio,
            window=(first.start, first.stop),
            profile=list(first.profile),
        )
        for qubits, (first, *_) in episodes.items()
    ]
    complete = bool(tested) and len(tested) == len(chains)
    failed = bool(findings) if findings or complete else None
    return estimate, Check.of("drift", failed, allowance), findings


def _episode_allowance(episode: Episode, chain: Chain) -> float:
    """The share of the score of `chain` by which an `episode` may move it.

    A mean of decays is not the decay of the mean rate. With x ≈ 1 of decay, it reads low by half the relative
    variance of the rate, and twice that is allowed. A qubit's episode is deep enough to use up the signal, so
    all that it adds to the chain's mean is in doubt.
    """
    share = episode.stop - episode.start
    excess = share * (episode.ratio - 1)
    if not episode.sites:
        return (1 - share) * share * ((episode.ratio - 1) / (1 + excess)) ** 2
    touched = np.isin(chain.automaton.bonds, episode.sites).sum(axis=1) == len(episode.sites)
    added = excess * max(touched.sum(), 1) / len(touched)
    return float(added / (1 + added))


def _cut_into_parts(circuits: Sequence[CircuitData]) -> tuple[list[Array], Array]:
    """For each circuit the part of each of its blocks, and the share of the shots before each part."""
    batches = [batch for each in circuits for batch in each.batches]
    counts = [len(batch.shots.blocks) for batch in batches]
    # Jobs need not run in the order in which they were sent, so times lead where all are known.
    times = np.zeros(sum(counts))
    if all(batch.shots.times is not None for batch in batches):
        times = np.concatenate([batch.shots.times for batch in batches])
    elif all(batch.origin.started for batch in batches):
        times = np.repeat([moment(batch.origin.started or "").timestamp() for batch in batches], counts)
    moments = np.column_stack([times, np.repeat([batch.origin.place for batch in batches], counts)])
    moment_of = np.unique(moments, axis=0, return_inverse=True)[1].ravel()
    sizes = np.bincount(moment_of, np.concatenate([batch.shots.blocks for batch in batches]))
    centres = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
    _, parts = np.unique((_PARTS * centres).astype(int), return_inverse=True)
    edges = np.concatenate([[0], np.cumsum(np.bincount(parts, sizes))]) / sizes.sum()
    ends = np.cumsum([sum(len(batch.shots.blocks) for batch in each.batches) for each in circuits])
    return np.split(parts[moment_of], ends[:-1]), edges


class _History:
    """One circuit's shots, block by block. A block is one twirl, or a whole batch if there were none.

    A *column* is a site, or last of all the whole chain. A shot's *score* in a column is Σ gain · spin over
    its sites, with gain = m ln(a / m) / (1 − m²).
    """

    def __init__(self, circuit: CircuitData, parts: Array, data: ChainData, leakage: Leakage | None) -> None:
        readout = data.readout
        bias = leakage.bias(circuit.spec) if leakage and leakage.found else 0.0
        by_batch = [
            readout.spins_of(each.shots, job, bias) for each, job in zip(circuit.batches, circuit.jobs)
        ]
        spins = np.hstack(by_batch)[:-1]  # sites × shots
        self.sizes = np.concatenate([batch.shots.blocks for batch in circuit.batches])
        self.parts, self._readout = parts, readout
        self._jobs = np.repeat(circuit.jobs, [len(batch.shots.blocks) for batch in circuit.batches])
        self.sums = np.add.reduceat(spins, np.cumsum(self.sizes) - self.sizes, axis=1, dtype=float).T
        self.contrast = np.maximum(readout.contrast.value, _LEAST_MEAN)
        means = np.clip(spins.mean(axis=1), _LEAST_MEAN, self.contrast)
        slopes = means * np.log(self.contrast / means) * ~readout.unreadable
        self.gains = slopes * binomial_weights(means, np.array(self.sizes.sum())) / self.sizes.sum()
        self.information = _with_chain(self.gains * slopes)
        self.shot_variance = _with_chain(self.gains * spins.T).var(axis=0, ddof=1)

    def from_readout(self, blocks: Array) -> Array | float:
        """Replicates × columns: the error in the mean score of these `blocks`, from correcting each job's readout."""
        if not self._readout.jobs:
            return 0.0
        means = self.sums[blocks].sum(axis=0) / self.sizes[blocks].sum()
        errors = self._readout.gain_errors(np.repeat(self._jobs[blocks], self.sizes[blocks]))
        return _with_chain(self.gains * means * errors)


class _Window:
    """The comparison of the parts `first` to `last`, the last excluded, with the rest. Arrays run over columns.

    Attributes:
        loss: Σ w (y_out − y_in), which is about information · (r − 1).
    """

    def __init__(self, histories: Sequence[_History], first: int, last: int, edges: Array) -> None:
        self.start, self.stop = float(edges[first]), float(edges[last])
        self._contrast = histories[0].contrast
        sides = []
        self.information, of_shots, of_twirls = np.zeros((3, len(self._contrast) + 1))
        self.loss = np.zeros_like(self.information)
        of_readout = np.zeros((1, len(self.loss)))  # It gets replicates only if the readout changed.
        for history in histories:
            inside = (first <= history.parts) & (history.parts < last)
            if inside.all() or not inside.any():
                continue
            shots = [history.sizes[side].sum() for side in (inside, ~inside)]
            means = [history.sums[side].sum(axis=0) / count for side, count in zip((inside, ~inside), shots)]
            balance = shots[0] * shots[1] / sum(shots)
            sides.append((balance * history.gains, *means))
            self.loss += balance * _with_chain(history.gains * (means[1] - means[0]))
            self.information += balance * history.information
            of_shots += balance * history.shot_variance
            of_readout = of_readout + balance * (history.from_readout(~inside) - history.from_readout(inside))
            dof = len(history.sizes) - 2
            if dof > 0:
                surplus = history.sums - history.sizes[:, None] * np.where(inside[:, None], *means)
                squares = _with_chain(history.gains * surplus) ** 2 / history.sizes[:, None]
                of_twirls += balance * squares.sum(axis=0) / dof
            else:
                of_twirls += balance * history.shot_variance
        self.sigma = np.sqrt(np.maximum(of_shots, of_twirls) + np.mean(of_readout**2, axis=0))
        self._sides = np.array(sides).reshape(-1, 3, len(self._contrast)).swapaxes(0, 1)

    def imbalance(self, ratio: float, sites: list[int]) -> float:
        """The sum in the module's docstring, over these sites or else all. It rises with the ratio."""
        weights, inside, outside = self._sides[..., sites or slice(None)]
        contrast = self._contrast[sites or slice(None)]
        # The sign is kept, so that means with no signal left add noise and no bias.
        predicted = contrast * np.sign(outside) * np.abs(np.minimum(outside / contrast, 1)) ** ratio
        return float((weights * (inside - predicted)).sum())

    def ratio(self, sites: list[int], shift: float = 0.0) -> float:
        """The r at which the imbalance equals `shift`, or the end of the range that comes nearest."""
        low, high = _RATIO_RANGE
        if self.imbalance(low, sites) >= shift:
            return low
        if self.imbalance(high, sites) <= shift:
            return high
        for _ in range(_HALVINGS):
            middle = np.sqrt(low * high)
            low, high = (low, middle) if self.imbalance(middle, sites) > shift else (middle, high)
        return float(middle)

    def over_mean(self, sites: list[int]) -> tuple[float, Estimate]:
        """Its middle, and the error of these `sites`, or else of all, inside it over that in the whole run."""
        sigma = np.hypot.reduce(self.sigma[sites or [-1]])
        ratios = np.array([self.ratio(sites, shift * Z95 * sigma) for shift in (0, -1, 1)])
        value, low, high = ratios / (1 + (self.stop - self.start) * (ratios - 1))
        return (self.start + self.stop) / 2, Estimate(value=value, low=low, high=high)

    def change(self, seed: list[int]) -> Measured | None:
        """ln r for the whole chain, with replicates from `seed`. Its error spans every r that chance allows."""
        # The noise of y_out enters r times over, so the variance is the mean of 1 and r² times that at r = 1.
        ratio = self.ratio([])
        sigma = self.sigma[-1] * np.sqrt((1 + self._stretch(ratio) ** 2) / 2)
        spread = np.log(self.ratio([], Z95 * sigma) / self.ratio([], -Z95 * sigma)) / (2 * Z95)
        return Measured.independent(np.log(ratio), spread, [2, *seed]) if spread else None

    def _stretch(self, ratio: float) -> float:
        """∂(predicted y_in)/∂y_out = r (y_out / a)^(r − 1), averaged with the weights."""
        weights, _, outside = self._sides
        kept = np.clip(outside / self._contrast, _LEAST_MEAN, 1)
        return float(ratio * np.average(kept ** (ratio - 1), weights=weights))


def _qubit_episodes(windows: list[_Window], data: ChainData) -> list[Episode]:
    """Qubits that were worse in a window, beyond any rise of the chain's median qubit."""
    scores = []
    for window in windows:
        loss, information, sigma = window.loss[:-1], window.information[:-1], window.sigma[:-1]
        seen = information > 0
        common = max(np.quantile(loss[seen] / information[seen], 0.5, method="lower"), 0) if seen.any() else 0
        scores.append(np.divide(loss - common * information, sigma, out=np.zeros_like(loss), where=sigma > 0))
    z = np.array(scores)  # windows × sites
    significant = holm(upper_tail(z.ravel(), np.ones(1), REPLICATES), data.finding_level).reshape(z.shape)
    best = np.where(significant, z, 0).max(axis=0)
    episodes = []
    while best.any():
        site = int(best.argmax())
        number = int(z[:, site].argmax())
        around = _neighbours([site], data)
        sites = sorted({site, *(each for each in around if z[number, each] > _SAME_FAULT * best[site])})
        best[[*sites, *_neighbours(sites, data)]] = 0
        window = windows[number]
        ratio = window.ratio(sites)
        others = [each for each in range(len(best)) if each not in (*sites, *around)]
        if ratio > _MIN_QUBIT_RATIO * max(window.ratio(others) if others else 1, 1):
            episodes.append(Episode(window.start, window.stop, ratio, sites))
    return episodes


def _neighbours(sites: list[int], data: ChainData) -> list[int]:
    bonds = data.chain.automaton.bonds
    return [far for bond in bonds for near, far in (bond, bond[::-1]) if near in sites]


def _chain_episodes(windows: list[_Window], level: float) -> list[Episode]:
    """The window in which the whole chain was most surely worse, if any is beyond chance."""
    z = np.array([each.loss[-1] / each.sigma[-1] if each.sigma[-1] else 0 for each in windows])
    window = windows[int(z.argmax())]
    if not holm(upper_tail(z, np.ones(1), REPLICATES), level).any():
        return []
    ratio = window.ratio([])
    return [] if ratio < _MIN_CHAIN_RATIO else [Episode(window.start, window.stop, ratio, [])]


def _with_chain(by_site: Array) -> Array:
    """[…, column], from […, site]."""
    return np.concatenate([by_site, by_site.sum(axis=-1, keepdims=True)], axis=-1)
