"""A report's tables as CSV."""

import csv
import io
import math
import re
from typing import Any

from qcabench.result.rows import Estimate
from qcabench.result.run import Result

Rows = list[dict[str, Any]]

_SUMMARY = (
    "label backend simulated partial qubits shots method error_per_cz average_gate_error step_fidelity "
    "median_coupler_error running_over_frozen calibration_error_per_cz layer_fidelity_error_per_cz leakage_per_cz "
    "angle_offset drift"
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


def report_tables(report: Result) -> dict[str, str]:
    """The CSV text of each table of `report` that has rows, by name."""
    data = report.model_dump()
    for row, observable in zip(data["observables"], report.observables):
        row["name"] = observable.title
    tables = {"summary": [{name: data[name] for name in _SUMMARY.split()} | {"verdict": report.fit.verdict}]}
    tables |= {
        name: without(
            data[name], "budget", "by_pass", "by_sublayer", "gates", "by_depth", "values", "profile"
        )
        for name in _LISTS.split()
    }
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


def _estimate_cells(key: str, estimate: dict[str, float] | None) -> list[tuple[str, float | None]]:
    """All three end at the same decimal place, which the interval's width sets."""
    width = estimate["high"] - estimate["low"] if estimate else 0
    decimals = _DIGITS_OF_WIDTH - 1 - math.floor(math.log10(width)) if width > 0 else _NO_ROUNDING
    return [
        (key if part == "value" else f"{key}_{part}", round(estimate[part], decimals) if estimate else None)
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
