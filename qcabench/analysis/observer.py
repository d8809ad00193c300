"""Means of Pauli strings, with the offset of unequal readout errors removed.

A qubit whose true spin is z = ±1 reads a·z + b on average. With the chances p₀₁ of reading 0 as 1 and p₁₀ of
reading 1 as 0, the *contrast* is a = 1 − p₀₁ − p₁₀ and the *offset* is b = p₁₀ − p₀₁. Circuits at t = 0 give
both. Once b is taken from every shot, a string's mean is its true value times the contrasts of its sites.

This assumes that readout errors are independent between qubits, and the same in every circuit.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.replicates import REPLICATES, Measured, combined_dof
from qcabench.folder.shots import Shots
from qcabench.model import states
from qcabench.model.arrays import Array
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

    Attributes:
        misread: Sites × 2: p₀₁ and p₁₀. One that was not measured is taken to equal the other.
        contrast: a, for each site.
        offset: b, for each site. It is taken as 0 for a site that was read in one state only.
        unreadable: Which sites' readings say next to nothing of their state.
        read_in_one_state: Which sites had only one of their two readout errors measured.
        dof: The degrees of freedom of the standard error of anything that is fitted to these samples.
    """

    def __init__(self, samples: Sequence[Sample], qubits: int) -> None:
        calibrating = [
            sample
            for sample in samples
            if sample.spec.steps == 0 and states.basis_of(sample.spec.state) == sample.spec.basis
        ]
        up, read_in_zero = _misread_rate(calibrating, 0, qubits)
        down, read_in_one = _misread_rate(calibrating, 1, qubits)
        both = read_in_zero & read_in_one
        errors = [each + other.scaled(~both) for each, other in ((up, down), (down, up))]
        self.misread = Measured(
            *(np.stack([getattr(e, name) for e in errors], -1) for name in ("value", "deviations"))
        )
        self.offset = errors[1] - errors[0]
        self.contrast = self.misread.through(lambda each: 1 - each.sum(axis=-1))
        self.unreadable = self.contrast.value < np.maximum(_CLEAR_SIGMAS * self.contrast.sigma, _MIN_CONTRAST)
        self.read_in_one_state = read_in_zero ^ read_in_one
        self.calibrating_shots = sum(map(len, calibrating))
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
        return self._spins(sample.bits(), sample.flips())

    def spins_of(self, shots: Shots, bias: Array | float) -> Array:
        """As `spins`, for `shots` in their stored order, with each site's `bias` added to its offset."""
        return self._spins(shots.bits(), np.repeat(shots.flips, shots.blocks, axis=0), bias)

    def measure(self, sample: Sample, sites: Array) -> Measured:
        """The mean in `sample` of the product of the spins on each row of `sites`[string, place]."""
        spins = self.spins(sample)
        means = string_means(sample, spins, sites)
        if not self.offset.deviations.any():
            return means
        return Measured(means.value, means.deviations + self._from_offset(sample, spins, sites))

    def plain_means(self, sample: Sample, sites: Array) -> Array:
        """The values of `measure` for this `sample` and these `sites`, with no replicates."""
        spins = self.spins(sample)
        return np.asarray(
            reduce(np.multiply, (spins[column] for column in sites.T)).mean(axis=1, dtype=float)
        )

    def measure_all(self, samples: Sequence[Sample], sites: Sequence[Array]) -> Observed:
        """`measure` for each of `samples`, with its own table of `sites`."""
        means = Measured.joined([self.measure(sample, each) for sample, each in zip(samples, sites)])
        return Observed(means, np.repeat([len(sample) for sample in samples], [len(each) for each in sites]))

    def _spins(self, bits: Array, flips: Array, bias: Array | float = 0.0) -> Array:
        spins = np.ones((bits.shape[1] + 1, len(bits)), dtype=np.float32)
        offset = (self.offset.value + bias).astype(np.float32)[:, None]
        spins[:-1] -= 2 * bits.T
        spins[:-1] -= np.where(flips.T, -offset, offset)
        return spins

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


def _misread_rate(calibrating: list[Sample], bit: int, qubits: int) -> tuple[Measured, Array]:
    """How often each site is misread when it should read `bit`, and whether it ever should."""
    tried, wrong = [], []
    for sample in calibrating:
        certain = states.bits_of(sample.spec.state)
        tried.append((sample.flips() ^ certain) == bit)
        wrong.append((sample.bits() != certain) & tried[-1])
    trials = sum((each.sum(axis=0) for each in tried), np.zeros(qubits))
    divisor = np.maximum(trials, 1)
    rate = sum((each.sum(axis=0) for each in wrong), np.zeros(qubits)) / divisor
    # A ratio of two sums deviates as the sum of (wrong − rate · tried), over the trials.
    deviations = np.zeros((REPLICATES, qubits))
    for sample, own_tried, own_wrong in zip(calibrating, tried, wrong):
        deviations += sample.mean((own_wrong - rate * own_tried).T).deviations * len(sample) / divisor
    return Measured(rate, deviations), trials > 0
