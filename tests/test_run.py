"""Whole runs on the simulators, through the command line and the API."""

import json
import time
from pathlib import Path

import numpy as np
import pytest
from commands import contents, near, report_of, start
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qcabench
from qcabench.model.paulis import encode
from qcabench.runs.folder import RunFolder

SMALL = "--qubits 4 --suite quick"


def same_shots(first, second):
    first, second = qcabench.Run(first).shots(), qcabench.Run(second).shots()
    return first.keys() == second.keys() and all(np.array_equal(first[name], second[name]) for name in first)


def executed(folder, **settings):
    run = qcabench.plan(folder, **settings)
    run.submit()
    return run


def analysed(folder, **settings):
    from qcabench.analysis.assemble import analyse

    return analyse(RunFolder(executed(folder, **settings).path))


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
    assert sum(near(bond["error"], bond["calibration_shared"], 3) for bond in report["bonds"]) >= 115


def test_the_report_keeps_the_contract(cli):
    cli(f"run --backend fake_fez {SMALL} --out run")
    report = report_of("run")
    estimate = {"value", "low", "high"}
    assert (report["format"], report["simulated"], report["qubits"], len(report["layout"])) == (1, True, 4, 4)
    assert near(report["error_per_cz"], report["calibration_error_per_cz"])
    assert report["step_fidelity"]["value"] == pytest.approx((1 - report["error_per_cz"]["value"]) ** 6)
    assert report["step_fidelity"]["value"] ** report["steps_to_1_over_e"]["value"] == pytest.approx(
        np.exp(-1)
    )
    assert [bond["sites"] for bond in report["bonds"]] == [[0, 1], [1, 2], [2, 3]]
    assert all(set(bond["error"]) == estimate and bond["calibration"] > 0 for bond in report["bonds"])
    assert all(
        near(found, wanted)
        for found, wanted in zip(report["readout"], report["calibration_readout"], strict=True)
    )
    assert all(near(row["measured"], row["predicted"]) and row["expected"] for row in report["charges"])
    assert all(row["retention"]["low"] > row["random_retention"] for row in report["postselection"])
    assert {row["state"] for row in report["postselection"]} == {"0001", "1"}
    cli(report["provenance"]["command"].removeprefix("qcabench ") + " --out again")
    assert same_shots("run", "again")


@pytest.mark.parametrize("backend", ["aer", "gaussian"])
def test_the_seed_sets_the_shots(tmp_path, backend):
    for name, seed in (("a", 7), ("b", 7), ("c", 8)):
        executed(tmp_path / name, backend=backend, noise=0.02, qubits=3, steps=[1], suite="quick", seed=seed)
    assert same_shots(tmp_path / "a", tmp_path / "b") and not same_shots(tmp_path / "a", tmp_path / "c")


@pytest.mark.parametrize(
    "automaton",
    [
        {"qubits": 7, "beta": 0.8},
        {"qubits": 6, "sign": "plus", "alpha": 0.37},
        {"qubits": 6, "boundary": "ring", "alpha": "pi/2"},
        {"qubits": 6, "boundary": "ring", "sign": "plus", "beta": -2},
    ],
)
def test_noiseless_runs_pass_every_check_and_depolarised_ones_fail(tmp_path, automaton):
    settings = {"suite": "full", "steps": [1], "shots": 1024, "backend": "gaussian", **automaton}
    clean = analysed(tmp_path / "clean", **settings)
    assert len(clean.charges) == (13 if "boundary" in automaton else 8)
    assert all(row.conserved and abs(row.expected) > 0.2 for row in clean.charges)
    assert all(row.kept == row.shots for row in clean.postselection)
    assert all(near(row.xeb.model_dump(), 1) for row in clean.xeb if row.xeb)
    dead = analysed(tmp_path / "dead", noise=15 / 16, **settings)
    assert not any(row.conserved for row in dead.charges)
    assert dead.fit.verdict == "no_signal" and dead.error_per_cz is None
    assert all(near(row.retention.model_dump(), row.random_retention) for row in dead.postselection)


def test_errors_may_be_percentages(tmp_path):
    settings = RunFolder(qcabench.plan(tmp_path, qubits=2, noise="0.5%", readout_error="2 %")).plan.settings
    assert (settings.noise, settings.readout_error) == (0.005, 0.02)


