"""The plan: which circuits a run holds, and where they are to run."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from qcabench.files import Record
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton, rotated_frame
from qcabench.model.spec import CircuitSpec
from qcabench.runs.settings import Settings

FORMAT = 1

Kind = Literal["frozen", "running", "charge", "experiment", "echo"]
Engine = Literal["aer", "gaussian", "ibm", "qiskit"]


class PlannedCircuit(Record):
    id: str
    kind: Kind
    state: str
    steps: int
    basis: str
    mask: str
    """The sites that are flipped just before they are read, site 0 first."""

    @property
    def mask_bits(self) -> Array:
        return text_bits(self.mask)


class Plan(Record):
    format: int = FORMAT
    settings: Settings
    qubits: int
    engine: Engine | None
    backend: str | None
    instance: str | None = None
    """The CRN of the IBM instance to charge."""
    simulated: bool
    layout: list[int]
    shots: int
    """Per circuit."""
    circuits: list[PlannedCircuit]
    """In the order in which they run."""
    charge_states: dict[str, str]
    """The state from which each charge is measured."""
    cz_per_step: int
    qpu_seconds: float | None = None
    tag: str
    created: str
    command: str
    versions: dict[str, str]

    @cached_property
    def automaton(self) -> Automaton:
        return self.settings.automaton(self.qubits)

    def spec(self, circuit: PlannedCircuit) -> CircuitSpec:
        return suite_spec(self.automaton, circuit.kind, circuit.state, circuit.steps, circuit.basis)


def suite_spec(automaton: Automaton, kind: Kind, state: str, steps: int, basis: str) -> CircuitSpec:
    """Suites run in the rotated frame. A frozen circuit has α = 0."""
    automaton = rotated_frame(automaton)
    if kind == "frozen":
        automaton = replace(automaton, alpha=0.0)
    return CircuitSpec(automaton, state, steps, basis, echo=kind == "echo")


def twirl_id(circuit_id: str, twirl: int) -> str:
    return f"{circuit_id}-w{twirl:03}"


def twirl_flips(circuit: PlannedCircuit, twirl: int) -> Array:
    """The final flips of a twirled copy. They follow from its id, so an import needs no record of them."""
    return next(hashed_masks(twirl_id(circuit.id, twirl), len(circuit.mask)))


def hashed_bytes(key: str, count: int) -> Array:
    """Random-looking bytes that no library upgrade can change."""
    return np.frombuffer(hashlib.shake_128(key.encode()).digest(count), dtype=np.uint8)


def hashed_masks(key: str, qubits: int) -> Iterator[Array]:
    for attempt in range(1 << 30):
        yield hashed_bytes(f"{key}/{attempt}", qubits) & 1


def text_bits(text: str) -> Array:
    return np.frombuffer(text.encode(), dtype=np.uint8) - np.uint8(ord("0"))


def bits_text(bits: Array) -> str:
    return (bits.astype(np.uint8) + np.uint8(ord("0"))).tobytes().decode()
