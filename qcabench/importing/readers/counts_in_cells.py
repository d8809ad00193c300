"""Tables that have a row for each result, with its counts in one cell."""

import csv
import io
import re
from dataclasses import replace
from typing import Any

from qcabench.errors import InputError
from qcabench.importing.readers.documents import find_results
from qcabench.importing.readers.literals import parse_document
from qcabench.importing.readers.plain_layouts import holds_counts
from qcabench.importing.readers.result import ReadOptions, Result
from qcabench.plans.ids import is_circuit_id

# Between semicolons or tabs, a cell with commas needs no quotes.
_COUNTS_CELL = re.compile(rb"""([,;\t]|^)"\{|([;\t])\{['"(]*\d""", re.MULTILINE)
_HEAD_BYTES = 20_000


def counts_in_cells(text: bytes | bytearray, options: ReadOptions) -> list[Result]:
    """The results of such a table in `text`, read with `options`. Other text has none."""
    if not (found := _COUNTS_CELL.search(text[:_HEAD_BYTES])):
        return []
    rows = _rows(text, (found[1] or found[2] or b",").decode())
    cells = ((n, place) for n, row in enumerate(rows) for place, cell in enumerate(row) if cell[:1] == "{")
    first, column = next(cells, (None, 0))
    if first is None or not holds_counts(_record([], rows[first])):
        return []
    titles, rows = _titles_and_body(rows, first, column)
    if re.search(rb"""['"]0[01]+['"]+\s*:""", text):  # One row's leading zero shows the notation of all.
        options = replace(options, keys=options.keys or "binary")
    results = []
    for row in rows:
        if not (own := find_results(_record(titles, row), options)):
            raise InputError(
                f"The row {','.join(row)[:60]!r} has no counts, as the other rows have. Mend it, or drop it."
            )
        results += own
    return results


def _titles_and_body(rows: list[list[str]], first: int, column: int) -> tuple[list[str], list[list[str]]]:
    """Of these `rows`, whose `first` readable counts are in this `column`. Only a caption is passed over."""
    for number, row in enumerate(rows[:first]):
        if any("{" in cell or is_circuit_id(cell) for cell in row):
            return [], rows[number:]
        is_caption = len(row) > 1 and not any(row[1:])
        if len(row) == len(rows[first]) and row[column] and not is_caption:
            return row, rows[number + 1 :]
    return [], rows[first:]


def _rows(text: bytes | bytearray, delimiter: str) -> list[list[str]]:
    """Without those that are blank, or Markdown's fences."""
    stream, limit = io.StringIO(text.decode(errors="replace"), newline=""), csv.field_size_limit(len(text))
    try:
        rows = [[cell.strip() for cell in row] for row in csv.reader(stream, delimiter=delimiter)]
    finally:
        csv.field_size_limit(limit)
    return [row for row in rows if any(row) and not row[0].startswith("```")]


def _record(titles: list[str], row: list[str]) -> dict[str, Any]:
    record: dict[str, Any] = {"id": next(filter(is_circuit_id, row), None)}
    for number, cell in enumerate(row):
        has_title = number < len(titles) and titles[number] not in record
        title = titles[number] if has_title else f"column {number}"
        record[title] = parse_document(bytearray(cell.encode())) if cell.startswith("{") else cell
    return record
