"""The real IBM client against the loopback mock."""

import gzip
import io
import json
import signal
import socket
from collections import Counter
from pathlib import Path

import pytest
from commands import contents, finish, near, report_of, start
from dummy_account import TOKEN

import qcabench
from qcabench.folder.run_folder import RunFolder

# 15 circuits in three jobs, on a small device.
TINY = "--backend ibm_manila --qubits 2 --suite quick --steps 0 --shots 8 --out run"


@pytest.fixture
def planned(ibm, cli):
    cli(f"plan {TINY}")
    return ibm


def shot_counts():
    return {len(shots) for shots in qcabench.Run("run").shots().values()}


def described(job):
    return job["params"]["quantum_program"]["passthrough_data"]["post_processor"]


def shots_asked(job):
    twirling = described(job)["options"]["twirling"]
    rows = Counter(name for pub in described(job)["circuits_metadata"] for name in pub["circuit_of_row"])
    each = twirling["num_randomizations"] * twirling["shots_per_randomization"]
    return Counter({name: count * each for name, count in rows.items()})


def assert_complete(cli, ibm, jobs):
    ibm.set_states("COMPLETED")
    cli("collect run")
    status = cli.json("status run")
    assert status["collected"] == status["circuits"] and len(ibm.jobs) == jobs
    assert shot_counts() == {8}


def test_the_guard_refuses_a_port_that_is_not_the_mocks():
    with socket.socket() as server, socket.socket() as client:
        server.bind(("127.0.0.1", 0))
        with pytest.raises(BaseException, match=r"socket\.connect to"):
            client.connect(server.getsockname())


@pytest.mark.slow
@pytest.mark.parametrize("device", ["ibm_boston", "ibm_brisbane"])
def test_separate_processes_recover_planted_noise(ibm, cli, device):
    ibm.add_device(device)
    ibm.error_per_gate, ibm.readout, ibm.initial_state = 0.02, (0.01, 0.04), "QUEUED"
    lines = [
        f"plan --backend {device} --qubits 3 --suite quick --steps 0,8 --shots 1000 --out run",
        "submit run --yes",
        "status run",
    ]
    said = [finish(start(line)) for line in lines]
    assert "charged to lab (open plan)" in said[1].err and "Quota left: 600" in said[1].err
    assert "queued" in said[2].out
    ibm.set_states("COMPLETED")
    said += [finish(start("collect run")), finish(start("report run"))]

    report = report_of("run")
    assert near(report["error_per_cz"], 0.02, within=0.003) and report["error_per_cz"]["high"] < 0.024
    assert all(near(estimate, 0.025, within=0.006) for estimate in report["readout"])
    assert report["fit"]["verdict"] == "good" and report["provenance"]["twirl"] == "sampled"
    assert (report["backend"], report["simulated"], report["partial"]) == (device, False, False)
    assert shot_counts() == {1024}
    jobs = report["provenance"]["jobs"]
    assert [job["id"] for job in jobs] == [job["id"] for job in ibm.jobs] and jobs[0]["qpu_seconds"] == 3
    assert len(list(Path("run/jobs").glob("*.calibration.json"))) == len(jobs)
    files = [
        gzip.decompress(data) if path.suffix == ".gz" else data for path, data in contents("run").items()
    ]
    assert not any(TOKEN.encode() in data for data in files) and TOKEN not in str(said)

    Path("download.json").write_text(json.dumps(ibm.jobs[0]["result"]))
    assert "Imported 0 shots" in cli("import run download.json").out


@pytest.mark.slow
def test_an_ecr_device_returns_the_ideal_outcomes(ibm, cli):
    ibm.add_device("ibm_brisbane")
    flags = "--qubits 3 --suite quick --steps 1 --shots 4 --no-twirl --dynamical-decoupling"
    cli(f"run --backend ibm_brisbane {flags} --yes --out run")
    shots = qcabench.Run("run").shots()
    assert not any(bits.any() for name, bits in shots.items() if name.startswith("frozen"))
    assert {row["retention"]["value"] for row in report_of("run")["postselection"]} == {1}
    options = ibm.jobs[0]["params"]["quantum_program"]["passthrough_data"]["post_processor"]["options"]
    assert options["dynamical_decoupling"]["enable"]
    circuits = [item.circuit for item in ibm.program(ibm.jobs[0]).items]
    pulsed = {each.find_bit(gate.qubits[0]).index for each in circuits for gate in each if gate.name == "x"}
    assert pulsed <= set(RunFolder("run").plan.layout)


