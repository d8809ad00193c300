"""The page, the summary, the figures and the tables."""

import csv
import re
import shutil
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from commands import near, report_of
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from sample_runs import LABEL, SETTINGS

import qcabench


def truthful(cli, flags=""):
    """The report of `run`, once it is checked against the schema and its page against it."""
    cli(f"report run {flags}")
    report, page = report_of("run"), Path("run/report.html").read_text(encoding="utf-8")
    jsonschema.validate(report, qcabench.Report.schema())
    assert (
        ("No score" in page) == (report["error_per_cz"] is None) == (report["fit"]["verdict"] == "no_signal")
    )
    assert ("PARTIAL" in page) == report["partial"] and "SIMULATED" in page
    assert not re.search(
        r"\b(nan|None|inf)\b", re.sub(r"base64,[^\"]*|<script>.*?</script>", "", page, flags=re.S)
    )
    return report


@pytest.mark.slow
def test_figures_tables_and_notebook_display(folder, tmp_path):
    report = qcabench.Run(folder).report()
    figures = report.figures()
    assert {"chip", "decay-automaton", "bonds", "populations-exact", "retention"} <= figures.keys()
    assert all(
        isinstance(figure, Figure) and "SIMULATED" in figure.get_suptitle() for figure in figures.values()
    )
    assert figures["summary"].get_figwidth() == pytest.approx(86 / 25.4, abs=0.02)
    figures["bonds"].savefig(tmp_path / "by hand.pdf")
    for path in [*report.save_figures(tmp_path, "pdf"), tmp_path / "by hand.pdf"]:
        assert b"/Type3" not in path.read_bytes() and b"/FontFile2" in path.read_bytes()
    tables = {
        path.stem: list(csv.DictReader(path.read_text().splitlines()))
        for path in report.save_tables(tmp_path)
    }
    assert tables["summary"][0]["label"] == "'" + LABEL
    assert float(tables["summary"][0]["error_per_cz_low"]) == pytest.approx(report.error_per_cz.low, abs=1e-6)
    assert tables["populations"][0]["exact"] == "0"
    assert not re.search(
        r"[1-9]\d{6}|\.0\b", str([rows for rows in tables.values() if "circuit" not in rows[0]])
    )
    assert [float(row["error"]) for row in tables["bonds"]] == pytest.approx(
        [b["error"]["value"] for b in report.data["bonds"]], abs=1e-5
    )
    assert not any(
        re.match("[=+@]", cell) for rows in tables.values() for row in rows for cell in row.values()
    )
    assert report._repr_html_().startswith("<iframe") and "<script>alert" not in report.html()


@pytest.mark.slow
def test_the_still_map_has_the_colours_of_the_page(folder):
    report = qcabench.Run(folder).report()
    on_page = re.findall(r'<line [^>]*stroke="(#\w+)"', report.html())
    (couplers,) = report.figures()["chip"].axes[0].collections
    assert len(on_page) == 7 and list(map(to_hex, couplers.get_colors())) == on_page


def test_the_data_lie_on_the_curves_of_the_noise_that_was_planted(folder):
    decays, kept = report_of(folder)["decays"], 1 - 16 / 15 * SETTINGS["noise"]
    assert [len(decays[name]) for name in ("automaton", "couplers")] == [4, 7]
    for decay in decays["couplers"]:
        for point in decay["points"]:
            assert near(point["measured"], (1 + 15 * kept ** point["depth"]) / 16, within=0.02)
        assert decay["curve"][-1] == pytest.approx([64, decay["points"][-1]["model"]], abs=1e-4)
    deepest = [decay["points"][-1] for decay in decays["automaton"]]
    assert all(0.1 < point["model"] < 0.9 and point["depth"] == 32 for point in deepest)
    misses = [
        point["residual"]
        for name in ("automaton", "couplers")
        for each in decays[name]
        for point in each["points"]
        if point["depth"]
    ]
    assert 0.4 < np.std(misses) < 1.4


@pytest.mark.slow
def test_a_couplers_own_figure_and_the_methods(folder, cli):
    shutil.copytree(folder, "run")
    out = cli("report run --coupler 4-3").out
    assert Path("run/figures/decay-3-4.svg").exists() and not re.search("frozen|running", out)
    cli.refuses("report run --coupler 3-5", "no data on the coupler 3-5", "like 0-1")
    methods, report = Path("run/methods.txt").read_text(encoding="utf-8"), report_of("run")
    facts = (
        "simulated",
        "8 qubits",
        f"{report['shots']:,} shots",
        "32 steps",
        f"{report['error_per_cz']['value']:.3%}",
    )
    assert all(fact in methods for fact in facts)


@pytest.mark.slow
def test_fail_above(folder, cli):
    cli(f"report {folder} --fail-above 0.4%")
    assert "Failed" in cli(f"report {folder} --fail-above 0.002", 3).err


@pytest.mark.slow
def test_a_run_with_no_signal_and_no_surviving_shot(cli):
    qcabench.plan(
        "run", backend="gaussian", noise=0.5, qubits=40, suite="quick", steps=[4], shots=64
    ).submit()
    report = truthful(cli, "--csv --figures png")
    assert report["step_fidelity"] is None and all(bond["error"] is None for bond in report["bonds"])
    assert any("No shot survives" in note for note in report["notes"])
    assert [row["postselected"] for row in report["populations"] if row["state"] == "0"] == [None]
    cli("report run --fail-above 100%", 3)


@pytest.mark.parametrize(("steps", "scored"), [(0, False), (3, True)])
def test_one_depth_only(cli, steps, scored):
    qcabench.plan("run", backend="gaussian", noise=0.01, qubits=2, suite="quick", steps=steps).submit()
    assert bool(truthful(cli)["error_per_cz"]) == scored


@pytest.mark.parametrize(("kept", "method"), [("frozen", "frozen"), ("running", None), ("charge-t8", None)])
def test_missing_circuits(folder, cli, kept, method):
    shutil.copytree(folder, "run")
    for path in Path("run/shots").iterdir():
        if not path.name.startswith(kept):
            path.unlink()
    report = truthful(cli)
    assert report["partial"] and report["missing_circuits"]
    assert (report["method"] if report["error_per_cz"] else None) == method


def test_a_damaged_file_of_shots_is_named(folder, cli):
    shutil.copytree(folder, "run")
    path = next(Path("run/shots").iterdir())
    path.write_bytes(path.read_bytes()[:200])
    cli.refuses("report run", path.name, "damaged")
