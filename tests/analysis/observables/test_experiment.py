"""A user's own experiment: exact, raw, corrected and postselected values."""

import csv
import itertools
import json
from pathlib import Path

import numpy as np
import oracle
import pytest
from commands import report_of
from planted import make_plan
from qiskit import qasm2
from qiskit.quantum_info import Pauli, PauliList, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from sample_runs import analysed, result_of
from stand_ins import StandIn

import qcabench
from qcabench.analysis.experiment import _rms_error as rms_error
from qcabench.backends import Spending
from qcabench.backends.simulators import GaussianBackend
from qcabench.folder.run_folder import RunFolder
from qcabench.model.automaton import CircuitSpec
from qcabench.model.noise import NoiseModel, of_types
from qcabench.model.paulis import encode
from qcabench.plans.experiment import covering_bases, fewest_bases


def assert_near_exact(rows, name="raw", shots=1024):
    assert rows and all(abs(getattr(row, name).value - row.exact) < 4.5 / np.sqrt(shots) for row in rows)


def with_noise(path, noise, **settings):
    folder = RunFolder(qcabench.plan(path, backend="gaussian", **settings))
    backend = GaussianBackend(folder)
    backend._noises = {tuple(folder.plan.layout): noise}
    backend.submit(Spending(print))
    return result_of(folder.path).observables


@pytest.mark.parametrize("seed", range(12))
def test_exact_values_equal_a_state_vectors_and_the_shots_follow_them(tmp_path, seed):
    rng = np.random.default_rng([17, seed])
    automaton = oracle.random_free(rng)
    state, qubits = oracle.random_state(rng, automaton.qubits), automaton.qubits
    strings = list(dict.fromkeys(oracle.word(rng, "IIXYZ", qubits) for _ in range(5)))
    shape = {name: getattr(automaton, name) for name in ("qubits", "boundary", "alpha", "beta", "sign")}
    backend = "aer" if seed % 4 == 3 else "gaussian"
    report = analysed(
        tmp_path, backend=backend, state=state, paulis=strings, steps="0-1,3", shots=1024, **shape
    )
    assert [(row.steps, row.pauli) for row in report.observables] == list(
        itertools.product((0, 1, 3), strings)
    )
    for row in report.observables:
        vector = oracle.evolve(CircuitSpec(automaton, state, row.steps))
        assert abs(row.exact - (vector.conj() @ oracle.pauli(row.pauli) @ vector).real) < 1e-10
    assert_near_exact(report.observables)


def test_the_plain_experiment_is_one_command_with_figures_and_tables(cli):
    line = "run --backend fake_manila --qubits 3 --state 010 --steps 0-2 --shots 256 --out run"
    out = cli(f"{line} --figures svg --csv").out
    report = report_of("run")
    assert [row["pauli"] for row in report["observables"][:5]] == ["ZII", "IZI", "IIZ", "ZZI", "IZZ"]
    assert report["fit"]["verdict"] == "not_scored" and "No signal" not in out and "postselected" in out
    assert {"observables.svg", "space-time-ZZ-mitigated.svg"} <= {
        p.name for p in Path("run/figures").iterdir()
    }
    rows = list(csv.DictReader(Path("run/tables/observables.csv").read_text().splitlines()))
    assert len(rows) == 15 and (rows[1]["pauli"], float(rows[1]["exact"])) == ("IZI", -1)
    assert [row["name"] for row in rows[2:5]] == ["Z2", "Z0 Z1", "Z1 Z2"]
    cli(report["provenance"]["command"].replace("qcabench run", "plan") + " --out run")


