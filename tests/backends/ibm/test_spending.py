"""No job goes without a time limit or to a paid instance that nobody named, and the quote agrees with real jobs."""

import math

import numpy as np
import pytest
from commands import report_of
from dummy_account import CRN
from snapshots import needs_latest_snapshots
from test_ibm import TINY

import qcabench
from qcabench.backends.ibm.jobs import Cost, Load
from qcabench.device.sources import snapshot
from qcabench.folder.run_folder import RunFolder


def test_jobs_that_take_twice_their_quote_complete_under_the_default_cap(ibm, cli):
    ibm.seconds_needed = 6
    assert "about 9 QPU seconds" in (said := cli(f"run {TINY} --yes").err) and "cap of 27 QPU seconds" in said
    assert [job["cost"] for job in ibm.jobs] == [9] * 3 and not report_of("run")["partial"]


@pytest.mark.parametrize("usage", ["in seconds", "pending", "in resource units"])
def test_a_job_far_over_its_quote_holds_back_the_rest(ibm, cli, usage):
    ibm.seconds_needed, ibm.knows_usage, ibm.bills_units = (
        300,
        usage != "pending",
        usage == "in resource units",
    )
    cli(f"plan {TINY}")
    assert "held back" in cli("submit run --yes").err and [job["cost"] for job in ibm.jobs] == [9]
    cli.refuses("submit run --yes", "quoted at 3", "took 9 or more", "--max-qpu-seconds")
    ibm.seconds_needed = 12
    assert "4.5 times our own estimate" in cli("submit run --yes --max-qpu-seconds 100").err
    assert "15 of 15" in cli("collect run").out


def test_queued_jobs_are_cancelled_once_one_is_seen_far_over_its_quote(ibm, cli):
    ibm.initial_state = "QUEUED"
    cli(f"plan {TINY}")
    cli("submit run --yes --max-qpu-seconds 3000")
    ibm.jobs[0] |= {"status": "COMPLETED", "charge": {"qpu_charge_time_seconds": 900}}
    ibm.jobs[1]["status"] = "RUNNING"
    assert "held back" in cli("status run").err
    assert [job["status"] for job in ibm.jobs] == ["COMPLETED", "RUNNING", "CANCELLED"]


def test_a_time_out_by_the_clock_is_no_overrun(ibm, cli):
    ibm.initial_state = "QUEUED"
    cli(f"plan {TINY}")
    cli("submit run --yes")
    ibm.jobs[0] |= {"status": "CANCELLED", "reason": "RAN TOO LONG", "reason_code": 1305}
    assert "times our own" not in cli("submit run --yes").err and len(ibm.jobs) == 4


def test_a_paid_instance_is_charged_only_if_it_was_named(ibm, cli, monkeypatch):
    ibm.paid = {CRN}
    cli(f"plan {TINY}-saved")
    monkeypatch.delenv("QISKIT_IBM_INSTANCE")
    cli.refuses(f"plan {TINY}", "paid instance", "--instance")
    cli(f"plan {TINY.replace('--backend', '--noise')}-rehearsed")

    # As a plan of 1.2.0 has it, which took any instance that had the device.
    folder = RunFolder("run-saved")
    with folder.locked():
        folder.create(folder.plan.model_copy(update={"may_charge": False}), None)
    cli.refuses("submit run-saved --yes", "paid instance lab")
    assert not ibm.jobs
    assert "pay-as-you-go" in cli(f"run {TINY} --instance lab --yes").err
    ibm.paid = set()
    cli(f"run {TINY}-free --yes")
    assert len(ibm.jobs) == 6


def test_a_backend_object_does_not_name_the_instance_that_the_client_picked(ibm, monkeypatch):
    from qiskit_ibm_runtime import QiskitRuntimeService

    ibm.paid = {CRN}
    monkeypatch.delenv("QISKIT_IBM_INSTANCE")
    with pytest.raises(qcabench.InputError, match="did not name"):
        qcabench.plan("picked", backend=QiskitRuntimeService().backend("ibm_manila"), qubits=2)
    named = qcabench.plan("named", backend=QiskitRuntimeService(instance=CRN).backend("ibm_manila"), qubits=2)
    assert RunFolder(named).plan.may_charge


