"""The sentences of report.json, from the codes and numbers of the analysis. Nothing reads them back."""

from collections import Counter

from qcabench.model.observables import is_charge_name
from qcabench.model.states import is_basis_state
from qcabench.report.notation import joined, listed, number, qubit_names, some_qubits, with_interval
from qcabench.report.sentences import allowed_for, kinds
from qcabench.result.circuits import ScoreData
from qcabench.result.rows import Caveat, Code, Finding, Gap, ValueRow
from qcabench.result.run import MAX_ALLOWANCE, CheckName, Result, Verdict

# {qubits} and the numbers {0}, {1} are those of the caveat.
_CAVEATS: dict[Code, str] = {
    "not_scored": "This run has no circuits for the error per CZ. For that, run the standard suite on the same "
    "--layout.",
    "too_few_depths": "The score needs its frozen circuits at two depths, and they are not there. "
    "Collect the missing circuits, or plan with --steps beyond 0.",
    "too_few_bases": "Only {0:g} of the 9 bases of the frozen circuits have shots beyond step 0, too few to tell the "
    "types of error apart. Collect the missing circuits.",
    "readout_fails": "Even the circuits with no CZ do not return the states that were prepared. The readout is "
    "failing, there are too few shots, or these shots are not from this plan's circuits.",
    "too_noisy": "The device is too noisy to score: too little signal is left at depth {0:g}. Try shallower --steps, "
    "more shots, or another layout.",
    "shots_processed": "The frozen circuits show not one error, even in readout, and yet the automaton misses its "
    "prediction. So these shots seem to have been filtered, voted on or mitigated. Import the raw shots, and turn "
    "off any sharpening or debiasing at the provider.",
    "silent_qubits": "All signal is lost on {qubits} by step {0:g}, so the chain's mean error has no upper bound. "
    "The other couplers are measured on the frozen circuits. Choose a layout that avoids these qubits.",
    "echo_missing": "The mirror circuits need shots at t = 0 and at one more depth. Collect the missing circuits.",
    "echo_too_noisy": "The device is too noisy to score: too little of the shallowest mirror circuit returns.",
    "echo_unreadable": "The readout of a qubit carries no signal. Choose a layout that avoids it.",
    "frozen_gates_missing": "The frozen circuits show far less error than the automaton, so they give no shape to "
    "the noise.",
    "running_gates_missing": "The automaton shows far less error than frozen circuits on the same gates.",
    "one_depth": "The frozen circuits have one depth with gates, so it was not tested that they decay exponentially.",
    "misfit_near_qubits": "Most of the misfit lies near {qubits}.",
    "misfit_without_gates": "Most of the misfit is in the circuits with no gates, so in preparation or readout.",
    "misfit_in_automaton": "The frozen circuits fit, and the automaton does not.",
    "unreadable_qubits": "The readout of {qubits} carries no signal, so the couplers there are not in the score.",
    "read_in_one_state": "The circuits with no gates read {qubits} in one state only. The readout error is that "
    "state's, and the fit may be poor for that. Collect the missing circuits.",
    "no_running_shots": "The automaton has too few shots past step 0, so the error is that of the frozen circuits.",
    "too_fast_to_follow": "Beside {qubits}, Q1 is lost too fast for these depths to follow. So that chain's error is "
    "that of its frozen circuits. To score it by Q1, leave those qubits out with --exclude.",
    "missing_bases": "Some bases of the frozen circuits have no shots, so part of the noise's shape is assumed.",
    "interval_too_wide": "The interval is too wide to say much. Take more shots, or add shallower depths with --steps.",
    "no_decay": "No decay shows for sure within {0:g} steps. To resolve the error, go deeper with --steps.",
    "too_shallow": "{0:g} steps are too shallow to show much decay. For a tighter interval, reach --steps {1:g}.",
    "calibration_lost": "The folder lacks its calibration.json, so nothing is compared with the calibration. "
    "Restore it from a copy.",
    "unlisted_gates": "The device lists no error for some of these gates. Those are not compared with its calibration.",
    "unlisted_pulses": "A one-qubit error that the device does not list counts as the median of those that it does.",
    "not_measured": "The run whose noise is imitated did not measure {0:g} of these couplers. They have their "
    "calibrated errors.",
    "swaps_unknown": "These phase circuits cannot tell a stray swap from a phase, so a swap angle of 50 mrad would put "
    "the phases off by about 20 mrad. A new run with --phases measures both.",
    "not_postselected": "Postselection needs a rule that conserves domain walls, a state of 0s and 1s, and every qubit "
    "read in Z. Other circuits keep all their shots.",
    "beyond_exact": "From step {0:g} on, exact values are missing: their light cones are too wide for a report to "
    "simulate, and nothing is approximated. `qcabench predict` takes longer, and reaches a step or two further.",
    "still_known": "Q1 is known at every step, and is {0:.6g}. In the ensemble that keeps it, neighbours' ZZ ends at "
    "{1:.4g}, and any string with an X or a Y at 0.",
    "nearest_free": "This V conserves only Q1. The other charges are those of the nearest free V, which has "
    "α = {0:.4g}, β = {1:.4g} and the sign {2:+g}.",
}
_XEB_GAPS: dict[Gap, str] = {
    "uniform": "undefined: the ideal outcomes are uniform",
    "few_shots": "too noisy to mean anything: a few shots, or none, carry all the weight",
    "wide_interval": "too noisy to mean anything: its interval is wider than 0 to 1",
    "too_many_qubits": "not computed: at this width it needs a free automaton, from a basis state, measured in Z",
}
_CIRCUITS_VERDICTS: dict[Verdict, str] = {
    "good": "Depolarising noise and readout errors explain these shots.",
    "poor": "The model misfits: depolarising noise and readout errors do not explain these shots to within shot noise, "
    "and the intervals are widened for that. A χ²/dof of a few is usual on hardware with no twirl. If it is far more, "
    "check that the results are in the order of the circuits. The signals rest on no model.",
    "no_signal": "The shots carry no signal of their circuits, or a pattern that no such noise makes, so there is no "
    "error. Check that they belong together, and in this order.",
    "not_scored": "Readout and gates cannot be told apart at one depth, so there is a signal and no error. Add a "
    "circuit with at most 3/4 of the gates, or give --readout-error.",
}
_UNTESTED_MODEL = (
    "The fit has a parameter for nearly every value that was measured, so its model could not be tested. Add a "
    "circuit of another depth."
)

