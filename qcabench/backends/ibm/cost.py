"""What one twirled circuit asks of IBM's service: gates, which count against a job's limits, and QPU time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcabench.compile.layers import Entanglers, count_cz
from qcabench.compile.steps import circuit_layers
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.model.arrays import Array
from qcabench.plans.plan import Plan, PlannedCircuit

# The service splits a large job into sub-jobs, and does not say where. We assume that a standard suite fits one.
_SECONDS_PER_SUB_JOB = 2.0
_EXECUTIONS_PER_SUB_JOB = 50_000
# IBM's rule of thumb of 0.35 ms a shot exceeds the 0.25 ms delay by this much.
_OVERHEAD_PER_SHOT = 1e-4
# For each qubit in each CZ layer of a template, twirled and not, measured on the client's requests.
_BYTES_PER_SLOT = {True: 385, False: 12}
# A layer of one-qubit gates is 3 RZ and 2 SX on each qubit. With a CZ, IBM counts 12 control instructions for them.
_RZ, _SX, _INSTRUCTIONS = 3, 2, 12
# CLOPS is layers × shots ÷ time, on circuits of 100 layers and 100 qubits that take 100 shots each.
_CLOPS_LAYERS = _CLOPS_QUBITS = _CLOPS_SHOTS = 100
# Seconds to load an angle: Boston's, the fastest known, and for a device that lists no CLOPS, Fez's.
_FASTEST_LOADING, _UNKNOWN_LOADING = 0.9e-7, 8e-7


class Load(NamedTuple):
    """Sums over a job's circuits after twirling. The strictest reading of IBM's limits binds these."""

    two_qubit_gates: float
    rz: float
    sx: float
    instructions_per_qubit: float
    executions: float
    shot_seconds: float
    loading_seconds: float

    @property
    def seconds(self) -> int:
        """The quote for one job."""
        sub_jobs = math.ceil(self.executions / _EXECUTIONS_PER_SUB_JOB)
        return math.ceil(self.shot_seconds + self.loading_seconds + _SECONDS_PER_SUB_JOB * sub_jobs)


class Shape(NamedTuple):
    """What the circuits of one template share."""

    twirl: str
    pass_number: int
    steps: int
    sublayer: int | None
    echo: bool

    @classmethod
    def of(cls, circuit: PlannedCircuit) -> "Shape":
        echo = circuit.kind == "echo" and circuit.steps > 0
        return cls(circuit.twirl, circuit.pass_number, circuit.steps, circuit.sublayer, echo)


class Cost(NamedTuple):
    """That of a shape."""

    request_bytes: int
    per_twirl: Array
    per_shot: Array
    """Both hold the fields of `Load`."""

    @classmethod
    def of(cls, plan: Plan, device: Device, circuit: PlannedCircuit) -> "Cost":
        """For the shape of this `circuit` of `plan`, on `device`."""
        chains, twirled = plan.chains_of(circuit), circuit.twirl == "full"
        by_chain = [circuit_layers(plan.spec(circuit, chain)) for chain in chains]
        layers = max(sum(isinstance(layer, Entanglers) for layer in own) for own in by_chain)
        slots = (layers + 1) * plan.qubits
        # With no twirl, only the first and the last rotations differ between the circuits of a template.
        loading = _RZ * (slots if twirled else 2 * plan.qubits) * seconds_per_angle(device)
        gates = sum(map(count_cz, by_chain)), _RZ * slots, _SX * slots, _INSTRUCTIONS * (layers + 1)
        gate = max(
            c.seconds for chain in chains for c in device.chain_couplers(chain.automaton, chain.layout)
        )
        shot = rep_delay(plan, device) + _OVERHEAD_PER_SHOT + _duration(device, plan.layout, layers, gate)
        return cls(
            slots * _BYTES_PER_SLOT[twirled],
            np.array([*gates, 0, 0, loading]),
            np.array([0, 0, 0, 0, 1, shot, 0]),
        )

    def load(self, twirls: int, shots_per_twirl: int) -> Array:
        return np.asarray(twirls * (self.per_twirl + shots_per_twirl * self.per_shot))


def rep_delay(plan: Plan, device: Device) -> float:
    """The seconds between two shots of `plan` on `device`."""
    asked = plan.settings.rep_delay
    if asked is not None and device.rep_delay_range is None:
        raise InputError(f"{device.name} does not let the delay between shots be set. Drop --rep-delay.")
    if asked is not None and device.rep_delay_range:
        low, high = device.rep_delay_range
        if not low * (1 - 1e-9) <= asked <= high * (1 + 1e-9):
            raise InputError(
                f"{device.name} cannot wait {asked:g} s between shots. Give --rep-delay from {low:g} to {high:g}."
            )
    return device.rep_delay if asked is None else asked


def seconds_per_angle(device: Device) -> float:
    """How long `device` takes to load one angle, as its CLOPS implies.

    We assume that a CLOPS circuit's time, less that of its shots, goes into loading its 30,000 angles.
    """
    if not device.clops:
        return _UNKNOWN_LOADING
    gate = float(np.median([coupler.seconds for coupler in device.couplers]))
    shot = device.rep_delay + _duration(device, range(len(device.qubits)), _CLOPS_LAYERS, gate)
    spare = _CLOPS_SHOTS * (_CLOPS_LAYERS / device.clops - shot)
    return max(spare / (_RZ * _CLOPS_LAYERS * _CLOPS_QUBITS), _FASTEST_LOADING)


def _duration(device: Device, layout: Sequence[int], layers: int, gate_seconds: float) -> float:
    qubits = [device.qubits[qubit] for qubit in layout]
    rotation = _SX * max(qubit.sx_seconds for qubit in qubits)
    return rotation + layers * (gate_seconds + rotation) + max(qubit.readout_seconds for qubit in qubits)
