"""The fitted noise by bond and by type."""

import numpy as np

from qcabench.analysis.noise.frozen_design import FrozenDesign
from qcabench.analysis.noise.score import Score
from qcabench.analysis.statistics.estimates import Estimate, interval
from qcabench.model.arrays import Array
from qcabench.model.noise import DECAY_PER_RATE, GATE, PauliNoise, chain_error, channel_errors, gate_rates
from qcabench.model.paulis import BOND_LABELS
from qcabench.plans.chain import Chain
from qcabench.storage import Record

# Fidelities and rates under this are zero but for rounding.
_TINY = 1e-9


def of_types(labels: str) -> Array:
    """[15] of 1 for the errors among `labels`, such as "XI IX", and 0 for the others."""
    return np.isin(BOND_LABELS[1:], labels.split()).astype(float)


# Through a CZ, X on one qubit becomes XZ, so the two cannot be told apart.
_BUDGET = {
    "dephasing (Z)": of_types("ZI IZ"),
    "bit flip (X)": of_types("XI IX XZ ZX"),
    "bit and phase flip (Y)": of_types("YI IY YZ ZY"),
    "correlated dephasing (ZZ)": of_types("ZZ"),
    "double flip (XX, XY, YX, YY)": of_types("XX XY YX YY"),
}


class BondRow(Record):
    sites: tuple[int, int]
    qubits: tuple[int, int]
    error: Estimate | None
    calibration: float | None
    calibration_shared: float | None = None
    """The calibration with each qubit's errors split between its bonds, as the fit must split them."""


class BudgetRow(Record):
    kind: str
    error: Estimate


def shared_rates(noise: PauliNoise, design: FrozenDesign) -> Array:
    """Bonds × 15: the rates of a calibration's `noise`, split between bonds as a fit with `design` splits them."""
    decay = -np.log(np.maximum(noise.fidelities, _TINY))
    rates = np.linalg.lstsq(DECAY_PER_RATE, decay.T)[0].T
    return np.asarray(design.visible(gate_rates(rates))[GATE])


def bond_rows(score: Score, calibration: PauliNoise | None, chain: Chain, freedom: float) -> list[BondRow]:
    """A row for each bond, in chain order.

    Args:
        score: The chain's score.
        calibration: The noise to compare with, if any is known.
        chain: Gives the sites and the qubits.
        freedom: That of the standard errors.
    """
    rows = [
        BondRow(sites=sites, qubits=qubits, error=None, calibration=None)
        for sites, qubits in zip(chain.automaton.bonds, chain.couplers)
    ]
    if calibration:
        for row, errors in zip(rows, calibration.errors):
            row.calibration = float(errors[1:].sum())
    if score.noise:
        measured = score.noise.rates[GATE].through(channel_errors)
        for row, value, sigma in zip(rows, measured.value, measured.sigma):
            if not set(row.sites) & set(score.noise.lost_sites):
                row.error = interval(value, sigma, freedom, (0, 1))
    if calibration and score.noise and score.design:
        for row, value in zip(rows, channel_errors(shared_rates(calibration, score.design))):
            row.calibration_shared = max(float(value), 0.0)
    return rows


def budget(score: Score, freedom: float) -> list[BudgetRow]:
    """The headline of `score`, split in proportion to each type's rates. `freedom` is that of the errors."""
    if not score.noise or not score.error_per_cz:
        return []
    types = np.array(list(_BUDGET.values())).T
    by_type = score.noise.rates.through(lambda rates: rates.sum(axis=-3).mean(axis=-2) @ types)
    total = by_type.value.sum()
    scale = float(chain_error(score.noise.rates.value)) / total if total > _TINY else 1.0
    return [
        BudgetRow(kind=kind, error=interval(scale * value, scale * sigma, freedom, (0, 1)))
        for kind, value, sigma in zip(_BUDGET, by_type.value, by_type.sigma)
    ]
