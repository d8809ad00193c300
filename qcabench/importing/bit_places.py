"""Bits that stand in another site's place, as when a compiler relabels qubits.

The shallow circuits with a certain outcome give each site a *codeword*: its bit in each of them. A bit that reads
another site's codeword, and not its own, is that site's. A stuck or random qubit reads no codeword at all.
"""

import re
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from qcabench.errors import InputError
from qcabench.model import Array

# A bit reads a codeword if, where the codeword has 0 and also where it has 1, its mean spin is at least this far right.
_CLEAR = 0.4
# It reads that codeword and not its own if the circuits in which the two differ say so by this many sigmas.
_SIGMAS = 4
_LEAST_CIRCUITS = 3


def misplaced_bits(outcomes: Sequence[Array], shots: Sequence[Array]) -> dict[int, int]:
    """The site that each misplaced bit belongs to.

    Args:
        outcomes: What each of some circuits should read, site by site.
        shots: Shots × bits of each.
    """
    if len(outcomes) < _LEAST_CIRCUITS:
        return {}
    codewords, counts = 1.0 - 2 * np.array(outcomes), np.array([len(each) for each in shots])
    spins = np.array([1 - 2 * each.mean(axis=0) for each in shots])  # circuits × bits
    sides = [
        (spins.T @ (sign * (codewords == sign))) / np.maximum((codewords == sign).sum(axis=0), 1)
        for sign in (1, -1)
    ]
    reads = np.minimum(*sides) > _CLEAR  # bits × sites
    agreement = spins.T @ codewords / len(codewords)
    bits, sites = linear_sum_assignment(agreement + 1e-6 * np.eye(len(agreement)), maximize=True)

    def surely_moved(bit: int) -> bool:
        site = sites[bit]
        differ = codewords[:, site] != codewords[:, bit]
        twins = (codewords == codewords[:, [site]]).all(axis=0).sum()
        evidence = (spins[:, bit] * codewords[:, site] * counts)[differ].sum() / np.sqrt(
            max(counts[differ].sum(), 1)
        )
        right = np.mean(spins[:, bit] * codewords[:, site] > 0)
        return bool(reads[bit, site] and twins == 1 and evidence > _SIGMAS and right >= 0.95)

    moved: dict[int, int] = {}
    for first in bits[bits != sites].tolist():
        cycle = [first]
        while sites[cycle[-1]] != first and first not in moved:
            cycle.append(int(sites[cycle[-1]]))
        sure = [surely_moved(bit) for bit in cycle]
        # A qubit that cannot be read goes wherever the others leave room.
        if 2 * sum(sure) >= len(sure) and all(each or not reads[bit].any() for bit, each in zip(cycle, sure)):
            moved |= {bit: int(sites[bit]) for bit in cycle}
    return dict(sorted(moved.items()))


def where_they_stand(moved: dict[int, int]) -> str:
    """A clause on the first few of the `moved` bits."""
    first = ", ".join(f"bit {bit} holds site {site}" for bit, site in list(moved.items())[:6])
    return first + (f", and {len(moved) - 6} more" if len(moved) > 6 else "")


def parse_order(text: str, width: int) -> Array:
    """For each of `width` sites its bit, from a `text` of pairs BIT:SITE, like `3:7,7:3`."""
    pairs = [re.fullmatch(r"(\d{1,4}):(\d{1,4})", item) for item in re.split(r"[,;\s]+", str(text).strip())]
    bits, sites = ([int(pair[end]) for pair in pairs if pair] for end in (1, 2))
    if not all(pairs) or sorted(bits) != sorted(set(sites)) or max(bits) >= width:
        raise InputError(
            f"--reorder is {text!r}. Give BIT:SITE for each bit that moves, like 3:7,7:3, with each number once on "
            f"each side, and under {width}."
        )
    order = np.arange(width)
    order[sites] = bits
    return order
