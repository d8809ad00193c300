"""`qcabench.simulator`, against Aer's density matrix."""

import aer_oracle
import numpy as np
import oracle
import pytest
from commands import near
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter, pauli_twirl_2q_gates
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error
from sample_runs import analysed
from scipy import stats

import qcabench
from qcabench import Automaton
from qcabench.backends.circuit_simulator import SimulatorBackend
from qcabench.device.calibration import Coupler, Device, Qubit

SHOTS = 8000
ORDER = [3, 0, 5, 1, 4, 2]  # The ring of couplers, so that the qubits' numbers say nothing of the chain.


def uneven_device(rng):
    """Relaxation makes each gate's channel lopsided, and different on its two qubits."""
    qubits = [
        Qubit(
            sx_error=rng.uniform(0, 0.003),
            t1=t1,
            t2=t1 * rng.uniform(0.3, 2),
            readout=tuple(rng.uniform(0, 0.06, 2)),
        )
        for t1 in rng.uniform(200, 600, 6)
    ]
    pairs = zip(ORDER, ORDER[1:] + ORDER[:1])
    couplers = [Coupler(qubits=pair, gate="cz", error=rng.uniform(0.016, 0.025), seconds=1) for pair in pairs]
    couplers += [each.model_copy(update={"qubits": each.qubits[::-1]}) for each in couplers]
    return Device(name="uneven", qubits=qubits, couplers=couplers)


def aer_noise(device):
    """The documented model, built from Aer's own channels."""
    model = NoiseModel()
    for number, qubit in enumerate(device.qubits):
        model.add_quantum_error(depolarizing_error(2 * qubit.sx_error, 1), ["sx", "x"], [number])
    for coupler in device.couplers:
        relaxed = []
        for qubit in (device.qubits[number] for number in coupler.qubits):
            flip = -np.expm1(-1 / qubit.t1) / 4
            dephase = -np.expm1(-1 / qubit.t2) / 2 - flip
            relaxed.append({"I": 1 - 2 * flip - dephase, "X": flip, "Y": flip, "Z": dephase})
        kept = relaxed[0]["I"] * relaxed[1]["I"]
        mixing = (kept - 1 + 1.25 * coupler.error) / (kept - 1 / 16)
        terms = [
            (b + a, (1 - mixing) * p * q + mixing / 16)
            for a, p in relaxed[0].items()
            for b, q in relaxed[1].items()
        ]
        model.add_quantum_error(pauli_error(terms), "cz", coupler.qubits)
    return model


def folded(circuit, times):
    copy = circuit.copy_empty_like()
    for instruction in circuit.data:
        for _ in range(times if instruction.name == "cz" else 1):
            copy.append(instruction)
    return copy


def assert_follows(backend, circuit, probabilities):
    """`probabilities` has bit 0 as its top bit."""
    counts = np.zeros(len(probabilities))
    for key, count in backend.run(circuit, shots=SHOTS).result().get_counts().items():
        counts[int(key[::-1], 2)] = count
    expected = SHOTS * probabilities
    assert not counts[expected < 1e-6].any()
    rare = expected < 5
    pooled = [np.append(each[~rare], each[rare].sum() + 5) for each in (counts, expected)]
    assert stats.chisquare(*pooled).pvalue > 1e-4


def assert_ideal(backend, circuit):
    reads = sorted(
        circuit.get_instructions("measure"), key=lambda each: -circuit.find_bit(each.clbits[0]).index
    )
    vector = Statevector(circuit.remove_final_measurements(False))
    assert_follows(
        backend, circuit, vector.probabilities([circuit.find_bit(e.qubits[0]).index for e in reads])
    )


