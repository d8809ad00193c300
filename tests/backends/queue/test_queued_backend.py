"""A new queued backend takes one file and one registration."""

import pytest
from commands import near, report_of
from made_up_queue import ERROR, Cloud, MadeUpBackend

from qcabench.backends import registry
from qcabench.folder.run_folder import RunFolder

FLAGS = "--backend made_up --qubits 4 --suite quick --steps 0,4 --shots 1024 --out run"


@pytest.fixture
def cloud(monkeypatch):
    monkeypatch.setattr(registry, "BACKENDS", [*registry.BACKENDS, MadeUpBackend])
    monkeypatch.setattr(MadeUpBackend, "cloud", Cloud())
    return MadeUpBackend.cloud


def states(cli):
    return [job["state"] for job in cli.json("status run")["jobs"]]


def test_it_is_planned_submitted_polled_cancelled_resumed_and_reported(cloud, cli):
    cli(f"plan {FLAGS}")
    cli.refuses("submit run", "--yes")
    cli.refuses("submit run --yes --max-qpu-seconds 5", "--max-qpu-seconds")
    assert not cloud.jobs
    assert "on made_up: about" in cli("submit run --yes").err
    jobs = len(cloud.jobs)
    assert jobs > 2 and states(cli) == ["queued"] * jobs
    assert "under way" in cli("collect run --timeout 0.05", 1).out

    cloud.release("job0")
    cli("cancel run")
    assert states(cli) == ["done"] + ["cancelled"] * (jobs - 1)
    assert "12 of" in cli("collect run").out and "PARTIAL" in cli("report run").out

    cli("submit run --yes")
    assert len(cloud.jobs) == 2 * jobs - 1
    cloud.release()
    cli(f"run {FLAGS} --yes")
    report = report_of("run")
    assert len(cloud.jobs) == 2 * jobs - 1 and not report["partial"]
    assert (report["backend"], report["simulated"]) == ("made_up", True)
    assert near(report["error_per_cz"], ERROR, within=0.1 * ERROR)


def test_the_batches_of_one_job_share_a_place_and_name_their_job(cloud, cli):
    cli(f"plan {FLAGS}")
    cli("submit run --yes")
    cloud.release()
    cli("collect run")
    found = {(origin.job, origin.place) for origin in RunFolder("run").origins().values()}
    assert found == {(job_id, place) for place, job_id in enumerate(cloud.jobs)}


def test_a_lost_reply_buys_nothing_twice(cloud, cli):
    cli(f"plan {FLAGS}")
    cloud.drops_next_reply = True
    assert "by its tag" in cli("submit run --yes").err
    sent = [name for job in cloud.jobs.values() for name in job["circuits"]]
    assert sent == [circuit.id for circuit in RunFolder("run").plan.circuits]


def test_a_plan_whose_backend_is_not_registered_says_so(cloud, cli, monkeypatch):
    cli.refuses("plan --backend nowhere", "made_up")
    cli(f"plan {FLAGS}")
    monkeypatch.setattr(registry, "BACKENDS", registry.BACKENDS[:-1])
    for command in ("submit", "status", "collect"):
        cli.refuses(f"{command} run", "'made_up'", "lacks")


@pytest.mark.slow
def test_drift_is_measured_from_one_job_to_the_next(cloud, cli, monkeypatch):
    cli("plan --backend made_up --qubits 4 --expected-error 2% --out run")
    cli("submit run --yes")
    jobs = list(cloud.jobs)
    cloud.release(*jobs[: len(jobs) // 2])
    cli("collect run")
    monkeypatch.setattr("made_up_queue.ERROR", 1.5 * ERROR)
    cloud.release()
    cli("collect run")
    assert "Recalibrate, look for a cause that all qubits share" in " ".join(cli("report run").out.split())
    report = report_of("run")
    assert [finding["kind"] for finding in report["findings"]] == ["drift"]
    assert near(report["drift"], 0.5, within=0.15)
