"""From a run folder to each chain's data and score, and from those to the core of the report."""

import math
from dataclasses import dataclass
from functools import cached_property

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.effects.findings import Finding, phase_findings
from qcabench.analysis.effects.phases import PhaseFit, measure_phases
from qcabench.analysis.noise.bonds import bond_rows, budget, idle_rows
from qcabench.analysis.noise.echo_fit import echo_score
from qcabench.analysis.noise.layer_fidelity import layer_fidelity_error
from qcabench.analysis.noise.score import Score
from qcabench.analysis.noise.shared_suspects import shared_suspects
from qcabench.analysis.noise.suspects import Suspect, own_suspects
from qcabench.analysis.noise.two_stage import two_stage_score
from qcabench.analysis.observables.populations import MAX_DENSE_REPORT_QUBITS
from qcabench.analysis.observer import Observer
from qcabench.analysis.provenance import Source, automaton_summary
from qcabench.analysis.records import ReportData
from qcabench.analysis.statistics.estimates import Estimate, interval, mapped, wilson
from qcabench.analysis.statistics.replicates import Measured
from qcabench.errors import InputError
from qcabench.folder.batch import Batch
from qcabench.folder.run_folder import RunFolder
from qcabench.model.automaton import Automaton
from qcabench.model.noise import PauliNoise
from qcabench.plans.plan import Plan

# A two-qubit gate's average error is d/(d + 1) = 4/5 of its process infidelity.
_AVERAGE_OVER_PROCESS = 0.8
# With fewer errors seen than this, a symmetric interval is a poor one, and Wilson's is used.
_FEW_ERRORS = 30


@dataclass(frozen=True, eq=False)
class ChainAnalysis:
    data: ChainData
    score: Score
    calibration: PauliNoise | None

    @cached_property
    def phases(self) -> PhaseFit | None:
        return measure_phases(self.data)

    def findings(self) -> list[Finding]:
        return [
            *self.score.findings,
            *phase_findings(self.phases, self.data.chain, self.data.observer.freedom),
        ]

    def suspects(self) -> list[Suspect]:
        name = own_suspects if self.data.separates_sublayers else shared_suspects
        return name(self.score, self.calibration, self.data.chain.layout, self.data.observer.freedom)


@dataclass(frozen=True, eq=False)
class RunAnalysis:
    """Everything that a section of the report may draw on."""

    plan: Plan
    source: Source
    batches: dict[str, list[Batch]]
    chains: list[ChainAnalysis]

    @property
    def longest(self) -> ChainAnalysis:
        """The chain whose dynamics the report pictures."""
        return max(self.chains, key=lambda each: len(each.data.chain.layout))


def score_chain(data: ChainData) -> Score:
    """The score of one chain's `data`, by the method that its automaton allows."""
    return two_stage_score(data) if data.chain.automaton.free else echo_score(data)


def analyse(folder: RunFolder) -> RunAnalysis:
    """Score each chain of the run in `folder`."""
    plan, batches = folder.plan, folder.batches()
    if not batches:
        raise InputError(
            f"{folder.path} holds no shots yet. Get them with `qcabench submit` and `collect`, or `import`."
        )
    source = Source(folder, [batch for each in batches.values() for batch in each])
    chains = []
    for chain in plan.chains:
        data = ChainData.of(plan, chain, batches, source.twirled)
        chains.append(ChainAnalysis(data, score_chain(data), source.calibration(chain)))
    return RunAnalysis(plan, source, batches, chains)


