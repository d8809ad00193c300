"""The chip, with each bond coloured by its error."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator, NullFormatter

from qcabench.analysis.records import ReportData
from qcabench.model.arrays import Array
from qcabench.report.graph_drawing import graph_places
from qcabench.report.sections.section import Section
from qcabench.report.style import GREY, INK, PALE, PLAIN_NUMBERS, RED, Exhibit, bars, panel
from qcabench.report.wording import chain_count, qubit_names

_MAX_LABELLED = 40
_MAX_MARKED = 12


class MapSection(Section):
    def exhibit(self, report: ReportData) -> Exhibit | None:
        errors = bars([bond.error for bond in report.bonds], 100)[0]
        if np.isnan(errors).all():
            return None
        places = np.array(report.chip.positions)[report.layout] if report.chip else _free_places(report)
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
                major_locator=LogLocator(subs=(1, 2, 5)),
                major_formatter=PLAIN_NUMBERS,
                minor_formatter=NullFormatter(),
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
        for suspect in report.suspects[:_MAX_MARKED]:
            centre = places[suspect.sites].mean(axis=0)
            crosstalk = suspect.kind == "crosstalk"
            marker, span = ("D", 2.6 * thickness) if crosstalk else ("o", 3.6 * thickness)
            axes.scatter(
                centre[0], centre[1], span**2, marker=marker, facecolors="none", edgecolors=RED, zorder=4
            )
            if crosstalk or report.qubits > _MAX_LABELLED:
                name = "crosstalk " * crosstalk + qubit_names(suspect.qubits)
                box = {"boxstyle": "square,pad=0.05", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
                above = (0, 3 + 2 * thickness)
                axes.annotate(
                    name, centre, above, textcoords="offset points", ha="center", size=7, color=RED, bbox=box
                )
        axes.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
        axes.set_axis_off()
        kinds = {suspect.kind for suspect in report.suspects[:_MAX_MARKED]}
        caption = "Darker bonds are worse, and numbers are qubits."
        caption += " Rings mark what to avoid." * bool(kinds - {"crosstalk"})
        caption += " Diamonds mark crosstalk between the gates on either side." * ("crosstalk" in kinds)
        return Exhibit("Where the errors are", caption, {"chip": figure})


def _free_places(report: ReportData) -> Array:
    """With no map of the chip: a circle, rows that snake, or for a branched graph a drawing by its distances."""
    sites = np.arange(report.qubits)
    if chain_count(report) > 1:
        return graph_places(report.qubits, [bond.sites for bond in report.bonds])
    if report.automaton.boundary == "ring":
        angles = 2 * np.pi * sites / report.qubits
        return np.asarray(np.stack([np.sin(angles), -np.cos(angles)], axis=1) * max(1.0, report.qubits / 6))
    across = max(8, math.ceil(math.sqrt(1.5 * report.qubits)))
    rows, places = np.divmod(sites, across)
    return np.stack([np.where(rows % 2, across - 1 - places, places), rows], axis=1).astype(float)
