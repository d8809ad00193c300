"""The jobs that a plan takes on a provider's backend, and our own estimate of their QPU time."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from qcabench.backends.provider import packing
from qcabench.backends.provider.abilities import Limits
from qcabench.backends.queued.job_service import JobPlan
from qcabench.compile.layers import Entanglers, count_cz
from qcabench.compile.steps import circuit_layers
from qcabench.device.calibration import Device
from qcabench.device.targets import fully_coupled
from qcabench.folder.ledger import Portion
from qcabench.plans.plan import Plan

_SECONDS_PER_JOB = 1.0


class Timings(NamedTuple):
    """In seconds."""

    pulse: float
    gate: float
    readout: float
    between_shots: float
    serial: bool
    """Whether it runs one gate at a time."""


# Round figures, on the slow side of what each kind of machine reports.
_CHIP = Timings(pulse=50e-9, gate=200e-9, readout=2e-6, between_shots=0.5e-3, serial=False)
_TRAP = Timings(pulse=20e-6, gate=300e-6, readout=1e-3, between_shots=10e-3, serial=True)
_NAMES = {"pulse": "a pulse", "gate": "a two-qubit gate", "readout": "a readout"}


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
        self.shots = packing.shots_per_copy(plan, self._limits, run_options)
        usual = _TRAP if device is None or device.couples_all else _CHIP
        pairs = [pair for chain in plan.chains for pair in chain.couplers]
        self.device = device = device or fully_coupled(backend.name, backend.target, pairs)
        qubits = [device.qubits[qubit] for qubit in plan.layout]
        couplers = [each for c in plan.chains for each in device.chain_couplers(c.automaton, c.layout)]
        listed = {
            "pulse": max(qubit.sx_seconds for qubit in qubits),
            "gate": max(coupler.seconds for coupler in couplers),
            "readout": max(qubit.readout_seconds for qubit in qubits),
        }
        self._assumed = [name for name, seconds in listed.items() if not seconds]
        self._timings = usual._replace(
            pulse=listed["pulse"] or usual.pulse,
            gate=listed["gate"] or usual.gate,
            readout=listed["readout"] or usual.readout,
        )
        self._shot_seconds = cache(self._one_shot)

    def jobs(self, portions: list[Portion], probe: bool) -> list[JobPlan]:
        """The jobs for these `portions`, beginning with a small one if `probe`."""
        copies = packing.split_into_copies(self._plan, portions, self.shots)
        return [
            JobPlan(
                job, _SECONDS_PER_JOB + self.shots * sum(self._shot_seconds(copy.circuit) for copy in job)
            )
            for job in packing.group_into_jobs(self._plan, copies, self._limits, probe)
        ]

    def assumptions(self) -> str:
        """A sentence on the timings that the backend's Target does not give."""
        timings = self._timings
        assumed = [f"{1e6 * getattr(timings, name):g} µs {_NAMES[name]}" for name in self._assumed]
        assumed += ["one gate at a time"] * timings.serial
        assumed += [f"{1e3 * timings.between_shots:g} ms between shots", f"{_SECONDS_PER_JOB:g} s a job"]
        return f"The estimate is ours, and assumes {', '.join(assumed[:-1])} and {assumed[-1]}."

    def _one_shot(self, name: str) -> float:
        plan, timings, circuit = self._plan, self._timings, self._plan.circuit(name)
        by_chain = [circuit_layers(plan.spec(circuit, chain)) for chain in plan.chains_of(circuit)]
        layers = max(sum(isinstance(layer, Entanglers) for layer in own) for own in by_chain)
        gates = sum(map(count_cz, by_chain)) if timings.serial else layers
        pulses = (layers + 1) * self.device.pulses_per_rotation * (plan.qubits if timings.serial else 1)
        return timings.between_shots + pulses * timings.pulse + gates * timings.gate + timings.readout
