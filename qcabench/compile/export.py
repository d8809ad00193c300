"""A plan's circuits as files for other stacks."""

import json
from pathlib import Path

from qcabench.compile.logical import WRITERS
from qcabench.compile.planned import CircuitBuilder, planned_layers
from qcabench.compile.qasm import braket_text, qasm2_text, qasm3_text
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.model.bits import bits_text
from qcabench.plans.naming import twirl_id
from qcabench.plans.plan import Plan
from qcabench.progress import track
from qcabench.storage import write_file

MAX_TWIRLS = 1000
_AS_TEXT = {"qasm2": qasm2_text, "qasm3": qasm3_text, "braket": braket_text}
_FORMATS = [*_AS_TEXT, "qpy"]
_MANIFEST = "manifest.json"


def export_circuits(
    plan: Plan, device: Device | None, to: Path, file_format: str, twirls: int | None, barriers: bool
) -> list[Path]:
    """Write the circuits and their manifest, and return the circuits' paths in running order.

    Args:
        plan: The plan to export.
        device: Its calibration, for a backend that takes native circuits.
        to: The folder to write in.
        file_format: qasm2, qasm3, braket or qpy.
        twirls: How many twirled copies to write in place of each circuit, or None for the plain ones.
        barriers: Whether a barrier follows each CZ layer.
    """
    builder = CircuitBuilder(plan, device, barriers)
    if file_format not in _FORMATS:
        raise InputError(f"Unknown format {file_format!r}. Use one of: {', '.join(_FORMATS)}.")
    if twirls is not None and not 2 <= twirls <= MAX_TWIRLS:
        raise InputError(
            f"--twirls is {twirls}. Give 2 to {MAX_TWIRLS}, since intervals compare whole twirls."
        )
    if builder.native and not barriers:
        raise InputError(
            "Native circuits keep their barriers. Drop --no-barriers, or plan without a backend."
        )
    if builder.native and file_format not in WRITERS:
        raise InputError(
            f"A plan for a device has that device's gates. For {file_format}, plan without a backend."
        )
    ending, write = WRITERS.get(file_format, WRITERS["qasm3"])
    # Twirl after twirl, as `Plan.place` counts them.
    copies = [
        (circuit, twirl) for twirl in (range(twirls) if twirls else [None]) for circuit in plan.circuits
    ]
    paths = [to / f"{twirl_id(circuit.id, twirl)}.{ending}" for circuit, twirl in copies]
    _require_room(to, paths)

    rows = []
    for (circuit, twirl), path in track(list(zip(copies, paths)), "Writing circuits"):
        if file_format in _AS_TEXT and not builder.native:
            write_file(
                path, _AS_TEXT[file_format](planned_layers(plan, circuit, twirl), plan.qubits, barriers)
            )
        else:
            write_file(path, write(builder.build(circuit, twirl)))
        rows.append(
            {
                "id": path.stem,
                "file": path.name,
                "shots": -(-circuit.shots // (twirls or 1)),
                "kind": circuit.kind,
                "steps": circuit.steps,
                "mask": bits_text(circuit.flips(twirl)),
            }
        )
    manifest = {
        "format": plan.format,
        "qubits": plan.qubits,
        "layout": plan.layout,
        "twirls": twirls,
        "circuits": rows,
    }
    write_file(to / _MANIFEST, json.dumps(manifest, indent=1) + "\n")
    return paths


def _require_room(to: Path, paths: list[Path]) -> None:
    if to.exists() and not to.is_dir():
        raise InputError(f"{to} is a file. Give --to a new or empty folder.")
    if stale := sorted({*to.glob("*.qasm"), *to.glob("*.qpy")} - set(paths)):
        raise InputError(
            f"{to} holds other circuits, such as {stale[0].name}. Give --to a new or empty folder."
        )
