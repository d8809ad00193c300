"""Known noise planted in Aer's density matrix, and shots resampled from its exact probabilities."""

import tempfile
from dataclasses import dataclass

import numpy as np
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import PTM, SuperOp, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, pauli_error, thermal_relaxation_error

import qcabench
from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.noise.suspects import suspects
from qcabench.analysis.run_analysis import score_chain
from qcabench.folder.batch import Batch, Origin
from qcabench.folder.run_folder import RunFolder
from qcabench.folder.shots import Shots
from qcabench.model.paulis import BOND_COMMUTATION, BOND_LABELS

TWO_QUBIT_ERRORS = BOND_LABELS[1:]


def pauli_channel(error, labels=TWO_QUBIT_ERRORS, shares=None):
    """`labels` name the left site first."""
    shares = np.full(len(labels), 1 / len(labels)) if shares is None else shares
    return pauli_error([("II", 1 - error), *((label[::-1], error * p) for label, p in zip(labels, shares))])


def twirled_relaxation(error):
    """With T2 = T1, for which each qubit's infidelity is 3t/4."""
    one = np.diag(PTM(thermal_relaxation_error(1, 1, error / 1.5)).data).real[[0, 1, 3, 2]]
    probabilities = np.kron(one, one) @ BOND_COMMUTATION / 16
    return pauli_error(list(zip(BOND_LABELS, np.maximum(probabilities, 0))))


def uneven_channel(error, rng):
    return pauli_channel(error * rng.uniform(0.5, 1.5), shares=rng.dirichlet(np.full(15, 0.5)))


def alternating_channel(bond):
    """The worst case known: frozen circuits cannot tell it from even noise, and running ones can."""
    return pauli_channel(0.003, ("XZ", "ZX", "YI", "IY") if bond % 2 else ("XI", "IX", "YZ", "ZY"))


def coherent_zz(angle):
    return coherent_unitary_error(RZZGate(angle).to_matrix())


# Each gives one bond's channel from an error and a random generator.
NOISE_TYPES = {
    "depolarising": lambda error, rng: pauli_channel(error),
    "dephasing": lambda error, rng: pauli_channel(error, ("ZI", "IZ")),
    "bit flip": lambda error, rng: pauli_channel(error, ("XI", "IX")),
    "ZZ": lambda error, rng: pauli_channel(error, ("ZZ",)),
    "XY": lambda error, rng: pauli_channel(error, ("XY",)),
    "twirled relaxation": lambda error, rng: twirled_relaxation(error),
    "uneven Pauli": uneven_channel,
}


@dataclass
class Outcome:
    error: object
    verdict: str
    named: list
    score: object


def as_batch(plan, circuit_id, shots):
    return Batch(
        shots, Origin(circuit=circuit_id, source="planted", place=plan.place(circuit_id), simulated=True)
    )


def score_shots(plan, shots, twirled=False):
    """The analysis of a plan of one chain, from each circuit's shots by its id."""
    (chain,) = plan.chains
    batches = {name: [as_batch(plan, name, each)] for name, each in shots.items()}
    data = ChainData.of(plan, chain, batches, twirled)
    score = score_chain(data)
    return Outcome(
        score.error_per_cz,
        score.fit.verdict,
        suspects(score, None, chain.layout, data.observer.freedom),
        score,
    )


class PlantedDevice:
    """The circuits of a plan, each bond's CZ followed by `channel(bond)`."""

    def __init__(self, channel, **settings):
        with tempfile.TemporaryDirectory() as folder:
            circuits = qcabench.plan(folder, **settings).circuits()
            self.plan = RunFolder(folder).plan
        bonds = self.plan.chains[0].automaton.bonds
        channels = [channel(bond) for bond in range(len(bonds))]
        self.bond_errors = np.array([1 - process_fidelity(SuperOp(each)) for each in channels])
        self.truth = 1 - np.prod(1 - self.bond_errors) ** (1 / len(bonds))
        model = NoiseModel(basis_gates=["cz", "ry", "rz"])
        for bond, each in zip(bonds, channels):
            model.add_quantum_error(each, "cz", bond)
        for circuit in circuits.values():
            circuit.remove_final_measurements()
            circuit.save_probabilities()
        simulator = AerSimulator(method="density_matrix", noise_model=model, max_parallel_threads=1)
        result = simulator.run(list(circuits.values()), shots=1).result()
        self._probabilities = [np.maximum(result.data(k)["probabilities"], 0) for k in range(len(circuits))]

    def shots(self, rng, readout=(0.0, 0.0)):
        """`readout` holds the chances of reading 0 as 1 and 1 as 0, for all sites or for each."""
        up, down = np.broadcast_to(readout, (self.plan.qubits, 2)).T
        found = {}
        for circuit, probabilities in zip(self.plan.circuits, self._probabilities):
            indices = rng.choice(len(probabilities), circuit.shots, p=probabilities / probabilities.sum())
            raw = (indices[:, None] >> np.arange(self.plan.qubits) & 1).astype(np.uint8)
            raw ^= rng.random(raw.shape) < np.where(raw, down, up)
            found[circuit.id] = Shots.plain(raw, circuit.flips())
        return found

    def score(self, shots):
        return score_shots(self.plan, shots)
