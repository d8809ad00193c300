"""Splitting a plan into IBM's jobs, and the QPU time that they take."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from qcabench.backends.queued.budget import HEADROOM
from qcabench.backends.queued.job_service import JobPlan
from qcabench.compile.layers import Entanglers
from qcabench.compile.steps import circuit_layers
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.folder.ledger import Portion
from qcabench.plans.plan import Plan, PlannedCircuit

# IBM allows a request of 50 MB, but one of 33 MB is known to have failed.
MAX_REQUEST_BYTES = 31_000_000
MAX_EXECUTIONS = 10_000_000
MAX_JOB_SECONDS = 3 * 3600
# The service splits a large job into sub-jobs, and does not say where. We assume that a standard suite fits one.
_SECONDS_PER_SUB_JOB = 2.0
_EXECUTIONS_PER_SUB_JOB = 50_000
# IBM's rule of thumb of 0.35 ms a shot exceeds the 0.25 ms delay by this much.
_OVERHEAD_PER_SHOT = 1e-4
# For each qubit in each CZ layer of a template, twirled and not, measured on the client's requests.
_BYTES_PER_SLOT = {True: 385, False: 12}
# Each twirl is a new set of angles for the device to load, so it serves this many shots if it can. Over its halves,
# a row has enough twirls to compare with each other, and no more than IBM's own default.
_SHOTS_PER_TWIRL = 16
_TWIRLS_PER_ROW = (4, 32)


class RowShape(NamedTuple):
    """Each row of a job stands for `planned` shots. It takes `twirls` × `each`, which may be a few more."""

    planned: int
    twirls: int
    each: int

    @classmethod
    def of(cls, plan: Plan, portions: Sequence[Portion]) -> "RowShape":
        """For a job of these `portions` of `plan`, which have one twirl setting and are equal shares."""
        planned = math.gcd(*(_shots(plan, portion) for portion in portions))
        fewest, most = (twirls // portions[0].of for twirls in _TWIRLS_PER_ROW)
        twirls = min(max(planned // _SHOTS_PER_TWIRL, fewest), most, planned)
        twirls = 1 if plan.circuit(portions[0].circuit).twirl == "none" else twirls
        return cls(planned, twirls, math.ceil(planned / twirls))

    def rows(self, plan: Plan, portion: Portion) -> int:
        """How many rows this `portion` of `plan` takes."""
        return _shots(plan, portion) // self.planned


class _Template(NamedTuple):
    """What the circuits of one shape have in common."""

    request_bytes: int
    seconds_per_shot: float


def split_into_jobs(plan: Plan, device: Device, portions: list[Portion] | None = None) -> list[JobPlan]:
    """The first half of every circuit's shots and then the second, in as few jobs as the limits allow.

    The order of shots within a job is unknown, so it takes two jobs to show drift.

    Args:
        plan: The plan that holds the circuits.
        device: Gives the timings and the limits.
        portions: Those to send, in running order. By default, the whole plan.
    """
    halved = plan.separates_sublayers and any(c.kind == "frozen" and c.steps for c in plan.circuits)
    rounds: dict[tuple[int, int], list[Portion]] = defaultdict(list)
    for portion in portions or [Portion(circuit.id) for circuit in plan.circuits]:
        # The phase circuits need a job of their own, and tell nothing of drift.
        if halved and portion.of == 1 and plan.circuit(portion.circuit).kind != "phase":
            for number in (0, 1):
                rounds[number, 2].append(Portion(portion.circuit, number, 2))
        else:
            rounds[portion.number, portion.of].append(portion)
    shape_of = {each.circuit: _shape(plan.circuit(each.circuit)) for own in rounds.values() for each in own}
    examples = {shape: plan.circuit(name) for name, shape in shape_of.items()}
    templates = {shape: _template(plan, device, circuit) for shape, circuit in examples.items()}
    shot_seconds = {name: templates[shape].seconds_per_shot for name, shape in shape_of.items()}
    jobs = []
    for _, members in sorted(rounds.items()):
        own = {shape_of[each.circuit]: templates[shape_of[each.circuit]] for each in members}
        for shapes in _within_request_size(own):
            group = [each for each in members if shape_of[each.circuit] in shapes]
            jobs += _within_job_limits(plan, device, group, shot_seconds)
    return jobs


def _within_job_limits(
    plan: Plan, device: Device, portions: list[Portion], shot_seconds: dict[str, float]
) -> list[JobPlan]:
    shape = RowShape.of(plan, portions)
    if device.max_shots and shape.each > device.max_shots:
        raise InputError(f"{device.name} takes at most {device.max_shots:,} shots a circuit. Lower --shots.")
    jobs: list[JobPlan] = []
    job: list[Portion] = []
    seconds = 0.0
    executions = 0
    for portion in portions:
        more = shape.rows(plan, portion) * shape.twirls * shape.each
        more_seconds = more * shot_seconds[portion.circuit]
        too_long = HEADROOM * _job_seconds(seconds + more_seconds, executions + more) > MAX_JOB_SECONDS
        if job and (too_long or executions + more > MAX_EXECUTIONS or len(job) == device.max_circuits):
            jobs.append(JobPlan(job, _job_seconds(seconds, executions)))
            job, seconds, executions = [], 0.0, 0
        job.append(portion)
        seconds += more_seconds
        executions += more
    return [*jobs, JobPlan(job, _job_seconds(seconds, executions))]


def _job_seconds(shot_seconds: float, executions: int) -> int:
    return math.ceil(shot_seconds + _SECONDS_PER_SUB_JOB * math.ceil(executions / _EXECUTIONS_PER_SUB_JOB))


def _shots(plan: Plan, portion: Portion) -> int:
    return math.ceil(plan.circuit(portion.circuit).shots / portion.of)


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
    rotation = 2 * max(qubit.sx_seconds for qubit in qubits)
    gate = max(c.seconds for chain in chains for c in device.chain_couplers(chain.automaton, chain.layout))
    readout = max(qubit.readout_seconds for qubit in qubits)
    return _Template(
        request_bytes, device.rep_delay + _OVERHEAD_PER_SHOT + rotation + layers * (gate + rotation) + readout
    )
