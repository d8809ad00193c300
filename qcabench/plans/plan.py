"""The plan: which circuits a run holds, on which chains, and the noise that it expects there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from operator import itemgetter
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from qcabench.device.calibration import Device
from qcabench.device.noise import calibrated_noise, distant_pairs, measured_rates
from qcabench.errors import InputError
from qcabench.model import Array, text_bits
from qcabench.model.automaton import Automaton, CircuitSpec, has_exact_score, rotated_frame
from qcabench.model.noise import ELSEWHERE, Channels, NoiseModel
from qcabench.model.states import is_tilted
from qcabench.plans.experiment import Experiment
from qcabench.plans.ids import hashed_masks, twirl_id
from qcabench.plans.settings import Settings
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


FORMAT = 4

Kind = Literal["frozen", "running", "plain", "charge", "mixture", "experiment", "folded", "echo", "phase"]
# The kinds that are there to show coherent errors, which a twirl of their gates would hide.
NEVER_TWIRLED: tuple[Kind, ...] = ("plain", "phase")
# The other kinds that run the automaton forward.
DYNAMICS: tuple[Kind, ...] = ("running", "experiment", "charge", "mixture")
# What is twirled: gates and measurements, measurements alone, or nothing. An export with twirls adds them to
# the last as to the first, but never to the gates of the second.
Twirl = Literal["full", "readout", "none"]
# Repeats share a description, and every stage asks for it again. Checking one takes longer than finding it.
_spec, _automaton = lru_cache(4096)(CircuitSpec), lru_cache(256)(Automaton)


class Traits(Record):
    """What a backend says of itself. The plan keeps a copy, so that no later stage has to know the backend."""

    imitates_noise: bool = False
    """It runs the noise that the plan names, and stands in for each twirl by its average."""
    only_twirled: bool = False
    """It has that noise only as twirled circuits suffer it, and gives the same to a plain circuit."""
    native_gates: bool = False
    """Its circuits are compiled to the device's own gates and qubits."""
    downloads: bool = False
    """Its results can be downloaded by hand, so imported shots count as its own."""


@dataclass(frozen=True)
class PlannedCircuit:
    """A suite says what it does on one chain. The schedule then widens it to the plan's layout, masks it and names it.

    `state`, `basis` and `mask` have a letter for each qubit. A state may also be a tilt.
    """

    kind: Kind
    state: str
    steps: int
    basis: str
    sublayer: int | None = None
    """0 or 1 for a frozen or phase circuit that runs only the even or the odd bonds."""
    refocused: bool = False
    """Whether a phase circuit has a Z on the even sites after each step, which undoes the CZs' stray swaps."""
    repeat: int = 0
    """Circuits that differ only in this and their masks do the same, at different times of the run."""
    shots: int = 0
    twirl: Twirl = "full"
    pass_number: int = 0
    mask: str = ""
    """The qubits that are flipped just before they are read."""
    id: str = ""

    def flips(self, twirl: int | None = None) -> Array:
        """The final flips of twirled copy number `twirl`, or the mask for the plain circuit.

        They follow from the copy's id, so an import needs no record of them.
        """
        if twirl is None:
            return text_bits(self.mask)
        return next(hashed_masks(twirl_id(self.id, twirl), len(self.mask)))


class Plan(Record):
    format: int = FORMAT
    """That of the folder. An older one is read into these fields, and keeps its number."""
    settings: Settings
    engine: str
    """The backend's key in the registry. Only the registry reads it."""
    traits: Traits
    backend: str | None
    """The name to show."""
    instance: str | None = None
    """The account to charge, such as the CRN of an IBM instance."""
    may_charge: bool = False
    """Whether that was seen to be free, or to be named by the user."""
    calibration_id: str | None = None
    """The calibration to run with, if the user chose another than the device's current one."""
    simulated: bool
    qubits: int
    layout: list[int]
    """Each qubit of any chain, once. Every circuit measures them all, and bit i is qubit layout[i]."""
    passes: list[Pass]
    circuits: list[PlannedCircuit]
    """In the order in which they run."""
    qpu_seconds: float | None = None
    note: str | None = None
    """What the user should know before they run it."""
    tag: str
    created: str
    command: str
    versions: dict[str, str]

    @model_validator(mode="after")
    def _is_scheduled(self) -> Self:
        if not all(each.id and each.shots and len(each.mask) == self.qubits for each in self.circuits):
            raise ValueError("a circuit lacks its id, its shots or its mask")
        return self

    @property
    def chains(self) -> list[Chain]:
        return [chain for each in self.passes for chain in each.chains]

    @cached_property
    def separates_sublayers(self) -> bool:
        """Whether its noise is that of each sub-layer apart: unless it has echoes, or frozen circuits that run both."""
        both = any(each.kind == "frozen" and each.steps and each.sublayer is None for each in self.circuits)
        return has_exact_score(self.chains[0].automaton) and not self.has_echoes and not both

    @property
    def has_echoes(self) -> bool:
        """Whether it is scored by mirror circuits."""
        return any(circuit.kind == "echo" for circuit in self.circuits)

    @cached_property
    def experiment(self) -> Experiment | None:
        """What the experiment suite follows. None for any other suite."""
        if self.settings.suite != "experiment":
            return None
        experiment = Experiment.of(self.chains[0].automaton, self.settings)
        planned = experiment.depths == [0] or any(each.kind == "folded" for each in self.circuits)
        return experiment._replace(folds=experiment.folds and planned)

    def require_experiment(self) -> Experiment:
        """Its experiment, for what only an experiment can do."""
        if self.experiment is None:
            raise InputError(
                f"An Estimator needs an experiment, and this plan is the {self.settings.suite} suite. Plan in a "
                "new folder, with --state, --basis or --pauli."
            )
        return self.experiment

    def chains_of(self, circuit: PlannedCircuit) -> list[Chain]:
        """The chains that `circuit` runs side by side."""
        return self.passes[circuit.pass_number].chains

    def chains_beside(self, chain: Chain) -> list[Chain]:
        """Those of the pass of `chain`, itself among them."""
        return next(each.chains for each in self.passes if any(own is chain for own in each.chains))

    def circuits_of(self, chain: Chain) -> list[PlannedCircuit]:
        """The circuits that run `chain`, which is one of `chains`."""
        return [c for c in self.circuits if any(each is chain for each in self.chains_of(c))]

    def bits_of(self, chain: Chain) -> list[int]:
        """The bit of a shot that holds each site of `chain`."""
        return [self._bit_of_qubit[qubit] for qubit in chain.layout]

    def spec(self, circuit: PlannedCircuit, chain: Chain) -> CircuitSpec:
        """What `circuit` does on `chain`."""
        bits = self.bits_of(chain)
        state = circuit.state if is_tilted(circuit.state) else "".join(itemgetter(*bits)(circuit.state))
        basis = "".join(itemgetter(*bits)(circuit.basis))
        automaton = circuit_automaton(chain.automaton, circuit.kind, self.settings)
        echo, folded = circuit.kind == "echo", circuit.kind == "folded"
        return _spec(
            automaton, state, circuit.steps, basis, echo, circuit.sublayer, circuit.refocused, folded
        )

    def place(self, circuit: str, twirl: int | None = None) -> int:
        """The row of an export's manifest that holds copy number `twirl` of the circuit with this id."""
        return (twirl or 0) * len(self.circuits) + self._number_of_circuit[circuit]

    def circuit(self, name: str) -> PlannedCircuit:
        """The circuit with the id `name`."""
        return self.circuits[self._number_of_circuit[name]]

    @cached_property
    def _bit_of_qubit(self) -> dict[int, int]:
        return {qubit: bit for bit, qubit in enumerate(self.layout)}

    @cached_property
    def _number_of_circuit(self) -> dict[str, int]:
        return {circuit.id: number for number, circuit in enumerate(self.circuits)}


