import json

import numpy as np
import oracle
import pytest
from scipy.stats import unitary_group

import qcabench
from qcabench.errors import InputError
from qcabench.exact import predict, state_vector, walls
from qcabench.exact.gaussian import log_pfaffian
from qcabench.model import paulis
from qcabench.model.automaton import Automaton, CircuitSpec, free_gate
from qcabench.model.observables import conserved_charges


def encoded(strings, qubits):
    return np.array([paulis.encode(string.ljust(qubits, "I")) for string in strings])


def check_against_oracle(spec, rng):
    qubits, vector = spec.automaton.qubits, oracle.evolve(spec)
    strings = [oracle.word(rng, letters, qubits) for letters in ["IXYZ", "IIIIXYZ", "IZ", "IY"] * 3]
    expected = [np.vdot(vector, oracle.pauli(string) @ vector).real for string in strings]
    assert predict.expectations(spec, encoded(strings, qubits)) == pytest.approx(expected, abs=1e-10)
    found = np.exp(predict.log_probabilities(spec, oracle.outcomes(qubits))[0])
    assert found == pytest.approx(oracle.probabilities(vector, spec.basis), abs=1e-10)


@pytest.mark.parametrize("seed", range(120))
def test_free_predictions_match_the_definition(seed):
    rng = np.random.default_rng(seed)
    automaton = oracle.random_free(rng, beta=seed % 2)
    basis = oracle.word(rng, ["Z", "Y", "XYZ", "XYZ"][rng.integers(4)], automaton.qubits)
    spec = CircuitSpec(automaton, oracle.random_state(rng, automaton.qubits), int(rng.integers(5)), basis)
    check_against_oracle(spec, rng)


@pytest.mark.parametrize("rule", ["goldilocks", "pxp", "fa"])
@pytest.mark.parametrize(("qubits", "boundary"), [(2, "open"), (5, "open"), (6, "ring")])
def test_dense_predictions_match_the_definition(rule, qubits, boundary):
    rng = np.random.default_rng(qubits)
    automaton = Automaton(qubits, boundary, rule=rule, unitary=unitary_group.rvs(2, random_state=rng))
    check_against_oracle(CircuitSpec(automaton, oracle.random_state(rng, qubits), 3, "XZ"), rng)


@pytest.mark.parametrize("boundary", ["open", "ring"])
def test_blocked_dense_kernel_matches_the_gaussian_engine(boundary):
    spec = CircuitSpec(Automaton(18, boundary, 0.4, 0.3), "+r01l", 6)
    codes = encoded(["Z", "I" * 13 + "XYZ", "I" * 17 + "Y", "X" + "I" * 16 + "Z"], 18)
    vector = state_vector.evolve(spec)
    assert [state_vector.expectation(vector, row) for row in codes] == pytest.approx(
        predict.expectations(spec, codes), abs=1e-10
    )


@pytest.mark.parametrize("seed", range(20))
def test_wall_moments_match_the_definition(seed):
    rng = np.random.default_rng(seed)
    automaton = oracle.random_free(rng)
    spec = CircuitSpec(automaton, oracle.word(rng, "01", automaton.qubits), int(rng.integers(6)))
    weights, spins = np.abs(oracle.evolve(spec)) ** 2, 1 - 2.0 * oracle.outcomes(automaton.qubits)
    evolution = walls.WallEvolution(spec)
    assert evolution.z() == pytest.approx(weights @ spins, abs=1e-10)


@pytest.mark.parametrize("ring", [False, True])
def test_random_retention_counts_outcomes(ring):
    counts = walls.walls(oracle.outcomes(8), ring).sum(axis=1)
    for number in (0, 2, 4, 8):
        assert walls.random_retention(8, ring, number) == (counts == number).mean()


def test_pfaffian_matches_its_expansion():
    def expand(matrix):
        if not len(matrix):
            return 1
        minors = (np.delete(np.delete(matrix, [0, k], 0), [0, k], 1) for k in range(1, len(matrix)))
        return sum((-1) ** k * matrix[0, k + 1] * expand(minor) for k, minor in enumerate(minors))

    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(8, 8)) + 1j * rng.normal(size=(8, 8))
    phase, magnitude = log_pfaffian(matrix.copy())
    assert phase * np.exp(magnitude) == pytest.approx(expand(matrix))


