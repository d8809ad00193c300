"""The probability of reading 1 on each site: exact, raw and postselected."""

import numpy as np

from qcabench.analysis.observables.postselection import initial_walls, postselected_noise, wall_changes
from qcabench.analysis.samples import Sample
from qcabench.exact.predict import site_expectations
from qcabench.model.arrays import Array
from qcabench.model.paulis import short_pattern
from qcabench.model.spec import CircuitSpec
from qcabench.result.dynamics_rows import MAX_DENSE_REPORT_QUBITS, PopulationRow


def predictable(spec: CircuitSpec) -> bool:
    return spec.automaton.free or spec.automaton.qubits <= MAX_DENSE_REPORT_QUBITS


def population_row(sample: Sample) -> PopulationRow:
    spec, bits = sample.spec, sample.bits()
    raw, kept, noise = bits.mean(axis=0), None, None
    exact = (1 - site_expectations(spec)) / 2 if predictable(spec) else None
    if spec.keeps_walls:
        survivors = bits[wall_changes(spec, bits) == 0]
        kept = survivors.mean(axis=0) if len(survivors) else None
        noise = (
            1 - postselected_noise(spec.automaton.qubits, spec.automaton.ring, initial_walls(spec))[0]
        ) / 2

    def listed(values: Array | None) -> list[float] | None:
        return None if values is None else list(np.round(np.clip(values, 0, 1), 9))

    def distance(values: Array | None) -> float | None:
        return None if values is None or exact is None else float(np.sqrt(np.mean((values - exact) ** 2)))

    return PopulationRow(
        circuit=sample.name,
        state=short_pattern(spec.state),
        steps=spec.steps,
        exact=listed(exact),
        raw=list(np.round(raw, 9)),
        postselected=listed(kept),
        postselected_noise=listed(noise),
        raw_error=distance(raw),
        postselected_error=distance(kept),
    )
