"""The pairs that err together, as rows of the result."""

from collections import defaultdict

import numpy as np

from qcabench.analysis.correlations.readout_pairs import ReadoutPair
from qcabench.analysis.correlations.search import Correlations, GatePair
from qcabench.analysis.statistics.estimates import interval
from qcabench.analysis.statistics.replicates import Measured
from qcabench.model.noise import Gates, channel_errors
from qcabench.model.paulis import BOND_LABELS
from qcabench.result.noise_rows import Correlation


def correlation_rows(found: Correlations, layers: tuple[Gates, ...], dof: float) -> list[Correlation]:
    """Those that were `found` in a run with these `layers` of gates, worst first. Their errors have this `dof`."""
    by_pass: dict[tuple[tuple[int, int], int], list[GatePair]] = defaultdict(list)
    for pair in found.gates:
        by_pass[pair.qubits, pair.layer // 2].append(pair)
    rows = sorted((_gate_row(own, layers, dof) for own in by_pass.values()), key=lambda row: row.error.value)
    largest = {row.qubits: row for row in rows}.values()
    return sorted(
        [*largest, *(_readout_row(pair, dof) for pair in found.readout)], key=lambda row: -row.error.value
    )


def _gate_row(sublayers: list[GatePair], layers: tuple[Gates, ...], dof: float) -> Correlation:
    errors = {pair.layer % 2: pair.rates.through(channel_errors) for pair in sublayers}
    mean, (qubits, layer, _) = Measured.mean(list(errors.values()), [1] * len(errors)), sublayers[0]
    return Correlation(
        qubits=qubits,
        kind="gate",
        error=interval(mean.value, mean.sigma, dof, (0, 1)),
        by_sublayer=[
            interval(errors[n].value, errors[n].sigma, dof, (0, 1)) if n in errors else None for n in (0, 1)
        ],
        gates=[
            sorted((min(gate), max(gate)) for gate in layers[layer // 2 * 2 + n] if {*gate} & {*qubits})
            for n in (0, 1)
        ],
        pauli=BOND_LABELS[1 + int(np.sum([pair.rates.value for pair in sublayers], axis=0).argmax())],
    )


def _readout_row(pair: ReadoutPair, dof: float) -> Correlation:
    return Correlation(
        qubits=(min(pair.victim, pair.source), max(pair.victim, pair.source)),
        kind="readout",
        error=interval(abs(pair.size), pair.sigma, dof, (0, 1)),
        source=None if pair.together else pair.source,
        worse_in=None if pair.together else int(pair.size > 0),
    )
