"""Counts and shots in a document, as people and pandas save them."""

import itertools
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers.columns import BIT_TITLE, COUNT_TITLE, OUTCOME_TITLE, Column
from qcabench.importing.readers.count_columns import take_counts_beside
from qcabench.importing.readers.outcomes import BIT_TUPLE, OUTCOME, from_outcomes
from qcabench.importing.readers.result import ReadOptions, Result, cell_result, joined_registers
from qcabench.importing.readers.table_columns import read_columns
from qcabench.importing.readers.vendors import in_number_order
from qcabench.loops import log
from qcabench.plans.ids import is_circuit_id

# Under these keys are the shots; beside them may be other lists and tallies.
USUAL_KEYS = ("counts", "memory", "samples", "measurements", "bitstrings", "results", "probabilities")
_KEYS_OF_NUMBERS = ("memory", "samples", "measurements", "outcomes", "shots", "results", "data")
_REGISTER_NAME = re.compile(r"([a-z]|cr|creg|reg|meas|out|anc|syn|data)[_\[]?[\d_]*\]?", re.IGNORECASE)
_RESULT_NAME = re.compile(
    r"^\d+$|^t_?\d|run|circ|job|result|trial|exp|pub|batch|rep|step|depth|basis", re.IGNORECASE
)
_SHOT_TEXT = re.compile(r"0x\w+|(0b)?[01 ]+", re.IGNORECASE)
_LOOKED_AT = 20
_MOST_MARKED = 64


def read_plain(node: Any, key: str | None, parent: Any, options: ReadOptions) -> list[Result] | None:
    """The results that `node` is, or None. It stands under `key` in `parent`, and is read with `options`."""
    if isinstance(node, np.ndarray):
        return [cell_result(node, options)]
    if isinstance(node, dict) and node:
        if _is_series_of_shots(node):
            return [_shots(list(node.values()), options)]
        if _is_counts(node):
            beside = (
                {name.lower(): value for name, value in parent.items()} if isinstance(parent, dict) else {}
            )
            return [from_outcomes(list(node), list(node.values()), options, total=beside.get("shots"))]
        if holds_counts(node):
            return None
        columns = _frame_columns(node)
        return read_columns(columns, options) if columns else _registers(node, options)
    if not isinstance(node, list) or not node:
        return None
    if columns := _record_columns(node) or _pair_columns(node, key):
        return read_columns(columns, options)
    if _is_shots(node):
        result, siblings = _shots(node, options), parent if isinstance(parent, dict) else {}
        lists = {name: each for name, each in siblings.items() if isinstance(each, list) and each is not node}
        take_counts_beside(
            result, {name: each for name, each in lists.items() if _are(each[:1], int)}, options
        )
        return [result]
    if (parent is None or (key or "").lower() in _KEYS_OF_NUMBERS or is_circuit_id(key)) and _are(node, int):
        return [one_number_a_shot(node, options)]
    return None


def one_number_a_shot(numbers: list[int], options: ReadOptions) -> Result:
    """From a list of `numbers`, which say nothing of their width unless the `options` do."""
    if options.width is None:
        raise InputError(
            "It holds one number a shot, or else a list of something other than shots. If they are shots, give "
            "--keys decimal and --width, and --bit-order left if bit 0 is the top bit."
        )
    return from_outcomes(list(map(str, numbers)), None, options)


def is_doubtful(node: Any) -> bool:
    """Whether nothing in `node` is surely shots. A tally by number, or a table of pairs, may be anything."""
    if isinstance(node, dict) and _is_counts(node):
        return not any(
            re.fullmatch(r"0[01xb].*|[01 ]{3,}|[(\[].*", key) for key in itertools.islice(node, 1000)
        )
    if isinstance(node, list) and node and _is_shots(node):
        return len(node[0]) <= (1 if isinstance(node[0], str) else 2)
    if isinstance(node, dict):
        return all(
            is_doubtful(each) and not is_circuit_id(name) for name, each in node.items()
        ) and not _frame_columns(node)
    if isinstance(node, list) and node:
        return not (_record_columns(node) or _pair_columns(node, None)) and all(
            map(is_doubtful, node[:_LOOKED_AT])
        )
    return not isinstance(node, np.ndarray)


