"""The fits, bonds and suspects of a folder of format 1, whose frozen circuits run both sub-layers together.

Those cannot pin a qubit's error on one of its two couplers, and see no crosstalk. So only the gates' rates are fitted,
and a third of a bad coupler's excess shows on its neighbours. Leakage, drift and the angle are not tested, so any
significant misfit fails.

Only XX, XY, YX, YY and ZZ belong to a bond beyond doubt. So to name suspects, the rates are summed into *terms*: those
five for each coupler, and the rest for each qubit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.noise import suspects
from qcabench.analysis.noise.chain_fit import ChainFit, fit_stage_1, with_stage_2
from qcabench.analysis.noise.frozen_design import FrozenDesign
from qcabench.analysis.noise.parts import Parts
from qcabench.analysis.provenance import Calibration
from qcabench.analysis.statistics.least_squares import binomial_weights, inverse_of
from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import FALSE_ALARM, holm, upper_tail
from qcabench.exact.noisy import half_step_exposure
from qcabench.model import paulis
from qcabench.model.arrays import Array
from qcabench.model.noise import GATE, GENERATORS, channel_errors, of_types
from qcabench.model.spec import CircuitSpec
from qcabench.result.checks import Check, verdict
from qcabench.result.noise_rows import Against, SuspectKind
from qcabench.result.run_result import Result

# Added to the diagonal of DᵀD, to invert it. Its eigenvalues are either 0 or far larger than this.
_RIDGE = 1e-6
_ON_COUPLER = of_types("XX XY YX YY ZZ")


class _Design(FrozenDesign):
    generators = GENERATORS & (np.arange(3) == GATE)[:, None]
    sublayers = (None,)

    def exposure(self, codes: Array, sublayer: int | None) -> sparse.csr_array:
        images = paulis.through_cz(codes, np.array(self.automaton.bonds))
        return half_step_exposure(images, self.channels) + half_step_exposure(codes, self.channels)

    def weights(self, specs: Sequence[CircuitSpec], means: Array, shots: Array) -> sparse.csr_array:
        return sparse.diags_array(binomial_weights(means, shots), format="csr")

    def visible(self, rates: Array) -> Array:
        """Here errors on neighbouring gates are confused too, so the projection takes a solve."""
        gram, unknowns = self._decay_per_step.T @ self._decay_per_step, rates[..., self.unknown]
        inverse = inverse_of(gram + _RIDGE * sparse.eye_array(gram.shape[0]))
        return self.rates(inverse(gram @ unknowns.reshape(-1, gram.shape[0]).T).T.reshape(unknowns.shape))


def fit_chain(data: ChainData) -> ChainFit:
    """The fits to the `data` of the folder's one chain."""
    fit = with_stage_2(fit_stage_1(data, _Design(data.chain.automaton, data.frozen_bases)), fits_angle=False)
    return replace(fit, frozen=None) if fit.fault and fit.fault.code == "too_noisy" else fit


def amend(result: Result, parts: Parts, calibration: Calibration) -> None:
    """Give the bonds of `result` the errors of `parts` after stage 2, beside a `calibration` that is shared alike."""
    (fit,), checks = parts.fits, result.fit.checks
    if fit.frozen is None or not parts.weights.any():
        return
    if result.error_per_cz and (result.fit.p_value or 0) < FALSE_ALARM:
        checks[:] = [
            Check.of(c.name, True, c.allowance) if c.name == "goodness_of_fit" else c for c in checks
        ]
        result.fit.verdict = verdict(checks)
    result.layer_fidelity_error_per_cz, result.idle = None, []

    rates = fit.rates[: len(result.bonds)]
    listed = fit.frozen.design.visible(calibration.rates)[: len(result.bonds)]
    errors, couplers = rates.through(channel_errors), {frozenset(row.qubits): row for row in result.couplers}
    for bond, error, sigma, shared in zip(
        result.bonds,
        parts.estimates(errors, result.fit.possible_bias * (result.fit.verdict == "poor")),
        parts.sigmas(errors),
        channel_errors(listed),
    ):
        if bond.error:
            row = couplers[frozenset(bond.qubits)]
            bond.error, row.error, row.by_pass, row.standard_error = error, error, [error], sigma
        bond.budget, bond.calibration_shared = [], bond.calibration and max(float(shared), 0.0)

    named: dict[Against, list[suspects.Named]] = {"chain": []}
    if result.fit.verdict != "poor":
        named = _named(_Terms(fit), rates, listed if calibration.complete.any() else None, parts)
    named["chain"] += suspects.lost_parts(parts)
    result.suspects = suspects.as_suspects(named, result.layout)


