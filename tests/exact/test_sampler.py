"""Noisy shots, against Aer's density matrix and the noisy expectations."""

from dataclasses import replace

import aer_oracle
import numpy as np
import oracle
import pytest
from noisy_pairs import pair_model, parities, random_spec
from scipy import stats

from qcabench import loops
from qcabench.errors import InputError
from qcabench.exact import pauli_shots, predict, sampler, walls
from qcabench.exact.sampler import sample
from qcabench.model import majorana
from qcabench.model.automaton import Automaton, CircuitSpec
from qcabench.model.noise import NoiseModel, of_types
from qcabench.model.states import zero_state_of

CASES = [pytest.param(10, "open", 0.9, marks=pytest.mark.slow)]
CASES += [(7, "open", -2.0), (2, "open", 0.5), (5, "open", 0.0)]
CASES += [(4, "ring", 0.7), (6, "ring", np.pi / 4), (8, "ring", 1.1), (6, "ring", 0.0)]


@pytest.mark.parametrize("kind", ["mixed", "y state", "y basis", "walls"])
@pytest.mark.parametrize(("qubits", "boundary", "alpha"), CASES)
def test_shots_follow_aers_distribution(qubits, boundary, alpha, kind):
    rng = np.random.default_rng([qubits, len(kind), len(boundary)])
    spec = random_spec(rng, Automaton(qubits, boundary, alpha, sign=str(rng.choice(["plus", "minus"]))))
    state = {"y state": oracle.word(rng, "rl", qubits), "walls": oracle.word(rng, "01", qubits)}.get(
        kind, spec.state
    )
    spec = CircuitSpec(
        spec.automaton, state, min(spec.steps, 3), {"y basis": "Y", "walls": "Z"}.get(kind, spec.basis)
    )
    noise, mask = (
        aer_oracle.uneven_noise(spec.automaton, rng, 0.02),
        rng.integers(0, 2, qubits, dtype=np.uint8),
    )
    shots = 6000 if boundary == "ring" else 60000
    exact = aer_oracle.gate_probabilities(spec, aer_oracle.channels(noise))
    expected = shots * aer_oracle.read_out(exact, noise.readout, mask)
    counts = np.bincount(oracle.index(sample(spec, noise, shots, rng, mask)), minlength=2**qubits)
    assert_follows(counts, expected)


@pytest.mark.parametrize("sublayer", [0, 1])
@pytest.mark.parametrize(("qubits", "boundary"), [(5, "open"), (6, "open"), (4, "ring")])
def test_shots_of_one_sublayer_follow_aers_distribution(qubits, boundary, sublayer):
    rng = np.random.default_rng([qubits, sublayer])
    automaton = Automaton(qubits, boundary, alpha=0)
    spec = replace(random_spec(rng, automaton), sublayer=sublayer)
    spec = replace(spec, state=zero_state_of(spec.basis))
    noise = aer_oracle.uneven_noise(automaton, rng, 0.03)
    expected = 60000 * aer_oracle.read_out(
        aer_oracle.gate_probabilities(spec, aer_oracle.channels(noise)), noise.readout
    )
    assert_follows(np.bincount(oracle.index(sample(spec, noise, 60000, rng)), minlength=2**qubits), expected)


@pytest.mark.parametrize(
    ("qubits", "boundary", "state", "basis"),
    [
        (2, "open", "+l", "XY"),
        (7, "open", "+r0-l1+", "XYZYXXY"),
        (5, "open", "tilt:0.7,2.1", "ZXZYZ"),
        (6, "ring", "+r0-l1", "XYZYXX"),
        (4, "ring", "tilt:2.2,0.4", "Z"),
    ],
)
@pytest.mark.parametrize("steps", [0, 3])
def test_tilted_shots_follow_aers_distribution(qubits, boundary, state, basis, steps):
    rng = np.random.default_rng([qubits, steps])
    spec = CircuitSpec(Automaton(qubits, boundary, 0.9, beta=0.6, sign="plus"), state, steps, basis)
    noise = aer_oracle.uneven_noise(spec.automaton, rng, 0.02)
    expected = 40000 * aer_oracle.read_out(
        aer_oracle.gate_probabilities(spec, aer_oracle.channels(noise)), noise.readout
    )
    assert_follows(np.bincount(oracle.index(sample(spec, noise, 40000, rng)), minlength=2**qubits), expected)


