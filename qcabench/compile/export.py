"""A plan's circuits, as they run and as files for other stacks."""

import json
from collections.abc import Callable
from pathlib import Path

from qiskit import QuantumCircuit

from qcabench.compile.circuits import WRITERS, logical_circuit, planned_layers
from qcabench.compile.native import NativeCompiler
from qcabench.compile.twirl import twirled_layers
from qcabench.errors import InputError
from qcabench.files import write_file
from qcabench.progress import track
from qcabench.runs.device import Device
from qcabench.runs.plan import FORMAT, Plan, PlannedCircuit, bits_text, twirl_flips, twirl_id

MAX_TWIRLS = 1000
_MANIFEST = "manifest.json"


def circuit_builder(
    plan: Plan, device: Device | None, barriers: bool = True
) -> Callable[..., QuantumCircuit]:
    """Native circuits for a plan that names a device; for any other, qubit i is site i."""
    native = NativeCompiler(device, plan.layout) if device and plan.engine in ("ibm", "qiskit") else None

    def build(circuit: PlannedCircuit, twirl: int | None = None) -> QuantumCircuit:
        name = circuit.id if twirl is None else twirl_id(circuit.id, twirl)
        layers = planned_layers(plan, circuit) if twirl is None else twirled_layers(plan, circuit, twirl)
        if native:
            return native.circuit(layers, name)
        built = logical_circuit(layers, plan.qubits, barriers=barriers, name=name)
        built.metadata = {"id": name}
        return built

    return build


def export_circuits(
    plan: Plan, device: Device | None, to: Path, file_format: str, twirls: int | None, barriers: bool
) -> list[Path]:
    if file_format not in WRITERS:
        raise InputError(f"Unknown format {file_format!r}. Use one of: {', '.join(WRITERS)}.")
    if twirls is not None and not 2 <= twirls <= MAX_TWIRLS:
        raise InputError(
            f"--twirls is {twirls}. Give 2 to {MAX_TWIRLS}, since intervals compare whole twirls."
        )
    if not barriers and device and plan.engine in ("ibm", "qiskit"):
        raise InputError(
            "Native circuits keep their barriers. Drop --no-barriers, or plan without a backend."
        )
    ending, write = WRITERS[file_format]
    copies = [
        (circuit, twirl) for twirl in (range(twirls) if twirls else [None]) for circuit in plan.circuits
    ]
    names = [circuit.id if twirl is None else twirl_id(circuit.id, twirl) for circuit, twirl in copies]
    paths = [to / f"{name}.{ending}" for name in names]
    if to.exists() and not to.is_dir():
        raise InputError(f"{to} is a file. Give --to a new or empty folder.")
    if stale := sorted({*to.glob("*.qasm"), *to.glob("*.qpy")} - set(paths)):
        raise InputError(
            f"{to} holds other circuits, such as {stale[0].name}. Give --to a new or empty folder."
        )

    build, rows = circuit_builder(plan, device, barriers), []
    for (circuit, twirl), name, path in track(list(zip(copies, names, paths)), "Writing circuits"):
        write_file(path, write(build(circuit, twirl)))
        rows.append(
            {
                "id": name,
                "file": path.name,
                "shots": -(-plan.shots // (twirls or 1)),
                "kind": circuit.kind,
                "steps": circuit.steps,
                "mask": circuit.mask if twirl is None else bits_text(twirl_flips(circuit, twirl)),
            }
        )
    manifest = {"format": FORMAT, "qubits": plan.qubits, "twirls": twirls, "circuits": rows}
    write_file(to / _MANIFEST, json.dumps(manifest, indent=1) + "\n")
    return paths
