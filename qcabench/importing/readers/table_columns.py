"""Which columns of a table are outcomes, counts or bits. Their titles and their content decide together."""

import re
from collections import defaultdict
from collections.abc import Sequence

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
from qcabench.importing.readers.count_columns import (
    count_column,
    set_counts,
    take_counts_beside,
    without_run_totals,
)
from qcabench.importing.readers.outcomes import BIT_TUPLE, OUTCOME, from_outcomes
from qcabench.importing.readers.result import ReadOptions, Result, cell_result, check_size, joined_registers
from qcabench.plans.ids import is_circuit_id

_DATE_OR_TIME = re.compile(r"\d{1,4}[-/]\d\d?[-/]\d|\d\d?\.\d\d?\.\d{4}$|(\S+ )?\d\d?:\d\d")
_INVISIBLE = str.maketrans("", "", "\u200b\u200c\u200d\u2060\ufeff")
# Counts of 1, 2 and 3 are common enough. A longer run of whole numbers is hardly chance.
_LEAST_NUMBERED = 4


def read_columns(columns: list[Column], options: ReadOptions) -> list[Result]:
    """The results in a table of these `columns`: one, or one for each circuit that a column names."""
    check_size(len(columns[0].cells), min(len(columns), options.width or len(columns)))
    naming = next((each for each in columns if _names_circuits(each)), None)
    if naming is None or len(columns) == 1:
        return [_one_result(columns, options)]
    rows = defaultdict(list)
    for row, name in enumerate(naming.cells):
        rows[" ".join(name.translate(_INVISIBLE).split())].append(row)
    others, results = [each for each in columns if each is not naming], []
    for name, own in rows.items():
        results.append(
            _one_result([Column(title, [cells[row] for row in own]) for title, cells in others], options)
        )
        results[-1].name = name
    return results


def in_title_order(result: Result, titles: Sequence[str | None]) -> Result:
    """The `result`, with its bits ordered by the numbers in their `titles`, such as q2, q1, q0."""
    numbers = [int(found[-1]) for title in titles if (found := re.findall(r"\d{1,9}", title or ""))]
    ordered = len(numbers) == result.width and sorted(numbers) == list(
        range(min(numbers), min(numbers) + len(numbers))
    )
    # Other numbers may be a device's qubits, which are not in site order.
    are_sites = ordered and (min(numbers) == 0 or numbers == list(range(len(numbers), 0, -1)))
    if are_sites and numbers != sorted(numbers):
        result.take_bits(np.argsort(numbers))
        result.reading += ", ordered by the numbers in their titles"
    return result


def _names_circuits(column: Column) -> bool:
    by_setting = column.titled(SETTING_TITLE) and 1 < len(set(column.cells)) < len(column.cells)
    return is_circuit_id(column.cells[0]) or column.titled(CIRCUIT_TITLE) or by_setting


def _one_result(columns: list[Column], options: ReadOptions) -> Result:
    kept = [each for each in columns if not _stands_beside(each, columns)] or columns
    kept = without_run_totals(kept, options)
    result = _of_cells(kept, columns, options) or _of_outcomes(kept, len(kept) < len(columns), options)
    return result.leaving_out(
        each.title or "the row numbers"
        for each in columns
        if each not in kept and repr(each.title) not in result.reading
    )


def _stands_beside(column: Column, columns: list[Column]) -> bool:
    """Whether it is row numbers, times or the like."""
    others = [each for each in columns if each is not column]
    if all(_DATE_OR_TIME.match(cell) for cell in column.cells[:1000]):
        return True
    if column.is_bit_strings() and not (
        column.titled(BESIDE_TITLE) and any(each.is_bit_strings() for each in others)
    ):
        return False
    if column.titled(BESIDE_TITLE):
        # A series of counts has its outcomes as its index, and `total` may be the count itself.
        is_index = bool(re.search(r"(?i)index|unnamed", column.title or ""))
        if is_index and len(others) == 1 and others[0].titled(COUNT_TITLE):
            return False
        return not (
            re.fullmatch(r"(?i)total", column.title or "") and len(others) == 1 and not _repeats(others[0])
        )
    if (
        not column.is_numbering()
        or not others
        or (column.title and BIT_TITLE.fullmatch(column.title) and column.bits() is not None)
    ):
        return False
    if len(others) > 1:
        is_count = column.titled(COUNT_TITLE) and (
            column.cells[0] != "0" and len(column.cells) < _LEAST_NUMBERED
        )
        is_outcome = column.titled(OUTCOME_TITLE) and not any(each.is_bit_strings() for each in others)
        return not (is_count or is_outcome) and (column.title is not None or len(column.cells) > 2)
    if column.title == "":
        return not others[0].titled(COUNT_TITLE)
    numbered = column.cells[0] == "0" or len(column.cells) >= _LEAST_NUMBERED
    certain = column is columns[0] or _repeats(others[0])
    return (
        others[0].is_bit_strings()
        and numbered
        and certain
        and not re.search(r"(?i)count|freq", column.title or "")
    )


