"""Readout errors that differ between the jobs of a run.

In job J, both errors of site j are ρ[J, j] times the run's. So ρ is the misreads that the job's circuits at t = 0 show,
over those that the run's errors would give them. A few hundred shots know one site's ρ poorly. So the sites share one
factor, but for any that surely departs from it, and a factor that does not surely differ between jobs is 1.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import holm
from qcabench.folder.batch import Batch, Origin
from qcabench.model.arrays import Array

# A smaller ratio between two jobs is left alone, however sure. At 1% readout error it moves a mean by half a percent.
_MIN_RATIO = 1.25
# A job that the run's errors would give fewer misreads than this is not judged by them.
_LEAST_EXPECTED = 2


class JobReadout(NamedTuple):
    factors: Measured
    """ρ[job, site]"""
    ratios: dict[int, float]
    """The worst job's error over the best's, for each site that changed on its own."""
    shared_ratio: float | None
    """The same for the other sites, if they changed."""


def job_numbers(batches: Mapping[str, Sequence[Batch]]) -> dict[tuple[str, str], int]:
    """The job of each of the `batches`, by its circuit and source.

    For imported shots, a file of many circuits counts as a job, and otherwise one import does. A run of one job is cut
    into halves, if the order of its shots is known.
    """
    origins = [batch.origin for own in batches.values() for batch in own]
    files = Counter(file for file, _ in {(origin.file, origin.circuit) for origin in origins})

    def job_of(origin: Origin) -> object:
        return origin.job or (origin.imported, files[origin.file] > 1 and origin.file)

    jobs = list(map(job_of, origins))
    if len(set(jobs)) == 1:
        middle = np.median([origin.place for origin in origins])
        jobs = [origin.place > middle for origin in origins]
    numbers = {job: number for number, job in enumerate(dict.fromkeys(jobs))}
    return {(origin.circuit, origin.source): numbers[job] for origin, job in zip(origins, jobs)}


def compare_jobs(wrong: Array, expected: Array, jobs: Array, count: int, level: float) -> JobReadout | None:
    """None unless the jobs differ.

    Args:
        wrong: Shots × sites: which readings at t = 0 were wrong.
        expected: The chance of each, by the run's errors.
        jobs: The job of each shot.
        count: The number of the run's jobs.
        level: The chance of a false finding, for single sites and again for the shared factor.
    """
    in_job = (jobs == np.arange(count)[:, None]).astype(np.float32)
    seen, due = (in_job @ each.astype(np.float32) for each in (wrong, expected))  # jobs × sites
    # Errors that strike many qubits of a shot at once make the chain's count scatter by more than Poisson's law.
    dispersion = max(float(np.var((wrong - expected).sum(axis=1)) * len(wrong) / max(due.sum(), 1)), 1)

    def shared(sites: Array) -> tuple[Array, Array]:
        """The factor that these sites share in each job, and its error."""
        own_seen, own_due = (each[:, sites].sum(axis=1, keepdims=True) / dispersion for each in (seen, due))
        differs = _chances(own_seen, own_due)[0] < level
        return _factors(own_seen, own_due * differs)

    everywhere = np.ones(wrong.shape[1], dtype=bool)
    alone = holm(_chances(seen, due * shared(everywhere)[0]), level)
    factors, sigmas = (
        np.where(alone, own, common) for own, common in zip(_factors(seen, due), shared(~alone))
    )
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


def _chances(seen: Array, due: Array) -> Array:
    """[columns]: the p-value of the G-test that the counts `seen`[job, column] are in proportion to those `due`."""
    judged = due >= _LEAST_EXPECTED
    seen, due = seen * judged, due * judged
    due = due * seen.sum(axis=0) / np.maximum(due.sum(axis=0), 1)
    statistic, dof = 2 * special.rel_entr(seen, due).sum(axis=0), judged.sum(axis=0) - 1
    return np.where(dof > 0, special.chdtrc(np.maximum(dof, 1), np.maximum(statistic, 0)), 1)
