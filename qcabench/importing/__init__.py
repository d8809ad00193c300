"""Shots from other stacks, in files or in memory. A file's format is told from its content."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from qcabench.errors import InputError
from qcabench.importing import packed
from qcabench.importing.choice import chosen
from qcabench.importing.documents import DOCUMENT_START, document_candidates, parse_document
from qcabench.importing.outcomes import MAX_BITS, NoShotsError, Reading, ReadOptions
from qcabench.importing.tables import read_table
from qcabench.importing.vendors import QIR_START, read_qir
from qcabench.plans.ids import circuit_id_in, is_circuit_id
from qcabench.storage import as_text, moment

# How far into a file its kind shows.
_HEAD = 20_000
_TIME = re.compile(
    r"""["'](?:date|time|timestamp|start|started|created|createdAt|endedAt|finished|running)["']\s*:\s*"""
    r"""(?:\{[^{}]*?__value__["']\s*:\s*)?["'](20\d\d-\d\d-\d\d(?:[T ][\d:.+Z-]+)?)["']"""
)
_TO_NPY = "and save the table of shots with numpy.save"
_NOT_READ = {
    b"\x89HDF": f"an HDF5 file. Open it with h5py, {_TO_NPY}",
    b"MATLAB": f"a MATLAB file. Open it with scipy.io.loadmat, {_TO_NPY}",
    b"PAR1": "a Parquet file. Open it with pandas, and save it as CSV",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as .xlsx or CSV",
    b"QISKIT": "a QPY file of circuits, with no shots. Run them, and give their results",
    b"OPENQASM": "a circuit, with no shots. Run it, and give its result",
    b"BZh": "compressed with bzip2. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    b"\x80": "a pickle, which could run code and is never loaded. Save the counts as JSON",
}


def how_read(readings: list[Reading]) -> str:
    """A line on how these `readings` were read."""
    kinds = dict.fromkeys(f"{each.layout}, with bit 0 on the {each.bit_order}" for each in readings)
    names = list(dict.fromkeys(repr(name[:40]) for each in readings for name in each.left_out))
    left_out = f", leaving out {', '.join(names[:8])}{' and more' if names[8:] else ''}" if names else ""
    return f"Read as {'; and '.join(list(kinds)[:3])}{left_out}."


def read_file(path: Path, options: ReadOptions) -> list[Reading]:
    with _naming(str(path)):
        return _checked(_unwrapped(packed.file_content(path), path.name, options), options)


def read_bytes(content: bytes, source: str, options: ReadOptions) -> list[Reading]:
    with _naming(source):
        return _checked(_unwrapped(content, Path(source).name, options), options)


def read_objects(given: Any, options: ReadOptions) -> list[Reading]:
    """The results in what is `given`: counts, arrays of bits or Qiskit's results, or containers of them."""
    with _naming("The shots"):
        return _checked(chosen(document_candidates(given, options), options), options)


@contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except packed.DAMAGE as error:
        cause = f"{type(error).__name__}: {str(error)[:120]}"
        raise InputError(
            f"{source}: It is cut short or damaged ({cause}). Download or copy it again."
        ) from None


def _checked(readings: list[Reading], options: ReadOptions) -> list[Reading]:
    if not readings or not all(map(len, readings)):
        raise NoShotsError
    if sum(len(each) * each.width for each in readings) > MAX_BITS:
        raise InputError(f"Its shots pass the limit of {MAX_BITS:,} bits. Split it into parts.")
    for each in readings:
        if options.width not in (None, each.width):
            raise InputError(
                f"Its shots have a width of {each.width} bits, not {options.width}. "
                "Check that it is the right file, and that only the chain's qubits were measured."
            )
        if options.bit_order and options.bit_order != each.bit_order:
            each.bit_order = options.bit_order
            each.take_bits(slice(None, None, -1))
    return readings


