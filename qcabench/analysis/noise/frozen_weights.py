"""The weights W of stage 1: the inverse covariance of the strings of each frozen circuit.

While one sub-layer runs, the chain falls into pairs that only crosstalk links. So the strings' residuals r
can be recombined, as T r, into ones that are independent, each with a known weight w. Then W = Tᵀ diag(w) T.
For sites j and k with the model means m_j, m_k and m_jk, and N shots:

- A gate's pair has four outcomes (a, b = ±1), with the probabilities p = (1 + a m_j + b m_k + ab m_jk)/4.
  The residual of each is (a r_j + b r_k + ab r_jk)/4, and its weight is N/p.
- An idle bond has the covariance c = m_jk − m_j m_k. Its residual is r_jk − m_k r_j − m_j r_k, and its weight
  is N / ((1 − m_j²)(1 − m_k²) + 4 m_j m_k c).
- A site in no gate keeps its own residual and its binomial weight.

A circuit at t = 0 has no gates, so all its bonds count as idle.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qcabench.analysis.statistics.least_squares import binomial_weights
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.spec import CircuitSpec

# Weights stay finite where the model allows no error, as if this many had been seen in each outcome.
_PSEUDO_COUNT = 0.5
# One shot in which both of a bond's sites flip adds 4² to the sum of squares.
_DOUBLE_FLIP = 16


class _Rows(NamedTuple):
    """Rows of T, each with three entries."""

    strings: Array
    factors: Array
    weights: Array


def frozen_weights(
    automaton: Automaton, specs: Sequence[CircuitSpec], means: Array, shots: Array
) -> sparse.csr_array:
    """W, over the strings of all the circuits end to end.

    Args:
        automaton: Gives each circuit's strings: each site, then each bond.
        specs: The circuits.
        means: The model's mean of each string.
        shots: The number of shots behind each string.
    """
    qubits, bonds = automaton.qubits, np.array(automaton.bonds)
    # Circuits × bonds × 3: the numbers of the strings j, k and jk.
    first = (qubits + len(bonds)) * np.arange(len(specs))
    strings = first[:, None, None] + np.column_stack([bonds, qubits + np.arange(len(bonds))])
    running = np.array([spec.sublayer if spec.steps else -1 for spec in specs])
    active = running[:, None] == np.arange(len(bonds)) % 2
    gates, idle = strings[active], strings[~active]

    rows = []
    for a, b in itertools.product((1, -1), repeat=2):
        signs = np.array([a, b, a * b])
        probability = np.maximum(1 + means[gates] @ signs, 0) / 4
        count = shots[gates[:, 0]]
        rows.append(
            _Rows(
                gates, np.broadcast_to(signs / 4, gates.shape), count / (probability + _PSEUDO_COUNT / count)
            )
        )

    left, right, both = means[idle].T
    variance = np.maximum(1 - left**2, 0) * np.maximum(1 - right**2, 0)
    variance += np.maximum(4 * left * right * (both - left * right), 0)
    count = shots[idle[:, 0]]
    factors = np.column_stack([-right, -left, np.ones(len(idle))])
    rows.append(_Rows(idle, factors, count / (variance + _DOUBLE_FLIP * _PSEUDO_COUNT / count)))

    alone = np.arange(len(means)) % (qubits + len(bonds)) < qubits
    alone[gates[:, :2]] = False
    lone = np.flatnonzero(alone)
    only_first = np.tile([1, 0, 0], (len(lone), 1))
    rows.append(_Rows(np.column_stack([lone] * 3), only_first, binomial_weights(means[lone], shots[lone])))

    columns, entries, weights = map(np.concatenate, zip(*rows))
    places = (np.repeat(np.arange(len(weights)), 3), columns.ravel())
    mixing = sparse.csr_array((entries.ravel(), places), shape=(len(weights), len(means)))
    return sparse.csr_array(mixing.T @ mixing.multiply(weights[:, None]))
