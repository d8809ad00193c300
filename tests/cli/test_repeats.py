"""A flag that is given twice, a run that is done twice, and the command that repeats a run."""

import pytest
from commands import report_of
from qiskit.quantum_info import SparsePauliOp

import qcabench
from qcabench.folder.run_folder import RunFolder


def test_exclusions_add_up_and_another_flag_keeps_its_last_value_with_a_warning(cli):
    said = cli(
        "plan --backend fake_manila --qubits 2 --exclude 0 --exclude 2 --state 01 --state 10 --out run"
    )
    plan = RunFolder("run").plan
    assert sorted(plan.layout) == [3, 4] and plan.settings.state == "10"
    assert "--state is given twice. It is 10, and 01 is dropped" in said.err and "--exclude" not in said.err
    assert "twice" not in cli("predict --pauli Z0 --pauli Z1 --steps 1 --steps 1").err


@pytest.mark.parametrize(
    "flags", ["--label=--nightly", "--label=-x --alpha=-0.3", "--state=-+", "--unitary=-0.6,0.8j"]
)
def test_the_command_that_repeats_a_run_takes_values_with_a_dash(cli, flags):
    cli(f"plan --qubits 4 {flags} --out first")
    cli(f"{RunFolder('first').plan.command.removeprefix('qcabench')} --out second")
    assert RunFolder("first").plan.settings == RunFolder("second").plan.settings


@pytest.mark.parametrize("strings", [[], ["Z0"]])
def test_a_run_with_sums_is_repeated_by_a_call(cli, strings):
    first = RunFolder(
        qcabench.plan("first", backend="gaussian", paulis=[SparsePauliOp(["XXI", "IZZ"], [1, -2]), *strings])
    ).plan
    exec(
        first.command.replace("qcabench.run", "qcabench.plan"), {"qcabench": qcabench, "NEW_FOLDER": "second"}
    )
    assert RunFolder("second").plan.settings == first.settings


def test_a_run_that_was_already_done_says_so_with_its_date(cli):
    line = "run --backend gaussian --noise 1% --qubits 3 --suite quick --out run"
    assert "already done" not in cli(line).err
    assert f"already done, on {report_of('run')['provenance']['started'][:10]}" in cli(line).err


def test_impossible_sizes_get_their_true_cause(cli):
    cli.refuses("plan --backend fake_manila --qubits all --layout 0,1,2", "Give only one of them")
    for name in ("steps", "layout", "exclude"):
        with pytest.raises(qcabench.InputError, match=f"{name} cannot be range"):
            qcabench.plan("run", **{name: range(10**10)})


@pytest.mark.parametrize(
    ("words", "hint"), [("--qubts 6", "Try --qubits."), ("--layout 1 2 3", "Write a list like 3,4,5.")]
)
def test_a_mistyped_flag_gets_a_hint_and_its_commands_help(cli, words, hint):
    assert f"{hint} See `qcabench run --help`" in cli(f"run {words}", status=2).err


@pytest.mark.parametrize(
    "flags",
    [
        "--readout-error 0.02",
        "--noise 1% --readout-error 2% --no-twirl --seed 4 --steps 0-5 --shots 1k",
        "--backend fake_manila --qubits 3 --exclude 0 --exclude 4 --phases --qpu-seconds 30 --rep-delay 3e-4",
        "--backend gaussian --boundary ring --sign + --template general --beta 1 --expected-error 1%",
        "--backend aer --rule fa --layout 2,1,0 --state 0+ --basis XZ --pauli Z0,Z1 XX --label 'a b'",
    ],
)
def test_the_recorded_command_makes_the_same_plan(cli, monkeypatch, flags):
    cli(f"plan {flags} --out first")
    first = RunFolder("first").plan
    monkeypatch.setattr(qcabench.Run, "submit", lambda *arguments, **options: None)
    cli(f"{first.command.removeprefix('qcabench')} --out second", status=1)  # It stops for want of shots.
    second = RunFolder("second").plan
    assert (first.settings, first.backend, first.circuits) == (
        second.settings,
        second.backend,
        second.circuits,
    )
