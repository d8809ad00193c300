"""Remakes the files in this folder: python results/make.py [reports] [figure2]"""

import base64
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from playwright.sync_api import sync_playwright

import qcabench

HERE = Path(__file__).resolve().parent
RUNS = {
    "aer_8_qubits": {},
    "rehearsal_120_qubits": {"backend": "fake_boston", "qubits": 120},
}
COMPARED = {
    "Boston": {"backend": "fake_boston"},
    "Boston again": {"backend": "fake_boston", "seed": 1},
    "Kingston": {"backend": "fake_kingston"},
    "Fez": {"backend": "fake_fez"},
}
FIGURE_2_SIZES = """
RING, STEPS = 256, 60
SIZES, REALISATIONS = (14, 18, 22), 100
LEVEL_SIZES, LEVEL_REALISATIONS = (14, 16), 100
OUT = "runs/figure-2"
"""


def reports():
    with tempfile.TemporaryDirectory() as folder:
        for name, settings in RUNS.items():
            qcabench.run(Path(folder, name), **settings)
            shutil.copy(Path(folder, name, "report.html"), HERE / f"{name}.html")
        for label, settings in COMPARED.items():
            qcabench.run(Path(folder, label), qubits=40, **settings)
        comparison = qcabench.compare(*(Path(folder, label) for label in COMPARED))
        (HERE / "comparison.html").write_text(comparison.html(), encoding="utf-8")
    with sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        page = browser.new_page(viewport={"width": 1100, "height": 1000})
        page.goto((HERE / "rehearsal_120_qubits.html").as_uri())
        page.screenshot(path=HERE / "report.png")


def figure2():
    notebook = nbformat.read(HERE.parent / "notebooks" / "4_figure_2.ipynb", as_version=4)
    notebook.cells[1].source = FIGURE_2_SIZES
    NotebookClient(notebook, timeout=None, resources={"metadata": {"path": HERE.parent}}).execute()
    (HERE / "figure_2.png").write_bytes(base64.b64decode(notebook.cells[-1].outputs[-1].data["image/png"]))


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ("reports", "figure2"):
        {"reports": reports, "figure2": figure2}[chosen]()
