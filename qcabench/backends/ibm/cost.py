"""Splitting a plan into IBM's jobs, and the QPU time that they take."""

import math
from collections import defaultdict
from typing import NamedTuple

from qcabench.backends.queued.job_service import JobPlan
from qcabench.compile.layers import Entanglers
from qcabench.compile.steps import circuit_layers
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.plans.plan import Plan, PlannedCircuit
from qcabench.plans.suites import TWIRLS

# IBM publishes no limit on a request's size, but one of 33 MB is known to have failed.
MAX_REQUEST_BYTES = 16_000_000
MAX_EXECUTIONS = 10_000_000
MAX_JOB_SECONDS = 3 * 3600
_SECONDS_PER_JOB = 2.0
# IBM's rule of thumb of 0.35 ms a shot exceeds the 0.25 ms delay by this much.
_OVERHEAD_PER_SHOT = 1e-4
# For each qubit in each layer of CZ gates, twirled and not, measured on the client's requests.
_BYTES_PER_SLOT = {True: 385, False: 12}


class _Load(NamedTuple):
    """What one circuit adds to a job."""

    request_bytes: int
    seconds: float
    executions: int


def twirl_shape(circuit: PlannedCircuit) -> tuple[int, int]:
    """The twirls of `circuit`, and the shots of each twirl."""
    twirls = 1 if circuit.twirl == "none" else min(TWIRLS, circuit.shots)
    return twirls, math.ceil(circuit.shots / twirls)


def split_into_jobs(plan: Plan, device: Device, circuits: list[PlannedCircuit]) -> list[JobPlan]:
    """As many circuits to a job as the service's limits allow. A job has one shot count and one twirl setting.

    Args:
        plan: The plan that holds the circuits.
        device: Gives the timings and the limits.
        circuits: Those to send, in running order.
    """
    alike = defaultdict(list)
    for circuit in circuits:
        alike[circuit.shots, circuit.twirl].append(circuit)
    jobs: list[list[tuple[PlannedCircuit, _Load]]] = []
    for group in alike.values():
        jobs.append([])
        for circuit in group:
            load = _load(plan, device, circuit)
            if jobs[-1] and not _fits([*(each for _, each in jobs[-1]), load], device):
                jobs.append([])
            jobs[-1].append((circuit, load))
    return [
        JobPlan([circuit for circuit, _ in job], math.ceil(_seconds([load for _, load in job])))
        for job in jobs
    ]


def _load(plan: Plan, device: Device, circuit: PlannedCircuit) -> _Load:
    twirls, each = twirl_shape(circuit)
    if device.max_shots and each > device.max_shots:
        raise InputError(f"{device.name} takes at most {device.max_shots:,} shots a circuit. Lower --shots.")
    chains = plan.chains_of(circuit)
    layers = max(
        sum(isinstance(layer, Entanglers) for layer in circuit_layers(plan.spec(circuit, chain)))
        for chain in chains
    )
    request_bytes = (layers + 1) * plan.qubits * _BYTES_PER_SLOT[circuit.twirl == "full"]
    if request_bytes > 2 * MAX_REQUEST_BYTES:
        raise InputError(
            f"Circuit {circuit.id} alone would make a request of {request_bytes / 1e6:.0f} MB, "
            "more than the service is known to take. Use fewer --steps or fewer qubits."
        )
    qubits = [device.qubits[qubit] for qubit in plan.layout]
    turn = 2 * max(qubit.sx_seconds for qubit in qubits)
    gate = max(c.seconds for chain in chains for c in device.chain_couplers(chain.automaton, chain.layout))
    readout = max(qubit.readout_seconds for qubit in qubits)
    shot = device.rep_delay + _OVERHEAD_PER_SHOT + turn + layers * (gate + turn) + readout
    return _Load(request_bytes, twirls * each * shot, twirls * each)


def _seconds(loads: list[_Load]) -> float:
    return _SECONDS_PER_JOB + sum(load.seconds for load in loads)


def _fits(loads: list[_Load], device: Device) -> bool:
    return (
        sum(load.request_bytes for load in loads) <= MAX_REQUEST_BYTES
        and sum(load.executions for load in loads) <= MAX_EXECUTIONS
        and _seconds(loads) <= MAX_JOB_SECONDS
        and len(loads) <= (device.max_circuits or len(loads))
    )
