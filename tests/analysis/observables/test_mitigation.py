"""An experiment's PUBs, and an Estimator's answers to them."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import contents, report_of
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import RuntimeEncoder
from sample_runs import LABEL, result_of
from stand_ins import StandIn, make_target

import qcabench

PAULIS = ["Y1", {"mix": SparsePauliOp(["IZX", "III"], [0.5, 2])}, "X0 Z2", "Y1"]
SETTINGS = {"qubits": 3, "beta": 0.3, "state": "+r0", "paulis": PAULIS, "steps": [2, 0, 1]}


@pytest.fixture
def run(cli):
    return qcabench.plan("run", **SETTINGS)


def checked(run):
    return result_of(run).estimates


def ideal(run):
    return StatevectorEstimator().run(run.pubs()).result()


@pytest.mark.parametrize("gates", [None, "fake_manila", "r cz", "rz r rxx", "rz sx ecr"])
def test_pubs_are_ready_for_the_backend_and_give_the_exact_values(tmp_path, gates):
    backend = gates
    if " " in (gates or ""):
        backend = StandIn(make_target(gates.split(), None) if "rxx" in gates else make_target(gates.split()))
    run = qcabench.plan(tmp_path, backend=backend, layout=gates and [4, 3, 2], **SETTINGS)
    pubs = run.pubs()
    assert [circuit.name[:6] for circuit, _ in pubs] == ["pub-t0", "pub-t1", "pub-t2"]
    assert pubs[0].observables[0] == SparsePauliOp("IYIII" if gates else "IYI")
    if isinstance(backend, StandIn):
        assert pubs[2].circuit.count_ops().keys() <= {"barrier", *backend.target} - {"measure"}
    assert run.import_estimates(ideal(run), "ideal") == 12
    (row,) = checked(run)
    assert row.rms_error < 1e-10 and row.coverage == 1 and np.std([each.exact for each in row.values]) > 0.5
    assert [each.observable for each in row.values[:4]] == ["IYI", "mix", "XIZ", "IYI"]


def test_the_error_and_the_honesty_of_the_bars_are_those_that_were_planted(tmp_path):
    run = qcabench.plan(tmp_path, qubits=40, state="01+", steps="1-10")
    automaton, rng = qcabench.Automaton(40), np.random.default_rng(0)
    exact = [
        qcabench.expectations(automaton, pub.observables, state="01+", steps=t + 1)
        for t, pub in enumerate(run.pubs())
    ]
    values = np.array(exact) + rng.normal(0, 0.02, (10, 79))
    for label, sigma in {"honest": 0.02, "too_narrow": 0.01, "too_wide": 0.08}.items():
        run.import_estimates({"evs": values, "stds": np.full_like(values, sigma)}, label)
    run.import_estimates(list(values), "none")
    rows = checked(run)
    assert [row.error_bars for row in rows] == [row.label for row in rows]
    assert [row.coverage for row in rows[:3]] == pytest.approx([0.95, 0.673, 1], abs=0.04)
    assert all(row.rms_error == pytest.approx(0.02, rel=0.08) for row in rows) and rows[3].coverage is None


def test_saved_results_import_and_show_beside_the_raw_shots(cli):
    run = qcabench.plan("run", backend="gaussian", noise=0.05, shots=500, **SETTINGS)
    result = BackendEstimatorV2(backend=qcabench.simulator(0.05, qubits=3, seed=0)).run(run.pubs()).result()
    plain = [{name: pub.data[name].tolist() for name in ("evs", "stds")} for pub in result]
    Path("encoded.json").write_text(json.dumps(result, cls=RuntimeEncoder))
    Path("plain.json").write_text(json.dumps(plain), encoding="utf-16")
    Path("rest.json").write_text(json.dumps({"results": [{"data": pub, "metadata": {}} for pub in plain]}))
    np.savez("arrays.npz", **{name: [pub[name] for pub in plain] for name in ("evs", "stds")})
    for name in ("encoded.json", "plain.json", "rest.json", "arrays.npz"):
        assert "Imported 12 values" in cli(f"import run {name} --label {name}").out
    run.import_estimates(result, LABEL)
    out = cli("report run").out
    assert "PARTIAL" not in out and "SIMULATED" in out and "rest.json" in out
    run.submit()
    assert "raw shots" in cli("report run --csv").out
    rows = report_of("run")["estimates"]
    assert len(rows) == 5 and len({(row["rms_error"], row["coverage"]) for row in rows}) == 1
    assert rows[0]["rms_error"] == pytest.approx(rows[0]["raw_rms_error"], rel=0.5)
    assert "<script>alert" not in Path("run/report.html").read_text(encoding="utf-8")


def test_values_that_do_not_match_the_pubs_are_refused(run, cli):
    result, other = ideal(run), qcabench.plan("other", **SETTINGS | {"state": "0"})
    good, before = np.array([pub.data.evs for pub in result]), contents("run")
    for bad, words in (
        (list(result)[:2], "answers 2 PUBs"),
        (list(result)[::-1], "answer 0 is to pub-t2"),
        (ideal(other), "answer 0 is to pub-t0"),
        (good[:, :3], "for 4 observables"),
        (good * np.nan, "no real number"),
        ({"evs": good, "stds": -1 - 0 * good}, "negative"),
        ([{"counts": {"000": 3}}] * 3, "no `evs`"),
        (7, "no Estimator values"),
        ("nowhere.json", "Cannot read"),
    ):
        with pytest.raises(qcabench.InputError, match=words):
            run.import_estimates(bad, "bad")
    assert contents("run") == before
    with pytest.raises(qcabench.InputError, match="label"):
        run.import_estimates(result, " ")
    with pytest.raises(qcabench.InputError, match="needs an experiment"):
        qcabench.plan("suite", suite="quick").pubs()


def test_a_label_that_is_used_again_loses_nothing(run, caplog):
    for value in (0.1, 0.1, 0.2):
        run.import_estimates(np.full((3, 4), value), "again")
    (row,) = checked(run)
    (kept,) = Path("run/replaced").iterdir()
    assert row.values[0].value == 0.2 and json.loads(kept.read_text())["values"][0][0] == 0.1


@pytest.mark.slow
def test_extrapolation_at_100_qubits_brings_the_error_down_threefold(tmp_path):
    backend = qcabench.simulator(0.003, qubits=100, seed=0)
    run = qcabench.plan(
        tmp_path,
        backend=backend,
        qubits=100,
        state="0",
        paulis=[f"Z{j} Z{j + 1}" for j in range(99)],
        steps=[8],
    )
    ((circuit, observables),) = run.pubs()
    results = []
    for times in (1, 3, 5):
        folded = circuit.copy_empty_like()
        for instruction in circuit.data:
            for _ in range(times if instruction.name == "cz" else 1):
                folded.append(instruction)
        results.append(BackendEstimatorV2(backend=backend).run([(folded, observables)]).result())
    values, sigmas = (np.array([each[0].data[name] for each in results]) for name in ("evs", "stds"))
    weights = np.array([15, -10, 3]) / 8
    run.import_estimates(results[0], "none")
    run.import_estimates([(weights @ values, np.sqrt(weights**2 @ sigmas**2))], "Richardson")
    report = run.report()
    plain, mitigated = report.data["estimates"]
    assert mitigated["rms_error"] < plain["rms_error"] / 3 and "times smaller" in report.html()
    assert plain["error_bars"] == "too_narrow" and mitigated["coverage"] > 0.8
    assert "pure noise" not in report.html()  # With no shots, there is nothing to hold it against.


@pytest.mark.slow
def test_ibms_estimator_at_two_resilience_levels(ibm, cli):
    from qiskit_ibm_runtime import Estimator, QiskitRuntimeService

    ibm.add_device("ibm_boston")
    ibm.error_per_gate, ibm.readout = 0.001, (0.03, 0.06)
    backend = QiskitRuntimeService().backend("ibm_boston")
    run = qcabench.plan("run", backend=backend, qubits=4, state="0100", steps=[0, 2])
    for level in (0, 1):
        job = Estimator(backend, options={"resilience_level": level}).run(run.pubs(), precision=0.02)
        run.import_estimates(job.result(), f"resilience {level}")
    assert "resilience 1" in cli("report run").out
    none, readout = report_of("run")["estimates"]
    assert readout["rms_error"] < none["rms_error"] / 2 and readout["coverage"] > none["coverage"]
