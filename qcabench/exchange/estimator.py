"""An experiment as the PUBs of a Qiskit Estimator."""

from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp

from qcabench.backends.provider.service import translated
from qcabench.compile.export import logical_circuit
from qcabench.compile.native import NativeCompiler, Style
from qcabench.compile.steps import circuit_layers
from qcabench.device.calibration import Device
from qcabench.device.sources import fully_coupled
from qcabench.model.observables import ObservableTable
from qcabench.plans.plan import Plan

# Estimators refuse the zero operator, and drop weights under 1e-8. So it goes as this much of the identity.
_NEARLY_ZERO = 1e-7


class EstimatorPub(NamedTuple):
    circuit: QuantumCircuit
    observables: list[SparsePauliOp]


def estimator_pubs(plan: Plan, device: Device | None, given: Any) -> list[EstimatorPub]:
    """One for each depth of `plan`, on the qubits and gates of `device`, or of the user's backend `given`."""
    experiment = plan.require_experiment()
    if device is None and given is not None:
        device = fully_coupled(given.name, given.target, plan.chains[0].couplers)
    layout, width = (plan.layout, len(device.qubits)) if device else (list(range(plan.qubits)), plan.qubits)
    observables = _operators(experiment.table(), layout, width)
    native = NativeCompiler(device, layout, Style(measured=False)) if device else None
    pubs = []
    for steps in experiment.depths:
        layers, name = circuit_layers(experiment.spec(steps)), experiment.pub_id(steps)
        circuit = (
            native.circuit(layers, name)
            if native
            else logical_circuit(layers, width, barriers=True, measure=False)
        )
        circuit = circuit if given is None else translated(circuit, given.name, given.target)
        circuit.name, circuit.metadata = name, {"id": name}
        pubs.append(EstimatorPub(circuit, list(observables)))
    return pubs


def _operators(table: ObservableTable, layout: list[int], width: int) -> list[SparsePauliOp]:
    codes = np.zeros((len(table.codes), width), dtype=np.uint8)
    codes[:, layout] = table.codes
    strings, weights = PauliList.from_symplectic(z=codes >> 1, x=codes & 1), table.weights
    operators = [
        SparsePauliOp(strings[weights.indices[start:stop]], weights.data[start:stop])
        for start, stop in zip(weights.indptr, weights.indptr[1:])
    ]
    return [each if each.coeffs.any() else SparsePauliOp("I" * width, _NEARLY_ZERO) for each in operators]
