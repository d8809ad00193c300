"""The JSON layouts of IBM, Qiskit, Cirq, Braket and pytket.

Each reader takes an object of the document and returns its results, or None if it is of another layout.
"""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers.outcomes import from_outcomes
from qcabench.importing.readers.result import (
    ReadOptions,
    Result,
    bit_table,
    check_size,
    inflate_text,
    read_npy,
)
from qcabench.model.arrays import Array

# In the metadata of a parametrised pub of ours, the id of each row's circuit.
ROWS_KEY = "circuit_of_row"
_FLIPS = "measurement_flips."
_Node = dict[str, Any]


def _ibm_executor(node: _Node, options: ReadOptions) -> list[Result] | None:
    if "schema_version" not in node or not isinstance(node.get("data"), list):
        return None
    passed = (node.get("passthrough_data") or {}).get("post_processor") or {}
    metadata = passed.get("circuits_metadata") or [None] * len(node["data"])
    twirling, results = (passed.get("options") or {}).get("twirling") or {}, []
    for item, about in zip(node["data"], metadata, strict=True):
        tensors = {
            name: _tensor(entry)
            for name, entry in item["results"].items()
            if entry.get("dtype", "bool") == "bool"
        }
        registers = [name for name in tensors if not name.startswith(_FLIPS) and name != "pauli_signs"]
        if twirling.get("enable_measure") and any(_FLIPS + name not in tensors for name in registers):
            raise InputError("Its measurements were twirled, but their flips are missing. Download it again.")
        raw = np.concatenate([tensors[name] for name in registers], axis=-1)
        flips = None
        if len(tensors) > len(registers) or (passed.get("twirling") and raw.ndim > 2):
            flips = np.concatenate(
                [tensors.get(_FLIPS + n, 0 * tensors[n][..., :1, :]) for n in registers], axis=-1
            )
        if isinstance(about, dict) and ROWS_KEY in about:
            results += _by_circuit(raw, flips, about[ROWS_KEY])
        elif raw.ndim > 3 if flips is not None else math.prod(raw.shape[:-2]) > 1:
            raise _sweep()
        else:
            results.append(_in_blocks(raw, flips, _circuit_id(about)))
    return results


def _by_circuit(raw: Array, flips: Array | None, names: list[str]) -> list[Result]:
    """The result of one of our parametrised pubs, [twirls ×] rows × shots × bits, whose rows have these names."""
    if raw.ndim != (3 if flips is None else 4) or raw.shape[-3] != len(names):
        raise InputError("Its rows do not match the circuits that it names. Download it again.")
    results = []
    for name in dict.fromkeys(names):
        rows = np.flatnonzero(np.array(names) == name)
        results.append(_in_blocks(raw[..., rows, :, :], None if flips is None else flips[:, rows], name))
    return results


def _of_registers(registers: list[Array], about: dict[str, Any]) -> Result:
    """One pub's result, from each register's shots × bits and the pub's metadata."""
    name = _circuit_id(about.get("circuit_metadata"))
    return Result(np.hstack(registers), "right", name=name, shuffled=True)


def _in_blocks(raw: Array, flips: Array | None, name: str | None) -> Result:
    """Each entry of the leading axes of `raw`[…, shots, bits] is a block, with one row of `flips`."""
    width = raw.shape[-1]
    by_block = None if flips is None else flips.reshape(math.prod(raw.shape[:-2]), width)
    return Result(raw.reshape(-1, width), "right", flips=by_block, name=name, shuffled=True)


def _tensor(entry: _Node) -> Array:
    size = math.prod(entry["shape"])
    check_size(math.prod(entry["shape"][:-1]), entry["shape"][-1])
    packed = np.frombuffer(inflate_text(entry["data"], size // 8 + 1), np.uint8)
    return np.unpackbits(packed, bitorder="little")[:size].reshape(entry["shape"])


def _ibm_legacy(node: _Node, options: ReadOptions) -> list[Result] | None:
    if node.get("__type__") not in ("SamplerPubResult", "PubResult"):
        return None
    registers = []
    for field in node["__value__"]["data"]["__value__"]["fields"].values():
        packed = read_npy(inflate_text(field["__value__"]["array"]["__value__"]))
        width = field["__value__"]["num_bits"]
        if packed.size != math.prod(packed.shape[-2:]):
            raise _sweep()
        check_size(packed.shape[-2], width)
        registers.append(np.unpackbits(packed.reshape(packed.shape[-2:]), axis=1)[:, ::-1][:, :width])
    about = node["__value__"].get("metadata") or {}
    return [_of_registers(registers, about)]


def _ibm_samples(node: _Node, options: ReadOptions) -> list[Result] | None:
    data = node.get("data")
    if not (
        isinstance(data, dict) and data and all(isinstance(e, dict) and "samples" in e for e in data.values())
    ):
        return None
    registers = [
        from_outcomes(e["samples"], None, options, width=e.get("num_bits")).raw for e in data.values()
    ]
    about = node.get("metadata") or {}
    return [_of_registers(registers, about)]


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


def _circuit_id(metadata: Any) -> str | None:
    name = metadata.get("id") if isinstance(metadata, dict) else None
    return name if isinstance(name, str) else None


def in_number_order(keys: Iterable[str]) -> list[str]:
    """The `keys`, with c_2 before c_10, as Cirq names the bits of an OpenQASM register. Other keys keep their order."""
    keys = list(keys)
    if len({re.sub(r"\d+", "", key) for key in keys}) > 1:
        return keys
    return sorted(keys, key=lambda key: [int(number) for number in re.findall(r"\d+", key)])


def _sweep() -> InputError:
    return InputError("It holds a sweep over parameters, which is not one circuit. Save each circuit apart.")


Reader = Callable[[dict[str, Any], ReadOptions], list[Result] | None]
READERS: tuple[tuple[str, Reader], ...] = (
    ("IBM's executor", _ibm_executor),
    ("IBM's sampler", _ibm_legacy),
    ("IBM's sampler", _ibm_samples),
    ("Qiskit", _qiskit_experiment),
    ("Cirq", _cirq),
    ("Braket", _braket),
    ("pytket", _pytket),
    ("the Sycamore experiment", _sycamore),
)
