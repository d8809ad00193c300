"""IBM's limits and billing, what the user set on a backend object, and the parts of the client that we lean on."""

import copy
import gzip
import inspect
import json
import time
from pathlib import Path

import pytest
from commands import report_of
from snapshots import needs_latest_snapshots
from test_ibm import TINY, assert_complete, described, shot_counts

import qcabench
from qcabench.backends import queue
from qcabench.backends.ibm import transport
from qcabench.backends.queue import tracker
from qcabench.folder.run_folder import RunFolder

SETTINGS = {"qubits": 2, "suite": "quick", "steps": [0], "shots": 8}


@pytest.fixture
def planned(ibm, cli):
    cli(f"plan {TINY}")
    return ibm


@pytest.fixture
def service(ibm, cli):
    from qiskit_ibm_runtime import QiskitRuntimeService

    return QiskitRuntimeService()


def kill_coupler(properties, pair):
    for gate in properties["gates"]:
        if set(gate["qubits"]) == set(pair):
            gate["parameters"][0]["value"] = 1


def test_the_wait_for_a_lost_reply_starts_when_it_is_lost(planned, cli, monkeypatch):
    from qiskit_ibm_runtime import Executor

    run, listing = Executor.run, planned._list

    def slow_to_build(executor, program, **options):
        time.sleep(1.5 * (not planned.jobs))
        return run(executor, program, **options)

    def lagging(query):
        reply = listing(query)
        planned.jobs[0]["unlisted"] = False
        return reply

    monkeypatch.setattr(tracker, "_LISTING_GRACE_SECONDS", 1)
    monkeypatch.setattr(tracker, "_LISTING_PAUSE_SECONDS", 0.05)
    monkeypatch.setattr(Executor, "run", slow_to_build)
    monkeypatch.setattr(planned, "_list", lagging)
    planned.faults = ["late drop"]
    assert "by its tag" in cli("submit run --yes").err
    assert_complete(cli, planned, 3)


def test_near_the_cap_only_jobs_with_headroom_are_sent(planned, cli):
    planned.initial_state = "QUEUED"
    said = cli("submit run --yes --max-qpu-seconds 10").err
    assert "Only 2 of the 3 jobs" in said and "--max-qpu-seconds to 12" in said
    estimates = [request.estimated_seconds for request in RunFolder("run").ledger().requests]
    assert all(job["cost"] >= 1.2 * seconds for job, seconds in zip(planned.jobs, estimates, strict=True))
    assert len(planned.jobs) == 2 and sum(job["cost"] for job in planned.jobs) <= 10
    planned.set_states("COMPLETED")
    cli("submit run --yes --max-qpu-seconds 10")
    assert planned.jobs[2]["cost"] == 4
    assert_complete(cli, planned, 3)


@pytest.mark.slow
def test_no_more_than_five_jobs_are_made_in_a_minute(ibm, cli, monkeypatch):
    minute = 6
    monkeypatch.setattr(queue, "_PACE_SECONDS", minute + 1)
    monkeypatch.setenv("QCABENCH_TEST_CIRCUITS_PER_JOB", "2")
    cli(f"plan {TINY}")
    assert "5 jobs a minute" in cli("submit run --yes").err
    times = [job["at"] for job in ibm.jobs]
    assert len(times) == 8 and all(later - earlier > minute for earlier, later in zip(times, times[5:]))


@pytest.mark.slow
def test_a_429_is_waited_out_but_not_for_ever(planned, cli, monkeypatch):
    monkeypatch.setattr(transport, "_PAUSES", (0, 0))
    monkeypatch.setattr(tracker, "_LISTING_GRACE_SECONDS", 0)
    planned.faults = ["429", "429", None, "429", "429", "429"]
    assert "asks for fewer requests" in cli("submit run --yes", 1).err and len(planned.jobs) == 1
    assert "no reply" not in cli("submit run --yes").err
    assert_complete(cli, planned, 3)


