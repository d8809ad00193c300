"""What a first real run meets: the service's limits, its quote and its clock."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from commands import near, report_of
from snapshots import needs_latest_snapshots
from test_ibm import TINY, described, shots_asked

import qcabench
from qcabench.backends.ibm.jobs import JobSplit, Shape
from qcabench.backends.queue.budget import usage_factor
from qcabench.device.layout import choose_layout
from qcabench.device.noise import calibrated_noise
from qcabench.device.sources import snapshot
from qcabench.folder.ledger import Job, Ledger, Request
from qcabench.folder.run_folder import RunFolder

SMALL = "--backend ibm_boston --qubits 3 --suite quick --steps 0,4 --out run"


@pytest.fixture
def boston(ibm):
    ibm.add_device("ibm_boston")
    return ibm


def accepted(ibm):
    return [job for job in ibm.jobs if job["status"] != "FAILED"]


def assert_each_shot_is_asked_once(ibm, slack=1.0):
    asked = sum(map(shots_asked, accepted(ibm)), Counter())
    assert all(each.shots <= asked[each.id] for each in RunFolder("run").plan.circuits)
    assert asked.total() <= slack * sum(each.shots for each in RunFolder("run").plan.circuits)


@pytest.mark.parametrize(
    ("flags", "jobs"),
    [
        pytest.param("--qubits 100", 2, marks=pytest.mark.slow),
        pytest.param("--qubits all", 4, marks=pytest.mark.slow),
        pytest.param("--qubits 100 --suite full", 16, marks=pytest.mark.slow),
    ],
)
def test_a_whole_chips_jobs_keep_the_limits(boston, cli, flags, jobs):
    boston.initial_state, boston.max_request_bytes = "QUEUED", 20e6
    cli(f"plan --backend ibm_boston {flags} --out run")
    quote = RunFolder("run").plan.qpu_seconds
    said = cli("submit run --yes").err
    assert f"about {quote:.0f} QPU" in said and "refused" not in said and len(boston.jobs) == jobs
    assert_each_shot_is_asked_once(boston, 1.06)
    assert quote <= 20 or flags != "--qubits 100"


def test_our_count_of_gates_is_that_of_the_circuits_as_they_are_sent(boston, cli):
    cli(f"plan {SMALL}")
    cli("submit run --yes")
    folder = RunFolder("run")
    split = JobSplit(folder.plan, folder.device)
    for job, request in zip(boston.jobs, folder.ledger().requests, strict=True):
        assert (
            list(boston.gate_counts(job).values())
            == split._load(request.portions)[: len(boston.limits)].tolist()
        )


@pytest.mark.parametrize("how", ["at once", "in the queue", "by its bytes"])
@pytest.mark.slow
def test_a_job_that_is_refused_for_its_size_is_split(boston, cli, how):
    cli(f"plan {SMALL}")
    cli(f"plan {SMALL}2")
    cli("submit run2 --yes")
    whole, _ = boston.jobs
    boston.jobs.clear()
    if how == "by its bytes":
        boston.max_request_bytes = 0.8 * whole["request_bytes"]
    else:
        boston.limits["two-qubit"] = 0.8 * boston.gate_counts(whole)["two-qubit"]
        boston.refuses_late = how == "in the queue"
    said = cli("submit run --yes").err
    if boston.refuses_late:
        assert "smaller jobs" in cli("status run").out
        cli("submit run --yes")
    else:
        assert "refused a job for its size" in said
    assert 2 < len(accepted(boston)) <= 6
    assert_each_shot_is_asked_once(boston)


@pytest.mark.slow
def test_a_circuit_that_no_job_can_hold_ends_the_splitting(boston, cli):
    limits, boston.limits = boston.limits, boston.limits | {"two-qubit": 3}
    cli(f"plan {SMALL}")
    assert "Smaller jobs are refused too" in cli("submit run --yes", 1).err
    assert len(RunFolder("run").ledger().requests) == 3
    while (said := cli("submit run --yes", None)).status == 1:
        assert len(RunFolder("run").ledger().requests) < 30
    assert "alone is more than the service takes" in said.err and "--steps" in said.err
    boston.limits = limits
    assert "in 2 jobs" in cli("submit run --yes").err


@pytest.mark.parametrize(
    ("reason", "oversize"),
    [
        ("400 The number of rz gates exceeds the system limit.", "job"),
        ("Job exceeds the maximum number of executions.", "job"),
        ("The program is too large.", "job"),
        ("413 Request Entity Too Large", "request"),
        ("403 You have reached the maximum number of circuits for this instance.", None),
        ("400 You have reached the maximum number of queued jobs.", None),
        ("Internal error: gateway deadline exceeded", None),
    ],
)
def test_only_a_refusal_for_size_splits_a_job(ibm, reason, oversize):
    from qcabench.backends.ibm.service import IbmService

    assert IbmService.oversize(None, reason) == oversize


@pytest.mark.parametrize(
    "flags", [SMALL, "--backend ibm_boston --qubits 3 --state 010 --steps 2,4 --out run"]
)
def test_a_lost_job_that_turns_up_after_a_split_is_a_duplicate(boston, cli, monkeypatch, flags):
    monkeypatch.setattr("qcabench.backends.queue.tracker._LISTING_GRACE_SECONDS", 0)
    boston.initial_state, boston.faults = "QUEUED", ["late drop"]
    cli(f"plan {flags}")
    cli("submit run --yes", 1)
    boston.limits["two-qubit"] = 0.8 * boston.gate_counts(boston.jobs[0])["two-qubit"]
    cli("submit run --yes")
    boston.jobs[0]["unlisted"] = False
    assert "duplicate" in cli("status run").err
    assert "Nothing to send" in cli("submit run --yes").err
    boston.jobs[:] = [job for job in boston.jobs if job["status"] != "CANCELLED"]
    assert_each_shot_is_asked_once(boston, 1.06)


def test_the_usage_factor_allows_for_a_stopped_job_and_ignores_a_quote_with_no_loading():
    def request(state, used, **fields):
        jobs = [Job(id="job", state=state, qpu_seconds=used)]
        return Request(tag="", circuits=[], sent="", estimated_seconds=10, jobs=jobs, **fields)

    ended, stopped = request("collected", 10, factor=1), request("cancelled", 15, factor=1, max_seconds=15)
    assert usage_factor(Ledger(requests=[ended, stopped])) == 1.5 * 1.5
    assert usage_factor(Ledger(requests=[request("collected", 20)])) == 1
    for used, at_its_limit in ((14, True), (13, False)):
        rounded = request("cancelled", used, max_seconds=15)
        assert rounded.stopped(rounded.jobs[0]) == at_its_limit


@needs_latest_snapshots
def test_every_depth_has_the_same_mean_place_in_its_jobs(tmp_path):
    folder = RunFolder(qcabench.plan(tmp_path, backend="fake_boston", qubits=100))
    split, places = JobSplit(folder.plan, folder.device), {}
    for number, job in enumerate(split.jobs()):
        rows = [name for pub in split.pubs(job.portions, backwards=number == 1) for name in pub]
        for place, name in enumerate(rows):
            places.setdefault(Shape.of(folder.plan.circuit(name)), ([], []))[number].append(place / len(rows))
    assert all(abs(np.mean(first + second) - 0.5) < 0.02 for first, second in places.values())
    deepest = max((shape for shape in places if shape.sublayer is None), key=lambda shape: shape.steps)
    assert all(abs(np.mean(own) - 0.5) < 0.05 for own in places[deepest])


def test_the_phase_circuits_keep_their_barriers_and_the_delay_is_passed_on(boston, cli):
    cli(f"plan {SMALL} --phases --rep-delay 0.001")
    cli("submit run --yes")
    (job,) = [job for job in boston.jobs if not described(job)["options"]["twirling"]["enable_gates"]]
    deepest = max((item.circuit for item in boston.program(job).items), key=len).count_ops()
    assert deepest["barrier"] >= deepest["cz"] == 64
    assert {job["params"]["options"]["rep_delay"] for job in boston.jobs} == {0.001}
    slow, usual = (
        RunFolder("run").plan,
        RunFolder(
            qcabench.plan("usual", backend="ibm_boston", qubits=3, suite="quick", steps=[0, 4], phases=True)
        ).plan,
    )
    assert slow.qpu_seconds - usual.qpu_seconds == pytest.approx(
        0.00075 * sum(c.shots for c in slow.circuits), abs=2
    )
    cli.refuses("plan --backend ibm_boston --rep-delay 0.1 --out other", "from 0 to 0.002")
    cli.refuses("plan --backend gaussian --rep-delay 0.001 --out other", "--rep-delay is for IBM")


def test_a_dry_run_is_free_and_its_bits_never_become_shots(ibm, cli):
    cli(f"plan {TINY}")
    cli.refuses("submit run --dry-run", "mock_manila", "Flex")
    ibm.add_device("mock_manila")
    assert cli("submit run --dry-run").out.count("accepted, 3 QPU seconds (quoted: 3 s)") == 3
    assert {job["backend"] for job in ibm.jobs} == {"mock_manila"}
    cli("collect run")
    assert not RunFolder("run").has_shots and not cli.json("status run")["jobs"]
    Path("download.json").write_text(json.dumps(ibm.execute(ibm.jobs[0])))
    cli.refuses("import run download.json", "dry run")
    cli("plan --backend gaussian --out simulated")
    cli.refuses("submit simulated --dry-run", "Only IBM")


def test_jobs_that_take_twice_the_quote_stay_under_the_cap_and_teach_the_next(ibm, cli):
    ibm.seconds_needed = 6
    cli(f"plan {TINY}")
    cli("submit run --yes --max-qpu-seconds 13")
    said = cli("collect run", 1)
    assert "stopped at its time limit of 4 s" in said.out and "(quoted: 3 s)" in said.out
    assert sum(job["qpu_seconds"] for job in cli.json("status run")["jobs"]) <= 13
    cli.refuses("submit run --yes --max-qpu-seconds 26", "earlier jobs", "Raise the cap")
    assert "times our own estimate" in cli("submit run --yes").err
    assert "15 of 15" in cli("collect run").out and all(job["cost"] >= 6 for job in ibm.jobs[3:])


def test_a_resumed_run_is_quoted_by_what_its_jobs_took(ibm, cli):
    ibm.seconds_needed, ibm.faults = 6, [None, "400"]
    cli(f"plan {TINY}")
    cli("submit run --yes", 1)
    assert "about 12 QPU seconds. That is 2 times" in cli("submit run --yes --max-qpu-seconds 24").err
    assert "15 of 15" in cli("collect run").out


@pytest.mark.slow
def test_errors_that_rise_through_one_job_are_drift(boston, cli, monkeypatch):
    boston.error_per_gate, boston.readout = 0.003, (0.01, 0.02)
    boston.one_chunk = False
    monkeypatch.setattr("qcabench.backends.ibm.jobs._SECONDS_FOR_TWO_JOBS", 60)
    cli("plan --backend ibm_boston --qubits 20 --qpu-seconds 14 --out run")
    cli("submit run --yes")
    (job,) = boston.jobs
    job["rise"] = 0.3
    job["result"] = boston.execute(job)
    cli("collect run")
    cli("report run")
    report = report_of("run")
    error = report["error_per_cz"]
    assert [each["kind"] for each in report["findings"]] == ["drift"]
    assert error["low"] < 0.003 * 1.15 < error["high"] < 0.003 * 1.4 and near(
        report["drift"], 0.2, within=0.2
    )


def test_each_row_has_the_time_of_its_chunk(ibm, cli):
    ibm.one_chunk = False
    cli(f"run {TINY} --yes")
    times = np.concatenate(
        [batch.shots.times for each in RunFolder("run").batches().values() for batch in each]
    )
    assert len(set(times)) == len(times) == 15 * 4 and np.ptp(times) == pytest.approx(123, abs=0.2)


def test_a_budget_sizes_the_shots_or_names_the_least_that_would_do(cli):
    flags = "plan --backend fake_guadalupe --qubits all"
    least = int(cli(f"{flags} --qpu-seconds 2 --out none", 2).err.split("would do is ")[1].split(".")[0])
    cli.refuses(f"{flags} --qpu-seconds {least - 1} --out none", "too few")
    for budget in (least, 60):
        assert "Each coupler will be measured" in cli(f"{flags} --qpu-seconds {budget} --out {budget}").out
        assert 0.9 * budget <= RunFolder(str(budget)).plan.qpu_seconds <= budget
    cli.refuses("plan --backend gaussian --qpu-seconds 20 --out none", "needs a device")
    cli.refuses(f"{flags} --qpu-seconds 20 --shots 100 --out none", "only one")


@pytest.mark.slow
def test_fifteen_seconds_map_all_of_boston(cli):
    said = cli("run --backend fake_boston --qubits all --qpu-seconds 15 --out run").err
    rows = [row for row in report_of("run")["bonds"] if row["error"]]
    rms = np.sqrt(np.mean([(row["error"]["value"] / row["calibration"] - 1) ** 2 for row in rows]))
    promised = float(said.split("to about ")[1].split("%")[0]) / 100
    assert len(rows) > 165 and rms < 0.08 and rms == pytest.approx(promised, rel=0.25)


@needs_latest_snapshots
def test_a_layer_waits_for_its_slowest_gate():
    device = snapshot("fake_kingston")
    hasty = device.model_copy(update={"layers_wait": False})
    automaton, old, new = (
        qcabench.Automaton(100),
        choose_layout(hasty, 100, False),
        choose_layout(device, 100, False),
    )
    seconds = np.array([each.seconds for each in device.chain_couplers(automaton, old)])
    waits = np.array([seconds[bond % 2 :: 2].max() - seconds[bond] for bond in range(99)])
    rates = np.array([0.25 / q.t1 + 0.5 / min(q.t2, 2 * q.t1) for q in map(device.qubits.__getitem__, old)])
    before, after, chosen = (
        calibrated_noise(d, automaton, each, True).error_per_cz
        for d, each in ((hasty, old), (device, old), (device, new))
    )
    assert (
        after - before == pytest.approx(np.mean(waits * (rates[:-1] + rates[1:])), rel=0.05)
        and after > 1.03 * before
    )
    assert chosen <= after


@needs_latest_snapshots
def test_a_slow_gate_is_left_out_though_its_error_is_lower():
    device = snapshot("fake_boston")
    layout = choose_layout(device, 20, False)
    device.live_couplers[frozenset(layout[9:11])].seconds = 400e-9
    assert not set(layout[9:11]) <= set(choose_layout(device, 20, False))
