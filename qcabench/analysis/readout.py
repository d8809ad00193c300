"""Readout calibration, and the means of Pauli strings with it.

A qubit whose true spin is z = ±1 reads a·z + b on average. With the chances p₀₁ of reading 0 as 1 and p₁₀ of
reading 1 as 0, the *contrast* is a = 1 − p₀₁ − p₁₀ and the *offset* is b = p₁₀ − p₀₁. Circuits at t = 0 give
both. Once b is taken from every shot, a string's mean is its true value times the contrasts of its sites.

That holds if readout errors are independent between qubits, and the same in every circuit. Where they were found to
differ between jobs, or to depend on another qubit, each reading is scaled to the contrast of the run.

In job J, both errors of site j are ρ[J, j] times the run's. So ρ is the misreads that the job's circuits at t = 0 show,
over those that the run's errors would give them. A few hundred shots know one site's ρ poorly. So the sites share one
factor, but for any that surely departs from it, and a factor that does not surely differ between jobs is 1.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from qcabench.analysis.pair_search import ReadoutPair
from qcabench.analysis.statistics import (
    FALSE_FINDING,
    REPLICATES,
    Measured,
    Sample,
    combined_dof,
    holm,
    interval,
    wilson,
)
from qcabench.folder.batches import Shots
from qcabench.loops import spans
from qcabench.model import Array, paulis, states
from qcabench.model.majorana import sites_of, sum_over_sites
from qcabench.plans.plan import Chain
from qcabench.result.rows import Estimate, Finding, ReadoutMatrix

# The offset's own error is a small correction, so this many shots are enough for its slopes.
_SHOTS_FOR_SLOPES = 256
# A qubit cannot be read if its contrast is under 0.1, a readout error of 45%, or is not clearly above zero.
_MIN_CONTRAST = 0.1
_CLEAR_SIGMAS = 4
# A fitted number leans mostly on the deepest circuits. There are about nine in each of two stages.
_LEADING_CIRCUITS = 18
# Products are formed this many at a time, 8 MB, to stay in the cache.
_PRODUCTS_AT_ONCE = 2**21
# A smaller ratio between two jobs is left alone, however sure. At 1% readout error it moves a mean by half a percent.
_MIN_RATIO = 1.25
# A job that the run's errors would give fewer misreads than this is not judged by them.
_LEAST_EXPECTED = 2
# With fewer errors seen than this, a symmetric interval is a poor one, and Wilson's is used.
_FEW_ERRORS = 30


class StringMeans(NamedTuple):
    """The strings of several circuits, end to end."""

    means: Measured
    shots: Array
    """The number of shots behind each."""


class JobReadout(NamedTuple):
    factors: Measured
    """ρ[job, site]"""
    ratios: dict[int, float]
    """The worst job's error over the best's, for each site that changed on its own."""
    shared_ratio: float | None
    """The same for the other sites, if they changed."""


class Readout:
    """Calibrates the readout of a chain, and then measures strings in any of its samples.

    Args:
        samples: All the chain's samples. Those at t = 0 with a certain outcome calibrate.
        qubits: The length of the chain.
        pairs: Its readout crosstalk.
        level: The chance of a false finding that the jobs differ.
        job_count: The number of the run's jobs.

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
        up, down = up + down.scaled(~both), down + up.scaled(~both)
        self.misread = Measured.stacked([up, down])
        self.offset = down - up
        self.contrast = self.misread.through(lambda each: 1 - each.sum(axis=-1))
        self.unreadable = self.contrast.value < np.maximum(_CLEAR_SIGMAS * self.contrast.sigma, _MIN_CONTRAST)
        self.read_in_one_state = self.trials.any(axis=1) & ~both
        self.calibrating_shots = sum(map(len, calibrating))
        self.jobs = _compare_jobs(readings, self.misread.value, job_count, level)
        groups = float(np.median([len(sample.group_sizes) for sample in samples])) if samples else 2
        self.dof = combined_dof(_LEADING_CIRCUITS * max(groups - 1, 1))

    @property
    def fails(self) -> bool:
        """Whether half of the chain cannot be read."""
        return bool(self.unreadable.mean() >= 0.5)

    @property
    def losses(self) -> Measured:
        """[sites]: −ln a, for `without_contrast`. It is 0 for a site that cannot be read."""
        contrast = np.where(self.unreadable, 1, self.contrast.value)
        return Measured(-np.log(contrast), -self.contrast.deviations / contrast)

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
        deviations = means.deviations
        if self.offset.deviations.any():
            deviations = deviations + self._from_offset(sample, spins, sites)
        if self.jobs:
            deviations = deviations + means.value * sum_over_sites(self.gain_errors(sample.jobs), sites)
        means = Measured(means.value, deviations)
        return means.scaled(self._apart(sites)) if self._together else means

    def gain_errors(self, jobs: Array) -> Array:
        """Replicates × sites: the relative error of a mean spin from scaling shots of these `jobs` to one contrast."""
        assert self.jobs is not None
        shares = np.bincount(jobs, minlength=len(self.jobs.factors.value)) / len(jobs)
        factors, contrast = self.jobs.factors, self.contrast
        from_factors = factors.through(lambda each: shares @ np.log(_job_gains(each, contrast.value)))
        from_contrast = contrast.through(lambda each: shares @ np.log(_job_gains(factors.value, each)))
        return np.asarray(from_factors.deviations + from_contrast.deviations)

    def plain_means(self, sample: Sample, sites: Array) -> Array:
        """The values of `measure` for this `sample` and these `sites`, with no replicates."""
        spins = self.spins(sample)
        products = reduce(np.multiply, (spins[column] for column in sites.T))
        return np.asarray(products.mean(axis=1, dtype=float) * self._apart(sites))

    def measure_all(self, samples: Sequence[Sample], sites: Sequence[Array]) -> StringMeans:
        """`measure` for each of `samples`, with its own table of `sites`."""
        means = Measured.joined([self.measure(sample, each) for sample, each in zip(samples, sites)])
        return StringMeans(
            means, np.repeat([len(sample) for sample in samples], [len(each) for each in sites])
        )

    def corrected(self, sample: Sample, codes: Array) -> StringMeans | None:
        """The strings `codes` in `sample`, with each qubit's confusion matrix inverted. None with no calibration."""
        if not self.calibrating_shots:
            return None
        sites = sites_of(codes)
        means = without_contrast(self.measure(sample, sites), sites, self.losses)
        unusable = sum_over_sites(self.unreadable | self.read_in_one_state, sites) > 0
        return StringMeans(means, np.where(unusable, 0, len(sample)))

    def _spins(self, bits: Array, flips: Array, jobs: Array, bias: Array | float = 0.0) -> Array:
        spins = np.ones((bits.shape[1] + 1, len(bits)), dtype=np.float32)
        factors = self.jobs.factors.value[jobs] if self.jobs else 1
        offset = (self.offset.value * factors + bias).astype(np.float32)
        spins[:-1] -= 2 * bits.T
        spins[:-1] -= np.where(flips, -offset, offset).T
        if self.jobs:
            spins[:-1] *= _job_gains(self.jobs.factors.value, self.contrast.value)[jobs].T
        for victim, source, shift, *_ in self._moved:
            contrast = max(self.contrast.value[victim], _MIN_CONTRAST)
            beside = contrast + np.where(bits[:, source] ^ flips[:, source], -shift, shift)
            spins[victim] *= contrast / np.maximum(beside, _MIN_CONTRAST)
        return spins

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


