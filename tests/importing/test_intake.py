"""Export, a run elsewhere, import."""

import io
import json
from collections import Counter
from functools import cache
from pathlib import Path

import cirq
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm
from commands import contents, near, report_of
from planted import PlantedDevice, coherent_zz, pauli_channel
from qiskit import qasm3, qpy
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qcabench
from qcabench.folder.batches import pooled_shots
from qcabench.folder.run_folder import RunFolder

FLAGS = "--qubits 6 --suite quick"


def qiskit_counts(raw):
    return Counter("".join(map(str, row[::-1])) for row in raw.tolist())


@cache
def device(coherent=0.0):
    return PlantedDevice(
        lambda bond: coherent_zz(coherent).compose(pauli_channel(0.01)), qubits=6, suite="quick", shots=700
    )


@cache
def measured(coherent=0.0, readout=(0.01, 0.03), seed=60):
    """Qiskit counts for each circuit, in the manifest's order, with more shots than planned."""
    shots = device(coherent).shots(np.random.default_rng(seed), readout)
    return {name: qiskit_counts(each.raw) for name, each in shots.items()}


def write(folder, results):
    Path(folder).mkdir(exist_ok=True)
    for name, counts in results.items():
        Path(folder, f"{name}.json").write_text(json.dumps(counts))


def total_shots():
    return sum(map(len, qcabench.Run("run").shots().values()))


@pytest.fixture
def planned(cli):
    cli(f"plan {FLAGS} --out run")
    return cli


@pytest.mark.slow
@pytest.mark.parametrize("twirls", ["", "--twirls 3"])
def test_cirq_runs_the_qasm_and_the_noise_is_recovered(cli, twirls):
    cli("plan --qubits 3 --suite quick --steps 0,3 --shots 3000 --out run")
    cli(f"export run --format qasm2 --no-barriers --to files {twirls}")
    simulator = cirq.DensityMatrixSimulator(seed=61)
    for row in json.loads(Path("files/manifest.json").read_text())["circuits"]:
        noisy = circuit_from_qasm(Path("files", row["file"]).read_text()).map_operations(
            lambda op: [op, cirq.depolarize(0.02, 2).on(*op.qubits)] if len(op.qubits) == 2 else op
        )
        cirq.to_json(simulator.run(noisy, repetitions=row["shots"]), f"files/{row['id']}.json")
    cli("import run files --simulated --device cirq")
    cli("report run")
    report = report_of("run")
    assert near(report["error_per_cz"], 0.02, within=0.002) and report["error_per_cz"]["high"] < 0.023
    assert (report["backend"], report["simulated"], report["calibration_error_per_cz"]) == (
        "cirq",
        True,
        None,
    )


@pytest.mark.slow
def test_twirled_copies_turn_a_coherent_error_into_pauli_noise(cli):
    cli("plan --qubits 2 --suite quick --steps 0,8 --shots 1536 --out run")
    paths = qcabench.Run("run").export("files", "qpy", twirls=24)
    model = NoiseModel()
    model.add_all_qubit_quantum_error(coherent_zz(0.2), "cz")
    circuits = [qpy.load(io.BytesIO(path.read_bytes()))[0] for path in paths]
    result = (
        AerSimulator(noise_model=model, method="density_matrix")
        .run(circuits, shots=64, seed_simulator=62)
        .result()
    )
    Path("all.json").write_text(json.dumps(result.get_counts()))
    cli("import run all.json")
    cli("report run")
    report = report_of("run")
    assert near(report["error_per_cz"], np.sin(0.1) ** 2, within=0.003) and report["fit"]["verdict"] == "good"

    simulator = AerSimulator(noise_model=model, method="density_matrix")
    Path("again.json").write_text(
        json.dumps(simulator.run(circuits, shots=32, seed_simulator=63).result().get_counts())
    )
    cli("import run again.json --add")
    assert all(
        pooled_shots(each).blocks.tolist() == [96] * 24 for each in RunFolder("run").batches().values()
    )
    write("plain", {next(iter(qcabench.Run("run").circuits())): {"00": 2}})
    cli.refuses("import run plain --no-check --add", "plain and its twirled")


def test_small_batches_with_equal_counts_are_all_kept_and_none_twice(cli):
    quiet = PlantedDevice(lambda bond: pauli_channel(0.003), qubits=3, suite="quick", steps=[0, 2], shots=40)
    cli("plan --qubits 3 --suite quick --steps 0,2 --out run")
    rng = np.random.default_rng(64)
    for batch in "abcd":
        write(
            batch, {name: qiskit_counts(each.raw) for name, each in quiet.shots(rng, (0.002, 0.002)).items()}
        )
    assert (
        "already"
        not in cli("import run a b c --keys binary --add").err + cli("import run d --keys binary --add").err
    )
    assert "Imported 0 shots" in cli("import run d c b a --keys binary").out
    assert total_shots() == 4 * 40 * len(quiet.plan.circuits)


def test_a_circuit_with_no_error_seen_still_has_an_interval(cli):
    Path("clean.json").write_text('{"00000000": 30}')
    found = cli.json("score clean.json --steps 2 --readout-error 0")
    assert (
        found["error_per_cz"]["high"] > 3 / (30 * 28)
        and found["signal"]["low"] < 0.92 > found["xeb"]["xeb"]["low"]
    )


