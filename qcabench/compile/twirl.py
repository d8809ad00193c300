"""Pauli-twirled copies of a circuit, for stacks that do not twirl."""

import numpy as np

from qcabench.compile.layers import Entanglers, Layer, Turns
from qcabench.compile.steps import circuit_layers
from qcabench.model import paulis
from qcabench.runs.plan import Plan, PlannedCircuit, hashed_bytes, twirl_flips, twirl_id


def twirled_layers(plan: Plan, circuit: PlannedCircuit, twirl: int) -> list[Layer]:
    """A random Pauli before each CZ layer and its image after it, merged into the turns on either side."""
    layers = circuit_layers(plan.spec(circuit), twirl_flips(circuit, twirl))
    draws = hashed_bytes(twirl_id(circuit.id, twirl), len(layers) * plan.qubits).reshape(len(layers), -1) % 4
    result: list[Layer] = []
    pending = paulis.MATRICES[np.zeros(plan.qubits, dtype=int)]
    for layer, frame in zip(layers, draws):
        if isinstance(layer, Entanglers):
            result += [Turns.from_matrices(paulis.MATRICES[frame] @ pending), layer]
            pending = paulis.MATRICES[paulis.through_cz(frame, np.array(layer.pairs))]
        else:
            pending = layer.matrices() @ pending
    return [*result, Turns.from_matrices(pending)]
