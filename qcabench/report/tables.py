"""The sections that are only text, and the choices of rows that the terminal and the page share."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from qcabench.report.notation import listed, number, percent, plural, qubit_names, with_interval
from qcabench.report.section import Section
from qcabench.report.wording import baselines, correlation, suspect_name
from qcabench.result.rows import (
    EstimateRow,
    NoiseModelRow,
    PopulationRow,
    PostselectionRow,
    Suspect,
    ValueRow,
)
from qcabench.result.run import BAD_READOUT, Result

_ERROR_BARS = {
    "honest": "honest",
    "too_narrow": "too narrow",
    "too_wide": "too wide",
    "none": "none given",
    "not_judged": "not judged",
}
RAW_SHOTS = "raw shots of this run"
_Value = TypeVar("_Value", bound=ValueRow)
_Row = TypeVar("_Row", PostselectionRow, PopulationRow)
# The colour and marker of each, as an index of SERIES.
MEASURED = {"raw": 1, "corrected": 0, "postselected": 2, "extrapolated": 3}


def suspects(report: Result) -> Section | None:
    if not report.suspects:
        return None
    rows = [(suspect_name(each), _own_error(each, report), baselines(each)) for each in report.suspects]
    caption = (
        "Worse than the rest of the run or than calibration, allowing for the number tested. Crosstalk strikes an idle "
        "coupler's two qubits while the gates on either side run together."
    )
    return Section("What to avoid", caption, {}, [("Where", "Its error", "Worse than"), *rows])


def _own_error(suspect: Suspect, report: Result) -> str:
    """As the map shows it. A qubit has no error of its own there, so it gets those of its couplers."""
    if suspect.excess is None:
        return "no signal left"
    if suspect.kind == "crosstalk":
        return with_interval(suspect.excess)
    own = [row for row in report.couplers if row.error and set(suspect.qubits) <= set(row.qubits)]
    if suspect.kind == "coupler":
        return with_interval(own[0].error if own else None)
    return ", ".join(f"{percent(row.error.value)} on {qubit_names(row.qubits)}" for row in own if row.error)


def correlations(report: Result) -> Section | None:
    rows = [
        (qubit_names(row.qubits), row.kind, with_interval(row.error), correlation(row))
        for row in report.correlations
    ]
    caption = "Every pair of qubits that ran together was tested. On the map, an arc joins each of these."
    return (
        Section("Qubits that err together", caption, {}, [("Qubits", "In", "Error", "What happens"), *rows])
        if rows
        else None
    )


def noise_models(report: Result) -> Section | None:
    if not report.noise_models:
        return None
    ours = report.frozen_error_per_cz
    rows = [
        (
            "this run's own",
            percent(ours.value if ours else None),
            with_interval(report.running_over_frozen, False),
            report.fit.verdict.replace("_", " "),
            "",
        ),
        *(
            (
                row.label,
                percent(row.error_per_cz),
                with_interval(row.running_over_model, False),
                row.fit.verdict if row.fit else "not tested",
                _differences(row) if ours else "",
            )
            for row in report.noise_models
        ),
    ]
    caption = (
        "The factor is what the automaton's shots ask of a model's rates: 1 if it is right, and 2 if it has half the "
        "noise. The fit says whether the model, so scaled, explains those shots."
    )
    heading = ("Model", "Error per CZ", "Factor", "Fit", "Differs most from ours")
    return Section("Imported noise models", caption, {}, [heading, *rows])


def _differences(row: NoiseModelRow) -> str:
    named = [
        f"{each.kind} {qubit_names(each.qubits)} ({percent(each.model)} for {percent(each.measured.value)})"
        for each in row.differences[:3]
    ]
    more = f" and {row.differing - len(named)} more" if row.differing > len(named) else ""
    return ", ".join(named) + more or "nowhere beyond chance"


def statuses(report: Result) -> Section | None:
    if not _is_news(report):
        return None
    rows = _rows(report)
    return Section("Every coupler", _tally(report), {}, [("What", "Which"), *rows] if rows else [])


def _is_news(report: Result) -> bool:
    """For a lone chain with nothing amiss, the bonds say it all. An experiment measures no coupler."""
    if report.fit.verdict == "not_scored":
        return False
    return len(report.couplers) > len(report.bonds) or len(report.passes) > 1 or bool(_rows(report))


def _tally(report: Result) -> str:
    statuses = [row.status for row in report.couplers]
    names = {"measured": "measured", "no_signal": "with no signal", "dead": "dead", "untested": "untested"}
    counts = ", ".join(f"{statuses.count(key)} {name}" for key, name in names.items() if key in statuses)
    one_chain = len(report.passes) == 1 and len(statuses) > len(report.bonds)
    advice = " `--qubits all` measures every live one." if one_chain else ""
    return f"Of {plural(len(statuses), 'coupler')}: {counts}.{advice}"


def _rows(report: Result) -> list[tuple[str, str]]:
    couplers = report.couplers
    parts = {
        "Couplers with no signal": [qubit_names(row.qubits) for row in couplers if row.status == "no_signal"],
        "Dead couplers": [qubit_names(row.qubits) for row in couplers if row.status == "dead"],
        "Dead qubits": list(map(str, report.dead_qubits)),
        f"Qubits with over {BAD_READOUT:.0%} readout error": list(map(str, report.badly_read_qubits)),
        "Couplers that were measured twice and disagree, from drift, or from crosstalk or waits that differ by pass": [
            qubit_names(row.qubits) for row in couplers if row.passes_disagree
        ],
    }
    return [(name, listed(names, 20)) for name, names in parts.items() if names]


def mitigation_table(rows: list[EstimateRow]) -> list[tuple[str, ...]]:
    first, raw = rows[0], rows[0].raw_rms_error
    baseline, name = (first.rms_error, "the first") if raw is None else (raw, "raw")
    table: list[tuple[str, ...]] = [("Result", "rms error", f"Against {name}", "Error bars")]
    table += [] if raw is None else [(RAW_SHOTS, number(raw), "", "")]
    for row in rows:
        held = "" if row.coverage is None else f": {row.coverage:.0%} hold the exact value"
        gain = "" if raw is None and row is first else _gain(baseline, row.rms_error)
        table.append((row.label, number(row.rms_error), gain, _ERROR_BARS[row.error_bars] + held))
    return table


def _gain(before: float | None, after: float | None) -> str:
    if not before or not after or not 1e-3 < before / after < 1e3:
        return ""
    ratio = max(before / after, after / before)
    return "the same" if ratio < 1.05 else f"{ratio:.1f} times {'smaller' if after < before else 'larger'}"


def pictured_rows(rows: list[_Row]) -> list[_Row]:
    """Those of the `rows` whose state was read at the most depths. If several were, the one that moves most."""
    depths = Counter(row.state for row in rows)
    state = max(depths, key=lambda state: (depths[state], len(set(state))), default=None)
    return [row for row in rows if row.state == state]


def telling(rows: Sequence[_Value], most: int) -> dict[str, list[_Value]]:
    """The `rows` of up to this `most` observables: of too many, an even spread of the quarter that move most."""
    groups = list(by_title(rows).items())
    if len(groups) > most:
        values = (
            [row.raw.value if row.exact is None and row.raw else row.exact or 0 for row in own]
            for _, own in groups
        )
        ranks = np.argsort([min(own) - max(own) for own in values], kind="stable")
        moving = np.sort(ranks[: max(len(groups) // 4, most)])
        groups = [groups[each] for each in moving[np.linspace(0, len(moving) - 1, most).round().astype(int)]]
    return dict(groups)


def by_title(rows: Sequence[_Value]) -> dict[str, list[_Value]]:
    """The `rows` of each observable."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.title].append(row)
    return groups


def budget(report: Result) -> Section | None:
    rows = [(row.kind, with_interval(row.error)) for row in report.budget]
    caption = "The kinds of error that can be told apart. They add up to the headline."
    return Section("Error budget", caption, {}, [("Kind", "Error per CZ"), *rows]) if rows else None


def charges(report: Result) -> Section | None:
    rows = [
        (
            row.name,
            str(row.steps),
            number(row.expected),
            number(row.predicted),
            with_interval(row.measured, False),
        )
        for row in {row.name: row for row in report.charges}.values()
    ]
    heading = ("", "steps", "ideal", "expected with this noise", "measured")
    caption = "Conserved quantities, which only noise can change, at the deepest step:"
    return Section("Conserved quantities", caption, {}, [heading, *rows]) if rows else None
