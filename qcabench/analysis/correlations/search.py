"""The search of a whole run for pairs of qubits that err together, within its chains and between them."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from qcabench.analysis.correlations.bursts import burst_share
from qcabench.analysis.correlations.frozen_shots import FrozenShots, frozen_shots
from qcabench.analysis.correlations.pair_fit import ON_BOTH, Correlated, Error, Pair, TwoParts
from qcabench.analysis.correlations.pair_screen import screen_pairs
from qcabench.analysis.correlations.readout_pairs import ReadoutPair, misread_together, moved_by_state
from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import FALSE_ALARM
from qcabench.folder.batch import Batch
from qcabench.model.arrays import Array
from qcabench.model.noise import CROSSTALK, NO_QUBIT, SWAPPED, Channels
from qcabench.plans.plan import Plan
from qcabench.result.noise_rows import PairSearch

# An error is seen 9 times in 10 if it is this many sigmas over the threshold.
_NINE_IN_TEN = 1.28


class GatePair(NamedTuple):
    """The channel of two qubits that are not neighbours in a chain, after one sub-layer."""

    qubits: Pair
    """Ascending."""
    layer: int
    """Twice the number of its pass, and its sub-layer."""
    rates: Measured


class Correlations(NamedTuple):
    """On the device's qubits."""

    gates: Sequence[GatePair] = ()
    """Both sub-layers of each pair that is significant in either."""
    readout: Sequence[ReadoutPair] = ()
    bursts: float | None = None
    search: PairSearch | None = None

    def on_sites(self, layout: list[int], pass_number: int) -> "Correlations":
        """Those within the chain of this `layout` and `pass_number`, with its sites and its two layers."""
        site = {qubit: number for number, qubit in enumerate(layout)}
        return Correlations(
            [
                GatePair((site[first], site[second]), layer % 2, rates)
                for (first, second), layer, rates in self.gates
                if layer // 2 == pass_number and first in site and second in site
            ],
            [
                pair._replace(victim=site[pair.victim], source=site[pair.source])
                for pair in self.readout
                if pair.victim in site and pair.source in site
            ],
        )


def find_correlations(plan: Plan, batches: Mapping[str, Sequence[Batch]]) -> Correlations:
    """In the `batches` of each circuit of `plan`. Half of the false alarms are the gates', and half the readout's."""
    circuits, layout = frozen_shots(plan, batches), plan.layout
    readout = [
        pair._replace(victim=layout[pair.victim], source=layout[pair.source])
        for test in (misread_together, moved_by_state)
        for pair in test(circuits, FALSE_ALARM / 4)
    ]
    passes = [
        [layer for sublayer in (0, 1) if (layer := _Sublayer(plan, circuits, number, sublayer)).has_shots]
        for number in range(len(plan.passes) * plan.separates_sublayers)
    ]
    layers = [layer for own in passes for layer in own]
    tests = sum(layer.distant.sum() for layer in layers)
    if not tests:
        return Correlations([], readout, burst_share(circuits))
    threshold, gates, sigmas = float(-special.ndtri(FALSE_ALARM / 2 / tests)), [], []
    for own in passes:
        named = {error for layer in own for error in layer.significant_errors(threshold)}
        gates += [pair for layer in own for pair in layer.channels(named)]
        sigmas += [layer.screen.sigmas[layer.distant] for layer in own]
    tested, together = np.zeros((2, plan.qubits, plan.qubits), dtype=bool)
    for layer in layers:
        tested[np.ix_(layer.bits, layer.bits)] |= layer.distant
    for each in plan.passes:
        bits = np.concatenate([plan.bits_of(chain) for chain in each.chains])
        together[np.ix_(bits, bits)] = True
    detectable = (threshold + _NINE_IN_TEN) * float(np.median(np.concatenate(sigmas)))
    search = PairSearch(
        pairs=tested.sum(),
        never_together=np.triu(~together, 1).sum(),
        detectable=detectable if detectable < 1 else None,
    )
    return Correlations(gates, readout, burst_share(circuits), search)


