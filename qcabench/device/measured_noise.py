"""The noise that a run measured, as it is stored, and as it falls on other chains of the same device.

A channel may have been measured in several layers. A new layer takes the mean of those in which its qubits had the same
gates as they have now. If there are none, it takes the mean of them all.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from qcabench.model.arrays import Array
from qcabench.model.noise import CROSSTALK, GATE, NO_QUBIT, SWAPPED, Channels, Gates, NoiseModel
from qcabench.storage import Record

# A channel's kind and its qubits, ascending but for NO_QUBIT; and the partner of each in its layer, or NO_QUBIT.
_Key = tuple[int, int, int]
_Partners = tuple[int, int]


class MeasuredNoise(Record):
    """The fields of a `NoiseModel` on the device's qubits, as lists."""

    layers: tuple[Gates, ...]
    channels: list[list[int]]
    rates: list[list[float]]
    readout: list[list[float]]

    @classmethod
    def of(cls, noise: NoiseModel) -> "MeasuredNoise":
        table, rates, readout = (each.tolist() for each in (noise.channels.table, noise.rates, noise.readout))
        return cls(layers=noise.channels.layers, channels=table, rates=rates, readout=readout)

    def model(self) -> NoiseModel:
        return NoiseModel(
            Channels(self.layers, np.array(self.channels)), np.array(self.rates), np.array(self.readout)
        )

    @cached_property
    def couplers(self) -> dict[frozenset[int], Array]:
        """The rates[15] of each measured coupler, qubits ascending, with the halves of the crosstalk that touch it."""
        noise, found = self.model(), defaultdict(list)
        for ((kind, *qubits), _, swapped), rates in zip(
            _described(noise.channels), noise.channels.marginals(noise.rates)
        ):
            if kind == GATE:
                found[frozenset(qubits)].append(rates[SWAPPED] if swapped else rates)
        return {pair: np.mean(each, axis=0) for pair, each in found.items()}

    def crosstalk(self) -> list[tuple[tuple[int, int], tuple[int, int], Array]]:
        """For each channel that strikes while two gates run: its two qubits, their partners, and its rates[15]."""
        return [
            ((first, second), partners, np.mean(rates, axis=0))
            for (kind, first, second), by_partners in self.by_place.items()
            for partners, rates in by_partners.items()
            if kind == CROSSTALK and NO_QUBIT not in partners and np.any(rates)
        ]

    def rates_on(self, channels: Channels) -> Array:
        """Channels × 15 for other `channels` on the device's qubits, with NaN for those that were not measured."""
        rates = np.full((len(channels), 15), np.nan)
        for row, (key, partners, swapped) in enumerate(_described(channels)):
            if found := self.by_place.get(key):
                mean = np.mean(
                    found.get(partners) or [each for own in found.values() for each in own], axis=0
                )
                rates[row] = mean[SWAPPED] if swapped else mean
        return rates

    def distant_pairs(self, channels: Channels) -> Channels:
        """Those that were measured, in each layer of a pass's `channels` that holds both and does not link them."""
        bonds = {frozenset(gate) for gates in channels.layers for gate in gates}
        rows = [
            (CROSSTALK, layer, *pair)
            for pair in self._distant
            for layer, parts in enumerate(channels.part_at)
            if frozenset(pair) not in bonds and pair[1] < len(parts) and (parts[list(pair)] >= 0).all()
        ]
        return Channels(channels.layers, np.array(rows, dtype=int).reshape(-1, 4))

    @cached_property
    def by_place(self) -> dict[_Key, dict[_Partners, list[Array]]]:
        """The rates of each measured channel, with its qubits ascending, by its partners."""
        found: dict[_Key, dict[_Partners, list[Array]]] = defaultdict(lambda: defaultdict(list))
        noise = self.model()
        for (key, partners, swapped), rates in zip(_described(noise.channels), noise.rates):
            found[key][partners].append(rates[SWAPPED] if swapped else rates)
        return {key: dict(own) for key, own in found.items()}

    @cached_property
    def _distant(self) -> list[tuple[int, int]]:
        bonds = [set(map(frozenset, gates)) for gates in self.layers]
        links = [(layer, qubits) for kind, layer, *qubits in self.channels if kind == CROSSTALK]
        return sorted(
            {(min(pair), max(pair)) for layer, pair in links if frozenset(pair) not in bonds[layer ^ 1]}
        )


def _described(channels: Channels) -> list[tuple[_Key, _Partners, bool]]:
    """Each channel's key and partners, and whether its qubits are descending."""
    partner = [{a: b for gate in gates for a, b in (gate, gate[::-1])} for gates in channels.layers]
    found = []
    for kind, layer, first, second in channels.table.tolist():
        swapped = first > second != NO_QUBIT
        low, high = (second, first) if swapped else (first, second)
        found.append(
            (
                (kind, low, high),
                (partner[layer].get(low, NO_QUBIT), partner[layer].get(high, NO_QUBIT)),
                swapped,
            )
        )
    return found
