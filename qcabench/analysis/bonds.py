"""Errors by bond and by type, and the couplers and qubits to avoid.

A qubit's error cannot be pinned on one of its two couplers. Only XX, XY, YX, YY and ZZ belong to a bond
beyond doubt, so those name couplers, and the rest name qubits.
"""

import numpy as np

from qcabench.analysis.frozen import FrozenDesign
from qcabench.analysis.records import BondRow, BudgetRow, Estimate, Suspect
from qcabench.analysis.score import Score, chain_error
from qcabench.analysis.statistics import Measured, holm, interval, upper_tail
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import DECAY_PER_RATE, PauliNoise, bond_errors
from qcabench.model.paulis import BOND_LABELS


def _types(labels: str) -> Array:
    return np.isin(BOND_LABELS[1:], labels.split()).astype(float)


_COUPLER, _LEFT, _RIGHT = _types("XX XY YX YY ZZ"), _types("XI YI ZI XZ YZ"), _types("IX IY IZ ZX ZY")
# Through a CZ, X on one qubit becomes XZ, so the two cannot be told apart.
_BUDGET = {
    "dephasing (Z)": _types("ZI IZ"),
    "bit flip (X)": _types("XI IX XZ ZX"),
    "bit and phase flip (Y)": _types("YI IY YZ ZY"),
    "correlated dephasing (ZZ)": _types("ZZ"),
    "double flip (XX, XY, YX, YY)": _types("XX XY YX YY"),
}


def shared_rates(noise: PauliNoise, design: FrozenDesign) -> Array:
    """A calibration's rates, split between bonds as the fit would split them."""
    decay = -np.log(np.maximum(noise.fidelities, 1e-9))
    return design.visible(np.linalg.lstsq(DECAY_PER_RATE, decay.T)[0].T)


def bond_rows(
    score: Score, calibration: PauliNoise | None, automaton: Automaton, layout: list[int], freedom: float
) -> list[BondRow]:
    rows = [
        BondRow(
            sites=sites,
            qubits=(layout[sites[0]], layout[sites[1]]),
            error=None,
            calibration=float(calibration.errors[bond, 1:].sum()) if calibration else None,
        )
        for bond, sites in enumerate(automaton.bonds)
    ]
    if score.rates and score.frozen and score.design:
        errors = score.rates.through(bond_errors)
        for row, value, sigma in zip(rows, errors.value, errors.sigma):
            if not set(row.sites) & set(score.frozen.lost_sites):
                row.error = interval(value, sigma, freedom, (0, 1))
        for row, value in zip(
            rows, bond_errors(shared_rates(calibration, score.design)) if calibration else ()
        ):
            row.calibration_shared = max(float(value), 0.0)
    return rows


def budget(score: Score, freedom: float) -> list[BudgetRow]:
    if not score.rates or not score.error_per_cz:
        return []
    total = 15 * score.rates.value.mean()
    scale = float(chain_error(score.rates.value)) / total if total > 1e-9 else 1.0
    parts = score.rates.through(
        lambda rates: scale * rates.mean(axis=-2) @ np.array(list(_BUDGET.values())).T
    )
    return [
        BudgetRow(kind=kind, error=interval(value, sigma, freedom, (0, 1)))
        for kind, value, sigma in zip(_BUDGET, parts.value, parts.sigma)
    ]


def suspects(
    score: Score, calibration: PauliNoise | None, layout: list[int], freedom: float
) -> list[Suspect]:
    """To be named, a part's bonds must show twice the typical error, or 1.5 times their calibrated one."""
    if not (score.rates and score.frozen and score.design):
        return []
    automaton, rates, lost = score.design.automaton, score.rates, score.frozen.lost_sites
    parts = _Parts(automaton)

    def worse_than(baseline: Measured, least: Array) -> dict[tuple[int, ...], Measured]:
        """The excess of each suspect. `least` is the smallest error that counts, at each bond."""
        excess = Measured(parts.of(rates.value) - baseline.value, parts.of(rates.noise) - baseline.noise)
        significant = holm(upper_tail(excess.value, excess.sigma, freedom) * (2 if calibration else 1))
        named = {}
        for sites in parts.culprits(significant, lost):
            members = parts.members(sites)
            if set(sites) & set(lost) or (totals - least)[parts.bonds_at(sites)].sum() > 0:
                named[sites] = Measured(excess.value[members].sum(), excess.noise[:, members].sum(axis=1))
        return named

    totals = parts.bond_totals(parts.of(rates.value))
    unusual = 2 * parts.elsewhere(totals)
    # On a short chain one bad coupler and its two qubits move the median, so it is taken again without them.
    first_round = [
        part for sites in worse_than(parts.typical(rates, []), unusual) for part in parts.members(sites)
    ]
    baselines = {"chain": (parts.typical(rates, first_round), unusual)}
    if calibration:
        listed = parts.of(shared_rates(calibration, score.design))
        baselines["calibration"] = (
            Measured(listed, np.zeros((1, len(listed)))),
            1.5 * parts.bond_totals(listed),
        )

    found: dict[tuple[int, ...], Suspect] = {}
    for against, baseline in baselines.items():
        for sites, total in worse_than(*baseline).items():
            suspect = Suspect(
                kind="coupler" if len(sites) == 2 else "qubit",
                sites=list(sites),
                qubits=[layout[site] for site in sites],
                worse_than=[],
                excess=None if set(sites) & set(lost) else _as_error(total, freedom),
            )
            found.setdefault(sites, suspect).worse_than.append(against)  # type: ignore[arg-type]
    couplers = {site for sites in found if len(sites) == 2 for site in sites}
    kept = [suspect for sites, suspect in found.items() if len(sites) == 2 or sites[0] not in couplers]
    return sorted(kept, key=lambda suspect: -suspect.excess.value if suspect.excess else -np.inf)


