"""Measured errors in a Qiskit Target."""

import copy

from qiskit.transpiler import InstructionProperties, Target

from qcabench.device.measured import MeasuredErrors
from qcabench.device.targets import from_target
from qcabench.errors import InputError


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
