"""Planning, running and reporting a benchmark."""

import math
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qcabench.backends.backend import Backend, Spending
from qcabench.device.sources import snapshot_folders
from qcabench.errors import InputError, ServiceError
from qcabench.folder.batch import pooled_shots
from qcabench.folder.ledger import AWAITED
from qcabench.folder.run_folder import RunFolder
from qcabench.model.arrays import Array
from qcabench.plans.settings import Settings, parse_settings
from qcabench.progress import log, track
from qcabench.storage import write_file, write_record

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qcabench.api.estimator_pubs import EstimatorPub
    from qcabench.api.results import Comparison, Report

DEFAULT_FOLDER = "qcabench-run"
_DEFAULT_BACKEND = "fake_boston"
# For the versions of IBM's client that lack that snapshot.
_OLDER_BACKEND = "fake_fez"
_DAY = 86_400.0


class Run:
    """A run folder.

    Args:
        path: The folder.
        backend: Needed only to go on with a plan that was made for a Qiskit backend object.
        run_options: For that backend's `run`, beside those that the plan keeps.
    """

    def __init__(
        self, path: str | Path, backend: Any = None, *, run_options: Mapping[str, Any] | None = None
    ) -> None:
        self._folder = RunFolder(path)
        self._given_backend = backend
        self._run_options = run_options
        self._plan = self._folder.plan

    @property
    def path(self) -> Path:
        return self._folder.path

    def submit(
        self, *, yes: bool = False, max_qpu_seconds: float | None = None, buy_again: bool = False
    ) -> dict[str, Any]:
        """Send the circuits that lack shots and are not under way, and return the status.

        Args:
            yes: Spend QPU time on an IBM device without asking.
            max_qpu_seconds: A cap on the whole run, earlier jobs included.
            buy_again: Pay again for the circuits of a finished job whose result cannot be read.
        """
        _check_seconds("max-qpu-seconds", max_qpu_seconds)
        backend = self._backend()
        backend.submit(
            Spending(lambda quote: _approve(quote, yes or not backend.asks), max_qpu_seconds, buy_again)
        )
        return self._status()

    def status(self) -> dict[str, Any]:
        """How many circuits have shots, and the state of each job, fresh from the service."""
        self._backend().refresh()
        return self._status()

    def collect(self, *, wait: bool = False, timeout: float = _DAY) -> dict[str, Any]:
        """Store the shots of finished jobs, and return the status. `wait` polls until all have ended."""
        _check_seconds("timeout", timeout)
        self._backend().collect(timeout if wait else None)
        return self._status()

    def cancel(self) -> dict[str, Any]:
        """Stop the jobs that have not finished, and return the status."""
        self._backend().cancel()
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
        rows: str | None = None,
        reorder: str | None = None,
    ) -> int:
        """Take shots from files or folders, all or none, and return how many were new."""
        from qcabench.importing.intake import Label, import_shots
        from qcabench.importing.readers import ReadOptions

        given = [Path(path).expanduser() for path in ([paths] if isinstance(paths, str | Path) else paths)]
        options = ReadOptions(self._plan.qubits, keys, bit_order, rows)
        return import_shots(self._folder, given, options, Label(device, simulated), replace, check, reorder)

    def pubs(self) -> "list[EstimatorPub]":
        from qcabench.api.estimator_pubs import estimator_pubs

        return estimator_pubs(self._plan, self._folder.device, self._given_backend)

    def import_estimates(self, result: Any, label: str, *, simulated: bool = False) -> int:
        from qcabench.importing.estimator_intake import import_estimates

        return import_estimates(self._folder, result, label, simulated)

    def circuits(self) -> "dict[str, QuantumCircuit]":
        """The compiled circuits by id, in the order in which they run."""
        from qcabench.compile.planned import CircuitBuilder

        builder = CircuitBuilder(self._plan, self._folder.device)
        return {circuit.id: builder.build(circuit) for circuit in self._plan.circuits}

    def shots(self) -> dict[str, Array]:
        """Shots × sites for each circuit that has any, site 0 first, with masks and twirls undone."""
        return {name: pooled_shots(batches).bits() for name, batches in self._folder.batches().items()}

    def report(self) -> "Report":
        """Analyse the shots, and write report.json and report.html."""
        from qcabench.analysis.run_analysis import analyse
        from qcabench.api.results import Report
        from qcabench.report.assemble import report_data

        analysis = analyse(self._folder)
        data = report_data(analysis)
        report = Report(data, analysis.source.device)
        write_record(self.path / "report.json", data)
        write_file(self.path / "report.html", report.html())
        write_file(self.path / "methods.txt", report.methods + "\n")
        return report

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        plan = self._plan
        shots = [circuit.shots for circuit in plan.circuits]
        each = f"{min(shots):,}" + f" to {max(shots):,}" * (min(shots) < max(shots))
        lines = [
            f"Plan in {self.path}: {len(shots)} circuits, {each} shots each ({sum(shots):,} in all), "
            f"{plan.qubits} qubits",
            f"Backend: {plan.backend or 'none; the circuits are for export'}{', simulated' * plan.simulated}",
        ]
        if len(plan.chains) > 1:
            couplers = {frozenset(pair) for chain in plan.chains for pair in chain.couplers}
            passes = f"{len(plan.passes)} pass{'es' * (len(plan.passes) > 1)}"
            lines.append(f"Couplers: {len(couplers):,}, in {passes} and {len(plan.chains)} chains")
        elif self._folder.device or plan.layout != list(range(plan.qubits)):
            lines.append(f"Layout: {','.join(map(str, plan.layout))}")
        if plan.qpu_seconds:
            lines.append(
                f"QPU seconds: about {plan.qpu_seconds:.0f}{' on the real device; none here' * plan.simulated}"
            )
        else:
            lines.append(
                f"QPU seconds: {'none' if plan.simulated else 'unknown without the timings of a device'}"
            )
        return "\n".join([*lines, *filter(None, [plan.note])])

    def _status(self) -> dict[str, Any]:
        ledger, owed = self._folder.ledger(), set(self._folder.owed())
        missing = {each.circuit for each in owed}
        unsent = {each.circuit for each in owed - ledger.portions(AWAITED)}
        return {
            "circuits": len(self._plan.circuits),
            "collected": len(self._plan.circuits) - len(missing),
            "under_way": len(missing - unsent),
            "to_submit": len(unsent),
            "jobs": [job.model_dump() for job in ledger.jobs],
        }

    def _backend(self) -> Backend:
        from qcabench.backends.registry import open_backend

        return open_backend(self._folder, self._given_backend, self._run_options)


