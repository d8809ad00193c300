"""Any Qiskit BackendV2, through its `run` method. The circuits are twirled here."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import get_standard_gate_name_mapping

from qcabench.backends.base import ImmediateBackend
from qcabench.compile.circuits import logical_circuit, planned_layers
from qcabench.compile.layers import Layer
from qcabench.compile.native import NativeCompiler, verify
from qcabench.compile.twirl import twirled_layers
from qcabench.errors import ServiceError
from qcabench.model.arrays import Array
from qcabench.runs.folder import RunFolder
from qcabench.runs.plan import PlannedCircuit, text_bits, twirl_flips
from qcabench.runs.shots import Shots

_TWIRLS = 16
_STANDARD_GATES = get_standard_gate_name_mapping()


def is_simulator(backend: Any) -> bool:
    modules = " ".join(kind.__module__ for kind in type(backend).__mro__)
    return any(word in modules for word in ("qiskit_aer", "fake_provider", "basic_provider"))


class QiskitBackend(ImmediateBackend):
    def __init__(self, folder: RunFolder, backend: Any) -> None:
        super().__init__(folder)
        self._backend = backend
        self._compiler = NativeCompiler(folder.device, self.plan.layout) if folder.device else None

    def execute(self, circuit: PlannedCircuit, seeds: np.random.SeedSequence) -> Shots:
        plan = self.plan
        if plan.settings.twirl:
            twirls = range(min(_TWIRLS, plan.shots))
            copies = [twirled_layers(plan, circuit, twirl) for twirl in twirls]
            flips = np.array([twirl_flips(circuit, twirl) for twirl in twirls])
        else:
            copies, flips = [planned_layers(plan, circuit)], circuit.mask_bits[None]
        options = {"shots": -(-plan.shots // len(copies))}
        if hasattr(self._backend.options, "seed_simulator"):
            options["seed_simulator"] = int(seeds.generate_state(1)[0] >> 1)
        compiled = [self._compile(layers, f"{circuit.id}-{number}") for number, layers in enumerate(copies)]
        result = self._backend.run(compiled, **options).result()
        if not result.success:
            raise ServiceError(
                f"{plan.backend} failed on {circuit.id}: {result.status}. Run again to resume."
            )
        blocks = [_count_bits(result.get_counts(number)) for number in range(len(copies))]
        return Shots(
            np.vstack(blocks), np.array([len(block) for block in blocks]), flips, plan.settings.twirl
        )

    def _compile(self, layers: list[Layer], name: str) -> QuantumCircuit:
        target = self._backend.target
        if self._compiler:
            circuit = self._compiler.circuit(layers, name)
        else:
            circuit = logical_circuit(layers, self.plan.qubits, barriers=True, name=name)
        if set(circuit.count_ops()) - {"barrier", *target.operation_names}:
            gates = [gate for gate in target.operation_names if gate in _STANDARD_GATES]
            circuit = transpile(circuit, basis_gates=gates, optimization_level=0)
        verify(circuit, layers, target, self.plan.layout)
        return circuit


def _count_bits(counts: dict[str, int]) -> Array:
    outcomes = text_bits("".join(counts)).reshape(len(counts), -1)[:, ::-1]
    return np.repeat(outcomes, list(counts.values()), axis=0)
