"""An experiment's observables: measured, expected under noise, and as an Estimator gave them.

A string's mean is pooled, by their shots, over the bases that measure it. *Raw* is the mean of the product of its
sites' ±1. *Corrected* first takes each site's offset from every shot, and then divides by the product of the
contrasts (see `readout`), which inverts each qubit's confusion matrix. It is not clipped to ±1, as that would
bias it. *Postselected* is raw, over the shots that keep their wall number, and *extrapolated* is its estimate from
all the shots (see `conservation`). *Mitigated* is the estimate of the noiseless value (see `mitigation`).
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.conservation import extrapolated, strings_of_noise, wall_changes
from qcabench.analysis.mitigation import mitigated_values
from qcabench.analysis.readout import (
    Measure,
    Readout,
    StringMeans,
    plain_spins,
    pooled_strings,
    string_means,
)
from qcabench.analysis.statistics import UNSEEN_SHOTS_PER_SIGMA, Measured, Sample, intervals, rms, wilson
from qcabench.exact.ensemble import truncated_ensemble
from qcabench.exact.noisy_pairs import NoisyPairs, PairQuery
from qcabench.exact.predict import IN_PASSING, predict, wall_charge
from qcabench.folder.run_folder import EstimatorResult
from qcabench.loops import track
from qcabench.model import Array, majorana, paulis
from qcabench.model.automaton import Automaton, nearest_free
from qcabench.model.majorana import sites_of
from qcabench.model.noise import NoiseModel, log_fidelities
from qcabench.model.observables import (
    Observable,
    ObservableTable,
    PauliSum,
    counts_walls,
    is_charge_name,
    short_name,
    string_codes,
)
from qcabench.model.states import is_tilted
from qcabench.plans.experiment import Experiment
from qcabench.plans.plan import Kind
from qcabench.result.rows import (
    FEW_OBSERVABLES,
    MIN_KEPT_SHOTS,
    Z95,
    Accuracy,
    AccuracyRow,
    Caveat,
    DepthAccuracy,
    ErrorBars,
    Estimate,
    EstimatedValue,
    EstimateRow,
    ObservableRow,
    ValueRow,
)

# Each unseen shot moves a sum of ±1 by 2.
_UNSEEN_PER_SIGMA = 2 * UNSEEN_SHOTS_PER_SIGMA
# Pairs are looked for up to this many Majoranas apart, which is on eight sites. The longest charge spans five.
_LONGEST = 15
# The engine lists every pair in the light cone, with a letter for each site. This many take about five seconds.
_MAX_LETTERS = 3e8
# An error bar of zero still holds an exact value that differs only by rounding.
_ROUNDING = 1e-9
# The values of one circuit are correlated, so honest intervals can cover this little of them by chance.
_LEAST_COVERAGE = 0.88
# Error bars are too wide if the misses come to under this share of them, over this many values or more.
_LEAST_MISS, _ENOUGH_VALUES = 0.5, 20
_KINDS: tuple[Kind, Kind] = ("experiment", "folded")


class ExperimentRows(NamedTuple):
    observables: list[ObservableRow]
    sums: list[ValueRow]
    accuracy: list[AccuracyRow]
    methods: list[str]
    """Those of the exact values."""


def labels_of(experiment: Experiment) -> list[str]:
    """For each observable of `experiment`, its letters or its name. A sum with none is named after its place."""
    return [
        (each.name or f"sum {place}") if isinstance(each, PauliSum) else _letters(each, experiment)
        for place, each in enumerate(experiment.observables)
    ]


def experiment_rows(experiment: Experiment, data: ChainData, noise: NoiseModel | None) -> ExperimentRows:
    """From the shots in `data` of `experiment`, and any `noise` that is expected. A sum of one string has two rows."""
    given = list(zip(labels_of(experiment), experiment.observables))
    sums = [(name, each) for name, each in given if isinstance(each, PauliSum)]
    lone = (each.terms[0][0] for _, each in sums if [weight for _, weight in each.terms] == [1])
    strings = [label for label, each in given if isinstance(each, str)]
    strings = list(dict.fromkeys(strings + [_letters(string, experiment) for string in lone]))
    observables: list[Observable] = [*strings, *(each for _, each in sums)]
    automaton, start = experiment.automaton, experiment.spec(0)
    table = ObservableTable.of(observables, automaton.qubits)
    exact, methods = predict(automaton, experiment.state, experiment.depths, table, IN_PASSING)
    expected, of_noise = np.full_like(exact, np.nan), np.full(len(observables), np.nan)
    if noise:
        expected = expected_values(automaton, experiment.state, experiment.depths, table, noise)
    if start.keeps_walls:
        of_noise = table.weights @ strings_of_noise(start, table.codes)
    late = _ensemble_values(experiment, strings) + [None] * len(sums)
    rows, fixed = ExperimentRows([], [], [], methods), counts_walls(table, automaton.ring)
    for number, steps in enumerate(track(experiment.depths, "Analysing each depth", quietly=True)):
        samples, folded = (
            [each for each in data.samples(kind) if each.spec.steps == steps] for kind in _KINDS
        )
        measured = measured_values(table, samples, data.readout)
        mitigated = mitigated_values(table, samples, folded, data.readout.corrected, _extrapolated)
        if experiment.folds and not steps:  # With no gates, only the readout errs.
            mitigated = measured["corrected"]
        columns: dict[str, list[Any]] = {
            **measured,
            "mitigated": mitigated,
            "exact": _known(exact[number]),
            "expected": _known(expected[number]),
            "postselected_noise": _known(of_noise),
            "ensemble": late,
            "counts_walls": fixed.tolist(),
        }
        values = [dict(zip(columns, row)) for row in zip(*columns.values())]
        for own in compress(values, fixed):
            kept = own["postselected"]
            own["postselected"] = kept and Estimate(value=own["exact"], low=own["exact"], high=own["exact"])
            own["extrapolated"] = None
        rows.observables.extend(
            ObservableRow(name=short_name(s), pauli=s, steps=steps, **own) for s, own in zip(strings, values)
        )
        rows.sums.extend(
            ValueRow(name=name, steps=steps, **own) for (name, _), own in zip(sums, values[len(strings) :])
        )
    every: Sequence[ValueRow] = rows.observables or rows.sums
    for depth in [None, *experiment.depths]:
        chosen = [row for row in every if row.raw and depth in (None, row.steps)]
        errors = {name: _rms_error(chosen, name) for name in AccuracyRow.model_fields if name != "steps"}
        rows.accuracy.append(AccuracyRow(steps=depth, **errors))
    return rows


def experiment_caveats(experiment: Experiment, rows: ExperimentRows) -> list[Caveat]:
    """Where the exact values in the `rows` of `experiment` end, and whose charges they follow."""
    automaton, found = experiment.automaton, []
    unknown = [row.steps for row in (*rows.observables, *rows.sums) if row.exact is None]
    if unknown:
        found.append(Caveat(code="beyond_exact", numbers=[min(unknown)]))
    if unknown and automaton.rule == "goldilocks":
        charge, bonds = wall_charge(automaton, experiment.state)
        found.append(Caveat(code="still_known", numbers=[charge, charge / bonds]))
    if not automaton.free and any(is_charge_name(row.name) and row.name != "Q1" for row in rows.sums):
        free = nearest_free(automaton)
        found.append(
            Caveat(code="nearest_free", numbers=[free.alpha, free.beta, 1 if free.sign == "plus" else -1])
        )
    return found


def _ensemble_values(experiment: Experiment, strings: list[str]) -> list[float | None]:
    """What a few short `strings` relax to, if `experiment` is free and starts alike in every pair of sites."""
    automaton, state = experiment.automaton, experiment.state
    # The automaton tells even sites from odd ones, and otherwise the bulk is the same everywhere.
    moved = ["I" * ((len(each) - len(each.lstrip("I"))) % 2) + each.strip("I") for each in strings]
    is_uniform = is_tilted(state) or state == paulis.repeat(state[:2], len(state))
    if not (
        automaton.free
        and is_uniform
        and 0 < len(strings) <= FEW_OBSERVABLES
        and max(map(len, moved)) <= _LONGEST
    ):
        return [None] * len(strings)
    return _known(truncated_ensemble(automaton, state, moved))


def _known(values: Array) -> list[float | None]:
    return [None if np.isnan(value) else round(value, 13) + 0.0 for value in values.tolist()]


def _rms_error(rows: Sequence[ValueRow], name: str) -> float | None:
    """The distance from exact of the values of this `name`, over the `rows` that have both."""
    values = [(row.shown(name), row.exact) for row in rows if row.exact is not None]
    misses = [getattr(value, "value", value) - exact for value, exact in values if value is not None]
    return rms(misses)


def _letters(string: str, experiment: Experiment) -> str:
    return paulis.decode(string_codes(string, experiment.automaton.qubits))


def measured_values(
    table: ObservableTable, samples: Sequence[Sample], readout: Readout
) -> dict[str, list[Estimate | None]]:
    """The estimates of each observable, by their kind. None where one cannot be had.

    Args:
        table: The observables.
        samples: The shots of one depth, in each basis that has any.
        readout: The chain's readout calibration.
    """
    kinds: dict[str, Measure] = {
        "raw": _raw,
        "corrected": readout.corrected,
        "postselected": _postselected,
        "extrapolated": _extrapolated,
    }
    return {name: _estimates(table, samples, measure, name == "corrected") for name, measure in kinds.items()}


def _estimates(
    table: ObservableTable, samples: Sequence[Sample], measure: Measure, may_exceed: bool
) -> list[Estimate | None]:
    """Intervals stop at the range of their observable. So do the values, unless they `may_exceed` it."""
    codes, weights = table
    (means, shots), dof = pooled_strings(codes, samples, measure)
    values, varies = means @ weights.T, codes.any(axis=1)
    unseen = np.sqrt(weights.power(2) @ (varies * _UNSEEN_PER_SIGMA / np.where(shots, shots, 1)) ** 2)
    complete = abs(weights) @ (shots == 0).astype(float) == 0
    bounds = np.maximum(abs(weights).sum(axis=1), np.abs(values.value) if may_exceed else 0)
    estimates = intervals(values.value, np.hypot(values.sigma, unseen), dof, (-bounds, bounds))
    return [each if known else None for each, known in zip(estimates, complete)]


def _raw(sample: Sample, codes: Array) -> StringMeans:
    means = string_means(sample, plain_spins(sample), sites_of(codes))
    return StringMeans(means, np.full(len(codes), len(sample)))


def _extrapolated(sample: Sample, codes: Array) -> StringMeans | None:
    found = extrapolated(sample, codes) if sample.spec.keeps_walls else None
    return StringMeans(found[0], np.full(len(codes), found[1])) if found else None


def _postselected(sample: Sample, codes: Array) -> StringMeans | None:
    if not sample.spec.keeps_walls:
        return None
    kept = wall_changes(sample.spec, sample.bits()) == 0
    if kept.sum() < MIN_KEPT_SHOTS:
        return None
    sums, share = string_means(sample, plain_spins(sample), sites_of(codes), kept), sample.mean(kept)
    ratio = sums.value / share.value
    deviations = (sums.deviations - np.outer(share.deviations, ratio)) / share.value
    return StringMeans(Measured(ratio, deviations), np.full(len(codes), kept.sum()))


def expected_values(
    automaton: Automaton, state: str, depths: list[int], table: ObservableTable, noise: NoiseModel
) -> Array:
    """`depths` × observables of `table`: their raw means, as `automaton` takes `state` on with `noise`, or NaN."""
    qubits, found = automaton.qubits, np.full((len(depths), table.weights.shape[0]), np.nan)
    spread = 4 * majorana.cz_layers_per_step(automaton) * depths[-1]
    if not automaton.free or 2 * qubits**2 * min(spread, 2 * qubits) > _MAX_LETTERS:
        return found
    pairs = majorana.pairs_up_to(min(_LONGEST, 2 * qubits - 1), qubits, automaton.ring)
    codes = majorana.pair_paulis(pairs, qubits, automaton.ring)[0]
    number_of = {string.tobytes(): number for number, string in enumerate(codes)} | {bytes(qubits): -1}
    sums = {}
    for row in range(found.shape[1]):
        terms = _rotated_terms(table, row, -automaton.beta)
        if terms and terms.keys() <= number_of.keys():
            sums[row] = {number_of[string]: weight for string, weight in terms.items()}
    used = sorted(set().union(*sums.values()) - {-1})
    if used:
        engine = NoisyPairs(automaton, noise.channels, [PairQuery(state, t, pairs[used]) for t in depths])
        ideal_readout = engine.values(log_fidelities(noise.rates)[None])
        means = np.ones((len(depths), len(pairs) + 1))  # The last is the identity.
        contrasts = np.where(codes[used], 1 - noise.readout.sum(axis=1), 1).prod(axis=1)
        means[:, used] = ideal_readout.reshape(len(depths), -1) * contrasts
        for row, weights in sums.items():
            found[:, row] = means[:, list(weights)] @ list(weights.values())
    return found


def _rotated_terms(table: ObservableTable, row: int, angle: float) -> dict[bytes, float]:
    """The weight of each string in one observable, in the rotated frame. Empty if one is too long for a pair."""
    own, terms = slice(*table.weights.indptr[row : row + 2]), defaultdict[bytes, float](float)
    for string, weight in zip(table.codes[table.weights.indices[own]], table.weights.data[own]):
        if np.count_nonzero(string) > (_LONGEST + 1) // 2:
            return {}
        for term, share in paulis.rotated(string, angle):
            terms[term.tobytes()] += weight * share
    return {string: weight for string, weight in terms.items() if abs(weight) > 1e-12}


def estimate_row(result: EstimatorResult, experiment: Experiment, rows: ExperimentRows) -> EstimateRow:
    """The check of one `result` of `experiment`, whose `rows` give the exact and the raw values."""
    strings = {(row.pauli, row.steps): row for row in rows.observables}
    sums, labels = iter(rows.sums), labels_of(experiment)
    values, raw_misses, single, by_depth = [], [], [], []
    bounds = abs(experiment.table().weights).sum(axis=1).tolist() * len(experiment.depths)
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
        accuracy = _accuracy(values[-len(labels) :], raw_misses[-len(labels) :])
        by_depth.append(DepthAccuracy(steps=steps, **dict(accuracy)))
    return EstimateRow(
        label=result.label,
        simulated=result.simulated,
        error_bars=_error_bars(values, single, bounds),
        by_depth=by_depth,
        values=values,
        **dict(_accuracy(values, raw_misses)),
    )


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
    return Accuracy(rms_error=rms(misses), coverage=_coverage(values), raw_rms_error=rms(raw_misses))


def _error_bars(
    values: Sequence[EstimatedValue], single: Sequence[bool], bounds: Sequence[float]
) -> ErrorBars:
    """Only a `single` string's error is a standard error. For a sum, Estimators add those of its terms, linearly or in
    quadrature, with no covariance. A value that came with none, or with an infinite one, cannot be vouched for. Nor is
    an error bar honest that is longer than the whole range of its observable, which is within ± its one of `bounds`."""
    if _coverage(values) is None:
        return "none"
    judged = [value for value, is_single in zip(values, single) if is_single and value.exact is not None]
    pairs, coverage = _misses_and_bars(judged), _coverage(judged)
    if coverage is not None and coverage < _LEAST_COVERAGE and wilson(coverage, len(pairs)).high < 0.95:
        return "too_narrow"
    if any(
        value.high is not None and value.high - value.value > 2 * bound > 0
        for value, bound in zip(values, bounds)
    ):
        return "too_wide"
    if not judged or any(value.high is None for value in values):
        return "not_judged"
    in_sigmas = [Z95 * miss / bar for miss, bar in pairs if bar > _ROUNDING]
    return (
        "too_wide" if len(in_sigmas) >= _ENOUGH_VALUES and (rms(in_sigmas) or 0) < _LEAST_MISS else "honest"
    )
