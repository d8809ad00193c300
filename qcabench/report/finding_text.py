"""Each finding in words: what is wrong, where and how much, what to try, and what the score makes of it."""

from qcabench.report.notation import qubit_names, some_qubits
from qcabench.result.rows import Finding
from qcabench.result.run import Result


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
                "chain that leaks is scored by Clifford circuits that only repeat each gate.",
            )
        case "angle":
            return *_angle(finding, result), "The shift is fitted, so it does not bias the score."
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
    size, (start, stop) = finding.size or 0.0, (5 * round(20 * share) for share in finding.window or (0, 1))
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
