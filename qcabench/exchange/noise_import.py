"""Another tool's noise model: reading Qiskit's maps or IBM's learners' results, and matching them to a run."""

import base64
import io
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from qiskit import qpy

from qcabench.compile.native import after_native_gates, native_coupler
from qcabench.errors import InputError
from qcabench.exchange import opened
from qcabench.exchange.noise_export import device_width, layer_key, pass_qubits, plan_layers
from qcabench.folder.run_folder import ImportedModel, RunFolder, clean_label
from qcabench.importing.packed import inflate_text
from qcabench.model.noise import Gates, NoiseModel, Terms, sublayer_count
from qcabench.plans.plan import Chain
from qcabench.storage import now


class LearnedLayer(NamedTuple):
    terms: Terms
    width: int | None
    """That of the map. None if the terms are known to be on the device's qubits."""
    gates: Gates | None
    """None if the model only gives its layers in order."""


def learned_layers(given: Any) -> list[LearnedLayer]:
    """Those of the model `given`, which is an object or the content of a saved one."""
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
    content = io.BytesIO(inflate_text(text))
    try:
        return qpy.load(content)[0]
    except Exception:  # Damaged QPY raises errors of every kind.
        raise InputError("The circuit of one of its layers cannot be read. Save the result again.") from None


_WHAT_TO_GIVE = (
    "Give a dictionary from the keys of `layers()` to PauliLindbladMaps, or a noise learner's result. Save that with "
    "IBM's RuntimeEncoder; for NoiseLearnerV3, save its to_pauli_lindblad_maps()."
)
_LEARN_OURS = "Learn the noise of this run's `layers()`."


def import_noise_model(folder: RunFolder, maps: Any, label: str) -> int:
    """Store the model `maps`, or that at this path, in `folder` under this `label`, and count its layers."""
    plan, label = folder.plan, clean_label(label)
    if not plan.separates_sublayers or not plan.settings.scored:
        raise InputError(
            "This run cannot test a noise model, which takes frozen circuits of single layers and an exactly solved "
            "automaton. Plan the standard suite on the same qubits."
        )
    with opened(maps, "The noise model", "Pauli-Lindblad maps", _WHAT_TO_GIVE) as (content, file):
        terms = _by_place(learned_layers(content), folder)
    chains = [
        _on_chain(chain, [terms[number, sublayer] for sublayer in range(sublayer_count(chain.automaton))])
        for number, each in enumerate(plan.passes)
        for chain in each.chains
    ]
    if not sum(noise.rates.sum() for noise in chains) > 0:
        raise InputError(f"The noise model has no error on this run's qubits. {_LEARN_OURS}")
    folder.add_labelled(ImportedModel(label=label, chains=chains, imported=now(), file=file))
    return len(terms)


def _by_place(layers: list[LearnedLayer], folder: RunFolder) -> dict[tuple[int, int], Terms]:
    """The terms of each pass and sub-layer, on the device's qubits and after CZs."""
    ours = plan_layers(folder.plan)
    keys = list(dict.fromkeys(ours.values()))
    if any(layer.gates is None for layer in layers):
        if len(layers) != len(keys):
            raise InputError(f"It has {len(layers)} layers, and this run {len(keys)}. {_LEARN_OURS}")
        theirs = dict(zip(keys, layers))
    else:
        theirs = {layer_key(layer.gates or ()): layer for layer in layers}
    for gates in theirs.keys() - set(keys):
        nearest = max(keys, key=lambda key: len(set(key) & set(gates)))
        pair = min(set(gates) ^ set(nearest))
        cause = (
            "has a gate on {}-{}, which this run's lacks"
            if pair in gates
            else "lacks this run's gate on {}-{}"
        )
        raise InputError(f"It is for other layers: one of them {cause.format(*pair)}. {_LEARN_OURS}")
    for gates in keys:
        if gates not in theirs:
            raise InputError(
                f"It lacks the layer with the gate on {gates[0][0]}-{gates[0][1]}. {_LEARN_OURS}"
            )
    return {
        place: after_native_gates(
            _on_device(theirs[gates], gates, place[0], folder),
            [native_coupler(folder.device, pair) for pair in gates],
            inverse=True,
        )
        for place, gates in ours.items()
    }


def _on_device(layer: LearnedLayer, gates: Gates, pass_number: int, folder: RunFolder) -> Terms:
    """A map that comes with no key may be on the qubits of its box alone, ascending, as NoiseLearnerV3 gives it."""
    plan, width = folder.plan, layer.width
    wanted = device_width(folder.device, plan.layout)
    for letters, qubits, rate in layer.terms:
        if len(letters) > 2:
            raise InputError(
                f"It has the error {letters} on {len(letters)} qubits. Give errors on one or two."
            )
        valid = (
            set(letters) <= set("XYZ")
            and len(letters) == len(qubits) == len(set(qubits))
            and math.isfinite(rate)
        )
        if not valid or not all(0 <= qubit < (width or math.inf) for qubit in qubits):
            raise InputError(
                f"Its error {letters} on {qubits}, with the rate {rate}, is no Pauli error. Learn it again."
            )
    # A plan for export does not know how wide its device is.
    if width in (None, wanted) or ((width or 0) > wanted and not folder.device and not plan.simulated):
        return layer.terms
    for box in (pass_qubits(plan, pass_number), sorted(sum(gates, ()))) if layer.gates is None else ():
        if len(box) == width:
            return [(letters, [box[each] for each in qubits], rate) for letters, qubits, rate in layer.terms]
    raise InputError(
        f"It is for other qubits: a map acts on {width}, and the device has {wanted}. Give maps on all the device's "
        "qubits, as PauliLindbladMap.from_sparse_list makes them."
    )


def _on_chain(chain: Chain, by_sublayer: list[Terms]) -> NoiseModel:
    """An error that reaches beyond the chain counts for the half that is on it."""
    site_of, kept = {qubit: site for site, qubit in enumerate(chain.layout)}, []
    for terms in by_sublayer:
        on_sites = [
            ({site_of[q]: letter for q, letter in zip(qubits, letters) if q in site_of}, rate)
            for letters, qubits, rate in terms
        ]
        kept.append([("".join(own.values()), list(own), rate) for own, rate in on_sites if own and rate])
    return NoiseModel.of_terms(chain.automaton, kept)
