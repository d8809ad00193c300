"""The sentences that the terminal, the page and the methods share. Each is None or empty if there is nothing to say."""

import itertools
import statistics
from collections.abc import Iterable, Sequence

from qcabench.report.notation import (
    joined,
    listed,
    number,
    percent,
    plural,
    qubit_names,
    some_qubits,
    with_interval,
)
from qcabench.result.comparison import RunRow
from qcabench.result.rows import Correlation, Estimate, Finding, Suspect, ValueRow
from qcabench.result.run import BAD_READOUT, Result

_VERDICTS = {"good": "Good fit", "poor": "Poor fit", "no_signal": "No signal", "not_scored": "No score"}
FINDINGS = {
    "leakage": "leakage",
    "angle": "a wrong pulse angle",
    "drift": "drift",
    "coherent": "coherent errors",
    "phase": "stray phases",
    "swap": "stray swaps",
    "burst": "bursts of errors",
    "readout_drift": "drift of the readout",
}
METHODS = {
    "forward": "It comes from a quantum cellular automaton, a circuit that repeats one step of CZ and RY gates, and "
    "whose exact result is known.",
    "charge": "It comes from the loss of Q1, the number of domain walls, which perfect gates keep. It sees only the "
    "errors that change that number, and takes the mix of errors from the frozen circuits.",
    "echo": "This automaton is not free-fermionic, so it comes from mirror circuits (echoes), which run forward and "
    "back, and not from an exact prediction.",
    "frozen": "It comes from the frozen circuits alone, which are Clifford and only repeat each gate.",
}
UNTWIRLED = (
    "The circuits were not twirled, so coherent error may be in this number, and relaxation to 0 is partly missing "
    "from it. The interval allows for neither."
)
_ALLOWED_FOR = {
    "convergence": "a fit that did not converge",
    "goodness_of_fit": "the misfit",
    "leakage": "leakage",
    "drift": "drift",
    "loss_shape": "the shape of the loss of Q1",
}

# Calibration data are themselves uncertain, so a smaller gap is not called a difference.
_CALIBRATION_TOLERANCE = 0.1
_MAX_NAMED = 12
_LAYERS_PER_STEP = 2
# A reduced χ² from which the misfit is well beyond the shot noise.
_LARGE_MISFIT = 4
# A pair's crosstalk is said to act in one sub-layer alone if the other has this many times less.
_MINOR_SUBLAYER = 5
# Couplers dominate a mean if those with this many times the median error make this share of it.
_FAR_WORSE, _DOMINANT_SHARE = 8, 0.25
# Real devices differ by tens of percent between frozen and running circuits.
_SUSPICIOUS_RATIO = 2


def marks(report: Result) -> list[str]:
    found = []
    if report.simulated:
        found.append("SIMULATED data, not from a quantum device")
    if report.partial:
        found.append(f"PARTIAL run: {len(report.missing_circuits)} of {report.circuits} circuits lack shots")
    return found


def marked_backend(run: Result | RunRow) -> str:
    """The backend of `run`, with its `marks` in short for a table."""
    return run.backend + (" (simulated)" if run.simulated else "") + (" (partial)" if run.partial else "")


def subtitle(report: Result) -> str:
    shape = "a ring of" if report.automaton.boundary == "ring" else "a chain of"
    if report.chain_count > 1:
        shape = f"{plural(len(report.bonds), 'coupler')} on"
    shots = f", {plural(report.shots, 'shot')}" if report.shots else ""
    return f"{report.backend}, {shape} {report.qubits} qubits{shots}"


def error_parts(report: Result) -> str | None:
    """What statistical and systematic error each add to the interval of `report`."""
    error, fit = report.error_per_cz, report.fit
    if error is None:
        return None
    systematic = fit.possible_bias * error.value
    statistical = f"Statistical error gives the interval ±{percent(error.high - error.value - systematic)}"
    if not (causes := allowed_for(report)):
        return f"{statistical}, and nothing is added for systematic error."
    return (
        f"{statistical}. A systematic allowance for {causes} adds ±{percent(systematic)}; it is an estimate."
    )


def allowed_for(report: Result) -> str:
    """The causes of the systematic allowance of `report`, if it has one."""
    causes = [_ALLOWED_FOR[check.name] for check in report.fit.checks if check.allowance]
    return "the windows of the mirror circuits" if causes and report.method == "echo" else joined(causes)


