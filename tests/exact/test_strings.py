"""The engine for any circuit whose Pauli strings stay few, against a state vector and Aer's density matrix."""

import numpy as np
import pytest
from free_circuits import FAMILIES, aer_noise, short_strings
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Pauli, Statevector
from qiskit_aer import AerSimulator

import qcabench
from qcabench import InputError


def on_qiskit(state, strings):
    return [state.expectation_value(Pauli(each[::-1])).real for each in strings]


@pytest.mark.parametrize("level", [None, 0, 1])
@pytest.mark.parametrize("ring", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_with_and_without_noise(family, ring, level):
    circuit, strings = FAMILIES[family](6, 4, ring, np.random.default_rng(43)), short_strings(family, 6)
    if level is not None:
        gates = ["rz", "sx", "x", "ecr" if ring else "cz"]
        circuit = transpile(circuit, basis_gates=gates, optimization_level=level, seed_transpiler=0)
    assert qcabench.expectations(circuit, strings) == pytest.approx(
        on_qiskit(Statevector(circuit), strings), abs=1e-10
    )
    found = qcabench.expectations(circuit, strings, noise=0.02)
    circuit.save_density_matrix()
    simulator = AerSimulator(method="density_matrix", noise_model=aer_noise(circuit, lambda pair: 0.02))
    state = simulator.run(circuit).result().data()["density_matrix"]
    assert found == pytest.approx(on_qiskit(state, strings), abs=1e-10)


@pytest.mark.parametrize("level", [None, 0, 1])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_stays_few_on_a_long_ring(family, level):
    """On six qubits any circuit can be solved. Here a wrong frame or a stray angle would pass the limit."""
    circuit, strings = FAMILIES[family](24, 14, True, np.random.default_rng(44)), short_strings(family, 24)
    wanted = qcabench.expectations(circuit, strings)
    if level is not None:
        circuit = transpile(circuit, basis_gates=["rz", "sx", "x", "cz"], optimization_level=level)
    assert (
        qcabench.expectations(circuit, strings) == pytest.approx(wanted, abs=1e-10)
        and np.abs(wanted).max() > 0.05
    )


@pytest.mark.parametrize("seed", range(12))
def test_any_gate_on_a_few_qubits(seed):
    circuit = random_circuit(4, 5, max_operands=2 + seed % 2, seed=seed)
    strings = ["".join(row) for row in np.random.default_rng(seed).choice(list("IXYZ"), (6, 4))]
    assert qcabench.expectations(circuit, strings) == pytest.approx(
        on_qiskit(Statevector(circuit), strings), abs=1e-10
    )


def test_the_automaton_on_a_long_chain_agrees_with_its_own_engines():
    automaton, strings = qcabench.Automaton(60, alpha=0.37), [f"Z{site} Z{site + 1}" for site in range(59)]
    circuit = qcabench.circuit(automaton, state="0001", steps=20)
    for noise in ({}, {"noise": 0.01, "readout_error": 0.02}):
        wanted = qcabench.expectations(automaton, strings, state="0001", steps=20, **noise)
        assert qcabench.expectations(circuit, strings, **noise) == pytest.approx(wanted, abs=1e-10)


def test_a_devices_noise_follows_each_gate_in_its_own_frame():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    in_cz = QuantumCircuit(2)
    in_cz.h([0, 1])
    in_cz.cz(0, 1)
    in_cz.h(1)
    found, wanted = (
        qcabench.expectations(each, ["XX", "ZZ", "YY"], noise="fake_manila", layout=[2, 3])
        for each in (circuit, in_cz)
    )
    assert found == pytest.approx(wanted) and 0.5 < found[0] < 0.99 and abs(found[0] - found[1]) > 1e-4


def test_what_cannot_be_solved_is_refused_with_its_cause():
    qaoa = FAMILIES["qaoa"](40, 12, False, np.random.default_rng(45))
    rebuilt = transpile(qaoa, basis_gates=["rz", "sx", "x", "cz"], optimization_level=2)
    unbound, measuring = QuantumCircuit(2), QuantumCircuit(2, 1)
    unbound.rx(Parameter("theta"), 0)
    measuring.measure(0, 0)
    measuring.cx(0, 1)
    for circuit, string, cause in [
        (qaoa, "Z20", "grow past the limit.*ZZ on neighbours"),
        (rebuilt, "Z20 Z21", "level 2 or 3"),
        (unbound, "Z0", "unbound parameters, such as theta"),
        (measuring, "Z0", "mid-circuit"),
    ]:
        with pytest.raises(InputError, match=cause):
            qcabench.expectations(circuit, string)


def test_a_range_of_steps_gives_a_row_for_each():
    automaton, strings = qcabench.Automaton(8), ["Z3", "Y2"]
    rows = qcabench.expectations(automaton, iter(strings), state="r", steps=range(4))
    assert rows.tolist() == [
        qcabench.expectations(automaton, strings, state="r", steps=t).tolist() for t in range(4)
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": 0.01, "layout": [0, 1]}, "a qubit for each of the circuit's 5"),
        ({"steps": np.arange(3)}, "describe an automaton"),
    ],
)
def test_options_that_do_not_fit_a_circuit_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        qcabench.expectations(qcabench.circuit(qcabench.Automaton(5)), "Z2", **options)
