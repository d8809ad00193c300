"""The stretches of a chain that Pauli strings depend on, after so many steps.

Going back in time, a string spreads by one site each way in every half step. A Z commutes with the updates that it only
controls, so on an even site, which the last half step leaves alone, it starts one late. An X or Y there starts one
early. Outside the cone every update cancels against its inverse. So a stretch, run as an open chain, is exact, and
stretches that share no site are independent.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qcabench.model import states
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton

# A cone may be this much narrower than the stretch that serves it. A far wider one could be out of reach.
_SPARE_SITES = 2


class Stretch(NamedTuple):
    """A chain, or a piece of one that is run on its own."""

    automaton: Automaton
    state: str
    first: int = 0
    """The parity of its sites that are updated first."""


def stretches(whole: Stretch, steps: int, codes: Array) -> dict[Stretch, list[tuple[int, Array]]]:
    """The factors of the strings `codes` after these `steps` of the `whole` chain: (string, its letters) by stretch.

    A stretch also serves the cones that it only just holds. Those that are alike, as in a repeating state, are one.
    """
    automaton, qubits = whole.automaton, whole.automaton.qubits
    cones = [
        (cone, number)
        for number, string in enumerate(codes)
        for cone in _cones(string, steps, automaton.ring)
    ]
    found, start, stop = defaultdict(list), 0, -qubits
    for (low, high), number in sorted(cones, key=lambda each: (each[0][0], -each[0][1])):
        if high > stop or (stop - start) - (high - low) > _SPARE_SITES:
            start, stop = low, high
            sites = np.arange(start, stop) % qubits
            state = (
                whole.state if states.is_tilted(whole.state) else "".join(whole.state[site] for site in sites)
            )
            stretch = whole
            if stop - start < qubits:
                stretch = Stretch(replace(automaton, qubits=stop - start, boundary="open"), state, start % 2)
        found[stretch].append(
            (number, codes[number, sites] * np.isin(np.arange(start, stop), range(low, high)))
        )
    return found


def _cones(string: Array, steps: int, ring: bool) -> list[tuple[int, int]]:
    """(first site, end) of each piece. On a ring one may run past either end, unless it is the whole."""
    qubits, sites = len(string), np.flatnonzero(string)
    reach = 2 * steps + np.where(sites % 2, 0, np.where(string[sites] & 1, 1, -1))
    cones: list[tuple[int, int]] = []
    for low, high in sorted(zip((sites - reach).tolist(), (sites + reach + 1).tolist())):
        if cones and low < cones[-1][1]:
            low, high = cones[-1][0], max(high, cones.pop()[1])
        cones.append((low, high))
    if not ring:
        return [(max(low, 0), min(high, qubits)) for low, high in cones]
    while len(cones) > 1 and cones[0][0] + qubits < cones[-1][1]:
        low, high = cones.pop(0)
        cones[-1] = min(cones[-1][0], low + qubits), max(cones[-1][1], high + qubits)
    return [(0, qubits)] if any(high - low >= qubits for low, high in cones) else cones