def cautions(report: Result) -> list[str]:
    """Why the headline of `report` may be wrong although the fit is good. They stand beside it wherever it is shown."""
    found, ratio = [], report.running_over_frozen
    if report.error_per_cz and report.provenance.twirl == "none":
        found.append(UNTWIRLED)
    frozen, error = report.frozen_error_per_cz, report.error_per_cz
    # Frozen circuits with next to no error give no ratio.
    is_far_over = frozen and error and error.low > _SUSPICIOUS_RATIO * frozen.high
    if (ratio and ratio.low > _SUSPICIOUS_RATIO) or is_far_over:
        less = f"{ratio.value:.1f} times less" if ratio else "far less"
        found.append(
            f"The frozen circuits show {less} error than the automaton. A compiler may have cancelled some "
            "CZs, which would make the score too low. Keep the barriers, or switch its optimiser off."
        )
    return found


def kinds(findings: Iterable[Finding]) -> list[str]:
    """The names of these `findings`, each once."""
    return list(dict.fromkeys(FINDINGS[finding.kind] for finding in findings))


def leading_kind(rows: Sequence[ValueRow]) -> str:
    """The kind of value that stands for the noiseless one in these `rows`. Without folding, there is no such kind."""
    return next(
        (kind for kind in ("mitigated", "corrected") if any(getattr(row, kind) for row in rows)), "raw"
    )


def shown_kinds(rows: Sequence[ValueRow]) -> list[str]:
    """The kinds of value that are shown for these `rows`, the leading one first."""
    kinds = dict.fromkeys((leading_kind(rows), "raw", "postselected"))
    return [kind for kind in kinds if any(row.shown(kind) for row in rows)]


def accuracy(report: Result) -> list[tuple[str, str]]:
    """How far each shown kind of value in `report` is from exact, over all the observables and depths that have it."""
    found, rows = [], [row for row in report.observables or report.sums if row.raw and row.exact is not None]
    for kind in shown_kinds(rows):
        share = sum(bool(row.shown(kind)) for row in rows) / len(rows)
        title = kind if share == 1 else f"{kind}, for the {min(share, 0.99):.0%} that have it"
        found.append((title, number(getattr(report.accuracy[0], kind))))
    return found


def coverage(report: Result) -> str | None:
    """How often the mitigated intervals of `report` hold the exact values."""
    held = [
        row.mitigated.low - 1e-9 <= row.exact <= row.mitigated.high + 1e-9
        for row in (*report.observables, *report.sums)
        if row.mitigated and row.exact is not None
    ]
    if not held:
        return None
    return (
        "Mitigated values estimate the noiseless ones, from circuits with each CZ layer run once and three times. "
        f"Their 95% intervals hold the exact value in {sum(held):,} of {len(held):,}."
    )


def network_depth(report: Result) -> str | None:
    """Up to which step the network of `report` shows the automaton, and not just its postselection."""
    steps = report.above_noise_to_step
    if steps is None:
        return None
    if not steps:
        return "At its first step, the postselected network cannot be told from postselected noise."
    rest = (
        ", the deepest that ran" if steps == report.networks[-1].steps else ". At the next depth it could be"
    )
    return f"Up to step {steps}, the postselected network is surely not postselected noise{rest}."


def half_signal(report: Result) -> str | None:
    """How deep the automaton of `report` runs, in steps and in layers of CZ. A layer has a CZ on every coupler."""
    depth = report.steps_to_half_signal
    if depth is None:
        return None
    chain = " on the longest chain" if report.chain_count > 1 else ""
    if depth.value is None or depth.high is None:
        steps, layers = f"over {depth.low:.0f} steps", f"over {_LAYERS_PER_STEP * depth.low:.0f}"
    else:
        steps = f"{depth.value:.3g} steps ({depth.low:.3g} to {depth.high:.3g})"
        layers = f"{_LAYERS_PER_STEP * depth.value:.0f}"
    return f"The automaton keeps half of its signal{chain} for {steps}, or {layers} layers of CZ."


