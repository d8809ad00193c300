"""Remakes the files in this folder, and the notebooks' outputs: python results/make.py [NAME …]

The names are the keys of MAKERS. The docs' build calls `sample_pages` for the pages that are not kept. Every shot is
simulated.
"""

import base64
import re
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import nbformat
import numpy as np
from matplotlib.figure import Figure
from nbclient import NotebookClient

import qcabench

HERE = Path(__file__).resolve().parent
sys.path[:0] = [str(HERE.parent / "benchmarks"), str(HERE.parent / "tests" / "support")]

FIGURE_2_SIZES = """
RING, STEPS = 256, 60
SIZES, REALISATIONS = (14, 18, 22), 100
LEVEL_SIZES, LEVEL_REALISATIONS = (14, 16), 100
OUT = "runs/figure-2"
"""


def photograph(name, picture, selector=None):
    """The first screen of a page, or the part of it that `selector` finds."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        page = browser.new_page(viewport={"width": 1100, "height": 640})
        page.goto((HERE / f"{name}.html").as_uri())
        (page.locator(selector).first if selector else page).screenshot(path=HERE / f"{picture}.png")


def chip():
    report = qcabench.run("chip", backend="fake_boston", qubits="all")
    (HERE / "chip.html").write_text(report.html(), encoding="utf-8")
    for name in ("summary", "decay-automaton"):
        report.figures()[name].savefig(HERE / f"{name}.png", dpi=150)
    photograph("chip", "report")
    photograph("chip", "map", "#map")


def findings():
    from ailments import rises_halfway
    from trajectories import Ailments, play_export, read_export

    run = qcabench.plan("ailing", qubits=6, label="Leakage, a wrong angle and drift, all planted")
    run.export("circuits", twirls=8)
    rows, circuits = read_export(Path("circuits"))
    ailments = Ailments(leakage=5e-4, ry_scale=1.01, error_factor=rises_halfway)
    played = play_export(rows, circuits, ailments, np.random.default_rng(0), 1)
    np.savez("shots.npz", **{row["id"]: bits[0] for row, bits in zip(rows, played)})
    run.import_shots("shots.npz", device="trajectory simulator", simulated=True)
    return run.report()


def experiment():
    return qcabench.run("mine", backend="fake_boston", state="000001100000", steps="0-12")


def spins():
    """The README's experiment."""
    rows = qcabench.run("wide", qubits=100, state="0000010000", steps="0-10").data["observables"]
    rows = [row for row in rows if len(row["pauli"].replace("I", "")) == 1]
    figure = Figure((6.4, 5), layout="constrained")
    for axes, kind in zip(figure.subplots(3, sharex=True), ("exact", "raw", "mitigated")):
        values = [row[kind] if kind == "exact" else (row[kind] or {"value": np.nan})["value"] for row in rows]
        picture = axes.imshow(
            np.reshape(values, (11, 100)), origin="lower", cmap="RdBu", vmin=-1, vmax=1, aspect="auto"
        )
        axes.set(ylabel="steps", title=kind if kind == "exact" else f"{kind}, from SIMULATED shots")
    axes.set_xlabel("site")
    figure.colorbar(picture, ax=figure.axes, label="⟨Z⟩")
    figure.savefig(HERE / "experiment.png", dpi=110)


def mitigation():
    guide = (HERE.parent / "docs" / "mitigation.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1], {})
    return qcabench.Run("runs/mitigated").report()


def history():
    from weekly_runs import weekly_folders

    report = qcabench.run("run", backend="fake_boston", qubits=40)
    pair = tuple(sorted(report.data["layout"][20:22]))
    folders = weekly_folders(
        "run",
        26,
        whole=lambda week: 1 + 0.15 * week / 25,
        own=lambda week, qubits: 1 + (qubits == pair and week >= 16),
    )
    return qcabench.compare(*folders)


PAGES = {
    findings: "Six qubits with planted leakage, pulses 1% too large, and errors that rise by 30% halfway",
    experiment: "An experiment on 12 qubits",
    mitigation: "Three mitigations on 100 qubits",
    history: "26 weeks with a planted rise and one coupler's jump, redrawn from one run's estimates",
}


def sample_pages(folder):
    for make in PAGES:
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            Path(folder, f"{make.__name__}.html").write_text(make().html(), encoding="utf-8")


def automaton(qubits=41, steps=30):
    """The exact evolution of a single 1, beside the circuit of one step."""
    figure = Figure((8.4, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.1))
    draw_step(left)
    chain, state = qcabench.Automaton(qubits), "1".center(qubits, "0")
    strings = [f"Z{site}" for site in range(qubits)]
    spins = np.array([qcabench.expectations(chain, strings, state=state, steps=t) for t in range(steps + 1)])
    picture = right.imshow((1 - spins) / 2, origin="lower", cmap="Blues", vmin=0, vmax=1, aspect="auto")
    right.set(xlabel="site", ylabel="steps", title="A single 1 spreads (exact)")
    figure.colorbar(picture, label="chance of reading 1")
    figure.savefig(HERE / "automaton.png", dpi=120)


def draw_step(axes, qubits=5):
    box = {"boxstyle": "square", "facecolor": "#cfe6f5", "edgecolor": "#0072B2"}
    axes.hlines(range(qubits), -0.7, 7.1, color="0.6", linewidth=1)
    for parity, start in ((0, 0), (1, 4)):
        for site in range(parity, qubits, 2):
            for offset, angle in ((0, "−α"), (2.4, "α")):
                axes.text(start + offset, site, f"RY\n{angle}", ha="center", va="center", size=8, bbox=box)
        for bond in range(qubits - 1):
            axes.plot(
                [start + 0.95 + 0.5 * (bond % 2)] * 2, [bond, bond + 1], "o-", color="#1a1a1a", markersize=4
            )
    axes.set(ylim=(qubits - 0.4, -0.6), ylabel="site", yticks=range(qubits), title="One step")
    axes.set_xticks([1.2, 5.2], ["even sites", "odd sites"])
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def executed(notebook):
    NotebookClient(notebook, timeout=None, record_timing=False).execute()
    return notebook


def figure2():
    notebook = nbformat.read(HERE.parent / "notebooks" / "4_figure_2.ipynb", as_version=4)
    notebook.cells[1].source = FIGURE_2_SIZES
    picture = executed(notebook).cells[-1].outputs[-1].data["image/png"]
    (HERE / "figure_2.png").write_bytes(base64.b64decode(picture))


def notebooks():
    for path in sorted((HERE.parent / "notebooks").glob("*.ipynb")):
        notebook = executed(nbformat.read(path, as_version=4))
        for cell in notebook.cells:
            if cell.cell_type == "code":  # Progress and warnings belong to the machine that ran it.
                cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
        nbformat.write(notebook, path)


MAKERS = {each.__name__: each for each in (chip, spins, automaton, notebooks, figure2)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or MAKERS:
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            MAKERS[chosen]()
