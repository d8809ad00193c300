"""An error after a CZ, as an error after the device's own gate.

CZ = A · G · B, for a native gate G and one-qubit Cliffords A and B. So the error P after the CZ is A† P A after G.
"""

import numpy as np

from qcabench.compile.native import AS_CZ
from qcabench.device.calibration import Coupler, Device
from qcabench.model import paulis
from qcabench.model.noise import Gates, Terms


def native_coupler(device: Device | None, pair: tuple[int, int]) -> Coupler:
    """The gate that `device` runs on this `pair` of qubits. With no device it is a CZ."""
    return (device.all_couplers.get(frozenset(pair)) if device else None) or Coupler(qubits=pair, gate="cz")


def after_native_gates(terms: Terms, gates: Gates, device: Device | None, inverse: bool = False) -> Terms:
    """The `terms` that follow CZs on these `gates`, as they follow the gates of `device`. Or back, if `inverse`."""
    renamed: dict[tuple[int, str], str] = {}
    for coupler in (native_coupler(device, pair) for pair in gates):
        for qubit, after in zip(coupler.qubits, AS_CZ[coupler.gate][1]):
            images = after.conj().T @ paulis.MATRICES @ after
            overlaps = np.abs(np.einsum("pij,qji->pq", images, paulis.MATRICES))
            for letter, image in zip(paulis.LETTERS, paulis.decode(overlaps.argmax(axis=1))):
                renamed[qubit, image if inverse else letter] = letter if inverse else image
    return [
        (
            "".join(renamed.get((qubit, letter), letter) for qubit, letter in zip(qubits, letters)),
            qubits,
            rate,
        )
        for letters, qubits, rate in terms
    ]