def test_the_standard_suite_keeps_its_budget_and_measures_every_term(tmp_path):
    plan = RunFolder(qcabench.plan(tmp_path, qubits=12, boundary="ring").path).plan
    assert plan.shots * len(plan.circuits) <= 160_000 and len(plan.charge_states) == 7
    assert len({c.mask for c in plan.circuits}) == len(plan.circuits)
    assert all(c.mask != c.mask[::-1] for c in plan.circuits)
    assert abs(np.corrcoef(range(len(plan.circuits)), [c.steps for c in plan.circuits])[0, 1]) < 0.15
    for name, charge in qcabench.charges(plan.automaton, 3).items():
        state = (plan.charge_states[name] * 12)[:12]
        bases = np.array([encode(c.basis) for c in plan.circuits if c.kind == "charge" and c.state == state])
        for term in (encode(label[::-1]) for label in charge.paulis.to_labels()):
            assert ((bases == term) | (term == 0)).all(axis=1).any()


def test_raw_relaxation_and_readout_reach_aer_without_twirling(tmp_path):
    report = analysed(
        tmp_path, backend="fake_manila", qubits=3, twirl=False, suite="quick", steps=[0, 8], shots=4000
    )
    assert (
        report.provenance.twirl == "none"
        and report.fit.verdict == "poor"
        and "not twirled" in report.fit.reason
    )


def test_a_killed_run_resumes_with_nothing_lost_or_run_twice(cli):
    flags = "--backend aer --noise 0.01 --qubits 5 --suite quick"
    process = start(f"run {flags} --out killed")
    while process.poll() is None and len(list(Path().glob("killed/shots/*.npz"))) < 3:
        time.sleep(0.005)
    process.kill()
    process.communicate()
    before = {path: path.stat().st_mtime_ns for path in Path().glob("killed/shots/*.npz")}
    assert 3 <= len(before) < cli.json("status killed")["circuits"]
    cli(f"run {flags} --out killed")
    assert before == {path: path.stat().st_mtime_ns for path in before}
    executed("whole", backend="aer", noise=0.01, qubits=5, suite="quick")
    assert same_shots("killed", "whole")


