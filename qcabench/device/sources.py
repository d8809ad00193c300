"""Where a calibration comes from: IBM's stored snapshots, its service, or any Qiskit Target."""

import difflib
import json
import math
from collections.abc import Iterable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from qcabench.device.calibration import DEAD_GATE_ERROR, Coupler, Device, ListedChain, Pulse, Qubit
from qcabench.errors import InputError

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_IBM_GATES = ("cz", "ecr", "cx")
# In seconds. A `dt` over this is in nanoseconds, as IBM writes it.
_LONGEST_TICK = 1e-6
# A coin reads wrong half of the time, and a two-qubit gate that scrambles all has an average error of 3/4.
_LEAST_FIDELITY = 0.75


def snapshot_folders() -> dict[str, Path]:
    """The snapshots in qiskit-ibm-runtime, found without the seconds that importing it takes."""
    spec = find_spec("qiskit_ibm_runtime")
    root = Path(spec.origin).parent if spec and spec.origin else Path()
    found = sorted(root.glob("fake_provider/backends/*/props_*.json"))
    return {f"fake_{path.parent.name}": path.parent for path in found}


def snapshot(name: str) -> Device:
    folders = snapshot_folders()
    if name not in folders:
        close = difflib.get_close_matches(name, folders, 1, cutoff=0.75)
        hint = f"Did you mean {close[0]}? " if close else ""
        raise InputError(
            f"There is no snapshot {name!r} in qiskit-ibm-runtime {version('qiskit-ibm-runtime')}. {hint}"
            "`qcabench devices` lists them all. A later release of that package may have more."
        )
    configuration, properties = (
        json.loads(next(folders[name].glob(f"{kind}_*.json")).read_bytes()) for kind in ("conf", "props")
    )
    return from_ibm(name, configuration, properties, configuration.get("default_rep_delay", 0.0) * 1e-6)


def from_ibm(
    name: str, configuration: dict[str, Any], properties: dict[str, Any], rep_delay: float
) -> Device:
    gates = {(gate["gate"], *gate["qubits"]): _values(gate["parameters"]) for gate in properties["gates"]}
    positions = configuration.get("coords") or []
    qubits = []
    for number, entries in enumerate(properties["qubits"]):
        qubit = _values(entries)
        pulse = gates.get(("sx", number)) or gates.get(("u2", number), {})
        mean = qubit.get("readout_error")
        up, down = qubit.get("prob_meas1_prep0", mean), qubit.get("prob_meas0_prep1", mean)
        qubits.append(
            Qubit(
                sx_error=pulse.get("gate_error") if qubit.get("operational", 1) else None,
                sx_seconds=pulse.get("gate_length", 0.0),
                t1=qubit.get("T1"),
                t2=qubit.get("T2"),
                readout=None if up is None or down is None else (up, down),
                readout_seconds=qubit.get("readout_length", 0.0),
                position=positions[number] if len(positions) == len(properties["qubits"]) else None,
            )
        )
    couplers = [
        Coupler(
            qubits=(pair[0], pair[1]),
            gate=gate,
            error=values.get("gate_error") if values.get("operational", 1) else None,
            seconds=values.get("gate_length", 0.0),
        )
        for (gate, *pair), values in gates.items()
        if gate in _IBM_GATES
    ]
    dt, general = configuration.get("dt"), _values(properties.get("general") or [])
    delays = configuration.get("rep_delay_range")
    delays = delays if configuration.get("dynamic_reprate_enabled") else None
    unit = 1e-6 if delays and delays[1] > 1 else 1  # IBM writes microseconds, and its client seconds.
    return Device(
        name=name,
        calibrated=str(properties.get("last_update_date")).replace(" ", "T"),
        qubits=qubits,
        couplers=couplers,
        dt=dt and (dt if dt < _LONGEST_TICK else dt * 1e-9),
        rep_delay=rep_delay,
        rep_delay_range=(delays[0] * unit, delays[1] * unit) if delays else None,
        layers_wait=True,
        listed_chains=[
            ListedChain(qubits=chain["qubits"], layer_fidelity=general.get(chain["name"]))
            for chain in properties.get("general_qlists") or []
            if chain["name"].startswith("lf_")
        ],
    )


