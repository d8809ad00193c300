"""No paid shot is lost or doubled: not by a kill, a damaged file, or a provider that returns too few."""

import json
import logging
import os
import shutil
import signal
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from stand_ins import StandIn

import qcabench
from qcabench.folder.run_folder import RunFolder

TINY = {"qubits": 2, "suite": "quick", "steps": [0], "shots": 8}


def counts(path):
    return {name: len(bits) for name, bits in qcabench.Run(path).shots().items()}


def killed(action, seconds):
    """Run `action` in a copy of this process, and kill it after these `seconds`. Returns whether it was cut short."""
    if not (child := os.fork()):
        try:
            action()
        finally:
            os._exit(0)
    time.sleep(seconds)
    os.kill(child, signal.SIGKILL)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


def timed(action):
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


@pytest.fixture
def two_imports(cli):
    """A run that holds one import, and the file of a second. Circuits with no gates give equal counts in both."""
    run, backend = (
        qcabench.plan("start", qubits=3, suite="quick", steps=[0, 2], shots=32),
        qcabench.simulator(0.02, qubits=3, seed=1),
    )
    for name in ("first", "second"):
        found = {
            key: backend.run(each, shots=32).result().get_counts() for key, each in run.circuits().items()
        }
        Path(f"{name}.json").write_text(json.dumps(found))
    run.import_shots("first.json")


@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.slow
def test_an_import_that_stops_at_any_step_is_whole_or_absent(two_imports, monkeypatch, replace):
    moving = Path.replace
    for steps in range(0, 400, 23):
        shutil.copytree("start", run := f"run{steps}")
        left = iter(range(steps))
        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", lambda *paths, left=left: (next(left), moving(*paths)))
            with pytest.raises(StopIteration) if steps < 40 else suppress(StopIteration):
                qcabench.Run(run).import_shots("second.json", replace=replace, add=not replace)
        assert len(set(counts(run).values())) == 1 and len(counts(run)) == len(counts("start"))
        qcabench.Run(run).import_shots("second.json", replace=replace, add=not replace)
        assert set(counts(run).values()) == {32 if replace else 64}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_hundred_killed_imports(two_imports):
    shutil.copytree("start", "timed")
    seconds, rng, cut = (
        timed(lambda: qcabench.Run("timed").import_shots("second.json", add=True)),
        np.random.default_rng(1),
        0,
    )
    for number in range(100):
        run = qcabench.Run(shutil.copytree("start", f"run{number}"))
        cut += killed(
            lambda run=run: run.import_shots("second.json", add=True), rng.uniform(0, 1.2 * seconds)
        )
        assert set(counts(run).values()) in ({32}, {64})
        run.import_shots("second.json", add=True)
        assert set(counts(run).values()) == {64}
    assert cut > 50


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_hundred_killed_submits_and_collects(ibm, cli, caplog, monkeypatch):
    monkeypatch.setattr("qcabench.backends.queue.tracker._LISTING_GRACE_SECONDS", 0.3)
    monkeypatch.setattr("qcabench.backends.queue.tracker._LISTING_PAUSE_SECONDS", 0.1)
    rng, cut = np.random.default_rng(2), Counter()
    first = qcabench.plan("timed", backend="ibm_manila", **TINY)
    seconds = timed(lambda: first.submit(yes=True)), timed(first.collect)
    for number in range(100):
        ibm.jobs.clear()
        caplog.clear()
        run = qcabench.plan(f"run{number}", backend="ibm_manila", **TINY)
        cut["submit"] += killed(lambda run=run: run.submit(yes=True), rng.uniform(0, seconds[0]))
        with caplog.at_level(logging.WARNING, "qcabench"):
            run.submit(yes=True)
        for job in ibm.jobs:  # Aer does not survive a fork, and the time should go into storing.
            job.setdefault("result", ibm.execute(job))
        cut["collect"] += killed(run.collect, rng.uniform(0, seconds[1] / 2))
        run.collect()
        assert len(ibm.jobs) == 3 or "duplicate" in caplog.text
        assert len(counts(run)) == 15 and sum(counts(run).values()) == 40 * len(ibm.jobs)
    assert min(cut.values()) > 30


