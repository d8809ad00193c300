"""Results that were saved as JSON or NumPy's files, by IBM's encoder or by hand, as plain lists and dictionaries."""

from pathlib import Path
from typing import Any

from qcabench.errors import InputError
from qcabench.importing import packed
from qcabench.importing.documents import parse_document
from qcabench.storage import as_text


def read_saved(path: Path, how_to_save: str) -> Any:
    """The content of the file at `path`. One of another kind is refused, with the advice `how_to_save`."""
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
