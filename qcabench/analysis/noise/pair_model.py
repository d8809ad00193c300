"""What the running automaton should read, as a function of the noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcabench.exact.noisy import NoisyPairs, PairQuery
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import Channels, log_fidelities
from qcabench.model.strings import pair_sites, sum_over_sites

# A fit to little signal can give negative rates, and so fidelities above 1. This keeps them from overflowing.
_MAX_LOG_FIDELITY = 0.2


class DistantNoise(NamedTuple):
    """A chain's `with_distant_pairs`."""

    channels: Channels
    change: Array
    """For each unit of the sum of the chain's rates."""


class PairModel:
    """The exact means of fixed Majorana pairs, readout error included.

    Args:
        automaton: A free automaton, in the rotated frame.
        channels: Where its noise acts.
        queries: The pairs, with the state and the depth at which each is read.
        distant: Errors on sites that are not neighbours, which grow and shrink with all the others.

    Attributes:
        sites: For each query, the sites of its pairs' strings.
    """

    def __init__(
        self,
        automaton: Automaton,
        channels: Channels,
        queries: Sequence[PairQuery],
        distant: DistantNoise | None = None,
    ) -> None:
        self._engine = NoisyPairs(automaton, distant.channels if distant else channels, queries)
        self._distant = distant
        self.by_query = self._engine.by_query
        self.sites = [pair_sites(query.pairs, automaton) for query in queries]

    def means(self, rates: Array, spam: Array, offset: float = 0.0) -> Array:
        """Models × pairs, for `rates`[model, channel, 15], −ln contrasts `spam`[…, site] and α + `offset`."""
        if self._distant:
            change = np.multiply.outer(rates.sum(axis=(1, 2)), self._distant.change)
            rates = np.pad(rates, [(0, 0), (0, change.shape[1] - rates.shape[1]), (0, 0)]) + change
        ideal_readout = self._engine.values(np.minimum(log_fidelities(rates), _MAX_LOG_FIDELITY), offset)
        lost = np.concatenate([sum_over_sites(spam, each) for each in self.sites], axis=-1)
        return np.asarray(ideal_readout * np.exp(-lost))
