"""A paragraph on how a run was made, to paste into a paper."""

from qcabench.report.notation import joined, number, plural, with_interval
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
_FOLDING = (
    "For mitigated values, each circuit also ran with every layer of CZs three times, and its readout-corrected means "
    "were extrapolated exponentially to zero noise (Temme et al., arXiv:1612.02058). Their intervals include half of "
    "the gap to a linear extrapolation, and no value is given where the folded signal may have died."
)
_WALLS = (
    " Where regressing on the number of domain walls agreed with that and was sharper, it gave the value, and the "
    "interval spans both estimates."
)
_NETWORKS = (
    "Following Jones et al. (arXiv:2111.00167), networks have the Shannon mutual informations of the Z outcomes as "
    "their weights, and were compared with those of uniformly random bits after the same postselection. Their "
    "intervals were widened for the bias of finite shots."
)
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
    device = f" of {report.backend}" if report.backend != "imported" else " of a device"
    if made.noise is not None:  # Our own simulators are named below.
        device = ""
    day = f" on {made.started[:10]}" if made.started else ""
    sentences = [
        f"We used {made.analysed_with} to {'simulate' if report.simulated else 'run'} a {rule} quantum cellular "
        f"automaton (Hillberry et al., arXiv:2404.02994; {update_text(report)}) on {shape}{device}{day}."
    ]
    if report.simulated:
        engine = "Qiskit Aer" if report.backend.endswith("aer") else "an exact free-fermion sampler"
        noise = f" by {engine}, with the noise set to: {made.noise}" if made.noise else ""
        sentences.append(f"The data are simulated{noise}.")
    if report.shots:
        circuits = plural(report.circuits - len(report.missing_circuits), "circuit")
        partial = f" of the {report.circuits} planned" if report.partial else ""
        sentences.append(
            f"We took {report.shots:,} shots over {circuits}{partial}. The automaton ran for up to "
            f"{plural(made.deepest or 0, 'step')}{', and back' if report.echo else ''}."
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
        networks = ", and those of the network measures from a jackknife" if report.networks else ""
        sentences.append(f"Intervals are 95%, from {source}{networks}.")
    if report.error_per_cz and report.fit.possible_bias:
        sentences.append(
            f"That of the error per CZ was widened by {report.fit.possible_bias:.1%} of its value, as an allowance for "
            "systematic error."
        )
    if report.error_per_cz and made.twirl == "none":
        sentences.append(UNTWIRLED)
    if report.fit.verdict == "poor":
        sentences.append(f"The fit was poor. {report.fit.reason}")
    if report.plain_over_twirled:
        sentences.append(
            "The deepest circuits from two states also ran with no twirl of their gates. By the decay of their signal, "
            f"they suffered {with_interval(report.plain_over_twirled, number)} times the error of their twirled twins."
        )
    if report.findings:
        sentences.append(f"Beyond Pauli noise, we found: {', '.join(kinds(report.findings))}.")
    if made.state:
        repeated = ", repeated" if len(made.state) < report.qubits else ""
        sentences.append(f"The initial state was {made.state}{repeated}.")
    rows = [*report.observables, *report.sums]
    if any(row.shown("postselected") for row in rows):
        sentences.append("Postselected values keep the shots with the initial number of domain walls.")
    if any(row.mitigated for row in rows):
        sentences.append(_FOLDING + (_WALLS if report.postselection else ""))
    if report.networks:
        sentences.append(_NETWORKS)
    if made.suite == "charges":
        sentences.append("Each conserved charge was followed from a product state in which it is large.")
    if made.exact_methods:
        engines = joined([_ENGINES[each] for each in made.exact_methods])
        sentences.append(f"Exact expectation values came from {engines}.")
    return " ".join(sentence.rstrip(".") + "." for sentence in sentences)
