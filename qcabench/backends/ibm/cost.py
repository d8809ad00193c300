"""Splitting a plan into jobs, and the QPU time that they take."""

import math
from typing import NamedTuple

from qcabench.compile.layers import Entanglers
from qcabench.compile.steps import step_layers
from qcabench.errors import InputError
from qcabench.runs.device import Device
from qcabench.runs.plan import Plan, PlannedCircuit
from qcabench.runs.suites import TWIRLS

# IBM publishes no limit on a request's size, but one of 33 MB is known to have failed.
MAX_REQUEST_BYTES = 16_000_000
MAX_EXECUTIONS = 10_000_000
MAX_JOB_SECONDS = 3 * 3600
_SECONDS_PER_JOB = 2.0
# IBM's rule of thumb of 0.35 ms a shot exceeds the 0.25 ms delay by this much.
_OVERHEAD_PER_SHOT = 1e-4
# For each qubit in each layer of CZ gates, twirled and not, measured on the client's requests.
_BYTES_PER_SLOT = {True: 385, False: 12}


class JobPlan(NamedTuple):
    circuits: list[PlannedCircuit]
    seconds: int


def twirl_shape(plan: Plan) -> tuple[int, int]:
    """Twirls of each circuit, and shots of each twirl."""
    twirls = min(TWIRLS, plan.shots) if plan.settings.twirl else 1
    return twirls, math.ceil(plan.shots / twirls)


def split_into_jobs(plan: Plan, device: Device, circuits: list[PlannedCircuit]) -> list[JobPlan]:
    """Consecutive circuits, as many to a job as the service's limits allow."""
    twirls, each = twirl_shape(plan)
    if device.max_shots and each > device.max_shots:
        raise InputError(f"{device.name} takes at most {device.max_shots:,} shots a circuit. Lower --shots.")
    step = step_layers(plan.automaton, 1)
    layers_per_step = sum(isinstance(layer, Entanglers) for layer in step)
    qubits = [device.qubits[qubit] for qubit in plan.layout]
    turn = 2 * max(qubit.sx_seconds for qubit in qubits)
    gate = max(coupler.seconds for coupler in device.chain_couplers(plan.automaton, plan.layout))
    fixed = device.rep_delay + _OVERHEAD_PER_SHOT + turn + max(qubit.readout_seconds for qubit in qubits)

    jobs: list[JobPlan] = []
    members: list[PlannedCircuit] = []
    size, seconds = 0, _SECONDS_PER_JOB
    for circuit in circuits:
        layers = layers_per_step * circuit.steps * (2 if circuit.kind == "echo" else 1)
        more_bytes = (layers + 1) * plan.qubits * _BYTES_PER_SLOT[plan.settings.twirl]
        more_seconds = twirls * each * (fixed + layers * (gate + turn))
        if more_bytes > 2 * MAX_REQUEST_BYTES:
            raise InputError(
                f"Circuit {circuit.id} alone would make a request of {more_bytes / 1e6:.0f} MB, "
                "more than the service is known to take. Use fewer --steps or fewer qubits."
            )
        if members and (
            size + more_bytes > MAX_REQUEST_BYTES
            or seconds + more_seconds > MAX_JOB_SECONDS
            or (len(members) + 1) * twirls * each > MAX_EXECUTIONS
            or len(members) == device.max_circuits
        ):
            jobs.append(JobPlan(members, math.ceil(seconds)))
            members, size, seconds = [], 0, _SECONDS_PER_JOB
        members.append(circuit)
        size, seconds = size + more_bytes, seconds + more_seconds
    return [*jobs, JobPlan(members, math.ceil(seconds))] if members else jobs
