"""The one rule of reading: take what the file or the user names, and otherwise ask.

Whatever could be shots is a *candidate*. It is *named* if it has a usual title or key, and *sure* if it can be nothing
but outcomes. One that is both outranks all others, and one that is neither is read only if --key picks it. If several
are left, and their shots differ, the user is asked. So other data beside the shots never change what is read.
"""

import re
import shlex
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from fnmatch import fnmatchcase
from typing import NamedTuple

from qcabench.errors import InputError
from qcabench.folder.batches import Tally
from qcabench.importing.outcomes import NoShotsError, Reading, ReadOptions
from qcabench.plans.ids import is_circuit_id

Path = tuple[str, ...]
_MOST_OFFERED = 6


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