def report_core(run: RunAnalysis) -> ReportData:
    """The keys of report.json that do not belong to a section, for the analysed `run`."""
    plan, source = run.plan, run.source
    data, score, calibration = run.longest.data, run.longest.score, run.longest.calibration
    chain, freedom, error = data.chain, data.observer.freedom, score.error_per_cz
    theirs = layer_fidelity_error(score, chain, source.device, data.twirled)
    missing = [circuit.id for circuit in plan.circuits if circuit.id not in run.batches]
    return ReportData(
        format=plan.format,
        label=plan.settings.label,
        backend=source.backend,
        simulated=source.simulated,
        qubits=plan.qubits,
        layout=plan.layout,
        automaton=automaton_summary(chain),
        partial=bool(missing),
        circuits=len(plan.circuits),
        missing_circuits=missing,
        shots=sum(len(batch.shots) for each in run.batches.values() for batch in each),
        method=score.method,
        error_per_cz=error,
        average_gate_error=error and mapped(error, lambda value: _AVERAGE_OVER_PROCESS * value),
        step_fidelity=error and mapped(error, lambda value: (1 - value) ** chain.cz_per_step),
        steps_to_1_over_e=_steps_to_1_over_e(error, chain.cz_per_step),
        frozen_error_per_cz=score.frozen_error_per_cz,
        running_over_frozen=score.running_over_frozen,
        calibration_error_per_cz=round(calibration.error_per_cz, 12) + 0.0 if calibration else None,
        listed_layer_fidelity=source.listed_fidelity(),
        fit=score.fit,
        leakage_per_cz=_estimate(score.leakage.per_cz if score.leakage else None, freedom, (0, 1)),
        angle_offset=_estimate(score.noise.angle_offset if score.noise else None, freedom),
        drift=score.drift.change if score.drift else None,
        findings=run.longest.findings(),
        notes=[*score.notes, *_echo_notes(chain.automaton), *_order_notes(run, score)],
        suspects=run.longest.suspects(),
        idle=idle_rows(score, calibration, chain, freedom),
        layer_fidelity_error_per_cz=_estimate(theirs, freedom, (0, 1)),
        bonds=bond_rows(score, calibration, chain, freedom),
        readout=_readout(data.observer),
        calibration_readout=calibration.readout.mean(axis=1).tolist() if calibration else None,
        budget=budget(score, freedom),
        echo=list(score.echo),
        chip=source.chip(),
        provenance=source.provenance(),
    )


def _estimate(
    measured: Measured | None, freedom: float, limits: tuple[float, float] = (-math.inf, math.inf)
) -> Estimate | None:
    return interval(measured.value, measured.sigma, freedom, limits) if measured else None


def _order_notes(run: RunAnalysis, score: Score) -> list[str]:
    if not (
        run.plan.separates_sublayers and any(b.origin.job for each in run.batches.values() for b in each)
    ):
        return []
    if score.drift:
        return ["The order of shots within a job is unknown, so drift is measured from one job to the next."]
    return [
        "The order of shots within a job is unknown, and no circuit ran in two jobs, so drift is not measured."
    ]


def _steps_to_1_over_e(error: Estimate | None, cz_per_step: int) -> Estimate | None:
    if error is None or not 0 < error.low <= error.high < 1:
        return None
    return mapped(error, lambda value: -1 / (cz_per_step * math.log1p(-value)))


def _readout(observer: Observer) -> list[Estimate]:
    """(1 − contrast)/2, from the circuits at t = 0, so it includes the error of preparing the state."""
    if not observer.calibrating_shots:
        return []
    rows = []
    for contrast, sigma in zip(observer.contrast.value, observer.contrast.sigma):
        error = min(max((1 - contrast) / 2, 0.0), 1.0)
        if error * observer.calibrating_shots < _FEW_ERRORS:
            rows.append(wilson(error, observer.calibrating_shots))
        else:
            rows.append(interval(error, sigma / 2, observer.freedom, (0, 1)))
    return rows


def _echo_notes(automaton: Automaton) -> list[str]:
    if automaton.free:
        return []
    exact = (
        "Populations and networks are compared with exact predictions from a state vector."
        if automaton.qubits <= MAX_DENSE_REPORT_QUBITS
        else f"Past {MAX_DENSE_REPORT_QUBITS} qubits its populations have no exact prediction."
    )
    walls = " Its wall number is exactly conserved." if automaton.rule == "goldilocks" else ""
    return [
        "This automaton is not free-fermionic. The error per CZ comes from forward-and-back echoes, not from "
        f"an exact prediction of its forward dynamics. {exact}{walls}"
    ]
