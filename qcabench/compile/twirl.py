"""Pauli twirls, for stacks that do not twirl."""

from functools import cache

import numpy as np

from qcabench.compile.layers import Entanglers, Layer, RotationLayer
from qcabench.model import paulis
from qcabench.plans.naming import hashed_bytes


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
    return [layer for each, gates in zip(angles, entanglers) for layer in (RotationLayer(each), gates)] + [
        RotationLayer(angles[-1])
    ]
