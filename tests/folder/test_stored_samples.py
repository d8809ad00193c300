"""Folders that each release wrote, in each state that it could leave them in."""

import gzip
import io
import json
import math
import shutil
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from commands import ROOT, contents, near, report_of
from qiskit import qpy

import qcabench
from qcabench.plans.plan import FORMAT

PLANTED = 0.02


@pytest.fixture(params=range(1, FORMAT + 1))
def version(request, cli):
    shutil.unpack_archive(ROOT / f"tests/data/format_{request.param}.tar.xz", filter="data")
    return request.param


def stored(name):
    return json.loads(Path(name).read_bytes())


def assert_is_what_was_planted(report):
    assert report["fit"]["verdict"] == "good" and not report["findings"]
    # The mock's couplers are worse than the snapshot that it lists, but no worse than each other.
    assert all(each["worse_than"] == ["calibration"] for each in report["suspects"])
    assert near(report["error_per_cz"], PLANTED, within=0.5 * PLANTED, sigmas=3)
    assert all(near(bond["error"], PLANTED, within=0.5 * PLANTED, sigmas=3) for bond in report["bonds"])
    if leakage := report["leakage_per_cz"]:
        assert near(leakage, 0, within=0.02, sigmas=3) and 0 < leakage["high"] < 0.02


def assert_opens_whole(cli, name):
    """The report has every shot that its release found, and the folder's plan stays as it is."""
    then, plan = stored(f"{name}.report.json"), Path(name, "plan.json").read_bytes()
    cli(f"report {name}")
    now = report_of(name)
    assert Path(name, "plan.json").read_bytes() == plan
    assert all(now[key] == then[key] for key in ("shots", "circuits", "partial", "layout"))
    jsonschema.validate(now, qcabench.Report.schema())
    if not now["partial"]:
        assert_is_what_was_planted(now)


def raw_shots(name):
    return sum(len(np.load(path)["raw"]) for path in Path(name, "shots").iterdir())


@pytest.mark.parametrize("name", ["finished", "ibm", "imported"])
def test_a_finished_run(cli, version, name):
    before, run = contents(f"{name}/shots"), qcabench.Run(name)
    assert_opens_whole(cli, name)
    assert list(run.shots()) == list(run.circuits()) and not run.status()["to_submit"]
    assert contents(f"{name}/shots") == before and sum(map(len, run.shots().values())) == raw_shots(name)


def test_a_half_run_is_resumed(cli, version):
    status, before = cli.json("status half_run"), contents("half_run/shots")
    assert 0 < status["to_submit"] < status["circuits"]
    assert_opens_whole(cli, "half_run")
    cli(report_of("half_run")["provenance"]["command"].removeprefix("qcabench ") + " --out half_run")
    after = contents("half_run/shots")
    assert before.items() <= after.items() and len(after) == status["circuits"]
    assert_is_what_was_planted(report_of("half_run"))


def test_circuits_exported_then_are_imported_now(cli, version):
    cli("import exported exported.counts.json --simulated")
    assert_opens_whole(cli, "exported")
    cli("export exported --twirls 2 --to again")
    assert stored("exported.manifest.json").items() <= stored("again/manifest.json").items()


def test_jobs_queued_then_are_collected_now(ibm, cli, version):
    ibm.jobs += stored("queued.jobs.json")
    assert "Nothing to send" in cli("submit queued --yes").err
    assert_opens_whole(cli, "queued")
    assert len(ibm.jobs) == len(stored("queued.jobs.json"))


@pytest.mark.skipif(qpy.QPY_VERSION < 18, reason="this Qiskit cannot read the QPY that 1.0.0 stored")
@pytest.mark.parametrize("version", [1], indirect=True)
@pytest.mark.parametrize("name", ["ibm", "imported"])
def test_the_circuits_that_format_1_stored(version, name):
    then = qpy.load(io.BytesIO(gzip.decompress(Path(name, "circuits.qpy.gz").read_bytes())))
    for rebuilt, old in zip(qcabench.Run(name).circuits().values(), then, strict=True):
        for ours, theirs in zip(rebuilt.data, old.data, strict=True):
            assert (ours.name, ours.qubits, ours.clbits) == (theirs.name, theirs.qubits, theirs.clbits)
            # Rounding decides on which side of a whole turn an angle falls. That changes only the global phase.
            assert all(
                abs(math.remainder(a - b, math.tau)) < 1e-10 for a, b in zip(ours.params, theirs.params)
            )
