import json
from dataclasses import replace

import numpy as np
import oracle
import pytest
from oracle import SHARED, needs_shared
from qiskit import qasm2, qasm3
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector
from scipy.stats import unitary_group

import qcabench
from qcabench import Automaton, InputError
from qcabench.compile.export import logical_circuit, serialised
from qcabench.compile.native import NativeCompiler, verify
from qcabench.compile.steps import circuit_layers, planned_layers
from qcabench.device.sources import from_target
from qcabench.folder.run_folder import RunFolder
from qcabench.model.automaton import CircuitSpec

GENERIC = (0.3 + 0.7j, -1 - 0.5j)


def distance(found, wanted):
    """Up to a global phase."""
    overlap = np.vdot(found, wanted)
    return np.abs(found * overlap / abs(overlap) - wanted).max()


def step_of(automaton):
    return Operator(qcabench.circuit(automaton, measure=False)).reverse_qargs().data


def outcome_probabilities(circuit):
    """Site 0 is the top bit."""
    measured = [circuit.find_bit(each.qubits[0]).index for each in circuit.data if each.name == "measure"]
    return Statevector(circuit.remove_final_measurements(inplace=False)).probabilities(measured[::-1])


@pytest.mark.parametrize("seed", range(40))
def test_free_circuits_match_the_oracle(seed):
    rng = np.random.default_rng([10, seed])
    automaton = oracle.random_free(rng)
    state, steps = oracle.random_state(rng, automaton.qubits), int(rng.integers(4))
    spec = CircuitSpec(automaton, state, steps, oracle.word(rng, "XYZ", automaton.qubits))
    circuit = qcabench.circuit(automaton, state=state, steps=steps, basis=spec.basis)
    wanted = oracle.probabilities(oracle.evolve(spec), spec.basis)
    assert np.abs(outcome_probabilities(circuit) - wanted).max() < 1e-10
    assert distance(step_of(automaton), oracle.step_matrix(automaton)) < 1e-10
    assert circuit.count_ops().get("cz", 0) == 2 * len(automaton.bonds) * steps
    assert circuit.depth(lambda gate: gate.name == "cz") <= 4 * steps


def test_the_steps_hold_only_cz_and_ry():
    assert set(qcabench.circuit(Automaton(6, sign="plus"), steps=3, measure=False).count_ops()) == {
        "cz",
        "ry",
    }


@pytest.mark.parametrize("rule", ["goldilocks", "pxp", "fa"])
@pytest.mark.parametrize(
    "shape", [(2, "open"), (3, "open"), (7, "open"), (4, "ring"), (6, "ring"), (8, "ring")]
)
def test_any_update_equals_its_definition(rule, shape):
    rng = np.random.default_rng([11, shape[0], len(rule)])
    for unitary in (unitary_group.rvs(2, random_state=rng), GENERIC, -np.eye(2), None):
        automaton = Automaton(*shape, rule=rule, unitary=unitary)
        assert distance(step_of(automaton), oracle.step_matrix(automaton)) < 1e-10
        circuit = qcabench.circuit(automaton)
        pairs = {
            tuple(circuit.find_bit(q).index for q in gate.qubits)
            for gate in circuit.data
            if gate.name == "cz"
        }
        assert pairs <= set(automaton.bonds)


@pytest.mark.parametrize("shape", [(2, "open"), (5, "open"), (6, "ring")])
def test_the_general_template_gives_a_free_v_a_generic_ones_layers(shape):
    free = Automaton(*shape, alpha=2.3, beta=0.4, sign="plus", template="general")
    circuit = qcabench.circuit(free, steps=2, measure=False)
    step = oracle.step_matrix(free)
    assert distance(Operator(circuit).reverse_qargs().data, step @ step) < 1e-10
    generic = qcabench.circuit(Automaton(*shape, unitary=GENERIC), steps=2, measure=False)
    assert [each.qubits for each in circuit if each.name == "cz"] == [
        e.qubits for e in generic if e.name == "cz"
    ]
    with pytest.raises(qcabench.InputError, match="--sign plus"):
        Automaton(*shape, template="general")


def test_su2_costs_four_cz_a_site():
    circuit = qcabench.circuit(Automaton(10, "ring", unitary=GENERIC), steps=3)
    assert circuit.count_ops()["cz"] == 4 * 10 * 3


@needs_shared
@pytest.mark.slow
def test_circuits_match_the_first_authors_simulator():
    for case in json.loads((SHARED / "reference/hadamard.json").read_text())["cases"]:
        automaton = Automaton(case["qubits"], case["boundary"], rule=case["rule"])
        spins = 1.0 - 2 * oracle.outcomes(case["qubits"])
        for steps, z in enumerate(case["z"]):
            found = (
                outcome_probabilities(qcabench.circuit(automaton, state=case["state"], steps=steps)) @ spins
            )
            assert np.abs(found - z).max() < 1e-10


