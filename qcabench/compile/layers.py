"""Circuits as layers of one-qubit rotations and of parallel CZ gates."""

from dataclasses import dataclass

import numpy as np

from qcabench.model.arrays import Array


@dataclass(frozen=True, eq=False)
class RotationLayer:
    """RZ, RY and RZ on each site, in time order. An angle of NaN is no gate; one of 0 is still applied."""

    angles: Array

    @classmethod
    def of(
        cls, qubits: int, first: Array | float = 0.0, ry: Array | float = 0.0, last: Array | float = 0.0
    ) -> "RotationLayer":
        """A layer with no gate where the angle is zero."""
        angles = np.stack([np.broadcast_to(angle, qubits) for angle in (first, ry, last)], axis=1)
        return cls(np.where(np.abs(angles) < 1e-14, np.nan, angles))

    @classmethod
    def from_matrices(cls, matrices: Array) -> "RotationLayer":
        """Euler angles, up to a global phase. All three gates are kept."""
        special = matrices / np.sqrt(np.linalg.det(matrices).astype(complex))[:, None, None]
        lower, corner = special[:, 1, 0], special[:, 1, 1]
        total = np.where(np.abs(corner) > 1e-14, np.angle(corner), np.angle(lower))
        difference = np.where(np.abs(lower) > 1e-14, np.angle(lower), total)
        ry = 2 * np.arctan2(np.abs(lower), np.abs(corner))
        return cls(np.stack([total - difference, ry, total + difference], axis=1))

    @classmethod
    def fewest(cls, matrices: Array) -> "RotationLayer":
        """As `from_matrices`, but one of the `matrices` that is real is a lone RY, and no gate turns by zero."""
        angles, real = cls.from_matrices(matrices).angles, np.abs(matrices.imag).max(axis=(1, 2)) < 1e-14
        angles[real] = np.outer(
            2 * np.arctan2(matrices[real, 1, 0].real, matrices[real, 0, 0].real), [0, 1, 0]
        )
        return cls.of(len(matrices), *angles.T)

    def matrices(self) -> Array:
        first, ry, last = np.nan_to_num(self.angles).T / 2
        corner, lower = np.exp(1j * (last + first)) * np.cos(ry), np.exp(1j * (last - first)) * np.sin(ry)
        return np.array([[corner.conj(), -lower.conj()], [lower, corner]]).transpose(2, 0, 1)

    def inverse(self) -> "RotationLayer":
        return RotationLayer(-self.angles[:, ::-1])


@dataclass(frozen=True)
class Entanglers:
    """CZ on disjoint pairs of sites."""

    pairs: tuple[tuple[int, int], ...]


Layer = RotationLayer | Entanglers


def count_cz(layers: list[Layer]) -> int:
    return sum(len(layer.pairs) for layer in layers if isinstance(layer, Entanglers))
