"""A chain's noise as an Aer noise model."""

from functools import reduce
from typing import Any

import numpy as np
from qiskit.quantum_info import Kraus, Pauli, SuperOp
from qiskit_aer import noise as aer

from qcabench.model.arrays import Array
from qcabench.model.noise import CROSSTALK, GATE, IDLE, NoiseModel, error_probabilities
from qcabench.model.paulis import BOND_LABELS


def aer_errors(noise: NoiseModel, relaxation: Array) -> dict[int, Any]:
    """Aer's `QuantumError` for each channel of `noise` that does anything, by its number.

    Before each comes its `relaxation`[channel, qubit, (t/T1, t/T2)].
    """
    return {
        number: _error(rates, decay[: 1 if kind == IDLE else 2])
        for number, (kind, rates, decay) in enumerate(zip(noise.channels.kinds, noise.rates, relaxation))
        if rates.any() or decay.any()
    }


def aer_model(noise: NoiseModel, relaxation: Array) -> Any:
    """The `aer_errors` of `noise` and `relaxation`: a gate's follows its `cz`, and an idle qubit's an `id`.

    Crosstalk follows no one gate, and is left out.
    """
    model = aer.NoiseModel(basis_gates=["cz", "ry", "rz", "id"])
    for number, error in aer_errors(noise, relaxation).items():
        kind, _, *sites = noise.channels.table[number].tolist()
        if kind != CROSSTALK:
            model.add_quantum_error(error, "cz" if kind == GATE else "id", sites[: error.num_qubits])
    for site, (up, down) in enumerate(noise.readout):
        if up or down:
            model.add_readout_error(readout_error(up, down), [site])
    return model


def pauli_error(rates: Array, width: int = 2) -> Any:
    """Aer's `QuantumError` for a channel with these `rates`[15], on the first `width` of its qubits."""
    return aer.pauli_error(_chances(rates, width))


def readout_error(up: float, down: float) -> Any:
    """Aer's `ReadoutError` that reads 0 as 1 with the chance `up`, and 1 as 0 with the chance `down`."""
    return aer.ReadoutError([[1 - up, up], [down, 1 - down]])


def _chances(rates: Array, width: int) -> list[tuple[str, float]]:
    """Qiskit's labels put the first qubit last."""
    return [
        (label[:width][::-1], p) for label, p in zip(BOND_LABELS, error_probabilities(rates)) if p > 1e-15
    ]


def _error(rates: Array, relaxation: Array) -> Any:
    """Each qubit's relaxation, then a Pauli channel."""
    if not relaxation.any():
        return pauli_error(rates, len(relaxation))
    terms = _chances(rates, len(relaxation))
    relaxed = reduce(SuperOp.expand, (SuperOp(_relaxation(*decay)) for decay in relaxation))
    scrambled = Kraus([np.sqrt(p) * Pauli(label).to_matrix() for label, p in terms])
    return aer.QuantumError(Kraus(relaxed.compose(scrambled)))


def _relaxation(along: float, across: float) -> Any:
    t1 = 1 / along if along else np.inf
    return aer.thermal_relaxation_error(t1, min(1 / across if across else np.inf, 2 * t1), 1.0)
