"""Means of Pauli strings, with the offset of unequal readout errors removed.

A qubit whose true spin is z = ±1 reads a·z + b on average. With the chances p₀₁ of reading 0 as 1 and p₁₀ of
reading 1 as 0, the *contrast* is a = 1 − p₀₁ − p₁₀ and the *offset* is b = p₁₀ − p₀₁. Circuits at t = 0 give
both. Once b is taken from every shot, a string's mean is its true value times the contrasts of its sites.

That holds if readout errors are independent between qubits, and the same in every circuit. Where they were found to
differ between jobs, or to depend on another qubit, each reading is scaled to the contrast of the run.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from qcabench.analysis.correlations.readout_pairs import ReadoutPair
from qcabench.analysis.job_readout import JobReadout, compare_jobs
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.replicates import REPLICATES, Measured, combined_dof
from qcabench.analysis.statistics.significance import FALSE_FINDING
from qcabench.folder.shots import Shots
from qcabench.model import states
from qcabench.model.arrays import Array
from qcabench.model.strings import sum_over_sites
from qcabench.parallel import spans

# The offset's own error is a small correction, so this many shots are enough for its slopes.
_SHOTS_FOR_SLOPES = 256
# A qubit cannot be read if its contrast is under 0.1, a readout error of 45%, or is not clearly above zero.
_MIN_CONTRAST = 0.1
_CLEAR_SIGMAS = 4
# A fitted number leans mostly on the deepest circuits. There are about nine in each of two stages.
_LEADING_CIRCUITS = 18
# Products are formed this many at a time, 8 MB, to stay in the cache.
_PRODUCTS_AT_ONCE = 2**21


class Observed(NamedTuple):
    """The strings of several circuits, end to end."""

    means: Measured
    shots: Array
    """The number of shots behind each."""


class Observer:
    """Calibrates the readout of a chain, and then measures strings in any of its samples.

    Args:
        samples: All the chain's samples. Those at t = 0 with a certain outcome calibrate.
        qubits: The length of the chain.
        pairs: Its readout crosstalk.
        level: The chance of a false finding that the jobs differ.

    Attributes:
        misread: Sites × 2: p₀₁ and p₁₀. One that was not measured is taken to equal the other.
        trials: Sites × 2: the shots behind each.
        contrast: a, for each site.
        offset: b, for each site. It is taken as 0 for a site that was read in one state only.
        unreadable: Which sites' readings say next to nothing of their state.
        read_in_one_state: Which sites had only one of their two readout errors measured.
        jobs: How the errors differ between jobs, if they do.
        dof: The degrees of freedom of the standard error of anything that is fitted to these samples.
    """

    def __init__(
        self,
        samples: Sequence[Sample],
        qubits: int,
        pairs: Sequence[ReadoutPair] = (),
        level: float = FALSE_FINDING,
        job_count: int = 1,
    ) -> None:
        self._together = [pair for pair in pairs if pair.together]
        self._moved = [pair for pair in pairs if not pair.together]
        calibrating = [
            sample
            for sample in samples
            if sample.spec.steps == 0 and states.basis_of(sample.spec.state) == sample.spec.basis
        ]
        readings = [_Readings.of(sample, self._moved) for sample in calibrating]
        (up, zeros), (down, ones) = (_misread_rate(readings, bit, qubits) for bit in (0, 1))
        self.trials = np.column_stack([zeros, ones])
        both = np.asarray(self.trials.all(axis=1))
        errors = [each + other.scaled(~both) for each, other in ((up, down), (down, up))]
        self.misread = Measured(
            *(np.stack([getattr(e, name) for e in errors], -1) for name in ("value", "deviations"))
        )
        self.offset = errors[1] - errors[0]
        self.contrast = self.misread.through(lambda each: 1 - each.sum(axis=-1))
        self.unreadable = self.contrast.value < np.maximum(_CLEAR_SIGMAS * self.contrast.sigma, _MIN_CONTRAST)
        self.read_in_one_state = self.trials.any(axis=1) & ~both
        self.calibrating_shots = sum(map(len, calibrating))
        self.jobs = _job_readout(readings, self.misread.value, job_count, level)
        groups = float(np.median([len(sample.group_sizes) for sample in samples])) if samples else 2
        self.dof = combined_dof(_LEADING_CIRCUITS * max(groups - 1, 1))

    @property
    def fails(self) -> bool:
        """Whether half of the chain cannot be read."""
        return bool(self.unreadable.mean() >= 0.5)

    def can_read(self, sites: Array) -> Array:
        """Which of the strings on `sites`[string, place] touch no unreadable qubit."""
        return np.asarray(~np.append(self.unreadable, False)[sites].any(axis=1))

    def spins(self, sample: Sample) -> Array:
        """(Sites + 1) × shots: the ±1 of `sample`, less the offset. The last row is all ones, for padding.

        Undoing a flip negates the reading, and its offset with it.
        """
        return self._spins(sample.bits(), sample.flips(), sample.jobs)

    def spins_of(self, shots: Shots, job: int, bias: Array | float) -> Array:
        """As `spins`, for the `shots` of one `job` in stored order, with each site's `bias` added to its offset."""
        return self._spins(shots.bits(), np.repeat(shots.flips, shots.blocks, axis=0), np.array([job]), bias)

    def measure(self, sample: Sample, sites: Array) -> Measured:
        """The mean in `sample` of the product of the spins on each row of `sites`[string, place]."""
        spins = self.spins(sample)
        means = string_means(sample, spins, sites)
        if self.offset.deviations.any():
            means = Measured(means.value, means.deviations + self._from_offset(sample, spins, sites))
        if self.jobs:
            shares = np.bincount(sample.jobs, minlength=len(self.jobs.factors.value)) / len(sample)
            gains = self.jobs.factors.through(lambda each: shares @ np.log(self._job_gains(each)))
            means = Measured(
                means.value, means.deviations + means.value * sum_over_sites(gains.deviations, sites)
            )
        return means.scaled(self._apart(sites)) if self._together else means

    def plain_means(self, sample: Sample, sites: Array) -> Array:
        """The values of `measure` for this `sample` and these `sites`, with no replicates."""
        spins = self.spins(sample)
        products = reduce(np.multiply, (spins[column] for column in sites.T))
        return np.asarray(products.mean(axis=1, dtype=float) * self._apart(sites))

    def measure_all(self, samples: Sequence[Sample], sites: Sequence[Array]) -> Observed:
        """`measure` for each of `samples`, with its own table of `sites`."""
        means = Measured.joined([self.measure(sample, each) for sample, each in zip(samples, sites)])
        return Observed(means, np.repeat([len(sample) for sample in samples], [len(each) for each in sites]))

    def _spins(self, bits: Array, flips: Array, jobs: Array, bias: Array | float = 0.0) -> Array:
        spins = np.ones((bits.shape[1] + 1, len(bits)), dtype=np.float32)
        offset = (self.offset.value * (self.jobs.factors.value[jobs] if self.jobs else 1) + bias).astype(
            np.float32
        )
        spins[:-1] -= 2 * bits.T
        spins[:-1] -= np.where(flips, -offset, offset).T
        if self.jobs:
            spins[:-1] *= self._job_gains(self.jobs.factors.value)[jobs].T
        for victim, source, shift, *_ in self._moved:
            contrast = max(self.contrast.value[victim], _MIN_CONTRAST)
            beside = contrast + np.where(bits[:, source] ^ flips[:, source], -shift, shift)
            spins[victim] *= contrast / np.maximum(beside, _MIN_CONTRAST)
        return spins

    def _job_gains(self, factors: Array) -> Array:
        """[…, job, site]: the run's contrast over each job's, whose errors are these `factors` times as large."""
        contrast = np.maximum(self.contrast.value, _MIN_CONTRAST)
        return np.asarray(contrast / np.maximum(1 - (1 - contrast) * factors, _MIN_CONTRAST))

    def _apart(self, sites: Array) -> Array:
        """[strings]: what makes the means on `sites` those of independent errors. A double misread spares a product."""
        gains, contrast = np.ones(len(sites)), np.maximum(self.contrast.value, _MIN_CONTRAST)
        for first, second, chance, *_ in self._together:
            on_both = (sites == first).any(axis=1) & (sites == second).any(axis=1)
            gains[on_both] /= 1 + 4 * chance / (contrast[first] * contrast[second])
        return gains

    def _from_offset(self, sample: Sample, spins: Array, sites: Array) -> Array:
        """Replicates × strings: how the offset's own error moves the means.

        The slope with respect to site j's offset is −⟨(±1 for j's flip) · the product of the other spins⟩.
        """
        stride = 1 + len(sample) // _SHOTS_FOR_SLOPES
        factors = np.ascontiguousarray(spins[:, ::stride])[sites.T]
        flip_signs = 1 - 2 * sample.flips()[::stride].T.astype(np.float32)
        slopes = np.zeros((len(flip_signs), len(sites)), dtype=np.float32)
        for place, site in enumerate(sites.T):
            own = np.flatnonzero(site < len(flip_signs))
            others = reduce(
                np.multiply, (*factors[:place, own], *factors[place + 1 :, own]), flip_signs[site[own]]
            )
            slopes[site[own], own] = -others.mean(axis=1)
        return np.asarray(self.offset.deviations.astype(np.float32) @ slopes)


