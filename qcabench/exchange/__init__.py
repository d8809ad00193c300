"""What goes to other tools and comes back from them, but for circuits and shots.

What comes back is an object, the job that made it, or a file of JSON or NumPy's, saved by IBM's encoder or by hand.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qcabench.errors import InputError
from qcabench.importing import packed
from qcabench.importing.documents import parse_document
from qcabench.storage import as_text


@contextmanager
def opened(given: Any, name: str, wanted: str, how_to_save: str) -> Iterator[tuple[Any, str | None]]:
    """The object that is `given`, and its file's name if it has one. Any fault in the block is put down to it.

    Args:
        given: An object, its job, or its path. A file gives plain lists, dictionaries and arrays.
        name: What a message calls it, if it is no file.
        wanted: What it should hold.
        how_to_save: The advice if it does not.
    """
    path = Path(given).expanduser() if isinstance(given, str | os.PathLike) else None
    try:
        if path:
            yield _read_saved(path, how_to_save), path.name
        else:
            yield given.result() if callable(getattr(given, "result", None)) else given, None
    except InputError as error:
        raise InputError(f"{path or name}: {error}") from None
    except packed.DAMAGE:
        raise InputError(f"{path or name}: It holds no {wanted}. {how_to_save}") from None


def _read_saved(path: Path, how_to_save: str) -> Any:
    content = packed.file_content(path)
    if content.startswith(packed.GZIP):
        content = packed.gunzip(content)
    if not content.startswith(packed.ZIP):
        return _parsed(content, how_to_save)
    files = packed.members(content) or {}
    inner = {Path(name).stem: _parsed(own, how_to_save) for name, own in files.items()}
    # IBM's download holds one file. NumPy's holds one for each name.
    return inner if "evs" in inner or len(inner) != 1 else inner.popitem()[1]


def _parsed(content: bytes, how_to_save: str) -> Any:
    if content.startswith(packed.NPY):
        return packed.read_npy(content)
    text = as_text(content, "replace").lstrip()
    if not text.startswith(("[", "{")):
        raise InputError(f"It is not JSON or NumPy's. {how_to_save}")
    return _without_types(parse_document(text))


def _without_types(node: Any) -> Any:
    """The document without the wrappers of IBM's encoder. No class that it names is built."""
    if isinstance(node, list):
        return [_without_types(each) for each in node]
    if not isinstance(node, dict):
        return node
    if node.get("__type__") == "ndarray" and isinstance(node["__value__"], str):
        return packed.read_npy(packed.inflate_text(node["__value__"]))
    if "__type__" in node:
        return _without_types(node["__value__"])
    return {key: _without_types(value) for key, value in node.items()}
