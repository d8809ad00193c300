"""Sharing a plan's shots among twirls, and those among jobs that keep IBM's limits, with what each job costs.

Jobs may run hours apart. So each takes an equal share of every depth of a pass, and drift cannot pass for decay.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest
from typing import Literal, NamedTuple

import numpy as np

from qcabench.backends.queue.budget import JobPlan, Timings, circuit_size, in_shares
from qcabench.backends.queue.service import UnsplittableError
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.folder.ledger import Portion, Request
from qcabench.model import Array
from qcabench.plans.plan import Plan, PlannedCircuit

# The quote is fitted to public records of real jobs, which docs/ibm.md lists. They show about 1.7 s for a job, 5 to
# 9 µs for a shot, and at most 1.6 s to load 30 million angles. Each is rounded up, and the last two get a margin.
_SECONDS_PER_JOB = 2.0
_OVERHEAD_PER_SHOT = 1e-5
_SECONDS_PER_ANGLE = 1.6 / 30e6
_MARGIN = 1.05
# For each qubit in each CZ layer of a template, measured on the client's requests: with no twirl, twirled, and twirled
# for a V that has rotations beside RY.
_PLAIN_BYTES, _TWIRLED_BYTES, _GENERAL_BYTES = 12, 270, 320
# A layer of one-qubit gates is 3 RZ and 2 SX on each qubit. With a CZ, IBM counts 12 control instructions for them.
_RZ, _SX, _INSTRUCTIONS = 3, 2, 12
MAX_JOB_SECONDS = 3 * 3600
# IBM allows a request of 50 MB, but one of 33 MB is known to have failed.
MAX_REQUEST_BYTES = 20_000_000
# A template this small is quick to send, so it goes twice: half of its rows early in the job, and half late.
_SMALL_TEMPLATE_BYTES = 1_000_000
# Each twirl is a new set of angles to load, so it serves this many shots if it can. A circuit with the fewest shots
# still has enough twirls to compare with each other, and no more than IBM's own default.
_SHOTS_PER_TWIRL = 16
_FEWEST_TWIRLS, _MOST_TWIRLS = 4, 32
# Where loading would take over this share of the time of the shots, a twirl serves twice as many.
_HEAVY_LOADING = 0.35
# A second job, to show drift, is worth its overhead if a pass has a budget of this many seconds.
_SECONDS_FOR_TWO_JOBS = 10
# After a job is refused for its size, none is over this share of it. A little over half, as halves are never equal.
_AFTER_REFUSAL = 0.6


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
        return math.ceil(_MARGIN * (self.shot_seconds + self.loading_seconds) + _SECONDS_PER_JOB)


# The last two leave room for a time limit of three times the quote.
_LIMITS = Load(5e6, 30e6, 20e6, 26.8e6, 10e6, MAX_JOB_SECONDS / 4, MAX_JOB_SECONDS / 20)


Company = Literal["twirled", "bare", "phases"]


class Shape(NamedTuple):
    """What the circuits of one template share."""

    company: Company
    """Only those of one can share a job. The phase circuits have a single job, as all must see the same phases."""
    twirl: str
    pass_number: int
    steps: int
    sublayer: int | None
    variant: str
    """The kind of a circuit that has more layers than its steps say: an echo, or a folded one."""

    @classmethod
    def of(cls, circuit: PlannedCircuit) -> "Shape":
        variant = circuit.kind if circuit.kind in ("echo", "folded") and circuit.steps else ""
        company: Company = (
            "phases" if circuit.kind == "phase" else "bare" if circuit.twirl == "none" else "twirled"
        )
        return cls(company, circuit.twirl, circuit.pass_number, circuit.steps, circuit.sublayer, variant)

    def towards_the_middle(self) -> tuple[bool, int, int]:
        """Its rank in a job: frozen circuits before the automaton's, and shallow ones before deep ones."""
        return self.sublayer is None and self.steps > 0, self.steps, self.sublayer or 0


class Cost(NamedTuple):
    """That of a shape."""

    request_bytes: int
    per_twirl: Array
    per_shot: Array
    """Both hold the fields of `Load`."""

    @classmethod
    def of(cls, plan: Plan, device: Device, circuit: PlannedCircuit) -> "Cost":
        """For the shape of this `circuit` of `plan`, on `device`."""
        twirled, (layers, two_qubit_gates) = circuit.twirl == "full", circuit_size(plan, circuit)
        slots = (layers + 1) * plan.qubits
        # With no twirl, only the first and the last rotations differ between the circuits of a template.
        loading = _RZ * (slots if twirled else 2 * plan.qubits) * _SECONDS_PER_ANGLE
        gates = two_qubit_gates, _RZ * slots, _SX * slots, _INSTRUCTIONS * (layers + 1)
        pause = rep_delay(plan, device) + _OVERHEAD_PER_SHOT
        timings = Timings.listed(device, plan.layout, plan.chains_of(circuit), pause)
        per_shot = [0, 0, 0, 0, 1, timings.shot(_SX * (layers + 1), layers), 0]
        is_general = circuit.kind != "frozen" and not plan.chains[0].automaton.free
        size = (_GENERAL_BYTES if is_general else _TWIRLED_BYTES) if twirled else _PLAIN_BYTES
        return cls(slots * size, np.array([*gates, 0, 0, loading]), np.array(per_shot))

    def load(self, twirls: int, shots_per_twirl: int) -> Array:
        return np.asarray(twirls * (self.per_twirl + shots_per_twirl * self.per_shot))


