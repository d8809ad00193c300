"""Pauli noise on neighbouring qubits, and a readout error on every qubit.

A CZ layer has two sub-layers: the even bonds' gates, then the odd bonds'. After each, every bond suffers a
two-qubit Pauli channel. So a bond has two channels, that of the sub-layer in which its GATE plays, and that
of the one in which it lies IDLE.

A channel is given by 15 *rates* λ_E, one for each Pauli E but II: it is exp(Σ_E λ_E (E ρ E − ρ)). It
multiplies a Pauli P by the *fidelity* f_P = exp(−2 Σ λ_E), summed over the E that anticommute with P.
An array of a chain's rates has the shape […, 2, bonds, 15], with GATE or IDLE on the axis of length 2.
"""

from dataclasses import dataclass

import numpy as np

from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.paulis import BOND_COMMUTATION

GATE, IDLE = 0, 1
# Row P, column E − 1: how fast the rate of error E makes Pauli P decay.
DECAY_PER_RATE = (1 - BOND_COMMUTATION)[:, 1:].astype(float)
# Fitted rates can be negative, and then an error can pass 1, where its logarithm fails.
_MAX_CHANNEL_ERROR = 0.999


@dataclass(frozen=True, eq=False)
class PauliNoise:
    """`errors[bond, code]` is the probability of each of the 16 Paulis after that bond's CZ.

    `readout[site]` holds the probabilities of reading 0 as 1, and 1 as 0.
    """

    errors: Array
    readout: Array

    @classmethod
    def depolarising(cls, automaton: Automaton, error: float, readout: float = 0.0) -> "PauliNoise":
        """Depolarising noise with process infidelity `error` per CZ."""
        channel = np.array([1 - error, *[error / 15] * 15])
        return cls(np.tile(channel, (len(automaton.bonds), 1)), np.full((automaton.qubits, 2), readout))

    @property
    def fidelities(self) -> Array:
        """The factor by which each bond's channel multiplies each Pauli."""
        return np.asarray(self.errors @ BOND_COMMUTATION)

    @classmethod
    def from_fidelities(cls, fidelities: Array, readout: Array) -> "PauliNoise":
        return cls(np.maximum(fidelities @ BOND_COMMUTATION / 16, 0.0), readout)


def log_fidelities(rates: Array) -> Array:
    """ln f[…, P] of the channels with these `rates`[…, E − 1]."""
    return np.asarray(-rates @ DECAY_PER_RATE.T)


def channel_errors(rates: Array) -> Array:
    """The process infidelity, 1 − mean_P f_P, of each channel with these `rates`[…, E − 1]."""
    return np.asarray(-np.expm1(log_fidelities(rates)).mean(axis=-1))


def error_per_cz(errors: Array) -> Array:
    """1 − (Π(1 − error))^(1/bonds) over the last axis: the EPLG of McKay et al. (arXiv:2311.05933)."""
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(np.log1p(-errors).mean(axis=-1)))


def chain_error(rates: Array) -> Array:
    """The error per CZ of a chain's `rates`[…, 2, bonds, 15]. Each channel counts once."""
    errors = np.minimum(channel_errors(rates), _MAX_CHANNEL_ERROR)
    return error_per_cz(1 - (1 - errors).prod(axis=-2))


def gate_rates(rates: Array) -> Array:
    """A chain's rates[…, 2, bonds, 15] with these `rates`[…, bonds, 15] on the gates, and none while idle."""
    return np.stack([rates, np.zeros_like(rates)], axis=-3)
