"""The one rule of reading: take what the file or the user names, and otherwise ask.

Whatever could be shots is a *candidate*. It is *named* if it has a usual title or key, and *sure* if it can be nothing
but outcomes. One that is both outranks all others, and one that is neither is read only if --key picks it. If several
are left, and their shots differ, the user is asked. So other data beside the shots never change what is read.

The same rule picks a table's outcomes and their counts among its columns. Lists side by side are columns too.
"""

import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qcabench.errors import InputError
from qcabench.folder.batches import Tally
from qcabench.importing.outcomes import (
    OUTCOME,
    NoShotsError,
    Reading,
    ReadOptions,
    as_number,
    check_size,
    from_cells,
    from_outcomes,
    shows_binary,
)
from qcabench.model import Array
from qcabench.plans.ids import is_circuit_id

Path = tuple[str, ...]
_MOST_OFFERED = 6
# A column shows what it is in its first cells. All of them are checked when it is read.
LOOKED_AT = 50
LISTS = (list, tuple, np.ndarray)
_REGISTER = r"c|cr|creg|reg|meas|m|m q|q|qb|qubit|b|bit|s|z|site|col|column|out|anc|syn"
# A bit or a spin, also as NumPy and pandas write it in a table of floats.
_BIT = re.compile(r"([-+]?[01])([.,]0*)?(e\+00)?")
_TRUTHS = {"true": "1", "false": "0"}


def _titles(pattern: str) -> Callable[[str], bool]:
    """A test of whether a title fits this `pattern`, in any letter case, and with spaces, dashes or underscores."""
    compiled = re.compile(pattern)
    return lambda title: bool(compiled.fullmatch(re.sub(r"[\s_-]+", " ", title.lower()).strip()))


is_outcome_title = _titles(
    r"(measured |measurement |basis )?(outcome|bit ?string|bit|state|key|result|sample|measurement|readout)s?"
    rf"|memory|histogram|distribution|probabilities|{_REGISTER}"
)
is_bit_title = _titles(rf"({_REGISTER})?[ \[(]*\d{{1,4}}[\])]?")
is_count_title = _titles(
    r"(raw |measured |observed |shot |measurement )?counts?|freq(uency)?|occurrences|tally"
)
# This may be each outcome's count, but also the whole run's, or each shot's number.
is_shots_title = _titles(r"(n|num|number of)? ?shots")
is_circuit_title = _titles(r"(circuit|experiment|pub)( (id|name|index|number))?|steps|depth|basis")
is_row_title = _titles(
    r"shot|rep|repetition|trial|row|line|i|unnamed.*|(.* )?(index|idx|id)|\w+ (no|nr|num|number)"
)
_is_time_title = _titles(r"t|seed|(.* )?(time|timestamps?|date|duration|elapsed)( .*)?")
_is_share_title = _titles(r".*(prob|percent|%|fraction|share).*")


class Look(IntEnum):
    """How much something looks like outcomes."""

    NO = 0
    MAYBE = 1
    SURE = 2
    BINARY = 3
    """It has a leading zero, so its outcomes, and those of the results like it, are binary."""


class Candidate(NamedTuple):
    path: Path
    """The keys that lead to it, or its title."""
    named: bool
    look: Look
    read: Callable[[ReadOptions], list[Reading]]
    whole: str = ""
    """Its kind, "vendor" or "counts", if it is a whole result. A list of shots may be only one register of one."""

    @property
    def sure(self) -> bool:
        return self.look >= Look.SURE

    @property
    def key(self) -> str:
        """The value of --key that picks it, and the like part of each other result."""
        return "/".join(map(wildcard, self.path)) or "."


def wildcard(name: str) -> str:
    """The pattern for this `name` and its like. Ids and final numbers tell results apart, so they become `*`."""
    if is_circuit_id(name):
        return "*-t*-*"
    plain = re.sub(r"[/*\[]", "?", name)
    return plain if "," in name or name.startswith("#") else re.sub(r"\d+$", "*", plain)


