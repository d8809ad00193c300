"""Known noise planted in Aer's density matrix, and shots resampled from its exact probabilities."""

import tempfile
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import CircuitInstruction, Instruction
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import PTM, SuperOp, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import coherent_unitary_error, pauli_error, thermal_relaxation_error

import qcabench
from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.run_analysis import ChainAnalysis, score_chain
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
        ChainAnalysis(data, score, None).suspects(),
        score,
    )


def touching(channel, bond, sites):
    """The chance that the Pauli `channel` on `bond` leaves an error on one of `sites`."""
    fidelities = np.diag(PTM(channel).data).real.reshape(4, 4)  # The second qubit's Pauli comes first.
    if bond[0] in sites:
        return 1 - fidelities[0].mean()
    return 1 - fidelities[:, 0].mean() if bond[1] in sites else 0.0


def as_instruction(channel):
    return Instruction("superop", channel.num_qubits, 0, [channel.data])


def make_plan(**settings):
    """The plan, and its circuits by id."""
    with tempfile.TemporaryDirectory() as folder:
        run = qcabench.plan(folder, **settings)
        return RunFolder(run).plan, run.circuits()


def with_noise(circuit, bonds, gates, between):
    """The circuit with `gates[bond]` after each CZ, and `between[bond]` after each layer in which a bond idles."""
    noisy, played = circuit.copy_empty_like(), None
    for instruction in circuit.data:
        if instruction.name == "barrier":
            for bond, channel in between.items():
                if bond % 2 != played % 2:
                    noisy._append(CircuitInstruction(channel, [noisy.qubits[site] for site in bonds[bond]]))
        elif instruction.name != "measure":
            noisy._append(instruction)
            if instruction.name == "cz":
                played = bonds.index(tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits))
                noisy._append(CircuitInstruction(gates[played], instruction.qubits))
    return noisy


class PlantedDevice:
    """The circuits of a plan, each bond's CZ followed by `channel(bond)`.

    `between` maps bonds to the crosstalk that they suffer after each layer in which they lie idle. A coupler's
    truth is its gate's error with the crosstalk that touches it, and the chain's counts every channel once.
    """

    def __init__(self, channel, between=None, **settings):
        self.plan, circuits = make_plan(**settings)
        bonds = self.plan.chains[0].automaton.bonds
        gates = [SuperOp(channel(bond)) for bond in range(len(bonds))]
        between = {bond: SuperOp(each) for bond, each in (between or {}).items()}
        self.bond_errors = np.array([1 - process_fidelity(each) for each in gates])
        self.crosstalk = np.zeros(len(bonds))
        self.crosstalk[list(between)] = [1 - process_fidelity(each) for each in between.values()]
        spared = [
            np.prod([1 - touching(each, bonds[b], sites) for b, each in between.items() if b != bond])
            for bond, sites in enumerate(bonds)
        ]
        self.coupler_errors = 1 - (1 - self.bond_errors) * spared
        self.truth = 1 - np.prod((1 - self.bond_errors) * (1 - self.crosstalk)) ** (1 / len(bonds))

        gates = [as_instruction(each) for each in gates]
        between = {bond: as_instruction(each) for bond, each in between.items()}
        noisy = [with_noise(circuit, bonds, gates, between) for circuit in circuits.values()]
        for circuit in noisy:
            circuit.save_probabilities()
        result = AerSimulator(method="density_matrix", max_parallel_threads=1).run(noisy, shots=1).result()
        self._probabilities = [np.maximum(result.data(k)["probabilities"], 0) for k in range(len(noisy))]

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