_ABOUT_PICTURES = ("not_postselected", "beyond_exact", "still_known", "nearest_free")
_CORRELATIONS = {"gate": "crosstalk between distant qubits", "readout": "readout crosstalk"}
_EFFECTS: dict[CheckName, str] = {
    "leakage": "leakage",
    "drift": "drift",
    "angle": "the pulse angle",
    "correlations": "crosstalk between distant qubits",
    "coherent": "coherent errors",
}


def explained(result: Result) -> Result:
    """The `result`, with its sentences filled in."""
    result.fit.reason = _reason(result)
    for finding in result.findings:
        fault, remedy, effect = finding_sentences(finding, result)
        finding.text = f"{fault} {remedy} {effect}" if result.error_per_cz else f"{fault} {remedy}"
    for row in result.xeb:
        row.note = row.gap and _XEB_GAPS[row.gap]
    result.notes = [*map(_note, result.caveats), *_score_notes(result), *_dynamics_notes(result)]
    return result


def pressing_notes(result: Result) -> list[str]:
    """The notes of `result` that bear on its score, and so belong in a short summary."""
    return [*(_note(each) for each in result.caveats if each.code not in _ABOUT_PICTURES), *_untested(result)]


def explained_score(score: ScoreData) -> ScoreData:
    """The `score` of circuits that were made elsewhere, with its sentences filled in."""
    score.notes = [_CIRCUITS_VERDICTS[score.fit.verdict]] if score.circuits else []
    if score.couplers and score.fit.statistic is None:
        score.notes = [_UNTESTED_MODEL]
    if score.couplers:
        score.notes.append(
            "An equivalent depolarising error is the one that would lose as much signal. It is not a benchmark run's "
            "error per CZ: other kinds of noise can be twice as large and lose the same."
        )
    if score.xeb:
        score.xeb.note = score.xeb.gap and _XEB_GAPS[score.xeb.gap]
        if not score.postselection:
            score.notes.append(_CAVEATS["not_postselected"])
    if score.postselection and not score.postselection.kept:
        score.notes.append("No shot survives postselection.")
    return score


