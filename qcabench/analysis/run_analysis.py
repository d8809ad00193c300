"""From a run folder to each chain's data and score, and from those to the core of the report."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from qcabench.analysis.chain_analysis import ChainAnalysis, score_chain
from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.chip import parts
from qcabench.analysis.chip.headline import pooled_calibration, pooled_layer_fidelity, pooled_score
from qcabench.analysis.noise.bonds import BudgetRow, budget
from qcabench.analysis.noise.known_errors import Known
from qcabench.analysis.observables.experiment_rows import ExperimentRows, experiment_rows
from qcabench.analysis.observables.populations import MAX_DENSE_REPORT_QUBITS
from qcabench.analysis.provenance import Source, automaton_summary
from qcabench.analysis.records import ReportData
from qcabench.analysis.statistics.estimates import Estimate, interval, mapped, mean_estimate
from qcabench.analysis.statistics.replicates import Measured
from qcabench.errors import InputError
from qcabench.exact.jit import in_parallel
from qcabench.folder.batch import Batch
from qcabench.folder.estimator_results import EstimatorResult
from qcabench.folder.run_folder import RunFolder
from qcabench.model.automaton import Automaton
from qcabench.plans.chain import Chain
from qcabench.plans.plan import Plan

# A two-qubit gate's average error is d/(d + 1) = 4/5 of its process infidelity.
_AVERAGE_OVER_PROCESS = 0.8


@dataclass(frozen=True, eq=False)
class RunAnalysis:
    """Everything that a section of the report may draw on."""

    plan: Plan
    source: Source
    batches: dict[str, list[Batch]]
    chains: list[ChainAnalysis]
    missing: list[str]
    """The ids of the circuits that lack all or some of their shots."""
    estimator_results: list[EstimatorResult]

    @property
    def longest(self) -> ChainAnalysis:
        """The chain whose dynamics the report pictures."""
        return max(self.chains, key=lambda each: len(each.chain.layout))

    @cached_property
    def core(self) -> ReportData:
        """The keys of report.json that do not belong to a section."""
        return _report_core(self)

    @cached_property
    def experiment(self) -> ExperimentRows:
        """No rows unless the plan is an experiment."""
        experiment = self.plan.experiment
        return experiment_rows(experiment, self.longest.data) if experiment else ExperimentRows([], [])

    def mean(self, estimate_of: Callable[[ChainAnalysis], Estimate | None]) -> Estimate | None:
        """The mean, weighted by their bonds, over the chains for which `estimate_of` gives an estimate."""
        found = [(estimate, len(each.bonds)) for each in self.chains if (estimate := estimate_of(each))]
        return mean_estimate(*zip(*found)) if found else None


def analyse(folder: RunFolder) -> RunAnalysis:
    """Score each chain of the run in `folder`."""
    inputs = folder.inputs_digest()
    plan, batches, estimator_results = folder.plan, folder.batches(), folder.estimator_results()
    if not (batches or estimator_results):
        raise InputError(
            f"{folder.path} holds no shots yet. Get them with `qcabench submit` and `collect`, or `import`."
        )
    source = Source(folder, [batch for each in batches.values() for batch in each], estimator_results, inputs)

    def analysed(chain: Chain) -> ChainAnalysis:
        data = ChainData.of(plan, chain, batches, source.twirled)
        return ChainAnalysis(
            data, score_chain(data), source.calibration(chain), Known.of(chain, source.device)
        )

    # A run that only checks an Estimator lacks nothing.
    missing = [circuit.id for circuit in folder.missing()] if batches else []
    return RunAnalysis(plan, source, batches, in_parallel(analysed, plan.chains), missing, estimator_results)


def _report_core(run: RunAnalysis) -> ReportData:
    plan, source, chains, longest = run.plan, run.source, run.chains, run.longest.chain
    score = pooled_score(chains)
    error = score.error_per_cz
    bonds, readout = parts.pooled_bonds(chains, plan.layout), parts.pooled_readout(chains, plan.layout)
    device = source.planned_device
    return ReportData(
        format=plan.format,
        label=plan.settings.label,
        backend=source.backend,
        simulated=source.simulated,
        qubits=plan.qubits,
        layout=plan.layout,
        passes=[[chain.layout for chain in each.chains] for each in plan.passes],
        automaton=automaton_summary(longest),
        partial=bool(run.missing),
        circuits=len(plan.circuits),
        missing_circuits=run.missing,
        shots=sum(len(batch.shots) for each in run.batches.values() for batch in each),
        method=score.method,
        error_per_cz=error,
        average_gate_error=error and mapped(error, lambda value: _AVERAGE_OVER_PROCESS * value),
        step_fidelity=error and mapped(error, lambda value: (1 - value) ** longest.cz_per_step),
        steps_to_1_over_e=_steps_to_1_over_e(error, longest.cz_per_step),
        frozen_error_per_cz=score.frozen_error_per_cz,
        running_over_frozen=score.running_over_frozen,
        calibration_error_per_cz=pooled_calibration(chains),
        listed_layer_fidelity=source.listed_fidelity(),
        layer_fidelity_error_per_cz=pooled_layer_fidelity(chains, source.device),
        fit=score.fit,
        leakage_per_cz=_leakage(run),
        angle_offset=run.mean(
            lambda each: _estimate(each.score.noise.angle_offset if each.score.noise else None, each)
        ),
        drift=run.mean(lambda each: each.score.drift.change if each.score.drift else None),
        findings=parts.pooled_findings(chains),
        notes=[
            *score.notes,
            *_chain_notes(run),
            *_echo_notes(longest.automaton),
            *_order_notes(run),
            *_calibration_notes(run),
        ]
        if run.longest.data.scored
        else [],
        suspects=parts.pooled_suspects(chains, plan.layout),
        bonds=bonds,
        couplers=parts.coupler_rows(chains, bonds, device, source.device),
        idle=[
            row.model_copy(update={"site": plan.layout.index(row.qubit)})
            for each in chains
            for row in each.idle()
        ],
        readout=readout,
        calibration_readout=_calibration_readout(run),
        dead_qubits=[
            number for number, qubit in enumerate(device.qubits if device else ()) if not qubit.live
        ],
        badly_read_qubits=parts.badly_read_qubits(readout, plan.layout, source.device),
        budget=_budget(run, error),
        echo=list(score.echo),
        chip=source.chip(),
        provenance=source.provenance(),
    )


def _estimate(measured: Measured | None, chain: ChainAnalysis) -> Estimate | None:
    return interval(measured.value, measured.sigma, chain.freedom) if measured else None


def _leakage(run: RunAnalysis) -> Estimate | None:
    """The chains' mean.

    Each chain takes the leaked level to be the one that makes its own estimate positive, so noise alone would
    add up to some leakage. Chains in which none was found therefore take the level that the chip as a whole shows.
    """
    leaks = [(each.score.leakage, len(each.bonds)) for each in run.chains if each.score.leakage]
    reads_as = int(sum(leak.per_cz.value * bonds * (2 * leak.reads_as - 1) for leak, bonds in leaks) > 0)

    def signed(chain: ChainAnalysis) -> Estimate | None:
        if not (leak := chain.score.leakage):
            return None
        agrees = len(leaks) == 1 or leak.found or leak.reads_as == reads_as
        return _estimate(leak.per_cz.scaled(1 if agrees else -1), chain)

    mean = run.mean(signed)
    return mean and mapped(mean, lambda chance: min(max(chance, 0), 1))


def _calibration_readout(run: RunAnalysis) -> list[float] | None:
    listed: dict[int, float] = {}
    for each in run.chains:
        if each.calibration is None or not each.known.readout.all():
            return None
        listed |= dict(zip(each.chain.layout, each.calibration.readout.mean(axis=1).tolist()))
    return [listed[qubit] for qubit in run.plan.layout]


def _budget(run: RunAnalysis, error: Estimate | None) -> list[BudgetRow]:
    """The chains' mean budget, scaled to the headline, in which each coupler counts once."""
    found = [(rows, each) for each in run.chains if (rows := budget(each.score, each.freedom))]
    mean = run.mean(lambda each: each.score.error_per_cz)
    if not (found and error and mean):
        return []
    scale = error.value / mean.value if mean.value else 1.0
    weights = [len(each.bonds) for _, each in found]
    return [
        BudgetRow(
            kind=same[0].kind,
            error=mapped(mean_estimate([row.error for row in same], weights), lambda x: scale * x),
        )
        for same in zip(*(rows for rows, _ in found))
    ]


