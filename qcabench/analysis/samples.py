"""One circuit's shots on one chain, and the replicates of any mean over them.

Shots are summed in groups that are independent of each other: whole twirls where there are twirls, and random
sets otherwise. With group sums S_g of n_g shots, N shots in G groups and the mean m, replicate r deviates by

    √(G / (G − 1)) · Σ_g ε_rg (S_g − n_g m) / N,

where each ε is a random sign (the wild cluster bootstrap). The root makes its variance unbiased.
"""

from functools import lru_cache

import numpy as np

from qcabench.analysis.statistics.estimates import interval
from qcabench.analysis.statistics.replicates import REPLICATES, Measured, combined_dof
from qcabench.folder.shots import Shots
from qcabench.model.arrays import Array
from qcabench.model.spec import CircuitSpec
from qcabench.result.estimate import Estimate

# More would cost time, and narrow an interval by 1% at most: Student's t would go from 1.99 to 1.97.
_RANDOM_GROUPS = 128
# With no bad shot seen, up to 3 are compatible at 95% (the rule of three), and that is about two sigmas.
_UNSEEN_SHOTS_PER_SIGMA = 1.5


class Sample:
    """The shots of one circuit, in groups.

    Args:
        name: The circuit's id. It seeds the groups and the signs, so the same shots give the same report.
        spec: What the circuit does on the chain.
        shots: With one bit for each site.
        jobs: The number of each shot's job, if they may be of several.
    """

    def __init__(self, name: str, spec: CircuitSpec, shots: Shots, jobs: Array | None = None) -> None:
        self.name = name
        self.spec = spec
        self.twirled = shots.twirled and len(shots.blocks) > 1
        self.shots = shots
        twirls = tuple(shots.blocks.tolist()) if self.twirled else None
        self.order, self.group_sizes, self._signs = _groups(name, len(shots), twirls)
        self.jobs = np.zeros(len(shots), dtype=np.uint16) if jobs is None else jobs[self.order]
        self.dof = combined_dof(max(len(self.group_sizes) - 1, 1))

    def __len__(self) -> int:
        return len(self.shots)

    def flips(self) -> Array:
        """Shots × sites: the flips that came before each shot's readout, in the order of `bits`."""
        if len(self.shots.flips) == 1:
            return np.broadcast_to(self.shots.flips, self.shots.raw.shape)
        return np.asarray(np.repeat(self.shots.flips, self.shots.blocks, axis=0)[self.order])

    def bits(self) -> Array:
        """Shots × sites: the outcomes with the flips undone, group after group."""
        return np.asarray(self.shots.raw[self.order] ^ self.flips())

    def mean(self, values: Array) -> Measured:
        """The mean of `values`[…, shot], whose last axis is in the order of `bits`."""
        starts = np.cumsum(self.group_sizes) - self.group_sizes
        sums = np.add.reduceat(values, starts, axis=-1, dtype=float)
        mean = sums.sum(axis=-1) / len(self)
        surplus = (sums - np.multiply.outer(mean, self.group_sizes)) / len(self)
        return Measured(mean, self._signs @ surplus.T.astype(np.float32))

    def estimate(self, value: Array, sigma: Array) -> Estimate:
        """The interval for a mean `value` ± `sigma` of a quantity that one bad shot changes by about 1."""
        return interval(value, np.hypot(sigma, _UNSEEN_SHOTS_PER_SIGMA / len(self)), self.dof)


@lru_cache(maxsize=512)  # The chains of a chip share their circuits.
def _groups(name: str, shots: int, twirls: tuple[int, ...] | None) -> tuple[Array, Array, Array]:
    """The order of the shots, the size of each group, and √(G / (G − 1)) ε[replicate, group]."""
    rng = np.random.default_rng(list(name.encode()))
    if twirls:
        order, sizes = np.arange(shots), np.array(twirls)
    else:
        # Counts arrive sorted by outcome, so consecutive shots are no fair group.
        order, groups = rng.permutation(shots), min(_RANDOM_GROUPS, shots)
        sizes = np.diff(np.arange(groups + 1) * shots // groups)
    size = np.float32(np.sqrt(len(sizes) / max(len(sizes) - 1, 1)))
    return order, sizes, (2 * rng.integers(0, 2, (REPLICATES, len(sizes))) - 1).astype(np.float32) * size
