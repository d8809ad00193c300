"""The measured noise in other tools, and other tools' noise in our report, against what was planted."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, near, report_of
from planted import WideDevice, pauli_channel, score_shots
from planted_models import READOUT, brickwork_zz, judged, truth
from qiskit import QuantumCircuit
from qiskit.circuit.library import SwapGate
from qiskit.quantum_info import Clifford, Pauli, PauliLindbladMap, QubitSparsePauli, SparsePauliOp, SuperOp
from qiskit_aer import AerSimulator

import qcabench
from qcabench import Automaton, InputError
from qcabench.analysis.stored import current_analysis
from qcabench.folder.run_folder import RunFolder
from qcabench.model.noise import GATE, log_fidelities


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Six qubits in Aer, with uneven noise and crosstalk."""
    return truth(6).run(tmp_path_factory.mktemp("small") / "run", np.random.default_rng(1))


@pytest.fixture
def quick(cli):
    qcabench.run("run", backend="gaussian", noise="1%", qubits=4, suite="quick")
    return qcabench.Run("run")


def sparse(pauli):
    return QubitSparsePauli(Pauli(pauli.to_label().lstrip("-i")))


def test_the_maps_give_every_measurable_fidelity_within_its_error(small):
    maps, planted = small.report().noise_maps(), truth(6).maps()
    folder = RunFolder(small)
    rates = score_shots(folder.plan, {name: each.shots for name, (each,) in folder.batches().items()}).parts
    assert list(maps) == list(planted) == list(small.layers()) and all(
        (each.rates > 0).all() for each in maps.values()
    )
    misses, sizes = [], []
    for layer, (gates, circuit) in enumerate(small.layers().items()):
        for site in range(5):
            for letters in ("XI", "YI", "ZI", "IX", "IY", "IZ", *(a + b for a in "XYZ" for b in "XYZ")):
                pauli = SparsePauliOp.from_sparse_list([(letters, [site, site + 1], 1)], 6).paulis[0]
                both = pauli, pauli.evolve(Clifford(circuit))
                found, wanted = (
                    np.log([m[gates].pauli_fidelity(sparse(p)) for p in both]).sum() for m in (maps, planted)
                )
                exposure = rates.channels.exposure(
                    np.array([p.x + 2 * p.z for p in both], dtype=np.uint8), layer
                )
                sigma = (
                    log_fidelities(rates.rates.deviations).reshape(-1, exposure.shape[1])
                    @ exposure.sum(axis=0)
                ).std()
                misses.append((found - wanted) / sigma)
                sizes.append((sigma, -wanted))
    assert np.abs(misses).max() < 4 and 0.5 < np.std(misses) < 1.3
    assert np.divide(*np.mean(sizes, axis=0)) < 0.1


def test_the_maps_predict_a_circuit_that_is_not_ours(small):
    planted = truth(6).maps()
    ideal, noisy, found = (
        brickwork_zz(planted, 32, maps) for maps in (None, planted, small.report().noise_maps())
    )
    assert noisy < ideal / 2 and ideal - found == pytest.approx(ideal - noisy, rel=0.1)


@pytest.mark.slow
def test_with_no_crosstalk_so_does_the_aer_model(tmp_path):
    planted = truth(6, crosstalk=0)
    model, maps = planted.run(tmp_path, np.random.default_rng(2)).report().aer_noise_model(), planted.maps()
    ideal, noisy, found = (
        brickwork_zz(maps, 40),
        brickwork_zz(maps, 40, maps),
        brickwork_zz(maps, 40, None, model),
    )
    assert noisy < ideal / 2 and ideal - found == pytest.approx(ideal - noisy, rel=0.1)


def test_the_aer_model_has_each_channel_in_both_directions_and_the_readout(small):
    model = small.report().aer_noise_model()
    simulator, wanted = AerSimulator(noise_model=model, seed_simulator=1), truth(6).device.coupler_errors
    for bond in range(5):
        forward, backward = (
            SuperOp(model._local_quantum_errors["cz"][(bond, bond + 1)[::way]]) for way in (1, -1)
        )
        assert 1 - forward.data.trace().real / 16 == pytest.approx(wanted[bond], rel=0.15)
        swap = SuperOp(SwapGate())
        assert forward == swap.compose(backward).compose(swap)
    circuit = QuantumCircuit(6)
    circuit.x([3, 4, 5])
    circuit.measure_all()
    bits = np.array(
        [
            list(map(int, row[::-1]))
            for row in simulator.run(circuit, shots=20000, memory=True).result().get_memory()
        ]
    )
    assert [bits[:, :3].mean(), 1 - bits[:, 3:].mean()] == pytest.approx(READOUT, rel=0.25)


