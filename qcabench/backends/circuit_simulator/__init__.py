"""The Gaussian sampler as a Qiskit `BackendV2`, which takes circuits and not plans."""

import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from numbers import Integral
from types import SimpleNamespace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, JobV1, Options, QubitProperties
from qiskit.providers.basic_provider import BasicProviderJob
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData
from qiskit.transpiler import InstructionProperties, Target

from qcabench import __version__
from qcabench.backends.circuit_simulator.gates import GateList, UnboundAngleError
from qcabench.backends.circuit_simulator.noisy_circuit import NoisyCircuit
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.model import Array

# Tools for IBM's backends pass these, which mean nothing to a simulator.
_IGNORED_OPTIONS = {"job_tags", "rep_delay"}
_PULSE_GATES = {"sx": ("sx", "x"), "ry": ("ry", "rx", "sx", "x", "y", "h")}
_FREE_GATES = {"sx": ("rz", "id", "delay"), "ry": ("rz", "z", "s", "sdg", "id", "delay")}
# A device that lists no times gets a Heron's, in seconds, so that its circuits can be scheduled. They add no noise.
_DT, _PULSE_SECONDS, _GATE_SECONDS, _READOUT_SECONDS = 4e-9, 32e-9, 68e-9, 2e-6


class SimulatorBackend(BackendV2):  # type: ignore[misc]
    """Samples free-fermion circuits exactly, with the noise of `device`. `qcabench.simulator` makes one.

    Args:
        device: Gives the couplers and the errors.
        seed: Fixes the shots of each job in turn.
    """

    max_circuits = None
    runs_as_written = True

    def __init__(self, device: Device, seed: int | None) -> None:
        super().__init__(name=f"{device.name}_simulator", backend_version=__version__)
        self._target, self._device = _target_of(device), device
        self._seeds = np.random.SeedSequence(seed)

    @property
    def target(self) -> Target:
        return self._target

    def configuration(self) -> Any:
        """What tools for IBM's backends, such as mthree and mapomatic, read in place of the Target."""
        target = self._target
        return SimpleNamespace(
            backend_name=self.name,
            backend_version=__version__,
            num_qubits=target.num_qubits,
            n_qubits=target.num_qubits,
            basis_gates=sorted(set(target.operation_names) - {"measure", "delay"}),
            coupling_map=[list(pair) for pair in target.build_coupling_map()],
            dt=target.dt,
            simulator=False,  # As for IBM's snapshots, since it has a layout.
            local=True,
            max_shots=10**6,
            max_experiments=10**4,
        )

    def properties(self) -> Any:
        """The Target's errors and times, in the form of IBM's backends."""
        from qiskit_ibm_runtime.models import BackendProperties  # It is slow to import.

        target, date = self._target, datetime.now(UTC)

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
            for gate in self.configuration().basis_gates
            for on, entry in target[gate].items()
        ]
        about = {
            "backend_name": self.name,
            "backend_version": __version__,
            "last_update_date": date,
            "general": [],
        }
        return BackendProperties.from_dict(about | {"qubits": qubits, "gates": gates})

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=1024, memory=False, seed_simulator=None, parameter_binds=None)

    def run(self, run_input: Any, **options: Any) -> JobV1:
        """Sample the circuits, and return a job that has finished.

        Args:
            run_input: A `QuantumCircuit`, or a list of them.
            **options: `shots`; `memory`, to keep each shot; `seed_simulator`, for this job alone; and as in Aer
                `parameter_binds`, with a dictionary for each circuit that gives each parameter a list of values.

        Raises:
            InputError: If a circuit cannot be simulated exactly. The message names the gate and the reason.
        """
        if unknown := sorted(options.keys() - self.options.keys() - _IGNORED_OPTIONS):
            raise InputError(f"The simulator has no option {unknown[0]!r}. Use {', '.join(self.options)}.")
        options = {**self.options, **{name: value for name, value in options.items() if value is not None}}
        several = isinstance(run_input, Iterable) and not isinstance(run_input, str | QuantumCircuit)
        circuits = list(run_input) if several else [run_input]
        shots, seed, binds = options["shots"], options["seed_simulator"], options["parameter_binds"]
        if not _is_whole(shots, 1):
            raise InputError(f"shots is {shots!r}. Give a whole number, 1 or more.")
        if seed is not None and not _is_whole(seed, 0):
            raise InputError(f"seed_simulator is {seed!r}. Give a whole number, 0 or more.")
        binds = binds or [{}] * len(circuits)
        one_each = isinstance(binds, list | tuple) and len(binds) == len(circuits)
        if not (one_each and all(isinstance(each, Mapping) for each in binds)):
            raise InputError(
                f"parameter_binds must be a list with one dictionary for each circuit: {len(circuits)} here."
            )
        rng = np.random.default_rng(self._seeds.spawn(1)[0] if seed is None else seed)
        results = [
            _experiment_result(circuit, bits, options["memory"])
            for circuit, own in zip(circuits, binds)
            for bits in self._sample(circuit, own, int(shots), rng)
        ]
        job_id = str(uuid.uuid4())
        result = Result(
            backend_name=self.name, backend_version=__version__, job_id=job_id, success=True, results=results
        )
        return BasicProviderJob(self, job_id, result)

    def _sample(
        self, circuit: QuantumCircuit, binds: Mapping[Any, Any], shots: int, rng: np.random.Generator
    ) -> Iterator[Array]:
        """Shots × bits, for each set of values in `binds`."""
        if not isinstance(circuit, QuantumCircuit):
            raise InputError(
                f"The simulator takes Qiskit's circuits, and was given a {type(circuit).__name__}."
            )
        if circuit.num_qubits > self.num_qubits:
            raise InputError(
                f"Circuit {circuit.name} has {circuit.num_qubits} qubits, and this simulator {self.num_qubits}. "
                "Make a wider one."
            )
        table = _parameter_values(circuit, binds)
        try:
            gates = GateList.of(circuit)
        except UnboundAngleError:  # Slower, as each set of values is read as a circuit of its own.
            if not table.size:
                raise
            for values in table:
                yield from self._sample(circuit.assign_parameters(values), {}, shots, rng)
            return
        noisy, angles = NoisyCircuit(gates, self._device), gates.angles.copy()
        column_of = {parameter: column for column, parameter in enumerate(circuit.parameters)}
        places = [place for own in gates.parameters.values() for place in own]
        columns = [column_of[parameter] for parameter, own in gates.parameters.items() for _ in own]
        for values in table:
            angles.flat[places] = values[columns]
            if not np.isfinite(angles).all():
                raise InputError(f"Circuit {circuit.name} has an angle that is not finite. Give it a number.")
            bits = np.zeros((shots, circuit.num_clbits), dtype=np.uint8)
            for bit, column in noisy.sample(angles, shots, rng).items():
                bits[:, bit] = column
            yield bits


