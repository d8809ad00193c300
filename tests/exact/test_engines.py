"""The engines for automata that are not free, against the definition and against free fermions."""

import numpy as np
import oracle
import pytest

import qcabench
from qcabench import Automaton, InputError
from qcabench.exact import predict, state_vector
from qcabench.exact.predict import Stretch, stretches
from qcabench.exact.walls import WallSector
from qcabench.model import paulis
from qcabench.model.automaton import CircuitSpec
from qcabench.model.observables import ObservableTable

GENERIC = (0.3 + 0.7j, -1 - 0.5j)


def random_strings(rng, qubits, count, most=3, far=True):
    """Mostly on neighbouring sites, where they have a value, and some with sites far apart."""
    codes = np.zeros((count, qubits), dtype=np.uint8)
    for string in codes:
        size = rng.integers(1, most + 1)
        sites = (
            rng.integers(qubits) + np.arange(size)
            if rng.random() < 0.7 or not far
            else rng.choice(qubits, size)
        )
        string[sites % qubits] = rng.choice([1, 2, 2, 3], size)
    return codes


def random_update(rng):
    return tuple(np.linalg.qr(rng.normal(size=(2, 2)) + 1j * rng.normal(size=(2, 2)))[0].ravel())


@pytest.mark.parametrize("seed", range(12))
def test_the_wall_sector_equals_the_state_vector(seed):
    rng = np.random.default_rng(seed)
    automaton = Automaton(
        *[(7, "open"), (8, "ring"), (2, "open"), (4, "ring")][seed % 4], unitary=random_update(rng)
    )
    state, codes = oracle.word(rng, "01", automaton.qubits), random_strings(rng, automaton.qubits, 40, 4)
    first = seed // 8
    expected = state_vector.series(automaton, state, [0, 1, 4], codes, first)
    sector = WallSector(automaton, state, first)
    assert sector.series([0, 1, 4], codes) == pytest.approx(expected, abs=1e-12)
    if not first:
        exact = state_vector.distribution(CircuitSpec(automaton, state, 4))[
            state_vector.indices(sector.outcomes())
        ]
        assert np.abs(sector.amplitudes) ** 2 == pytest.approx(
            exact, abs=1e-12
        ) and exact.sum() == pytest.approx(1)


@pytest.mark.parametrize("rule", ["goldilocks", "pxp", "fa"])
@pytest.mark.parametrize(("qubits", "boundary"), [(13, "open"), (14, "ring")])
@pytest.mark.parametrize("letters", ["01+-rl", "0001"])
def test_light_cones_equal_the_state_vector(rule, qubits, boundary, letters):
    rng = np.random.default_rng([qubits, len(rule), len(letters)])
    automaton = Automaton(qubits, boundary, rule=rule, unitary=random_update(rng))
    state, codes = oracle.word(rng, letters, qubits), random_strings(rng, qubits, 40)
    for steps in (1, 2):
        found, whole = np.ones(len(codes)), Stretch(automaton, state)
        # Each string alone, so that no wider cone stands in for its own.
        for number, string in enumerate(codes):
            for stretch, own in stretches(whole, steps, string[None]).items():
                engine = predict._engine(stretch, steps, predict.ASKED)[1]
                found[number] *= predict._run(
                    stretch, engine, [steps], np.array([each for _, each in own])
                ).prod()
        assert found == pytest.approx(state_vector.series(automaton, state, [steps], codes)[0], abs=1e-12)


@pytest.mark.parametrize("boundary", ["open", "ring"])
@pytest.mark.parametrize(
    ("state", "depths", "method"),
    [
        ("+r0-l1r", [0, 1, 2], "light_cone"),
        ("tilt:0.56,3.7", [3], "light_cone"),
        ("0" * 49 + "1" + "0" * 50, [0, 7, 30], "wall_sector"),
        pytest.param("0" * 15 + "1", [7], "light_cone", marks=pytest.mark.slow),
    ],
)
def test_each_engine_equals_free_fermions_on_100_qubits(boundary, state, depths, method):
    automaton, rng = Automaton(100, boundary, 0.9, 0.4), np.random.default_rng(depths)
    codes = np.vstack(
        [random_strings(rng, 100, 30, far=depths[-1] < 7), paulis.Z * np.eye(100, dtype=np.uint8)]
    )
    whole = Stretch(automaton, CircuitSpec(automaton, state).state)
    found, methods = predict._series(whole, depths, codes, predict.ASKED)
    assert methods == [method]
    assert found == pytest.approx(predict._gaussian_series(whole, depths, codes), abs=1e-9)


def test_past_its_reach_it_says_where_that_ends_and_what_is_known(cli):
    flags = "predict --qubits 100 --unitary=0.3+0.7j,-1-0.5j --state 00+ --pauli"
    assert cli.json(f"{flags} Z50 --steps 2")["method"] == "light_cone"
    assert cli.json(f"{flags} Q1 --steps 300") | {"probabilities": 0, "log_probabilities": 0} == {
        "expectations": [35.0],
        "method": "conservation",
        "probabilities": 0,
        "log_probabilities": 0,
    }
    cli.refuses(f"{flags} Z50 --steps 300", "end at step 6", "Q1 is 35", "0.3465")


def test_a_report_gives_what_is_in_reach_and_no_more():
    table = ObservableTable.of(["Z50", "Z0"], 100)
    values = predict.predict(
        Automaton(100, unitary=GENERIC), "+", [0, 2, 7, 40], table, predict.IN_PASSING
    ).values
    assert np.isnan(values).tolist() == [[False, False], [False, False], [True, False], [True, True]]


def test_whole_outcomes_of_few_walls_at_any_width():
    automaton, state = Automaton(40, unitary=GENERIC), "0" * 4 + "1" + "0" * 35
    outcomes = ["0" * 3 + "11" + "0" * 35, "1" * 40, "0" * 40]
    small = qcabench.probabilities(
        Automaton(12, unitary=GENERIC), outcomes[0][:12], state=state[:12], steps=2
    )
    assert small[0] > 0.01
    assert qcabench.probabilities(automaton, outcomes, state=state, steps=2) == pytest.approx(
        [small[0], 0, 0]
    )


@pytest.mark.parametrize("boundary", ["open", "ring"])
def test_charges_go_by_name_and_a_generic_v_keeps_only_the_first(boundary):
    near = Automaton(10, boundary, unitary=(np.exp(0.3j) * np.cos(0.7), -np.sin(0.7)))
    free = Automaton(10, boundary, unitary=(np.cos(0.7), -np.sin(0.7)))
    assert (
        list(qcabench.charges(near)) == ["Q1"]
        and qcabench.charges(near)["Q1"] == qcabench.charges(free)["Q1"]
    )
    for automaton, kept in ((free, [True, True]), (near, [True, False])):
        before, after = (qcabench.expectations(automaton, ["Q1", "q2"], state="0+", steps=t) for t in (0, 9))
        assert np.isclose(before, after).tolist() == kept
    with pytest.raises(InputError, match=r"no charge Q14\. Use any of: Q1, Q2"):
        qcabench.expectations(free, "Q14")
    with pytest.raises(InputError, match="pxp conserves none"):
        qcabench.charges(Automaton(6, rule="pxp"))
