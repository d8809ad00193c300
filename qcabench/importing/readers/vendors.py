"""The JSON layouts of Qiskit, Cirq, Braket and pytket.

Each reader takes an object of the document and returns its results, or None if it is of another layout.
"""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers import ibm_results
from qcabench.importing.readers.outcomes import from_outcomes
from qcabench.importing.readers.result import (
    ReadOptions,
    Result,
    bit_table,
    check_size,
    read_npy,
)

_Node = dict[str, Any]


def _qiskit_experiment(node: _Node, options: ReadOptions) -> list[Result] | None:
    data = node.get("data")
    if not isinstance(data, dict) or not data.get("counts") or "header" not in node:
        return None
    header, counts = node["header"] or {}, data["counts"]
    result = from_outcomes(list(counts), list(counts.values()), options, width=header.get("memory_slots"))
    result.name = header.get("name")
    return [result]


def _cirq(node: _Node, options: ReadOptions) -> list[Result] | None:
    records = node.get("records") or node.get("measurements")
    if "cirq_type" not in node or not isinstance(records, dict):
        return None
    columns = []
    for key in in_number_order(records):
        shape, digits = records[key]["shape"], bytes.fromhex(records[key]["packed_digits"])
        check_size(shape[0], math.prod(shape[1:]))
        flat = np.unpackbits(np.frombuffer(digits, np.uint8)) if records[key]["binary"] else read_npy(digits)
        columns.append(flat.ravel()[: math.prod(shape)].reshape(shape[0], math.prod(shape[1:])))
    return [Result(bit_table(np.hstack(columns)), "left")]


def _braket(node: _Node, options: ReadOptions) -> list[Result] | None:
    if "measured_qubits" in node:  # As the attributes of its result object are named.
        node = {
            "measuredQubits": node["measured_qubits"],
            "measurementCounts": node.get("measurement_counts"),
        } | node
    if "measuredQubits" not in node:
        return None
    if node.get("measurements") is not None:
        shots = node["measurements"]
        if isinstance(shots[0], str):
            result = from_outcomes(shots, None, ReadOptions(keys="binary"), bit_order="left")
        else:
            table = np.asarray(shots)
            result = Result(bit_table(table.astype(int) if table.dtype.kind == "U" else table), "left")
    elif tally := node.get("measurementCounts"):
        result = from_outcomes(list(tally), list(tally.values()), options, keys="binary", bit_order="left")
    else:
        shares, total = node["measurementProbabilities"], node.get("taskMetadata", {}).get("shots")
        counts = [total] if list(shares.values()) == [1] else list(shares.values())
        result = from_outcomes(list(shares), counts, options, keys="binary", bit_order="left", total=total)
    if len(node["measuredQubits"]) != result.width:
        raise InputError("Its measuredQubits do not match the width of its shots. Download it again.")
    if node["measuredQubits"] != sorted(node["measuredQubits"]):
        result.raw = result.raw[:, np.argsort(node["measuredQubits"])]
    return [result]


def _pytket(node: _Node, options: ReadOptions) -> list[Result] | None:
    if "bits" not in node or "qubits" not in node or not (node.get("shots") or node.get("counts")):
        return None
    tables = [node["shots"]] if node.get("shots") else [entry["outcome"] for entry in node["counts"]]
    if not isinstance(tables[0], dict):
        return None
    packed = np.vstack([np.array(table["array"], dtype=np.uint8) for table in tables])
    order = sorted(range(tables[0]["width"]), key=lambda bit: node["bits"][bit])
    bits = np.unpackbits(packed, axis=1)[:, order]
    if node.get("shots"):
        return [Result(bit_table(bits), "left")]
    outcomes, counts = ["".join(map(str, row)) for row in bits], [entry["count"] for entry in node["counts"]]
    return [from_outcomes(outcomes, counts, ReadOptions(keys="binary"), bit_order="left")]


def _sycamore(node: _Node, options: ReadOptions) -> list[Result] | None:
    """The layout of Jones et al.: decimal keys with site 0 as the top bit."""
    counts = node.get("All_Z")
    if not isinstance(counts, dict):
        return None
    return [from_outcomes(list(counts), list(counts.values()), options, keys="decimal", bit_order="left")]


def in_number_order(keys: Iterable[str]) -> list[str]:
    """The `keys`, with c_2 before c_10, as Cirq names the bits of an OpenQASM register. Other keys keep their order."""
    keys = list(keys)
    if len({re.sub(r"\d+", "", key) for key in keys}) > 1:
        return keys
    return sorted(keys, key=lambda key: [int(number) for number in re.findall(r"\d+", key)])


Reader = Callable[[dict[str, Any], ReadOptions], list[Result] | None]
READERS: tuple[tuple[str, Reader], ...] = (
    ("IBM's executor", ibm_results.executor),
    ("IBM's sampler", ibm_results.legacy),
    ("IBM's sampler", ibm_results.samples),
    ("Qiskit", _qiskit_experiment),
    ("Cirq", _cirq),
    ("Braket", _braket),
    ("pytket", _pytket),
    ("the Sycamore experiment", _sycamore),
)