def _job_gains(factors: Array, contrast: Array) -> Array:
    """[…, job, site]: the run's `contrast`[…, site] over each job's, whose errors are `factors` times as large."""
    contrast = np.maximum(contrast, _MIN_CONTRAST)[..., None, :]
    return np.asarray(contrast / np.maximum(1 - (1 - contrast) * factors, _MIN_CONTRAST))


def without_contrast(means: Measured, sites: Array, losses: Measured) -> Measured:
    """The `means`[…, string] over the contrasts of their `sites`. `losses` is −ln of each, whose error counts too."""
    lost = losses.linear(lambda each: sum_over_sites(each, sites))
    gains = np.exp(lost.value)
    from_losses = np.einsum("...s,rs->r...s", means.value, lost.deviations)
    return Measured(means.value * gains, (means.deviations + from_losses) * gains)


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


def _compare_jobs(readings: list[_Readings], misread: Array, count: int, level: float) -> JobReadout | None:
    """None unless the `readings` differ between the run's `count` jobs, given the run's errors `misread`[site, 2].

    `level` is the chance of a false finding, for single sites and again for the shared factor.
    """
    if count == 1 or not readings:
        return None
    _, *columns = zip(*readings)
    prepared, wrong, shifts = map(np.vstack, columns)
    expected = np.maximum(np.where(prepared, misread[:, 1], misread[:, 0]) + shifts, 0)
    jobs = np.concatenate([each.sample.jobs for each in readings])
    in_job = (jobs == np.arange(count)[:, None]).astype(np.float32)
    seen, due = (in_job @ each.astype(np.float32) for each in (wrong, expected))  # jobs × sites
    # Errors that strike many qubits of a shot at once make the chain's count scatter by more than Poisson's law.
    dispersion = max(float(np.var((wrong - expected).sum(axis=1)) * len(wrong) / max(due.sum(), 1)), 1)

    def shared(sites: Array) -> tuple[Array, Array]:
        """The factor that these sites share in each job, and its error."""
        own_seen, own_due = (each[:, sites].sum(axis=1, keepdims=True) / dispersion for each in (seen, due))
        differs = _chances(own_seen, own_due)[0] < level
        return _factors(own_seen, own_due if differs else np.zeros_like(own_due))

    # One site's change moves the shared factor, and so makes the others seem to depart. So sites leave one at a time.
    alone, unchanged = np.zeros(wrong.shape[1], dtype=bool), _chances(seen, due)
    while (~alone).sum() > 1:
        factor, sigma = shared(~alone)
        # A factor that is fitted follows each site by its share of the counts, which hides as much of a departure.
        shares = np.where(alone, 0, due.sum(axis=0)) / (due[:, ~alone].sum() + 1)
        shown = 1 - shares if sigma.any() else 1.0
        departs = holm(np.where(alone, 1, _chances(seen, due * factor, shown)), level)
        if not departs.any():
            break
        alone[np.where(departs, unchanged, np.inf).argmin()] = True
    factors, sigmas = np.where(alone, _factors(seen, due), shared(~alone))
    ratios = factors.max(axis=0) / factors.min(axis=0)
    if ratios.max() < _MIN_RATIO:
        return None
    draws = Measured.independent(np.zeros_like(factors), 1.0, [6, *factors.shape]).deviations
    draws = np.where(alone, draws, draws[..., [alone.argmin()]])
    own = {site: float(ratios[site]) for site in np.flatnonzero(alone & (ratios >= _MIN_RATIO)).tolist()}
    common = float(ratios[~alone].max(initial=1))
    return JobReadout(Measured(factors, draws * sigmas), own, common if common >= _MIN_RATIO else None)