@pytest.mark.parametrize("harm", ["damaged", "moved away"])
def test_a_file_of_shots_is_made_again_from_the_reply_with_no_service(ibm, cli, harm):
    before = qcabench.run("run", backend="ibm_manila", yes=True, **TINY) and qcabench.Run("run").shots()
    path = sorted(Path("run/shots").glob("*.npz"))[0]
    if harm == "damaged":
        path.write_bytes(path.read_bytes()[:200])
        cli.refuses("report run", "qcabench collect run")
    else:
        path.unlink()
    ibm.broken_routes = {"jobs": 403}
    assert "made again" in cli("collect run").err
    assert "Nothing to send" in cli("submit run --yes").err and len(ibm.jobs) == 3
    assert all((bits == before[name]).all() for name, bits in qcabench.Run("run").shots().items())


def test_with_the_reply_lost_too_it_is_fetched_again_or_bought_only_on_request(ibm, cli):
    qcabench.run("run", backend="ibm_manila", yes=True, **TINY)
    for empty in (False, True):
        next(Path("run/shots").glob("*.job0.npz")).unlink()
        Path("run/jobs/job0.result.json.gz").unlink()
        ibm.jobs[0]["empty"] = empty
        assert ("--buy-again" in cli("submit run --yes", int(empty)).err) == empty and len(ibm.jobs) == 3
    assert "duplicate" not in cli("submit run --yes --buy-again").err
    cli("collect run")
    assert set(counts("run").values()) == {8} and len(counts("run")) == 15


class Heralding(StandIn):
    """It loses all the shots of one copy in each job, and keeps the `share` of the others."""

    share = 1

    def run(self, circuits, **options):
        job = super().run(circuits, **options | {"shots": options["shots"] // self.share})
        job._tables[-1] = {}
        return job


def test_a_copy_with_no_shots_costs_only_itself(cli):
    backend = Heralding()
    report = qcabench.run("run", backend=backend, **TINY | {"steps": [0, 1]})
    lost = sum(options["shots"] for _, options in backend.sent)
    assert sum(counts("run").values()) == backend.shots_taken - lost and not report.data["partial"]
    next(Path("run/shots").glob("*.npz")).unlink()
    assert "made again" in cli("collect run").err


def test_an_eighth_of_the_shots_is_warned_of(cli, caplog):
    backend = Heralding()
    backend.share = 8
    qcabench.plan("run", backend=backend, **TINY | {"shots": 128}).submit()
    assert "that were planned" in caplog.text and "that were planned" in cli("status run").out


@pytest.mark.parametrize(
    ("reason", "remedy"),
    [
        ("Circuit duration 93 us exceeds the T2 of QB3", "shallower circuits"),
        ("('QB1', 'QB2') is not allowed as locus for 'cz'", "MOVE gates"),
        ("The gnomes object", "If it comes back"),
    ],
)
def test_a_lasting_refusal_gives_its_reason_and_a_remedy_that_can_work(cli, reason, remedy):
    class Refusing(StandIn):
        def accept(self, circuits, options):
            raise ValueError(reason)

    with pytest.raises(qcabench.ServiceError) as caught:
        qcabench.run("run", backend=Refusing(), **TINY)
    assert (
        reason in str(caught.value)
        and remedy in str(caught.value)
        and "Run again to" not in str(caught.value)
    )


def test_without_its_calibration_a_snapshot_is_not_simulated(cli):
    cli("plan --backend fake_manila --qubits 2 --suite quick --out run")
    Path("run/calibration.json").unlink()
    cli.refuses("submit run", "lacks its calibration.json")
    assert not RunFolder("run").has_shots