def _values(entries: list[dict[str, Any]]) -> dict[str, float]:
    """Named values, with times in seconds, leaving out those that are not finite numbers."""
    return {
        entry["name"]: entry["value"] * _SECONDS.get(entry.get("unit", ""), 1.0)
        for entry in entries
        if isinstance(entry["value"], int | float) and abs(entry["value"]) < float("inf")
    }


# The gates that are a CZ but for one-qubit gates, each with the angles that make it one.
ENTANGLERS: dict[str, tuple[float, ...]] = {
    "cz": (),
    "ecr": (),
    "cx": (),
    "rzz": (math.pi / 2,),
    "rxx": (math.pi / 2,),
}
# The gate of each pulse, and angles that the Target has to allow it. Those that need fewer pulses come first.
_ANY_ANGLE = 0.123
_PULSES: dict[Pulse, tuple[str, tuple[float, ...]]] = {
    "ry": ("ry", (_ANY_ANGLE,)),
    "r": ("r", (_ANY_ANGLE,) * 2),
    "rx": ("rx", (_ANY_ANGLE,)),
    "sx": ("sx", ()),
    "rx90": ("rx", (math.pi / 2,)),
    "u": ("u", (_ANY_ANGLE,) * 3),
    "u3": ("u3", (_ANY_ANGLE,) * 3),
}


def from_target(name: str, target: Any) -> Device | None:
    """The device of this `name`. None for a `target` with no coupling map, as an ion trap or a simulator has."""
    listed = {
        (gate, qubits): entry
        for gate in target.operation_names
        for qubits, entry in target[gate].items()
        if qubits is not None and len(qubits) == 2
    }
    if not listed:
        return None
    gates = _entanglers(target)
    # A gate with an angle serves only where there is no fixed one.
    gates = [gate for gate in gates if not ENTANGLERS[gate]] or gates
    pairs = {key: listed[key] for key in sorted(listed) if key[0] in gates}
    if not pairs:
        raise unreachable_gates(name, target)
    errors = _errors(pairs.values())
    couplers = [
        Coupler(qubits=pair, gate=gate, error=filled, seconds=_seconds(entry), error_known=error is not None)
        for ((gate, pair), entry), error, filled in zip(pairs.items(), errors, _filled(errors))
    ]
    pulse = _pulses(target)[0]
    return Device(name=name, qubits=_qubits(target, pulse, target.num_qubits), couplers=couplers, pulse=pulse)


def fully_coupled(name: str, target: Any, pairs: Iterable[tuple[int, int]]) -> Device:
    """These `pairs` of the device of this `name`, whose `target` has no coupling map. Only its gates are known."""
    gate, pulse = next(iter(_entanglers(target)), "cz"), _pulses(target)[0]
    couplers = [
        Coupler(qubits=pair, gate=gate, error=0, seconds=_seconds(_entry(target, gate)), error_known=False)
        for pair in pairs
    ]
    qubits = _qubits(target, pulse, 1 + max(max(coupler.qubits) for coupler in couplers))
    return Device(name=name, qubits=qubits, couplers=couplers, pulse=pulse)


def unreachable_gates(name: str, target: Any) -> InputError:
    """The refusal of the device of this `name`, whose `target` has no gates that we can compile to."""
    return InputError(
        f"qcabench cannot compile to the gates of {name}, which are {', '.join(sorted(target.operation_names))}. It "
        f"needs one of {', '.join(ENTANGLERS)}, and one-qubit gates that Qiskit can translate to. Plan without a "
        "backend, and use `qcabench export` to compile the circuits with the device's own tools."
    )


def _entanglers(target: Any) -> list[str]:
    return [gate for gate, angles in ENTANGLERS.items() if _offers(target, gate, angles)]


def _pulses(target: Any) -> list[Pulse]:
    """Those that `target` offers, the best first. If none fits, Qiskit is left to translate `sx` and `rz`."""
    return [
        pulse
        for pulse, (gate, angles) in _PULSES.items()
        if _offers(target, gate, angles) and (pulse in ("r", "u", "u3") or "rz" in target)
    ] or ["sx"]


