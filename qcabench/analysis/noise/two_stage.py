"""The score of a free automaton: the two stages in turn, and the cases in which there is no number."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.effects.drift import Drift, measure_drift
from qcabench.analysis.effects.findings import angle_findings, drift_findings, episode_bias, leakage_findings
from qcabench.analysis.effects.leakage import Leakage, measure_leakage
from qcabench.analysis.noise.fitted_noise import FittedNoise
from qcabench.analysis.noise.frozen_design import FrozenDesign
from qcabench.analysis.noise.frozen_fit import FrozenFit, fit_frozen
from qcabench.analysis.noise.lost_signal import LostSignal, find_lost_signal
from qcabench.analysis.noise.running_fit import RunningFit, fit_running
from qcabench.analysis.noise.score import Score, readout_fault
from qcabench.analysis.noise.verdict import MAX_BIAS, Fit, judge, no_signal, unconverged
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.estimates import Estimate, interval, widened
from qcabench.analysis.statistics.replicates import Measured
from qcabench.model.noise import sublayer_count
from qcabench.plans.suites import FROZEN_BASES

# An interval that reaches past 5% per CZ, and spans more than a factor of 3, says only that a device is noisy.
_NOISY_ERROR = 0.05
_VAGUE_RATIO = 3
# With no shape from stage 1, an error under this many standard errors is not told from none.
_RESOLVED_SIGMAS = 4
# Real devices differ by tens of percent between the stages. Four times means that gates went missing.
_MAX_RUNNING_OVER_FROZEN = 4
# A string on two sites decays by about 8 · error in a step. Shots tell most when it has fallen to e^(−0.8), and
# nearly as much at e^(−1/2), which is after 1 / (16 · error) steps.
_STEPS_TIMES_ERROR = 1 / 16
# A leak damps every string of its gate's pair but II and the partner's Z. So frozen circuits count 14/16 of it.
_UNSEEN_SHARE_OF_LEAK = 2 / 16
# Running circuits that leak cannot confirm the frozen error. With every RY 1% off, the two differ by this much.
_CARRY_OVER_ALLOWANCE = 0.02
_NO_SHAPE = (
    "The Clifford circuits show far less error than the automaton, so they give no shape to the noise. "
    "A compiler has probably cancelled their CZ gates: keep the barriers, or turn its optimiser off."
)


def two_stage_score(data: ChainData) -> Score:
    """Score the shots of one chain, `data`."""
    frozen, layout = data.samples("frozen"), data.chain.layout
    if fault := _missing_circuits(frozen, data):
        return Score(fault)
    all_lost = LostSignal(bonds=tuple(range(len(data.chain.couplers))))
    if fault := readout_fault(data.observer):
        return Score(fault, lost=all_lost)

    design = FrozenDesign(data.chain.automaton, data.separates_sublayers)
    stage_1 = fit_frozen(design, frozen, data.observer)
    lost = find_lost_signal(design, frozen, stage_1.observed, data.observer)
    if _mostly_silent(lost, data):
        return Score(_too_noisy(frozen), lost=all_lost)
    bonds_alone = partial(
        Score,
        noise=stage_1.noise,
        design=design,
        frozen_noise=stage_1.noise,
        frozen_means=stage_1.observed.means,
        lost=lost,
        notes=_readout_notes(data),
    )
    if lost.silent_sites:
        return bonds_alone(_silent_qubits([layout[site] for site in lost.silent_sites], frozen))

    # Format 1 keeps the analysis that it was released with.
    leakage = measure_leakage(data) if data.separates_sublayers else None
    drift = measure_drift(data, leakage) if data.separates_sublayers else None
    running = data.samples("running", "experiment", "charge")
    stage_2 = fit_running(running, data.observer, stage_1.noise, design)
    scoring = None if leakage and leakage.found else stage_2  # Running circuits count a leak many times.
    measured = scoring.noise.error_per_cz if scoring else _with_leaks(stage_1.noise, leakage)
    error = _headline(measured, data)
    if error.high > max(_NOISY_ERROR, _VAGUE_RATIO * error.low):
        # One very bad coupler can do this to a short chain, and where sub-layers play apart it spoils no other.
        return (
            bonds_alone(_too_noisy(frozen)) if design.separate else Score(_too_noisy(frozen), lost=all_lost)
        )
    if scoring and _resolved_nothing(scoring):
        error.low = 0.0

    fit = _with_findings(_verdict(stage_1, scoring, data), leakage, drift, data)
    frozen_error = _headline(stage_1.noise.error_per_cz, data)
    noise = _with_honest_offset(stage_2.noise, fit, data) if stage_2 else stage_1.noise
    factor = stage_2 and stage_2.factor
    deepest = max(sample.spec.steps for sample in (running if scoring else frozen))
    score = Score(
        fit=fit,
        method="forward" if scoring else "frozen",
        error_per_cz=widened(error, fit.possible_bias),
        error=measured,
        frozen_error_per_cz=frozen_error,
        running_over_frozen=interval(factor.value, factor.sigma, data.observer.freedom) if factor else None,
        noise=noise,
        design=design,
        frozen_noise=stage_1.noise,
        frozen_means=stage_1.observed.means,
        lost=lost,
        leakage=leakage,
        drift=drift,
        findings=(
            *leakage_findings(leakage, data.chain),
            *angle_findings(noise.angle_offset, data.observer.freedom, data.finding_level),
            *drift_findings(drift, data.chain),
        ),
        notes=(*_readout_notes(data), *_gap_notes(frozen, data, stage_2), *depth_advice(error, deepest)),
    )
    if error.low > _MAX_RUNNING_OVER_FROZEN * frozen_error.high:
        fit = fit.model_copy(update={"verdict": "poor", "reason": _NO_SHAPE})
        return replace(score, noise=None, frozen_noise=None, fit=fit)
    return score


def depth_advice(error: Estimate, deepest: int) -> list[str]:
    """What to change if circuits of up to `deepest` steps do not suit this `error` per CZ."""
    if error.low == 0 and deepest * error.high > _STEPS_TIMES_ERROR:
        return [
            "The interval is too wide to say much. Take more shots, or add shallower depths with --steps."
        ]
    if error.low == 0:
        return [
            f"No decay shows for sure within {deepest} steps. To resolve the error, go deeper with --steps."
        ]
    wanted = 2 ** math.ceil(math.log2(_STEPS_TIMES_ERROR / error.value))
    if 2 * deepest >= wanted:
        return []
    return [
        f"{deepest} steps are too shallow to show much decay. For a tighter interval, reach --steps {wanted}."
    ]


def _mostly_silent(lost: LostSignal, data: ChainData) -> bool:
    if data.separates_sublayers:
        return bool(lost.silent_sites) and 2 * len(lost.bonds) > len(data.chain.automaton.bonds)
    return 2 * len(lost.silent_sites) >= len(data.chain.layout)


def _headline(error: Measured, data: ChainData) -> Estimate:
    return interval(error.value, error.sigma, data.observer.freedom, (0, 1))


def _with_leaks(frozen: FittedNoise, leakage: Leakage | None) -> Measured:
    """The frozen circuits' error per CZ, with each leak that was found counted as one whole error."""
    error = frozen.error_per_cz
    if not (leakage and leakage.found):
        return error
    return error + leakage.per_cz.through(lambda chance: _UNSEEN_SHARE_OF_LEAK * chance)


