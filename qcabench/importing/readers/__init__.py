"""Shot files from other stacks. The format is told from the content, and nothing is unpickled."""

import csv
import io
import re
import tokenize
import zipfile
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath

from qcabench.errors import InputError
from qcabench.importing.readers import containers
from qcabench.importing.readers.cloud_vendors import QIR_START, read_qir
from qcabench.importing.readers.counts_in_cells import counts_in_cells
from qcabench.importing.readers.documents import find_results
from qcabench.importing.readers.literals import document_start, parse_document
from qcabench.importing.readers.result import (
    MAX_BITS,
    MAX_FILE_BYTES,
    ReadOptions,
    Result,
    gunzip,
    no_shots,
    read_npy,
    too_large,
)
from qcabench.importing.readers.text_tables import read_table
from qcabench.plans.ids import circuit_id_in, is_circuit_id
from qcabench.storage import as_text, moment

__all__ = [
    "DAMAGE",
    "ReadOptions",
    "Result",
    "file_content",
    "holds_shots",
    "read_bytes",
    "read_file",
    "readings",
]

_MAX_ARCHIVE_MEMBERS = 100_000
_ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
# How far into a file its kind shows.
_HEAD_BYTES = 20_000
_TIME = re.compile(
    rb"""["'](?:date|time|timestamp|start|started|created|createdAt|endedAt|finished|running)["']\s*:\s*"""
    rb"""(?:\{[^{}]*?__value__["']\s*:\s*)?["'](20\d\d-\d\d-\d\d(?:[T ][\d:.+Z-]+)?)["']"""
)
# What a parser raises for a file that is not what it seemed.
DAMAGE = (
    ValueError,
    KeyError,
    TypeError,
    IndexError,
    AttributeError,
    OverflowError,
    EOFError,
    SyntaxError,
    RuntimeError,
    zlib.error,
    zipfile.BadZipFile,
    csv.Error,
    tokenize.TokenError,
)


def readings(results: list[Result]) -> str:
    """A line on how these `results` were read."""
    kinds = dict.fromkeys(f"{result.reading}, with bit 0 on the {result.bit_order}" for result in results)
    names = list(dict.fromkeys(repr(name[:40]) for result in results for name in result.left_out))
    left_out = f", leaving out {', '.join(names[:8])}{' and more' if names[8:] else ''}" if names else ""
    return f"Read as {'; and '.join(list(kinds)[:3])}{left_out}."


def holds_shots(name: str) -> bool:
    """False for what lies beside results: hidden files, exported circuits, and IBM's job information."""
    parts = PurePosixPath(name.lower()).parts
    hidden = any(part.startswith((".", "__macosx", "~$")) for part in parts)
    others = (
        "manifest.json",
        "info.json",
        ".qasm",
        ".qpy",
        "readme.md",
        "readme.txt",
        "thumbs.db",
        "desktop.ini",
    )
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
            raise no_shots()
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
    except DAMAGE as error:
        raise InputError(
            f"{source}: It is cut short or damaged ({type(error).__name__}: {str(error)[:120]}). "
            "Download or copy it again."
        ) from None
    return results


def _unwrapped(content: bytes | bytearray, name: str, options: ReadOptions, packed: bool) -> list[Result]:
    is_zip, is_gzip = content.startswith(_ZIP_STARTS), content.startswith(b"\x1f\x8b")
    if packed and (is_zip or is_gzip):
        raise InputError("It holds an archive inside an archive, which is past the limit. Unpack it first.")
    containers.refuse_other_formats(content)
    if is_gzip:
        results = _unwrapped(gunzip(content), name, options, packed=True)
    elif is_zip:
        results = _archive(content, options)
    elif content.startswith(b"\x93NUMPY"):
        results = containers.array_results(read_npy(bytes(content)), options)
    else:
        text = as_text(content, "replace").encode()  # type: ignore[arg-type]
        if text is not content and isinstance(content, bytearray):
            content.clear()
        results = _text(text, name, options)
    stem = circuit_id_in(name) or name.split(".")[0]
    if len(results) == 1 and (is_circuit_id(stem) or not is_circuit_id(results[0].name)):
        if is_circuit_id(results[0].name) and str(results[0].name).lower() != stem.lower():
            raise InputError(f"It is named {stem} but holds the result of {results[0].name}. Rename it.")
        results[0].name = stem
    return results