def _sentence(caveat: Caveat) -> str:
    return _CAVEATS[caveat.code].format(*caveat.numbers, qubits=some_qubits(caveat.qubits))


def _note(caveat: Caveat) -> str:
    """A sentence with no place for qubits is about the chain that they form."""
    if caveat.qubits and "{qubits}" not in _CAVEATS[caveat.code]:
        return f"On the chain from qubit {caveat.qubits[0]} to qubit {caveat.qubits[-1]}: {_sentence(caveat)}"
    return _sentence(caveat)


def _reason(result: Result) -> str:
    fit = result.fit
    if fit.cause and fit.verdict in ("no_signal", "not_scored"):
        return _sentence(fit.cause)
    if fit.outcome("convergence") == "failed":
        return "A fit did not converge, so the number may be far off. Take more shots, or shallower --steps."
    if fit.cause and fit.outcome("running_over_frozen") == "failed":
        return (
            f"{_sentence(fit.cause)} If a compiler cancelled gates, keep the barriers, or switch its optimiser off. If "
            "the shots were postselected or filtered, import the raw ones."
        )
    if fit.outcome("goodness_of_fit") == "not_tested":
        return (
            "Only one depth has signal, so the shape of the decay could not be tested. Try shallower --steps."
        )
    failed = fit.outcome("goodness_of_fit") == "failed"
    if result.method == "echo":
        shape = "The mirror circuits {}decay exponentially with depth."
        return f"{shape.format('do not ')} {_misfit_cause(result)}" if failed else shape.format("")
    gap = f"expectation values miss the model by {fit.misfit:.2g} beyond shot noise (χ²/dof {fit.statistic:.3g})"
    if failed:
        return f"Pauli noise does not explain the data: {gap}. {_misfit_cause(result)}"
    if fit.outcome("loss_shape") == "failed":
        shape = "The automaton does not lose Q1 as the fitted noise predicts, in time or along the chain."
        return f"{shape} {_misfit_cause(result)}"
    if fit.possible_bias > MAX_ALLOWANCE:
        return f"With the allowance for {allowed_for(result)}, the number may be {fit.possible_bias:.0%} off."
    data, plain = "the data", ""
    if fit.outcome("coherent") == "failed":
        data, plain = "the twirled circuits", " Circuits with no twirl suffer more."
    if any(check.allowance for check in fit.checks if check.name == "goodness_of_fit"):
        return f"Pauli noise explains nearly all of {data}: {gap}. {_misfit_cause(result)}{plain}"
    apart = f"Apart from {found}, " if (found := _found(result)) else ""
    return f"{apart}Pauli noise on neighbouring qubits explains {data}.{plain}"


def _found(result: Result) -> str:
    """What was found in the twirled circuits, beside Pauli noise on neighbours."""
    pairs = dict.fromkeys(_CORRELATIONS[row.kind] for row in result.correlations)
    return joined([*kinds(each for each in result.findings if each.kind != "coherent"), *pairs])


def _misfit_cause(result: Result) -> str:
    """Only what was tested for is named."""
    sentences = [_sentence(result.fit.cause)] if result.fit.cause else []
    found = _found(result)
    sentences.append(
        f"The tests found {found}, which may be the cause." if found else "The cause is unknown."
    )
    if result.provenance.imported_files and not any(error.value for error in result.readout):
        sentences.append(
            "Not one bit was misread, so if the shots were filtered or voted on, import the raw ones."
        )
    if result.provenance.twirl == "none":
        sentences.append("To rule out coherent error, twirl the circuits: drop --no-twirl, and --twirls 0.")
    return " ".join(sentences)


def _untested(result: Result) -> list[str]:
    names = [name for check, name in _EFFECTS.items() if result.fit.outcome(check) == "not_tested"]
    if result.provenance.twirl == "none":  # Its own score is that of circuits with no twirl.
        names.remove(_EFFECTS["coherent"])
    note = f"This run could not test {joined(names)}, so the verdict says nothing of that."
    return [note] if names and result.error_per_cz else []


