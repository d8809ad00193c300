"""Sharing a plan's shots among twirled copies of its circuits, and those among a provider's jobs, with their cost.

A job has one count of shots for all its circuits. So every copy in a run takes the same few shots, and a
circuit that needs more has more copies. Each copy is one portion, whose number is that of its twirl.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from qcabench.backends.queue.budget import JobPlan, Timings, circuit_size, in_shares
from qcabench.device.calibration import Device
from qcabench.device.layout import choose_layout
from qcabench.device.sources import NoisyGates, fully_coupled
from qcabench.errors import InputError
from qcabench.folder.ledger import Portion
from qcabench.model import Array, states
from qcabench.plans.plan import Plan, PlannedCircuit

# The packages whose backends cost nothing.
_SIMULATOR_MODULES = (
    "qiskit_aer",
    "fake_provider",
    "basic_provider",
    "iqm.qiskit_iqm.fake_backends",
    "qiskit_aqt_provider._offline_sim",
)
# Half of the suites' smallest count, so that even those circuits have two twirls to compare.
_SHOTS_PER_COPY = 32
# More twirls than this, for the circuit with the fewest shots, gain little.
_ENOUGH_TWIRLS = 16
# Each copy takes time to build and to load. Where each is a job, it may also have a fee of its own.
_COPIES_PER_RUN = 2000
_LONE_COPIES_PER_RUN = 300
# The lowest ceiling that we know of, for a backend that states none. It also keeps Aer's shots independent: it
# seeds the circuits of a job 2,113 apart, and each shot takes the next seed.
_SAFE_SHOTS = 2000
# A failed job then loses little, and a standard suite is a dozen jobs, between which drift shows.
_COPIES_PER_JOB = 100
# Enough to give each of 100 qubits a word of its own, or nearly.
_COPIES_IN_PROBE = 8
_SECONDS_PER_JOB = 1.0
# Round figures, on the slow side of what each kind of machine reports. A trap runs one gate at a time.
_CHIP = Timings(pulse=50e-9, gate=200e-9, readout=2e-6, between_shots=0.5e-3)
_TRAP = Timings(pulse=20e-6, gate=300e-6, readout=1e-3, between_shots=10e-3)
_NAMES = {"pulse": "a pulse", "gate": "a two-qubit gate", "readout": "a readout"}


class Limits(NamedTuple):
    """None where the backend states none."""

    circuits: int | None
    least_shots: int | None
    most_shots: int | None

    @classmethod
    def of(cls, backend: Any) -> "Limits":
        """Those that `backend` states."""
        holders = [backend]
        with suppress(Exception):  # Older providers have one, and it may need the network.
            holders.append(backend.configuration())
        least, most = (
            [getattr(each, spelling, None) for each in holders for spelling in (name, name.upper())]
            for name in ("min_shots", "max_shots")
        )
        allowed = getattr(backend.options, "validator", {}).get("shots")
        if isinstance(allowed, tuple):
            least += allowed[:1]
            most += allowed[1:]
        return cls(_limit(min, [backend.max_circuits]), _limit(max, least), _limit(min, most))


def _limit(strictest: Callable[..., Any], stated: list[Any]) -> int | None:
    """The `strictest` of the `stated` values that are counts at all."""
    counts = [int(float(each)) for each in stated if isinstance(each, Real) and 1 <= float(each) < math.inf]
    return strictest(counts) if counts else None


def is_simulator(backend: Any) -> bool:
    """Whether `backend` is known to be one."""
    modules = " ".join(kind.__module__ for kind in type(backend).__mro__)
    return any(word in modules for word in _SIMULATOR_MODULES) or "simulator" in backend.name.lower()


def _shots_per_copy(plan: Plan, limits: Limits, run_options: Mapping[str, Any]) -> int:
    """The shots of every copy of `plan`: as `run_options` say, or else our choice within the `limits`."""
    if (given := run_options.get("shots")) is not None:
        least, most = limits.least_shots or 1, limits.most_shots or math.inf
        if not isinstance(given, Integral) or not least <= int(given) <= most:
            allowed = f"from {least} to {most:,}" if limits.most_shots else f"of {least} or more"
            raise InputError(
                f"run_options has shots={given!r}. For {plan.backend}, give a whole number {allowed}."
            )
        return int(given)
    counts = [circuit.shots for circuit in plan.circuits]
    if all(circuit.twirl == "none" for circuit in plan.circuits):
        each = float(min(counts))
    else:
        most_copies = _LONE_COPIES_PER_RUN if limits.circuits == 1 else _COPIES_PER_RUN
        each = max(
            min(_SHOTS_PER_COPY, min(counts) / 2), min(counts) / _ENOUGH_TWIRLS, sum(counts) / most_copies
        )
    return max(min(math.ceil(each), _SAFE_SHOTS, limits.most_shots or _SAFE_SHOTS), limits.least_shots or 1)


def twirl_of(circuit: PlannedCircuit, copy: Portion) -> int | None:
    """The number of the twirl that this `copy` of `circuit` runs, or None for the plain circuit."""
    return None if circuit.twirl == "none" else copy.number


def certain_outcome(plan: Plan, copy: Portion) -> Array | None:
    """What each qubit of the layout of `plan` reads in this `copy`, if it has no gates and only one outcome."""
    circuit = plan.circuit(copy.circuit)
    if circuit.steps or circuit.kind not in ("frozen", "echo"):
        return None
    return np.asarray(states.bits_of(circuit.state) ^ circuit.flips(twirl_of(circuit, copy)))


def _probe(plan: Plan, copies: list[Portion], size: int) -> list[Portion]:
    """Copies whose outcomes tell the qubits apart and show their order, and the shallowest one that has gates."""
    known = {copy: certain_outcome(plan, copy) for copy in copies}
    outcomes = {copy: bits[np.argsort(plan.layout)] for copy, bits in known.items() if bits is not None}
    certain: list[Portion] = []

    def worth(copy: Portion) -> tuple[int, int]:
        words = np.array([outcomes[each] for each in (*certain, copy)]).T
        return len(np.unique(words, axis=0)), int((outcomes[copy] != outcomes[copy][::-1]).sum())

    for _ in range(min(max(size - 1, 1), _COPIES_IN_PROBE, len(outcomes))):
        certain.append(max((copy for copy in outcomes if copy not in certain), key=worth))
    gated = [copy for copy in copies if plan.circuit(copy.circuit).steps]
    return (certain + sorted(gated, key=lambda copy: plan.circuit(copy.circuit).steps)[:1])[:size]


def _on_noisy_gates(plan: Plan, device: Device, target: Any, model: Any) -> Device:
    """The `device` with the gates that Aer's `model` has noise for. The model of a chip needs a chain of that chip."""
    if not hasattr(model, "to_dict"):  # A plan keeps only a note of such a run option.
        return device
    noisy, chain = NoisyGates.of(model), plan.chains[0]
    pairs = {
        (min(on), max(on)) for _, on in noisy.places if on and len(on) == 2 and max(on) < target.num_qubits
    }
    if pairs and not plan.settings.layout and not all(noisy.ways(*pair) for pair in chain.couplers):
        chip, layout = Device.ideal("the model", target.num_qubits, pairs, error=0), None
        with suppress(InputError):  # Then the other couplers are meant to be perfect.
            layout = choose_layout(chip, len(chain.layout), chain.automaton.ring)
        if layout:
            raise InputError(
                f"The noise model has no error for some gates on qubits {chain.layout}, so they would run perfectly. "
                f"Give layout={layout}, on which it has, or use AerSimulator.from_backend."
            )
    return noisy.applied_to(device, target)