def test_nothing_is_sent_without_consent(planned, cli, monkeypatch):
    cli.refuses("submit run", "--yes")
    for answer, status, jobs in (("n\n", 2, 0), ("y\n", 0, 3)):
        terminal = io.StringIO(answer)
        terminal.isatty = lambda: True
        monkeypatch.setattr("sys.stdin", terminal)
        assert "QPU seconds" in cli("submit run", status).err
        assert len(planned.jobs) == jobs


def test_the_cap_is_hard_and_counts_earlier_jobs(planned, cli):
    cli.refuses("submit run --yes --max-qpu-seconds 8", "--max-qpu-seconds", "None of it was sent")
    planned.initial_state = "FAILED"
    cli("submit run --yes --max-qpu-seconds 13.5")
    assert [job["cost"] for job in planned.jobs] == [4, 4, 5]
    cli.refuses("submit run --yes --max-qpu-seconds 13.5", "earlier jobs")


@pytest.mark.slow
def test_a_kill_between_request_and_reply(planned, cli):
    planned.faults = ["hang"]
    process = start("submit run --yes")
    assert planned.stored.wait(120)
    process.kill()
    process.communicate()
    assert "by its tag" in cli("submit run --yes").err
    assert_complete(cli, planned, 3)


def test_a_502_after_storing_is_not_repeated_so_the_cap_holds(planned, cli):
    planned.faults = ["502"] * 3
    assert "by its tag" in cli("submit run --yes --max-qpu-seconds 12").err
    assert sum(job["cost"] for job in planned.jobs) <= 12
    assert_complete(cli, planned, 3)


def test_a_request_that_is_stored_twice_has_one_job_cancelled(planned, cli):
    planned.faults, planned.initial_state = ["twice"], "QUEUED"
    assert "duplicate" in cli("submit run --yes").err
    assert [job["status"] for job in planned.jobs].count("CANCELLED") == 1
    assert_complete(cli, planned, 4)


def test_a_duplicate_that_ran_is_told_and_its_shots_are_kept(planned, cli):
    planned.faults = ["twice"]
    assert "both are charged" in cli("submit run --yes").err
    assert "a duplicate" in cli("collect run").out
    assert shot_counts() == {8, 16}


@pytest.mark.parametrize("fault", ["drop", "400"])
def test_a_failed_request_loses_and_repeats_nothing(planned, cli, fault):
    planned.faults, planned.initial_state = [None, fault], "QUEUED"
    first = cli("submit run --yes", None)
    assert first.status == 0 or "Run the command again" in first.err
    cli("submit run --yes")
    live = [job for job in planned.jobs if job["status"] != "CANCELLED"]
    assert len(live) == 3
    assert_complete(cli, planned, len(planned.jobs))


@pytest.mark.parametrize("change", [{"status": "FAILED"}, {"status": "CANCELLED"}, {"empty": True}])
def test_only_a_job_that_gave_no_shots_is_sent_again(planned, cli, change):
    planned.initial_state = "QUEUED"
    cli("submit run --yes")
    planned.set_states("COMPLETED")
    planned.jobs[1].update(change)
    charged = change != {"status": "CANCELLED"}
    assert "5 still need" in cli("collect run", int(charged)).out
    assert "PARTIAL" in cli("report run").out and report_of("run")["partial"]
    assert ("paid for again" in cli(f"submit run --yes{' --buy-again' * ('empty' in change)}").err) == charged
    planned.jobs[-1]["status"] = "COMPLETED"
    cli("collect run")
    assert len(planned.jobs) == 4 and shot_counts() == {8} and not cli.json("status run")["to_submit"]


