"""The noise that a calibration predicts on a chain."""

from typing import NamedTuple

import numpy as np

from qcabench.device.calibration import Device, Qubit
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import PauliNoise


class BondChannels(NamedTuple):
    """The noise after each CZ: relaxation of its two qubits, then a Pauli channel."""

    relaxation: Array
    """[bond, end] holds t/T1 and t/T2."""
    rest: PauliNoise


def pulses_per_layer(gate: str, twirl: bool) -> int:
    """`sx` pulses on a qubit in a half step: two for each layer of one-qubit gates."""
    return 2 if gate == "cz" and not twirl else 4


def bond_channels(device: Device, automaton: Automaton, layout: list[int], twirl: bool) -> BondChannels:
    """Channels whose process infidelity is 5/4 of each two-qubit error and 3/2 of each one-qubit error.

    Relaxation over the gates' duration makes up as much of each error as T1 and T2 explain, and
    depolarising noise the rest. A qubit's pulses are shared equally between its bonds.
    """
    degrees = np.bincount(np.ravel(automaton.bonds))
    relaxation, fidelities = np.zeros((len(automaton.bonds), 2, 2)), np.ones((len(automaton.bonds), 4, 4))
    for bond, coupler in enumerate(device.chain_couplers(automaton, layout)):
        ends = [device.qubits[layout[site]] for site in automaton.bonds[bond]]
        relaxation[bond], shrink = _split(1.25 * (coupler.error or 0.0), coupler.seconds, ends)
        fidelities[bond].flat[1:] = shrink
        for end, (site, qubit) in enumerate(zip(automaton.bonds[bond], ends)):
            pulses = pulses_per_layer(coupler.gate, twirl) / degrees[site]
            decay, shrink = _split(1.5 * (qubit.sx_error or 0.0), qubit.sx_seconds, [qubit])
            relaxation[bond, end] += pulses * decay[0]
            np.moveaxis(fidelities[bond], end, 0)[1:] *= shrink**pulses
    readout = np.array([device.qubits[qubit].readout for qubit in layout])
    if twirl:
        readout[:] = readout.mean(axis=1, keepdims=True)
    return BondChannels(relaxation, PauliNoise.from_fidelities(fidelities.reshape(-1, 16), readout))


def twirled(channels: BondChannels) -> PauliNoise:
    ends = _relaxation_fidelities(channels.relaxation)
    fidelities = (ends[:, 0, :, None] * ends[:, 1, None, :]).reshape(-1, 16) * channels.rest.fidelities
    return PauliNoise.from_fidelities(fidelities, channels.rest.readout)


def _relaxation_fidelities(decay: Array) -> Array:
    """For I, X, Z and Y."""
    along, across = np.exp(-decay[..., 0]), np.exp(-decay[..., 1])
    return np.stack([np.ones_like(along), across, along, across], axis=-1)


def _split(infidelity: float, seconds: float, qubits: list[Qubit]) -> tuple[Array, float]:
    """Relaxation within a gate's infidelity, and the depolarising factor that completes it."""
    rates = np.array([[1 / (qubit.t1 or np.inf), 1 / (qubit.t2 or np.inf)] for qubit in qubits])
    rates[:, 1] = np.maximum(rates[:, 1], rates[:, 0] / 2)  # Listed T2 can pass its bound of 2·T1.
    decay = seconds * rates
    first_order = float((decay @ [0.25, 0.5]).sum())
    if first_order > infidelity:
        decay *= infidelity / first_order
    floor = 4.0 ** -len(qubits)
    relaxed = float(_relaxation_fidelities(decay).mean(axis=1).prod())
    return decay, min(1.0, max(0.0, (1 - infidelity - floor) / (relaxed - floor)))
