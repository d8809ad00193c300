"""The Pauli strings that shots are compared on, as tables of the sites that each one multiplies."""

import numpy as np

from qcabench.model import majorana
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton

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
    pairs = majorana.measured_pairs(basis, ring)
    return np.asarray(pairs[np.diff(pairs)[:, 0] <= _MAX_SPAN])


def pair_sites(pairs: Array, automaton: Automaton) -> Array:
    """`sites_of` for Majorana `pairs` on the chain of `automaton`."""
    return sites_of(majorana.pair_paulis(pairs, automaton.qubits, automaton.ring)[0])


def sum_over_sites(values: Array, sites: Array) -> Array:
    """[…, string]: the sum of `values`[…, site] over each string's `sites`."""
    padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
    return np.asarray(padded[..., sites].sum(axis=-1))