def chosen(candidates: list[Candidate], options: ReadOptions) -> list[Reading]:
    """The results among these `candidates`, by this module's rule and any --key in the `options`."""
    groups: dict[str, list[Candidate]] = defaultdict(list)
    for each in candidates if options.key is None else _under_key(candidates, options.key):
        groups[each.key].append(each)
    if not groups:
        raise NoShotsError
    merits = {key: any(c.named for c in own) + any(c.sure for c in own) for key, own in groups.items()}
    least = max(*merits.values(), 1)
    left = {key: own for key, own in groups.items() if merits[key] >= least}
    if not left:
        raise NoShotsError(f"Nothing in it is surely shots. {_question(groups, options)}")
    kept = [each for own in left.values() for each in own]
    kept.sort(key=lambda each: each.path[:1] != ("results",))  # These come before any calibration's.
    if len(left) == 1 or _are_results(kept):
        readings = _read(kept, options)
    elif _agree([_tried(own, options) for own in left.values()]):
        readings = _read(next(iter(left.values())), options)
    else:
        raise InputError(f"Several parts of it could be the shots. {_question(left, options)}")
    taken = {each.read for each in kept}
    passed_over = dict.fromkeys(each.key for each in candidates if each.read not in taken)
    for reading in readings:
        reading.left_out = (*reading.left_out, *passed_over)
    return readings


def _under_key(candidates: list[Candidate], key: str) -> list[Candidate]:
    """Those that `key` names, as results of one kind. Or if it names only a place above some, those as they are."""
    patterns = [] if key == "." else key.lower().strip("/").split("/")

    def is_under(path: Path) -> bool:
        pairs = zip(map(str.lower, path), patterns)
        return len(path) >= len(patterns) and all(a == b or fnmatchcase(a, b) for a, b in pairs)

    under = [each for each in candidates if is_under(each.path)]
    if not under:
        known = list(dict.fromkeys(shlex.quote(each.key) for each in candidates))[:_MOST_OFFERED]
        remedy = f"Try {', '.join(known)}." if known else "It has none elsewhere either."
        raise NoShotsError(f"It has no shots under --key {shlex.quote(key)}. {remedy}")
    exact = [each for each in under if len(each.path) == len(patterns)]
    # A wildcard also meets lists of other things.
    likely = [each for each in exact if each.named or each.sure] or exact
    return [each._replace(path=(), named=True) for each in likely] or under


def _read(group: list[Candidate], options: ReadOptions) -> list[Reading]:
    if options.keys is None and any(each.look == Look.BINARY for each in group):
        options = replace(options, keys="binary")
    return [reading for each in group for reading in each.read(options)]


def _tried(group: list[Candidate], options: ReadOptions) -> list[Reading]:
    try:
        return _read(group, options)
    except InputError:
        return []


def _are_results(found: list[Candidate]) -> bool:
    """Whether all that were `found` are alike, and each is a result, as under `bell` and `ghz` or in their `counts`."""
    kinds, names = {each.whole for each in found}, {each.path[-1:] for each in found}
    if kinds == {"vendor"}:
        return True
    if len({len(each.path) for each in found}) > 1:
        return False
    return len(names) == 1 if any(each.named for each in found) else kinds == {"counts"}


def _agree(alternatives: list[list[Reading]]) -> bool:
    """Whether they all hold the same shots, as Qiskit's counts and memory do."""
    digests = {tuple(Tally.of(each.shots()).digest for each in readings) for readings in alternatives}
    return (
        len(digests) == 1 and all(alternatives) and any(each[0].counts is not None for each in alternatives)
    )


def _question(groups: dict[str, list[Candidate]], options: ReadOptions) -> str:
    """The flag for each reading of these `groups`, with what it would give."""
    found = {key: _tried(groups[key], options) for key in list(groups)[:_MOST_OFFERED]}
    offers = {}
    for key, readings in found.items():
        offers[key] = (
            f" for {sum(map(len, readings)):,} shots of {readings[0].width} bits" if readings else ""
        )
    paths = [own[0].path for own in groups.values()]
    if (
        len(found) > 1
        and all(found.values())
        and len(set(map(len, paths))) == 1
        and "," not in "".join(groups)
    ):
        levels = zip(*(key.split("/") for key in groups))
        offers["/".join(names[0] if len(set(names)) == 1 else "*" for names in levels)] = " for a result each"
        lists = [reading for readings in found.values() for reading in readings if reading.counts is None]
        if len(lists) >= len(found) and len(set(map(len, lists))) == len({path[:-1] for path in paths}) == 1:
            joined = "/".join([*map(wildcard, paths[0][:-1]), ",".join(path[-1] for path in paths)])
            offers[joined] = " to join them as registers, the lowest bits first"
    return "Give " + ", or ".join(f"--key {shlex.quote(key)}{what}" for key, what in offers.items()) + "."


