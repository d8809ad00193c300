"""The two-stage score against noise planted in Aer: a quick part of benchmarks/validation.py."""

from functools import cache

import numpy as np
import pytest
from commands import near
from planted import NOISE_TYPES, PlantedDevice, WideDevice, alternating_channel, coherent_zz, pauli_channel

from qcabench import Estimate
from qcabench.analysis import least_squares
from qcabench.analysis.score import depth_advice

READOUT = (0.02, 0.02)


@cache
def depolarising(error=0.003, qubits=4):
    return PlantedDevice(lambda bond: pauli_channel(error), qubits=qubits)


def summary(outcomes, truth):
    return np.array([(each.error.value, each.error.low, each.error.high) for each in outcomes]).T / truth


@pytest.mark.parametrize("kind", NOISE_TYPES)
@pytest.mark.slow
def test_each_kind_of_noise_is_recovered_under_unequal_readout(kind):
    rng = np.random.default_rng([30, *kind.encode()])
    device = PlantedDevice(lambda bond: NOISE_TYPES[kind](0.003, rng), qubits=6)
    outcomes = [device.score(device.shots(rng, (0.005, 0.04))) for _ in range(5)]
    value, low, high = summary(outcomes, device.truth)
    # One run in a hundred shows a misfit by chance, and its interval is then widened by a stated share.
    widening = np.array([each.fit.possible_bias for each in outcomes])
    assert abs(value.mean() - 1) < 0.03 and ((high - low) / 2 - widening * value).max() < 0.07
    assert np.count_nonzero(widening) <= 1


@pytest.mark.slow
def test_differences_that_frozen_circuits_hide_do_not_bias_the_score():
    shaped = PlantedDevice(alternating_channel, qubits=6, shots=8000)
    found = shaped.score(shaped.shots(np.random.default_rng(46), READOUT))
    assert found.verdict == "good"
    assert near(found.error, 0.003, within=0.00015, sigmas=3)


@pytest.mark.slow
def test_a_ring_of_four_whose_means_turn_at_the_planned_angle():
    rng = np.random.default_rng(47)
    device = PlantedDevice(lambda bond: pauli_channel(0.004), qubits=4, boundary="ring")
    outcomes = [device.score(device.shots(rng, READOUT)) for _ in range(20)]
    assert all(each.fit.converged for each in outcomes)
    assert sum(bool(each.findings) for each in outcomes) <= 1
    value, low, high = summary(outcomes, device.truth)
    assert abs(value.mean() - 1) < 0.03 and (high - low).max() / 2 < 0.1


@pytest.mark.slow
def test_rates_near_zero_do_not_keep_the_frozen_fit_swinging():
    rng = np.random.default_rng(48)
    device = WideDevice(lambda bond: NOISE_TYPES["dephasing"](0.003, rng), qubits=16, suite="quick")
    for _ in range(30):
        frozen = {name: each for name, each in device.shots(rng, READOUT).items() if "frozen" in name}
        assert device.score(frozen).fit.converged


@pytest.mark.slow
def test_a_ring_with_other_angles_and_sign():
    rng = np.random.default_rng(31)
    settings = {"qubits": 4, "boundary": "ring", "alpha": 1.1, "beta": 0.6, "sign": "plus"}
    device = PlantedDevice(lambda bond: NOISE_TYPES["uneven Pauli"](0.004, rng), **settings)
    value, _, _ = summary([device.score(device.shots(rng, READOUT)) for _ in range(6)], device.truth)
    assert abs(value.mean() - 1) < 0.03


@pytest.mark.slow
def test_intervals_cover_and_few_fits_are_poor():
    device, rng = depolarising(), np.random.default_rng(32)
    outcomes = [device.score(device.shots(rng, READOUT)) for _ in range(400)]
    _, low, high = summary(outcomes, device.truth)
    assert 0.92 <= np.mean((low <= 1) & (high >= 1)) <= 0.98
    assert np.mean([each.verdict == "poor" for each in outcomes]) <= 0.03
    assert np.mean([bool(each.named) for each in outcomes]) <= 0.01


