"""Devices whose calibration and true errors a test chooses."""

import itertools

import numpy as np
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qcabench import Automaton
from qcabench.backends import Spending
from qcabench.backends.simulators import GaussianBackend
from qcabench.device.calibration import Device
from qcabench.device.noise import calibrated_noise
from qcabench.folder.run_folder import RunFolder


def grid(side):
    numbers = np.arange(side**2).reshape(side, side)
    return [
        pair for lines in (numbers, numbers.T) for line in lines.tolist() for pair in itertools.pairwise(line)
    ]


def listed_target(qubits, pairs, error=0.004):
    """Every pair has the process infidelity `error`, and all else is perfect. None for `pairs` couples all."""
    target = Target(num_qubits=qubits)
    for gate in (SXGate(), XGate(), RZGate(Parameter("angle")), Measure()):
        listed = {(qubit,): InstructionProperties(error=0) for qubit in range(qubits)}
        target.add_instruction(gate, None if pairs is None else listed)
    target.add_instruction(
        CZGate(), pairs and {pair: InstructionProperties(error=0.8 * error) for pair in pairs}
    )
    return target


class PlantedBackend(BackendV2):
    """Aer plays each pair's process infidelity in `errors`, whatever the `target` lists."""

    def __init__(self, target, errors=None):
        super().__init__(name="planted")
        self._target, self._model = target, NoiseModel(["cz", "sx", "x", "rz"])
        for pair, error in (errors or {}).items():
            self._model.add_quantum_error(depolarizing_error(error * 16 / 15, 2), "cz", pair)

    target = property(lambda self: self._target)
    max_circuits = None

    @classmethod
    def _default_options(cls):
        return Options(shots=1024, seed_simulator=None)

    def run(self, circuits, **options):
        return AerSimulator(noise_model=self._model, method="density_matrix").run(circuits, **options)


def with_errors(device, errors):
    """A copy of the calibration `device`, with the gate errors of the pairs in `errors` replaced."""
    couplers = [
        each.model_copy(update={"error": errors.get(frozenset(each.qubits), each.error)})
        for each in device.couplers
    ]
    return Device(**{name: getattr(device, name) for name in Device.model_fields} | {"couplers": couplers})


def noise_on(device, layout):
    return calibrated_noise(device, Automaton(len(layout)), layout, True)


def play_on(run, true_noise):
    """Take the shots of a Gaussian `run` with `true_noise(chain)` in place of its calibration's."""
    backend = GaussianBackend(RunFolder(run.path))
    backend._noises = {tuple(chain.layout): true_noise(chain) for chain in backend.plan.chains}
    backend.submit(Spending(print))
    return run.report()
