"""An Estimator's values against the exact ones: how far off they are, and whether their error bars said so."""

from collections.abc import Sequence

import numpy as np

from qcabench.analysis.observables.experiment_rows import ExperimentRows, labels_of
from qcabench.analysis.statistics.estimates import wilson
from qcabench.folder.labelled import EstimatorResult
from qcabench.model.observables import PauliSum
from qcabench.plans.experiment import Experiment
from qcabench.result.dynamics_rows import Accuracy, DepthAccuracy, ErrorBars, EstimatedValue, EstimateRow
from qcabench.result.estimate import Z95

# An error bar of zero still holds an exact value that differs only by rounding.
_ROUNDING = 1e-9
# The values of one circuit are correlated, so honest intervals can cover this little of them by chance.
_LEAST_COVERAGE = 0.88
# Error bars are too wide if the misses come to under this share of them, over this many values or more.
_LEAST_MISS, _ENOUGH_VALUES = 0.5, 20


def estimate_row(result: EstimatorResult, experiment: Experiment, rows: ExperimentRows) -> EstimateRow:
    """The check of one `result` of `experiment`, whose `rows` give the exact and the raw values."""
    strings = {(row.pauli, row.steps): row for row in rows.observables}
    sums, labels = iter(rows.sums), labels_of(experiment)
    values, raw_misses, single = [], [], []
    for steps, found, sigmas in zip(experiment.depths, result.values, result.sigmas):
        for label, observable, value, sigma in zip(labels, experiment.observables, found, sigmas):
            row = next(sums) if isinstance(observable, PauliSum) else strings[label, steps]
            low, high = (None, None) if sigma is None else (value - Z95 * sigma, value + Z95 * sigma)
            values.append(
                EstimatedValue(
                    observable=label, steps=steps, exact=row.exact, value=value, low=low, high=high
                )
            )
            single.append(not isinstance(observable, PauliSum) or len(observable.terms) == 1)
            raw_misses.append(row.raw.value - row.exact if row.raw and row.exact is not None else np.nan)
    count = len(labels)
    by_depth = [
        DepthAccuracy(
            steps=steps, **dict(_accuracy(values[start : start + count], raw_misses[start : start + count]))
        )
        for steps, start in zip(experiment.depths, range(0, len(values), count))
    ]
    return EstimateRow(
        label=result.label,
        simulated=result.simulated,
        error_bars=_error_bars(values, single),
        by_depth=by_depth,
        values=values,
        **dict(_accuracy(values, raw_misses)),
    )


def _rms(misses: Sequence[float]) -> float | None:
    """Without squaring, since a failed extrapolation can give a number whose square overflows."""
    known = np.array(misses)[~np.isnan(misses)]
    return float(np.hypot.reduce(known / np.sqrt(len(known)), initial=0)) if len(known) else None


def _misses_and_bars(values: Sequence[EstimatedValue]) -> list[tuple[float, float]]:
    return [
        (v.value - v.exact, v.high - v.value) for v in values if v.exact is not None and v.high is not None
    ]


def _coverage(values: Sequence[EstimatedValue]) -> float | None:
    """A value with no finite error bar, among others that have one, counts as a miss."""
    held = [abs(miss) <= bar + _ROUNDING for miss, bar in _misses_and_bars(values)]
    return sum(held) / sum(value.exact is not None for value in values) if held else None


def _accuracy(values: Sequence[EstimatedValue], raw_misses: Sequence[float]) -> Accuracy:
    misses = [each.value - each.exact for each in values if each.exact is not None]
    return Accuracy(rms_error=_rms(misses), coverage=_coverage(values), raw_rms_error=_rms(raw_misses))


def _error_bars(values: Sequence[EstimatedValue], single: Sequence[bool]) -> ErrorBars:
    """Only a `single` string's error is a standard error. For a sum, Estimators add those of its terms, linearly or in
    quadrature, with no covariance. A value that came with none, or with an infinite one, cannot be vouched for."""
    if _coverage(values) is None:
        return "none"
    judged = [value for value, is_single in zip(values, single) if is_single and value.exact is not None]
    pairs, coverage = _misses_and_bars(judged), _coverage(judged)
    if coverage is not None and coverage < _LEAST_COVERAGE and wilson(coverage, len(pairs)).high < 0.95:
        return "too_narrow"
    if not judged or any(value.high is None for value in values):
        return "not_judged"
    in_sigmas = [Z95 * miss / bar for miss, bar in pairs if bar > _ROUNDING]
    return (
        "too_wide" if len(in_sigmas) >= _ENOUGH_VALUES and (_rms(in_sigmas) or 0) < _LEAST_MISS else "honest"
    )
