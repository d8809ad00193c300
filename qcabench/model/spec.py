"""One circuit, described without gates."""

import numbers
from dataclasses import dataclass

from qcabench.errors import InputError
from qcabench.model import paulis, states
from qcabench.model.automaton import Automaton

MAX_STEPS = 4096


@dataclass(frozen=True)
class CircuitSpec:
    """Prepare `state`, run `steps` steps (and undo them, for an echo), and measure in `basis`.

    With a `sublayer`, 0 or 1, the steps run the CZs of the even or the odd bonds alone, and α must be 0.
    Each of those gates still runs twice in a step.
    If it is `refocused`, a Z on the even sites follows each step. α must be 0 and the steps even, so that these cancel.
    """

    automaton: Automaton
    state: str = "0"
    steps: int = 1
    basis: str = "Z"
    echo: bool = False
    sublayer: int | None = None
    refocused: bool = False

    def __post_init__(self) -> None:
        qubits = self.automaton.qubits
        check_steps(self.steps)
        assert self.sublayer is None or not self.automaton.alpha
        assert not (self.refocused and (self.automaton.alpha or self.steps % 2))
        basis = self.basis.upper() if isinstance(self.basis, str) else self.basis
        paulis.check_letters(basis, "XYZ", qubits, "basis")
        object.__setattr__(self, "basis", paulis.repeat(basis, qubits))
        object.__setattr__(self, "state", states.full_state(self.state, qubits))

    @property
    def total_steps(self) -> int:
        """The steps that the device runs, which for an echo include the way back."""
        return self.steps * (2 if self.echo else 1)

    @property
    def classical_in_and_out(self) -> bool:
        """A basis state goes in and every site is measured in Z."""
        return states.is_basis_state(self.state) and set(self.basis) == {"Z"}

    @property
    def keeps_walls(self) -> bool:
        """Whether every ideal shot has one known wall number, which makes postselection valid."""
        return self.automaton.rule == "goldilocks" and self.classical_in_and_out


def check_steps(steps: int) -> None:
    if not isinstance(steps, numbers.Integral) or not 0 <= steps <= MAX_STEPS:
        raise InputError(f"The number of steps is {steps}. Give a whole number from 0 to {MAX_STEPS}.")