@pytest.mark.slow
def test_qasm3_files_keep_their_barriers_and_gates(cli):
    cli("plan --qubits 3 --suite quick --steps 1 --out run")
    cli("export run --format qasm3 --twirls 0 --to files")
    for name, circuit in qcabench.Run("run").circuits().items():
        assert qasm3.load(f"files/{name}.qasm").count_ops() == circuit.count_ops()
        gates = ("-t1-" in name) * (2 if name.startswith("frozen") else 4)
        assert circuit.count_ops().get("barrier", 0) == circuit.count_ops().get("cz", 0) == gates
    cli.refuses("export run --twirls 2 --to files", "other circuits")


@pytest.mark.slow
def test_a_folder_of_counts_with_other_shot_numbers(planned):
    write("counts", measured())
    planned("import run counts")
    planned("report run")
    assert near(report_of("run")["error_per_cz"], 0.01, within=0.0012) and total_shots() == 700 * len(
        measured()
    )

    Path("keyed.json").write_text(json.dumps({name.upper(): counts for name, counts in measured().items()}))
    Path("ordered.json").write_text(json.dumps(list(measured().values())))
    for again in ("counts", "keyed.json", "ordered.json"):
        assert "already in the run" in planned(f"import run {again}").err
    assert total_shots() == 700 * len(measured())
    write("more", measured(seed=63))
    planned("import run more --add")
    assert total_shots() == 1400 * len(measured())
    planned("import run more --replace")
    assert total_shots() == 700 * len(measured()) and len(list(Path("run/replaced").iterdir())) == len(
        measured()
    )


@pytest.mark.slow
def test_devices_are_not_mixed_and_can_be_relabelled(planned):
    write("counts", measured())
    write("more", measured(seed=63))
    planned("import run counts --device A")
    planned.refuses("import run more --device B --add", "'A'", "--replace")
    planned.refuses("import run counts --simulated", "--replace")
    planned("import run counts --device B --simulated --replace")
    report = qcabench.Run("run").report().data
    assert (report["backend"], report["simulated"], report["shots"]) == ("B", True, 700 * len(measured()))


def test_reversed_bits_are_refused_until_the_order_is_given(planned):
    write(
        "counts", {name: {key[::-1]: n for key, n in counts.items()} for name, counts in measured().items()}
    )
    before = contents("run")
    planned.refuses("import run counts", "reversed", "--bit-order")
    planned.refuses(f"import run {next(Path('counts').glob('frozen-t0-*'))}", "reversed")
    assert contents("run") == before
    planned("import run counts --bit-order left")
    planned("report run")
    assert near(report_of("run")["error_per_cz"], 0.01, within=0.0012)


@pytest.mark.parametrize("muddle", ["shifted", "sorted", "frozen-t24", "running-t1"])
def test_results_matched_to_the_wrong_circuits_are_refused(planned, muddle):
    names = list(measured())
    order = {"shifted": names[1:] + names[:1], "sorted": sorted(names)}.get(muddle)
    if order is None:
        first, second = [name for name in names if name.startswith(muddle)][:2]
        order = [{first: second, second: first}.get(name, name) for name in names]
    Path("all.json").write_text(json.dumps([measured()[name] for name in order]))
    planned.refuses("import run all.json", "wrong circuits")
    assert not qcabench.Run("run").shots()
    planned("import run all.json --no-check")
    planned("report run")
    assert report_of("run")["fit"]["verdict"] != "good"


@pytest.mark.parametrize(
    "fault",
    [
        {"coherent": 0.15},
        {"readout": (0.0, 1.0)},
        {"readout": (0.5, 0.5)},
        {"readout": ((0, 1), *[(0, 0)] * 5)},
    ],
)
def test_a_faulty_device_is_not_mistaken_for_muddled_files(planned, fault):
    write("counts", measured(**fault))
    planned("import run counts")
    assert total_shots() == 700 * len(measured())


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (None, '{"0101": 5}', "width"),
        (None, '{"010101": -5}', "negative"),
        (None, '{"0101', "cut short"),
        ("frozen-t0-00000000", '{"010101": 5}', "unknown circuit"),
    ],
)
def test_one_bad_file_leaves_the_run_as_it_was(planned, name, text, cause):
    write("counts", measured())
    Path("counts", f"{name or max(measured())}.json").write_text(text)
    before = contents("run")
    planned.refuses("import run counts", cause)
    assert contents("run") == before


def test_imported_and_simulated_shots_are_never_pooled(cli):
    write("counts", measured())
    cli(f"plan {FLAGS} --backend gaussian --out first")
    cli(f"plan {FLAGS} --backend gaussian --out second")
    cli("submit first")
    cli.refuses("import first counts", "not mixed")
    cli("import second " + str(next(Path("counts").iterdir())))
    cli.refuses("submit second", "not mixed")


def test_scoring_one_circuit(cli):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.01 * 16 / 15, 2), "cz")
    circuit = qcabench.circuit(qcabench.Automaton(7, beta=0.5), state="0100000", steps=2)
    counts = (
        AerSimulator(noise_model=model).run(circuit, shots=32_000, seed_simulator=64).result().get_counts()
    )
    Path("shots.json").write_text(json.dumps(counts))
    flags = "shots.json --beta 0.5 --state 0100000 --steps 2 --readout-error 0"
    found = cli.json(f"score {flags}")
    assert near(found["error_per_cz"], 0.01, within=0.0012) and found["error_per_cz"]["high"] < 0.012
    assert found["populations"]["postselected_error"] < found["populations"]["raw_error"]
    assert "not a fidelity" in cli(f"score {flags}").out
    cli.refuses(f"score {flags} --bit-order left", "reversed")
    cli.refuses("score shots.json --state 0001010 --steps 1", "contradict")
    cli.refuses(f"score {flags} --qubits 9", "width")
