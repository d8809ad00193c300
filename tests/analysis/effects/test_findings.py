"""Leakage, drift, angles and phases, played by the trajectory simulator on exported circuits."""

import json
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from ailments import Export, qubit_2_bad_for_a_quarter, rises_halfway
from commands import near, report_of
from planted import PlantedDevice, coherent_zz, pauli_channel
from qiskit import qasm2
from qiskit.circuit.library import RZZGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error, reset_error
from scipy import stats
from trajectories import Ailments, Circuit, play, play_export, read_export

import qcabench
from qcabench import Automaton
from qcabench.analysis.leakage import gates_on_sites
from qcabench.compile.export import logical_circuit
from qcabench.compile.steps import circuit_layers
from qcabench.model.automaton import CircuitSpec

pytestmark = pytest.mark.slow


@cache
def export(twirls=4, **settings):
    return Export(twirls, **{"qubits": 4, "expected_error": 0.005} | settings)


def one_run(ailments, seed, **settings):
    (run,) = export(**settings).runs(ailments, np.random.default_rng(seed), 1)
    return run


def places(run):
    return [(finding.kind, finding.qubits) for finding in run.findings]


def test_trajectories_follow_aers_density_matrix():
    text = qasm2.dumps(
        logical_circuit(
            circuit_layers(CircuitSpec(Automaton(3, alpha=0.6), "+r0", 2, "XZY")), 3, barriers=True
        )
    )
    z, zz = np.array([0.3, -0.2, 0.5]), np.array([0.4, -0.6])
    ailments = Ailments(error=0.02, readout=(0, 0), ry_scale=1.1, decay=0.02, z_phases=z, zz_phases=zz)
    source = qasm2.loads(text)
    circuit = source.copy_empty_like()
    for gate in source.data:
        qubits = [source.find_bit(qubit).index for qubit in gate.qubits]
        if gate.name in ("ry", "rz"):
            getattr(circuit, gate.name)(gate.params[0] * (1.1 if gate.name == "ry" else 1), qubits)
        elif gate.name == "cz":
            pair = qubits
            circuit.cz(*pair)
            circuit.append(RZZGate(zz[qubits[0]]), qubits)
        elif gate.name == "barrier":
            for qubit in qubits:
                circuit.rz(z[qubit] / 2, qubit)
            circuit.append(depolarizing_error(0.02 * 16 / 15, 2), pair)
            for qubit in qubits:
                circuit.append(reset_error(0.02), [qubit])
    circuit.save_probabilities()
    wanted = AerSimulator(method="density_matrix").run(circuit).result().data()["probabilities"]
    bits = play(Circuit(text), 40000, ailments, np.random.default_rng(0))
    assert stats.chisquare(np.bincount(bits @ [1, 2, 4]), 40000 * wanted / wanted.sum()).pvalue > 1e-4


@pytest.mark.parametrize("sublayer", [None, 0, 1])
def test_the_gates_on_each_site_are_those_of_the_circuit(sublayer):
    spec = CircuitSpec(Automaton(5, alpha=0), steps=3, sublayer=sublayer)
    played = Circuit(qasm2.dumps(logical_circuit(circuit_layers(spec), 5, barriers=True))).gates[:, 1:]
    assert gates_on_sites(spec).tolist() == np.bincount(played.ravel(), minlength=5).tolist()


def test_pauli_noise_alone_has_no_finding():
    run = one_run(Ailments(error=0.005, readout=(0.01, 0.04)), 70)
    assert places(run) == [] and run.score.method == "forward"
    assert run.effects.leakage_per_cz.high < 4e-4 and near(run.effects.angle_offset, 0, within=4e-3)
    assert near(run.effects.drift, 0, within=0.12)


@pytest.mark.parametrize(("bit", "twirls"), [(1, 4), (0, 4), (1, None)])
def test_a_leaking_qubit_is_named_and_each_leak_counts_once(bit, twirls):
    ailments = Ailments(
        error=0.005, leakage=np.array([0, 0.0015, 0, 0]), leaked_bit=bit, readout=(0.01, 0.04)
    )
    run = one_run(ailments, 71, twirls=twirls)
    assert places(run) == [("leakage", [1])] and run.findings[0].reads_as == bit
    assert run.effects.leakage_per_cz.value == pytest.approx(0.001, rel=0.25)
    assert run.score.method == "frozen" and run.error.value == pytest.approx(0.006, rel=0.1)
    # Untwirled, the leaked qubit's missing CZs are no Pauli noise, and the misfit widens the interval.
    assert near(run.error, 0.006, within=0.0006 if twirls else 0.002)


