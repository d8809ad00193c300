"""How fast Pauli errors change Q1, the sum of ZZ over the bonds, in a step of the general template.

Perfect gates keep Q1. An error E strikes partway through a half step, after its gates U. Carried back to the start it
is Ẽ = U† E U, and from the bit string x it changes Q1 by

    f(x) = Σ_y |⟨y|Ẽ|x⟩|² (Q1(y) − Q1(x)).

Each bond has one site that the half step updates, and one that only controls. Ẽ reaches two sites to each side of the
latter, so f depends on five bits. It is a sum of strings of Z, and so its mean follows from shots in the Z basis.

Summing f over the errors, each times its rate, is exact to first order for any mixture of bit strings. The score's
mixture is stationary, so it stays one but for the noise.
"""

from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qcabench.model import paulis
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton, template_angles, template_frame
from qcabench.model.noise import IDLE, Channels

_WINDOW = 5
# Bit strings × sites of a window, with its first site as the highest bit. Row n also lists the sites of string n of Z.
_BITS = np.arange(2**_WINDOW)[:, None] >> np.arange(_WINDOW)[::-1] & 1
_SPINS = 1 - 2 * _BITS
_PARITIES = 1 - 2 * (_BITS @ _BITS.T % 2)


class WallLoss(NamedTuple):
    """One step changes Q1 by Σ rates[channel, error] · (`change` @ the means of the strings on `sites`)."""

    sites: Array
    """Strings × 5, padded with the number of qubits."""
    change: sparse.csr_array
    """(Channel, error) × strings."""


def wall_loss(automaton: Automaton, channels: Channels) -> WallLoss:
    """For the `channels` of the chain of `automaton`."""
    qubits, (angle, _, tilt) = automaton.qubits, template_angles(automaton)
    windows, tables = [], []
    for kind, layer, first, _ in channels.table.tolist():
        for parity in (0, 1):
            # The window's centre is the channel's site that only controls, or else the neighbour that would be.
            centre = first + (first % 2 == parity)
            sites = centre + np.arange(_WINDOW) - _WINDOW // 2
            sites = (
                sites % qubits if automaton.ring else np.where((sites >= 0) & (sites < qubits), sites, qubits)
            )
            present = tuple((sites < qubits).tolist())
            table = _changes(
                angle, tilt, present, 2 + first - centre, kind == IDLE, (centre + layer) % 2 == 0, layer
            )
            strings = np.where(_BITS, sites, qubits)
            strings[strings[:, 0] == strings[:, -1], :: _WINDOW - 1] = (
                qubits  # On a ring of 4 they are one site.
            )
            windows.append(np.sort(strings))
            tables.append(table)
    strings, columns = np.unique(np.vstack(windows), axis=0, return_inverse=True)
    shape = len(channels), 2, 15, len(_BITS)
    rows = np.broadcast_to(np.arange(15 * len(channels)).reshape(-1, 1, 15, 1), shape)
    places = rows.ravel(), np.broadcast_to(columns.reshape(-1, 2, 1, len(_BITS)), shape).ravel()
    return WallLoss(strings, sparse.csr_array((np.ravel(tables), places)))


@cache
def _changes(
    angle: float, tilt: float, present: tuple[bool, ...], first: int, idle: bool, right_runs: bool, layer: int
) -> Array:
    """15 errors × 32 strings of Z: f, summed over the two times that a half step runs this sub-`layer`.

    Args:
        angle: The template's a.
        tilt: Its χ.
        present: Which sites of the window are not virtual. The others are 0, and have no gates.
        first: The channel's first site in the window.
        idle: Whether that is its only one.
        right_runs: Whether the sub-layer has the bond on the right of the centre.
        layer: 0 if it is the first of the two.
    """

    def on_sites(gates: dict[int, Array]) -> Array:
        return reduce(
            np.kron, [gates.get(site, np.eye(2)) if present[site] else np.eye(2) for site in range(_WINDOW)]
        )

    def czs(start: int) -> Array:
        return np.diag(
            (-1.0) ** sum(_BITS[:, site] * _BITS[:, site + 1] for site in range(start, _WINDOW - 1, 2))
        )

    own, other = czs(1 - right_runs), czs(int(right_runs))
    so_far, turn = own if layer == 0 else own @ other, paulis.rotation(paulis.Y, angle)
    enter = on_sites(dict.fromkeys((1, 3), turn @ template_frame(tilt).conj().T))
    gates = so_far @ enter, so_far @ on_sites(dict.fromkeys((1, 3), turn.T)) @ own @ other @ enter
    charge = (_SPINS[:, :-1] * _SPINS[:, 1:]).sum(axis=1)
    found = np.zeros((15, len(_BITS)))
    for error in range(4 if idle else 1, 16, 4 if idle else 1):
        pauli = on_sites({first: paulis.MATRICES[error // 4], first + 1: paulis.MATRICES[error % 4]})
        found[error - 1] = sum(charge @ np.abs(each.conj().T @ pauli @ each) ** 2 - charge for each in gates)
    return np.asarray(found @ _PARITIES / len(_BITS))
