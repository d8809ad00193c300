"""Bases that measure a set of Pauli strings. Finding the fewest is graph colouring, so it is a search."""

import numpy as np

from qcabench.model import paulis
from qcabench.model.arrays import Array
from qcabench.plans.naming import hashed_bytes

# The search places this many strings in all, which takes about a second.
_PLACEMENTS = 40_000
_MAX_ROUNDS = 200


def covering_bases(codes: Array) -> list[str]:
    """Bases such that each row of `codes` is measured in one at least, filled along the chain."""
    return _spelled(_first_fit(_along_chain(codes), codes[:0])[0])


def fewest_bases(codes: Array, first: str | None = None) -> list[str]:
    """As `covering_bases` for `codes`, then improved. The basis `first`, if any, is always among them.

    Placing the strings again, basis by basis in another order, never takes more bases and often takes fewer
    (Culberson's iterated greedy colouring).
    """
    strings, fixed = _along_chain(codes), paulis.encode(first)[None] if first else codes[:0]
    best, homes = _first_fit(strings, fixed)
    # Strings with different letters on one site need different bases.
    at_least = sum((strings == letter).any(axis=0).astype(int) for letter in (paulis.X, paulis.Y, paulis.Z))
    for attempt in range(min(_MAX_ROUNDS, _PLACEMENTS // max(len(strings), 1))):
        if len(best) <= np.max(at_least):
            break
        ranks = hashed_bytes(f"bases/{attempt}", 4 * (homes.max() + 1)).view("<u4")
        strings = strings[np.argsort(ranks[homes], kind="stable")]
        bases, homes = _first_fit(strings, fixed, most_alike=False)
        best = min(best, bases, key=len)
    return _spelled(best)


def _along_chain(codes: Array) -> Array:
    strings = np.unique(codes, axis=0)
    return strings[np.lexsort((-np.count_nonzero(strings, axis=1), (strings != 0).argmax(axis=1)))]


def _first_fit(strings: Array, fixed: Array, most_alike: bool = True) -> tuple[Array, Array]:
    """The bases, with 0 on a site that is still free, and the one that each string went into."""
    bases, homes = fixed.copy(), []
    for string in strings:
        sites = np.flatnonzero(string)
        agrees = bases[:, sites] == string[sites]
        fits = (agrees | (bases[:, sites] == 0)).all(axis=1)
        if fits.any():
            homes.append(int(np.argmax(np.where(fits, agrees.sum(axis=1) * most_alike, -1))))
            bases[homes[-1], sites] = string[sites]
        else:
            homes.append(len(bases))
            bases = np.vstack([bases, string])
    return bases, np.array(homes, dtype=int)


def _spelled(bases: Array) -> list[str]:
    """A free site is read in Z, which keeps postselection possible."""
    return list(dict.fromkeys(paulis.decode(np.where(basis == 0, paulis.Z, basis)) for basis in bases))