def test_the_papers_ring_curves():
    def curve(steps, strings):
        return predict.expectations(CircuitSpec(Automaton(256, "ring"), "r", steps), encoded(strings, 256))

    strings = ["Y" * k for k in range(1, 6)]
    first = [curve(steps, ["Y"])[0] for steps in range(7)]
    assert first == pytest.approx([1, 0.5, 0.375, 0.4375, 0.398437, 0.425781, 0.405273], abs=1e-6)
    assert curve(2, strings) == pytest.approx([0.375, 0.140625, 0.058594, 0.024414, 0.021973], abs=1e-6)
    assert curve(80, strings) == pytest.approx((np.sqrt(2) - 1) ** np.arange(1, 6), abs=1e-3)


def test_probabilities_too_small_for_a_float_keep_their_logarithm():
    spec = CircuitSpec(Automaton(1100), "r", 0)
    assert predict.log_probabilities(spec, np.zeros((1, 1100), dtype=np.uint8))[0][0] == pytest.approx(
        -1100 * np.log(2)
    )


@oracle.needs_shared
def test_populations_match_the_first_authors_simulator():
    for case in json.loads((oracle.SHARED / "reference/hadamard.json").read_text())["cases"]:
        automaton = Automaton(case["qubits"], case["boundary"], rule=case["rule"])
        for steps, z in enumerate(case["z"]):
            assert predict.site_expectations(CircuitSpec(automaton, case["state"], steps)) == pytest.approx(
                z, abs=1e-10
            )


@pytest.mark.parametrize("sign", ["minus", "plus"])
@pytest.mark.parametrize("alpha", [0.37, np.pi / 4, np.pi / 2, -2.0, 0.0])
@pytest.mark.parametrize(("qubits", "boundary", "count"), [(6, "ring", 13), (6, "open", 8), (7, "open", 8)])
def test_charges_commute_with_a_step(qubits, boundary, count, alpha, sign):
    automaton = Automaton(qubits, boundary, alpha, sign=sign)
    step, charges = oracle.step_matrix(automaton), conserved_charges(automaton)
    matrices = [sum(w * oracle.pauli(paulis.decode(c)) for c, w in zip(q.codes, q.weights)) for q in charges]
    assert len(charges) == count
    assert max(np.abs(step @ matrix - matrix @ step).max() for matrix in matrices) < 1e-10
    if alpha == 0.37:
        assert np.linalg.matrix_rank([matrix.ravel() for matrix in matrices]) == count


@pytest.mark.parametrize("qubits", [2, 3, 4, 23, 24])
def test_open_charges_hold_on_short_and_long_chains(qubits):
    automaton = Automaton(qubits, alpha=0.6, sign="plus")
    charges = conserved_charges(automaton)
    assert len(charges) == min(2 * qubits - 2, 8)
    for charge in charges:
        before, after = (
            charge.weights @ predict.expectations(CircuitSpec(automaton, "tilt:1,0.8", steps), charge.codes)
            for steps in (0, 5)
        )
        assert after == pytest.approx(before, abs=1e-10)


def test_free_gates_are_recognised_by_their_phase():
    hadamard = np.array([1, 1, 1, -1]) / np.sqrt(2)
    assert Automaton(4, unitary=hadamard).free
    assert Automaton(4, unitary=(0.7071, 0.7071, 0.7071, -0.7071)).free
    assert not Automaton(4, unitary=1j * hadamard).free
    for sign in ("plus", "minus"):
        gate = free_gate(-2.2, 0.9, sign)
        found = Automaton(4, unitary=gate)
        assert found.free
        assert found.matrix == pytest.approx(gate)


def test_what_is_not_gaussian_is_refused_past_its_light_cone():
    with pytest.raises(InputError, match="not free-fermionic"):
        qcabench.expectations(Automaton(40, rule="pxp"), "Z20", steps=7)
    with pytest.raises(InputError, match="letters X or Y"):
        qcabench.expectations(Automaton(40, beta=0.3), "X" * 13, state="+", steps=7)


@pytest.mark.parametrize("qubits", [4, 40])
def test_the_identity_is_one_for_any_automaton(qubits):
    assert qcabench.expectations(Automaton(qubits, rule="pxp"), ["I"], steps=1) == [1]


@pytest.mark.parametrize("none", ["none", 0])
def test_no_noise_is_predicted_at_any_width(none):
    asked = {"automaton": Automaton(20), "strings": ["Z3"], "state": "0010", "steps": 2}
    assert qcabench.expectations(**asked, noise=none) == qcabench.expectations(**asked)
