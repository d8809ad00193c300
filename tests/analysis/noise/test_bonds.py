"""Each coupler's own error, crosstalk and idle qubits, against what was planted."""

import json

import numpy as np
import pytest
from aer_devices import aer_device
from commands import near
from oracle import SHARED, needs_shared
from planted import (
    CROSSTALK_ERRORS,
    PlantedDevice,
    WideDevice,
    coupler_misses,
    lindblad_channel,
    pauli_channel,
    score_shots,
    uneven_channel,
)

import qcabench
from qcabench import Automaton
from qcabench.analysis.couplers import layer_fidelity_error
from qcabench.analysis.frozen_fit import FrozenDesign, frozen_weights
from qcabench.device.sources import from_target
from qcabench.exact.sampler import sample
from qcabench.model.automaton import CircuitSpec
from qcabench.model.noise import GATE, NoiseModel, sublayer_count
from qcabench.plans.suites import FROZEN_BASES

READOUT = (0.01, 0.01)


def usual(bond):
    return pauli_channel(0.003)


def repeated(device, seed, repeats):
    rng = np.random.default_rng(seed)
    return [device.score(device.shots(rng, READOUT)) for _ in range(repeats)]


@pytest.mark.parametrize("labels", [None, ("ZZ",), ("XI",)])
@pytest.mark.slow
def test_a_bad_coupler_reads_its_own_error_and_its_neighbours_theirs(labels):
    bad = pauli_channel(0.02, labels) if labels else pauli_channel(0.02)
    device = PlantedDevice(lambda bond: bad if bond == 1 else usual(bond), qubits=4)
    outcomes = repeated(device, 53, 6)
    assert np.mean([each.bonds[1].error.value for each in outcomes]) == pytest.approx(0.02, rel=0.1)
    for each in outcomes:
        assert near(each.bonds[0].error, 0.003, within=0.0003) and near(
            each.bonds[2].error, 0.003, within=0.0003
        )
        assert [(suspect.kind, suspect.sites) for suspect in each.named] == [("coupler", [1, 2])]
    parts = {row.kind: row.error.value for row in outcomes[0].bonds[1].budget}
    largest = {None: None, ("ZZ",): "correlated dephasing (ZZ)", ("XI",): "bit flip (X)"}[labels]
    assert parts[largest] > 0.016 if largest else max(parts.values()) < 0.008


@pytest.mark.slow
def test_crosstalk_is_placed_named_and_counted_once():
    device = PlantedDevice(usual, {1: pauli_channel(0.005, ("ZZ",))}, qubits=5)
    outcomes = repeated(device, 54, 8)
    crosstalk = np.mean([[row.crosstalk.value for row in each.bonds] for each in outcomes], axis=0)
    assert crosstalk[1] == pytest.approx(0.005, rel=0.15) and np.delete(crosstalk, 1).max() < 0.0003
    assert all([(s.kind, s.sites) for s in each.named] == [("crosstalk", [1, 2])] for each in outcomes)
    assert device.coupler_errors == pytest.approx([0.008, 0.003, 0.008, 0.003], rel=0.01)
    assert np.abs(coupler_misses(device, outcomes)[0].mean(axis=0)).max() < 0.04
    assert np.mean([each.error.value for each in outcomes]) == pytest.approx(
        (4 * 0.003 + 0.005) / 4, rel=0.03
    )


@pytest.mark.slow
def test_an_idle_qubits_error_counts_in_the_headline_and_in_no_coupler():
    device = PlantedDevice(usual, {0: pauli_channel(0.006, ("ZI", "XI"))}, qubits=4)
    (found,) = repeated(device, 55, 1)
    first, last = found.idle
    assert (
        (first.site, last.site) == (0, 3)
        and near(first.error, 0.006, within=0.0006)
        and last.error.high < 2e-4
    )
    assert all(near(row.error, 0.003, within=0.0003) for row in found.bonds)
    assert near(found.error, 0.005, within=0.0005)
    assert [(suspect.kind, suspect.sites) for suspect in found.named] == [("qubit", [0])]


@pytest.mark.slow
def test_a_cz_that_does_nothing_costs_only_its_own_coupler():
    twirled_absence = pauli_channel(0.75, ("ZI", "IZ", "ZZ"))
    device = PlantedDevice(lambda bond: twirled_absence if bond == 1 else usual(bond), qubits=4)
    (found,) = repeated(device, 56, 1)
    assert found.bonds[1].error is None and [(s.kind, s.sites) for s in found.named] == [("coupler", [1, 2])]
    assert near(found.bonds[0].error, 0.003, within=0.0003) and near(
        found.bonds[2].error, 0.003, within=0.0003
    )


@pytest.mark.parametrize("automaton", [Automaton(2), Automaton(3), Automaton(6), Automaton(4, "ring")])
def test_what_frozen_circuits_hide_changes_no_coupler_and_no_crosstalk(automaton):
    design = FrozenDesign(automaton, FROZEN_BASES, range(sublayer_count(automaton)))
    hidden = design.hidden(np.ones(design.unknown.shape), 60, np.random.default_rng(57))
    assert np.linalg.matrix_rank(hidden.reshape(60, -1), tol=1e-3) == 6 * len(automaton.bonds)
    assert np.abs(list(design.decay_per_step(hidden[0]).values())).max() < 1e-12
    assert np.abs(design.channels.marginals(hidden).sum(axis=-1)).max() < 1e-5
    assert np.abs(hidden * (design.channels.kinds != GATE)[:, None]).max() < 1e-5


