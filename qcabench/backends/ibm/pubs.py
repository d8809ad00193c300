"""A job's circuits as parametrised pubs.

Circuits of one depth differ only in a few angles. So they share one template, and each is a row of its values.
IBM wants equal shots for every row of a job, so a circuit that needs more shots takes more rows.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.transpiler import Target

from qcabench.compile.layers import Entanglers
from qcabench.compile.native import NativeCompiler, Slot, verify
from qcabench.compile.planned import planned_layers
from qcabench.importing.readers.vendors import ROWS_KEY
from qcabench.model.arrays import Array
from qcabench.plans.plan import Plan, PlannedCircuit


class Pub(NamedTuple):
    template: QuantumCircuit
    """Its metadata name the circuit of each row. The service echoes them, so a result explains itself."""
    values: Array
    """Rows × the template's parameters."""


def build_pubs(plan: Plan, compiler: NativeCompiler, rows: dict[str, int], target: Target) -> list[Pub]:
    """One pub for each shape of circuit, checked against the device.

    Args:
        plan: The plan that holds the circuits.
        compiler: For the plan's device and layout.
        rows: How many each circuit of the job takes, by its id.
        target: The device's instruction set as it is now.
    """
    by_shape: dict[tuple[Entanglers | None, ...], list[tuple[PlannedCircuit, list[Slot]]]] = defaultdict(list)
    for circuit in map(plan.circuit, rows):
        slots = compiler.slots(planned_layers(plan, circuit))
        by_shape[tuple(slot if isinstance(slot, Entanglers) else None for slot in slots)].append(
            (circuit, slots)
        )
    pubs = []
    for members in by_shape.values():
        slots, values = _parametrised([slots for _, slots in members])
        template, first = compiler.assemble(slots), members[0][0]
        template.name = first.id
        verify(template, planned_layers(plan, first), target, plan.layout)
        names = [circuit.id for circuit, _ in members]
        repeats = [rows[name] for name in names]
        template.metadata = {ROWS_KEY: np.repeat(names, repeats).tolist()}
        pubs.append(Pub(template, np.repeat(values, repeats, axis=0)))
    return pubs


def _parametrised(circuits: list[list[Slot]]) -> tuple[list[Slot], Array]:
    """Slots with a parameter for each angle that differs between the circuits, and circuits × their values.

    Angles that agree in every circuit share a parameter. A template needs at least one, to have rows.
    """
    parameters: dict[bytes, Parameter] = {}
    slots: list[Slot] = []
    for number, versions in enumerate(zip(*circuits)):
        if isinstance(versions[0], Entanglers):
            slots.append(versions[0])
            continue
        angles = np.array(versions)  # circuits × qubits × 3
        varies = (angles != angles[0]).any(axis=0)
        varies[0, 0] |= number == 0
        slot = angles[0].astype(object) if varies.any() else angles[0]
        for qubit, place in np.argwhere(varies):
            # Qiskit orders parameters by name, so the names count up.
            fresh = Parameter(f"angle{len(parameters):07}")
            slot[qubit, place] = parameters.setdefault(angles[:, qubit, place].tobytes(), fresh)
        slots.append(slot)
    return slots, np.column_stack([np.frombuffer(column) for column in parameters])
