"""Making runs from settings, and comparing them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qcabench.api.run_handle import Run, check_seconds
from qcabench.device.sources import snapshot_folders
from qcabench.errors import InputError, ServiceError
from qcabench.folder.run_folder import RunFolder
from qcabench.plans.settings import Settings, parse_settings
from qcabench.progress import log, track
from qcabench.storage import moment

if TYPE_CHECKING:
    from qcabench.api.comparison import Comparison
    from qcabench.api.results import Report

DEFAULT_FOLDER = "qcabench-run"
_DEFAULT_BACKEND = "fake_boston"
# For the versions of IBM's client that lack that snapshot.
_OLDER_BACKEND = "fake_fez"


def plan(out: str | Path = DEFAULT_FOLDER, *, config: str | Path | None = None, **settings: Any) -> Run:
    """Choose the qubits and the circuits, and write the plan. Nothing is sent or spent.

    Args:
        out: The run folder. One that holds the same plan already is kept as it is.
        config: A TOML file of settings. Those given here override it.
        **settings: The flags of `qcabench plan`, with underscores, as listed below.

    Keyword Args:
        backend (str | BackendV2): "aer", "gaussian", "fake_NAME", "ibm_NAME", or any Qiskit backend. With none,
            the plan is for export.
        qubits (int | str): The length of the chain, 8 by default; "max" for the longest; "all" for every coupler.
        layout (list[int]): The device's qubits in site order. By default, the best chain.
        exclude (list): Qubits and couplers to keep out, like `[113, (27, 28)]`.
        suite (str): "quick", "standard", "full" or "experiment".
        steps (list[int] | str): The depths, like `range(13)` or "0-12".
        shots (int): For every circuit.
        qpu_seconds (float): A budget. The suite's shots are scaled to the most that it pays for.
        rep_delay (float): The seconds that an IBM device waits between shots.
        expected_error (float): The error per CZ that sets the depths, where no calibration does.
        phases (bool): Add the circuits that measure Z and ZZ phases.
        twirl (bool): On by default.
        state (str): That of your own experiment, with site 0 first.
        basis (str): Its letters of X, Y and Z.
        paulis (list): Its observables: strings, names of charges like "Q1", `Pauli`, `SparsePauliOp`, or
            dictionaries of those two by name.
        noise (float | str | Path): What a simulator imitates: a depolarising error per CZ, a device's name, or the
            noise that a run, or its folder, measured.
        readout_error (float): For a simulator.
        seed (int): Fixes a simulator's shots.
        label (str): A title for the report.
        instance (str): The IBM instance to charge.
        dynamical_decoupling (bool): Have IBM's client pulse the qubits that wait.
        run_options (dict): Passed to a Qiskit backend's `run`.
        boundary (str): As in `Automaton`, and so are `alpha`, `beta`, `sign`, `rule`, `unitary` and `template`.

    Returns:
        The run. It prints as its circuits, shots, layout and cost.

    Raises:
        InputError: If a setting is bad, the device has no such chain, or the folder holds another plan.
        ServiceError: If a device's calibration cannot be fetched.

    Example:
        >>> import qcabench
        >>> print(qcabench.plan("runs/planned", backend="fake_fez", qubits=20))
        Plan in runs/planned: ... 20 qubits
        Backend: fake_fez on gaussian, simulated
        Layout: ...
        QPU seconds: about ...
    """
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
    """Plan, submit, collect and report. Calling it again resumes, and repeats no shot.

    Args:
        out: The run folder. With no settings, the plan that it holds is resumed.
        config: A TOML file of settings.
        yes: Spend QPU time on an IBM device without asking. Other providers' backends never ask.
        max_qpu_seconds: A cap on the whole run, earlier jobs included.
        buy_again: Pay again for the circuits of a finished job whose result cannot be read.
        **settings: Those of `plan`. With no backend and no noise, it simulates IBM Boston.

    Returns:
        The report, which is also written to the folder.

    Raises:
        InputError: If a setting is bad, the folder holds another plan, or the cost is not accepted.
        ServiceError: If the service fails, or no job returns shots.

    Example:
        >>> import qcabench
        >>> report = qcabench.run("runs/twenty", backend="gaussian", noise="1%", qubits=20)
        >>> round(report.error_per_cz.value, 3)
        0.01
    """
    parsed, backend = _parsed(settings, config)
    check_seconds("max-qpu-seconds", max_qpu_seconds)
    if RunFolder(out).planned and config is None and all(value is None for value in settings.values()):
        planned = Run(out)
    else:
        if parsed.backend is None and parsed.noise is None:
            parsed.backend = _DEFAULT_BACKEND if _DEFAULT_BACKEND in snapshot_folders() else _OLDER_BACKEND
        planned = _planned(out, parsed, backend, settings.get("run_options"), to_run=True)
    was_done = not RunFolder(out).owed()
    if not was_done:
        log.info("%s", planned)
    planned.submit(yes=yes, max_qpu_seconds=max_qpu_seconds, buy_again=buy_again)
    planned.collect(wait=True)
    if not RunFolder(out).has_shots:
        raise ServiceError(
            f"No job has returned shots. See why with `qcabench status {out}`; running again resumes."
        )
    report = planned.report()
    if was_done:
        log.warning(
            "This run was already done, on %s UTC. Nothing was run now, and the report is of those shots. To measure "
            "again, give --out a new folder.",
            f"{moment(report._data.time):%Y-%m-%d at %H:%M}",
        )
    return report


def compare(*paths: str | os.PathLike[str]) -> "Comparison":
    """Set runs side by side, and follow each device through time.

    Args:
        *paths: Two or more run folders or `Run` objects, in any order. Each folder keeps its analysis for next time.

    Returns:
        The comparison. Its `save` writes its files.

    Raises:
        InputError: If there are fewer than two different runs, or one has no shots.

    Example:
        >>> import qcabench
        >>> for noise in ("1%", "3%"):
        ...     _ = qcabench.run(f"runs/{noise}", backend="gaussian", noise=noise, suite="quick")
        >>> qcabench.compare("runs/1%", "runs/3%").data["differences"][0]["significant"]
        True
    """
    from qcabench.analysis.stored import current_analysis
    from qcabench.api.comparison import Comparison

    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError(
            "Each argument must be a run or its folder. To give a list, write compare(*folders)."
        )
    folders = [RunFolder(path) for path in paths]
    if len({folder.path.resolve() for folder in folders}) < max(2, len(folders)):
        raise InputError("A comparison needs two or more different run folders. Give each once.")
    names = [folder.plan.settings.label or folder.path.resolve().name for folder in folders]
    unique = [name if names.count(name) == 1 else f"{name} ({n})" for n, name in enumerate(names, start=1)]
    return Comparison(
        {
            name: current_analysis(folder).result
            for name, folder in track(list(zip(unique, folders)), "Reading runs")
        }
    )


def _parsed(settings: dict[str, Any], config: str | Path | None) -> tuple[Settings, Any]:
    backend = settings.get("backend")
    if backend is None or isinstance(backend, str):
        return parse_settings(settings, config), None
    if isinstance(backend, type):
        raise InputError(
            f"The backend {backend.__name__} is a class. Give one of its kind: {backend.__name__}()."
        )
    if not hasattr(backend, "target"):
        raise InputError(
            f"The backend {backend!r} is neither a name nor a Qiskit BackendV2. Give one of those."
        )
    return parse_settings(settings | {"backend": backend.name}, config), backend


def _planned(
    out: str | Path,
    settings: Settings,
    backend: Any,
    run_options: Mapping[str, Any] | None,
    to_run: bool = False,
) -> Run:
    from qcabench.api.planning import make_plan

    make_plan(RunFolder(out), settings, backend, to_run)
    return Run(out, backend, run_options=run_options)
