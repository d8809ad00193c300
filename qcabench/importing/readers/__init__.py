"""Shot files from other stacks. The format is told from the content, and nothing is unpickled."""

import io
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from qcabench.errors import InputError
from qcabench.importing.readers.documents import find_results, is_circuit_id, parse_json
from qcabench.importing.readers.outcomes import from_outcomes
from qcabench.importing.readers.result import (
    MAX_BITS,
    MAX_FILE_BYTES,
    ReadOptions,
    Result,
    bit_table,
    inflate,
    read_npy,
    too_large,
)
from qcabench.importing.readers.text_tables import read_table
from qcabench.storage import as_utf8

__all__ = [
    "DAMAGE",
    "ReadOptions",
    "Result",
    "file_content",
    "holds_shots",
    "is_circuit_id",
    "read_bytes",
    "read_file",
]

_MAX_ARCHIVE_MEMBERS = 100_000
DAMAGE = (
    ValueError,
    KeyError,
    TypeError,
    IndexError,
    AttributeError,
    OverflowError,
    EOFError,
    SyntaxError,
    zlib.error,
)


def holds_shots(name: str) -> bool:
    """False for what lies beside results: hidden files, exported circuits, and IBM's job information."""
    parts = PurePosixPath(name.lower()).parts
    hidden = any(part.startswith((".", "__macosx")) for part in parts)
    others = ("manifest.json", "info.json", ".qasm", ".qpy", "thumbs.db", "desktop.ini")
    return not hidden and not parts[-1].endswith(others)


def file_content(path: Path) -> bytearray:
    """The bytes at `path`, within the limit."""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise too_large()
        return bytearray(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}. Give the path of a file of results.") from None


def read_file(path: Path, options: ReadOptions) -> list[Result]:
    try:
        content = file_content(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return read_bytes(content, str(path), options)


def read_bytes(content: bytes | bytearray, source: str, options: ReadOptions) -> list[Result]:
    try:
        results = _unwrapped(content, Path(source).name, options, packed=False)
        if not results or not all(map(len, results)):
            raise InputError("No shots were found in it. docs/devices.md lists the formats that are read.")
        if sum(len(result) * result.width for result in results) > MAX_BITS:
            raise InputError(f"Its shots pass the limit of {MAX_BITS:,} bits. Split it into parts.")
        for result in results:
            if options.width not in (None, result.width):
                raise InputError(
                    f"Its shots have a width of {result.width} bits, not {options.width}. "
                    "Check that it is the right file, and that only the chain's qubits were measured."
                )
            if options.bit_order not in (None, result.bit_order):
                result.reverse()
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except (*DAMAGE, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(
            f"{source}: It is cut short or damaged ({type(error).__name__}: {str(error)[:120]}). "
            "Download or copy it again."
        ) from None
    return results


def _unwrapped(content: bytes | bytearray, name: str, options: ReadOptions, packed: bool) -> list[Result]:
    is_zip, is_gzip = content.startswith(b"PK"), content.startswith(b"\x1f\x8b")
    if packed and (is_zip or is_gzip):
        raise InputError("It holds an archive inside an archive, which is past the limit. Unpack it first.")
    if is_gzip:
        results = _unwrapped(inflate(bytes(content), window=31), name, options, packed=True)
    elif is_zip:
        results = _archive(content, options)
    elif content.startswith(b"\x93NUMPY"):
        array = read_npy(bytes(content))
        is_text = array.dtype.kind in "US" and array.ndim == 1
        results = [
            from_outcomes(array.astype(str).tolist(), None, options)
            if is_text
            else Result(bit_table(array), "left")
        ]
    elif content.startswith(b"\x80"):
        raise InputError("It is a pickle, which could run code and is never loaded. Save the counts as JSON.")
    else:
        text = as_utf8(content)  # type: ignore[arg-type]
        if text is not content and isinstance(content, bytearray):
            content.clear()
        if re.match(rb"\s*[\[{]", text):
            document = parse_json(text if isinstance(text, bytearray) else bytearray(text))
            results = find_results(document, options)
        else:
            results = [read_table(text, options)]
    stem = name.split(".")[0]
    if len(results) == 1 and (is_circuit_id(stem) or not is_circuit_id(results[0].name)):
        if is_circuit_id(results[0].name) and str(results[0].name).lower() != stem.lower():
            raise InputError(f"It is named {stem} but holds the result of {results[0].name}. Rename it.")
        results[0].name = stem
    return results


def _archive(content: bytes | bytearray, options: ReadOptions) -> list[Result]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "[Content_Types].xml" in archive.namelist():
            raise InputError("It is a workbook. Save the sheet as CSV, with the outcomes as text.")
        members = [
            entry for entry in archive.infolist() if not entry.is_dir() and holds_shots(entry.filename)
        ]
        if len(members) > _MAX_ARCHIVE_MEMBERS or sum(entry.file_size for entry in members) > MAX_FILE_BYTES:
            raise too_large()
        results = []
        for member in members:
            try:
                with archive.open(member) as stream:
                    inner = stream.read(member.file_size + 1)
                results += _unwrapped(inner, PurePosixPath(member.filename).name, options, packed=True)
            except InputError as error:
                raise InputError(f"{member.filename}: {error}") from None
        return results
