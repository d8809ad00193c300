"""A table's column, and what its title and its cells can show."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers.outcomes import BIT_TUPLE
from qcabench.model import Array

SHARE_TITLE = re.compile(r"prob|percent|%|fraction|share", re.IGNORECASE)
COUNT_TITLE = re.compile(rf"count|freq|shots|occur|\btimes\b|tally|{SHARE_TITLE.pattern}", re.IGNORECASE)
OUTCOME_TITLE = re.compile(
    r"outcome|bit.?string|^bits$|state|key|result|sample|measure|readout|memory", re.IGNORECASE
)
BIT_TITLE = re.compile(
    r"(q|c|b|m|s|z|qubit|bit|site|meas|cr|qb|col|column)?[\s_\[(]*(\d{1,4})[\])]?", re.IGNORECASE
)
BESIDE_TITLE = re.compile(
    r"^(shot|rep|repetition|trial|row|line|no\.?|nr\.?|#|i|t|seed|unnamed.*)$|(^|[\W_])(index|idx|id)$"
    r"|^(shot|sample|row|rep)[\s_]*(no\.?|nr\.?|num|number|#)$|time(?!s\b)|date|duration|elapsed|total|cumul|\bsum\b"
    r"|initial|input|prepar|expected|ideal|target|mask",
    re.IGNORECASE,
)
CIRCUIT_TITLE = re.compile(r"circuit|experiment|\bpub\b", re.IGNORECASE)
SETTING_TITLE = re.compile(r"^(steps|depth|basis)$", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.' \u00a0\u202f])\d{3}(\1\d{3})*")
_BIT_WORDS = {"true": "1", "false": "0"}


class Column(NamedTuple):
    title: str | None
    """Empty for a data frame's index, and None in a table with no header."""
    cells: Sequence[str]

    def titled(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.search(self.title or ""))

    def is_numbering(self) -> bool:
        """Whether it counts up by one, as row numbers do."""
        first = self.cells[0]
        return (
            first.isdecimal()
            and len(first) < 10
            and all(c == str(n) for n, c in enumerate(self.cells, int(first)))
        )

    def is_bit_strings(self) -> bool:
        """Whether it can be nothing else, which takes hex, tuples, or bits of one length that is over 1."""
        cells = [cell.lower() for cell in self.cells[:1000]]
        if all(cell.startswith(("0x", "0b")) or BIT_TUPLE.fullmatch(cell) for cell in cells):
            return True
        one_length = len(set(map(len, cells))) == 1 and not "".join(cells).strip("01 _")
        return (
            one_length and len(cells[0]) > 1 and (len(cells[0]) > 3 or any(cell[0] == "0" for cell in cells))
        )

    def bits(self) -> Array | None:
        """Its cells as 0 and 1, or as ±1, if they all are."""
        try:
            words = {cell: _BIT_WORDS.get(cell.lower(), cell).replace(",", ".") for cell in set(self.cells)}
            values = {cell: float(word) for cell, word in words.items() if not re.match(r"0\d", word)}
        except ValueError:
            return None
        if len(values) < len(words) or not set(values.values()) <= {-1, 0, 1}:
            return None
        return np.array([values[cell] for cell in self.cells], dtype=np.int8)


def plain_count(text: str) -> str:
    """Undo thousands separators and decimal commas in `text`. No count has three decimals, but 1.000 may be either."""
    if _GROUPED.fullmatch(text):
        if re.fullmatch(r"\d+[.,]000", text):
            raise InputError(
                f"The count {text} could be a thousand times too large. Save it without separators."
            )
        return re.sub(r"\D", "", text)
    return text.replace(",", ".")
