"""The JSON layouts of IBM's executor and samplers. Its readers work as those of `vendors` do."""

import math
from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers.outcomes import from_outcomes
from qcabench.importing.readers.result import ReadOptions, Result, check_size, inflate_text, read_npy
from qcabench.model import Array
from qcabench.storage import moment

# In the metadata of a parametrised pub of ours: the id of each row's circuit, and the mark of a dry run.
ROWS_KEY, DRY_RUN_KEY = "circuit_of_row", "dry_run"
_FLIPS = "measurement_flips."
_Node = dict[str, Any]


def executor(node: _Node, options: ReadOptions) -> list[Result] | None:
    if "schema_version" not in node or not isinstance(node.get("data"), list):
        return None
    passed = (node.get("passthrough_data") or {}).get("post_processor") or {}
    metadata = passed.get("circuits_metadata") or [None] * len(node["data"])
    twirling, results = (passed.get("options") or {}).get("twirling") or {}, []
    by_circuit = defaultdict(list)
    for number, (item, about) in enumerate(zip(node["data"], metadata, strict=True)):
        if isinstance(about, dict) and about.get(DRY_RUN_KEY):
            raise InputError("It comes from a dry run, whose bits are random. Submit the plan to get shots.")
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
            for result in _by_circuit(raw, flips, about[ROWS_KEY], _times(node, number, raw.shape[:-2])):
                by_circuit[result.name].append(result)
        elif raw.ndim > 3 if flips is not None else math.prod(raw.shape[:-2]) > 1:
            raise _sweep()
        else:
            results.append(_in_blocks(raw, flips, _circuit_id(about)))
    return results + [_joined(parts) for parts in by_circuit.values()]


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


def _joined(parts: list[Result]) -> Result:
    """One circuit's results from several pubs of a job."""
    for field in ("raw", "flips", "times"):
        arrays = [getattr(part, field) for part in parts]
        setattr(parts[0], field, None if any(each is None for each in arrays) else np.concatenate(arrays))
    return parts[0]


def _by_circuit(raw: Array, flips: Array | None, names: list[str], times: Array | None) -> list[Result]:
    """The result of one of our parametrised pubs, [twirls ×] rows × shots × bits, whose rows have these names."""
    if raw.ndim != (3 if flips is None else 4) or raw.shape[-3] != len(names):
        raise InputError("Its rows do not match the circuits that it names. Download it again.")
    results = []
    for name in dict.fromkeys(names):
        rows = np.flatnonzero(np.array(names) == name)
        results.append(_in_blocks(raw[..., rows, :, :], None if flips is None else flips[:, rows], name))
        results[-1].times = None if times is None else times[..., rows].ravel()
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


def legacy(node: _Node, options: ReadOptions) -> list[Result] | None:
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


def samples(node: _Node, options: ReadOptions) -> list[Result] | None:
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


def _circuit_id(metadata: Any) -> str | None:
    name = metadata.get("id") if isinstance(metadata, dict) else None
    return name if isinstance(name, str) else None


def _sweep() -> InputError:
    return InputError("It holds a sweep over parameters, which is not one circuit. Save each circuit apart.")
