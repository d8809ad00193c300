"""Free gates on blocks of d sites: W on the d − 2 inner sites, CZ on all d − 1 bonds, and another W.

Blocks lie d − 1 apart and share their end sites, so together their CZs make the whole CZ layer, which is
Gaussian. A step runs the d − 1 offsets in turn. Each W is compiled to RY and RZZ by Givens rotations.
"""

import cmath
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from scipy.linalg import expm

from qcabench.api.predictions import Observables, outcome_bits
from qcabench.compile.export import logical_circuit
from qcabench.compile.layers import Entanglers, Layer, RotationLayer
from qcabench.compile.steps import circuit_layers, cz_layers
from qcabench.errors import InputError
from qcabench.exact.gaussian import GaussianEvolution, outcome_bloch
from qcabench.model import Array, majorana, states
from qcabench.model.automaton import Automaton, CircuitSpec
from qcabench.model.observables import ObservableTable, as_observables


class Rotation(NamedTuple):
    """RY(angle) on `site`, or RZZ(angle) on it and the next."""

    site: int
    coupled: bool
    angle: float


def inner_rotations(generator: Mapping[str, float], inner: int) -> list[Rotation]:
    """exp(−i Σ weight · string) on `inner` sites, up to a sign, in time order."""
    antisymmetric = np.zeros((2 * inner, 2 * inner))
    for string, weight in generator.items():
        found = re.fullmatch(r"(I*)(Y|[XZ]Y*[XZ])I*", string)
        if not found or len(string) != inner or not math.isfinite(weight):
            raise InputError(
                f"{weight} · {string!r} is no free term on {inner} inner sites. Give a finite weight, and pad "
                "with I either one Y, or two of X and Z with only Y between them."
            )
        m, n, sign = majorana.string_pair(len(found[1]), found[2])
        antisymmetric[n - 1, m - 1] += 2 * sign * weight
    matrix, rotations = expm(antisymmetric - antisymmetric.T), []
    for column in range(len(matrix) - 1):
        for row in range(len(matrix) - 2, column - 1, -1):
            below, above = matrix[row + 1, column], matrix[row, column]
            if abs(below) > 1e-14 or (row == column and above < 0):
                angle = math.atan2(below, above)
                cos, sin = math.cos(angle), math.sin(angle)
                matrix[row : row + 2] = np.array([[cos, sin], [-sin, cos]]) @ matrix[row : row + 2]
                rotations.append(Rotation(row // 2, row % 2 == 1, angle))
    return rotations[::-1]


def block_step(
    qubits: int, ring: bool, inner: int, before: list[Rotation], after: list[Rotation]
) -> list[list[Rotation] | None]:
    """Layers of parallel rotations, with None for CZ on every bond. An open chain keeps only whole blocks."""
    layers: list[list[Rotation] | None] = []
    for offset in range(inner + 1):
        starts = range(offset, qubits if ring else qubits - inner + 1, inner + 1)
        for rotation in [*before, None, *after]:
            layers.append(rotation and [rotation._replace(site=(s + rotation.site) % qubits) for s in starts])
    return layers


def majorana_layer(rotations: list[Rotation] | None, qubits: int, sector: int) -> majorana.Layer:
    """A rotation across the seam of a ring changes sign with the sector of Y…Y."""
    if rotations is None:
        return None
    first = np.array([2 * each.site + 1 + each.coupled for each in rotations], dtype=int)
    angles = np.array([each.angle for each in rotations]) * np.where(first == 2 * qubits, -sector, 1)
    return majorana.Rotations(first, first % (2 * qubits) + 1, np.cos(angles), np.sin(angles))


@dataclass(frozen=True)
class SixVertex:
    """The weights of a six-vertex model, named as in the paper.

    Args:
        a1: The weight of leaving a 0 between two 0s as it is.
        a2: That of leaving a 1 there.
        b1: That of raising a site whose neighbours read 0, 1.
        b2: That of lowering it.
        c1: That of leaving a 1 there.
        c2: That of leaving a 0 there.
        gauge: ω₁, ω₂ and ω₃. With ω₄ their product is 1, so they cancel on the lattice.

    Example:
        >>> from qcabench import studies
        >>> studies.SixVertex(1, 1, 1, 1, 1, 2).free_fermion_defect
        0
    """

    a1: complex
    a2: complex
    b1: complex
    b2: complex
    c1: complex
    c2: complex
    gauge: tuple[complex, complex, complex] | None = None

    @classmethod
    def from_automaton(cls, automaton: Automaton) -> "SixVertex":
        """The model that a free automaton is.

        Args:
            automaton: Only its V counts.

        Returns:
            The weights, with the gauge that gives that V.

        Raises:
            InputError: If the automaton is not free.

        Example:
            >>> from qcabench import Automaton, studies
            >>> weights = studies.SixVertex.from_automaton(Automaton(8, alpha=0.37))
            >>> abs(weights.free_fermion_defect) < 1e-12
            True
        """
        if not automaton.free:
            raise InputError(
                "Only free Goldilocks automata are six-vertex models. Give alpha, beta and sign."
            )
        cos, sin, phase = math.cos(automaton.alpha), math.sin(automaton.alpha), cmath.exp(1j * automaton.beta)
        if automaton.sign == "plus":
            return cls(1, 1, 1j * sin, 1j * sin, cos, cos, (1, -1j * phase, 1))
        return cls(1, 1, sin, -sin, -1j * cos, 1j * cos, (1j, 1j * phase, -1j))

    @property
    def free_fermion_defect(self) -> complex:
        """a₁a₂ + b₁b₂ − c₁c₂, which is zero for free fermions."""
        return self.a1 * self.a2 + self.b1 * self.b2 - self.c1 * self.c2

    def gate(self, left: int, right: int) -> Array:
        """The update of a site between two neighbours.

        Args:
            left: The left neighbour's bit.
            right: The right neighbour's.

        Returns:
            A 2×2 matrix, with the weights divided by a₁.

        Example:
            >>> from qcabench import Automaton, studies
            >>> weights = studies.SixVertex.from_automaton(Automaton(8, alpha=0.37))
            >>> weights.gate(0, 1).real.round(2).tolist()
            [[0.93, 0.36], [0.36, -0.93]]
        """
        w1, w2, w3 = self.gauge or (1, 1, 1)
        w4 = 1 / (w1 * w2 * w3)
        gates = {
            (0, 0): [[self.a1, 0], [0, self.a2 * w2 * w4]],
            (0, 1): [[self.c2 * w3, self.b2 * w3 * w4], [self.b1 * w2 * w3, self.c1 / w1]],
            (1, 0): [[self.c1 * w1, self.b1 * w4 * w1], [self.b2 * w1 * w2, self.c2 / w3]],
            (1, 1): [[self.a2 * w1 * w3, 0], [0, self.a1]],
        }
        return np.asarray(np.array(gates[left, right], dtype=complex) / self.a1)

    def automaton(self, qubits: int, boundary: str = "open") -> Automaton:
        """The Goldilocks automaton of these weights. With no gauge, one is chosen that makes V real.

        Args:
            qubits: Its number of sites.
            boundary: "open" or "ring".

        Returns:
            The automaton.

        Raises:
            InputError: If the weights give no unitary Goldilocks gate.

        Example:
            >>> from qcabench import Automaton, studies
            >>> weights = studies.SixVertex.from_automaton(Automaton(8, alpha=0.37))
            >>> round(weights.automaton(8).alpha, 9)
            0.37
        """
        if self.a1 and self.a2:
            right_angles = (1, 1j, -1, -1j)
            gauges = [(w1, w2, self.a1 / self.a2 / w1) for w1 in right_angles for w2 in right_angles]
            for model in (replace(self, gauge=gauge) for gauge in ([self.gauge] if self.gauge else gauges)):
                update = model.gate(0, 1)
                found = [model.gate(0, 0), model.gate(1, 1), update @ update.conj().T, model.gate(1, 0)]
                fits = np.allclose(found, [np.eye(2)] * 3 + [update], rtol=0, atol=1e-9)
                if fits and (self.gauge or np.abs(update.imag).max() < 1e-9):
                    return Automaton(qubits, boundary, unitary=tuple(update.ravel()))
        raise InputError(
            "These weights give no unitary Goldilocks gate. They need a₂ = ±a₁, b₂/b₁ = c₂/c₁ = ±1, and a "
            f"free-fermion defect of 0 (theirs is {self.free_fermion_defect:.3g}); see SixVertex.from_automaton."
        )


class BlockAutomaton:
    """The larger free gates of the paper's last appendix.

    A block applies exp(−i·before) to its inner sites, CZ to all its bonds, and then exp(−i·after). Neighbouring blocks
    share their outer sites.

    Args:
        qubits: The number of sites. On a ring it is a multiple of one more than a block's inner sites.
        before: Real weights of Pauli strings on the inner sites. Each string is one Y, or two of X and Z with only Y
            between them, padded with I.
        after: The same, for after the CZs.
        boundary: "open" or "ring".

    Raises:
        InputError: If a term is not of that form, or the blocks do not fit the chain.

    Example:
        >>> from qcabench import studies
        >>> blocks = studies.BlockAutomaton(6, before={"YI": 0.3, "XZ": 0.2}, after={"IY": -0.4})
        >>> blocks.expectations("Z2", steps=0)
        array([1.])
    """

    def __init__(
        self, qubits: int, before: Mapping[str, float], after: Mapping[str, float], boundary: str = "open"
    ) -> None:
        self._chain = Automaton(qubits, boundary)
        inner = max(map(len, [*before, *after]), default=0)
        if not 1 <= inner <= qubits or (self._chain.ring and qubits % (inner + 1)):
            raise InputError(
                f"Blocks with {inner} inner sites do not fit {qubits} qubits. Give at least one term, and on a "
                "ring a number of qubits that is a multiple of one more than the inner sites."
            )
        rotations = (inner_rotations(generator, inner) for generator in (before, after))
        self._step = block_step(qubits, self._chain.ring, inner, *rotations)

    def circuit(
        self, *, state: str = "0", steps: int = 1, basis: str = "Z", measure: bool = True
    ) -> "QuantumCircuit":
        """Compile to CZ, RY and RZ on nearest neighbours, exactly up to a global phase.

        Args:
            state: A letter of `0 1 + - r l` for each site, where r and l have Y = +1 and −1, or "tilt:THETA,PHI".
                Site 0 is first, and a short string repeats.
            steps: How many steps the automaton takes.
            basis: A letter of `X Y Z` for each site, in which it is read. A short string repeats.
            measure: End with a measurement of every qubit.

        Returns:
            A circuit in which qubit i and bit i are site i.

        Example:
            >>> from qcabench import studies
            >>> blocks = studies.BlockAutomaton(6, before={"YI": 0.3, "XZ": 0.2}, after={"IY": -0.4})
            >>> blocks.circuit(steps=2).num_qubits
            6
        """
        prepare, read = circuit_layers(CircuitSpec(self._chain, state, 0, basis))
        step = [layer for rotations in self._step for layer in _block_layers(rotations, self._chain)]
        layers = [prepare, *step * CircuitSpec(self._chain, steps=steps).steps, read]
        return logical_circuit(layers, self._chain.qubits, barriers=False, measure=measure)

    def expectations(self, strings: Observables, *, state: str = "0", steps: int = 1) -> Array:
        """Exact expectations, at any size.

        Args:
            strings: As for `qcabench.expectations`.
            state: A letter of `0 1 + - r l` for each site, where r and l have Y = +1 and −1, or "tilt:THETA,PHI".
                Site 0 is first, and a short string repeats.
            steps: How many steps the automaton takes.

        Returns:
            An array with one value for each observable.

        Raises:
            InputError: If the state or a string does not fit, or on a ring the state is not of r and l.

        Example:
            >>> from qcabench import studies
            >>> blocks = studies.BlockAutomaton(6, before={"YI": 0.3, "XZ": 0.2}, after={"IY": -0.4})
            >>> blocks.expectations(["Z2", "Y2 Y3"], steps=3).shape
            (2,)
        """
        evolution = self._evolution(CircuitSpec(self._chain, state, steps))
        table = ObservableTable.of(as_observables(strings), self._chain.qubits)
        return np.asarray(table.weights @ np.array([evolution.expectation(codes) for codes in table.codes]))

    def probabilities(
        self, outcomes: str | Iterable[str], *, state: str = "0", steps: int = 1, basis: str = "Z"
    ) -> Array:
        """Exact probabilities of whole outcomes, at any size.

        Args:
            outcomes: One string of bits or several, with site 0 first.
            state: A letter of `0 1 + - r l` for each site, where r and l have Y = +1 and −1, or "tilt:THETA,PHI".
                Site 0 is first, and a short string repeats.
            steps: How many steps the automaton takes.
            basis: A letter of `X Y Z` for each site, in which it is read. A short string repeats.

        Returns:
            An array with one value for each outcome.

        Raises:
            InputError: If the state or a string does not fit, or on a ring the state is not of r and l.

        Example:
            >>> from qcabench import studies
            >>> blocks = studies.BlockAutomaton(6, before={"YI": 0.3, "XZ": 0.2}, after={"IY": -0.4})
            >>> print(blocks.probabilities([f"{n:06b}" for n in range(64)], steps=3).sum().round(9))
            1.0
        """
        spec = CircuitSpec(self._chain, state, steps, basis)
        evolution, rows = self._evolution(spec), outcome_bits(outcomes, self._chain.qubits)
        return np.exp([evolution.log_probability(outcome_bloch(spec.basis, bits, 0.0)) for bits in rows])

    def _evolution(self, spec: CircuitSpec) -> GaussianEvolution:
        qubits, ring = self._chain.qubits, self._chain.ring
        if ring and set(spec.state) - set("rl"):
            raise InputError(
                "On a ring these gates are Gaussian only from states of r and l. Use one, or an open chain."
            )
        step = [majorana_layer(rotations, qubits, (-1) ** spec.state.count("l")) for rotations in self._step]
        return GaussianEvolution(states.bloch_vectors(spec.state, qubits), step * spec.steps, ring)


def _block_layers(rotations: list[Rotation] | None, chain: Automaton) -> list[Layer]:
    """One layer of an automaton of blocks. RZZ(θ) is RY(θ) between two CZs, in a rotated basis."""
    if rotations is None:
        return cz_layers(chain)
    angles, quarter = np.zeros((2, chain.qubits))
    angles[[each.site for each in rotations]] = [each.angle for each in rotations]
    if not any(each.coupled for each in rotations):
        return [RotationLayer.of(chain.qubits, ry=angles)]
    quarter[[each.site for each in rotations]] = math.pi / 2
    to_y = RotationLayer.of(chain.qubits, ry=quarter, last=quarter)
    entanglers = Entanglers(tuple((each.site, (each.site + 1) % chain.qubits) for each in rotations))
    return [to_y, entanglers, RotationLayer.of(chain.qubits, ry=angles), entanglers, to_y.inverse()]
