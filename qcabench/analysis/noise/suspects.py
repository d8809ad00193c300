"""The couplers, qubits and crosstalk to avoid, from frozen circuits that play one sub-layer at a time.

Crosstalk is named first, and what is named is taken out of the couplers on either side. Each coupler's error
is then held against two baselines, the chain's median and the calibration. To be named, an excess must be
significant, by Holm's method over the chain, and large enough to matter.

A bad qubit raises both of its couplers, each with errors on that qubit alone. Then the qubit is named instead.
"""

from typing import Literal, NamedTuple

import numpy as np

from qcabench.analysis.noise.fitted_noise import coupler_errors, crosstalk_errors
from qcabench.analysis.noise.score import Score
from qcabench.analysis.statistics.estimates import Estimate, interval
from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import holm, upper_tail
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import (
    CROSSTALK,
    GATE,
    IDLE,
    PauliNoise,
    channel_errors,
    coupler_rates,
    idle_ends,
    of_types,
    qubit_rates,
)
from qcabench.storage import Record

# Healthy couplers of one chip differ by up to about a factor of 2, and from their calibration by 1.5.
TIMES_TYPICAL = 2
TIMES_CALIBRATED = 1.5
# The errors that start on one qubit of a gate. The CZ turns its X and Y into XZ and YZ.
ON_LEFT_QUBIT = of_types("XI YI ZI XZ YZ")
ON_RIGHT_QUBIT = of_types("IX IY IZ ZX ZY")
# Crosstalk of this share of a typical gate's error, on both sides of a coupler, is what could nearly double it.
_CROSSTALK_SHARE = 1 / 3
# An excess is a qubit's if more than this share of it is on that qubit: halfway from a depolarising third to all.
_QUBIT_SHARE = 2 / 3
# And if the qubit's excess in its other sub-layer is at least this share as large.
_OTHER_SUBLAYER_SHARE = 1 / 3

Against = Literal["chain", "calibration"]
SuspectKind = Literal["coupler", "qubit", "crosstalk"]


class Suspect(Record):
    """A part that is significantly worse than the rest of the chain, or than its calibration."""

    kind: SuspectKind
    sites: list[int]
    qubits: list[int]
    worse_than: list[Against]
    excess: Estimate | None
    """Extra error per CZ layer. Null if no signal survives there."""


class _Named(NamedTuple):
    kind: SuspectKind
    sites: tuple[int, ...]
    excess: Measured | None


def own_suspects(
    score: Score, calibration: PauliNoise | None, layout: list[int], freedom: float
) -> list[Suspect]:
    """The parts to avoid, worst first.

    Args:
        score: The chain's score.
        calibration: The noise to compare with, if any is known.
        layout: The device's qubit at each site.
        freedom: That of the standard errors.
    """
    if not (score.frozen_noise and score.design):
        return []
    automaton, rates = score.design.automaton, score.frozen_noise.rates
    measured = ~np.isin(np.arange(len(automaton.bonds)), score.lost.bonds)
    found: list[tuple[_Named, Against]] = [(each, "chain") for each in _lost_parts(score, automaton)]
    if measured.any():
        crosstalk = crosstalk_errors(rates)
        loud = _loud_bonds(crosstalk, rates, measured & crosstalk_is_measured(score), freedom)
        found += [
            (_Named("crosstalk", automaton.bonds[b], crosstalk[b]), "chain") for b in np.flatnonzero(loud)
        ]
        kept = np.ones_like(rates.value)
        kept[IDLE, loud] -= CROSSTALK
        chain = _Chain(
            automaton, rates.through(lambda each: each * kept), measured, score.lost.sites, freedom
        )
        baselines = 2 if calibration else 1
        found += [(each, "chain") for each in chain.worse_than(chain.typical(), TIMES_TYPICAL, baselines)]
        if calibration:
            listed = _Errors.of(Measured.exact(calibration.rates), automaton)
            found += [(each, "calibration") for each in chain.worse_than(listed, TIMES_CALIBRATED, baselines)]

    merged: dict[tuple[str, tuple[int, ...]], Suspect] = {}
    for (kind, sites, excess), against in found:
        suspect = Suspect(
            kind=kind,
            sites=list(sites),
            qubits=[layout[site] for site in sites],
            worse_than=[],
            excess=interval(excess.value, excess.sigma, freedom, (0, 1)) if excess else None,
        )
        merged.setdefault((kind, sites), suspect).worse_than.append(against)
    return worst_first(list(merged.values()))


def worst_first(named: list[Suspect]) -> list[Suspect]:
    """The suspects `named`, by their excess. Those with no signal left lead."""
    return sorted(named, key=lambda suspect: -suspect.excess.value if suspect.excess else -np.inf)


def crosstalk_is_measured(score: Score) -> Array:
    """[bonds]: whether both qubits of each bond keep their signal in `score`, and the bond ever lies idle."""
    assert score.design is not None
    bonds = np.array(score.design.automaton.bonds)
    return np.asarray(score.design.unknown[IDLE].any(axis=1) & ~np.isin(bonds, score.lost.sites).any(axis=1))


def _loud_bonds(crosstalk: Measured, rates: Measured, tested: Array, freedom: float) -> Array:
    if not tested.any():
        return tested
    typical_gate = np.quantile(channel_errors(rates.value[GATE])[tested], 0.5, method="lower")
    significant = holm(np.where(tested, upper_tail(crosstalk.value, crosstalk.sigma, freedom), 1))
    return np.asarray(significant & (crosstalk.value > _CROSSTALK_SHARE * typical_gate))


