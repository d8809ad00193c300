"""How the simulator describes its device: as a Target, and in the older form of IBM's backends."""

from datetime import UTC, datetime
from types import SimpleNamespace
from typing import Any

from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from qcabench import __version__
from qcabench.device.calibration import Device

_PULSE_GATES = {"sx": ("sx", "x"), "ry": ("ry", "rx", "sx", "x", "y", "h")}
_FREE_GATES = {"sx": ("rz", "id", "delay"), "ry": ("rz", "z", "s", "sdg", "id", "delay")}
# A device that lists no times gets a Heron's, in seconds, so that its circuits can be scheduled. They add no noise.
_DT, _PULSE_SECONDS, _GATE_SECONDS, _READOUT_SECONDS = 4e-9, 32e-9, 68e-9, 2e-6


def target_of(device: Device) -> Target:
    """That of `device`. A dead part is listed with the error 1, as IBM lists it."""
    gates, dt = get_standard_gate_name_mapping(), device.dt or _DT
    coherence = [QubitProperties(t1=qubit.t1, t2=qubit.t2) for qubit in device.qubits]
    target = Target(num_qubits=len(device.qubits), qubit_properties=coherence, dt=dt)
    pulse = "sx" if device.pulses_per_rotation == 2 else "ry"

    def listed(error: float | None, seconds: float) -> InstructionProperties:
        return InstructionProperties(round(seconds / dt) * dt, 1.0 if error is None else error)

    def on_each_qubit(name: str, entries: list[InstructionProperties]) -> None:
        target.add_instruction(gates[name], {(qubit,): entry for qubit, entry in enumerate(entries)})

    for name in _PULSE_GATES[pulse]:
        on_each_qubit(
            name, [listed(qubit.sx_error, qubit.sx_seconds or _PULSE_SECONDS) for qubit in device.qubits]
        )
    for name in _FREE_GATES[pulse]:
        on_each_qubit(name, [InstructionProperties(0.0, 0.0) for _ in device.qubits])
    on_each_qubit(
        "measure",
        [
            listed(sum(q.readout or (0.5, 0.5)) / 2, q.readout_seconds or _READOUT_SECONDS)
            for q in device.qubits
        ],
    )
    for name in sorted({coupler.gate for coupler in device.couplers}):
        own = {
            c.qubits: listed(c.error, c.seconds or _GATE_SECONDS) for c in device.couplers if c.gate == name
        }
        target.add_instruction(gates[name], own)
    return target


def configuration_of(name: str, target: Target) -> SimpleNamespace:
    """Of the backend with this `name` and `target`. As for IBM's snapshots, `simulator` is False: it has a layout."""
    return SimpleNamespace(
        backend_name=name,
        backend_version=__version__,
        num_qubits=target.num_qubits,
        n_qubits=target.num_qubits,
        basis_gates=sorted(set(target.operation_names) - {"measure", "delay"}),
        coupling_map=[list(pair) for pair in target.build_coupling_map()],
        dt=target.dt,
        simulator=False,
        local=True,
        max_shots=10**6,
        max_experiments=10**4,
    )


def properties_of(name: str, target: Target) -> Any:
    """IBM's `BackendProperties` for the backend with this `name` and `target`."""
    from qiskit_ibm_runtime.models import BackendProperties

    date = datetime.now(UTC)

    def values(**numbers: float | None) -> list[dict[str, Any]]:
        return [
            {"date": date, "name": key, "unit": "" if key.endswith("error") else "s", "value": number}
            for key, number in numbers.items()
            if number is not None
        ]

    qubits = [
        values(T1=times.t1, T2=times.t2, readout_error=reading.error, readout_length=reading.duration)
        for times, reading in zip(target.qubit_properties, target["measure"].values())
    ]
    gates = [
        {
            "gate": gate,
            "qubits": list(on),
            "parameters": values(gate_error=entry.error, gate_length=entry.duration),
        }
        for gate in configuration_of(name, target).basis_gates
        for on, entry in target[gate].items()
    ]
    about = {"backend_name": name, "backend_version": __version__, "last_update_date": date, "general": []}
    return BackendProperties.from_dict(about | {"qubits": qubits, "gates": gates})
