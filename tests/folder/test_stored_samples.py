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
# What a report measures, as against what it says or when it was made.
ESTIMATES = (
    "shots partial layout method error_per_cz frozen_error_per_cz running_over_frozen bonds "
    "readout budget charges postselection populations xeb"
)


@pytest.fixture(params=range(1, FORMAT + 1))
def version(request, cli):
    shutil.unpack_archive(ROOT / f"tests/data/format_{request.param}.tar.xz", filter="data")
    return request.param


def stored(name):
    return json.loads(Path(name).read_bytes())


def assert_same(old, new, path):
    """Each estimate within a tenth of its interval's width, and all else equal but for rounding."""
    if isinstance(old, dict) and old.keys() == {"value", "low", "high"}:
        # 1.1.0 gave a value near zero too short an interval, at worst of no width. Its upper end is a correction.
        ends = ("value",) if old["value"] < 1e-4 else old.keys()
        width = old["high"] - old["low"]
        assert [new[end] for end in ends] == pytest.approx(
            [old[end] for end in ends], abs=0.1 * width + 1e-12
        ), path
    elif isinstance(old, dict):
        for key in old.keys() - {"note", "calibration", "calibration_shared"}:
            assert_same(old[key], new[key], f"{path}.{key}")
    elif isinstance(old, list):
        for number, (before, after) in enumerate(zip(old, new, strict=True)):
            assert_same(before, after, f"{path}[{number}]")
    else:
        assert new == (pytest.approx(old, rel=1e-3, abs=1e-9) if isinstance(old, float) else old), path


def assert_is_what_was_planted(report):
    assert report["fit"]["verdict"] == "good" and not report["findings"]
    # The mock's couplers are worse than the snapshot that it lists, but no worse than each other.
    assert all(each["worse_than"] == ["calibration"] for each in report["suspects"])
    assert near(report["error_per_cz"], PLANTED, within=0.5 * PLANTED, sigmas=3)
    assert all(near(bond["error"], PLANTED, within=0.5 * PLANTED, sigmas=3) for bond in report["bonds"])
    if leakage := report["leakage_per_cz"]:
        assert leakage["low"] == 0 < leakage["high"] < 0.02


def assert_reports_as_it_did(cli, name, version):
    old, plan = stored(f"{name}.report.json"), Path(name, "plan.json").read_bytes()
    cli(f"report {name}")
    new = report_of(name)
    jsonschema.validate(old, qcabench.Report.schema())
    assert Path(name, "plan.json").read_bytes() == plan
    # With two twirls, 1.1.0 could find leakage that was not there, and then scored by its frozen circuits.
    misled = any(finding["kind"] == "leakage" for finding in old.get("findings", ()))
    for key in set(ESTIMATES.split()) - ({"method", "error_per_cz", "budget"} if misled else set()):
        assert_same(old[key], new[key], key)
    if not new["partial"]:
        assert_is_what_was_planted(new)


def raw_shots(name):
    return sum(len(np.load(path)["raw"]) for path in Path(name, "shots").iterdir())


@pytest.mark.parametrize("name", ["finished", "ibm", "imported"])
def test_a_finished_run(cli, version, name):
    before, run = contents(f"{name}/shots"), qcabench.Run(name)
    assert_reports_as_it_did(cli, name, version)
    assert list(run.shots()) == list(run.circuits()) and not run.status()["to_submit"]
    assert contents(f"{name}/shots") == before and sum(map(len, run.shots().values())) == raw_shots(name)


def test_a_half_run_is_resumed(cli, version):
    status, before = cli.json("status half_run"), contents("half_run/shots")
    assert 0 < status["to_submit"] < status["circuits"]
    assert_reports_as_it_did(cli, "half_run", version)
    cli(report_of("half_run")["provenance"]["command"].removeprefix("qcabench ") + " --out half_run")
    after = contents("half_run/shots")
    assert before.items() <= after.items() and len(after) == status["circuits"]
    assert_is_what_was_planted(report_of("half_run"))


def test_circuits_exported_then_are_imported_now(cli, version):
    cli("import exported exported.counts.json --simulated")
    assert_reports_as_it_did(cli, "exported", version)
    cli("export exported --twirls 2 --to again")
    assert stored("exported.manifest.json").items() <= stored("again/manifest.json").items()


def test_jobs_queued_then_are_collected_now(ibm, cli, version):
    ibm.jobs += stored("queued.jobs.json")
    assert "Nothing to send" in cli("submit queued --yes").err
    assert_reports_as_it_did(cli, "queued", version)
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
