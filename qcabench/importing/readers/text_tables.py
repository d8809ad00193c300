"""Splitting text into a header and columns."""

import csv
import io
import re

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers.columns import (
    BESIDE_TITLE,
    BIT_TITLE,
    CIRCUIT_TITLE,
    COUNT_TITLE,
    OUTCOME_TITLE,
    SETTING_TITLE,
    Column,
    plain_count,
)
from qcabench.importing.readers.outcomes import BIT_TUPLE, OUTCOME, from_outcomes
from qcabench.importing.readers.result import (
    MAX_SHOTS,
    ReadOptions,
    Result,
    cell_result,
    check_size,
    no_shots,
)
from qcabench.importing.readers.table_columns import in_title_order, read_columns
from qcabench.plans.ids import is_circuit_id

_PADDING = " \t\u00a0\"'="
_MAX_TITLE_ROWS = 10
# Cells that take the slow route are Python strings, of about 60 bytes each.
_MAX_CELLS = 30_000_000
_TOTAL = re.compile(r"(grand )?totals?\b.*|sum\b.*|all|Σ", re.IGNORECASE)
_NEEDED_TITLE = re.compile(
    f"{COUNT_TITLE.pattern}|{CIRCUIT_TITLE.pattern}|{SETTING_TITLE.pattern}", re.IGNORECASE
)
_DATUM = re.compile(r"[-+.]?\d.*|true|false", re.IGNORECASE)
# A bit as NumPy and pandas write it in a table of floats or of truth values.
_SPELT_BIT = re.compile(r"\b([01])[.,]0++(?:e\+00)?(?![\d.])|\b(true)\b|\b(false)\b", re.IGNORECASE)


def read_table(content: bytes | bytearray, options: ReadOptions, bit_order: str = "right") -> list[Result]:
    """The results in the text `content`, read with `options`. A lone column of outcomes has this `bit_order`."""
    if max(content.count(b"\n"), content.count(b"\r")) > 2 * MAX_SHOTS:
        check_size(MAX_SHOTS + 1, 1)
    lines = [line for line in content.decode(errors="replace").splitlines() if line.strip(_PADDING + ",;|-:")]
    # NumPy writes a header as a comment. #REF! is a spreadsheet's damaged cell, and `#,` a title.
    comments = [line[1:] for line in lines[:_MAX_TITLE_ROWS] if line.startswith("# ")]
    lines = [line for line in lines if line[0] != "#" or re.match(r"#([A-Z/0]+[!?]|N/A|[,;\t])", line)]
    lines = [line for line in lines if not line.startswith("```")]
    splitter = _Splitter(lines, options)
    lines, left_out = splitter.without_sparse_columns(lines)
    heads = [splitter.cells(line) for line in lines[: _MAX_TITLE_ROWS + 1]]
    start = next((row for row in range(len(heads)) if _starts_data(heads, row, lines[row])), None)
    if start is None:
        raise no_shots()
    headers = [row for row in heads[:start] if not _TOTAL.fullmatch(row[0] if row else "")] or [
        splitter.cells(line) for line in comments
    ]
    width, titles = len(heads[start]), headers[-1] if headers else []
    if start and titles is heads[start - 1]:
        titles = _titles_in_place(*map(splitter.places, lines[start - 1 : start + 1])) or titles
    del lines[:start]
    total = splitter.cells(lines.pop()) if _is_total(splitter.cells(lines[-1]), width, len(lines)) else None
    if width == 1 and _names_both(re.split(r"[\t;,]", ",".join(titles))):
        raise InputError(
            f"The row {lines[0][:60]!r} has no count. Give each outcome a whole number of shots."
        )
    indexed = len(titles) == width - 1 and start > 0 and (len(titles) > 1 or splitter.opens_empty(titles[0]))
    if width == 1:
        results = [from_outcomes(splitter.lone_column(lines), None, options, bit_order=bit_order)]
    elif result := _bit_rows(lines, splitter.delimiter or ",", width, titles, indexed, options):
        results = [result]
    else:
        named: list[str | None] = (
            ["", *titles] if indexed else [*titles] if len(titles) == width else [None] * width
        )
        results = read_columns(_upright(list(map(Column, named, splitter.columns(lines, width)))), options)
    if (
        total
        and any(cell[0].isdigit() for cell in total)
        and str(sum(map(len, results))) not in map(_whole, total)
    ):
        raise InputError(
            f"Its last row, {' '.join(total)[:60]!r}, is not the total of the {sum(map(len, results)):,} shots "
            "above it. The file may be cut short; copy it again, or mend the row."
        )
    return [result.leaving_out(left_out) for result in results]


