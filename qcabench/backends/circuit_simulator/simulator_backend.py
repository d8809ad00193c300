"""The circuit simulator as a Qiskit `BackendV2`."""

import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData
from qiskit.transpiler import Target

from qcabench import __version__
from qcabench.backends.circuit_simulator.description import configuration_of, properties_of, target_of
from qcabench.backends.circuit_simulator.gate_list import GateList, UnboundAngleError
from qcabench.backends.circuit_simulator.noisy_circuit import NoisyCircuit
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.model.arrays import Array

# Tools for IBM's backends pass these, which mean nothing to a simulator.
_IGNORED_OPTIONS = {"job_tags", "rep_delay"}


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
        self._target, self._device = target_of(device), device
        self._seeds = np.random.SeedSequence(seed)

    @property
    def target(self) -> Target:
        return self._target

    def configuration(self) -> Any:
        """What tools for IBM's backends, such as mthree and mapomatic, read in place of the Target."""
        return configuration_of(self.name, self._target)

    def properties(self) -> Any:
        """The Target's errors and times, in the form of IBM's backends."""
        return properties_of(self.name, self._target)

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
