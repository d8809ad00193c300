"""The noise that the fits find on a chain, and what it predicts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qcabench.analysis.statistics.replicates import Measured
from qcabench.exact.noisy import NoisyPairs, PairQuery
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import CROSSTALK, IDLE, chain_error, channel_errors, coupler_rates, log_fidelities
from qcabench.model.strings import pair_sites, sum_over_sites

# A fit to little signal can give negative rates, and so fidelities above 1. This keeps them from overflowing.
_MAX_LOG_FIDELITY = 0.2


@dataclass(frozen=True, eq=False)
class FittedNoise:
    rates: Measured
    """2 × bonds × 15, as in `model/noise.py`."""
    readout: Measured
    """−ln of each site's contrast."""
    angle_offset: Measured | None = None
    """The played α less the planned one, if it was fitted."""

    @property
    def error_per_cz(self) -> Measured:
        return self.rates.through(chain_error)

    def readout_only(self) -> "FittedNoise":
        """The same readout, with perfect gates."""
        return replace(self, rates=Measured.exact(np.zeros_like(self.rates.value)))

    def predict(self, automaton: Automaton, queries: Sequence[PairQuery]) -> list[Array]:
        """For each of `queries` on `automaton`, the means that its pairs should read, readout error included."""
        return self.predict_with(PairModel(automaton, queries))

    def predict_with(self, model: "PairModel") -> list[Array]:
        """As `predict`, for the queries of `model`. Building that is most of the cost, so it is worth sharing."""
        offset = float(self.angle_offset.value) if self.angle_offset else 0.0
        return model.engine.by_query(model.means(self.rates.value[None], self.readout.value, offset)[0])


class PairModel:
    """The exact means of fixed Majorana pairs, as a function of the noise.

    Args:
        automaton: A free automaton, in the rotated frame.
        queries: The pairs, with the state and the depth at which each is read.

    Attributes:
        sites: For each query, the sites of its pairs' strings.
    """

    def __init__(self, automaton: Automaton, queries: Sequence[PairQuery]) -> None:
        self.engine = NoisyPairs(automaton, queries)
        self._turned = lru_cache(maxsize=2)(self.engine.turned)
        self.sites = [pair_sites(query.pairs, automaton) for query in queries]

    def means(self, rates: Array, readout: Array, offset: float = 0.0) -> Array:
        """Models × pairs, for `rates`[model, 2, bonds, 15] and `readout`[site] or [model, site], with α + `offset`."""
        engine = self._turned(offset) if offset else self.engine
        ideal_readout = engine.values(np.minimum(log_fidelities(rates), _MAX_LOG_FIDELITY))
        lost = np.concatenate([sum_over_sites(readout, each) for each in self.sites], axis=-1)
        return np.asarray(ideal_readout * np.exp(-lost))


def coupler_errors(rates: Measured, automaton: Automaton) -> Measured:
    """[bonds]: each coupler's own error, from the `rates` of the chain of `automaton`."""
    return rates.through(lambda each: channel_errors(coupler_rates(each, automaton.ring)))


def crosstalk_errors(rates: Measured) -> Measured:
    """[bonds]: the chance, per layer, of a two-qubit error on each idle bond, from a chain's `rates`."""
    return rates[IDLE].through(lambda idle: channel_errors(idle * CROSSTALK))
