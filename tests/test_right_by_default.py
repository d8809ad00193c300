"""Defaults that once gave a wrong number, a false refusal or a stale file, each with its right value."""

import json
import shutil
from collections import Counter
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import pytest
from commands import near, report_of
from made_up_devices import listed_target
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, UnitaryGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector, process_fidelity, state_fidelity
from qiskit.result import Result
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeKolkataV2, FakeSherbrooke
from stand_ins import ERROR, Job, StandIn

import qcabench
from qcabench.api.results import check_limit
from qcabench.device.calibration import Device
from qcabench.device.layout import choose_layout
from qcabench.device.sources import from_target
from qcabench.folder.run_folder import RunFolder
from qcabench.model import bits_text

pytestmark = pytest.mark.usefixtures("cli")
QUICK = "--backend gaussian --qubits 4 --suite quick"


def shots_of(folder, noise, seed=0):
    """The shots of a simulated run, as a stack would give them for a plan of 4 qubits."""
    run = qcabench.plan(
        folder,
        backend="gaussian",
        noise=noise,
        qubits=4,
        steps=[0, 2, 16],
        shots=200,
        suite="quick",
        seed=seed,
    )
    run.submit()
    return {
        name: [bits_text(row[::-1]) for row in batch.shots.raw]
        for name, (batch,) in RunFolder(run).batches().items()
    }


def plan_for_import(folder="run", **settings):
    return qcabench.plan(
        folder, **{"qubits": 4, "steps": [0, 2, 16], "shots": 200, "suite": "quick"} | settings
    )


def test_a_partial_run_fails_the_alert(cli):
    cli(f"run {QUICK} --noise 0.3% --out run --fail-above 1%")
    next(Path("run/shots").glob("running-*")).unlink()
    assert "partial" in cli("report run --fail-above 1%", 3).err


def test_a_poor_fit_is_judged_by_its_upper_end():
    report = qcabench.run("run", backend="gaussian", noise="0.3%", qubits=4, suite="quick")
    between = (report.error_per_cz.value + report.error_per_cz.high) / 2
    check_limit(report, between)
    report._data.fit.verdict = "poor"
    check_limit(report, report.error_per_cz.high)
    with pytest.raises(qcabench.AlertError, match="poor"):
        check_limit(report, between)


def test_an_alert_that_could_not_fail_is_refused(cli):
    for limit in ("1", "0.5", "2"):
        cli.refuses(f"run {QUICK} --out run --fail-above {limit}", f"{limit}%")
    assert not Path("run").exists()
    cli(f"run {QUICK} --noise 0.3% --out run")
    cli.refuses(f"run {QUICK} --noise 0.3% --out run --fail-above 1%", "already done", "report --fail-above")
    cli("report run --fail-above 1%")


def test_new_shots_for_a_circuit_that_has_some_need_a_flag():
    first, other, run = shots_of("a", "0.3%"), shots_of("b", "1.5%"), plan_for_import()
    total = run.import_shots(first)
    longer = {name: [*shots, shots[0]] for name, shots in first.items()}
    assert run.import_shots(first) == 0
    for given in (longer, other):
        with pytest.raises(qcabench.InputError, match=r"--replace.*--add"):
            run.import_shots(given)
    assert run.report().data["shots"] == total
    run.import_shots(longer, replace=True)
    assert run.report().data["shots"] == total + len(first)
    run.import_shots(shots_of("c", "0.3%", seed=1), add=True)
    assert run.report().data["shots"] == 2 * total + len(first)


def test_two_runs_in_one_import_are_not_pooled_unasked(cli):
    plan_for_import()
    for name, noise in (("a", "0.3%"), ("b", "1.5%")):
        Path(f"{name}.json").write_text(json.dumps(shots_of(name, noise)))
    cli.refuses("import run a.json b.json", "several different results", "--add")
    cli("import run a.json a.json")


def test_a_plan_for_other_qubits_refuses_the_file():
    with pytest.raises(qcabench.InputError, match="other qubits"):
        plan_for_import(layout=[4, 5, 6, 7]).import_shots(shots_of("a", "0.3%"))


def test_tables_and_figures_follow_the_report(cli):
    run = plan_for_import()
    run.import_shots(shots_of("a", "0.3%"))
    cli("report run --csv --figures svg --coupler 1-2")
    for name in ("tables/mine.csv", "figures/mine.svg", "figures/budget.svg"):
        Path("run", name).write_text("old")
    before = {
        path: path.read_bytes()
        for path in map(Path, ("run/figures/summary.svg", "run/figures/decay-1-2.svg"))
    }
    run.import_shots(shots_of("b", "1.5%"), replace=True)
    error = run.report().error_per_cz
    heading, row = (
        line.split(",") for line in Path("run/tables/summary.csv").read_text("utf-8-sig").splitlines()
    )
    assert (
        float(row[heading.index("error_per_cz")]) == pytest.approx(error.value, rel=0.01) and error.low > 0.01
    )
    assert all(path.read_bytes() != content for path, content in before.items())
    assert Path("run/tables/mine.csv").exists() and Path("run/figures/mine.svg").exists()
    assert not Path("run/figures/budget.svg").exists() and list(Path("run/replaced").glob("budget*"))


