"""Tables in text: what parts their cells, where their titles are, and what their columns are if they have none."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qcabench.errors import InputError
from qcabench.importing import choice
from qcabench.importing.choice import Column, Look, appearance, as_bits, chosen, is_numbering
from qcabench.importing.documents import document_candidates, parse_document
from qcabench.importing.outcomes import (
    BIT_TUPLE,
    MAX_SHOTS,
    OUTCOME,
    Reading,
    ReadOptions,
    as_number,
    check_size,
    from_cells,
    marked_as_hex,
    shows_binary,
)
from qcabench.plans.ids import is_circuit_id

# Cells that take the slow route are Python strings, of about 60 bytes each.
_MAX_CELLS = 30_000_000
# The titles, and whatever stands above them, are in this many rows.
_HEAD_ROWS = 20
_PADDING = " \t\u00a0\"'="
_EMPTY_ROW = _PADDING + ",;|-:"
_TOTAL = re.compile(r"(grand )?totals?\b.*|sum\b.*|Σ", re.IGNORECASE)
# Comments and Markdown's fences. #REF! is a spreadsheet's damaged cell, and `#,` a title.
_REMARK = re.compile(r"```|#(?![A-Z/0]+[!?]|N/A|[,;\t])")
# A bit string that is damaged, and so no title: it starts as only one can, or all but one of its letters are bits.
_DAMAGED = re.compile(r"0[01]|(?=.{4})[01]+[^01][01]*$")
_TITLE_TESTS = (choice.is_outcome_title, choice.is_count_title, choice.is_shots_title, choice.is_bit_title)
_Row = list[str]


def read_table(text: str, options: ReadOptions) -> list[Reading]:
    """The results in the table that this `text` is, read with `options`."""
    if max(text.count("\n"), text.count("\r")) > 2 * MAX_SHOTS:  # Half of them may be blank.
        check_size(text.count("\n") or text.count("\r"), 1)
    lines = [line for line in text.splitlines() if line.strip(_EMPTY_ROW)]
    check_size(len(lines) - _HEAD_ROWS, 1)
    # NumPy writes its header as a comment.
    comments = [line[1:] for line in lines[:_HEAD_ROWS] if line.startswith("# ")]
    lines = [line for line in lines if line[0] not in "#`" or not _REMARK.match(line)]
    if options.keys == "hex" and "0x" not in text.lower():
        lines = list(map(marked_as_hex, lines))
    delimiter = _delimiter(lines, options)
    head = [_cells(line, delimiter) for line in lines[:_HEAD_ROWS]]
    titles, start = _header(head, [_cells(line, delimiter) for line in comments[-1:]], delimiter)
    header = lines[start - 1] if titles and start else None
    lines = [line for line in lines[start:] if line != header or not any(map(str.isalpha, line))]
    if not lines:
        return chosen([], options)
    last = list(filter(None, _cells(lines[-1], delimiter)))
    total = last if len(lines) > 1 and any(map(_TOTAL.fullmatch, last[:2])) else []
    del lines[len(lines) - bool(total) :]
    check_size(len(lines), 1)

    readings = _bit_rows(lines, delimiter, titles, options) or _read(
        _columns(lines, delimiter, titles), options
    )
    stated, shots = [as_number(cell.split(":")[-1].strip()) for cell in total], sum(map(len, readings))
    if np.isfinite(stated).any() and shots not in stated:
        raise InputError(
            f"Its last row, {' '.join(total)[:60]!r}, is not the total of the {shots:,} shots above it. "
            "The file may be cut short; copy it again, or mend the row."
        )
    return readings


def _delimiter(lines: list[str], options: ReadOptions) -> str | None:
    """What parts the cells of these `lines`, by the middle one and the last. None if each is one cell."""
    samples = [
        re.sub(rf'"[^"]*"|{BIT_TUPLE.pattern}', "0", line)
        for line in lines[len(lines) // 2 :][:1] + lines[-1:]
    ]
    for mark in "\t;|,":
        titles = lines[0].split(mark) if lines and mark in lines[0] else []
        if any(mark in line for line in samples) or any(map(choice.is_count_title, titles)):
            return mark
    if samples and re.match(r"\s*[\w ]+\s*:\s*\d+\s*$", samples[0]):
        return ":"
    rows = [
        row
        for line in lines[:1000]
        if (row := BIT_TUPLE.sub("0", line).split()) and row[0][0] in "-0123456789"
    ]
    if not any(len(row) > 1 for row in rows):
        return None
    # Spaces between groups of bits may instead part Qiskit's registers, within one outcome.
    lengths = {tuple(map(len, row)) for row in rows}
    if len(lengths) > 1 or set(*lengths) == {1} or "".join(map("".join, rows)).strip("01"):
        return " "
    if len(rows[0]) > 2 or options.rows == "shots" or any(row[1][0] == "0" for row in rows):
        return None
    if (
        options.rows == "counts"
        or options.width == len(rows[0][0])
        or any(map(choice.is_count_title, lines[0].split()))
    ):
        return " "
    if options.width is None:
        raise InputError(
            f"The {rows[0][1]} that ends its first row may be a count, or a register. "
            "Say which with --rows counts or --rows shots."
        )
    return None


def _rows(lines: list[str], delimiter: str | None, strict: bool = True) -> Iterator[_Row]:
    """The cells of each of these `lines`, with their padding."""
    csv.field_size_limit(2**31 - 1)  # One cell may hold a whole result.
    trimmed = (line.strip(" \u00a0") for line in lines)
    return csv.reader(trimmed, delimiter=delimiter or "\0", skipinitialspace=True, strict=strict)


def _cells(line: str, delimiter: str | None) -> _Row:
    return [cell.strip(_PADDING) for cell in next(_rows([line], delimiter, strict=False))]


def _is_data(cell: str) -> bool:
    return bool(OUTCOME.fullmatch(cell)) or "{" in cell or as_bits([cell]) is not None


def _header(head: list[_Row], comments: list[_Row], delimiter: str | None) -> tuple[_Row, int]:
    """The titles among these first rows of a table, if it has any, and the number of its first row of data."""
    header, found = None, list(enumerate(head))
    for number, row in found:
        data = list(filter(_is_data, row))
        if _is_made_up(row, head[number + 1 :]) or (
            not data and any(test(c) for test in _TITLE_TESTS for c in row)
        ):
            header = number
        elif data and (
            header is not None or any(map(shows_binary, data)) or len(data) == len(list(filter(None, row)))
        ):
            break
    # Rows with no digit lose no shots: they are titles, or the columns' units.
    below = found if header is None else found[header + 1 :]
    start = next((n for n, row in below if any(_is_data(c) or _DAMAGED.match(c) for c in row)), len(head))
    if header is not None:
        return head[header], header + 1 if "{" in "".join(map("".join, head[start:])) else start
    width = len(head[start]) if start < len(head) else 0
    above = head[start - 1] if start else comments[0] if comments else []
    if start and delimiter != " ":  # A caption fills only its first cell.
        return (above if any(above[1:]) and len(above) >= width - 1 else []), start
    is_titled = any(test(cell) for test in _TITLE_TESTS for cell in above) or (start and width == 2)
    return (above if is_titled and len(above) == width else []), start


def _is_made_up(row: _Row, following: list[_Row]) -> bool:
    """Whether `row` is the titles 0, 1, 2… that pandas makes up, or the numbers of qubits over rows of bits."""
    indexed = row[0] == "" or choice.is_row_title(row[0])
    numbers = list(filter(None, row[indexed:]))
    if not (following and numbers and all(cell.isdecimal() and not shows_binary(cell) for cell in numbers)):
        return False
    below = list(filter(None, following[0][indexed:]))
    if len(set(numbers)) == len(numbers) == len(below) > 2 and as_bits(below) is not None:
        return True
    counts_up = numbers == list(map(str, range(len(numbers))))
    padded = any(shows_binary(each[0]) for each in following)
    return counts_up and ((indexed and following[0][0] != "") or len(numbers) > 2 or padded)


def _bit_rows(lines: list[str], delimiter: str | None, titles: _Row, options: ReadOptions) -> list[Reading]:
    """The fast route, for a table in which every cell is 0 or 1 but for the numbers of its rows. Otherwise nothing."""
    indexed = bool(titles) and (titles[0] == "" or choice.is_row_title(titles[0]))
    titles = titles[indexed:]
    if delimiter is None or options.key or options.column or len(lines) < choice.LOOKED_AT:
        return []
    if not all(map(choice.is_bit_title, titles)) or len({re.sub(r"\d", "", title) for title in titles}) > 1:
        return []
    rows = [line.partition(delimiter)[2] for line in lines] if indexed else lines
    width = (len(rows[0]) + 1) // 2
    if width < 3 or len(titles) not in (0, width) or set(map(len, rows)) != {2 * width - 1}:
        return []
    check_size(len(rows), width)
    text = delimiter.join([*rows, ""]).encode("ascii", "replace")
    letters = np.frombuffer(text, np.uint8).reshape(-1, width, 2)
    bits = letters[..., 0] - np.uint8(ord("0"))
    if bits.max() > 1 or (letters[..., 1] != ord(delimiter)).any():
        return []
    return [from_cells(bits[:, choice.bit_places(titles)] if titles else bits, options.width)]


def _columns(lines: list[str], delimiter: str | None, titles: _Row) -> list[Column]:
    """Without those that have neither a title nor a filled cell. If the table has no `titles`, theirs are empty."""
    if delimiter is None and len(titles) < 2:
        return [Column("", [line.strip(_PADDING) for line in lines])]
    if len(lines) * (1 + lines[0].count(delimiter or "\n")) > _MAX_CELLS:
        raise InputError(f"It passes the limit of {_MAX_CELLS:,} cells of such a table. Save it as .npy.")
    first, cells = _cells(lines[0], delimiter), []
    if (
        titles and len(first) == len(titles) + 1 and first[-1]
    ):  # A printed data frame leaves its index untitled.
        titles = ["", *titles]
    width = max(len(titles), len(first))
    for row in _rows(lines, delimiter):
        if len(row) != width:
            if "".join(row[width:]).strip(_PADDING) or (not titles and any(first[len(row) :])):
                raise InputError(
                    f"The row {(delimiter or '').join(row)[:60]!r} does not have {width} cells as the first has. "
                    "If the file is cut short, copy it again. If not, mend the row."
                )
            row = (row + [""] * width)[:width]
        cells += row
    titles = (titles + [""] * width)[:width]
    found = [Column(titles[n], [cell.strip(_PADDING) for cell in cells[n::width]]) for n in range(width)]
    return [each for each in found if each.title or any(each.cells)]


def _read(columns: list[Column], options: ReadOptions) -> list[Reading]:
    if any(cell.startswith("{") for each in columns for cell in each.cells[: choice.LOOKED_AT]):
        return _counts_in_cells(columns, options)
    titles = [each.title for each in columns]
    if all(title.isdecimal() or not title or choice.is_row_title(title) for title in titles):
        if not (len(titles) > 2 and as_bits(columns[-1].cells) is not None and titles[-1]):
            return _untitled(columns, options)
    columns = [
        Column(title or (f"#{n + 1}" if n else "index"), cells) for n, (title, cells) in enumerate(columns)
    ]
    return chosen(list(choice.table_candidates(columns, options)), options)


def _untitled(columns: list[Column], options: ReadOptions) -> list[Reading]:
    """Bits are the cells of shots, one column is outcomes, and two are outcomes and counts. Anything else is asked."""
    cells = [each.cells for each in columns]
    rows, is_index = (
        len(cells[0]),
        bool(columns[0].title != columns[-1].title and not columns[0].title.isdecimal()),
    )
    if (
        rows == 2 < len(cells)
        and any(shows_binary(each[0]) for each in cells)
        and all(each[0] for each in cells)
    ):
        if not any(shows_binary(each[1]) for each in cells) and len({len(each[0]) for each in cells}) == 1:
            cells = list(zip(*cells))  # A row of outcomes over a row of counts.
    if len(cells) > 1 and is_numbering(cells[0]) and (rows > 2 or is_index) and options.rows != "counts":
        if (
            len(cells) > 2
            or is_index
            or options.rows == "shots"
            or (cells[0][0] == "0" and appearance(cells[1]) >= Look.SURE)
        ):
            del cells[0]
        elif cells[0][0] == "1" or rows & (rows - 1):  # It is not every outcome in turn.
            raise _counts_or_shots()
    bits = [as_bits(each) for each in cells]
    spins = any("-1" in each for each in cells)
    if all(each is not None for each in bits) and (
        len(cells) > 2 or (len(cells) == 2 and (rows > 2 or spins or options.width == 2))
    ):
        return [from_cells(np.transpose(np.array(bits)), options.width)]
    names = ["outcome"] if len(cells) == 1 else [f"#{number + 1}" for number in range(len(cells))]
    if len(cells) == 2:
        if appearance(cells[1]) > max(appearance(cells[0]), Look.MAYBE):
            cells.reverse()
        is_whole = not (np.nan_to_num([as_number(cell) for cell in cells[1][: choice.LOOKED_AT]]) % 1).any()
        if options.rows is None and is_whole and len(set(cells[0])) < rows:
            raise _counts_or_shots()
        names = ["outcome", "count"]
    elif sum(each is not None for each in bits) > 1:
        names = [name if each is None else f"bit {n}" for n, (name, each) in enumerate(zip(names, bits))]
    return chosen(list(choice.table_candidates(list(map(Column, names, cells)), options)), options)


def _counts_or_shots() -> InputError:
    return InputError(
        "Its rows may be outcomes with their counts, or single shots with a number beside each. "
        "Say which with --rows counts or --rows shots."
    )


def _counts_in_cells(columns: list[Column], options: ReadOptions) -> list[Reading]:
    """A table with a row for each result is read as a document, so every row must give one."""
    records = []
    for row in zip(*(each.cells for each in columns)):
        record = {"id": next(filter(is_circuit_id, row), None)}
        for number, (column, cell) in enumerate(zip(columns, row)):
            with suppress(InputError):  # It may be any printed object.
                if cell.startswith(("{", "Counter(")):
                    record[column.title or f"#{number + 1}"] = parse_document(cell)
        records.append(record)
    if options.column:
        options = replace(options, key=f"*/{options.column}", column=None)
    readings = chosen(document_candidates(records, options), options)
    if len(readings) < len(records):
        raise InputError(
            f"Only {len(readings)} of its {len(records)} rows have counts. Mend the others, or drop them."
        )
    return readings
