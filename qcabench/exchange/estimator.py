"""An experiment as the PUBs of a Qiskit Estimator, and the answers to them, from memory or from a file."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp

from qcabench.backends.provider.service import translated
from qcabench.compile.native import NativeCompiler, Style
from qcabench.compile.steps import circuit_layers
from qcabench.device.calibration import Device
from qcabench.device.sources import fully_coupled
from qcabench.errors import InputError
from qcabench.exchange import opened
from qcabench.folder.run_folder import EstimatorResult, RunFolder, clean_label
from qcabench.model import Array
from qcabench.model.observables import ObservableTable
from qcabench.plans.experiment import Experiment
from qcabench.plans.plan import Plan
from qcabench.storage import now

# Estimators refuse the zero operator, and drop weights under 1e-8. So it goes as this much of the identity.
_NEARLY_ZERO = 1e-7


class EstimatorPub(NamedTuple):
    circuit: QuantumCircuit
    observables: list[SparsePauliOp]


def estimator_pubs(plan: Plan, device: Device | None, given: Any) -> list[EstimatorPub]:
    """One for each depth of `plan`, on the qubits and gates of `device`, or of the user's backend `given`."""
    experiment = plan.require_experiment()
    if device is None and given is not None:
        device = fully_coupled(given.name, given.target, plan.chains[0].couplers)
    layout = plan.layout if device else list(range(plan.qubits))
    # With no device they are still in IBM's gates, as its Estimator twirls an `ry` wrongly, and gives no warning.
    device = device or Device.ideal("any", plan.qubits, experiment.automaton.bonds, error=0)
    observables = _operators(experiment.table(), layout, len(device.qubits))
    native, pubs = NativeCompiler(device, layout, Style(measured=False)), []
    for steps in experiment.depths:
        name = experiment.pub_id(steps)
        circuit = native.circuit(circuit_layers(experiment.spec(steps)), name)
        circuit = circuit if given is None else translated(circuit, given.name, given.target)
        circuit.name, circuit.metadata = name, {"id": name}
        pubs.append(EstimatorPub(circuit, list(observables)))
    return pubs


def _operators(table: ObservableTable, layout: list[int], width: int) -> list[SparsePauliOp]:
    codes = np.zeros((len(table.codes), width), dtype=np.uint8)
    codes[:, layout] = table.codes
    strings, weights = PauliList.from_symplectic(z=codes >> 1, x=codes & 1), table.weights
    operators = [
        SparsePauliOp(strings[weights.indices[start:stop]], weights.data[start:stop])
        for start, stop in zip(weights.indptr, weights.indptr[1:])
    ]
    return [each if each.coeffs.any() else SparsePauliOp("I" * width, _NEARLY_ZERO) for each in operators]


_HOW_TO_SAVE = 'Save the result as a JSON list, with {"evs": [...], "stds": [...]} for each PUB.'
# An imaginary part this small is rounding, even in single precision.
_ROUNDING = 1e-6


class _Answer(NamedTuple):
    """To one PUB."""

    values: Any
    sigmas: Any = None
    pub_id: Any = None


def import_estimates(folder: RunFolder, result: Any, label: str, simulated: bool) -> int:
    """Check and store one result, and return the number of its values.

    Args:
        folder: The run, which is an experiment.
        result: The answers to its PUBs, or the path of a file of them.
        label: What to call them. An earlier result with this label is set aside.
        simulated: Whether they are, though the plan's backend is no simulator.
    """
    experiment = folder.plan.require_experiment()
    label = clean_label(label)
    with opened(result, "The result", "Estimator values", _HOW_TO_SAVE) as (content, file):
        values, sigmas = _checked(_answers(content), experiment)
    record = EstimatorResult(
        label=label,
        values=values.tolist(),
        sigmas=np.where(np.isfinite(sigmas), sigmas, None).tolist(),  # type: ignore[call-overload]
        simulated=simulated or folder.plan.simulated,
        imported=now(),
        file=file,
    )
    folder.add_labelled(record)
    return int(values.size)


def _answers(result: Any) -> list[_Answer]:
    if isinstance(result, Mapping):
        if "schema_version" in result:
            raise InputError(f"It holds a job's shots, which IBM's client turns into values. {_HOW_TO_SAVE}")
        if "evs" in result:
            sigmas = result.get("stds")
            return list(
                map(_Answer, result["evs"], [None] * len(result["evs"]) if sigmas is None else sigmas)
            )
        result = result.get("pub_results") or result["results"]
    return [_answer(each) for each in result]


def _answer(pub: Any) -> _Answer:
    if hasattr(pub, "metadata"):
        pub = {"data": dict(pub.data.items()), "metadata": pub.metadata}
    if not isinstance(pub, Mapping):
        return _Answer(*pub) if isinstance(pub, tuple) and np.ndim(pub[0]) == 1 else _Answer(pub)
    fields = pub.get("data", pub)
    fields = fields.get("fields", fields)
    if "evs" not in fields:
        raise InputError("It has no `evs`. Give an Estimator's result; shots are imported with no label.")
    about = (pub.get("metadata") or {}).get("circuit_metadata") or {}
    return _Answer(fields["evs"], fields.get("stds"), about.get("id"))


def _checked(answers: list[_Answer], experiment: Experiment) -> tuple[Array, Array]:
    """The values and their standard errors, each depths × observables."""
    depths, count = experiment.depths, len(experiment.observables)
    remedy = "Run the Estimator on all of this plan's `pubs()`, in their order."
    if len(answers) != len(depths):
        raise InputError(f"It answers {len(answers)} PUBs, and the experiment has {len(depths)}. {remedy}")
    values, sigmas = np.empty((2, len(depths), count))
    for row, (steps, answer) in enumerate(zip(depths, answers)):
        if str(answer.pub_id).startswith("pub-") and answer.pub_id != experiment.pub_id(steps):
            raise InputError(
                f"Its answer {row} is to {answer.pub_id}, not {experiment.pub_id(steps)}. {remedy}"
            )
        found = np.asarray(answer.values, dtype=complex)
        errors = np.asarray(np.full(count, np.nan) if answer.sigmas is None else answer.sigmas, dtype=float)
        for each in (found, errors):
            if each.size != count or np.squeeze(each).ndim > 1:
                raise InputError(
                    f"Its answer {row} has the shape {each.shape}, for {count} observables. {remedy}"
                )
        real = np.isfinite(found) & (np.abs(found.imag) <= _ROUNDING * np.maximum(np.abs(found), 1))
        if not real.all() or (errors < 0).any():
            raise InputError(
                f"Its answer {row} has a value that is no real number, or a negative error. If an extrapolation "
                "failed there, put the unmitigated value in its place."
            )
        values[row], sigmas[row] = found.real.ravel(), errors.ravel()
    zero = abs(experiment.table().weights).sum(axis=1) == 0  # Its PUB holds a stand-in.
    return np.where(zero, 0, values), sigmas
