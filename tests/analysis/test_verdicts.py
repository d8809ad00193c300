"""No verdict without a test, no interval without a width, and no word that the analysis does not back."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ailments import Export
from commands import ROOT, contents, near, report_of
from made_up_devices import noise_on
from planted import PlantedDevice, as_batch, coherent_zz, pauli_channel, score_shots
from sample_runs import analysed, executed, result_of
from trajectories import Ailments

import qcabench
from qcabench.analysis import least_squares
from qcabench.analysis.statistics import interval
from qcabench.analysis.stored import current_analysis
from qcabench.analysis.verdict import verdict, with_untested
from qcabench.device.sources import snapshot
from qcabench.exact.sampler import sample
from qcabench.folder.batches import Shots
from qcabench.folder.run_folder import RunFolder
from qcabench.model.noise import GATE, NoiseModel
from qcabench.plans.plan import expected_noise
from qcabench.result.run import Check

DEAD = 0.5  # Of each rate.


def fill(run, noise_of, rng, twirls=1, kept=1.0):
    """Store shots of a share `kept` of the circuits of `run`, with `noise_of(chain, circuit)`, in so many twirls."""
    folder = RunFolder(run)
    plan = folder.plan
    for circuit in plan.circuits:
        if rng.random() < kept:
            flips, each = (
                np.array([circuit.flips(twirl) for twirl in range(twirls)]),
                max(circuit.shots // twirls, 1),
            )
            raw = np.repeat(flips, each, axis=0)
            for chain in plan.chains_of(circuit):
                noise, bits = noise_of(chain, circuit), plan.bits_of(chain)
                raw[:, bits] ^= sample(
                    plan.spec(circuit, chain), replace(noise, readout=0 * noise.readout), len(raw), rng
                )
                raw[:, bits] ^= rng.random((len(raw), len(bits))) < noise.readout[:, 0]
            folder.add_batch(as_batch(plan, circuit.id, Shots(raw, np.full(twirls, each), flips, twirls > 1)))
    return run


def estimates(data, path=""):
    if isinstance(data, dict) and data.keys() == {"value", "low", "high"} and data["value"] is not None:
        yield path, data
    elif isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from estimates(value, f"{path}.{key}")


def outcomes(result):
    return {check.name: check.outcome for check in result.fit.checks}


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 150))]
)
def test_small_and_odd_runs(tmp_path, seed):
    rng = np.random.default_rng([27, seed])
    qubits, error = int(rng.integers(2, 7)), rng.choice([0, 0.0003, 0.003, 0.03, 0.1, 0.3])
    ring = qubits in (4, 6) and rng.random() < 0.3
    settings = {
        "steps": [[0, 1], [0, 2, 4], [0, 2, 16], None][rng.integers(4)],
        "shots": int(rng.choice([32, 128, 512])),
    }
    run = qcabench.plan(
        tmp_path, qubits=qubits, boundary="ring" if ring else "open", suite="quick", **settings
    )
    noise = NoiseModel.depolarising(RunFolder(run).plan.chains[0].automaton, error, rng.choice([0, 0.02]))
    if rng.random() < 0.25:
        noise.rates[rng.integers(qubits - 1)] = DEAD
    if rng.random() < 0.15:
        noise.readout[rng.integers(qubits)] = 0.5
    result = result_of(
        fill(run, lambda *_: noise, rng, int(rng.choice([2, 3, 4, 16])), rng.choice([1, 1, 0.85, 0.6]))
    )

    assert [
        path
        for path, each in estimates(result.model_dump())
        if not each["low"] <= each["value"] <= each["high"] or each["low"] == each["high"]
    ] == []
    if result.fit.verdict == "good":
        assert outcomes(result)["convergence"] == outcomes(result)["goodness_of_fit"] == "passed"


def test_the_verdict_follows_from_the_checks():
    def of(**changes):
        passed = {check.name: Check.of(check.name, False) for check in with_untested()}
        return verdict(
            list((passed | {name: Check.of(name, *each) for name, each in changes.items()}).values())
        )

    assert of() == of(leakage=[None], drift=[True, 0.1], angle=[True], running_over_frozen=[None]) == "good"
    for name in ("convergence", "goodness_of_fit"):
        assert of(**{name: [None]}) == of(**{name: [True]}) == "poor"
    assert of(running_over_frozen=[True]) == of(goodness_of_fit=[False, 0.15], drift=[True, 0.1]) == "poor"


def test_a_value_below_its_limit_keeps_an_interval():
    near_limit, far_below = (interval(value, 1.0, np.inf, (0, np.inf)) for value in (0.0, -3.0))
    assert (near_limit.low, near_limit.high) == pytest.approx((0, 1.96), abs=0.001)
    # The likelihood ratio of 0.58 to 0 is that of 1.96 sigmas.
    assert (far_below.value, far_below.low, far_below.high) == pytest.approx((0, 0, 0.5835), abs=0.001)


def test_a_run_that_saw_hardly_any_error_still_covers_it(tmp_path):
    settings = {"backend": "gaussian", "qubits": 2, "noise": 0.0003, "steps": [0, 2, 4], "suite": "quick"}
    errors = [analysed(tmp_path / str(seed), seed=seed, **settings).error_per_cz for seed in range(6)]
    assert all(error.low <= 0.0003 < error.high < 0.003 for error in errors)


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    return qcabench.plan(
        tmp_path_factory.mktemp("chip"), noise="fake_guadalupe", qubits="all", shots=2048
    ).path


@pytest.mark.slow
@pytest.mark.parametrize(("power", "expected"), [(0, "good"), (-0.4, "poor")])
def test_dead_couplers_do_not_stop_the_rest_from_being_tested(chip, tmp_path, power, expected):
    """Each chain's first coupler is dead. If errors go as a power of the depth, no decay is exponential."""
    device = snapshot("fake_guadalupe")

    def noise_of(chain, circuit):
        noise = noise_on(device, chain.layout)
        rates = noise.rates * max(circuit.steps, 1) ** power
        rates[0] = DEAD
        return replace(noise, rates=rates)

    result = result_of(
        fill(shutil.copytree(chip, tmp_path / "run"), noise_of, np.random.default_rng(1), twirls=8)
    )
    found = outcomes(result)
    assert result.fit.verdict == expected and (result.fit.p_value < 1e-6) == (expected == "poor")
    assert (found["leakage"], found["drift"], found["angle"]) == ("passed", "passed", "not_tested")
    assert any("could not test the pulse angle" in note for note in result.notes)
    assert {"no_signal", "measured"} == {row.status for row in result.couplers}


