"""How numbers, lists and qubits are written, and how text is laid out in a terminal."""

import math
import textwrap
from collections.abc import Callable, Sequence

from qcabench.result.rows import Estimate


def percent(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{100 * value:.{_decimals(100 * value)}f}%" if value else "0%"


def number(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{value:.2e}" if 0 < abs(value) < 1e-4 else f"{value:.{_decimals(value)}f}"


def with_interval(estimate: Estimate | None, show: Callable[[float], str] = percent) -> str:
    """As in "1.20% (1.10% to 1.30%)", with each number as `show` writes it."""
    return f"{show(estimate.value)} ({show(estimate.low)} to {show(estimate.high)})" if estimate else "–"


def _decimals(value: float) -> int:
    """Enough for three significant figures."""
    return min(6, max(0, 2 - math.floor(math.log10(abs(value))))) if value else 0


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[object], most: int) -> str:
    """Up to the `most` of these `items`, and how many more there are."""
    names = ", ".join(map(str, items[:most]))
    return f"{names} and {len(items) - most} more" if len(items) > most else names


def joined(names: Sequence[str]) -> str:
    """The `names` as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def qubit_names(qubits: Sequence[int]) -> str:
    return "–".join(map(str, sorted(qubits)))


def some_qubits(qubits: Sequence[int]) -> str:
    """These `qubits` as in "qubits 3, 4 and 9 more"."""
    return f"{'qubit' if len(qubits) == 1 else 'qubits'} {listed(qubits, 8)}"


def printable(text: str) -> str:
    """Users' text must not carry escape codes to the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def columns(rows: Sequence[Sequence[object]]) -> str:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def paragraphs(texts: Sequence[str | None]) -> str:
    return "\n".join(textwrap.fill(printable(text), 100, subsequent_indent="  ") for text in texts if text)


def blocks(*texts: str | None) -> str:
    """Those of the `texts` that are not empty, with a blank line between them."""
    return "\n\n".join(filter(None, texts))
