"""States that give each charge a signal."""

import itertools
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qcabench.model import paulis, states
from qcabench.model.automaton import Automaton
from qcabench.model.charges import conserved_charges

# Signal grows with length, so a longer chain takes the states that suit one this long.
_REFERENCE_QUBITS = 24
# A charge shares a state with others if it keeps this much of its best signal-to-noise ratio.
_ACCEPTED_SHARE = 0.45


def charge_states(automaton: Automaton, max_support: int) -> dict[str, str]:
    """A repeating state for each charge, with as few different states as will do."""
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
