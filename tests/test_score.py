"""The estimators against noise planted in Aer: a quick part of benchmarks/validation.py."""

from functools import cache

import numpy as np
import pytest
from commands import near
from planted import NOISE_TYPES, PlantedDevice, alternating_channel, coherent_zz, pauli_channel

from qcabench import Automaton, Estimate
from qcabench.analysis.bonds import bond_rows, budget
from qcabench.analysis.observations import Sample
from qcabench.analysis.score import depth_advice
from qcabench.analysis.statistics import holm, wilson
from qcabench.model.spec import CircuitSpec
from qcabench.runs.shots import Shots

READOUT = (0.02, 0.02)


@cache
def depolarising(error=0.003, qubits=4):
    return PlantedDevice(lambda bond: pauli_channel(error), qubits=qubits)


def summary(outcomes, truth):
    return np.array([(each.error.value, each.error.low, each.error.high) for each in outcomes]).T / truth


@pytest.mark.parametrize("kind", NOISE_TYPES)
def test_each_kind_of_noise_is_recovered_under_unequal_readout(kind):
    rng = np.random.default_rng([30, *kind.encode()])
    device = PlantedDevice(lambda bond: NOISE_TYPES[kind](0.003, rng), qubits=6)
    value, low, high = summary(
        [device.score(device.shots(rng, (0.005, 0.04))) for _ in range(5)], device.truth
    )
    assert abs(value.mean() - 1) < 0.03 and (high - low).max() / 2 < 0.07


def test_differences_that_frozen_circuits_hide_do_not_bias_the_score():
    shaped = PlantedDevice(alternating_channel, qubits=6, shots=8000)
    found = shaped.score(shaped.shots(np.random.default_rng(46), READOUT))
    assert found.verdict == "good"
    assert near(found.error.model_dump(), 0.003, sigmas=3) and found.error.value == pytest.approx(
        0.003, rel=0.05
    )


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


@pytest.mark.parametrize("labels", [None, ("ZZ",), ("XI", "IX")])
def test_a_bad_coupler_is_named_and_its_neighbours_are_not(labels):
    bad = pauli_channel(0.02, labels) if labels else pauli_channel(0.02)
    device = PlantedDevice(
        lambda bond: bad if bond == 2 else pauli_channel(0.003),
        qubits=6,
        steps=[0, 2, 8, 32],
        suite="quick",
        shots=1344,
    )
    (named,) = device.score(device.shots(np.random.default_rng(33), READOUT)).named
    assert (named.kind, named.sites) == ("coupler", [2, 3])
    assert named.excess.value == pytest.approx(0.017, rel=0.15)


def test_a_dephasing_qubit_is_named_as_a_qubit_and_shows_in_the_budget():
    extra = {1: ("IZ",), 2: ("ZI",)}
    usual = pauli_channel(0.003)
    device = PlantedDevice(
        lambda bond: usual.compose(pauli_channel(0.01, extra[bond])) if bond in extra else usual, qubits=5
    )
    rng = np.random.default_rng(34)
    outcomes = [device.score(device.shots(rng, READOUT)) for _ in range(10)]
    assert all([(each.kind, each.sites) for each in found.named] == [("qubit", [2])] for found in outcomes)
    parts = np.array([[row.error.value for row in budget(found.score, 200)] for found in outcomes])
    assert parts.mean(axis=0) == pytest.approx([0.0054, 0.0008, 0.0008, 0.0002, 0.0008], abs=4e-4)
    unclipped = np.flatnonzero(parts.all(axis=1))[0]
    assert parts[unclipped].sum() == pytest.approx(outcomes[unclipped].error.value, rel=1e-3)


def test_a_dead_coupler_is_named_and_gives_no_number():
    device = PlantedDevice(lambda bond: pauli_channel(0.9 if bond == 2 else 0.003), qubits=6, suite="quick")
    found = device.score(device.shots(np.random.default_rng(35), READOUT))
    assert (found.verdict, found.error) == ("no_signal", None)
    assert [(each.sites, each.excess) for each in found.named] == [([2, 3], None)]


@pytest.mark.parametrize("fault", [(0.5, 0.5), (0.0, 1.0)])
def test_a_qubit_that_cannot_be_read_is_named_and_spoils_no_other_bond(fault):
    device = depolarising(qubits=6)
    found = device.score(device.shots(np.random.default_rng(36), [READOUT, fault, *[READOUT] * 4]))
    assert "readout of qubits 1 " in found.score.notes[0] and found.verdict == "good"
    assert [(each.sites, each.excess) for each in found.named] == [([1], None)]
    assert near(found.error.model_dump(), 0.003) and found.error.high < 0.005
    bonds = [
        row.error for row in bond_rows(found.score, None, device.plan.automaton, device.plan.layout, 200)
    ]
    assert bonds[:2] == [None, None] and all(
        near(each.model_dump(), 0.003) and each.high < 0.0045 for each in bonds[3:]
    )