@pytest.mark.parametrize("route", ["job0/results", "/jobs$"])
@pytest.mark.slow
def test_a_stalled_read_ends_and_frees_the_folder(planned, cli, monkeypatch, route):
    cli("submit run --yes")
    with monkeypatch.context() as patch:
        patch.setattr(transport, "_TIMEOUT", (10, 0.4))
        planned.broken_routes = {route: "stall"}
        assert "timed out" in cli("collect run", 1).err
    planned.broken_routes = {}
    assert_complete(cli, planned, 3)


def test_resource_units_are_shown_as_they_are_and_refused_at_zero(planned, cli):
    planned.usage, planned.charge = {"usage_limit_ru": 40, "usage_consumed_ru": 40}, {"value": 1.5}
    cli.refuses("submit run --yes", "quota", "exhausted")
    planned.usage["usage_consumed_ru"] = 37.5
    assert "2.5 resource units, which cannot be compared" in cli("submit run --yes").err
    assert "1.5 resource units" in cli("collect run").out
    assert {(job["resource_units"], job["qpu_seconds"]) for job in cli.json("status run")["jobs"]} == {
        (1.5, None)
    }


@needs_latest_snapshots
def test_each_way_of_stating_a_quota():
    from qcabench.backends.ibm.service import describe_quota  # It needs the latest client.

    assert describe_quota({}, "lab", 9) == "The instance lists no quota."
    both = {"usage_limit_seconds": 60, "usage_remaining_seconds": 50, "usage_remaining_ru": 3}
    assert describe_quota(both, "lab", 9) == "Quota left: 50 seconds (3 resource units)."
    with pytest.raises(qcabench.InputError, match="exhausted"):
        describe_quota({"usage_limit_ru": 0}, "lab", 9)


def test_an_unreadable_result_is_kept_and_bought_again_only_on_request(planned, cli):
    cli("submit run --yes")
    planned.jobs[0]["result"] = body = {"schema_version": "v9.0", "shots": "in a new layout"}
    for line in ("submit run --yes", f"run {TINY} --yes"):
        assert "--buy-again" in cli(line, 1).err and len(planned.jobs) == 3
    assert json.loads(gzip.decompress(Path("run/jobs/job0.result.json.gz").read_bytes())) == body
    assert "paid for again" in cli("submit run --yes --buy-again").err
    cli("collect run")
    assert len(planned.jobs) == 4 and shot_counts() == {8} and len(qcabench.Run("run").shots()) == 15


def test_a_download_that_is_imported_and_then_collected_counts_once(planned, cli):
    planned.readout = 0.1, 0.1
    cli("submit run --yes")
    planned.jobs[0]["result"] = planned.execute(planned.jobs[0])
    Path("download.json").write_text(json.dumps(planned.jobs[0]["result"]))
    assert "Imported 40 shots" in cli("import run download.json").out
    assert_complete(cli, planned, 3)


def test_a_chosen_calibration_is_planned_with_sent_and_reported(ibm, cli, service):
    ibm.calibrations["night"] = night = copy.deepcopy(ibm.devices["ibm_manila"]["properties"])
    usual = RunFolder(qcabench.plan("usual", backend=service.backend("ibm_manila"), **SETTINGS)).plan.layout
    kill_coupler(night, usual)
    qcabench.plan("run", backend=service.backend("ibm_manila", calibration_id="night"), **SETTINGS)
    assert set(RunFolder("run").plan.layout) != set(usual)
    assert "calibration night" in cli("submit run --yes").err
    assert [job["calibration_id"] for job in ibm.jobs] == ["night"] * 3
    cli("collect run")
    assert all(frozenset(usual) not in each.live_couplers for each in RunFolder("run").run_time_devices())
    with pytest.raises(qcabench.InputError, match="calibration 'night'"):
        qcabench.Run("usual", service.backend("ibm_manila", calibration_id="night")).submit(yes=True)


