"""A comparison in words: for a few runs each pair, and for a device's history only what changed."""

from qcabench.report.device_comparison import device_sentences
from qcabench.report.experiment_comparison import (
    deepest_table,
    experiment_table,
    experiment_warnings,
    shown_curves,
)
from qcabench.report.notation import listed, percent, plural, qubit_names, with_interval
from qcabench.report.plain_text import columns, paragraphs
from qcabench.report.wording import marked_backend
from qcabench.result.comparison import (
    NO_SIGNAL,
    Change,
    ComparisonData,
    Difference,
    History,
    PartChange,
    RunRow,
)
from qcabench.result.run import FEATURES, UNNAMED, Result
from qcabench.storage import moment

# A terminal shows this many lines without scrolling far.
_MAX_LINES, _MAX_WARNING_LINES = 38, 10
_MAX_LISTED_RUNS = 10
_FEATURES = {
    "qubits": "chain length (a longer chain has to use worse qubits)",
    "method": "method of scoring",
    "format": "format (in format 1 a coupler shares its neighbours' error)",
    "twirl": "twirling",
    "dynamical_decoupling": "dynamical decoupling",
    "simulated": "being simulated",
}


def comparison_text(comparison: ComparisonData, reports: dict[str, Result]) -> str:
    """The `comparison` of the named `reports`, for a terminal. The page has what does not fit."""
    if of_experiments(reports):
        curves = shown_curves(comparison, reports)
        shared = columns(deepest_table(curves, reports)) if curves else "They share no observable."
        notes = paragraphs([f"Warning: {warning}" for warning in comparison.warnings])
        return "\n\n".join(filter(None, [columns(experiment_table(reports)), shared, notes]))
    heading, *rows = run_table(comparison)
    if len(rows) > _MAX_LISTED_RUNS:
        left_out = [f"… {len(rows) - _MAX_LISTED_RUNS + 1} more", *[""] * (len(heading) - 1)]
        rows = [*rows[:2], left_out, *rows[3 - _MAX_LISTED_RUNS :]]
    table = columns([heading, *rows])
    warnings = paragraphs([f"Warning: {warning}" for warning in comparison.warnings]).splitlines()
    if len(warnings) > _MAX_WARNING_LINES:
        warnings[_MAX_WARNING_LINES - 1 :] = ["… --out or --json gives all the warnings."]
    found, room = findings(comparison), _MAX_LINES - len(rows) - len(warnings) - 3
    shown = max(
        count for count in range(min(len(found), room) + 1) if paragraphs(found[:count]).count("\n") < room
    )
    more = [f"And {len(found) - shown} more; --out or --json gives them all."] if shown < len(found) else []
    return "\n".join([table, "", paragraphs(found[:shown] + more), *warnings])


def comparison_warnings(reports: dict[str, Result]) -> list[str]:
    """The ways in which the named `reports` are not alike."""
    if of_experiments(reports):
        return experiment_warnings(reports)
    chips = all(report.chain_count > 1 for report in reports.values())
    found = [
        f"These runs are not strictly comparable: they differ in {_FEATURES.get(name, name)}."
        for name, feature in FEATURES.items()
        if len(set(map(feature, reports.values()))) > 1 and not (name == "qubits" and chips)
    ]
    layouts = {(report.device, report.qubits, frozenset(report.layout)) for report in reports.values()}
    if len(layouts) > len({each[:2] for each in layouts}):
        found.append(
            "Runs on one device use different qubits, which may cause a difference. Fix them with --layout."
        )
    latest = {report.device: report for report in reports.values()}
    if other := [name for name, report in reports.items() if not report.numbered_as(latest[report.device])]:
        found.append(
            f"The device's qubits differ in {listed(other, 3)}, so they may have been renumbered. Single couplers are "
            "not compared across that change."
        )
    if sum(report.backend == UNNAMED for report in reports.values()) > 1:
        found.append(
            "Imported runs with no device name are taken to be of one device. Name them with `import --device`."
        )
    troubles = {
        "Partial": [name for name, report in reports.items() if report.partial],
        "A poor fit, so the number may be off": [
            name for name, r in reports.items() if r.fit.verdict == "poor"
        ],
        "No score": [name for name, report in reports.items() if not report.error_per_cz],
    }
    return [f"{trouble}: {listed(names, 3)}." for trouble, names in troubles.items() if names] + found


def of_experiments(reports: dict[str, Result]) -> bool:
    """Whether the `reports` are all experiments with no score, so that only their observables can be compared."""
    return all(report.fit.verdict == "not_scored" for report in reports.values())


def followed(comparison: ComparisonData) -> list[History]:
    """The histories of `comparison` that are shown as such. Two runs are only set side by side."""
    return [history for history in comparison.histories if len(history.runs) > 2]


def run_table(comparison: ComparisonData) -> list[list[str]]:
    """The runs of `comparison` under a heading, in the order of time if a device is followed."""
    runs = comparison.runs
    if followed(comparison):
        places = {name: place for history in comparison.histories for place, name in enumerate(history.runs)}
        runs = sorted(runs, key=lambda run: (moment(run.time), places.get(run.name, 0)))
    heading = ["run", "error per CZ (95% interval)", "calibration", "fit", "backend", "qubits", "time (UTC)"]
    rows = [heading, *map(_row, runs)]
    if any(run.whole_chip for run in runs):
        medians = ["median coupler", *(percent(run.median_coupler_error) for run in runs)]
        rows = [[row[0], median, *row[1:]] for row, median in zip(rows, medians)]
        rows[0][2] = "mean error per CZ (95% interval)"
    return rows