@pytest.mark.parametrize("labels", [("ZI", "IZ"), None], ids=["dephasing", "depolarising"])
def test_dropping_negative_rates_biases_neither_totals_nor_fidelities(labels):
    channel = pauli_channel(0.003, labels) if labels else pauli_channel(0.003)
    device = WideDevice(lambda bond: channel, qubits=40)
    parts = device.score(device.shots(np.random.default_rng(3), READOUT)).parts
    fitted = parts.noise_model(np.zeros((40, 2)))
    kept, gates = fitted.nonnegative(), fitted.channels.kinds == GATE
    assert fitted.rates.min() < 0 <= kept.rates.min()
    assert kept.errors[gates] == pytest.approx(fitted.errors[gates], rel=1e-3)
    assert kept.error_per_cz == pytest.approx(device.truth, rel=0.02)
    # Each Pauli's decay, as a mean along the chain, moves by under a twentieth of a coupler's error.
    before, after = (
        log_fidelities(each.channels.marginals(each.rates))[gates].mean(axis=0) for each in (fitted, kept)
    )
    assert np.abs(after - before).max() < 0.05 * 2 * 0.003


def test_maps_follow_the_devices_own_gate_and_come_back_unchanged(cli):
    report = qcabench.run("run", backend="gaussian", noise="fake_brisbane", qubits=4)
    run, noise = qcabench.Run("run"), current_analysis(RunFolder("run")).noise.nonnegative()
    assert {each.num_qubits for each in report.noise_maps().values()} == {127}
    for layer, (gates, circuit) in enumerate(run.layers().items()):
        assert circuit.count_ops()["ecr"] == len(gates)
        ours = {
            (tuple(q), a): rate
            for a, q, rate in PauliLindbladMap.from_sparse_list(noise.terms(layer), 127).to_sparse_list()
        }
        # After an ECR, the CZ is completed by an X on the control and an H on the target.
        targets = {circuit.find_bit(gate.qubits[1]).index for gate in circuit if gate.name == "ecr"}
        for letters, qubits, rate in report.noise_maps()[gates].to_sparse_list():
            as_cz = "".join(
                {"X": "Z", "Z": "X"}.get(a, a) if q in targets else a for a, q in zip(letters, qubits)
            )
            assert ours[tuple(qubits), as_cz] == rate
    run.import_noise_model(report.noise_maps(), "ours")
    (row,), data = run.report().data["noise_models"], report.data
    assert row["running_over_model"]["value"] == pytest.approx(data["running_over_frozen"]["value"], rel=0.03)
    assert not row["differences"] and "ecr" in report.aer_noise_model().noise_instructions


@pytest.mark.slow
def test_pec_by_the_guide_takes_two_thirds_off_the_error(small, tmp_path, monkeypatch):
    """The guide's code, on the planted device: Aer gets the true maps, and PEC the learned ones."""
    monkeypatch.chdir(tmp_path)
    guide = (ROOT / "docs" / "noise.md").read_text("utf-8")
    code = next(block for block in guide.split("```python\n")[1:] if "pec_mitigation" in block).split("```")[
        0
    ]
    for old, new in {
        '"runs/learned"': repr(str(small.path)),
        "qubits=4": "qubits=6",
        "def noise_of(layer)": "def noise_of(layer, maps=maps)",
        "tor.layer_noise_model = model": "tor.layer_noise_model = [(a, noise_of(a, true)) for a, _ in model]",
        "simulator.warn_absent = False": "simulator.warn_absent, estimator.options.simulator.seed_simulator = False, 1",
    }.items():
        assert old in code
        code = code.replace(old, new)
    exec(code, {"true": truth(6).maps()})
    plain, cancelled = report_of("runs/pec")["estimates"]
    assert plain["rms_error"] > 0.04 and cancelled["rms_error"] < plain["rms_error"] / 3


def test_a_true_model_reads_1_half_of_it_2_and_one_without_crosstalk_is_told_apart(tmp_path):
    rows = judged(truth(6).run(tmp_path, np.random.default_rng(4)), truth(6))
    assert near(rows["true"]["running_over_model"], 1, within=0.1) and near(
        rows["half"]["running_over_model"], 2, within=0.2
    )
    assert rows["true"]["error_per_cz"] == pytest.approx(truth(6).device.truth, rel=0.01)
    assert rows["true"]["fit"]["verdict"] == "good" and not rows["true"]["differences"]
    assert {("crosstalk", 1, 2)} <= {
        (each["kind"], *each["qubits"]) for each in rows["no crosstalk"]["differences"]
    }
    assert "no crosstalk" in (tmp_path / "report.html").read_text("utf-8")
    paths = qcabench.Run(tmp_path).report().save_tables(tmp_path / "tables")
    assert {"noise_models.csv", "noise_model_differences.csv"} <= {path.name for path in paths}