def _is_whole(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _parameter_values(circuit: QuantumCircuit, binds: Mapping[Any, Any]) -> Array:
    """Sets of values × the parameters of `circuit`, from `binds`."""
    for parameter in circuit.parameters:
        if parameter not in binds:
            raise InputError(f"Circuit {circuit.name} has the parameter {parameter}. Assign it a value.")
    try:
        columns = np.array([np.ravel(binds[parameter]) for parameter in circuit.parameters])
        table = columns.astype(float, casting="same_kind").T if circuit.parameters else np.empty((1, 0))
        if len(table) and np.isfinite(table).all():
            return table
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"The values for the parameters of circuit {circuit.name} do not make whole sets. Give each parameter a list "
        "of finite real numbers, all of one length."
    )


def _experiment_result(circuit: QuantumCircuit, bits: Array, memory: bool) -> ExperimentResult:
    packed = np.packbits(bits, axis=1, bitorder="little")
    outcomes = [hex(int.from_bytes(row.tobytes(), "little")) for row in packed]
    header = {
        "name": circuit.name,
        "n_qubits": circuit.num_qubits,
        "memory_slots": circuit.num_clbits,
        "creg_sizes": [[register.name, register.size] for register in circuit.cregs],
        "metadata": circuit.metadata,
    }
    data = ExperimentResultData(counts=dict(Counter(outcomes)), memory=outcomes if memory else None)
    return ExperimentResult(shots=len(bits), success=True, data=data, header=header)


def _target_of(device: Device) -> Target:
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
