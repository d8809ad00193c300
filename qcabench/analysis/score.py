"""The score: the mean error of the measured couplers, each counted once. And other tools' noise models beside it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qcabench.analysis.noise_fit import ChainFit, Parts, errors_of, stage_2
from qcabench.analysis.running_fit import DistantNoise
from qcabench.analysis.statistics import (
    FALSE_ALARM,
    UNSEEN_ERRORS_PER_SIGMA,
    Measured,
    interval,
    upper_tail,
)
from qcabench.analysis.verdict import judge, no_score, part_allowances
from qcabench.analysis.weak_effects import (
    LIKELY_CROSSTALK,
    extra_counts_of_leak,
    weight_of,
    without_weak_leakage,
)
from qcabench.folder.run_folder import ImportedModel
from qcabench.model import Array
from qcabench.model.majorana import cz_layers_per_step
from qcabench.model.noise import CROSSTALK, GATE, NoiseModel
from qcabench.plans.plan import DYNAMICS
from qcabench.result.rows import (
    Caveat,
    EchoRow,
    Estimate,
    ModelDifference,
    ModelFit,
    NoiseModelRow,
)
from qcabench.result.run import MAX_ALLOWANCE, Check, Fit, Method

# With no shape from stage 1, an error under this many standard errors is not told from none.
_RESOLVED_SIGMAS = 4
# A string on two sites decays by about 8 · error in a step. Shots tell most when it has fallen to e^(−0.8), and
# nearly as much at e^(−1/2), which is after 1 / (16 · error) steps.
_STEPS_TIMES_ERROR = 1 / 16
# A leak damps every string of its gate's pair but II and the partner's Z. So frozen circuits count 14/16 of it.
_UNSEEN_SHARE_OF_LEAK = 2 / 16
# An imported model's row lists this many of the parts that differ.
_MOST_DIFFERENCES = 10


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


def score_parts(parts: Parts, effects: Sequence[Check]) -> Score:
    """The score of the fitted `parts`, given the checks of the `effects` that were looked for beside them."""
    fits, dof, channels = parts.fits, parts.dof, parts.channels
    if not parts.weights.any():
        return Score(no_score(fits[0].fault or Caveat(code="readout_fails")))

    mean_error = partial(channels.mean_error, weights=parts.weights)
    error = errors_of(parts.scored_rates.linear(channels.marginals)).through(mean_error)
    frozen = parts.channel_errors.through(mean_error)
    gate_shots, by_stage_2, unnamed_leaks = 0.0, 0.0, []
    twice_in_score = twice_in_frozen = Measured.exact(np.array(0.0))
    for chain, share in zip(fits, parts.shares):
        if chain.leakage and chain.leaks:
            error += chain.leakage.per_cz.scaled(share * _UNSEEN_SHARE_OF_LEAK)
        elif chain.leakage and chain.scoring and share:
            unnamed_leaks.append((chain.leakage.excess_ones, share * extra_counts_of_leak(chain.data)))
        if chain.counted_twice:
            factor = float(chain.scoring.factor.value) if chain.scoring and chain.scoring.factor else 1
            twice_in_score += chain.counted_twice.scaled(share * factor)
            twice_in_frozen += chain.counted_twice.scaled(share)
        kinds = DYNAMICS if chain.scoring else ("frozen",)
        gate_shots += share * parts.couplers * chain.data.gate_shots(*kinds)
        by_stage_2 += share if chain.scoring else 0
    forward = 3 * by_stage_2 > 1
    doubt, weight = 0.0, weight_of(twice_in_frozen, LIKELY_CROSSTALK * float(frozen.value))
    error, frozen = error - twice_in_score.scaled(weight), frozen - twice_in_frozen.scaled(weight)
    if unnamed_leaks:
        leaks, counts = zip(*unnamed_leaks)
        error, doubt = without_weak_leakage(error, frozen, Measured.mean(leaks, counts), sum(counts))
    sigma = math.hypot(error.sigma, doubt, UNSEEN_ERRORS_PER_SIGMA / gate_shots)
    frozen_sigma = np.hypot(frozen.sigma, parts.unseen / parts.couplers)
    statistical = interval(error.value, sigma, dof, (0, 1))

    fit = judge(
        parts, effects, statistical, interval(frozen.value, frozen_sigma, dof, (0, 1)), forward, sigma
    )
    if fit.verdict == "no_signal":
        return Score(fit, allowances=part_allowances(parts, fit))
    headline = interval(error.value, sigma, dof, (0, 1), fit.possible_bias)
    if any(f.scoring and not f.scoring.factor for f in fits) and error.value < _RESOLVED_SIGMAS * error.sigma:
        headline.low = statistical.low = 0.0
    period = cz_layers_per_step(fits[0].data.chain.automaton) if forward else 2
    deepest = max(s.spec.steps for f in fits for s in f.data.samples(*DYNAMICS if forward else ["frozen"]))
    if_poor = fit.possible_bias if fit.verdict == "poor" else 0.0
    return Score(
        fit=fit,
        method="frozen" if not forward else "charge" if period > 2 else "forward",
        error_per_cz=headline,
        frozen_error_per_cz=interval(frozen.value, frozen_sigma, dof, (0, 1), if_poor),
        running_over_frozen=running_over_frozen(parts),
        allowances=part_allowances(parts, fit),
        caveats=depth_advice(statistical, deepest, period // 2),
    )


def depth_advice(error: Estimate, deepest: int, weight: int = 1) -> list[Caveat]:
    """What to change if `deepest` steps do not suit this `error` per CZ. A step has this `weight` in free ones."""
    if error.low == 0:
        too_deep = weight * deepest * error.high > _STEPS_TIMES_ERROR
        return [Caveat(code="interval_too_wide" if too_deep else "no_decay", numbers=[deepest])]
    wanted = 2 ** math.ceil(math.log2(_STEPS_TIMES_ERROR / weight / error.value))
    return [] if 2 * deepest >= wanted else [Caveat(code="too_shallow", numbers=[deepest, wanted])]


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


def model_row(model: ImportedModel, ours: Parts, allowances: Array | float) -> NoiseModelRow:
    """How `model` fares on the run whose fits are `ours`, and whose parts have these systematic `allowances`.

    It takes the place of stage 1, as if it were exact, and stage 2 then finds the factor on its rates.
    """
    theirs = Parts([_with_model(fit, noise) for fit, noise in zip(ours.fits, model.chains)])
    stages = [fit.running if fit.running and fit.running.converged else None for fit in theirs.fits]
    fit = None
    if any(stage and stage.residuals for stage in stages):
        residuals = theirs.on_device(stages)
        fit = ModelFit(
            verdict="poor" if residuals.size > MAX_ALLOWANCE else "good",
            statistic=residuals.statistic,
            p_value=residuals.p_value,
            misfit=residuals.rms,
        )
    errors = [noise.error_per_cz for noise in model.chains]
    differences = _differences(ours, theirs, allowances)
    return NoiseModelRow(
        label=model.label,
        error_per_cz=float(np.dot(errors, theirs.shares)) if theirs.weights.any() else None,
        running_over_model=running_over_frozen(theirs),
        fit=fit,
        differing=len(differences),
        differences=differences[:_MOST_DIFFERENCES],
    )


def _with_model(fit: ChainFit, noise: NoiseModel) -> ChainFit:
    """The chain of `fit`, with the rates of `noise` for those of stage 1, and its stage 2 made anew."""
    if fit.frozen is None:
        return fit
    own = len(fit.channels)
    rates = noise.with_halves(np.arange(len(noise.rates)) >= own).rates
    frozen = fit.frozen._replace(rates=Measured.exact(rates[:own]))
    distant = None
    if len(rates) > own and rates.sum() > 0:
        distant = DistantNoise(noise.channels, (noise.rates - rates) / rates.sum())
    return replace(fit, frozen=frozen, running=None if fit.fault else stage_2(fit.data, frozen, distant))


def _differences(ours: Parts, theirs: Parts, allowances: Array | float) -> list[ModelDifference]:
    """The couplers and the crosstalk between neighbours that differ beyond chance, the largest difference first."""
    # Parts are sorted alike in both, and only ours has distant pairs.
    own, modelled = np.flatnonzero(~ours.distant), theirs.errors.value
    tested = ours.measured[own] & np.isin(ours.kinds[own], [GATE, CROSSTALK])
    measured, estimates = ours.errors.value[own], ours.estimates(ours.errors, allowances)
    gaps = np.abs(modelled - measured)
    beyond = gaps - np.broadcast_to(allowances, ours.kinds.shape)[own] * np.abs(measured)
    chances = 2 * tested.sum() * upper_tail(beyond, ours.sigmas(ours.errors)[own], ours.dof)
    return [
        ModelDifference(
            kind="coupler" if theirs.kinds[part] == GATE else "crosstalk",
            qubits=theirs.qubits[part].tolist(),
            model=modelled[part],
            measured=estimates[own[part]],
        )
        for part in np.argsort(-gaps)
        if tested[part] and chances[part] < FALSE_ALARM
    ]