class Column(NamedTuple):
    title: str
    cells: Sequence[Any]


def is_named(path: Path) -> bool:
    """Whether `path` ends in a usual key or a circuit's id, but for the numbers of results. A whole file is named."""
    name = next((each for each in reversed(path) if not each.isdecimal()), None)
    return name is None or any(
        test(name) for test in (is_circuit_id, is_outcome_title, is_count_title, is_shots_title)
    )


def as_bits(cells: Iterable[Any]) -> Array | None:
    """The `cells` as 0 and 1, or as ±1, if they all are."""
    values = {}
    texts = [cell if isinstance(cell, str) else str(cell) for cell in cells]
    for text in set(texts):
        if not (found := _BIT.fullmatch(_TRUTHS.get(text.lower(), text.lower()))):
            return None
        values[text] = int(found[1])
    return np.array([values[text] for text in texts], dtype=np.int8)


def is_numbering(cells: Sequence[Any]) -> bool:
    """Whether these `cells` count up from 0 or 1, as the numbers of rows do."""
    first = str(cells[0])
    return first in ("0", "1") and all(
        str(cell) == str(number) for number, cell in enumerate(cells, int(first))
    )


def appearance(cells: Sequence[Any]) -> Look:
    """How much these `cells` look like outcomes: as text, as numbers or as rows of bits."""
    first = cells[:LOOKED_AT]
    if isinstance(first[0], LISTS):  # Pairs may be couplers.
        return Look.SURE if np.size(first[0]) > 2 and as_bits(np.ravel(first[0])) is not None else Look.MAYBE
    texts = [cell for cell in first if isinstance(cell, str) and OUTCOME.fullmatch(cell.strip())]
    if 2 * (len(texts) + sum(type(cell) is int for cell in first)) < len(first):
        return Look.NO
    if any(map(shows_binary, texts)):
        return Look.BINARY
    marked = any(re.match(r"0[xb]|[(\[]", text, re.IGNORECASE) for text in texts)
    only_bits = not "".join(texts).strip("01 _") and max(map(len, texts), default=0) > 2
    return Look.SURE if marked or only_bits else Look.MAYBE


def candidates(path: Path, own: Column, table: list[Column]) -> list[Candidate]:
    """The one at `path` that the column `own` of this `table` is, if it looks like outcomes."""
    look = appearance(own.cells)
    return [Candidate(path, is_named(path), look, partial(read_columns, [own], table))] if look else []


def table_candidates(columns: list[Column], options: ReadOptions, path: Path = ()) -> Iterator[Candidate]:
    """Those among these `columns` of one length, which stand at `path`. The `options` may join some as registers."""

    def joined(own: list[Column], name: str, named: bool) -> Candidate:
        return Candidate(
            (*path, name), named, Look.SURE if named else Look.MAYBE, partial(read_columns, own, columns)
        )

    by_title = {each.title.lower(): each for each in columns}
    asked = (options.key or "").lower().rpartition("/")[2]
    if "," in asked and set(asked.split(",")) <= by_title.keys():
        yield joined([by_title[title] for title in asked.split(",")], asked, True)
        return
    single = {
        each.title: each
        for each in columns
        if not is_count_title(each.title) and each.title != options.column
    }
    for own in _registers(columns):
        yield joined(own, own[0].title.rstrip("])"), True)
        single = {title: each for title, each in single.items() if not any(each is other for other in own)}
    of_tables = {wildcard(each.title) for each in columns if isinstance(each.cells[0], LISTS)}
    for column in single.values():
        if wildcard(column.title) in of_tables and not isinstance(column.cells[0], LISTS):
            continue  # As arr_1 beside arr_0, in what numpy.savez makes of rows and their counts.
        is_other = is_row_title(column.title) or (is_shots_title(column.title) and len(columns) > 1)
        look = appearance(column.cells)
        is_total = look == Look.SURE and len(set(map(str, column.cells[:LOOKED_AT]))) == 1  # Such as 1000.
        if not is_other or (look >= Look.SURE and not is_total) or column.title.lower() == asked:
            yield from candidates((*path, column.title), column, columns)
    bits = [each for each in single.values() if as_bits(each.cells[:LOOKED_AT]) is not None]
    if len(bits) > 1:
        yield joined(bits, ",".join(each.title for each in bits), False)


