"""What other tools need of the simulator, the measured Target and the Estimator's import."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import CZGate, Measure, RZGate, RZZGate, SXGate, XGate
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.transpiler import InstructionProperties, PassManager, Target
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling

import qcabench
from qcabench import Automaton, InputError


def line_target(qubits, **two_qubit_errors):
    target, pairs = Target(num_qubits=qubits), [(n, n + 1) for n in range(qubits - 1)]
    for gate in (SXGate(), RZGate(Parameter("a")), Measure()):
        target.add_instruction(gate, {(n,): None for n in range(qubits)})
    for gate in (CZGate(), RZZGate(Parameter("b"))):
        error = two_qubit_errors.get(gate.name)
        target.add_instruction(gate, {pair: InstructionProperties(error=error) for pair in pairs})
    return target


def test_the_transpiler_prefers_measured_couplers_to_unknown_ones(tmp_path):
    report = qcabench.run(
        tmp_path, backend="gaussian", noise="1%", readout_error=0.01, qubits=4, suite="quick"
    )
    target, circuit = report.measured_target(line_target(8)), QuantumCircuit(3)
    circuit.cz([0, 1], [1, 2])
    circuit.measure_all()
    assert max(transpile(circuit, target=target, seed_transpiler=1).layout.final_index_layout()) < 4
    assert target["cz"][5, 6].error > max(target["cz"][n, n + 1].error for n in range(3))
    assert target["measure"][7,].error >= max(target["measure"][n,].error for n in range(4))

    listed = report.measured_target(line_target(8, cz=0.002, rzz=0.001))
    assert (
        listed["rzz"][1, 2].error == pytest.approx(listed["cz"][1, 2].error - 0.001)
        and listed["cz"][1, 2].error > 0.006
    )
    assert (listed["cz"][5, 6].error, listed["rzz"][5, 6].error) == (0.002, 0.001)


@pytest.mark.parametrize("noise", [0.0, "fake_guadalupe", "fake_fez"])
def test_dynamical_decoupling_can_be_scheduled_and_run(noise):
    backend = qcabench.simulator(noise, qubits=5, seed=1)
    circuit = qcabench.circuit(Automaton(3), state="010", steps=2, barriers=True)
    passes = [
        ALAPScheduleAnalysis(target=backend.target),
        PadDynamicalDecoupling(dd_sequence=[XGate()] * 2, target=backend.target),
    ]
    plain = transpile(circuit, backend, initial_layout=[0, 1, 2], optimization_level=0)
    padded = PassManager(passes).run(plain)
    assert padded.count_ops().get("x", 0) > plain.count_ops().get("x", 0) and 0 < backend.dt < 5e-9
    counts = backend.run(padded, shots=2000).result().get_counts()
    assert counts["010"] / 2000 == pytest.approx(
        qcabench.probabilities(Automaton(3), "010", state="010", steps=2)[0], abs=0.1
    )


def test_mthree_takes_the_readout_error_out():
    mthree = pytest.importorskip("mthree")
    backend, circuit = (
        qcabench.simulator(qubits=4, readout_error=0.05, seed=1),
        qcabench.circuit(Automaton(4), state="1", steps=0),
    )
    mitigation = mthree.M3Mitigation(backend)
    mitigation.cals_from_system(range(4), shots=8000, async_cal=False)
    counts = backend.run(circuit, shots=8000).result().get_counts()
    assert counts["1111"] < 6700 and mitigation.apply_correction(counts, range(4))["1111"] == pytest.approx(
        1, abs=0.03
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_mapomatic_scores_layouts_by_the_devices_errors():
    mapomatic = pytest.importorskip("mapomatic")
    backend, circuit = qcabench.simulator("fake_fez"), QuantumCircuit(2)
    circuit.cz(0, 1)
    circuit.measure_all()
    layout, _, cost = mapomatic.best_overall_layout(circuit, backend)
    kept = np.prod([1 - backend.target["measure"][qubit,].error for qubit in layout])
    assert cost == pytest.approx(1 - kept * (1 - backend.target["cz"][tuple(layout)].error)) and cost < 0.02


def test_expressions_in_parameters_are_bound():
    angle, circuit = Parameter("t"), QuantumCircuit(2)
    circuit.ry(2 * angle, 0)
    circuit.r(angle, 0, 1)
    circuit.measure_all()
    job = qcabench.simulator(qubits=2, seed=1).run(
        circuit, parameter_binds=[{angle: [0, np.pi / 2, np.pi]}], shots=400
    )
    none, half, whole = job.result().get_counts()
    assert (none, whole, half.keys()) == ({"00": 400}, {"10": 400}, {"01", "11"})


ANGLE = Parameter("t")


@pytest.mark.parametrize(
    "arguments",
    [
        *({"run_input": each} for each in (None, 3, "circuit", [None])),
        *({"seed_simulator": each} for each in (-1, "one", 0.5)),
        *({"shots": each} for each in (0, "many", True)),
        *({"parameter_binds": each} for each in ({ANGLE: [1]}, [{ANGLE: [1]}] * 2, [[1]], [{}], 3)),
        *(
            {"parameter_binds": [{ANGLE: each}]}
            for each in (["one"], [], [1j], [np.inf], None, [[1], [1, 2]])
        ),
    ],
    ids=str,
)
def test_bad_arguments_to_run_get_one_clear_message(arguments):
    circuit = QuantumCircuit(1, name="one")
    circuit.ry(ANGLE, 0)
    with pytest.raises(InputError):
        qcabench.simulator(qubits=2).run(
            **{"run_input": circuit, "parameter_binds": [{ANGLE: [1]}]} | arguments
        )


def verdict(run, result):
    run.import_estimates(result, "only", simulated=True)
    return run.report().data["estimates"][0]


def test_a_wild_value_with_an_infinite_error_bar_is_not_honest(tmp_path):
    run = qcabench.plan(tmp_path, qubits=6, state="010000", steps=range(4))
    exact = np.array([pub.data.evs for pub in StatevectorEstimator().run(run.pubs()).result()])
    values, sigmas = exact + np.random.default_rng(1).normal(0, 0.01, exact.shape), np.full(exact.shape, 0.01)
    assert verdict(run, {"evs": values + 1e-9j, "stds": sigmas})["error_bars"] == "honest"
    values[2, 3], sigmas[2, 3] = 3e7, np.inf
    assert verdict(run, {"evs": values, "stds": sigmas})["error_bars"] == "not_judged"
    with pytest.raises(InputError, match="no real number"):
        run.import_estimates({"evs": exact + 1e-3j}, "complex")


def test_the_error_bars_of_sums_are_not_judged_as_standard_errors(tmp_path):
    backend, walls = qcabench.simulator(qubits=6, seed=1), qcabench.charges(Automaton(6))["Q2"]
    run = qcabench.plan(tmp_path, backend=backend, qubits=6, state="0+r", paulis=[walls], steps=range(8))
    row = verdict(run, BackendEstimatorV2(backend=backend).run(run.pubs(), precision=0.05))
    assert row["coverage"] == 1 and row["error_bars"] == "not_judged"


def test_zero_operators_sparse_observables_and_rounding_are_taken(tmp_path):
    projector = SparseObservable.from_sparse_list([("1Z", [1, 2], 2.0)], 3)
    operators = [SparsePauliOp("ZZI", 0), projector, SparsePauliOp("IZI", 1 + 1e-9j)]
    run = qcabench.plan(tmp_path, state="010", paulis=operators, steps=[0])
    row = verdict(run, StatevectorEstimator().run(run.pubs()))
    for name in ("exact", "value"):
        assert [each[name] for each in row["values"]] == pytest.approx([0, 2, -1])
    assert qcabench.expectations(Automaton(3), {"one": projector}, state="010", steps=0) == pytest.approx([2])
