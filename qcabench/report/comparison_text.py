"""A comparison in words and tables: a few runs pair by pair, a device's history, or experiments side by side."""

import itertools
from collections.abc import Sequence

from qcabench.model.observables import is_charge_name
from qcabench.report.notation import (
    blocks,
    columns,
    joined,
    listed,
    number,
    paragraphs,
    percent,
    plural,
    qubit_names,
    with_interval,
)
from qcabench.report.sentences import leading_kind, marked_backend, update_text
from qcabench.report.tables import by_name, telling
from qcabench.result.comparison import (
    NO_SIGNAL,
    Change,
    ComparisonData,
    CurveRow,
    Difference,
    History,
    PartChange,
    RunRow,
)
from qcabench.result.run import FEATURES, UNNAMED, Result
from qcabench.storage import moment

# A terminal shows this many lines without scrolling far.
_MAX_LINES, _MAX_WARNING_LINES = 38, 10
_MAX_LISTED_RUNS, _MOST_CURVES = 10, 6
# Errors closer than this ratio are called even: a day's drift, or a choice among noisy estimates, moves them as much.
_EVEN = 1.05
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
    warnings = paragraphs([f"Warning: {warning}" for warning in comparison.warnings]).splitlines()
    if of_experiments(reports):
        curves = shown_curves(comparison, reports)
        shared = columns(deepest_table(curves)) if curves else "They share no observable."
        return blocks(
            columns(experiment_table(reports)),
            paragraphs(charge_sentences(reports)),
            shared,
            "\n".join(warnings),
        )
    heading, *rows = run_table(comparison)
    if len(rows) > _MAX_LISTED_RUNS:
        left_out = [f"… {len(rows) - _MAX_LISTED_RUNS + 1} more", *[""] * (len(heading) - 1)]
        rows = [*rows[:2], left_out, *rows[3 - _MAX_LISTED_RUNS :]]
    if len(warnings) > _MAX_WARNING_LINES:
        warnings[_MAX_WARNING_LINES - 1 :] = ["… --out or --json gives all the warnings."]
    found, room = findings(comparison), _MAX_LINES - len(rows) - len(warnings) - 3
    shown = max(
        count for count in range(min(len(found), room) + 1) if paragraphs(found[:count]).count("\n") < room
    )
    more = [f"And {len(found) - shown} more; --out or --json gives them all."] if shown < len(found) else []
    return "\n".join([columns([heading, *rows]), "", paragraphs(found[:shown] + more), *warnings])


def comparison_warnings(reports: dict[str, Result]) -> list[str]:
    """The ways in which the named `reports` are not alike."""
    if of_experiments(reports):
        return _experiment_warnings(reports)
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
        "Partial": [name for name, each in reports.items() if each.partial],
        "A poor fit, so the number may be off": [
            name for name, r in reports.items() if r.fit.verdict == "poor"
        ],
        "No score": [name for name, each in reports.items() if not each.error_per_cz],
    }
    return [f"{trouble}: {listed(names, 3)}." for trouble, names in troubles.items() if names] + found


def of_experiments(reports: dict[str, Result]) -> bool:
    """Whether the `reports` are all experiments with no score, so that only their observables can be compared."""
    return all(report.fit.verdict == "not_scored" for report in reports.values())


def followed(comparison: ComparisonData) -> list[History]:
    """The histories of `comparison` that are shown as such. Two runs are only set side by side."""
    return [history for history in comparison.histories if len(history.runs) > 2]


