"""Linear XEB, against sums over every outcome."""

import numpy as np
import oracle
import pytest
from commands import near

from qcabench import Automaton
from qcabench.analysis.outcomes import xeb_row
from qcabench.analysis.statistics import Sample
from qcabench.exact.sampler import sample
from qcabench.folder.batches import Shots
from qcabench.model.automaton import CircuitSpec
from qcabench.model.noise import NoiseModel
from qcabench.model.states import bits_of


def sampled(spec, error, shots):
    bits = sample(spec, NoiseModel.depolarising(spec.automaton, error), shots, np.random.default_rng(70))
    return Sample("c", spec, Shots.plain(bits, np.zeros(spec.automaton.qubits, np.uint8)))


@pytest.mark.parametrize("state", ["0001000000", "0100011010"])
@pytest.mark.parametrize("boundary", ["open", "ring"])
@pytest.mark.slow
def test_xeb_by_walls_equals_its_definition(state, boundary, monkeypatch):
    spec = CircuitSpec(Automaton(10, boundary), state, 2)
    shots, ideal = sampled(spec, 0.01, 2000), np.abs(oracle.evolve(spec)) ** 2
    wanted = (1024 * ideal[oracle.index(shots.bits())].mean() - 1) / (1024 * ideal @ ideal - 1)
    assert [xeb_row(shots, limit).xeb.value for limit in (0, 10)] == pytest.approx([wanted] * 2)
    monkeypatch.setattr("qcabench.analysis.outcomes._MAX_LISTED_OUTCOMES", 0)
    assert near(xeb_row(shots, 0).xeb, wanted, within=0.15)


def test_xeb_neither_overflows_nor_pretends_on_long_chains():
    few_walls = CircuitSpec(Automaton(1100), "0" * 550 + "1" + "0" * 549, 1)
    assert xeb_row(sampled(few_walls, 0.0, 200)).xeb.value == pytest.approx(1)
    assert xeb_row(sampled(CircuitSpec(Automaton(200), "00010000", 3), 0.0, 200)).gap == "few_shots"


def test_perfect_shots_of_a_ring_too_large_to_sample_are_not_called_noisy():
    spec = CircuitSpec(Automaton(300, "ring"), "0" * 149 + "1", 0)
    perfect = Shots.plain(np.tile(bits_of(spec.state), (50, 1)), np.zeros(300, np.uint8))
    assert xeb_row(Sample("c", spec, perfect)).gap == "too_many_qubits"
