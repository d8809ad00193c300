"""What the running automaton should read, as a function of the noise."""

from collections.abc import Sequence

import numpy as np

from qcabench.exact.noisy import NoisyPairs, PairQuery
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import Channels, log_fidelities
from qcabench.model.strings import pair_sites, sum_over_sites

# A fit to little signal can give negative rates, and so fidelities above 1. This keeps them from overflowing.
_MAX_LOG_FIDELITY = 0.2


class PairModel:
    """The exact means of fixed Majorana pairs, readout error included.

    Args:
        automaton: A free automaton, in the rotated frame.
        channels: Where its noise acts.
        queries: The pairs, with the state and the depth at which each is read.

    Attributes:
        sites: For each query, the sites of its pairs' strings.
    """

    def __init__(self, automaton: Automaton, channels: Channels, queries: Sequence[PairQuery]) -> None:
        self._engine = NoisyPairs(automaton, channels, queries)
        self.by_query = self._engine.by_query
        self.sites = [pair_sites(query.pairs, automaton) for query in queries]

    def means(self, rates: Array, spam: Array, offset: float = 0.0) -> Array:
        """Models × pairs, for `rates`[model, channel, 15], −ln contrasts `spam`[…, site] and α + `offset`."""
        ideal_readout = self._engine.values(np.minimum(log_fidelities(rates), _MAX_LOG_FIDELITY), offset)
        lost = np.concatenate([sum_over_sites(spam, each) for each in self.sites], axis=-1)
        return np.asarray(ideal_readout * np.exp(-lost))
