"""The layouts of IBM, Qiskit, Cirq, Braket, pytket, IQM, IonQ, Azure, QIR and the Sycamore experiment.

Each reader takes an object of a document, and returns its results, or None if it is of another layout.
"""

import base64
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.outcomes import Reading, ReadOptions, check_size, from_cells, from_outcomes
from qcabench.importing.packed import inflate_text, read_npy
from qcabench.model import Array
from qcabench.storage import moment

# In the metadata of a parametrised pub of ours: the id of each row's circuit, and the mark of a dry run.
ROWS_KEY, DRY_RUN_KEY = "circuit_of_row", "dry_run"
QIR_START = re.compile(r"(?im)^\W*output\W+(result|array|tuple)\b")
_FLIPS = "measurement_flips."
# IQM's Qiskit adapter names a bit NAME_LENGTH_REGISTER_BIT.
_IQM_KEY = re.compile(r".+_\d+_(\d+)_(\d+)")
_SWEEP = "It holds a sweep over parameters, which is not one circuit. Save each circuit apart."
_Node = Mapping[str, Any]
_Found = list[Reading] | None


def vendor_readings(node: Any, options: ReadOptions) -> list[Reading]:
    """The results that this `node` of a document is, if it has a vendor's layout."""
    for vendor, reader in _READERS if isinstance(node, Mapping) else ():
        if readings := reader(node, options):
            for reading in readings:
                reading.layout = f"a result of {vendor}"
            return readings
    return []


def _executor(node: _Node, options: ReadOptions) -> _Found:
    if "schema_version" not in node or not isinstance(node.get("data"), list):
        return None
    passed = (node.get("passthrough_data") or {}).get("post_processor") or {}
    metadata = passed.get("circuits_metadata") or [None] * len(node["data"])
    twirling = (passed.get("options") or {}).get("twirling") or {}
    compressed = not str(node["schema_version"]).startswith(("v0.", "v1."))
    results, by_circuit = [], defaultdict(list)
    for number, (item, about) in enumerate(zip(node["data"], metadata, strict=True)):
        about = about if isinstance(about, dict) else {}
        if about.get(DRY_RUN_KEY):
            raise InputError("It comes from a dry run, whose bits are random. Submit the plan to get shots.")
        entries = {
            name: each for name, each in item["results"].items() if each.get("dtype", "bool") == "bool"
        }
        tensors = {name: _tensor(each, compressed) for name, each in entries.items()}
        registers = [name for name in tensors if not name.startswith(_FLIPS) and name != "pauli_signs"]
        if twirling.get("enable_measure") and any(_FLIPS + name not in tensors for name in registers):
            raise InputError("Its measurements were twirled, but their flips are missing. Download it again.")
        raw, flips = np.concatenate([tensors[name] for name in registers], axis=-1), None
        if len(tensors) > len(registers) or (passed.get("twirling") and raw.ndim > 2):
            of_registers = [tensors.get(_FLIPS + name, 0 * tensors[name][..., :1, :]) for name in registers]
            flips = np.concatenate(of_registers, axis=-1)
        if ROWS_KEY in about:
            for result in _by_circuit(raw, flips, about[ROWS_KEY], _times(node, number, raw.shape[:-2])):
                by_circuit[result.name].append(result)
        elif raw.ndim > 3 if flips is not None else math.prod(raw.shape[:-2]) > 1:
            raise InputError(_SWEEP)
        else:
            results.append(_in_blocks(raw, flips, about.get("id")))
    for parts in by_circuit.values():  # One circuit's rows may stand in several pubs.
        for field in ("raw", "flips", "times"):
            arrays = [getattr(part, field) for part in parts]
            setattr(parts[0], field, None if any(each is None for each in arrays) else np.concatenate(arrays))
        results.append(parts[0])
    return results


