"""The noise that a calibration predicts on a chain."""

from typing import NamedTuple

import numpy as np

from qcabench.device.calibration import Coupler, Device, Qubit
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import GATE, IDLE, PauliNoise, idle_ends

# Process infidelity over the average gate error that calibrations list: (d + 1)/d.
TWO_QUBIT_SCALE = 5 / 4
ONE_QUBIT_SCALE = 3 / 2


class BondChannels(NamedTuple):
    """The noise of each channel of a chain: relaxation of the bond's two qubits, then a Pauli channel."""

    relaxation: Array
    """[GATE or IDLE, bond, end] holds t/T1 and t/T2."""
    rest: PauliNoise


def pulses_per_layer(device: Device, gate: str, twirl: bool) -> int:
    """Pulses on a qubit of `device` in a half step of this two-qubit `gate`, with or without a `twirl`.

    A layer of one-qubit gates comes between the sub-layers only if they are twirled, or their gate has to be
    turned into a CZ.
    """
    return device.pulses_per_turn * (1 if gate == "cz" and not twirl else 2)


def pulses_per_sublayer(device: Device, gate: str, twirl: bool, automaton: Automaton) -> float:
    """The share of `pulses_per_layer` that goes with one sub-layer. A chain of two qubits has only one."""
    return device.pulses_per_turn if automaton.qubits == 2 else pulses_per_layer(device, gate, twirl) / 2


def bond_channels(
    device: Device, automaton: Automaton, layout: list[int], twirl: bool, idle_apart: bool = True
) -> BondChannels:
    """Channels whose process infidelity is 5/4 of each two-qubit error and 3/2 of each one-qubit error.

    Relaxation over the gates' duration makes up as much of each error as T1 and T2 explain, and
    depolarising noise the rest.

    Args:
        device: The calibration.
        automaton: Gives the bonds.
        layout: The device's qubit at each site.
        twirl: Whether the twirl's pulses are counted, and readout errors made symmetric.
        idle_apart: Whether the pulses of an end qubit, in the sub-layer in which it idles, have a channel of
            their own. If not, they go with its one gate.
    """
    bonds, degrees = automaton.bonds, np.bincount(np.ravel(automaton.bonds))
    relaxation = np.zeros((2, len(bonds), 2, 2))
    fidelities = np.ones((2, len(bonds), 4, 4))

    def add_pulses(channel: int, bond: int, end: int, pulses: float) -> None:
        qubit = device.qubits[layout[bonds[bond][end]]]
        decay, shrink = _split(ONE_QUBIT_SCALE * (qubit.sx_error or 0.0), qubit.sx_seconds, [qubit])
        relaxation[channel, bond, end] += pulses * decay[0]
        np.moveaxis(fidelities[channel, bond], end, 0)[1:] *= shrink**pulses

    couplers = device.chain_couplers(automaton, layout)
    for bond, coupler in enumerate(couplers):
        ends = [device.qubits[layout[site]] for site in bonds[bond]]
        relaxation[GATE, bond], shrink = _split(
            TWO_QUBIT_SCALE * (coupler.error or 0.0), coupler.seconds, ends
        )
        fidelities[GATE, bond].flat[1:] = shrink
        for end, site in enumerate(bonds[bond]):
            shared = pulses_per_layer(device, coupler.gate, twirl) / degrees[site]
            add_pulses(
                GATE,
                bond,
                end,
                pulses_per_sublayer(device, coupler.gate, twirl, automaton) if idle_apart else shared,
            )
    for _, bond, end in idle_ends(automaton) if idle_apart else ():
        add_pulses(IDLE, bond, end, pulses_per_sublayer(device, couplers[bond].gate, twirl, automaton))
    readout = np.array([device.qubits[qubit].readout for qubit in layout])
    if twirl:
        readout[:] = readout.mean(axis=1, keepdims=True)
    return BondChannels(relaxation, PauliNoise.from_fidelities(fidelities.reshape(2, -1, 16), readout))


def gate_fidelities(device: Device, coupler: Coupler, qubits: list[int]) -> Array:
    """4 × 4: the factor on each Pauli of these `qubits` of `device`, from the twirled gate of their `coupler`."""
    error = TWO_QUBIT_SCALE * (1.0 if coupler.error is None else coupler.error)
    decay, shrink = _split(error, coupler.seconds, [device.qubits[qubit] for qubit in qubits])
    fidelities = np.outer(*_relaxation_fidelities(decay))
    fidelities.flat[1:] *= shrink
    return fidelities


def twirled(channels: BondChannels) -> PauliNoise:
    """The Pauli part of `channels`, which is all that a twirl leaves of them on average."""
    ends = _relaxation_fidelities(channels.relaxation)
    relaxed = (ends[..., 0, :, None] * ends[..., 1, None, :]).reshape(2, -1, 16)
    return PauliNoise.from_fidelities(relaxed * channels.rest.fidelities, channels.rest.readout)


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
