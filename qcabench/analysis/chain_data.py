"""One chain's share of a run's shots. A chain's fits start from it."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qcabench.analysis.pair_search import Correlations
from qcabench.analysis.readout import Readout
from qcabench.analysis.statistics import FALSE_FINDING, Sample
from qcabench.folder.batches import Batch, Origin, by_twirl, pooled_shots
from qcabench.model.automaton import CircuitSpec
from qcabench.model.majorana import cz_layers_per_step
from qcabench.model.noise import sublayer_count
from qcabench.plans.plan import NEVER_TWIRLED, Chain, Kind, Plan


class CircuitData(NamedTuple):
    """The batches of one circuit, and of any others that do the same on the chain."""

    kind: Kind
    spec: CircuitSpec
    batches: list[Batch]
    """In the order in which they are pooled."""
    jobs: list[int]
    """The number of each one's job."""

    def sample(self) -> Sample:
        shots = pooled_shots(self.batches)
        if self.kind in NEVER_TWIRLED:  # So its shots are independent.
            shots = replace(shots, twirled=False)
        jobs = np.repeat(np.array(self.jobs, np.uint16), [len(batch.shots) for batch in self.batches])
        return Sample(self.batches[0].origin.circuit, self.spec, shots, jobs)


@dataclass(frozen=True, eq=False)
class ChainData:
    chain: Chain
    circuits: list[CircuitData]
    """By state, basis and depth. Their batches have one bit for each site."""
    twirled: bool
    """Whether the gates were twirled, or a simulator stood in for that."""
    pass_number: int
    finding_level: float
    """The chance of a false finding of each kind that this chain may have: its share of the run's."""
    frozen_bases: list[str]
    """Those of the plan, whether or not they have shots."""
    sublayers: Sequence[int | None]
    """The `sublayer` of each set of its frozen circuits: None alone if they run both together."""
    correlations: Correlations
    """Those between two of its own sites."""

    @classmethod
    def of(
        cls,
        plan: Plan,
        chain: Chain,
        batches: Mapping[str, Sequence[Batch]],
        twirled: bool,
        correlations: Correlations,
    ) -> "ChainData":
        """Cut one chain out of a run.

        Args:
            plan: The run's plan.
            chain: One of its chains.
            batches: The run's batches, by circuit id.
            twirled: As the field.
            correlations: The run's.
        """
        planned, jobs = plan.circuits_of(chain), _job_numbers(batches)
        bits = plan.bits_of(chain)
        found: dict[tuple[Kind, CircuitSpec], list[Batch]] = defaultdict(list)
        for circuit in planned:
            if circuit.kind == "plain" and not _ran_plain(plan, batches.get(circuit.id, ())):
                continue
            if (circuit.sublayer or 0) >= sublayer_count(chain.automaton):
                continue  # A chain of two qubits only waits while its neighbours run their odd bonds.
            for batch in batches.get(circuit.id, ()):
                own = Batch(batch.shots.select(bits), batch.origin)
                found[circuit.kind, plan.spec(circuit, chain)].append(own)
        circuits = []
        for (kind, spec), unordered in found.items():
            ordered = [batch for same in by_twirl(unordered) for batch in same]
            circuits.append(
                CircuitData(kind, spec, ordered, [jobs[b.origin.circuit, b.origin.source] for b in ordered])
            )
        circuits.sort(key=lambda each: (each.spec.state, each.spec.basis, each.spec.steps))
        number, frozen = planned[0].pass_number, [each for each in planned if each.kind == "frozen"]
        bases = sorted({plan.spec(each, chain).basis for each in frozen})
        together = any(each.steps and each.sublayer is None for each in frozen)
        sublayers = [None] if together else range(sublayer_count(chain.automaton))
        level, own_pairs = FALSE_FINDING / len(plan.chains), correlations.on_sites(chain.layout, number)
        return cls(chain, circuits, twirled, number, level, bases, sublayers, own_pairs)

    @property
    def separates_sublayers(self) -> bool:
        """Whether its frozen circuits run one sub-layer at a time, and so tell one coupler from the next."""
        return None not in self.sublayers

    def samples(self, *kinds: Kind) -> list[Sample]:
        """The pooled shots of each circuit of these `kinds`, kind after kind."""
        return [sample for kind in kinds for sample in self._samples.get(kind, [])]

    def by_depth(self, kind: Kind) -> dict[int, dict[str, Sample]]:
        """The samples of this `kind`, by rising depth and then by state."""
        found: dict[int, dict[str, Sample]] = defaultdict(dict)
        for sample in self.samples(kind):
            found[sample.spec.steps][sample.spec.state] = sample
        return dict(sorted(found.items()))

    def gate_shots(self, *kinds: Kind) -> float:
        """How often the circuits of these `kinds` ran one coupler's gate, over all their shots."""
        total = 0.0
        for sample in self.samples(*kinds):
            spec = sample.spec
            share = 1 if spec.sublayer is None else 1 / sublayer_count(spec.automaton)
            total += share * cz_layers_per_step(spec.automaton) * spec.steps * len(sample)
        return total

    @cached_property
    def readout(self) -> Readout:
        samples = self.samples(*(kind for kind in self._samples if kind not in NEVER_TWIRLED))
        jobs = 1 + max((job for each in self.circuits for job in each.jobs), default=0)
        return Readout(samples, len(self.chain.layout), self.correlations.readout, self.finding_level, jobs)

    @cached_property
    def _samples(self) -> dict[Kind, list[Sample]]:
        found = defaultdict(list)
        for circuit in self.circuits:
            found[circuit.kind].append(circuit.sample())
        return found


def _ran_plain(plan: Plan, batches: Sequence[Batch]) -> bool:
    """Whether the gates of a plain circuit of `plan` surely had no twirl in these `batches`.

    Imported shots are known to be so only if they are of our own copies. Any other twirl was the user's.
    """
    return all(
        batch.origin.twirl is not None if batch.origin.file else not plan.traits.only_twirled
        for batch in batches
    )


def _job_numbers(batches: Mapping[str, Sequence[Batch]]) -> dict[tuple[str, str], int]:
    """The job of each of the `batches`, by its circuit and source.

    For imported shots, a file of many circuits counts as a job, and otherwise one import does. A run of one job is cut
    into halves, if the order of its shots is known.
    """
    origins = [batch.origin for own in batches.values() for batch in own]
    files = Counter(file for file, _ in {(origin.file, origin.circuit) for origin in origins})

    def job_of(origin: Origin) -> object:
        return origin.job or (origin.imported, origin.file if files[origin.file] > 1 else None)

    jobs = list(map(job_of, origins))
    if len(set(jobs)) == 1:
        middle = np.median([origin.place for origin in origins])
        jobs = [origin.place > middle for origin in origins]
    numbers = {job: number for number, job in enumerate(dict.fromkeys(jobs))}
    return {(origin.circuit, origin.source): numbers[job] for origin, job in zip(origins, jobs)}