def circuit_automaton(automaton: Automaton, kind: Kind, settings: Settings) -> Automaton:
    """The `automaton` as a circuit of this `kind` runs it: in the rotated frame, and with α = 0 if frozen.

    An experiment that the user describes in `settings` stays in the lab frame.
    """
    if kind in ("experiment", "folded") and settings.own_experiment:
        return automaton
    if kind == "phase":
        return _automaton(automaton.qubits, automaton.boundary, alpha=0.0)
    if kind == "frozen":
        return _automaton(automaton.qubits, automaton.boundary, alpha=0.0, sign=automaton.sign)
    return rotated_frame(automaton)


def expected_noise(plan: Plan, chain: Chain, device: Device | None) -> NoiseModel:
    """On the chain's sites. After the channels of the chain come those of any distant pairs that were measured.

    Args:
        plan: Gives the settings `noise`, `readout_error` and `twirl`.
        chain: One of the plan's chains.
        device: The calibration to use. With none, there is only the noise that the settings ask for.
    """
    noise = noise_on(chain, plan.chains_beside(chain), plan.settings, device)
    return noise if plan.separates_sublayers else noise.on_gates_alone()


def noise_on(chain: Chain, beside: Sequence[Chain], settings: Settings, device: Device | None) -> NoiseModel:
    """As `expected_noise`, for a `chain` of no plan, among all those `beside` it in its pass."""
    automaton = chain.automaton
    if device:
        noise = calibrated_noise(
            device, automaton, chain.layout, settings.twirl, [each.couplers for each in beside]
        )
    else:
        noise = NoiseModel.depolarising(
            automaton, settings.noise if isinstance(settings.noise, float) else 0.0
        )
    if settings.readout_error is not None:
        noise.readout[:] = settings.readout_error
    if device and device.measured:
        noise = _with_measured_pairs(noise, device.measured, chain.layout, beside)
    return noise


def unmeasured_couplers(plan: Plan, device: Device | None) -> int:
    """How many couplers of `plan` take their calibration, on a `device` that otherwise has measured noise."""
    return len(device.unmeasured(pair for chain in plan.chains for pair in chain.couplers)) if device else 0


def _with_measured_pairs(
    noise: NoiseModel, measured: NoiseModel, layout: list[int], chains: Sequence[Chain]
) -> NoiseModel:
    """The `noise` of the chain on `layout`, with the `measured` pairs that strike it among the `chains` of its pass.

    Those all end with the same channels: the ones that no one of them holds.
    """
    layouts = [each.layout for each in chains]
    pairs = distant_pairs(
        measured,
        Channels.joined([Channels.of_chain(each.automaton) for each in chains], layouts, [0] * len(chains)),
    )
    home = {qubit: number for number, own in enumerate(layouts) for qubit in own}
    shared = np.array([home[first] != home[second] for first, second in pairs.qubits.tolist()], dtype=bool)
    sites = np.full(max(home) + 1, ELSEWHERE)
    sites[layout] = range(len(layout))
    table = np.column_stack([pairs.table[:, :2], sites[pairs.qubits]])
    rows = np.append(np.flatnonzero((table[:, 2:] != ELSEWHERE).all(axis=1)), np.flatnonzero(shared))
    channels = Channels(noise.channels.layers, np.vstack([noise.channels.table, table[rows]]))
    return NoiseModel(
        channels, np.vstack([noise.rates, measured_rates(measured, pairs)[rows]]), noise.readout
    )
