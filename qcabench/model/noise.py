"""Pauli noise on neighbouring qubits, and a readout error on every qubit.

A CZ layer has two sub-layers: the even bonds' gates, then the odd bonds'. After each, every bond suffers a
two-qubit Pauli channel. So a bond has two channels, that of the sub-layer in which its GATE plays, and that
of the one in which it lies IDLE. An idle bond's two-qubit errors are *crosstalk* between the gates on either
side. Its one-qubit errors are those of an end qubit, which has no gate in that sub-layer.

A channel is given by 15 *rates* λ_E, one for each Pauli E but II: it is exp(Σ_E λ_E (E ρ E − ρ)). It
multiplies a Pauli P by the *fidelity* f_P = exp(−2 Σ λ_E), summed over the E that anticommute with P.
An array of a chain's rates has the shape […, 2, bonds, 15], with GATE or IDLE on the axis of length 2.
"""

from dataclasses import dataclass

import numpy as np

from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.paulis import BOND_COMMUTATION, BOND_LABELS

GATE, IDLE = 0, 1
# Row P, column E − 1: how fast the rate of error E makes Pauli P decay.
DECAY_PER_RATE = (1 - BOND_COMMUTATION)[:, 1:].astype(float)
# Fitted rates can be negative, and then an error can pass 1, where its logarithm fails.
_MAX_CHANNEL_ERROR = 0.999
_LEAST_FIDELITY = 1e-9


@dataclass(frozen=True, eq=False)
class PauliNoise:
    errors: Array
    """2 × bonds × 16: the probability of each Pauli in each channel."""
    readout: Array
    """Sites × 2: the probabilities of reading 0 as 1, and 1 as 0."""

    @classmethod
    def on_gates(cls, errors: Array, readout: Array) -> "PauliNoise":
        """With the probabilities `errors`[bond, 16] after the gates, none while idle, and this `readout`."""
        no_error = np.eye(16)[np.zeros(len(errors), dtype=int)]
        return cls(np.stack([errors, no_error]), readout)

    @classmethod
    def depolarising(cls, automaton: Automaton, error: float, readout: float = 0.0) -> "PauliNoise":
        """On the gates of `automaton`, with the process infidelity `error`, and a symmetric `readout` error."""
        channel = np.array([1 - error, *[error / 15] * 15])
        return cls.on_gates(
            np.tile(channel, (len(automaton.bonds), 1)), np.full((automaton.qubits, 2), readout)
        )

    @classmethod
    def from_fidelities(cls, fidelities: Array, readout: Array) -> "PauliNoise":
        """From each channel's `fidelities`[2, bonds, 16], with this `readout`."""
        return cls(np.maximum(fidelities @ BOND_COMMUTATION / 16, 0.0), readout)

    @property
    def fidelities(self) -> Array:
        """2 × bonds × 16: the factor by which each channel multiplies each Pauli."""
        return np.asarray(self.errors @ BOND_COMMUTATION)

    @property
    def rates(self) -> Array:
        """2 × bonds × 15. A Pauli that does not survive at all gives large rates, not infinite ones."""
        decay = -np.log(np.maximum(self.fidelities, _LEAST_FIDELITY))
        return np.asarray(decay @ np.linalg.pinv(DECAY_PER_RATE).T)

    @property
    def infidelities(self) -> Array:
        """2 × bonds: the chance of any error in each channel."""
        return np.asarray(np.minimum(self.errors[..., 1:].sum(axis=-1), 1))

    @property
    def error_per_cz(self) -> float:
        return float(error_per_cz(1 - (1 - self.infidelities).prod(axis=0)))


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


def of_types(labels: str) -> Array:
    """[15] of 1 for the errors among `labels`, such as "XI IX", and 0 for the others."""
    return np.isin(BOND_LABELS[1:], labels.split()).astype(float)


CROSSTALK = of_types("XX XY XZ YX YY YZ ZX ZY ZZ")


def sublayer_count(automaton: Automaton) -> int:
    """The sub-layers of `automaton` that hold a gate: two, or one on a chain of two qubits."""
    return min(len(automaton.bonds), 2)


def idle_ends(automaton: Automaton) -> list[tuple[int, int, int]]:
    """(site, bond, end) of each qubit that idles in a sub-layer of `automaton`. `end` is 0 for left, 1 for right.

    They are the two ends of an open chain. A chain of two has one sub-layer, in which neither idles.
    """
    if automaton.ring or automaton.qubits == 2:
        return []
    return [(0, 0, 0), (automaton.qubits - 1, automaton.qubits - 2, 1)]


def qubit_rates(rates: Array, end: int) -> Array:
    """[…, 3] for X, Z and Y: what the qubit at `end`, 0 for left, suffers from a channel's `rates`[…, 15]."""
    square = np.concatenate([np.zeros_like(rates[..., :1]), rates], axis=-1).reshape(*rates.shape[:-1], 4, 4)
    return np.asarray(square.sum(axis=-1 if end == 0 else -2)[..., 1:])


def qubit_errors(rates: Array) -> Array:
    """The process infidelity of one-qubit channels with these `rates`[…, 3]. Two errors damp each Pauli."""
    return np.asarray(-np.expm1(-2 * (rates.sum(axis=-1, keepdims=True) - rates)).sum(axis=-1) / 4)


def coupler_rates(rates: Array, ring: bool) -> Array:
    """[…, bonds, 15]: all that a bond's two qubits suffer while its gate plays.

    That is the gate's own rates, and the halves of the crosstalk on either side that fall on its qubits.

    Args:
        rates: A chain's, […, 2, bonds, 15].
        ring: Whether the last bond is next to the first.
    """
    idle = rates[..., IDLE, :, :]
    from_left = np.roll(qubit_rates(idle, end=1), 1, axis=-2)
    from_right = np.roll(qubit_rates(idle, end=0), -1, axis=-2)
    if not ring:
        from_left[..., 0, :] = from_right[..., -1, :] = 0
    total = rates[..., GATE, :, :].copy()
    total[..., [BOND_LABELS.index(label) - 1 for label in ("XI", "ZI", "YI")]] += from_left
    total[..., [BOND_LABELS.index(label) - 1 for label in ("IX", "IZ", "IY")]] += from_right
    return total
