"""Postselection on wall number."""

import math
from functools import lru_cache

import numpy as np

from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.estimates import mapped, wilson
from qcabench.exact.walls import random_retention, walls
from qcabench.model import paulis, states
from qcabench.model.arrays import Array
from qcabench.model.paulis import short_pattern
from qcabench.model.spec import CircuitSpec
from qcabench.result.dynamics_rows import MIN_KEPT_SHOTS, Advice, PostselectionRow

# The mean gain of walls, in its own standard deviations. Under the first, errors make and remove walls alike, so the
# number tells little of them. Over the second, an extrapolation has under a thirtieth of the shots' precision.
_LEAST_DRIFT, _MOST_DRIFT = 0.5, 5.5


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
        advised=_advised(changes / 2),
        wall_drift=mapped(sample.estimate(pairs.value, pairs.sigma), lambda count: 2 * count),
    )


def _advised(pairs: Array) -> Advice:
    """Which values to use, from the `pairs` of walls that each shot gained. It takes no prediction."""
    kept, drift, variance = np.mean(pairs == 0), pairs.mean() ** 2, pairs.var()
    if kept < 1 / 2 and drift < _LEAST_DRIFT**2 * variance:
        return "raw"
    # The variance of a mean grows by 1 / kept in postselection, and by 1 + drift / variance in extrapolation. The
    # first assumes less, so it is preferred until its variance is twice as large.
    if kept * len(pairs) >= MIN_KEPT_SHOTS and 2 * kept * (variance + drift) >= variance:
        return "postselected"
    return "extrapolated" if 0 < drift < _MOST_DRIFT**2 * variance else "raw"


def strings_of_noise(spec: CircuitSpec, codes: Array) -> Array:
    """What uniformly random bits with the wall number of `spec` give for the strings `codes`. NaN for an X or a Y."""
    automaton, is_z = spec.automaton, (codes == paulis.Z).astype(np.uint8)
    # A string is the parity of the walls on the bonds that have an odd number of its sites to their right.
    bonds = np.bitwise_xor.accumulate(is_z[:, ::-1], axis=1)
    found = _parities(automaton.qubits + (not automaton.ring), initial_walls(spec))[
        bonds.sum(axis=1, dtype=int)
    ]
    return np.where((codes & 1).any(axis=1), np.nan, found * ~(automaton.ring & (bonds[:, -1] == 1)))


@lru_cache(maxsize=4)
def postselected_noise(qubits: int, ring: bool, count: int) -> tuple[Array, Array]:
    """⟨Z_j⟩ and ⟨Z_j Z_k⟩ of random outcomes with `count` walls, on these `qubits` of a `ring` or a chain."""
    parities, sites = _parities(qubits + (not ring), count), np.arange(qubits)
    return parities[sites + 1] * (not ring), parities[np.abs(sites[:, None] - sites)]


@lru_cache(maxsize=4)
def _parities(bonds: int, count: int) -> Array:
    """[n]: the mean parity on n of the `bonds`, if `count` of them have walls. It is a Krawtchouk polynomial."""
    total = math.comb(bonds, count)
    sums = [total, total * (bonds - 2 * count) // bonds]
    for length in range(1, bonds):
        sums.append(((bonds - 2 * count) * sums[-1] - length * sums[-2]) // (bonds - length))
    return np.array([each / total for each in sums])
