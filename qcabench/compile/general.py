"""Any update V under any rule, on nearest neighbours only. `steps.py` has shorter circuits for most Goldilocks V.

With V = W diag(e^(i d₀), e^(i d₁)) W†, a site's update is W† · diagonal · W, and the diagonal is a product of
RZ gates on parities of the left neighbour, the site and the right neighbour. CX gates bring each parity
onto a wire in turn.
"""

import itertools
import math
from functools import lru_cache

import numpy as np
from scipy.linalg import hadamard, schur

from qcabench.compile.layers import Entanglers, Layer, RotationLayer
from qcabench.model.arrays import Array
from qcabench.model.automaton import RULES, Automaton

# Wires, and bits of a parity.
_RIGHT, _LEFT, _SITE = range(3)
# Four CX reach every parity that holds the site. Eight also reach left + right, through the site.
_SHORT_WALK = ((_LEFT, _SITE), (_RIGHT, _SITE)) * 2
_LONG_WALK = ((_LEFT, _SITE), (_SITE, _RIGHT)) * 4
_RY_90 = np.array([[1, -1], [1, 1]]) / math.sqrt(2)

# A one-qubit matrix on a site, or CX from one site to another.
_Gate = tuple[int, Array] | tuple[int, int]


@lru_cache(maxsize=4)
def general_step(automaton: Automaton) -> tuple[Layer, ...]:
    """One step, up to a global phase."""
    diagonal, basis = schur(automaton.matrix.astype(complex), output="complex")
    phases = np.angle(np.diag(diagonal))
    if abs(np.linalg.det(automaton.matrix) - 1) < 1e-13:
        phases[1] = -phases[0]
    table = np.outer(phases, RULES[automaton.rule]).ravel()
    gates: list[_Gate] = []
    for parity in (0, 1):
        updates = [_site_update(automaton, site, table, basis) for site in range(parity, automaton.qubits, 2)]
        for together in _rounds(updates, automaton.ring):
            gates += [
                gate
                for stage in itertools.zip_longest(*together, fillvalue=[])
                for each in stage
                for gate in each
            ]
    return tuple(_scheduled(gates, automaton.qubits))


def _site_update(automaton: Automaton, site: int, table: Array, basis: Array) -> list[list[_Gate]]:
    """The gates of one update, in stages of at most one CX."""
    sites = {_SITE: site}
    for wire, neighbour in ((_LEFT, site - 1), (_RIGHT, site + 1)):
        if automaton.ring or 0 <= neighbour < automaton.qubits:
            sites[wire] = neighbour % automaton.qubits
    present = sum(1 << wire for wire in sites)
    # A virtual neighbour is always 0. The phase is Σ weights[parity] · Z^parity.
    weights = hadamard(8) @ table[np.arange(8) & present] / 8
    walk = _LONG_WALK if abs(weights[1 << _LEFT | 1 << _RIGHT]) > 1e-14 else _SHORT_WALK
    held = {wire: 1 << wire for wire in sites}

    def rotations() -> list[_Gate]:
        found: list[_Gate] = []
        for wire, parity in held.items():
            found.append((sites[wire], np.diag(np.exp([1j * weights[parity], -1j * weights[parity]]))))
            weights[parity] = 0.0
        return found

    stages: list[list[_Gate]] = [[(site, basis.conj().T), *rotations()]]
    for control, target in walk:
        stages.append([])
        if control in sites:
            held[target] ^= held[control]
            stages[-1] += [(sites[control], sites[target]), *rotations()]
    stages[-1].append((site, basis))
    return stages


def _rounds(updates: list[list[list[_Gate]]], ring: bool) -> list[list[list[list[_Gate]]]]:
    """Short walks only read their neighbours, so all run at once. Long ones that share a site take turns."""
    if all(len(update) == len(_SHORT_WALK) + 1 for update in updates):
        return [updates]
    even = len(updates) - (ring and len(updates) % 2)
    return [updates[0:even:2], updates[1:even:2], updates[even:]]


def _scheduled(gates: list[_Gate], qubits: int) -> list[Layer]:
    """Put each CZ in the earliest layer that its two sites allow."""
    depth = [0] * qubits
    matrices = [np.tile(np.eye(2, dtype=complex), (qubits, 1, 1))]
    pairs: list[list[tuple[int, int]]] = []
    for site, operand in gates:
        if not isinstance(operand, int):
            matrices[depth[site]][site] = operand @ matrices[depth[site]][site]
            continue
        slot = max(depth[site], depth[operand])
        if slot == len(pairs):
            pairs.append([])
            matrices.append(np.tile(np.eye(2, dtype=complex), (qubits, 1, 1)))
        matrices[depth[operand]][operand] = _RY_90.T @ matrices[depth[operand]][operand]
        pairs[slot].append(
            (site, operand) if (site + 1) % qubits == operand and qubits > 2 else (operand, site)
        )
        depth[site] = depth[operand] = slot + 1
        matrices[slot + 1][operand] = _RY_90
    rotations = [RotationLayer.of(qubits, *RotationLayer.from_matrices(layer).angles.T) for layer in matrices]
    layers: list[Layer] = [rotations[0]]
    for layer_pairs, after in zip(pairs, rotations[1:]):
        layers += [Entanglers(tuple(layer_pairs)), after]
    return layers