def test_the_corrected_values_cover_the_exact_ones_under_unequal_readout(tmp_path):
    automaton, rows = qcabench.Automaton(10), []
    noise = NoiseModel.depolarising(automaton, 0)
    noise.readout[:] = np.outer(np.linspace(0.5, 1.5, 10), [0.015, 0.065])
    for seed in range(16):
        settings = {"state": "0001100", "basis": "Z" if seed % 2 else "XZY", "steps": "0-5", "shots": 1024}
        rows += with_noise(tmp_path / str(seed), noise, qubits=10, seed=seed, **settings)
    assert 0.92 < np.mean([row.corrected.low <= row.exact <= row.corrected.high for row in rows]) < 0.98
    assert max(row.corrected.high - row.corrected.low for row in rows) < 0.2
    assert np.mean([row.raw.low <= row.exact <= row.raw.high for row in rows]) < 0.8


def test_under_bit_flips_postselection_comes_nearer(tmp_path):
    noise = NoiseModel.on_gates(qcabench.Automaton(12), 0.003 * of_types("XI IX"))
    rows = with_noise(tmp_path, noise, qubits=12, state="000001100000", steps="2-6")
    assert rms_error(rows, "postselected") < rms_error(rows, "raw") / 2


@pytest.mark.parametrize(
    "settings, reason",
    [
        ({"state": "r", "basis": "Z"}, "state of 0s and 1s"),
        ({"state": "01", "basis": "ZX"}, "every site read in Z"),
        ({"state": "01", "rule": "pxp"}, "does not conserve"),
    ],
)
def test_where_postselection_is_not_valid_it_is_null_and_the_report_says_why(tmp_path, settings, reason):
    report = analysed(tmp_path, backend="aer", qubits=4, steps=[2], shots=1024, **settings)
    assert not any(row.postselected for row in report.observables) and reason in " ".join(report.notes)
    assert_near_exact(report.observables, "corrected")


def test_with_no_exact_value_the_measured_ones_still_appear(cli):
    cli("plan --rule pxp --qubits 30 --state 0 --steps 20 --pauli Z3 --shots 50 --out run")
    counts = {c.id: {c.mask[::-1]: 50} for c in RunFolder("run").plan.circuits}
    Path("counts.json").write_text(json.dumps(counts))
    cli("import run counts.json")
    assert "From step 20 on, exact values are missing" in " ".join(cli("report run").out.split())
    (row,) = report_of("run")["observables"]
    assert row["exact"] is None and row["raw"]["value"] == row["corrected"]["value"] == 1


def test_an_export_in_the_lab_frame_comes_back_and_is_guarded(cli):
    cli(
        "plan --qubits 5 --beta 0.7 --state tilt:1,2 --pauli XY 'Z2 X4' YIIZ --steps 0,2 --shots 512 --out run"
    )
    cli("export run --to files --twirls 2")
    rows = json.loads(Path("files/manifest.json").read_text())["circuits"]
    circuits = [qasm2.load(f"files/{row['file']}") for row in rows]
    counts = AerSimulator().run(circuits, shots=512, seed_simulator=3).result().get_counts()
    Path("all.json").write_text(json.dumps(counts))
    cli.refuses("import run all.json --bit-order left", "reversed")
    cli("import run all.json --simulated")
    assert_near_exact(result_of("run").observables, "corrected")


@pytest.mark.slow
def test_on_ibm_and_on_a_provider(ibm, cli):
    settings = {
        "qubits": 3,
        "beta": 0.4,
        "state": "+0r",
        "paulis": ["XZ", "IYY"],
        "steps": [0, 1],
        "shots": 1024,
    }
    ibm.readout = 0.02, 0.08
    qcabench.run("ibm", backend="ibm_manila", yes=True, **settings)
    qcabench.run("other", backend=StandIn(), **settings)
    for name in ("ibm", "other"):
        assert_near_exact(result_of(name).observables, "corrected", shots=700)