def test_jobs_join_an_open_batch_on_their_own_device(ibm, cli, service):
    from qiskit_ibm_runtime import Batch

    ibm.add_device("ibm_lima")
    run = qcabench.plan("run", backend=service.backend("ibm_manila"), **SETTINGS)
    with Batch(service.backend("ibm_lima")), pytest.raises(qcabench.InputError, match="is on ibm_lima"):
        run.submit(yes=True)
    with Batch(service.backend("ibm_manila")):
        run.submit(yes=True)
    assert [job["session_id"] for job in ibm.jobs] == ["batch0"] * 3
    assert_complete(cli, ibm, 3)


def test_planning_again_with_one_backend_object_avoids_a_coupler_that_died(ibm, service):
    backend = service.backend("ibm_manila")
    backend.properties()
    first = qcabench.plan("first", backend=backend, **SETTINGS)
    kill_coupler(ibm.devices["ibm_manila"]["properties"], RunFolder(first).plan.layout)
    with pytest.raises(qcabench.InputError, match="Plan again"):
        first.submit(yes=True)
    assert qcabench.plan("second", backend=backend, **SETTINGS).submit(yes=True)["to_submit"] == 0


@pytest.mark.parametrize(
    "status, word", [({"status": "maintenance"}, "maintenance"), ({"state": False}, "offline")]
)
def test_the_devices_status_is_shown_before_the_question_and_in_the_list(
    planned, cli, monkeypatch, status, word
):
    planned.status |= status
    assert f"status is {word}" in cli("submit run", 2).err and not planned.jobs
    monkeypatch.setattr("qcabench.device.sources.snapshot_folders", dict)
    assert cli.json("devices")[0]["status"] == word and word in cli("devices").out


def test_the_private_parts_of_the_client_are_where_we_expect_them(ibm, service):
    from qiskit_ibm_runtime import Batch
    from qiskit_ibm_runtime.api.rest.runtime import Runtime as RuntimeAdapter
    from qiskit_ibm_runtime.api.session import RetrySession
    from qiskit_ibm_runtime.utils.default_session import get_cm_session

    assert "get_adapter" in inspect.getsource(RetrySession.send), (
        "transport.py no longer sees the client's requests"
    )
    assert "900" in inspect.getsource(RuntimeAdapter.program_run) and transport._JOB_TIMEOUT[1] == 900
    with Batch(service.backend("ibm_manila")) as batch:
        assert get_cm_session() is batch, "service.py no longer sees the user's open batch"


def test_the_users_own_client_reads_our_jobs(planned, cli, service):
    cli("submit run --yes")
    assert {item["c"].shape[-1] for item in service.job("job0").result()} == {2}
    assert not planned.jobs[0]["params"]["quantum_program"]["semantic_role"]


def test_an_older_client_is_refused_only_for_ibms_devices(cli, monkeypatch):
    monkeypatch.setattr("qcabench.backends.ibm.version", lambda name: "0.45.1")
    cli.refuses(f"plan {TINY}", "0.45.1 is installed", "pip install")
    cli(f"run {TINY.replace('ibm_', 'fake_')}")
    assert report_of("run")["simulated"]


@pytest.mark.slow
def test_in_a_twirled_chain_decoupling_reaches_only_the_ends_as_the_help_says(ibm, cli):
    ibm.add_device("ibm_boston")
    cli("plan --backend ibm_boston --qubits 6 --suite quick --steps 2 --dynamical-decoupling --out run")
    cli("submit run --yes")
    layout, pulsed = RunFolder("run").plan.layout, set()
    assert described(ibm.jobs[0])["options"]["dynamical_decoupling"]["enable"]
    for item, about in zip(ibm.program(ibm.jobs[0]).items, described(ibm.jobs[0])["circuits_metadata"]):
        if any(name.startswith("running") for name in about["circuit_of_row"]):
            pulsed |= {
                item.circuit.find_bit(each.qubits[0]).index for each in item.circuit if each.name == "x"
            }
    assert pulsed == {layout[0], layout[-1]} and "two ends" in " ".join(cli("plan --help", None).out.split())
