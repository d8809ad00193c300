"""--qubits all, and what leads from its map back to the transpiler."""

import json
from collections import defaultdict
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pytest
from commands import near, report_of
from made_up_devices import PlantedBackend, listed_target, noise_on, play_on, with_errors
from qiskit import QuantumCircuit, transpile
from snapshots import needs_latest_snapshots

import qcabench
from qcabench.analysis.best import _waits
from qcabench.device.layout import choose_layout
from qcabench.device.sources import snapshot
from qcabench.folder.run_folder import RunFolder
from qcabench.model.noise import NoiseModel
from qcabench.plans.plan import expected_noise

BRANCHED = {(0, 1): 0.003, (1, 2): 0.02, (1, 3): 0.002, (3, 4): 0.006, (3, 5): 0.011}


def planted_errors(folder, noise_of):
    """Each coupler's error in each of its passes, with its wait for the slowest gate of the layer."""
    planted = defaultdict(list)
    for chain in folder.plan.chains:
        for pair, error in zip(chain.couplers, noise_of(chain).errors):
            planted[frozenset(pair)].append(error)
    return planted


def rows_of(report):
    return {frozenset(row["qubits"]): row for row in report.data["couplers"]}


@pytest.mark.slow
def test_a_branched_backend_is_mapped_and_transpiled_for(tmp_path):
    backend = PlantedBackend(listed_target(6, list(BRANCHED)), BRANCHED)
    # Aer's time goes with the gates and not the shots, so shallow circuits get many.
    report = qcabench.run(tmp_path, backend=backend, qubits="all", suite="quick", steps=[0, 4], shots=16000)
    for pair, error in BRANCHED.items():
        row = rows_of(report)[frozenset(pair)]
        assert near(row["error"], error, within=0.15 * error) and row["calibration"] == pytest.approx(0.004)
    assert report.best_layout(3) == [0, 1, 3] and report.best_layout(4) == [0, 1, 3, 4]

    target = report.measured_target(backend.target)
    assert target["cz"][1, 2].error == pytest.approx(0.8 * 0.02, rel=0.15)
    assert backend.target["cz"][1, 2].error == pytest.approx(0.8 * 0.004)
    line = QuantumCircuit(3)
    line.cz([0, 1], [1, 2])
    for seed in range(5):
        placed = transpile(line, target=target, seed_transpiler=seed)
        assert set(placed.layout.final_index_layout()) == {0, 1, 3}


@pytest.mark.slow
def test_boston_is_mapped_when_its_errors_are_not_those_listed(tmp_path):
    listed, rng = snapshot("fake_boston"), np.random.default_rng(150)
    errors = rng.permutation([each.error for each in listed.live_couplers.values()])
    true = with_errors(listed, dict(zip(listed.live_couplers, errors)))
    run = qcabench.plan(tmp_path, backend="gaussian", noise="fake_boston", qubits="all")
    report = play_on(run, lambda chain: noise_on(true, chain.layout))

    measured = [row for row in report.data["couplers"] if row["status"] == "measured"]
    by_pass = planted_errors(RunFolder(tmp_path), lambda chain: noise_on(true, chain.layout))
    planted = np.array([np.mean(by_pass[frozenset(row["qubits"])]) for row in measured])
    value, low, high = (np.array([row["error"][key] for row in measured]) for key in ("value", "low", "high"))
    assert len(measured) == 173 and len(report.data["passes"]) == 2
    assert np.mean(abs(value / planted - 1) < 0.1) >= 0.9 and np.median((high - low) / planted) < 0.2
    assert np.mean((low <= planted) & (planted <= high)) >= 0.9
    leakage = report.data["leakage_per_cz"]  # None is planted, and the chains' noise must not add up to some.
    assert leakage["low"] == 0 and leakage["high"] < 5e-5
    picked, best, by_calibration = (
        noise_on(true, layout).error_per_cz
        for layout in (
            report.best_layout(40),
            choose_layout(true, 40, False),
            choose_layout(listed, 40, False),
        )
    )
    assert max(picked, 1.03 * best) < by_calibration
    assert picked <= 1.03 * best
    # A chain that runs alone does not wait for the slowest gate of the whole chip, as its couplers did in the map.
    misses = {
        row["qubits"]: row["error_per_cz"] / noise_on(true, row["layout"]).error_per_cz - 1
        for row in report.data["best_chains"]
    }
    assert all(abs(miss) < 0.02 for qubits, miss in misses.items() if qubits >= 10)


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    """Nairobi's seven qubits form an H. Since calibration 4-5 has died, and 0-1 has become five times worse."""
    listed = snapshot("fake_nairobi")
    worse = 5 * listed.live_couplers[frozenset((0, 1))].error
    true = with_errors(listed, {frozenset((0, 1)): worse, frozenset((4, 5)): 0.75 - 1e-9})
    true.__dict__["live_couplers"] = {frozenset(each.qubits): each for each in true.couplers}
    path = tmp_path_factory.mktemp("chip")
    run = qcabench.plan(path, backend="gaussian", noise="fake_nairobi", qubits="all")
    return path, true, play_on(run, lambda chain: noise_on(true, chain.layout))


