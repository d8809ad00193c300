"""The page, the summary, the figures and the tables."""

import csv
import re
import shutil
from pathlib import Path

import jsonschema
import pytest
from commands import report_of
from matplotlib.figure import Figure
from sample_runs import LABEL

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
    assert not re.search(r"\b(nan|None|inf)\b", re.sub(r"base64,[^\"]*", "", page))
    return report


def test_the_page_in_a_browser(folder):
    browser_path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser_path is None:
        pytest.skip("no Chromium on PATH, so the report was not opened in a browser")
    from playwright.sync_api import sync_playwright

    # The browser resolves no host, so neither it nor the page can reach anything.
    offline = [
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    events, address = [], (folder / "report.html").as_uri()
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser_path, args=offline).new_page(
            viewport={"width": 360, "height": 740}
        )
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(event))
        page.on(
            "request", lambda request: request.url.startswith(("data:", address)) or events.append(request)
        )
        page.goto(address)
        value = report_of(folder)["error_per_cz"]["value"]
        assert page.inner_text("#headline") == f"{value:.3%}"
        assert float(page.get_attribute("#headline", "data-value")) == value
        assert page.inner_text("h1") == LABEL
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.evaluate(
            "document.images.length > 8 && [...document.images].every(i => i.naturalWidth > 0)"
        )
        assert page.locator("#verdict").bounding_box()["y"] < 600
    assert events == []


def test_figures_tables_and_notebook_display(folder, tmp_path):
    report = qcabench.Run(folder).report()
    figures = report.figures()
    assert {
        "chip",
        "bonds",
        "budget",
        "fidelity",
        "populations-exact",
        "retention",
        "charge-Q1",
    } <= figures.keys()
    assert all(
        isinstance(figure, Figure) and "simulated" in figure.get_suptitle() for figure in figures.values()
    )
    assert report.save_figures(tmp_path, "pdf")[0].read_bytes().startswith(b"%PDF")
    tables = {
        path.stem: list(csv.DictReader(path.read_text().splitlines()))
        for path in report.save_tables(tmp_path)
    }
    assert tables["summary"][0]["label"] == "'" + LABEL
    assert float(tables["summary"][0]["error_per_cz_low"]) == report.error_per_cz.low
    assert [float(row["error"]) for row in tables["bonds"]] == [
        b["error"]["value"] for b in report.data["bonds"]
    ]
    assert not any(
        re.match("[=+@]", cell) for rows in tables.values() for row in rows for cell in row.values()
    )
    assert report._repr_html_().startswith("<iframe") and "<script" not in report.html()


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
    cli("report run --fail-above 1", 3)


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
