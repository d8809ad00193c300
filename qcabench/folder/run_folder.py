"""The files of a run folder. docs/formats.md describes them."""

import hashlib
import json
import os
import re
import secrets
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import filelock

from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.folder import migrate
from qcabench.folder.batches import (
    BATCH_NAME,
    Batch,
    Origin,
    Shots,
    batch_name,
    file_name,
    naming_damage,
    origin_fields,
    read_shots,
    write_batch,
)
from qcabench.folder.ledger import AWAITED, Ledger, Portion
from qcabench.loops import log
from qcabench.model.noise import NoiseModel
from qcabench.plans.plan import Plan, PlannedCircuit
from qcabench.storage import Record, read_record, write_file, write_record


class Labelled(Record):
    subfolder: ClassVar[str]
    label: str
    number: int = 0
    """Its place among the run's others of this kind."""
    imported: str
    file: str | None = None


class EstimatorResult(Labelled):
    """An Estimator's answers to an experiment's PUBs."""

    subfolder = "estimates"
    values: list[list[float]]
    """Depths × observables."""
    sigmas: list[list[float | None]]
    """The standard errors that came with them, where any did."""
    simulated: bool


class ImportedModel(Labelled):
    """A model of the noise of the run's layers."""

    subfolder = "noise_models"
    chains: list[NoiseModel]
    """As it falls on the sites of each chain of the plan, after CZs."""


def clean_label(label: object) -> str:
    """The `label` as it is stored."""
    if not isinstance(label, str) or not label.strip():
        raise InputError(f"The label is {label!r}. Give a few words that name the method.")
    return label.strip().encode(errors="replace").decode()