def _chain_notes(run: RunAnalysis) -> list[str]:
    if len(run.chains) == 1:
        return []
    layout = run.longest.chain.layout
    return [
        f"The automaton's dynamics are shown for the longest chain: {len(layout)} qubits, from "
        f"{layout[0]} to {layout[-1]}. Crosstalk between two chains that ran side by side is counted in both."
    ]


def _order_notes(run: RunAnalysis) -> list[str]:
    if not (
        run.plan.separates_sublayers and any(b.origin.job for each in run.batches.values() for b in each)
    ):
        return []
    if any(each.score.drift for each in run.chains):
        return ["The order of shots within a job is unknown, so drift is measured from one job to the next."]
    return [
        "The order of shots within a job is unknown, and no circuit ran in two jobs, so drift is not measured."
    ]


def _calibration_notes(run: RunAnalysis) -> list[str]:
    known = [each.known for each in run.chains if each.calibration]
    if not any(each.gates.any() for each in known) or all(e.gates.all() and e.pulses.all() for e in known):
        return []
    notes = [
        "The device lists no error for some of these gates. Those are not compared with its calibration."
    ]
    if not all(each.pulses.all() for each in known):
        notes.append(
            "A one-qubit error that it does not list counts as the median of those that it does, or not at all."
        )
    return [" ".join(notes)]


def _steps_to_1_over_e(error: Estimate | None, cz_per_step: int) -> Estimate | None:
    if error is None or not 0 < error.low <= error.high < 1:
        return None
    return mapped(error, lambda value: -1 / (cz_per_step * math.log1p(-value)))


def _echo_notes(automaton: Automaton) -> list[str]:
    if automaton.free:
        return []
    exact = (
        "Populations and networks are compared with exact predictions from a state vector."
        if automaton.qubits <= MAX_DENSE_REPORT_QUBITS
        else f"Past {MAX_DENSE_REPORT_QUBITS} qubits its populations have no exact prediction."
    )
    walls = " Its number of domain walls is exactly conserved." if automaton.rule == "goldilocks" else ""
    return [
        "This automaton is not free-fermionic. The error per CZ comes from forward-and-back echoes, not from "
        f"an exact prediction of its forward dynamics. {exact}{walls}"
    ]
