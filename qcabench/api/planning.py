"""From settings to a run folder: the backend, the layout and the suite."""

import platform
import secrets
import textwrap
from importlib.metadata import version
from typing import Any

from qcabench import __version__
from qcabench.api.layouts import all_to_all_note, check_size, choose_passes
from qcabench.api.measured_device import locate
from qcabench.api.repeating import repeating_call, repeating_command
from qcabench.backends.registry import backend_of, choose_backend
from qcabench.compile.steps import cz_per_step
from qcabench.device.calibration import Device
from qcabench.device.channels import calibrated_noise
from qcabench.errors import InputError
from qcabench.folder.run_folder import RunFolder
from qcabench.model.noise import GATE
from qcabench.plans.depths import DEFAULT_ERROR, typical_error
from qcabench.plans.expected_noise import unmeasured_couplers
from qcabench.plans.plan import FORMAT, Plan
from qcabench.plans.schedule import build_schedule
from qcabench.plans.settings import DEFAULT_QUBITS, Settings
from qcabench.plans.sizing import expected_precision, sized_plan
from qcabench.progress import log
from qcabench.storage import now

_PACKAGES = ("qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy", "numba")


def make_plan(folder: RunFolder, settings: Settings, given: Any = None, to_run: bool = False) -> None:
    """Write a plan, or keep the folder's if it was made from the same settings.

    Args:
        folder: Where the plan goes.
        settings: What the user asked for.
        given: The user's backend object, if they passed one.
        to_run: Whether to refuse a plan that can only be quoted and exported.
    """
    if not folder.planned:
        folder.require_vacant()
        plan, device = _design(settings, given, to_run)
        with folder.locked():
            if not folder.planned:
                folder.create(plan, device)
    # A provider tells which options it needs by refusing the first job, so they may change until one has run.
    elif _differences(folder.plan.settings, settings) == ["run_options"] and not folder.has_begun:
        changed = folder.plan.model_copy(update={"settings": settings, "format": FORMAT})
        plan = choose_backend(settings, given).adopt(changed, folder.device, given)
        with folder.locked():
            folder.create(plan, None)
    for name in _differences(folder.plan.settings, settings):
        stored, asked = (_shown(_comparable(each)[name]) for each in (folder.plan.settings, settings))
        raise InputError(
            f"{folder.path} holds a different plan: its {name.replace('_', '-')} is {stored}, not {asked}. "
            "Give --out another folder, or go on with that plan by `qcabench submit`."
        )


def _differences(first: Settings, second: Settings) -> list[str]:
    theirs = _comparable(second)
    return [name for name, value in _comparable(first).items() if value != theirs[name]]


def _comparable(settings: Settings) -> dict[str, Any]:
    return settings.model_dump() | {"qubits": settings.size}


def _shown(value: Any) -> str:
    return "not set" if value is None else textwrap.shorten(repr(value), 100, placeholder=" …")


def _design(settings: Settings, given: Any, to_run: bool) -> tuple[Plan, Device | None]:
    check_size(settings)
    backend = choose_backend(settings, given)
    destination = locate(backend, settings, given)
    layouts = choose_passes(settings, destination)
    if not (settings.qubits or settings.layout) and 1 < len(settings.state or "") < DEFAULT_QUBITS:
        log.warning("With no --qubits, the state repeats to fill %d sites.", DEFAULT_QUBITS)
    calibrated = _calibrated_errors(settings, layouts, destination.device)
    error = _expected_error(settings, calibrated)
    if settings.rep_delay is not None and not (backend.delays_shots and destination.device):
        raise InputError("--rep-delay is for IBM's devices, and for the quotes of their snapshots. Drop it.")
    packages = {name: version(name) for name in _PACKAGES}
    by_object = given is not None and not backend.names

    def with_shots(scale: float) -> Plan:
        schedule = build_schedule(layouts, settings, error, cz_per_step, max(calibrated, default=0), scale)
        fixed_layout = schedule.layout if backend.recalibrates and settings.qubits != "all" else None
        plan = Plan(
            settings=settings,
            engine=backend.engine,
            traits=backend.traits,
            backend=settings.backend,
            instance=destination.instance,
            calibration_id=destination.calibration_id,
            simulated=destination.simulated,
            qubits=len(schedule.layout),
            **schedule._asdict(),
            tag=f"qcabench-{secrets.token_hex(8)}",
            created=now(),
            command=repeating_call(settings) if by_object else repeating_command(settings, fixed_layout),
            versions={"qcabench": __version__, "python": platform.python_version(), **packages},
        )
        return backend.adopt(plan, destination.device, given)

    plan = sized_plan(with_shots, settings.qpu_seconds) if settings.qpu_seconds else with_shots(1)
    obstacle = backend_of(plan).obstacle(plan, destination.device)
    if obstacle and to_run:
        raise InputError(obstacle)
    notes = [f"It cannot be simulated. {obstacle}" if obstacle else all_to_all_note(plan, destination)]
    if count := unmeasured_couplers(plan, destination.device):
        notes.append(
            f"{settings.noise} did not measure {count} of these couplers. They get their calibrated errors."
        )
    if settings.qpu_seconds:
        notes.append(expected_precision(plan, error))
    plan.note = "\n".join(filter(None, notes)) or None
    return plan, destination.device


def _calibrated_errors(
    settings: Settings, layouts: list[list[list[int]]], device: Device | None
) -> list[float]:
    """That of each bond of each chain, or none if there is no calibration."""
    if device is None:
        return []
    noises = [
        calibrated_noise(device, settings.automaton(len(layout)), layout, settings.twirl)
        for chains in layouts
        for layout in chains
    ]
    return [error for noise in noises for error in noise.errors[noise.channels.kinds == GATE].tolist()]


def _expected_error(settings: Settings, calibrated: list[float]) -> float:
    """From the calibration; else as the user says; else a simulator's own; else the default."""
    if calibrated and (typical := round(typical_error(calibrated), 12)):
        if settings.expected_error:
            log.warning(
                "The calibration sets the depths, not --expected-error. To choose them, give --steps."
            )
        return typical
    simulated = settings.noise if isinstance(settings.noise, float) else None
    return settings.expected_error or simulated or DEFAULT_ERROR
