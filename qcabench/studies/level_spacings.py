"""Level-spacing ratios within a sector of wall number and two-site momentum, on a ring.

The levels are the eigenphases of the half step followed by a shift of one site, whose square is a whole step.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from qcabench.errors import InputError
from qcabench.model import Array
from qcabench.model.automaton import Automaton

MAX_LEVEL_QUBITS = 18
MAX_LEVELS = 10_000
_DEGENERATE = 1e-9


@dataclass(frozen=True, eq=False)
class Levels:
    """The spectrum of one sector, from `levels`.

    Args:
        phases: The quasienergies, ascending in (−π, π].

    Example:
        >>> from qcabench import studies
        >>> import numpy as np
        >>> found = studies.Levels(np.array([0.0, 0.25, 0.25, 0.75]))
        >>> found.ratios, found.zero_spacings
        (array([0.5]), 1)
    """

    phases: Array

    @property
    def zero_spacings(self) -> int:
        """Exact degeneracies, which the ratios leave out."""
        return int((np.diff(self.phases) < _DEGENERATE).sum())

    @property
    def ratios(self) -> Array:
        """The smaller over the larger of each two neighbouring spacings."""
        spacings = np.diff(self.phases)
        spacings = spacings[spacings >= _DEGENERATE]
        return np.asarray(np.minimum(spacings[1:], spacings[:-1]) / np.maximum(spacings[1:], spacings[:-1]))


def ratio_summary(realisations: list[Levels], bins: int) -> dict[str, Any]:
    """Medians over the realisations, beside Poisson's distribution and the Wigner-Dyson surmise."""
    if not all(len(each.ratios) for each in realisations):
        raise InputError(
            "This sector has fewer than three distinct levels, so it has no ratios. Choose another V."
        )
    r = (np.arange(bins) + 0.5) / bins
    means = [float(each.ratios.mean()) for each in realisations]
    densities = [np.histogram(each.ratios, bins, (0, 1), density=True)[0] for each in realisations]
    return {
        "levels": len(realisations[0].phases),
        "zero_spacings": max(each.zero_spacings for each in realisations),
        "mean_ratio": float(np.median(means)),
        "mean_ratios": means,
        "poisson_mean_ratio": 2 * math.log(2) - 1,
        "wigner_dyson_mean_ratio": 4 - 2 * math.sqrt(3),
        "bins": r.tolist(),
        "density": np.median(densities, axis=0).tolist(),
        "poisson_density": (2 / (1 + r) ** 2).tolist(),
        "wigner_dyson_density": (27 / 4 * (r + r**2) / (1 + r + r**2) ** 2.5).tolist(),
    }


def sector_basis(qubits: int, momentum: int, q1: int) -> tuple[Array, sparse.csr_array]:
    """The bit strings with Σ ZZ = q1, and the sector's orthonormal basis as columns over them."""
    if qubits > MAX_LEVEL_QUBITS:
        raise InputError(f"Level statistics stop at {MAX_LEVEL_QUBITS} qubits, not {qubits}. Use fewer.")
    if q1 not in range(-qubits, qubits + 1, 4) or momentum not in range(qubits // 2):
        raise InputError(
            f"A ring of {qubits} has no sector with q1 = {q1} and momentum {momentum}. "
            f"q1 runs from {-qubits} to {qubits} in steps of 4, and the momentum from 0 to {qubits // 2 - 1}."
        )
    strings = np.arange(1 << qubits)
    strings = strings[np.bitwise_count(strings ^ _shifted(strings, 1, qubits)) == (qubits - q1) // 2]
    orbits = np.array([_shifted(strings, 2 * cell, qubits) for cell in range(qubits // 2)])
    orbits = orbits[:, orbits.min(axis=0) == strings]
    cells, columns = np.indices(orbits.shape).reshape(2, -1)
    waves = np.exp(-4j * np.pi * momentum * cells / qubits)
    basis = sparse.csr_array((waves, (np.searchsorted(strings, orbits.ravel()), columns)))
    norms = np.sqrt(abs(basis).power(2).sum(axis=0))
    allowed = np.flatnonzero(norms > 1e-6)
    if not 3 <= len(allowed) <= MAX_LEVELS:
        raise InputError(
            f"This sector has {len(allowed)} levels, and the study takes 3 to {MAX_LEVELS:,}. Choose another."
        )
    return strings, basis[:, allowed] @ sparse.diags_array(1 / norms[allowed])


def _shifted(strings: Array, sites: int, qubits: int) -> Array:
    return np.asarray((strings << sites | strings >> qubits - sites) & (1 << qubits) - 1)


def _eigenphases(unitary: Array) -> Array:
    """By the Cayley transform, since a Hermitian solver is several times faster than a general one."""
    rotation = 1.0  # So that no special eigenvalue sits on the pole at −1.
    identity = np.eye(len(unitary))
    hermitian = 1j * (
        2 * linalg.inv(identity + np.exp(-1j * rotation) * unitary, overwrite_a=True) - identity
    )
    tangents = linalg.eigvalsh((hermitian + hermitian.conj().T) / 2, overwrite_a=True)
    return np.sort(np.angle(np.exp(1j * (2 * np.arctan(tangents) + rotation))))


def levels(automaton: Automaton, *, momentum: int = 1, q1: int | None = None) -> Levels:
    """Find the quasienergies of a ring in one symmetry sector.

    Args:
        automaton: A Goldilocks automaton on a ring of up to 18 qubits.
        momentum: The sector's K, under a shift of two sites.
        q1: The sector's Σ ZZ. By default that of the largest, 0 or 2.

    Returns:
        The levels.

    Raises:
        InputError: If it is no such ring, or the sector is empty or has over 10,000 levels.

    Example:
        >>> from qcabench import Automaton, studies
        >>> len(studies.levels(Automaton(14, "ring", unitary=(0.3 + 0.7j, -1 - 0.5j))).phases)
        858
    """
    if not automaton.ring or automaton.rule != "goldilocks":
        raise InputError(
            "These sectors exist only for the Goldilocks rule on a ring. Use that rule and boundary."
        )
    qubits, update = automaton.qubits, automaton.matrix
    strings, basis = sector_basis(qubits, momentum, qubits % 4 if q1 is None else q1)
    evolved, rows = basis, np.arange(len(strings))
    for site in range(0, qubits, 2):
        bit = strings >> site & 1
        fires = ((strings >> (site - 1) % qubits) ^ (strings >> site + 1)) & 1 == 1
        flipped = np.searchsorted(strings, strings[fires] ^ 1 << site)
        gate = sparse.diags_array(np.where(fires, update[bit, bit], 1)) + sparse.csr_array(
            (update[1 - bit, bit][fires], (flipped, rows[fires])), shape=(len(rows), len(rows))
        )
        evolved = gate @ evolved
    unshifted = np.searchsorted(strings, _shifted(strings, qubits - 1, qubits))
    return Levels(_eigenphases((basis.conj().T @ evolved[unshifted]).toarray()))
