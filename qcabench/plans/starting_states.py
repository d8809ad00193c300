"""The states in which charges are measured: one that gives each charge a signal, and the charge score's mixture."""

import itertools
import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qcabench.exact.walls import outcomes_with_walls
from qcabench.model import bits_text, paulis, states
from qcabench.model.automaton import Automaton
from qcabench.model.observables import conserved_charges
from qcabench.plans.ids import hashed_bytes

# Signal grows with length, so a longer chain takes the states that suit one this long.
_REFERENCE_QUBITS = 24
# Shots go as 1/signal², so a charge shares a state with others only if it keeps this much of its best signal.
_ACCEPTED_SHARE = 0.9


def charge_states(automaton: Automaton, max_support: int) -> dict[str, str]:
    """A repeating state for each charge of up to this `max_support`: as few as give each a large value."""
    qubits = min(automaton.qubits, _REFERENCE_QUBITS + automaton.qubits % 2)
    return dict(_chosen(replace(automaton, qubits=qubits), max_support))


@lru_cache(maxsize=32)
def _chosen(automaton: Automaton, max_support: int) -> dict[str, str]:
    qubits, charges = automaton.qubits, conserved_charges(automaton, max_support)
    patterns = [
        "".join(word) for period in (1, 2, 3, 4, 6) for word in itertools.product("0+r", repeat=period)
    ]
    if automaton.sign == "plus":
        patterns = [_with_z_on_even_sites(pattern) for pattern in patterns]
    letters = "".join(paulis.repeat(pattern, qubits) for pattern in patterns)
    blochs = states.bloch_vectors(letters, len(letters)).reshape(len(patterns), qubits, 4)
    signal = np.array(
        [
            np.abs(blochs[:, np.arange(qubits), charge.codes].prod(axis=-1) @ charge.weights)
            for charge in charges
        ]
    )
    best = signal.max(axis=1, keepdims=True)
    shares = np.round(signal / np.maximum(best, 1e-9), 9)
    chosen, waiting = {}, best[:, 0] > 1e-9
    while waiting.any():
        served = (shares >= _ACCEPTED_SHARE) & waiting[:, None]
        winner = int(np.argmax(np.round(served.sum(axis=0) + (shares * served).sum(axis=0) / 16, 9)))
        for number in np.flatnonzero(served[:, winner]):
            chosen[charges[number].name] = patterns[winner][: automaton.qubits]
        waiting &= ~served[:, winner]
    return {charge.name: chosen[charge.name] for charge in charges if charge.name in chosen}


def _with_z_on_even_sites(pattern: str) -> str:
    letters = list(pattern * (1 + len(pattern) % 2))
    letters[::2] = "".join(letters[::2]).translate(str.maketrans("+r", "-l"))
    return "".join(letters)


# A quarter of the bonds have walls. Fewer would give more signal, and less for the automaton to do.
_WALL_SHARE = 1 / 4
# A longer chain averages over its own stretches, and needs only half as many strings.
_SELF_AVERAGING = 16


def mixture_strings(automaton: Automaton, count: int) -> list[str]:
    """About this `count` of strings for the chain of `automaton`. On a short one, all 0 comes several times.

    Every Goldilocks automaton only mixes the strings of one wall number among themselves. So the even mixture of
    them is stationary, whatever V is, though each string alone evolves as no classical computer can follow.
    """
    qubits, ring = automaton.qubits, automaton.ring
    bonds, count = qubits + (not ring), count // (1 + (qubits > _SELF_AVERAGING))
    walls = 2 * max(round(_WALL_SHARE * bonds / 2), 1)
    if math.comb(bonds, walls) * (1 + ring) <= 1.25 * count:  # A few more make it the whole, exact mixture.
        strings = list(map(bits_text, outcomes_with_walls(qubits, ring, walls)))
    else:
        keys = hashed_bytes(f"mixture/{bonds}/{ring}", 4 * count * bonds).view("<u4").reshape(-1, 1, bonds)
        # Four strings share out each shuffle of the bonds, so that every bond has a wall about equally often.
        ranks = (np.argsort(keys, kind="stable") - walls * np.arange(4)[:, None]).reshape(-1, bonds) % bonds
        rows = np.bitwise_xor.accumulate(ranks < walls, axis=1)[:, :qubits]
        rows[1::2] ^= ring
        strings = list(dict.fromkeys(map(bits_text, rows)))[:count]
    # Two walls are too many for a short chain. The string with none is stationary too, and makes up for them.
    return strings + ["0" * qubits] * min(
        max(round(len(strings) * (walls / bonds / _WALL_SHARE - 1)), 0), count
    )