def test_a_chip_whose_fit_did_not_converge_is_poor_and_names_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(least_squares, "_MAX_ROUNDS", 1)
    result = analysed(tmp_path, backend="gaussian", noise="fake_nairobi", qubits="all", suite="quick")
    assert result.fit.verdict == "poor" and "did not converge" in result.fit.reason and not result.suspects
    assert result.error_per_cz.low == 0 < result.calibration_error_per_cz < result.error_per_cz.high


@pytest.mark.slow
def test_untwirled_coherent_error_names_no_healthy_coupler():
    angles = (0.0, 0.012, 0.0, 0.03, 0.0)
    device = PlantedDevice(lambda bond: coherent_zz(angles[bond]).compose(pauli_channel(0.003)), qubits=6)
    found = device.score(device.shots(np.random.default_rng(2), (0.01, 0.01)))
    assert found.verdict == "poor" and not found.named and found.bonds[1].error.value > 0.01
    assert all(
        row.error.low <= truth <= row.error.high for row, truth in zip(found.bonds, device.coupler_errors)
    )


@pytest.mark.slow
def test_a_misfit_on_one_coupler_does_not_hide_a_bad_one_elsewhere():
    device = PlantedDevice(lambda bond: pauli_channel(0.02 if bond == 0 else 0.003), qubits=6)
    other = PlantedDevice(lambda bond: pauli_channel(0.02 if bond in (0, 4) else 0.003), qubits=6)
    rng = np.random.default_rng(3)
    middle = {name: each for name, each in other.shots(rng).items() if name.startswith("frozen-t12")}
    found = score_shots(device.plan, device.shots(rng) | middle, twirled=True)
    assert found.fit.p_value < 1e-20 and [each.sites for each in found.named] == [[0, 1]]


def test_an_untwirled_run_says_so_beside_its_headline_and_claims_no_bound(cli):
    device = PlantedDevice(
        lambda bond: coherent_zz(0.004).compose(pauli_channel(0.003)), qubits=3, shots=2000
    )
    folder = RunFolder(qcabench.plan("run", qubits=3, shots=2000))
    for name, shots in device.shots(np.random.default_rng(4), (0.01, 0.01)).items():
        folder.add_batch(as_batch(folder.plan, name, shots))
    beside = " ".join(cli("report run --verbose").out.split("\n\n")[1].split())
    assert beside.startswith("Error per CZ") and "coherent error may be in this number" in beside
    report = report_of("run")
    assert "Statistical error gives" in beside and "systematic allowance for the misfit" in beside
    reason = report["fit"]["reason"]  # It names as a cause only what a test found.
    assert ("cause is unknown" in reason) == (not report["findings"]) and "rule out coherent error" in reason
    assert "at most" not in json.dumps(report)
    half = report["error_per_cz"]["high"] - report["error_per_cz"]["value"]
    parts = (
        1.98 * report["fit"]["standard_error"]
        + report["fit"]["possible_bias"] * report["error_per_cz"]["value"]
    )
    assert half == pytest.approx(parts, rel=0.01)
    assert f"widened by {report['fit']['possible_bias']:.1%}" in Path("run/methods.txt").read_text()