@pytest.mark.parametrize("errors", [(0.05, 0.003), (0.05, 0.003, 0.003), (0.05, 0.003, 0.003, 0.05)])
def test_a_bad_coupler_does_not_hide_in_the_median_of_a_short_chain(errors):
    device = PlantedDevice(lambda bond: pauli_channel(errors[bond]), qubits=len(errors) + 1)
    named = device.score(device.shots(np.random.default_rng(44), READOUT)).named
    assert sorted(each.sites[0] for each in named) == [
        bond for bond, error in enumerate(errors) if error > 0.01
    ]
    assert all(
        each.kind == "coupler" and each.excess.value == pytest.approx(0.047, rel=0.15) for each in named
    )


def test_a_mildly_uneven_chain_has_nothing_named():
    errors = (0.0019, 0.0023, 0.0032, 0.004, 0.0032)
    device = PlantedDevice(lambda bond: pauli_channel(errors[bond]), qubits=6)
    assert not device.score(device.shots(np.random.default_rng(47), READOUT)).named


def test_a_wide_interval_is_not_taken_for_a_small_error():
    assert "shallower" in depth_advice(Estimate(value=0.004, low=0, high=0.012), 200)[0]


def test_a_qubit_read_in_one_state_only_is_told():
    device = depolarising()
    shots = device.shots(np.random.default_rng(45), READOUT)
    shallow = [c.id for c in device.plan.circuits if not c.steps]
    first = next(name for name in shallow if name.startswith("frozen"))
    found = device.score({name: each for name, each in shots.items() if name == first or name not in shallow})
    assert "one state only" in found.score.notes[0]


def test_coherent_error_is_a_poor_fit():
    device = PlantedDevice(lambda bond: coherent_zz(0.02).compose(pauli_channel(0.003)), qubits=4)
    fit = device.score(device.shots(np.random.default_rng(37), READOUT)).score.fit
    assert fit.verdict == "poor" and fit.statistic > 5 and fit.misfit > 0.01 and "coherent" in fit.reason


@pytest.mark.parametrize("readout", [(0.5, 0.5), (0.0, 1.0)])
def test_random_bits_and_constant_zeros_have_no_signal(readout):
    found = depolarising().score(depolarising().shots(np.random.default_rng(38), readout))
    assert (found.verdict, found.error) == ("no_signal", None)


def test_noiseless_shots_include_zero_and_get_advice():
    found = depolarising(0.0).score(depolarising(0.0).shots(np.random.default_rng(39)))
    assert found.error.low == 0 and found.error.high < 2e-4 and "go deeper" in found.score.notes[0]


def test_running_errors_that_exceed_the_frozen_ones_show_in_the_ratio():
    rng = np.random.default_rng(40)
    frozen = {name: shots for name, shots in depolarising().shots(rng, READOUT).items() if "frozen" in name}
    found = depolarising().score(depolarising(0.006).shots(rng, READOUT) | frozen)
    assert found.score.running_over_frozen.value == pytest.approx(2, rel=0.1)
    assert found.error.value == pytest.approx(0.006, rel=0.07)


def test_frozen_circuits_that_a_compiler_emptied_give_no_bonds():
    rng = np.random.default_rng(48)
    frozen = {
        name: shots for name, shots in depolarising(0.0).shots(rng, READOUT).items() if "frozen" in name
    }
    found = depolarising().score(depolarising().shots(rng, READOUT) | frozen)
    assert found.verdict == "poor" and "compiler" in found.score.fit.reason and not budget(found.score, 200)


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
        assert found.error.low < 0.004 < found.error.high and "assumed" in found.score.notes[0]
    assert with_bases(["XX", "YY"]).verdict == "no_signal"


def test_errors_allow_for_shots_that_share_a_twirl():
    rng, spec = np.random.default_rng(42), CircuitSpec(Automaton(2))
    means, sigmas = [], []
    for _ in range(300):
        raw = (rng.random((16 * 50, 2)) < np.repeat(rng.uniform(0.1, 0.9, (16, 1)), 50, axis=0)).astype(
            np.uint8
        )
        sample = Sample("c", spec, Shots(raw, np.full(16, 50), np.zeros((16, 2), np.uint8), twirled=True))
        measured = sample.mean(sample.bits().T)
        means.append(measured.value[0])
        sigmas.append(measured.sigma[0])
    assert np.mean(sigmas) == pytest.approx(np.std(means), rel=0.15)
    assert np.mean(sigmas) > 3 * np.sqrt(0.25 / 800)


def test_the_echo_recovers_depolarising_noise_for_the_papers_generic_update():
    device = PlantedDevice(lambda bond: pauli_channel(0.004), qubits=6, unitary="0.3+0.7j,-1-0.5j")
    found = device.score(device.shots(np.random.default_rng(43), (0.01, 0.03)))
    assert found.error.value == pytest.approx(0.004, rel=0.1) and found.verdict == "good"


def test_holm_and_wilson_give_the_textbook_values():
    assert holm(np.array([0.0049, 0.5, 0.003])).tolist() == [True, False, True]
    assert not holm(np.array([0.004, 0.0041, 0.0042])).any()
    estimate = wilson(0.5, 10)
    assert (estimate.low, estimate.high) == pytest.approx((0.2366, 0.7634), abs=1e-4)
