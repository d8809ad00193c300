"""Experiments on automata that are not free, their controls, and their comparison."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from commands import report_of
from qiskit import qasm2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from sample_runs import analysed
from snapshots import needs_latest_snapshots

import qcabench

GENERIC = "--unitary=0.3+0.7j,-1-0.5j"


@pytest.mark.parametrize(
    "update",
    [
        {"alpha": 0.6, "beta": 0.5},
        {"boundary": "ring"},
        {"alpha": 0.6, "beta": 0.5, "sign": "plus", "template": "general"},
    ],
)
@pytest.mark.slow
def test_expected_values_are_aers_and_the_sampler_follows_them(tmp_path, update):
    automaton, error = qcabench.Automaton(6, **update), 0.01
    settings = {"qubits": 6, "state": "+0r", "steps": [0, 3], "paulis": ["Q1", "Q2", "Z2 Z3", "Z3"], **update}
    result = analysed(tmp_path, backend="gaussian", noise=error, shots=20_000, **settings)
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(16 / 15 * error, 2), "cz")
    circuit = qcabench.circuit(automaton, state="+0r", steps=3, measure=False)
    circuit.save_density_matrix()
    state = (
        AerSimulator(method="density_matrix", noise_model=model)
        .run(circuit)
        .result()
        .data()["density_matrix"]
    )
    operators = qcabench.charges(automaton) | {"Z2 Z3": SparsePauliOp("IIZZII")}
    rows = {row.name: row for row in (*result.sums, *result.observables) if row.steps}
    for title in ("Q1", "Q2", "Z2 Z3"):
        assert rows[title].expected == pytest.approx(state.expectation_value(operators[title]).real, abs=1e-9)
        assert abs(rows[title].raw.value - rows[title].expected) < rows[title].raw.high - rows[title].raw.low
    assert rows["Z3"].expected is None, "a lone Z is no pair"


def test_expected_values_hold_the_readout_error(tmp_path):
    settings = {"qubits": 4, "state": "0", "steps": [0], "paulis": ["Z1 Z2"], "shots": 16}
    assert (
        analysed(tmp_path, backend="gaussian", readout_error=0.05, **settings).observables[0].expected == 0.81
    )


@needs_latest_snapshots
def test_a_wide_generic_automaton_is_quoted_and_exported_but_not_simulated(cli):
    flags = f"--backend fake_boston --qubits 60 {GENERIC} --state 0001 --steps 0-2"
    cli.refuses(f"run {flags} --out a", "--qubits 8", "--template general")
    assert "QPU seconds: about" in cli(f"plan {flags} --out a").out
    cli("export a --to files")
    cli.refuses("submit a", "--qubits 8")
    cli(f"run {flags.replace('60', '8')} --out b")
    cli(f"run {flags.replace(GENERIC, '--sign plus --template general')} --out c")


@pytest.mark.slow
def test_shots_of_a_generic_v_on_40_qubits_from_elsewhere_give_a_full_report(cli):
    lone = "0" * 19 + "1" + "0" * 20
    cli(f"plan {GENERIC} --state {lone} --steps 0,1,3 --shots 300 --pauli Q1 Q2 Z19 Z21 --out a")
    run = qcabench.Run("a")
    circuits = [qasm2.load(path) for path in run.export("files")]
    counts = (
        AerSimulator(method="matrix_product_state")
        .run(circuits, shots=300, seed_simulator=1)
        .result()
        .get_counts()
    )
    Path("counts.json").write_text(json.dumps(counts))
    run.import_shots("counts.json", simulated=True)
    cli("report a")
    report = report_of("a")
    for row in report["observables"] + report["sums"]:
        assert abs(row["raw"]["value"] - row["exact"]) <= row["raw"]["high"] - row["raw"]["low"]
    assert (
        all(row["extrapolated"] for row in report["observables"])
        and np.ptp([r["exact"] for r in report["observables"]]) > 1
    )
    assert any("nearest free V" in note for note in report["notes"])


@pytest.mark.slow
def test_experiments_are_compared_observable_by_observable(cli, tmp_path):
    flags = "--backend aer --noise 0.002 --qubits 6 --state 0+ --steps 0-4 --pauli Q1 Q2 Z2 --shots 512"
    updates = {"free": "--sign plus --template general", "generic": GENERIC, "short": "--sign plus"}
    for name, update in updates.items():
        qcabench.Run(cli(f"plan {flags} {update} --out {name}") and name).submit()
    found = cli("compare free generic --out both").out
    assert "Q2" in found and "–" not in found and "Warning" not in found
    assert "different numbers of CZs" in cli("compare short generic").out
    with (tmp_path / "both/experiments.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["observable"] == "Q2"]
    spread = {
        run: np.ptp([float(row["exact"]) for row in rows if row["run"] == run]) for run in ("free", "generic")
    }
    assert len(rows) == 10 and spread["free"] == 0 and spread["generic"] > 0.5
    assert (tmp_path / "both/experiments.pdf").read_bytes().startswith(b"%PDF")


def test_a_comparison_shows_the_values_that_all_its_runs_have_and_how_each_kept_its_charges(cli):
    for name, flags in (("a", ""), ("b", "--unitary=0.3+0.7j,-1-0.5j"), ("plain", "--no-fold")):
        cli(f"run --noise 0.003 --qubits 5 --state 00100 --steps 0,3 --pauli Z3 Q1 {flags} --out {name}")
    said = " ".join(cli("compare a b").out.split())
    assert (
        "a is free fermions" in said and "b is not free" in said and said.count("of the shots kept Q1") == 2
    )
    assert said.count("Q1 went from") == 2 and said.count(") mitigated") == 4
    assert cli("compare a plain").out.rstrip().endswith("corrected")