def test_the_methods_name_only_what_was_done(tmp_path):
    echo = qcabench.run(tmp_path / "echo", backend="aer", noise=0.01, qubits=3, rule="pxp", suite="quick")
    assert "jackknife" in echo.methods and "bootstrap" not in echo.methods
    run = qcabench.plan(tmp_path / "wide", qubits=30, rule="pxp", state="+", steps=[16], shots=4)
    folder = RunFolder(run)
    for circuit in folder.plan.circuits:
        folder.add_batch(
            as_batch(folder.plan, circuit.id, Shots.plain(np.zeros((4, 30), np.uint8), circuit.flips()))
        )
    assert "Exact expectation" not in run.report().methods


def test_an_echo_of_one_depth_is_not_called_good(tmp_path):
    result = analysed(tmp_path, backend="aer", noise=0.01, qubits=3, rule="pxp", suite="quick", steps=[1])
    assert (result.fit.verdict, outcomes(result)["goodness_of_fit"]) == ("poor", "not_tested")


@pytest.mark.slow
@pytest.mark.parametrize("twirls", [2, 4])
def test_few_twirls_find_leakage_and_nothing_that_is_not_there(twirls):
    export, rng = Export(twirls, qubits=4, expected_error=0.005), np.random.default_rng([5, twirls])
    assert np.mean([bool(run.findings) for run in export.runs(Ailments(error=0.005), rng, 300)]) < 0.03
    leaky = export.runs(Ailments(error=0.005, leakage=5e-4), rng, 30)
    assert np.mean([run.fit.outcome("leakage") == "failed" for run in leaky]) >= 0.9


def test_the_analysis_is_kept_until_its_inputs_change(cli, monkeypatch):
    shutil.unpack_archive(ROOT / "tests/data/format_2.tar.xz", filter="data")
    cli("import exported exported.counts.json --device aaaa")
    cli("best exported --qubits 2")
    assert cli.json("compare exported finished")["runs"][0]["backend"] == "aaaa"
    assert not Path("exported/report.html").exists()
    with monkeypatch.context() as patch:
        patch.setattr("qcabench.analysis.run_analysis.analyse", None)
        first = cli("report exported").out
        before = contents("exported")
        patch.setattr("qcabench.report.page.report_page", None)
        assert cli("report exported").out == first and contents("exported") == before
    cli("import exported exported.counts.json --replace --device bbbb")
    assert cli.json("compare exported finished")["runs"][0]["backend"] == "bbbb"
    cli("report exported")
    assert "bbbb" in Path("exported/report.html").read_text(encoding="utf-8")


def test_the_folder_keeps_the_noise_that_was_planted(tmp_path):
    run = executed(tmp_path, backend="gaussian", noise="fake_nairobi", qubits="all", shots=1024)
    noise, device = current_analysis(RunFolder(run)).noise, snapshot("fake_nairobi")
    gates = noise.channels.kinds == GATE
    plan = RunFolder(run).plan
    planted = np.concatenate(
        [expected_noise(plan, chain, device).errors[: len(chain.couplers)] for chain in plan.chains]
    )
    assert noise.errors[gates] == pytest.approx(planted, rel=0.15) and len(noise.channels.layers) == 4
    assert noise.readout.mean(axis=1) == pytest.approx(
        [np.mean(qubit.readout) for qubit in device.qubits], abs=0.012
    )


def test_an_automaton_that_lost_its_gates_does_not_flatter_the_device(tmp_path):
    def noise_of(chain, circuit):
        return NoiseModel.depolarising(chain.automaton, 0.02 if circuit.kind == "frozen" else 0.001)

    run = qcabench.plan(tmp_path, qubits=4, suite="quick", steps=[0, 2, 8], shots=512)
    result = result_of(fill(run, noise_of, np.random.default_rng(7)))
    assert result.fit.verdict == "poor" and "automaton shows far less error" in result.fit.reason


def test_a_pass_with_no_running_shots_is_scored_by_its_frozen_ones(tmp_path):
    run = executed(tmp_path, backend="gaussian", noise="fake_nairobi", qubits="all")
    for circuit in RunFolder(run).plan.circuits:
        if circuit.pass_number and circuit.kind != "frozen":
            next(tmp_path.glob(f"shots/{circuit.id}*")).unlink()
    result = result_of(run)
    assert near(
        result.error_per_cz, result.calibration_error_per_cz, within=0.1 * result.calibration_error_per_cz
    )


def test_a_handle_on_a_folder_that_was_planned_anew_reports_the_new_run(tmp_path):
    settings = {"backend": "gaussian", "qubits": 2, "suite": "quick"}
    old = executed(tmp_path / "run", label="old", **settings)
    shutil.rmtree(old.path)
    executed(old.path, label="new", **settings)
    assert old.report().data["label"] == "new"


def test_a_result_opens_without_the_heavy_libraries():
    code = "import sys, qcabench.result.comparison; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"scipy", "numba", "qiskit"} & set(loaded.split())
