"""The numerical search for local charges on the infinite chain, after Prosen (2007).

A sum Q of translated Pauli strings is conserved when G_even Q G_even† = G_odd† Q G_odd. Both sides are
expanded in Pauli strings, and the charges are the null space of their difference.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from qcabench.errors import InputError
from qcabench.model import Array, paulis
from qcabench.model.automaton import RULES, Automaton

MAX_SUPPORT = 6
# Squared drift per step, below which a sum counts as conserved.
_NULL = 1e-11


@dataclass(frozen=True)
class LocalCharge:
    """A conserved sum along the chain, from `charges`.

    Args:
        even: The weight of each Pauli string that starts on an even site, with its first site first.
        odd: The same for the odd sites.

    Example:
        >>> from qcabench import studies
        >>> walls = studies.LocalCharge({"ZZ": 1.0}, {"ZZ": 1.0})
        >>> print(walls, walls.support, walls.period)
        Σ (+1 ZZ) 2 1
    """

    even: dict[str, float]
    odd: dict[str, float]

    @property
    def support(self) -> int:
        """The number of sites that its longest string spans."""
        return max(map(len, self.even | self.odd))

    @property
    def period(self) -> int:
        """1 if it is alike on every site, and 2 if even and odd sites differ."""
        return 1 if self.even == self.odd else 2

    def __str__(self) -> str:
        sums = {"Σ": self.even} if self.period == 1 else {"Σ_even": self.even, "Σ_odd": self.odd}
        return " + ".join(
            f"{name} ({' '.join(f'{weight:+.6g} {string}' for string, weight in terms.items())})"
            for name, terms in sums.items()
            if terms
        )


def charges(automaton: Automaton, *, max_support: int = 5, period: int = 2) -> list[LocalCharge]:
    """Search for the local charges of any rule and update, on the infinite chain.

    Args:
        automaton: Only its rule and its V count.
        max_support: The most neighbouring sites that one string may span, up to 6.
        period: 1 for sums that are alike on every site, or 2 to let even and odd sites differ.

    Returns:
        A basis of them, shortest first.

    Raises:
        InputError: If the support or the period is out of range.

    Example:
        >>> from qcabench import Automaton, studies
        >>> len(studies.charges(Automaton(8, alpha=0.37), max_support=3))
        7
    """
    if max_support not in range(1, MAX_SUPPORT + 1) or period not in (1, 2):
        raise InputError(
            f"The search takes a support of 1 to {MAX_SUPPORT} and a period of 1 or 2, "
            f"not {max_support} and {period}. Choose values in those ranges."
        )
    strings = [
        letters
        for length in range(max_support, 0, -1)
        for letters in itertools.product(range(4), repeat=length)
        if letters[0] and letters[-1]
    ]
    transfer = _transfer_matrix(automaton)
    even, odd = (_drift(strings, start, transfer, max_support) for start in (0, 1))
    # Staggered sums come first, so that elimination leaves the uniform charges pure.
    drift = sparse.hstack([even - odd, even + odd][2 - period :], format="csr")
    drift = drift[np.flatnonzero(np.diff(drift.indptr))]
    null = linalg.eigh((drift.T @ drift).toarray(), subset_by_value=(-np.inf, _NULL))[1]
    charges = []
    for row in _echelon(null.T):
        staggered, uniform = np.pad(row, (2 * len(strings) - len(row), 0)).reshape(2, -1)
        weights = np.array([uniform + staggered, uniform - staggered])
        weights = np.round(weights / np.abs(weights).max(), 10)
        even_terms, odd_terms = (
            {
                paulis.decode(np.array(strings[k])): float(half[k])
                for k in np.flatnonzero(np.abs(half) > 1e-8)[::-1]
            }
            for half in weights
        )
        charges.append(LocalCharge(even_terms, odd_terms))
    return sorted(charges, key=lambda charge: (charge.support, charge.period))


def _transfer_matrix(automaton: Automaton) -> Array:
    """P → u P u† for the gate on (left, site, right). A string's key has its first site lowest, in base 4."""
    gate = np.zeros((8, 8), dtype=complex)
    for neighbours, fires in enumerate(RULES[automaton.rule]):
        left, right = (np.diag(np.eye(2)[bit]) for bit in divmod(neighbours, 2))
        gate += np.kron(np.kron(right, automaton.matrix if fires else np.eye(2)), left)
    basis = np.array([np.kron(np.kron(a, b), c) for a, b, c in itertools.product(paulis.MATRICES, repeat=3)])
    transfer = np.einsum("pij,qji->pq", basis, gate @ basis @ gate.conj().T).real / 8
    return np.where(np.abs(transfer) > 1e-14, transfer, 0.0)


def _drift(strings: list[tuple[int, ...]], start: int, transfer: Array, max_support: int) -> sparse.csr_array:
    """Strings, up to translation by two sites, × the given strings placed on a site of parity `start`."""
    window = max_support + 5
    placed = np.array(
        [sum(code << 2 * (start + 2 + k) for k, code in enumerate(string)) for string in strings]
    )
    sides = []
    for parity, matrix in enumerate((transfer, transfer.T)):
        keys, terms = placed, sparse.eye_array(len(strings), format="csr")
        for site in range(2 - parity, window - 1, 2):
            local = keys >> 2 * (site - 1) & 63
            images = sparse.csr_array(matrix.T)[local].tocoo()
            moved = keys[images.row] ^ (local[images.row] ^ images.col) << 2 * (site - 1)
            keys, rows = np.unique(moved, return_inverse=True)
            terms = sparse.csr_array((images.data, (rows, images.row))) @ terms
            terms.data[np.abs(terms.data) < 1e-14] = 0
            terms.eliminate_zeros()
            alive = np.flatnonzero(np.diff(terms.indptr))
            keys, terms = keys[alive], terms[alive]
        while (shifted := keys & 15 == 0).any():
            keys = np.where(shifted, keys >> 4, keys)
        gather = sparse.csr_array(
            (np.ones(len(keys)), (keys, np.arange(len(keys)))), shape=(4**window, len(keys))
        )
        sides.append(gather @ terms)
    return sparse.csr_array(sides[0] - sides[1])


def _echelon(rows: Array) -> Array:
    """The reduced row echelon form, which makes the charges short and sparse."""
    rows = rows.copy()
    for row in range(len(rows)):
        column = np.flatnonzero(np.abs(rows[row:]).max(axis=0) > 1e-7)[0]
        best = row + int(np.abs(rows[row:, column]).argmax())
        rows[[row, best]] = rows[[best, row]]
        pivot = rows[row] / rows[row, column]
        rows -= np.outer(rows[:, column], pivot)
        rows[row] = pivot
    return rows
