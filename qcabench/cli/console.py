"""Standard output and error, on a console that lacks our letters or has gone away."""

import codecs
import io
import os
import sys
import unicodedata

_SPELLINGS = {
    **dict.fromkeys("–−—", "-"),
    **dict.fromkeys("─═", "-"),
    **dict.fromkeys("│║┤├", "|"),
    **{
        "…": "...",
        "×": "x",
        "±": "+/-",
        "≠": "!=",
        "≈": "~",
        "≤": "<=",
        "≥": ">=",
        "µ": "u",
        "²": "^2",
        "■": "*",
    },
    **{"⟨": "<", "⟩": ">", "·": "*", "√": "sqrt", "’": "'", "Σ": "sum", "÷": "/", "°": "deg"},
}


def spell_what_cannot_be_shown() -> None:
    """From now on a letter that the console lacks is spelt out, as `alpha` for α."""
    codecs.register_error("qcabench", _spelt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="qcabench")


def leave_closed_pipe() -> None:
    """Python flushes standard output as it ends, which would fail a second time."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _spelt(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelling, error.object[error.start : error.end])), error.end


def _spelling(letter: str) -> str:
    name = unicodedata.name(letter, "")
    if letter in _SPELLINGS:
        return _SPELLINGS[letter]
    if name.startswith("GREEK"):
        return (
            name.split()[3].lower()
            if " LETTER " in name and len(name.split()) > 3
            else name.split()[1].lower()
        )
    if name.startswith("BOX DRAWINGS"):
        return "+"
    plain = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return plain or letter.encode("ascii", "backslashreplace").decode()