class _Splitter:
    """Finds what parts the cells of these `lines`. `options` may tell a count from a register."""

    def __init__(self, lines: list[str], options: ReadOptions) -> None:
        self._top = lines[:_MAX_TITLE_ROWS]
        sample = (
            [BIT_TUPLE.sub("0", line.strip()) for line in (lines[len(lines) // 2], lines[-1])]
            if lines
            else []
        )
        self.delimiter = next((mark for mark in "\t;|,:" if any(mark in line for line in sample)), None)
        if (
            self.delimiter in (None, ":")
            and sample
            and _parted_by_spaces(lines, sample[0], self.delimiter, options)
        ):
            self.delimiter = " "

    def cells(self, line: str) -> list[str]:
        """Those of `line` that are not empty."""
        return [cell for cell in self.places(line) if cell]

    def places(self, line: str) -> list[str]:
        """All the cells of `line`."""
        if self.delimiter is None:
            row = [line]
        elif self.delimiter == " ":
            row = line.split()
        elif '"' in line:
            row = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        else:
            row = line.split(self.delimiter)
        return [cell.strip(_PADDING) for cell in row]

    def without_sparse_columns(self, lines: list[str]) -> tuple[list[str], list[str]]:
        """The `lines` less any column of remarks that only some rows fill, and the titles of those columns."""
        titles = self.places(lines[0]) if len(lines) > 1 and self.delimiter not in (None, " ") else []
        needed = [bool(OUTCOME_TITLE.search(title) or BIT_TITLE.fullmatch(title)) for title in titles]
        extra = [
            n for n, title in enumerate(titles) if title and not (needed[n] or _NEEDED_TITLE.search(title))
        ]
        if not (any(needed) and extra):
            return lines, []
        rows = [self.places(line) for line in lines]
        body = [
            row for row in rows[1:] if len(row) == len(titles) and not any(map(_TOTAL.fullmatch, row[:2]))
        ]
        # A column of ids is needed, whatever its title.
        sparse = [
            n
            for n in extra
            if not all(row[n] for row in body) and not any(is_circuit_id(row[n]) for row in body)
        ]
        if not sparse:
            return lines, []
        for n in () if any(map(COUNT_TITLE.search, titles)) else sparse:
            filled = [row[n] for row in body if row[n]]
            if (
                filled
                and all(_whole(cell).isdecimal() for cell in filled)
                and not BESIDE_TITLE.search(titles[n])
            ):
                raise InputError(
                    f"Its column {titles[n]!r} has a blank cell, and may hold the counts. Fill the cell, or drop the "
                    "column. If the file is cut short, copy it again."
                )
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self.delimiter or ",")
        writer.writerows([cell for n, cell in enumerate(row) if n not in sparse] for row in rows)
        return text.getvalue().splitlines(), [titles[n] for n in sparse]

    def opens_empty(self, title: str) -> bool:
        """Whether the lone `title` stands after an empty cell, as that of a data frame's one column does."""
        return any(
            self.cells(line) == [title] and line.strip('"')[:1] == self.delimiter for line in self._top
        )

    def lone_column(self, lines: list[str]) -> list[str]:
        if self.delimiter is None:
            return [line.strip(_PADDING) for line in lines]
        return self.columns(lines, 1)[0]

    def columns(self, lines: list[str], width: int) -> list[list[str]]:
        if len(lines) * width > _MAX_CELLS:
            raise InputError(f"It passes the limit of {_MAX_CELLS:,} cells of such a table. Save it as .npy.")
        columns: list[list[str]] = [[] for _ in range(width)]
        for line in lines:
            if len(row := self.cells(line)) != width:
                raise InputError(
                    f"The row {line[:60]!r} does not have {width} cells as the first has. "
                    "If the file is cut short, copy it again. If not, save it with one outcome a row, and no gaps."
                )
            for column, cell in zip(columns, row):
                column.append(cell)
        return columns


def _parted_by_spaces(lines: list[str], middle: str, delimiter: str | None, options: ReadOptions) -> bool:
    """Spaces between groups of bits may instead part Qiskit's registers, within one outcome."""
    words = middle.strip(_PADDING).split()
    if len(words) < 2 or (delimiter and words[0].endswith(":")) or ":" in words:
        return False
    rows = [line.strip(_PADDING).split() for line in lines[:1000]]
    data = [row for row in rows if len(row) == len(words) and all(map(_DATUM.fullmatch, row))]
    if all(len(word) == 1 for word in words) or any(word.strip("01") for row in data for word in row):
        return True
    if any(len(row) == len(words) and _names_both(row) for row in rows[:_MAX_TITLE_ROWS]):
        return True
    if len({tuple(map(len, row)) for row in data}) > 1 or (
        len(words) == 2 and options.width == len(words[0])
    ):
        return True
    if (
        len(words) == 2
        and {row[1] for row in data} == {"1"}
        and options.width is None
        and options.rows is None
    ):
        raise InputError(
            "The 1 that ends each row may be a count, or a register of one bit. Say which with --rows counts "
            "or --rows shots."
        )
    return options.rows == "counts"


def _starts_data(heads: list[list[str]], row: int, line: str) -> bool:
    """A row that starts with an outcome is data however damaged, since skipping it would lose shots."""
    cells, following = heads[row], heads[row + 1 :]
    if not cells or _TOTAL.fullmatch(cells[0]):
        return False
    if following and cells == [str(number) for number in range(len(cells))]:
        # The titles that pandas makes up. One or two could also be data, unless what follows rules that out.
        padded = any(re.fullmatch(r"0[01]+|[01]{8,}", each[0]) for each in following if each)
        one_length = len({len(each[0]) for each in following if each}) == 1
        if len(cells) > 2 or len(following[0]) == len(cells) + 1 or (padded and one_length):
            return False
    rest = cells[1:]
    if (
        all(map(_DATUM.fullmatch, rest))
        and len(set(rest)) < len(rest)
        and len(cells) == len((following or [cells])[0])
    ):
        return True  # Titles do not repeat.
    outcomes = [cell for cell in cells if OUTCOME.fullmatch(cell) or BIT_TUPLE.fullmatch(cell)]
    if cells[0] in outcomes and (
        len(cells) == 1 or line.split() != cells or all(map(_DATUM.fullmatch, cells[:2])) or not following
    ):
        return True
    if all(map(_DATUM.fullmatch, cells)) and (
        outcomes or (len(cells) > 1 and len(cells) == len((following or [cells])[0]))
    ):
        return True
    # Beside a label or a time, an outcome shows by its header, or by being unmistakable.
    titled = (
        row > 0
        and len(cells) - len(heads[row - 1]) in (0, 1)
        and any(map(OUTCOME_TITLE.search, heads[row - 1]))
    )
    like_the_next = len(cells) == len((following or [cells])[0])
    sure = is_circuit_id(cells[0]) or any(re.fullmatch(r"0[01]+", cell) for cell in outcomes)
    return bool(outcomes) and like_the_next and (titled or sure) and len(cells) > 1


def _titles_in_place(header: list[str], row: list[str]) -> list[str] | None:
    """The titles over the filled cells of the first `row`, if it or its `header` has gaps that would shift them."""
    if len(header) != len(row) or sum(map(bool, header)) < max(2, sum(map(bool, row)) - 1):
        return None
    for title, cell in zip(header, row):
        if not cell and (OUTCOME_TITLE.fullmatch(title) or BIT_TITLE.fullmatch(title)):
            raise InputError(
                f"Its first row has nothing under {title!r}. Mend the row, or save the table again."
            )
    titles = [title for title, cell in zip(header, row) if cell]
    # A data frame's index has no title, and has its own route.
    return titles if len(titles) > 1 and titles[0] else None


def _names_both(titles: list[str]) -> bool:
    names = [cell for cell in titles if not re.search(r"\d", cell)]
    return len(names) == len(titles) > 1 and all(
        any(map(title.search, names)) for title in (COUNT_TITLE, OUTCOME_TITLE)
    )


def _is_total(cells: list[str], width: int, rows: int) -> bool:
    """A total has a label, or is a number alone under a table of several columns."""
    alone = len(cells) == 1 < width and bool(re.fullmatch(r"[1-9]\d*", cells[0]))
    return rows > 1 and (alone or any(map(_TOTAL.fullmatch, cells[:2])))


def _whole(cell: str) -> str:
    if re.fullmatch(r"\d\.\d+[eE]\+\d", cell.replace("+0", "+")):
        return f"{float(cell):.0f}"
    return (
        re.sub(r"\.0*$", "", plain_count(cell.rpartition(":")[2].split()[-1])) if cell[-1].isdigit() else cell
    )


def _upright(columns: list[Column]) -> list[Column]:
    """A row of outcomes over a row of counts, as two columns."""
    if len(columns[0].cells) != 2 or columns[0].title is not None or len(columns) < 3:
        return columns
    outcomes, counts = (Column(None, [each.cells[row] for each in columns]) for row in (0, 1))
    return [outcomes, counts] if outcomes.is_bit_strings() and not counts.is_bit_strings() else columns


def _bit_rows(
    lines: list[str], delimiter: str, width: int, titles: list[str], indexed: bool, options: ReadOptions
) -> Result | None:
    """The fast route for a large table in which every cell is a bit, but for a data frame's index."""
    if len(titles) == width - indexed and not all(map(BIT_TITLE.fullmatch, titles)):
        return None
    if width - indexed < 3:
        return None
    skipped, rows = (delimiter + " \t\"'").encode(), []
    for line in lines:
        row = line.lstrip().partition(delimiter)[2] if indexed else line
        if len(bits := row.encode().translate(None, skipped)) != width - indexed:
            plain = _SPELT_BIT.sub(_bit_of, row.replace(delimiter, " "))
            if len(bits := plain.encode().translate(None, skipped)) != width - indexed:
                return None
        rows.append(bits)
    table = np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), -1) - np.uint8(ord("0"))
    return in_title_order(cell_result(table, options), titles) if table.max() <= 1 else None


def _bit_of(spelt: re.Match[str]) -> str:
    return spelt[1] or ("1" if spelt[2] else "0")
