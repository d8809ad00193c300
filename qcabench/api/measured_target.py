"""Measured errors in a Qiskit Target."""

import copy

from qiskit.transpiler import InstructionProperties, Target

from qcabench.device.measured import Measurements
from qcabench.device.targets import from_target
from qcabench.errors import InputError


def with_measurements(target: Target, measured: Measurements) -> Target:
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
    for before, after in zip(device.couplers, measured.applied_to(device).couplers):
        if after is not before and frozenset(after.qubits) in measured.couplers:
            _set_error(result, after.gate, after.qubits, after.error)
    for qubit, error in measured.readout.items():
        if "measure" in result and (qubit,) in result["measure"]:
            _set_error(result, "measure", (qubit,), error)
    return result


def _set_error(target: Target, name: str, qubits: tuple[int, ...], error: float | None) -> None:
    duration = getattr(target[name][qubits], "duration", None)
    target.update_instruction_properties(name, qubits, InstructionProperties(duration, error))