def findings(comparison: ComparisonData) -> list[str]:
    """What `comparison` shows, the most pressing first."""
    found: list[str] = []
    group: dict[str, str] = {}
    for history in followed(comparison):
        name = f"{history.device}: " if len(history.runs) < len(comparison.runs) else ""
        found += [name + sentence for sentence in _history_sentences(history)]
        group |= dict.fromkeys(history.runs, history.runs[-1])
    # A device that is followed is set against the others by its latest run alone.
    pairs = [
        d for d in comparison.differences if all(group.get(run, run) == run for run in (d.first, d.second))
    ]
    runs = {run.name: run for run in comparison.runs}
    for pair in pairs:
        both = runs[pair.first], runs[pair.second]
        found += (not pair.same_device and device_sentences(*both)) or _pair_sentences(pair, *both)
        if pair.same_device and bool(both[0].error_per_cz) != bool(both[1].error_per_cz):
            found.append(
                f"{both[bool(both[0].error_per_cz)].name} has no score, and {both[not both[0].error_per_cz].name} has."
            )
    if any(each.change and not each.significant for each in pairs):
        other = any(each.significant for each in pairs)
        found.append(f"No {'other ' if other else ''}difference in error per CZ is beyond shot noise.")
    for spread in comparison.spreads:
        names = (
            f"{len(spread.runs)} runs of one benchmark"
            if len(spread.runs) > 3
            else f"repeats {', '.join(spread.runs)}"
        )
        found.append(
            f"The {names} have a standard deviation of {percent(spread.standard_deviation)}. Shot noise, which is all "
            f"that the intervals cover, gives {percent(spread.from_shot_noise)}."
        )
    if not comparison.spreads:
        found.append("Run-to-run variation is unknown. Repeat a run to measure it.")
    return found


def part_title(change: PartChange) -> str:
    """What the `change` is of."""
    noun = "Readout of qubit" if change.part == "readout" else change.part.capitalize()
    return f"{noun} {qubit_names(change.qubits)}"


def _row(run: RunRow) -> list[str]:
    return [
        run.name,
        with_interval(run.error_per_cz),
        percent(run.calibration_error_per_cz),
        run.verdict.replace("_", " "),
        marked_backend(run),
        str(run.qubits),
        f"{moment(run.time):%Y-%m-%d %H:%M}",
    ]


def _history_sentences(history: History) -> list[str]:
    subject = "The typical coupler's error" if history.of_typical_coupler else "The error per CZ"
    subject, found = subject if history.same_layout else "The error of the couplers that runs share", []
    if history.lost:
        times = dict(zip(history.runs, history.times))
        runs = [f"{name} ({moment(times[name]):%Y-%m-%d})" for name in history.lost]
        found.append(f"The whole device gave no signal in {listed(runs, 4)}.")
    for change in history.changes:
        low, high = sorted(abs(end - 1) for end in (change.ratio.low, change.ratio.high))
        size = f"by {abs(change.ratio.value - 1):.0%} ({low:.0%} to {high:.0%})"
        found.append(f"{subject} {_verb(change)} {size} {_when(change)}.")
    for part in history.parts:
        whose = "'s couplers" if part.part == "qubit" else ""
        before, after = (_error(value) for value in (part.before, part.after))
        found.append(f"{part_title(part)}{whose} {_verb(part)} from {before} to {after} {_when(part)}.")
    if not history.changes and not history.lost:
        found.append(f"{subject} shows no trend or jump over these {plural(len(history.runs), 'run')}.")
    if not history.parts and not history.lost:
        found.append("No single part changed.")
    return found


def _verb(change: Change) -> str:
    worse = change.ratio.value > 1
    if change.kind == "trend":
        return "rose steadily" if worse else "fell steadily"
    return "jumped" if worse else "dropped"


def _when(change: Change) -> str:
    day, last_day = (f"{moment(time):%Y-%m-%d}" for time in (change.time, change.until))
    if change.kind == "trend":
        return f"between {day} and {last_day}"
    ended = "" if change.kind == "jump" else f", and was back after {last_day}"
    return f"on {day} ({change.run}){ended}"


def _error(value: float | None) -> str:
    return "no signal" if value is None or value >= NO_SIGNAL else percent(value)


def _pair_sentences(pair: Difference, first: RunRow, second: RunRow) -> list[str]:
    found = []
    if pair.change and first.whole_chip != second.whole_chip:
        chip, chain = (first, second) if first.whole_chip else (second, first)
        found.append(
            f"{chip.name} is a mean over a whole chip, worst couplers included, and {chain.name} is one chain. So "
            "the error per CZ does not rank them."
        )
    elif pair.significant and pair.change:
        direction = "worse" if pair.change.value > 0 else "better"
        size = percent(abs(pair.change.value))
        found.append(f"{pair.second} is significantly {direction} than {pair.first}, by {size} per CZ.")
    errors = {
        c.qubits: [_error(each.value if each else None) for each in (c.before, c.after)]
        for c in pair.couplers
    }
    for qubit in pair.qubits:
        own = "; ".join(
            f"{qubit_names(ends)} from {a} to {b}" for ends, (a, b) in errors.items() if qubit in ends
        )
        found.append(
            f"Qubit {qubit} changed between {pair.first} and {pair.second}, as all its couplers did: {own}."
        )
    return found + [
        f"Coupler {qubit_names(ends)} changed from {before} in {pair.first} to {after} in {pair.second}."
        for ends, (before, after) in errors.items()
        if not set(ends) & set(pair.qubits)
    ]
