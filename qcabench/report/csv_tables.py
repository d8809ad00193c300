"""A report's tables as CSV."""

import csv
import io
import math
import re
from typing import Any

from qcabench.analysis.records import ReportData
from qcabench.analysis.statistics.estimates import Estimate
from qcabench.report.sections import SECTIONS

_SUMMARY = (
    "label backend simulated partial qubits shots method error_per_cz average_gate_error step_fidelity "
    "running_over_frozen calibration_error_per_cz layer_fidelity_error_per_cz leakage_per_cz angle_offset drift"
)
# An interval is known to about 5%, so three digits of its width are enough. Exact values keep six.
_DIGITS_OF_WIDTH, _MOST_DIGITS = 3, 6
# Past this many decimals, a number is rounding.
_NO_ROUNDING = 12


def report_tables(report: ReportData) -> dict[str, str]:
    """The CSV text of each table of `report` that has rows, by name."""
    data = report.model_dump(include=set(_SUMMARY.split()))
    tables = {"summary": [{name: data[name] for name in _SUMMARY.split()} | {"verdict": report.fit.verdict}]}
    tables["findings"] = [finding.model_dump() for finding in report.findings]
    for section in SECTIONS:
        tables |= section.tables(report)
    return {name: as_csv(rows) for name, rows in tables.items() if rows}


def as_csv(rows: list[dict[str, Any]]) -> str:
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
        value = " ".join(map(str, value))
    if isinstance(value, str) and re.match(r"\s*[-+=@]|[\t\r]", value):
        return "'" + value  # A spreadsheet would take it for a formula.
    if isinstance(value, str) and len(value) > 1 and value.isdigit():
        return "'" + value  # Or strip the leading zeros of a state.
    return value
