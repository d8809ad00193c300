"""Ideal predictions for a free circuit from any product state, by Wick's theorem.

On a ring the circuit is Gaussian only within each sector of P = Y…Y. The two sectors' circuits differ
by U₋ = U₊ W, where W is the product, over the CZ layers, of g[1] g[2L] evolved to that layer. The
sector projectors and W are products of linear Majorana operators, so the cross term is a Pfaffian too.
"""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from qcabench.exact.kernels import kernel
from qcabench.model import Array, majorana, paulis, states
from qcabench.model.majorana import Layer
from qcabench.model.paulis import Y

# Up to this many qubits, the whole covariance takes no longer than the rows of a few strings.
_WHOLE_COVARIANCE = 256
_LogNumber = tuple[complex, float]


class GaussianEvolution:
    """A product state, given by its Bloch vectors, after `layers`."""

    def __init__(self, bloch: Array, layers: list[Layer], ring: bool) -> None:
        self._qubits, self._layers, self._ring = len(bloch), layers, ring
        covariance = majorana.product_covariance(bloch)
        self._parity = float(covariance[0, -1])
        is_sparse = np.count_nonzero(covariance) < 0.02 * covariance.size
        self._initial = sparse.csr_array(covariance) if is_sparse else covariance
        self._evolved: dict[int, tuple[Array, Array]] = {}

    def expectation(self, codes: Array) -> float:
        """The expectation of one Pauli string."""
        indices, sign = _known_pairs(codes.astype(np.uint8).tobytes())
        if not self._ring and self._qubits <= _WHOLE_COVARIANCE:
            phase, magnitude = log_pfaffian(self._covariance.take(indices, 0).take(indices, 1))
        elif not self._ring:
            rows = self._evolve(0)[0][indices]
            phase, magnitude = log_pfaffian(rows @ (self._initial @ rows.T))
        else:
            flips_parity = np.count_nonzero((codes != 0) & (codes != Y)) % 2 == 1
            operators = sparse.eye_array(2 * self._qubits + 2, format="csr")[indices]
            phase, magnitude = self._over_sectors(operators, within=not flips_parity, across=flips_parity)
            phase *= (-1j) ** (len(indices) // 2 % 4)
        return float(sign * phase.real * math.exp(magnitude)) + 0.0

    def log_probability(self, bloch: Array) -> float:
        """ln of the overlap with the product state that has these Bloch vectors."""
        outcome = majorana.product_covariance(bloch)
        if not self._ring or len(self._sectors) == 1:
            return float(np.linalg.slogdet((self._covariance + outcome) / 2).logabsdet / 2)
        phase, magnitude = self._over_sectors(_projector(outcome), within=True, across=True)
        return magnitude + math.log(phase.real) if phase.real > 0 else -math.inf

    @cached_property
    def _sectors(self) -> list[int]:
        return [sector for sector in (1, -1) if 1 + sector * self._parity > 1e-15]

    @cached_property
    def _covariance(self) -> Array:
        matrix = self._evolve(self._sectors[0] if self._ring else 0)[0]
        return np.asarray(matrix @ (self._initial @ matrix.T))

    def _evolve(self, sector: int) -> tuple[Array, Array]:
        """O, and the factors of W from left to right."""
        if sector not in self._evolved:
            size = 2 * self._qubits + 2
            matrix, low, high = np.eye(size), np.arange(size), np.arange(1, size + 1)
            cz, factors = majorana.cz_layer(self._qubits, sector), [np.empty((0, size))]
            for layer in self._layers:
                if layer is None and sector and len(self._sectors) == 2:
                    factors.append(matrix[[1, size - 2]])
                _rotate_rows(matrix, low, high, *(layer or cz))
            self._evolved[sector] = matrix, np.vstack(factors[::-1])
        return self._evolved[sector]

    def _over_sectors(self, operators: Array, within: bool, across: bool) -> _LogNumber:
        """⟨Π operators⟩ on a ring, for linear operators whose product is Hermitian up to a phase."""
        terms = []
        for sector in self._sectors if within else ():
            side = self._sector_projector(sector)
            terms.append(self._wick([side, operators @ self._evolve(sector)[0], side]))
        if across and len(self._sectors) == 2:
            matrix, difference = self._evolve(1)
            phase, magnitude = self._wick(
                [self._sector_projector(1), operators @ matrix, difference, self._sector_projector(-1)]
            )
            # The other cross term is the complex conjugate, once the caller has fixed the phase.
            terms.append((2 * phase, magnitude))
        largest = max((magnitude for _, magnitude in terms), default=-math.inf)
        if largest == -math.inf:
            return 0j, largest
        return sum(phase * math.exp(magnitude - largest) for phase, magnitude in terms), largest

    def _sector_projector(self, sector: int) -> Array:
        """(1 + sP)/2 = (g[0] + i s g[2L+1]) (g[0] − i s g[2L+1]) / 4."""
        factors = np.zeros((2, 2 * self._qubits + 2), dtype=complex)
        factors[:, 0], factors[:, -1] = 0.5, (0.5j * sector, -0.5j * sector)
        return factors

    def _wick(self, groups: list[Array]) -> _LogNumber:
        rows = np.vstack(groups)
        return log_pfaffian(rows @ (rows.T + 1j * (self._initial @ rows.T)))


def as_pairs(codes: Array) -> tuple[Array, int]:
    """Majoranas whose consecutive pairs multiply to sign · the Pauli string."""
    basis = paulis.decode(np.where(codes == 0, Y, codes))
    pairs = majorana.matching(basis)
    ends = np.append((codes != 0) & (codes != Y), True)
    # Every second string between X or Z sites; with an odd number of them, one runs to the nearer end.
    inside = (np.cumsum(ends) - ends) % 2 == 1
    if inside[-1] and inside.sum() > len(inside) / 2:
        inside = ~inside
    chosen = np.where(ends, inside, inside != np.append(codes == Y, False))
    strings = chosen & ends
    return pairs[chosen].ravel(), (-1) ** int((pairs[strings, 0] % 2).sum())


@lru_cache(maxsize=4096)  # An experiment asks for the same strings at every depth.
def _known_pairs(codes: bytes) -> tuple[Array, int]:
    return as_pairs(np.frombuffer(codes, dtype=np.uint8))


def _projector(covariance: Array) -> Array:
    """Linear operators whose product projects on the pure Gaussian state with this covariance."""
    size = len(covariance)
    if np.count_nonzero(covariance) == size:
        first, second = np.nonzero(np.triu(covariance))
        modes = (np.eye(size)[first] + 1j * covariance[first, second, None] * np.eye(size)[second]) / 2
    else:
        modes = np.linalg.eigh(1j * covariance).eigenvectors[:, : size // 2].T / math.sqrt(2)
    return np.stack([modes, modes.conj()], axis=1).reshape(size, size)


def outcome_bloch(basis: str, bits: Array, frame: float) -> Array:
    """The Bloch vectors of one outcome in a Pauli basis."""
    bloch = states.bloch_vectors(states.zero_state_of(basis), len(basis), frame)
    bloch[:, 1:] *= 1 - 2.0 * bits[:, None]
    return bloch


@kernel
def _rotate_rows(
    matrix: Array, low: Array, high: Array, first: Array, second: Array, cos: Array, sin: Array
) -> None:
    """Apply a layer to the rows, each of which is zero outside its light cone [low, high)."""
    for k in range(len(first)):
        a, b, c, s = first[k], second[k], cos[k], sin[k]
        low[a] = low[b] = min(low[a], low[b])
        high[a] = high[b] = max(high[a], high[b])
        upper, lower = matrix[a, low[a] : high[a]], matrix[b, low[a] : high[a]]
        for column in range(len(upper)):
            u, v = upper[column], lower[column]
            upper[column], lower[column] = c * u - s * v, s * u + c * v


@kernel
def log_pfaffian(matrix: Array) -> tuple[complex, float]:
    """(phase, ln |Pf|) of the antisymmetric matrix with this upper triangle, which is overwritten.

    Parlett-Reid elimination with pivoting (Wimmer, arXiv:1102.3440). Zero entries are skipped.
    """
    size = len(matrix)
    phase, magnitude = 1.0 + 0.0j, 0.0
    for a in range(0, size, 2):
        b = a + 1
        pivot = b + np.argmax(np.abs(matrix[a, b:]))
        if matrix[a, pivot] == 0:
            return 0.0j, -np.inf
        if pivot != b:
            phase = -phase
            matrix[a, b], matrix[a, pivot] = matrix[a, pivot], matrix[a, b]
            matrix[b, pivot] = -matrix[b, pivot]
            for k in range(b + 1, pivot):
                matrix[b, k], matrix[k, pivot] = -matrix[k, pivot], -matrix[b, k]
            for k in range(pivot + 1, size):
                matrix[b, k], matrix[pivot, k] = matrix[pivot, k], matrix[b, k]
        value = matrix[a, b]
        phase *= value / abs(value)
        magnitude += np.log(abs(value))
        for k in range(b + 1, size):
            upper, lower = matrix[a, k] / value, matrix[b, k] / value
            if upper != 0 or lower != 0:
                row, row_a, row_b = matrix[k, k + 1 :], matrix[a, k + 1 :], matrix[b, k + 1 :]
                for column in range(len(row)):
                    row[column] += lower * row_a[column] - upper * row_b[column]
    return phase, magnitude
