"""Means of Pauli strings from shots, with replicates of their errors.

Shots are summed in groups: whole twirls where there are twirls, and random sets otherwise. A replicate
gives each group's deviation a random sign, which keeps the correlations within a shot and within a twirl.
"""

from collections.abc import Sequence

import numpy as np

from qcabench.analysis.records import Estimate
from qcabench.analysis.statistics import REPLICATES, Measured, interval
from qcabench.exact.jit import spans
from qcabench.model import states
from qcabench.model.arrays import Array
from qcabench.model.spec import CircuitSpec
from qcabench.runs.shots import Shots

_GROUPS = 128
_SHOTS_FOR_SLOPES = 256
_MIN_CONTRAST = 0.1


def sites_of(codes: Array) -> Array:
    """The sites of each Pauli string, padded with the number of qubits."""
    rows, columns = np.nonzero(codes)
    places = np.arange(len(rows)) - np.searchsorted(rows, rows)
    sites = np.full((len(codes), places.max(initial=0) + 1), codes.shape[1])
    sites[rows, places] = columns
    return sites


class Sample:
    """One circuit's shots, in groups."""

    def __init__(self, name: str, spec: CircuitSpec, shots: Shots) -> None:
        self.name, self.spec = name, spec
        rng = np.random.default_rng(list(name.encode()))
        self._raw, self._flips = shots.raw, shots.flips
        self._block = np.repeat(np.arange(len(shots.blocks), dtype=np.int32), shots.blocks)
        self.twirled = shots.twirled and len(shots.blocks) > 1
        if self.twirled:
            self._order, self.sizes = np.arange(len(shots)), shots.blocks
        else:
            # Counts arrive sorted by outcome, so consecutive shots are no fair group.
            groups = min(_GROUPS, len(shots))
            self._order, self.sizes = (
                rng.permutation(len(shots)),
                np.diff(np.arange(groups + 1) * len(shots) // groups),
            )
        self._starts = np.cumsum(self.sizes) - self.sizes
        groups = len(self.sizes)
        self.freedom = 1 / (1 / REPLICATES + 1 / max(groups - 1, 1))
        self._signs = rng.choice([-1.0, 1.0], (REPLICATES, groups)) * np.sqrt(groups / max(groups - 1, 1))

    def __len__(self) -> int:
        return len(self._raw)

    def flips(self) -> Array:
        return np.asarray(self._flips[self._block[self._order]])

    def bits(self) -> Array:
        """Outcomes with the flips undone, group after group."""
        return np.asarray(self._raw[self._order] ^ self.flips())

    def group_sums(self, values: Array) -> Array:
        """From values × shots to values × groups."""
        return np.add.reduceat(values, self._starts, axis=-1, dtype=float)

    def mean(self, values: Array) -> Measured:
        """The mean over the last axis, which runs over shots in the order of `bits`."""
        sums = self.group_sums(values)
        mean = sums.sum(axis=-1) / len(self)
        return Measured(mean, self._signs @ (sums - np.multiply.outer(mean, self.sizes)).T / len(self))

    def estimate(self, value: Array, sigma: Array) -> Estimate:
        """For a mean that a bad shot moves by about 1. With none seen, the interval still allows for three."""
        return interval(value, np.hypot(sigma, 1.5 / len(self)), self.freedom)


class Observer:
    """Measures Pauli strings with the offset of unequal readout errors removed.

    A qubit whose true value is z = ±1 reads a·z + b on average. Circuits at t = 0 give the contrast a and the
    offset b. With b taken from every shot, a string's mean is its true value times the contrasts of its sites.
    """

    def __init__(self, samples: Sequence[Sample], qubits: int) -> None:
        calibrating = [
            sample
            for sample in samples
            if sample.spec.steps == 0 and states.basis_of(sample.spec.state) == sample.spec.basis
        ]
        # Twirls are few beside shots, so they set the degrees of freedom of the intervals.
        groups = np.median([len(sample.sizes) for sample in samples]) if samples else 2
        self.freedom = float(1 / (1 / REPLICATES + 1 / (18 * max(groups - 1, 1))))
        meant = [sample.flips() ^ states.bits_of(sample.spec.state) for sample in calibrating]
        errors = [self._error_rate(calibrating, meant, bit, qubits) for bit in (0, 1)]
        (up, seen_up), (down, seen_down) = errors
        both = seen_up & seen_down
        self.offset = Measured((down.value - up.value) * both, (down.noise - up.noise) * both)
        scale = np.where(both, 1, 2)
        self.contrast = Measured(1 - scale * (up.value + down.value), -scale * (up.noise + down.noise))
        self.calibrating_shots = sum(map(len, calibrating))
        self.read_in_one_state = seen_up ^ seen_down
        self.unreadable = self.contrast.value < np.maximum(4 * self.contrast.sigma, _MIN_CONTRAST)

    def can_read(self, sites: Array) -> Array:
        """Which strings touch no qubit whose readings say next to nothing of its state."""
        return np.asarray(~np.append(self.unreadable, False)[sites].any(axis=1))

    @staticmethod
    def _error_rate(
        samples: list[Sample], meant: list[Array], bit: int, qubits: int
    ) -> tuple[Measured, Array]:
        """How often each qubit is misread when it should read `bit`, and whether it ever should."""
        wrong = [(s.bits() != states.bits_of(s.spec.state)) & (m == bit) for s, m in zip(samples, meant)]
        trials = sum(((each == bit).sum(axis=0) for each in meant), np.zeros(qubits))
        rate = sum((each.sum(axis=0) for each in wrong), np.zeros(qubits)) / np.maximum(trials, 1)
        noise = np.zeros((REPLICATES, qubits))
        for sample, each, missed in zip(samples, meant, wrong):
            noise += (
                sample.mean((missed - rate * (each == bit)).T).noise * len(sample) / np.maximum(trials, 1)
            )
        return Measured(rate, noise), trials > 0

    def spins(self, sample: Sample) -> Array:
        """(Sites + 1) × shots of corrected ±1. The last row is all ones, for padding."""
        spins = np.ones((len(self.offset.value) + 1, len(sample)), dtype=np.float32)
        offset = self.offset.value.astype(np.float32)[:, None]
        spins[:-1] -= 2 * sample.bits().T
        spins[:-1] -= np.where(sample.flips().T, -offset, offset)
        return spins

    def measure(self, sample: Sample, sites: Array) -> Measured:
        spins = self.spins(sample)
        parts = []
        for start, stop in spans(len(sites), 1 + 2**21 // len(sample)):
            product = spins[sites[start:stop, 0]]
            for column in sites[start:stop, 1:].T:
                product *= spins[column]
            parts.append(sample.mean(product))
        noise = np.hstack([part.noise for part in parts])
        if self.offset.noise.any():
            stride = 1 + len(sample) // _SHOTS_FOR_SLOPES
            signs = np.pad(1 - 2 * sample.flips()[::stride].T.astype(np.float32), [(0, 1), (0, 0)])
            factors, offset_noise = spins[:, ::stride][sites], np.pad(self.offset.noise, [(0, 0), (0, 1)])
            for place, column in enumerate(sites.T):
                others = np.delete(factors, place, axis=1).prod(axis=1)
                noise -= offset_noise[:, column] * (signs[column] * others).mean(axis=1)
        return Measured(np.concatenate([part.value for part in parts]), noise)

    def measure_all(self, samples: Sequence[Sample], sites: Sequence[Array]) -> tuple[Measured, Array]:
        """The strings of several circuits end to end, and the number of shots behind each."""
        parts = [self.measure(sample, each) for sample, each in zip(samples, sites)]
        shots = np.repeat([len(sample) for sample in samples], [len(each) for each in sites])
        return Measured(np.concatenate([p.value for p in parts]), np.hstack([p.noise for p in parts])), shots


def binomial_weights(means: Array, shots: Array) -> Array:
    """Inverse variances of means of ±1, kept finite where no error was seen."""
    return np.asarray(shots / (np.maximum(1 - means**2, 0) + 8 / shots))