@pytest.mark.slow
def test_models_are_judged_and_a_run_is_copied_on_100_qubits(tmp_path):
    planted = truth(100, 0.003, 0.002)
    run = planted.run(tmp_path / "run", np.random.default_rng(5))
    rows = judged(run, planted)
    assert near(rows["true"]["running_over_model"], 1, within=0.02) and near(
        rows["half"]["running_over_model"], 2, within=0.04
    )
    assert rows["no crosstalk"]["running_over_model"]["low"] > 1.1 and rows["no crosstalk"]["differing"] > 30
    copy = qcabench.run(tmp_path / "copy", noise=run, qubits=100).data["frozen_error_per_cz"]
    assert copy["value"] == pytest.approx(report_of(run.path)["frozen_error_per_cz"]["value"], rel=0.03)


@pytest.mark.parametrize(
    "flags",
    [
        "--backend gaussian --noise fake_guadalupe --qubits all",
        "--noise 1% --qubits 5 --unitary 0.3+0.7j,-1-0.5j",
    ],
)
def test_a_runs_own_maps_are_judged_as_its_own_rates_are(cli, flags):
    cli(f"run {flags} --suite quick --out run")
    run = qcabench.Run("run")
    run.import_noise_model(run.report().noise_maps(), "own")
    data = run.report().data
    (row,) = data["noise_models"]
    assert row["running_over_model"]["value"] == pytest.approx(data["running_over_frozen"]["value"], rel=0.05)
    assert not row["differences"] and "Factor" in cli("report run").out


def learner_results(maps, layers):
    """The `maps` as IBM's two learners give them, in memory and saved."""
    from ibm_quantum_schemas.common import F64TensorModel
    from qiskit.quantum_info import QubitSparsePauliList
    from qiskit_ibm_runtime import RuntimeEncoder
    from qiskit_ibm_runtime.results.noise_learner import LayerError, NoiseLearnerResult, PauliLindbladError
    from qiskit_ibm_runtime.results.noise_learner_v3 import NoiseLearnerV3Result, NoiseLearnerV3Results

    qubits = sorted({qubit for gates in layers for pair in gates for qubit in pair})
    shuffled, old, new, served = qubits[::-1], [], [], []
    for gates, noise in maps.items():
        terms = [(a, [shuffled.index(q) for q in on], 1) for a, on, _ in noise.to_sparse_list()]
        circuit = QuantumCircuit(len(qubits))
        for pair in gates:
            circuit.cz(*map(shuffled.index, pair))
        error = PauliLindbladError(SparsePauliOp.from_sparse_list(terms, len(qubits)).paulis, noise.rates)
        old.append(LayerError(circuit, shuffled, error))
        local = [[(a, [qubits.index(q) for q in on])] for a, on, _ in noise.to_sparse_list()]
        generators = [QubitSparsePauliList.from_sparse_list(each, len(qubits)) for each in local]
        new.append(NoiseLearnerV3Result.from_generators(generators, noise.rates))
        rates = F64TensorModel.from_numpy(np.array(noise.rates)).model_dump()
        served.append({"generators_sparse": local, "num_qubits": len(qubits), "rates": rates})
    results = NoiseLearnerResult(old[::-1]), NoiseLearnerV3Results(new)
    saved = results[0], results[1].to_pauli_lindblad_maps(), {"schema_version": "v0.2", "data": served}
    for number, each in enumerate(saved):
        Path(f"{number}.json").write_text(json.dumps(each, cls=RuntimeEncoder))
    return [*results, "0.json", "1.json", "2.json"]


def test_the_learners_results_are_taken_in_memory_and_saved(cli):
    pytest.importorskip("qiskit_ibm_runtime.results.noise_learner_v3")
    maps = qcabench.run("run", backend="gaussian", noise="fake_fez", qubits=5, suite="quick").noise_maps()
    run = qcabench.Run("run")
    for number, given in enumerate([maps, *learner_results(maps, run.layers())]):
        run.import_noise_model(given, f"form {number}")
    first, *others = [row | {"label": None} for row in run.report().data["noise_models"]]
    assert len(others) == 5 and all(row == first for row in others)


def noise(*terms, qubits=4):
    return PauliLindbladMap.from_sparse_list(terms or [("ZZ", [0, 1], 0.01)], qubits)