def test_the_factors_give_the_means_of_each_frozen_circuit():
    automaton, rng = Automaton(5, alpha=0), np.random.default_rng(60)
    design = FrozenDesign(automaton, ["XY", "Z"], range(sublayer_count(automaton)))
    rates, readout = rng.random(design.unknown.sum()), rng.random(5)
    specs = [
        CircuitSpec(automaton, state, steps, basis, sublayer=sublayer)
        for state, basis in (("+r", "XY"), ("0", "Z"))
        for steps, sublayer in ((3, 1), (0, 0), (7, 0), (7, 1))
    ]
    lost = np.append(readout, 0)[design.sites].sum(axis=1)
    one_by_one = [
        s.steps * design.decay_per_step(design.rates(rates))[s.basis, s.sublayer] + lost for s in specs
    ]
    repeats, once = design.factors(specs)
    assert repeats @ (once @ np.append(rates, readout)) == pytest.approx(np.concatenate(one_by_one))


def test_the_weights_invert_the_covariance_of_the_shots():
    automaton, shots = Automaton(5, alpha=0), 400_000
    design = FrozenDesign(automaton, FROZEN_BASES, (0, 1))
    spec = CircuitSpec(automaton, "+r", 10, "XY", sublayer=0)
    bits = sample(spec, NoiseModel.depolarising(automaton, 0.02, 0.05), shots, np.random.default_rng(58))
    products = np.pad(1 - 2.0 * bits, [(0, 0), (0, 1)], constant_values=1)[:, design.sites].prod(axis=-1)
    weights = frozen_weights(design, [spec], products.mean(axis=0), np.full(len(design.sites), shots))
    assert weights @ np.cov(products.T) / shots == pytest.approx(np.eye(len(design.sites)), abs=0.03)


@pytest.mark.slow
def test_layer_fidelity_counts_crosstalk_twice_and_fewer_pulses():
    device = PlantedDevice(usual, {1: pauli_channel(0.003, ("ZZ",))}, qubits=4)
    shots, chain = device.shots(np.random.default_rng(59), READOUT), device.plan.chains[0]
    found = score_shots(device.plan, shots, twirled=True)
    assert layer_fidelity_error(found.parts, None, 0) is None
    for sx_error in (0.0, 0.0003):
        listed = from_target(
            "line", aer_device(dict.fromkeys(chain.couplers, 0.003), sx_error=sx_error).target
        )
        wanted = (3 * 0.003 + 2 * 0.003 - 4 * 2 * (2 - 5 / 6) * sx_error) / 3
        assert layer_fidelity_error(found.parts, listed, 0).value == pytest.approx(wanted, rel=0.05)


@pytest.mark.slow
def test_real_pulses_give_the_headline_and_layer_fidelitys_number(tmp_path):
    backend = aer_device({(0, 1): 0.01, (1, 2): 0.01}, sx_error=0.001)
    report = qcabench.run(tmp_path, backend=backend, qubits=3, yes=True).data
    assert near(report["error_per_cz"], (2 * 0.01 + 12 * 0.001) / 2, within=0.0016)
    assert near(report["layer_fidelity_error_per_cz"], (2 * 0.01 + 5 * 0.001) / 2, within=0.001)
    assert all(near(bond["error"], bond["calibration"], within=0.0014) for bond in report["bonds"])
    assert all(near(row["error"], 0.002, within=0.0005) for row in report["idle"])


@pytest.mark.slow
def test_uneven_noise_and_crosstalk_on_a_long_ring():
    rng = np.random.default_rng(60)
    between = {bond: uneven_channel(0.0015, rng, CROSSTALK_ERRORS) for bond in range(40)}
    device = WideDevice(
        lambda bond: uneven_channel(0.003, rng), between, qubits=40, boundary="ring", suite="quick", shots=384
    )
    (found,) = repeated(device, 61, 1)
    assert near(found.error, device.truth, within=0.05 * device.truth)
    assert coupler_misses(device, [found])[1].mean() > 0.85


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("crosstalk", [False, True])
def test_the_noise_that_ibm_measured_on_strasbourg(crosstalk):
    measured = json.loads((SHARED / "reference/strasbourg_noise.json").read_text())
    gates, between = (
        [lindblad_channel({k: v / 4 for k, v in row["rates"].items()}) for row in rows]
        for rows in (
            [row for row in measured["gates"] if sum(row["rates"].values()) < 0.1],
            measured["between"],
        )
    )
    device = WideDevice(gates.__getitem__, dict(enumerate(between)) if crosstalk else None, qubits=100)
    outcomes = repeated(device, 62, 3)
    misses, covered = coupler_misses(device, outcomes)
    assert np.sqrt(np.mean(misses**2)) < 0.06 and 0.92 <= covered.mean() <= 0.98
    assert np.mean([each.error.value for each in outcomes]) == pytest.approx(device.truth, rel=0.02)