def holds_counts(node: Any) -> bool:
    """Whether `node` has, at any depth, whole counts of what are surely outcomes."""
    if isinstance(node, dict) and _is_counts(node):
        counts = [int(each) if isinstance(each, str) and each.isdecimal() else each for each in node.values()]
        whole = all(isinstance(count, int | float) and not count % 1 for count in counts)
        return whole and sum(counts) > 1 and not is_doubtful(node)
    return any(map(holds_counts, _children(node)))


def holds_shots(node: Any) -> bool:
    """Whether `node` has, at any depth, a list of outcomes that repeat, or that are too many to be marked states."""
    if isinstance(node, list) and node and _is_shots(node):
        return not is_doubtful(node) and (len(node) > _MOST_MARKED or len(set(map(str, node))) < len(node))
    return any(map(holds_shots, _children(node)))


def _children(node: Any) -> Iterable[Any]:
    """Those of a long list are alike, so only its first few are looked at."""
    return node.values() if isinstance(node, dict) else node[:_LOOKED_AT] if isinstance(node, list) else ()


def _are(items: Any, kind: Any) -> bool:
    return all(isinstance(item, kind) for item in items)


def _is_counts(node: dict[str, Any]) -> bool:
    entries = list(itertools.islice(node.items(), _LOOKED_AT))
    counted = [
        (OUTCOME.fullmatch(key.strip()) or BIT_TUPLE.fullmatch(key)) and not isinstance(value, dict | list)
        for key, value in entries
    ]
    texts = all(isinstance(value, str) and not re.fullmatch(r"[\d.]+", value) for _, value in entries)
    return 2 * sum(map(bool, counted)) > len(entries) and not texts


def _is_series_of_shots(node: dict[str, Any]) -> bool:
    """Bit strings by row number, as pandas saves a series."""
    values = list(itertools.islice(node.values(), 1000))
    numbered = all(key == str(number) for number, key in enumerate(node))
    return numbered and _are(values, str) and Column(None, values).is_bit_strings()


def _is_shots(node: list[Any]) -> bool:
    if isinstance(node[0], str):
        return _are(node, str) and bool(_SHOT_TEXT.fullmatch(node[0]) or BIT_TUPLE.fullmatch(node[0]))
    cells = {"0", "1", "-1", "0.0", "1.0", "-1.0", "True", "False"}
    return _are(node, list) and all(row and set(map(str, row)) <= cells for row in node[:_LOOKED_AT])


def _shots(node: list[Any], options: ReadOptions) -> Result:
    if isinstance(node[0], str):
        return from_outcomes(node, None, options)
    if len(set(map(len, node))) > 1:
        raise InputError("Its shots differ in length. The file may mix circuits. Save each apart.")
    table = np.array(node)
    return cell_result(table.astype(float) if table.dtype.kind == "U" else table, options)


def _text(value: Any) -> str:
    return str(tuple(value) if isinstance(value, list) else value)


def _titles_fit(titles: list[str]) -> bool:
    return (
        any(map(OUTCOME_TITLE.search, titles))
        or sum(bool(BIT_TITLE.fullmatch(title)) for title in titles) > 1
    )


def _is_cell(value: Any) -> bool:
    return not isinstance(value, dict | list | np.ndarray) or bool(
        isinstance(value, list) and BIT_TUPLE.fullmatch(_text(value))
    )


def _record_columns(node: list[Any]) -> list[Column]:
    """Of a list of rows that each name their cells."""
    first = node[0]
    if not (isinstance(first, dict) and _titles_fit(list(first)) and all(map(_is_cell, first.values()))):
        return []
    numbered = list(first) == list(map(str, range(len(first)))) and set(map(str, first.values())) <= {
        "0",
        "1",
    }
    if _is_counts(first) and not (numbered and len(first) > 2):  # Counts whose outcomes look like titles.
        return []
    if not any(
        OUTCOME.fullmatch(_text(value)) or BIT_TUPLE.fullmatch(_text(value)) for value in first.values()
    ):
        return []
    if not all(isinstance(row, dict) and row.keys() == first.keys() for row in node):
        raise InputError("Its records do not all have the same fields. Mend the one that differs.")
    return [Column(title, [_text(row[title]) for row in node]) for title in first]