def _registers(columns: list[Column]) -> Iterator[list[Column]]:
    """Each set of columns that are titled like q0, q1 or c0, c1, in the order of their bits."""
    by_stem = defaultdict(list)
    for column in columns:
        if is_bit_title(column.title):
            by_stem[wildcard(column.title.lower().rstrip("])"))].append(column)
    for stem, own in by_stem.items():
        of_bits = any(as_bits(each.cells[:LOOKED_AT]) is not None for each in own)
        # Lists of outcomes under bare numbers are results.
        of_outcomes = stem != "*" and any(appearance(each.cells) >= Look.SURE for each in own)
        if len(own) > 1 and (of_bits or of_outcomes):
            yield [own[place] for place in bit_places([each.title for each in own])]


def bit_places(titles: list[str]) -> list[int]:
    """Where each site stands among these `titles`, such as q2, q0, q1. A device's qubits stay in their order."""
    numbers = [int(re.findall(r"\d+", title)[-1]) for title in titles]
    are_sites = sorted(numbers) == list(range(len(numbers))) or numbers == list(range(len(numbers), 0, -1))
    return np.argsort(numbers).tolist() if are_sites else list(range(len(numbers)))


def read_columns(own: list[Column], table: list[Column], options: ReadOptions) -> list[Reading]:
    """The shots in the columns `own` of this `table`: one result, or one for each circuit that other columns name."""
    check_size(len(own[0].cells), 1)
    # Lists under like keys are other results.
    kinds = {(wildcard(each.title), isinstance(each.cells[0], LISTS)) for each in own}
    others = [each for each in table if (wildcard(each.title), isinstance(each.cells[0], LISTS)) not in kinds]
    naming = [each for each in others if is_circuit_title(each.title) or is_circuit_id(each.cells[0])]
    others = [each for each in others if not any(each is other for other in naming)]
    if not naming:
        return [_result(own, others, options)]
    rows, readings = defaultdict(list), []
    for row, names in enumerate(zip(*(each.cells for each in naming))):
        rows[tuple(" ".join(str(name).split()) for name in names)].append(row)
    for names, numbers in rows.items():
        parts = (
            [Column(title, [cells[row] for row in numbers]) for title, cells in part]
            for part in (own, others)
        )
        readings.append(_result(next(parts), next(parts), options))
        readings[-1].name = next(filter(is_circuit_id, names), names[0])
    return readings


def _result(own: list[Column], others: list[Column], options: ReadOptions) -> Reading:
    counts = None if options.rows == "shots" else _count_column(own, others, options)
    reading = (
        _lone_column(own[0].cells, counts is not None, options) if len(own) == 1 else _joined_registers(own)
    )
    if counts:
        reading.counted(counts.cells)
        reading.layout = f"{reading.layout.replace('a shot', 'a row')}, with {counts.title!r} as the counts"
    reading.left_out = tuple(each.title for each in others if each is not counts)
    return reading


def _lone_column(cells: Sequence[Any], counted: bool, options: ReadOptions) -> Reading:
    if isinstance(cells[0], LISTS):
        return from_cells(cells, None if counted else options.width)
    texts = cells if isinstance(cells[0], str) and set(map(type, cells)) == {str} else list(map(str, cells))
    reading = from_outcomes(texts, keys=options.keys, width=options.width)
    of_numbers = "decimal" in reading.layout or not isinstance(cells[0], str)
    if (
        of_numbers
        and not counted
        and not (options.width and (options.keys or options.bit_order or options.rows))
    ):
        raise InputError(
            "It holds one number a shot, or else a list of something other than shots. If they are shots, give "
            "--keys decimal and --width, and --bit-order left if bit 0 is the top bit, as in Cirq."
        )
    return reading