def plain_spins(sample: Sample) -> Array:
    """(Sites + 1) × shots: the ±1 of `sample` as they were read. The last row is all ones, for padding."""
    return np.pad(1 - 2 * sample.bits().T.astype(np.int8), [(0, 1), (0, 0)], constant_values=1)


def string_means(sample: Sample, spins: Array, sites: Array, weights: Array | None = None) -> Measured:
    """The mean in `sample` of the product of the `spins`[site, shot] on each row of `sites`[string, place].

    Each shot's product is multiplied by its one of any `weights`.
    """
    parts = []
    for start, stop in spans(len(sites), 1 + _PRODUCTS_AT_ONCE // len(sample)):
        product = spins[sites[start:stop, 0]]
        for column in sites[start:stop, 1:].T:
            product *= spins[column]
        parts.append(sample.mean(product if weights is None else product * weights.astype(np.float32)))
    return Measured.joined(parts)


class _Readings(NamedTuple):
    """Shots × sites, of a sample whose outcome is certain."""

    sample: Sample
    prepared: Array
    """The bit that each should give."""
    wrong: Array
    shifts: Array
    """How far the other qubits' states moved the chance of that from its mean."""

    @classmethod
    def of(cls, sample: Sample, moved: Sequence[ReadoutPair]) -> "_Readings":
        certain = states.bits_of(sample.spec.state)
        prepared, shifts = sample.flips() ^ certain, np.zeros(sample.shots.raw.shape, np.float32)
        for victim, source, shift, *_ in moved:
            shifts[:, victim] += shift * (prepared[:, source] - 0.5)
        return cls(sample, prepared, sample.bits() != certain, shifts)


def _misread_rate(readings: list[_Readings], bit: int, qubits: int) -> tuple[Measured, Array]:
    """How often each site is misread when it should read `bit`, and how often it should."""
    tried = [each.prepared == bit for each in readings]
    wrong = [(each.wrong - each.shifts) * own for each, own in zip(readings, tried)]
    trials = sum((each.sum(axis=0) for each in tried), np.zeros(qubits))
    divisor = np.maximum(trials, 1)
    rate = sum((each.sum(axis=0, dtype=float) for each in wrong), np.zeros(qubits)) / divisor
    # A ratio of two sums deviates as the sum of (wrong − rate · tried), over the trials.
    deviations = np.zeros((REPLICATES, qubits))
    for (sample, *_), own_tried, own_wrong in zip(readings, tried, wrong):
        deviations += sample.mean((own_wrong - rate * own_tried).T).deviations * len(sample) / divisor
    return Measured(np.clip(rate, 0, 1), deviations), trials


def _job_readout(readings: list[_Readings], misread: Array, count: int, level: float) -> JobReadout | None:
    if count == 1 or not readings:
        return None
    prepared, wrong, shifts = (np.vstack(each) for each in list(zip(*readings))[1:])
    expected = np.maximum(np.where(prepared, misread[:, 1], misread[:, 0]) + shifts, 0)
    return compare_jobs(
        wrong, expected, np.concatenate([each.sample.jobs for each in readings]), count, level
    )
