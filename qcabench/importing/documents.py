"""Finding shots in a document: JSON, JSON lines, a printed Python value, or objects in memory. Nothing is evaluated."""

import ast
import itertools
import json
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.choice import (
    LISTS,
    LOOKED_AT,
    Candidate,
    Column,
    Look,
    Path,
    appearance,
    as_bits,
    candidates,
    is_bit_title,
    is_count_title,
    is_named,
    is_outcome_title,
    table_candidates,
)
from qcabench.importing.outcomes import OUTCOME, Reading, ReadOptions, from_outcomes, marked_as_hex
from qcabench.importing.vendors import from_qiskit, is_qiskits, vendor_readings
from qcabench.model import Array
from qcabench.plans.ids import is_circuit_id

MAX_NESTING = 64
# Python's syntax tree takes about a kilobyte for each entry.
_MAX_PRINTED_ENTRIES = 500_000
# The names of calls that only wrap a value, as Python and NumPy print them.
_WRAPPER = (
    r"(?:collections\.|np\.|numpy\.)?(?:Counter|Counts|OrderedDict|array|str_|bool_?|u?int\d*|float\d*)"
)
# A document may follow a few lines of title, a code fence, and `name =`. A row of bits parted by spaces is a table's.
DOCUMENT_START = re.compile(
    r"(?:\s*+(?![01]{2})[^\r\n\[{]{0,300}+[\r\n]){0,5}?\s*+(?:[\w .]{1,60}[=:]\s*)?"
    rf"(?=(?:{_WRAPPER}\()?[\[{{](?!\[?\s*[01] +[01]))",
    re.IGNORECASE,
)
_BETWEEN_VALUES = re.compile(rf"(?:[\s\ufeff;`)]|{_WRAPPER}\()*")
# As Python lists, a million shots would take a gigabyte, so long tables of bits are read by NumPy.
_LONG_TABLE = re.compile(r"\[\s*\[\s*[01][01,\s\[\]]{100000,}+", re.ASCII)
_PLACEHOLDER = "\0table"
_NESTED = (Mapping, *LISTS)


