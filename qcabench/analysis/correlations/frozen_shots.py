"""The frozen circuits of a run, on all its bits at once. Each should return zeros, so every 1 is an error."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qcabench.analysis.samples import Sample
from qcabench.folder.batch import Batch, pooled_shots
from qcabench.folder.shots import Shots
from qcabench.model import paulis
from qcabench.model.arrays import Array
from qcabench.plans.plan import Plan, PlannedCircuit


class FrozenShots(NamedTuple):
    """Those of one circuit and its repeats."""

    circuit: PlannedCircuit
    shots: Shots

    @property
    def basis(self) -> Array:
        return paulis.encode(self.circuit.basis)

    def sample(self, plan: Plan) -> Sample:
        """Its replicates have the signs that they have in the chains of `plan`."""
        return Sample(self.circuit.id, plan.spec(self.circuit, plan.chains_of(self.circuit)[0]), self.shots)

    def block_errors(self) -> Array:
        """Blocks × bits: the number of errors."""
        ones = self.shots.block_ones()
        return np.where(self.shots.flips, self.shots.blocks[:, None] - ones, ones)

    def centred_errors(self, bits: Array) -> Array:
        """Shots × `bits`: each error less its block's mean, scaled so that the mean of a product is a covariance.

        Drift and twirls move all the qubits of a block together, and so are taken out. Blocks of one shot are not.
        """
        errors, blocks = self.shots.bits()[:, bits].astype(np.float32), self.shots.blocks
        blocks = blocks if np.median(blocks) > 1 else np.array([len(errors)])
        means = np.add.reduceat(errors, np.cumsum(blocks) - blocks) / blocks[:, None].astype(np.float32)
        errors -= np.repeat(means, blocks, axis=0)
        errors *= np.repeat(np.sqrt(blocks / np.maximum(blocks - 1, 1), dtype=np.float32), blocks)[:, None]
        return errors


def frozen_shots(plan: Plan, batches: Mapping[str, Sequence[Batch]]) -> list[FrozenShots]:
    """Those among the `batches` of each circuit of `plan`."""
    groups: dict[object, list[Batch]] = defaultdict(list)
    for each in plan.circuits:
        if each.kind == "frozen":
            groups[each.pass_number, each.sublayer, each.steps, each.basis] += batches.get(each.id, ())
    return [
        FrozenShots(plan.circuit(own[0].origin.circuit), pooled_shots(own)) for own in groups.values() if own
    ]
