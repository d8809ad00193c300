"""Postselection on wall number."""

import math
from functools import lru_cache

import numpy as np

from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.estimates import mapped, wilson
from qcabench.exact.walls import random_retention, walls
from qcabench.model import states
from qcabench.model.arrays import Array
from qcabench.model.paulis import short_pattern
from qcabench.model.spec import CircuitSpec
from qcabench.result.dynamics_rows import PostselectionRow


def initial_walls(spec: CircuitSpec) -> int:
    return int(walls(states.bits_of(spec.state), spec.automaton.ring).sum())


def wall_changes(spec: CircuitSpec, bits: Array) -> Array:
    return np.asarray(walls(bits, spec.automaton.ring).sum(axis=1, dtype=int) - initial_walls(spec))


def postselection_row(sample: Sample) -> PostselectionRow:
    """The share of the shots of `sample` that keep their wall number, and its mean change."""
    spec = sample.spec
    changes = wall_changes(spec, sample.bits())
    retention = sample.mean(changes == 0)
    pairs = sample.mean(changes / 2)  # Walls come and go in pairs.
    share, trials = float(retention.value), float(len(sample))
    if sample.twirled and 0 < share < 1 and retention.sigma > 0:
        # Shots of one twirl are alike, so they count as the fewer independent ones that would scatter as much.
        trials = min(trials, share * (1 - share) / float(retention.sigma) ** 2)
    return PostselectionRow(
        circuit=sample.name,
        state=short_pattern(spec.state),
        steps=spec.steps,
        walls=initial_walls(spec),
        shots=len(sample),
        kept=int((changes == 0).sum()),
        retention=wilson(share, trials),
        random_retention=random_retention(spec.automaton.qubits, spec.automaton.ring, initial_walls(spec)),
        wall_drift=mapped(sample.estimate(pairs.value, pairs.sigma), lambda count: 2 * count),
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
