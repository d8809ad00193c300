"""From a run folder to its result: the shots of each chain, their fits, the pooled parts, the checks, and the rows."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from qcabench.analysis.best import best_chains, marked_chain
from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.conservation import charge_rows, population_rows, postselection_row
from qcabench.analysis.couplers import (
    budget,
    find_suspects,
    layer_fidelity_error,
    part_rows,
    with_unused_couplers,
)
from qcabench.analysis.decays import run_decays
from qcabench.analysis.drift import pooled_drift
from qcabench.analysis.echo_fit import echo_score
from qcabench.analysis.experiment import estimate_row, experiment_caveats, experiment_rows
from qcabench.analysis.leakage import pooled_leakage
from qcabench.analysis.noise_fit import ChainFit, Parts, fit_chain
from qcabench.analysis.outcomes import above_noise_to_step, network_rows, xeb_row
from qcabench.analysis.pair_search import Correlations, correlation_rows, find_correlations
from qcabench.analysis.phases import run_phases
from qcabench.analysis.provenance import Calibration, Source, automaton_summary
from qcabench.analysis.readout import pooled_readout, readout_drift
from qcabench.analysis.running_fit import pooled_angle
from qcabench.analysis.score import Score, model_row, score_parts
from qcabench.analysis.signal import plain_over_twirled, signal_by_depth, steps_to_half
from qcabench.analysis.statistics import UNSEEN_SHOTS_PER_SIGMA, interval, mapped
from qcabench.analysis.verdict import misfit_allowance, no_score
from qcabench.device.calibration import Device
from qcabench.device.noise import TWO_QUBIT_SCALE
from qcabench.folder.batches import Batch
from qcabench.loops import in_order, notice_if_slow, track
from qcabench.model.noise import GATE, NoiseModel
from qcabench.plans.plan import Chain, Plan
from qcabench.result.rows import Caveat, Correlation, Estimate, Finding, PairSearch, Phases
from qcabench.result.run import BAD_READOUT, Check, Result


class Effects(NamedTuple):
    """What the Pauli model leaves out, over the whole run."""

    checks: list[Check]
    findings: list[Finding]
    leakage_per_cz: Estimate | None
    angle_offset: Estimate | None
    drift: Estimate | None
    plain_over_twirled: Estimate | None
    phases: Phases | None
    correlations: list[Correlation]
    pair_search: PairSearch | None


def fit_run(
    plan: Plan, batches: Mapping[str, Sequence[Batch]], twirled: bool
) -> tuple[Parts, Effects, Score]:
    """The fits to the `batches` of each circuit of `plan`, which were `twirled` or not, and their verdict."""
    scored = bool(batches) and plan.settings.scored
    with notice_if_slow("Testing every pair of qubits"):
        correlations = find_correlations(plan, batches)

    def fitted(chain: Chain) -> ChainFit:
        data = ChainData.of(plan, chain, batches, twirled, correlations)
        return fit_chain(data) if scored and not plan.has_echoes else ChainFit(data)

    # The matrices are too small to share out, so the chains are.
    with threadpool_limits(1), closing(in_order(fitted, plan.chains)) as fits:
        parts = Parts(
            [next(fits) for _ in track(plan.chains, "Fitting each chain", quietly=True)], correlations.gates
        )
    effects = _effects(parts, correlations)
    if not scored:
        score = Score(no_score(Caveat(code="not_scored")))
    else:
        score = echo_score(parts.fits[0].data) if plan.has_echoes else score_parts(parts, effects.checks)
    if score.fit.cause and score.fit.cause.code == "frozen_gates_missing":
        # With gates missing from the frozen circuits, their rates are not those of the couplers.
        parts = Parts([ChainFit(fit.data) for fit in parts.fits])
    return parts, effects, score


def _effects(parts: Parts, correlations: Correlations) -> Effects:
    """Pool the chains of `parts` that have a measured coupler, beside the run's `correlations`."""
    chains, dof = [fit.data for fit in parts.fits], parts.dof
    measured = [(fit, fit.data.chain, share) for fit, share in zip(parts.fits, parts.shares) if share]
    drift, drift_check, episodes = pooled_drift([(f.drift, chain, s) for f, chain, s in measured], dof)
    # In circuits that were not twirled and misfit, relaxation can pass for an offset.
    trusted = measured if chains[0].twirled or not misfit_allowance(parts) else []
    angle, angle_check, offsets = pooled_angle([(f.running, s) for f, _, s in trusted], chains[0], dof)
    # Pulses that shift α by δ cost running circuits about δ² more a CZ than frozen ones, whose pulses turn by no angle.
    frozen = sum(share * fit.channels.error_per_cz(fit.frozen_rates.value) for fit, _, share in measured)
    from_angle = float(angle.value**2 / frozen) if angle and offsets and frozen > 0 else 0.0
    leaking = [(fit.leakage, chain, share) for fit, chain, share in measured]
    leakage, leakage_check, leaks = pooled_leakage(leaking, dof, from_angle)
    ratio, coherent_check, coherent = plain_over_twirled(chains, dof)
    phases, stray = run_phases(chains)
    between_jobs = readout_drift([(each.readout, each.chain) for each in chains])
    found = leaks + offsets + episodes + coherent + stray + between_jobs
    if correlations.bursts:
        found.append(Finding(kind="burst", qubits=[], size=correlations.bursts))
    pairs = correlation_rows(correlations, parts.channels.layers, dof)
    pair_check = Check.of("correlations", bool(pairs) if pairs or correlations.search else None)
    checks = [leakage_check, drift_check, angle_check, pair_check, coherent_check]
    return Effects(checks, found, leakage, angle, drift, ratio, phases, pairs, correlations.search)