def superseded(comparison: ComparisonData) -> set[str]:
    """The runs that are not set beside others, since a device that is followed is shown by its latest alone."""
    return {name for history in followed(comparison) for name in history.runs[:-1]}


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
    for history in followed(comparison):
        name = f"{history.device}: " if len(history.runs) < len(comparison.runs) else ""
        found += [name + sentence for sentence in _history_sentences(history)]
    runs, earlier = {run.name: run for run in comparison.runs}, superseded(comparison)
    pairs = [pair for pair in comparison.differences if earlier.isdisjoint((pair.first, pair.second))]
    for pair in (comparison.in_order_of_time(each) for each in pairs):
        first, second = runs[pair.first], runs[pair.second]
        of_chips = [] if pair.same_device else _chip_sentences(first, second)
        found += of_chips or _pair_sentences(pair, first, second)
        if pair.same_device and bool(first.error_per_cz) != bool(second.error_per_cz):
            scored, unscored = (first, second) if first.error_per_cz else (second, first)
            found.append(f"{unscored.name} has no score, and {scored.name} has.")
    if any(each.change and not each.significant for each in pairs):
        other = any(each.significant for each in pairs)
        found.append(f"No {'other ' if other else ''}difference in error per CZ is beyond shot noise.")
    for spread in comparison.spreads:
        count = len(spread.runs)
        names = f"{count} runs of one benchmark" if count > 3 else f"repeats {', '.join(spread.runs)}"
        found.append(
            f"The {names} have a standard deviation of {percent(spread.standard_deviation)}. Shot noise, which is all "
            f"that the intervals cover, gives {percent(spread.from_shot_noise)}."
        )
    if not comparison.spreads:
        found.append("Run-to-run variation is unknown. Repeat a run to measure it.")
    return found


def worsenings(comparison: ComparisonData) -> list[str]:
    """What got worse in the latest run of each device of `comparison`.

    Its couplers are held against the run before. So is its headline, unless a history knows how that scatters.
    """
    found, runs = [], {run.name: run for run in comparison.runs}
    for history in comparison.histories:
        *_, earlier, latest = history.runs
        (pair,) = (each for each in comparison.differences if {each.first, each.second} == {earlier, latest})
        pair = comparison.in_order_of_time(pair)
        if len(history.runs) > 2:
            rose = any(c.ratio.value > 1 and (c.run == latest or c.kind == "trend") for c in history.changes)
        else:
            rose = bool(pair.significant and pair.change and pair.change.value > 0)
        if not runs[latest].error_per_cz:
            found.append(f"{latest} has no score")
        elif rose:
            found.append(f"the error per CZ rose to {with_interval(runs[latest].error_per_cz)} in {latest}")
        for coupler in pair.couplers:
            before, after = (each.value if each else NO_SIGNAL for each in (coupler.before, coupler.after))
            if after > before:
                found.append(
                    f"coupler {qubit_names(coupler.qubits)} went from {_error(before)} to {_error(after)} in {latest}"
                )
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
    if not history.same_layout:
        subject = "The error of the couplers that runs share"
    found = []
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


def _chip_sentences(first: RunRow, second: RunRow) -> list[str]:
    """Which of two chips wins at what, in ratios. Nothing unless both runs mapped a whole chip.

    Best chains come first. A chip's mean is ruled by its worst couplers, which no one has to use.
    """
    ours, theirs = ({row.qubits: row.error_per_cz for row in run.best_chains} for run in (first, second))
    ratios = {width: theirs[width] / ours[width] for width in ours if ours[width] and theirs.get(width)}
    if not (first.whole_chip and second.whole_chip and ratios):
        return []

    def winner_at(width: int) -> RunRow | None:
        if ratios[width] > _EVEN:
            return first
        return second if ratios[width] < 1 / _EVEN else None

    found = []
    for better, group in itertools.groupby(ratios, winner_at):
        widths = list(group)
        chains = f"For a chain of {_span(widths)} qubits"
        if better is None:
            found.append(f"{chains}, {first.name} and {second.name} are even.")
        else:
            other = second if better is first else first
            times = _span([round(max(ratios[width], 1 / ratios[width]), 1) for width in widths])
            found.append(
                f"{chains}, use {better.name}: the best that {other.name} offers has {times} times the error."
            )
    if max(ours) != max(theirs):
        found.append(
            f"The longest chain found has {max(ours)} qubits on {first.name}, and {max(theirs)} on {second.name}."
        )
    means = [run.error_per_cz.value if run.error_per_cz else None for run in (first, second)]
    for subject, values, caution in (
        ("median coupler", (first.median_coupler_error, second.median_coupler_error), ""),
        ("median readout", (first.median_readout_error, second.median_readout_error), ""),
        ("mean over all couplers", means, " That counts the worst couplers too, which a chain can avoid."),
    ):
        if all(values):
            (low, winner), (high, loser) = sorted(zip(filter(None, values), (first.name, second.name)))
            verdict = f"is {high / low:.1f} times better on {winner}" if high > _EVEN * low else "is even"
            found.append(
                f"The {subject} {verdict}: {percent(low)}, against {percent(high)} on {loser}.{caution}"
            )
    return found