EVEN, ODD = ((0, 1), (2, 3)), ((1, 2),)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({EVEN: noise()}, "lacks the layer with the gate on 1-2"),
        ({((0, 1),): noise(), ODD: noise()}, "lacks this run's gate on 2-3"),
        ({EVEN: noise(), ((1, 2), (3, 4)): noise()}, "has a gate on 3-4"),
        ({EVEN: noise(qubits=6), ODD: noise()}, "acts on 6, and the device has 4"),
        ({EVEN: noise(("XYZ", [0, 1, 2], 0.1)), ODD: noise()}, "XYZ on 3 qubits"),
        ({EVEN: noise(("X", [0], np.nan)), ODD: noise()}, "rate nan"),
        ({EVEN: noise(("X", [0], 0.0)), ODD: noise(("X", [0], 0.0))}, "no error on this run's qubits"),
        ({"even": noise(), ODD: noise()}, "names no layer"),
        ([noise()], "has 1 layers, and this run 2"),
        ({EVEN: 0.01, ODD: 0.01}, "no Pauli-Lindblad maps"),
        (None, "no Pauli-Lindblad maps"),
        ("absent.json", "absent.json"),
    ],
)
def test_a_model_for_other_layers_or_qubits_is_refused(cli, given, cause):
    run = qcabench.plan("run", backend="gaussian", noise="1%", qubits=4, suite="quick")
    with pytest.raises(InputError, match=cause):
        run.import_noise_model(given, "bad")
    assert not Path("run/noise_models").exists()


def test_a_model_under_a_used_label_replaces_the_earlier_one_and_keeps_it(quick):
    for rate in (0.01, 0.01, 0.02):
        quick.import_noise_model({EVEN: noise(("ZZ", [0, 3], rate)), ODD: noise(("X", [0], rate))}, "mine")
    (row,) = quick.report().data["noise_models"]
    assert (
        row["error_per_cz"] == pytest.approx(2 * 0.02 / 3, rel=0.03)
        and len(list(Path("run/replaced").iterdir())) == 1
    )


def test_runs_that_measure_no_noise_say_so(cli):
    report = qcabench.run("run", backend="gaussian", noise="1%", state="0100", steps=[1])
    for refused in (report.noise_maps, report.aer_noise_model, lambda: qcabench.simulator("run")):
        with pytest.raises(InputError, match="measured no single coupler"):
            refused()
    with pytest.raises(InputError, match="cannot test a noise model"):
        qcabench.Run("run").import_noise_model({}, "any")


@pytest.mark.parametrize("how", ["gaussian", "aer", pytest.param("simulator", marks=pytest.mark.slow)])
def test_a_copy_of_a_run_has_its_couplers_and_crosstalk(small, tmp_path, how):
    where = (
        {"backend": qcabench.simulator(small, seed=1)}
        if how == "simulator"
        else {"backend": how, "noise": small}
    )
    source, copy = small.report().data, qcabench.run(tmp_path, layout=range(6), **where).data
    assert near(copy["frozen_error_per_cz"], source["frozen_error_per_cz"]["value"], within=0.0008)
    for before, after in zip(source["bonds"], copy["bonds"]):
        assert near(after["error"], before["error"]["value"], within=0.003)
    assert near(copy["bonds"][1]["crosstalk"], source["bonds"][1]["crosstalk"]["value"], within=0.002)
    assert copy["bonds"][1]["crosstalk"]["low"] > 0.002


def test_predictions_under_measured_noise_match_its_shots(small, cli):
    strings, flags = (
        ["Z2 Z3", "Y2", "Z1 X4", "Z0 Z5"],
        f"--noise {small.path} --layout 0,1,2,3,4,5 --state 0r0100 --steps 3",
    )
    words = " ".join(f"'{each}'" for each in strings)
    found = cli.json(f"predict {flags} --pauli {words} --bits 000100")
    cli(f"run {flags} --pauli {words} --shots 100000 --out copy")
    assert found["method"] == "noisy_pairs+density_matrix" and 0 < found["probabilities"][0] < 1
    for row, value in zip(report_of("copy")["observables"], found["expectations"]):
        assert near(row["raw"], value, within=0.01)
    same = qcabench.expectations(Automaton(6), strings, state="0r0100", steps=3, noise=small, layout=range(6))
    assert (
        same.tolist() == found["expectations"]
        and abs(same - qcabench.expectations(Automaton(6), strings, state="0r0100", steps=3)).max() > 0.03
    )


def test_a_wide_prediction_gives_pairs_and_refuses_the_rest(cli):
    flags = "predict --qubits 100 --noise 0.3% --state r --steps 0"
    assert cli.json(f"{flags} --readout-error 0.1 --pauli Y50")["expectations"] == pytest.approx([0.8])
    cli.refuses(f"{flags} --pauli 'Z10 X60'", "Past 12 qubits", "qcabench run")


def test_couplers_that_were_not_measured_take_the_calibration_or_are_refused(cli, quick):
    cli.refuses("plan --noise run --qubits 5 --out longer", "4")
    cli("run --backend gaussian --noise fake_guadalupe --qubits 4 --suite quick --out part")
    assert "did not measure" not in cli("plan --noise part --qubits 3 --out inside").out
    assert "calibrated errors" in " ".join(
        cli("run --noise part --qubits 7 --suite quick --out beyond").out.split()
    )
