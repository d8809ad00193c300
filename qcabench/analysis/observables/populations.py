"""The probability of reading 1 on each site: exact, raw, postselected and extrapolated."""

from collections.abc import Sequence

import numpy as np

from qcabench.analysis.observables.extrapolation import extrapolated
from qcabench.analysis.observables.postselection import initial_walls, postselected_noise, wall_changes
from qcabench.analysis.samples import Sample
from qcabench.exact.predict import spins_over_time
from qcabench.model import paulis
from qcabench.model.arrays import Array
from qcabench.model.paulis import short_pattern
from qcabench.model.spec import CircuitSpec
from qcabench.result.dynamics_rows import PopulationRow


def population_rows(samples: Sequence[Sample]) -> list[PopulationRow]:
    """One for each of the `samples`, which go from a bit string to Z outcomes."""
    exact: dict[CircuitSpec, Array | None] = {}
    for automaton, state in dict.fromkeys((each.spec.automaton, each.spec.state) for each in samples):
        depths = sorted({each.spec.steps for each in samples if each.spec.state == state})
        for steps, spins in zip(depths, spins_over_time(automaton, state, depths)):
            exact[CircuitSpec(automaton, state, steps)] = None if np.isnan(spins).any() else spins
    return [_row(sample, exact[sample.spec]) for sample in samples]


def _row(sample: Sample, spins: Array | None) -> PopulationRow:
    spec, bits = sample.spec, sample.bits()
    raw, kept, at_zero, noise = bits.mean(axis=0), None, None, None
    exact = None if spins is None else (1 - spins) / 2
    if spec.keeps_walls:
        survivors = bits[wall_changes(spec, bits) == 0]
        kept = survivors.mean(axis=0) if len(survivors) else None
        if found := extrapolated(sample, paulis.Z * np.eye(spec.automaton.qubits, dtype=np.uint8)):
            at_zero = np.clip((1 - found[0].value) / 2, 0, 1)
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
        extrapolated=listed(at_zero),
        postselected_noise=listed(noise),
        raw_error=distance(raw),
        postselected_error=distance(kept),
        extrapolated_error=distance(at_zero),
    )
