"""Sharing a plan's shots among twirls, and those among jobs that keep IBM's limits.

Jobs may run hours apart. So each takes an equal share of every depth of a pass, and drift cannot pass for decay.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qcabench.backends.ibm.cost import Cost, Load, Shape
from qcabench.backends.queued.job_service import JobPlan, UnsplittableError
from qcabench.device.calibration import Device
from qcabench.folder.ledger import Portion, Request
from qcabench.model.arrays import Array
from qcabench.plans.plan import Plan

MAX_JOB_SECONDS = 3 * 3600
# IBM allows a request of 50 MB, but one of 33 MB is known to have failed.
MAX_REQUEST_BYTES = 31_000_000
# The last two leave a job's time limit room above its quote.
LIMITS = Load(5e6, 30e6, 20e6, 26.8e6, 10e6, MAX_JOB_SECONDS / 2, MAX_JOB_SECONDS / 8)
# A template this small is quick to send, so it goes twice: half of its rows early in the job, and half late.
_SMALL_TEMPLATE_BYTES = 1_000_000
# Each twirl is a new set of angles to load, so it serves this many shots if it can. A circuit with the fewest shots
# still has enough twirls to compare with each other, and no more than IBM's own default.
_SHOTS_PER_TWIRL = 16
_FEWEST_TWIRLS, _MOST_TWIRLS = 4, 32
# Where loading would take over this share of the time of the shots, a twirl serves twice as many.
_HEAVY_LOADING = 0.5
# After a job is refused for its size, none is over this share of it. A little over half, as halves are never equal.
_AFTER_REFUSAL = 0.6


class JobSplit:
    """The jobs of `plan` on `device`, each smaller than any of the requests that were `too_large`."""

    def __init__(self, plan: Plan, device: Device, too_large: Sequence[Request] = ()) -> None:
        self._plan = plan
        self._shape = {circuit.id: Shape.of(circuit) for circuit in plan.circuits}
        examples = {shape: plan.circuit(name) for name, shape in self._shape.items()}
        self._costs = {shape: Cost.of(plan, device, circuit) for shape, circuit in examples.items()}
        # Two jobs show drift over the time between them. A budget is better spent on shots.
        has_decays = plan.separates_sublayers and any(c.kind == "frozen" and c.steps for c in plan.circuits)
        self._halved = has_decays and plan.settings.qpu_seconds is None
        self._limits, self._most_bytes = np.array(LIMITS), float(MAX_REQUEST_BYTES)
        for request in too_large:
            if request.too_large == "request":
                size = self._bytes({self._shape[name] for name in request.circuits})
                self._most_bytes = min(self._most_bytes, _AFTER_REFUSAL * size)
            else:
                refused = _AFTER_REFUSAL * sum(map(self._load, request.portions))
                self._limits = np.where(refused, np.minimum(self._limits, refused), self._limits)

    def jobs(self, portions: Sequence[Portion] | None = None) -> list[JobPlan]:
        """For these `portions`, or else for the whole plan. Whole circuits may be split."""
        portions = portions or [Portion(circuit.id) for circuit in self._plan.circuits]
        by_group = []
        for shapes in self._groups({self._shape[each.circuit] for each in portions}):
            by_group.append(
                self._shared_out([each for each in portions if self._shape[each.circuit] in shapes])
            )
        # The first job of each group goes before any second one, so that a run that stops early has every pass.
        ordered = sorted(
            ((number, job) for own in by_group for number, job in enumerate(own)), key=lambda each: each[0]
        )
        loads = [(job, Load(*sum(map(self._load, job), np.zeros(len(LIMITS))))) for _, job in ordered]
        return [JobPlan(job, load.seconds, load.loading_seconds) for job, load in loads]

    def shots_per_twirl(self, circuit: str) -> int:
        """The same for all circuits that can share a job with the `circuit` of this id."""
        return self._shots_per_twirl[self._shape[circuit].twirl]

    def twirls(self, portion: Portion) -> int:
        """How many rows `portion` takes. Its shots are rounded up to whole rows."""
        return math.ceil(
            self._plan.circuit(portion.circuit).shots / portion.of / self.shots_per_twirl(portion.circuit)
        )

    def pubs(self, portions: Sequence[Portion], backwards: bool) -> list[list[str]]:
        """For each pub of a job of these `portions`, the circuit of each row, in running order or `backwards`.

        A pub is one depth, and may run whole before the next. So the order is a mirror: the deepest automaton, which
        sets the score, is in the middle, and a small template comes on both sides. Each pub's circuits take turns.
        """
        rows: dict[Shape, list[tuple[float, str]]] = defaultdict(list)
        for portion in portions:
            count = self.twirls(portion)
            rows[self._shape[portion.circuit]] += [
                ((row + 0.5) / count, portion.circuit) for row in range(count)
            ]
        twice = self._going_twice(set(rows))
        early: list[list[str]] = []
        late: list[list[str]] = []
        for shape in sorted(
            rows, key=lambda each: (each.sublayer is None and each.steps > 0, each.steps, each.sublayer or 0)
        ):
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
            if shape.twirl == "full" and (size := self._bytes({shape})) <= min(_SMALL_TEMPLATE_BYTES, room):
                room -= size
                chosen.add(shape)
        return chosen

    def _bytes(self, shapes: set[Shape]) -> int:
        return sum(self._costs[shape].request_bytes for shape in shapes)

    def _load(self, portion: Portion) -> Array:
        return self._costs[self._shape[portion.circuit]].load(
            self.twirls(portion), self.shots_per_twirl(portion.circuit)
        )

    def _least_jobs(self, twirl: str) -> int:
        return 2 if self._halved and twirl != "readout" else 1  # The phase circuits tell nothing of drift.

    @cached_property
    def _shots_per_twirl(self) -> dict[str, int]:
        """IBM wants equal shots for every row of a job. With no twirl, a circuit with more shots has more rows."""
        found = {}
        for twirl in {shape.twirl for shape in self._costs}:
            circuits = [each for each in self._plan.circuits if each.twirl == twirl]
            jobs = self._least_jobs(twirl)
            unit = math.gcd(*(math.ceil(circuit.shots / jobs) for circuit in circuits))
            twirls = min(max(unit // _SHOTS_PER_TWIRL, _FEWEST_TWIRLS // jobs), _MOST_TWIRLS // jobs, unit)
            each = unit if twirl == "none" else math.ceil(unit / twirls)
            load = Load(
                *np.sum(
                    [c.shots * self._costs[self._shape[c.id]].load(1, _SHOTS_PER_TWIRL) for c in circuits],
                    axis=0,
                )
            )
            heavy = load.loading_seconds > _HEAVY_LOADING * load.shot_seconds
            least = min(
                2 * _SHOTS_PER_TWIRL
                if heavy
                else _SHOTS_PER_TWIRL * (self._plan.settings.qpu_seconds is not None),
                unit,
            )
            found[twirl] = max(each, least)
        return found

    def _groups(self, shapes: set[Shape]) -> list[set[Shape]]:
        """Groups of `shapes` that each fit one request. A pass is kept whole if it can be."""
        passes = defaultdict(set)
        for shape in shapes:
            passes[shape.twirl, shape.pass_number].add(shape)
        units = [
            unit
            for _, own in sorted(passes.items())
            for unit in (
                [own] if self._bytes(own) <= self._most_bytes else [{each} for each in sorted(own, key=str)]
            )
        ]
        groups: list[set[Shape]] = []
        for unit in sorted(units, key=lambda unit: -self._bytes(unit)):
            if self._bytes(unit) > self._most_bytes:
                raise UnsplittableError(
                    f"The circuits of {min(unit).steps} steps alone would make a request of "
                    f"{self._bytes(unit) / 1e6:.1f} MB, "
                    "more than the service is known to take. Plan again with fewer --steps or fewer qubits."
                )
            for group in groups:
                if (
                    self._bytes(group | unit) <= self._most_bytes
                    and len({each.twirl for each in group | unit}) == 1
                ):
                    group |= unit
                    break
            else:
                groups.append(set(unit))
        return groups

    def _shared_out(self, portions: list[Portion]) -> list[list[Portion]]:
        """The fewest jobs that hold these `portions` within the limits."""
        whole = any(each.of == 1 for each in portions)
        count = max(
            self._least_jobs(self._shape[portions[0].circuit].twirl) if whole else 1,
            *Counter(each.circuit for each in portions).values(),
            math.ceil((sum(map(self._load, portions)) / self._limits).max()),
        )
        while True:
            jobs = self._dealt(portions, count)
            over = [job for job in jobs if (sum(map(self._load, job)) > self._limits).any()]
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
            if self._least_jobs(self._shape[portion.circuit].twirl) == count:
                of = count
            shares += (
                [portion]
                if portion.of > 1
                else [Portion(portion.circuit, number, of) for number in range(of)]
            )
        jobs: list[dict[str, Portion]] = [{} for _ in range(count)]
        twirls: dict[Shape, Array] = defaultdict(lambda: np.zeros(count))
        totals = np.zeros(count)
        for share in sorted(shares, key=lambda each: -self._load(each)[1]):
            own = twirls[self._shape[share.circuit]]
            number = min(
                (n for n in range(count) if share.circuit not in jobs[n]), key=lambda n: (own[n], totals[n])
            )
            jobs[number][share.circuit] = share
            own[number] += self.twirls(share)
            totals[number] += self._load(share)[1]
        return [sorted(job.values(), key=lambda each: self._plan.place(each.circuit)) for job in jobs if job]
