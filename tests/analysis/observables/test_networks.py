"""Postselection, populations and mutual-information networks, against sums over every outcome."""

import json

import numpy as np
import oracle
import pytest
from commands import near, report_of
from oracle import SHARED, needs_shared
from sample_runs import analysed

from qcabench import Automaton
from qcabench.analysis.conservation import postselected_noise
from qcabench.analysis.outcomes import moments_of, mutual_information, network_measures
from qcabench.exact.predict import possible_outcomes, site_expectations
from qcabench.exact.walls import WallEvolution, walls
from qcabench.model.automaton import CircuitSpec


def exact_moments(spec):
    return moments_of(*possible_outcomes(spec))


def clustering(moments):
    return network_measures(mutual_information(*moments))[0]


def test_the_experiments_figures():
    specs = [CircuitSpec(Automaton(17), "0" * 8 + "1" + "0" * 8, steps) for steps in (2, 4, 6, 8, 10)]
    found = [clustering(exact_moments(spec)) for spec in specs]
    assert found == pytest.approx([0.0893, 0.1930, 0.2607, 0.3075, 0.3073], abs=5e-5)
    noise = [clustering(postselected_noise(17, False, count)) for count in (2, 4, 6, 8)]
    assert noise[0] == pytest.approx(0.2103, abs=5e-5)
    assert noise[1:] == pytest.approx([0.07980962, 0.00687779, 0.00250996], abs=5e-9)


@needs_shared
def test_the_first_authors_networks():
    for case in json.loads((SHARED / "reference/hadamard.json").read_text())["cases"]:
        automaton = Automaton(case["qubits"], case["boundary"], rule=case["rule"])
        moments = [exact_moments(CircuitSpec(automaton, case["state"], steps)) for steps in range(9)]
        assert list(map(clustering, moments)) == pytest.approx(case["clustering"], abs=1e-9)
        assert np.abs(mutual_information(*moments[4]) - case["mutual_information_t4"]).max() < 1e-10


def test_measures_of_a_network_worked_by_hand():
    information = np.array([[0, 0.5, 0.1], [0.5, 0, 0.25], [0.1, 0.25, 0]])
    disparity = np.mean([0.26 / 0.36, 0.3125 / 0.5625, 0.0725 / 0.1225])
    assert network_measures(information) == pytest.approx([0.075 / 0.4, (2 + 4 + 6) / 3, 1.7 / 6, disparity])
    assert network_measures(np.pad(information, (0, 1)))[1] == np.inf


@pytest.mark.parametrize(
    ("qubits", "ring", "count"), [(7, False, 2), (6, False, 4), (8, True, 4), (6, True, 0), (3, False, 4)]
)
def test_postselected_noise(qubits, ring, count):
    outcomes = oracle.outcomes(qubits)
    spins = 1.0 - 2 * outcomes[walls(outcomes, ring).sum(axis=1) == count]
    z, zz = postselected_noise(qubits, ring, count)
    assert np.allclose(z, spins.mean(axis=0)) and np.allclose(zz, spins.T @ spins / len(spins))


@pytest.mark.parametrize("boundary", ["open", "ring"])
def test_long_chains_get_the_same_populations_from_light_cones(boundary):
    state = oracle.word(np.random.default_rng(71), "0001", 110)
    spec = CircuitSpec(Automaton(110, boundary, 0.9, sign="plus"), state, 3)
    assert np.abs(site_expectations(spec) - WallEvolution(spec).z()).max() < 1e-10


@pytest.mark.slow
def test_the_experiment_past_100_qubits(cli):
    # As at 17 qubits, the excited site is even, and at these depths it has not felt the ends.
    cli(
        "run --suite experiment --backend gaussian --noise 0.001 --qubits 101 --steps 0,2,4 --shots 1024 --out run"
    )
    report = report_of("run")
    rows = {row["steps"]: row for row in report["networks"] if row["measure"] == "clustering"}
    assert [rows[steps]["exact"] for steps in (2, 4)] == pytest.approx([0.0893, 0.1930], abs=5e-5)
    assert (
        near(rows[4]["postselected"], rows[4]["exact"], within=0.04)
        and rows[4]["raw"]["high"] < rows[4]["exact"]
    )
    assert near(report["error_per_cz"], 0.001, within=0.0001) and report["postselection"][0]["walls"] == 2


@pytest.mark.parametrize(
    "qubits", [pytest.param(17, marks=pytest.mark.slow), pytest.param(41, marks=pytest.mark.slow)]
)
def test_network_intervals_cover_the_exact_values_on_noiseless_shots(tmp_path, qubits):
    report = analysed(tmp_path, suite="experiment", backend="gaussian", qubits=qubits)
    assert {row.steps for row in report.networks} == set(range(30)) and report.fit.verdict == "good"
    for measure in ("clustering", "node_strength", "disparity"):
        rows = [row for row in report.networks if row.measure == measure and row.exact]
        assert np.mean([row.raw.low <= row.exact <= row.raw.high for row in rows]) >= 0.9
        assert np.median([(row.raw.high - row.raw.low) / row.exact for row in rows]) < 0.3
    rows = [row for row in report.networks if row.measure == "path_length" and row.raw and row.exact]
    assert np.mean([row.raw.low <= row.exact <= row.raw.high for row in rows]) >= 0.9
