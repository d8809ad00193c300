"""The score: the mean error of the measured couplers, each counted once, and the checks that it has to pass."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from qcabench.analysis.effects.findings import Effects
from qcabench.analysis.noise.chain_fit import errors_of
from qcabench.analysis.noise.misfit import where_it_lies
from qcabench.analysis.noise.parts import UNSEEN_ERRORS_PER_SIGMA, Parts
from qcabench.analysis.statistics.estimates import interval
from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import ROUNDING
from qcabench.model.arrays import Array
from qcabench.model.automaton import takes_general_template
from qcabench.model.majorana import cz_layers_per_step
from qcabench.model.noise import GATE
from qcabench.plans.plan import DYNAMICS
from qcabench.result.caveats import Caveat
from qcabench.result.checks import MAX_ALLOWANCE, Check, Fit, total_allowance, verdict
from qcabench.result.estimate import Estimate
from qcabench.result.noise_rows import EchoRow
from qcabench.result.run_result import Method

# With no shape from stage 1, an error under this many standard errors is not told from none.
_RESOLVED_SIGMAS = 4
# Real devices differ by tens of percent between the stages. Four times, either way, means that gates went missing.
_MAX_RUNNING_OVER_FROZEN = 4
# A string on two sites decays by about 8 · error in a step. Shots tell most when it has fallen to e^(−0.8), and
# nearly as much at e^(−1/2), which is after 1 / (16 · error) steps.
_STEPS_TIMES_ERROR = 1 / 16
# A leak damps every string of its gate's pair but II and the partner's Z. So frozen circuits count 14/16 of it.
_UNSEEN_SHARE_OF_LEAK = 2 / 16
# Coherent errors grow with depth much as Pauli ones do, so that less than half of them shows in the residuals.
_UNTWIRLED_FACTOR = 2


class Score(NamedTuple):
    fit: Fit
    method: Method = "forward"
    error_per_cz: Estimate | None = None
    frozen_error_per_cz: Estimate | None = None
    running_over_frozen: Estimate | None = None
    allowances: Array | float = 0.0
    """The systematic allowance of each part."""
    echo: Sequence[EchoRow] = ()
    caveats: Sequence[Caveat] = ()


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


def score_parts(parts: Parts, effects: Effects) -> Score:
    """The score of the fitted `parts`, given the `effects` that were looked for beside them."""
    fits, dof = parts.fits, parts.dof
    if not parts.weights.any():
        fault = fits[0].fault or Caveat(code="readout_fails")
        return Score(Fit(verdict="no_signal", cause=fault, checks=Check.none_tested()))

    couplers = parts.weights[parts.channels.kinds == GATE].sum()
    forward = 3 * sum(share for fit, share in zip(fits, parts.shares) if fit.scoring) > 1
    scored = errors_of(parts.scored_rates.linear(parts.channels.marginals))
    error, frozen = (
        each.through(lambda errors: parts.channels.mean_error(errors, parts.weights))
        for each in (scored, parts.channel_errors)
    )
    for chain, share in zip(fits, parts.shares):
        if chain.leakage and chain.leaks:
            error += chain.leakage.per_cz.scaled(share * _UNSEEN_SHARE_OF_LEAK)
    gate_shots = sum(
        share
        * couplers
        * (each.data.gate_shots(*DYNAMICS) if each.scoring else each.data.gate_shots("frozen"))
        for each, share in zip(fits, parts.shares)
    )
    sigma = float(np.hypot(error.sigma, UNSEEN_ERRORS_PER_SIGMA / gate_shots))
    statistical = interval(error.value, sigma, dof, (0, 1))
    frozen_sigma = np.hypot(frozen.sigma, parts.unseen / couplers)

    residuals, misfit = parts.residuals, misfit_allowance(parts)
    unconverged = not all(fit.converged for fit in fits)
    stages = statistical, interval(frozen.value, frozen_sigma, dof, (0, 1))
    emptied = max(each.low for each in stages) > _MAX_RUNNING_OVER_FROZEN * min(each.high for each in stages)
    checks = [
        Check.of("convergence", unconverged, float(unconverged)),
        Check.of("goodness_of_fit", misfit > MAX_ALLOWANCE, misfit),
        Check.of("running_over_frozen", emptied if forward or emptied else None),
        *effects.checks,
        *_loss_shape(parts),
    ]
    cause = where_it_lies(parts.frozen_residuals, residuals) if misfit else None
    if emptied:
        cause = Caveat(code="frozen_gates_missing" if error.value > frozen.value else "running_gates_missing")
    if misfit > MAX_ALLOWANCE and abs(frozen.value) < ROUNDING and not _misreads(parts):
        return Score(Fit(verdict="no_signal", cause=Caveat(code="shots_processed"), checks=checks))
    fit = Fit(
        verdict=verdict(checks),
        checks=checks,
        cause=cause,
        statistic=residuals.statistic,
        p_value=residuals.p_value,
        misfit=residuals.rms,
        converged=not unconverged,
        standard_error=sigma,
        possible_bias=total_allowance(checks),
    )
    # A part answers for the misfit on its own qubits, and in a poor run for the run's too.
    allowances = parts.local_misfits() * (1 if fits[0].data.twirled else _UNTWIRLED_FACTOR) * bool(misfit)
    if_poor = fit.possible_bias * (fit.verdict == "poor")
    allowances = np.clip(allowances, if_poor, 1)

    if (
        len(fits) == 1 and fits[0].fault
    ):  # A lone chain was asked for whole, and a dead part leaves it no mean.
        update = {"verdict": "no_signal", "cause": fits[0].fault, "standard_error": None}
        return Score(fit.model_copy(update=update), allowances=allowances)
    headline = interval(error.value, sigma, dof, (0, 1), fit.possible_bias)
    if any(f.scoring and not f.scoring.factor for f in fits) and error.value < _RESOLVED_SIGMAS * error.sigma:
        headline.low = statistical.low = 0.0
    period = cz_layers_per_step(fits[0].data.chain.automaton) if forward else 2
    deepest = max(s.spec.steps for f in fits for s in f.data.samples(*DYNAMICS if forward else ["frozen"]))
    return Score(
        fit=fit,
        method="frozen" if not forward else "charge" if period > 2 else "forward",
        error_per_cz=headline,
        frozen_error_per_cz=interval(frozen.value, frozen_sigma, dof, (0, 1), if_poor),
        running_over_frozen=running_over_frozen(parts),
        allowances=allowances,
        caveats=depth_advice(statistical, deepest, period // 2),
    )


def _misreads(parts: Parts) -> bool:
    """Whether any circuit with no gates in `parts` gave a wrong bit."""
    return any((fit.data.observer.contrast.value < 1 - ROUNDING).any() for fit in parts.fits)


def depth_advice(error: Estimate, deepest: int, weight: int = 1) -> list[Caveat]:
    """What to change if `deepest` steps do not suit this `error` per CZ. A step has this `weight` in free ones."""
    if error.low == 0:
        too_deep = weight * deepest * error.high > _STEPS_TIMES_ERROR
        return [Caveat(code="interval_too_wide" if too_deep else "no_decay", numbers=[deepest])]
    wanted = 2 ** math.ceil(math.log2(_STEPS_TIMES_ERROR / weight / error.value))
    return [] if 2 * deepest >= wanted else [Caveat(code="too_shallow", numbers=[deepest, wanted])]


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


def running_over_frozen(parts: Parts) -> Estimate | None:
    """The mean of the factors of the chains of `parts`, each weighted by its share of the frozen error."""
    found = [
        (fit.running.factor, share * fit.channels.error_per_cz(fit.frozen_rates.value))
        for fit, share in zip(parts.fits, parts.shares)
        if fit.running and fit.running.converged and fit.running.factor and share
    ]
    if not found:
        return None
    factor = Measured.mean(*zip(*found))
    return interval(factor.value, factor.sigma, parts.dof)