def _with_findings(fit: Fit, leakage: Leakage | None, drift: Drift | None, data: ChainData) -> Fit:
    """Add the bias that the findings may leave, and withhold `good` if it is large."""
    from_drift = sum(episode_bias(episode, data.chain) for episode in (drift.episodes if drift else ()))
    bias = fit.possible_bias + from_drift + (_CARRY_OVER_ALLOWANCE if leakage and leakage.found else 0)
    fit = fit.model_copy(update={"possible_bias": min(bias, 1)})
    if from_drift > MAX_BIAS / 2 and bias > MAX_BIAS:
        fit.verdict = "poor"
        fit.reason = (
            f"The errors changed so much during the run that the number may be {fit.possible_bias:.0%} off."
        )
    return fit


def _with_honest_offset(noise: FittedNoise, fit: Fit, data: ChainData) -> FittedNoise:
    """With no twirl, relaxation pulls on the angle and may leave little trace. So a misfit withholds the offset."""
    return replace(noise, angle_offset=None) if fit.possible_bias and not data.twirled else noise


def _resolved_nothing(stage_2: RunningFit) -> bool:
    error = stage_2.noise.error_per_cz
    return stage_2.factor is None and bool(error.value < _RESOLVED_SIGMAS * error.sigma)


def _verdict(stage_1: FrozenFit, stage_2: RunningFit | None, data: ChainData) -> Fit:
    stages = [stage_1.residuals, stage_2.residuals] if stage_2 else [stage_1.residuals]
    fit = judge(stages, data.twirled, data.chain.layout, weigh_size=data.separates_sublayers)
    if not stage_1.converged:
        return unconverged(fit, "Clifford circuits")
    if stage_2 and not stage_2.converged:
        return unconverged(fit, "automaton")
    return fit