def test_a_lost_calibration_predicts_nothing(cli):
    cli("run --backend gaussian --noise fake_fez --qubits 5 --out run")
    Path("run/calibration.json").unlink()
    said, report = cli("report run").out, report_of("run")
    assert report["calibration_error_per_cz"] is None and not report["suspects"]
    assert "calibration.json" in said and report["provenance"]["noise"] == "fake_fez"


@pytest.mark.parametrize("gate", ["cz", "cx", "ecr", "swap"])
def test_no_two_qubit_gate_is_noiseless_in_the_aer_model(gate):
    report = qcabench.run("run", backend="gaussian", noise="fake_manila", layout=[0, 1, 2], readout_error=0)
    errors = {tuple(row["qubits"]): row for row in report.data["couplers"]}
    wanted = {
        (1, 0): errors[0, 1]["error"]["value"],
        (3, 4): errors[3, 4]["calibration"],
        (0, 4): report.data["median_coupler_error"],
    }
    simulator = AerSimulator(noise_model=report.aer_noise_model())
    for pair, error in wanted.items():
        assert gate_fidelity(simulator, gate, pair) == pytest.approx(1 - error, abs=0.05 * error)


def gate_fidelity(simulator, gate, pair):
    """That of this `gate` on this `pair` of five qubits, each of which starts in a Bell pair."""

    def circuit(width, qubits, partners):
        built = QuantumCircuit(width)
        for qubit, partner in zip(qubits, partners):
            built.h(qubit)
            built.append(
                UnitaryGate(Operator(CXGate())), [qubit, partner]
            )  # No coupler has these, so it is perfect.
        getattr(built, gate)(*qubits)
        return built

    noisy = circuit(7, pair, [5, 6])
    noisy.save_density_matrix([*pair, 5, 6])
    state = simulator.run(noisy, method="density_matrix").result().data()["density_matrix"]
    return state_fidelity(state, Statevector(circuit(4, [0, 1], [2, 3])))


def scored_on(backend, **settings):
    return qcabench.run("run", backend=backend, suite="quick", steps=[0, 2, 8], shots=256, **settings)


@pytest.mark.parametrize("in_options", [False, True])
def test_aer_runs_the_gates_that_its_model_has_noise_for(in_options):
    model = NoiseModel()
    for pair in ((1, 0), (2, 1)):
        model.add_quantum_error(depolarizing_error(0.025 * 16 / 15, 2), "cx", pair)
    given = {"run_options": {"noise_model": model}} if in_options else {}
    report = scored_on(AerSimulator() if in_options else AerSimulator(noise_model=model), qubits=3, **given)
    assert near(report.error_per_cz, 0.025, 0.006)


@pytest.mark.slow
def test_the_model_of_a_chip_is_run_in_its_own_directions():
    model = NoiseModel.from_backend(FakeSherbrooke())
    gate = 1 - process_fidelity(model._local_quantum_errors["ecr"][1, 0].to_quantumchannel())
    error = scored_on(AerSimulator(noise_model=model), qubits=2).error_per_cz
    assert gate > 0.009 and near(error, gate + 0.002, 0.003)  # The pulses add about 0.2%.
    shutil.rmtree("run")
    with pytest.raises(qcabench.InputError, match=r"run perfectly. Give layout=\[\d"):
        scored_on(AerSimulator(noise_model=NoiseModel.from_backend(FakeKolkataV2())), qubits=5)


class Named(StandIn):
    """Its results are Qiskit's, in the reverse order, and in each job the circuits that `fails` picks give none."""

    fails = staticmethod(lambda place: False)

    def run(self, circuits, **options):
        tables = super().run(circuits, **options).result().get_counts
        results = [
            {
                "shots": options["shots"],
                "success": not self.fails(place),
                "header": {"name": circuit.name},
                "data": {} if self.fails(place) else {"counts": tables(place)},
            }
            for place, circuit in enumerate(circuits)
        ]
        result = Result.from_dict(
            {"success": all(each["success"] for each in results), "results": results[::-1]}
        )
        return SimpleNamespace(
            job_id=Job(str(len(self.sent)), []).job_id, status=lambda: "DONE", result=lambda: result
        )


def test_a_providers_results_are_matched_by_name():
    assert near(scored_on(Named(), qubits=3).error_per_cz, ERROR, 0.3 * ERROR)


def test_one_failed_circuit_loses_no_other():
    backend = Named()
    backend.fails = lambda place: place == 20
    report = scored_on(backend, qubits=3)
    names = Counter(circuit.name for circuits, _ in backend.sent for circuit in circuits)
    lost = sum(options["shots"] for circuits, options in backend.sent if len(circuits) > 20)
    assert set(names.values()) == {1} and report.data["shots"] == backend.shots_taken - lost > 50 * lost