def test_a_folder_with_another_plan_is_left_alone(cli):
    cli(f"plan {SMALL} --out run")
    before = contents("run")
    cli(f"plan {SMALL} --alpha pi/4 --out run")
    cli.refuses(f"plan {SMALL} --seed 1 --out run", "different plan", "seed is 0, not 1")
    cli.refuses("submit run", "no backend")
    cli.refuses("report run", "no shots")
    assert contents("run") == before
    Path("run/plan.json").write_text(json.dumps(json.loads(before[Path("run/plan.json")]) | {"format": 99}))
    cli.refuses("report run", "Upgrade")
    Path("run/plan.json").write_text("{")
    cli.refuses("report run", "damaged")


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("run --qubits 7 --boundary ring", "even number"),
        ("run --qubits 0", "2 to 2048"),
        ("run --backend gaussian --qubits 5000", "2 to 2048"),
        ("run --steps -1,2", "steps"),
        ("run --steps ''", "steps"),
        ("run --alpha nan", "finite"),
        ("run --noise nan", "noise"),
        ("run --noise 1.5", "noise"),
        ("run --readout-error -0.1", "readout-error"),
        ("run --shots 0", "shots"),
        ("run --seed -1", "seed"),
        ("run --suite huge", "standard"),
        ("run --backend fake_bostn", "fake_boston"),
        ("run --backend dwave", "Unknown backend"),
        ("run --backend aer --qubits 40", "gaussian"),
        ("run --backend aer --qubits 16 --noise 0.01", "minutes"),
        ("run --qubits 140", "2 to 125"),
        ("run --backend fake_kyoto", "no working coupler"),
        ("run --backend gaussian --qubits max", "needs a device"),
        ("run --layout 0,1,50", "not coupled"),
        ("run --layout 0,1,1", "different qubits"),
        ("run --backend gaussian --rule pxp", "free-fermion"),
        ("run --backend gaussian --noise fake_fez --no-twirl", "not Pauli"),
        ("run --backend gaussian --qubits 300 --boundary ring --suite quick", "open chain"),
        ("run --backend fake_fez --noise 0.1", "own noise"),
        ("run --unitary 1,1,1,1", "not unitary"),
        ("run --unitary 1,2 --alpha 1", "only one"),
        ("run --fail-above nan", "--fail-above"),
        ("run --config absent.toml", "Cannot read"),
        ("run --qubit 4", "--qubit"),
        ("circuit --state 0x", "Unknown letter 'x'"),
        ("circuit --steps -1", "steps"),
        ("circuit --qubits 2 --basis XYZ", "3 letters"),
        ("predict --bits 01", "one for each site"),
        ("predict --pauli Z9", "past the end"),
        ("predict --qubits 40 --rule fa --pauli Z", "26 qubits"),
        ("report nowhere", "no plan"),
        ("compare nowhere", "two or more"),
        ("study levels --q1 1", "no sector"),
        ("study charges --support 9", "1 to 6"),
        ("study relaxation --out folder", "--realisations"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(cli, line, word):
    cli.refuses(line, word)
    assert not list(Path().iterdir())


def test_states_that_look_like_flags(cli):
    assert cli.json("predict --qubits 2 --steps 0 --state -- --pauli XI XX")["expectations"] == [-1, 1]
    assert cli.json("predict --qubits 2 --steps 0 --state=-+ --pauli X0 --pauli X1")["expectations"] == [
        -1,
        1,
    ]


@pytest.mark.parametrize(
    "text",
    [
        'qubits = 4\nsuite = "quick"\nsteps = [0, 2]\nalpha = "pi/8"\ntwirl = false\n',
        "My settings\r\n\r\nQubits = 4;\r\nSUITE = Quick\r\nsteps = 0;2\r\nalpha = pi/8\r\nno-twirl = TRUE\r\n",
        '[plan]\n"qubits" = "4"\nsuite = “quick”\nsteps = [\n  2,\n  0,\n]\n'
        "alpha = 0.39269908169872414 # π/8\ntwirl = False\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_settings_files_as_people_save_them(tmp_path, text, encoding):
    from qcabench.runs.settings import parse_settings

    (tmp_path / "run.toml").write_bytes(text.encode(encoding))
    wanted = {"qubits": 4, "suite": "quick", "steps": [0, 2], "alpha": np.pi / 8, "twirl": False, "seed": 3}
    assert parse_settings({"seed": "3"}, tmp_path / "run.toml").changed() == wanted


def test_a_misspelt_setting_is_refused(cli):
    Path("run.toml").write_text("qbits = 4")
    cli.refuses("plan --config run.toml", "Did you mean qubits")


def test_any_backend_v2(tmp_path):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.02 * 16 / 15, 2), "cz")
    settings = {"qubits": 3, "suite": "quick", "steps": [2], "shots": 512}
    noisy = analysed(tmp_path / "aer", backend=AerSimulator(noise_model=model), **settings)
    assert (
        near(noisy.error_per_cz.model_dump(), 0.02)
        and noisy.simulated
        and noisy.provenance.twirl == "sampled"
    )
    line = GenericBackendV2(
        4, ["ecr", "rz", "sx", "x"], coupling_map=[[0, 3], [1, 3], [1, 2]], noise_info=False
    )
    clean = analysed(tmp_path / "line", backend=line, twirl=False, **settings)
    assert clean.error_per_cz.low == 0 and all(row.kept == row.shots for row in clean.postselection)


@pytest.mark.parametrize(("rule", "retained"), [("goldilocks", True), ("pxp", False)])
def test_automata_that_are_not_free(cli, rule, retained):
    out = cli(
        f"run --backend aer --noise 0.004 {SMALL} --shots 1024 --unitary=0.3+0.7j,-1-0.5j --rule {rule} --out run"
    ).out
    report = report_of("run")
    assert report["method"] == "echo" and "not free-fermionic" in out and near(report["error_per_cz"], 0.004)
    assert bool(report["postselection"]) == retained and not report["charges"]
    assert max(row["raw_error"] for row in report["populations"] if row["steps"] < 3) < 0.06
