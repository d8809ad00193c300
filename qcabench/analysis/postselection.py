"""Postselection on wall number, and populations."""

import math
from functools import lru_cache

import numpy as np

from qcabench.analysis.observations import Sample
from qcabench.analysis.records import PopulationRow, PostselectionRow
from qcabench.analysis.statistics import mapped, wilson
from qcabench.exact.predict import site_expectations
from qcabench.exact.walls import random_retention, walls
from qcabench.model import states
from qcabench.model.arrays import Array
from qcabench.model.spec import CircuitSpec

# A report evolves a state vector for each circuit, so it stops short of the simulator's own limit.
MAX_DENSE_REPORT_QUBITS = 22
SKIPPED = (
    "Postselection needs a rule that conserves walls, a basis state, and every site measured in Z. "
    "Other circuits have no definite wall number, so all their shots are kept."
)


def predictable(spec: CircuitSpec) -> bool:
    return spec.automaton.free or spec.automaton.qubits <= MAX_DENSE_REPORT_QUBITS


def initial_walls(spec: CircuitSpec) -> int:
    return int(walls(states.bits_of(spec.state), spec.automaton.ring).sum())


def wall_changes(spec: CircuitSpec, bits: Array) -> Array:
    return np.asarray(walls(bits, spec.automaton.ring).sum(axis=1, dtype=int) - initial_walls(spec))


def short_pattern(text: str) -> str:
    """The shortest string that repeats to this one, at least twice over."""
    periods = range(1, len(text) // 2 + 1)
    return next((text[:period] for period in periods if text.startswith(text[period:])), text)


def postselection_row(sample: Sample) -> PostselectionRow:
    spec, changes = sample.spec, wall_changes(sample.spec, sample.bits())
    measured = sample.mean(np.stack([changes == 0, changes]))
    share, trials = float(measured.value[0]), float(len(sample))
    if sample.twirled and 0 < share < 1:
        trials = min(trials, share * (1 - share) / max(measured.sigma[0] ** 2, 1e-18))
    return PostselectionRow(
        circuit=sample.name,
        state=short_pattern(spec.state),
        steps=spec.steps,
        walls=initial_walls(spec),
        shots=len(sample),
        kept=int((changes == 0).sum()),
        retention=wilson(share, trials),
        random_retention=random_retention(spec.automaton.qubits, spec.automaton.ring, initial_walls(spec)),
        wall_drift=mapped(
            sample.estimate(measured.value[1] / 2, measured.sigma[1] / 2), lambda pairs: 2 * pairs
        ),
    )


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


@lru_cache(maxsize=4)
def postselected_noise(qubits: int, ring: bool, count: int) -> tuple[Array, Array]:
    """⟨Z_j⟩ and ⟨Z_j Z_k⟩ when all outcomes with `count` walls are equally likely.

    Each is the mean parity of the walls on a stretch of bonds, a Krawtchouk polynomial in its length.
    """
    bonds = qubits + (not ring)
    total = math.comb(bonds, count)
    sums = [total, total * (bonds - 2 * count) // bonds]
    for length in range(1, bonds):
        sums.append(((bonds - 2 * count) * sums[-1] - length * sums[-2]) // (bonds - length))
    parities, sites = np.array([each / total for each in sums]), np.arange(qubits)
    return parities[sites + 1] * (not ring), parities[np.abs(sites[:, None] - sites)]
