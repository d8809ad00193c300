"""The rows of an experiment's strings and sums, depth by depth."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.observables.expectation_values import measured_values
from qcabench.analysis.observables.postselection import strings_of_noise
from qcabench.analysis.observables.under_noise import expected_values
from qcabench.exact.predict import IN_PASSING, predict, wall_charge
from qcabench.model import paulis
from qcabench.model.arrays import Array
from qcabench.model.automaton import nearest_free
from qcabench.model.charges import counts_walls
from qcabench.model.noise import NoiseModel
from qcabench.model.observables import Observable, ObservableTable, PauliSum, is_charge_name, string_codes
from qcabench.plans.experiment import Experiment
from qcabench.progress import track
from qcabench.result.caveats import Caveat
from qcabench.result.dynamics_rows import AccuracyRow, ObservableRow, SumRow, ValueRow
from qcabench.result.estimate import Estimate


class ExperimentRows(NamedTuple):
    observables: list[ObservableRow]
    sums: list[SumRow]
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
    strings = [label for label, each in given if isinstance(each, str)] + [
        _letters(s, experiment) for s in lone
    ]
    strings = list(dict.fromkeys(strings))
    observables: list[Observable] = [*strings, *(each for _, each in sums)]
    automaton, start = experiment.automaton, experiment.spec(0)
    table = ObservableTable.of(observables, automaton.qubits)
    exact, methods = predict(automaton, experiment.state, experiment.depths, table, IN_PASSING)
    expected = (
        expected_values(experiment.automaton, experiment.state, experiment.depths, table, noise)
        if noise
        else np.full_like(exact, np.nan)
    )
    of_noise = (
        table.weights @ strings_of_noise(start, table.codes) if start.keeps_walls else np.nan * exact[0]
    )
    rows, fixed = ExperimentRows([], [], [], methods), counts_walls(table, automaton.ring)
    for number, steps in enumerate(track(experiment.depths, "Analysing each depth", quietly=True)):
        samples = [each for each in data.samples("experiment") if each.spec.steps == steps]
        columns: dict[str, list[Any]] = {
            **measured_values(table, samples, data.observer),
            "exact": _known(exact[number]),
            "expected": _known(expected[number]),
            "postselected_noise": _known(of_noise),
            "counts_walls": fixed.tolist(),
        }
        values = [dict(zip(columns, row)) for row in zip(*columns.values())]
        for own in compress(values, fixed):
            kept = own["postselected"]
            own["postselected"] = kept and Estimate(value=own["exact"], low=own["exact"], high=own["exact"])
            own["extrapolated"] = None
        rows.observables.extend(ObservableRow(pauli=s, steps=steps, **own) for s, own in zip(strings, values))
        rows.sums.extend(
            SumRow(name=name, steps=steps, **own) for (name, _), own in zip(sums, values[len(strings) :])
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


def _known(values: Array) -> list[float | None]:
    return [None if np.isnan(value) else round(value, 13) + 0.0 for value in values.tolist()]


def _rms_error(rows: Sequence[ValueRow], name: str) -> float | None:
    """The distance from exact of the values of this `name`, over the `rows` that have both."""
    values = [(row.shown(name), row.exact) for row in rows if row.exact is not None]
    misses = [getattr(value, "value", value) - exact for value, exact in values if value is not None]
    return float(np.sqrt(np.mean(np.square(misses)))) if misses else None


def _letters(string: str, experiment: Experiment) -> str:
    return paulis.decode(string_codes(string, experiment.automaton.qubits))
