"""Pauli twirls, for stacks that do not twirl."""

import numpy as np

from qcabench.compile.layers import Entanglers, Layer, Turns
from qcabench.model import paulis
from qcabench.plans.naming import hashed_bytes


def twirled_layers(layers: list[Layer], key: str) -> list[Layer]:
    """A random Pauli before each CZ layer and its image after it, merged into the turns on either side.

    Args:
        layers: The circuit, which starts with a layer of turns.
        key: The id of the twirled copy, from which the Paulis follow.
    """
    first = layers[0]
    assert isinstance(first, Turns)
    qubits = len(first.angles)
    frames = hashed_bytes(key, len(layers) * qubits).reshape(len(layers), qubits) % 4
    result: list[Layer] = []
    pending = paulis.MATRICES[np.zeros(qubits, dtype=int)]
    for layer, frame in zip(layers, frames):
        if isinstance(layer, Entanglers):
            result += [Turns.from_matrices(paulis.MATRICES[frame] @ pending), layer]
            pending = paulis.MATRICES[paulis.through_cz(frame, np.array(layer.pairs))]
        else:
            pending = layer.matrices() @ pending
    return [*result, Turns.from_matrices(pending)]
