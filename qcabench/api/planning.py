"""From settings to a run folder: the backend, the layout and the suite."""

import platform
import secrets
import shlex
from importlib.metadata import version
from typing import Any, Literal

from qcabench.backends.registry import choose_backend
from qcabench.compile.steps import cz_per_step
from qcabench.device.calibration import Device
from qcabench.device.channels import bond_channels, twirled
from qcabench.device.layout import check_layout, choose_layout
from qcabench.errors import InputError
from qcabench.folder.run_folder import RunFolder
from qcabench.model.noise import GATE
from qcabench.plans.depths import DEFAULT_ERROR, typical_error
from qcabench.plans.plan import Plan
from qcabench.plans.schedule import build_schedule
from qcabench.plans.settings import DEFAULT_QUBITS, Settings
from qcabench.progress import log
from qcabench.storage import now
from qcabench.version import VERSION

_PACKAGES = ("qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy", "numba")


def make_plan(folder: RunFolder, settings: Settings, given: Any = None) -> None:
    """Write a plan, or keep the folder's if it was made from the same settings.

    Args:
        folder: Where the plan goes.
        settings: What the user asked for.
        given: The user's backend object, if they passed one.
    """
    if not folder.planned:
        folder.require_vacant()
        plan, device = _design(settings, given)
        with folder.locked():
            if not folder.planned:
                folder.create(plan, device)
    stored, asked = _comparable(folder.plan.settings), _comparable(settings)
    if different := [name for name in asked if stored[name] != asked[name]]:
        name = different[0]
        raise InputError(
            f"{folder.path} holds a different plan: its {name.replace('_', '-')} is {_shown(stored[name])}, not "
            f"{_shown(asked[name])}. Give --out another folder, or go on with that plan by `qcabench submit`."
        )


def _comparable(settings: Settings) -> dict[str, Any]:
    return settings.model_dump() | {"qubits": settings.qubits or len(settings.layout or ()) or DEFAULT_QUBITS}


def _shown(value: Any) -> str:
    return "not set" if value is None else repr(value)


def _design(settings: Settings, given: Any) -> tuple[Plan, Device | None]:
    size = _checked_size(settings)
    backend = choose_backend(settings, given)
    destination = backend.locate(settings, given)
    layouts = _layouts(settings, size, destination.device)
    error = _expected_error(settings, layouts, destination.device)
    schedule = build_schedule(layouts, settings, error, cz_per_step)
    packages = {name: version(name) for name in _PACKAGES}
    plan = Plan(
        settings=settings,
        engine=backend.engine,
        traits=backend.traits,
        backend=settings.backend,
        instance=destination.instance,
        simulated=destination.simulated,
        qubits=len(schedule.layout),
        **schedule._asdict(),
        tag=f"qcabench-{secrets.token_hex(8)}",
        created=now(),
        command=_command(settings, schedule.layout if backend.recalibrates else None),
        versions={"qcabench": VERSION, "python": platform.python_version(), **packages},
    )
    return backend.adopt(plan, destination.device), destination.device


def _checked_size(settings: Settings) -> int | Literal["max"]:
    """Bad input is refused here, before anything slow."""
    layout, size = settings.layout, settings.qubits
    if size is None:
        size = len(layout) if layout else DEFAULT_QUBITS
    if layout is not None and (len(layout) != size or len(set(layout)) != size):
        raise InputError(f"The layout {layout} is not {size} different qubits. List each site's qubit once.")
    settings.automaton(4 if size == "max" else size)
    return size


def _layouts(settings: Settings, size: int | Literal["max"], device: Device | None) -> list[list[list[int]]]:
    """For each pass, the layout of each of its chains."""
    if device is None:
        if size == "max":
            raise InputError("--qubits max needs a device to measure. Name one with --backend or --noise.")
        return [[settings.layout or list(range(size))]]
    ring = settings.boundary == "ring"
    layout = settings.layout or choose_layout(device, None if size == "max" else size, ring)
    check_layout(device, settings.automaton(len(layout)), layout)
    return [[layout]]


def _expected_error(settings: Settings, layouts: list[list[list[int]]], device: Device | None) -> float:
    """From the calibration; else as the user says; else a simulator's own; else the default."""
    if device:
        noises = [
            twirled(bond_channels(device, settings.automaton(len(layout)), layout, settings.twirl))
            for chains in layouts
            for layout in chains
        ]
        calibrated = round(
            typical_error([error for noise in noises for error in noise.infidelities[GATE]]), 12
        )
        if calibrated:
            if settings.expected_error:
                log.warning(
                    "The calibration sets the depths, not --expected-error. To choose them, give --steps."
                )
            return calibrated
    simulated = settings.noise if isinstance(settings.noise, float) else None
    return settings.expected_error or simulated or DEFAULT_ERROR


def _command(settings: Settings, layout: list[int] | None) -> str:
    """The command that repeats the run. A live device's best chain changes, so its layout is spelled out."""
    values = settings.changed()
    if layout:
        values |= {"layout": layout, "qubits": len(layout)}
    values.pop("instance", None)
    words = ["qcabench", "run" if values.keys() & {"backend", "noise", "readout_error"} else "plan"]
    for name, value in values.items():
        flag = "--" + name.replace("_", "-")
        if name == "unitary":
            value = [str(complex(*pair)).strip("()") for pair in value]
        if isinstance(value, bool):
            words.append(flag if value else "--no-" + flag[2:])
        else:
            words += [flag, ",".join(map(str, value)) if isinstance(value, list) else str(value)]
    return shlex.join(words)
