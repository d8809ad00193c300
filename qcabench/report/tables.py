"""A report's tables: those that the page and the terminal show, and the CSV files."""

import csv
import io
import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from qcabench.report import sentences
from qcabench.report.notation import listed, number, percent, plural, printable, qubit_names, with_interval
from qcabench.result.circuits import ScoreData
from qcabench.result.rows import (
    Estimate,
    EstimateRow,
    NoiseModelRow,
    PopulationRow,
    PostselectionRow,
    Suspect,
    ValueRow,
)
from qcabench.result.run import BAD_READOUT, Result

if TYPE_CHECKING:  # A terminal shows these tables too, and does not wait for Matplotlib.
    from matplotlib.figure import Figure

    from qcabench.report.chip_map import ChipMap


RAW_SHOTS = "raw shots of this run"
_Value = TypeVar("_Value", bound=ValueRow)
_Row = TypeVar("_Row", PostselectionRow, PopulationRow)
Rows = list[dict[str, Any]]

# The keys of report.json in summary.csv, and those that get a CSV file each.
_SUMMARY = (
    "label backend simulated partial qubits shots method error_per_cz average_gate_error step_fidelity "
    "steps_to_half_signal median_coupler_error running_over_frozen calibration_error_per_cz "
    "layer_fidelity_error_per_cz leakage_per_cz angle_offset drift"
)
_LISTS = (
    "findings suspects correlations readout_matrices couplers bonds idle budget xeb echo charges postselection "
    "networks best_chains observables sums estimates"
)
# These name a row, and so come first.
_LEADING = ("pauli", "name", "label")
# An interval is known to about 5%, so three digits of its width are enough. Exact values keep six.
_DIGITS_OF_WIDTH, _MOST_DIGITS = 3, 6
# Past this many decimals, a number is rounding.
_NO_ROUNDING = 12


class Section(NamedTuple):
    """A part of a page."""

    title: str
    caption: str
    panels: "Mapping[str, Figure]" = {}
    """By the name that each has in `--figures`."""
    table: Sequence[Sequence[str]] = ()
    """Rows of text below the panels, the heading first."""
    chip: "ChipMap | None" = None
    choices: Mapping[str, Sequence[Sequence[str]]] = {}
    """Tables of which the reader picks one, by name. They share the heading in `table`."""


def suspects(report: Result) -> Section | None:
    if not report.suspects:
        return None
    ranked = sentences.to_avoid(report)
    ranked += [each for each in report.suspects if each not in ranked]
    rows = [
        (sentences.suspect_name(each), _own_error(each, report), sentences.baselines(each)) for each in ranked
    ]
    caption = (
        "Avoid a part that is worse than the others, and recalibrate one that is worse than its calibration. Crosstalk "
        "strikes an idle coupler's two qubits while the gates on either side run together."
    )
    return Section(
        "What to avoid or recalibrate", caption, table=[("Where", "Its error", "Worse than"), *rows]
    )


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
        (qubit_names(row.qubits), row.kind, with_interval(row.error), sentences.correlation(row))
        for row in report.correlations
    ]
    caption = "Every pair of qubits that ran together was tested. On the map, an arc joins each of these."
    heading = ("Qubits", "In", "Error", "What happens")
    return Section("Qubits that err together", caption, table=[heading, *rows]) if rows else None


def noise_models(report: Result) -> Section | None:
    if not report.noise_models:
        return None
    ours, factor = report.frozen_error_per_cz, with_interval(report.running_over_frozen, number)
    fit = report.fit.verdict.replace("_", " ")
    rows = [("this run's own", percent(ours.value if ours else None), factor, fit, "")]
    for row in report.noise_models:
        factor = with_interval(row.running_over_model, number)
        fit = row.fit.verdict if row.fit else "not tested"
        rows.append((row.label, percent(row.error_per_cz), factor, fit, _differences(row) if ours else ""))
    caption = (
        "The factor is what the automaton's shots ask of a model's rates: 1 if it is right, and 2 if it has half the "
        "noise. The fit says whether the model, so scaled, explains those shots."
    )
    heading = ("Model", "Error per CZ", "Factor", "Fit", "Differs most from ours")
    return Section("Imported noise models", caption, table=[heading, *rows])


def _differences(row: NoiseModelRow) -> str:
    named = [
        f"{each.kind} {qubit_names(each.qubits)} ({percent(each.model)} for {percent(each.measured.value)})"
        for each in row.differences[:3]
    ]
    more = f" and {row.differing - len(named)} more" if row.differing > len(named) else ""
    return ", ".join(named) + more or "nowhere beyond chance"


