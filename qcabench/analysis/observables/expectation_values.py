"""An experiment's observables at one depth: raw, corrected for readout, postselected and extrapolated.

A string's mean is pooled, by their shots, over the bases that measure it. *Raw* is the mean of the product of its
sites' ±1. *Corrected* first takes each site's offset from every shot, and then divides by the product of the
contrasts (see `observer`), which inverts each qubit's confusion matrix. It is not clipped to ±1, as that would
bias it. *Postselected* is raw, over the shots that keep their wall number, and *extrapolated* is its estimate from
all the shots (see `extrapolation`).
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qcabench.analysis.observables.extrapolation import extrapolated
from qcabench.analysis.observables.postselection import wall_changes
from qcabench.analysis.observer import Observer, plain_spins, string_means
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.estimates import intervals
from qcabench.analysis.statistics.replicates import REPLICATES, Measured
from qcabench.model import paulis
from qcabench.model.arrays import Array
from qcabench.model.observables import ObservableTable
from qcabench.model.strings import sites_of, sum_over_sites
from qcabench.result.dynamics_rows import MIN_KEPT_SHOTS
from qcabench.result.estimate import Estimate

# With no shot seen to differ, 3 are compatible at 95%. That is two sigmas, and each moves a sum of ±1 by 2.
_UNSEEN_PER_SIGMA = 3.0


class _Means(NamedTuple):
    """Of some strings, in one sample."""

    means: Measured
    shots: Array
    """The shots behind each. 0 for one that could not be measured."""


def measured_values(
    table: ObservableTable, samples: Sequence[Sample], observer: Observer
) -> dict[str, list[Estimate | None]]:
    """The estimates of each observable, by their kind. None where one cannot be had.

    Args:
        table: The observables.
        samples: The shots of one depth, in each basis that has any.
        observer: The chain's readout calibration.
    """
    kinds: dict[str, Callable[[Sample, Array], _Means | None]] = {
        "raw": _raw,
        "corrected": partial(_corrected, observer),
        "postselected": _postselected,
        "extrapolated": _extrapolated,
    }
    return {name: _pooled(table, samples, measure, name == "corrected") for name, measure in kinds.items()}


def _pooled(
    table: ObservableTable,
    samples: Sequence[Sample],
    measure: Callable[[Sample, Array], _Means | None],
    may_exceed: bool,
) -> list[Estimate | None]:
    """Intervals stop at the range of their observable. So do the values, unless they `may_exceed` it."""
    codes, weights = table
    varies = codes.any(axis=1)
    sums, deviations, shots = np.zeros(len(codes)), np.zeros((REPLICATES, len(codes))), np.zeros(len(codes))
    dof = np.inf
    for sample in samples:
        covered = ((codes == 0) | (codes == paulis.encode(sample.spec.basis))).all(axis=1)
        if covered.any() and (found := measure(sample, codes[covered])):
            sums[covered] += found.shots * found.means.value
            deviations[:, covered] += found.shots * found.means.deviations
            shots[covered] += found.shots
            dof = min(dof, sample.dof, max(found.shots.max() - 1, 1))
    divisor = np.where(shots, shots, 1)
    values = Measured(weights @ (sums / divisor), (weights @ (deviations / divisor).T).T)
    unseen = np.sqrt(weights.power(2) @ (varies * _UNSEEN_PER_SIGMA / divisor) ** 2)
    complete = abs(weights) @ (shots == 0).astype(float) == 0
    bounds = np.maximum(abs(weights).sum(axis=1), np.abs(values.value) * may_exceed)
    estimates = intervals(values.value, np.hypot(values.sigma, unseen), dof, (-bounds, bounds))
    return [each if known else None for each, known in zip(estimates, complete)]


def _raw(sample: Sample, codes: Array) -> _Means:
    return _Means(
        string_means(sample, plain_spins(sample), sites_of(codes)), np.full(len(codes), len(sample))
    )


def _corrected(observer: Observer, sample: Sample, codes: Array) -> _Means | None:
    if not observer.calibrating_shots:
        return None
    sites = sites_of(codes)
    usable = ~(observer.unreadable | observer.read_in_one_state)
    contrast = np.where(usable, observer.contrast.value, 1)
    divisor = np.exp(sum_over_sites(np.log(contrast), sites))
    relative = sum_over_sites(observer.contrast.deviations / contrast, sites)
    means = observer.measure(sample, sites)
    corrected = Measured(means.value / divisor, (means.deviations - means.value * relative) / divisor)
    return _Means(corrected, np.where(np.append(usable, True)[sites].all(axis=1), len(sample), 0))


def _postselected(sample: Sample, codes: Array) -> _Means | None:
    if not sample.spec.keeps_walls:
        return None
    kept = wall_changes(sample.spec, sample.bits()) == 0
    if kept.sum() < MIN_KEPT_SHOTS:
        return None
    sums, share = string_means(sample, plain_spins(sample), sites_of(codes), kept), sample.mean(kept)
    ratio = sums.value / share.value
    deviations = (sums.deviations - np.outer(share.deviations, ratio)) / share.value
    return _Means(Measured(ratio, deviations), np.full(len(codes), kept.sum()))


def _extrapolated(sample: Sample, codes: Array) -> _Means | None:
    found = extrapolated(sample, codes) if sample.spec.keeps_walls else None
    return found and _Means(found[0], np.full(len(codes), found[1]))
