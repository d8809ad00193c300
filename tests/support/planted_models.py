"""Devices whose Pauli-Lindblad noise is known term by term, and a circuit that is not ours to try it on."""

from functools import cache

import numpy as np
from planted import (
    CROSSTALK_ERRORS,
    TWO_QUBIT_ERRORS,
    PlantedDevice,
    WideDevice,
    as_batch,
    lindblad_channel,
)
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import PauliLindbladError

import qcabench
from qcabench.folder.run_folder import RunFolder

READOUT = (0.01, 0.02)


class Truth:
    """Uneven rates on each gate of a chain, of about this `error`, and `crosstalk` on every third bond."""

    def __init__(self, qubits, error, crosstalk):
        rng = np.random.default_rng(qubits)

        def rates(labels, total):
            return dict(zip(labels, total * rng.uniform(0.5, 1.5) * rng.dirichlet(np.ones(len(labels)))))

        self.qubits = qubits
        self.gates = [rates(TWO_QUBIT_ERRORS, error) for _ in range(qubits - 1)]
        self.between = {
            bond: rates(CROSSTALK_ERRORS, crosstalk) for bond in range(1, qubits - 2, 3) if crosstalk
        }
        between = {bond: lindblad_channel(each) for bond, each in self.between.items()}
        kind = PlantedDevice if qubits < 10 else WideDevice
        self.device = kind(lambda bond: lindblad_channel(self.gates[bond]), between, qubits=qubits)

    def maps(self, crosstalk=True):
        found = {}
        for parity in (0, 1):
            bonds = range(parity, self.qubits - 1, 2)
            channels = [(bond, self.gates[bond]) for bond in bonds]
            channels += [each for each in self.between.items() if each[0] % 2 != parity and crosstalk]
            terms = [(label, [bond, bond + 1], rate) for bond, own in channels for label, rate in own.items()]
            terms = [
                (a.replace("I", ""), [q for q, p in zip(on, a) if p != "I"], rate) for a, on, rate in terms
            ]
            found[tuple((bond, bond + 1) for bond in bonds)] = PauliLindbladMap.from_sparse_list(
                terms, self.qubits
            )
        return found

    def run(self, path, rng):
        """A run folder at `path` that holds fresh shots of this device."""
        run = qcabench.plan(path, qubits=self.qubits)
        folder = RunFolder(run)
        for name, shots in self.device.shots(rng, READOUT).items():
            folder.add_batch(as_batch(folder.plan, name, shots))
        return run


@cache
def truth(qubits, error=0.01, crosstalk=0.006):
    return Truth(qubits, error, crosstalk)


def as_channels(noise):
    """Each generator of a map as a superoperator, with its qubits."""
    return [
        (SuperOp(PauliLindbladError([letters[::-1]], [rate]).to_quantum_error()).data, qubits)
        for letters, qubits, rate in noise.to_sparse_list()
    ]


def brickwork_zz(layers, depth, maps=None, noise_model=None):
    """The mean ⟨ZZ⟩ of neighbours after a circuit that is not ours: small random rotations, and CZs on `layers`."""
    rng, qubits = np.random.default_rng(1), 1 + max(max(pair) for gates in layers for pair in gates)
    circuit, channels = (
        QuantumCircuit(qubits),
        {gates: as_channels(each) for gates, each in (maps or {}).items()},
    )
    for gates in list(layers) * depth:
        for qubit in range(qubits):
            circuit.u(rng.normal(0, 0.1), *rng.uniform(0, 2 * np.pi, 2), qubit)
        for pair in gates:
            circuit.cz(*pair)
        for channel, on in channels.get(gates, ()):
            circuit.append(Instruction("superop", len(on), 0, [channel]), on)
    pairs = [("ZZ", [site, site + 1], 1 / (qubits - 1)) for site in range(qubits - 1)]
    circuit.save_expectation_value(SparsePauliOp.from_sparse_list(pairs, qubits), range(qubits))
    simulator = AerSimulator(method="density_matrix", noise_model=noise_model)
    return simulator.run(circuit, shots=1).result().data()["expectation_value"]


def judged(run, planted):
    """The report's rows for the true model, one with half its rates, and one without its crosstalk."""
    halved = {gates: each.scale_rates(0.5) for gates, each in planted.maps().items()}
    for label, maps in {"true": planted.maps(), "half": halved, "no crosstalk": planted.maps(False)}.items():
        run.import_noise_model(maps, label)
    return {row["label"]: row for row in run.report().data["noise_models"]}
