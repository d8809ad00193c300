"""A plan's circuits: the chains of a pass side by side, as layers and as Qiskit circuits."""

from collections import deque
from functools import cache

import numpy as np
from qiskit import QuantumCircuit

from qcabench.compile.layers import Entanglers, Layer, RotationLayer
from qcabench.compile.logical import logical_circuit
from qcabench.compile.native import NativeCompiler
from qcabench.compile.steps import circuit_layers
from qcabench.compile.twirl import twirled_layers
from qcabench.device.calibration import Device
from qcabench.model.arrays import Array
from qcabench.plans.naming import twirl_id
from qcabench.plans.plan import Plan, PlannedCircuit


def planned_layers(plan: Plan, circuit: PlannedCircuit, twirl: int | None = None) -> list[Layer]:
    """The layers of one circuit, on the bits of the plan's layout.

    Args:
        plan: The plan that holds the circuit.
        circuit: The circuit.
        twirl: The number of a twirled copy, or None for the plain circuit.
    """
    flips, chains = circuit.flips(twirl), plan.chains_of(circuit)
    bits = [plan.bits_of(chain) for chain in chains]
    by_chain = [circuit_layers(plan.spec(circuit, chain), flips[own]) for chain, own in zip(chains, bits)]
    layers = by_chain[0] if bits == [list(range(plan.qubits))] else _side_by_side(by_chain, bits, flips)
    return (
        layers
        if twirl is None or circuit.twirl == "readout"
        else twirled_layers(layers, twirl_id(circuit.id, twirl))
    )


class CircuitBuilder:
    """Native circuits for a backend that needs them. For any other, qubit i and bit i are layout[i]."""

    def __init__(self, plan: Plan, device: Device | None, barriers: bool = True) -> None:
        self._plan = plan
        self._barriers = barriers
        self.native = NativeCompiler(device, plan.layout) if device and plan.traits.native_gates else None

    def build(self, circuit: PlannedCircuit, twirl: int | None = None) -> QuantumCircuit:
        """Copy number `twirl` of `circuit`, or the plain circuit. Its name is its id."""
        name = twirl_id(circuit.id, twirl)
        layers = planned_layers(self._plan, circuit, twirl)
        if self.native:
            return self.native.circuit(layers, name)
        built = logical_circuit(layers, self._plan.qubits, barriers=self._barriers, name=name)
        built.metadata = {"id": name}
        return built


def _side_by_side(by_chain: list[list[Layer]], bits: list[list[int]], flips: Array) -> list[Layer]:
    """Merge the chains' layers. A chain with no gate in a CZ layer waits for the others."""

    @cache  # Equal layers stay one object, so that they are translated once.
    def merged(*layers: Layer | None) -> Layer:
        angles = np.full((len(flips), 3), np.nan)
        pairs = []
        for layer, own in zip(layers, bits):
            if isinstance(layer, RotationLayer):
                angles[own] = layer.angles
            elif layer:
                pairs += [(own[left], own[right]) for left, right in layer.pairs]
        return Entanglers(tuple(pairs)) if pairs else RotationLayer(angles)

    waiting = [deque(layers) for layers in by_chain]
    result = []
    while any(waiting):
        kind = (
            Entanglers
            if any(queue and isinstance(queue[0], Entanglers) for queue in waiting)
            else RotationLayer
        )
        result.append(merged(*(q.popleft() if q and isinstance(q[0], kind) else None for q in waiting)))
    # A qubit that is in no chain of this pass is only flipped and read.
    unused_flips = flips.copy()
    unused_flips[np.concatenate(bits)] = 0
    return [*result, RotationLayer.of(len(flips), ry=np.pi * unused_flips)]