def rep_delay(plan: Plan, device: Device) -> float:
    """The seconds between two shots of `plan` on `device`."""
    asked = plan.settings.rep_delay
    if asked is None:
        return device.rep_delay
    if device.rep_delay_range is None:
        raise InputError(f"{device.name} does not let the delay between shots be set. Drop --rep-delay.")
    low, high = device.rep_delay_range
    if not low * (1 - 1e-9) <= asked <= high * (1 + 1e-9):
        raise InputError(
            f"{device.name} cannot wait {asked:g} s between shots. Give --rep-delay from {low:g} to {high:g}."
        )
    return asked


class JobSplit:
    """The jobs of `plan` on `device`, each smaller than any of the requests that were `too_large`."""

    def __init__(self, plan: Plan, device: Device, too_large: Sequence[Request] = ()) -> None:
        self._plan = plan
        self._shape = {circuit.id: Shape.of(circuit) for circuit in plan.circuits}
        examples = {shape: plan.circuit(name) for name, shape in self._shape.items()}
        self._costs = {shape: Cost.of(plan, device, circuit) for shape, circuit in examples.items()}
        # A job may come back with one time for all its shots, so it takes two to show drift.
        has_decays = plan.separates_sublayers and any(c.kind == "frozen" and c.steps for c in plan.circuits)
        budget = plan.settings.qpu_seconds or math.inf
        self._halved = has_decays and budget >= _SECONDS_FOR_TWO_JOBS * len(plan.passes)
        self._limits, self._most_bytes = np.array(_LIMITS), float(MAX_REQUEST_BYTES)
        for request in too_large:
            if request.too_large == "request":
                size = self._bytes({self._shape[name] for name in request.circuits})
                self._most_bytes = min(self._most_bytes, _AFTER_REFUSAL * size)
            else:
                refused = _AFTER_REFUSAL * self._load(request.portions)
                self._limits = np.where(refused, np.minimum(self._limits, refused), self._limits)

    def jobs(self, portions: Sequence[Portion] | None = None) -> list[JobPlan]:
        """For these `portions`, or else for the whole plan. Whole circuits may be split."""
        portions = portions or [Portion(circuit.id) for circuit in self._plan.circuits]
        by_group = [
            self._shared_out([each for each in portions if self._shape[each.circuit] in shapes])
            for shapes in self._groups({self._shape[each.circuit] for each in portions})
        ]
        # The first job of each group goes before any second one, so that a run that stops early has every pass.
        jobs = [job for turn in zip_longest(*by_group) for job in turn if job]
        return [JobPlan(job, Load(*self._load(job)).seconds) for job in jobs]

    def shots_per_twirl(self, circuit: str) -> int:
        """The same for all circuits that can share a job with the `circuit` of this id."""
        return self._shots_per_twirl[self._shape[circuit].company]

    def twirls(self, portion: Portion) -> int:
        """How many rows `portion` takes. Its shots are rounded up to whole rows."""
        shots = self._plan.circuit(portion.circuit).shots / portion.of
        return math.ceil(shots / self.shots_per_twirl(portion.circuit))

    def pubs(self, portions: Sequence[Portion], backwards: bool) -> list[list[str]]:
        """For each pub of a job of these `portions`, the circuit of each row, in running order or `backwards`.

        A pub is one depth, and may run whole before the next. So the order is a mirror: the deepest automaton, which
        sets the score, is in the middle, and a small template comes on both sides. Each pub's circuits take turns.
        """
        rows: dict[Shape, list[tuple[float, str]]] = defaultdict(list)
        for portion in portions:
            count = self.twirls(portion)
            for row in range(count):
                rows[self._shape[portion.circuit]].append(((row + 0.5) / count, portion.circuit))
        twice = self._going_twice(set(rows))
        early: list[list[str]] = []
        late: list[list[str]] = []
        for shape in sorted(rows, key=Shape.towards_the_middle):
            names = [name for _, name in sorted(rows[shape])]
            if shape in twice and len(names) > 1:
                early.append(names[: len(names) // 2])
                late.insert(0, names[len(names) // 2 :])
            elif shape.sublayer == 1:
                late.insert(0, names)
            else:
                early.append(names)
        return [pub[::-1] for pub in (early + late)[::-1]] if backwards else early + late

    def _going_twice(self, shapes: set[Shape]) -> set[Shape]:
        """The small ones among a job's `shapes` that its request has room to hold twice. Frozen ones show drift."""
        room, chosen = self._most_bytes - self._bytes(shapes), set()
        for shape in sorted(shapes, key=lambda each: (each.sublayer is None, -each.steps, str(each))):
            size = self._costs[shape].request_bytes
            if shape.twirl == "full" and size <= min(_SMALL_TEMPLATE_BYTES, room):
                room -= size
                chosen.add(shape)
        return chosen

    def _bytes(self, shapes: set[Shape]) -> int:
        return sum(self._costs[shape].request_bytes for shape in shapes)

    def _load(self, portions: Sequence[Portion]) -> Array:
        """The fields of `Load`, summed over the `portions`."""
        total = np.zeros(len(_LIMITS))
        for each in portions:
            cost = self._costs[self._shape[each.circuit]]
            total += cost.load(self.twirls(each), self.shots_per_twirl(each.circuit))
        return total

    def _least_jobs(self, company: Company) -> int:
        return 2 if self._halved and company != "phases" else 1

    @cached_property
    def _shots_per_twirl(self) -> dict[Company, int]:
        """IBM wants equal shots for every row of a job. With no twirl, a circuit with more shots has more rows."""
        found = {}
        for company in {shape.company for shape in self._costs}:
            circuits = [each for each in self._plan.circuits if self._shape[each.id].company == company]
            jobs = self._least_jobs(company)
            unit = math.gcd(*(math.ceil(circuit.shots / jobs) for circuit in circuits))
            twirls = min(max(unit // _SHOTS_PER_TWIRL, _FEWEST_TWIRLS // jobs), _MOST_TWIRLS // jobs, unit)
            each = unit if company == "bare" else math.ceil(unit / twirls)
            loads = [c.shots * self._costs[self._shape[c.id]].load(1, _SHOTS_PER_TWIRL) for c in circuits]
            load = Load(*np.sum(loads, axis=0))
            if load.loading_seconds > _HEAVY_LOADING * load.shot_seconds:
                each = max(each, min(2 * _SHOTS_PER_TWIRL, unit))
            elif self._plan.settings.qpu_seconds is not None:  # A budget is better spent on shots.
                each = max(each, min(_SHOTS_PER_TWIRL, unit))
            found[company] = each
        return found

    def _groups(self, shapes: set[Shape]) -> list[set[Shape]]:
        """Groups of `shapes` that each fit one request. A pass is kept whole if it can be."""
        passes = defaultdict(set)
        for shape in shapes:
            passes[shape.company, shape.pass_number].add(shape)
        units = []
        for _, own in sorted(passes.items()):
            fits = self._bytes(own) <= self._most_bytes
            units += [own] if fits else [{each} for each in sorted(own, key=str)]
        groups: list[set[Shape]] = []
        for unit in sorted(units, key=lambda unit: -self._bytes(unit)):
            if self._bytes(unit) > self._most_bytes:
                raise UnsplittableError(
                    f"The circuits of {min(unit).steps} steps alone would make a request of "
                    f"{self._bytes(unit) / 1e6:.1f} MB, more than the service is known to take. Plan again with "
                    "fewer --steps or fewer qubits."
                )
            for group in groups:
                alike = len({each.company for each in group | unit}) == 1
                if alike and self._bytes(group | unit) <= self._most_bytes:
                    group |= unit
                    break
            else:
                groups.append(set(unit))
        return groups

    def _shared_out(self, portions: list[Portion]) -> list[list[Portion]]:
        """The fewest jobs that hold these `portions` within the limits."""
        whole = any(each.of == 1 for each in portions)
        count = max(
            self._least_jobs(self._shape[portions[0].circuit].company) if whole else 1,
            *Counter(each.circuit for each in portions).values(),
            math.ceil((self._load(portions) / self._limits).max()),
        )
        while True:
            jobs = self._dealt(portions, count)
            over = [job for job in jobs if (self._load(job) > self._limits).any()]
            if not over:
                return jobs
            if any(len(job) == 1 and (self.twirls(job[0]) == 1 or job[0] in portions) for job in over):
                raise UnsplittableError(
                    f"Circuit {over[0][0].circuit} alone is more than the service takes in one job. Plan again with "
                    "fewer --steps or --shots."
                )
            count += 1

    def _dealt(self, portions: list[Portion], count: int) -> list[list[Portion]]:
        """The `portions` in `count` jobs. Each share goes where there is least of its shape, and not its circuit."""
        shares = []
        for portion in portions:
            # Shares are equal and of whole rows. So 20 rows go to 10 of 16 jobs, as all 16 would pay for 32.
            rows = self.twirls(portion)
            of = math.ceil(rows / math.ceil(rows / count))
            if self._least_jobs(self._shape[portion.circuit].company) == count:
                of = count
            shares += in_shares(portion, of)
        jobs: list[dict[str, Portion]] = [{} for _ in range(count)]
        twirls: dict[Shape, Array] = defaultdict(lambda: np.zeros(count))
        sizes, totals = {share: Load(*self._load([share])).rz for share in shares}, np.zeros(count)
        for share in sorted(shares, key=lambda each: -sizes[each]):
            own = twirls[self._shape[share.circuit]]
            without = [number for number in range(count) if share.circuit not in jobs[number]]
            number = min(without, key=lambda number: (own[number], totals[number]))
            jobs[number][share.circuit] = share
            own[number] += self.twirls(share)
            totals[number] += sizes[share]
        return [sorted(job.values(), key=lambda each: self._plan.place(each.circuit)) for job in jobs if job]
