"""Scoring the shots of one circuit that was made elsewhere."""

from dataclasses import replace

import numpy as np

from qcabench.analysis.conservation import population_rows, postselection_row
from qcabench.analysis.outcomes import xeb_row
from qcabench.analysis.readout import Readout
from qcabench.analysis.running_fit import fit_running
from qcabench.analysis.statistics import UNSEEN_ERRORS_PER_SIGMA, Measured, Sample, interval
from qcabench.errors import InputError
from qcabench.exact.predict import IN_PASSING
from qcabench.folder.batches import Shots
from qcabench.importing.guard import Claim, Signature, check_claims, contradicts, signatures, site_signature
from qcabench.model.automaton import CircuitSpec, rotated_frame
from qcabench.model.majorana import cz_layers_per_step
from qcabench.model.noise import Channels
from qcabench.result.rows import (
    Caveat,
    Estimate,
    ScoreData,
)

# Under this many standard errors, the signal is not told from none.
_SIGNAL_SIGMAS = 4


def score_circuit(spec: CircuitSpec, shots: Shots, readout_error: float, check: bool) -> ScoreData:
    """The signal is the least-squares slope of the measured strings on their ideal values.

    Args:
        spec: The circuit, in the lab frame.
        shots: Its shots.
        readout_error: The symmetric readout error to allow for in the error per CZ.
        check: Whether shots that contradict the circuit are refused.
    """
    if spec.classical_in_and_out:
        spec = replace(spec, automaton=rotated_frame(spec.automaton))
    automaton, sample = spec.automaton, Sample("the circuit", spec, shots)
    readout, gaussian = Readout([], automaton.qubits), automaton.free and not automaton.beta
    signature = (signatures([spec])[0] if gaussian else None) or site_signature(spec)

    caveats, signal, error = [], None, None
    if signature is not None and signature.values @ signature.values > 1e-9:
        if check:
            check_claims([Claim(sample.name, 0, shots.bits())], {sample.name: signature})
            _require_fit(signature, shots)
        weights = signature.values / (signature.values @ signature.values)
        slope = readout.measure(sample, signature.sites) @ weights
        signal = sample.estimate(slope.value, slope.sigma)
        if slope.value < _SIGNAL_SIGMAS * slope.sigma:
            caveats.append(Caveat(code="no_circuit_signal"))
        elif gaussian and spec.steps:
            error = _depolarising_error(sample, readout, readout_error)
    if error:
        caveats.append(Caveat(code="depolarising_assumed", numbers=[readout_error]))
    if not spec.keeps_walls:
        caveats.append(Caveat(code="not_postselected"))
    row = postselection_row(sample) if spec.keeps_walls else None
    return ScoreData(
        qubits=automaton.qubits,
        steps=spec.steps,
        shots=len(shots),
        error_per_cz=error,
        signal=signal,
        xeb=xeb_row(sample, IN_PASSING.dense_qubits),
        postselection=row,
        populations=population_rows([sample])[0] if spec.classical_in_and_out else None,
        caveats=caveats,
    )


def _require_fit(signature: Signature, shots: Shots) -> None:
    if contradicts(signature, shots.bits()):
        raise InputError(
            "These shots contradict the circuit in a way that noise does not, so they seem to come from another. "
            "Check --state, --steps, --basis and --bit-order, or give --no-check."
        )


def _depolarising_error(sample: Sample, readout: Readout, readout_error: float) -> Estimate | None:
    """Stage 2 of the score alone. With no stage 1 to give a shape, it fits depolarising noise."""
    automaton = sample.spec.automaton
    channels, spam = Channels.of_chain(automaton), np.full(automaton.qubits, -np.log1p(-2 * readout_error))
    fit = fit_running([sample], readout, Measured.exact(np.zeros((len(channels), 15))), Measured.exact(spam))
    if fit is None:
        return None
    error = fit.rates.through(channels.error_per_cz)
    gates = cz_layers_per_step(automaton) * len(automaton.bonds) * sample.spec.steps * len(sample)
    return interval(error.value, np.hypot(error.sigma, UNSEEN_ERRORS_PER_SIGMA / gates), sample.dof, (0, 1))