@pytest.mark.slow
def test_a_coupler_that_has_died_does_not_cost_the_rest(chip):
    path, true, report = chip
    rows, by_pass = (
        rows_of(report),
        planted_errors(RunFolder(path), lambda chain: noise_on(true, chain.layout)),
    )
    assert rows.pop(frozenset((4, 5)))["status"] == "no_signal" and len(rows) == 5
    for pair, row in rows.items():
        planted = np.mean(by_pass[pair])
        assert row["status"] == "measured" and near(row["error"], planted, within=0.3 * planted)
    assert report.error_per_cz is not None and "4–5" in repr(report)
    data = report.data
    assert sorted(data["layout"]) == list(range(7)) and len(data["readout"]) == 7 and len(data["bonds"]) == 6


@pytest.mark.slow
def test_best_prints_a_layout_that_can_be_pasted(chip, cli):
    path, _, report = chip
    best = cli.json(f"best {path} --qubits 4")
    assert best["layout"] == report.best_layout(4) and not {0, 4} & set(best["layout"])
    text = ",".join(map(str, best["layout"]))
    assert text in cli(f"best {path} --qubits 4").out
    assert f"Layout: {text}" in cli(f"plan --backend fake_nairobi --layout {text}").out
    cli.refuses(f"best {path} --qubits 7", "no working chain of 7", "2 to 5")
    cli.refuses(f"best {path} --qubits 1", "2 or more")


@pytest.mark.slow
def test_best_names_a_badly_read_qubit_on_its_chain(tmp_path, cli):
    """Qubit 2 has the two worst couplers, so only a long chain takes it."""

    def spoiled(chain):
        noise = noise_on(snapshot("fake_manila"), chain.layout)
        readout = np.where(np.equal(chain.layout, 2)[:, None], 0.2, np.full_like(noise.readout, 0.01))
        return NoiseModel(noise.channels, noise.rates, readout)

    play_on(qcabench.plan(tmp_path, backend="gaussian", noise="fake_manila", qubits=5), spoiled)
    assert "badly read: 2." in cli(f"best {tmp_path} --qubits 5").err
    assert cli.json(f"best {tmp_path} --qubits 5")["badly_read_qubits"] == [2]
    short = cli.json(f"best {tmp_path} --qubits 2")
    assert 2 not in short["layout"] and short["badly_read_qubits"] == []


@pytest.mark.slow
def test_the_measured_target_does_not_count_pulses_twice(tmp_path):
    from qiskit_ibm_runtime.fake_provider import FakeFez

    target = FakeFez().target
    report = qcabench.run(tmp_path, backend="gaussian", noise="fake_fez", qubits=12)
    measured = report.measured_target(target)
    pairs = list(pairwise(report.data["layout"]))
    listed, found = (np.mean([each["cz"][pair].error for pair in pairs]) for each in (target, measured))
    with_pulses = 0.8 * np.mean([row["error"]["value"] for row in report.data["bonds"]])
    assert found == pytest.approx(listed, rel=0.04) and with_pulses > 1.2 * listed
    assert all(measured["cz"][a, b].error == measured["cz"][b, a].error for a, b in pairs)
    statuses = [row["status"] for row in report.data["couplers"]]
    assert [statuses.count(each) for each in ("measured", "dead", "untested")] == [11, 7, 158]
    with pytest.raises(qcabench.InputError, match="has no coupler"):
        report.measured_target(listed_target(2, [(0, 1)]))


@pytest.mark.slow
def test_passes_that_disagree_are_reported(tmp_path):
    run = qcabench.plan(tmp_path, backend="gaussian", noise="fake_guadalupe", qubits="all")
    listed = snapshot("fake_guadalupe")
    first, second = (
        [chain["layout"] for chain in each["chains"]]
        for each in json.loads((tmp_path / "plan.json").read_text())["passes"]
    )
    shared = [{frozenset(pair) for chain in each for pair in pairwise(chain)} for each in (first, second)]
    changed = min(shared[0] & shared[1], key=sorted)
    later = with_errors(listed, {changed: 2 * listed.live_couplers[changed].error})

    def true_noise(chain):
        return noise_on(later if chain.layout in second else listed, chain.layout)

    report = play_on(run, true_noise)
    rows = rows_of(report)
    assert [pair for pair, row in rows.items() if row["passes_disagree"]] == [changed]
    mean = np.mean(planted_errors(RunFolder(tmp_path), true_noise)[changed])
    assert near(rows[changed]["error"], mean, within=0.15 * mean)
    assert "twice and disagree" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@needs_latest_snapshots
def test_a_couplers_calibration_is_a_mean_over_its_passes_as_its_error_is(tmp_path):
    """A slow gate of Kingston makes all of one pass wait."""
    rows = rows_of(qcabench.run(tmp_path, backend="fake_kingston", qubits="all"))
    folder = RunFolder(tmp_path)
    planted = planted_errors(folder, lambda chain: expected_noise(folder.plan, chain, folder.device))
    assert max(max(errors) / min(errors) for errors in planted.values()) > 1.1
    assert [rows[pair]["calibration"] for pair in planted] == pytest.approx(
        list(map(np.mean, planted.values()))
    )
    covered = [
        rows[pair]["error"]["low"] < np.mean(own) < rows[pair]["error"]["high"]
        for pair, own in planted.items()
    ]
    assert np.mean(covered) > 0.9


