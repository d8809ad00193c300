"""The run folder, and what it does not lose."""

import errno
import itertools
import json
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, contents, start
from sample_runs import executed, same_shots

from qcabench.folder.batches import is_sound
from qcabench.folder.ledger import Job, Ledger, Request
from qcabench.folder.run_folder import RunFolder
from qcabench.storage import write_record

SMALL = "--qubits 4 --suite quick"


@pytest.mark.slow
def test_a_killed_run_resumes_with_nothing_lost_or_run_twice(cli):
    flags = "--backend aer --noise 0.01 --qubits 5 --suite quick"
    process = start(f"run {flags} --out killed")
    while process.poll() is None and len(list(Path().glob("killed/shots/*.npz"))) < 3:
        time.sleep(0.005)
    process.kill()
    process.communicate()
    before = {path: path.stat().st_mtime_ns for path in Path().glob("killed/shots/*.npz")}
    assert 3 <= len(before) < cli.json("status killed")["circuits"]
    cli(f"run {flags} --out killed")
    assert before == {path: path.stat().st_mtime_ns for path in before}
    executed("whole", backend="aer", noise=0.01, qubits=5, suite="quick")
    assert same_shots("killed", "whole")


def test_a_folder_with_another_plan_is_left_alone(cli):
    cli(f"plan {SMALL} --out run")
    before = contents("run")
    cli(f"plan {SMALL} --alpha pi/4 --out run")
    cli.refuses(f"plan {SMALL} --seed 1 --out run", "different plan", "seed is 0, not 1")
    cli.refuses("submit run", "no backend")
    cli.refuses("report run", "no shots")
    assert contents("run") == before
    Path("run/plan.json").write_text(json.dumps(json.loads(before[Path("run/plan.json")]) | {"format": 99}))
    cli.refuses("report run", "Upgrade")
    Path("run/plan.json").write_text("{")
    cli.refuses("report run", "damaged")


@pytest.mark.parametrize("name", ["format_1/finished", "format_1/imported", "format_1/ibm", "format_2/ibm"])
def test_copies_and_strangers_files_change_nothing(cli, name):
    archive, folder = name.split("/")
    shutil.unpack_archive(ROOT / f"tests/data/{archive}.tar.xz", filter="data")
    original = Path(folder)
    shutil.copytree(original, "run")
    for number, path in enumerate(sorted(Path("run/shots").iterdir())):
        for copy in (
            f"{path.stem} (conflicted copy 2026-01-02).npz",
            f"{path.stem}-LAPTOP.npz",
            f"Copy of {path.name}",
        ):
            shutil.copy(path, path.with_name(copy))
        if not number:
            path.rename(path.with_name(f"{path.stem} (1).npz"))
    for path in [*Path("run").glob("*/*")]:
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\26\7")
    assert same_shots("run", original) and not RunFolder("run").missing()
    assert RunFolder("run").run_time_devices() == RunFolder(original).run_time_devices()


def test_a_batch_that_is_set_aside_takes_its_copies_along(cli):
    executed("run", backend="gaussian", qubits=2, suite="quick", steps=[0])
    folder, path = RunFolder("run"), next(Path("run/shots").iterdir())
    shutil.copy(path, path.with_name("renamed.npz"))
    folder.set_aside(path)
    assert len(folder.missing()) == 1 and len(list(Path("run/replaced").iterdir())) == 2


def test_run_with_a_folder_alone_resumes_its_plan(cli):
    cli("plan --backend gaussian --qubits 2 --suite quick --steps 0 --out run")
    assert "a chain of 2 qubits" in cli("run --out run").out


@pytest.mark.filterwarnings("ignore:flock")
def test_a_drive_with_no_locks_still_takes_a_run(cli, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", refuse)
    cli(f"plan --backend gaussian {SMALL} --out run")
    cli("submit run")
    assert not RunFolder("run").missing()


@pytest.mark.parametrize("key", ["id", "mask", "shots"])
def test_a_plan_whose_circuit_lacks_a_field_is_damaged(cli, key):
    cli(f"plan {SMALL} --out run")
    plan = json.loads(Path("run/plan.json").read_text())
    del plan["circuits"][3][key]
    Path("run/plan.json").write_text(json.dumps(plan))
    cli.refuses("status run", "damaged")


def test_a_file_that_is_open_on_windows_is_tried_again_and_then_named(cli, monkeypatch):
    replace, refusals = Path.replace, [2]

    def held(temporary, target):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(errno.EACCES, "Access is denied", str(temporary))
        return replace(temporary, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr("qcabench.storage._REPLACE_PAUSES", (0, 0))
    cli(f"plan {SMALL} --out run")
    refusals[0] = 3
    cli.refuses(f"plan {SMALL} --out other", "other/plan.json", "has it open")
    assert not list(Path("other").glob("*.tmp"))


def test_the_users_own_files_in_a_run_folder_are_left_alone(cli):
    cli(f"plan --backend gaussian --noise 0.01 {SMALL} --out run")
    own = [Path("run", name) for name in ("incoming/counts.npz", "incoming.partial/a", "analysis.json")]
    for path in own:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    RunFolder("run").change_batches([], [])
    cli("run --out run")
    assert [path.read_text() for path in own] == ["mine"] * 3


def test_a_batch_with_any_one_bit_flipped_is_unsound_or_reads_the_same(cli):
    cli("plan --backend gaussian --qubits 2 --suite quick --steps 0 --shots 8 --out run")
    cli("submit run")
    path = min(Path("run/shots").iterdir())
    good, before = path.read_bytes(), dict(np.load(path))
    for place, bit in itertools.product(range(len(good)), (1, 128)):
        path.write_bytes(good[:place] + bytes([good[place] ^ bit]) + good[place + 1 :])
        if is_sound(path):
            np.testing.assert_equal(dict(np.load(path)), before)


def test_the_calibrations_of_jobs_come_in_the_order_of_sending(cli):
    cli(f"plan --backend gaussian --noise fake_manila {SMALL} --out run")
    folder, ids = RunFolder("run"), ["z", "a"]
    requests = [
        Request(tag=name, circuits=[], sent="", estimated_seconds=1, jobs=[Job(id=name, state="collected")])
        for name in ids
    ]
    folder.save_ledger(Ledger(requests=requests))
    for name in ids:
        write_record(
            folder.job_path(name, "calibration.json"), folder.device.model_copy(update={"name": name})
        )
    assert [device.name for device in folder.run_time_devices()] == ids
