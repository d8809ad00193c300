"""Folded circuits are the plain ones with three times the gates, and the intervals from them hold the exact values."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from mitigation_cases import STATES, generic_run, judged, wide_run
from qiskit.quantum_info import Operator

import qcabench
from qcabench import Automaton
from qcabench.backends.aer import DensityMatrices
from qcabench.compile.export import logical_circuit
from qcabench.compile.layers import count_cz
from qcabench.compile.steps import circuit_layers
from qcabench.exact.sampler import sample
from qcabench.folder.run_folder import RunFolder
from qcabench.model.automaton import CircuitSpec
from qcabench.model.noise import NoiseModel

GENERIC = (0.3 + 0.7j, -1 - 0.5j)


@pytest.mark.parametrize(
    "automaton", [Automaton(4, beta=0.3), Automaton(4, "ring", unitary=GENERIC), Automaton(4, rule="pxp")]
)
def test_folding_triples_the_gates_and_keeps_the_unitary(automaton):
    plain, folded = (
        circuit_layers(CircuitSpec(automaton, "0+r1", 2, "XZ", folded=each)) for each in (False, True)
    )
    assert count_cz(folded) == 3 * count_cz(plain)
    assert Operator(logical_circuit(folded, 4, barriers=False, measure=False)).equiv(
        logical_circuit(plain, 4, barriers=False, measure=False)
    )


@pytest.mark.parametrize("alpha", [0, 0.6])
def test_the_sampler_folds_as_the_density_matrix_does(alpha):
    automaton, rng = Automaton(5, alpha=alpha), np.random.default_rng(70)
    noise = NoiseModel.depolarising(automaton, 0)
    noise.rates[:4] = 0.01 * rng.random((4, 15)) ** 6
    specs = [CircuitSpec(automaton, "0+r10", 2, "ZXYZZ", folded=each) for each in (False, True)]
    engine = DensityMatrices(noise, np.zeros((len(noise.channels), 2, 2)))
    plain, folded = (engine.of_chain([each])[each] for each in specs)
    found = np.bincount(sample(specs[1], noise, 200_000, rng) @ 2 ** np.arange(5), minlength=32) / 200_000
    assert np.abs(found - folded).sum() / 2 < 0.008 and np.abs(found - plain).sum() / 2 > 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    "noise", [{"noise": 0.003, "readout_error": 0.01}, {"noise": "fake_boston"}], ids=str
)
def test_intervals_hold_on_a_long_chain(tmp_path, noise):
    held = []
    for name in STATES:
        rows = wide_run(tmp_path / name, name, seed=71, **noise)
        for steps in (0, 4, 10, 20):
            for width in (1, 2):
                found = judged(rows, steps, width)
                held += found.held
                assert not found.held or np.mean(found.held) >= 0.8, (name, steps, width)
                assert width == 1 or found.given >= 0.9
                # A hundredth is the shot noise of such a value, where postselection can be lucky.
                assert not found.mitigated > 1.2 * np.hypot(found.postselected, 0.01), (name, steps, width)
                if steps == 20 and (name, width) in (("0011", 2), ("r", 1)):
                    assert 2.5 * found.mitigated < found.corrected and found.half_width < 0.12
    assert np.mean(held) >= 0.92


@pytest.mark.parametrize("state", ["0" * 20 + "1" * 20, "tilt:0.1,0"])
def test_a_signal_that_may_have_died_gets_no_value(tmp_path, state):
    """Such a lone Z reads near 0 with and without folding, where it should be near 1."""
    report = qcabench.run(
        tmp_path, backend="gaussian", noise=0.003, qubits=40, state=state, steps=[20], shots=1024
    )
    lone, pairs = (judged(report.data["observables"], 20, width) for width in (1, 2))
    assert lone.given == 0 and pairs.given == 1 and np.mean(pairs.held) >= 0.9 and pairs.half_width < 0.2
    assert any("may have died" in note for note in report.data["notes"])


@pytest.mark.parametrize("qubits", [6, pytest.param(8, marks=pytest.mark.slow)])
def test_intervals_hold_for_generic_updates_under_uneven_and_coherent_error(tmp_path, qubits):
    runs = [generic_run(tmp_path / str(seed), qubits, seed) for seed in range(2 if qubits == 6 else 4)]
    found = judged([row for rows in runs for row in rows])
    assert found.given >= 0.9 and np.mean(found.held) >= 0.92 and found.half_width < 0.06
    assert 3 * found.mitigated < found.corrected


def test_the_papers_figure_from_noisy_shots(cli):
    cli(
        "run --backend gaussian --noise 0.3% --qubits 40 --state r --steps 0,6 --pauli Y20 'Y20 Y21' --out run"
    )
    data = json.loads(Path("run/report.json").read_text(encoding="utf-8"))
    *_, lone, pair = data["observables"]
    assert (lone["name"], lone["ensemble"], pair["ensemble"]) == (
        "Y20",
        *map(pytest.approx, (0.413032, 0.170595), [1e-4] * 2),
    )
    assert all(row["mitigated"]["low"] < row["exact"] < row["mitigated"]["high"] for row in (lone, pair))
    assert "every layer of CZs three times" in Path("run/methods.txt").read_text(encoding="utf-8")


def test_what_is_folded(tmp_path):
    def shots(name, **settings):
        qcabench.plan(tmp_path / name, qubits=12, **settings)
        circuits = RunFolder(tmp_path / name).plan.circuits
        return sum(each.shots for each in circuits), any(each.kind == "folded" for each in circuits)

    (folded, has_folds), (plain, has_none) = shots("a", state="01"), shots("b", state="01", fold=False)
    assert has_folds and not has_none and plain < folded < 1.5 * plain
    assert not shots("sycamore", suite="experiment")[1]


def test_without_folding_nothing_is_mitigated(cli):
    said = cli(
        "run --backend gaussian --noise 0.01 --qubits 6 --state 01 --steps 0-2 --no-fold --out run"
    ).out
    data = json.loads(Path("run/report.json").read_text(encoding="utf-8"))
    assert "corrected" in said and "mitigated" not in said and "--no-fold" in data["provenance"]["command"]
    assert not any(row["mitigated"] for row in data["observables"])


def test_a_charge_that_is_zero_is_named(cli):
    said = cli("run --backend gaussian --qubits 8 --state 0 --steps 0,1 --pauli Q1 Q4e --shots 64 --out run")
    assert (
        "Q4e is 0 in this state" in said.err
        and "Q4e is 0 in this state" in said.out
        and "Q1 is 0" not in said.out
    )


def test_the_suite_of_charges(cli):
    cli(
        "run --backend gaussian --noise 0.005 --qubits 10 --suite charges --shots 256 --steps 0,8 --csv --out run"
    )
    with Path("run/tables/charges.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 16 and "expected" not in rows[0] and all(abs(float(row["exact"])) > 1 for row in rows)
    kept = {
        steps: np.mean([float(r["corrected"]) / float(r["exact"]) for r in rows if r["steps"] == steps])
        for steps in "08"
    }
    assert kept["0"] == pytest.approx(1, abs=0.06) and 0.6 < kept["8"] < 0.9
    cli.refuses("plan --suite charges --unitary=0.3+0.7j,-1-0.5j --out other", "needs a free V")


@pytest.mark.slow
def test_the_suite_of_charges_is_sharp_and_cheap(tmp_path):
    rows = qcabench.run(tmp_path, backend="fake_boston", qubits=60, suite="charges").data["charges"]
    assert len({row["steps"] for row in rows}) == 8 and RunFolder(tmp_path).plan.qpu_seconds <= 60
    assert (
        max((row["measured"]["high"] - row["measured"]["low"]) / 2 / abs(row["expected"]) for row in rows)
        < 0.05
    )


def test_the_network_is_told_from_noise_only_while_it_has_signal(tmp_path):
    def depth(noise):
        settings = {
            "suite": "experiment",
            "backend": "gaussian",
            "qubits": 9,
            "steps": range(9),
            "shots": 2048,
        }
        return qcabench.run(tmp_path / str(noise), noise=noise, **settings).data["above_noise_to_step"]

    assert depth(0.001) == 8 and 1 <= depth(0.1) <= 4 and depth(0.9) == 0