def _text(text: bytes | bytearray, name: str, options: ReadOptions) -> list[Result]:
    head = bytes(text[:_HEAD_BYTES])
    if b"\0" in head:
        raise InputError("It is a binary file, of no format that qcabench reads. docs/files.md lists those.")
    if (start := document_start(text)) is not None:
        content = text if isinstance(text, bytearray) else bytearray(text)
        del content[:start]
        date = _latest_time(content)
        results = find_results(parse_document(content), options)
        for result in results:
            result.date = date
        return results
    if QIR_START.search(head.replace(b"\r", b"\n")):
        return [read_qir(bytes(text))]
    if re.search(rb"(?m)^\s*\[+\s*[01] +[01]", head):  # As NumPy prints an array.
        if b"..." in text:
            raise InputError(
                "It was printed with `...` in place of some shots, which are lost. Use numpy.save."
            )
        text = re.sub(rb"\s*\][\s\]]*", b"\n", re.sub(rb"(?<=[01])\s+(?=[01])", b" ", text)).replace(
            b"[", b""
        )
    if name.lower().removesuffix(".gz").endswith(".01"):
        return [
            each.read_as("Stim's shots") for each in read_table(text, replace(options, keys="binary"), "left")
        ]
    return counts_in_cells(text, options) or read_table(text, options)


def _latest_time(content: bytearray) -> str | None:
    """That in a document's `content` at which it says that it ran. Calibrations that it quotes are earlier."""
    times = []
    for text in _TIME.findall(content[:_HEAD_BYTES] + content[-_HEAD_BYTES:]):
        with suppress(ValueError):
            times.append(moment(text.decode()))
    return max(times).isoformat(timespec="seconds") if times else None


def _archive(content: bytes | bytearray, options: ReadOptions) -> list[Result]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        entries, names = archive.infolist(), archive.namelist()
        size = sum(entry.file_size for entry in entries)
        if len(entries) > _MAX_ARCHIVE_MEMBERS or size > MAX_FILE_BYTES:
            raise too_large()
        if "xl/workbook.xml" in names:
            if size > containers.MAX_WORKBOOK_BYTES:
                raise InputError(
                    f"It passes a workbook's limit of {containers.MAX_WORKBOOK_BYTES // 10**6} MB. Save it as CSV."
                )
            return _workbook(content, options)
        if {"[Content_Types].xml", "mimetype"} & set(names):
            raise InputError(
                "It is an office document, but no .xlsx workbook. Save the table as CSV, with the outcomes as text."
            )
        members = [entry for entry in entries if not entry.is_dir() and holds_shots(entry.filename)]
        if members and all(entry.filename.endswith(".npy") for entry in members):
            arrays = {PurePosixPath(entry.filename).stem: read_npy(archive.read(entry)) for entry in members}
            if len(arrays) == len(members):
                return containers.named_array_results(arrays, options)
        results = []
        for member in members:
            try:
                results += _unwrapped(
                    archive.read(member), PurePosixPath(member.filename).name, options, packed=True
                )
            except InputError as error:
                raise InputError(f"{member.filename}: {error}") from None
        return results


def _workbook(content: bytes | bytearray, options: ReadOptions) -> list[Result]:
    """A result for each sheet. One with no shots at all, such as notes, is passed over."""
    results = []
    for title, text in containers.sheet_texts(content):
        try:
            found = read_table(text, options)
        except InputError as error:
            if error.args == no_shots().args:
                continue
            raise InputError(f"Sheet {title!r}: {error}") from None
        for result in found:
            result.name = result.name or title
        results += found
    return results
