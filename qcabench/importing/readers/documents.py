"""Finding results in a JSON document."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers.outcomes import OUTCOME, from_outcomes
from qcabench.importing.readers.result import MAX_NESTING, ReadOptions, Result, bit_table
from qcabench.importing.readers.vendors import READERS
from qcabench.model.arrays import Array

_Reader = Callable[[Any, Any, ReadOptions], list[Result] | None]
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
# As Python lists, a million shots would take a gigabyte, so long tables of bits are read by NumPy.
_LONG_TABLE = re.compile(rb"\[\s*\[\s*[01][01,\s\[\]]{100000,}+")
_PLACEHOLDER = "\0table"
# Under these keys are the shots; beside them may be other lists and tallies.
_USUAL_KEYS = ("counts", "memory", "samples", "measurements", "bitstrings", "results", "probabilities")


def parse_json(content: bytearray) -> Any:
    """`content` is emptied, to free its memory while the document is built."""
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
                if times > 1 and (OUTCOME.fullmatch(key) or is_circuit_id(key)):
                    raise InputError(f"The key {key!r} appears twice, so shots would be lost. Merge the two.")
        return tables[node[_PLACEHOLDER]] if _PLACEHOLDER in node else node

    try:
        return json.loads(text, object_pairs_hook=build)
    except json.JSONDecodeError as error:
        if text[error.pos : error.pos + 1] == "'":
            raise InputError(
                "It is printed Python, with single quotes, and not JSON. Save it with json.dump."
            ) from None
        raise InputError(
            f"Its JSON is cut short or damaged at line {error.lineno} ({error.msg}). Download or copy it again."
        ) from None


def find_results(document: Any, options: ReadOptions) -> list[Result]:
    """A vendor's layout if there is one; otherwise plain counts or lists of shots."""
    return _search(document, None, None, _vendor, options) or _search(document, None, None, _plain, options)


def _search(node: Any, key: str | None, parent: Any, read: _Reader, options: ReadOptions) -> list[Result]:
    found = read(node, parent, options)
    if found is None:
        found = []
        if isinstance(node, dict):
            nested = [name for name, value in node.items() if isinstance(value, dict | list | np.ndarray)]
            usual = [name for wanted in _USUAL_KEYS for name in nested if name.lower() == wanted]
            if read is _plain:
                # Counts and a list of the same shots often stand side by side.
                found = next(
                    (r for name in usual if (r := _search(node[name], name, node, read, options))), []
                )
            for name in [] if found else dict.fromkeys(usual + nested):
                found += _search(node[name], name, node, read, options)
        elif isinstance(node, list):
            for item in node:
                if isinstance(item, dict | list | np.ndarray):
                    found += _search(item, None, None, read, options)
    if len(found) == 1:
        names = [key, *(node.get(field) for field in ("id", "circuit", "name") if isinstance(node, dict))]
        found[0].name = next((n for n in (found[0].name, *names) if is_circuit_id(n)), found[0].name)
    return found


def is_circuit_id(name: Any) -> bool:
    return isinstance(name, str) and bool(
        re.fullmatch(r"[a-z]+-t\d+-[0-9a-f]{8}(-w\d+)?", name, re.IGNORECASE)
    )


def _vendor(node: Any, parent: Any, options: ReadOptions) -> list[Result] | None:
    if not isinstance(node, dict):
        return None
    return next((found for reader in READERS if (found := reader(node, options)) is not None), None)


def _plain(node: Any, parent: Any, options: ReadOptions) -> list[Result] | None:
    beside = {key.lower(): value for key, value in parent.items()} if isinstance(parent, dict) else {}
    if isinstance(node, np.ndarray):
        return [Result(bit_table(node), "left")]
    if isinstance(node, dict) and node:
        entries = list(itertools.islice(node.items(), 20))
        counted = [OUTCOME.fullmatch(k.strip()) and not isinstance(v, dict | list) for k, v in entries]
        if 2 * sum(map(bool, counted)) > len(entries):
            return [from_outcomes(list(node), list(node.values()), options, total=beside.get("shots"))]
    if isinstance(node, list) and node:
        if all(isinstance(item, str) for item in node) and re.fullmatch(r"0x\w+|[01 ]+", node[0]):
            return [from_outcomes(node, None, options)]
        rows = all(isinstance(row, list) and row and isinstance(row[0], int) for row in node)
        if rows and all(set(map(str, row)) <= {"0", "1", "True", "False"} for row in node[:20]):
            return [Result(bit_table(np.array(node)), "left")]
    return None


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
