"""From settings to a run folder: the backend, the layout, the suite and the compiled circuits."""

import platform
import secrets
import shlex
from importlib.metadata import version
from typing import Any, NamedTuple

from qcabench.backends import calibration
from qcabench.backends.aer_cost import aer_method, check_aer
from qcabench.backends.ibm.cost import split_into_jobs
from qcabench.compile.layers import count_cz
from qcabench.compile.steps import step_layers
from qcabench.errors import InputError
from qcabench.files import now
from qcabench.runs.device import Device
from qcabench.runs.folder import RunFolder
from qcabench.runs.plan import Engine, Plan
from qcabench.runs.settings import DEFAULT_QUBITS, Settings
from qcabench.runs.suites import build_suite
from qcabench.version import VERSION

# With no simulator named, Aer runs what it can finish in this time, and the Gaussian sampler the rest.
_PATIENCE_SECONDS = 60
_PACKAGES = ("qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy", "numba")


class _Target(NamedTuple):
    engine: Engine | None
    device: Device | None = None
    either_simulator: bool = False
    instance: str | None = None


def make_plan(folder: RunFolder, settings: Settings, backend: Any = None) -> None:
    """Write a plan, or keep the folder's if it was made from the same settings."""
    if not folder.planned:
        folder.require_vacant()
        plan, device = _design(settings, backend)
        circuits = _compile(plan, device)
        with folder.locked():
            if not folder.planned:
                folder.create(plan, device, circuits)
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


def _design(settings: Settings, backend: Any) -> tuple[Plan, Device | None]:
    layout = settings.layout
    size = len(layout) if layout and settings.qubits is None else settings.qubits
    size = DEFAULT_QUBITS if size is None else size
    if layout is not None and (len(layout) != size or len(set(layout)) != size):
        raise InputError(f"The layout {layout} is not {size} different qubits. List each site's qubit once.")
    settings.automaton(4 if size == "max" else size)  # Bad input is refused before anything slow.
    target = _target(settings, backend)
    if device := target.device:
        from qcabench.compile.layout import check_layout, choose_layout

        layout = layout or choose_layout(device, None if size == "max" else size, settings.boundary == "ring")
        check_layout(device, settings.automaton(len(layout)), layout)
    elif size == "max":
        raise InputError("--qubits max needs a device to measure. Name one with --backend or --noise.")
    else:
        layout = layout or list(range(size))

    automaton = settings.automaton(len(layout))
    suite = build_suite(automaton, settings)
    plan = Plan(
        settings=settings,
        qubits=len(layout),
        engine=target.engine,
        backend=settings.backend,
        instance=target.instance,
        simulated=target.engine in ("aer", "gaussian"),
        layout=layout,
        shots=suite.shots,
        circuits=suite.circuits,
        charge_states=suite.charge_states,
        cz_per_step=count_cz(step_layers(automaton, 1)),
        tag=f"qcabench-{secrets.token_hex(8)}",
        created=now(),
        command=_command(settings, layout if target.engine == "ibm" else None),
        versions={
            "qcabench": VERSION,
            "python": platform.python_version(),
            **{n: version(n) for n in _PACKAGES},
        },
    )
    if target.either_simulator:
        exact = automaton.free and (settings.twirl or device is None)
        if exact and aer_method(plan, device)[1] > _PATIENCE_SECONDS:
            plan.engine = "gaussian"
    if plan.engine == "aer":
        check_aer(plan, device)
    elif plan.engine == "gaussian":
        from qcabench.backends.gaussian import check_gaussian

        check_gaussian(plan, device)
    elif plan.engine == "qiskit":
        from qcabench.backends.qiskit_backend import is_simulator

        plan.simulated = is_simulator(backend)
    if plan.engine in ("aer", "gaussian"):
        plan.backend = f"{device.name} on {plan.engine}" if device else plan.engine
    if device and device.rep_delay:
        try:
            plan.qpu_seconds = sum(job.seconds for job in split_into_jobs(plan, device, plan.circuits))
        except InputError:
            if plan.engine == "ibm":
                raise
    return plan, device


def _target(settings: Settings, backend: Any) -> _Target:
    name, noise = settings.backend, settings.noise
    is_device = backend is not None or (name or "").startswith("ibm_")
    if is_device and (noise is not None or settings.readout_error is not None):
        raise InputError(
            f"--noise and --readout-error set a simulator's noise, and {name} has its own. Drop them."
        )
    if settings.dynamical_decoupling and not (name or "").startswith("ibm_"):
        raise InputError("Only an IBM device applies dynamical decoupling. Drop --dynamical-decoupling.")
    if backend is not None and type(backend).__name__ != "IBMBackend":
        return _Target("qiskit", calibration.from_target(backend.name, backend.target))
    if is_device:
        from qcabench.backends.ibm.account import device_and_instance

        live, instance = device_and_instance(str(name), settings.instance, backend)
        return _Target("ibm", live, instance=instance)
    if name and name.startswith("fake_"):
        if noise not in (None, name):
            raise InputError(f"{name} brings its own noise. Drop --noise, or use --backend aer or gaussian.")
        return _Target("aer", _device(name, settings), either_simulator=True)
    if name not in (None, "aer", "gaussian"):
        raise InputError(
            f"Unknown backend {name!r}. Use aer, gaussian, fake_NAME or ibm_NAME; `qcabench devices` lists the names."
        )
    device = _device(noise, settings) if isinstance(noise, str) and noise != "none" else None
    if name is None and noise is None and settings.readout_error is None:
        return _Target(None)
    return _Target("gaussian" if name == "gaussian" else "aer", device, either_simulator=name is None)


def _device(name: str, settings: Settings) -> Device:
    if name.startswith("fake_"):
        return calibration.snapshot(name)
    from qcabench.backends.ibm.account import device_and_instance

    return device_and_instance(name, settings.instance)[0]


def _compile(plan: Plan, device: Device | None) -> bytes:
    from qcabench.compile.circuits import pack_circuits
    from qcabench.compile.export import circuit_builder

    build = circuit_builder(plan, device)
    return pack_circuits(build(circuit) for circuit in plan.circuits)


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
