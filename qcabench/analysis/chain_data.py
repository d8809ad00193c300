"""One chain's share of a run's shots. A chain's fits start from it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qcabench.analysis.correlations.search import Correlations
from qcabench.analysis.job_readout import job_numbers
from qcabench.analysis.observer import Observer
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.significance import FALSE_FINDING
from qcabench.folder.batch import Batch, by_twirl, pooled_shots
from qcabench.model.majorana import cz_layers_per_step
from qcabench.model.noise import sublayer_count
from qcabench.model.spec import CircuitSpec
from qcabench.plans.chain import Chain
from qcabench.plans.plan import Kind, Plan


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
        if self.kind == "phase":  # Its gates are never twirled, so its shots are independent.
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
        planned, jobs = plan.circuits_of(chain), job_numbers(batches)
        bits = plan.bits_of(chain)
        found: dict[tuple[Kind, CircuitSpec], list[Batch]] = defaultdict(list)
        for circuit in planned:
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
        number = planned[0].pass_number
        bases = {plan.spec(c, chain).basis for c in planned if c.kind == "frozen"}
        level, own_pairs = FALSE_FINDING / len(plan.chains), correlations.on_sites(chain.layout, number)
        return cls(chain, circuits, twirled, number, level, sorted(bases), own_pairs)

    def samples(self, *kinds: Kind) -> list[Sample]:
        """The pooled shots of each circuit of these `kinds`, kind after kind."""
        return [
            sample
            for kind in kinds
            for each, sample in zip(self.circuits, self._samples)
            if each.kind == kind
        ]

    def gate_shots(self, *kinds: Kind) -> float:
        """How often the circuits of these `kinds` ran one coupler's gate, over all their shots."""
        halves = sublayer_count(self.chain.automaton)
        return sum(
            cz_layers_per_step(each.spec.automaton)
            * each.spec.steps
            * len(each)
            / (1 if each.spec.sublayer is None else halves)
            for each in self.samples(*kinds)
        )

    @cached_property
    def observer(self) -> Observer:
        samples = [sample for each, sample in zip(self.circuits, self._samples) if each.kind != "phase"]
        jobs = 1 + max((job for each in self.circuits for job in each.jobs), default=0)
        return Observer(samples, len(self.chain.layout), self.correlations.readout, self.finding_level, jobs)

    @cached_property
    def _samples(self) -> list[Sample]:
        return [circuit.sample() for circuit in self.circuits]