def _repeats(column: Column) -> bool:
    return len(set(column.cells)) < len(column.cells)


def _of_cells(columns: list[Column], table: list[Column], options: ReadOptions) -> Result | None:
    """One bit a cell of these `columns` of the whole `table`, perhaps with a count for each row."""
    count = count_column(columns)
    cells = [each for each in columns if not each.titled(COUNT_TITLE)]
    named = [each for each in cells if BIT_TITLE.fullmatch(each.title or "")]
    cells = named if len(named) > 1 else cells
    if len(cells) < 2 or (
        len(columns) == 2 and cells[0].title is None and options.width != 2 and "-1" not in cells[0].cells
    ):
        return None
    bits = [each.bits() for each in cells]
    if count is None and len(cells) > 2 and bits[-1] is None and options.rows == "counts":
        count, cells, bits = cells[-1], cells[:-1], bits[:-1]
    known = [each for each in bits if each is not None]
    if len(known) < len(bits):
        if len(known) == len(bits) - 1 > 1 and bits[-1] is None and not cells[-1].is_bit_strings():
            raise InputError(
                "Its last column is not bits. It may be a count for each row, or the table is damaged. "
                "Give --rows counts, or mend it."
            )
        return None
    result = in_title_order(cell_result(np.transpose(known), options), [each.title for each in cells])
    if count:
        set_counts(result, count.cells)
        unread = (each.title for each in columns if each.title and each not in cells and each is not count)
        return result.read_as(f"{result.reading}, and a count for each row").leaving_out(unread)
    beside = [each for each in table if each not in cells and not each.titled(COUNT_TITLE)]
    if take_counts_beside(
        result, titled := {each.title: each.cells for each in beside if each.title}, options
    ):
        return result
    return result.leaving_out(titled)


def _of_outcomes(columns: list[Column], indexed: bool, options: ReadOptions) -> Result:
    count = count_column(columns) if len(columns) > 1 else None
    rest = [each for each in columns if not each.titled(COUNT_TITLE)] or columns
    if len(columns) > 2 or (count is None and len(columns) == 2 and columns[0].title):
        rest = [each for each in rest if _is_numeric(each)] or rest
    if len(rest) > 1 and all(each.is_bit_strings() and each.title for each in rest) and count is None:
        return joined_registers(
            [from_outcomes(each.cells, None, ReadOptions(keys="binary")) for each in rest]
        )
    strings = [each for each in rest if each.is_bit_strings()]
    if count and len(strings) > 1:
        rest = [each for each in strings if len(set(each.cells)) > 1]
        if len(rest) != 1:
            raise InputError(
                f"Its columns {strings[0].title!r} and {strings[1].title!r} could each be the outcomes. Keep one, "
                "or join them if they are registers."
            )
    outcome = min(rest, key=lambda each: (not each.is_bit_strings(), not each.titled(OUTCOME_TITLE)))
    others = [each for each in rest if each is not outcome]
    if count is None and len(others) > 1:
        raise InputError(
            f"Its {len(columns)} columns are not clear. Give two of them the titles outcome and count."
        )
    if count is None and others:
        outcome, count = _untitled_pair(outcome, others[0], options)
    elif (
        count is None
        and indexed
        and not (outcome.is_bit_strings() or outcome.titled(OUTCOME_TITLE) or options.bit_order)
    ):
        if any(cell.strip("01") for cell in outcome.cells):
            raise InputError(
                "It holds one number a shot, in which bit 0 may be the top bit, as in Cirq, or the lowest, as in "
                "Qiskit. Give --bit-order left or --bit-order right, and --width."
            )
    counts = None if count is None or options.rows == "shots" else [plain_count(cell) for cell in count.cells]
    unread = (
        each.title
        for each in columns
        if each.title and each is not outcome and (each is not count or counts is None)
    )
    return from_outcomes(outcome.cells, counts, options).leaving_out(unread)


def _is_numeric(column: Column) -> bool:
    return any(
        OUTCOME.fullmatch(c) or BIT_TUPLE.fullmatch(c) or re.match(r"[-+.]?\d", c) for c in column.cells[:20]
    )


def _untitled_pair(outcome: Column, other: Column, options: ReadOptions) -> tuple[Column, Column | None]:
    """The outcomes and the counts, if any, of two columns of which neither is called a count."""
    rows = len(outcome.cells)
    if outcome.is_numbering() and rows > 2 and not outcome.titled(OUTCOME_TITLE):
        # Every outcome in turn, with its count, or the number of each shot, with its outcome.
        too_many = options.width is not None and int(outcome.cells[-1]) >> options.width
        if options.rows == "shots" or too_many:
            return other, None
        unclear = outcome.cells[0] in "01" and (outcome.cells[0] == "1" or rows & (rows - 1))
    else:
        unclear = _repeats(outcome) or (other.is_numbering() and rows >= _LEAST_NUMBERED)
    if unclear and options.rows is None:
        raise InputError(
            "Its rows may be outcomes with their counts, or single shots with a number or a time beside each. "
            "Say which with --rows counts or --rows shots."
        )
    return outcome, other