def conservation(report: Result) -> str | None:
    """What the automaton of `report` kept of its walls and its charges, at its deepest step."""
    found = []
    if report.postselection:
        row = max(report.postselection, key=lambda row: (row.steps, row.walls))
        found.append(
            f"{percent(row.retention.value)} of the shots kept their {plural(row.walls, 'domain wall')}"
        )
    last = max([row.steps for row in report.postselection] + [row.steps for row in report.charges], default=0)
    deepest = [
        row.corrected.value / row.expected for row in report.charges if row.corrected and row.steps == last
    ]
    if deepest:
        low, high = min(deepest), max(deepest)
        found.append(
            f"the automaton's {plural(len(deepest), 'conserved charge')} read {low:.0%} to {high:.0%} of their size"
        )
    return f"At the deepest step, {', and '.join(found)}. Perfect gates would keep all." if found else None


def verdict(report: Result) -> str:
    caution = ""
    if report.fit.verdict == "poor":
        slight = (report.fit.statistic or 0) < _LARGE_MISFIT
        caution = " Treat the number as a rough guide." if slight else " Do not rely on the number."
    return f"{_VERDICTS[report.fit.verdict]}. {report.fit.reason}{caution}"


def calibration(report: Result) -> str:
    expected, error = report.calibration_error_per_cz, report.error_per_cz
    if expected is None and any(bond.calibration is not None for bond in report.bonds):
        return "The calibration lacks some of these couplers, so only the others are compared, one by one."
    if expected is None:
        return "There is no calibration to compare with."
    planted = report.provenance.noise and not report.provenance.calibrated
    source = "the simulator's setting" if planted else "calibration"
    if error is None:
        return f"From {source} we would expect {percent(expected)}."
    if error.low < expected < error.high and error.high > 3 * error.low:
        return f"The interval is too wide to test {source}, which predicts {percent(expected)}."
    if error.low <= expected <= error.high:
        return f"Matches {source}, which predicts {percent(expected)}."
    if abs(error.value - expected) < _CALIBRATION_TOLERANCE * expected:
        return f"Close to {source}: {abs(error.value / expected - 1):.0%} from the predicted {percent(expected)}."
    ratio = f"{error.value / expected:.2g} times " if expected else "above "
    return f"{'Worse' if error.value > expected else 'Better'} than {source}: {ratio}the predicted {percent(expected)}."


def worse_than_calibration(report: Result) -> bool:
    expected, error = report.calibration_error_per_cz, report.error_per_cz
    if error is None or expected is None:
        return False
    return error.low > expected and error.value >= (1 + _CALIBRATION_TOLERANCE) * expected


def side_checks(report: Result) -> list[str]:
    """The headline of `report` beside other measures: distant crosstalk, frozen circuits, and layer fidelity."""
    found, search = [], report.pair_search
    if search and not any(row.kind == "gate" for row in report.correlations):
        text = f"No crosstalk shows on any of the {plural(search.pairs, 'pair')} of distant qubits."
        if search.detectable:
            size = percent(search.detectable)
            text += f" An error of {size} on both, in one layer of gates, would have shown on a typical pair."
        if search.never_together:
            text += f" {plural(search.never_together, 'pair')} never ran together."
        found.append(text)
    if ratio := report.running_over_frozen:
        if ratio.low <= 1 <= ratio.high:
            meaning = "the two agree"
        elif abs(ratio.value - 1) <= _CALIBRATION_TOLERANCE:
            meaning = "they differ slightly"
        else:
            meaning = f"a Clifford benchmark would {'under' if ratio.value > 1 else 'over'}state the error"
        found.append(
            f"The automaton, which is not Clifford, suffers {with_interval(ratio, number)} times the error of frozen "
            f"circuits on the same gates, so {meaning}."
        )
    if theirs := report.layer_fidelity_error_per_cz:
        found.append(
            f"IBM's layer fidelity would read {with_interval(theirs)} per gate on these couplers. It runs fewer "
            "one-qubit pulses, which lowers it, and counts crosstalk twice, which raises it."
        )
    if chain := report.listed_layer_fidelity:
        picked = " That chain avoids the chip's worst couplers." if report.chain_count > 1 else ""
        found.append(
            f"The device lists a layer fidelity of {chain.layer_fidelity:.3f} on a chain of {chain.qubits} qubits, "
            f"{chain.shared_qubits} of them in ours. That is {percent(chain.error_per_cz)} per gate.{picked}"
        )
    return found


