"""Ids, and passes of chains that run side by side."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

import pytest
from qiskit import qasm2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qcabench
from qcabench.analysis.run_analysis import fit_run
from qcabench.backends.ibm.jobs import JobSplit
from qcabench.compile.steps import cz_per_step
from qcabench.device.sources import snapshot
from qcabench.folder.batches import pooled_shots
from qcabench.folder.run_folder import RunFolder
from qcabench.plans.schedule import build_schedule

PASSES = [[[5, 1, 2], [3, 4]], [[2, 3]]]


def planned(path, passes=None, change=lambda circuit: circuit, **settings):
    """A plan with these passes, and with each circuit changed as given."""
    plan = RunFolder(qcabench.plan(path, **{"qubits": 2, "suite": "quick"} | settings).path).plan
    if passes:
        schedule = build_schedule(passes, plan.settings, 0.02, cz_per_step)
        plan = plan.model_copy(update=schedule._asdict() | {"qubits": len(schedule.layout)})
    RunFolder(path).create(plan.model_copy(update={"circuits": list(map(change, plan.circuits))}), None)
    return RunFolder(path)


def test_an_id_is_the_hash_of_the_stated_description(tmp_path):
    plan = planned(tmp_path, qubits=3, alpha=0.37, beta=1, steps=[2]).plan
    circuit = next(c for c in plan.circuits if (c.kind, c.state) == ("running", "rrr"))
    description = (
        "alpha=0.3700000000 basis=YYY beta=0.0000000000 boundary=open chains=0,1,2 kind=running "
        f"mask={circuit.mask} rule=goldilocks sign=minus state=rrr steps=2 twirl=full"
    )
    assert circuit.id == f"running-t2-{hashlib.sha256(description.encode()).hexdigest()[:8]}"


def test_any_update_reads_back_from_the_plan_unchanged(tmp_path):
    plan = planned(tmp_path, unitary="0.3+0.7j,-1-0.5j").plan
    assert plan.chains[0].automaton == plan.settings.automaton(2)


def test_each_circuit_takes_its_own_shots_and_twirl(tmp_path):
    def change(circuit):
        twirl = "none" if circuit.kind == "charge" else "full"
        return replace(circuit, shots=32 * (1 + circuit.steps), twirl=twirl)

    folder = planned(tmp_path, change=change, backend=AerSimulator(), steps=[0, 1])
    qcabench.Run(tmp_path, AerSimulator()).submit(yes=True)
    for name, batches in folder.batches().items():
        circuit, shots = folder.plan.circuit(name), pooled_shots(batches)
        assert (len(shots), shots.twirled) == (circuit.shots, circuit.twirl == "full")
    jobs = JobSplit(folder.plan, snapshot("fake_manila")).jobs()
    twirls = [{folder.plan.circuit(each.circuit).twirl for each in job.portions} for job in jobs]
    assert sorted(twirls, key=min) == [{"full"}, {"full"}, {"none"}, {"none"}]


def test_batches_keep_their_place_time_and_source(tmp_path):
    folder = planned(tmp_path, backend="gaussian", steps=[1])
    qcabench.Run(tmp_path).submit()
    origins = list(folder.origins().values())
    assert [origin.place for origin in origins] == list(range(len(folder.plan.circuits)))
    assert all(folder.plan.created <= o.started <= o.finished and o.source == "gaussian" for o in origins)


def own_error(fit):
    return fit.channels.error_per_cz(fit.rates.value)


@pytest.mark.parametrize("backend", ["aer", "gaussian"])
def test_a_simulator_runs_every_chain_of_every_pass(tmp_path, backend):
    folder = planned(tmp_path, PASSES, backend=backend, noise=0.02, steps=[0, 4], shots=2000)
    qcabench.Run(tmp_path).submit()
    chains = fit_run(folder.plan, folder.batches(), True)[0].fits
    assert [each.data.chain.layout for each in chains] == [[5, 1, 2], [3, 4], [2, 3]]
    assert list(map(own_error, chains)) == pytest.approx([0.02] * 3, abs=0.003)


def test_exported_passes_come_back_with_each_chains_own_error(cli):
    folder = planned(Path("run"), PASSES, steps=[0, 4], shots=2000)
    assert folder.plan.layout == [5, 1, 2, 3, 4]
    cli("export run --to files")
    model = NoiseModel()
    for bits, error in {(0, 1): 0.01, (1, 2): 0.01, (3, 4): 0.03, (2, 3): 0.02}.items():
        model.add_quantum_error(depolarizing_error(error * 16 / 15, 2), "cz", bits)
    rows = json.loads(Path("files/manifest.json").read_text())["circuits"]
    circuits = [qasm2.load(f"files/{row['file']}") for row in rows]
    simulator = AerSimulator(noise_model=model, method="density_matrix")
    counts = simulator.run(circuits, shots=2000, seed_simulator=7).result().get_counts()
    Path("all.json").write_text(json.dumps(counts))
    Path("reversed.json").write_text(json.dumps([{k[::-1]: n for k, n in each.items()} for each in counts]))
    cli.refuses("import run reversed.json", "reversed")
    cli("import run all.json --simulated")
    chains = fit_run(folder.plan, folder.batches(), False)[0].fits
    assert list(map(own_error, chains)) == pytest.approx([0.01, 0.03, 0.02], rel=0.15)
    # The qubits that the second pass leaves out return their zeros.
    shots = qcabench.Run("run").shots()
    assert not any(shots[c.id][:, [0, 1, 4]].any() for c in folder.plan.circuits if c.pass_number == 1)