def _pair_columns(node: list[Any], key: str | None) -> list[Column]:
    """Of a list of (outcome, count), as `Counter.most_common` gives."""
    first = node[0]
    if not (
        isinstance(first, list) and len(first) == 2 and type(first[1]) in (int, float) and _is_cell(first[0])
    ):
        return []
    is_outcome = isinstance(first[0], list) or (isinstance(first[0], str) and OUTCOME.fullmatch(first[0]))
    if not is_outcome and not (COUNT_TITLE.search(key or "") and not _is_shots(node)):
        return []
    return [
        Column(title, [_text(cell) for cell in cells])
        for title, cells in zip(("outcome", "count"), zip(*node, strict=True), strict=True)
    ]


def _is_bit_columns(node: dict[str, Any]) -> bool:
    return len(node) > 2 and all(
        BIT_TITLE.fullmatch(title)
        and not title.isdecimal()
        and isinstance(cells, list)
        and all(cell in (0, 1) for cell in cells)
        for title, cells in node.items()
    )


def _frame_columns(node: dict[str, Any]) -> list[Column]:
    """Of a table that is stored by columns, as pandas does by default or with `split`."""
    if node.keys() >= {"columns", "data"} and isinstance(node["columns"], list) and _are(node["data"], list):
        node = dict(zip(map(str, node["columns"]), map(list, zip(*node["data"], strict=True)), strict=True))
    elif _are(node.values(), dict) and all(
        list(each) == list(map(str, range(len(each)))) for each in node.values()
    ):
        node = {title: list(cells.values()) for title, cells in node.items()}
        if not any(map(OUTCOME_TITLE.search, node)) and not all(
            set(map(_text, c)) <= {"0", "1", "-1"} for c in node.values()
        ):
            return []
    elif not (
        _is_bit_columns(node) or all(any(map(title.search, node)) for title in (OUTCOME_TITLE, COUNT_TITLE))
    ):
        return []
    lists = {
        title: cells
        for title, cells in node.items()
        if isinstance(cells, list) and cells and _is_cell(cells[0])
    }
    if len(set(map(len, lists.values()))) != 1 or not _titles_fit(list(lists)):
        return []
    return [Column(title, list(map(_text, cells))) for title, cells in lists.items()]


def _registers(node: dict[str, Any], options: ReadOptions) -> list[Result] | None:
    """Lists of shots side by side are registers if the width says so. With no width, their names or their bits must."""
    lists = {
        name: _as_shots(each)
        for name, each in node.items()
        if isinstance(each, list) and each and _is_shots(_as_shots(each))
    }
    if all(isinstance(node[name][0], int) for name in lists) != any(
        isinstance(node[name][0], int) for name in lists
    ):
        lists = {name: each for name, each in lists.items() if not isinstance(node[name][0], int)}  # Flags.
    if len(lists) < 2 or len(set(map(len, lists.values()))) > 1 or any(map(is_circuit_id, lists)):
        return None
    if any(name.lower() in USUAL_KEYS for name in lists) or any(
        str(each[0])[:2].lower() == "0x" for each in lists.values()
    ):
        return None
    widths = [
        len(each[0].replace(" ", "") if isinstance(each[0], str) else each[0]) for each in lists.values()
    ]
    if options.width != sum(widths):
        if options.width or all(map(_RESULT_NAME.search, lists)):
            return None
        if set(widths) != {1} and not all(map(_REGISTER_NAME.fullmatch, lists)):
            names = ", ".join(map(repr, list(lists)[:4]))
            remedy = f"--width {sum(widths)} to join them, the first as the lowest bits"
            if len(set(widths)) > 1:
                raise InputError(
                    f"Its lists {names} may be registers of one circuit. Give {remedy}, or save each apart."
                )
            log.warning(
                "The lists %s are read as a result each. If they are registers of one circuit, give %s.",
                names,
                remedy,
            )
            return None
    joined = joined_registers(
        [_shots(lists[name], ReadOptions(keys="binary")) for name in in_number_order(lists)]
    )
    beside = (name for name, each in node.items() if isinstance(each, list) and len(each) == len(joined))
    return [joined.leaving_out(name for name in beside if name not in lists)]


def _as_shots(node: list[Any]) -> list[Any]:
    """The list `node`, with each entry as a shot of one bit if they all are 0 or 1."""
    return list(map(str, node)) if type(node[0]) is int and all(each in (0, 1) for each in node) else node
