"""Opening gzip, zip, NumPy's files and workbooks, within the limits. Nothing is unpickled."""

import base64
import csv
import gzip
import io
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from xml.etree.ElementTree import ParseError

import numpy as np

from qcabench.errors import InputError
from qcabench.model import Array

MAX_FILE_BYTES = 512_000_000
# A workbook is read at about 3 MB a second. This holds a full sheet of outcomes and counts.
MAX_WORKBOOK_BYTES = 100_000_000
_MAX_WORKBOOK_CELLS = 20_000_000
_MAX_ARCHIVE_MEMBERS = 100_000
# A spreadsheet keeps 15 digits of a number.
_FIRST_ROUNDED = 1e15
GZIP, ZIP, NPY = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06"), b"\x93NUMPY"
_BESIDE = (
    "manifest.json",
    "info.json",
    ".qasm",
    ".qpy",
    "readme.md",
    "readme.txt",
    "thumbs.db",
    "desktop.ini",
)
# What a parser raises for a file that is not what it seemed.
DAMAGE = (
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError, EOFError, SyntaxError, RuntimeError),
    *(zlib.error, zipfile.BadZipFile, gzip.BadGzipFile, csv.Error, tokenize.TokenError, ParseError),
)


def holds_shots(name: str) -> bool:
    """False for what lies beside results: hidden files, exported circuits, and IBM's job information."""
    parts = PurePosixPath(name.lower()).parts
    is_hidden = any(part.startswith((".", "__macosx", "~$")) for part in parts)
    return not is_hidden and not parts[-1].endswith(_BESIDE)


def _check_bytes(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"It holds more than the limit of {MAX_FILE_BYTES // 10**6} MB. Split it into parts."
        )


def file_content(path: Path) -> bytes:
    try:
        _check_bytes(path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}. Give the path of a file of results.") from None


def gunzip(content: bytes) -> bytes:
    """All the members of a gzip file. One that was appended to has several."""
    inflated = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
    _check_bytes(len(inflated))
    return inflated


def inflate_text(text: str, limit: int = MAX_FILE_BYTES) -> bytes:
    """The bytes of which `text` is the zlib stream in base 64. No more than `limit` of them are ever made."""
    stream = zlib.decompressobj()
    inflated = stream.decompress(base64.b64decode(text), limit + 1)
    if len(inflated) > limit:
        raise InputError("Its data are larger than their stated shape, or than the limit. Download it again.")
    if not stream.eof:
        raise EOFError("the compressed data end early")
    return inflated


def read_npy(content: bytes) -> Array:
    """The header is checked against the length before any memory is set aside."""
    stream = io.BytesIO(content)
    version = np.lib.format.read_magic(stream)
    reader = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, by_column, dtype = reader(stream)
    if dtype.hasobject:
        raise InputError("It holds pickled objects, which are never loaded. Save a plain array of 0 and 1.")
    flat = np.frombuffer(content, dtype, math.prod(shape), stream.tell())
    return flat.reshape(shape, order="F" if by_column else "C")


def members(content: bytes) -> dict[str, bytes] | None:
    """The files that may hold shots in the zip archive `content`, by their names. None if it is a workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        entries, names = archive.infolist(), archive.namelist()
        size = sum(entry.file_size for entry in entries)
        _check_bytes(size)
        if len(set(names)) < len(names) or len(names) > _MAX_ARCHIVE_MEMBERS:
            raise InputError(
                f"It repeats a name, or passes the limit of {_MAX_ARCHIVE_MEMBERS:,} files. Unpack it."
            )
        if "xl/workbook.xml" in names and size > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"It passes a workbook's limit of {MAX_WORKBOOK_BYTES // 10**6} MB. Save it as CSV."
            )
        if "xl/workbook.xml" in names:
            return None
        if {"[Content_Types].xml", "mimetype"} & set(names):
            raise InputError("It is an office document, but no .xlsx workbook. Save the table as CSV.")
        return {name: archive.read(name) for name in names if not name.endswith("/") and holds_shots(name)}


def sheet_texts(content: bytes) -> Iterator[tuple[str, str]]:
    """The title of each sheet in the workbook `content` that is not empty, and its cells as text with tabs."""
    import openpyxl  # It takes a third of a second, and few files need it.

    def as_shown(value: object) -> str:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return f"{value:E}" if abs(value) >= _FIRST_ROUNDED else f"{value:.15g}"
        return "" if value is None else " ".join(str(value).split())

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except OSError as error:
        raise ValueError(str(error)) from None
    cells = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # The stated ones may be wrong, or vast.
        lines = []
        for row in sheet.iter_rows(values_only=True):
            cells += 1 + len(row)
            if cells > _MAX_WORKBOOK_CELLS:
                raise InputError(f"It passes the limit of {_MAX_WORKBOOK_CELLS:,} cells. Save it as CSV.")
            if any(value is not None for value in row):
                lines.append("\t".join(map(as_shown, row)))
        if lines:
            yield sheet.title, "\n".join(lines)