def _joined_registers(columns: list[Column]) -> Reading:
    """The first of these `columns` has the lowest bits."""
    check_size(len(columns[0].cells), len(columns))
    bits = [as_bits(each.cells) for each in columns]
    if all(each is not None for each in bits):
        return from_cells(np.transpose(np.array(bits)))
    registers = []
    for title, cells in columns:
        if isinstance(cells[0], LISTS):
            registers.append(from_cells(cells))
        elif len({len(str(cell)) for cell in cells}) == 1:
            registers.append(from_outcomes(list(map(str, cells)), keys="binary"))
        else:
            raise InputError(
                f"The cells under {title!r} are not all bits, or bit strings of one length. Mend them."
            )
    check_size(len(registers[0]), sum(each.width for each in registers))
    layout = f"{len(registers)} registers of one circuit, the first with the lowest bits"
    return Reading(np.hstack([each.raw for each in registers]), registers[0].bit_order, layout=layout)


def _count_column(own: list[Column], others: list[Column], options: ReadOptions) -> Column | None:
    """The one of the `others` that holds the counts of the outcomes in `own`, or None if each row is one shot."""
    if options.column is not None:
        for column in others:
            if column.title.lower() == options.column.strip().lower():
                return column
        titles = ", ".join(shlex.quote(each.title) for each in others) or "none"
        raise InputError(f"It has no column {options.column!r}. Beside its outcomes it has: {titles}.")
    usual = [each for each in others if is_count_title(each.title)]
    if usual and all(each.cells == usual[0].cells for each in usual[1:]):
        return usual[0]
    doubtful = usual or [each for each in others if _could_count(each, own)]
    if not doubtful:
        return None
    for column in filter(lambda each: _is_share_title(each.title), doubtful):
        is_alone = all(each is column or is_shots_title(each.title) for each in doubtful)
        if is_alone and not _counts_shots(doubtful, own):
            raise InputError(
                f"Its column {column.title!r} holds probabilities with no shot count for each outcome, and the "
                "intervals need one. Save counts. If each row is one shot, give --rows shots."
            )
    if counts := _counts_shots(doubtful, own):
        return counts
    if len(doubtful) == 1 and options.rows == "counts":
        return doubtful[0]
    flags = " or ".join(f"--column {shlex.quote(each.title)}" for each in doubtful)
    raise InputError(
        f"Its {len(own[0].cells):,} rows may be outcomes with their counts, or single shots with other numbers beside "
        f"them. Give {flags} for the first, or --rows shots for the second."
    )


def _counts_shots(columns: list[Column], own: list[Column]) -> Column | None:
    """That of the `columns` which is titled `shots`, unless it could be the run's total, or the outcomes repeat."""
    for column in columns:
        varies = len(column.cells) == 1 or len(set(map(str, column.cells))) > 1
        numbers_rows = len(column.cells) > 2 and is_numbering(column.cells)
        if is_shots_title(column.title) and varies and not numbers_rows and not _repeats(own):
            return column
    return None


def _could_count(column: Column, own: list[Column]) -> bool:
    """Whether a `column` with no usual title may hold counts or shares. Times and numbers of rows do not."""
    cells = [
        cell for cell in column.cells[:LOOKED_AT] if cell not in ("", None) and not isinstance(cell, LISTS)
    ]
    numbers = np.array([as_number(re.sub(r"[.,]000$|%$", "", str(cell))) for cell in cells])
    if (
        is_row_title(column.title)
        or _is_time_title(column.title)
        or 2 * np.isfinite(numbers).sum() <= len(cells) - 1
    ):
        return False
    if not cells or (is_shots_title(column.title) and (numbers == len(column.cells)).all()):
        return False
    if as_bits(cell for cell in column.cells if cell not in ("", None)) is not None:
        return bool((numbers == 0).any()) and not _repeats(own)  # A tally may list outcomes that never came.
    if any(map(shows_binary, map(str, cells))) or (
        len(cells) > 2 and is_numbering(column.cells) and _repeats(own)
    ):
        return False
    return not (np.nan_to_num(numbers) % 1).any() or not _repeats(own)


def _repeats(outcomes: list[Column]) -> bool:
    """A tally lists each outcome once. But so do the shots of a wide circuit."""
    rows = list(zip(*(map(str, each.cells) for each in outcomes)))
    return len(set(rows)) < len(rows)
