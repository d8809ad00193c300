"""Random circuits of each family of free fermions, and noise for them in Aer."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel, depolarizing_error


def brickwork(qubits, ring):
    bonds = [(site, (site + 1) % qubits) for site in range(qubits - 1 + ring)]
    return bonds[::2] + bonds[1::2]


def qaoa(qubits, layers, ring, rng):
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    weights = rng.uniform(0.3, 1, qubits)
    for layer in range(layers):
        for left, right in brickwork(qubits, ring):
            circuit.rzz(2 * (layer + 1) / layers * weights[left], left, right)
        circuit.rx(-2 * (layers - layer) / layers, range(qubits))
    return circuit


def kicked_ising(qubits, layers, ring, rng):
    circuit, kicks = QuantumCircuit(qubits), rng.uniform(0.1, 0.5, qubits)
    for _ in range(layers):
        for qubit, angle in enumerate(kicks):
            circuit.rx(angle, qubit)
        for left, right in brickwork(qubits, ring):
            circuit.rzz(-np.pi / 2, left, right)
    return circuit


def xx_chain(qubits, layers, ring, rng):
    circuit = QuantumCircuit(qubits)
    circuit.x(range(qubits // 2))
    for _ in range(layers):
        for left, right in brickwork(qubits, ring):
            angle = rng.uniform(0.1, 0.5)
            circuit.rxx(angle, left, right)
            circuit.ryy(angle, left, right)
        for qubit in range(qubits):
            circuit.rz(rng.uniform(-1, 1), qubit)
    return circuit


def automaton(qubits, layers, ring, rng):
    """The paper's, with an angle of its own for each site and step."""
    circuit = QuantumCircuit(qubits)
    circuit.x(range(1, qubits, 4))
    for half_step in range(2 * layers):
        angles = {site: rng.uniform(0.2, 1) for site in range(half_step % 2, qubits, 2)}
        for site, angle in angles.items():
            circuit.ry(angle, site)
        for bond in brickwork(qubits, ring):
            circuit.cz(*bond)
        for site, angle in angles.items():
            circuit.ry(-angle, site)
    return circuit


FAMILIES = {each.__name__: each for each in (qaoa, kicked_ising, xx_chain, automaton)}


def short_strings(family, qubits):
    """Those that are pairs of fermions, with qubit 0 first."""
    letters = "Z" if family == "xx_chain" else "ZZ"
    return [("I" * site + letters).ljust(qubits, "I") for site in range(qubits - len(letters) + 1)]


def aer_noise(circuit, error_of, readout=()):
    """After each two-qubit gate of `circuit`, depolarising noise with the process infidelity `error_of(pair)`."""
    model = NoiseModel()
    gates = {(each.name, tuple(circuit.find_bit(q).index for q in each.qubits)) for each in circuit.data}
    for name, pair in gates:
        if len(pair) == 2:
            model.add_quantum_error(
                depolarizing_error(16 / 15 * error_of(tuple(sorted(pair))), 2), name, pair
            )
    for qubit, (up, down) in enumerate(readout):
        model.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
    return model
