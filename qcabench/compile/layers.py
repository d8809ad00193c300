"""Circuits as layers of one-qubit rotations and of parallel CZ gates, and the twirling and merging of those."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from qcabench.model import Array, paulis
from qcabench.plans.ids import hashed_bytes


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


def count_cz(layers: Sequence[Layer]) -> int:
    return sum(len(layer.pairs) for layer in layers if isinstance(layer, Entanglers))


def cz_depth(layers: Sequence[Layer]) -> int:
    return sum(isinstance(layer, Entanglers) for layer in layers)


def twirled_layers(layers: list[Layer], key: str) -> list[Layer]:
    """A random Pauli before each CZ layer and its image after it, merged into the rotations on either side.

    Args:
        layers: The circuit, which starts with a layer of rotations.
        key: The id of the twirled copy, from which the Paulis follow.
    """
    first = layers[0]
    assert isinstance(first, RotationLayer)
    qubits = len(first.angles)
    frames = hashed_bytes(key, len(layers) * qubits).reshape(len(layers), qubits) % 4
    entanglers, merged = [], []
    pending = paulis.MATRICES[np.zeros(qubits, dtype=int)]
    matrices, bonds = cache(RotationLayer.matrices), cache(lambda layer: np.array(layer.pairs))
    for layer, frame in zip(layers, frames):
        if isinstance(layer, Entanglers):
            entanglers.append(layer)
            merged.append(paulis.MATRICES[frame] @ pending)
            pending = paulis.MATRICES[paulis.through_cz(frame, bonds(layer))]
        else:
            pending = matrices(layer) @ pending
    # All the Euler angles at once: for a short chain, NumPy's overhead would outweigh the work.
    angles = RotationLayer.from_matrices(np.concatenate([*merged, pending])).angles.reshape(-1, qubits, 3)
    twirled: list[Layer] = [RotationLayer(angles[0])]
    for gates, after in zip(entanglers, angles[1:]):
        twirled += [gates, RotationLayer(after)]
    return twirled


def side_by_side(by_chain: list[list[Layer]], bits: list[list[int]], flips: Array) -> list[Layer]:
    """Merge the chains' layers, each on its `bits`. A chain with no gate in a CZ layer waits for the others."""

    @cache  # Equal layers stay one object, so that they are translated once.
    def merged(*layers: Layer | None) -> Layer:
        angles = np.full((len(flips), 3), np.nan)
        pairs = []
        for layer, own in zip(layers, bits):
            if isinstance(layer, RotationLayer):
                angles[own] = layer.angles
            elif layer:
                pairs += [(own[left], own[right]) for left, right in layer.pairs]
        return Entanglers(tuple(pairs)) if pairs else RotationLayer(angles)

    waiting = [deque(layers) for layers in by_chain]
    result = []
    while any(waiting):
        entangles = any(queue and isinstance(queue[0], Entanglers) for queue in waiting)
        kind = Entanglers if entangles else RotationLayer
        result.append(merged(*(q.popleft() if q and isinstance(q[0], kind) else None for q in waiting)))
    # A qubit that is in no chain of this pass is only flipped and read.
    unused_flips = flips.copy()
    unused_flips[np.concatenate(bits)] = 0
    return [*result, RotationLayer.of(len(flips), ry=np.pi * unused_flips)]