def analyse(source: Source) -> tuple[Result, NoiseModel | None]:
    """The result of the shots of `source`, and the noise that was fitted to them, if any was."""
    plan = source.plan
    parts, effects, score = fit_run(plan, source.batches, source.twirled)
    longest = max(parts.fits, key=lambda fit: len(fit.data.chain.layout))
    scored = score.fit.verdict != "not_scored"
    calibration, error, cz_per_step = source.calibration(), score.error_per_cz, longest.data.chain.cz_per_step
    couplers, bonds, idle = part_rows(parts, score.allowances, calibration, plan.layout)
    chains = [(fit.data.readout, fit.data.chain) for fit in parts.fits]
    misread, readout_matrices, readout = pooled_readout(chains, plan.layout, parts.dof)
    mapped_whole = bool(error and parts.weights.any())
    result = Result(
        format=plan.format,
        label=plan.settings.label,
        backend=source.backend,
        simulated=source.simulated,
        qubits=plan.qubits,
        layout=plan.layout,
        passes=[[chain.layout for chain in each.chains] for each in plan.passes],
        automaton=automaton_summary(longest.data.chain),
        partial=bool(source.missing),
        circuits=len(plan.circuits),
        missing_circuits=source.missing,
        shots=sum(len(batch.shots) for each in source.batches.values() for batch in each),
        method=score.method,
        error_per_cz=error,
        average_gate_error=error and mapped(error, lambda value: value / TWO_QUBIT_SCALE),
        step_fidelity=error and mapped(error, lambda value: (1 - value) ** cz_per_step),
        steps_to_1_over_e=_steps_to_1_over_e(error, cz_per_step),
        frozen_error_per_cz=score.frozen_error_per_cz,
        running_over_frozen=score.running_over_frozen,
        calibration_error_per_cz=_calibrated_error(parts, calibration, mapped_whole),
        listed_layer_fidelity=source.listed_fidelity(),
        fit=score.fit,
        leakage_per_cz=effects.leakage_per_cz,
        angle_offset=effects.angle_offset,
        drift=effects.drift,
        plain_over_twirled=effects.plain_over_twirled,
        phases=effects.phases,
        findings=effects.findings,
        caveats=[
            *score.caveats,
            *_chain_caveats(parts, bool(error)),
            *(each for each in calibration.caveats if scored or each.code == "not_measured"),
        ],
        suspects=find_suspects(parts, score.allowances, calibration, plan.layout, effects.correlations),
        correlations=effects.correlations,
        pair_search=effects.pair_search,
        bonds=bonds,
        couplers=with_unused_couplers(couplers, source),
        idle=idle,
        readout=readout,
        readout_matrices=readout_matrices,
        calibration_readout=calibration.readout,
        dead_qubits=source.dead_qubits(),
        budget=[],
        echo=list(score.echo),
        decays=run_decays(parts.fits, longest if error else None),
        chip=source.chip(),
        provenance=source.provenance(),
    )
    result.badly_read_qubits = _badly_read_qubits(result, source.device)
    if error and mapped_whole:
        allowance = score.fit.possible_bias
        result.budget = budget(parts, error.value, allowance)
        result.layer_fidelity_error_per_cz = layer_fidelity_error(parts, source.device, allowance)
    _add_dynamics(result, source, calibration, longest)
    result.noise_models = [model_row(each, parts, score.allowances) for each in source.noise_models]
    # If half of the couplers left no signal, the median is no error.
    errors = [each.value if each else 1 for each in result.coupler_errors.values()]
    if errors and np.median(errors) < 0.5:
        result.median_coupler_error = float(np.median(errors))
    result.best_chains = best_chains(result, source.device)
    result.best_chain = marked_chain(result)
    return result, parts.noise_model(misread) if parts.weights.any() else None


