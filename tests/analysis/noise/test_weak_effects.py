"""Leakage and crosstalk that are too weak to be named still leave the truth in the interval."""

import numpy as np
import pytest
from ailments import Export
from planted import as_array
from planted_cases import Case, planted_case
from trajectories import Ailments
from weak_cases import weak_run


def relative(count, seed, **planted):
    rng = np.random.default_rng(seed)
    runs = [weak_run(rng, **planted) for _ in range(count)]
    return as_array([outcome.error for outcome, _ in runs]) / runs[0][1]


@pytest.mark.parametrize("planted", [{}, {"crosstalk": 1e-4}, {"crosstalk": 1e-4, "pauli": "XY"}], ids=str)
def test_a_short_chain_is_unbiased(planted):
    value, low, high = relative(8, 1, qubits=8, **planted)
    assert abs(value.mean() - 1) < 0.02 and np.mean(high - low) / 2 < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    "planted",
    [{}, {"leakage": 1e-5}, {"leakage": 1e-5, "leaked_bit": 0}, {"crosstalk": 5e-5}, {"crosstalk": 1e-4}],
    ids=str,
)
def test_a_hundred_qubits_hold_the_truth(planted):
    value, low, high = relative(4, 2, **planted)
    assert abs(value.mean() - 1) < 0.008 and np.sum((low < 1) & (high > 1)) >= 3
    assert np.mean(high - low) / 2 < (0.025 if planted else 0.015)


@pytest.mark.slow
def test_leakage_beside_a_wrong_pulse_is_allowed_for():
    export, ailments = Export(8), Ailments(leakage=2.5e-4, ry_scale=1.02)
    runs = list(export.runs(ailments, np.random.default_rng(3), 20))
    _, low, high = as_array([run.error for run in runs]) / export.truth(ailments)
    assert np.mean((low < 1) & (high > 1)) >= 0.9 and np.mean(high - low) / 2 < 0.13


@pytest.mark.slow
def test_crosstalk_on_a_ring_of_four_is_counted_once():
    rng = np.random.default_rng(0)
    device = planted_case(Case("uneven Pauli", {"qubits": 4, "boundary": "ring"}, crosstalk=0.0015), rng)
    runs = [device.score(device.shots(rng, (0.02, 0.02))) for _ in range(60)]
    value = as_array([run.error for run in runs])[0] / device.truth
    assert abs(value.mean() - 1) < 0.01
