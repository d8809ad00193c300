"""The table and the figure of public shots from real devices: python -m benchmarks.hardware CLONE

CLONE is a clone of alejomonbar/LR-QAOA-QPU-Benchmarking on GitHub. They go to results/hardware.md and hardware.png.
"""

import argparse
import time
from pathlib import Path

import lr_qaoa
import numpy as np

import qcabench
from qcabench.report import plots

# The error per layered gate that the authors' plots give for each run.
EPLG = {
    "boston": 0.002,
    "marrakesh": 0.004,
    "fez": 0.008,
    "torino": 0.008,
    "sherbrooke": 0.017,
    "brisbane": 0.019,
    "kyiv": 0.021,
    "nazca": 0.032,
}
FITTED_UP_TO = 25
HEADING = (
    "Device",
    "IBM's EPLG",
    "Median equivalent depolarising error",
    "χ²/dof",
    "Signal at 3, 20 layers",
    "At 50: predicted, measured",
    "At 100",
)


def scored(clone, device):
    """The score of the shallow circuits, and by layers the measured and the predicted signal."""
    run = lr_qaoa.load(clone, device)
    score = qcabench.score_circuits(*zip(*(each for layers, each in run.items() if layers <= FITTED_UP_TO)))
    signals = {}
    for layers, row in zip(run, score.data["circuits"]):
        signals[layers] = row["signal"]["value"], row["model_signal"]
    strings = [f"Z{site} Z{site + 1}" for site in range(99)]
    for layers, (circuit, counts) in list(run.items())[len(signals) :]:
        spins = 1 - 2 * np.array([list(map(int, key[::-1])) for key in counts])
        measured = np.average(spins[:, 1:] * spins[:, :-1], axis=0, weights=list(counts.values()))
        exact = qcabench.expectations(circuit, strings)
        signals[layers] = measured @ exact / (exact @ exact), lr_qaoa.predicted_signal(circuit, score)
    return score.data, signals


@plots.styled()
def figure_of(devices):
    figure = plots.new_figure((9, 3.6), fitted=True)
    decay, errors = figure.subplots(1, 2, width_ratios=[1.7, 1])
    decay.axvspan(0, FITTED_UP_TO, color="0.94")
    decay.text(1, 0.02, "fitted", color=plots.GREY)
    decay.text(FITTED_UP_TO + 2, 0.96, "predicted", color=plots.GREY)
    for series, (name, (score, signals)) in enumerate(devices.items()):
        look = plots.look(series) if series < 7 else {"color": plots.INK, "marker": "X"}
        measured, predicted = np.transpose(list(signals.values()))
        decay.plot(list(signals), predicted, color=look["color"], linewidth=1)
        decay.plot(list(signals), measured, linestyle="", markersize=3.5, label=name.title(), **look)
        errors.plot(100 * EPLG[name], 100 * score["median_coupler_error"], markersize=6, **look)
    decay.set(xlabel="QAOA layers, of 198 two-qubit gates each", ylabel="signal: measured over exact ⟨ZZ⟩")
    decay.set(title="Public shots of 100 qubits on eight IBM devices", xlim=(0, 103), ylim=(0, 1.02))
    errors.plot([0.1, 4], [0.1, 4], color=plots.PALE, zorder=0)
    errors.set(
        xscale="log", yscale="log", xlabel="IBM's EPLG (%)", ylabel="equivalent depolarising error (%)"
    )
    errors.set_title("The median coupler")
    for axis in (errors.xaxis, errors.yaxis):
        plots.plain_log_labels(axis, (1, 3))
    figure.legend(loc="outside right center")
    figure.supxlabel(
        "Shots: Montanez-Barrera, Michielsen and Bernal Neira, arXiv:2502.06471", size=7, color="0.3"
    )
    return figure


def row_of(name, score, signals):
    pairs = (f"{signals[layers][1]:.2f}, {signals[layers][0]:.2f}" for layers in (50, 100))
    eplg = f"{EPLG[name]:.1%}" if name in EPLG else ""
    error, statistic = f"{score['median_coupler_error']:.3%}", f"{score['fit']['statistic']:.1f}"
    title = name.title() if name in EPLG else "their noiseless **simulation**"
    return title, eplg, error, statistic, f"{signals[3][0]:.2f}, {signals[20][0]:.2f}", *pairs


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clone")
    clone, results = parser.parse_args().clone, Path(__file__).parents[1] / "results"
    devices = {name: scored(clone, f"ibm_{name}") for name in EPLG}
    figure_of(devices).savefig(results / "hardware.png", dpi=150)
    devices["control"] = scored(clone, lr_qaoa.CONTROL)
    rows = [HEADING, ["---"] * len(HEADING), *(row_of(name, *each) for name, each in devices.items())]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    (results / "hardware.md").write_text(
        f"---\norphan: true\n---\n\n# Real hardware\n\n[The method](../docs/circuits.md#real-hardware).\n\n{table}",
        "utf-8",
    )
    print(table)
    every = list(zip(*lr_qaoa.load(clone, "ibm_brisbane").values()))
    started = time.perf_counter()
    qcabench.score_circuits(*every)
    print(f"All 17 circuits of Brisbane: {time.perf_counter() - started:.1f} s")