def statuses(report: Result) -> Section | None:
    """What became of each coupler. An experiment measures none, and of a sound lone chain the bonds say it all."""
    couplers = report.couplers
    amiss = {
        "Couplers with no signal": [qubit_names(row.qubits) for row in couplers if row.status == "no_signal"],
        "Dead couplers": [qubit_names(row.qubits) for row in couplers if row.status == "dead"],
        "Dead qubits": list(map(str, report.dead_qubits)),
        f"Qubits with over {BAD_READOUT:.0%} readout error": list(map(str, report.badly_read_qubits)),
        "Couplers that were measured twice and disagree, from drift, or from crosstalk or waits that differ by pass": [
            qubit_names(row.qubits) for row in couplers if row.passes_disagree
        ],
    }
    rows = [(what, listed(names, 20)) for what, names in amiss.items() if names]
    some_not_run = len(couplers) > len(report.bonds)
    if report.fit.verdict == "not_scored" or not (rows or some_not_run or len(report.passes) > 1):
        return None
    counts = Counter[str](row.status for row in couplers)
    names = {"measured": "measured", "no_signal": "with no signal", "dead": "dead", "untested": "untested"}
    tally = ", ".join(f"{counts[status]} {name}" for status, name in names.items() if counts[status])
    advice = " `--qubits all` measures every live one." if some_not_run and len(report.passes) == 1 else ""
    caption = f"Of {plural(len(couplers), 'coupler')}: {tally}.{advice}"
    return Section("Every coupler", caption, table=[("What", "Which"), *rows] if rows else [])


def mitigation_table(rows: list[EstimateRow]) -> list[tuple[str, ...]]:
    first, raw = rows[0], rows[0].raw_rms_error
    baseline, name = (first.rms_error, "the first") if raw is None else (raw, "raw")
    table: list[tuple[str, ...]] = [("Result", "rms error", f"Against {name}", "Error bars")]
    if raw is not None:
        table.append((RAW_SHOTS, number(raw), "", ""))
    for row in rows:
        held = "" if row.coverage is None else f": {row.coverage:.0%} hold the exact value"
        gain = "" if raw is None and row is first else _gain(baseline, row.rms_error)
        bars = "none given" if row.error_bars == "none" else row.error_bars.replace("_", " ")
        table.append((row.label, number(row.rms_error), gain, bars + held))
    return table


def _gain(before: float | None, after: float | None) -> str:
    if not before or not after or not 1e-3 < before / after < 1e3:
        return ""
    ratio = max(before / after, after / before)
    return "the same" if ratio < 1.05 else f"{ratio:.1f} times {'smaller' if after < before else 'larger'}"


def budget(report: Result) -> Section | None:
    rows = [(row.kind, with_interval(row.error)) for row in report.budget]
    caption = "The kinds of error that can be told apart. They add up to the headline."
    return Section("Error budget", caption, table=[("Kind", "Error per CZ"), *rows]) if rows else None


def charges(report: Result) -> Section | None:
    """With a fitted noise, each is as it was read, beside that noise's prediction. Otherwise it is corrected."""
    deepest = {row.name: row for row in report.charges}.values()
    if not deepest:
        return None
    is_corrected = all(row.corrected and row.predicted is None for row in deepest)
    kinds = ["corrected for readout"] if is_corrected else ["with the fitted noise", "measured"]
    table = [["", "state", "steps", "exact", *kinds]]
    for row in deepest:
        as_read = [number(row.predicted), with_interval(row.measured, number)]
        found = [with_interval(row.corrected, number)] if is_corrected else as_read
        table.append([row.name, row.state, str(row.steps), number(row.expected), *found])
    caption = "Conserved quantities, which only noise can change, at the deepest step:"
    return Section("Conserved quantities", caption, table=table)


def values(report: Result) -> Section | None:
    """Every observable at every depth."""
    rows = [row for row in (*report.sums, *report.observables) if row.raw]
    kinds = sentences.shown_kinds(rows)
    choices = {
        name: [
            [str(row.steps), number(row.exact), *(with_interval(row.shown(kind), number) for kind in kinds)]
            for row in own
        ]
        for name, own in by_name(rows).items()
    }
    caption = "With 95% intervals. Only those of mitigated values allow for the errors of the gates."
    heading = ["steps", "exact", *kinds]
    return Section("Any observable", caption, table=[heading], choices=choices) if rows else None


def signal_table(score: ScoreData) -> list[tuple[str, ...]]:
    """The circuits of `score`, under a heading."""
    rows = [
        (
            printable(row.name),
            f"{row.two_qubit_gates:,}",
            with_interval(row.signal, number),
            number(row.model_signal),
        )
        for row in score.circuits
    ]
    table: list[tuple[str, ...]] = [("circuit", "two-qubit gates", "signal (95% interval)", "fitted"), *rows]
    return table if score.couplers else [row[:-1] for row in table]


def pictured_rows(rows: list[_Row]) -> list[_Row]:
    """Those of the `rows` whose state was read at the most depths. If several were, the one that moves most."""
    depths = Counter(row.state for row in rows)
    state = max(depths, key=lambda state: (depths[state], len(set(state))), default=None)
    return [row for row in rows if row.state == state]


