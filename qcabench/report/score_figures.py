"""Figures of the score: the chip, the bonds, the budget and the fidelity."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from qcabench.analysis.records import Estimate, ReportData
from qcabench.exact.jit import spans
from qcabench.model.arrays import Array
from qcabench.report.style import BLUE, GREY, INK, PALE, RED, Exhibit, bars, legend, panel, points
from qcabench.report.wording import qubit_names

_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")
_BONDS_PER_PANEL = 30
_MAX_LABELLED = 40


def chip_map(report: ReportData) -> Exhibit | None:
    errors = bars([bond.error for bond in report.bonds], 100)[0]
    if np.isnan(errors).all():
        return None
    places = np.array(report.chip.positions)[report.layout] if report.chip else _serpentine(report)
    margin = 1.2 if report.chip and report.qubits <= _MAX_LABELLED else 0.7
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    width, height = high - low
    figure, axes = panel("", "", size=(4.2, float(np.clip(4.0 * height / width, 1.0, 4.0)) + 0.7))
    if report.chip:
        segments = np.array(report.chip.positions)[report.chip.couplers]
        axes.add_collection(LineCollection(list(segments), colors=PALE, linewidths=1))
    top, bottom = max(np.nanmax(errors), 0.01), np.nanmin(errors)
    wide = top > 6 * np.nanmedian(errors) > 0
    norm = LogNorm(max(bottom, top / 100), top) if wide else Normalize(0, top)
    thickness = float(np.clip(55 / max(width, height), 1.5, 7))
    chain = LineCollection(
        list(places[[bond.sites for bond in report.bonds]]), linewidths=thickness, norm=norm
    )
    chain.set_cmap(colormaps["viridis_r"].with_extremes(bad=INK))
    chain.set_array(np.maximum(errors, norm.vmin or 0.0))
    axes.add_collection(chain)
    scale = figure.colorbar(chain, location="bottom", label="error per CZ (%)", aspect=35, shrink=0.8)
    if wide:
        scale.ax.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=_PLAIN, minor_formatter=NullFormatter()
        )
    if report.qubits <= _MAX_LABELLED:
        for place, qubit in zip(places, report.layout):
            box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": GREY, "linewidth": 0.5}
            axes.text(place[0], place[1], str(qubit), ha="center", va="center", size=7.5, bbox=box)
    else:
        axes.scatter(
            places[:, 0],
            places[:, 1],
            s=thickness**2 / 2,
            color="white",
            edgecolors=GREY,
            linewidths=0.4,
            zorder=3,
        )
    for suspect in report.suspects[:12]:
        centre = places[suspect.sites].mean(axis=0)
        axes.scatter(
            centre[0], centre[1], s=(3.6 * thickness) ** 2, facecolors="none", edgecolors=RED, zorder=4
        )
        if report.qubits > _MAX_LABELLED:
            name = qubit_names(suspect.qubits)
            box = {"boxstyle": "square,pad=0.05", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
            axes.annotate(
                name, centre, (0, 8), textcoords="offset points", ha="center", size=7, color=RED, bbox=box
            )
    axes.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
    axes.set_axis_off()
    caption = "Darker bonds are worse, and numbers are qubits." + " Rings mark what to avoid." * bool(
        report.suspects
    )
    return Exhibit("Where the errors are", caption, {"chip": figure})


def _serpentine(report: ReportData) -> Array:
    """With no map of the chip: a circle, or rows that snake."""
    sites = np.arange(report.qubits)
    if report.automaton.boundary == "ring":
        angles = 2 * np.pi * sites / report.qubits
        return np.asarray(np.stack([np.sin(angles), -np.cos(angles)], axis=1) * max(1.0, report.qubits / 6))
    across = max(8, math.ceil(math.sqrt(1.5 * report.qubits)))
    rows, places = np.divmod(sites, across)
    return np.stack([np.where(rows % 2, across - 1 - places, places), rows], axis=1).astype(float)


def bond_errors(report: ReportData) -> Exhibit | None:
    errors = [bond.error for bond in report.bonds]
    if not any(errors):
        return None
    names = [qubit_names(bond.qubits) for bond in report.bonds]
    shared = [bond.calibration_shared for bond in report.bonds]
    calibration = None if None in shared else np.array(shared)
    caption = "Dots are measured, with 95% intervals" + (
        "." if calibration is None else "; a dot well above its dash is worse than calibrated."
    )
    return Exhibit(
        "Error of each bond",
        caption,
        _along_chain("bonds", "bond, by its two qubits", "error per CZ (%)", names, errors, calibration),
    )


def readout_errors(report: ReportData) -> Exhibit | None:
    if not report.readout:
        return None
    calibration = np.array(report.calibration_readout) if report.calibration_readout else None
    panels = _along_chain(
        "readout", "qubit", "readout error (%)", list(map(str, report.layout)), [*report.readout], calibration
    )
    return Exhibit(
        "Readout", "Each qubit's chance of a wrong reading; the error per CZ is corrected for it.", panels
    )


def _along_chain(
    name: str,
    xlabel: str,
    ylabel: str,
    names: list[str],
    errors: list[Estimate | None],
    calibration: Array | None,
) -> dict[str, Figure]:
    count = min(math.ceil(len(errors) / _BONDS_PER_PANEL), 4)
    values, distances = bars(errors, 100)
    top = max(np.nanmax(values + distances[1]), 0 if calibration is None else 100 * calibration.max(), 1e-3)
    panels = {}
    for number, (start, stop) in enumerate(spans(len(errors), math.ceil(len(errors) / count)), start=1):
        figure, axes = panel(xlabel, ylabel)
        places = np.arange(start, stop)
        if calibration is not None:
            axes.hlines(
                100 * calibration[start:stop],
                places - 0.4,
                places + 0.4,
                INK,
                linewidth=1.2,
                label="calibration",
            )
        points(axes, places, errors[start:stop], "measured", scale=100)
        ticks = places[:: math.ceil(len(places) / _BONDS_PER_PANEL)]
        crowded = sum(len(names[tick]) + 1 for tick in ticks) > 48
        axes.set_xticks(
            ticks, [names[tick] for tick in ticks], rotation=90 * crowded, size=7 if crowded else 9
        )
        if top > 8 * np.nanmedian(values) and np.nanmin(values) > 0:
            axes.set(yscale="log", ylim=(0.6 * np.nanmin(values), 1.3 * top))
            axes.yaxis.set(
                major_locator=LogLocator(subs=(1, 3)), major_formatter=_PLAIN, minor_formatter=NullFormatter()
            )
        else:
            axes.set_ylim(0, 1.08 * top)
        legend(figure)
        panels[name if count == 1 else f"{name}-{number}"] = figure
    return panels


def budget(report: ReportData) -> Exhibit | None:
    if not report.budget:
        return None
    figure, axes = panel("error per CZ (%)", "")
    values, distances = bars([row.error for row in report.budget], 100)
    axes.barh(
        [row.kind.replace(" (", "\n(") for row in report.budget],
        values,
        xerr=distances,
        color=BLUE,
        ecolor=INK,
    )
    axes.invert_yaxis()
    axes.locator_params(axis="x", nbins=4)
    return Exhibit(
        "Error budget",
        "The kinds of error that can be told apart; the bars add up to the headline.",
        {"budget": figure},
    )


def fidelity(report: ReportData) -> Exhibit | None:
    step = report.step_fidelity
    pictured = {row.circuit for row in report.populations if row.state == report.populations[0].state}
    xeb = [row for row in report.xeb if row.xeb and row.circuit in pictured]
    if not step:
        return None
    figure, axes = panel("steps", "fidelity")
    deepest = max([1, *(row.steps for row in report.xeb), *(2 * row.steps for row in report.echo)])
    lifetime = report.steps_to_1_over_e
    reach = min(deepest, max(2, 6 * lifetime.value)) if lifetime else deepest
    depths = np.linspace(0, reach, 100)
    axes.fill_between(depths, step.low**depths, step.high**depths, color=BLUE, alpha=0.25, linewidth=0)
    axes.plot(depths, step.value**depths, color=BLUE, label="from the score")
    axes.axhline(1 / math.e, color=GREY, linestyle=":", label="1/e")
    if xeb := [row for row in xeb if row.steps <= reach]:
        points(axes, [row.steps for row in xeb], [row.xeb for row in xeb], "linear XEB (not a fidelity)", 1)
    if echoes := [row for row in report.echo if 2 * row.steps <= reach]:
        points(
            axes,
            [2 * row.steps for row in echoes],
            [row.fidelity for row in echoes],
            "echo, there and back",
            2,
        )
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    legend(figure, 2 + (not (xeb and echoes)))
    return Exhibit(
        "Fidelity against depth",
        "The chance that a circuit of this depth runs with no gate error; the band is its 95% interval.",
        {"fidelity": figure},
    )
