"""Layers as Qiskit circuits of CZ, RY and RZ, and a plan's circuits as files for other stacks."""

import io
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from qcabench.compile.layers import Entanglers, Layer
from qcabench.compile.native import NativeCompiler
from qcabench.compile.steps import planned_layers
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.loops import track
from qcabench.model import bits_text
from qcabench.plans.ids import twirl_id
from qcabench.plans.plan import Plan, PlannedCircuit
from qcabench.storage import write_file

# The oldest that Qiskit 2 writes. Qiskit 1.3 and later read it.
_QPY_VERSION = 13
_ENDINGS = {"qasm2": "qasm", "qasm3": "qasm", "braket": "qasm", "qpy": "qpy"}
# Four score coherent errors as rightly as sixteen, and some providers charge for each circuit.
_DEFAULT_TWIRLS, _MAX_TWIRLS = 4, 1000


def logical_circuit(
    layers: Sequence[Layer], qubits: int, *, barriers: bool, measure: bool = True, name: str = "qca"
) -> QuantumCircuit:
    """The `layers` as CZ, RY and RZ. Qubit i and bit i are site i."""
    circuit = QuantumCircuit(qubits, qubits, name=name) if measure else QuantumCircuit(qubits, name=name)
    for layer in layers:
        circuit.compose(_logical_layer(layer, qubits, barriers), inplace=True, copy=False)
    if measure:
        circuit.measure(range(qubits), range(qubits))
    return circuit


@lru_cache(maxsize=128)
def _logical_layer(layer: Layer, qubits: int, barriers: bool) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    if isinstance(layer, Entanglers):
        for pair in layer.pairs:
            circuit.cz(*sorted(pair) if qubits == 2 else pair)
        if barriers:
            circuit.barrier()
        return circuit
    for site, angles in enumerate(layer.angles.tolist()):
        for gate, angle in zip((circuit.rz, circuit.ry, circuit.rz), angles):
            if not math.isnan(angle):
                gate(angle, site)
    return circuit


def planned_circuits(
    plan: Plan,
    device: Device | None,
    copies: Iterable[tuple[PlannedCircuit, int | None]],
    barriers: bool = True,
) -> Iterator[QuantumCircuit]:
    """Each of the `copies`: a circuit of `plan` and its twirl's number, or None for the plain circuit.

    They are in the gates of `device` for a backend that needs that. For any other, qubit i and bit i are layout[i].
    """
    native = NativeCompiler(device, plan.layout) if device and plan.traits.native_gates else None
    for circuit, twirl in copies:
        name, layers = twirl_id(circuit.id, twirl), planned_layers(plan, circuit, twirl)
        if native:
            yield native.circuit(layers, name)
        else:
            built = logical_circuit(layers, plan.qubits, barriers=barriers, name=name)
            built.metadata = {"id": name}
            yield built


def serialised(circuit: QuantumCircuit, file_format: str) -> bytes:
    """The `circuit` as a file of this format."""
    if file_format == "qpy":
        buffer = io.BytesIO()
        qpy.dump(circuit, buffer, version=_QPY_VERSION)
        return buffer.getvalue()
    if file_format == "qasm2":
        return f"{qasm2.dumps(circuit)}\n".encode()
    text = str(qasm3.dumps(circuit, disable_constants=True))
    if file_format == "braket":  # It has the gates built in, and takes an include for a file's name.
        text = text.replace('include "stdgates.inc";\n', "")
    return text.encode()


