"""The checks of a run, and the verdict that they give.

| Check | Is tested if | Fails if | Then |
|---|---|---|---|
| convergence | a coupler was fitted | a fit that the score needs stopped short | poor |
| goodness_of_fit | a coupler was fitted, or two echo depths | a misfit's allowance is over 20% | poor |
| running_over_frozen | stage 2 scores a third of the couplers | the stages differ by over 4 times | poor |
| leakage | every chain was read with and without flips | a chain or a qubit leaks | scored by stage 1, ±2% |
| drift | every chain had a frozen circuit at two times | a stretch of the run was worse | widened |
| angle | running circuits feel α, and are twirled or fit | α is surely off, by 1 mrad or more | fitted, so no effect |
| correlations | distant qubits ran together | a pair errs or misreads together | fitted, so no effect |
| coherent | a plain circuit ran beside its twirled twin | the plain one surely suffers more | no effect |
| loss_shape | Q1 scores it, at two depths or on six bonds | the loss surely misses by 5% in time or place | widened |

The first two *gate* the verdict: it is also poor if either was not tested. An echo fails on any significant misfit.
A check may add an *allowance*: a share of the score by which its interval is widened, for systematic error. That is an
estimate and no bound. Allowances add, and past 20% in all the verdict is poor.

A run with no score has the verdict `no_signal` or `not_scored` instead, and `Fit.cause` says why.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import get_args

import numpy as np

from qcabench.analysis.least_squares import Residuals
from qcabench.analysis.noise_fit import Parts
from qcabench.analysis.statistics import FALSE_ALARM, ROUNDING
from qcabench.model import Array
from qcabench.model.automaton import takes_general_template
from qcabench.result.rows import Caveat, Estimate
from qcabench.result.run import MAX_ALLOWANCE, Check, CheckName, Fit, Verdict

# Real devices differ by tens of percent between the stages. Four times, either way, means that gates went missing.
_MAX_RUNNING_OVER_FROZEN = 4
# Coherent errors grow with depth much as Pauli ones do, so that less than half of them shows in the residuals.
_UNTWIRLED_FACTOR = 2
# A misfit is called local if the three worst qubits hold most of it. Among 12, an even misfit would give them a
# quarter, well under that share.
_LOCAL_QUBITS, _LOCAL_SHARE, _LEAST_FOR_LOCAL = 3, 0.6, 12


def verdict(checks: Sequence[Check]) -> Verdict:
    """Whether a score with these `checks` can be trusted within its interval."""
    outcomes = {check.name: check.outcome for check in checks}
    fits = outcomes["convergence"] == "passed" and outcomes["goodness_of_fit"] == "passed"
    has_gates = outcomes["running_over_frozen"] != "failed"
    return "good" if fits and has_gates and _total_allowance(checks) <= MAX_ALLOWANCE else "poor"


def no_score(cause: Caveat) -> Fit:
    """The verdict on a run that has no score, for this `cause`."""
    return Fit(
        verdict="not_scored" if cause.code == "not_scored" else "no_signal",
        cause=cause,
        checks=with_untested(),
    )


def with_untested(*tested: Check) -> list[Check]:
    """Every check that all runs list, in order: these `tested` ones, and the rest as not tested."""
    known = {check.name: check for check in tested}
    return [known.get(name, Check.of(name, None)) for name in get_args(CheckName) if name != "loss_shape"]


def judge(
    parts: Parts, effects: Sequence[Check], score: Estimate, frozen: Estimate, both_stages: bool, sigma: float
) -> Fit:
    """The checks of a fit, and its verdict.

    Args:
        parts: The fitted noise.
        effects: The checks of leakage, drift, the angle and correlations.
        score: The error per CZ, with its statistical interval.
        frozen: The same from stage 1 alone.
        both_stages: Whether the score rests on stage 2.
        sigma: Its standard error.
    """
    misfit, converged = misfit_allowance(parts), all(fit.converged for fit in parts.fits)
    emptied = max(score.low, frozen.low) > _MAX_RUNNING_OVER_FROZEN * min(score.high, frozen.high)
    checks = [
        Check.of("convergence", not converged, 0.0 if converged else 1.0),
        Check.of("goodness_of_fit", misfit > MAX_ALLOWANCE, misfit),
        Check.of("running_over_frozen", emptied if both_stages or emptied else None),
        *effects,
        *_loss_shape(parts),
    ]
    # A misfit with not one error in the frozen circuits, or in the readout, is not a device's.
    no_decay = abs(parts.channels.mean_error(parts.channel_errors.value, parts.weights)) < ROUNDING
    misreads = any((fit.data.readout.contrast.value < 1 - ROUNDING).any() for fit in parts.fits)
    if misfit > MAX_ALLOWANCE and no_decay and not misreads:
        return Fit(verdict="no_signal", cause=Caveat(code="shots_processed"), checks=checks)

    residuals = parts.residuals
    cause = _where_it_lies(parts.frozen_residuals, residuals) if misfit else None
    if emptied:
        cause = Caveat(code="frozen_gates_missing" if score.value > frozen.value else "running_gates_missing")
    # A lone chain was asked for whole, and a dead part leaves it no mean.
    fault = parts.fits[0].fault if len(parts.fits) == 1 else None
    return Fit(
        verdict="no_signal" if fault else verdict(checks),
        checks=checks,
        cause=fault or cause,
        statistic=residuals.statistic,
        p_value=residuals.p_value,
        misfit=residuals.rms,
        converged=converged,
        standard_error=None if fault else sigma,
        possible_bias=_total_allowance(checks),
    )


def misfit_allowance(parts: Parts) -> float:
    """The share of the score that is allowed for any significant misfit of `parts`.

    The size of the residuals is ruled by the deepest circuits. So it is at least the share by which the shallower ones
    surely decay at another rate. Untwirled coherent error can inflate a decay by any factor, so once
    that fails the test, all is in doubt.
    """
    size = parts.residuals.size if parts.weights.any() else 0.0
    if size:
        shallow = reduce(add, [fit.frozen.shallow_excess for fit in parts.fits if fit.frozen])
        (pull, norm), sigma = shallow.value, shallow.sigma[0]
        size = min(max(size, (abs(pull) - 2 * sigma) / max(norm, 1)), 1)
    if parts.fits[0].data.twirled:
        return size
    return _UNTWIRLED_FACTOR * size if _UNTWIRLED_FACTOR * size <= MAX_ALLOWANCE else 1.0


def part_allowances(parts: Parts, fit: Fit) -> Array:
    """[parts]: each answers for the misfit on its own qubits, and if the checks of `fit` are poor for the run's too."""
    if fit.cause and fit.cause.code == "shots_processed":
        return np.zeros(len(parts.kinds))
    own = parts.local_misfits() if misfit_allowance(parts) else np.zeros(len(parts.kinds))
    factor = 1 if parts.fits[0].data.twirled else _UNTWIRLED_FACTOR
    return np.clip(factor * own, fit.possible_bias if verdict(fit.checks) == "poor" else 0, 1)


