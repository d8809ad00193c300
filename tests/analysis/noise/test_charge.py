"""The score of any Goldilocks automaton by its loss of Q1, against planted noise."""

import json
from dataclasses import replace

import numpy as np
import pytest
from commands import near, report_of
from planted import (
    CROSSTALK_ERRORS,
    as_array,
    make_plan,
    pauli_fidelities,
    score_shots,
    uneven_channel,
    with_noise,
)
from planted_cases import CHARGES, GENERIC, planted_case
from qiskit_aer import AerSimulator
from sample_runs import analysed, sampled_bits

import qcabench
from qcabench import Automaton
from qcabench.exact.walls import wall_loss, walls
from qcabench.folder.batches import Shots
from qcabench.model import states
from qcabench.model.noise import CROSSTALK, GATE, Channels, NoiseModel, rates_of
from qcabench.plans.starting_states import mixture_strings

CONTROL = {"sign": "plus", "template": "general"}


@pytest.mark.parametrize(("qubits", "boundary"), [(2, "open"), (4, "open"), (5, "open"), (4, "ring")])
def test_one_steps_loss_equals_aers_to_first_order(qubits, boundary):
    automaton, rng = (
        Automaton(qubits, boundary, unitary=(0.3 + 0.7j, -1 - 0.5j)),
        np.random.default_rng(qubits),
    )
    channels, bonds = Channels.of_chain(automaton), automaton.bonds
    gates = [uneven_channel(1e-5, rng) for _ in bonds]
    between = {bond: uneven_channel(1e-5, rng, CROSSTALK_ERRORS) for bond in range(len(bonds)) if qubits > 2}
    rates = np.zeros((len(channels), 15))
    for kind, own in ((GATE, gates), (CROSSTALK, list(between.values()))):
        rates[channels.kinds == kind] = np.reshape(
            [rates_of(pauli_fidelities(each).ravel()) for each in own], (-1, 15)
        )
    loss, outcomes = wall_loss(automaton, channels), np.arange(2**qubits)[:, None] >> np.arange(qubits) & 1
    charges = -2.0 * walls(outcomes, automaton.ring).sum(axis=1)
    found = predicted = 0
    for state in mixture_strings(automaton, 32):
        circuit = with_noise(qcabench.circuit(automaton, state=state, barriers=True), bonds, gates, between)
        circuit.save_probabilities()
        probabilities = AerSimulator(method="density_matrix").run(circuit).result().data()["probabilities"]
        found += probabilities @ charges - charges[int(state[::-1], 2)]
        predicted += (
            rates.ravel()
            @ loss.change
            @ np.append(1.0 - 2 * states.bits_of(state), 1)[loss.sites].prod(axis=1)
        )
    assert found < -1e-4 and predicted == pytest.approx(found, rel=1e-3)


@pytest.mark.parametrize(
    ("qubits", "boundary"), [(2, "open"), (4, "ring"), (6, "open"), (12, "ring"), (100, "open")]
)
def test_about_a_quarter_of_the_mixtures_bonds_have_walls(qubits, boundary):
    strings = mixture_strings(Automaton(qubits, boundary), 32)
    assert 0.16 < walls(np.array(list(map(states.bits_of, strings))), boundary == "ring").mean() < 0.35


def sampled(plan, noise_of, rng):
    bits = sampled_bits(plan, noise_of, rng)
    return {c.id: Shots.plain(bits[c.id], c.flips()) for c in plan.circuits}


def test_more_noise_on_the_automaton_alone_shows_as_such():
    plan = make_plan(qubits=48, **CONTROL)
    noise = NoiseModel.depolarising(plan.chains[0].automaton, 0.003, 0.01)
    more = replace(noise, rates=1.3 * noise.rates)
    score = score_shots(
        plan, sampled(plan, lambda c: noise if c.kind == "frozen" else more, np.random.default_rng(1))
    ).score
    assert score.method == "charge" and near(score.running_over_frozen, 1.3, within=0.06, sigmas=2.5)
    assert near(score.error_per_cz, 0.0039, within=2e-4) and near(
        score.frozen_error_per_cz, 0.003, within=1e-4
    )
    assert score.fit.outcome("loss_shape") == "passed" and score.fit.outcome("angle") == "not_tested"


