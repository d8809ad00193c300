"""Planning, running and reporting a benchmark."""

import math
import os
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qcabench.backends.base import Backend, Spending
from qcabench.errors import InputError, ServiceError
from qcabench.files import write_file, write_record
from qcabench.model.arrays import Array
from qcabench.progress import log
from qcabench.runs.folder import RunFolder
from qcabench.runs.settings import Settings, parse_settings

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qcabench.api.results import Comparison, Report

DEFAULT_FOLDER = "qcabench-run"
_DEFAULT_BACKEND = "fake_boston"
_DAY = 86_400.0
# A state that the client does not know never ends by itself, and a short outage should not end a long wait.
_UNKNOWN_PATIENCE_SECONDS = 60
_MAX_FAILED_POLLS = 4


class Run:
    """A run folder. `backend` is needed only to go on with a plan that was made for a Qiskit backend object."""

    def __init__(self, path: str | Path, backend: Any = None) -> None:
        self._folder, self._given_backend = RunFolder(path), backend
        self._plan = self._folder.plan

    @property
    def path(self) -> Path:
        return self._folder.path

    def submit(self, *, yes: bool = False, max_qpu_seconds: float | None = None) -> dict[str, Any]:
        """Send the circuits that have no shots and are not under way, and return the status."""
        _check_seconds("max-qpu-seconds", max_qpu_seconds)
        if self._plan.engine is None:
            raise InputError(
                "This plan names no backend. Run its circuits elsewhere with `qcabench export` and "
                "`qcabench import`, or make a new plan with --backend."
            )
        with self._folder.locked():
            if self._plan.engine != "ibm" and not self._folder.missing():
                return self._status()
            if self._plan.engine != "ibm" and self._folder.has_imports():
                raise InputError(
                    f"{self.path} holds imported shots, which are not mixed with others. Use another folder."
                )
            self._backend().submit(Spending(lambda quote: _approve(quote, yes), max_qpu_seconds))
        return self._status()

    def status(self) -> dict[str, Any]:
        """How many circuits have shots, and the state of each job, fresh from the service."""
        if queue := self._queue():
            with self._folder.locked():
                queue.refresh()
        return self._status()

    def collect(self, *, wait: bool = False, timeout: float = _DAY) -> dict[str, Any]:
        """Store the shots of finished jobs, and return the status. `wait` polls until all have ended."""
        _check_seconds("timeout", timeout)
        queue, start, pause, failures = self._queue(), time.monotonic(), 1.0, 0
        last_known, shown = start, ""
        while queue:
            try:
                with self._folder.locked():
                    queue.collect()
                failures = 0
            except ServiceError as error:
                failures += 1
                if not wait or failures == _MAX_FAILED_POLLS:
                    raise
                log.warning("%s", error)
            states = [job.state for job in self._folder.ledger().jobs]
            if {"queued", "running", "done"} & set(states):
                last_known = time.monotonic()
            left = min(start + timeout, last_known + _UNKNOWN_PATIENCE_SECONDS) - time.monotonic()
            if not wait or left <= 0 or not self._folder.ledger().awaited_circuits:
                break
            if (
                tally := ", ".join(f"{states.count(state)} {state}" for state in dict.fromkeys(states))
            ) != shown:
                shown = tally
                log.info(
                    "Jobs: %s. Ctrl-C is safe; `qcabench collect %s` fetches them later.", tally, self.path
                )
            time.sleep(min(pause, left))
            pause = min(1.5 * pause, 60)
        return self._status()

    def cancel(self) -> dict[str, Any]:
        """Stop the jobs that have not finished, and return the status."""
        if queue := self._queue():
            with self._folder.locked():
                queue.cancel()
        return self._status()

    def export(
        self, to: str | Path, format: str = "qasm2", *, twirls: int | None = None, barriers: bool = True
    ) -> list[Path]:
        """Write one file for each circuit, or for each twirled copy, and manifest.json."""
        from qcabench.compile.export import export_circuits

        return export_circuits(
            self._plan, self._folder.device, Path(to).expanduser(), format, twirls, barriers
        )

    def import_shots(
        self,
        paths: str | Path | Iterable[str | Path],
        *,
        bit_order: str | None = None,
        keys: str | None = None,
        device: str | None = None,
        simulated: bool = False,
        replace: bool = False,
        check: bool = True,
    ) -> int:
        """Take shots from files or folders, all or none, and return how many were new."""
        from qcabench.api.importing import import_shots
        from qcabench.runs.readers import ReadOptions

        given = [Path(path).expanduser() for path in ([paths] if isinstance(paths, str | Path) else paths)]
        options = ReadOptions(self._plan.qubits, keys, bit_order)
        return import_shots(
            self._folder, given, options, {"device": device, "simulated": simulated}, replace, check
        )

    def circuits(self) -> "dict[str, QuantumCircuit]":
        """The compiled circuits by id, in the order in which they run."""
        from qcabench.compile.circuits import unpack_circuits

        return unpack_circuits(self._folder.circuits_path)

    def shots(self) -> dict[str, Array]:
        """Shots × sites for each circuit that has any, site 0 first, with masks and twirls undone."""
        return {name: shots.bits() for name, shots in self._folder.load()[0].items()}

    def report(self) -> "Report":
        """Analyse the shots, and write report.json and report.html."""
        from qcabench.analysis.assemble import analyse
        from qcabench.api.results import Report

        data = analyse(self._folder)
        report = Report(data)
        write_record(self.path / "report.json", data)
        write_file(self.path / "report.html", report.html())
        return report

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        plan = self._plan
        lines = [
            f"Plan in {self.path}: {len(plan.circuits)} circuits, {plan.shots:,} shots each "
            f"({plan.shots * len(plan.circuits):,} in all), {plan.qubits} qubits",
            f"Backend: {plan.backend or 'none; the circuits are for export'}{', simulated' * plan.simulated}",
        ]
        if self._folder.device:
            lines.append(f"Layout: {','.join(map(str, plan.layout))}")
        if plan.qpu_seconds:
            lines.append(
                f"QPU seconds: about {plan.qpu_seconds:.0f}{' on the real device; none here' * plan.simulated}"
            )
        else:
            lines.append(
                f"QPU seconds: {'none' if plan.simulated else 'unknown without the timings of a device'}"
            )
        return "\n".join(lines)

    def _status(self) -> dict[str, Any]:
        ledger, missing = self._folder.ledger(), {circuit.id for circuit in self._folder.missing()}
        return {
            "circuits": len(self._plan.circuits),
            "collected": len(self._plan.circuits) - len(missing),
            "under_way": len(missing & ledger.awaited_circuits),
            "to_submit": len(missing - ledger.awaited_circuits),
            "jobs": [job.model_dump() for job in ledger.jobs],
        }

    def _queue(self) -> Backend | None:
        return self._backend() if self._plan.engine == "ibm" else None

    def _backend(self) -> Backend:
        folder, given, engine = self._folder, self._given_backend, self._plan.engine
        if given is not None and given.name.lower() != self._plan.settings.backend:
            raise InputError(f"This plan is for {self._plan.backend}, not {given.name}. Use another folder.")
        if engine == "ibm":
            from qcabench.backends.ibm.backend import IbmBackend

            return IbmBackend(folder, given and given.service)
        if engine == "aer":
            from qcabench.backends.aer import AerBackend

            return AerBackend(folder)
        if engine == "gaussian":
            from qcabench.backends.gaussian import GaussianBackend

            return GaussianBackend(folder)
        if given is None:
            raise InputError(
                f"This plan needs its Qiskit backend, {self._plan.backend}. Use Run(path, backend).submit()."
            )
        from qcabench.backends.qiskit_backend import QiskitBackend

        return QiskitBackend(folder, given)


