"""The couplers and qubits to avoid, in format 1, whose frozen circuits play both sub-layers together.

Those cannot pin a qubit's error on one of its two couplers. Only XX, XY, YX, YY and ZZ belong to a bond beyond
doubt. So the rates are summed into *parts*: those five for each coupler, and the rest for each qubit.

A part is named if its excess over a baseline is significant, by Holm's method over all parts, and its bonds'
total is large enough to matter. The baselines are the chain's median and the calibration.
"""

from typing import NamedTuple

import numpy as np

from qcabench.analysis.noise.bonds import shared_rates
from qcabench.analysis.noise.score import Score
from qcabench.analysis.noise.suspects import (
    ON_LEFT_QUBIT,
    ON_RIGHT_QUBIT,
    TIMES_CALIBRATED,
    TIMES_TYPICAL,
    Against,
    Suspect,
    worst_first,
)
from qcabench.analysis.statistics.estimates import Estimate, interval
from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import holm, upper_tail
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import GATE, PauliNoise, of_types

_ON_COUPLER = of_types("XX XY YX YY ZZ")
# One site for a qubit, two for a coupler.
_Sites = tuple[int, ...]


class _Baseline(NamedTuple):
    parts: Measured
    least_totals: Array
    """For each bond, the smallest total rate that matters."""


def shared_suspects(
    score: Score, calibration: PauliNoise | None, layout: list[int], freedom: float
) -> list[Suspect]:
    """The parts to avoid, worst first.

    Args:
        score: The chain's score.
        calibration: The noise to compare with, if any is known.
        layout: The device's qubit at each site.
        freedom: That of the standard errors.
    """
    if not (score.noise and score.design):
        return []
    lost = score.lost.sites
    parts = _Parts(score.design.automaton)
    measured = score.noise.rates[GATE].through(parts.of)
    totals = parts.bond_totals(measured.value)

    def worse_than(baseline: _Baseline) -> dict[_Sites, Measured]:
        """Each suspect's excess rate."""
        excess = measured - baseline.parts
        families = 2 if calibration else 1  # Bonferroni's correction for the two baselines.
        significant = holm(families * upper_tail(excess.value, excess.sigma, freedom))
        return {
            sites: excess[np.array(parts.members(sites))].through(lambda each: each.sum(axis=-1))
            for sites in parts.culprits(significant, lost)
            if set(sites) & set(lost) or (totals - baseline.least_totals)[parts.bonds_at(sites)].sum() > 0
        }

    # On a short chain one bad coupler and its two qubits move the median, so it is taken again without them.
    unusual = TIMES_TYPICAL * parts.typical_elsewhere(totals)
    first_round = worse_than(_Baseline(parts.medians(measured, []), unusual))
    left_out = [part for sites in first_round for part in parts.members(sites)]
    baselines: dict[Against, _Baseline] = {"chain": _Baseline(parts.medians(measured, left_out), unusual)}
    if calibration:
        listed = parts.of(shared_rates(calibration, score.design))
        baselines["calibration"] = _Baseline(
            Measured.exact(listed), TIMES_CALIBRATED * parts.bond_totals(listed)
        )

    found: dict[_Sites, Suspect] = {}
    for against, baseline in baselines.items():
        for sites, excess in worse_than(baseline).items():
            suspect = Suspect(
                kind="coupler" if len(sites) == 2 else "qubit",
                sites=list(sites),
                qubits=[layout[site] for site in sites],
                worse_than=[],
                excess=None if set(sites) & set(lost) else _as_error(excess, freedom),
            )
            found.setdefault(sites, suspect).worse_than.append(against)
    in_couplers = {site for sites in found if len(sites) == 2 for site in sites}
    return worst_first(
        [each for sites, each in found.items() if len(sites) == 2 or sites[0] not in in_couplers]
    )


def _as_error(rate: Measured, freedom: float) -> Estimate:
    error = rate.through(lambda total: -np.expm1(-total))
    return interval(error.value, error.sigma, freedom, (0, 1))


class _Parts:
    """The parts of a chain. A vector of parts has each coupler's total rate, and then each qubit's."""

    def __init__(self, automaton: Automaton) -> None:
        self._bonds = np.array(automaton.bonds)
        self._degrees = np.bincount(self._bonds.ravel())

    def of(self, rates: Array) -> Array:
        """[…, part], from the gates' rates[…, bond, 15]."""
        qubits = np.zeros((*rates.shape[:-2], len(self._degrees)))
        qubits[..., self._bonds[:, 0]] += rates @ ON_LEFT_QUBIT
        qubits[..., self._bonds[:, 1]] += rates @ ON_RIGHT_QUBIT
        return np.concatenate([rates @ _ON_COUPLER, qubits], axis=-1)

    def medians(self, parts: Measured, left_out: list[int]) -> Measured:
        """Each part replaced by the lower median of its kind. A qubit's is taken per gate that it is in.

        A median is not smooth, so it is taken anew in each replicate.
        """
        bonds = len(self._bonds)
        gates = np.concatenate([np.ones(bonds), self._degrees])

        def replaced(values: Array) -> Array:
            per_gate = values / gates
            for kind in (np.arange(bonds), np.arange(bonds, len(gates))):
                kept = np.setdiff1d(kind, left_out) if set(kind) - set(left_out) else kind
                per_gate[..., kind] = np.quantile(
                    per_gate[..., kept], 0.5, axis=-1, method="lower", keepdims=True
                )
            return np.asarray(per_gate * gates)

        replicates = replaced(parts.value + parts.deviations)
        return Measured(replaced(parts.value), replicates - replicates.mean(axis=0))

    def bond_totals(self, parts: Array) -> Array:
        """Each bond's own part, with its share of its two qubits'."""
        couplers, qubits = np.split(parts, [len(self._bonds)])
        return np.asarray(couplers + (qubits / self._degrees)[self._bonds].sum(axis=1))

    def typical_elsewhere(self, totals: Array) -> Array:
        """For each bond, the lower median of those that its error cannot spill onto; failing any, the least."""
        apart = (totals[~np.isin(self._bonds, bond).any(axis=1)] for bond in self._bonds)
        return np.array(
            [np.quantile(each, 0.5, method="lower") if len(each) else totals.min() for each in apart]
        )

    def bonds_at(self, sites: _Sites) -> Array:
        """Which bonds hold all these sites."""
        return np.asarray(np.isin(self._bonds, sites).sum(axis=1) == len(sites))

    def members(self, sites: _Sites) -> list[int]:
        """The parts that make up the excess of a coupler or qubit."""
        own = np.flatnonzero(self.bonds_at(sites)).tolist() if len(sites) == 2 else []
        return own + [len(self._bonds) + site for site in sites]

    def culprits(self, significant: Array, lost: _Sites) -> list[_Sites]:
        """The simplest list of couplers and qubits that accounts for the significant parts and the lost sites."""
        couplers, qubits = np.split(significant.copy(), [len(self._bonds)])
        couplers &= ~np.isin(self._bonds, lost).any(axis=1)
        qubits[list(lost)] = True
        qubits[self._bonds[couplers].ravel()] = False
        # Two bad qubits side by side, and no third beside them, are more simply one bad coupler.
        both_bad = qubits[self._bonds].all(axis=1)
        bad_neighbours = np.bincount(self._bonds[both_bad].ravel(), minlength=len(qubits))
        couplers |= both_bad & (bad_neighbours[self._bonds] == 1).all(axis=1)
        qubits[self._bonds[couplers].ravel()] = False
        return [tuple(sites) for sites in self._bonds[couplers].tolist() + np.argwhere(qubits).tolist()]