def _qasm_text(layers: Sequence[Layer], qubits: int, barriers: bool, file_format: str) -> str:
    """What `serialised` makes of the logical circuit of `layers`. Qiskit's writers take 6 to 23 times as long."""
    sites = range(qubits)
    if file_format == "qasm2":
        lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{qubits}];", f"creg c[{qubits}];"]
        readings = [f"measure q[{site}] -> c[{site}];" for site in sites]
    else:
        include = [] if file_format == "braket" else ['include "stdgates.inc";']
        lines = ["OPENQASM 3.0;", *include, f"bit[{qubits}] c;", f"qubit[{qubits}] q;"]
        readings = [f"c[{site}] = measure q[{site}];" for site in sites]
    barrier = [f"barrier {','.join(f'q[{site}]' for site in sites)};"] if barriers else []
    for layer in layers:
        if isinstance(layer, Entanglers):
            pairs = map(sorted, layer.pairs) if qubits == 2 else layer.pairs
            lines += [f"cz q[{left}],q[{right}];" for left, right in pairs] + barrier
            continue
        for site, angles in enumerate(layer.angles.tolist()):
            for gate, angle in zip(("rz", "ry", "rz"), angles):
                if not math.isnan(angle):
                    # Fixed-point, as OpenQASM 2 takes no exponent without a decimal point.
                    lines.append(f"{gate}({angle:.15f}) q[{site}];" if angle else f"{gate}(0) q[{site}];")
    return "\n".join([*lines, *readings, ""])


def export_circuits(
    plan: Plan, device: Device | None, to: Path, file_format: str, twirls: int | None, barriers: bool
) -> list[Path]:
    """Write the circuits and their manifest, and return the circuits' paths in running order.

    Args:
        plan: The plan to export.
        device: Its calibration, for a backend that takes native circuits.
        to: The folder to write in.
        file_format: qasm2, qasm3, braket or qpy.
        twirls: How many twirled copies to write of each circuit, 0 for the plain ones, or None for the default.
        barriers: Whether a barrier follows each CZ layer.
    """
    native = device and plan.traits.native_gates
    if file_format not in _ENDINGS:
        raise InputError(f"Unknown format {file_format!r}. Use one of: {', '.join(_ENDINGS)}.")
    if twirls is None:
        twirls = _DEFAULT_TWIRLS if plan.settings.twirl else 0
    if twirls and not 2 <= twirls <= _MAX_TWIRLS:
        raise InputError(
            f"--twirls is {twirls}. Give 2 to {_MAX_TWIRLS}, since intervals compare whole twirls, or 0 for none."
        )
    if native and not barriers:
        raise InputError(
            "Native circuits keep their barriers. Drop --no-barriers, or plan without a backend."
        )
    if native and file_format == "braket":
        raise InputError(
            f"A plan for a device has that device's gates. For {file_format}, plan without a backend."
        )
    # Twirl after twirl, as `Plan.place` counts them.
    copies = [
        (circuit, twirl) for twirl in (range(twirls) if twirls else [None]) for circuit in plan.circuits
    ]
    paths = [to / f"{twirl_id(circuit.id, twirl)}.{_ENDINGS[file_format]}" for circuit, twirl in copies]
    _require_room(to, paths)

    if native or file_format == "qpy":
        files = (serialised(each, file_format) for each in planned_circuits(plan, device, copies, barriers))
    else:
        layered = (planned_layers(plan, circuit, twirl) for circuit, twirl in copies)
        files = (_qasm_text(layers, plan.qubits, barriers, file_format).encode() for layers in layered)
    for path in track(paths, "Writing circuits"):
        write_file(path, next(files))
    rows = [
        {
            "id": path.stem,
            "file": path.name,
            "shots": math.ceil(circuit.shots / (twirls or 1)),
            "kind": circuit.kind,
            "steps": circuit.steps,
            "mask": bits_text(circuit.flips(twirl)),
        }
        for (circuit, twirl), path in zip(copies, paths)
    ]
    manifest = {
        "format": plan.format,
        "qubits": plan.qubits,
        "layout": plan.layout,
        "twirls": twirls or None,
        "circuits": rows,
    }
    write_file(to / "manifest.json", json.dumps(manifest, indent=1) + "\n")
    return paths


def _require_room(to: Path, paths: list[Path]) -> None:
    if to.exists() and not to.is_dir():
        raise InputError(f"{to} is a file. Give --to a new or empty folder.")
    if stale := sorted({*to.glob("*.qasm"), *to.glob("*.qpy")} - set(paths)):
        raise InputError(
            f"{to} holds other circuits, such as {stale[0].name}. Give --to a new or empty folder."
        )
