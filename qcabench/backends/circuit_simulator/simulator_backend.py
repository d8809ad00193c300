"""The circuit simulator as a Qiskit `BackendV2`."""

import uuid
from collections import Counter
from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, JobStatus, JobV1, Options, QubitProperties
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData
from qiskit.transpiler import InstructionProperties, Target

from qcabench.backends.circuit_simulator.gate_list import GateList
from qcabench.backends.circuit_simulator.noisy_circuit import NoisyCircuit
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.model.arrays import Array
from qcabench.version import VERSION

_PULSE_GATES = {"sx": ("sx", "x"), "ry": ("ry", "rx", "sx", "x", "y", "h")}
_FREE_GATES = {"sx": ("rz", "id", "delay"), "ry": ("rz", "z", "s", "sdg", "id", "delay")}


class SimulatorBackend(BackendV2):  # type: ignore[misc]
    """Samples free-fermion circuits exactly, with the noise of `device`. `qcabench.simulator` makes one.

    Args:
        device: Gives the couplers and the errors.
        seed: Fixes the shots of each job in turn.
    """

    max_circuits = None
    runs_as_written = True

    def __init__(self, device: Device, seed: int | None) -> None:
        super().__init__(name=f"{device.name}_simulator", backend_version=VERSION)
        self._target, self._device = _target_of(device), device
        self._seeds = np.random.SeedSequence(seed)

    @property
    def target(self) -> Target:
        return self._target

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
        if unknown := sorted(options.keys() - self.options.keys()):
            raise InputError(f"The simulator has no option {unknown[0]!r}. Use {', '.join(self.options)}.")
        options = {**self.options, **{name: value for name, value in options.items() if value is not None}}
        circuits = [run_input] if isinstance(run_input, QuantumCircuit) else list(run_input)
        if not isinstance(shots := options["shots"], Integral) or shots < 1:
            raise InputError(f"shots is {shots!r}. Give a whole number, 1 or more.")
        seed = options["seed_simulator"]
        rng = np.random.default_rng(self._seeds.spawn(1)[0] if seed is None else seed)
        results = [
            _experiment_result(circuit, bits, options["memory"])
            for circuit, binds in zip(
                circuits, options["parameter_binds"] or [{}] * len(circuits), strict=True
            )
            for bits in self._sample(circuit, binds, int(shots), rng)
        ]
        job_id = str(uuid.uuid4())
        result = Result(
            backend_name=self.name, backend_version=VERSION, job_id=job_id, success=True, results=results
        )
        return _FinishedJob(self, job_id, result)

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
        gates = GateList.of(circuit)
        for parameter in gates.parameters.keys() - binds.keys():
            raise InputError(f"Circuit {circuit.name} has the parameter {parameter}. Assign it a value.")
        noisy, angles = NoisyCircuit(gates, self._device), gates.angles.copy()
        places = [place for own in gates.parameters.values() for place in own]
        values = [np.ravel(binds[parameter]) for parameter, own in gates.parameters.items() for _ in own]
        for row in np.array(values, dtype=float).T if places else np.empty((1, 0)):
            angles.flat[places] = row
            if not np.isfinite(angles).all():
                raise InputError(f"Circuit {circuit.name} has an angle that is not finite. Give it a number.")
            bits = np.zeros((shots, circuit.num_clbits), dtype=np.uint8)
            for bit, column in noisy.sample(angles, shots, rng).items():
                bits[:, bit] = column
            yield bits


class _FinishedJob(JobV1):  # type: ignore[misc]
    def __init__(self, backend: BackendV2, job_id: str, result: Result) -> None:
        super().__init__(backend, job_id)
        self._result = result

    def submit(self) -> None:
        """It has run already."""

    def cancel(self) -> None:
        """Nothing is left to stop."""

    def result(self, timeout: float | None = None) -> Result:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE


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
    """A dead part is listed with the error 1, as IBM lists it."""
    gates = get_standard_gate_name_mapping()
    coherence = [QubitProperties(t1=qubit.t1, t2=qubit.t2) for qubit in device.qubits]
    target = Target(num_qubits=len(device.qubits), qubit_properties=coherence)

    def listed(error: float | None, seconds: float) -> InstructionProperties:
        return InstructionProperties(seconds or None, 1.0 if error is None else error)

    def on_each_qubit(name: str, entries: list[InstructionProperties]) -> None:
        target.add_instruction(gates[name], {(qubit,): entry for qubit, entry in enumerate(entries)})

    for name in _PULSE_GATES[device.pulse]:
        on_each_qubit(name, [listed(qubit.sx_error, qubit.sx_seconds) for qubit in device.qubits])
    for name in _FREE_GATES[device.pulse]:
        on_each_qubit(name, [InstructionProperties(0.0, 0.0) for _ in device.qubits])
    on_each_qubit(
        "measure", [listed(sum(q.readout or (0.5, 0.5)) / 2, q.readout_seconds) for q in device.qubits]
    )
    for name in sorted({coupler.gate for coupler in device.couplers}):
        own = {c.qubits: listed(c.error, c.seconds) for c in device.couplers if c.gate == name}
        target.add_instruction(gates[name], own)
    return target
