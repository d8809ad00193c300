"""A plan's twirled copies, as circuits that a provider's backend takes."""

from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError

from qcabench.backends.provider.packing import twirl_of
from qcabench.compile.native import NativeCompiler, Style, verify
from qcabench.compile.planned import planned_layers
from qcabench.device.calibration import Device
from qcabench.device.targets import unreachable_gates
from qcabench.errors import InputError
from qcabench.folder.ledger import Portion
from qcabench.plans.naming import twirl_id
from qcabench.plans.plan import Plan


class ProviderCompiler:
    """Builds the copies of a plan's circuits.

    Args:
        plan: The plan that holds the circuits.
        device: Gives the native gates.
        backend: The user's, whose instruction set is checked as it is now.
        barriers: Whether the backend takes them. If not, a delay of no length stands in, where there is one.
    """

    def __init__(self, plan: Plan, device: Device, backend: Any, barriers: bool) -> None:
        self._plan = plan
        self._target = target = backend.target
        tilted = not getattr(backend, "runs_as_written", False)
        self.style = Style("barrier" if barriers else "delay" if "delay" in target else None, tilted, True)
        self._native = NativeCompiler(device, plan.layout, self.style)
        self._verified: set[str] = set()

    def build(self, copy: Portion) -> QuantumCircuit:
        """The circuit of `copy`. The first of each circuit is checked against the target."""
        circuit, target = self._plan.circuit(copy.circuit), self._target
        layers = planned_layers(self._plan, circuit, twirl_of(circuit, copy))
        built = self._native.circuit(layers, twirl_id(circuit.id, copy.number))
        foreign = set(built.count_ops()) - {"barrier", *target.operation_names}
        built = translated(built, str(self._plan.backend), target)
        if circuit.id not in self._verified:
            try:
                verify(built, layers, target, self._plan.layout)
            except InputError as error:
                raise unreachable_gates(str(self._plan.backend), target) if foreign else error from None
            self._verified.add(circuit.id)
        return built


def translated(circuit: QuantumCircuit, name: str, target: Any) -> QuantumCircuit:
    """The `circuit`, with Qiskit's translation of any gate that the `target` of the backend of this `name` lacks."""
    if circuit.count_ops().keys() <= {"barrier", *target.operation_names}:
        return circuit
    gates = [gate for gate in target.operation_names if gate in get_standard_gate_name_mapping()]
    try:
        return transpile(circuit, basis_gates=gates, optimization_level=0)
    except QiskitError:
        raise unreachable_gates(name, target) from None