def test_a_stuck_qubit_is_named_and_stops_no_run(caplog):
    class Stuck(StandIn):
        def write(self, key, circuit):
            return "0" + key[1:]

        def run(self, circuits, **options):
            job = super().run(circuits, **options)
            result = self._aer.run(
                circuits, shots=options["shots"], seed_simulator=10**6 * len(self.sent)
            ).result()
            job._tables = [
                Counter(
                    self.write(key, None) for key, n in result.get_counts(place).items() for _ in range(n)
                )
                for place in range(len(circuits))
            ]
            return job

    report = scored_on(Stuck(), layout=[0, 1, 2])
    assert "qubits [2] carries no signal" in caplog.text and not report.data["partial"]
    assert near(report.data["couplers"][0]["error"], ERROR, 0.4 * ERROR) and "qubit 2" in str(report)


@pytest.mark.parametrize("qubits", [3, 4, 5, 8])
def test_a_rise_of_every_coupler_blames_no_part_and_is_told_in_the_order_of_time(qubits):
    for day, noise in enumerate(("2%", "5%"), 1):
        run = qcabench.plan(f"day{day}", qubits=qubits, expected_error=noise)
        source = qcabench.plan(f"source{day}", backend="gaussian", qubits=qubits, noise=noise)
        source.submit()
        shots = {name: batch.shots.raw for name, (batch,) in RunFolder(source).batches().items()}
        run.import_shots(shots, date=f"2026-03-0{day}", device="lab")
    for order in (("day1", "day2"), ("day2", "day1")):
        comparison = qcabench.compare(*order)
        (difference,) = comparison.data["differences"]
        assert (
            not difference["qubits"]
            and not difference["couplers"]
            and not comparison.data["histories"][0]["parts"]
        )
        assert "day2 is significantly worse than day1" in str(comparison)


def test_an_error_bar_longer_than_its_range_is_not_honest():
    run = qcabench.plan("run", qubits=3, paulis=["Z0"], steps=[1])
    run.import_estimates([([1e6], [1e7])], "wild")
    assert run.report().data["estimates"][0]["error_bars"] == "too_wide"


def test_the_default_export_is_twirled_and_says_its_size(cli):
    cli("plan --qubits 3 --suite quick --out run")
    said = cli("export run --to files")
    rows = json.loads(Path("files/manifest.json").read_text())["circuits"]
    assert len(rows) == 4 * len(RunFolder("run").plan.circuits) and rows[-1]["id"].endswith("-w003")
    assert f"{len(rows)} circuits" in said.out and "are 32." in said.out and "its own seed" in said.err
    cli("export run --to plain --twirls 0")
    assert len(list(Path("plain").glob("*.qasm"))) == len(rows) // 4


@pytest.mark.parametrize(("distance", "wanted", "longest"), [(9, 100, 161), (11, 200, 241)])
def test_long_chains_are_found_on_a_large_heavy_hex_lattice(distance, wanted, longest):
    lattice = CouplingMap.from_heavy_hex(distance)
    device = Device.ideal("lattice", lattice.size(), lattice.get_edges(), error=0.003)
    for size, length in ((wanted, wanted), (None, longest)):
        layout = choose_layout(device, size, ring=False)
        assert len(set(layout)) == length and all(
            frozenset(each) in device.live_couplers for each in pairwise(layout)
        )
    with pytest.raises(qcabench.InputError, match=r"was found .* too large to search in full"):
        choose_layout(device, longest + 1, ring=False)


def test_a_badly_read_qubit_is_avoided_on_a_noisy_chip():
    report = qcabench.run("run", backend="fake_rochester", qubits=5, suite="quick")
    assert max(report.data["calibration_readout"]) < 0.2  # It once held a qubit of 0.36.
    assert near(report.error_per_cz, report.data["calibration_error_per_cz"], 0.03)


def test_fidelities_that_are_listed_as_errors_count_as_unknown():
    target = GenericBackendV2(4, coupling_map=CouplingMap.from_line(4), seed=0).target
    for qubit in range(4):
        target.update_instruction_properties("measure", (qubit,), InstructionProperties(error=0.98))
    device = from_target("theirs", target)
    assert len(choose_layout(device, 4, ring=False)) == 4 and not any(
        each.readout_known for each in device.qubits
    )
    down = from_target("theirs", listed_target(4, [(0, 1), (1, 2)], error=1.25))
    with pytest.raises(qcabench.InputError, match="no working coupler: every gate is listed with an error"):
        choose_layout(down, 2, ring=False)


def test_numbers_as_people_type_them(cli):
    cli.refuses("run --backend gaussian --layout 0,1,99999999999", "99,999,999,999", "0 to 20,000")
    Path("counts.json").write_text('{"00011": 470, "00001": 18, "00111": 12}')
    line = "score counts.json --state 11000 --steps 0 --readout-error"
    assert cli.json(f"{line} 1%") == cli.json(f"{line} 0.01")