def telling(rows: Sequence[_Value], most: int) -> dict[str, list[_Value]]:
    """The `rows` of up to this `most` observables: of too many, an even spread of the quarter that move most."""
    groups = list(by_name(rows).items())
    if len(groups) > most:
        values = (
            [row.raw.value if row.exact is None and row.raw else row.exact or 0 for row in own]
            for _, own in groups
        )
        ranks = np.argsort([min(own) - max(own) for own in values], kind="stable")
        moving = np.sort(ranks[: max(len(groups) // 4, most)])
        groups = [groups[each] for each in moving[np.linspace(0, len(moving) - 1, most).round().astype(int)]]
    return dict(groups)


def by_name(rows: Sequence[_Value]) -> dict[str, list[_Value]]:
    """The `rows` of each observable."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.name].append(row)
    return groups


def csv_tables(report: Result) -> dict[str, str]:
    """The CSV text of each table of `report` that has rows, by name."""
    data = report.model_dump()
    # Among the observables, `expected` is a value with noise.
    data["charges"] = [
        {"exact" if key == "expected" else key: row[key] for key in row} for row in data["charges"]
    ]
    tables = {"summary": [{name: data[name] for name in _SUMMARY.split()} | {"verdict": report.fit.verdict}]}
    nested = ("budget", "by_pass", "by_sublayer", "gates", "by_depth", "values", "profile")
    tables |= {name: without(data[name], *nested) for name in _LISTS.split()}
    tables |= {f"phases_{name}": rows for name, rows in (data["phases"] or {}).items()}
    tables |= {
        "checks": data["fit"]["checks"],
        "readout": [
            {"site": site, "qubit": qubit, "error": error}
            for site, (qubit, error) in enumerate(zip(report.layout, data["readout"]))
        ],
        "bond_budgets": _nested(data["bonds"], "budget", "qubits"),
        "decay_automaton": _nested(data["decays"]["automaton"], "points", "state", "basis", depth="steps"),
        "decay_couplers": _nested(data["decays"]["couplers"], "points", "qubits", depth="gates"),
        "noise_models": [
            row | {"fit": row["fit"] and row["fit"]["verdict"]}
            for row in without(data["noise_models"], "differences")
        ],
        "noise_model_differences": _nested(data["noise_models"], "differences", "label"),
        "estimates_by_depth": _nested(data["estimates"], "by_depth", "label"),
        "estimated_values": _nested(data["estimates"], "values", "label"),
        "populations": [
            {"circuit": row["circuit"], "steps": row["steps"], "site": site}
            | {
                name: row[name] and row[name][site]
                for name in ("exact", "raw", "postselected", "extrapolated", "postselected_noise")
            }
            for row in data["populations"]
            for site in range(len(row["raw"]))
        ],
    }
    return {name: as_csv(rows) for name, rows in tables.items() if rows}


def without(rows: Rows, *nested: str) -> Rows:
    """The `rows` less their `nested` tables, which fit in no cell."""
    return [
        {k: row[k] for k in sorted(row, key=lambda k: k not in _LEADING) if k not in nested} for row in rows
    ]


def _nested(rows: Rows, inner: str, *kept: str, depth: str = "depth") -> Rows:
    """The `inner` rows of each of the `rows`, behind its `kept` columns. Their depth has this name."""
    return [
        {key: row[key] for key in kept}
        | {depth if key == "depth" else key: value for key, value in each.items()}
        for row in rows
        for each in row[inner]
    ]


def as_csv(rows: Rows) -> str:
    """An estimate takes three columns."""
    estimates = {key for row in rows for key, value in row.items() if isinstance(value, dict)}
    flat = [
        {
            name: _cell(cell)
            for key, value in row.items()
            for name, cell in (_estimate_cells(key, value) if key in estimates else [(key, value)])
        }
        for row in rows
    ]
    stream = io.StringIO()
    writer = csv.DictWriter(stream, flat[0])
    writer.writeheader()
    writer.writerows(flat)
    return stream.getvalue()


def _estimate_cells(key: str, estimate: Any) -> list[tuple[str, float | None]]:
    """All three end at the same decimal place, which the interval's width sets."""
    width = estimate["high"] - estimate["low"] if estimate and estimate["high"] is not None else 0
    decimals = _DIGITS_OF_WIDTH - 1 - math.floor(math.log10(width)) if width > 0 else _NO_ROUNDING
    return [
        (
            key if part == "value" else f"{key}_{part}",
            estimate and estimate[part] and round(estimate[part], decimals),
        )
        for part in Estimate.model_fields
    ]


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        value = round(value, _NO_ROUNDING)
        return int(value) if value.is_integer() and abs(value) < 1e15 else f"{value:.{_MOST_DIGITS}g}"
    if isinstance(value, list | tuple):
        return " ".join(map(str, value))  # Numbers or our own words, and never a user's text.
    if isinstance(value, str) and re.match(r"\s*[-+=@]|[\t\r]", value):
        return "'" + value  # A spreadsheet would take it for a formula.
    if isinstance(value, str) and len(value) > 1 and value.isdigit():
        return "'" + value  # Or strip the leading zeros of a state.
    return value