def _bases_with_gates(frozen: Sequence[Sample], data: ChainData) -> int:
    """In the sub-layer that has the fewest."""
    sublayers = range(sublayer_count(data.chain.automaton)) if data.separates_sublayers else [None]
    return min(
        len(
            {sample.spec.basis for sample in frozen if sample.spec.steps and sample.spec.sublayer == sublayer}
        )
        for sublayer in sublayers
    )


def _missing_circuits(frozen: Sequence[Sample], data: ChainData) -> Fit | None:
    if len({sample.spec.steps for sample in frozen}) < 2:
        return no_signal(
            "The score needs its Clifford circuits at two depths, and they are not there. "
            "Collect the missing circuits, or plan with --steps beyond 0."
        )
    bases = _bases_with_gates(frozen, data)
    if 2 * bases < len(FROZEN_BASES):
        return no_signal(
            f"Only {bases} of the {len(FROZEN_BASES)} bases of the Clifford circuits have shots beyond step 0, "
            "too few to tell the types of error apart. Collect the missing circuits."
        )
    return None


def _shallowest(frozen: Sequence[Sample]) -> int:
    return min(sample.spec.steps for sample in frozen if sample.spec.steps)


def _too_noisy(frozen: Sequence[Sample]) -> Fit:
    steps = _shallowest(frozen)
    return no_signal(
        f"The device is too noisy to score: too little signal is left at depth {steps}. "
        f"Try {'--steps 0,1,2, ' * (steps > 1)}more shots, or another layout."
    )


def _silent_qubits(qubits: list[int], frozen: Sequence[Sample]) -> Fit:
    return no_signal(
        f"Qubits {', '.join(map(str, qubits))} lose all signal within {_shallowest(frozen)} steps, so the "
        "chain's mean error has no upper bound. The other couplers are measured on Clifford circuits. Choose a "
        "layout that avoids these qubits."
    )


def _readout_notes(data: ChainData) -> tuple[str, ...]:
    observer, layout = data.observer, data.chain.layout
    notes = {
        "The readout of qubits {} carries no signal, so their errors are assumed, not measured.": observer.unreadable,
        "Qubits {} were read in one state only by the circuits with no gates. Their readout error is "
        "that state's, and the fit may be poor for that. Collect the missing circuits.": observer.read_in_one_state,
    }
    return tuple(
        note.format(", ".join(str(layout[site]) for site in np.flatnonzero(sites)))
        for note, sites in notes.items()
        if sites.any()
    )


def _gap_notes(frozen: Sequence[Sample], data: ChainData, stage_2: RunningFit | None) -> list[str]:
    notes = []
    if stage_2 is None:
        notes.append(
            "The automaton has no shots beyond step 0, so the error is that of the Clifford circuits."
        )
    if _bases_with_gates(frozen, data) < len(FROZEN_BASES):
        notes.append(
            "Some bases of the Clifford circuits have no shots, so part of the noise's shape is assumed."
        )
    return notes