def _offers(target: Any, gate: str, angles: tuple[float, ...]) -> bool:
    return gate in target and bool(target.instruction_supported(gate, parameters=list(angles)))


def _qubits(target: Any, pulse: Pulse, count: int) -> list[Qubit]:
    pulses = [_entry(target, _PULSES[pulse][0], number) for number in range(count)]
    readings = [_entry(target, "measure", number) for number in range(count)]
    pulse_errors = _errors(pulses)
    readout_errors = _errors(readings)
    coherence = target.qubit_properties or [None] * count
    return [
        Qubit(
            sx_error=pulse_error,
            sx_error_known=pulse_errors[number] is not None,
            sx_seconds=_seconds(pulses[number]),
            t1=_number(coherence[number], "t1"),
            t2=_number(coherence[number], "t2"),
            readout=(readout_error, readout_error),
            readout_known=readout_errors[number] is not None,
            readout_seconds=_seconds(readings[number]),
        )
        for number, (pulse_error, readout_error) in enumerate(
            zip(_filled(pulse_errors), _filled(readout_errors))
        )
    ]


def _entry(target: Any, gate: str, qubit: int | None = None) -> Any:
    """The properties of `gate` on `qubit`, or those that it has on every qubit."""
    entries = target[gate] if gate in target.operation_names else {}
    return entries.get((qubit,)) or entries.get(None)


def _number(entry: Any, field: str) -> float | None:
    value = getattr(entry, field, None)
    return float(value) if value is not None and 0 <= value < math.inf else None


def _errors(entries: Iterable[Any]) -> list[float | None]:
    """Those of the `entries`. Some providers list fidelities there, such as 0.98, and then none is known.

    No device that is offered is worse than a coin in most of its parts, and one that is down lists exactly 1.
    """
    errors = [_number(entry, "error") for entry in entries]
    listed = [error for error in errors if error is not None]
    return [None] * len(errors) if listed and _LEAST_FIDELITY < median(listed) < 1 else errors


def _seconds(entry: Any) -> float:
    return _number(entry, "duration") or 0.0


def _filled(errors: list[float | None]) -> list[float]:
    working = [error for error in errors if error is not None and error < DEAD_GATE_ERROR]
    typical = median(working) if working else 0.0
    return [typical if error is None else error for error in errors]


class NoisyGates(NamedTuple):
    """Where an Aer noise model has errors. A simulator also offers gates and directions that it leaves perfect."""

    places: set[tuple[str, tuple[int, ...] | None]]
    """Each gate with its qubits, or with None for all."""

    @classmethod
    def of(cls, model: Any) -> "NoisyGates":
        errors = model.to_dict()["errors"]
        return cls(
            {
                (gate, qubits and tuple(qubits))
                for error in errors
                for gate in error["operations"]
                for qubits in error.get("gate_qubits", [None])
            }
        )

    def ways(self, first: int, second: int) -> list[tuple[str, tuple[int, int]]]:
        """The noisy gates on two qubits, each with its direction. Their own errors come before those of all pairs."""
        every = [(gate, on) for gate in ENTANGLERS for on in ((first, second), (second, first))]
        return [way for way in every if way in self.places] + [
            way for way in every if (way[0], None) in self.places
        ]

    def applied_to(self, device: Device, target: Any) -> Device:
        """The `device` with the noisy gates and pulse, wherever its `target` has them."""
        couplers = []
        for coupler in device.couplers:
            ways = (way for way in self.ways(*coupler.qubits) if target.instruction_supported(*way))
            gate, qubits = next(ways, (coupler.gate, coupler.qubits))
            couplers.append(coupler.model_copy(update={"gate": gate, "qubits": qubits}))
        gates = {gate for gate, _ in self.places}
        pulse = next((each for each in _pulses(target) if _PULSES[each][0] in gates), device.pulse)
        return Device(**device.model_dump(exclude={"couplers", "pulse"}), couplers=couplers, pulse=pulse)
