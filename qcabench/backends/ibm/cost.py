"""Splitting a plan into IBM's jobs, and the QPU time that they take."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from qcabench.backends.queued.job_service import JobPlan
from qcabench.compile.layers import Entanglers
from qcabench.compile.steps import circuit_layers
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.plans.plan import Plan, PlannedCircuit

# IBM allows a request of 50 MB, but one of 33 MB is known to have failed.
MAX_REQUEST_BYTES = 31_000_000
MAX_EXECUTIONS = 10_000_000
MAX_JOB_SECONDS = 3 * 3600
_SECONDS_PER_JOB = 2.0
# IBM's rule of thumb of 0.35 ms a shot exceeds the 0.25 ms delay by this much.
_OVERHEAD_PER_SHOT = 1e-4
# For each qubit in each CZ layer of a template, twirled and not, measured on the client's requests.
_BYTES_PER_SLOT = {True: 385, False: 12}
# Each twirl is a new set of angles for the device to load, so it serves this many shots if it can. A row has
# enough twirls to compare with each other, and no more than IBM's own default.
_SHOTS_PER_TWIRL = 16
_TWIRLS_PER_ROW = (4, 32)


class RowShape(NamedTuple):
    """Each row of a job stands for `planned` shots. It takes `twirls` × `each`, which may be a few more."""

    planned: int
    twirls: int
    each: int

    @classmethod
    def of(cls, circuits: Sequence[PlannedCircuit]) -> "RowShape":
        """For a job of these `circuits`, which have one twirl setting."""
        planned = math.gcd(*(circuit.shots for circuit in circuits))
        fewest, most = _TWIRLS_PER_ROW
        twirls = min(max(planned // _SHOTS_PER_TWIRL, fewest), most, planned)
        twirls = 1 if circuits[0].twirl == "none" else twirls
        return cls(planned, twirls, math.ceil(planned / twirls))

    def executions(self, circuit: PlannedCircuit) -> int:
        return circuit.shots // self.planned * self.twirls * self.each


class _Template(NamedTuple):
    """What the circuits of one shape have in common."""

    request_bytes: int
    seconds_per_shot: float


def split_into_jobs(plan: Plan, device: Device, circuits: list[PlannedCircuit]) -> list[JobPlan]:
    """As few jobs as the service's limits allow. Each has one twirl setting.

    Args:
        plan: The plan that holds the circuits.
        device: Gives the timings and the limits.
        circuits: Those to send, in running order.
    """
    examples = {_shape(circuit): circuit for circuit in circuits}
    templates = {shape: _template(plan, device, circuit) for shape, circuit in examples.items()}
    jobs = []
    for shapes in _within_request_size(templates):
        members = [circuit for circuit in circuits if _shape(circuit) in shapes]
        rows = RowShape.of(members)
        if device.max_shots and rows.each > device.max_shots:
            raise InputError(
                f"{device.name} takes at most {device.max_shots:,} shots a circuit. Lower --shots."
            )
        job: list[PlannedCircuit] = []
        seconds, executions = _SECONDS_PER_JOB, 0
        for circuit in members:
            more = rows.executions(circuit)
            more_seconds = more * templates[_shape(circuit)].seconds_per_shot
            full = seconds + more_seconds > MAX_JOB_SECONDS or executions + more > MAX_EXECUTIONS
            if job and (full or len(job) == device.max_circuits):
                jobs.append(JobPlan(job, math.ceil(seconds)))
                job, seconds, executions = [], _SECONDS_PER_JOB, 0
            job.append(circuit)
            seconds += more_seconds
            executions += more
        jobs.append(JobPlan(job, math.ceil(seconds)))
    return jobs


class _Shape(NamedTuple):
    twirl: str
    pass_number: int
    steps: int
    sublayer: int | None
    echo: bool


def _shape(circuit: PlannedCircuit) -> _Shape:
    echo = circuit.kind == "echo" and circuit.steps > 0
    return _Shape(circuit.twirl, circuit.pass_number, circuit.steps, circuit.sublayer, echo)


def _within_request_size(templates: dict[_Shape, _Template]) -> list[set[_Shape]]:
    """The shapes in groups that each fit one request, filled first-fit from the largest."""
    groups: list[set[_Shape]] = []
    for shape in sorted(templates, key=lambda shape: -templates[shape].request_bytes):
        for group in groups:
            size = sum(templates[each].request_bytes for each in (*group, shape))
            if size <= MAX_REQUEST_BYTES and all(each.twirl == shape.twirl for each in group):
                group.add(shape)
                break
        else:
            groups.append({shape})
    return groups


def _template(plan: Plan, device: Device, circuit: PlannedCircuit) -> _Template:
    chains = plan.chains_of(circuit)
    layers = max(
        sum(isinstance(layer, Entanglers) for layer in circuit_layers(plan.spec(circuit, chain)))
        for chain in chains
    )
    request_bytes = (layers + 1) * plan.qubits * _BYTES_PER_SLOT[circuit.twirl == "full"]
    if request_bytes > MAX_REQUEST_BYTES:
        raise InputError(
            f"Circuit {circuit.id} alone would make a request of {request_bytes / 1e6:.0f} MB, "
            "more than the service is known to take. Use fewer --steps or fewer qubits."
        )
    qubits = [device.qubits[qubit] for qubit in plan.layout]
    turn = 2 * max(qubit.sx_seconds for qubit in qubits)
    gate = max(c.seconds for chain in chains for c in device.chain_couplers(chain.automaton, chain.layout))
    readout = max(qubit.readout_seconds for qubit in qubits)
    return _Template(
        request_bytes, device.rep_delay + _OVERHEAD_PER_SHOT + turn + layers * (gate + turn) + readout
    )