def test_a_wide_interval_is_not_taken_for_a_small_error():
    assert depth_advice(Estimate(value=0.004, low=0, high=0.012), 200)[0].code == "interval_too_wide"


@pytest.mark.slow
def test_a_qubit_read_in_one_state_only_is_told():
    device = depolarising()
    shots = device.shots(np.random.default_rng(45), READOUT)
    shallow = [c.id for c in device.plan.circuits if not c.steps]
    first = next(name for name in shallow if name.startswith("frozen"))
    found = device.score({name: each for name, each in shots.items() if name == first or name not in shallow})
    assert "read_in_one_state" in found.caveats


@pytest.mark.slow
def test_coherent_error_is_a_poor_fit():
    device = PlantedDevice(lambda bond: coherent_zz(0.02).compose(pauli_channel(0.003)), qubits=4)
    fit = device.score(device.shots(np.random.default_rng(37), READOUT)).fit
    assert fit.verdict == "poor" and fit.statistic > 5 and fit.misfit > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("readout", [(0.5, 0.5), (0.0, 1.0)])
def test_random_bits_and_constant_zeros_have_no_signal(readout):
    found = depolarising().score(depolarising().shots(np.random.default_rng(38), readout))
    assert (found.verdict, found.error) == ("no_signal", None)


@pytest.mark.slow
def test_noiseless_shots_include_zero_and_get_advice():
    found = depolarising(0.0).score(depolarising(0.0).shots(np.random.default_rng(39)))
    assert found.error.low == 0 and found.error.high < 2e-4 and "no_decay" in found.caveats


@pytest.mark.slow
def test_running_errors_that_exceed_the_frozen_ones_show_in_the_ratio():
    rng = np.random.default_rng(40)
    frozen = {name: shots for name, shots in depolarising().shots(rng, READOUT).items() if "frozen" in name}
    found = depolarising().score(depolarising(0.006).shots(rng, READOUT) | frozen)
    assert found.score.running_over_frozen.value == pytest.approx(2, rel=0.1)
    assert found.error.value == pytest.approx(0.006, rel=0.07)


@pytest.mark.slow
def test_frozen_circuits_that_a_compiler_emptied_give_no_bonds():
    rng = np.random.default_rng(48)
    frozen = {
        name: shots for name, shots in depolarising(0.0).shots(rng, READOUT).items() if "frozen" in name
    }
    found = depolarising().score(depolarising().shots(rng, READOUT) | frozen)
    assert found.verdict == "poor" and found.fit.outcome("running_over_frozen") == "failed"
    assert not any(row.error for row in found.bonds)


@pytest.mark.slow
def test_missing_bases_widen_the_interval_and_too_few_give_no_number():
    device = PlantedDevice(lambda bond: pauli_channel(0.004, ("ZI", "IZ")), qubits=4)
    shots = device.shots(np.random.default_rng(41), READOUT)

    def with_bases(bases):
        kept = [
            c.id for c in device.plan.circuits if c.kind != "frozen" or not c.steps or c.basis[:2] in bases
        ]
        return device.score({name: shots[name] for name in kept})

    for bases in ("XX XY YX YY XZ", "ZZ ZX ZY XZ YZ", "XX YY ZZ XY ZX"):
        found = with_bases(bases.split())
        assert found.error.low < 0.004 < found.error.high and "missing_bases" in found.caveats
    assert with_bases(["XX", "YY"]).verdict == "no_signal"


@pytest.mark.slow
def test_a_fit_that_runs_out_of_rounds_says_so(monkeypatch):
    rng = np.random.default_rng(40)
    frozen = {name: each for name, each in depolarising(0.03).shots(rng, READOUT).items() if "frozen" in name}
    shots = depolarising(0.05).shots(rng, READOUT) | frozen
    assert depolarising(0.03).score(shots).fit.converged
    monkeypatch.setattr(least_squares, "_MAX_ROUNDS", 1)
    fit = depolarising(0.03).score(shots).fit
    assert (fit.converged, fit.outcome("convergence"), fit.verdict) == (False, "failed", "poor")
