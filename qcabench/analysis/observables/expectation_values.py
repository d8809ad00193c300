"""An experiment's observables at one depth: exact, raw, corrected for readout, and postselected.

A string's mean is pooled, by their shots, over the bases that measure it. *Raw* is the mean of the product of its
sites' ±1. *Corrected* first takes each site's offset from every shot, and then divides by the product of the
contrasts (see `observer`), which inverts each qubit's confusion matrix. It is not clipped to ±1, as that would
bias it. *Postselected* is raw, over the shots that keep their wall number.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qcabench.analysis.observables.populations import predictable
from qcabench.analysis.observables.postselection import wall_changes
from qcabench.analysis.observer import Observer, string_means
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.estimates import interval
from qcabench.analysis.statistics.replicates import REPLICATES, Measured
from qcabench.exact import predict
from qcabench.model import paulis
from qcabench.model.arrays import Array
from qcabench.model.observables import ObservableTable
from qcabench.model.spec import CircuitSpec
from qcabench.model.strings import sites_of, sum_over_sites
from qcabench.result.dynamics_rows import MAX_DENSE_REPORT_QUBITS, MIN_KEPT_SHOTS
from qcabench.result.estimate import Estimate

# With no shot seen to differ, 3 are compatible at 95%. That is two sigmas, and each moves a sum of ±1 by 2.
_UNSEEN_PER_SIGMA = 3.0


class Values(NamedTuple):
    """Of one observable. None where it cannot be had."""

    exact: float | None
    raw: Estimate | None
    corrected: Estimate | None
    postselected: Estimate | None


class _Means(NamedTuple):
    """Of some strings, in one sample."""

    means: Measured
    shots: Array
    """The shots behind each. 0 for one that could not be measured."""


def exact_values(spec: CircuitSpec, table: ObservableTable) -> Array:
    """The expectation of each observable of `table` after `spec`, or NaN where it would take too long."""
    known = np.full(len(table.codes), predictable(spec))
    if spec.automaton.qubits > MAX_DENSE_REPORT_QUBITS:
        known &= predict.is_gaussian(spec.automaton, table.codes)
    values = np.full(len(known), np.nan)
    values[known] = predict.expectations(spec, table.codes[known])
    return np.asarray(table.weights @ values)


def values_at_depth(
    spec: CircuitSpec, table: ObservableTable, samples: Sequence[Sample], observer: Observer
) -> list[Values]:
    """The values of each observable.

    Args:
        spec: The state and the depth.
        table: The observables.
        samples: The shots of `spec` in each basis that has any.
        observer: The chain's readout calibration.
    """
    exact = [
        None if np.isnan(value) else round(value, 13) + 0.0 for value in exact_values(spec, table).tolist()
    ]
    measured = (
        _pooled(table, samples, each) for each in (_raw, partial(_corrected, observer), _postselected)
    )
    return [Values(*row) for row in zip(exact, *measured)]


def _pooled(
    table: ObservableTable, samples: Sequence[Sample], measure: Callable[[Sample, Array], _Means | None]
) -> list[Estimate | None]:
    codes, weights = table
    sites, varies = sites_of(codes), codes.any(axis=1)
    sums, deviations, shots = np.zeros(len(codes)), np.zeros((REPLICATES, len(codes))), np.zeros(len(codes))
    dof = np.inf
    for sample in samples:
        covered = ((codes == 0) | (codes == paulis.encode(sample.spec.basis))).all(axis=1)
        if covered.any() and (found := measure(sample, sites[covered])):
            sums[covered] += found.shots * found.means.value
            deviations[:, covered] += found.shots * found.means.deviations
            shots[covered] += found.shots
            dof = min(dof, sample.dof, max(found.shots.max() - 1, 1))
    divisor = np.maximum(shots, 1)
    values = Measured(weights @ (sums / divisor), (weights @ (deviations / divisor).T).T)
    unseen = np.sqrt(weights.power(2) @ (varies * _UNSEEN_PER_SIGMA / divisor) ** 2)
    complete = abs(weights) @ (shots == 0).astype(float) == 0
    return [
        interval(value, sigma, dof) if known else None
        for value, sigma, known in zip(values.value, np.hypot(values.sigma, unseen), complete)
    ]


def _spins(sample: Sample) -> Array:
    """(Sites + 1) × shots of ±1. The last row is all ones, for padding."""
    return np.pad(1 - 2 * sample.bits().T.astype(np.int8), [(0, 1), (0, 0)], constant_values=1)


def _raw(sample: Sample, sites: Array) -> _Means:
    return _Means(string_means(sample, _spins(sample), sites), np.full(len(sites), len(sample)))


def _corrected(observer: Observer, sample: Sample, sites: Array) -> _Means | None:
    if not observer.calibrating_shots:
        return None
    usable = ~(observer.unreadable | observer.read_in_one_state)
    contrast = np.where(usable, observer.contrast.value, 1)
    divisor = np.exp(sum_over_sites(np.log(contrast), sites))
    relative = sum_over_sites(observer.contrast.deviations / contrast, sites)
    means = observer.measure(sample, sites)
    corrected = Measured(means.value / divisor, (means.deviations - means.value * relative) / divisor)
    return _Means(corrected, np.where(np.append(usable, True)[sites].all(axis=1), len(sample), 0))


def _postselected(sample: Sample, sites: Array) -> _Means | None:
    if not sample.spec.keeps_walls:
        return None
    kept = wall_changes(sample.spec, sample.bits()) == 0
    if kept.sum() < MIN_KEPT_SHOTS:
        return None
    sums, share = string_means(sample, _spins(sample) * kept, sites), sample.mean(kept)
    ratio = sums.value / share.value
    deviations = (sums.deviations - np.outer(share.deviations, ratio)) / share.value
    return _Means(Measured(ratio, deviations), np.full(len(sites), kept.sum()))