def _factors(seen: Array, due: Array) -> tuple[Array, Array]:
    """`seen` over `due` and its error, or 1 and 0 where too little is due. Half a count keeps it above zero."""
    judged = due >= _LEAST_EXPECTED
    counts, due = np.maximum(seen, 0.5), np.where(judged, due, 1)
    return np.where(judged, counts / due, 1), judged * np.sqrt(counts) / due


def _chances(seen: Array, due: Array, shown: Array | float = 1.0) -> Array:
    """[columns]: the p-value of the G-test that the counts `seen`[job, column] are in proportion to those `due`.

    Only the share `shown` of each column's variance is left in its statistic.
    """
    judged = due >= _LEAST_EXPECTED
    seen, due = seen * judged, due * judged
    due = due * seen.sum(axis=0) / np.maximum(due.sum(axis=0), 1)
    statistic, dof = 2 * special.rel_entr(seen, due).sum(axis=0) / shown, judged.sum(axis=0) - 1
    return np.where(dof > 0, special.chdtrc(np.maximum(dof, 1), np.maximum(statistic, 0)), 1)


def pooled_readout(
    chains: Sequence[tuple[Readout, Chain]], layout: list[int], dof: float
) -> tuple[Array, list[ReadoutMatrix], list[Estimate]]:
    """Each qubit's errors, pooled by their shots over the `chains` that hold it. They have this `dof`.

    Returns:
        Qubits × 2 of p₀₁ and p₁₀, for every qubit of the device up to the last in `layout`.
        Their estimates for each qubit that has been read, along `layout`.
        The mean of each qubit's two. None at all unless every qubit has been read.
    """
    trials = np.zeros((max(layout) + 1, 2))
    total = Measured.exact(np.zeros_like(trials))
    for readout, chain in chains:
        total.value[chain.layout] += readout.calibrating_shots * readout.misread.value
        total.deviations[:, chain.layout] += readout.calibrating_shots * readout.misread.deviations
        trials[chain.layout] += readout.trials
    misread = total.scaled(1 / np.maximum(trials.sum(axis=1, keepdims=True), 1))

    def estimate(share: Measured, count: float) -> Estimate:
        value = float(share.value)
        if min(value, 1 - value) * count < _FEW_ERRORS:
            return wilson(value, count)
        # Few twirls can agree by chance, so the error is at least half of shot noise.
        return interval(value, max(float(share.sigma), np.sqrt(value * (1 - value) / count) / 2), dof, (0, 1))

    matrices, means = [], []
    for qubit in layout:
        own, counts = misread[qubit], trials[qubit]
        if counts.any():
            up, down = (estimate(own[bit], counts[bit]) if counts[bit] else None for bit in (0, 1))
            matrices.append(ReadoutMatrix(qubit=qubit, one_for_zero=up, zero_for_one=down))
            means.append(estimate(own.linear(lambda each: each.mean(axis=-1)), counts.sum()))
    return misread.value, matrices, means if len(means) == len(layout) else []