@pytest.mark.slow
def test_every_coupler_goes_through_an_export(cli):
    from qiskit import qasm2

    errors = {(0, 1): 0.02, (1, 2): 0.06, (1, 3): 0.03}
    backend = PlantedBackend(listed_target(4, list(errors), 0.03), errors)
    run = qcabench.plan("run", backend=backend, qubits="all", suite="quick", shots=2000)
    results = {}
    for path in run.export("circuits")[:-1]:
        circuit = qasm2.load(path, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
        results[path.stem] = (
            backend.run(circuit, shots=2000, seed_simulator=len(results)).result().get_counts()
        )
    Path("counts.json").write_text(json.dumps(results))
    cli("import run counts.json --simulated")
    cli("report run")
    for row in report_of("run")["couplers"]:
        assert near(row["error"], errors[tuple(row["qubits"])], within=0.15 * errors[tuple(row["qubits"])])


@pytest.mark.slow
def test_exclusions(cli):
    cli("plan --backend fake_guadalupe --qubits all --exclude 12,1-4 --out all")
    passes = json.loads(Path("all/plan.json").read_text())["passes"]
    chains = [chain["layout"] for each in passes for chain in each["chains"]]
    played = {frozenset(pair) for chain in chains for pair in pairwise(chain)}
    live = snapshot("fake_guadalupe").live_couplers
    assert played == {pair for pair in live if 12 not in pair and pair != {1, 4}}
    assert "Layout: 2,3,4\n" in cli("plan --backend fake_manila --qubits max --exclude 0,2-1").out
    plan = "plan --out other --backend fake_manila"
    cli.refuses(f"{plan} --exclude 9", "qubit 9", "0 to 4")
    cli.refuses(f"{plan} --exclude 0-3", "coupler 0-3")
    cli.refuses(f"{plan} --exclude two", "113,27-28")
    cli.refuses(f"{plan} --exclude 2 --qubits 3", "avoids --exclude")
    cli.refuses(f"{plan} --exclude 1-2 --layout 0,1,2", "keeps out")
    cli.refuses(f"{plan} --qubits all --boundary ring", "open chains")
    cli.refuses("plan --out other --qubits all", "needs a device")


@pytest.mark.parametrize("pairs", [None, [*combinations(range(56), 2)]], ids=["unlisted", "listed"])
def test_a_device_that_couples_all_pairs(tmp_path, pairs):
    backend = PlantedBackend(listed_target(56, pairs))
    longest = qcabench.plan(tmp_path / "max", backend=backend, qubits="max", suite="quick")
    assert "56 qubits\n" in repr(longest) and "1,540 couplers --qubits all needs 28 passes" in repr(longest)
    assert "Layout: 50,3,17" in repr(qcabench.plan(tmp_path / "own", backend=backend, layout=[50, 3, 17]))


def test_an_export_says_where_its_qubits_belong(cli):
    from qiskit import qasm2

    cli("plan --noise fake_nairobi --qubits all --exclude 0 --suite quick --steps 0,2 --out run")
    cli("export run --to files")
    manifest = json.loads(Path("files/manifest.json").read_text())
    played = set()
    for row in manifest["circuits"]:
        circuit = qasm2.load(f"files/{row['file']}")
        for gate in circuit.get_instructions("cz"):
            played.add(frozenset(manifest["layout"][circuit.find_bit(each).index] for each in gate.qubits))
    assert played == {pair for pair in snapshot("fake_nairobi").live_couplers if 0 not in pair}


@pytest.mark.slow
def test_every_coupler_is_measured_through_ibms_client(ibm, cli):
    ibm.add_device("ibm_boston")
    ibm.error_per_gate = 0.02
    others = ",".join(str(qubit) for qubit in range(156) if qubit not in (2, 3, 4, 16))
    suite = "--suite quick --steps 0,4 --shots 1000"
    cli(f"run --backend ibm_boston --qubits all --exclude {others} {suite} --yes --out run")
    measured = [row for row in report_of("run")["couplers"] if row["status"] == "measured"]
    assert [row["qubits"] for row in measured] == [[2, 3], [3, 4], [3, 16]]
    assert all(near(row["error"], 0.02, within=0.003) for row in measured)


def test_the_wait_of_a_rings_closing_coupler_is_taken_out_like_any_other(tmp_path):
    report = qcabench.run(tmp_path, backend="fake_fez", qubits=12, boundary="ring", suite="quick")
    device, layout = snapshot("fake_fez"), report.data["layout"]
    closing = frozenset((layout[-1], layout[0]))
    for coupler in device.couplers:  # It is made the fastest, so that it waits.
        coupler.seconds = 40e-9 if frozenset(coupler.qubits) == closing else 100e-9
    waits = _waits(report._data, device)
    assert waits.pop(closing) > 1e-4 and len(waits) == 11 and max(waits.values()) < 1e-12
