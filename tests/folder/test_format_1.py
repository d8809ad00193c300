"""Folders that release 1.0.0 wrote, in each state that it could leave them in."""

import gzip
import io
import json
import math
import shutil
from pathlib import Path

import pytest
from commands import ROOT, contents, report_of
from qiskit import qpy

import qcabench
from qcabench.folder.run_folder import RunFolder

STORED = ROOT / "tests/data/format_1"
# These say when and by what the report was made. Notes may come in another order.
NOT_RESULTS = ("provenance", "notes")


def stored(name):
    return json.loads((STORED / name).read_bytes())


def assert_same(old, new, path="report"):
    """Each estimate within 1% of its interval's width, and all else equal but for rounding."""
    if isinstance(old, dict) and old.keys() == {"value", "low", "high"}:
        assert new == pytest.approx(old, abs=0.01 * (old["high"] - old["low"]) + 1e-12), path
    elif isinstance(old, dict):
        for key in old.keys() - NOT_RESULTS:
            assert_same(old[key], new[key], f"{path}.{key}")
    elif isinstance(old, list):
        for number, (before, after) in enumerate(zip(old, new, strict=True)):
            assert_same(before, after, f"{path}[{number}]")
    else:
        assert new == (pytest.approx(old, rel=1e-3, abs=1e-9) if isinstance(old, float) else old), path


def assert_reports_as_it_did(cli, name):
    cli("report run")
    assert_same(stored(f"{name}.report.json"), report_of("run"))
    assert Path("run/plan.json").read_bytes() == (STORED / name / "plan.json").read_bytes()


def test_a_finished_run(cli):
    shutil.copytree(STORED / "finished", "run")
    before = contents("run/shots")
    assert_reports_as_it_did(cli, "finished")
    assert contents("run/shots") == before


def test_a_half_run_is_resumed(cli):
    shutil.copytree(STORED / "half_run", "run")
    status = cli.json("status run")
    assert 0 < status["to_submit"] < status["circuits"]
    cli(stored("half_run.report.json")["provenance"]["command"].removeprefix("qcabench ") + " --out run")
    assert_reports_as_it_did(cli, "half_run")
    origins = RunFolder("run").origins().values()
    assert [origin.place for origin in origins] == list(range(status["circuits"]))


def test_circuits_exported_then_are_imported_now(cli):
    shutil.copytree(STORED / "exported", "run")
    cli(f"import run {STORED / 'exported.counts.json'} --simulated")
    assert_reports_as_it_did(cli, "exported")
    cli("export run --twirls 2 --to again")
    manifest = json.loads(Path("again/manifest.json").read_text())
    assert manifest.pop("layout") == list(range(manifest["qubits"]))
    assert manifest == stored("exported.manifest.json")


def test_jobs_queued_then_are_collected_now(ibm, cli):
    shutil.copytree(STORED / "queued", "run")
    ibm.jobs += stored("queued.jobs.json")
    assert "Nothing to send" in cli("submit run --yes").err
    assert_reports_as_it_did(cli, "queued")
    assert len(ibm.jobs) == 2


def assert_same_gates(circuit, other):
    """Rounding decides on which side of a whole turn an angle falls, and that changes only the global phase."""
    for ours, theirs in zip(circuit.data, other.data, strict=True):
        assert (ours.name, ours.qubits, ours.clbits) == (theirs.name, theirs.qubits, theirs.clbits)
        for angle, old in zip(ours.params, theirs.params, strict=True):
            assert abs(math.remainder(angle - old, math.tau)) < 1e-10


@pytest.mark.skipif(qpy.QPY_VERSION < 18, reason="this Qiskit cannot read the QPY that 1.0.0 stored")
@pytest.mark.parametrize("name", ["ibm", "imported"])
def test_the_circuits_and_reports_that_it_stored(cli, name):
    run = qcabench.Run(shutil.copytree(STORED / name, "run"))
    then = qpy.load(io.BytesIO(gzip.decompress(Path("run/circuits.qpy.gz").read_bytes())))
    for rebuilt, old in zip(run.circuits().values(), then, strict=True):
        assert_same_gates(rebuilt, old)
    assert_same(stored(f"{name}.report.json"), run.report().data)
    places = {origin.place for origin in RunFolder("run").origins().values()}
    assert places == set(range(2 if name == "ibm" else 2 * len(then)))