class _Terms:
    """A vector of the terms of the chain of `fit` has each coupler's total rate, and then each qubit's."""

    def __init__(self, fit: ChainFit) -> None:
        self.layout, self.bonds = np.array(fit.data.chain.layout), np.array(fit.data.chain.automaton.bonds)
        self.degrees = np.bincount(self.bonds.ravel())
        lost = fit.lost[: len(self.bonds)]
        self.tested = np.append(~lost, ~np.isin(np.arange(len(self.degrees)), self.bonds[lost]))

    def of(self, rates: Array) -> Array:
        """[…, term], from the gates' `rates`[…, bond, 15]."""
        qubits = np.zeros((*rates.shape[:-2], len(self.degrees)))
        for end in (0, 1):
            qubits[..., self.bonds[:, end]] += rates @ suspects.ON_ONE_QUBIT[:, end]
        return np.concatenate([rates @ _ON_COUPLER, qubits], axis=-1)

    def medians(self, terms: Measured, left_out: Sequence[int]) -> Measured:
        """The `terms`, each replaced by the median of its kind but for those `left_out`. A qubit's is per gate."""
        found = []
        for start, gates in ((0, np.ones(len(self.bonds))), (len(self.bonds), self.degrees)):
            kind = start + np.arange(len(gates))
            kept = ~np.isin(kind, left_out) | np.isin(kind, left_out).all()
            median = suspects.lower_median(terms[kind].scaled(1 / gates)[kept])
            found.append(Measured(median.value * gates, np.outer(median.deviations, gates)))
        return Measured.joined(found)

    def bond_totals(self, terms: Array) -> Array:
        """Each bond's own one of `terms`, with its share of its two qubits'."""
        couplers, qubits = np.split(terms, [len(self.bonds)])
        return np.asarray(couplers + (qubits / self.degrees)[self.bonds].sum(axis=1))

    def culprits(self, significant: Array) -> list[list[int]]:
        """The sites of the simplest list of couplers and qubits that accounts for the `significant` terms."""
        couplers, qubits = np.split(significant & self.tested, [len(self.bonds)])
        qubits[self.bonds[couplers]] = False
        # Two bad qubits side by side, and no third beside them, are more simply one bad coupler.
        both_bad = qubits[self.bonds].all(axis=1)
        bad_neighbours = np.bincount(self.bonds[both_bad].ravel(), minlength=len(qubits))
        couplers |= both_bad & (bad_neighbours[self.bonds] == 1).all(axis=1)
        qubits[self.bonds[couplers]] = False
        return [*self.bonds[couplers].tolist(), *np.argwhere(qubits).tolist()]


def _named(
    terms: _Terms, rates: Measured, listed: Array | None, parts: Parts
) -> dict[Against, list[suspects.Named]]:
    """Those whose excess over the median, or over the `listed` rates, is significant and large enough to matter."""
    measured, bonds = rates.through(terms.of), terms.bonds
    totals = terms.bond_totals(measured.value)

    def worse_than(baseline: Measured, least: Array) -> tuple[list[suspects.Named], list[int]]:
        """The suspects, and the terms that they account for."""
        excess, found, members = measured - baseline, [], []
        p_values = (1 if listed is None else 2) * upper_tail(excess.value, excess.sigma, parts.dof)
        for sites in terms.culprits(holm(p_values)):
            at = np.isin(bonds, sites).sum(axis=1) == len(sites)
            own = np.append(np.flatnonzero(at & (len(sites) == 2)), len(bonds) + np.array(sites))
            if (totals - least)[at].sum() > 0:
                error = excess[own].through(lambda each: -np.expm1(-each.sum(axis=-1)))
                kind: SuspectKind = "coupler" if len(sites) == 2 else "qubit"
                found.append((kind, terms.layout[sites].tolist(), parts.estimates(error)[0]))
                members += own.tolist()
        return list(found), members

    # A bond is held against those that its error cannot spill onto. On a short chain one bad coupler and its two
    # qubits move the medians of the terms, so those are taken again without them.
    apart = (totals[~np.isin(bonds, bond).any(axis=1)] for bond in bonds)
    unusual = suspects.TIMES_TYPICAL * np.array(
        [np.quantile(e, 0.5, method="lower") if len(e) else totals.min() for e in apart]
    )
    left_out = worse_than(terms.medians(measured, []), unusual)[1]
    named: dict[Against, list[suspects.Named]] = {
        "chain": worse_than(terms.medians(measured, left_out), unusual)[0]
    }
    if listed is not None:
        least = suspects.TIMES_CALIBRATED * terms.bond_totals(terms.of(listed))
        named["calibration"] = worse_than(Measured.exact(terms.of(listed)), least)[0]
    return named
