"""Measured errors in place of calibrated ones, for the layout search and for Qiskit's transpiler.

A coupler's measured error holds the one-qubit pulses that we run beside its gate. Both consumers count such
pulses themselves, so their calibrated error is taken out first.
"""

from collections.abc import Mapping
from typing import NamedTuple

from qcabench.device.calibration import DEAD_GATE_ERROR, Coupler, Device
from qcabench.device.channels import ONE_QUBIT_SCALE, TWO_QUBIT_SCALE, pulses_per_layer


class MeasuredErrors(NamedTuple):
    couplers: Mapping[frozenset[int], float | None]
    """Each tested coupler's error in the headline's unit. None if it gave no signal."""
    readout: Mapping[int, float]
    twirled: bool

    @property
    def untested_error(self) -> float:
        """For a gate that is neither listed nor tested: twice the worst that was, but still alive. So it comes last."""
        worst = max(filter(None, self.couplers.values()), default=0) / TWO_QUBIT_SCALE
        return min(2 * worst, (worst + DEAD_GATE_ERROR) / 2)

    def gate_error(self, device: Device, coupler: Coupler) -> float:
        """The average error of the gate alone on a tested `coupler` of `device`."""
        measured = self.couplers[frozenset(coupler.qubits)]
        if measured is None:
            return 1.0  # As IBM lists a dead gate.
        return max(1 - (1 - measured) / _pulses_fidelity(device, coupler, self.twirled), 0) / TWO_QUBIT_SCALE

    def applied_to(self, device: Device | None) -> Device:
        """The calibration of `device` with these errors. With no device, the tested couplers alone."""
        if device is None:
            pairs = [(min(pair), max(pair)) for pair in self.couplers]
            device = Device.ideal("This run", 1 + max(map(max, pairs)), pairs, error=None)
        couplers = []
        for coupler in device.couplers:
            if frozenset(coupler.qubits) in self.couplers and coupler.error != 1:
                coupler = coupler.model_copy(update={"error": self.gate_error(device, coupler)})
            elif not coupler.error_known and coupler.error is not None:
                coupler = coupler.model_copy(update={"error": max(coupler.error, self.untested_error)})
            couplers.append(coupler)
        qubits = [
            qubit.model_copy(update={"readout": (self.readout[number],) * 2})
            if number in self.readout
            else qubit
            for number, qubit in enumerate(device.qubits)
        ]
        kept = device.model_dump(
            exclude={"qubits", "couplers", "measured", "layers_wait"}
        )  # Measured errors hold the wait.
        return Device(**kept, qubits=qubits, couplers=couplers)


def coupler_error(device: Device, coupler: Coupler, twirled: bool) -> float | None:
    """What a `coupler` of `device` should read in the headline's unit, if `twirled` or not. None if unlisted."""
    if coupler.error is None or not coupler.error_known:
        return None
    gate = max(1 - TWO_QUBIT_SCALE * coupler.error, 0)
    return 1 - gate * _pulses_fidelity(device, coupler, twirled)


def _pulses_fidelity(device: Device, coupler: Coupler, twirled: bool) -> float:
    errors = [device.qubits[qubit].sx_error or 0.0 for qubit in coupler.qubits]
    first, second = (max(1 - ONE_QUBIT_SCALE * error, 0) for error in errors)
    return float((first * second) ** (pulses_per_layer(device, coupler.gate, twirled) / 2))
