"""Calibration data from IBM's stored snapshots, or from its service."""

import difflib
import json
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from qcabench.device.calibration import Coupler, Device, ListedChain, Qubit
from qcabench.errors import InputError

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_IBM_GATES = ("cz", "ecr", "cx")
# In seconds. A `dt` over this is in nanoseconds, as IBM writes it.
_LONGEST_TICK = 1e-6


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
    clops, delays = configuration.get("clops_h"), configuration.get("rep_delay_range")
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
        clops=clops if isinstance(clops, int | float) and clops > 0 else None,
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
