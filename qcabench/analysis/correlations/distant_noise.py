"""Distant pairs in the noise model.

Stage 1 reads no string on both qubits of such a pair. So it has put each half of the pair's errors on that qubit's own
part. And where the two parts lie side by side, it has taken what a CZ spreads onto their idle bond for crosstalk there.
The pair's channel comes in, and those go out. Every string of stage 1 then decays as it did.
"""

from collections.abc import Sequence

import numpy as np

from qcabench.analysis.correlations.search import GatePair
from qcabench.analysis.statistics.replicates import Measured
from qcabench.model import paulis
from qcabench.model.arrays import Array
from qcabench.model.noise import CROSSTALK, GENERATORS, Channels


def with_distant_pairs(channels: Channels, pairs: Sequence[GatePair]) -> tuple[Channels, Measured]:
    """The `channels` with one more for each of the `pairs`, and the change[channel, 15] that goes with it."""
    rows = np.array([(CROSSTALK, pair.layer, *pair.qubits) for pair in pairs], dtype=int).reshape(-1, 4)
    every = Channels(channels.layers, np.vstack([channels.table, rows]))
    change = Measured.exact(np.zeros((len(every), 15)))
    for number, pair in enumerate(pairs, start=len(channels)):
        for row, shares in [(number, np.eye(15)), *_on_idle_bonds(channels, pair)]:
            change.value[row] += pair.rates.value @ shares
            change.deviations[:, row] += pair.rates.deviations @ shares
    return every, change.linear(every.compensated) if pairs else change


def _on_idle_bonds(channels: Channels, pair: GatePair) -> list[tuple[int, Array]]:
    """Each idle bond between the parts of `pair`, and minus the share[error, error on the bond] that it got."""
    sides = channels.part_at[channels.layer[:, None], channels.qubits]
    parts = channels.part_at[pair.layer, list(pair.qubits)]
    between = (channels.kinds == CROSSTALK) & (np.sort(sides) == np.sort(parts)).all(axis=1)
    codes = np.flatnonzero(GENERATORS[CROSSTALK]) + 1
    errors = np.zeros((len(codes), channels.part_at.shape[1]), dtype=np.uint8)
    errors[:, pair.qubits] = np.column_stack(np.divmod(codes, 4))
    images, found = paulis.through_cz(errors, np.array(channels.layers[pair.layer])), []
    for row in np.flatnonzero(between):
        shares, seen = np.zeros((16, 16)), images[:, channels.qubits[row]]
        shares[codes, seen @ [4, 1]] = -0.5 * seen.all(axis=1)
        found.append((int(row), shares[1:, 1:]))
    return found
