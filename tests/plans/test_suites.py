"""What the suites hold."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from planted import make_plan

import qcabench
from qcabench.folder.run_folder import RunFolder
from qcabench.model.paulis import encode
from qcabench.model.states import bits_of
from qcabench.plans.suites import typical_error


def test_the_standard_suite_keeps_its_budget_and_measures_every_term(tmp_path):
    plan = RunFolder(qcabench.plan(tmp_path, qubits=12, boundary="ring").path).plan
    assert sum(c.shots for c in plan.circuits) <= 40_000 and len(plan.chains[0].charge_states) == 7
    assert len({c.mask for c in plan.circuits}) == len(plan.circuits)
    assert all(c.mask != c.mask[::-1] for c in plan.circuits)
    assert abs(np.corrcoef(range(len(plan.circuits)), [c.steps for c in plan.circuits])[0, 1]) < 0.15
    for name, charge in qcabench.charges(plan.chains[0].automaton, 3).items():
        state = (plan.chains[0].charge_states[name] * 12)[:12]
        bases = np.array([encode(c.basis) for c in plan.circuits if c.kind == "charge" and c.state == state])
        for term in (encode(label[::-1]) for label in charge.paulis.to_labels()):
            assert ((bases == term) | (term == 0)).all(axis=1).any()


def depths(kind, **settings):
    return sorted({circuit.steps for circuit in make_plan(**settings).circuits if circuit.kind == kind})


@pytest.mark.parametrize(
    "settings",
    [
        {"qubits": 2},
        {"qubits": 7},
        {"qubits": 300},
        {"boundary": "ring"},
        {"rule": "pxp"},
        {"expected_error": 0.2},
    ],
)
def test_the_standard_suite_takes_at_most_40000_shots_in_whole_units(settings):
    shots = [circuit.shots for circuit in make_plan(**settings).circuits]
    assert 34_000 < sum(shots) <= 40_000 and not any(count % 64 for count in shots)


def test_half_of_the_running_shots_are_on_states_that_entangle():
    running = [circuit for circuit in make_plan(qubits=12).circuits if circuit.kind == "running"]
    hardly = sum(circuit.shots for circuit in running if circuit.state in ("0" * 12, "1" * 12, "01" * 6))
    assert 0 < hardly <= sum(circuit.shots for circuit in running) / 2


def test_depths_follow_the_calibration_or_else_the_expected_error(caplog):
    assert depths("frozen") == depths("frozen", expected_error="0.3%") == [0, 2, 12, 96]
    assert depths("frozen", expected_error="4%") == depths("frozen", noise=0.04, qubits=3) == [0, 1, 2, 6]
    assert max(depths("frozen", expected_error=1e-6)) == 192
    assert (
        max(depths("frozen", backend="fake_marrakesh")) > max(depths("frozen", backend="fake_brisbane")) > 12
    )
    assert depths("running", backend="fake_fez", expected_error="4%") == depths("running", backend="fake_fez")
    assert "The calibration sets the depths" in caplog.text


def test_one_bad_coupler_does_not_make_the_circuits_shallow():
    assert typical_error([0.003] * 5 + [0.3]) == pytest.approx(0.004)


def test_steps_and_shots_replace_the_suites_own():
    plan = make_plan(qubits=4, steps=[1, 3, 20], shots=100)
    assert {circuit.shots for circuit in plan.circuits} == {100}
    assert {circuit.steps for circuit in plan.circuits if circuit.kind in ("running", "charge")} == {1, 3, 20}
    assert {circuit.steps for circuit in plan.circuits if circuit.kind == "frozen"} == {0, 3, 20}


@pytest.mark.parametrize("boundary", ["open", "ring"])
def test_a_frozen_circuit_plays_one_sublayer_twice_a_step(tmp_path, boundary):
    run = qcabench.plan(tmp_path, qubits=6, boundary=boundary, sign="plus", beta=1, suite="quick", steps=[3])
    plan, built = RunFolder(run).plan, run.circuits()
    frozen = [circuit for circuit in plan.circuits if circuit.kind == "frozen" and circuit.steps]
    assert len({(circuit.basis, circuit.sublayer) for circuit in frozen}) == 18
    for circuit in frozen:
        gates = built[circuit.id]
        played = Counter(
            tuple(gates.find_bit(q).index for q in g.qubits) for g in gates.data if g.name == "cz"
        )
        assert played == dict.fromkeys(plan.chains[0].automaton.bonds[circuit.sublayer :: 2], 6)


def test_repeats_lie_in_different_halves_of_the_run_and_have_opposite_masks():
    circuits = make_plan(qubits=12).circuits
    deep = [(place, c) for place, c in enumerate(circuits) if c.kind == "frozen" and c.steps == 96]
    first = {(c.basis, c.sublayer): (place, c) for place, c in deep if c.repeat == 0}
    assert len(first) == 18 and len({circuit.id for circuit in circuits}) == len(circuits)
    for place, circuit in deep:
        earlier, twin = first[circuit.basis, circuit.sublayer]
        assert circuit.repeat == 0 or (place > max(p for p, _ in first.values()) >= earlier)
        assert (twin.flips() ^ circuit.flips() == circuit.repeat).all()


@pytest.mark.parametrize(
    "settings", [{"qubits": 2}, {"qubits": 20}, {"qubits": 600}, {"qubits": 100, "state": "0"}]
)
def test_the_circuits_with_no_gates_tell_every_site_apart_and_read_it_both_ways(settings):
    plan = make_plan(**settings)
    words = np.array(
        [c.flips() ^ bits_of(c.state) for c in plan.circuits if (c.kind, c.steps) == ("frozen", 0)]
    ).T
    assert len(np.unique(words, axis=0)) == plan.qubits and words.mean(axis=1).min() > 0.2
    assert words.mean(axis=1).max() < 0.8 and words.shape[1] <= 10


def test_each_charge_starts_from_a_state_in_which_it_is_large():
    (chain,) = make_plan(qubits=12).chains
    assert chain.charge_states == {"Q1": "0", "Q2": "+", "Q4e": "r", "Q4o": "r"}
    charges = qcabench.charges(chain.automaton)
    for name, state in chain.charge_states.items():
        rivals = ("".join(word) for word in product("0+r", repeat=4))
        sizes = [
            abs(qcabench.expectations(chain.automaton, charges[name], state=each, steps=0))
            for each in (state, *rivals)
        ]
        assert sizes[0] >= 0.9 * max(sizes)
