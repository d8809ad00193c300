"""A chain's noise as an Aer noise model."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from qiskit.quantum_info import Kraus
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError, pauli_error, thermal_relaxation_error

from qcabench.device.channels import BondChannels, twirled
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import GATE, IDLE, idle_ends
from qcabench.model.paulis import BOND_LABELS, LETTERS


def noise_model(channels: BondChannels, automaton: Automaton, twirl: bool) -> NoiseModel:
    """The gates' noise follows each `cz`, and an idle end qubit's follows an `id`.

    Args:
        channels: The noise before any twirl. It has no crosstalk, since no calibration lists any.
        automaton: Gives the bonds. Qubit i is site i.
        twirl: Whether to imitate a twirl by its average, in which each channel keeps only its Pauli part.
    """
    model = NoiseModel(basis_gates=["cz", "ry", "rz", "id"])
    pauli = twirled(channels) if twirl else channels.rest
    relaxation = np.zeros_like(channels.relaxation) if twirl else channels.relaxation
    for bond, sites in enumerate(automaton.bonds):
        if error := _error(pauli.errors[GATE, bond], BOND_LABELS, relaxation[GATE, bond]):
            model.add_quantum_error(error, "cz", sites)
    for site, bond, end in idle_ends(automaton):
        own = pauli.errors[IDLE, bond].reshape(4, 4).sum(axis=1 - end)
        if error := _error(own, LETTERS, relaxation[IDLE, bond, [end]]):
            model.add_quantum_error(error, "id", [site])
    for site, (up, down) in enumerate(pauli.readout):
        if up or down:
            model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [site])
    return model


def _error(probabilities: Array, labels: Sequence[str], relaxation: Array) -> Any:
    """Each qubit's relaxation, then a Pauli channel. None if there is neither."""
    if not probabilities[1:].any() and not relaxation.any():
        return None
    # Qiskit's labels put the first qubit last.
    error = pauli_error(
        [(label[::-1], p) for label, p in zip(labels, probabilities / probabilities.sum()) if p]
    )
    if not relaxation.any():
        return error
    relaxed = reduce(
        lambda first, second: first.expand(second), (_relaxation(*decay) for decay in relaxation)
    )
    return QuantumError(Kraus(relaxed.compose(error).to_quantumchannel()))


def _relaxation(along: float, across: float) -> Any:
    t1 = 1 / along if along else np.inf
    return thermal_relaxation_error(t1, min(1 / across if across else np.inf, 2 * t1), 1.0)
