"""The score of one circuit of the automaton, which also has its walls, its populations and its cross-entropy."""

from qcabench.analysis.circuit_fit import observe, score_observed
from qcabench.analysis.conservation import population_rows, postselection_row
from qcabench.analysis.outcomes import xeb_row
from qcabench.analysis.readout import plain_spins, string_means
from qcabench.analysis.statistics import Sample
from qcabench.errors import InputError
from qcabench.exact.predict import IN_PASSING
from qcabench.exact.strings import Rotations
from qcabench.folder.batches import Shots
from qcabench.importing.guard import Claim, check_claims, contradicts, signatures, site_signature
from qcabench.model.automaton import CircuitSpec
from qcabench.result.circuits import CircuitsFit, ScoreData


def score_circuit(
    spec: CircuitSpec, rotations: Rotations, shots: Shots, readout_error: float | None, check: bool
) -> ScoreData:
    """As for any circuit, but that the automaton's own engines give the signal, and so serve any V.

    Args:
        spec: The circuit.
        rotations: The same, gate by gate.
        shots: Its shots.
        readout_error: The symmetric readout error, if it is known. Only then can the gates' be told from it.
        check: Whether shots that contradict the circuit are refused.
    """
    automaton, sample = spec.automaton, Sample("the circuit", spec, shots)
    gaussian = automaton.free and not automaton.beta
    signature = (signatures([spec])[0] if gaussian else None) or site_signature(spec)
    score = ScoreData(fit=CircuitsFit(verdict="not_scored"))
    if signature is not None and signature.values @ signature.values > 1e-9:
        if check:
            check_claims([Claim(sample.name, 0, shots.bits())], {sample.name: signature})
        if check and contradicts(signature, shots.bits()):
            raise InputError(
                "These shots contradict the circuit in a way that noise does not, so they seem to come from another. "
                "Check --state, --steps, --basis and --bit-order, or give --no-check."
            )
        strings = [tuple(site for site in row if site < automaton.qubits) for row in signature.sites.tolist()]
        observed = observe(sample.name, rotations, shots.bits(), {"short": strings})
        if observed.kept.any():
            score = score_observed([observed], readout_error)
        weights = signature.values / (signature.values @ signature.values)
        signal = string_means(sample, plain_spins(sample), signature.sites) @ weights
        score.signal = sample.estimate(signal.value, signal.sigma)
    score.qubits, score.steps, score.shots = automaton.qubits, spec.steps, len(shots)
    score.xeb = xeb_row(sample, IN_PASSING.dense_qubits)
    score.postselection = postselection_row(sample) if spec.keeps_walls else None
    score.populations = population_rows([sample])[0] if spec.classical_in_and_out else None
    return score
