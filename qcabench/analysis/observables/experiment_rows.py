"""The rows of an experiment's strings and sums, depth by depth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.observables.expectation_values import values_at_depth
from qcabench.model import paulis
from qcabench.model.observables import Observable, ObservableTable, PauliSum, string_codes
from qcabench.plans.experiment import Experiment
from qcabench.progress import track
from qcabench.result.dynamics_rows import AccuracyRow, ObservableRow, SumRow, ValueRow


class ExperimentRows(NamedTuple):
    observables: list[ObservableRow]
    sums: list[SumRow]
    accuracy: list[AccuracyRow]


def labels_of(experiment: Experiment) -> list[str]:
    """For each observable of `experiment`, its letters or its name. A sum with none is named after its place."""
    return [
        (each.name or f"sum {place}") if isinstance(each, PauliSum) else _letters(each, experiment)
        for place, each in enumerate(experiment.observables)
    ]


def experiment_rows(experiment: Experiment, data: ChainData) -> ExperimentRows:
    """From the shots in `data` of `experiment`. A sum that is just one string has a row of each kind."""
    given = list(zip(labels_of(experiment), experiment.observables))
    sums = [(name, each) for name, each in given if isinstance(each, PauliSum)]
    lone = (each.terms[0][0] for _, each in sums if [weight for _, weight in each.terms] == [1])
    strings = [label for label, each in given if isinstance(each, str)] + [
        _letters(s, experiment) for s in lone
    ]
    strings = list(dict.fromkeys(strings))
    observables: list[Observable] = [*strings, *(each for _, each in sums)]
    table, rows = ObservableTable.of(observables, experiment.automaton.qubits), ExperimentRows([], [], [])
    for steps in track(experiment.depths, "Analysing each depth", quietly=True):
        samples = [each for each in data.samples("experiment") if each.spec.steps == steps]
        values = [v._asdict() for v in values_at_depth(experiment.spec(steps), table, samples, data.observer)]
        rows.observables.extend(ObservableRow(pauli=s, steps=steps, **own) for s, own in zip(strings, values))
        rows.sums.extend(
            SumRow(name=name, steps=steps, **own) for (name, _), own in zip(sums, values[len(strings) :])
        )
    every: Sequence[ValueRow] = rows.observables or rows.sums
    for depth in [None, *experiment.depths]:
        own = [row for row in every if depth in (None, row.steps)]
        errors = {name: rms_error(own, name) for name in AccuracyRow.model_fields if name != "steps"}
        rows.accuracy.append(AccuracyRow(steps=depth, **errors))
    return rows


def rms_error(rows: Sequence[ValueRow], name: str) -> float | None:
    """The distance from exact of the estimate of this `name`, over the `rows` that have both."""
    misses = [
        each.value - row.exact for row in rows if (each := getattr(row, name)) and row.exact is not None
    ]
    return float(np.sqrt(np.mean(np.square(misses)))) if misses else None


def _letters(string: str, experiment: Experiment) -> str:
    return paulis.decode(string_codes(string, experiment.automaton.qubits))