def update_text(report: Result) -> str:
    automaton = report.automaton
    if automaton.unitary:
        return "V = " + ", ".join(f"{complex(*entry):.3g}" for entry in automaton.unitary)
    template = ", general template" if automaton.template == "general" else ""
    return f"α = {automaton.alpha or 0:.4g}, β = {automaton.beta or 0:.4g}, sign {automaton.sign}{template}"


def baselines(suspect: Suspect) -> str:
    names = {"chain": "the others", "calibration": "its calibration"}
    return " and ".join(names[each] for each in suspect.worse_than)


def suspect_name(suspect: Suspect) -> str:
    return f"{suspect.kind}{' across' if suspect.kind == 'crosstalk' else ''} {qubit_names(suspect.qubits)}"


def correlation(row: Correlation) -> str:
    """What the pair in `row` does, and where to look."""
    first, second = row.qubits
    if row.source is not None:
        return (
            f"Qubit {first + second - row.source} misreads in {percent(row.error.value)} more of the shots when qubit "
            f"{row.source} is {row.worse_in}. Look at their readout frequencies and discriminators."
        )
    if row.kind == "readout":
        return (
            f"Qubits {first} and {second} misread together in {percent(row.error.value)} of the shots. Look at the "
            "readout line that they share."
        )
    layers = [(error, gates) for error, gates in zip(row.by_sublayer, row.gates) if error and error.low > 0]
    top = max((error.value for error, _ in layers), default=0)
    when = []
    for error, gates in layers:
        if error.value > top / _MINOR_SUBLAYER:
            running = f"{joined(list(map(qubit_names, gates)))} {'run' if len(gates) > 1 else 'runs'}"
            when.append(f"{percent(error.value)} while {running if gates else 'both idle'}")
    return (
        f"Qubits {first} and {second} err together, most likely by {row.pauli}: "
        f"{joined(when) or percent(row.error.value)}. "
        "Look for a frequency collision between them, or for crosstalk from those gates' pulses."
    )


def lost_couplers(report: Result) -> str | None:
    names = [qubit_names(row.qubits) for row in report.couplers if row.status == "no_signal"]
    if not names or len(names) == len(report.bonds):
        return None
    noun = "coupler" if len(names) == 1 else "couplers"
    return f"Too noisy to measure: {noun} {listed(names, _MAX_NAMED)}."


def chip_figures(report: Result) -> str | None:
    """What stands beside the mean of a chip's `report`, since a few bad couplers can make most of that."""
    median, best = report.median_coupler_error, report.best_chain
    if report.chain_count < 2 or median is None:
        return None
    chain = f", and the best chain of {len(best.layout)} qubits {percent(best.error_per_cz)}" if best else ""
    text = f"The median coupler has {percent(median)}{chain}."
    errors = [row.error.value for row in report.couplers if row.error]
    bad = [error for error in errors if error > _FAR_WORSE * median]
    if median > 0 and sum(bad) > _DOMINANT_SHARE * sum(errors):
        verb, share = "make" if len(bad) > 1 else "makes", sum(bad) / sum(errors)
        text += f" Just {len(bad)} of the {len(report.bonds)} couplers {verb} {share:.0%} of the mean."
    return text


def crossings(report: Result, layout: Sequence[int]) -> str:
    """Why a best chain of `report`, on this `layout`, holds parts that are to be avoided, if it does."""
    bonds = set(map(frozenset, itertools.pairwise(layout)))
    names = [
        suspect_name(each)
        for each in to_avoid(report)
        if (frozenset(each.qubits) in bonds if each.kind == "coupler" else set(each.qubits) <= set(layout))
    ]
    why = "although marked to avoid: the search found no better chain of this width"
    return f"It holds {listed(names, 5)}, {why}." if names else ""


def to_avoid(report: Result) -> list[Suspect]:
    """The suspects of `report` that are worse than the rest of it, by the error of their worst coupler."""
    errors = {pair: 1 if error is None else error.value for pair, error in report.coupler_errors.items()}

    def worst(suspect: Suspect) -> float:
        if suspect.kind == "crosstalk" or not suspect.excess:
            return suspect.excess.value if suspect.excess else 1
        return max((error for pair, error in errors.items() if set(suspect.qubits) <= set(pair)), default=0)

    return sorted((each for each in report.suspects if "chain" in each.worse_than), key=worst, reverse=True)