def _score_notes(result: Result) -> list[str]:
    if result.fit.verdict == "not_scored":
        return []
    notes = _untested(result)
    if result.chain_count > 1:
        layout = max((chain for chains in result.passes for chain in chains), key=len)
        notes.append(
            f"The automaton's dynamics are shown for the longest chain: {len(layout)} qubits, from "
            f"{layout[0]} to {layout[-1]}."
        )
    if result.method == "echo":
        notes.append(
            "This automaton is not free-fermionic. The error per CZ comes from mirror circuits, which run forward and "
            "back, and not from an exact prediction of its forward dynamics."
        )
    if unknown := [row.steps for row in result.populations if row.exact is None]:
        notes.append(f"From step {min(unknown)} on, its populations have no exact prediction.")
    return notes


def _dynamics_notes(result: Result) -> list[str]:
    notes = [
        f"The cross-entropy (XEB) of {count} of {len(result.xeb)} circuits is {note}."
        for note, count in Counter(row.note for row in result.xeb if row.note).items()
    ]
    kept: Counter[tuple[str, int]] = Counter()
    for row in result.postselection:
        kept[row.state, row.steps] += row.kept
    for state in dict.fromkeys(state for (state, _), count in kept.items() if not count):
        depths = [steps for (own, steps), count in kept.items() if own == state and not count]
        name = f" from the state {state[:24]}" if len({own for own, _ in kept}) > 1 else ""
        notes.append(f"No shot survives postselection{name} at {listed(depths, 8)} steps.")
    if result.networks:
        notes.append(
            "Network measures come from the shots' frequencies. Finite shots bias them, most of all disparity "
            "and path length on a long chain. The intervals allow for that, so they may be lopsided."
        )
    rows: list[ValueRow] = [*result.observables, *result.sums]
    notes += _mitigation_notes(result)
    conserved = [
        row for row in result.sums if is_charge_name(row.name) and (not row.steps or result.automaton.free)
    ]
    zeros = [row.name for row in conserved if row.exact is not None and not round(row.exact, 9)]
    if zeros := list(dict.fromkeys(zeros)):
        notes.append(zero_charges_note(zeros))
    if any(row.counts_walls and row.postselected for row in rows):
        notes.append("Postselection fixes Q1 even on a dead device, so that value is not shown.")
    if any(row.raw and not row.corrected for row in rows):
        notes.append("Some values are not corrected: a qubit cannot be read, or its calibration lacks shots.")
    if any(row.raw and not (row.postselected or row.extrapolated or row.counts_walls) for row in rows):
        notes.append(_why_not_postselected(result))
    return notes


def zero_charges_note(names: list[str]) -> str:
    """That the charges of these `names` test nothing in an experiment's state."""
    return (
        f"{joined(names)} {'are' if len(names) > 1 else 'is'} 0 in this state, which even a dead chip conserves. "
        "--suite charges starts each charge from a state in which it is large."
    )


def _mitigation_notes(result: Result) -> list[str]:
    rows = [row for row in (*result.observables, *result.sums) if row.corrected]
    if not result.provenance.folded:
        return []
    notes = []
    if gaps := [row for row in rows if not row.mitigated]:
        names, first = list(dict.fromkeys(row.name for row in gaps)), min(row.steps for row in gaps)
        lacking = "the folded circuits lack shots, or " if result.partial else ""
        notes.append(
            f"No mitigated value is given for {listed(names, 3)}, from step {first} on: {lacking}at three times the "
            "noise the signal may have died, and a dead signal cannot be told from a true zero. A lone Z dies long "
            "before a neighbours' ZZ. Use fewer steps or qubits."
        )
    if rows and result.provenance.twirl == "none":
        notes.append(
            "These circuits were not twirled, so folding may not have tripled their noise, and the mitigated intervals "
            "leave that out."
        )
    return notes


def _why_not_postselected(result: Result) -> str:
    if result.automaton.rule != "goldilocks":
        return "Nothing is postselected, since this rule does not conserve the number of domain walls."
    if not is_basis_state(result.provenance.state or ""):
        return (
            "Nothing is postselected, since only a state of 0s and 1s has a definite number of domain walls."
        )
    return (
        "A value is postselected or extrapolated only if it comes from a circuit with every site read in Z, which "
        "shows the number of domain walls."
    )


