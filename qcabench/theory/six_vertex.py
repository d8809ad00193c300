"""The map between the six-vertex model and the free Goldilocks gates."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from qcabench.errors import InputError
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton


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
