"""The Jordan-Wigner dictionary between Majorana pairs and Pauli strings.

Site j holds g[2j+1] = Y…Y Z_j and g[2j+2] = Y…Y X_j; g[0] and g[2L+1] belong to the virtual end sites.
A *pair* (m, n), m < n, is the Hermitian operator −i g[m] g[n]. On a ring m runs over 1..2L and n may
pass 2L: the string then runs on through site 0.
"""

from typing import NamedTuple

import numpy as np

from qcabench.model import Array
from qcabench.model.automaton import Automaton, half_step_angles, takes_general_template
from qcabench.model.paulis import X, Y, Z


class Rotations(NamedTuple):
    """Disjoint plane rotations: [[cos, −sin], [sin, cos]] on each (first, second) of Majoranas."""

    first: Array
    second: Array
    cos: Array
    sin: Array


# A free circuit is a list of layers, in which None stands for CZ on every bond.
Layer = Rotations | None


def pair_paulis(pairs: Array, qubits: int, ring: bool) -> tuple[Array, Array]:
    """The Pauli codes (pairs × sites) and the sign of each pair."""
    m, n = pairs[:, :1], pairs[:, 1:]
    start = (m - 1) // 2
    length = (n - 1) // 2 - start
    offset = np.arange(qubits, dtype=np.int16) - start.astype(np.int16)
    if ring:
        offset %= qubits
    left = np.where(m % 2, X, Z).astype(np.uint8)
    right = np.where(n % 2, Z, X).astype(np.uint8)
    codes = ((offset > 0) & (offset < length) | (offset == 0) & (length == 0)) * np.uint8(Y)
    codes ^= (offset == 0) * left
    codes ^= (offset == (length % qubits if ring else length)) * right
    return codes, np.where((m % 2 == 1) & (length > 0), -1, 1)[:, 0]


def pairs_up_to(longest: int, qubits: int, ring: bool) -> Array:
    """Every pair of this `longest` length or less, shortest first, among these `qubits` of a `ring` or a chain."""
    size = 2 * qubits + 2
    starts = (
        np.arange(1, size - 1) if ring else np.arange(size - length) for length in range(1, longest + 1)
    )
    return np.vstack([np.stack([m, m + length], axis=1) for length, m in enumerate(starts, start=1)])