def test_a_dry_run_waits_for_its_price_and_may_be_in_a_batch(ibm, cli, monkeypatch):
    from qiskit_ibm_runtime import Batch, QiskitRuntimeService, Session

    ibm.add_device("mock_manila")
    ibm.knows_usage, ibm.charge = False, {"value": 1.5}
    monkeypatch.setattr(
        "qcabench.backends.ibm.pauses", lambda: (setattr(ibm, "knows_usage", n) or 0 for n in (0, 1))
    )
    cli(f"plan {TINY}")
    backend = QiskitRuntimeService().backend("ibm_manila")
    with Batch(backend):
        rows = qcabench.Run("run").submit(dry_run=True)["dry_run"]
    assert [row["resource_units"] for row in rows] == [1.5] * 3 and all(job["cost"] for job in ibm.jobs)
    with Session(backend), pytest.raises(qcabench.InputError, match="no dry run in a session"):
        qcabench.Run("run").submit(dry_run=True)


@pytest.mark.parametrize(("budget", "jobs", "drift"), [(10, 2, "passed"), (6, 1, "not_tested")])
@pytest.mark.slow
def test_drift_takes_two_jobs_if_each_is_one_chunk(ibm, cli, budget, jobs, drift):
    ibm.add_device("ibm_boston")
    ibm.error_per_gate = 0.003
    said = cli(
        f"run --backend ibm_boston --qubits 10 --steps 0,2,8 --qpu-seconds {budget} --yes --out run"
    ).out
    checks = {each["name"]: each["outcome"] for each in report_of("run")["fit"]["checks"]}
    assert (len(ibm.jobs), checks["drift"]) == (jobs, drift) and (
        "could not test" in said and "drift" in said
    ) == (jobs == 1)


# The snapshot, its delay, qubits, CZ layers, twirls and shots; then the least and the most real seconds.
# From unitaryfoundation/metriq-data, Oichkatzelesfrettschen/gororoba-quantum and SSIT-Q/gradvar-phoenix. The
# circuits of the last two are not known, so both a shallow and a deeper one are tried. Berlin stands in for the
# Nighthawks.
RECORDS = [
    *(
        (name, 250e-6, 100, 100, 1000, 100_000, 27.1, 28.3)
        for name in ("boston", "kingston", "fez", "marrakesh")
    ),
    ("berlin", 4e-3, 100, 100, 1000, 100_000, 407, 407),
    *(("fez", 250e-6, 10, layers, 24, 24_576, 9, 9) for layers in (4, 40)),
    *(("berlin", 1e-6, 20, layers, 24, 75_776, 4, 4) for layers in (4, 40)),
]


@needs_latest_snapshots
@pytest.mark.parametrize(("name", "delay", "qubits", "layers", "twirls", "shots", "least", "most"), RECORDS)
def test_the_quote_agrees_with_real_jobs(tmp_path, name, delay, qubits, layers, twirls, shots, least, most):
    settings = {"qubits": qubits, "state": "0", "steps": [layers // 4], "fold": False}
    plan = RunFolder(qcabench.plan(tmp_path, backend=f"fake_{name}", **settings)).plan
    device = snapshot(f"fake_{name}").model_copy(update={"rep_delay": delay})
    cost = Cost.of(plan, device, next(each for each in plan.circuits if each.steps))
    quote = Load(*cost.load(twirls, shots // twirls)).seconds
    assert most <= quote <= max(1.5 * least, least + 2)


def test_the_boxed_layers_suit_ibms_learner(ibm):
    from qiskit_ibm_runtime import NoiseLearnerV3, QiskitRuntimeService

    ibm.initial_state, ibm.gate_counts = "QUEUED", lambda job: {}
    run = qcabench.plan("run", backend="ibm_manila", qubits=4)
    boxes = run.layers(boxed=True)
    NoiseLearnerV3(QiskitRuntimeService().backend("ibm_manila")).run(boxes)
    assert len(ibm.jobs) == 1 and [len(box.operation.body.data) for box in boxes] == list(
        map(len, run.layers())
    )


def test_pubs_with_no_backend_survive_the_twirl_of_ibms_estimator(tmp_path):
    from qiskit_aer import AerSimulator
    from qiskit_ibm_runtime import EstimatorV2

    settings = {"state": "0+r", "steps": 2}
    run = qcabench.plan(tmp_path, qubits=3, paulis=["Z0 Z1", "Y1", "X2"], **settings)
    estimator = EstimatorV2(
        AerSimulator(seed_simulator=73), {"twirling": {"enable_gates": True}, "default_shots": 8192}
    )
    (found,) = estimator.run(run.pubs()).result()
    exact = qcabench.expectations(qcabench.Automaton(3), ["Z0 Z1", "Y1", "X2"], **settings)
    assert (
        np.abs(found.data.evs - exact).max() < 5 / math.sqrt(8192)
        and "ry" not in run.pubs()[0].circuit.count_ops()
    )