@pytest.mark.parametrize("fault", ["in time", "along the chain"])
def test_a_loss_of_the_wrong_shape_fails_its_check(fault):
    plan = make_plan(qubits=40, expected_error=0.01, **CONTROL)
    noise = NoiseModel.depolarising(plan.chains[0].automaton, 0.01)
    deepest = max(c.steps for c in plan.circuits if c.kind == "mixture")

    def noise_of(circuit):
        on_the_left = np.where(noise.channels.qubits[:, :1] < 12, 3, 1)
        factor = on_the_left if fault == "along the chain" else 1 if circuit.steps == deepest else 1.6
        return noise if circuit.kind == "frozen" else replace(noise, rates=factor * noise.rates)

    fit = score_shots(plan, sampled(plan, noise_of, np.random.default_rng(2))).fit
    assert fit.outcome("loss_shape") == "failed" and fit.outcome("goodness_of_fit") == "passed"
    assert fit.possible_bias > 0.15


def test_a_coupler_too_bad_to_follow_leaves_the_score_to_stage_1():
    plan = make_plan(qubits=10, **CONTROL)
    noise = NoiseModel.depolarising(plan.chains[0].automaton, 0.003)
    noise.rates[4] *= 50
    outcome = score_shots(plan, sampled(plan, lambda c: noise, np.random.default_rng(3)))
    assert outcome.score.method == "frozen" and "too_fast_to_follow" in outcome.caveats
    assert near(outcome.error, noise.error_per_cz, within=0.003)


def test_the_report_of_a_generic_v_has_all_that_a_free_one_has(cli):
    out = cli(f"run --backend aer --noise 0.01 --qubits 5 --unitary={GENERIC} --out a").out
    report = report_of("a")
    assert report["method"] == "charge" and report["fit"]["verdict"] == "good" and report["shots"] <= 40_000
    assert near(report["error_per_cz"], 0.01, within=0.001) and report["drift"] and report["leakage_per_cz"]
    assert all(near(row["error"], 0.01, within=0.001) for row in report["couplers"])
    (decay,) = report["decays"]["automaton"]
    assert decay["curve"][0] == [0, 1] and decay["curve"][-1][1] == pytest.approx(
        decay["points"][-1]["model"], abs=1e-4
    )
    assert "sees only the errors that change that number" in " ".join(out.split())
    assert len(cli("best a --qubits 3").out.split(",")) == 3


@pytest.mark.parametrize("settings", [{"rule": "pxp", "unitary": GENERIC}, {"unitary": "1,0,0,1j"}])
def test_what_does_not_fit_the_template_keeps_the_echo(tmp_path, settings):
    assert analysed(tmp_path, backend="aer", noise=0.01, qubits=3, suite="quick", **settings).method == "echo"


def test_a_folder_that_was_planned_with_an_echo_keeps_it(tmp_path):
    """Release 1.1.0 planned the same echoes for every automaton that is not free."""
    settings = {"backend": "aer", "noise": 0.01, "qubits": 4, "unitary": GENERIC}
    path = qcabench.plan(tmp_path, rule="pxp", **settings).path / "plan.json"
    path.write_text(json.dumps(json.loads(path.read_text().replace('"pxp"', '"goldilocks"')) | {"format": 2}))
    report = qcabench.run(tmp_path, **settings)
    assert report.data["method"] == "echo" and near(report.error_per_cz, 0.01, within=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["the paper's V, one coupler 7 times worse", "V near 1, ZZ", "the paper's V, uneven Pauli, a ring of 4"],
)
def test_noise_planted_in_aer_comes_back(name):
    rng = np.random.default_rng(list(name.encode()))
    device = planted_case(CHARGES[name], rng)
    value, low, high = (
        as_array([device.score(device.shots(rng, (0.01, 0.03))).error for _ in range(30)]) / device.truth
    )
    assert abs(value.mean() - 1) < 0.03 and np.mean((low < 1) & (high > 1)) > 0.8
    assert np.mean(high - low) / 2 < (0.07 if name == "V near 1, ZZ" else 0.11)


@pytest.mark.slow
def test_a_hundred_qubits_and_a_whole_chip_are_rehearsed(tmp_path):
    wide = analysed(
        tmp_path / "wide", backend="gaussian", noise=0.003, readout_error=0.01, qubits=100, **CONTROL
    )
    assert wide.method == "charge" and near(wide.error_per_cz, 0.003, within=0.00009)
    chip = analysed(tmp_path / "chip", backend="fake_boston", qubits="all", **CONTROL)
    assert (chip.method, chip.fit.verdict, len(chip.bonds)) == ("charge", "good", 173)
    assert near(chip.error_per_cz, chip.calibration_error_per_cz, within=0.0006)


@pytest.mark.slow
def test_a_generic_v_on_100_qubits_is_sent_to_ibm(ibm, cli):
    ibm.add_device("ibm_boston")
    assert (
        "QPU seconds: about" in cli(f"plan --backend ibm_boston --qubits 100 --unitary={GENERIC} --out a").out
    )
    ibm.initial_state = "QUEUED"
    cli("submit a --yes")
    status = cli.json("status a")
    assert status["under_way"] == status["circuits"] > 100
