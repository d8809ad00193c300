"""Small Qiskit backends whose noise is Aer's own, and owes nothing to qcabench's reading of a calibration."""

from itertools import pairwise

import numpy as np
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.quantum_info import SuperOp, process_fidelity
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error


def pulse_noise(sx_error):
    """Depolarising, with this process infidelity on each `sx` and `x`."""
    model = NoiseModel()
    if sx_error:
        model.add_all_qubit_quantum_error(depolarizing_error(sx_error * 4 / 3, 1), ["sx", "x"])
    return model


def aer_device(played, listed=None, sx_error=0.0, readout=0.01):
    """A device whose couplers have the process infidelities `played`, by pair. Its Target says `listed`."""
    qubits = 1 + max(map(max, played))
    target, model = Target(num_qubits=qubits), pulse_noise(sx_error)
    for gate, error in (
        (RZGate(Parameter("a")), 0),
        (SXGate(), sx_error / 1.5),
        (XGate(), sx_error / 1.5),
        (Measure(), readout),
    ):
        target.add_instruction(
            gate, {(qubit,): InstructionProperties(error=error) for qubit in range(qubits)}
        )
    errors = {pair: InstructionProperties(error=(listed or error) / 1.25) for pair, error in played.items()}
    target.add_instruction(CZGate(), errors)
    for pair, error in played.items():
        for direction in (pair, pair[::-1]):
            model.add_quantum_error(depolarizing_error(error * 16 / 15, 2), "cz", direction)
    model.add_all_qubit_readout_error(ReadoutError([[1 - readout, readout], [readout, 1 - readout]]))
    return AerSimulator(target=target, noise_model=model, method="density_matrix")


def snapshot_device(fake, layout):
    """Aer's noise model of a fake backend, on these qubits alone, and its error per CZ in a twirled circuit."""
    whole, model, kept = NoiseModel.from_backend(fake), NoiseModel(), {}
    for name, errors in whole._local_quantum_errors.items():
        for qubits, error in errors.items():
            if set(qubits) <= set(layout):
                model.add_quantum_error(error, name, qubits)
                kept[name if len(qubits) == 1 else "gate", frozenset(qubits)] = process_fidelity(
                    SuperOp(error)
                )
    for qubit in layout:
        model.add_readout_error(whole._local_readout_errors[qubit,], [qubit])
    gates = np.prod([kept["gate", frozenset(pair)] for pair in pairwise(layout)])
    pulses = np.prod([kept["sx", frozenset([qubit])] ** 4 for qubit in layout])
    simulator = AerSimulator(target=fake.target, noise_model=model, method="density_matrix")
    return simulator, 1 - (gates * pulses) ** (1 / (len(layout) - 1))
