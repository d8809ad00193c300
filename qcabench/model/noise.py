"""Pauli noise: one two-qubit channel after every CZ, and a readout error on every qubit."""

from dataclasses import dataclass

import numpy as np

from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.paulis import BOND_COMMUTATION

# Row P, column E − 1: how fast the rate of error E makes Pauli P decay.
DECAY_PER_RATE = (1 - BOND_COMMUTATION)[:, 1:].astype(float)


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
    """ln f[…, bond, P] of the channels exp(Σ_E rates[…, bond, E − 1] · (E ρ E − ρ))."""
    return np.asarray(-rates @ DECAY_PER_RATE.T)


def bond_errors(rates: Array) -> Array:
    """The process infidelity of each of those channels."""
    return np.asarray(-np.expm1(log_fidelities(rates)).mean(axis=-1))


def error_per_cz(errors: Array) -> Array:
    """1 − (Π(1 − error))^(1/bonds) over the last axis: the EPLG of McKay et al. (arXiv:2311.05933)."""
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(np.log1p(-errors).mean(axis=-1)))
