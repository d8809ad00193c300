"""The suites: lists of circuits, with their masks and their order."""

import hashlib
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from qcabench.errors import InputError
from qcabench.model import paulis, states
from qcabench.model.automaton import Automaton, rotated_frame
from qcabench.model.charges import conserved_charges
from qcabench.runs.charge_design import charge_states, covering_bases
from qcabench.runs.plan import Kind, PlannedCircuit, bits_text, hashed_bytes, hashed_masks, suite_spec
from qcabench.runs.settings import Settings

# Default shots are a multiple of this, so that a twirling service need not round them.
TWIRLS = 32
SHOT_BUDGET = 160_000
MAX_EXPERIMENT_QUBITS = 256
MAX_RUN_BITS = 4_000_000_000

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


class _Entry(NamedTuple):
    kind: Kind
    state: str
    steps: int
    basis: str

    @property
    def calibrating(self) -> bool:
        return self.steps == 0 and self.kind in ("frozen", "echo")


class Suite(NamedTuple):
    circuits: list[PlannedCircuit]
    charge_states: dict[str, str]
    shots: int


def build_suite(automaton: Automaton, settings: Settings) -> Suite:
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
        entries = [_Entry("experiment", centre, steps, "Z") for steps in recipe.running]
    else:
        state = _WALL_STATE if qubits > _WALL_STATE.index("1") else centre
        entries = [_Entry("running", state, steps, "Z") for steps in recipe.running]
        if automaton.free:
            # At t = 0 these would only repeat the frozen circuits.
            depths = [steps for steps in recipe.running if steps]
            entries += [_Entry("running", state, t, basis) for state, basis in _RUNNING for t in depths]
            chosen = charge_states(rotated_frame(automaton), recipe.charge_support)
            entries += _charge_entries(automaton, chosen, recipe.charge)
    if automaton.free:
        entries += [
            _Entry("frozen", states.zero_state_of(basis), steps, basis)
            for steps in recipe.frozen
            for basis in FROZEN_BASES
        ]
    else:
        entries += [
            _Entry("echo", state, steps, states.basis_of(state))
            for steps in recipe.echo
            for state in _echo_states(qubits, recipe.echo_states)
        ]

    circuits = _interleaved(_masked(automaton, entries))
    shots = settings.shots or recipe.shots or max(SHOT_BUDGET // len(circuits) // TWIRLS, 1) * TWIRLS
    if shots * len(circuits) * qubits > MAX_RUN_BITS:
        raise InputError(
            f"{len(circuits)} circuits of {shots:,} shots on {qubits} qubits pass the limit of "
            f"{MAX_RUN_BITS:,} measured bits in a run. Lower --shots."
        )
    return Suite(circuits, chosen, shots)


def _with_zero(depths: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted({0, *depths}))


def _spread(depths: tuple[int, ...]) -> tuple[int, ...]:
    """Zero, the deepest, and up to two more that are each at least four times shallower."""
    chosen = [max(depths)]
    for steps in sorted(depths, reverse=True):
        if len(chosen) < 3 and 0 < 4 * steps <= chosen[-1]:
            chosen.append(steps)
    return _with_zero(tuple(chosen))


def _charge_entries(automaton: Automaton, chosen: dict[str, str], depths: tuple[int, ...]) -> list[_Entry]:
    charges = conserved_charges(rotated_frame(automaton))
    return [
        _Entry("charge", state, steps, basis)
        for state in dict.fromkeys(chosen.values())
        for basis in covering_bases([charge for charge in charges if chosen.get(charge.name) == state])
        for steps in depths
    ]


def _echo_states(qubits: int, count: int) -> list[str]:
    """Random product states in which each site takes each of the six letters equally often."""
    keys = hashed_bytes(f"echo/{qubits}/{count}", 4 * count * qubits).view("<u4").reshape(count, qubits)
    letters = np.array(list(states.STATE_LETTERS))[np.argsort(keys, axis=0, kind="stable") % 6]
    return list(dict.fromkeys("".join(row) for row in letters))


def _masked(automaton: Automaton, entries: list[_Entry]) -> list[PlannedCircuit]:
    """Give each circuit a mask of its own, so that reversed bits and swapped results show.

    Calibrating circuits at t = 0 come in pairs with opposite outcomes, so each qubit is read in both states.
    """
    qubits = automaton.qubits
    entries = list(
        dict.fromkeys(
            entry._replace(state=paulis.repeat(entry.state, qubits), basis=paulis.repeat(entry.basis, qubits))
            for entry in entries
        )
    )
    circuits, used, unpaired = [], set[str](), None
    # The second of a pair has no choice of mask, so the pairs go first.
    for entry in sorted(entries, key=lambda entry: not entry.calibrating):
        content = f"{entry.kind} {suite_spec(automaton, *entry)!r}"
        for attempt, bits in enumerate(hashed_masks(content, qubits)):
            mask = bits_text(bits)
            if mask != mask[::-1] and (attempt > 64 or not {mask, mask[::-1]} & used):
                break
        if entry.calibrating:
            certain = states.bits_of(entry.state)
            if unpaired is None:
                unpaired = certain ^ bits
            else:
                mask, unpaired = bits_text(1 ^ unpaired ^ certain), None
        used.add(mask)
        digest = hashlib.sha256(f"{content} {mask}".encode()).hexdigest()[:8]
        circuits.append(
            PlannedCircuit(id=f"{entry.kind}-t{entry.steps}-{digest}", mask=mask, **entry._asdict())
        )
    return circuits


def _interleaved(circuits: list[PlannedCircuit]) -> list[PlannedCircuit]:
    """Spread each kind and depth evenly through the run, so that drift does not follow depth."""
    groups = defaultdict(list)
    for circuit in circuits:
        groups[circuit.kind, circuit.steps].append(circuit)
    placed = [
        ((rank + int(circuit.id[-4:], 16) / 0x10000) / len(group), circuit)
        for group in groups.values()
        for rank, circuit in enumerate(sorted(group, key=lambda circuit: circuit.id))
    ]
    return [circuit for _, circuit in sorted(placed, key=lambda entry: entry[0])]
