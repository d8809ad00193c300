"""A job's circuits as the program that IBM's executor runs.

Circuits of one depth differ only in a few angles. So they share one template, and each is a row of its values.
"""

import gc
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, reduce
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import BoxOp, CircuitInstruction, Gate, Parameter
from qiskit.circuit.library import XGate, get_standard_gate_name_mapping
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit.transpiler import PassManager, Target, passes
from qiskit_ibm_runtime import QuantumProgram
from qiskit_ibm_runtime.options_models import ExecutorOptions
from samplomatic import Twirl, build

from qcabench.compile.layers import Entanglers
from qcabench.compile.native import NativeCompiler, Slot, verify
from qcabench.compile.steps import planned_layers
from qcabench.importing.vendors import DRY_RUN_KEY, ROWS_KEY
from qcabench.model import Array
from qcabench.plans.plan import Plan, PlannedCircuit


class Template(NamedTuple):
    circuit: QuantumCircuit
    """As it is sent."""
    samplex: Any
    """How the service draws the angles of each twirl. None if there is no twirl."""
    values: dict[str, Array]
    """Those of the parameters, for the id of each circuit."""


def build_templates(
    plan: Plan, compiler: NativeCompiler, circuits: Sequence[PlannedCircuit], target: Target
) -> list[Template]:
    """One for each order of layers among the `circuits` of `plan`, from `compiler`, checked against `target`."""
    alike: dict[tuple[Entanglers | None, ...], list[tuple[PlannedCircuit, list[Slot]]]] = defaultdict(list)
    for circuit in circuits:
        slots = compiler.slots(planned_layers(plan, circuit))
        gates = tuple(slot if isinstance(slot, Entanglers) else None for slot in slots)
        alike[gates].append((circuit, slots))
    templates = []
    for members in alike.values():
        slots, values = _parametrised([slots for _, slots in members])
        first, sent, samplex = members[0][0], compiler.assemble(slots), None
        if first.twirl != "none":
            with _no_garbage_collection():
                sent, samplex = build(_boxed(sent, plan.layout, first.twirl == "full"))
                sent = _with_counted_parameters(sent)
        verify(sent, planned_layers(plan, first), target, plan.layout)
        sent = _decoupled(sent, target) if plan.settings.dynamical_decoupling else sent
        sent.name = first.id
        templates.append(
            Template(sent, samplex, {circuit.id: row for (circuit, _), row in zip(members, values)})
        )
    return templates


def _boxed(circuit: QuantumCircuit, layout: list[int], twirls_gates: bool) -> QuantumCircuit:
    """The `circuit` with its last rotations and its readout in a box to be twirled, and if `twirls_gates` each layer.

    The client's own pass is slow, and drops the barriers of gates that it does not twirl. A box spans the whole
    `layout`, so that an end qubit is also twirled while it idles.
    """
    qubits = [circuit.qubits[qubit] for qubit in sorted(layout)]
    boxed, waiting = circuit.copy_empty_like(), list[CircuitInstruction]()

    def close(clbits: Sequence[Any] = ()) -> None:
        body = QuantumCircuit(qubits, list(clbits))
        for instruction in _fewest_gates(waiting):
            body._append(instruction)
        boxed._append(CircuitInstruction(BoxOp(body, annotations=[Twirl()]), qubits, clbits))

    for instruction in circuit.data:
        if instruction.name != "barrier":
            waiting.append(instruction)
            continue
        if twirls_gates:
            close()
        else:
            for each in (*waiting, instruction):
                boxed._append(each)
        waiting.clear()
    close(circuit.clbits)
    return boxed


def _fewest_gates(instructions: list[CircuitInstruction]) -> list[CircuitInstruction]:
    """The `instructions` of a box, with each qubit's fixed rotations in as few gates as will do.

    The service merges a box's rotations into its twirl, which has the same pulses whatever they are. So they need not
    be the device's gates, and each one that is left out shortens the request.
    """
    rotations: dict[Any, list[CircuitInstruction]] = defaultdict(list)
    others: list[CircuitInstruction] = []
    for each in instructions:
        (rotations[each.qubits] if len(each.qubits) == 1 and not each.clbits else others).append(each)
    merged = []
    for qubits, own in rotations.items():
        if any(each.is_parameterized() for each in own):
            merged += own
        else:
            gates = _as_rz_and_rx(tuple((each.name, *each.params) for each in own))
            merged += [CircuitInstruction(gate, qubits) for gate in gates]
    return merged + others


@cache
def _as_rz_and_rx(gates: tuple[tuple[Any, ...], ...]) -> list[Gate]:
    """From the name and the angles of each of the `gates`, in time order. The identity takes none.

    One `u` would be shorter, but samplomatic tells gates apart by their angles only for these two.
    """
    kinds = get_standard_gate_name_mapping()
    matrix = reduce(np.matmul, [kinds[name].base_class(*angles).to_matrix() for name, *angles in gates[::-1]])
    return [each.operation for each in OneQubitEulerDecomposer("ZXZ")(matrix).data]


def _with_counted_parameters(circuit: QuantumCircuit) -> QuantumCircuit:
    """The `circuit`, with UUIDs that count up. Random ones do not compress, and would be a quarter of the request."""
    counted = [Parameter(each.name, uuid=UUID(int=number)) for number, each in enumerate(circuit.parameters)]
    return circuit.assign_parameters(counted)


def _decoupled(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """The `circuit` with two X pulses wherever a qubit waits on `target`. Those that it never uses get none."""
    steps = [
        passes.ALAPScheduleAnalysis(target=target),
        passes.PadDynamicalDecoupling(dd_sequence=[XGate()] * 2, target=target),
    ]
    return PassManager(steps).run(circuit)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Samplomatic makes millions of small objects, and the collector would take half of its time looking at them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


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


def executor_job(
    plan: Plan, pubs: Sequence[tuple[Template, list[str]]], shots: int, dry_run: bool = False
) -> tuple[Any, Any]:
    """The program of one job, and its options.

    Args:
        plan: Gives the settings.
        pubs: Each one's template, and the circuit of each of its rows. Every row is one twirl.
        shots: Those of each row.
        dry_run: Whether its result is to be marked as random bits.
    """
    twirls, settings = {plan.circuit(names[0]).twirl for _, names in pubs}, plan.settings
    twirling = {"enable_gates": "full" in twirls, "enable_measure": "none" not in twirls}
    # The service echoes these, so that a result explains itself. They have the names that IBM's Sampler gives them.
    about = {
        "twirling": twirling["enable_measure"],
        "circuits_metadata": [
            {ROWS_KEY: names} | ({DRY_RUN_KEY: True} if dry_run else {}) for _, names in pubs
        ],
        "options": {
            "twirling": twirling | {"num_randomizations": 1, "shots_per_randomization": shots},
            "dynamical_decoupling": {"enable": settings.dynamical_decoupling},
        },
    }
    program = QuantumProgram(shots=shots, passthrough_data={"post_processor": about})
    for template, names in pubs:
        values = np.array([template.values[name] for name in names])
        if template.samplex is None:
            program.append_circuit_item(template.circuit, circuit_arguments=values)
        else:
            arguments = {"parameter_values": values}
            program.append_samplex_item(
                template.circuit, samplex=template.samplex, samplex_arguments=arguments, shape=(1, len(names))
            )
    return program, ExecutorOptions(execution={"rep_delay": settings.rep_delay})
