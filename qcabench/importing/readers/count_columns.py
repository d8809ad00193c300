"""Which of the numbers beside some outcomes are their counts. A wrong guess would invent shots, or lose them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers.columns import BESIDE_TITLE, COUNT_TITLE, SHARE_TITLE, Column, plain_count
from qcabench.importing.readers.outcomes import from_outcomes
from qcabench.importing.readers.result import ReadOptions, Result, check_size

_SHOTS_TITLE = re.compile(r"(n|num|number of)?[\s_]*shots", re.IGNORECASE)
# As pandas names the sizes of groups, and as a dictionary's counts are saved.
_SURE_TITLES = ("size", "values")


def without_run_totals(columns: list[Column], options: ReadOptions) -> list[Column]:
    """The `columns`, less any that gives the shots of the whole run on every row."""

    def is_total(column: Column) -> bool:
        rows, others = len(column.cells), [each for each in columns if each is not column]
        if not (others and _SHOTS_TITLE.fullmatch(column.title or "") and len(set(column.cells)) == 1):
            return False
        if any(each.titled(COUNT_TITLE) and not each.titled(SHARE_TITLE) for each in others):
            return True
        if any(each.titled(SHARE_TITLE) for each in others):
            return rows > 1 and any(len(set(each.cells)) > 1 for each in others if each.titled(SHARE_TITLE))
        if options.rows or rows == 1 or column.cells[0] != str(rows):
            return options.rows == "shots"
        if len(set(zip(*(each.cells for each in others)))) == rows:
            raise _unclear(column.title)
        return True

    return [each for each in columns if not is_total(each)]


def count_column(columns: list[Column]) -> Column | None:
    """That of these `columns` whose title says that it holds counts."""
    titled = [each for each in columns if each.titled(COUNT_TITLE)]
    counts = [each for each in titled if not each.titled(SHARE_TITLE)]
    if titled and not counts:
        raise InputError(
            f"Its column {titled[0].title!r} holds probabilities with no shot count for each outcome, and the "
            "intervals need one. Save counts."
        )
    counts = [each for each in counts if not re.match(r"0[.,]\d*[1-9]", min(each.cells, key=len))] or counts
    if len({tuple(each.cells) for each in counts}) > 1:
        raise InputError(
            f"Its columns {counts[0].title!r} and {counts[1].title!r} could each be the counts. Keep one of them."
        )
    return counts[0] if counts else None


def set_counts(result: Result, cells: Sequence[Any]) -> None:
    """Give each row of `result` its count from these `cells`."""
    counts = [plain_count(cell) if isinstance(cell, str) else cell for cell in cells]
    result.counts = from_outcomes(["1"] * len(counts), counts, ReadOptions()).counts
    check_size(len(result), result.width)


def take_counts_beside(result: Result, beside: Mapping[str, Sequence[Any]], options: ReadOptions) -> bool:
    """Give `result` its counts, and say so, if one of the lists `beside` it holds them under some other title.

    A tally repeats no outcome. Nor do the shots of a wide circuit, so unless the title is sure, `options` must choose.
    """
    rows = len(result.raw)
    candidates = {
        title: cells for title, cells in beside.items() if len(cells) == rows and _could_count(title, cells)
    }
    if not candidates or options.rows == "shots":
        return False
    if options.rows is None and len(np.unique(result.raw, axis=0)) < rows:
        return False
    title = next(iter(candidates))
    if len(candidates) > 1 or not (options.rows == "counts" or title.lower() in _SURE_TITLES):
        raise _unclear(title)
    set_counts(result, candidates[title])
    result.reading += f", with {title!r} as the counts"
    return True


def _could_count(title: str, cells: Sequence[Any]) -> bool:
    column = Column(title, [str(cell) for cell in cells[:1000]])
    if (column.titled(BESIDE_TITLE) and title.lower() != "total") or title.lower() == "times":
        return False
    whole = all(re.fullmatch(r"[1-9]\d{0,7}(\.0)?", cell) for cell in column.cells)
    return whole and set(column.cells) != {"1"} and not (column.is_numbering() and len(cells) > 2)


def _unclear(title: str | None) -> InputError:
    return InputError(
        f"Its rows may be outcomes with their counts under {title!r}, or single shots with a number beside each. "
        "Say which with --rows counts or --rows shots, and keep one such column at most."
    )
