"""Finding results in a document: a vendor's layout if there is one, and otherwise plain counts or shots."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers.cloud_vendors import CLOUD_READERS
from qcabench.importing.readers.plain_layouts import (
    USUAL_KEYS,
    holds_counts,
    holds_shots,
    is_doubtful,
    read_plain,
)
from qcabench.importing.readers.result import ReadOptions, Result
from qcabench.importing.readers.vendors import READERS
from qcabench.plans.ids import is_circuit_id

_Reader = Callable[[Any, str | None, Any, ReadOptions], list[Result] | None]
_NESTED = (dict, list, np.ndarray)


def find_results(document: Any, options: ReadOptions) -> list[Result]:
    """Those in `document`, read with `options`. A document of something else is refused as what it is."""
    if _has_key(document, "evs"):
        raise InputError(
            "It holds an Estimator's expectation values, and no shots. To check them against an experiment, "
            "use `qcabench import DIR FILE --label TEXT`. For shots, run a Sampler."
        )
    results = _search(document, None, None, _vendor, options)
    if not results and isinstance(document, dict) and {"id", "backend", "program"} <= document.keys():
        raise InputError(
            "It is the information on an IBM job, and holds no shots. Those are in the file beside it whose name "
            "ends in -result.json."
        )
    if not results and isinstance(document, dict) and {"circuits", "twirls"} <= document.keys():
        raise InputError(
            "It is an export's manifest, and holds no shots. Run its circuits, and give their results."
        )
    return results or _search(document, None, None, read_plain, options)


def _search(node: Any, key: str | None, parent: Any, read: _Reader, options: ReadOptions) -> list[Result]:
    found = read(node, key, parent, options)
    if found is None and isinstance(node, dict):
        found = _in_entries(node, read, options)
    elif found is None:
        items = (item for item in node if isinstance(item, _NESTED)) if isinstance(node, list) else ()
        found = [result for item in items for result in _search(item, None, node, read, options)]
    if len(found) == 1:
        names = [key, *(node.get(field) for field in ("id", "circuit", "name") if isinstance(node, dict))]
        found[0].name = next((n for n in (found[0].name, *names) if is_circuit_id(n)), found[0].name)
    return found


def _in_entries(node: dict[str, Any], read: _Reader, options: ReadOptions) -> list[Result]:
    nested = [name for name, value in node.items() if isinstance(value, _NESTED)]
    usual = [name for wanted in USUAL_KEYS for name in nested if name.lower() == wanted]
    if read is not read_plain:
        return [
            result
            for name in dict.fromkeys(usual + nested)
            for result in _search(node[name], name, node, read, options)
        ]
    for names in _by_rank(node, nested, usual):
        if found := [result for name in names for result in _search(node[name], name, node, read, options)]:
            sizes = {len(result.raw) for result in found}
            left_out = [
                name
                for name in nested
                if name not in names
                and not any(repr(name) in result.reading for result in found)
                and (
                    not is_doubtful(node[name]) or (isinstance(node[name], list) and len(node[name]) in sizes)
                )
            ]
            return [result.leaving_out(left_out) for result in found]
    return []


def _by_rank(node: dict[str, Any], nested: list[str], usual: list[str]) -> Iterator[list[str]]:
    """The `nested` entries of `node` in groups, the likeliest to hold the shots first. Only one group is read.

    First comes each `usual` key, but for a vague one with no sure shots. Then counts, and whatever a circuit's id
    or a number names. Then lists of shots, and probabilities. Last comes what could as
    well be a tally of something else.
    """
    tallies = [name for name in nested if holds_counts(node[name])]
    vague = ("results", "probabilities") if tallies else ()
    yield from (
        [name] for name in usual if name in tallies or name.lower() not in vague or holds_shots(node[name])
    )
    others = [name for name in nested if name not in usual]
    named = {name for name in others if is_circuit_id(name) or name.isdecimal()}
    if tallies:
        yield [name for name in others if name in tallies or name in named]
    sure = [name for name in others if name in named or not is_doubtful(node[name])]
    yield sure
    yield [name for name in others if name not in sure]


def _vendor(node: Any, key: str | None, parent: Any, options: ReadOptions) -> list[Result] | None:
    if not isinstance(node, dict):
        return None
    for vendor, reader in (*READERS, *CLOUD_READERS):
        if (found := reader(node, options)) is not None:
            return [result.read_as(f"a result of {vendor}") for result in found]
    return None


def _has_key(node: Any, key: str) -> bool:
    """Of a list, only the first item is looked at."""
    if isinstance(node, list):
        return bool(node) and _has_key(node[0], key)
    return isinstance(node, dict) and (
        key in node or any(_has_key(v, key) for v in node.values() if isinstance(v, _NESTED))
    )
