"""The examples in the docs and the notebooks, run as they stand."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from commands import ROOT, near, report_of

# `.ci/released` points this at the docs of an earlier release.
DOCS = Path(os.environ.get("QCABENCH_DOCS", ROOT))
PAGES = [*sorted(DOCS.glob("*.md")), *sorted(DOCS.glob("docs/**/*.md")), DOCS / "results" / "README.md"]
RECIPES = DOCS / "docs" / "recipes.md"
# These install, test or measure the checkout itself. `.ci/run` covers the first two.
OF_THE_CHECKOUT = re.compile(r"\.venv|benchmarks[/.]|results/make|\.ci/")


def examples(page):
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.M)
    return [(language, code) for language, code in blocks if not OF_THE_CHECKOUT.search(code)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(DOCS)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=pytest.mark.slow)
        for page in PAGES
        if examples(page) and page != RECIPES
    ],
)
def test_a_pages_examples_run_in_order(page, ibm, tmp_path):
    ibm.add_device("ibm_boston")
    ibm.error_per_gate = 0.01
    run_examples(page, tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(not RECIPES.exists(), reason="this release had none")
def test_the_recipes_bring_each_stacks_noise_back(tmp_path):
    for module in ("braket", "pytket.extensions.qiskit"):
        pytest.importorskip(module, reason="`.ci/stacks` installs it")
    run_examples(RECIPES, tmp_path)
    for stack in ("braket", "cirq", "pytket"):
        assert near(report_of(tmp_path / "runs" / stack)["error_per_cz"], 0.01, within=0.002), stack


def run_examples(page, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, code in examples(page):
        command = ["bash", "-e", "-c", code] if language == "sh" else [sys.executable, "-c", code]
        environment = os.environ | {"PATH": path, "HOME": str(tmp_path)}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(DOCS.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs(path, tmp_path):
    nbformat, nbclient = map(pytest.importorskip, ("nbformat", "nbclient"))
    notebook = nbformat.read(path, as_version=4)
    if "mitiq" in nbformat.writes(notebook):
        pytest.importorskip("mitiq", reason="`.ci/stacks` installs it")
    assert not re.search(r"qcabench\.\w+ import|import qcabench\.", nbformat.writes(notebook))
    resources = {"metadata": {"path": tmp_path}}
    client = nbclient.NotebookClient(notebook, timeout=600, resources=resources)
    client.km = client.create_kernel_manager()
    client.km.transport, client.km.ip = "ipc", str(tmp_path / "kernel")
    client.execute()
    shown = {
        kind for cell in notebook.cells for out in cell.get("outputs", ()) for kind in out.get("data", ())
    }
    assert shown & {"text/html", "image/png"}


def test_the_architecture_names_only_what_exists():
    text, package = (ROOT / "docs/architecture.md").read_text(encoding="utf-8"), ROOT / "qcabench"
    for path in re.findall(r"`((?!tests/)[\w/]+(?:\.py|/))`", text):
        assert list(package.rglob(path.rstrip("/"))), path
    for name, path in re.findall(r"`(\w+)` in `([\w/]+\.py)`", text):
        assert re.search(rf"(?m)^(def |class )?{name}\b", (package / path).read_text(encoding="utf-8")), name
