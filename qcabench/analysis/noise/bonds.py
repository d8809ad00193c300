"""The fitted noise by bond and by type."""

import numpy as np

from qcabench.analysis.noise.fitted_noise import crosstalk_errors
from qcabench.analysis.noise.frozen_design import FrozenDesign
from qcabench.analysis.noise.score import Score
from qcabench.analysis.noise.suspects import crosstalk_is_measured
from qcabench.analysis.statistics.estimates import Estimate, interval
from qcabench.analysis.statistics.replicates import Measured
from qcabench.model.arrays import Array
from qcabench.model.noise import (
    GATE,
    IDLE,
    PauliNoise,
    channel_errors,
    coupler_rates,
    idle_ends,
    of_types,
    qubit_errors,
    qubit_rates,
)
from qcabench.plans.chain import Chain
from qcabench.storage import Record

# A total rate under this is zero but for rounding.
_TINY = 1e-9
# Through a CZ, X on one qubit becomes XZ, so the two cannot be told apart.
_TYPES = {
    "dephasing (Z)": of_types("ZI IZ"),
    "bit flip (X)": of_types("XI IX XZ ZX"),
    "bit and phase flip (Y)": of_types("YI IY YZ ZY"),
    "correlated dephasing (ZZ)": of_types("ZZ"),
    "double flip (XX, XY, YX, YY)": of_types("XX XY YX YY"),
}


class BudgetRow(Record):
    kind: str
    error: Estimate


class BondRow(Record):
    sites: tuple[int, int]
    qubits: tuple[int, int]
    error: Estimate | None
    """What the two qubits suffer while their gate plays. In format 1, with a share of the neighbours' error."""
    calibration: float | None
    calibration_shared: float | None = None
    """In format 1, the calibration shared between bonds as `error` is. Otherwise equal to `calibration`."""
    crosstalk: Estimate | None = None
    """The chance, per layer, of a two-qubit error on this bond while it lies idle between gates."""
    budget: list[BudgetRow] = []  # noqa: RUF012 (pydantic copies defaults)
    """`error`, split by type."""


class IdleRow(Record):
    """A qubit at the end of a chain, in the sub-layer in which it has no gate."""

    site: int
    qubit: int
    error: Estimate | None
    """Per layer, with any crosstalk that touches it. It counts in the headline, and in no coupler's error."""
    calibration: float | None


def shared_rates(noise: PauliNoise, design: FrozenDesign) -> Array:
    """Bonds × 15: the rates of a calibration's `noise`, split between bonds as a fit with `design` splits them."""
    return np.asarray(design.visible(noise.rates)[GATE])


def bond_rows(score: Score, calibration: PauliNoise | None, chain: Chain, freedom: float) -> list[BondRow]:
    """A row for each bond, in chain order.

    Args:
        score: The chain's score.
        calibration: The noise to compare with, if any is known.
        chain: Gives the sites and the qubits.
        freedom: That of the standard errors.
    """
    listed = calibration.infidelities[GATE].tolist() if calibration else [None] * len(chain.couplers)
    rows = [
        BondRow(sites=sites, qubits=qubits, error=None, calibration=error)
        for sites, qubits, error in zip(chain.automaton.bonds, chain.couplers, listed)
    ]
    if not (score.design and score.noise and score.frozen_noise):
        return rows
    if score.design.separate:
        _add_own_errors(rows, score, score.frozen_noise.rates, chain, freedom)
        return rows
    errors = _estimates(score.noise.rates[GATE].through(channel_errors), freedom)
    for bond, row in enumerate(rows):
        row.error = None if bond in score.lost.bonds else errors[bond]
    if calibration:
        for row, value in zip(rows, channel_errors(shared_rates(calibration, score.design))):
            row.calibration_shared = max(float(value), 0.0)
    return rows


def idle_rows(score: Score, calibration: PauliNoise | None, chain: Chain, freedom: float) -> list[IdleRow]:
    """A row for each qubit that idles in a sub-layer. The arguments are those of `bond_rows`."""
    if not (score.design and score.design.separate and score.frozen_noise):
        return []
    errors = _estimates(idle_errors(score.frozen_noise.rates, chain), freedom)
    return [
        IdleRow(
            site=site,
            qubit=chain.layout[site],
            error=None if site in score.lost.sites else error,
            calibration=float(calibration.infidelities[IDLE, bond]) if calibration else None,
        )
        for (site, bond, _), error in zip(idle_ends(chain.automaton), errors)
    ]


def idle_errors(rates: Measured, chain: Chain) -> Measured:
    """The error of each of the `idle_ends` of `chain`, from its `rates`."""
    ends = idle_ends(chain.automaton)

    def errors(each: Array) -> Array:
        found = np.zeros((*each.shape[:-3], len(ends)))
        for number, (_, bond, end) in enumerate(ends):
            found[..., number] = qubit_errors(qubit_rates(each[..., IDLE, bond, :], end))
        return found

    return rates.through(errors)


def budget(score: Score, freedom: float) -> list[BudgetRow]:
    """The headline of `score`, split by type. `freedom` is that of the standard errors."""
    if not score.noise or not score.error_per_cz:
        return []
    per_cz = score.noise.rates.through(lambda rates: rates.sum(axis=-3).mean(axis=-2))
    return _split(per_cz, score.error_per_cz.value, freedom)


def _add_own_errors(rows: list[BondRow], score: Score, rates: Measured, chain: Chain, freedom: float) -> None:
    suffered = rates.through(lambda each: coupler_rates(each, chain.automaton.ring))
    errors = _estimates(suffered.through(channel_errors), freedom)
    crosstalk, has_crosstalk = _estimates(crosstalk_errors(rates), freedom), crosstalk_is_measured(score)
    for bond, row in enumerate(rows):
        row.calibration_shared = row.calibration
        row.crosstalk = crosstalk[bond] if has_crosstalk[bond] else None
        if bond not in score.lost.bonds:
            row.error = errors[bond]
            row.budget = _split(suffered[bond], errors[bond].value, freedom)


def _split(rates: Measured, error: float, freedom: float) -> list[BudgetRow]:
    """An `error`, shared among the types in proportion to their `rates`[15]."""
    total = rates.value.sum()
    scale = error / total if total > _TINY else 1.0
    parts = rates.through(lambda each: scale * each @ np.array(list(_TYPES.values())).T)
    return [BudgetRow(kind=kind, error=part) for kind, part in zip(_TYPES, _estimates(parts, freedom))]


def _estimates(errors: Measured, freedom: float) -> list[Estimate]:
    return [interval(value, sigma, freedom, (0, 1)) for value, sigma in zip(errors.value, errors.sigma)]
