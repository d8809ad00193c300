"""A paragraph on how a run was made, to paste into a paper."""

from qcabench.analysis.records import ReportData
from qcabench.report.wording import FINDINGS, chain_count, plural, update_text, with_interval

_TWIRLING = {
    "sampled": "Gates and measurements were Pauli-twirled.",
    "averaged": "Each gate's noise was replaced by its Pauli-twirled average.",
    "none": "The circuits were not twirled.",
}
_ESTIMATORS = {
    "forward": "Pauli error rates were fitted for each coupler to Clifford circuits that repeat its gate, and one "
    "factor on all the rates was then fitted to the exact free-fermion prediction for the noisy automaton.",
    "frozen": "Pauli error rates were fitted for each coupler to Clifford circuits that repeat its gate.",
    "echo": "The fidelity was estimated from circuits that run forward and back (Proctor et al., arXiv:2112.09853).",
}


def methods_paragraph(report: ReportData) -> str:
    """Filled in with the settings and the result of `report`."""
    made, automaton = report.provenance, report.automaton
    rule = {"goldilocks": "Goldilocks", "pxp": "PXP", "fa": "Fredrickson-Andersen"}[automaton.rule]
    shape = f"{'a ring' if automaton.boundary == 'ring' else 'an open chain'} of {report.qubits} qubits"
    if chain_count(report) > 1:
        shape = f"{chain_count(report)} open chains that cover {len(report.bonds)} couplers and {report.qubits} qubits"
    device = "a device" if report.backend == "imported" else report.backend
    day = f" on {made.started[:10]}" if made.started else ""
    sentences = [
        f"We used {made.analysed_with} to {'simulate' if report.simulated else 'run'} a {rule} quantum cellular "
        f"automaton (Hillberry et al., arXiv:2404.02994; {update_text(report)}) on {shape} of {device}{day}."
    ]
    if report.simulated:
        sentences.append(
            f"The data are simulated{f', with the noise set to: {made.noise}' if made.noise else ''}."
        )
    if report.shots:
        circuits = plural(report.circuits - len(report.missing_circuits), "circuit")
        partial = f" of the {report.circuits} planned" * report.partial
        sentences.append(
            f"We took {report.shots:,} shots over {circuits}{partial}, of up to {plural(made.deepest or 0, 'step')}."
        )
        sentences += [
            _TWIRLING[made.twirl],
            "Readout errors were calibrated in the same run, and taken as independent.",
        ]
    if report.error_per_cz:
        sentences += [
            _ESTIMATORS[report.method],
            "The error per CZ, the mean process infidelity of a CZ with the one-qubit gates and idling around it, was "
            f"{with_interval(report.error_per_cz)}.",
        ]
    if report.shots:
        sentences.append(
            "Intervals are 95%, from a bootstrap over shots"
            + ", in whole twirls." * (made.twirl == "sampled")
        )
    if report.fit.verdict == "poor":
        sentences.append("The Pauli model fitted the data poorly.")
    if kinds := dict.fromkeys(FINDINGS[finding.kind] for finding in report.findings):
        sentences.append(f"Beyond Pauli noise, we found: {', '.join(kinds)}.")
    if report.fit.verdict == "not_scored":
        source = "free-fermion solution" if automaton.free else "state vector"
        sentences.append(f"Exact expectation values came from the {source}.")
    return " ".join(sentence.rstrip(".") + "." for sentence in sentences)
