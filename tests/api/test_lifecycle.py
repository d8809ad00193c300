"""Whole runs on the simulators, through the command line and the API."""

import numpy as np
import pytest
from commands import near, report_of
from sample_runs import analysed, same_shots

import qcabench

SMALL = "--qubits 4 --suite quick"


@pytest.mark.slow
def test_the_default_run(cli):
    assert "SIMULATED" in cli("run").out
    report = report_of("qcabench-run")
    assert (report["backend"], report["qubits"], report["fit"]["verdict"]) == (
        "fake_boston on aer",
        8,
        "good",
    )
    assert report["shots"] <= 160_000
    assert report["error_per_cz"]["value"] == pytest.approx(report["calibration_error_per_cz"], rel=0.1)


@pytest.mark.slow
def test_a_whole_chip(cli):
    cli("run --backend fake_boston --qubits 120 --out run")
    report = report_of("run")
    assert report["backend"] == "fake_boston on gaussian" and report["fit"]["verdict"] == "good"
    assert report["error_per_cz"]["value"] == pytest.approx(report["calibration_error_per_cz"], rel=0.03)
    assert not any("calibration" in each["worse_than"] for each in report["suspects"])
    assert (
        sum(
            near(bond["error"], bond["calibration"], 0.25 * bond["calibration"], sigmas=3)
            for bond in report["bonds"]
        )
        >= 115
    )


def test_the_report_keeps_the_contract(cli):
    cli(f"run --backend fake_fez {SMALL} --out run")
    report = report_of("run")
    estimate = {"value", "low", "high"}
    assert (report["format"], report["simulated"], report["qubits"], len(report["layout"])) == (4, True, 4, 4)
    assert near(report["error_per_cz"], report["calibration_error_per_cz"], within=0.002)
    assert report["step_fidelity"]["value"] == pytest.approx((1 - report["error_per_cz"]["value"]) ** 6)
    assert report["step_fidelity"]["value"] ** report["steps_to_1_over_e"]["value"] == pytest.approx(
        np.exp(-1)
    )
    assert [bond["sites"] for bond in report["bonds"]] == [[0, 1], [1, 2], [2, 3]]
    assert all(set(bond["error"]) == estimate and bond["calibration"] > 0 for bond in report["bonds"])
    assert all(
        near(found, wanted, within=0.01)
        for found, wanted in zip(report["readout"], report["calibration_readout"], strict=True)
    )
    assert all(
        near(row["measured"], row["predicted"], within=0.5) and row["expected"] for row in report["charges"]
    )
    assert all(row["retention"]["low"] > row["random_retention"] for row in report["postselection"])
    assert {row["state"] for row in report["postselection"]} == {"0001", "0"}
    cli(report["provenance"]["command"].removeprefix("qcabench ") + " --out again")
    assert same_shots("run", "again")


@pytest.mark.parametrize(
    "automaton",
    [
        {"qubits": 7, "beta": 0.8},
        {"qubits": 6, "sign": "plus", "alpha": 0.37},
        {"qubits": 6, "boundary": "ring", "alpha": "pi/2"},
        {"qubits": 6, "boundary": "ring", "sign": "plus", "beta": -2},
    ],
)
@pytest.mark.slow
def test_noiseless_runs_pass_every_check_and_depolarised_ones_fail(tmp_path, automaton):
    settings = {"suite": "full", "steps": [1], "shots": 1024, "backend": "gaussian", **automaton}
    clean = analysed(tmp_path / "clean", **settings)
    assert len(clean.charges) == (13 if "boundary" in automaton else 8)
    assert all(row.conserved and abs(row.expected) > 0.2 for row in clean.charges)
    assert all(row.kept == row.shots for row in clean.postselection)
    assert all(near(row.xeb, 1, within=0.3) for row in clean.xeb if row.xeb)
    dead = analysed(tmp_path / "dead", noise=15 / 16, **settings)
    assert not any(row.conserved for row in dead.charges)
    assert dead.fit.verdict == "no_signal" and dead.error_per_cz is None
    assert all(near(row.retention, row.random_retention, within=0.06) for row in dead.postselection)


@pytest.mark.parametrize(("rule", "retained"), [("goldilocks", True), ("pxp", False)])
def test_automata_that_are_not_free(cli, rule, retained):
    out = cli(
        f"run --backend aer --noise 0.004 {SMALL} --shots 1024 --unitary=0.3+0.7j,-1-0.5j --rule {rule} --out run"
    ).out
    report = report_of("run")
    assert (
        report["method"] == ("charge" if retained else "echo")
        and ("loss of Q1" if retained else "not free-fermionic") in out
        and near(report["error_per_cz"], 0.004, within=0.0008)
    )
    assert bool(report["postselection"]) == retained and not report["charges"]
    assert max(row["raw_error"] for row in report["populations"] if row["steps"] < 3) < 0.06


def test_slips_in_python_get_our_messages(tmp_path):
    from qiskit_aer import AerSimulator

    for call, words in (
        (lambda: qcabench.compare(["a", "b"]), r"compare\(\*folders\)"),
        (lambda: qcabench.plan(tmp_path, backend=AerSimulator), r"AerSimulator\(\)"),
        (lambda: qcabench.plan(tmp_path, paulis={"zz": "Z1 Z2"}), "Give strings in a list"),
        (lambda: qcabench.plan(tmp_path, paulis=["Z12"]), "site 12, which is past the end"),
    ):
        with pytest.raises(qcabench.InputError, match=words):
            call()
