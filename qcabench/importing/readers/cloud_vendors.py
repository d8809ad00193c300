"""The layouts of IQM, IonQ and Azure Quantum, as readers like those in `vendors.py`, and QIR's text."""

import re
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers.outcomes import from_outcomes
from qcabench.importing.readers.result import ReadOptions, Result, bit_table, check_size
from qcabench.importing.readers.vendors import Reader, in_number_order

_Node = dict[str, Any]
# IQM's Qiskit adapter names a bit NAME_LENGTH_REGISTER_BIT.
_IQM_KEY = re.compile(r".+_\d+_(\d+)_(\d+)")
QIR_START = re.compile(rb"(?im)^\W*output\W+(result|array|tuple)\b")


def _iqm_order(keys: list[str]) -> list[str]:
    found = [_IQM_KEY.fullmatch(key) for key in keys]
    if not all(found):
        return in_number_order(keys)
    return [
        match[0] for match in sorted(filter(None, found), key=lambda match: (int(match[1]), int(match[2])))
    ]


def _iqm_counts(node: _Node, options: ReadOptions) -> list[Result] | None:
    keys, counts = node.get("measurement_keys"), node.get("counts")
    if not (isinstance(keys, list) and isinstance(counts, dict)):
        return None
    result = from_outcomes(list(counts), list(counts.values()), ReadOptions(keys="binary"), bit_order="left")
    if len(keys) == result.width:
        result.take_bits(np.array([keys.index(key) for key in _iqm_order(keys)]))
    return [result]


def _iqm_measurements(node: _Node, options: ReadOptions) -> list[Result] | None:
    if not node or not all(
        _IQM_KEY.fullmatch(key) and isinstance(v, list | np.ndarray) for key, v in node.items()
    ):
        return None
    columns = [np.asarray(node[key]).reshape(len(node[key]), -1) for key in _iqm_order(list(node))]
    return [Result(bit_table(np.hstack(columns)), "left")]


def _ionq_histogram(node: _Node, options: ReadOptions) -> list[Result] | None:
    """Its keys are decimal, with qubit 0 as the lowest bit, and its values are shares of the shots."""
    data = node.get("data")
    shares = data.get("histogram") if isinstance(data, dict) else None
    if not isinstance(shares, dict) or not isinstance(node.get("qubits"), int):
        return None
    total = node.get("shots") or (node.get("metadata") or {}).get("shots")
    total = int(total) if isinstance(total, str) else total
    counts = [total] if list(shares.values()) == [1] and total else list(shares.values())
    return [from_outcomes(list(shares), counts, options, width=node["qubits"], keys="decimal", total=total)]


def _ionq_shots(node: _Node, options: ReadOptions) -> list[Result] | None:
    shots = node.get("shots")
    if not (isinstance(shots, list) and shots and isinstance(shots[0], dict) and "registers" in shots[0]):
        return None
    # `output_all` repeats the named registers, with every other qubit.
    names = [name for name in in_number_order(shots[0]["registers"]) if name != "output_all"] or [
        "output_all"
    ]
    return [
        Result(
            bit_table(np.array([_flat([shot["registers"][name] for name in names]) for shot in shots])),
            "left",
        )
    ]


def _azure(node: _Node, options: ReadOptions) -> list[Result] | None:
    rows = node.get("Histogram")
    if not (isinstance(rows, list) and rows):
        return None
    if isinstance(rows[0], dict):
        outcomes, counts = [str(_flat(row["Outcome"])) for row in rows], [row["Count"] for row in rows]
    else:  # The first version lists each outcome and then its share.
        outcomes, counts = rows[::2], rows[1::2]
    return [from_outcomes(outcomes, counts, options, total=node.get("shots") or node.get("Shots"))]


def _flat(value: Any) -> list[Any]:
    if isinstance(value, dict):
        value = [value[key] for key in in_number_order(value)]
    return [bit for each in value for bit in _flat(each)] if isinstance(value, list) else [value]


def read_qir(content: bytes) -> Result:
    """From the `content` of QIR's output, in which each shot lists its results between START and END."""
    bits, width, shots, failed = bytearray(), None, 0, 0
    shot: bytearray | None = None
    for line in re.finditer(
        rb"(?im)(?:^|(?<=\r))[ \t\"]*(start|end|output\W+result)\b[^\w\r\n-]*(-?\w*)", content
    ):
        word, value = line[1].lower(), line[2]
        if word == b"start" and shot is None:
            shot = bytearray()
        elif word == b"end" and shot is not None and value not in (b"", b"0"):
            shot, failed = None, failed + 1
        elif word == b"end" and shot and len(shot) == (width or len(shot)):
            bits += shot
            width, shots, shot = len(shot), shots + 1, None
            check_size(shots, width)
        elif word.startswith(b"output") and shot is not None and value in (b"0", b"1"):
            shot.append(value == b"1")
        else:
            shot = bytearray()
            break
    if shot is not None or width is None:
        raise InputError(
            f"Shot {shots + failed + 1} of its QIR output is cut short or damaged. Download it again."
        )
    reading = "QIR's output" + (f", leaving out {failed} shots that ended with an error" if failed else "")
    return Result(np.frombuffer(bits, np.uint8).reshape(shots, width), "left", reading=reading)


CLOUD_READERS: tuple[tuple[str, Reader], ...] = (
    ("IQM", _iqm_counts),
    ("IQM", _iqm_measurements),
    ("IonQ", _ionq_histogram),
    ("IonQ", _ionq_shots),
    ("Azure Quantum", _azure),
)