def finding_sentences(finding: Finding, result: Result) -> tuple[str, str, str]:
    """For a `finding` of `result`: the fault, what to try, and its effect on the score."""
    size, qubits = finding.size or 0.0, some_qubits(finding.qubits)
    match finding.kind:
        case "leakage":
            assert result.leakage_per_cz is not None
            place = f"It shows on {qubits}, and is {size:.1e} a CZ on {some_qubits(finding.worst)}."
            return (
                f"Qubits leak: {result.leakage_per_cz.value:.1e} per CZ, to a level that reads {finding.reads_as}. "
                + (place if finding.qubits else "No single qubit stands out."),
                "Retune the CZ pulses there. If a leak outlasts the wait between shots, a longer --rep-delay helps.",
                "The score counts each leak once, as one error. The automaton feels it in every later layer, so a "
                "chain that leaks is scored by the frozen circuits, which only repeat each gate.",
            )
        case "angle":
            return *_angle(finding, result), "The shift is fitted, so it does not bias the score."
        case "coherent":
            ratio = result.plain_over_twirled
            more = f"{with_interval(ratio, number)} times as much" if ratio else "far more"
            locate = "" if result.phases else ", or measure its stray phases with --phases and cancel them"
            return (
                f"Some errors are coherent: with no twirl, the automaton suffers {more} error.",
                f"Twirl the circuits that you run on this device{locate}. The exported noise describes only "
                f"twirled circuits.",
                "So does the score.",
            )
        case "phase":
            return (
                f"Each layer of CZ gates adds stray phases on {qubits}, up to {1000 * size:+.0f} mrad of "
                f"{'Z' * len(finding.worst)} on {qubit_names(finding.worst)}.",
                "Cancel a Z phase by the gate's virtual RZ, and a ZZ phase by retuning its conditional phase.",
                "They pile up in circuits that are not twirled. A twirl makes of a phase φ an error of φ²/4 or less, "
                "which the score counts.",
            )
        case "swap":
            return (
                f"The CZ gates on {qubits} also swap their qubits a little, by up to {1000 * size:.0f} mrad on "
                f"{qubit_names(finding.worst)}.",
                "Retune that coupler's pulse, or move its qubits' frequencies apart.",
                "A twirl makes of a swap angle θ an error of θ²/2, which the score counts.",
            )
        case "burst":
            return (
                f"About one shot in {1 / size:,.0f} is scrambled on all qubits at once, as by a cosmic ray.",
                "Look at the chip's shielding, or at its control electronics if the bursts are regular.",
                "The fit counts that as readout error.",
            )
        case "readout_drift":
            where = f" on {qubits}" if finding.qubits else ""
            most = "up to " if len(finding.qubits) > 1 else ""
            part = "job" if result.provenance.jobs else "part of the run"
            return (
                f"Readout errors{where} were {most}{size:.1f} times as high in one {part} as in another.",
                "Calibrate the readout closer in time to any circuit that relies on it.",
                "Here each is corrected by its own calibration, so the score is not affected.",
            )
        case "drift":
            return *_drift(finding), "The score is a mean over the run, and its interval is widened."


def _angle(finding: Finding, result: Result) -> tuple[str, str]:
    size, error = finding.size or 0.0, finding.pulse_error
    shift = f"the automaton's angle α by {1000 * size:+.1f} mrad"
    if error is None or result.provenance.fixed_pulses:
        return (
            f"The one-qubit gates shift {shift}.",
            "Their amplitude would hardly do that in these circuits, so check the qubits' frequencies and the "
            "pulses' phases.",
        )
    return (
        f"The one-qubit rotations are about {abs(error):.1%} too {'large' if error > 0 else 'small'}, which shifts "
        f"{shift}.",
        f"{'Lower' if error > 0 else 'Raise'} the amplitude of their pulses by as much.",
    )


def _drift(finding: Finding) -> tuple[str, str]:
    size = finding.size or 0.0
    start, stop = (5 * round(20 * share) for share in finding.window or (0, 1))  # To the nearest 5%.
    halves = {(0, 50): "in the first half of the run", (50, 100): "in the second half of the run"}
    when = halves.get((start, stop), f"from {start}% to {stop}% of the way through the run")
    how = f"about {size:.0f} times as high {when} as" if size >= 2 else f"{size - 1:.0%} higher {when} than"
    if finding.qubits:
        return (
            f"Errors on {some_qubits(finding.qubits)} were {how} in the rest of it.",
            "A defect may be passing through that frequency: track its T1, and exclude it until it is steady.",
        )
    return (
        f"Errors were {how} in the rest of it.",
        "Recalibrate, look for a cause that all qubits share, and run again.",
    )