@pytest.mark.parametrize(("name", "load"), [("qasm2", qasm2.loads), ("qasm3", qasm3.loads)])
def test_printed_circuits_load_and_agree(cli, name, load):
    flags = "--qubits 3 --alpha -pi/5 --beta 0.4 --state -r --steps 2 --basis XY"
    found = outcome_probabilities(load(cli(f"circuit {flags} --format {name}").out))
    wanted = cli.json(f"predict {flags} --bits " + " ".join(f"{k:03b}" for k in range(8)))["probabilities"]
    assert np.abs(found - wanted).max() < 1e-10


@pytest.mark.parametrize(("name", "load"), [("qasm2", qasm2.loads), ("qasm3", qasm3.loads)])
@pytest.mark.parametrize("barriers", [False, True])
def test_qasm_keeps_every_gate_and_tiny_angles(name, load, barriers):
    layers = circuit_layers(CircuitSpec(Automaton(4, "ring", 1e-7, 0.3), "+r0", 2, "XYZ"))
    circuit = logical_circuit(layers, 4, barriers=barriers)
    assert load(serialised(circuit, name).decode()) == circuit


def line_device(gate):
    edges = [[0, 1], [2, 1], [2, 3], [3, 0]]
    target = GenericBackendV2(4, [gate, "rz", "sx", "x"], coupling_map=edges, seed=1).target
    return from_target("line", target), target


@pytest.mark.parametrize("gate", ["cz", "ecr", "cx"])
@pytest.mark.parametrize("unitary", [None, GENERIC])
def test_native_circuits_are_exact_and_pass_the_check(gate, unitary):
    device, target = line_device(gate)
    spec, layout = CircuitSpec(Automaton(4, "ring", 0.4, unitary=unitary), "+r0", 2, "XZY"), [2, 1, 0, 3]
    layers = circuit_layers(spec)
    circuit = NativeCompiler(device, layout).circuit(layers, "c")
    verify(circuit, layers, target, layout)
    wanted = oracle.probabilities(oracle.evolve(spec), spec.basis)
    assert np.abs(outcome_probabilities(circuit) - wanted).max() < 1e-10


@pytest.mark.parametrize("gate", ["cz", "ecr"])
def test_frozen_and_running_circuits_play_the_same_pulses(gate):
    compiler = NativeCompiler(line_device(gate)[0], [0, 1, 2, 3])
    specs = [CircuitSpec(Automaton(4, alpha=alpha), state, 3) for alpha, state in ((0, "0"), (0.7, "r"))]
    for build in (
        lambda layers: compiler.circuit(layers, "c"),
        lambda layers: logical_circuit(layers[1:], 4, barriers=True),
    ):
        frozen, running = (
            [(each.name, each.qubits) for each in build(circuit_layers(s)).data] for s in specs
        )
        assert frozen == running


def test_the_check_refuses_foreign_gates_and_lost_gates():
    device, target = line_device("cz")
    spec = CircuitSpec(Automaton(4), steps=2)
    layers, layout = circuit_layers(spec), [0, 1, 2, 3]
    circuit = NativeCompiler(device, layout).circuit(layers, "c")
    with pytest.raises(InputError, match="planned 18 in 12"):
        verify(circuit, circuit_layers(replace(spec, steps=3)), target, layout)
    circuit.cz(0, 2)
    with pytest.raises(InputError, match="does not offer cz"):
        verify(circuit, layers, target, layout)


@pytest.mark.parametrize("settings", [{}, {"unitary": GENERIC, "rule": "fa"}])
def test_twirled_copies_equal_their_circuit_once_their_flips_are_undone(tmp_path, settings):
    plan = RunFolder(qcabench.plan(tmp_path, qubits=4, suite="quick", steps=[2], **settings).path).plan

    def unflipped(layers, flips):
        return outcome_probabilities(logical_circuit(layers, 4, barriers=True))[
            np.arange(16) ^ oracle.index(flips)
        ]

    for circuit in plan.circuits[::3]:
        spec = plan.spec(circuit, plan.chains[0])
        wanted = oracle.probabilities(
            oracle.evolve(replace(spec, steps=spec.steps * (not spec.echo))), spec.basis
        )
        assert np.abs(unflipped(planned_layers(plan, circuit), circuit.flips()) - wanted).max() < 1e-10
        for twirl in (0, 1):
            found = unflipped(planned_layers(plan, circuit, twirl), circuit.flips(twirl))
            assert np.abs(found - wanted).max() < 1e-10


def test_reference_circuits_are_up_to_date():
    import runpy

    from commands import ROOT

    for name, text in runpy.run_path(str(ROOT / "circuits/generate.py"))["reference_circuits"]().items():
        stored = (ROOT / "circuits" / name).read_text()
        assert Operator(qasm2.loads(stored).remove_final_measurements(False)).equiv(
            Operator(qasm2.loads(text).remove_final_measurements(False)), atol=1e-10
        )
        assert qasm2.loads(stored).count_ops() == qasm2.loads(text).count_ops()


def test_exports_for_older_qiskits_and_for_braket(tmp_path):
    run = qcabench.plan(tmp_path / "run", qubits=2, suite="quick", steps=[0])
    assert run.export(tmp_path / "qpy", "qpy")[0].read_bytes()[:7] == b"QISKIT" + bytes([13])
    assert "include" not in run.export(tmp_path / "braket", "braket")[0].read_text()
