"""The quote, the cap and the ledger on a provider's backend."""

import re
from types import SimpleNamespace

import pytest
from qiskit.providers import JobError, JobStatus
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from stand_ins import Retrieving, StandIn, make_target

import qcabench
from qcabench.folder.run_folder import RunFolder
from qcabench.report.sentences import in_new_folder

SETTINGS = {"qubits": 2, "suite": "quick", "steps": [0, 1], "shots": 8}


@pytest.fixture(autouse=True)
def small_jobs(monkeypatch):
    monkeypatch.setattr(StandIn, "max_circuits", 20)
    monkeypatch.setattr("qcabench.backends.provider.service._RETRY_PAUSES", (0,))


def assert_whole(path, backend, wasted_jobs=()):
    """Each circuit has its shots, and nothing but the `wasted_jobs` was bought twice."""
    shots, plan = qcabench.Run(path).shots(), RunFolder(path).plan
    assert {name: len(bits) for name, bits in shots.items()} == {c.id: c.shots for c in plan.circuits}
    wasted = sum(len(backend.sent[number][0]) * backend.sent[number][1]["shots"] for number in wasted_jobs)
    assert backend.shots_taken == sum(map(len, shots.values())) + wasted


def test_a_program_for_1_0_0_gets_a_quote_and_a_ledger_but_no_question(tmp_path, capsys):
    backend = StandIn()
    run = qcabench.plan(tmp_path, backend=backend, **SETTINGS)
    assert re.search(r"QPU seconds: about \d+", repr(run))
    status = run.submit()
    said = capsys.readouterr().err
    assert "0.2 µs a two-qubit gate" in said and "does not enforce" in said
    assert [job["id"] for job in status["jobs"]] == list(backend.jobs) and 2 < len(backend.jobs) < 8
    assert_whole(tmp_path, backend)
    alone = qcabench.Run(tmp_path)
    assert alone.status() == alone.collect() == status and not alone.report().data["simulated"]


def test_the_cap_is_held_against_our_estimate_but_a_simulator_spends_nothing(tmp_path):
    backend = StandIn()
    run = qcabench.plan(tmp_path / "paid", backend=backend, **SETTINGS)
    seconds = RunFolder(run).plan.qpu_seconds
    with pytest.raises(qcabench.InputError, match="None of it was sent"):
        run.submit(max_qpu_seconds=seconds - 1)
    assert not backend.sent and not run.submit(max_qpu_seconds=seconds)["to_submit"]
    free = qcabench.plan(tmp_path / "free", backend=AerSimulator(), **SETTINGS)
    assert "QPU seconds: none" in repr(free) and not free.submit(max_qpu_seconds=0)["to_submit"]


def test_an_ion_trap_is_quoted_at_a_traps_pace(tmp_path):
    settings = SETTINGS | {"shots": 512}
    chip = qcabench.plan(tmp_path / "chip", backend=StandIn(), **settings)
    trap = qcabench.plan(tmp_path / "trap", backend=StandIn(make_target(pairs=None)), **settings)
    shots = sum(circuit.shots for circuit in RunFolder(trap).plan.circuits)
    assert RunFolder(chip).plan.qpu_seconds < 0.005 * shots < 0.011 * shots < RunFolder(trap).plan.qpu_seconds


@pytest.mark.parametrize("kind, wasted", [(Retrieving, []), (StandIn, [1])])
def test_a_kill_while_waiting_is_resumed(tmp_path, caplog, kind, wasted):
    backend = kind()
    backend.mishaps[1] = KeyboardInterrupt(), JobStatus.RUNNING
    with pytest.raises(KeyboardInterrupt):
        qcabench.plan(tmp_path, backend=backend, **SETTINGS).submit()
    assert RunFolder(tmp_path).ledger().jobs[1].id == "arn:task/1"
    backend.jobs["arn:task/1"].fault, backend.jobs["arn:task/1"].state = None, JobStatus.DONE
    qcabench.Run(tmp_path, backend).submit()
    assert ("paid for again" in caplog.text) == bool(wasted)
    assert_whole(tmp_path, backend, wasted)


