"""NumPy's arrays, workbooks, and the formats that are only named."""

import io
import warnings
from collections.abc import Iterator
from xml.etree.ElementTree import ParseError

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers.columns import COUNT_TITLE, Column
from qcabench.importing.readers.count_columns import set_counts, take_counts_beside
from qcabench.importing.readers.outcomes import from_outcomes
from qcabench.importing.readers.plain_layouts import one_number_a_shot
from qcabench.importing.readers.result import ReadOptions, Result, cell_result, check_size
from qcabench.importing.readers.table_columns import read_columns
from qcabench.model import Array
from qcabench.plans.ids import is_circuit_id

# A workbook is read at about 3 MB a second. This holds a full sheet of outcomes and counts.
MAX_WORKBOOK_BYTES = 100_000_000
_MAX_WORKBOOK_CELLS = 20_000_000
# A spreadsheet keeps 15 digits of a number.
_FIRST_ROUNDED = 1e15
_TO_NPY = "and save the table of shots with numpy.save"
_NOT_READ = {
    b"\x89HDF": f"an HDF5 file. Open it with h5py, {_TO_NPY}",
    b"MATLAB": f"a MATLAB file. Open it with scipy.io.loadmat, {_TO_NPY}",
    b"PAR1": "a Parquet file. Open it with pandas, and save it as CSV",
    b"ARROW1": "a Feather file. Open it with pandas, and save it as CSV",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as .xlsx or CSV",
    b"SQLite format": "an SQLite database. Export its table as CSV",
    b"%PDF": "a PDF. Give the file of counts that it was made from",
    b"\x89PNG": "a picture. Give the file of counts that it was made from",
    b"QISKIT": "a QPY file of circuits, with no shots. Run them, and give their results",
    b"OPENQASM": "a circuit, with no shots. Run it, and give its result",
    b"BZh": "compressed with bzip2. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    b"\x80": "a pickle, which could run code and is never loaded. Save the counts as JSON",
}


def refuse_other_formats(content: bytes | bytearray) -> None:
    """Say what `content` is, if it is of a known format that is not read."""
    for start, what in _NOT_READ.items():
        if content.startswith(start):
            raise InputError(f"qcabench does not read it: it is {what}.")


def array_results(array: Array, options: ReadOptions) -> list[Result]:
    """Those in one `array`, read with `options`."""
    if array.ndim == 1:
        check_size(len(array), 1)
        if array.dtype.names:
            return read_columns(
                [Column(name, array[name].astype(str).tolist()) for name in array.dtype.names], options
            )
        if array.dtype.kind in "US":
            return [from_outcomes(array.astype(str).tolist(), None, options)]
        if array.dtype.kind in "iu":
            return [one_number_a_shot(array.tolist(), options)]
    if array.ndim == 2 and array.dtype.kind in "US":
        check_size(len(array), 1)
        return read_columns([Column(None, column.astype(str).tolist()) for column in array.T], options)
    return [cell_result(array, options)]


def named_array_results(arrays: dict[str, Array], options: ReadOptions) -> list[Result]:
    """Those among the `arrays` of one .npz, beside which may be times, settings or counts."""

    def holds_shots(array: Array) -> bool:
        if array.dtype.kind in "US":
            return array.ndim == 1 and len(array) > 0 and not str(array[:1].astype(str)[0]).strip("01 ")
        return array.ndim > 1 and array.dtype.kind in "biuf" and bool(np.isin(array[:100], (-1, 0, 1)).all())

    # Beside an array of shots, `times` are when they were taken.
    titled = [name for name in arrays if COUNT_TITLE.search(name) and "time" not in name.lower()]
    counts = next((arrays[name] for name in titled if arrays[name].ndim == 1), None)
    names = [name for name, array in arrays.items() if is_circuit_id(name) or holds_shots(array)]
    names = names or [
        name for name, array in arrays.items() if array.ndim and (array is not counts or len(arrays) == 1)
    ]
    results = []
    for name in names:
        for result in array_results(arrays[name], options):
            result.name = name
            results.append(result)
    if len(results) == 1:
        others = {name: each for name, each in arrays.items() if each.ndim == 1 and name not in names}
        if counts is not None and counts is not arrays[names[0]] and len(counts) == len(results[0].raw):
            set_counts(results[0], counts.tolist())
            results[0].reading = "outcomes, with an array of their counts"
        else:
            same_length = {
                name: each.tolist() for name, each in others.items() if len(each) == len(results[0].raw)
            }
            if not take_counts_beside(results[0], same_length, options):
                results[0].leaving_out(same_length)
    return results


def sheet_texts(content: bytes | bytearray) -> Iterator[tuple[str, bytes]]:
    """The title of each sheet in the workbook `content` that is not empty, and its cells as text with tabs."""
    import openpyxl

    cells = 0
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # The stated ones may be wrong, or vast.
            lines = []
            for row in sheet.iter_rows(values_only=True):
                cells += 1 + len(row)
                if cells > _MAX_WORKBOOK_CELLS:
                    raise InputError(f"It passes the limit of {_MAX_WORKBOOK_CELLS:,} cells. Save it as CSV.")
                if any(value is not None for value in row):
                    lines.append("\t".join(map(_cell_text, row)))
            if lines:
                yield sheet.title, "\n".join(lines).encode()
    except (OSError, ParseError) as error:
        raise ValueError(str(error)) from None


def _cell_text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:E}" if abs(value) >= _FIRST_ROUNDED else f"{value:.15g}"
    return "" if value is None else " ".join(str(value).split())
