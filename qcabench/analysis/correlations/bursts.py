"""Bursts: shots in which every qubit is scrambled at once, as by a cosmic ray.

A scrambled shot has errors on half of its bits. Ordinary errors come as a Poisson process, and each flips one bit in
the readout, or up to two in a gate. So in a circuit where they would seldom reach a third of the bits, such shots are
counted against that law. On a few qubits no circuit can tell the two apart.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from qcabench.analysis.correlations.frozen_shots import FrozenShots
from qcabench.analysis.statistics.significance import FALSE_FINDING

# A circuit is used if ordinary errors would do this in under this share of its shots.
_SELDOM = 1e-4
# Two qubits that misread together, and two more errors, are no burst. Nor is anything that was seen only twice.
_LEAST_BITS, _LEAST_BURSTS = 5, 3


def burst_share(circuits: Sequence[FrozenShots]) -> float | None:
    """The share of the shots of these `circuits` that are scrambled. None if no more are than chance would give."""
    seen = expected = scrambled = 0.0
    for each in circuits:
        errors, width = each.shots.bits().sum(axis=1), each.shots.raw.shape[1]
        many = max(-(-width // 3), _LEAST_BITS)
        events = -(-many // 2) if each.circuit.steps else many
        chance = special.gammainc(events, (errors.sum() + 1) / len(errors))
        if many <= width and chance < _SELDOM:
            seen += np.count_nonzero(errors >= many)
            expected += chance * len(errors)
            scrambled += len(errors) * special.bdtrc(many - 1, width, 0.5)
    found = seen >= _LEAST_BURSTS and special.gammainc(seen, expected) < FALSE_FINDING
    return float(seen / scrambled) if found else None