def test_wide_tilted_shots_have_the_exact_means():
    spec = CircuitSpec(Automaton(40, alpha=0.5, beta=1.1), "+r0", 3, "XYZY")
    bits = sample(spec, NoiseModel.depolarising(spec.automaton, 0), 4000, np.random.default_rng(4))
    assert 1 - 2 * bits.mean(axis=0) == pytest.approx(
        predict.site_expectations(spec), abs=4.5 / np.sqrt(4000)
    )


def assert_follows(counts, expected):
    rare = expected < max(5, np.sort(expected)[1])
    pooled = [np.append(each[~rare], each[rare].sum()) for each in (counts, expected)]
    assert stats.chisquare(*pooled).pvalue > 1e-4


@pytest.mark.parametrize(
    ("boundary", "state", "basis"), [("open", "r", "Y"), ("open", "+r0", "XYZ"), ("ring", "0r", "ZY")]
)
def test_wide_shots_follow_the_noisy_model(boundary, state, basis):
    rng = np.random.default_rng(1)
    spec = CircuitSpec(Automaton(60, boundary), state, 3, basis)
    noise = aer_oracle.uneven_noise(spec.automaton, rng, 0.01, readout=0)
    codes, values = pair_model(spec, noise)
    means = parities(sample(spec, noise, 3000, rng), codes).mean(axis=0)
    assert np.abs((means - values) / np.sqrt((1 - values**2) / 3000)).max() < 4.5


@pytest.mark.parametrize(("qubits", "steps"), [(2, 2), (3, 1), (9, 0), (41, 3), (70, 9), (24, 30)])
def test_the_short_cut_for_real_circuits_gives_the_general_kernels_shots(qubits, steps, monkeypatch):
    rng = np.random.default_rng(qubits)
    state, basis = (oracle.word(rng, letters, qubits) for letters in ("01+-", "XZ"))
    spec = CircuitSpec(Automaton(qubits, alpha=0.6, sign="plus"), state, steps, basis)
    noise = aer_oracle.uneven_noise(spec.automaton, rng, 0.02)
    quick = sample(spec, noise, 200, np.random.default_rng(1))

    def in_chain_order(state, angles, basis):
        layers = pauli_shots.relabelled_layers(np.frombuffer(angles).reshape(-1, qubits), 0)
        initial, measured = pauli_shots.initial_pairs(state, 0), majorana.matching(basis)
        return pauli_shots._program(initial, layers, measured, np.arange(qubits + 1))

    monkeypatch.setattr(sampler, "real_program", in_chain_order)
    assert np.array_equal(quick, sample(spec, noise, 200, np.random.default_rng(1)))


def test_wide_ring_shots_have_the_right_populations():
    spec = CircuitSpec(Automaton(40, "ring"), "0001000011", 2)
    bits = sample(spec, NoiseModel.depolarising(spec.automaton, 0), 2000, np.random.default_rng(2))
    assert set(walls.walls(bits, True).sum(axis=1)) == {16}
    assert 1 - 2 * bits.mean(axis=0) == pytest.approx(
        predict.site_expectations(spec), abs=4.5 / np.sqrt(2000)
    )


def test_shots_do_not_depend_on_the_number_of_threads(monkeypatch):
    spec = CircuitSpec(Automaton(30), "+r0", 4, "XYZ")
    found = []
    for threads in (1, 3):
        monkeypatch.setattr(loops, "THREADS", threads)
        found.append(
            sample(spec, NoiseModel.depolarising(spec.automaton, 0.01, 0.02), 3000, np.random.default_rng(3))
        )
    assert np.array_equal(*found)


def test_a_ring_too_large_to_interfere_is_refused_by_name():
    spec = CircuitSpec(Automaton(300, "ring"), "0")
    with pytest.raises(InputError, match=r"X or Z in both.*open chain"):
        sample(spec, NoiseModel.depolarising(spec.automaton, 0), 1, np.random.default_rng(0))


def test_the_general_template_keeps_its_rotations_at_no_angle():
    """Between them, an error of Z is a flip."""
    means = []
    for alpha in (0.0, 1e-6):
        automaton = Automaton(6, alpha=alpha, sign="plus", template="general")
        noise = NoiseModel.on_gates(automaton, 0.01 * of_types("ZI IZ"))
        means.append(
            sample(CircuitSpec(automaton, "0", 3), noise, 8000, np.random.default_rng(0)).mean(axis=0)
        )
    assert means[0] == pytest.approx(means[1], abs=0.02) and means[0].mean() > 0.05