def plan(out: str | Path = DEFAULT_FOLDER, *, config: str | Path | None = None, **settings: Any) -> Run:
    """Write a plan to the folder `out`. The settings are the plan flags; `backend` may be any BackendV2."""
    return _planned(out, *_parsed(settings, config))


def run(
    out: str | Path = DEFAULT_FOLDER,
    *,
    config: str | Path | None = None,
    yes: bool = False,
    max_qpu_seconds: float | None = None,
    **settings: Any,
) -> "Report":
    """Plan, submit, collect and report. Calling it again with the same settings resumes."""
    parsed, backend = _parsed(settings, config)
    _check_seconds("max-qpu-seconds", max_qpu_seconds)
    if parsed.backend is None and parsed.noise is None:
        parsed.backend = _DEFAULT_BACKEND
    planned = _planned(out, parsed, backend)
    log.info("%s", planned)
    planned.submit(yes=yes, max_qpu_seconds=max_qpu_seconds)
    if not planned.collect(wait=True)["collected"]:
        raise ServiceError(
            f"No job has returned shots. See why with `qcabench status {out}`; running again resumes."
        )
    return planned.report()


def compare(*paths: str | os.PathLike[str]) -> "Comparison":
    """Set the runs in these folders side by side."""
    from qcabench.analysis.assemble import analyse
    from qcabench.api.results import Comparison

    folders = [RunFolder(path) for path in paths]
    if len({folder.path.resolve() for folder in folders}) < max(2, len(folders)):
        raise InputError("A comparison needs two or more different run folders. Give each once.")
    names = [folder.plan.settings.label or folder.path.resolve().name for folder in folders]
    unique = [name if names.count(name) == 1 else f"{name} ({n})" for n, name in enumerate(names, start=1)]
    return Comparison({name: analyse(folder) for name, folder in zip(unique, folders)})


def _parsed(settings: dict[str, Any], config: str | Path | None) -> tuple[Settings, Any]:
    backend = settings.get("backend")
    if backend is None or isinstance(backend, str):
        return parse_settings(settings, config), None
    if not hasattr(backend, "target"):
        raise InputError(
            f"The backend {backend!r} is neither a name nor a Qiskit BackendV2. Give one of those."
        )
    return parse_settings(settings | {"backend": backend.name}, config), backend


def _planned(out: str | Path, settings: Settings, backend: Any) -> Run:
    from qcabench.api.planning import make_plan

    make_plan(RunFolder(out), settings, backend)
    return Run(out, backend)


def _check_seconds(name: str, seconds: float | None) -> None:
    if seconds is not None and not 0 <= seconds < math.inf:
        raise InputError(f"{name} is {seconds}. Give a number of seconds, 0 or more.")


def _approve(quote: str, yes: bool) -> None:
    print(quote, file=sys.stderr)
    if yes:
        return
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError(
            "Nothing was sent, as there is no terminal to ask on. To accept this cost, give --yes."
        )
    print("Spend it? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError("Nothing was sent. Run the command again to be asked again.")
