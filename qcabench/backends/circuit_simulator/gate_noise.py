"""The noise of the circuit simulator, gate by gate.

Each two-qubit gate, written as a CZ, is followed by a Pauli channel: its qubits' twirled relaxation, and as much
depolarising noise as completes its listed error. Each pulse depolarises its qubit. No RZ changes any of this,
so RZs may be moved freely. Nothing happens to a qubit that waits.
"""

import numpy as np

from qcabench.device.calibration import Device
from qcabench.device.channels import ONE_QUBIT_SCALE, gate_fidelities
from qcabench.model.arrays import Array
from qcabench.model.paulis import BOND_COMMUTATION


class GateNoise:
    """That of `device`. A part with no listed error is dead, and scrambles its qubits.

    Attributes:
        readout: Qubits × 2: the chances of reading 0 as 1, and 1 as 0.
        couplers: The listed ones, by their pairs of qubits.
    """

    def __init__(self, device: Device) -> None:
        self._device = device
        self.readout = np.array([qubit.readout or (0.5, 0.5) for qubit in device.qubits])
        self.couplers = {frozenset(each.qubits): each for each in device.couplers} | device.live_couplers
        errors = np.array([1.0 if qubit.sx_error is None else qubit.sx_error for qubit in device.qubits])
        self._kept_by_pulse = np.maximum(1 - 4 / 3 * ONE_QUBIT_SCALE * errors, 0)

    def errors(self, pairs: Array, pulses: Array, gated: bool) -> Array:
        """Rows × 16 of Pauli probabilities.

        Args:
            pairs: Rows × 2 qubits.
            pulses: Rows × 2: how many each of them then plays.
            gated: Whether their two-qubit gate comes first.
        """
        one_qubit = np.ones((len(pairs), 2, 4))
        one_qubit[..., 1:] = (self._kept_by_pulse[pairs] ** pulses)[..., None]
        fidelities = one_qubit[:, 0, :, None] * one_qubit[:, 1, None, :]
        for row, pair in enumerate(pairs.tolist() if gated else ()):
            fidelities[row] *= gate_fidelities(self._device, self.couplers[frozenset(pair)], pair)
        return np.asarray(np.maximum(fidelities.reshape(-1, 16) @ BOND_COMMUTATION / 16, 0))