def readout_drift(chains: Sequence[tuple[Readout, Chain]]) -> list[Finding]:
    """One finding for the qubits of the `chains` that changed between jobs on their own, and one for whole chains."""
    changed = [
        (readout.jobs, chain.layout) for readout, chain in chains if readout.jobs and not readout.fails
    ]
    ratios = {layout[site]: ratio for jobs, layout in changed for site, ratio in jobs.ratios.items()}
    shared = [jobs.shared_ratio for jobs, layout in changed for _ in layout if jobs.shared_ratio]
    found = []
    if ratios:
        worst = max(ratios, key=ratios.__getitem__)
        found.append(Finding(kind="readout_drift", qubits=sorted(ratios), size=ratios[worst], worst=[worst]))
    if shared:
        found.append(Finding(kind="readout_drift", qubits=[], size=float(np.mean(shared))))
    return found


# It gives the means of the strings, as codes, in a sample. A string that it cannot measure has no shots.
Measure = Callable[[Sample, Array], StringMeans | None]


def pooled_strings(codes: Array, samples: Sequence[Sample], measure: Measure) -> tuple[StringMeans, float]:
    """The strings `codes`, pooled by their shots over the `samples` in which `measure` gives them, and their dof."""
    sums, deviations, shots = np.zeros(len(codes)), np.zeros((REPLICATES, len(codes))), np.zeros(len(codes))
    dof = np.inf
    for sample in samples:
        covered = paulis.measured_in(sample.spec.basis, codes)
        found = measure(sample, codes[covered]) if covered.any() else None
        if found:
            sums[covered] += found.shots * found.means.value
            deviations[:, covered] += found.shots * found.means.deviations
            shots[covered] += found.shots
            dof = min(dof, sample.dof, max(found.shots.max() - 1, 1))
    divisor = np.where(shots, shots, 1)
    return StringMeans(Measured(sums / divisor, deviations / divisor), shots), dof
