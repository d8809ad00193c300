"""From settings to a plan: the backend, the qubits, the suite, and the shots that a budget buys."""

import bisect
import math
import platform
import secrets
import textwrap
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from itertools import combinations
from typing import Any

import numpy as np

from qcabench import __version__
from qcabench.analysis.best import measurements
from qcabench.analysis.stored import current_analysis
from qcabench.backends import Backend, Destination
from qcabench.backends.registry import backend_of, choose_backend
from qcabench.compile.steps import cz_per_step
from qcabench.device.calibration import Device, Exclusions
from qcabench.device.layout import (
    check_exclusions,
    check_layout,
    choose_layout,
    covering_passes,
    usable_couplers,
)
from qcabench.device.noise import calibrated_noise
from qcabench.errors import InputError
from qcabench.folder.run_folder import RunFolder
from qcabench.loops import log
from qcabench.model.automaton import has_exact_score
from qcabench.model.noise import GATE
from qcabench.plans.plan import FORMAT, Plan, unmeasured_couplers
from qcabench.plans.schedule import build_schedule
from qcabench.plans.settings import DEFAULT_QUBITS, Settings, repeating_call, repeating_command
from qcabench.plans.suites import DEFAULT_ERROR, typical_error
from qcabench.report.explain import zero_charges_note
from qcabench.storage import now

# Tables of a device have a column for each number up to its highest qubit.
_MAX_QUBIT_NUMBER = 20_000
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
            may_charge=destination.may_charge,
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
    if plan.experiment and (names := plan.experiment.zero_charges()):
        log.warning("%s", zero_charges_note(names))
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


def locate(backend: type[Backend], settings: Settings, given: object = None) -> Destination:
    """Where `backend` runs these `settings`, with the user's backend object `given`."""
    destination = backend.locate(settings, given)
    return (
        replace(destination, device=_measured_device(settings.noise_run))
        if settings.noise_run
        else destination
    )


def _measured_device(path: str) -> Device:
    folder = RunFolder(path)
    analysis = current_analysis(folder)
    result = analysis.result
    device = measurements(result).applied_to(analysis.device)
    device.measured = analysis.physical_noise()
    if result.fit.verdict == "poor":
        log.warning("The fit of %s is poor, so Pauli noise imitates that device only roughly.", path)
    for qubit in result.layout:
        up, down = device.measured.readout[qubit].tolist()
        if qubit < len(device.qubits):
            device.qubits[qubit] = device.qubits[qubit].model_copy(update={"readout": (up, down)})
    device.name = f"{result.device} as measured in {folder.path.resolve().name}"
    device.calibrated, device.listed_chains = result.time, []
    return device


def check_size(settings: Settings) -> None:
    """Refuse `settings` whose size, layout and automaton do not go together. This is quick."""
    layout, size = settings.layout, settings.size
    if layout is not None and isinstance(size, str):
        raise InputError(
            f"--qubits {size} chooses the qubits itself, and --layout lists those of one chain. Give only one of them."
        )
    if layout is not None and (len(layout) != size or len(set(layout)) != size):
        raise InputError(f"The layout {layout} is not {size} different qubits. List each site's qubit once.")
    if layout and max(layout) > _MAX_QUBIT_NUMBER:
        raise InputError(
            f"The layout names qubit {max(layout):,}. Number the qubits from 0 to {_MAX_QUBIT_NUMBER:,}."
        )
    automaton = settings.automaton(size if isinstance(size, int) else 4)
    if size == "all" and (automaton.ring or not has_exact_score(automaton)):
        raise InputError(
            "--qubits all maps single couplers, which takes open chains, the Goldilocks rule, and a V that is free "
            "or has determinant 1. Change those, or give a number of qubits."
        )


def choose_passes(settings: Settings, destination: Destination) -> list[list[list[int]]]:
    """For each pass, the layout of each of its chains, as `settings` ask at this `destination`."""
    size, excluded = settings.size, Exclusions.of(settings.exclude)
    device = destination.device or _all_to_all(settings, destination.qubits)
    if device is None:
        if isinstance(size, str) or settings.exclude:
            flag = "--exclude" if settings.exclude else f"--qubits {size}"
            raise InputError(f"{flag} needs a device to measure. Name one with --backend or --noise.")
        return [[settings.layout or list(range(size))]]
    check_exclusions(device, excluded)
    if size == "all":
        return covering_passes(list(usable_couplers(device, excluded)))
    ring, wanted = settings.boundary == "ring", size if isinstance(size, int) else None
    layout = settings.layout or _best_layout(device, wanted, ring, excluded)
    automaton = settings.automaton(len(layout))
    check_layout(device, automaton, layout)
    if not all(excluded.allows((layout[left], layout[right])) for left, right in automaton.bonds):
        raise InputError(
            "The layout holds a qubit or coupler that --exclude keeps out. Change one of the two."
        )
    return [[layout]]


