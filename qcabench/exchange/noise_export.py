"""The measured noise in the forms that other tools take: layers, Pauli-Lindblad maps, an Aer model and a Target."""

import copy
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import BoxOp, CircuitInstruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PauliLindbladMap
from qiskit.transpiler import InstructionProperties, Target

from qcabench.analysis.stored import Analysis
from qcabench.compile.native import after_native_gates, native_coupler
from qcabench.device.calibration import Coupler, Device
from qcabench.device.noise import MeasuredErrors, coupler_error, measured_couplers
from qcabench.device.sources import ENTANGLERS, from_target
from qcabench.errors import InputError
from qcabench.model.noise import Gates, channel_errors, channel_rates, channel_terms, depolarising_rates
from qcabench.plans.plan import Plan

# Aer's gates on two qubits, beside those that are a CZ but for one-qubit gates.
_OTHER_GATES = ("cy", "cp", "csx", "cu", "cu1", "cu2", "cu3", "crx", "cry", "crz", "ryy", "rzx", "swap")
# The process infidelity of a dead coupler.
_FULLY_MIXED = 15 / 16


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


def twirled_box(layer: QuantumCircuit) -> CircuitInstruction:
    """One of `layer_circuits` as a box on the qubits of its pass."""
    from samplomatic import Twirl  # It is slow to import.

    barrier, *gates, _ = layer.data
    qubits = sorted(barrier.qubits, key=lambda qubit: layer.find_bit(qubit).index)
    return CircuitInstruction(
        BoxOp(QuantumCircuit.from_instructions(gates, qubits=qubits), annotations=[Twirl()]), qubits
    )


def noise_maps(analysis: Analysis) -> dict[Gates, PauliLindbladMap]:
    """The noise in `analysis` after each layer, on the device's qubits."""
    noise, device = analysis.physical_noise(), analysis.device
    width = device_width(device, analysis.result.layout)
    return {
        layer_key(gates): PauliLindbladMap.from_sparse_list(
            after_native_gates(noise.terms(layer), [native_coupler(device, pair) for pair in gates]), width
        )
        for layer, gates in enumerate(noise.channels.layers)
        if gates
    }


def aer_noise_model(analysis: Analysis) -> Any:
    """A channel after every two-qubit gate, and each qubit's readout error.

    A coupler has the channel that `analysis` measured, or else its calibration's. Any other pair has the median error.
    """
    from qcabench.backends.aer import aer_model, pauli_error

    noise, device = analysis.physical_noise(), analysis.device
    channels, readout = dict(measured_couplers(noise)), {}
    median = float(np.median(channel_errors(np.array(list(channels.values())))))
    if device:
        readout = {number: qubit.readout for number, qubit in enumerate(device.qubits) if qubit.readout}
        for pair, coupler in device.all_couplers.items():
            if pair not in channels and (coupler.error_known or coupler.error is None):
                error = coupler_error(device, coupler, twirled=True)
                channels[pair] = depolarising_rates(
                    _FULLY_MIXED if error is None else min(error, _FULLY_MIXED)
                )
    errors = []
    for (low, high), rates in ((sorted(pair), rates) for pair, rates in channels.items()):
        terms = channel_terms(rates, (low, high))
        for qubits in ((low, high), (high, low)):
            for gate in ENTANGLERS:
                own = after_native_gates(terms, [Coupler(qubits=qubits, gate=gate)])
                # Any other gate has the errors of a CZ.
                gates = [gate, *_OTHER_GATES, "unitary"] if gate == "cz" else gate
                errors.append((pauli_error(channel_rates(own, qubits)), gates, qubits))
    readout |= {qubit: noise.readout[qubit] for qubit in analysis.result.layout}
    elsewhere = pauli_error(depolarising_rates(median)), [*ENTANGLERS, *_OTHER_GATES]
    return aer_model(errors, readout.items(), elsewhere)


def with_measurements(target: Target, measured: MeasuredErrors) -> Target:
    """A copy of `target`, with the errors of the `measured` couplers and readout."""
    if not isinstance(target, Target):
        raise InputError(f"A {type(target).__name__} is not a Qiskit Target. Give backend.target.")
    device = from_target("This Target", target)
    if device is None:
        raise InputError(
            "This Target lists no couplers, so it has no place for their errors. Use best_layout as initial_layout."
        )
    listed = {frozenset(coupler.qubits) for coupler in device.couplers}
    for pair, error in measured.couplers.items():
        # A provider may have dropped a coupler that gave no signal.
        if error is not None and pair not in listed:
            raise InputError(
                f"This Target has no coupler {min(pair)}-{max(pair)}, which the run measured. "
                "Give the Target of the device that was measured."
            )
    result = copy.deepcopy(target)
    changes = {}
    for before, after in zip(device.couplers, measured.applied_to(device).couplers):
        if after is not before:
            _set_error(result, after.gate, after.qubits, after.error)
            changes[frozenset(after.qubits)] = (before.error or 0) * before.error_known, after.error or 0
    # Another gate on a coupler, such as `rzz`, was not tested. It gains whatever error the tested one gained.
    native = {coupler.gate for coupler in device.couplers}
    for name in sorted(set(target.operation_names) - native):
        for qubits, entry in target[name].items():
            if change := changes.get(frozenset(qubits or ())):
                stale, (old, new) = getattr(entry, "error", None), change
                _set_error(result, name, qubits, new if stale is None else min(stale + max(new - old, 0), 1))
    worst = max(measured.readout.values(), default=0)
    for qubit, about in enumerate(device.qubits):
        if (
            "measure" in result
            and (qubit,) in result["measure"]
            and (qubit in measured.readout or not about.readout_known)
        ):
            _set_error(result, "measure", (qubit,), measured.readout.get(qubit, worst))
    return result


def _set_error(target: Target, name: str, qubits: tuple[int, ...], error: float | None) -> None:
    duration = getattr(target[name][qubits], "duration", None)
    target.update_instruction_properties(name, qubits, InstructionProperties(duration, error))