def test_qiskits_operators_keep_qiskits_order():
    automaton = qcabench.Automaton(5, alpha=0.4, beta=0.3)
    vector = Statevector(qcabench.circuit(automaton, state="+r01", steps=2, measure=False))
    total = SparsePauliOp(["IIIXZ", "ZIIII", "IIIII"], [0.5, -2, 3])
    operators = [Pauli("IIYIZ"), Pauli("-XIIII"), total, *PauliList(["IIIIZ", "IIIYX"])]
    found = qcabench.expectations(
        automaton, [*operators[:3], PauliList(["IIIIZ", "IIIYX"])], state="+r01", steps=2
    )
    assert found == pytest.approx([vector.expectation_value(each).real for each in operators], abs=1e-12)
    assert qcabench.expectations(automaton, total, state="+r01", steps=2) == pytest.approx([found[2]])
    for bad, word in (
        (Pauli("iXIIII"), "Hermitian"),
        (SparsePauliOp("ZZ"), "acts on 2 qubits"),
        (3, "observable"),
    ):
        with pytest.raises(qcabench.InputError, match=word):
            qcabench.expectations(automaton, bad)


def test_charges_go_straight_into_predictions_and_plans(tmp_path):
    automaton = qcabench.Automaton(6, beta=0.5)
    charges = qcabench.charges(automaton, 3)
    start = qcabench.expectations(automaton, charges, state="+r0", steps=0)
    settings = {
        "beta": 0.5,
        "state": "+r0",
        "paulis": [charges, Pauli("IIIIIZ")],
        "steps": [0, 5],
        "shots": 1024,
    }
    report = analysed(tmp_path, backend="gaussian", **settings)
    assert [row.name for row in report.sums] == [*charges] * 2 and report.observables[0].pauli == "ZIIIII"
    assert [row.exact for row in report.sums] == pytest.approx([*start] * 2) and np.abs(start).max() > 1
    for row in report.sums:
        half = (row.raw.high - row.raw.low) / 2
        assert abs(row.raw.value - row.exact) < 2 * half < 0.6
    qcabench.plan(tmp_path, backend="gaussian", **settings)  # The stored plan is the same one.


def test_strings_take_the_fewest_bases():
    pairs = [f"{a}{site} {b}{site + 1}" for site in range(11) for a in "XYZ" for b in "XYZ"]
    for strings, count in ((pairs, 9), (pairs[::4][:3] + pairs[9::4][:3], 3), (["X0", "Y1", "Z2 X5"], 1)):
        plan = make_plan(qubits=12, paulis=strings, steps=[3], fold=False)
        assert sum(circuit.steps == 3 for circuit in plan.circuits) == count
        assert len(plan.circuits) == count + 5
    rng = np.random.default_rng(5)
    for _ in range(20):
        codes = np.array([encode(oracle.word(rng, "IIIXYZ", 5)) for _ in range(7)])
        bases = np.array([encode(basis) for basis in fewest_bases(codes)])
        assert ((codes[:, None] == bases) | (codes[:, None] == 0)).all(axis=2).any(axis=1).all()
        clash = np.argwhere(((codes[:, None] != codes) & (codes[:, None] * codes > 0)).any(axis=2))
        fewer = np.array(list(itertools.product(range(len(bases) - 1), repeat=7))).reshape(-1, 7)
        assert (fewer[:, clash[:, 0]] == fewer[:, clash[:, 1]]).any(axis=1).all()
    codes = np.array([encode(oracle.word(rng, "IIIIXYZ", 8)) for _ in range(60)])
    assert len(fewest_bases(codes)) < len(covering_bases(codes))


@pytest.mark.parametrize(
    "flags, word",
    [
        ("--state 012", "letter '2'"),
        ("--state 0 --suite quick", "Drop --suite"),
        ("--pauli Z9", "past the end"),
        ("--basis Q", "basis"),
        ("--state 0 --steps 5-2", "range"),
        ("--state 0 --qubits all --backend fake_manila", "one chain"),
        ("--state + --beta 1 --qubits 16 --boundary ring --backend gaussian", "up to 14 qubits"),
    ],
)
def test_a_bad_experiment_is_refused(cli, flags, word):
    cli.refuses(f"plan {flags} --out run", word)
    assert not Path("run").exists()


def test_a_long_state_sets_the_size():
    assert make_plan(state="000001100000", steps="0 - 2").qubits == 12
