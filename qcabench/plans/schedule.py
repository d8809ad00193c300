"""From each chain's suite to the plan's circuits: side by side, masked, named and in running order."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from qcabench.errors import InputError
from qcabench.model.automaton import Automaton
from qcabench.plans import naming
from qcabench.plans.chain import Chain, Pass
from qcabench.plans.masks import Masks, calibrates_readout, padded_calibration
from qcabench.plans.plan import PlannedCircuit, Twirl, circuit_automaton
from qcabench.plans.settings import Settings
from qcabench.plans.suites import Entry, build_suite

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
        entries = _side_by_side([suite.entries for suite in suites], bits, len(layout))
        calibrating = padded_calibration(
            [entry for entry in entries if calibrates_readout(entry)], len(layout)
        )
        others = sorted((entry for entry in entries if not calibrates_readout(entry)), key=lambda e: e.repeat)
        masks.begin_pass(calibrating)
        for entry in calibrating + others:
            twirl: Twirl = "readout" if entry.kind == "phase" else "full" if settings.twirl else "none"
            fields = _fields(entry, circuit_automaton(chains[0].automaton, entry.kind, settings), bits, twirl)
            mask = masks.choose(entry, naming.describe(fields))
            name = naming.circuit_id(entry.kind, entry.steps, naming.describe(fields | {"mask": mask}))
            circuits.append(
                PlannedCircuit(id=name, pass_number=number, mask=mask, twirl=twirl, **entry._asdict())
            )
    _check_size(circuits, len(layout))
    return Schedule(layout, passes, _interleaved(circuits))


def _side_by_side(suites: list[list[Entry]], bits: list[list[int]], width: int) -> list[Entry]:
    """Join the chains' entries of each kind and depth. A chain that has fewer repeats its own.

    A qubit that is in none of the chains stays in 0, and is read in Z.
    """
    if bits == [list(range(width))]:
        return suites[0]
    groups: dict[Entry, list[list[Entry]]] = defaultdict(lambda: [[] for _ in suites])
    for number, entries in enumerate(suites):
        for entry in entries:
            groups[entry._replace(state="", basis="", shots=0)][number].append(entry)
    joined = []
    for shared, repeats in groups.items():
        by_chain = [own or first for own, first in zip(repeats, groups[shared._replace(repeat=0)])]
        for rank in range(max(map(len, repeats))):
            state, basis, shots = ["0"] * width, ["Z"] * width, 0
            for entries, chain_bits in zip(by_chain, bits):
                if entries:
                    entry = entries[rank % len(entries)]
                    shots = max(shots, entry.shots)
                    for site, bit in enumerate(chain_bits):
                        state[bit], basis[bit] = entry.state[site], entry.basis[site]
            joined.append(shared._replace(state="".join(state), basis="".join(basis), shots=shots))
    return joined


def _fields(entry: Entry, automaton: Automaton, bits: list[list[int]], twirl: Twirl) -> dict[str, str | int]:
    """The canonical description but for the mask. The names are part of the format: see docs/formats.md."""
    fields: dict[str, str | int] = {
        **naming.update_fields(automaton),
        "chains": ";".join(",".join(map(str, each)) for each in bits),
        "kind": entry.kind,
        "state": entry.state,
        "steps": entry.steps,
        "basis": entry.basis,
        "twirl": twirl,
    }
    if entry.sublayer is not None:
        fields["sublayer"] = entry.sublayer
    if entry.refocused:
        fields["refocused"] = 1
    if entry.repeat:
        fields["repeat"] = entry.repeat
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
