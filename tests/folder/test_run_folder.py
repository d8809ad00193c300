"""The run folder, and what it does not lose."""

import json
import time
from pathlib import Path

import pytest
from commands import contents, start
from sample_runs import executed, same_shots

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