def _add_dynamics(result: Result, source: Source, calibration: Calibration, fit: ChainFit) -> None:
    """The rows of the automaton on the chain of `fit`."""
    data, experiment = fit.data, source.plan.experiment
    every = data.samples("running", "experiment")
    # A user's own experiment has its observables instead.
    pictured = every if result.fit.verdict != "not_scored" else []
    result.postselection = [postselection_row(sample) for sample in every if sample.spec.keeps_walls]
    if len(result.postselection) < len(pictured):
        result.caveats.append(Caveat(code="not_postselected"))
    result.populations = population_rows([sample for sample in pictured if sample.spec.classical_in_and_out])
    result.xeb = [
        xeb_row(sample) for sample in track(pictured, "Weighing outcomes", quietly=True) if sample.spec.steps
    ]
    signals, dof = signal_by_depth(data), data.readout.dof
    result.steps_to_half_signal = steps_to_half(signals, len(data.chain.layout), dof)
    for steps, signal in signals.items():
        unseen = UNSEEN_SHOTS_PER_SIGMA / sum(len(each) for each in every if each.spec.steps == steps)
        result.decays.signal.append((steps, interval(signal.value, np.hypot(signal.sigma, unseen), dof)))
    result.charges = charge_rows(fit, predicts=bool(result.error_per_cz))
    if experiment:
        for sample in track(pictured, "Measuring networks", quietly=True):
            result.networks += network_rows(sample)
        result.above_noise_to_step = above_noise_to_step(result.networks)
        rows = experiment_rows(experiment, data, source.expected_noise(calibration))
        result.observables, result.sums, result.accuracy, result.provenance.exact_methods = rows
        result.caveats += experiment_caveats(experiment, rows)
        result.estimates = [estimate_row(each, experiment, rows) for each in source.estimator_results]


def _chain_caveats(parts: Parts, has_score: bool) -> list[Caveat]:
    """Each once. A chain's own fault is a note if the others still give a score."""
    found = [caveat for fit in parts.fits for caveat in fit.caveats()]
    for fit in parts.fits if has_score else ():
        if fit.fault:
            found.append(fit.fault.model_copy(update={"qubits": fit.fault.qubits or fit.data.chain.layout}))
    return [caveat for number, caveat in enumerate(found) if caveat not in found[:number]]


def _calibrated_error(parts: Parts, calibration: Calibration, measured_only: bool) -> float | None:
    """What the calibration predicts for the couplers that were measured, or else for all."""
    if np.isnan(parts.padded(calibration.errors)[parts.channels.kinds == GATE]).any():
        return None
    counted = np.ones(len(parts.channels), dtype=bool)
    weights = parts.counting_once(parts.in_fit | (parts.channels.kinds != GATE) if measured_only else counted)
    return round(float(parts.channels.error_per_cz(parts.padded(calibration.rates), weights)), 12) + 0.0


def _badly_read_qubits(result: Result, device: Device | None) -> list[int]:
    """By the measured readout where there is one, and elsewhere by the calibration."""
    listed = enumerate(device.qubits if device else ())
    errors = {number: sum(q.readout) / 2 for number, q in listed if q.readout and q.live and q.readout_known}
    errors |= {qubit: error.value for qubit, error in zip(result.layout, result.readout)}
    return sorted(qubit for qubit, error in errors.items() if error > BAD_READOUT)


def _steps_to_1_over_e(error: Estimate | None, cz_per_step: int) -> Estimate | None:
    if error is None or not 0 < error.low <= error.high < 1:
        return None
    return mapped(error, lambda value: -1 / (cz_per_step * math.log1p(-value)))
