"""From each chain's suite to the plan's circuits: side by side, masked, named and in running order."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations, count, filterfalse
from typing import NamedTuple

import numpy as np

from qcabench.errors import InputError
from qcabench.model import Array, bits_text, states
from qcabench.model.automaton import Automaton
from qcabench.plans import ids
from qcabench.plans.plan import NEVER_TWIRLED, Chain, Pass, PlannedCircuit, Twirl, circuit_automaton
from qcabench.plans.settings import Settings
from qcabench.plans.suites import build_suite

# Analysis holds a run's shots in memory, a byte for each bit.
MAX_RUN_BITS = 4_000_000_000


class Schedule(NamedTuple):
    """The fields of a plan that say what runs."""

    layout: list[int]
    passes: list[Pass]
    circuits: list[PlannedCircuit]


def build_schedule(
    layouts: Sequence[Sequence[list[int]]],
    settings: Settings,
    expected_error: float,
    count_cz: Callable[[Automaton], int],
    worst_error: float = 0.0,
    scale: float = 1.0,
) -> Schedule:
    """Plan the suite of `settings` on every chain.

    Args:
        layouts: For each pass, the layout of each of its chains.
        settings: The automaton, the suite, and what changes it.
        expected_error: The error per CZ that sets the depths.
        count_cz: The compiler's count of the CZs in one step of an automaton.
        worst_error: That of the worst coupler, if a calibration gives it.
        scale: A factor on the suite's shots, to meet a budget.
    """
    layout = list(dict.fromkeys(qubit for chains in layouts for chain in chains for qubit in chain))
    passes, circuits = [], []
    masks = Masks(len(layout))
    bit_of_qubit = {qubit: bit for bit, qubit in enumerate(layout)}
    suite_of = cache(lambda automaton: build_suite(automaton, settings, expected_error, worst_error, scale))
    for number, chain_layouts in enumerate(layouts):
        automata = [settings.automaton(len(each)) for each in chain_layouts]
        suites = [suite_of(automaton) for automaton in automata]
        chains = [
            Chain(
                automaton=automaton,
                layout=each,
                cz_per_step=count_cz(automaton),
                charge_states=suite.charge_states,
            )
            for automaton, each, suite in zip(automata, chain_layouts, suites)
        ]
        passes.append(Pass(chains=chains))
        bits = [[bit_of_qubit[qubit] for qubit in chain.layout] for chain in chains]
        joined = _side_by_side([suite.circuits for suite in suites], bits, len(layout))
        calibrating = padded_calibration(list(filter(calibrates_readout, joined)), len(layout))
        others = sorted(filterfalse(calibrates_readout, joined), key=lambda circuit: circuit.repeat)
        masks.begin_pass(calibrating)
        for circuit in calibrating + others:
            twirl = _twirl(circuit, settings)
            automaton = circuit_automaton(chains[0].automaton, circuit.kind, settings)
            fields = _fields(circuit, automaton, chain_layouts, twirl)
            mask = masks.choose(circuit, ids.describe(fields))
            name = ids.circuit_id(circuit.kind, circuit.steps, ids.describe(fields | {"mask": mask}))
            circuits.append(replace(circuit, id=name, pass_number=number, mask=mask, twirl=twirl))
    _check_size(circuits, len(layout))
    return Schedule(layout, passes, _interleaved(circuits))


def _twirl(circuit: PlannedCircuit, settings: Settings) -> Twirl:
    if circuit.kind in NEVER_TWIRLED:
        return "readout"
    return "full" if settings.twirl else "none"


def _side_by_side(
    suites: list[list[PlannedCircuit]], bits: list[list[int]], width: int
) -> list[PlannedCircuit]:
    """Join the chains' circuits of each kind and depth. A chain that has fewer repeats its own.

    A qubit that is in none of the chains stays in 0, and is read in Z.
    """
    if bits == [list(range(width))]:
        return suites[0]
    groups: dict[PlannedCircuit, list[list[PlannedCircuit]]] = defaultdict(lambda: [[] for _ in suites])
    for number, circuits in enumerate(suites):
        for circuit in circuits:
            groups[replace(circuit, state="", basis="", shots=0)][number].append(circuit)
    joined = []
    for shared, repeats in groups.items():
        by_chain = [own or first for own, first in zip(repeats, groups[replace(shared, repeat=0)])]
        for rank in range(max(map(len, repeats))):
            state, basis, shots = ["0"] * width, ["Z"] * width, 0
            for circuits, chain_bits in zip(by_chain, bits):
                if circuits:
                    circuit = circuits[rank % len(circuits)]
                    shots = max(shots, circuit.shots)
                    for site, bit in enumerate(chain_bits):
                        state[bit], basis[bit] = circuit.state[site], circuit.basis[site]
            joined.append(replace(shared, state="".join(state), basis="".join(basis), shots=shots))
    return joined


def _fields(
    circuit: PlannedCircuit, automaton: Automaton, layouts: Sequence[list[int]], twirl: Twirl
) -> dict[str, str | int]:
    """The canonical description but for the mask. The names are part of the format: see docs/formats.md."""
    fields: dict[str, str | int] = {
        **ids.update_fields(automaton),
        "chains": ";".join(",".join(map(str, each)) for each in layouts),
        "kind": circuit.kind,
        "state": circuit.state,
        "steps": circuit.steps,
        "basis": circuit.basis,
        "twirl": twirl,
    }
    if circuit.sublayer is not None:
        fields["sublayer"] = circuit.sublayer
    if circuit.refocused:
        fields["refocused"] = 1
    if circuit.repeat:
        fields["repeat"] = circuit.repeat
    return fields


def _check_size(circuits: list[PlannedCircuit], qubits: int) -> None:
    shots = sum(circuit.shots for circuit in circuits)
    if shots * qubits > MAX_RUN_BITS:
        raise InputError(
            f"{len(circuits)} circuits with {shots:,} shots in all on {qubits} qubits pass the limit of "
            f"{MAX_RUN_BITS:,} measured bits in a run. Lower --shots."
        )


def _interleaved(circuits: list[PlannedCircuit]) -> list[PlannedCircuit]:
    """Spread each kind and depth evenly through the run, so that drift does not follow depth."""
    groups = defaultdict(list)
    for circuit in circuits:
        groups[circuit.pass_number, circuit.kind, circuit.steps, circuit.sublayer].append(circuit)
    moments = {}
    for group in groups.values():
        for rank, circuit in enumerate(sorted(group, key=lambda circuit: (circuit.repeat, circuit.id))):
            jitter = int(circuit.id[-4:], 16) / 0x10000
            moments[circuit.id] = (rank + jitter) / len(group)
    return sorted(circuits, key=lambda circuit: moments[circuit.id])


# A short chain has too few masks to go round, so the search for unused ones stops here.
_ATTEMPTS = 64


def calibrates_readout(circuit: PlannedCircuit) -> bool:
    """Whether `circuit` has no gates, and a certain outcome."""
    return circuit.steps == 0 and circuit.kind in ("frozen", "echo")


def padded_calibration(circuits: list[PlannedCircuit], width: int) -> list[PlannedCircuit]:
    """The calibrating `circuits`, with the first repeated until they can tell this `width` of bits apart."""
    missing = _codewords(width).shape[1] - len(circuits)
    return circuits + [replace(circuits[0], repeat=number + 1) for number in range(missing)]


class Masks:
    """Gives each circuit of this `width` a mask of its own, which is no palindrome.

    Over the first circuits that calibrate a pass's readout, each bit reads a *codeword* of its own, with about as
    many 0s as 1s. The rest of them come in pairs with opposite outcomes. So do repeats, so that leakage shows.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        self._used: set[str] = set()
        self._spelling: dict[PlannedCircuit, Array] = {}
        self._unpaired_outcome: Array | None = None
        self._latest: dict[PlannedCircuit, Array] = {}

    def begin_pass(self, calibrating: list[PlannedCircuit]) -> None:
        """Share the codewords among the bits, for a pass with these `calibrating` circuits."""
        codewords = _codewords(self._width)
        options = []
        for attempt in range(_ATTEMPTS):
            keys = ids.hashed_bytes(f"words/{len(self._used)}/{attempt}", 4 * len(codewords)).view("<u4")
            outcomes = codewords[np.argsort(keys, kind="stable")[: self._width]].T
            masks = {
                circuit: row ^ states.bits_of(circuit.state) for circuit, row in zip(calibrating, outcomes)
            }
            texts = [bits_text(mask) for mask in masks.values()]
            # Each mask, and each read backwards, should be new.
            clashes = 2 * len(texts) - len({*texts, *(text[::-1] for text in texts)} - self._used)
            options.append((clashes, masks))
            if not clashes:
                break
        self._spelling = min(options, key=lambda option: option[0])[1]

    def choose(self, circuit: PlannedCircuit, description: str) -> str:
        """The mask of `circuit`, drawn from its `description` where it is free."""
        bits = self._unused(description)
        original = replace(circuit, repeat=0, shots=0)
        if circuit in self._spelling:
            bits = self._spelling[circuit]
        elif calibrates_readout(circuit):
            certain = states.bits_of(circuit.state)
            if self._unpaired_outcome is None:
                self._unpaired_outcome = certain ^ bits
            else:
                bits = 1 ^ self._unpaired_outcome ^ certain
                self._unpaired_outcome = None
        elif circuit.repeat % 2 and original in self._latest:
            bits = 1 ^ self._latest[original]
        self._latest[original] = bits
        self._used |= {bits_text(bits), bits_text(1 ^ bits)}  # Its opposite may be needed next.
        return bits_text(bits)

    def _unused(self, description: str) -> Array:
        """No palindrome, and if possible no mask in use, forwards or backwards."""
        for attempt, bits in enumerate(ids.hashed_masks(description, self._width)):
            mask = bits_text(bits)
            if mask != mask[::-1] and (attempt > _ATTEMPTS or not {mask, mask[::-1]} & self._used):
                break
        return bits


@cache
def _codewords(needed: int) -> Array:
    """Words × bits: all those in which a third to two thirds of the bits are 1, at the least length that will do."""
    for length in count(2):
        weights = [ones for ones in range(length) if length <= 3 * ones <= 2 * length]
        codewords = [
            [place in chosen for place in range(length)]
            for ones in weights
            for chosen in combinations(range(length), ones)
        ]
        if len(codewords) >= needed:
            break
    return np.array(codewords, dtype=np.uint8)