def suspects(report: Result, most: int = _MAX_NAMED) -> str:
    """The parts of `report` to avoid, with at `most` this many named."""
    if found := to_avoid(report):
        has_qubit = any(each.kind == "qubit" for each in found[:most])
        qubits = " Avoid all couplers of such a qubit." if has_qubit else ""
        return f"Worst first: {listed(list(map(suspect_name, found)), most)}.{qubits}"
    resolved = any(bond.error for bond in report.bonds)
    if resolved and report.fit.verdict == "poor":
        return "No coupler or qubit is named, since the poor fit could explain whatever stands out."
    return "No coupler or qubit stands out." if resolved else "This run does not resolve single couplers."


def miscalibrated(report: Result, most: int = _MAX_NAMED) -> str | None:
    """The parts of `report` that are worse than their calibration, which may still be among the best."""
    names = [suspect_name(each) for each in report.suspects if "calibration" in each.worse_than]
    return f"Worse than calibrated: {listed(names, most)}." if names else None


def key_figures(report: Result) -> list[tuple[str, str]]:
    """The name and the text of each figure of `report` that stands under the headline."""
    step = f"{report.automaton.cz_per_step} CZ{' at the chip’s mean error' if report.chain_count > 1 else ''}"
    found = {finding.kind for finding in report.findings}
    rows = []
    for name, estimate, show in (
        ("Average gate error (IBM's unit)", report.average_gate_error, percent),
        (f"Fidelity of one step ({step})", report.step_fidelity, number),
        ("Error with no twirl, over that with one", report.plain_over_twirled, number),
        ("Steps until fidelity falls to 1/e", report.steps_to_1_over_e, number),
    ):
        if estimate:
            rows.append((name, with_interval(estimate, show)))
    if leakage := report.leakage_per_cz:
        bound = f"none found: under {_rate(leakage.high)}"
        rows.append(("Leakage per CZ", with_interval(leakage, _rate) if "leakage" in found else bound))
    if angle := report.angle_offset:
        text = with_interval(angle, lambda each: f"{1000 * each:+z.1f}")
        rows.append(("Shift of the automaton's angle α (mrad)", _doubted(text, angle, "angle" in found)))
    if drift := report.drift:
        text = with_interval(drift, lambda each: f"{each:+z.1%}")
        rows.append(("Drift from first half to second", _doubted(text, drift, "drift" in found)))
    if errors := [estimate.value for estimate in report.readout]:
        text = f"{percent(statistics.median(errors))}, {percent(max(errors))}"
        rows.append(("Readout error, median and worst", text))
    return rows


def _doubted(text: str, change: Estimate, is_finding: bool) -> str:
    """The `text` of a `change`. A finding takes far more than a 95% interval, as a report makes many such tests."""
    if is_finding:
        return text
    return (
        f"none found: {text}"
        if change.low <= 0 <= change.high
        else f"too small or unsure to be a finding: {text}"
    )


def _rate(value: float) -> str:
    return f"{value:.1e}" if value else "0"


def badly_read(report: Result) -> str | None:
    qubits = [qubit for qubit in report.badly_read_qubits if qubit in report.layout]
    return f"Readout error is over {BAD_READOUT:.0%} on {some_qubits(qubits)}." if qubits else None


def winner(report: Result) -> str | None:
    """Which of the imported results of `report` is nearest to the exact values."""
    ranked = sorted(
        (row.rms_error, row.label, row.error_bars) for row in report.estimates if row.rms_error is not None
    )
    if len(ranked) < 2:
        return None
    (least, label, bars), (following, other, _) = ranked[:2]
    caution = " But its error bars are too narrow." if bars == "too_narrow" else ""
    return (
        f"Nearest to the exact values: {label}, with an rms error of {number(least)}. Next is {other}, with "
        f"{number(following)}.{caution}"
    )


def in_new_folder(command: str) -> str:
    """The `command` that repeats a run, with a place for its folder. A call in Python has one already."""
    return command if command.startswith("qcabench.") else f"{command} --out NEW_FOLDER"