def _tensor(entry: _Node, compressed: bool) -> Array:
    size = math.prod(entry["shape"])
    check_size(math.prod(entry["shape"][:-1]), entry["shape"][-1])
    packed = inflate_text(entry["data"], size // 8 + 1) if compressed else base64.b64decode(entry["data"])
    if len(packed) != -(-size // 8):
        raise InputError("Its data do not have their stated shape. Download it again.")
    return np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")[:size].reshape(entry["shape"])


def _times(node: _Node, item: int, shape: tuple[int, ...]) -> Array | None:
    """The middle of the chunk in which each element of this `shape` of an `item` ran. None unless all are known."""
    times, numbers = np.full(math.prod(shape), np.nan), np.arange(math.prod(shape)).reshape(shape)
    # Times are a help, so a fault in them must not cost the shots.
    with suppress(KeyError, TypeError, ValueError, IndexError, AttributeError):
        for chunk in node["metadata"]["chunk_timing"]:
            middle = (moment(chunk["start"]).timestamp() + moment(chunk["stop"]).timestamp()) / 2
            for part in (part for part in chunk["parts"] if part["idx_item"] == item):
                times[numbers.transpose(part["permutation"]).ravel()[slice(*part["element_range"])]] = middle
    return None if np.isnan(times).any() else times.reshape(shape)


def _by_circuit(raw: Array, flips: Array | None, names: list[str], times: Array | None) -> list[Reading]:
    """The result of one of our parametrised pubs, [twirls ×] rows × shots × bits, whose rows have these names."""
    if raw.ndim != (3 if flips is None else 4) or raw.shape[-3] != len(names):
        raise InputError("Its rows do not match the circuits that it names. Download it again.")
    results = []
    for name in dict.fromkeys(names):
        rows = np.flatnonzero(np.array(names) == name)
        results.append(_in_blocks(raw[..., rows, :, :], None if flips is None else flips[:, rows], name))
        results[-1].times = None if times is None else times[..., rows].ravel()
    return results


def _in_blocks(raw: Array, flips: Array | None, name: Any) -> Reading:
    """Each entry of the leading axes of `raw`[…, shots, bits] is a block, with one row of `flips`."""
    width, name = raw.shape[-1], name if isinstance(name, str) else None
    by_block = None if flips is None else flips.reshape(math.prod(raw.shape[:-2]), width)
    return Reading(raw.reshape(-1, width), "right", flips=by_block, name=name, shuffled=True)


def _sampler(node: _Node, options: ReadOptions) -> _Found:
    """One pub's result. Each register is a `BitArray`, that as IBM's encoder saves it, or a list of hex `samples`."""
    if node.get("__type__") in ("SamplerPubResult", "PubResult"):
        node = node["__value__"] | {"data": node["__value__"]["data"]["__value__"]["fields"]}
    fields = node["data"].values() if isinstance(node.get("data"), Mapping) else []
    registers = []
    for field in fields:
        if hasattr(field, "num_bits"):
            registers.append(_unpacked(field.array, field.num_bits))
        elif isinstance(field, dict) and field.get("__type__") == "BitArray":
            packed = read_npy(inflate_text(field["__value__"]["array"]["__value__"]))
            registers.append(_unpacked(packed, field["__value__"]["num_bits"]))
        elif isinstance(field, dict) and "samples" in field and "num_bits" in field:
            registers.append(from_outcomes(field["samples"], keys=options.keys, width=field["num_bits"]).raw)
    if not registers:
        return None
    about = (node.get("metadata") or {}).get("circuit_metadata") or {}
    return [_in_blocks(np.hstack(registers), None, about.get("id"))]


def is_qiskits(given: Any) -> bool:
    """Whether what is `given` is a job, a result or a bit array, of any provider."""
    return any(hasattr(given, name) for name in ("result", "get_counts", "metadata"))


def from_qiskit(given: Any) -> Any:
    """One of Qiskit's jobs, results or bit arrays as the dictionaries and lists that the readers know."""
    if callable(getattr(given, "result", None)):
        given = given.result()
    if hasattr(given, "num_bits"):
        return {"data": {"bits": given}}
    if hasattr(given, "to_dict"):
        return given.to_dict()
    if hasattr(given, "data"):
        return {"data": dict(given.data.items()), "metadata": given.metadata}
    return [from_qiskit(each) for each in given] if hasattr(given, "metadata") else given


def _unpacked(packed: Array, width: int) -> Array:
    """Shots × bits from the array of a Qiskit `BitArray` of this `width`."""
    if packed.size != math.prod(packed.shape[-2:]):
        raise InputError(_SWEEP)
    check_size(packed.shape[-2], width)
    return np.unpackbits(packed.reshape(packed.shape[-2:]), axis=1)[:, ::-1][:, :width]


def _tallied(counts: _Node, total: Any = None, **known: Any) -> list[Reading]:
    """From a mapping of outcomes to `counts`, or to shares of a `total`. `known` is as for `from_outcomes`."""
    return [from_outcomes(list(map(str, counts)), list(counts.values()), total=total, **known)]


def _qiskit(node: _Node, options: ReadOptions) -> _Found:
    data = node.get("data")
    if not isinstance(data, dict) or not data.get("counts") or "header" not in node:
        return None
    header = node["header"] or {}
    readings = _tallied(data["counts"], keys=options.keys, width=header.get("memory_slots") or options.width)
    readings[0].name = header.get("name")
    return readings


def _cirq(node: _Node, options: ReadOptions) -> _Found:
    records = node.get("records") or node.get("measurements") if "cirq_type" in node else None
    if not isinstance(records, dict):
        return None
    columns = []
    for key in _in_order(records):
        shape, digits = records[key]["shape"], bytes.fromhex(records[key]["packed_digits"])
        check_size(shape[0], math.prod(shape[1:]))
        flat = np.unpackbits(np.frombuffer(digits, np.uint8)) if records[key]["binary"] else read_npy(digits)
        columns.append(flat.ravel()[: math.prod(shape)].reshape(shape[0], math.prod(shape[1:])))
    return [from_cells(np.hstack(columns))]


def _braket(node: _Node, options: ReadOptions) -> _Found:
    """Its file has names like measuredQubits, and its result object like measured_qubits."""
    qubits = node.get("measuredQubits", node.get("measured_qubits"))
    shots, counts = node.get("measurements"), node.get("measurementCounts", node.get("measurement_counts"))
    if qubits is None or (shots is None and not counts and "measurementProbabilities" not in node):
        return None
    if shots is None:
        total = None if counts else node.get("taskMetadata", {}).get("shots")
        (reading,) = _tallied(
            counts or node["measurementProbabilities"], total, keys="binary", bit_order="left"
        )
    elif isinstance(shots[0], str):
        reading = from_outcomes(shots, keys="binary", bit_order="left")
    else:
        reading = from_cells(shots)
    if len(qubits) != reading.width:
        raise InputError("Its measuredQubits do not match the width of its shots. Download it again.")
    if list(qubits) != sorted(qubits):
        reading.take_bits(np.argsort(qubits))
    return [reading]


def _pytket(node: _Node, options: ReadOptions) -> _Found:
    shots, counts = node.get("shots"), node.get("counts")
    if not isinstance(node.get("bits"), list) or "qubits" not in node:
        return None
    tables = [shots] if isinstance(shots, dict) else []
    if not tables and isinstance(counts, list):
        tables = [entry["outcome"] for entry in counts if isinstance(entry, dict)]
    if not tables or "array" not in tables[0]:
        return None
    packed = np.vstack([np.array(table["array"], dtype=np.uint8) for table in tables])
    order = sorted(range(tables[0]["width"]), key=lambda bit: node["bits"][bit])
    reading = from_cells(np.unpackbits(packed, axis=1)[:, order])
    return [reading if tables[0] is shots else reading.counted([entry["count"] for entry in node["counts"]])]


def _sycamore(node: _Node, options: ReadOptions) -> _Found:
    """The layout of Jones et al.: decimal keys with site 0 as the top bit."""
    if not isinstance(node.get("All_Z"), dict):
        return None
    return _tallied(node["All_Z"], keys=options.keys or "decimal", width=options.width, bit_order="left")


def _iqm(node: _Node, options: ReadOptions) -> _Found:
    keys, counts = node.get("measurement_keys"), node.get("counts")
    if isinstance(keys, list) and isinstance(counts, dict):
        (reading,) = _tallied(counts, keys="binary", bit_order="left")
        if len(keys) == reading.width:
            reading.take_bits(np.array([keys.index(key) for key in _in_order(keys)]))
        return [reading]
    if not node or not all(
        _IQM_KEY.fullmatch(k) and isinstance(v, list | np.ndarray) for k, v in node.items()
    ):
        return None
    return [from_cells(np.hstack([np.reshape(node[key], (len(node[key]), -1)) for key in _in_order(node)]))]


def _ionq(node: _Node, options: ReadOptions) -> _Found:
    """A histogram has decimal keys, with qubit 0 as the lowest bit, and its values are shares of the shots."""
    data, shots = node.get("data"), node.get("shots")
    if isinstance(data, dict) and isinstance(data.get("histogram"), dict) and type(node.get("qubits")) is int:
        total = shots or (node.get("metadata") or {}).get("shots")
        return _tallied(data["histogram"], total, width=node["qubits"], keys=options.keys or "decimal")
    if not (isinstance(shots, list) and shots and isinstance(shots[0], dict) and "registers" in shots[0]):
        return None
    # `output_all` repeats the named registers, with every other qubit.
    names = [name for name in _in_order(shots[0]["registers"]) if name != "output_all"] or ["output_all"]
    return [from_cells([_flat([shot["registers"][name] for name in names]) for shot in shots])]


def _azure(node: _Node, options: ReadOptions) -> _Found:
    rows = node.get("Histogram")
    if not (isinstance(rows, list) and rows):
        return None
    if isinstance(rows[0], dict):
        return [from_cells([_flat(row["Outcome"]) for row in rows]).counted([row["Count"] for row in rows])]
    # The first version lists each outcome and then its share.
    total = node.get("shots") or node.get("Shots")
    return _tallied(dict(zip(rows[::2], rows[1::2])), total, keys=options.keys, width=options.width)


def read_qir(text: str) -> Reading:
    """From the `text` of QIR's output, in which each shot lists its results between START and END."""
    shots: list[str] = []
    failed = 0
    for number, shot in enumerate(re.split(r"(?im)^[ \t\"]*start\b", text)[1:], 1):
        end = re.search(r"(?im)^[ \t\"]*end\b[^\w\n-]*(-?\w*)", shot)
        bits = "".join(re.findall(r"(?im)^[ \t\"]*output\W+result\b[^\w\n-]*(-?\w*)", shot))
        if end and end[1] not in ("", "0"):
            failed += 1
        elif end and bits and not bits.strip("01") and len(bits) == len(shots[0] if shots else bits):
            shots.append(bits)
        else:
            raise InputError(f"Shot {number} of its QIR output is cut short or damaged. Download it again.")
    reading = from_outcomes(shots, keys="binary", bit_order="left")
    reading.layout = "QIR's output" + (f", without {failed} shots that ended with an error" if failed else "")
    return reading


def _in_order(keys: Iterable[str]) -> list[str]:
    """The `keys` of registers or bits, with c_2 before c_10, as Cirq and IQM name them. Others keep their order."""
    keys = list(keys)
    if all(map(_IQM_KEY.fullmatch, keys)):
        return sorted(keys, key=lambda key: [int(number) for number in key.split("_")[-2:]])
    if len({re.sub(r"\d+", "", key) for key in keys}) > 1:
        return keys
    return sorted(keys, key=lambda key: [int(number) for number in re.findall(r"\d+", key)])


def _flat(value: Any) -> list[Any]:
    if isinstance(value, dict):
        value = [value[key] for key in _in_order(value)]
    return [bit for each in value for bit in _flat(each)] if isinstance(value, list) else [value]


_READERS: tuple[tuple[str, Callable[[_Node, ReadOptions], _Found]], ...] = (
    ("IBM's executor", _executor),
    ("a Qiskit sampler", _sampler),
    ("Qiskit", _qiskit),
    ("Cirq", _cirq),
    ("Braket", _braket),
    ("pytket", _pytket),
    ("the Sycamore experiment", _sycamore),
    ("IQM", _iqm),
    ("IonQ", _ionq),
    ("Azure Quantum", _azure),
)
