"""A paragraph on how a run was made, to paste into a paper."""

from qcabench.report.notation import joined, plural, with_interval
from qcabench.report.sentences import UNTWIRLED, kinds, update_text
from qcabench.result.run import Result

TWIRLING = {
    "sampled": "Gates and measurements were Pauli-twirled.",
    "averaged": "Each gate's noise was replaced by its Pauli-twirled average.",
    "none": "The circuits were not twirled.",
}
_STAGE_1 = (
    "A sparse Pauli-Lindblad model (van den Berg et al., arXiv:2201.09866) was fitted to cycle benchmarking (Erhard et "
    "al., arXiv:1902.08543) of each layer of gates"
)
_ESTIMATORS = {
    "forward": f"{_STAGE_1}, and one factor on all its rates was then fitted to the exact free-fermion prediction for "
    "the noisy automaton.",
    "charge": f"{_STAGE_1}, and one factor on all its rates was then fitted to the loss of the conserved number of "
    "domain walls, from a stationary mixture of bit strings.",
    "frozen": _STAGE_1,
    "echo": "The fidelity was estimated from mirror circuits (Proctor et al., arXiv:2112.09853).",
}
_ENGINES = {
    "gaussian": "the free-fermion solution",
    "state_vector": "the state vector",
    "wall_sector": "the state vector within one number of domain walls",
    "light_cone": "the state vector of each light cone",
    "conservation": "the conservation of domain walls",
}


def methods_paragraph(report: Result) -> str:
    """Filled in with the settings and the result of `report`."""
    made, automaton = report.provenance, report.automaton
    rule = {"goldilocks": "Goldilocks", "pxp": "PXP", "fa": "Fredrickson-Andersen"}[automaton.rule]
    shape = f"{'a ring' if automaton.boundary == 'ring' else 'an open chain'} of {report.qubits} qubits"
    if report.chain_count > 1:
        shape = f"{report.chain_count} open chains that cover {len(report.bonds)} couplers and {report.qubits} qubits"
    device = "a device" if report.backend == "imported" else report.backend
    day = f" on {made.started[:10]}" if made.started else ""
    sentences = [
        f"We used {made.analysed_with} to {'simulate' if report.simulated else 'run'} a {rule} quantum cellular "
        f"automaton (Hillberry et al., arXiv:2404.02994; {update_text(report)}) on {shape} of {device}{day}."
    ]
    if report.simulated:
        noise = f", with the noise set to: {made.noise}" if made.noise else ""
        sentences.append(f"The data are simulated{noise}.")
    if report.shots:
        circuits = plural(report.circuits - len(report.missing_circuits), "circuit")
        partial = f" of the {report.circuits} planned" if report.partial else ""
        sentences.append(
            f"We took {report.shots:,} shots over {circuits}{partial}, of up to {plural(made.deepest or 0, 'step')}."
        )
        linked = any(row.kind == "readout" for row in report.correlations)
        but = ", but for the pairs that showed readout crosstalk" if linked else ""
        sentences += [
            TWIRLING[made.twirl],
            f"Readout errors were calibrated in the same run, and taken as independent{but}.",
        ]
    if report.error_per_cz:
        sentences += [
            _ESTIMATORS[report.method],
            "The error per CZ, the mean process infidelity of a CZ with the one-qubit gates and idling around it, was "
            f"{with_interval(report.error_per_cz)}.",
        ]
    if report.shots:
        source = f"a wild cluster bootstrap over {'whole twirls' if made.twirl == 'sampled' else 'shots'}"
        if report.method == "charge":
            source += " and initial strings"
        elif report.method == "echo" and report.error_per_cz:
            source = "a jackknife over the initial states"
        sentences.append(f"Intervals are 95%, from {source}.")
    if report.error_per_cz and report.fit.possible_bias:
        sentences.append(
            f"That of the error per CZ was widened by {report.fit.possible_bias:.1%} of its value, as an allowance for "
            "systematic error."
        )
    if report.error_per_cz and made.twirl == "none":
        sentences.append(UNTWIRLED)
    if report.fit.verdict == "poor":
        sentences.append(f"The fit was poor. {report.fit.reason}")
    if report.findings:
        sentences.append(f"Beyond Pauli noise, we found: {', '.join(kinds(report.findings))}.")
    if made.state:
        repeated = ", repeated" if len(made.state) < report.qubits else ""
        sentences.append(f"The initial state was {made.state}{repeated}.")
    rows = [*report.observables, *report.sums]
    if any(row.shown("postselected") for row in rows):
        sentences.append("Postselected values keep the shots with the initial number of domain walls.")
    if any(row.extrapolated for row in rows):
        sentences.append(
            "Extrapolated values come from regressing each observable on the number of domain walls, over all shots."
        )
    if made.exact_methods:
        engines = joined([_ENGINES[each] for each in made.exact_methods])
        sentences.append(f"Exact expectation values came from {engines}.")
    return " ".join(sentence.rstrip(".") + "." for sentence in sentences)
