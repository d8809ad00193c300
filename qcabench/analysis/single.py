"""Scoring the shots of one circuit that was made elsewhere."""

from dataclasses import replace

import numpy as np

from qcabench.analysis import postselection
from qcabench.analysis.matching import Claim, Signature, check_claims, contradicts, signatures
from qcabench.analysis.observations import Observer, Sample
from qcabench.analysis.records import Estimate, ScoreData
from qcabench.analysis.running import fit_running
from qcabench.analysis.score import chain_error
from qcabench.analysis.statistics import REPLICATES, Measured, interval
from qcabench.analysis.xeb import xeb_row
from qcabench.errors import InputError
from qcabench.exact.predict import site_expectations
from qcabench.model.automaton import rotated_frame
from qcabench.model.spec import CircuitSpec
from qcabench.runs.shots import Shots


def score_circuit(spec: CircuitSpec, shots: Shots, readout_error: float, check: bool) -> ScoreData:
    if spec.classical_in_and_out:
        spec = replace(spec, automaton=rotated_frame(spec.automaton))
    automaton, sample = spec.automaton, Sample("the circuit", spec, shots)
    observer, gaussian = Observer([], automaton.qubits), automaton.free and not automaton.beta
    signature = signatures([spec])[0] if gaussian else None
    if signature is None and postselection.predictable(spec):
        signature = Signature(np.arange(automaton.qubits)[:, None], site_expectations(spec))

    notes, signal, error = [], None, None
    if signature is not None and signature.values @ signature.values > 1e-9:
        if check:
            check_claims([Claim(sample.name, 0, shots.bits())], {sample.name: signature})
            _require_fit(signature, shots)
        weights = signature.values / (signature.values @ signature.values)
        slope = observer.measure(sample, signature.sites).through(lambda values: values @ weights)
        signal = sample.estimate(slope.value, slope.sigma)
        if slope.value < 4 * slope.sigma:
            notes.append("The shots carry no signal of this circuit. Check the circuit flags.")
        elif gaussian and spec.steps:
            error = _depolarising_error(sample, observer, readout_error)
    if error:
        notes.append(
            f"The error per CZ assumes depolarising noise and a readout error of {readout_error:g}. "
            "Other gate noise can put it off by a factor of two, and more readout error by far more; "
            "a full run assumes neither."
        )
    if not spec.keeps_walls:
        notes.append(postselection.SKIPPED)
    row = postselection.postselection_row(sample) if spec.keeps_walls else None
    if row and not row.kept:
        notes.append("No shot survives postselection.")
    return ScoreData(
        qubits=automaton.qubits,
        steps=spec.steps,
        shots=len(shots),
        error_per_cz=error,
        signal=signal,
        xeb=xeb_row(sample, postselection.MAX_DENSE_REPORT_QUBITS),
        postselection=row,
        populations=postselection.population_row(sample) if spec.classical_in_and_out else None,
        notes=notes,
    )


def _require_fit(signature: Signature, shots: Shots) -> None:
    if contradicts(signature, shots.bits()):
        raise InputError(
            "These shots contradict the circuit in a way that noise does not, so they seem to come from another. "
            "Check --state, --steps, --basis and --bit-order, or give --no-check."
        )


def _depolarising_error(sample: Sample, observer: Observer, readout_error: float) -> Estimate | None:
    automaton = sample.spec.automaton
    shape = (len(automaton.bonds), 15)
    readout = np.full(automaton.qubits, -np.log1p(-2 * readout_error))
    fit = fit_running(
        [sample],
        observer,
        Measured(np.zeros(shape), np.zeros((REPLICATES, *shape))),
        Measured(readout, np.zeros((REPLICATES, automaton.qubits))),
    )
    if fit is None:
        return None
    error, gates = fit.rates.through(chain_error), 2 * len(automaton.bonds) * sample.spec.steps
    # With no error seen, the interval still allows for three that show, and one that does not.
    return interval(error.value, np.hypot(error.sigma, 2 / (gates * len(sample))), sample.freedom, (0, 1))