def _unwrapped(content: bytes, name: str, options: ReadOptions, inner: bool = False) -> list[Reading]:
    """The results in the `content` of the file with this `name`, which may be an `inner` one of an archive."""
    for start, what in _NOT_READ.items():
        if content.startswith(start):
            raise InputError(f"qcabench does not read it: it is {what}.")
    if inner and content.startswith((packed.GZIP, *packed.ZIP)):
        raise InputError("It holds an archive inside an archive, which is past the limit. Unpack it first.")
    if content.startswith(packed.GZIP):
        readings = _unwrapped(packed.gunzip(content), name.removesuffix(".gz"), options, inner=True)
    elif content.startswith(packed.ZIP):
        readings = _archive(content, options)
    elif content.startswith(packed.NPY):
        readings = chosen(document_candidates(packed.read_npy(content), options), options)
    else:
        text = as_text(content, "replace")
        del content  # A large file is then held once.
        readings = _text(text, name, options)
    stem = circuit_id_in(name) or name.split(".")[0]
    if len(readings) == 1 and (is_circuit_id(stem) or not is_circuit_id(readings[0].name)):
        if is_circuit_id(readings[0].name) and str(readings[0].name).lower() != stem.lower():
            raise InputError(f"It is named {stem} but holds the result of {readings[0].name}. Rename it.")
        readings[0].name = stem
    return readings


def _text(text: str, name: str, options: ReadOptions) -> list[Reading]:
    head = text[:_HEAD].replace("\r", "\n")
    if "\0" in head:
        raise InputError("It is a binary file, of no format that qcabench reads. docs/files.md lists those.")
    if start := DOCUMENT_START.match(head):
        readings = chosen(document_candidates(parse_document(text[start.end() :]), options), options)
        date = _latest_time(head + text[-_HEAD:])
        return [replace(each, date=date) for each in readings]
    if QIR_START.search(head):
        return [read_qir("\n".join(text.splitlines()))]
    if re.search(r"(?m)^\s*\[\[\s*[01] +[01]", head):  # As NumPy prints an array.
        if "..." in text:
            raise InputError(
                "It was printed with `...` in place of some shots, which are lost. Use numpy.save."
            )
        text = "\n".join(" ".join(row.split()) for row in re.findall(r"\[([^\[\]]*)\]", text))
    if name.lower().endswith(".01"):
        readings = read_table(text, replace(options, keys="binary"))
        return [
            replace(each, raw=each.raw[:, ::-1], bit_order="left", layout="Stim's shots") for each in readings
        ]
    return read_table(text, options)


def _latest_time(text: str) -> str | None:
    """That at which a document's `text` says that it ran. Calibrations that it quotes are earlier."""
    times = []
    for found in _TIME.findall(text):
        with suppress(ValueError):
            times.append(moment(found))
    return max(times).isoformat(timespec="seconds") if times else None


def _archive(content: bytes, options: ReadOptions) -> list[Reading]:
    files, readings = packed.members(content), []
    if files is None:
        return _workbook(content, options)
    arrays = {PurePosixPath(name).stem: own for name, own in files.items() if name.endswith(".npy")}
    if files and len(arrays) == len(files):
        document = {name: packed.read_npy(own) for name, own in arrays.items()}
        return chosen(document_candidates(document, options), options)
    for name, own in files.items():
        with _naming(name):
            readings += _unwrapped(own, PurePosixPath(name).name, options, inner=True)
    return readings


def _workbook(content: bytes, options: ReadOptions) -> list[Reading]:
    """A result for each sheet. One with no shots, such as notes, is passed over."""
    readings, doubt = [], NoShotsError()
    passed_over: list[str] = []
    for title, text in packed.sheet_texts(content):
        with _naming(f"Sheet {title!r}"):
            try:
                readings += [replace(each, name=each.name or title) for each in read_table(text, options)]
            except NoShotsError as error:
                passed_over, doubt = [*passed_over, title], error
    if not readings:
        raise doubt
    return [replace(each, left_out=(*each.left_out, *passed_over)) for each in readings]
