"""The noise that a run measured, as it falls on other chains of the same device.

A channel may have been measured in several layers. A new layer takes the mean of those in which its qubits had the same
gates as they have now. If there are none, it takes the mean of them all.
"""

from collections import defaultdict
from functools import lru_cache

import numpy as np

from qcabench.model.arrays import Array
from qcabench.model.noise import CROSSTALK, GATE, NO_QUBIT, SWAPPED, Channels, NoiseModel

# A channel's kind and its qubits, ascending but for NO_QUBIT; and the partner of each in its layer, or NO_QUBIT.
_Key = tuple[int, int, int]
_Partners = tuple[int, int]


@lru_cache(maxsize=4)
def measured_couplers(measured: NoiseModel) -> dict[frozenset[int], Array]:
    """The rates[15] of each `measured` coupler, qubits ascending, with the halves of the crosstalk that touch it."""
    found = defaultdict(list)
    marginals = measured.channels.marginals(measured.rates)
    for ((kind, *qubits), _, swapped), rates in zip(_described(measured.channels), marginals):
        if kind == GATE:
            found[frozenset(qubits)].append(rates[SWAPPED] if swapped else rates)
    return {pair: np.mean(each, axis=0) for pair, each in found.items()}


def measured_crosstalk(measured: NoiseModel) -> list[tuple[tuple[int, int], tuple[int, int], Array]]:
    """For each `measured` channel that strikes while two gates run: its qubits, their partners, and its rates[15]."""
    return [
        ((first, second), partners, np.mean(rates, axis=0))
        for (kind, first, second), by_partners in _by_place(measured).items()
        for partners, rates in by_partners.items()
        if kind == CROSSTALK and NO_QUBIT not in partners and np.any(rates)
    ]


def measured_rates(measured: NoiseModel, channels: Channels) -> Array:
    """Channels × 15 for other `channels` on the device's qubits, with NaN for those that were not `measured`."""
    rates = np.full((len(channels), 15), np.nan)
    for row, (key, partners, swapped) in enumerate(_described(channels)):
        if found := _by_place(measured).get(key):
            mean = np.mean(found.get(partners) or [each for own in found.values() for each in own], axis=0)
            rates[row] = mean[SWAPPED] if swapped else mean
    return rates


def distant_pairs(measured: NoiseModel, channels: Channels) -> Channels:
    """Those that were `measured`, in each layer of a pass's `channels` that holds both and does not link them."""
    then = [set(map(frozenset, gates)) for gates in measured.channels.layers]
    distant = {
        (min(pair), max(pair))
        for kind, layer, *pair in measured.channels.table.tolist()
        if kind == CROSSTALK and frozenset(pair) not in then[layer ^ 1]
    }
    bonds = {frozenset(gate) for gates in channels.layers for gate in gates}
    rows = [
        (CROSSTALK, layer, *pair)
        for pair in sorted(distant)
        for layer, parts in enumerate(channels.part_at)
        if frozenset(pair) not in bonds and pair[1] < len(parts) and (parts[list(pair)] >= 0).all()
    ]
    return Channels(channels.layers, np.array(rows, dtype=int).reshape(-1, 4))


@lru_cache(maxsize=4)
def _by_place(measured: NoiseModel) -> dict[_Key, dict[_Partners, list[Array]]]:
    """The rates of each channel, with its qubits ascending, by its partners."""
    found: dict[_Key, dict[_Partners, list[Array]]] = {}
    for (key, partners, swapped), rates in zip(_described(measured.channels), measured.rates):
        found.setdefault(key, {}).setdefault(partners, []).append(rates[SWAPPED] if swapped else rates)
    return found


def _described(channels: Channels) -> list[tuple[_Key, _Partners, bool]]:
    """Each channel's key and partners, and whether its qubits are descending."""
    partner = [{a: b for gate in gates for a, b in (gate, gate[::-1])} for gates in channels.layers]
    found = []
    for kind, layer, first, second in channels.table.tolist():
        swapped = second != NO_QUBIT and first > second
        low, high = (second, first) if swapped else (first, second)
        partners = partner[layer].get(low, NO_QUBIT), partner[layer].get(high, NO_QUBIT)
        found.append(((kind, low, high), partners, swapped))
    return found
