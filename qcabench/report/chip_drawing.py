"""Where a map puts each qubit, the colour of an error, and the map as a still picture."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import LogLocator, NullFormatter

from qcabench.model.arrays import Array
from qcabench.report.graph_drawing import graph_places
from qcabench.report.style import GREY, INK, PALE, PINK, PLAIN_NUMBERS, RED
from qcabench.result.rows import Correlation, CouplerRow, Suspect
from qcabench.result.run import Result

# With more qubits than this, their numbers are too small to print, and the whole device is shown.
MAX_LABELLED = 40
# A scale is logarithmic if an error is over the first number of medians. It ends at the second, so that a few bad
# couplers do not leave all the others one colour.
_WIDE, _MOST_MEDIANS = 4, 10
# How a coupler with no error of its own is drawn: its colour, and its dashes in line widths.
UNMEASURED = {"untested": (PALE, ()), "dead": (INK, (0.3, 0.9)), "no_signal": (RED, (1.2, 0.5))}


def qubit_places(report: Result) -> dict[int, Array]:
    """Where to draw the qubits of `report`, with neighbours about 1 apart. For a short chain, only those near it."""
    used = set(report.layout)
    if report.chip:
        places = np.array(report.chip.positions, dtype=float)
        low, high = places[report.layout].min(axis=0) - 1, places[report.layout].max(axis=0) + 1
        near = ((low <= places) & (places <= high)).all(axis=1) | (len(used) > MAX_LABELLED)
        return {int(qubit): places[qubit] for qubit in np.flatnonzero(near)}
    if report.chain_count > 1:
        qubits = sorted(used.union(*(row.qubits for row in report.couplers)))
        edges = np.searchsorted(qubits, [row.qubits for row in report.couplers]).tolist()
        return dict(zip(qubits, graph_places(len(qubits), edges)))
    sites = np.arange(report.qubits)
    if report.automaton.boundary == "ring":
        angles = 2 * np.pi * sites / report.qubits
        circle = np.stack([np.sin(angles), -np.cos(angles)], axis=1) * max(1.0, report.qubits / 6)
        return dict(zip(report.layout, circle))
    across = max(8, math.ceil(math.sqrt(1.5 * report.qubits)))
    rows, columns = np.divmod(sites, across)
    snake = np.stack([np.where(rows % 2, across - 1 - columns, columns), rows], axis=1).astype(float)
    return dict(zip(report.layout, snake))


def drawn_couplers(report: Result, places: dict[int, Array]) -> list[CouplerRow]:
    """Those of `report` between these `places`. A lone chain with no map of its chip has only its own."""
    whole, own = report.chip or report.chain_count > 1, {frozenset(bond.qubits) for bond in report.bonds}
    return [
        row
        for row in report.couplers
        if set(row.qubits) <= places.keys() and (whole or set(row.qubits) in own)
    ]


def arcs(report: Result, places: dict[int, Array]) -> list[tuple[Correlation, Array]]:
    """Each pair of `report` that errs together, with the three control points of its arc between those `places`."""
    found = []
    for row in report.correlations:
        start, end = (places[qubit] for qubit in row.qubits)
        across = (end - start)[::-1] * [1, -1]
        # It bows by enough to clear a row of qubits, and a readout arc bows the other way.
        bow = across * max(0.25, 1 / np.linalg.norm(across)) * (1 if row.kind == "gate" else -1)
        found.append((row, np.array([start, (start + end) / 2 + bow, end])))
    return found


def marked_suspects(report: Result) -> list[Suspect]:
    """Those of `report` that get a ring. A distant pair has its arc."""
    distant = {frozenset(row.qubits) for row in report.correlations if row.kind == "gate"}
    return [
        each for each in report.suspects if each.kind != "crosstalk" or frozenset(each.qubits) not in distant
    ]


def error_scale(percentages: list[float]) -> ScalarMappable:
    """Colours for these `percentages`, darker for worse. Viridis also reads in grey, and with colour blindness."""
    top, median = max([*percentages, 0.01]), float(np.median(percentages or [0]))
    wide = top > _WIDE * median > 0
    norm = (
        LogNorm(max(min(percentages), median / _WIDE), min(top, _MOST_MEDIANS * median))
        if wide
        else Normalize(0, max(top, 2 * median))  # So that even couplers do not all look the worst.
    )
    return ScalarMappable(norm, colormaps["viridis_r"])


def draw_chip(axes: Axes, report: Result, places: dict[int, Array], inches: float) -> None:
    """The measured errors of `report` at these `places`, on `axes` that are this many `inches` wide."""
    rows, points = drawn_couplers(report, places), np.array(list(places.values()))
    low, high = points.min(axis=0) - 0.6, points.max(axis=0) + 0.6
    thickness = float(np.clip(14 * inches / (high - low).max(), 1.2, 7))
    scale = error_scale([100 * row.error.value for row in rows if row.error])
    for status in ("untested", "dead", "no_signal", "measured"):
        if own := [row for row in rows if row.status == status]:
            lines = LineCollection(
                [[places[qubit] for qubit in row.qubits] for row in own], linewidths=thickness
            )
            if status == "measured":
                errors = [100 * row.error.value for row in own if row.error]
                lines.set(array=errors, cmap=scale.cmap, norm=scale.norm)
            else:
                colour, dashes = UNMEASURED[status]
                lines.set(
                    color=colour,
                    linestyle=(0, dashes or None),
                    linewidth=thickness / 2,
                    label=status.replace("_", " "),
                )
            axes.add_collection(lines)
    if len(report.layout) <= MAX_LABELLED:
        box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": GREY, "linewidth": 0.5}
        for qubit in report.layout:
            x, y = places[qubit]
            axes.text(x, y, str(qubit), ha="center", va="center", size=min(7.5, 2 + thickness), bbox=box)
    else:
        axes.scatter(
            points[:, 0],
            points[:, 1],
            s=thickness**2,
            color="white",
            edgecolors=GREY,
            linewidths=0.4,
            zorder=3,
        )
    if centres := [
        np.mean([places[qubit] for qubit in each.qubits], axis=0) for each in marked_suspects(report)
    ]:
        (x, y), size = np.transpose(centres), (3.2 * thickness) ** 2
        axes.scatter(
            x,
            y,
            size,
            facecolors="none",
            edgecolors=RED,
            linewidths=0.8,
            zorder=4,
            label="avoid",
        )
    for row, points in arcs(report, places):
        curve = Path(points, [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        line = "-" if row.kind == "gate" else ":"
        label = "" if (name := f"{row.kind} crosstalk") in axes.get_legend_handles_labels()[1] else name
        axes.add_patch(
            PathPatch(curve, fill=False, color=PINK, linestyle=line, linewidth=1.2, zorder=2, label=label)
        )
    axes.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
    axes.set_axis_off()
    bar = axes.figure.colorbar(
        scale,
        ax=axes,
        location="bottom",
        label="error per CZ (%)",
        aspect=35,
        shrink=0.8,
        pad=0.02,
        extend="max" if isinstance(scale.norm, LogNorm) else "neither",
    )
    if isinstance(scale.norm, LogNorm):
        bar.ax.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)),
            major_formatter=PLAIN_NUMBERS,
            minor_formatter=NullFormatter(),
        )
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=4, fontsize=7, handlelength=1.6)


def height_over_width(places: dict[int, Array]) -> float:
    """That of a drawing of these `places`, within what a page can hold."""
    width, height = np.ptp(list(places.values()), axis=0) + 1.2
    return float(np.clip(height / width, 0.2, 1))
