"""Chains of a device's qubits, and the passes in which they run side by side."""

from pydantic import Field

from qcabench.model.automaton import Automaton
from qcabench.storage import Record


class Chain(Record):
    """One automaton, placed on qubits."""

    automaton: Automaton
    layout: list[int]
    """The device's qubit at each site."""
    cz_per_step: int
    charge_states: dict[str, str] = Field(default_factory=dict)
    """The repeating state from which each charge is measured, by the charge's name."""

    @property
    def couplers(self) -> list[tuple[int, int]]:
        """The two qubits of each bond, in chain order."""
        return [(self.layout[left], self.layout[right]) for left, right in self.automaton.bonds]


class Pass(Record):
    """Chains that share no qubit, so that one circuit can run them all."""

    chains: list[Chain]