def _total_allowance(checks: Sequence[Check]) -> float:
    """At 1 the interval reaches zero."""
    return min(sum(check.allowance for check in checks), 1.0)


def _loss_shape(parts: Parts) -> list[Check]:
    """The check of a score by the charge. A chain's misfit counts for its share of the couplers."""
    if not takes_general_template(parts.fits[0].data.chain.automaton):
        return []
    misfits = [
        share * fit.scoring.charge.misfit
        for fit, share in zip(parts.fits, parts.shares)
        if fit.scoring and fit.scoring.charge and fit.scoring.charge.misfit is not None
    ]
    return [Check.of("loss_shape", any(misfits) if misfits else None, sum(misfits))]


def _where_it_lies(frozen: Residuals, both: Residuals) -> Caveat | None:
    """The place of a misfit of `both` stages, if it has one. `frozen` is that of stage 1 alone."""
    excess = both.excess
    worst = np.argsort(excess)[::-1][:_LOCAL_QUBITS]
    long_enough = np.count_nonzero(both.weights) >= _LEAST_FOR_LOCAL
    if long_enough and excess[worst].sum() > _LOCAL_SHARE * excess.sum():
        return Caveat(code="misfit_near_qubits", qubits=sorted(worst.tolist()))
    if both.without_gates.sum() > excess.sum() / 2:
        return Caveat(code="misfit_without_gates")
    return Caveat(code="misfit_in_automaton") if frozen.p_value >= FALSE_ALARM else None
