"""A chain's noise as an Aer noise model."""

from typing import Any

import numpy as np
from qiskit.quantum_info import Kraus
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError, pauli_error, thermal_relaxation_error

from qcabench.device.channels import BondChannels, twirled
from qcabench.model.paulis import BOND_LABELS


def noise_model(channels: BondChannels, bonds: list[tuple[int, int]], twirl: bool) -> NoiseModel:
    """Twirling is imitated by its average: each gate's channel keeps only its Pauli part."""
    model = NoiseModel(basis_gates=["cz", "ry", "rz"])
    pauli = twirled(channels) if twirl else channels.rest
    for bond, errors, relaxation in zip(bonds, pauli.errors, channels.relaxation):
        if errors[0] == 1 and not relaxation.any():
            continue
        # Qiskit's labels put the first qubit last.
        error = pauli_error([(label[::-1], p) for label, p in zip(BOND_LABELS, errors / errors.sum()) if p])
        if not twirl and relaxation.any():
            left, right = (_relaxation(*decay) for decay in relaxation)
            error = QuantumError(Kraus(left.expand(right).compose(error).to_quantumchannel()))
        model.add_quantum_error(error, "cz", bond)
    for site, (up, down) in enumerate(pauli.readout):
        if up or down:
            model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [site])
    return model


def _relaxation(along: float, across: float) -> Any:
    t1 = 1 / along if along else np.inf
    return thermal_relaxation_error(t1, min(1 / across if across else np.inf, 2 * t1), 1.0)
