"""From a run folder's plan and shots to the contents of its report."""

import math
from collections import Counter, defaultdict

import numpy as np

from qcabench.analysis import bonds, postselection, provenance
from qcabench.analysis.charges import charge_rows
from qcabench.analysis.echo import echo_score
from qcabench.analysis.networks import network_rows
from qcabench.analysis.observations import Observer, Sample
from qcabench.analysis.records import Estimate, PostselectionRow, ReportData, XebRow
from qcabench.analysis.score import Score, two_stage_score
from qcabench.analysis.statistics import interval, mapped, wilson
from qcabench.analysis.xeb import xeb_row
from qcabench.errors import InputError
from qcabench.model.noise import PauliNoise, error_per_cz
from qcabench.runs.folder import RunFolder
from qcabench.runs.plan import Plan
from qcabench.runs.shots import Shots


def samples_by_kind(plan: Plan, shots: dict[str, Shots]) -> dict[str, list[Sample]]:
    samples: dict[str, list[Sample]] = defaultdict(list)
    for circuit in sorted(plan.circuits, key=lambda c: (c.state, c.basis, c.steps)):
        if circuit.id in shots:
            samples[circuit.kind].append(Sample(circuit.id, plan.spec(circuit), shots[circuit.id]))
    return samples


def score_samples(plan: Plan, samples: dict[str, list[Sample]], twirled: bool) -> tuple[Score, Observer]:
    observer = Observer([sample for each in samples.values() for sample in each], plan.qubits)
    if not plan.automaton.free:
        return echo_score(samples["echo"], observer, plan.cz_per_step, twirled), observer
    running = samples["running"] + samples["experiment"] + samples["charge"]
    return two_stage_score(samples["frozen"], running, observer, plan.layout, twirled), observer


def analyse(folder: RunFolder) -> ReportData:
    shots, origins = folder.load()
    if not shots:
        raise InputError(
            f"{folder.path} holds no shots yet. Get them with `qcabench submit` and `collect`, or `import`."
        )
    plan, source = folder.plan, provenance.Source(folder, shots, origins)
    samples = samples_by_kind(plan, shots)
    score, observer = score_samples(plan, samples, source.twirled)
    forward = samples["running"] + samples["experiment"]
    classical = [sample for sample in forward if sample.spec.classical_in_and_out]
    retention = [postselection.postselection_row(sample) for sample in classical if sample.spec.keeps_walls]
    xeb = [xeb_row(sample) for sample in forward if sample.spec.steps]
    calibration, error = source.calibration(), score.error_per_cz
    missing = [circuit.id for circuit in plan.circuits if circuit.id not in shots]
    return ReportData(
        label=plan.settings.label,
        backend=source.backend,
        simulated=source.simulated,
        qubits=plan.qubits,
        layout=plan.layout,
        automaton=provenance.automaton_summary(plan),
        partial=bool(missing),
        circuits=len(plan.circuits),
        missing_circuits=missing,
        shots=sum(map(len, shots.values())),
        method="echo" if not plan.automaton.free else "frozen" if error and not score.forward else "forward",
        error_per_cz=error,
        average_gate_error=error and mapped(error, lambda value: 0.8 * value),
        step_fidelity=error and mapped(error, lambda value: (1 - value) ** plan.cz_per_step),
        steps_to_1_over_e=_steps_to_1_over_e(error, plan.cz_per_step),
        frozen_error_per_cz=score.frozen_error_per_cz,
        running_over_frozen=score.running_over_frozen,
        calibration_error_per_cz=_calibration_error(calibration) if calibration else None,
        listed_layer_fidelity=source.listed_fidelity(),
        fit=score.fit,
        notes=score.notes + _notes(plan, retention, xeb, len(retention) < len(forward)),
        suspects=bonds.suspects(score, calibration, plan.layout, observer.freedom),
        bonds=bonds.bond_rows(score, calibration, plan.automaton, plan.layout, observer.freedom),
        readout=_readout(observer),
        calibration_readout=calibration.readout.mean(axis=1).tolist() if calibration else None,
        budget=bonds.budget(score, observer.freedom),
        charges=charge_rows(samples["charge"], plan.charge_states, observer, score),
        postselection=retention,
        populations=[postselection.population_row(sample) for sample in classical],
        xeb=xeb,
        networks=[row for sample in samples["experiment"] for row in network_rows(sample)],
        echo=score.echo,
        chip=source.chip(),
        provenance=source.provenance(),
    )


def _calibration_error(calibration: PauliNoise) -> float:
    return round(float(error_per_cz(np.minimum(calibration.errors[:, 1:].sum(axis=1), 1))), 12) + 0.0


def _steps_to_1_over_e(error: Estimate | None, cz_per_step: int) -> Estimate | None:
    if error is None or not 0 < error.low <= error.high < 1:
        return None
    return mapped(error, lambda value: -1 / (cz_per_step * math.log1p(-value)))


def _readout(observer: Observer) -> list[Estimate]:
    """From the circuits at t = 0, so it includes the error of preparing the state."""
    if not observer.calibrating_shots:
        return []
    rows = []
    for contrast, sigma in zip(observer.contrast.value, observer.contrast.sigma):
        error = min(max((1 - contrast) / 2, 0.0), 1.0)
        few = error * observer.calibrating_shots < 30
        rows.append(
            wilson(error, observer.calibrating_shots)
            if few
            else interval(error, sigma / 2, observer.freedom, (0, 1))
        )
    return rows


def _notes(plan: Plan, retention: list[PostselectionRow], xeb: list[XebRow], skipped: bool) -> list[str]:
    notes = []
    if not plan.automaton.free:
        exact = (
            "Populations and networks are compared with exact predictions from a state vector."
            if plan.qubits <= postselection.MAX_DENSE_REPORT_QUBITS
            else f"Past {postselection.MAX_DENSE_REPORT_QUBITS} qubits its populations have no exact prediction."
        )
        walls = " Its wall number is exactly conserved." if plan.automaton.rule == "goldilocks" else ""
        notes.append(
            "This automaton is not free-fermionic. The error per CZ comes from forward-and-back echoes, not from "
            f"an exact prediction of its forward dynamics. {exact}{walls}"
        )
    if empty := [row for row in retention if not row.kept]:
        depths = ", ".join(map(str, sorted({row.steps for row in empty})))
        notes.append(
            f"No shot survives postselection in {len(empty)} of {len(retention)} circuits (t = {depths})."
        )
    if plan.settings.suite == "experiment":
        notes.append(
            "Network measures come from the shots' frequencies. Their intervals leave out the bias of finite "
            "shots, which is largest for disparity and path length on a long chain."
        )
    for note, count in Counter(row.note for row in xeb if row.note).items():
        notes.append(f"XEB of {count} of {len(xeb)} circuits is {note}.")
    return [*notes, postselection.SKIPPED] if skipped else notes
