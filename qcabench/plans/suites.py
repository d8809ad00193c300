"""The suites: which circuits one chain is to run."""

from typing import NamedTuple

import numpy as np

from qcabench.errors import InputError
from qcabench.model import paulis, states
from qcabench.model.automaton import Automaton, rotated_frame
from qcabench.model.charges import conserved_charges
from qcabench.plans.charge_design import charge_states, covering_bases
from qcabench.plans.naming import hashed_bytes
from qcabench.plans.plan import Kind
from qcabench.plans.settings import Settings

# Default shots are a multiple of this, so that a twirling service need not round them.
TWIRLS = 32
SHOT_BUDGET = 160_000
MAX_EXPERIMENT_QUBITS = 256

FROZEN_BASES = tuple(left + right for left in "XYZ" for right in "XYZ")
_WALL_STATE = "00010000"
_RUNNING = (("r", "Y"), ("+", "X"), ("0r", "ZY"), ("+r0", "XYZ"), ("+0", "XZ"), ("1", "Z"))


class _Recipe(NamedTuple):
    frozen: tuple[int, ...]
    running: tuple[int, ...]
    charge: tuple[int, ...]
    charge_support: int
    echo: tuple[int, ...]
    echo_states: int
    shots: int | None


_DEEP = (0, 1, 2, 4, 8, 16, 32)
_RECIPES = {
    "quick": _Recipe((0, 2, 8), (0, 1, 2, 4, 8), (0, 1, 4), 2, (0, 1, 2), 12, 256),
    "standard": _Recipe((0, 2, 8, 32), _DEEP, (0, 1, 4, 16), 3, (0, 1, 2, 4), 36, None),
    "full": _Recipe((0, 2, 8, 32), _DEEP, (0, 1, 4, 16), 5, (0, 1, 2, 4), 72, 2048),
    "experiment": _Recipe((0, 2, 8), tuple(range(30)), (), 0, (0, 1, 2), 12, 4096),
}


class Entry(NamedTuple):
    """A circuit before it has a mask, an id and a place in the run."""

    kind: Kind
    state: str
    steps: int
    basis: str
    shots: int = 0


class Suite(NamedTuple):
    entries: list[Entry]
    charge_states: dict[str, str]


def build_suite(automaton: Automaton, settings: Settings) -> Suite:
    """The circuits of `settings.suite` for a chain that runs `automaton`, with a letter for each site."""
    recipe, qubits = _RECIPES[settings.suite], automaton.qubits
    if settings.steps:
        given = tuple(settings.steps)
        recipe = recipe._replace(frozen=_spread(given), running=given, charge=given, echo=_with_zero(given))
    elif not automaton.free and settings.suite != "experiment":
        recipe = recipe._replace(running=tuple(steps for steps in recipe.running if steps <= 8))

    centre = "0" * ((qubits - 1) // 2) + "1" + "0" * (qubits // 2)
    chosen: dict[str, str] = {}
    if settings.suite == "experiment":
        if qubits > MAX_EXPERIMENT_QUBITS:
            raise InputError(
                f"The experiment's networks stop at {MAX_EXPERIMENT_QUBITS} qubits, not {qubits}. "
                "Use fewer qubits, or another suite."
            )
        entries = [Entry("experiment", centre, steps, "Z") for steps in recipe.running]
    else:
        state = _WALL_STATE if qubits > _WALL_STATE.index("1") else centre
        entries = [Entry("running", state, steps, "Z") for steps in recipe.running]
        if automaton.free:
            # At t = 0 these would only repeat the frozen circuits.
            depths = [steps for steps in recipe.running if steps]
            entries += [Entry("running", state, t, basis) for state, basis in _RUNNING for t in depths]
            chosen = charge_states(rotated_frame(automaton), recipe.charge_support)
            entries += _charge_entries(automaton, chosen, recipe.charge)
    if automaton.free:
        entries += [
            Entry("frozen", states.zero_state_of(basis), steps, basis)
            for steps in recipe.frozen
            for basis in FROZEN_BASES
        ]
    else:
        entries += [
            Entry("echo", state, steps, states.basis_of(state))
            for steps in recipe.echo
            for state in _echo_states(qubits, recipe.echo_states)
        ]

    filled = dict.fromkeys(
        entry._replace(state=paulis.repeat(entry.state, qubits), basis=paulis.repeat(entry.basis, qubits))
        for entry in entries
    )
    shots = settings.shots or recipe.shots or max(SHOT_BUDGET // len(filled) // TWIRLS, 1) * TWIRLS
    return Suite([entry._replace(shots=shots) for entry in filled], chosen)


def _with_zero(depths: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted({0, *depths}))


def _spread(depths: tuple[int, ...]) -> tuple[int, ...]:
    """Zero, the deepest, and up to two more that are each at least four times shallower."""
    chosen = [max(depths)]
    for steps in sorted(depths, reverse=True):
        if len(chosen) < 3 and 0 < 4 * steps <= chosen[-1]:
            chosen.append(steps)
    return _with_zero(tuple(chosen))


def _charge_entries(automaton: Automaton, chosen: dict[str, str], depths: tuple[int, ...]) -> list[Entry]:
    charges = conserved_charges(rotated_frame(automaton))
    return [
        Entry("charge", state, steps, basis)
        for state in dict.fromkeys(chosen.values())
        for basis in covering_bases([charge for charge in charges if chosen.get(charge.name) == state])
        for steps in depths
    ]


def _echo_states(qubits: int, count: int) -> list[str]:
    """Random product states in which each site takes each of the six letters equally often."""
    keys = hashed_bytes(f"echo/{qubits}/{count}", 4 * count * qubits).view("<u4").reshape(count, qubits)
    letters = np.array(list(states.STATE_LETTERS))[np.argsort(keys, axis=0, kind="stable") % 6]
    return list(dict.fromkeys("".join(row) for row in letters))
