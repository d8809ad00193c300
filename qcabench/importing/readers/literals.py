"""Text that holds JSON, JSON lines or a printed Python value. Nothing in it is evaluated."""

import ast
import json
import re
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers.outcomes import BIT_TUPLE, OUTCOME
from qcabench.importing.readers.result import MAX_NESTING
from qcabench.model import Array
from qcabench.plans.ids import is_circuit_id

_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
# As Python lists, a million shots would take a gigabyte, so long tables of bits are read by NumPy.
_LONG_TABLE = re.compile(rb"\[\s*\[\s*[01][01,\s\[\]]{100000,}+")
_PLACEHOLDER = "\0table"
# Calls that only wrap their last argument, as Python and NumPy print them.
_WRAPPERS = (
    r"(?:collections\.|np\.|numpy\.)?(?:Counter|Counts|OrderedDict|dict|array|str_|bool_?|u?int\d*|float\d*)"
)
# Before the value there may be a few lines of title, a code fence, and `name =`.
_PREAMBLE = re.compile(
    rb"\s*+(?:[^\r\n\[{(]{0,300}+(?:\([^\r\n\[{(]{0,100}\)[^\r\n\[{(]{0,100}+)?[\r\n]\s*+){0,5}?"
    rb"(?:```\w*+\s*+|[^\r\n\[{(=:]{1,60}+[=:][\s\xc2\xa0]*+)?(?=[\[{]|" + _WRAPPERS.encode() + rb"\()",
    re.IGNORECASE,
)
# Python's syntax tree takes about a kilobyte for each entry.
_MAX_PRINTED_ENTRIES = 500_000
_Pairs = Callable[[list[tuple[str, Any]]], Any]


def document_start(text: bytes | bytearray) -> int | None:
    """Where in `text` a document starts, if it holds one. Rows of bits in brackets are a table's."""
    found = _PREAMBLE.match(text)
    if found is None:
        return None
    before = bytes(text[: found.end()])
    is_row = re.match(rb"\[+\s*[01] +[01][^,]*\]", text[found.end() : found.end() + 10_000])
    return None if is_row or re.search(rb"(?m)^\s*[01]{2,}\b", before) else found.end()


def parse_document(content: bytearray) -> Any:
    """Several values in a row become a list. `content` is emptied, to free its memory meanwhile."""
    brackets = np.frombuffer(content.translate(None, _NOT_BRACKETS), np.uint8)
    # Bit 1 is set in [ and {, and clear in ] and }.
    if np.cumsum((brackets & 2).astype(np.int8) - 1, dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise InputError(
            f"Its JSON is nested more than {MAX_NESTING} deep, which is the limit. Save it flat."
        )
    tables: list[Array] = []
    for start, stop in reversed([match.span() for match in _LONG_TABLE.finditer(content)]):
        stop = content.rfind(b"]", start, stop) + 1
        if (table := _long_table(content, start, stop)) is not None:
            content[start:stop] = json.dumps({_PLACEHOLDER: len(tables)}).encode()
            tables.append(table)
    text = content.decode(errors="replace")
    content.clear()

    def build(pairs: list[tuple[str, Any]]) -> Any:
        node = dict(pairs)
        if len(node) < len(pairs):
            for key, times in Counter(key for key, _ in pairs).items():
                if times > 1 and (OUTCOME.fullmatch(key) or BIT_TUPLE.fullmatch(key) or is_circuit_id(key)):
                    raise InputError(f"The key {key!r} appears twice, so shots would be lost. Merge the two.")
        return tables[node[_PLACEHOLDER]] if _PLACEHOLDER in node else node

    try:
        return _json_values(text, build)
    except json.JSONDecodeError as error:
        try:
            return _printed_values(text, build)
        except (SyntaxError, RecursionError, MemoryError, UnicodeError):
            raise InputError(
                f"Its JSON is cut short or damaged at line {error.lineno} ({error.msg}). Download or copy it again."
            ) from None


def _json_values(text: str, build: _Pairs) -> Any:
    decoder, values, place = json.JSONDecoder(object_pairs_hook=build), [], 0
    gap = re.compile(r"[\s\u00a0\ufeff;`]*")
    while (place := gap.match(text, place).end()) < len(text):  # type: ignore[union-attr]
        value, place = decoder.raw_decode(text, place)
        values.append(value)
    return values[0] if len(values) == 1 else values


def _printed_values(text: str, build: _Pairs) -> Any:
    text = re.sub("[‘’]", "'", re.sub("[“”]", '"', text.replace("\u00a0", " "))).rstrip("`; \t\r\n")
    plain = re.sub(rf"(?i)^{_WRAPPERS}\((.*)\)$", r"\1", text, flags=re.DOTALL)
    if '"' not in plain:
        try:
            return _json_values(plain.replace("'", '"'), build)  # The usual case, at any size.
        except json.JSONDecodeError:
            pass
    if sum(map(text.count, ",+-*(.")) > _MAX_PRINTED_ENTRIES:
        raise InputError(
            "It is not whole JSON, and passes the limit for printed Python. Save it with json.dump."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            statements = ast.parse(text).body
    except ValueError as error:
        raise SyntaxError(str(error)) from None
    values = [_literal(getattr(statement, "value", statement), build) for statement in statements]
    return values[0] if len(values) == 1 else values


def _literal(node: Any, build: _Pairs) -> Any:
    if isinstance(node, ast.Dict):
        keys = (_literal(key, build) for key in node.keys)
        names = [str(tuple(key) if isinstance(key, list) else key) for key in keys]
        return build(list(zip(names, (_literal(value, build) for value in node.values))))
    if isinstance(node, ast.List | ast.Tuple):
        return [_literal(each, build) for each in node.elts]
    if (
        isinstance(node, ast.Call)
        and node.args
        and re.fullmatch(_WRAPPERS, ast.unparse(node.func), re.IGNORECASE)
    ):
        return _literal(node.args[0], build)
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return -_literal(node.operand, build)
    if isinstance(node, ast.Constant) and node.value is Ellipsis:
        raise InputError(
            "It was printed with `...` in place of some shots, which are lost. Save it with json.dump."
        )
    if isinstance(node, ast.Constant):
        return node.value
    raise InputError(
        "It is Python code, which is never run, and not a printed value. Save the counts with json.dump."
    )


def _long_table(content: bytearray, start: int, stop: int) -> Array | None:
    """Rows of the form [b,b,…,b], all of one length; None for anything else."""
    compact = bytearray()
    for piece in range(start + 1, stop - 1, 1 << 24):
        compact += content[piece : min(piece + (1 << 24), stop - 1)].translate(None, b" \t\r\n")
    compact += b","
    length = compact.find(b"]") + 2
    if length < 4 or length % 2 or len(compact) % length:
        return None
    rows = np.frombuffer(compact, np.uint8).reshape(-1, length)
    frame = (rows[:, [0, -2, -1]] == list(b"[],")).all() and rows[:, 2:-2:2].max(initial=44) == ord(",")
    bits = rows[:, 1:-2:2] - np.uint8(48)
    return bits if frame and bits.max() <= 1 else None