class _Sublayer:
    """One `sublayer` of the pass of this `number` in `plan`, with its own of the `circuits` and those at t = 0.

    Attributes:
        bits: Those that are in a gate or idle. The arrays below run over pairs of them, each once.
        distant: Which pairs are not neighbours in a chain.
    """

    def __init__(self, plan: Plan, circuits: Sequence[FrozenShots], number: int, sublayer: int) -> None:
        self._plan, self._layer, chains = plan, 2 * number + sublayer, plan.passes[number].chains
        self._circuits = [
            e for e in circuits if e.circuit.pass_number == number and e.circuit.sublayer in (None, sublayer)
        ]
        self.has_shots = len({each.circuit.steps for each in self._circuits}) > 1
        channels = Channels.joined(
            [Channels.of_chain(chain.automaton) for chain in chains],
            list(map(plan.bits_of, chains)),
            [0] * len(chains),
        )
        here = channels.layer == sublayer
        self.bits = np.setdiff1d(channels.qubits[here], NO_QUBIT)
        self._neighbours = {
            (min(pair), max(pair)) for pair in channels.qubits[here & (channels.kinds == CROSSTALK)].tolist()
        }
        self._part = {
            bit: tuple(sorted(set(qubits) - {NO_QUBIT}))
            for qubits in channels.qubits[here & (channels.kinds != CROSSTALK)].tolist()
            for bit in qubits
        }
        part = channels.part_at[sublayer, self.bits]
        self._apart = np.triu(part[:, None] != part)
        self.distant = self._apart.copy()
        for pair in self._neighbours:
            self.distant[*np.searchsorted(self.bits, pair)] = False

    def significant_errors(self, threshold: float) -> list[Error]:
        """Those on the distant pairs that are over a `threshold` of this many sigmas, with ascending bits."""
        self.screen = screen = screen_pairs(self._circuits, self.bits, self._apart)
        passing = self.bits[np.argwhere(self.distant & (screen.rates > threshold * screen.sigmas))].tolist()
        found = [error for fit in self._fits(passing) for error in fit.select(self._known(fit), threshold)]
        return [_ascending(error) for error in found]

    def channels(self, errors: set[Error]) -> list[GatePair]:
        """With the rates of these `errors`, which are significant here or in the pass's other sub-layer."""
        found = []
        for fit in self._fits([pair for pair, _ in sorted(errors) if set(pair) <= self._part.keys()]):
            own = [error for error in itertools.product(fit.pairs, ON_BOTH) if _ascending(error) in errors]
            for bits, rates in fit.rates(list(itertools.product(self._known(fit), ON_BOTH)), own).items():
                first, second = (self._plan.layout[bit] for bit in bits)
                ordered = rates if first < second else rates[SWAPPED]
                found.append(GatePair((min(first, second), max(first, second)), self._layer, ordered))
        return found

    def _known(self, fit: TwoParts) -> list[Pair]:
        return [pair for pair in fit.pairs if (min(pair), max(pair)) in self._neighbours]

    def _fits(self, pairs: Sequence[Sequence[int]]) -> list[TwoParts]:
        """One for each two parts that any of these `pairs` of bits link."""
        linked = sorted({(min(two), max(two)) for a, b in pairs for two in [(self._part[a], self._part[b])]})
        if not linked:
            return []
        every = [list(itertools.product(*parts)) for parts in linked]
        bits, columns = np.unique(np.vstack(every), return_inverse=True)
        samples, centred = zip(
            *((each.sample(self._plan), each.centred_errors(bits)) for each in self._circuits)
        )
        logs, means = Correlated.of(samples, centred, columns.reshape(-1, 2), bits)
        steps, shots = np.array([(each.circuit.steps, len(each.shots)) for each in self._circuits]).T
        values: Array = logs.value - 2 * self.screen.common * steps[:, None]
        bases, ends = np.array([each.basis for each in self._circuits]), np.cumsum([0, *map(len, every)])
        return [
            TwoParts(
                parts,
                Correlated(Measured(values[:, a:b], logs.deviations[..., a:b]), means[:, a:b]),
                bases,
                steps,
                shots,
            )
            for parts, a, b in zip(linked, ends, ends[1:])
        ]


def _ascending(error: Error) -> Error:
    (first, second), code = error
    return error if first < second else ((second, first), 4 * (code % 4) + code // 4)
