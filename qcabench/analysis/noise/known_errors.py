"""Which of the errors on a chain its device lists."""

from typing import NamedTuple

import numpy as np

from qcabench.device.calibration import Device
from qcabench.model.arrays import Array
from qcabench.plans.chain import Chain


class Known(NamedTuple):
    """Whether each error is listed. One that is not is unknown, and nothing may be held against it."""

    gates: Array
    """[bonds]"""
    pulses: Array
    """[sites]"""
    readout: Array
    """[sites]"""

    @classmethod
    def of(cls, chain: Chain, device: Device | None) -> "Known":
        """On `chain` of `device`. With no device, any noise is a simulator's, and all of it is known."""
        if device is None:
            sites = np.ones(len(chain.layout), bool)
            return cls(np.ones(len(chain.couplers), bool), sites, sites)
        qubits = [device.qubits[qubit] for qubit in chain.layout]
        return cls(
            np.array([each.error_known for each in device.chain_couplers(chain.automaton, chain.layout)]),
            np.array([qubit.sx_error_known for qubit in qubits]),
            np.array([qubit.readout_known for qubit in qubits]),
        )

    def whole_bonds(self, chain: Chain) -> Array:
        """[bonds] of `chain`: whether the gate's error and the pulses' of both its qubits are all listed."""
        return np.asarray(self.gates & self.pulses[np.array(chain.automaton.bonds)].all(axis=1))
