"""Whose jobs they are, and what they cost, when the service is slow, vague or inconsistent."""

import shutil

import pytest
from dummy_account import CRN, TOKEN
from test_ibm import TINY, assert_complete, shot_counts

import qcabench
from qcabench.backends.queue import tracker

pytestmark = pytest.mark.slow
PAID = CRN.replace("4567", "8901")


@pytest.fixture
def queued(ibm, cli, monkeypatch):
    monkeypatch.setattr(tracker, "_LISTING_GRACE_SECONDS", 0)
    ibm.initial_state = "QUEUED"
    cli(f"plan {TINY}")
    return ibm


@pytest.mark.parametrize("shows_tags", [True, False])
def test_a_strangers_job_is_never_adopted_or_cancelled(queued, cli, shows_tags):
    queued.filters_by_tag, queued.shows_tags = False, shows_tags
    other = {"id": "thesis", "backend": "ibm_manila", "program_id": "sampler", "tags": [], "status": "QUEUED"}
    queued.jobs.append(other)
    cli("submit run --yes")
    assert len(cli.json("status run")["jobs"]) == 3
    assert {job["status"] for job in queued.jobs} == {"QUEUED"}


def test_a_lost_job_is_found_though_the_list_shows_no_tags(queued, cli):
    queued.shows_tags, queued.faults = False, ["drop"]
    assert "by its tag" in cli("submit run --yes").err
    assert_complete(cli, queued, 3)


def test_a_job_that_is_listed_late_counts_against_the_cap_and_is_cancelled(queued, cli):
    queued.faults = ["late drop"]
    cli("submit run --yes --max-qpu-seconds 12", 1)
    cli.refuses("submit run --yes --max-qpu-seconds 12", "may use")
    assert "got no reply" in cli("submit run --yes").err
    queued.jobs[0]["unlisted"] = False
    assert "duplicate" in cli("status run").err
    assert [job["status"] for job in queued.jobs].count("CANCELLED") == 1
    assert_complete(cli, queued, 4)


def test_a_refused_request_is_not_in_doubt(queued, cli):
    queued.faults = ["400"]
    cli("submit run --yes --max-qpu-seconds 12", 1)
    assert "no reply" not in cli("submit run --yes --max-qpu-seconds 12").err


def test_a_server_error_that_stored_nothing_is_sent_again_with_a_warning(queued, cli):
    queued.faults = ["503"]
    assert "Run the command again" in cli("submit run --yes", 1).err and not queued.jobs
    assert "got no reply" in cli("submit run --yes").err
    assert_complete(cli, queued, 3)


def test_a_duplicate_that_is_listed_after_the_run_finished_is_still_collected(queued, cli):
    queued.faults = ["late twice"]
    cli("submit run --yes")
    assert_complete(cli, queued, 4)
    queued.jobs[0]["unlisted"] = False
    assert "both are charged" in cli("collect run").err and shot_counts() == {8, 16}


def test_duplicates_that_ran_stop_the_sending_at_the_cap(queued, cli):
    queued.faults, queued.initial_state = ["twice"], "COMPLETED"
    cli.refuses("submit run --yes --max-qpu-seconds 12", "earlier jobs")
    assert len(queued.jobs) == 2


def test_usage_that_is_pending_counts_in_full_until_it_is_known(queued, cli):
    cli("submit run --yes --max-qpu-seconds 12")
    queued.knows_usage = False
    cli("cancel run")
    cli.refuses("submit run --yes --max-qpu-seconds 12", "may use")
    assert "may have been charged" in cli("submit run", 2).err
    queued.knows_usage = True
    assert "charged but" not in cli("submit run --yes --max-qpu-seconds 12").err


def test_one_broken_job_holds_up_no_other(queued, cli):
    cli("submit run --yes")
    queued.jobs[0]["status"], queued.jobs[1]["status"] = "FAILED", "COMPLETED"
    queued.broken_routes = {"job0/results": 404, "/jobs$": 403}
    cli("collect run", 1)
    cli("cancel run", 1)
    assert len(qcabench.Run("run").shots()) == 5 and queued.jobs[2]["status"] == "CANCELLED"
    queued.broken_routes = {"job0/results": 404}
    assert [job["state"] for job in cli.json("status run")["jobs"]] == ["failed", "collected", "cancelled"]


def test_a_deleted_job_is_sent_again_only_once_it_is_given_up(queued, cli):
    cli("submit run --yes")
    queued.set_states("COMPLETED")
    queued.jobs[0]["unlisted"], queued.broken_routes = True, {"job0": 404}
    assert "qcabench cancel" in cli("collect run").out and "Nothing to send" in cli("submit run --yes").err
    cli("cancel run")
    assert "may have been charged" in cli("submit run --yes").err
    assert_complete(cli, queued, 4)


def test_a_copy_of_a_planned_folder_gets_jobs_of_its_own(queued, cli):
    shutil.copytree("run", "copy")
    for folder in ("run", "copy"):
        assert "duplicate" not in cli(f"submit {folder} --yes").err
    assert [job["status"] for job in queued.jobs] == ["QUEUED"] * 6


def test_the_instance_of_the_plan_is_the_one_quoted_and_charged(ibm, cli, monkeypatch):
    from qiskit_ibm_runtime import QiskitRuntimeService

    ibm.instances[PAID] = "premium"
    settings = {"qubits": 2, "suite": "quick", "steps": [0], "shots": 8}
    qcabench.plan(
        "given", backend=QiskitRuntimeService().backend("ibm_manila"), instance=PAID, **settings
    ).submit(yes=True)
    assert {job["instance"] for job in ibm.jobs} == {PAID}
    cli(f"plan {TINY}")
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", PAID)
    assert "charged to lab" in cli("submit run --yes").err
    assert {job["instance"] for job in ibm.jobs[3:]} == {CRN}


def test_the_token_of_a_given_backend_is_hidden(ibm, cli, monkeypatch):
    from qiskit_ibm_runtime import QiskitRuntimeService

    monkeypatch.setattr("qcabench.backends.ibm.service._secrets", set())
    run = qcabench.plan("run", backend=QiskitRuntimeService().backend("ibm_manila"), qubits=2, steps=[0])
    ibm.broken_routes = {"usage": 403}
    with pytest.raises(qcabench.ServiceError, match=r"\*\*\*") as caught:
        run.submit(yes=True)
    assert TOKEN not in str(caught.value)


def test_a_missing_repetition_delay_is_assumed_long(ibm, cli):
    del ibm.devices["ibm_manila"]["configuration"]["default_rep_delay"]
    found = cli("plan --backend ibm_manila --qubits 2 --suite quick --steps 0 --shots 3200 --out run")
    assert "no repetition delay" in found.err and int(found.out.split()[-1]) > 15 * 3200 * 0.004


def test_a_result_needs_its_flips_but_no_dtype(queued, cli):
    cli("submit run --yes")
    queued.set_states("COMPLETED")
    for job in queued.jobs:
        job["result"] = queued.execute(job)
        for tensor in job["result"]["data"][0]["results"].values():
            del tensor["dtype"]
    del queued.jobs[0]["result"]["data"][0]["results"]["measurement_flips.c"]
    found = cli("collect run", 1).out
    assert "flips are missing" in found and "10 of 15" in found
