"""Taking an Estimator's values into a run folder, from Qiskit's objects, plain lists or a saved file."""

import io
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qcabench.errors import InputError
from qcabench.folder.estimator_results import EstimatorResult
from qcabench.folder.run_folder import RunFolder
from qcabench.importing.readers import DAMAGE, file_content, holds_shots
from qcabench.importing.readers.literals import parse_document
from qcabench.importing.readers.result import MAX_FILE_BYTES, inflate, inflate_text, read_npy, too_large
from qcabench.model.arrays import Array
from qcabench.plans.experiment import Experiment
from qcabench.progress import log
from qcabench.storage import as_utf8, now, write_record

_HOW_TO_SAVE = 'Save the result as a JSON list, with {"evs": [...], "stds": [...]} for each PUB.'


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
    if not isinstance(label, str) or not label.strip():
        raise InputError(f"The label is {label!r}. Give a few words that name the mitigation.")
    label = label.strip().encode(errors="replace").decode()
    path = Path(result).expanduser() if isinstance(result, str | os.PathLike) else None
    try:
        values, sigmas = _checked(_answers(_read(path) if path else result), experiment)
    except InputError as error:
        raise InputError(f"{path or 'The result'}: {error}") from None
    except DAMAGE:
        raise InputError(f"{path or 'The result'}: It holds no Estimator values. {_HOW_TO_SAVE}") from None
    with folder.locked():
        stored = {each.label: each for each in folder.estimator_results()}
        earlier = stored.get(label)
        record = EstimatorResult(
            label=label,
            number=earlier.number
            if earlier
            else 1 + max((each.number for each in stored.values()), default=0),
            values=values.tolist(),
            sigmas=np.where(np.isfinite(sigmas), sigmas, None).tolist(),  # type: ignore[call-overload]
            simulated=simulated or folder.plan.simulated,
            imported=now(),
            file=path.name if path else None,
        )
        if earlier and (earlier.values, earlier.sigmas) != (record.values, record.sigmas):
            folder.set_aside(folder.estimator_path(label))
            log.warning("The earlier values labelled %r are moved to %s.", label, folder.path / "replaced")
        write_record(folder.estimator_path(label), record)
    return int(values.size)


def _read(path: Path) -> Any:
    content = bytes(file_content(path))
    if content.startswith(b"\x1f\x8b"):
        content = inflate(content, window=31)
    if not content.startswith(b"PK"):
        return _parsed(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [
            entry for entry in archive.infolist() if not entry.is_dir() and holds_shots(entry.filename)
        ]
        if sum(entry.file_size for entry in members) > MAX_FILE_BYTES:
            raise too_large()
        inner = {Path(entry.filename).stem: _parsed(archive.read(entry)) for entry in members}
    # IBM's download holds one file. NumPy's holds one for each name.
    return inner if "evs" in inner or len(inner) != 1 else inner.popitem()[1]


def _parsed(content: bytes) -> Any:
    if content.startswith(b"\x93NUMPY"):
        return read_npy(content)
    if not as_utf8(content).lstrip().startswith((b"[", b"{")):
        raise InputError(f"It is not JSON or NumPy's. {_HOW_TO_SAVE}")
    return _without_types(parse_document(bytearray(as_utf8(content))))


def _without_types(node: Any) -> Any:
    """The document without the wrappers of IBM's encoder. No class that it names is built."""
    if isinstance(node, list):
        return [_without_types(each) for each in node]
    if not isinstance(node, dict):
        return node
    if node.get("__type__") == "ndarray" and isinstance(node["__value__"], str):
        return read_npy(inflate_text(node["__value__"]))
    if "__type__" in node:
        return _without_types(node["__value__"])
    return {key: _without_types(value) for key, value in node.items()}


def _answers(result: Any) -> list[_Answer]:
    if callable(getattr(result, "result", None)):  # The job itself.
        result = result.result()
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
        found = np.real_if_close(np.asarray(answer.values, dtype=complex))
        errors = np.asarray(np.full(count, np.nan) if answer.sigmas is None else answer.sigmas, dtype=float)
        for each in (found, errors):
            if each.size != count or np.squeeze(each).ndim > 1:
                raise InputError(
                    f"Its answer {row} has the shape {each.shape}, for {count} observables. {remedy}"
                )
        if np.iscomplexobj(found) or not np.isfinite(found).all() or (errors < 0).any():
            raise InputError(
                f"Its answer {row} has a value that is no real number, or a negative error. If an extrapolation "
                "failed there, put the unmitigated value in its place."
            )
        values[row], sigmas[row] = found.ravel(), errors.ravel()
    return values, sigmas