def parse_document(text: str) -> Any:
    """The value that this `text` is. Several in a row become a list."""
    try:
        return _json_values(text)
    except RecursionError:
        raise _too_deep() from None
    except json.JSONDecodeError as error:
        damage = f"Its JSON is cut short or damaged at line {error.lineno} ({error.msg}). Download or copy it again."
    printed = re.sub("['‘’“”]", '"', text.replace("\u00a0", " "))
    try:
        return _json_values(printed)  # The usual printed dictionary, at any size.
    except (json.JSONDecodeError, RecursionError):
        pass
    if sum(map(text.count, ",+-*(.")) > _MAX_PRINTED_ENTRIES:
        raise InputError(
            "It is not whole JSON, and passes the limit for printed Python. Save it with json.dump."
        )
    if re.search(r",\s*\.\.\.\s*[,\]}]", text):
        raise InputError(
            "It was printed with `...` in place of some shots, which are lost. Save it with json.dump."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.literal_eval(re.sub(rf"\b{_WRAPPER}(?=\()|,\s*dtype=\w+", "", text.strip("`; \t\r\n")))
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        raise InputError(damage) from None


def _json_values(text: str) -> Any:
    tables: list[Array] = []

    def without_table(found: re.Match[str]) -> str:
        end = found[0].rfind("]") + 1
        if (table := _long_table(found[0][:end])) is None:
            return found[0]
        tables.append(table)
        return json.dumps({_PLACEHOLDER: len(tables) - 1}) + found[0][end:]

    def build(pairs: list[tuple[str, Any]]) -> Any:
        node = dict(pairs)
        if len(node) < len(pairs):
            for key, times in Counter(key for key, _ in pairs).items():
                if times > 1 and (OUTCOME.fullmatch(key) or is_circuit_id(key)):
                    raise InputError(f"The key {key!r} appears twice, so shots would be lost. Merge the two.")
        return tables[node[_PLACEHOLDER]] if _PLACEHOLDER in node else node

    text = _LONG_TABLE.sub(without_table, text)
    decoder, values, place = json.JSONDecoder(object_pairs_hook=build), [], 0
    while (place := _BETWEEN_VALUES.match(text, place).end()) < len(text):  # type: ignore[union-attr]
        value, place = decoder.raw_decode(text, place)
        values.append(value)
    return values[0] if len(values) == 1 else values


def _long_table(text: str) -> Array | None:
    """From a list of rows of the form [b,b,…,b], all of one length. None for any other `text`."""
    compact = text.encode().translate(None, b" \t\r\n")[1:-1] + b","
    length = compact.find(b"]") + 2
    if length < 4 or length % 2 or len(compact) % length:
        return None
    rows = np.frombuffer(compact, np.uint8).reshape(-1, length)
    framed = (rows[:, [0, -2, -1]] == list(b"[],")).all() and (rows[:, 2:-2:2] == ord(",")).all()
    bits = rows[:, 1:-2:2] - np.uint8(ord("0"))
    return bits if framed and bits.max() <= 1 else None


def _too_deep() -> InputError:
    return InputError(f"Its JSON is nested more than {MAX_NESTING} deep, which is the limit. Save it flat.")


def document_candidates(document: Any, options: ReadOptions) -> list[Candidate]:
    """Whatever in this `document` could be shots. One of something else is refused as what it is."""
    found, keys = list(_walk(document, (), None, options)), document if isinstance(document, Mapping) else {}
    if any(each.sure for each in found):
        return found
    if _has_key(document, "evs"):
        raise InputError(
            "It holds an Estimator's expectation values, and no shots. To check them against an experiment, "
            "use `qcabench import DIR FILE --label TEXT`. For shots, run a Sampler."
        )
    if {"id", "backend", "program"} <= keys.keys():
        raise InputError(
            "It is the information on an IBM job, and holds no shots. Those are in the file beside it whose name "
            "ends in -result.json."
        )
    if {"circuits", "twirls"} <= keys.keys():
        raise InputError(
            "It is an export's manifest, and holds no shots. Run its circuits, and give their results."
        )
    return found


def _has_key(node: Any, key: str) -> bool:
    """Of a list, only the first item is looked at."""
    if isinstance(node, list):
        return bool(node) and _has_key(node[0], key)
    return isinstance(node, Mapping) and (key in node or any(_has_key(each, key) for each in node.values()))


def _walk(
    node: Any, path: Path, circuit: str | None, options: ReadOptions, total: Any = None
) -> Iterator[Candidate]:
    """Those in the `node` at `path`. Above it may stand the id of its `circuit`, and the `total` of its shots."""
    if len(path) > MAX_NESTING:
        raise _too_deep()
    node = _plain(node)
    fields = [node.get(field) for field in ("id", "circuit", "name")] if isinstance(node, Mapping) else []
    circuit = next(filter(is_circuit_id, [*fields, *path[-1:]]), circuit)
    if readings := vendor_readings(node, options):
        found = [Candidate(path, True, Look.SURE, lambda _: readings, "vendor")]
    elif isinstance(node, Mapping):
        found = list(_in_mapping(node, path, circuit, options, total))
    elif isinstance(node, LISTS) and len(node):
        found = list(_in_list(node, path, circuit, options))
    else:
        found = []
    for each in found:
        name = (
            next(filter(is_circuit_id, each.path[::-1]), circuit) if len(each.path) <= len(path) + 1 else None
        )
        yield each._replace(read=partial(_read_as, each, name)) if name else each


def _read_as(found: Candidate, circuit: str, options: ReadOptions) -> list[Reading]:
    readings = found.read(options)
    if len(readings) == 1 and not is_circuit_id(readings[0].name):
        readings[0].name = circuit
    return readings


def _plain(node: Any) -> Any:
    """The `node` as JSON would have it, but that tables of numbers stay arrays. A series becomes a list."""
    if isinstance(node, list | tuple) and node and is_qiskits(node[0]):
        return [from_qiskit(each) for each in node]
    node = from_qiskit(node) if is_qiskits(node) else node
    if isinstance(node, np.ndarray):
        if node.dtype.names:
            return {name: node[name] for name in node.dtype.names}
        node = node.astype(str) if node.dtype.kind == "S" else node
        return node if node.ndim > 1 and node.dtype.kind != "U" else node.tolist()
    if isinstance(node, Mapping) and set(map(type, node)) - {str}:
        node = {
            str(tuple(map(int, key)) if isinstance(key, tuple) else key): each for key, each in node.items()
        }
    if (
        _is_series(node)
        and all(isinstance(each, str) for each in node.values())
        and appearance(list(node.values())) == Look.BINARY
    ):
        return list(node.values())
    return node


def _is_series(node: Any) -> bool:
    """Whether it has a value for each number of a row, as pandas saves a column."""
    return isinstance(node, Mapping) and bool(node) and all(key == str(row) for row, key in enumerate(node))


def _is_column(node: Any) -> bool:
    """Whether it is a list of single values, or of rows of bits."""
    if isinstance(node, np.ndarray):
        return node.size > 0 and (node.ndim == 2 or node.shape[1] == 1)
    if not isinstance(node, LISTS) or not node or isinstance(node[0], Mapping):
        return False
    if not isinstance(node[0], LISTS):
        return True
    rows = [
        row[0] if isinstance(row, LISTS) and len(row) == 1 and isinstance(row[0], LISTS) else row
        for row in node[:3]
    ]
    return all(isinstance(row, LISTS) and len(row) and as_bits(row) is not None for row in rows)


def _in_mapping(
    node: Mapping[str, Any], path: Path, circuit: str | None, options: ReadOptions, total: Any
) -> Iterator[Candidate]:
    if all(isinstance(node.get(key), list) for key in ("columns", "data")):  # As pandas splits a table.
        node = dict(zip(map(str, node["columns"]), map(list, zip(*node["data"]))))
    elif len(node) > 1 and all(map(_is_series, node.values())) and len(set(map(len, node.values()))) == 1:
        table = list(table_candidates([Column(k, list(v.values())) for k, v in node.items()], options, path))
        if any(each.sure for each in table):
            yield from table
            return
    mixed = {} if set(map(type, node.values())) == {int} else node  # Counts may have a million entries.
    nested = {key: _plain(value) for key, value in mixed.items() if type(value) not in (int, float, str)}
    nested = {key: value for key, value in nested.items() if isinstance(value, _NESTED)}
    single = {key: node[key] for key in node if key not in nested} if nested else node
    if options.keys == "hex" and any(re.match(r"\d(?![xX])", key) for key in single):
        single = {marked_as_hex(key): value for key, value in single.items()}
    yield from _counts(single, path, total)
    columns = defaultdict(list)
    for key, value in nested.items():
        if _is_column(value):
            columns[len(value)].append(Column(key, value))
        else:
            yield from _walk(value, (*path, key), circuit, options, node.get("shots", node.get("Shots")))
    for own in columns.values():
        yield from table_candidates(own, options, path)


def _counts(single: Mapping[str, Any], path: Path, total: Any) -> Iterator[Candidate]:
    """The candidate that these `single` values are, if they map outcomes to numbers. Words are no outcomes."""
    words = {key: None for key in single if key >= "A" and key[0] != "["}
    single = {key: value for key, value in single.items() if key not in words} if words else single
    values = list(itertools.islice(single.values(), LOOKED_AT))
    if not any(re.fullmatch(r"[-\d.,e+ ]+|nan", str(value)) for value in values):
        return
    shares = any(isinstance(value, float) and value % 1 for value in values)
    of_counts = bool(path) and is_count_title(path[-1]) and not shares

    def read(options: ReadOptions) -> list[Reading]:
        counts, shots = list(single.values()), None if of_counts else total
        reading = from_outcomes(list(single), counts, options.keys, options.width, total=shots)
        reading.left_out = tuple(words)
        return [reading]

    if look := appearance(list(itertools.islice(single, LOOKED_AT))):
        yield Candidate(path, is_named(path), Look.MAYBE if shares else look, read, "counts")


def _in_list(node: Any, path: Path, circuit: str | None, options: ReadOptions) -> Iterator[Candidate]:
    if _is_column(node):
        yield from candidates(path, Column("", node), [])
    elif _is_pairs(node, path):
        outcomes, counts = (
            Column(title, [pair[n] for pair in node]) for n, title in enumerate(("outcome", "count"))
        )
        yield from candidates(path, outcomes, [counts])
    elif _is_row(node[0], options):
        if not all(isinstance(row, Mapping) for row in node):
            raise InputError("Its records are not all alike. Mend the one that differs.")
        titles = dict.fromkeys(title for row in node[:LOOKED_AT] for title in row)
        columns = [Column(str(title), [row.get(title, "") for row in node]) for title in titles]
        yield from table_candidates(
            [each for each in columns if _is_column(each.cells)], options, (*path, "0")
        )
    else:
        for number, item in enumerate(node):
            yield from _walk(item, (*path, str(number)), circuit, options)


def _is_pairs(node: Any, path: Path) -> bool:
    """Whether it lists (outcome, count), as `Counter.most_common` does."""
    are_pairs = all(isinstance(pair, LISTS) and len(pair) == 2 for pair in node)
    if not are_pairs or isinstance(node[0][1], _NESTED):
        return False
    outcome, count = node[0]
    if isinstance(count, str) and not re.fullmatch(r"[1-9]\d*", count):
        return False
    if isinstance(outcome, int):
        return is_count_title("".join(path[-1:]))
    return isinstance(outcome, str) or (isinstance(outcome, LISTS) and _is_column([outcome]))


def _is_row(record: Any, options: ReadOptions) -> bool:
    """Whether this `record` is one row of a table. It is not if it holds a whole result."""
    if not isinstance(record, Mapping) or vendor_readings(record, options):
        return False
    cells = {str(key): value for key, value in record.items() if _is_column([value])}
    asked = (options.key or "").rpartition("/")[2].split(",")
    titled = [
        key
        for key in cells
        if is_outcome_title(key) or key in asked or (is_bit_title(key) and not key.isdecimal())
    ]
    nested = {key: value for key, value in record.items() if key not in cells}
    holds_result = any(each.sure or each.named for each in _walk(nested, ("",), None, options))
    return any(appearance([cells[key]]) for key in titled) and not holds_result
