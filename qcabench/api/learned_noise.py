"""Reading another tool's noise model: Qiskit's maps, or a result of IBM's noise learners, in memory or saved."""

import base64
import io
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers.result import inflate_text
from qcabench.model.noise import Gates, Terms


class LearnedLayer(NamedTuple):
    terms: Terms
    width: int | None
    """That of the map. None if the terms are known to be on the device's qubits."""
    gates: Gates | None
    """None if the model only gives its layers in order."""


def learned_layers(given: Any) -> list[LearnedLayer]:
    """Those of the model `given`, which is an object or the content of a saved one."""
    if callable(getattr(given, "result", None)):  # The job itself.
        given = given.result()
    if isinstance(given, Mapping):
        if "data" not in given:
            return [_of_map(each)._replace(gates=_as_gates(gates)) for gates, each in given.items()]
        given = given["data"]
    layers = getattr(given, "data", given)
    return [_of_layer_error(each) if _is_layer_error(each) else _of_map(each) for each in layers]


def _as_gates(key: Any) -> Gates:
    try:
        return tuple((int(first), int(second)) for first, second in key)
    except (TypeError, ValueError):
        raise InputError(
            f"Its key {key!r} names no layer. Use the keys of `layers()`, which are tuples of pairs of qubits."
        ) from None


def _of_map(each: Any) -> LearnedLayer:
    if not isinstance(each, Mapping):
        each = each.to_pauli_lindblad_map() if hasattr(each, "to_pauli_lindblad_map") else each
        return LearnedLayer(each.to_sparse_list(), each.num_qubits, None)
    if (
        "generators_sparse" in each
    ):  # As the service returns it. A rate is that of each Pauli of its generator.
        rates = np.frombuffer(base64.b64decode(each["rates"]["data"]), "<f8").tolist()
        generators = zip(each["generators_sparse"], rates, strict=True)
        each = {**each, "paulis": [(*pauli, rate) for own, rate in generators for pauli in own]}
    terms = [(str(letters), list(map(int, qubits)), float(rate)) for letters, qubits, rate in each["paulis"]]
    return LearnedLayer(terms, int(each["num_qubits"]), None)


def _is_layer_error(each: Any) -> bool:
    return "circuit" in each if isinstance(each, Mapping) else hasattr(each, "circuit")


def _of_layer_error(each: Any) -> LearnedLayer:
    """Its circuit and its generators are on its own qubits, and a label has the first of them last."""
    circuit, qubits, error = (_field(each, name) for name in ("circuit", "qubits", "error"))
    if error is None:
        raise InputError("One of its layers has no learned error. Raise the learner's max_layers_to_learn.")
    if isinstance(circuit, str):
        circuit = _loaded_circuit(circuit)
    generators = _field(error, "generators")
    labels = generators["data"] if isinstance(generators, Mapping) else generators.to_labels()
    terms = []
    for label, rate in zip(labels, _field(error, "rates"), strict=True):
        letters = {
            int(q): letter
            for q, letter in zip(qubits, label.lstrip("-i")[::-1], strict=True)
            if letter != "I"
        }
        terms.append(("".join(letters.values()), list(letters), float(rate)))
    pairs = [gate.qubits for gate in circuit.data if len(gate.qubits) == 2 and gate.name != "barrier"]
    return LearnedLayer(
        terms, None, _as_gates([[qubits[circuit.find_bit(q).index] for q in pair] for pair in pairs])
    )


def _field(record: Any, name: str) -> Any:
    return record[name] if isinstance(record, Mapping) else getattr(record, name)


def _loaded_circuit(text: str) -> Any:
    from qiskit import qpy

    content = io.BytesIO(inflate_text(text))
    try:
        return qpy.load(content)[0]
    except Exception:  # Damaged QPY raises errors of every kind.
        raise InputError("The circuit of one of its layers cannot be read. Save the result again.") from None