def has_odd_ys(pairs: Array) -> Array:
    """Whether the string of each of `pairs` has an odd number of Ys: one alone, or those between its two ends."""
    return np.asarray(np.diff((pairs - 1) // 2)[:, 0] % 2 == 0)


def string_pair(start: int, string: str) -> tuple[int, int, int]:
    """(m, n, sign) such that `string`, which is Y or σY…Yσ, starting at site `start`, is sign · pair."""
    if string == "Y":
        return 2 * start + 1, 2 * start + 2, 1
    end = start + len(string) - 1
    return (
        2 * start + 1 + (string[0] == "Z"),
        2 * end + 1 + (string[-1] == "X"),
        1 if string[0] == "Z" else -1,
    )


def matching(basis: str) -> Array:
    """The L+1 pairs that a Pauli basis measures on the open chain. Pair j ends on site j."""
    pairs, waiting = [], 0
    for site, letter in enumerate(basis + "Z"):
        if letter == "Y":
            pairs.append((2 * site + 1, 2 * site + 2))
        else:
            pairs.append((waiting, 2 * site + 1 + (letter == "X")))
            waiting = 2 * site + 1 + (letter == "Z")
    return np.array(pairs)


def measured_pairs(basis: str, ring: bool) -> Array:
    """The local pairs that a basis measures: its matching, joined across the ends on a ring."""
    pairs = matching(basis)
    first = np.flatnonzero(pairs[:, 0] == 0)[0]
    if first == len(basis):
        return pairs[:-1]  # All Y: the last pair is the parity of the whole chain.
    if not ring:
        return pairs
    inner = np.delete(pairs[:-1], first, axis=0)
    if len(basis) - basis.count("Y") < 2:
        return inner
    return np.vstack([inner, [pairs[-1, 0], pairs[first, 1] + 2 * len(basis)]])


def ry_layer(angles: Array) -> Rotations:
    """RY(angles[j]) on each site j."""
    sites = np.arange(len(angles))
    return Rotations(2 * sites + 1, 2 * sites + 2, np.cos(angles), np.sin(angles))


def cz_layer(qubits: int, sector: int) -> Rotations:
    """CZ on every bond: of the open chain for sector 0, of the ring where Y…Y = `sector` for ±1."""
    bonds = np.arange(1 if sector else 0, qubits + 1)
    second, sin = 2 * bonds + 1, -((-1.0) ** bonds)
    if sector:
        second[-1], sin[-1] = 1, sector
    return Rotations(2 * bonds, second, np.zeros(len(bonds)), sin)


def ry_angles(automaton: Automaton, steps: int) -> Array:
    """Layers × sites: the RY angles around the CZ layers of this many `steps` of a free `automaton`.

    A half step is RY(−a), CZ, RY(a) on the sites of its parity. In the general template it is
    RY(α + π/2), CZ, RY(−α), CZ, RY(−π/2).
    """
    period = cz_layers_per_step(automaton)
    angles = np.zeros((period * steps + 1, automaton.qubits))
    for parity, angle in enumerate(half_step_angles(automaton)):
        own = (-angle, angle) if period == 2 else (automaton.alpha + np.pi / 2, -automaton.alpha, -np.pi / 2)
        for layer, each in enumerate(own, start=parity * period // 2):
            angles[layer : layer + period * steps : period, parity::2] = each
    return angles


def cz_layers_per_step(automaton: Automaton) -> int:
    """How often a step of `automaton` has a CZ on every bond, if it is free or takes the general template."""
    return 4 if takes_general_template(automaton) else 2


def automaton_layers(automaton: Automaton, steps: int) -> list[Layer]:
    """The layers of a free automaton, in the rotated frame."""
    layers: list[Layer] = []
    for angles in ry_angles(automaton, steps):
        layers += [ry_layer(angles), None]
    return layers[:-1]


def dense_matrix(layers: list[Layer], qubits: int) -> Array:
    """The orthogonal O of C → O C Oᵀ on an open chain, by plain row operations."""
    matrix = np.eye(2 * qubits + 2)
    for layer in layers:
        first, second, cos, sin = layer or cz_layer(qubits, 0)
        upper, lower = matrix[first], matrix[second]
        matrix[first] = cos[:, None] * upper - sin[:, None] * lower
        matrix[second] = sin[:, None] * upper + cos[:, None] * lower
    return matrix


def product_covariance(bloch: Array) -> Array:
    """C[m, n] = ⟨−i g[m] g[n]⟩ of a product state, from its Bloch vectors."""
    qubits = len(bloch)
    left = np.concatenate([[1.0], np.stack([-bloch[:, X], bloch[:, Z]], axis=1).ravel()])
    right = np.concatenate([np.stack([bloch[:, Z], bloch[:, X]], axis=1).ravel(), [1.0]])
    upper = np.zeros((2 * qubits + 2, 2 * qubits + 2))
    for site in range(-1, qubits):
        between = np.repeat(np.cumprod(np.concatenate([[1.0], bloch[site + 1 :, Y]])), 2)[:-1]
        rows = slice(max(2 * site + 1, 0), 2 * site + 3)
        upper[rows, 2 * site + 3 :] = np.outer(left[rows], between * right[2 * site + 2 :])
    sites = np.arange(qubits)
    upper[2 * sites + 1, 2 * sites + 2] = bloch[:, Y]
    return upper - upper.T


# Pairs this many Majoranas apart lie on five or six sites. Each site adds its readout error, and longer
# strings carry little else.
_MAX_SPAN = 9


def sites_of(codes: Array) -> Array:
    """Strings × places: the sites of each row of Pauli `codes`, padded with the number of qubits."""
    rows, columns = np.nonzero(codes)
    places = np.arange(len(rows)) - np.searchsorted(rows, rows)
    sites = np.full((len(codes), places.max(initial=0) + 1), codes.shape[1])
    sites[rows, places] = columns
    return sites


def local_pairs(basis: str, ring: bool) -> Array:
    """The short Majorana pairs that `basis` measures, on a `ring` or an open chain."""
    pairs = measured_pairs(basis, ring)
    return np.asarray(pairs[np.diff(pairs)[:, 0] <= _MAX_SPAN])


def pair_sites(pairs: Array, automaton: Automaton) -> Array:
    """`sites_of` for Majorana `pairs` on the chain of `automaton`."""
    return sites_of(pair_paulis(pairs, automaton.qubits, automaton.ring)[0])


def sum_over_sites(values: Array, sites: Array) -> Array:
    """[…, string]: the sum of `values`[…, site] over each string's `sites`."""
    padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
    return np.asarray(padded[..., sites].sum(axis=-1))