def all_to_all_note(plan: Plan, destination: Destination) -> str | None:
    """What `--qubits all` costs, if the `destination` of `plan` couples every pair of its qubits."""
    device = destination.device
    qubits = len(device.qubits) if device else destination.qubits or 0
    pairs = qubits * (qubits - 1) // 2
    if qubits < 4 or (device and not device.couples_all):
        return None
    passes = len(plan.passes) if plan.settings.qubits == "all" else (qubits + 1) // 2
    per_pass = sum(circuit.shots for circuit in plan.circuits) // len(plan.passes)
    seconds = (
        f" and {passes * plan.qpu_seconds / len(plan.passes):,.0f} QPU seconds" if plan.qpu_seconds else ""
    )
    return (
        f"Any two of this device's {qubits} qubits are coupled. For these {pairs:,} couplers --qubits all needs "
        f"{passes} passes: about {passes * per_pass:,} shots{seconds}."
    )


def _best_layout(device: Device, qubits: int | None, ring: bool, excluded: Exclusions) -> list[int]:
    """A device with measured noise keeps to the couplers that were measured, if they will do."""
    if device.measured:
        unmeasured = device.unmeasured(device.all_couplers)
        with suppress(InputError):
            return choose_layout(
                device, qubits, ring, excluded._replace(couplers=excluded.couplers.union(unmeasured))
            )
    return choose_layout(device, qubits, ring, excluded)


def _all_to_all(settings: Settings, qubits: int | None) -> Device | None:
    """A backend with no coupling map couples every pair, and prefers none. Its first qubits serve as well as any."""
    if not qubits or (isinstance(settings.size, int) and not settings.layout and not settings.exclude):
        return None
    return Device.ideal(str(settings.backend), qubits, combinations(range(qubits), 2), error=0)


# The factors on a suite's shots that a budget can choose from. Neighbours differ by under 1%.
_SCALES = np.geomspace(1 / 256, 256, 2049)[:-1].tolist()
# A coupler's relative error is this over the root of its pass's information. It is measured: benchmarks/first_run.py.
_COUPLER_NOISE = 1.2


def sized_plan(make: Callable[[float], Plan], budget: float) -> Plan:
    """The plan with the most shots whose quote is within `budget`. `make` gives that for a factor on the shots."""
    least = make(_SCALES[0])
    if not least.qpu_seconds:
        raise InputError(
            "--qpu-seconds needs a device with a quote. Name one with --backend or --noise, or give --shots instead."
        )
    if least.qpu_seconds > budget:
        raise InputError(
            f"{budget:g} QPU seconds are too few for this run. The least that would do is "
            f"{math.ceil(least.qpu_seconds)}. Raise --qpu-seconds to that, or use fewer qubits."
        )

    def quote(scale: float) -> float:
        try:
            return make(scale).qpu_seconds or 0
        except InputError:  # More shots than a run may have.
            return math.inf

    return make(_SCALES[bisect.bisect(_SCALES, budget, lo=1, key=quote) - 1])


def expected_precision(plan: Plan, error: float) -> str:
    """A sentence on how well `plan` will measure a device with this typical `error` per CZ.

    A frozen string decays as e^(−x), with x = 2 · steps · 16/15 · error. A shot tells x² / (e^(2x) − 1) about ln x.
    """
    decays = [
        (c.shots, min(2 * c.steps * 16 / 15 * error, 50))
        for c in plan.circuits
        if c.kind == "frozen" and c.steps
    ]
    if not decays:
        shots = min(circuit.shots for circuit in plan.circuits if circuit.kind != "frozen")
        return f"Expect each mean to within ±{2 / math.sqrt(shots):.2g}, as a 95% interval."
    information = sum(shots * x * x / math.expm1(2 * x) for shots, x in decays) / len(plan.passes)
    coupler = _COUPLER_NOISE / math.sqrt(information)
    return f"Each coupler will be measured to about {coupler:.1%} of its error (rms), and their mean more closely."