@pytest.mark.parametrize("kind", [Retrieving, StandIn])
def test_only_a_failed_job_is_sent_again(tmp_path, kind):
    backend = kind()
    backend.mishaps[1] = JobError("The laser\nlost its lock"), JobStatus.ERROR
    with pytest.raises(qcabench.ServiceError, match=r"failed: .*lost its lock.* run again"):
        qcabench.run(tmp_path, backend=backend, **SETTINGS)
    qcabench.Run(tmp_path, backend).submit()
    assert_whole(tmp_path, backend, wasted_jobs=[1])


def test_a_result_that_the_network_lost_is_fetched_and_not_bought_again(tmp_path):
    backend = Retrieving()
    backend.mishaps[2] = ConnectionError("reset by peer"), JobStatus.DONE
    with pytest.raises(qcabench.ServiceError, match="not sent twice"):
        qcabench.plan(tmp_path, backend=backend, **SETTINGS).submit()
    with pytest.raises(qcabench.InputError, match=r"Run\(path, backend\)"):
        qcabench.Run(tmp_path).collect()
    backend.jobs["arn:task/2"].fault = None
    qcabench.Run(tmp_path, backend).submit()
    assert_whole(tmp_path, backend)


def test_a_providers_exception_becomes_our_message(tmp_path):
    backend = StandIn()
    backend.accept = lambda circuits, options: {}["credentials"]
    with pytest.raises(qcabench.ServiceError, match="stand_in did not take a job: 'credentials'"):
        qcabench.run(tmp_path, backend=backend, **SETTINGS)


def test_a_result_that_is_not_counts_stops_the_run_after_one_job(tmp_path):
    backend = StandIn()
    backend.write = lambda key, circuit: key.replace("1", "up")
    run = qcabench.plan(tmp_path, backend=backend, **SETTINGS)
    for _ in range(2):
        with pytest.raises(qcabench.ServiceError, match="buy_again"):
            run.submit()
    assert len(backend.sent) == 1
    del backend.write
    run.submit(buy_again=True)
    assert_whole(tmp_path, backend, wasted_jobs=[0])


def test_run_options_reach_every_job_and_an_object_is_asked_for_again(tmp_path):
    backend, options = StandIn(), {"priority": "high", "model": NoiseModel()}
    qcabench.plan(tmp_path, backend=backend, run_options=options, **SETTINGS)
    with pytest.raises(qcabench.InputError, match="'model', a NoiseModel"):
        qcabench.Run(tmp_path, backend).submit()
    qcabench.Run(tmp_path, backend, run_options={"model": options["model"]}).submit()
    assert [given for _, given in backend.sent] == [options | {"shots": 4}] * len(backend.jobs)
    with pytest.raises(qcabench.InputError, match="run_options go to"):
        qcabench.plan(tmp_path / "other", backend="gaussian", run_options={"priority": 1})


@pytest.mark.parametrize("file_format", ["qasm2", "qasm3", "qpy"])
def test_a_plan_for_a_provider_can_be_exported(tmp_path, file_format):
    run = qcabench.plan(tmp_path / "run", backend=StandIn(make_target(["r", "cz"])), **SETTINGS)
    assert len(run.export(tmp_path / "files", file_format)) == 4 * len(run.circuits())


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"unitary": (0.3 + 0.7j, -1 - 0.5j), "twirl": False, "label": 'it\'s "ours"'},
        {"suite": "experiment", "state": "01", "paulis": ["Z0", {"X0 X1": 0.5, "Z1": -1}]},
    ],
)
def test_a_run_on_a_backend_object_is_repeated_by_a_call(tmp_path, more):
    options = {"memory": False}
    first = qcabench.plan(tmp_path / "first", backend=StandIn(), run_options=options, **SETTINGS | more)
    plan = RunFolder(first).plan
    assert "memory" not in plan.command and in_new_folder(plan.command) == plan.command
    names = {"NEW_FOLDER": tmp_path / "again", "backend": StandIn(), "run_options": options}
    again = RunFolder(eval(plan.command, names | {"qcabench": SimpleNamespace(run=qcabench.plan)})).plan
    assert again.settings == plan.settings and again.circuits == plan.circuits
