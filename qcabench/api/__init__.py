"""The public API, with `plan` and `run`, where it starts."""

from pathlib import Path
from typing import Any

from qcabench.api.results import Report, error_limit
from qcabench.api.run_handle import DAY, Run, check_seconds
from qcabench.device.sources import snapshot_folders
from qcabench.errors import InputError, ServiceError
from qcabench.folder.run_folder import RunFolder
from qcabench.loops import log
from qcabench.planner import make_plan
from qcabench.plans.settings import SETTINGS, Settings, parse_settings
from qcabench.storage import moment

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
        {settings}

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
    parsed, backend = _parsed(settings, config)
    if parsed.backend is None and parsed.noise is None and parsed.readout_error is not None:
        parsed.noise = "none"  # Spelt out, since `run` would take the default backend's.
    make_plan(RunFolder(out), parsed, backend)
    return Run(out, backend, run_options=settings.get("run_options"))


plan.__doc__ = (plan.__doc__ or "").format(
    settings="\n        ".join(f"{name}: {each.description}" for name, each in SETTINGS.items())
)


def run(
    out: str | Path = DEFAULT_FOLDER,
    *,
    config: str | Path | None = None,
    yes: bool = False,
    max_qpu_seconds: float | None = None,
    buy_again: bool = False,
    fail_above: float | str | None = None,
    **settings: Any,
) -> "Report":
    """Plan, submit, collect and report. Calling it again resumes, and repeats no shot.

    Args:
        out: The run folder. With no settings, the plan that it holds is resumed.
        config: A TOML file of settings.
        yes: Spend QPU time on an IBM device without asking. Other providers' backends never ask.
        max_qpu_seconds: A cap on the whole run, earlier jobs included. By default, 3 times the quote.
        buy_again: Pay again for the circuits of a finished job whose result cannot be read.
        fail_above: A limit on the error per CZ, as for `Run.report`. It is refused for a run that is already done.
        **settings: Those of `plan`. With no backend and no noise, it simulates IBM Boston.

    Returns:
        The report, which is also written to the folder.

    Raises:
        InputError: If a setting is bad, the folder holds another plan, or the cost is not accepted.
        ServiceError: If the service fails, or no job returns shots.
        AlertError: If it fails `fail_above`.

    Example:
        >>> import qcabench
        >>> report = qcabench.run("runs/twenty", backend="gaussian", noise="1%", qubits=20)
        >>> round(report.error_per_cz.value, 3)
        0.01
    """
    parsed, backend = _parsed(settings, config)
    check_seconds("max-qpu-seconds", max_qpu_seconds)
    error_limit(fail_above)
    if RunFolder(out).planned and config is None and all(value is None for value in settings.values()):
        planned = Run(out)
    else:
        if parsed.backend is None and parsed.noise is None:
            parsed.backend = _DEFAULT_BACKEND if _DEFAULT_BACKEND in snapshot_folders() else _OLDER_BACKEND
        make_plan(RunFolder(out), parsed, backend, to_run=True)
        planned = Run(out, backend, run_options=settings.get("run_options"))
    was_done = not RunFolder(out).owed()
    if was_done and fail_above is not None:
        raise InputError(
            f"The run in {out} is already done, so --fail-above would measure nothing now. Give --out a new folder, "
            "or test those shots with `qcabench report --fail-above`."
        )
    if not was_done:
        log.info("%s", planned)
    planned.submit(yes=yes, max_qpu_seconds=max_qpu_seconds, buy_again=buy_again)
    planned._backend().collect(DAY)  # A job that never ends leaves a partial report.
    if not RunFolder(out).has_shots:
        raise ServiceError(
            f"No job has returned shots. See why with `qcabench status {out}`; running again resumes."
        )
    report = planned.report(fail_above=fail_above)
    if was_done:
        log.warning(
            "This run was already done, on %s UTC. Nothing was run now, and the report is of those shots. To measure "
            "again, give --out a new folder.",
            f"{moment(report._data.time):%Y-%m-%d at %H:%M}",
        )
    return report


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
