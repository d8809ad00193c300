"""The bit strings that the charge score starts from.

Every Goldilocks automaton only mixes the strings of one wall number among themselves. So the even mixture of them is
stationary, whatever V is, though each string alone evolves as no classical computer can follow.
"""

import math

import numpy as np

from qcabench.exact.walls import outcomes_with_walls
from qcabench.model.automaton import Automaton
from qcabench.model.bits import bits_text
from qcabench.plans.naming import hashed_bytes

# A quarter of the bonds have walls. Fewer would give more signal, and less for the automaton to do.
_WALL_SHARE = 1 / 4
# A longer chain averages over its own stretches, and needs only half as many strings.
_SELF_AVERAGING = 16


def mixture_strings(automaton: Automaton, count: int) -> list[str]:
    """About this `count` of strings for the chain of `automaton`. On a short one, all 0 comes several times."""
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