@pytest.mark.parametrize("twirled, folds", [(False, 1), (True, 1), (False, 3), (True, 3), (True, 5)])
@pytest.mark.parametrize("case", range(4))
def test_counts_follow_aers_under_uneven_noise(case, twirled, folds):
    rng = np.random.default_rng([18, case, twirled, folds])
    device = uneven_device(rng)
    backend = SimulatorBackend(device, seed=case)
    automaton = Automaton(6, "ring" if case == 3 else "open", rng.uniform(-3, 3), beta=0.8 * (case > 1))
    state, basis = oracle.word(rng, "01+-rl", 6), oracle.word(rng, "XYZ", 6)
    circuit = folded(qcabench.circuit(automaton, state=state, steps=1 + case % 2, basis=basis), folds)
    circuit = pauli_twirl_2q_gates(circuit, seed=case) if twirled else circuit
    circuit = transpile(circuit, backend, initial_layout=ORDER, optimization_level=0)
    unmeasured = circuit.remove_final_measurements(False)
    unmeasured.save_probabilities(ORDER[::-1])
    aer = AerSimulator(method="density_matrix", noise_model=aer_noise(device))
    exact = aer.run(unmeasured).result().data()["probabilities"]
    assert_follows(backend, circuit, aer_oracle.read_out(exact, [device.qubits[q].readout for q in ORDER]))


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("gate", ["cz", "cx", "ecr"])
def test_whatever_the_transpiler_makes_of_a_circuit(level, gate):
    rng = np.random.default_rng([level, len(gate)])
    automaton = Automaton(5, alpha=rng.uniform(-3, 3), beta=0.5 * (level % 2), sign="plus")
    circuit = qcabench.circuit(automaton, state=oracle.word(rng, "01+r", 5), steps=3, basis="ZZXYZ")
    circuit = transpile(
        circuit, basis_gates=[gate, "rz", "sx", "x"], optimization_level=level, seed_transpiler=0
    )
    assert_ideal(qcabench.simulator(qubits=5, seed=level), circuit)


def test_mirrors_frozen_circuits_partial_readout_and_several_chains():
    backend = qcabench.simulator(qubits=7, seed=0)
    body = qcabench.circuit(Automaton(4, alpha=0.4), state="+r", steps=2, measure=False)
    frozen = qcabench.circuit(Automaton(2, alpha=0), state="+", steps=2, measure=False)
    circuit = QuantumCircuit(7, 5)
    circuit.reset(0)
    for part in (body, body.inverse(), body):
        circuit.append(part.to_gate(), [3, 2, 1, 0])
    circuit.compose(frozen, [5, 6], inplace=True)
    circuit.r(0.3, 1.1, 4)
    circuit.t(5)
    circuit.h([5, 2])
    circuit.measure([2, 5, 0, 4, 3], range(5))
    assert_ideal(backend, circuit)


def test_random_circuits_are_either_refused_or_right():
    rng, backend, accepted = np.random.default_rng(7), qcabench.simulator(qubits=4, seed=7), 0
    for _ in range(60):
        circuit = QuantumCircuit(4)
        for qubit in range(4):
            circuit.u(*rng.choice([0, np.pi / 2, 0.9], 3), qubit)
        for _ in range(5):
            for left in rng.permutation(3)[: rng.choice([3, 3, 3, 3, 3, 3, 2, 0])]:
                circuit.cz(left, left + 1)
                getattr(circuit, rng.choice(["id", "x", "y", "z"]))(int(left))
            circuit.ry(rng.uniform(-4, 4), int(rng.integers(4)))
            circuit.rz(rng.choice([0, 0, np.pi, np.pi / 2, 0.3]), int(rng.integers(4)))
        circuit.measure_all()
        try:
            assert_ideal(backend, circuit)
            accepted += 1
        except qcabench.InputError:
            pass
    assert 10 < accepted < 50


