"""Tables and paragraphs for a terminal."""

import textwrap
from collections.abc import Sequence


def printable(text: str) -> str:
    """Users' text must not carry escape codes to the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def columns(rows: Sequence[Sequence[object]]) -> str:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def paragraphs(texts: Sequence[str | None]) -> str:
    return "\n".join(textwrap.fill(printable(text), 100, subsequent_indent="  ") for text in texts if text)
