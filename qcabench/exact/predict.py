"""Ideal predictions in the lab frame. `predict` picks the engine, and approximates nothing.

| Method | Serves | Reach |
|---|---|---|
| `gaussian` | a free V | any width and depth |
| `state_vector` | anything | 26 qubits |
| `wall_sector` | the Goldilocks rule, from a bit string | 8 million strings with its number of walls |
| `light_cone` | anything | where one of the last two can run the stretch that each string depends on |
| `conservation` | Q1, under the Goldilocks rule | any width and depth |
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qcabench.errors import InputError
from qcabench.exact import state_vector
from qcabench.exact.gaussian import GaussianEvolution, outcome_bloch
from qcabench.exact.state_vector import MAX_DENSE_QUBITS
from qcabench.exact.walls import WallEvolution, WallSector, outcomes_with_walls, sector_size, walls
from qcabench.loops import notice_if_slow, spans, track
from qcabench.model import Array, majorana, paulis, states
from qcabench.model.automaton import Automaton, CircuitSpec
from qcabench.model.observables import ObservableTable, counts_walls

# A cone may be this much narrower than the stretch that serves it. A far wider one could be out of reach.
_SPARE_SITES = 2


class Stretch(NamedTuple):
    """A chain, or a piece of one that is run on its own."""

    automaton: Automaton
    state: str
    first: int = 0
    """The parity of its sites that are updated first."""


def stretches(whole: Stretch, steps: int, codes: Array) -> dict[Stretch, list[tuple[int, Array]]]:
    """The factors of the strings `codes` after these `steps` of the `whole` chain: (string, its letters) by stretch.

    Going back in time, a string spreads by one site each way in every half step. A Z commutes with the updates that
    it only controls, so on an even site, which the last half step leaves alone, it starts one late. An X or Y there
    starts one early. Outside the cone every update cancels against its inverse. So a stretch, run as an open chain,
    is exact, and stretches that share no site are independent.

    A stretch also serves the cones that it only just holds. Those that are alike, as in a repeating state, are one.
    """
    automaton, qubits = whole.automaton, whole.automaton.qubits
    cones = [
        (cone, number)
        for number, string in enumerate(codes)
        for cone in _cones(string, steps, automaton.ring)
    ]
    found, start, stop = defaultdict(list), 0, -qubits
    for (low, high), number in sorted(cones, key=lambda each: (each[0][0], -each[0][1])):
        if high > stop or (stop - start) - (high - low) > _SPARE_SITES:
            start, stop = low, high
            sites = np.arange(start, stop) % qubits
            state = (
                whole.state if states.is_tilted(whole.state) else "".join(whole.state[site] for site in sites)
            )
            stretch = whole
            if stop - start < qubits:
                stretch = Stretch(replace(automaton, qubits=stop - start, boundary="open"), state, start % 2)
        found[stretch].append(
            (number, codes[number, sites] * np.isin(np.arange(start, stop), range(low, high)))
        )
    return found


def _cones(string: Array, steps: int, ring: bool) -> list[tuple[int, int]]:
    """(first site, end) of each piece. On a ring one may run past either end, unless it is the whole."""
    qubits, sites = len(string), np.flatnonzero(string)
    reach = 2 * steps + np.where(sites % 2, 0, np.where(string[sites] & 1, 1, -1))
    cones: list[tuple[int, int]] = []
    for low, high in sorted(zip((sites - reach).tolist(), (sites + reach + 1).tolist())):
        if cones and low < cones[-1][1]:
            low, high = cones[-1][0], max(high, cones.pop()[1])
        cones.append((low, high))
    if not ring:
        return [(max(low, 0), min(high, qubits)) for low, high in cones]
    while len(cones) > 1 and cones[0][0] + qubits < cones[-1][1]:
        low, high = cones.pop(0)
        cones[-1] = min(cones[-1][0], low + qubits), max(cones[-1][1], high + qubits)
    return [(0, qubits)] if any(high - low >= qubits for low, high in cones) else cones


# With β ≠ 0 each X or Y of a lab-frame string doubles the number of Pfaffians.
_MAX_ROTATED_LETTERS = 12
# Rough seconds for each amplitude: to update one site of a state vector; to list one site of a sector, and to move one
# of its walls.
_DENSE_SECONDS, _LISTING_SECONDS, _WALL_SECONDS = 1e-9, 1e-8, 3e-8
# Four walls on a ring of 100 take 8 million amplitudes, and 1 GB.
_MAX_SECTOR = 2**23
_STRETCH = 32


class Effort(NamedTuple):
    """The most that a prediction may take."""

    dense_qubits: int
    seconds_a_depth: float
    """For all the light cones of one depth."""


ASKED = Effort(MAX_DENSE_QUBITS, math.inf)
# A report wants every depth, and nobody has asked it to take long.
IN_PASSING = Effort(22, 10)


class Prediction(NamedTuple):
    values: Array
    """Depths × observables, with NaN past the reach of every engine."""
    methods: list[str]
    """Those that were used."""


def predict(
    automaton: Automaton, state: str, depths: Sequence[int], table: ObservableTable, effort: Effort = ASKED
) -> Prediction:
    """The observables of `table` at these rising `depths` of `automaton` from `state`, within this `effort`."""
    whole, codes = Stretch(automaton, states.full_state(state, automaton.qubits)), table.codes
    values, methods = np.full((len(depths), len(codes)), np.nan), []
    gaussian, conserved, others = _sorted_out(automaton, table)
    if gaussian.any():
        values[:, gaussian] = _gaussian_series(whole, depths, codes[gaussian])
        methods.append("gaussian")
    if others.any():
        values[:, others], used = _series(whole, depths, codes[others], effort)
        methods += used
    found = (table.weights @ values.T).T
    if conserved.any():
        initial = states.product_expectations(states.bloch_vectors(whole.state, automaton.qubits), codes)
        found[:, conserved] = (table.weights @ initial)[conserved]
        methods.append("conservation")
    return Prediction(found, methods)


def require_reach(spec: CircuitSpec, table: ObservableTable) -> None:
    """Refuse a `spec` at whose depth some observable of `table` has no exact value, and say what is known."""
    automaton = spec.automaton
    whole, codes = Stretch(automaton, spec.state), table.codes[_sorted_out(automaton, table)[2]]

    def reaches(steps: int) -> bool:
        return not steps or all(_engine(each, steps, ASKED) for each in stretches(whole, steps, codes))

    if _engine(whole, spec.steps, ASKED) or reaches(spec.steps):
        return
    last = next(steps for steps in range(spec.steps) if not reaches(steps + 1))
    cause = "This automaton is not free-fermionic"
    if automaton.free:
        cause = f"With β ≠ 0 a string with over {_MAX_ROTATED_LETTERS} letters X or Y is not Gaussian"
    known = ""
    if automaton.rule == "goldilocks":
        charge, bonds = wall_charge(automaton, spec.state)
        known = (
            f" Q1 is {charge:.6g} at every step. In the ensemble that keeps it, neighbours' ⟨ZZ⟩ ends at "
            f"{charge / bonds:.4g}, and any string with an X or a Y at 0."
        )
    raise InputError(
        f"{cause}, so exact values end at step {last}: past it, a light cone is too wide to simulate.{known} "
        f"Use fewer steps, up to {MAX_DENSE_QUBITS} qubits, or a state of 0s and 1s with fewer domain walls."
    )


def wall_charge(automaton: Automaton, state: str) -> tuple[float, int]:
    """Q1 in `state`, and the number of bonds of `automaton` that it sums over."""
    z = states.bloch_vectors(state, automaton.qubits)[:, paulis.Z]
    z = z if automaton.ring else np.append(z, 1)
    return round(float(z @ np.roll(z, 1)), 12) + 0.0, len(z)


def expectations(spec: CircuitSpec, codes: Array, effort: Effort = ASKED) -> Array:
    """`predict` for the strings `codes` at the one depth of `spec`, within this `effort`."""
    table = ObservableTable(codes, sparse.eye_array(len(codes), format="csr"))
    return np.asarray(predict(spec.automaton, spec.state, [spec.steps], table, effort).values[0])


def site_expectations(spec: CircuitSpec) -> Array | None:
    """The mean of ±1 that each site gives in the basis of `spec`, or None if that takes long."""
    if spec.automaton.free and spec.classical_in_and_out:
        return _wall_z(spec)
    found = expectations(spec, np.diag(paulis.encode(spec.basis)), IN_PASSING)
    return None if np.isnan(found).any() else found


def spins_over_time(automaton: Automaton, state: str, depths: Sequence[int]) -> Array:
    """Depths × sites: ⟨Z⟩ at these `depths` of `automaton` from the bit string `state`, or NaN if that takes long."""
    if automaton.free:
        return np.array([_wall_z(CircuitSpec(automaton, state, steps)) for steps in depths])
    table = ObservableTable.of([f"Z{site}" for site in range(automaton.qubits)], automaton.qubits)
    return predict(automaton, state, depths, table, IN_PASSING).values


def log_probabilities(spec: CircuitSpec, outcomes: Array) -> tuple[Array, str]:
    """ln of the probability in `spec` of each of the `outcomes`, a row of bits, and the method."""
    automaton = spec.automaton
    if automaton.free and spec.classical_in_and_out:
        return WallEvolution(spec).log_probabilities(outcomes), "gaussian"
    if automaton.free:
        evolution = _gaussian(automaton, spec.state, spec.steps)
        logs = [
            evolution.log_probability(outcome_bloch(spec.basis, bits, automaton.beta)) for bits in outcomes
        ]
        return np.array(logs), "gaussian"
    if automaton.qubits <= MAX_DENSE_QUBITS:
        found, method = state_vector.distribution(spec)[state_vector.indices(outcomes)], "state_vector"
    elif spec.keeps_walls and sector_size(spec.state, automaton.ring) <= _MAX_SECTOR:
        sector, method = _evolved_sector(spec), "wall_sector"
        found = np.array([sector.probability(bits) for bits in outcomes])
    else:
        raise InputError(
            f"This automaton is not free-fermionic, so whole outcomes are predicted on up to {MAX_DENSE_QUBITS} "
            f"qubits, not {automaton.qubits}. Use fewer qubits, or a bit string with fewer domain walls, read in Z."
        )
    with np.errstate(divide="ignore"):
        return np.log(found), method


def possible_outcomes(spec: CircuitSpec) -> tuple[Array, Array] | None:
    """All the outcomes of `spec`, which starts from a bit string of few walls, and their probabilities.

    None if they would take a state vector that is too large.
    """
    automaton, qubits = spec.automaton, spec.automaton.qubits
    if automaton.free:
        count = int(walls(states.bits_of(spec.state), automaton.ring).sum())
        outcomes = outcomes_with_walls(qubits, automaton.ring, count)
        return outcomes, np.exp(WallEvolution(spec).log_probabilities(outcomes))
    if spec.keeps_walls:
        sector = _evolved_sector(spec)
        return sector.outcomes(), np.abs(sector.amplitudes) ** 2
    if qubits > IN_PASSING.dense_qubits:
        return None
    probabilities = state_vector.distribution(spec)
    indices = np.flatnonzero(probabilities).astype("<u4")
    bits = np.unpackbits(indices.view(np.uint8).reshape(-1, 4), axis=1, count=qubits, bitorder="little")
    return bits, probabilities[indices]


def _sorted_out(automaton: Automaton, table: ObservableTable) -> tuple[Array, Array, Array]:
    """The strings that are Gaussian, the observables that are Q1 and need no engine, and the other strings."""
    few_letters = (table.codes & 1).sum(axis=1) <= _MAX_ROTATED_LETTERS
    gaussian = automaton.free & (few_letters | (abs(math.sin(2 * automaton.beta)) < 1e-14))
    conserved = counts_walls(table, automaton.ring) & (automaton.rule == "goldilocks" and not automaton.free)
    return gaussian, conserved, ~gaussian & (~conserved @ abs(table.weights) > 0)


def _engine(stretch: Stretch, steps: int, effort: Effort) -> tuple[float, str] | None:
    """The rough seconds and the name of the quicker engine that can run these `steps` of `stretch`, if one can."""
    automaton, options = stretch.automaton, []
    qubits = automaton.qubits
    if qubits <= effort.dense_qubits:
        options.append((2**qubits * qubits * (steps + 1) * _DENSE_SECONDS, "state_vector"))
    if automaton.rule == "goldilocks" and states.is_basis_state(stretch.state):
        size = sector_size(stretch.state, automaton.ring)
        count = walls(states.bits_of(stretch.state), automaton.ring).sum()
        if size <= _MAX_SECTOR:
            options.append(
                (size * (qubits * _LISTING_SECONDS + count * steps * _WALL_SECONDS), "wall_sector")
            )
    return min(options, default=None)


def _run(stretch: Stretch, engine: str, depths: Sequence[int], codes: Array) -> Array:
    if engine == "wall_sector":
        return WallSector(*stretch).series(depths, codes)
    return state_vector.series(stretch.automaton, stretch.state, depths, codes, stretch.first)


def _series(whole: Stretch, depths: Sequence[int], codes: Array, effort: Effort) -> tuple[Array, list[str]]:
    """Depths × strings, from the whole chain at once if that is quicker than from each depth's light cones."""
    at_once, planned, total = _engine(whole, depths[-1], effort), [], 0.0
    for steps in filter(None, depths):
        factors = stretches(whole, steps, codes)
        engines = [_engine(each, steps, effort) for each in factors]
        seconds = sum(engine[0] for engine in engines if engine)
        total += seconds if all(engines) and seconds <= effort.seconds_a_depth else math.inf
        if at_once and total >= at_once[0]:
            with notice_if_slow("Working out the exact values"):
                return _run(whole, at_once[1], depths, codes), [at_once[1]]
        if not any(engines) or seconds > effort.seconds_a_depth:
            break
        planned += [
            (depths.index(steps), each, engine, factors[each]) for each, engine in zip(factors, engines)
        ]

    values = np.full((len(depths), len(codes)), np.nan)
    values[[row for row, *_ in planned]] = 1
    values[:, ~codes.any(axis=1)] = 1  # The identity has no light cone, and is known at any depth.
    if not depths[0]:
        values[0] = states.product_expectations(
            states.bloch_vectors(whole.state, whole.automaton.qubits), codes
        )
    for row, stretch, engine, own in track(planned, "Working out light cones", quietly=True):
        strings, places = np.unique([letters for _, letters in own], axis=0, return_inverse=True)
        found = _run(stretch, engine[1], [depths[row]], strings)[0][places] if engine else np.nan
        np.multiply.at(values[row], [number for number, _ in own], found)
    return values, [] if np.isnan(values).all() else ["light_cone"]