def test_an_empty_result_is_fetched_again_before_paying_again(planned, cli):
    cli("submit run --yes")
    planned.jobs[0]["empty"] = True
    cli("collect run", 1)
    planned.jobs[0]["empty"] = False
    cli("submit run --yes")
    assert_complete(cli, planned, 3)


def test_an_unknown_state_is_neither_final_nor_sent_again(planned, cli):
    planned.initial_state = "HIBERNATING"
    cli("submit run --yes")
    assert "HIBERNATING" in cli("collect run --timeout 0.1", 1).out
    assert "Nothing to send" in cli("submit run --yes").err
    assert_complete(cli, planned, 3)


def test_cancel_spares_finished_jobs(planned, cli):
    planned.initial_state = "QUEUED"
    cli("submit run --yes")
    planned.jobs[0]["status"] = "COMPLETED"
    assert cli("cancel run").out.count("cancelled") == 2
    assert "5 of 15" in cli("collect run").out


@pytest.mark.slow
def test_ctrl_c_while_waiting(ibm, cli):
    ibm.initial_state = "QUEUED"
    process = start(f"run {TINY} --yes")
    assert any("Ctrl-C is safe" in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    assert "Interrupted" in finish(process, 1).err
    assert_complete(cli, ibm, 3)


@pytest.mark.slow
def test_two_commands_at_once(planned, cli):
    for process in [start("submit run --yes") for _ in range(2)]:
        finish(process)
    assert_complete(cli, planned, 3)


def test_a_failing_route_keeps_the_other_jobs_shots_and_hides_the_token(planned, cli):
    cli("submit run --yes")
    planned.broken_routes = {"job0/results": 403, "metrics": 403}
    found = cli("collect run", 1)
    assert "job0" in found.err and TOKEN not in found.err
    assert len(qcabench.Run("run").shots()) == 10
    planned.broken_routes = {}
    assert_complete(cli, planned, 3)


def test_each_account_fault_has_its_own_message(planned, cli, monkeypatch):
    cli.refuses("plan --backend ibm_nowhere --out other", "no device 'ibm_nowhere'", "ibm_manila")
    planned.add_device("ibm_kyoto")
    cli.refuses("plan --backend ibm_kyoto --out other", "no working coupler")
    planned.usage["usage_consumed_seconds"] = 597
    cli.refuses("submit run --yes", "quota", "3 s left")
    planned.usage |= {"usage_consumed_seconds": 600, "usage_limit_reached": True}
    cli.refuses("submit run --yes", "quota", "exhausted")
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "a-wrong-key")
    cli.refuses("submit run --yes", "refused the API token")
    assert "a-wrong-key" not in cli("submit run --yes", 2).err
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    cli.refuses("submit run --yes", "No IBM Quantum account")
    assert not planned.jobs and not Path("other").exists()


def test_a_network_failure_is_not_called_a_bad_token(planned, cli):
    planned.close()
    assert "Cannot reach" in cli("submit run --yes", 1).err


def test_a_coupler_that_died_since_planning_stops_the_submission(planned, cli):
    for gate in planned.devices["ibm_manila"]["properties"]["gates"]:
        if gate["gate"] == "cx":
            gate["parameters"][0]["value"] = 1
    cli.refuses("submit run --yes", "dead coupler")
    assert not planned.jobs


def test_a_rehearsal_uses_the_live_calibration(ibm, cli):
    cli("run --noise ibm_manila --qubits 3 --suite quick --steps 0,4 --shots 512 --out run")
    report = report_of("run")
    assert report["simulated"] and not ibm.jobs
    # The statistical interval, since one run in a hundred misfits by chance, and is widened for that.
    value, reach = report["error_per_cz"]["value"], 1.96 * report["fit"]["standard_error"]
    statistical = {"value": value, "low": value - reach, "high": value + reach}
    assert near(statistical, report["calibration_error_per_cz"], within=0.004)


def test_a_backend_object_takes_the_same_path(ibm, cli):
    from qiskit_ibm_runtime import QiskitRuntimeService

    backend = QiskitRuntimeService().backend("ibm_manila")
    qcabench.plan("run", backend=backend, qubits=2, suite="quick", steps=[0], shots=8).submit(yes=True)
    assert_complete(cli, ibm, 3)