def _span(values: Sequence[float]) -> str:
    low, high = min(values), max(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def shown_curves(comparison: ComparisonData, reports: dict[str, Result]) -> dict[str, list[CurveRow]]:
    """The few observables of `comparison` that are printed and drawn: the sums in `reports` first."""
    sums = {row.name for report in reports.values() for row in report.sums}
    of_sums = by_name([row for row in comparison.curves if row.name in sums])
    shown = dict(itertools.islice(of_sums.items(), _MOST_CURVES))
    return shown | telling(
        [row for row in comparison.curves if row.name not in sums], _MOST_CURVES - len(shown)
    )


def shared_kind(rows: list[CurveRow]) -> str:
    """The most mitigated kind of value that every run has, among the `rows` of one observable."""
    kinds = {
        leading_kind([row for row in rows if row.run == run]) for run in {row.run for row in rows if row.raw}
    }
    return next((kind for kind in ("raw", "corrected") if kind in kinds), "mitigated")


def charge_sentences(reports: dict[str, Result]) -> list[str]:
    """For each of the named `reports`: whether its automaton is free, and how it kept the charges that it measured."""
    found = []
    for name, report in reports.items():
        if report.automaton.free:
            text = f"{name} is free fermions, and so conserves every charge."
        elif report.automaton.rule == "goldilocks":
            text = f"{name} is not free, and of the charges conserves only Q1, which counts the domain walls."
        else:
            text = f"{name} is not free, and conserves none of the charges."
        charges = by_name([row for row in report.sums if row.raw and is_charge_name(row.name)])
        for charge, own in charges.items():
            first, last = own[0], own[-1]
            kind = leading_kind([last])
            exact = "" if last.exact is None else f", for an exact {number(last.exact)}"
            text += (
                f" {charge} went from {number(first.shown(leading_kind([first])).value)} to "
                f"{number(last.shown(kind).value)} ({kind}) by step {last.steps}{exact}."
            )
        if rows := [row for row in report.charges if row.corrected]:
            kept = {row.name: f"{row.corrected.value / row.expected:.0%}" for row in rows if row.corrected}
            shares = joined([f"{share} of {name}" for name, share in kept.items()])
            text += f" By step {rows[-1].steps} it kept {shares}."
        if report.postselection:
            row = report.postselection[-1]
            text += (
                f" At step {row.steps}, {percent(row.retention.value)} of the shots kept Q1, with their "
                f"{plural(row.walls, 'wall')}; the mean had {row.walls + row.wall_drift.value:.2f}."
            )
        found.append(text)
    return found


def experiment_table(reports: dict[str, Result]) -> list[list[str]]:
    """What each of the named `reports` ran, under a heading."""
    heading = ["run", "update", "CZ a step", "state", "backend", "qubits", "rms error, raw"]
    rows = [
        [
            name,
            update_text(report),
            str(report.automaton.cz_per_step),
            (report.provenance.state or "")[:12],
            marked_backend(report),
            str(report.qubits),
            number(report.accuracy[0].raw if report.accuracy else None),
        ]
        for name, report in reports.items()
    ]
    return [heading, *rows]


def deepest_table(curves: dict[str, list[CurveRow]]) -> list[list[str]]:
    """Each run's deepest value of the `curves`, beside its first, under a heading."""
    table = [["observable", "run", "steps", "exact at first", "exact", "measured", "as"]]
    for title, rows in curves.items():
        kind = shared_kind(rows)
        for run in dict.fromkeys(row.run for row in rows):
            own = [row for row in rows if row.run == run]
            measured = getattr(own[-1], kind)
            exact = ("unknown" if row.exact is None else number(row.exact) for row in (own[0], own[-1]))
            shown = with_interval(measured, number) if measured else "none"
            table.append([title[:30], run, str(own[-1].steps), *exact, shown, kind])
    return table


def _experiment_warnings(reports: dict[str, Result]) -> list[str]:
    """What could pass for a difference in the dynamics of the named `reports`."""
    found = []
    if len({(report.qubits, report.provenance.state) for report in reports.values()}) > 1:
        found.append("These experiments differ in their size or their state.")
    elif len({report.automaton.cz_per_step for report in reports.values()}) > 1:
        found.append(
            "These automata have different numbers of CZs, so noise can pass for physics. To give a free V the depth "
            "of a generic one, use --sign plus --template general."
        )
    return found
