"""Ideal predictions in the lab frame, each by the fastest exact engine that applies."""

import itertools
import math
from dataclasses import replace

import numpy as np

from qcabench.exact import dense
from qcabench.exact.gaussian import GaussianEvolution, outcome_bloch
from qcabench.exact.walls import WallEvolution
from qcabench.model import majorana, states
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.paulis import X, Y, Z
from qcabench.model.spec import CircuitSpec
from qcabench.parallel import spans

# With β ≠ 0 each X or Y of a lab-frame string doubles the number of Pfaffians.
MAX_ROTATED_LETTERS = 12
_STRETCH = 32
_NOT_FREE = "This automaton is not free-fermionic"


def expectations(spec: CircuitSpec, codes: Array) -> Array:
    """The expectation of each Pauli string, a row of `codes`."""
    automaton = spec.automaton
    if not len(codes):
        return np.empty(0)
    reason = _NOT_FREE
    if automaton.free:
        if is_gaussian(automaton, codes).all():
            evolution = _gaussian(spec)
            terms = (rotated(string, -automaton.beta) for string in codes)
            return np.array(
                [sum(weight * evolution.expectation(term) for term, weight in each) for each in terms]
            )
        reason = f"With β ≠ 0 a string with more than {MAX_ROTATED_LETTERS} X or Y letters is not Gaussian"
    dense.require_dense(automaton.qubits, reason)
    vector = dense.evolve(spec)
    return np.array([dense.expectation(vector, string) for string in codes])


def is_gaussian(automaton: Automaton, codes: Array) -> Array:
    """Whether each string of `codes` takes few enough Pfaffians in the lab frame of a free `automaton`."""
    return np.asarray(
        ((codes & 1).sum(axis=1) <= MAX_ROTATED_LETTERS) | (abs(math.sin(2 * automaton.beta)) < 1e-14)
    )


def log_probabilities(spec: CircuitSpec, outcomes: Array) -> Array:
    """ln of the probability of each outcome, a row of bits."""
    if not len(outcomes):
        return np.empty(0)
    if not spec.automaton.free:
        dense.require_dense(spec.automaton.qubits, _NOT_FREE)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(dense.distribution(spec)[dense.indices(outcomes)]))
    if spec.classical_in_and_out:
        return WallEvolution(spec).log_probabilities(outcomes)
    evolution, frame = _gaussian(spec), spec.automaton.beta
    return np.array([evolution.log_probability(outcome_bloch(spec.basis, bits, frame)) for bits in outcomes])


def site_expectations(spec: CircuitSpec) -> Array:
    """The mean of ±1 that each site gives in the circuit's basis."""
    if spec.automaton.free and spec.classical_in_and_out:
        return _wall_z(spec)
    letters = [{"X": X, "Y": Y, "Z": Z}[letter] for letter in spec.basis]
    return expectations(spec, np.diag(letters).astype(np.uint8))


def rotated(codes: Array, angle: float) -> list[tuple[Array, float]]:
    """RZ(angle) · string · RZ(−angle), as Pauli strings and their weights."""
    cos, sin = math.cos(angle), math.sin(angle)
    images = {X: ((X, cos), (Y, sin)), Y: ((X, -sin), (Y, cos))}
    sites = np.flatnonzero(codes & 1)
    options = [[image for image in images[codes[site]] if abs(image[1]) > 1e-14] for site in sites]
    terms = []
    for choice in itertools.product(*options):
        term = codes.copy()
        term[sites] = [code for code, _ in choice]
        terms.append((term, float(math.prod(weight for _, weight in choice))))
    return terms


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


def _gaussian(spec: CircuitSpec) -> GaussianEvolution:
    automaton = spec.automaton
    bloch = states.bloch_vectors(spec.state, automaton.qubits, automaton.beta)
    return GaussianEvolution(bloch, majorana.automaton_layers(automaton, spec.steps), automaton.ring)