def plan(out: str | Path = DEFAULT_FOLDER, *, config: str | Path | None = None, **settings: Any) -> Run:
    """Write a plan to the folder `out`. The settings are the plan flags; `backend` may be any BackendV2."""
    return _planned(out, *_parsed(settings, config), settings.get("run_options"))


def run(
    out: str | Path = DEFAULT_FOLDER,
    *,
    config: str | Path | None = None,
    yes: bool = False,
    max_qpu_seconds: float | None = None,
    buy_again: bool = False,
    **settings: Any,
) -> "Report":
    """Plan, submit, collect and report. Calling it again with the same settings resumes."""
    parsed, backend = _parsed(settings, config)
    _check_seconds("max-qpu-seconds", max_qpu_seconds)
    if RunFolder(out).planned and config is None and all(value is None for value in settings.values()):
        planned = Run(out)
    else:
        if parsed.backend is None and parsed.noise is None:
            parsed.backend = _DEFAULT_BACKEND if _DEFAULT_BACKEND in snapshot_folders() else _OLDER_BACKEND
        planned = _planned(out, parsed, backend, settings.get("run_options"))
    log.info("%s", planned)
    planned.submit(yes=yes, max_qpu_seconds=max_qpu_seconds, buy_again=buy_again)
    planned.collect(wait=True)
    if not RunFolder(out).has_shots:
        raise ServiceError(
            f"No job has returned shots. See why with `qcabench status {out}`; running again resumes."
        )
    return planned.report()


def compare(*paths: str | os.PathLike[str]) -> "Comparison":
    """Set the runs in these folders side by side."""
    from qcabench.api.results import Comparison
    from qcabench.report.assemble import current_report

    folders = [RunFolder(path) for path in paths]
    if len({folder.path.resolve() for folder in folders}) < max(2, len(folders)):
        raise InputError("A comparison needs two or more different run folders. Give each once.")
    names = [folder.plan.settings.label or folder.path.resolve().name for folder in folders]
    unique = [name if names.count(name) == 1 else f"{name} ({n})" for n, name in enumerate(names, start=1)]
    return Comparison(
        {name: current_report(folder) for name, folder in track(list(zip(unique, folders)), "Reading runs")}
    )


def _parsed(settings: dict[str, Any], config: str | Path | None) -> tuple[Settings, Any]:
    backend = settings.get("backend")
    if backend is None or isinstance(backend, str):
        return parse_settings(settings, config), None
    if not hasattr(backend, "target"):
        raise InputError(
            f"The backend {backend!r} is neither a name nor a Qiskit BackendV2. Give one of those."
        )
    return parse_settings(settings | {"backend": backend.name}, config), backend


def _planned(out: str | Path, settings: Settings, backend: Any, run_options: Mapping[str, Any] | None) -> Run:
    from qcabench.api.planning import make_plan

    make_plan(RunFolder(out), settings, backend)
    return Run(out, backend, run_options=run_options)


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