@pytest.mark.parametrize(("scale", "twirls", "sign"), [(1.01, 4, -1), (0.97, 4, 1), (1.01, None, 1)])
def test_a_wrong_angle_is_found_and_does_not_bias_the_score(scale, twirls, sign):
    ailments = Ailments(error=0.005, ry_scale=scale)
    runs = list(export(twirls=twirls).runs(ailments, np.random.default_rng(72), 3))
    truth = export(twirls=twirls).truth(ailments) if twirls else 0.005
    for run in runs:
        assert places(run) == [("angle", [])]
        assert run.effects.angle_offset.value == pytest.approx(sign * abs(scale - 1) * np.pi / 4, rel=0.4)
        assert run.error.value == pytest.approx(truth, rel=0.12)
    # Now and then a run misfits by chance, and is widened for that.
    assert sum(near(run.error, truth, within=0.12 * truth) for run in runs) >= 2


@pytest.mark.parametrize("twirls", [4, None])
def test_errors_that_rise_halfway_are_drift(twirls):
    run = one_run(Ailments(error=0.005, error_factor=rises_halfway), 73, twirls=twirls)
    assert places(run) == [("drift", [])] and run.findings[0].window == pytest.approx((0.5, 1), abs=0.05)
    assert near(run.effects.drift, 0.3, within=0.12)
    assert run.fit.verdict == "good" and near(run.error, 0.00575, within=0.0006)


def test_a_qubit_that_goes_bad_for_a_while_is_located_and_the_score_allows_for_it():
    ailments = Ailments(error=0.005, error_factor=qubit_2_bad_for_a_quarter)
    run = one_run(ailments, 74)
    error = run.error
    assert places(run) == [("drift", [2])] and run.fit.possible_bias > 0.1
    assert run.fit.verdict == "poor" or error.low < export().truth(ailments) < error.high


@pytest.mark.parametrize("shape", [{"qubits": 3}, {"qubits": 2}])
def test_phases_come_back_through_an_export_and_stay_out_of_the_score(cli, shape):
    qubits, rng = shape["qubits"], np.random.default_rng(75)
    cli(f"plan --qubits {qubits} --suite quick --steps 0,8 --shots 512 --phases --out run")
    cli("export run --twirls 4 --to files")
    rows, circuits = read_export("files")
    # Two qubits have one CZ layer a half step, where the simulator expects two.
    z, zz = rng.normal(0, 0.04, qubits), rng.normal(0, 0.04, qubits - 1)
    ailments = Ailments(
        z_phases=z * (2 if qubits == 2 else 1), zz_phases=zz, decay=3e-4, readout=(0.02, 0.05)
    )
    results = {
        row["id"]: Counter("".join(map(str, bits[::-1])) for bits in runs[0].tolist())
        for row, runs in zip(rows, play_export(rows, circuits, ailments, rng))
    }
    Path("others.json").write_text(
        json.dumps({k: v for k, v in results.items() if not k.startswith("phase")})
    )
    Path("phases.json").write_text(json.dumps({k: v for k, v in results.items() if k.startswith("phase")}))
    cli("import run others.json --simulated --keys binary")
    without = qcabench.Run("run").report().data
    cli("import run phases.json --simulated --keys binary")
    assert "- Each layer of CZ gates adds stray phases" in cli("report run --csv").out
    report = report_of("run")
    assert without["phases"] is None and report["error_per_cz"] == without["error_per_cz"]
    found = [row["angle"] for row in report["phases"]["z"] + report["phases"]["zz"]]
    assert [pair for pair in zip(found, [*z, *zz], strict=True) if not near(*pair, within=0.006)] == []
    assert "Found: stray phases" in Path("run/report.html").read_text(encoding="utf-8")
    assert Path("run/tables/phases_zz.csv").read_text().count("\n") == qubits


def test_a_ring_has_a_phase_for_every_coupler(tmp_path):
    report = qcabench.run(
        tmp_path,
        backend="gaussian",
        noise=0.004,
        qubits=4,
        boundary="ring",
        suite="quick",
        steps=[2],
        phases=True,
        shots=2048,  # Swap angles are half as sharp as phases, and need as many to be well within the bound.
    ).data
    assert [row["qubits"] for row in report["phases"]["zz"]] == [[0, 1], [1, 2], [2, 3], [3, 0]]
    assert all(near(row["angle"], 0, within=0.008) for rows in report["phases"].values() for row in rows)


def test_a_small_misfit_widens_the_interval_and_a_large_one_is_poor():
    def found(angle, shots):
        device = PlantedDevice(
            lambda bond: coherent_zz(angle).compose(pauli_channel(0.005)),
            qubits=3,
            shots=shots,
            expected_error=0.005,
        )
        return device.score(device.shots(np.random.default_rng(76), (0.01, 0.01)))

    slight, large = found(0.002, 40_000), found(0.02, 400)
    assert slight.fit.p_value < 0.01 and slight.verdict == "good" and slight.fit.possible_bias > 0
    assert slight.error.low < 0.005 < slight.error.high < 0.006
    assert large.verdict == "poor" and large.fit.outcome("goodness_of_fit") == "failed"