@pytest.mark.parametrize(
    "add, words",
    [
        (lambda c: c.rx(0.001, 2), "on qubit 2. Between two CZs"),
        (lambda c: c.cz(1, 2), "whole layers"),
        (lambda c: c.swap(1, 2), "its swap on qubits 1, 2"),
        (lambda c: c.cz(0, 3), "no coupler"),
        (lambda c: c.reset(1), "its reset on qubit 1"),
        (lambda c: c.measure(1, 1), "follows a measurement"),
        (lambda c: c.ry(Parameter("a"), 1), "parameter a"),
        (lambda c: c.ry(2 * Parameter("a"), 1), "Assign"),
        (lambda c: c.ry(np.nan, 1), "not finite"),
    ],
)
def test_a_circuit_that_is_not_free_is_refused_with_its_gate(add, words):
    step = qcabench.circuit(Automaton(5, alpha=0.4), steps=2, measure=False)
    circuit = QuantumCircuit(5, 5).compose(step)
    add(circuit)
    circuit.compose(step, inplace=True)
    circuit.measure(range(5), range(5))
    with pytest.raises(qcabench.InputError, match=words):
        qcabench.simulator(0.01, qubits=5).run(circuit)


def test_other_automata_and_bad_arguments_are_refused():
    with pytest.raises(qcabench.InputError, match="cannot be simulated exactly"):
        qcabench.simulator(qubits=5).run(qcabench.circuit(Automaton(5, rule="pxp"), state="+", steps=2))
    for arguments, word in (((0.01,), "length"), (("fake_nowhere",), "no snapshot"), ((-1,), "noise")):
        with pytest.raises(qcabench.InputError, match=word):
            qcabench.simulator(*arguments)


def test_a_seed_repeats_the_shots_and_each_job_has_new_ones():
    circuit = qcabench.circuit(Automaton(20), state="+", steps=2)
    first, second = (qcabench.simulator(0.01, qubits=20, seed=3) for _ in range(2))
    jobs = [each.run([circuit] * 2, shots=20).result().get_counts() for each in (first, second, first)]
    assert jobs[0] == jobs[1] != jobs[2] and jobs[0][0] != jobs[0][1]


def test_qiskits_primitives_run_on_it_at_100_qubits():
    automaton, backend = Automaton(100), qcabench.simulator(qubits=100, readout_error=0.05, seed=1)
    shots = BackendSamplerV2(backend=backend).run([qcabench.circuit(automaton, steps=3)], shots=200).result()
    assert shots[0].data.c.to_bool_array().mean() == pytest.approx(0.05, abs=0.006)
    strings = [SparsePauliOp.from_sparse_list([term], 100) for term in (("Y", [50], 1), ("XZ", [3, 4], 1))]
    circuit = qcabench.circuit(automaton, state="r", steps=3, measure=False)
    found = BackendEstimatorV2(backend=backend).run([(circuit, strings)], precision=0.02).result()[0].data.evs
    exact = qcabench.expectations(automaton, strings, state="r", steps=3) * [0.9, 0.81]
    assert found == pytest.approx(exact, abs=0.07) and np.abs(exact).max() > 0.2


@pytest.mark.slow
@pytest.mark.parametrize("noise, qubits", [(0.01, 4), ("fake_sherbrooke", 6)])
def test_as_a_backend_it_is_scored_at_its_own_noise(tmp_path, noise, qubits):
    backend = qcabench.simulator(noise, qubits=qubits)
    report = analysed(tmp_path, backend=backend, qubits=qubits, suite="quick", steps=[0, 16], shots=1024)
    truth = report.calibration_error_per_cz
    assert report.simulated and near(report.error_per_cz, truth, within=0.1 * truth)
    assert noise != 0.01 or truth == pytest.approx(0.01)


@pytest.mark.parametrize(("gate", "angles"), [("x", ()), ("ry", (np.pi,))])
def test_on_a_device_of_one_pulse_any_rotation_has_one_pulses_error(gate, angles):
    qubits = [Qubit(sx_error=0.004, readout=(0, 0))] * 2
    device = Device(
        name="one", pulse="r", qubits=qubits, couplers=[Coupler(qubits=(0, 1), gate="cz", error=0)]
    )
    circuit = QuantumCircuit(2, 1)
    for _ in range(10):
        getattr(circuit, gate)(*angles, 0)
    circuit.measure(0, 0)
    kept = (1 - 2 * 0.004) ** 10
    assert_follows(SimulatorBackend(device, seed=1), circuit, np.array([1 + kept, 1 - kept]) / 2)
