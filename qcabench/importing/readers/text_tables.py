"""Text tables: outcomes and counts, one outcome a line, or one bit a cell."""

import csv
import re
from collections.abc import Callable

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers.outcomes import OUTCOME, from_outcomes
from qcabench.importing.readers.result import ReadOptions, Result, bit_table

_SHARE_TITLE = re.compile(r"probab|percent|%|fraction", re.IGNORECASE)
_COUNT_TITLE = re.compile(rf"count|freq|shots|occur|times|{_SHARE_TITLE.pattern}", re.IGNORECASE)
_OUTCOME_TITLE = re.compile(r"outcome|bit.?string|state|key|result|sample", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.' \u00a0\u202f])\d{3}(\1\d{3})*")
_PADDING = " \t\u00a0\"'="
_MAX_TITLE_ROWS = 10


def read_table(content: bytes, options: ReadOptions) -> Result:
    lines = [line for line in content.decode(errors="replace").splitlines() if line.strip(_PADDING + ",;|")]
    lines = [line for line in lines if not re.match(r"#(?![A-Z/0]+[!?]|N/A)", line)]  # A comment, not #REF!
    sample = [lines[len(lines) // 2], lines[-1]] if lines else []
    delimiter = next((mark for mark in "\t;|,:" if any(mark in line.strip() for line in sample)), None)
    if delimiter is None and any(re.fullmatch(r"\s*\S+ +\S*[2-9]\S*\s*", line) for line in lines[:1000]):
        lines, delimiter = ["\t".join(line.split()) for line in lines], "\t"

    def cells(line: str) -> list[str]:
        if delimiter is None:
            return [line.strip(_PADDING)]
        quoted = '"' in line
        row = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if quoted
            else line.split(delimiter)
        )
        return [text for cell in row if (text := cell.strip(_PADDING))]

    heads = [cells(line) for line in lines[:_MAX_TITLE_ROWS]]
    start = next(
        (n for n, row in enumerate(heads) if _is_data(row) or (n and _is_header(heads[n - 1], row))), None
    )
    if start is None:
        raise InputError("No shots were found in it. docs/devices.md lists the formats that are read.")
    del lines[:start]
    columns, titles = len(heads[start]), heads[start - 1] if start else []
    if columns == 1 and _is_header(titles, heads[start]):
        raise InputError(
            f"The row {lines[0][:60]!r} has no count. Give each outcome a whole number of shots."
        )
    if columns == 1:
        return from_outcomes([(cells(line) or [""])[0] for line in _checked(lines, cells, 1)], None, options)

    counted = next((n for n, title in enumerate(titles[::-1]) if _COUNT_TITLE.search(title)), None)
    if (
        counted is None
        and (columns > 2 or options.width == 2)
        and all(len(cell) == 1 for cell in heads[start])
    ):
        if (result := _bit_cells(lines, delimiter or ",", columns)) is not None:
            numbers = [int(found[0]) for title in titles if (found := re.search(r"\d+", title))]
            if sorted(numbers) == list(range(columns)) != numbers:
                result.raw = result.raw[:, np.argsort(numbers)]  # Columns such as q2, q1, q0.
            return result
    rows = [cells(line) for line in _checked(lines, cells, columns)]
    outcome, count = _columns(titles, columns)
    counts = [_count(row[count]) for row in rows]
    return from_outcomes([row[outcome] for row in rows], counts, options)


def _is_data(row: list[str]) -> bool:
    """A row that starts with an outcome is data however damaged, since skipping it would lose shots."""
    numeric = all(re.match(r"[-+.]?\d", cell) for cell in row)
    return any(OUTCOME.fullmatch(cell) for cell in (row if numeric else row[:1]))


def _is_header(row: list[str], following: list[str]) -> bool:
    names = [cell for cell in row if not re.search(r"\d", cell)]
    titled = all(any(map(title.search, names)) for title in (_COUNT_TITLE, _OUTCOME_TITLE))
    return titled and len(names) == len(row) > 1 and any(OUTCOME.fullmatch(cell) for cell in following)


def _checked(lines: list[str], cells: Callable[[str], list[str]], columns: int) -> list[str]:
    for line in lines:
        if len(cells(line)) != columns:
            raise InputError(
                f"The row {line[:60]!r} does not have {columns} cells as the first has. "
                "The file may be cut short; copy it again, or mend the row."
            )
    return lines


def _columns(titles: list[str], columns: int) -> tuple[int, int]:
    """Which columns hold the outcomes and the counts. A data frame's index column has no title."""
    offset = columns - len(titles)
    counts = [n for n, title in enumerate(titles) if _COUNT_TITLE.search(title)]
    counts.sort(key=lambda n: bool(_SHARE_TITLE.search(titles[n])))
    if counts and _SHARE_TITLE.search(titles[counts[0]]):
        raise InputError(
            f"Its column {titles[counts[0]]!r} holds probabilities with no shot count, and the intervals need "
            "one. Save counts."
        )
    others = [n for n in range(len(titles)) if n not in counts]
    others.sort(key=lambda n: not _OUTCOME_TITLE.search(titles[n]))
    if counts and others and offset in (0, 1):
        return others[0] + offset, counts[0] + offset
    if columns == 2:
        return 0, 1
    raise InputError(f"Its {columns} columns are not clear. Give two of them the titles outcome and count.")


def _count(text: str) -> str:
    """Undo thousands separators and decimal commas. No count has three decimals, but 1.000 may be either."""
    if _GROUPED.fullmatch(text):
        if re.fullmatch(r"\d+[.,]000", text):
            raise InputError(
                f"The count {text} could be a thousand times too large. Save it without separators."
            )
        return re.sub(r"\D", "", text)
    return text.replace(",", ".")


def _bit_cells(lines: list[str], delimiter: str, columns: int) -> Result | None:
    """One shot a row and one bit a cell, bit 0 first."""
    skipped = (delimiter + " \"'").encode()
    rows = [line.encode().translate(None, skipped) for line in lines]
    if set(map(len, rows)) != {columns}:
        return None
    table = np.frombuffer(b"".join(rows), np.uint8).reshape(-1, columns) - np.uint8(48)
    return Result(bit_table(table), "left") if table.max() <= 1 else None
