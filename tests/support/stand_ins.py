"""Qiskit backends with the quirks of real providers. Aer plays the circuits, with noise that the test plants."""

from itertools import pairwise
from types import SimpleNamespace

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, JobStatus, Options
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

ERROR = 0.03
QUBITS = 5
LINE = list(pairwise(range(QUBITS)))
_ION_GATES = {"gpi": (1, 1), "gpi2": (1, 1), "ms": (2, 3)}


def make_target(gates=("rz", "sx", "x", "cz"), pairs=LINE, listed=None):
    """None for `pairs` couples all. `listed(name, qubits)` gives each error; by default none is listed."""
    target = Target(num_qubits=QUBITS)
    for name in (*gates, "measure"):
        if name in _ION_GATES:
            width, angles = _ION_GATES[name]
            gate = Gate(name, width, [Parameter(f"angle{number}") for number in range(angles)])
        else:
            gate = get_standard_gate_name_mapping()[name]
        places = pairs if gate.num_qubits == 2 else [(qubit,) for qubit in range(QUBITS)]
        entries = pairs and {on: listed and InstructionProperties(error=listed(name, on)) for on in places}
        target.add_instruction(gate, entries)
    return target


class Job:
    def __init__(self, name, tables):
        self._name, self._tables = name, tables
        self.fault, self.state = None, JobStatus.DONE

    def job_id(self):
        return self._name

    def status(self):
        return self.state

    def result(self):
        if self.fault:
            raise self.fault
        return SimpleNamespace(get_counts=self._tables.__getitem__, success=True)

    def cancel(self):
        self.state = JobStatus.CANCELLED


class StandIn(BackendV2):
    """A paid device. Each two-qubit gate has the process infidelity `ERROR`, and each pulse `pulse_error`.

    Attributes:
        sent: The circuits and options of each job that it took.
        mishaps: For the number of a job, the exception that asking for its result raises, and its status.
    """

    max_circuits = None
    target = property(lambda self: self._target)

    def __init__(self, target=None, pulse_error=0.0):
        super().__init__(name="stand_in")
        self._target, self.sent, self.jobs, self.mishaps = target or make_target(), [], {}, {}
        model = NoiseModel()
        model.add_all_qubit_quantum_error(depolarizing_error(ERROR * 16 / 15, 2), ["cz", "rxx", "rzz", "ecr"])
        model.add_all_qubit_quantum_error(depolarizing_error(pulse_error * 4 / 3, 1), ["r", "sx", "x", "rx"])
        model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.03, 0.97]]))
        self._aer = AerSimulator(noise_model=model, method="density_matrix")

    @classmethod
    def _default_options(cls):
        return Options(shots=1024)

    def run(self, circuits, **options):
        assert len(circuits) <= (self.max_circuits or len(circuits))
        assert all(circuit.count_ops().keys() <= {"barrier", *self.target} for circuit in circuits)
        played, number = self.accept(circuits, options), len(self.sent)
        self.sent.append((circuits, options))
        result = self._aer.run(played, shots=options["shots"], seed_simulator=1_000_003 * number).result()
        tables = [
            {self.write(key, circuit): count for key, count in result.get_counts(place).items()}
            for place, circuit in enumerate(circuits)
        ]
        job = self.jobs[f"arn:task/{number}"] = Job(f"arn:task/{number}", tables)
        job.fault, job.state = self.mishaps.get(number, (None, JobStatus.DONE))
        return job

    def accept(self, circuits, options):
        """The circuits as they are played."""
        return circuits

    def write(self, key, circuit):
        """An outcome as it is returned."""
        return key

    @property
    def shots_taken(self):
        return sum(len(circuits) * options["shots"] for circuits, options in self.sent)


class Retrieving(StandIn):
    def retrieve_job(self, job_id):
        return self.jobs[job_id]


class OneCircuitAJob(StandIn):
    max_circuits = 1


class ShotCeiling(StandIn):
    @classmethod
    def _default_options(cls):
        options = Options(shots=20)
        options.set_validator("shots", (1, 20))
        return options

    def accept(self, circuits, options):
        assert options["shots"] <= 20
        return circuits


class ShotFloor(StandIn):
    def accept(self, circuits, options):
        if options["shots"] < 100:
            raise ValueError("1 validation error: shots must be at least 100")
        return circuits


class RejectsBarriers(StandIn):
    """Its compiler also cancels the gates that it can."""

    def accept(self, circuits, options):
        if any("barrier" in circuit.count_ops() for circuit in circuits):
            raise NotImplementedError("The instruction Barrier is not supported")
        return transpile(circuits, basis_gates=["rz", "sx", "x", "cz"], optimization_level=1)


class DropsBarriers(StandIn):
    level = 1

    def accept(self, circuits, options):
        stripped = [circuit.copy() for circuit in circuits]
        for circuit in stripped:
            circuit.data = [each for each in circuit.data if each.name != "barrier"]
        return transpile(stripped, basis_gates=["rz", "sx", "x", "cz"], optimization_level=self.level)


class NeedsVerbatim(DropsBarriers):
    """Without the option, it rebuilds whole blocks of gates and relabels the qubits."""

    level = 2

    def run(self, circuits, verbatim=False, **options):
        return super().run(circuits, verbatim=verbatim, **options)

    def accept(self, circuits, options):
        return circuits if options["verbatim"] else super().accept(circuits, options)

    def write(self, key, circuit):
        return key if self.sent[-1][1]["verbatim"] else key[1:] + key[0]


class ReversedKeys(StandIn):
    def write(self, key, circuit):
        return key[::-1]


class UnpaddedKeys(StandIn):
    def write(self, key, circuit):
        return key.lstrip("0") or "0"


class EveryQubitKeys(StandIn):
    def write(self, key, circuit: QuantumCircuit):
        digits = ["0"] * QUBITS
        for each in circuit.get_instructions("measure"):
            digits[circuit.find_bit(each.qubits[0]).index] = key[::-1][circuit.find_bit(each.clbits[0]).index]
        return "".join(digits)[::-1]


QUIRKS = [
    OneCircuitAJob,
    ShotCeiling,
    RejectsBarriers,
    DropsBarriers,
    NeedsVerbatim,
    ReversedKeys,
    UnpaddedKeys,
    EveryQubitKeys,
]
