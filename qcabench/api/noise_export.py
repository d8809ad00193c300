"""The measured noise, and the layers that it belongs to, in the forms that other tools take."""

from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PauliLindbladMap

from qcabench.analysis.stored import Analysis
from qcabench.api.measured_device import physical_noise
from qcabench.compile.native import after_native_gates, native_coupler
from qcabench.device.calibration import Device
from qcabench.device.measured_noise import measured_couplers
from qcabench.device.targets import ENTANGLERS
from qcabench.model.noise import Gates, channel_rates, channel_terms
from qcabench.plans.plan import Plan

# These act alike whichever qubit is named first, and Aer keeps the two orders apart.
_SYMMETRIC_GATES = ("cz", "rzz", "rxx")


def layer_key(gates: Gates) -> Gates:
    """These `gates` as ascending pairs, in ascending order."""
    return tuple(sorted((min(pair), max(pair)) for pair in gates))


def plan_layers(plan: Plan) -> dict[tuple[int, int], Gates]:
    """The gates of `plan` in each pass and sub-layer that has any."""
    layers = {
        (number, sublayer): tuple(pair for chain in each.chains for pair in chain.couplers[sublayer::2])
        for number, each in enumerate(plan.passes)
        for sublayer in (0, 1)
    }
    return {place: layer_key(gates) for place, gates in layers.items() if gates}


def pass_qubits(plan: Plan, number: int) -> list[int]:
    """The qubits of the pass of `plan` with this `number`, ascending."""
    return sorted(qubit for chain in plan.passes[number].chains for qubit in chain.layout)


def device_width(device: Device | None, layout: list[int]) -> int:
    """The number of qubits of `device`, or with none the fewest that hold `layout`."""
    return len(device.qubits) if device else max(layout) + 1


def layer_circuits(plan: Plan, device: Device | None) -> dict[Gates, QuantumCircuit]:
    """Each layer of `plan` in the gates of `device`, between barriers on the qubits of its pass."""
    kinds, circuits = get_standard_gate_name_mapping(), {}
    for (number, sublayer), gates in plan_layers(plan).items():
        circuit = QuantumCircuit(device_width(device, plan.layout), name=f"layer-{number}-{sublayer}")
        circuit.barrier(pass_qubits(plan, number))
        for coupler in (native_coupler(device, pair) for pair in gates):
            circuit.append(kinds[coupler.gate].base_class(*ENTANGLERS[coupler.gate]), coupler.qubits)
        circuit.barrier(pass_qubits(plan, number))
        circuits[gates] = circuit
    return circuits


def noise_maps(analysis: Analysis) -> dict[Gates, PauliLindbladMap]:
    """The noise in `analysis` after each layer, on the device's qubits."""
    noise, device = physical_noise(analysis), analysis.device
    width = device_width(device, analysis.result.layout)
    return {
        layer_key(gates): PauliLindbladMap.from_sparse_list(
            after_native_gates(noise.terms(layer), gates, device), width
        )
        for layer, gates in enumerate(noise.channels.layers)
        if gates
    }


def aer_noise_model(analysis: Analysis) -> Any:
    """Each coupler's channel in `analysis` after its gate, and each qubit's readout error."""
    from qcabench.backends.aer import aer_model, pauli_error

    noise, device = physical_noise(analysis), analysis.device
    errors = []
    for (low, high), rates in ((sorted(pair), rates) for pair, rates in measured_couplers(noise).items()):
        coupler = native_coupler(device, (low, high))
        terms = after_native_gates(channel_terms(rates, (low, high)), ((low, high),), device)
        for qubits in (coupler.qubits, coupler.qubits[::-1])[: 1 + (coupler.gate in _SYMMETRIC_GATES)]:
            errors.append((pauli_error(channel_rates(terms, qubits)), coupler.gate, qubits))
    return aer_model(errors, [(qubit, noise.readout[qubit]) for qubit in analysis.result.layout])