_PLAN = "plan.json"
_CALIBRATION = "calibration.json"
_LEDGER = "ledger.json"
_BATCHES = "shots/[!.]*.npz"
# These folders are deleted, so they have names that no user would choose.
_STAGED, _ACCEPTED, _REMOVED = ".qcabench-staged", ".qcabench-accepted-", "removed.json"
_Labelled = TypeVar("_Labelled", bound=Labelled)


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()

    @property
    def planned(self) -> bool:
        return (self.path / _PLAN).is_file()

    @cached_property
    def plan(self) -> Plan:
        if not self.planned:
            raise InputError(
                f"{self.path} holds no plan. Give the folder of a run, or make one with `qcabench plan`."
            )
        return read_record(self.path / _PLAN, Plan, migrate.plan)

    def require_vacant(self) -> None:
        """Refuse a path that holds anything but the leavings of an interrupted plan."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Give --out a new or empty folder.")
        for name in (_LEDGER, "shots", "jobs", "report.json", "report.html"):
            if (self.path / name).exists():
                raise InputError(f"{self.path} already holds {name}, but no plan. Give --out another folder.")

    def create(self, plan: Plan, device: Device | None) -> None:
        """Write `plan`, and the calibration of `device` if there is one."""
        if device:
            write_record(self.path / _CALIBRATION, device)
        write_record(self.path / _PLAN, plan)  # Last, so that a folder with a plan is complete.
        self.__dict__.pop("plan", None)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder against other commands. The system frees it if the process dies."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path / ".lock")
        try:
            held = lock.acquire(timeout=0.2)
        except filelock.Timeout:
            log.warning("Another command is using %s. Waiting for it to finish.", self.path)
            held = lock.acquire()
        with held:
            yield

    @cached_property
    def device(self) -> Device | None:
        """The calibration when the plan was made."""
        path = self.path / _CALIBRATION
        return read_record(path, Device, migrate.calibration) if path.exists() else None

    def require_device(self) -> Device:
        """The calibration, for a plan that was made with one."""
        if self.device is None:
            raise InputError(
                f"{self.path} lacks its {_CALIBRATION}, which describes the device. Nothing was run. Restore it from a "
                "copy, or plan again in a new folder."
            )
        return self.device

    def ledger(self) -> Ledger:
        path = self.path / _LEDGER
        return read_record(path, Ledger) if path.exists() else Ledger()

    def save_ledger(self, ledger: Ledger) -> None:
        write_record(self.path / _LEDGER, ledger)

    def job_path(self, job_id: str, suffix: str) -> Path:
        return self.path / "jobs" / f"{file_name(job_id)}.{suffix}"

    def run_time_devices(self) -> list[Device]:
        """The calibration under which each job ran, in the order in which they were sent."""
        paths = [self.job_path(job.id, _CALIBRATION) for job in self.ledger().jobs]
        return [read_record(path, Device, migrate.calibration) for path in paths if path.exists()]

    @property
    def has_shots(self) -> bool:
        return any(self.batch_paths().values())

    @property
    def has_begun(self) -> bool:
        """Whether it has shots, or jobs that may bring some."""
        return self.has_shots or bool(self.ledger().portions(AWAITED))

    def missing(self) -> list[PlannedCircuit]:
        """The circuits that lack all or some of their shots, in running order."""
        return [self.plan.circuit(name) for name in dict.fromkeys(each.circuit for each in self.owed())]

    def owed(self) -> list[Portion]:
        """The portions that have no shots, in running order. A circuit that no job has split is one portion."""
        ledger, paths = self.ledger(), self.batch_paths()
        splits = ledger.splits()
        files = {name for own in paths.values() for name in own}
        stored = {
            portion
            for request in ledger.requests
            for job in request.jobs
            for portion in request.portions
            if batch_name(portion.circuit, job.id) in files
            or (portion.circuit in job.shotless and paths[portion.circuit])
        }
        owed = []
        for circuit in self.plan.circuits:
            count = splits.get(circuit.id, 1)
            portions = [Portion(circuit.id, number, count) for number in range(count)]
            if count == 1:
                owed += [] if paths[circuit.id] else portions
            elif lacking := [each for each in portions if each not in stored]:
                # A result that was downloaded by hand does not say which portion it is.
                imported = sum(map(len, self.imported_shots(paths[circuit.id]).values()))
                owed += lacking[imported * count // circuit.shots :]
        return owed

    def add_batch(self, batch: Batch) -> None:
        """Store `batch`, in place of any of the same circuit and source."""
        write_batch(self.batch_path(batch.origin), batch)

    def change_batches(self, added: Iterable[Batch], removed: Iterable[Path]) -> None:
        """Store the batches `added`, and set aside those at the paths `removed`: all of it, or if interrupted none.

        They are written to a folder of their own, and one renaming of it makes the change. Whoever next looks at the
        shots completes it.
        """
        staging = self.path / _STAGED
        shutil.rmtree(staging, ignore_errors=True)
        for batch in added:
            write_batch(staging / self.batch_path(batch.origin).name, batch)
        write_file(staging / _REMOVED, json.dumps([path.name for path in removed]))
        staging.rename(self.path / f"{_ACCEPTED}{secrets.token_hex(4)}")
        self._complete_change()

    def _complete_change(self) -> None:
        """Each step can be repeated, or taken by another command at the same time."""
        if not (incoming := next(self.path.glob(f"{_ACCEPTED}*"), None)):
            return
        shots = self.path / "shots"
        shots.mkdir(exist_ok=True)
        with suppress(FileNotFoundError):
            self.set_aside(
                *(shots / Path(name).name for name in json.loads((incoming / _REMOVED).read_bytes()))
            )
            (incoming / _REMOVED).unlink()
        for path in incoming.glob("*.npz"):
            with suppress(FileNotFoundError):
                path.replace(shots / path.name)
        shutil.rmtree(incoming, ignore_errors=True)

    def batch_path(self, origin: Origin) -> Path:
        return self.path / "shots" / batch_name(origin.circuit, origin.source)

    def set_aside(self, *paths: Path) -> None:
        """Take the batches or results at `paths` out of the run, but keep their files."""
        copies = {path: own for own in self._batch_files().values() for path in own}
        for copy in (copy for path in paths for copy in copies.get(path, [path])):
            (self.path / "replaced").mkdir(exist_ok=True)
            with suppress(FileNotFoundError):
                copy.replace(self.path / "replaced" / f"{copy.stem}.{secrets.token_hex(2)}{copy.suffix}")

    def labelled(self, kind: type[_Labelled]) -> list[_Labelled]:
        """The record of this `kind` for each label, in the order in which they came."""
        paths = (
            path
            for path in self.path.glob(f"{kind.subfolder}/*.json")
            if re.fullmatch(r"[0-9a-f]{16}", path.stem)
        )
        return sorted((read_record(path, kind) for path in paths), key=lambda each: each.number)

    def add_labelled(self, record: Labelled) -> None:
        """Store `record`. An earlier one that has its label and other content is set aside, and gives it its place."""
        path = self.path / record.subfolder / f"{hashlib.sha256(record.label.encode()).hexdigest()[:16]}.json"
        with self.locked():
            stored = {each.label: each for each in self.labelled(type(record))}
            earlier, about = stored.get(record.label), {*Labelled.model_fields, "simulated"}
            record.number = (
                earlier.number if earlier else 1 + max((each.number for each in stored.values()), default=0)
            )
            if earlier and earlier.model_dump(exclude=about) != record.model_dump(exclude=about):
                self.set_aside(path)
                log.warning(
                    "What was labelled %r before is moved to %s.", record.label, self.path / "replaced"
                )
            write_record(path, record)

    def inputs_digest(self) -> str:
        """Of the content of every file that an analysis reads. It does not change when the folder is copied."""
        self._complete_change()
        digest = hashlib.sha256()
        for pattern in (
            _PLAN,
            _CALIBRATION,
            _LEDGER,
            f"jobs/*.{_CALIBRATION}",
            _BATCHES,
            *(f"{kind.subfolder}/[!.]*.json" for kind in Labelled.__subclasses__()),
        ):
            for path in sorted(self.path.glob(pattern)):
                digest.update(path.name.encode(errors="replace") + hashlib.sha256(path.read_bytes()).digest())
        return digest.hexdigest()[:16]

    def imported_shots(self, files: dict[str, Path]) -> dict[Path, Shots]:
        """Those that were imported, among one circuit's `files` of `batch_paths`."""
        imports = (path for name, path in files.items() if ".import-" in name)
        return {path: read_shots(path, self.plan.qubits) for path in imports}

    def origins(self) -> dict[Path, Origin]:
        """The origin in each file of shots, circuit by circuit in the plan's order. No shots are loaded."""
        paths = [path for own in self.batch_paths().values() for path in own.values()]
        stored, origins = self._stored_origins(), {}
        for path in paths:
            fields = stored.get(path) or origin_fields(path)  # If it is damaged, this says so.
            with naming_damage(path):
                origins[path] = Origin.model_validate(fields)
        return origins

    def read_batch(self, path: Path, origin: Origin) -> Batch:
        """The batch for one `path` and `origin` of `origins`."""
        return Batch(read_shots(path, self.plan.qubits), origin)

    def batches(self) -> dict[str, list[Batch]]:
        """The batches of each circuit that has any, by its id, in the plan's order."""
        found: dict[str, list[Batch]] = {}
        for path, origin in self.origins().items():
            found.setdefault(origin.circuit, []).append(self.read_batch(path, origin))
        return found

    def batch_paths(self) -> dict[str, dict[str, Path]]:
        """For each circuit, one file of each batch, by the name that we give it."""
        self._complete_change()
        found: dict[str, dict[str, Path]] = {circuit.id: {} for circuit in self.plan.circuits}
        for name, paths in self._batch_files().items():
            found.get(name.split(".")[0], {})[name] = paths[0]
        return found

    def _batch_files(self) -> dict[str, list[Path]]:
        """The files of each batch, the one to read first. Sync tools leave copies under other names."""
        stored, found = self._stored_origins(), defaultdict(list)
        for path in sorted(self.path.glob(_BATCHES), key=lambda path: (len(path.name), path.name)):
            if path in stored:
                found[batch_name(stored[path]["circuit"], stored[path]["source"])].append(path)
            elif named := BATCH_NAME.search(path.name):  # Ours, but damaged.
                found[batch_name(*named.groups())].append(path)
        return {name: sorted(found[name], key=lambda path: path.name != name) for name in sorted(found)}

    def _stored_origins(self) -> dict[Path, dict[str, Any]]:
        """Those of the files of batches that can be read."""
        stored = {}
        for path in self.path.glob(_BATCHES):
            with suppress(InputError):
                stored[path] = origin_fields(path)
        return migrate.origins(stored, self.plan, self.ledger())
