"""From each chain's suite to the plan's circuits: side by side, masked, named and in running order."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from qcabench.errors import InputError
from qcabench.model import states
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.bits import bits_text
from qcabench.plans import naming
from qcabench.plans.chain import Chain, Pass
from qcabench.plans.plan import PlannedCircuit, Twirl, played_automaton
from qcabench.plans.settings import Settings
from qcabench.plans.suites import Entry, build_suite

# Analysis holds a run's shots in memory, a byte for each bit.
MAX_RUN_BITS = 4_000_000_000
# A short chain has too few masks to go round, so the search for an unused one stops here.
_MASK_ATTEMPTS = 64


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
) -> Schedule:
    """Plan the suite of `settings` on every chain.

    Args:
        layouts: For each pass, the layout of each of its chains.
        settings: The automaton, the suite, and what changes it.
        expected_error: The error per CZ that sets the depths.
        count_cz: The compiler's count of the CZs in one step of an automaton.
        worst_error: That of the worst coupler, if a calibration gives it.
    """
    layout = list(dict.fromkeys(qubit for chains in layouts for chain in chains for qubit in chain))
    passes, circuits = [], []
    masks = _Masks(len(layout))
    bit_of_qubit = {qubit: bit for bit, qubit in enumerate(layout)}
    suite_of = cache(lambda automaton: build_suite(automaton, settings, expected_error, worst_error))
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
        # The second of a pair of masks has no choice, so the pairs go first.
        for entry in sorted(entries, key=lambda entry: (not _calibrates_readout(entry), entry.repeat)):
            twirl: Twirl = "readout" if entry.kind == "phase" else "full" if settings.twirl else "none"
            fields = _fields(entry, chains[0], bits, twirl)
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
    groups: dict[Entry, list[list[Entry]]] = defaultdict(lambda: [[] for _ in suites])
    for number, entries in enumerate(suites):
        for entry in entries:
            groups[entry._replace(state="", basis="", shots=0)][number].append(entry)
    joined = []
    for shared, by_chain in groups.items():
        for rank in range(max(map(len, by_chain))):
            state, basis, shots = ["0"] * width, ["Z"] * width, 0
            for entries, chain_bits in zip(by_chain, bits):
                if entries:
                    entry = entries[rank % len(entries)]
                    shots = max(shots, entry.shots)
                    for site, bit in enumerate(chain_bits):
                        state[bit], basis[bit] = entry.state[site], entry.basis[site]
            joined.append(shared._replace(state="".join(state), basis="".join(basis), shots=shots))
    return joined


def _fields(entry: Entry, chain: Chain, bits: list[list[int]], twirl: Twirl) -> dict[str, str | int]:
    """The canonical description but for the mask. The names are part of the format: see docs/formats.md."""
    fields: dict[str, str | int] = {
        **naming.update_fields(played_automaton(chain.automaton, entry.kind)),
        "chains": ";".join(",".join(map(str, each)) for each in bits),
        "kind": entry.kind,
        "state": entry.state,
        "steps": entry.steps,
        "basis": entry.basis,
        "twirl": twirl,
    }
    if entry.sublayer is not None:
        fields["sublayer"] = entry.sublayer
    if entry.repeat:
        fields["repeat"] = entry.repeat
    return fields


def _calibrates_readout(entry: Entry) -> bool:
    return entry.steps == 0 and entry.kind in ("frozen", "echo")


class _Masks:
    """Gives each circuit a mask of its own, so that reversed bits and swapped results show.

    The circuits that calibrate the readout come in pairs with opposite outcomes, so each qubit is read in
    both states. So do repeats, so that leakage shows.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        self._used: set[str] = set()
        self._unpaired_outcome: Array | None = None
        self._latest: dict[Entry, Array] = {}

    def choose(self, entry: Entry, description: str) -> str:
        bits = self._unused(description)
        if _calibrates_readout(entry):
            certain = states.bits_of(entry.state)
            if self._unpaired_outcome is None:
                self._unpaired_outcome = certain ^ bits
            else:
                bits = 1 ^ self._unpaired_outcome ^ certain
                self._unpaired_outcome = None
        original = entry._replace(repeat=0, shots=0)
        if entry.repeat % 2:
            bits = 1 ^ self._latest[original]
        self._latest[original] = bits
        self._used |= {bits_text(bits), bits_text(1 ^ bits)}  # Its opposite may be needed next.
        return bits_text(bits)

    def _unused(self, description: str) -> Array:
        """No palindrome, and if possible no mask in use, forwards or backwards."""
        for attempt, bits in enumerate(naming.hashed_masks(description, self._width)):
            mask = bits_text(bits)
            if mask != mask[::-1] and (attempt > _MASK_ATTEMPTS or not {mask, mask[::-1]} & self._used):
                break
        return bits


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