def _as_error(rate: Measured, freedom: float) -> Estimate:
    error = rate.through(lambda total: -np.expm1(-total))
    return interval(error.value, error.sigma, freedom, (0, 1))


class _Parts:
    """Total rates of the things that can be told apart: each coupler's own part, then each qubit's."""

    def __init__(self, automaton: Automaton) -> None:
        self._bonds = np.array(automaton.bonds)
        self.degrees = np.bincount(self._bonds.ravel())

    def of(self, rates: Array) -> Array:
        qubits = np.zeros((*rates.shape[:-2], len(self.degrees)))
        qubits[..., self._bonds[:, 0]] += rates @ _LEFT
        qubits[..., self._bonds[:, 1]] += rates @ _RIGHT
        return np.concatenate([rates @ _COUPLER, qubits], axis=-1)

    def typical(self, rates: Measured, left_out: list[int]) -> Measured:
        """The chain's lower median coupler and qubit."""
        bonds = len(self._bonds)
        shares = np.concatenate([np.ones(bonds), self.degrees])
        kinds = np.arange(bonds), np.arange(bonds, len(shares))

        def medians(values: Array) -> Array:
            found = self.of(values) / shares
            for kind in kinds:
                kept = np.setdiff1d(kind, left_out) if set(kind) - set(left_out) else kind
                found[..., kind] = np.sort(found[..., kept])[..., [(len(kept) - 1) // 2]]
            return np.asarray(found * shares)

        replicates = medians(rates.value + rates.noise)
        return Measured(medians(rates.value), replicates - replicates.mean(axis=0))

    def bond_totals(self, parts: Array) -> Array:
        couplers, qubits = np.split(parts, [len(self._bonds)])
        return np.asarray(couplers + (qubits / self.degrees)[self._bonds].sum(axis=1))

    def elsewhere(self, totals: Array) -> Array:
        """For each bond, the lower median of those that its error cannot spill onto; failing any, the least."""
        apart = (totals[~np.isin(self._bonds, bond).any(axis=1)] for bond in self._bonds)
        return np.array(
            [np.quantile(each, 0.5, method="lower") if len(each) else totals.min() for each in apart]
        )

    def bonds_at(self, sites: tuple[int, ...]) -> Array:
        return np.asarray(np.isin(self._bonds, sites).sum(axis=1) == len(sites))

    def members(self, sites: tuple[int, ...]) -> list[int]:
        """The parts that make up the excess of a coupler or qubit."""
        own = np.flatnonzero(self.bonds_at(sites)).tolist() if len(sites) == 2 else []
        return own + [len(self._bonds) + site for site in sites]

    def culprits(self, significant: Array, lost: list[int]) -> list[tuple[int, ...]]:
        """The sites of each suspect."""
        count = len(self._bonds)
        couplers, qubits = significant[:count].copy(), significant[count:].copy()
        couplers &= ~np.isin(self._bonds, lost).any(axis=1)
        qubits[lost] = True
        qubits[self._bonds[couplers].ravel()] = False
        # Two bad qubits side by side, and no third beside them, are more simply one bad coupler.
        paired = qubits[self._bonds].all(axis=1)
        couplers |= paired & (
            np.bincount(self._bonds[paired].ravel(), minlength=len(qubits))[self._bonds] == 1
        ).all(axis=1)
        qubits[self._bonds[couplers].ravel()] = False
        return [tuple(sites) for sites in self._bonds[couplers].tolist() + np.argwhere(qubits).tolist()]
