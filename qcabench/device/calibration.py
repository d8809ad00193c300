"""A device's calibration: the errors and timings of its qubits and couplers, and those that a user keeps out."""

import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal, NamedTuple

from qcabench.model.automaton import Automaton
from qcabench.model.noise import NoiseModel
from qcabench.storage import Record

DEAD_GATE_ERROR = 0.5
DEAD_READOUT_ERROR = 0.4

# The gate that rotates a qubit, beside RZ, which is free. `rx90` is an RX that can only rotate by a right angle.
Pulse = Literal["sx", "rx90", "r", "ry", "rx", "u", "u3"]


class Qubit(Record):
    """Times are in seconds. Gate errors are average gate errors, as IBM lists them."""

    sx_error: float | None = None
    """That of one pulse, whichever the device runs. None for a dead qubit."""
    sx_seconds: float = 0.0
    t1: float | None = None
    t2: float | None = None
    readout: tuple[float, float] | None = None
    """The probabilities of reading 0 as 1, and 1 as 0."""
    readout_seconds: float = 0.0
    position: tuple[float, float] | None = None
    sx_error_known: bool = True
    readout_known: bool = True
    """An error that is not known is set to the device's median, only so that a layout can be chosen."""

    @property
    def live(self) -> bool:
        if self.sx_error is None or self.readout is None:
            return False
        return self.sx_error < DEAD_GATE_ERROR and sum(self.readout) / 2 < DEAD_READOUT_ERROR


class Coupler(Record):
    qubits: tuple[int, int]
    """In the direction of the gate."""
    gate: str
    error: float | None = None
    seconds: float = 0.0
    error_known: bool = True


class ListedChain(Record):
    """A chain whose layer fidelity the device's operator measured."""

    qubits: list[int]
    layer_fidelity: float | None


class Device(Record):
    name: str
    calibrated: str | None = None
    qubits: list[Qubit]
    couplers: list[Coupler]
    pulse: Pulse = "sx"
    dt: float | None = None
    """The seconds in one tick of its controller."""
    rep_delay: float = 0.0
    rep_delay_range: tuple[float, float] | None = None
    layers_wait: bool = False
    """Whether the qubits of a layer relax while they wait for its slowest gate, beyond the errors that are listed."""
    listed_chains: list[ListedChain] = []
    measured: NoiseModel | None = None
    """What a run measured on it, for a simulator to imitate in place of the errors above."""

    @classmethod
    def ideal(cls, name: str, qubits: int, pairs: Iterable[tuple[int, int]], error: float | None) -> "Device":
        """One of this `name` with so many perfect `qubits`, and a CZ of this listed `error` on each of the `pairs`."""
        couplers = [Coupler(qubits=pair, gate="cz", error=error) for pair in pairs]
        return cls(name=name, qubits=[Qubit(sx_error=0, readout=(0, 0))] * qubits, couplers=couplers)

    @property
    def pulses_per_rotation(self) -> int:
        """The fewest pulses that make any one-qubit gate."""
        return 2 if self.pulse in ("sx", "rx90") else 1

    @property
    def couples_all(self) -> bool:
        """Whether any two qubits share a gate, as in an ion trap. Under four qubits, that is so of chips too."""
        count = len(self.qubits)
        return count > 3 and len(self.all_couplers) == count * (count - 1) // 2

    @cached_property
    def live_couplers(self) -> dict[frozenset[int], Coupler]:
        """The best working gate between each pair of working qubits."""
        live = [
            coupler
            for coupler in self.couplers
            if coupler.error is not None
            and coupler.error < DEAD_GATE_ERROR
            and all(self.qubits[qubit].live for qubit in coupler.qubits)
        ]
        live.sort(key=lambda coupler: coupler.error or 0.0, reverse=True)
        return {frozenset(coupler.qubits): coupler for coupler in live}

    @cached_property
    def all_couplers(self) -> dict[frozenset[int], Coupler]:
        """As `live_couplers`, and a dead gate for each pair that has no other."""
        return {frozenset(coupler.qubits): coupler for coupler in self.couplers} | self.live_couplers

    def unmeasured(self, pairs: Iterable[Iterable[int]]) -> set[frozenset[int]]:
        """Those of the `pairs` that take their calibration, if it otherwise has measured noise."""
        if self.measured is None:
            return set()
        gates = {frozenset(gate) for layer in self.measured.channels.layers for gate in layer}
        return set(map(frozenset, pairs)) - gates

    def chain_couplers(self, automaton: Automaton, layout: list[int]) -> list[Coupler]:
        return [self.live_couplers[frozenset((layout[a], layout[b]))] for a, b in automaton.bonds]


def part_name(part: Any) -> str:
    """`113` for a qubit or `27-28` for a coupler, from a `part` that is such a text, a number or a pair."""
    text = "-".join(map(str, part)) if isinstance(part, tuple | list) else str(part)
    if not re.fullmatch(r"[0-9]+([-–][0-9]+)?", text):
        raise ValueError(f"{part!r} is neither a qubit nor a coupler")
    return "-".join(map(str, sorted(set(map(int, re.split("[-–]", text))))))


class Exclusions(NamedTuple):
    qubits: frozenset[int] = frozenset()
    couplers: frozenset[frozenset[int]] = frozenset()

    @classmethod
    def of(cls, names: Iterable[str] | None) -> "Exclusions":
        """From `names` as `part_name` gives them."""
        parts = [frozenset(map(int, name.split("-"))) for name in names or ()]
        return cls(
            frozenset(min(p) for p in parts if len(p) == 1), frozenset(p for p in parts if len(p) == 2)
        )

    def allows(self, coupler: Iterable[int]) -> bool:
        """Whether neither the `coupler` nor either of its qubits is kept out."""
        pair = frozenset(coupler)
        return pair not in self.couplers and not pair & self.qubits


NOTHING = Exclusions()