class Quotation:
    """Packs and prices the jobs of a plan.

    Args:
        plan: The plan.
        device: Its calibration, or None if the backend has no coupling map.
        backend: The user's.
        run_options: What its `run` is to be passed.

    Attributes:
        device: That calibration, or else the plan's couplers with the backend's gates.
        shots: Those of each twirled copy.
    """

    def __init__(
        self, plan: Plan, device: Device | None, backend: Any, run_options: Mapping[str, Any]
    ) -> None:
        self._plan = plan
        self._limits = Limits.of(backend)
        self.shots = _shots_per_copy(plan, self._limits, run_options)
        self._serial = device is None or device.couples_all
        pairs = [pair for chain in plan.chains for pair in chain.couplers]
        device = device or fully_coupled(backend.name, backend.target, pairs)
        if model := run_options.get("noise_model") or getattr(backend.options, "noise_model", None):
            device = _on_noisy_gates(plan, device, backend.target, model)
        self.device = device
        usual = _TRAP if self._serial else _CHIP
        listed = Timings.listed(device, plan.layout, plan.chains, usual.between_shots)
        self._assumed = {name: getattr(usual, name) for name in _NAMES if not getattr(listed, name)}
        self._timings = listed._replace(**self._assumed)

    def jobs(self, portions: list[Portion], probe: bool) -> list[JobPlan]:
        """The jobs for these `portions`. Each circuit's copies are spread evenly through the run.

        With `probe`, a small job comes first, which shows what the backend accepts, and how it writes outcomes.
        """
        plan, copies, seconds = self._plan, [], {}
        for portion in portions:
            circuit = plan.circuit(portion.circuit)
            fewest = 1 if circuit.twirl == "none" else 2
            copies += in_shares(portion, max(math.ceil(circuit.shots / self.shots), fewest))
            if circuit.id not in seconds:
                seconds[circuit.id] = self._shot_seconds(circuit)
        copies.sort(key=lambda copy: (copy.number + plan.place(copy.circuit) / len(plan.circuits)) / copy.of)
        size = min(self._limits.circuits or _COPIES_PER_JOB, _COPIES_PER_JOB)
        first = _probe(plan, copies, size) if probe else []
        rest = [copy for copy in copies if copy not in first]
        jobs = [first, *(rest[start : start + size] for start in range(0, len(rest), size))]
        return [
            JobPlan(job, _SECONDS_PER_JOB + self.shots * sum(seconds[copy.circuit] for copy in job))
            for job in jobs
            if job
        ]

    def assumptions(self) -> str:
        """A sentence on the timings that the backend's Target does not give."""
        assumed = [f"{1e6 * seconds:g} µs {_NAMES[name]}" for name, seconds in self._assumed.items()]
        if self._serial:
            assumed.append("one gate at a time")
        assumed.append(f"{1e3 * self._timings.between_shots:g} ms between shots")
        return f"The estimate is ours, and assumes {', '.join(assumed)} and {_SECONDS_PER_JOB:g} s a job."

    def _shot_seconds(self, circuit: PlannedCircuit) -> float:
        layers, gates = circuit_size(self._plan, circuit)
        pulses = (layers + 1) * self.device.pulses_per_rotation
        if self._serial:
            return self._timings.shot(pulses * self._plan.qubits, gates)
        return self._timings.shot(pulses, layers)
