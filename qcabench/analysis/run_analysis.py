"""From a run folder to its result: the shots of each chain, their fits, the pooled parts, the checks, and the rows."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing

import numpy as np
from threadpoolctl import threadpool_limits

from qcabench.analysis import format_1_analysis
from qcabench.analysis.best import best_chains, marked_chain
from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.correlations.search import find_correlations
from qcabench.analysis.effects.findings import Effects, find_effects
from qcabench.analysis.noise import part_rows
from qcabench.analysis.noise.chain_fit import ChainFit, fit_chain
from qcabench.analysis.noise.decays import run_decays
from qcabench.analysis.noise.echo_fit import echo_score
from qcabench.analysis.noise.headline import Score, misfit_allowance, score_parts
from qcabench.analysis.noise.model_checks import model_row
from qcabench.analysis.noise.parts import Parts
from qcabench.analysis.noise.readout_rows import ReadoutRows
from qcabench.analysis.noise.suspects import find_suspects
from qcabench.analysis.observables.conservation import charge_rows
from qcabench.analysis.observables.experiment_rows import experiment_caveats, experiment_rows
from qcabench.analysis.observables.mitigation import estimate_row
from qcabench.analysis.observables.networks import network_rows
from qcabench.analysis.observables.populations import population_rows
from qcabench.analysis.observables.postselection import postselection_row
from qcabench.analysis.observables.xeb import xeb_row
from qcabench.analysis.provenance import Calibration, Source, automaton_summary
from qcabench.analysis.statistics.estimates import mapped
from qcabench.device.calibration import Device
from qcabench.device.channels import TWO_QUBIT_SCALE
from qcabench.folder.batch import Batch
from qcabench.model.noise import GATE, NoiseModel
from qcabench.parallel import in_order
from qcabench.plans.chain import Chain
from qcabench.plans.plan import Plan
from qcabench.progress import notice_if_slow, track
from qcabench.result.caveats import Caveat
from qcabench.result.checks import Check, Fit
from qcabench.result.estimate import Estimate
from qcabench.result.run_result import BAD_READOUT, Result


def fit_run(
    plan: Plan, batches: Mapping[str, Sequence[Batch]], twirled: bool
) -> tuple[Parts, Effects, Score]:
    """The fits to the `batches` of each circuit of `plan`, which were `twirled` or not, and their verdict."""
    scored = bool(batches) and not plan.settings.own_experiment
    with notice_if_slow("Testing every pair of qubits"):
        correlations = find_correlations(plan, batches)

    def fitted(chain: Chain) -> ChainFit:
        data = ChainData.of(plan, chain, batches, twirled, correlations)
        if not scored or plan.has_echoes:
            return ChainFit(data)
        return format_1_analysis.fit_chain(data) if plan.format == 1 else fit_chain(data)

    # The matrices are too small to share out, so the chains are.
    with threadpool_limits(1), closing(in_order(fitted, plan.chains)) as fits:
        parts = Parts(
            [next(fits) for _ in track(plan.chains, "Fitting each chain", quietly=True)], correlations.gates
        )
    effects = find_effects(parts, correlations, trusts_angle=twirled or not misfit_allowance(parts))
    if not scored:
        score = Score(Fit(verdict="not_scored", cause=Caveat(code="not_scored"), checks=Check.none_tested()))
    else:
        score = echo_score(parts.fits[0].data) if plan.has_echoes else score_parts(parts, effects)
    if score.fit.cause and score.fit.cause.code == "frozen_gates_missing":
        # With gates missing from the frozen circuits, their rates are not those of the couplers.
        parts = Parts([ChainFit(fit.data) for fit in parts.fits])
    return parts, effects, score


def analyse(source: Source) -> tuple[Result, NoiseModel | None]:
    """The result of the shots of `source`, and the noise that was fitted to them, if any was."""
    plan = source.plan
    parts, effects, score = fit_run(plan, source.batches, source.twirled)
    longest = max(parts.fits, key=lambda fit: len(fit.data.chain.layout))
    scored = score.fit.verdict != "not_scored"
    calibration, error, cz_per_step = source.calibration(), score.error_per_cz, longest.data.chain.cz_per_step
    rows = part_rows.PartRows(parts, score.allowances, calibration, plan.layout)
    readout = ReadoutRows([fit.data for fit in parts.fits], plan.layout, parts.dof)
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
        bonds=rows.bonds(),
        couplers=rows.couplers(source.planned_device, source.device),
        idle=rows.idle(),
        readout=readout.means(),
        readout_matrices=readout.matrices(),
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
        result.budget = part_rows.budget(parts, error.value, allowance)
        result.layer_fidelity_error_per_cz = part_rows.layer_fidelity_error(parts, source.device, allowance)
    if plan.format == 1:
        format_1_analysis.amend(result, parts, calibration)
    _add_dynamics(result, source, calibration, longest)
    result.noise_models = [model_row(each, parts, score.allowances) for each in source.noise_models]
    if errors := [
        row.error.value if row.error else 1
        for row in result.couplers
        if row.error or row.status == "no_signal"
    ]:
        result.median_coupler_error = median if (median := float(np.median(errors))) < 0.5 else None
    result.best_chains = best_chains(result, source.device)
    result.best_chain = marked_chain(result)
    return result, parts.noise_model(readout.misread.value) if parts.weights.any() else None


def _add_dynamics(result: Result, source: Source, calibration: Calibration, fit: ChainFit) -> None:
    """The rows of the automaton on the chain of `fit`."""
    data, experiment = fit.data, source.plan.experiment
    every = data.samples("running", "experiment")
    pictured = (
        every if result.fit.verdict != "not_scored" else []
    )  # A user's own experiment has its observables instead.
    result.postselection = [postselection_row(sample) for sample in every if sample.spec.keeps_walls]
    if len(result.postselection) < len(pictured):
        result.caveats.append(Caveat(code="not_postselected"))
    result.populations = population_rows([sample for sample in pictured if sample.spec.classical_in_and_out])
    result.xeb = [
        xeb_row(sample) for sample in track(pictured, "Weighing outcomes", quietly=True) if sample.spec.steps
    ]
    result.charges = charge_rows(fit, predicts=bool(result.error_per_cz))
    if experiment:
        result.networks = [
            row
            for sample in track(pictured, "Measuring networks", quietly=True)
            for row in network_rows(sample)
        ]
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