def _gaussian_series(whole: Stretch, depths: Sequence[int], codes: Array) -> Array:
    automaton = whole.automaton
    terms = [paulis.rotated(string, -automaton.beta) for string in codes]
    rows = []
    for steps in track(depths, "Working out the exact values", quietly=True):
        evolution = _gaussian(automaton, whole.state, steps)
        rows.append([sum(weight * evolution.expectation(term) for term, weight in each) for each in terms])
    return np.array(rows)


def _evolved_sector(spec: CircuitSpec) -> WallSector:
    sector = WallSector(spec.automaton, spec.state)
    sector.advance(spec.steps)
    return sector


def _wall_z(spec: CircuitSpec) -> Array:
    """On a long chain each stretch is computed from its own light cone alone."""
    automaton, margin = spec.automaton, 2 * spec.steps + 2
    if automaton.qubits < 2 * (_STRETCH + 2 * margin):
        return WallEvolution(spec).z()
    parts = []
    for start, stop in spans(automaton.qubits, _STRETCH):
        low, high = start - margin, stop + margin
        if not automaton.ring:
            low, high = max(low, 0), min(high, automaton.qubits)
        state = "".join(spec.state[site % automaton.qubits] for site in range(low, high))
        window = CircuitSpec(replace(automaton, qubits=len(state), boundary="open"), state, spec.steps)
        parts.append(WallEvolution(window).z()[start - low : stop - low])
    return np.concatenate(parts)


def _gaussian(automaton: Automaton, state: str, steps: int) -> GaussianEvolution:
    bloch = states.bloch_vectors(state, automaton.qubits, automaton.beta)
    return GaussianEvolution(
        bloch, majorana.automaton_layers(replace(automaton, template="shortest"), steps), automaton.ring
    )