def _lost_parts(score: Score, automaton: Automaton) -> list[_Named]:
    """A bond that silences both its qubits is a coupler, unless one of them is lost on its other side too."""
    lost = [automaton.bonds[bond] for bond in score.lost.bonds]
    times_lost = np.bincount(np.ravel(lost).astype(int), minlength=automaton.qubits)
    qubits = {site for site in score.lost.silent_sites if times_lost[site] != 1} | set(
        score.lost.unreadable_sites
    )
    couplers = [sites for sites in lost if not qubits & set(sites)]
    return [_Named("qubit", (site,), None) for site in sorted(qubits)] + [
        _Named("coupler", s, None) for s in couplers
    ]


class _Errors(NamedTuple):
    couplers: Measured
    """[bonds]"""
    qubits: Measured
    """Sites × 2: the rate of the errors on each qubit alone, in the sub-layer of the bond to its left and of the
    bond to its right. An end qubit idles in one of them."""

    @classmethod
    def of(cls, rates: Measured, automaton: Automaton) -> "_Errors":
        left_sites, right_sites = np.transpose(automaton.bonds)

        def on_qubits(chain_rates: Array) -> Array:
            pairs = coupler_rates(chain_rates, automaton.ring)
            found = np.zeros((*pairs.shape[:-2], automaton.qubits, 2))
            found[..., right_sites, 0] = pairs @ ON_RIGHT_QUBIT
            found[..., left_sites, 1] = pairs @ ON_LEFT_QUBIT
            for site, bond, end in idle_ends(automaton):
                found[..., site, end] = qubit_rates(chain_rates[..., IDLE, bond, :], end).sum(axis=-1)
            return found

        return cls(coupler_errors(rates, automaton), rates.through(on_qubits))


class _Chain:
    """A chain's errors, to hold against baselines. Only the bonds that are `measured` count."""

    def __init__(
        self,
        automaton: Automaton,
        rates: Measured,
        measured: Array,
        lost_sites: tuple[int, ...],
        freedom: float,
    ) -> None:
        self._automaton = automaton
        self._errors = _Errors.of(rates, automaton)
        self._measured = measured
        self._lost_sites = lost_sites
        self._freedom = freedom

    def typical(self) -> _Errors:
        """Every coupler at the chain's lower median, and every qubit at the median of those in gates."""
        couplers, qubits = self._errors
        sites = np.array(self._automaton.bonds)[self._measured]
        in_gates = (sites.ravel(), np.tile([1, 0], len(sites)))
        on_qubit = _lower_median(Measured(qubits.value[in_gates], qubits.deviations[:, *in_gates]))
        in_gate = np.ones_like(qubits.value)
        for site, _, end in idle_ends(self._automaton):
            in_gate[site, end] = 0
        on_coupler = _lower_median(couplers[self._measured])
        return _Errors(
            on_coupler.through(lambda x: np.multiply.outer(x, np.ones(len(self._measured)))),
            on_qubit.through(lambda x: np.multiply.outer(x, in_gate)),
        )

    def worse_than(self, baseline: _Errors, times: float, baselines: int) -> list[_Named]:
        """The parts with `times` the error of `baseline`. p-values are multiplied by the number of `baselines`."""
        excess = self._errors.couplers - baseline.couplers
        on_qubit = self._errors.qubits - baseline.qubits
        least = (times - 1) * baseline.couplers.value
        bad = self._significant(excess, baselines) & self._measured & (excess.value > least)
        raised = self._significant(on_qubit, baselines)

        qubits = {
            site
            for site, bond, end in idle_ends(self._automaton)
            if raised[site, end] and on_qubit.value[site, end] > least[bond] and self._measured[bond]
        }
        couplers = []
        for bond in np.flatnonzero(bad):
            sites = self._automaton.bonds[bond]
            # The left site has this bond on its right, and the right site on its left.
            site, side = max(zip(sites, (1, 0)), key=lambda each: on_qubit.value[each])
            here, other = on_qubit.value[site, side], on_qubit.value[site, 1 - side]
            mostly_one_qubit = here > _QUBIT_SHARE * excess.value[bond]
            if mostly_one_qubit and raised[site, 1 - side] and other > _OTHER_SUBLAYER_SHARE * here:
                qubits.add(site)
            else:
                couplers.append(_Named("coupler", sites, excess[bond]))
        totals = on_qubit.through(lambda rates: -np.expm1(-rates.sum(axis=-1)))
        return couplers + [
            _Named("qubit", (site,), totals[site]) for site in sorted(qubits - set(self._lost_sites))
        ]

    def _significant(self, excess: Measured, baselines: int) -> Array:
        p_values = baselines * upper_tail(excess.value, excess.sigma, self._freedom)
        return holm(p_values.ravel()).reshape(p_values.shape)


def _lower_median(values: Measured) -> Measured:
    """A median is not smooth, so it is taken anew in each replicate."""
    replicates = np.quantile(values.value + values.deviations, 0.5, axis=-1, method="lower")
    return Measured(
        np.asarray(np.quantile(values.value, 0.5, method="lower")), replicates - replicates.mean()
    )
