"""Extrapolation to no detected error, against exact values and against postselection."""

import numpy as np
import pytest
from sample_runs import analysed
from wide_experiments import CASES, coverage, estimates, repeated, rms

from qcabench import Automaton
from qcabench.analysis.conservation import strings_of_noise
from qcabench.exact.sampler import sample
from qcabench.exact.walls import outcomes_with_walls
from qcabench.model.automaton import CircuitSpec
from qcabench.model.noise import NoiseModel

Z, ZZ = slice(100), slice(100, None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "of_zz", "of_z"),
    [
        ("one 1, 10 steps", 1 / 4, 1 / 3),
        ("one 1, 20 steps", 1 / 4, 1),
        ("one 1 in 16, 20 steps", 1 / 4, 1),
        ("one 1 in 8, 20 steps", 1 / 2, 1),
        ("`0011`, 20 steps", 1.15, 1.15),
    ],
)
def test_the_error_falls_on_100_qubits(case, of_zz, of_z):
    exact, runs, _ = repeated(*CASES[case], repeats=4)
    for strings, share in ((ZZ, of_zz), (Z, of_z)):
        assert rms(exact, runs, "extrapolated", strings) < share * rms(exact, runs, "raw", strings)


@pytest.mark.slow
def test_intervals_cover_the_large_shot_value():
    _, runs, limit = repeated("0" * 9 + "1" + "0" * 10, 8, repeats=150, qubits=20, error=0.012, shots=2048)
    for strings in (slice(20), slice(20, None)):
        assert 0.92 < coverage(runs, limit, strings) < 0.98
    value, low, high = np.moveaxis([run["extrapolated"] for run in runs], -1, 0)
    assert np.mean(high - low) / 2 < 1.2 * 1.96 * value.std(axis=0).mean()


def test_intervals_resample_twirls():
    """Each of 16 twirls has its own noise, so the values scatter by more than their shots explain."""
    spec, rng = CircuitSpec(Automaton(12), "000001000000", 6), np.random.default_rng(1)

    def run():
        noises = [NoiseModel.depolarising(spec.automaton, error) for error in rng.choice([0.004, 0.04], 16)]
        return np.vstack([sample(spec, noise, 1024, rng) for noise in noises])

    shots = [run() for _ in range(12)]
    scatter = np.std([estimates(spec, bits, 16)["extrapolated"][:, 0] for bits in shots], axis=0, ddof=1)
    by_twirl, by_shot = (
        np.diff(estimates(spec, shots[0], n)["extrapolated"][:, 1:]).mean() / 4 for n in (16, 0)
    )
    assert by_shot < by_twirl == pytest.approx(scatter.mean(), rel=0.35)


def test_shots_of_one_wall_number_are_their_own_mean_or_give_nothing():
    spec, rng = CircuitSpec(Automaton(6), "001000", 3), np.random.default_rng(2)
    kept, lost = (estimates(spec, rng.choice(outcomes_with_walls(6, False, count), 200)) for count in (2, 4))
    assert (
        kept["extrapolated"][:, 0] == pytest.approx(kept["raw"][:, 0])
        and np.isnan(lost["extrapolated"]).all()
    )


@pytest.mark.parametrize("ring", [False, True])
def test_postselected_noise_is_the_mean_over_a_wall_sector(ring):
    spec = CircuitSpec(Automaton(8, "ring" if ring else "open"), "01001100")
    codes = 2 * np.random.default_rng(3).integers(0, 2, (30, 8), dtype=np.uint8)
    means = (1 - 2.0 * (outcomes_with_walls(8, ring, 4) @ (codes.T // 2) % 2)).mean(axis=0)
    assert strings_of_noise(spec, codes) == pytest.approx(means)


@pytest.mark.slow
def test_it_agrees_with_sharp_postselection_for_a_generic_v_on_aer(tmp_path):
    settings = {
        "qubits": 10,
        "unitary": "0.3+0.7j,-1-0.5j",
        "state": "0000100000",
        "steps": [2, 6],
        "shots": 20_000,
    }
    rows = analysed(tmp_path, backend="aer", noise=0.003, readout_error=0.01, **settings).observables
    assert max(row.postselected.high - row.postselected.low for row in rows) < 0.05
    assert max(abs(row.extrapolated.value - row.postselected.value) for row in rows) < 0.02
    assert np.mean([abs(row.raw.value - row.postselected.value) for row in rows]) > 0.05


def test_a_dead_device_gets_no_credit_for_q1(tmp_path):
    settings = {"qubits": 6, "state": "001000", "steps": [0, 8], "paulis": ["Q1", "Z2"], "shots": 1024}
    result = analysed(tmp_path, backend="gaussian", noise=0.5, **settings)
    charge = result.sums[-1]
    assert charge.exact == 3 and abs(charge.raw.value) < 0.3 and charge.extrapolated is None
    assert (charge.postselected.low, charge.postselected.high) == (3, 3) and charge.shown(
        "postselected"
    ) is None
    assert any("even on a dead device" in note for note in result.notes)
    for row in result.observables:
        assert all(-1 <= each.low < each.high <= 1 for each in (row.raw, row.postselected, row.extrapolated))
