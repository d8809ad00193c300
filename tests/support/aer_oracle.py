"""Noisy outcome probabilities from Aer's density matrix, with circuits written apart from the product's."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import pauli_error

from qcabench.model.noise import CROSSTALK, GENERATORS, Channels, NoiseModel
from qcabench.model.paulis import BOND_LABELS

PREPARE = {"0": "", "1": "x", "+": "h", "-": "x h", "r": "h s", "l": "x h s"}
ROTATE = {"Z": "", "X": "h", "Y": "sdg h"}


def channels(noise):
    """(layer, sites, Aer error) of each channel. Each error strikes on its own, with the chance (1 − e^(−2 rate))/2."""
    found = []
    for (_, layer, *sites), rates in zip(noise.channels.table.tolist(), noise.rates):
        sites, chances = [site for site in sites if site >= 0], np.eye(16)[0]
        for error, rate in enumerate(rates, start=1):
            chances = chances - np.expm1(-2 * rate) / 2 * (chances[np.arange(16) ^ error] - chances)
        # Aer's labels put the first qubit last.
        terms = [(label[: len(sites)][::-1], p) for label, p in zip(BOND_LABELS, chances) if p]
        found.append((layer, sites, pauli_error(terms)))
    return found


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
            for layer, pair, error in errors:
                if layer == parity:
                    circuit.append(error, pair)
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
    own = Channels.of_chain(automaton)
    shares = rng.dirichlet(np.full(15, 0.5), len(own)) * GENERATORS[own.kinds]
    sizes = error * rng.uniform(0.5, 1.5, len(own)) * np.where(own.kinds == CROSSTALK, 0.8, 1)
    return NoiseModel(own, shares * sizes[:, None], rng.uniform(0, readout, (automaton.qubits, 2)))
