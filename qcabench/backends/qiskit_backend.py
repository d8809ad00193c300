"""Any Qiskit BackendV2, through its `run` method. The circuits are twirled here."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qcabench.backends.backend import Destination
from qcabench.backends.immediate import ImmediateBackend
from qcabench.device.sources import from_target
from qcabench.errors import InputError, ServiceError
from qcabench.folder.shots import Shots
from qcabench.model.arrays import Array
from qcabench.model.bits import qiskit_bits
from qcabench.plans.plan import PlannedCircuit, Traits
from qcabench.plans.settings import Settings

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qcabench.compile.planned import CircuitBuilder

_TWIRLS = 16


class QiskitBackend(ImmediateBackend):
    engine = "qiskit"
    traits = Traits(native_gates=True)

    @classmethod
    def claims(cls, settings: Settings, given: Any) -> bool:
        return given is not None

    @classmethod
    def locate(cls, settings: Settings, given: Any) -> Destination:
        super().locate(settings, given)
        device = from_target(given.name, given.target)
        return Destination(device, simulated=_is_simulator(given), qubits=given.target.num_qubits)

    def execute(self, circuit: PlannedCircuit, seeds: np.random.SeedSequence) -> Shots:
        if self.given is None:
            raise InputError(
                f"This plan needs its Qiskit backend, {self.plan.backend}. Use Run(path, backend).submit()."
            )
        twirled = circuit.twirl != "none"
        twirls: list[int | None] = [*range(min(_TWIRLS, circuit.shots))] if twirled else [None]
        options = {"shots": -(-circuit.shots // len(twirls))}
        if hasattr(self.given.options, "seed_simulator"):
            options["seed_simulator"] = int(seeds.generate_state(1)[0] >> 1)
        result = self.given.run([self._compile(circuit, twirl) for twirl in twirls], **options).result()
        if not result.success:
            raise ServiceError(
                f"{self.plan.backend} failed on {circuit.id}: {result.status}. Run again to resume."
            )
        blocks = [_count_bits(result.get_counts(number)) for number in range(len(twirls))]
        flips = np.array([circuit.flips(twirl) for twirl in twirls])
        return Shots(np.vstack(blocks), np.array([len(block) for block in blocks]), flips, twirled)

    @cached_property
    def _builder(self) -> "CircuitBuilder":
        from qcabench.compile.planned import CircuitBuilder

        return CircuitBuilder(self.plan, self.folder.device)

    def _compile(self, circuit: PlannedCircuit, twirl: int | None) -> "QuantumCircuit":
        from qiskit import QuantumCircuit, transpile
        from qiskit.circuit.library import get_standard_gate_name_mapping

        from qcabench.compile.native import verify
        from qcabench.compile.planned import planned_layers

        target, built = self.given.target, self._builder.build(circuit, twirl)
        if not self._builder.native:
            placed = QuantumCircuit(max(self.plan.layout) + 1, self.plan.qubits, name=built.name)
            built = placed.compose(built, self.plan.layout)
        if set(built.count_ops()) - {"barrier", *target.operation_names}:
            gates = [gate for gate in target.operation_names if gate in get_standard_gate_name_mapping()]
            built = transpile(built, basis_gates=gates, optimization_level=0)
        verify(built, planned_layers(self.plan, circuit), target, self.plan.layout)
        return built


def _is_simulator(backend: Any) -> bool:
    modules = " ".join(kind.__module__ for kind in type(backend).__mro__)
    return any(word in modules for word in ("qiskit_aer", "fake_provider", "basic_provider"))


def _count_bits(counts: dict[str, int]) -> Array:
    return np.repeat(qiskit_bits(counts), list(counts.values()), axis=0)