@pytest.mark.slow
def test_devices_lists_the_account_and_the_snapshots(ibm, cli):
    rows = {row["name"]: row for row in cli.json("devices")}
    assert (rows["ibm_manila"]["queue"], rows["ibm_manila"]["longest_chain"]) == (7, 5)
    assert [rows[f"fake_{name}"]["longest_chain"] for name in ("fez", "berlin", "kyoto")] == [122, 120, 0]


@pytest.mark.slow
def test_the_clients_requests_are_as_large_as_the_split_assumes(ibm, cli, monkeypatch):
    limit = 3_000_000
    monkeypatch.setattr("qcabench.backends.ibm.jobs.MAX_REQUEST_BYTES", limit)
    ibm.add_device("ibm_boston")
    ibm.initial_state = "QUEUED"
    cli("plan --backend ibm_boston --qubits 100 --suite quick --out run")
    cli("submit run --yes")
    assert len(ibm.jobs) > 1 and 0.8 * limit < max(job["request_bytes"] for job in ibm.jobs) <= limit


def test_circuits_with_different_shots_share_a_job_and_phases_get_no_gate_twirl(ibm, cli):
    ibm.add_device("ibm_boston")
    ibm.initial_state = "QUEUED"
    cli("plan --backend ibm_boston --qubits 2 --steps 0,1 --phases --out run")
    cli("submit run --yes")
    plan, sent, twirls = RunFolder("run").plan, Counter(), {}
    for job in ibm.jobs:
        sent += shots_asked(job)
        twirling = described(job)["options"]["twirling"]
        for name in shots_asked(job):
            twirls[name.split("-")[0]] = twirling["enable_gates"], twirling["enable_measure"]
    assert len(ibm.jobs) == 3 and len(set(sent.values())) > 3
    assert sent == {circuit.id: circuit.shots for circuit in plan.circuits}
    assert twirls == dict.fromkeys(("frozen", "running", "plain", "charge"), (True, True)) | {
        "phase": (False, True)
    }


@pytest.mark.slow
def test_drift_from_one_half_to_the_other_comes_back(ibm, cli):
    ibm.add_device("ibm_boston")
    ibm.readout = 0.01, 0.04
    cli("plan --backend ibm_boston --qubits 3 --suite quick --steps 0,6 --shots 1024 --out run")
    cli("submit run --yes")
    first, second = ibm.jobs
    first["error_per_gate"], second["error_per_gate"] = 0.016, 0.024
    cli("collect run")
    cli("report run")
    assert near(report_of("run")["drift"], 0.5, within=0.25)
    assert near(report_of("run")["error_per_cz"], 0.02, within=0.004)


@pytest.mark.slow
def test_planted_noise_comes_back_from_120_qubits(ibm, cli, monkeypatch):
    monkeypatch.setattr(
        "qcabench.backends.ibm.transport._TIMEOUT", (10, 600)
    )  # The mock samples as it is asked.
    ibm.add_device("ibm_boston")
    ibm.error_per_gate, ibm.readout = 0.004, (0.005, 0.02)
    cli("run --backend ibm_boston --qubits 120 --suite quick --yes --out run")
    report = report_of("run")
    assert near(report["error_per_cz"], 0.004, within=0.0003) and report["fit"]["verdict"] == "good"
    assert len(ibm.jobs) == 2 and not report["findings"]


@pytest.mark.parametrize("update", ["--beta 0.4", "--unitary=0.3+0.7j,-1-0.5j"])
def test_the_shortened_programs_give_the_exact_values(ibm, cli, update):
    cli(
        f"run --backend ibm_manila --qubits 3 {update} --state +r1 --basis XYZ --steps 1,2 --shots 512 --yes --out run"
    )
    rows = report_of("run")["observables"]
    assert all(abs(row["raw"]["value"] - row["exact"]) < 0.16 for row in rows)  # 3.6 standard errors.
    assert all(
        row["mitigated"] is None or abs(row["mitigated"]["value"] - row["exact"]) < 0.3 for row in rows
    )
    assert max(abs(row["exact"]) for row in rows) > 0.4 and any(row["mitigated"] for row in rows)
