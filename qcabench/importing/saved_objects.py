"""Results that were saved as JSON or NumPy's files, by IBM's encoder or by hand, as plain lists and dictionaries."""

import io
import zipfile
from pathlib import Path
from typing import Any

from qcabench.errors import InputError
from qcabench.importing.readers import file_content, holds_shots
from qcabench.importing.readers.literals import parse_document
from qcabench.importing.readers.result import MAX_FILE_BYTES, gunzip, inflate_text, read_npy, too_large
from qcabench.storage import as_text


def read_saved(path: Path, how_to_save: str) -> Any:
    """The content of the file at `path`. One of another kind is refused, with the advice `how_to_save`."""
    content = bytes(file_content(path))
    if content.startswith(b"\x1f\x8b"):
        content = gunzip(content)
    if not content.startswith(b"PK"):
        return _parsed(content, how_to_save)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [
            entry for entry in archive.infolist() if not entry.is_dir() and holds_shots(entry.filename)
        ]
        if sum(entry.file_size for entry in members) > MAX_FILE_BYTES:
            raise too_large()
        inner = {Path(entry.filename).stem: _parsed(archive.read(entry), how_to_save) for entry in members}
    # IBM's download holds one file. NumPy's holds one for each name.
    return inner if "evs" in inner or len(inner) != 1 else inner.popitem()[1]


def _parsed(content: bytes, how_to_save: str) -> Any:
    if content.startswith(b"\x93NUMPY"):
        return read_npy(content)
    if not as_text(content, "replace").encode().lstrip().startswith((b"[", b"{")):
        raise InputError(f"It is not JSON or NumPy's. {how_to_save}")
    return _without_types(parse_document(bytearray(as_text(content, "replace").encode())))


def _without_types(node: Any) -> Any:
    """The document without the wrappers of IBM's encoder. No class that it names is built."""
    if isinstance(node, list):
        return [_without_types(each) for each in node]
    if not isinstance(node, dict):
        return node
    if node.get("__type__") == "ndarray" and isinstance(node["__value__"], str):
        return read_npy(inflate_text(node["__value__"]))
    if "__type__" in node:
        return _without_types(node["__value__"])
    return {key: _without_types(value) for key, value in node.items()}
