"""Noisy outcome probabilities from Aer's density matrix, with circuits written apart from the product's."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import pauli_error

from qcabench.model.noise import PauliNoise
from qcabench.model.paulis import BOND_LABELS

PREPARE = {"0": "", "1": "x", "+": "h", "-": "x h", "r": "h s", "l": "x h s"}
ROTATE = {"Z": "", "X": "h", "Y": "sdg h"}


def channels(noise):
    """Each bond's channel after its gate, then while idle, as Aer errors, whose labels put the first qubit last."""
    return [
        [pauli_error([(label[::-1], p) for label, p in zip(BOND_LABELS, row) if p]) for row in rows]
        for rows in noise.errors
    ]


def gate_probabilities(spec, errors):
    """Before readout, site 0 the top bit. `errors` are as `channels` gives them."""
    automaton = spec.automaton
    circuit = QuantumCircuit(automaton.qubits)
    if spec.state.startswith("tilt:"):
        circuit.u(*map(float, spec.state[5:].split(",")), 0, circuit.qubits)
    else:
        for site, letter in enumerate(spec.state):
            for gate in PREPARE[letter].split():
                getattr(circuit, gate)(site)
    circuit.rz(-automaton.beta, circuit.qubits)
    numbered = list(enumerate(automaton.bonds))
    for half in range(2 * spec.steps):
        angle = -automaton.alpha if automaton.sign == "plus" and half % 2 == 0 else automaton.alpha
        sites = range(half % 2, automaton.qubits, 2)
        circuit.ry(-angle, sites)
        for parity in (0, 1) if spec.sublayer is None else [spec.sublayer]:
            for _, bond in numbered[parity::2]:
                circuit.cz(*bond)
            for number, bond in numbered:
                circuit.append(errors[number % 2 != parity][number], bond)
        circuit.ry(angle, sites)
    circuit.rz(automaton.beta, circuit.qubits)
    for site, letter in enumerate(spec.basis):
        for gate in ROTATE[letter].split():
            getattr(circuit, gate)(site)
    circuit.save_probabilities(list(range(automaton.qubits))[::-1])
    found = AerSimulator(method="density_matrix").run(circuit, shots=1).result().data()["probabilities"]
    return np.clip(found, 0, None)


def read_out(probabilities, readout, mask=None):
    """Apply the final X mask and each site's confusion matrix."""
    tensor = probabilities.reshape([2] * len(readout))
    for site, (up, down) in enumerate(readout):
        if mask is not None and mask[site]:
            tensor = np.flip(tensor, site)
        tensor = np.moveaxis(np.tensordot([[1 - up, down], [up, 1 - down]], tensor, (1, site)), 0, site)
    return tensor.ravel() / tensor.sum()


def uneven_noise(automaton, rng, error, readout=0.03):
    """Random Pauli noise whose type and size vary from bond to bond, on the gates and between them."""
    shape = (2, len(automaton.bonds))
    errors = rng.dirichlet(np.full(15, 0.5), shape) * error * rng.uniform(0.5, 1.5, (*shape, 1))
    errors[1] *= 0.5 * (automaton.qubits > 2)
    no_error = 1 - errors.sum(axis=-1, keepdims=True)
    return PauliNoise(
        np.concatenate([no_error, errors], axis=-1), rng.uniform(0, readout, (automaton.qubits, 2))
    )
