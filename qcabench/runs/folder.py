"""The run folder, where the stages of a run meet. Its format is described in docs/formats.md."""

import json
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from qcabench.errors import InputError
from qcabench.files import as_utf8, read_record, write_file, write_record
from qcabench.model.noise import PauliNoise
from qcabench.progress import log
from qcabench.runs.device import BondChannels, Device, bond_channels, twirled
from qcabench.runs.ledger import Ledger
from qcabench.runs.plan import FORMAT, Plan, PlannedCircuit
from qcabench.runs.shots import Shots, load_shots, save_shots

_PLAN, _CALIBRATION, _CIRCUITS, _LEDGER = "plan.json", "calibration.json", "circuits.qpy.gz", "ledger.json"
IMPORTED = "import"


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()

    @property
    def planned(self) -> bool:
        return (self.path / _PLAN).is_file()

    @cached_property
    def plan(self) -> Plan:
        if not self.planned:
            raise InputError(f"{self.path} holds no plan. Check the path, or make one with `qcabench plan`.")
        try:
            version = json.loads(as_utf8((self.path / _PLAN).read_bytes()))["format"]
        except (ValueError, KeyError, TypeError):
            version = None
        if isinstance(version, int) and version > FORMAT:
            raise InputError(f"{self.path} has format {version}, from a later release. Upgrade qcabench.")
        return read_record(self.path / _PLAN, Plan)

    def require_vacant(self) -> None:
        """Refuse a path that holds anything but the leavings of an interrupted plan."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Give --out a new or empty folder.")
        for name in (_LEDGER, "shots", "jobs", "report.json", "report.html"):
            if (self.path / name).exists():
                raise InputError(f"{self.path} already holds {name}, but no plan. Give --out another folder.")

    def create(self, plan: Plan, device: Device | None, circuits: bytes) -> None:
        if device:
            write_record(self.path / _CALIBRATION, device)
        write_file(self.path / _CIRCUITS, circuits)
        write_record(self.path / _PLAN, plan)  # Last, so that a folder with a plan is complete.

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder against other commands. The system frees the lock if the process dies."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path / ".lock")
        try:
            lock.acquire(timeout=0.2)
        except filelock.Timeout:
            log.warning("Another command is using %s. Waiting for it to finish.", self.path)
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    @cached_property
    def device(self) -> Device | None:
        """The calibration when the plan was made."""
        path = self.path / _CALIBRATION
        return read_record(path, Device) if path.exists() else None

    @property
    def circuits_path(self) -> Path:
        return self.path / _CIRCUITS

    def ledger(self) -> Ledger:
        path = self.path / _LEDGER
        return read_record(path, Ledger) if path.exists() else Ledger()

    def save_ledger(self, ledger: Ledger) -> None:
        write_record(self.path / _LEDGER, ledger)

    def job_path(self, job_id: str, suffix: str) -> Path:
        return self.path / "jobs" / f"{_file_name(job_id)}.{suffix}"

    def run_time_devices(self) -> list[Device]:
        return [read_record(path, Device) for path in sorted(self.path.glob(f"jobs/*.{_CALIBRATION}"))]

    def shot_files(self) -> dict[str, list[Path]]:
        """The files of each circuit that has shots, by circuit id, in the plan's order."""
        found: dict[str, list[Path]] = {circuit.id: [] for circuit in self.plan.circuits}
        for path in sorted(self.path.glob("shots/*.npz")):
            found.get(path.name.split(".")[0], []).append(path)
        return {circuit_id: paths for circuit_id, paths in found.items() if paths}

    def shot_path(self, circuit_id: str, source: str) -> Path:
        return self.path / "shots" / f"{circuit_id}.{_file_name(source)}.npz"

    def has_imports(self) -> bool:
        return any(self.path.glob(f"shots/*.{IMPORTED}-*.npz"))

    def missing(self) -> list[PlannedCircuit]:
        have = self.shot_files()
        return [circuit for circuit in self.plan.circuits if circuit.id not in have]

    def add_shots(self, circuit_id: str, source: str, shots: Shots, origin: dict[str, Any]) -> None:
        save_shots(self.shot_path(circuit_id, source), shots, origin)

    def load(self) -> tuple[dict[str, Shots], list[dict[str, Any]]]:
        """Each circuit's pooled shots, and where each file of them came from."""
        shots, origins = {}, []
        for circuit_id, paths in self.shot_files().items():
            parts = [load_shots(path, self.plan.qubits) for path in paths]
            # Runs of one twirled copy share its twirl, so together they are one block.
            twirls = defaultdict(list)
            for number, (part, origin) in enumerate(parts):
                twirls[-1 - number if origin.get("twirl") is None else origin["twirl"]].append(part)
            shots[circuit_id] = Shots.pooled([Shots.joined(each) for each in twirls.values()])
            origins += [origin for _, origin in parts]
        return shots, origins


def expected_channels(plan: Plan, device: Device | None) -> BondChannels | None:
    """The noise that a calibration predicts, or that a simulator is asked to imitate."""
    settings, automaton = plan.settings, plan.automaton
    if device:
        channels = bond_channels(device, automaton, plan.layout, settings.twirl)
    elif plan.engine in ("aer", "gaussian"):
        error = settings.noise if isinstance(settings.noise, float) else 0.0
        channels = BondChannels(
            np.zeros((len(automaton.bonds), 2, 2)), PauliNoise.depolarising(automaton, error)
        )
    else:
        return None
    if settings.readout_error is not None:
        channels.rest.readout[:] = settings.readout_error
    return channels


def expected_noise(plan: Plan, device: Device | None) -> PauliNoise | None:
    channels = expected_channels(plan, device)
    return channels and twirled(channels)


def _file_name(name: str) -> str:
    return "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)
