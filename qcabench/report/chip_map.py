"""The map of a chip: one geometry and one set of colours, for the page's map and for the still one in a paper.

The page's map gets all its words and colours from here. Its template and scripts only show them.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize, to_hex
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from scipy import linalg, sparse

from qcabench.model import Array
from qcabench.report import sentences
from qcabench.report.notation import listed, percent, qubit_names, with_interval
from qcabench.report.plots import BLUE, GREY, INK, PALE, PINK, RED, new_figure, plain_log_labels
from qcabench.report.tables import Section
from qcabench.result.rows import ChainRow, Correlation, CouplerRow, Estimate
from qcabench.result.run import Result

# With more qubits than this, their numbers are too small to print, and the whole device is shown.
_MAX_LABELLED = 40
# Majorisation starts from a nearly right drawing, and each round costs qubits².
_ROUNDS = 30
# A scale is logarithmic if an error is over the first number of medians. It ends at the second, so that a few bad
# couplers do not leave all the others one colour.
_WIDE, _MOST_MEDIANS = 4, 10
# The scale of measured over calibrated runs from a third to three. Its middle is grey, to show on white.
_RATIO_SCALE = ScalarMappable(
    LogNorm(1 / 3, 3, clip=True), LinearSegmentedColormap.from_list("ratio", [BLUE, "#a6a6a6", RED])
)
# For each view, the name of its button and what its colours mean.
_VIEWS = {
    "measured": ("Measured", "Measured error per CZ. Darker is worse."),
    "calibrated": (
        "Calibrated",
        "Error per CZ as the calibration predicts it, not measured. Darker is worse.",
    ),
    "ratio": (
        "Measured ÷ calibrated",
        "Measured ÷ calibrated error. Orange is worse than calibration predicts, and blue better.",
    ),
}


class _Unmeasured(NamedTuple):
    """How a part with no error of its own is shown. Dashes are in line widths."""

    colour: str
    dashes: tuple[float, float] | None
    text: str


_UNMEASURED = {
    "untested": _Unmeasured(PALE, None, "Not tested in this run."),
    "dead": _Unmeasured(INK, (0.3, 0.9), "Dead, by the calibration, so it did not run."),
    "no_signal": _Unmeasured(RED, (1.2, 0.5), "No signal: it ran, and is too noisy to measure."),
}


def section(report: Result) -> Section | None:
    """The interactive map, if `report` ran any coupler."""
    if not any(row.status in ("measured", "no_signal") for row in report.couplers):
        return None
    caption = (
        "Point at a coupler or a qubit, or use the arrow keys. A click, a tap or Enter holds it, and Escape lets go. "
        "Calibration is our prediction, which adds the pulses and the idling, and so is up to twice the listed "
        "gate error."
    )
    return Section("Where the errors are", caption, chip=ChipMap(report))


class ChipMap:
    """What a map of `report` shows.

    Attributes:
        places: The (x, y) of each qubit, with neighbours about 1 apart, and y running down.
        couplers: Those that are drawn.
        rings: The centre and the radius of a ring around each part to avoid.
        arcs: Each pair that errs together, with the 3 × 2 control points of its arc.
        scales: That of each view which has any value.
        colours: For each of those views, the colour of each of the `couplers`.
    """

    def __init__(self, report: Result) -> None:
        self._report = report
        self.places = places = _qubit_places(report)
        self.couplers = [row for row in report.couplers if set(row.qubits) <= places.keys()]
        # Along a snake, other couplers would cross the chain.
        if not report.chip and report.chain_count <= 1:
            own = {frozenset(bond.qubits) for bond in report.bonds}
            self.couplers = [row for row in self.couplers if frozenset(row.qubits) in own]
        distant = {frozenset(row.qubits) for row in report.correlations if row.kind == "gate"}
        self.rings = [
            (np.mean([places[q] for q in each.qubits], axis=0), 0.32 if each.kind == "qubit" else 0.23)
            for each in sentences.to_avoid(report)
            if each.kind != "crosstalk" or frozenset(each.qubits) not in distant  # That pair has its arc.
        ]
        self.arcs = [(row, _arc(row, places)) for row in report.correlations]
        self.scales, self.colours = _views(self.couplers)

    @property
    def height_over_width(self) -> float:
        """That of the still map, within what a page can hold."""
        width, height = np.ptp(list(self.places.values()), axis=0) + 1.2
        return float(np.clip(height / width, 0.2, 1))

    def figure(self) -> Figure:
        """The still map by itself."""
        figure = new_figure((4.2, 4.0 * self.height_over_width + 0.9), fitted=True)
        self.draw(figure.add_subplot(), 4.0)
        return figure

    def draw(self, axes: Axes, inches: float) -> None:
        """The still map of the measured errors, on `axes` that are this many `inches` wide."""
        places, layout = np.array(list(self.places.values())), self._report.layout
        low, high = places.min(axis=0) - 0.6, places.max(axis=0) + 0.6
        thickness = float(np.clip(14 * inches / (high - low).max(), 1.2, 7))  # Of a coupler, in points.
        ends = np.array([[self.places[qubit] for qubit in row.qubits] for row in self.couplers])
        statuses = np.array([row.status for row in self.couplers])
        for status, (colour, dashes, _) in _UNMEASURED.items():
            if own := list(ends[statuses == status]):
                lines = LineCollection(own, color=colour, linestyle=(0, dashes), linewidth=thickness / 2)
                axes.add_collection(lines).set_label(status.replace("_", " "))
        measured = statuses == "measured"
        colours = np.array(self.colours["measured"])[measured]
        axes.add_collection(LineCollection(list(ends[measured]), colors=colours, linewidth=thickness))
        if len(layout) <= _MAX_LABELLED:
            box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": GREY, "linewidth": 0.5}
            for qubit in layout:
                x, y = self.places[qubit]
                axes.text(x, y, str(qubit), ha="center", va="center", size=min(7.5, 2 + thickness), bbox=box)
        else:
            x, y = places.T
            axes.scatter(x, y, thickness**2, color="white", edgecolors=GREY, linewidths=0.4, zorder=3)
        if self.rings:
            (x, y), area = np.transpose([centre for centre, _ in self.rings]), (3.2 * thickness) ** 2
            axes.scatter(
                x, y, area, facecolors="none", edgecolors=RED, linewidths=0.8, zorder=4, label="avoid"
            )
        for row, controls in self.arcs:
            curve = Path(controls, [Path.MOVETO, Path.CURVE3, Path.CURVE3])
            arc = axes.add_patch(PathPatch(curve, fill=False, color=PINK, linewidth=1.2, zorder=2))
            arc.set(linestyle="-" if row.kind == "gate" else ":", label=f"{row.kind} crosstalk")
        axes.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
        axes.set_axis_off()
        self._draw_key(axes)

    def _draw_key(self, axes: Axes) -> None:
        scale = self.scales["measured"]
        is_log = isinstance(scale.norm, LogNorm)
        shape: dict[str, Any] = {"aspect": 35, "shrink": 0.8, "extend": "max" if is_log else "neither"}
        bar = axes.figure.colorbar(
            scale, ax=axes, location="bottom", pad=0.02, label="error per CZ (%)", **shape
        )
        if is_log:
            plain_log_labels(bar.ax.xaxis, (1, 2, 5))
        if marks := {label: mark for mark, label in zip(*axes.get_legend_handles_labels())}:
            above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 0.98)}
            axes.legend(marks.values(), marks, ncols=4, fontsize=7, handlelength=1.6, **above)

    def page_values(self) -> dict[str, Any]:
        """The arguments of the macro in `map.html.j2`."""
        report, places = self._report, np.array(list(self.places.values()))
        low, high = places.min(axis=0) - 0.55, places.max(axis=0) + 0.55
        # It opens on the worst coupler. One with no signal is worse than any.
        ranks = [(row.status == "no_signal", row.error.value if row.error else 0) for row in self.couplers]
        chains = [self._chain(row) for row in report.best_chains if set(row.layout) <= self.places.keys()]
        widest = max((row.qubits for row in report.best_chains), default=0)
        marked = len(report.best_chain.layout) if report.best_chain else widest
        return {
            "box": _rounded([*low, *(high - low)]),
            "couplers": [self._coupler(index) for index in range(len(self.couplers))],
            "qubits": [self._qubit(qubit) for qubit in self.places],
            "keys": [_key(view, scale) for view, scale in self.scales.items()],
            "rings": [(*_rounded(centre), radius) for centre, radius in self.rings],
            "arcs": [(row.kind, sentences.correlation(row), _rounded(points)) for row, points in self.arcs],
            "chains": chains,
            "shown": next((chain for chain in chains if chain["qubits"] == marked), None),
            "marks": [f"{report.backend}, {report.time[:10]}", *sentences.marks(report)],
            "worst": ranks.index(max(ranks)),
        }

    def _chain(self, row: ChainRow) -> dict[str, Any]:
        """What the scripts show of the best chain in `row`."""
        report = self._report
        text = f"Expect about {percent(row.error_per_cz)} per CZ on this chain of {report.device}"
        if report.chain_count <= 1:
            text += ", from its couplers alone: the headline also has the idle ends"
        return {
            "qubits": row.qubits,
            "layout": ",".join(map(str, row.layout)),
            "points": " ".join("{:.2f},{:.2f}".format(*self.places[qubit]) for qubit in row.layout),
            "text": f"{text}. {sentences.crossings(report, row.layout)}",
        }

    def _coupler(self, index: int) -> dict[str, Any]:
        """The part for the coupler at this `index`, with its colours and the data of its decay."""
        report, row = self._report, self.couplers[index]
        calibration, facts = _calibration(row), []
        if calibration is not None:
            ratio = _ratio(row.error, calibration)
            times = "" if ratio is None else f"; measured is {ratio:.2f} times that"
            facts.append(("Calibration", percent(calibration) + times))
        budget = next((bond.budget for bond in report.bonds if set(bond.qubits) == set(row.qubits)), [])
        if budget and row.error and row.error.value:
            total = sum(each.error.value for each in budget) or 1
            ranked = sorted(budget, key=lambda each: -each.error.value)
            shares = [
                f"{e.error.low / total:.0%} to {min(e.error.high / total, 1):.0%} {e.kind}" for e in ranked
            ]
            facts.append(("Type of error", ", ".join(shares)))
        if row.crosstalk:
            facts.append(("Crosstalk while idle", with_interval(row.crosstalk)))
        if row.passes_disagree:
            facts.append(("In each pass", "; ".join(map(with_interval, row.by_pass))))
        part = self._part(row.qubits, row.status, row.error, calibration, facts)
        part["colours"] = {view: colours[index] for view, colours in self.colours.items()}
        if decay := next((each for each in report.decays.couplers if each.qubits == row.qubits), None):
            points = [
                (p.depth, p.measured.value, p.measured.low, p.measured.high, p.residual) for p in decay.points
            ]
            part["decay"] = {"points": _rounded(points, 3), "curve": _rounded(decay.curve, 3)}
        return part

    def _qubit(self, qubit: int) -> dict[str, Any]:
        """The part for this `qubit`."""
        report, facts = self._report, []
        error = dict(zip(report.layout, report.readout)).get(qubit)
        calibration = dict(zip(report.layout, report.calibration_readout or ())).get(qubit)
        if calibration is not None:
            facts.append(("Calibration", percent(calibration)))
        if idle := [row.error for row in report.idle if row.qubit == qubit]:
            facts.append(("Error per layer while idle", with_interval(idle[0])))
        own = [row for row in report.couplers if qubit in row.qubits]
        if errors := [f"{qubit_names(row.qubits)}: {percent(row.error.value)}" for row in own if row.error]:
            facts.append(("Its couplers", listed(errors, 6)))
        status = "dead" if qubit in report.dead_qubits else "measured" if error else "untested"
        part = self._part([qubit], status, error, calibration, facts)
        if part["state"] == "measured" and qubit in report.badly_read_qubits:
            part["state"] = "badly read"
        return part | {"number": qubit}

    def _part(
        self,
        qubits: Sequence[int],
        status: str,
        error: Estimate | None,
        calibration: float | None,
        facts: list[tuple[str, str]],
    ) -> dict[str, Any]:
        """What the scripts show of a coupler or a qubit.

        `alerts` and `facts` fill its panel. `cells` and `state` are its row of the table, where each cell is a value
        to sort by, and a text.
        """
        report, ratio = self._report, _ratio(error, calibration)
        noun, measure = ("Qubit", "Readout error") if len(qubits) == 1 else ("Coupler", "Error per CZ")
        size = f"{with_interval(error)}, 95% interval" if error else _UNMEASURED[status].text
        suspects = [each for each in report.suspects if set(each.qubits) <= set(qubits)]
        alerts = [
            f"{'Avoid' if 'chain' in each.worse_than else 'Recalibrate'} {sentences.suspect_name(each)}: worse than "
            f"{sentences.baselines(each)}."
            for each in suspects
        ]
        alerts += [sentences.correlation(row) for row in report.correlations if set(row.qubits) & set(qubits)]
        if found := sentences.kinds(each for each in report.findings if set(each.qubits) & set(qubits)):
            alerts.append(f"Found here: {', '.join(found)}. See the top of the page.")
        # As the rings have it: a qubit that is named stands for its couplers.
        against = {
            baseline for each in suspects if len(each.qubits) == len(qubits) for baseline in each.worse_than
        }
        state = status.replace("_", " ")
        if against:
            state = "avoid" if "chain" in against else "worse than calibrated"
        return {
            "name": f"{noun} {qubit_names(qubits)}",
            "status": status,
            "ends": _rounded([self.places[qubits[0]], self.places[qubits[-1]]]),
            "alerts": alerts,
            "facts": [(measure, size), *facts],
            "cells": [
                (error.value if error else None, with_interval(error)),
                (calibration, percent(calibration)),
                (None, "–") if ratio is None else (round(ratio, 3), f"{ratio:.2f}"),
            ],
            "state": state,
        }


def _qubit_places(report: Result) -> dict[int, Array]:
    """Where the device lists them, or else by its graph, or else in a ring or a snake."""
    if report.chip:
        places = np.array(report.chip.positions, dtype=float)
        if len(report.layout) > _MAX_LABELLED:
            return dict(enumerate(places))
        low, high = places[report.layout].min(axis=0) - 1, places[report.layout].max(axis=0) + 1
        return {
            qubit: place for qubit, place in enumerate(places) if all(low <= place) and all(place <= high)
        }
    if report.chain_count > 1:
        qubits = sorted(set(report.layout).union(*(row.qubits for row in report.couplers)))
        edges = np.searchsorted(qubits, [row.qubits for row in report.couplers]).tolist()
        return dict(zip(qubits, _graph_places(len(qubits), edges)))
    if report.automaton.boundary == "ring":
        return dict(zip(report.layout, _circle(report.qubits)))
    across = max(8, math.ceil(math.sqrt(1.5 * report.qubits)))  # Half as wide again as it is high.
    rows, columns = np.divmod(np.arange(report.qubits), across)
    snake = np.stack([np.where(rows % 2, across - 1 - columns, columns), rows], axis=1).astype(float)
    return dict(zip(report.layout, snake))


def _circle(count: int) -> Array:
    """`count` × 2 places in a circle, clockwise from the top."""
    angles = 2 * np.pi * np.arange(count) / count
    return np.asarray(np.stack([np.sin(angles), -np.cos(angles)], axis=1) * max(1.0, count / 6))


def _graph_places(count: int, edges: Sequence[tuple[int, int]]) -> Array:
    """`count` × 2 places whose distances are near those along the `edges`, so that an edge is about 1 long.

    Classical scaling gives the start, and stress majorisation (Gansner, Koren and North, 2004) improves it.
    """
    graph = sparse.csr_array((np.ones(len(edges)), np.transpose(edges)), shape=(count, count))
    distances = sparse.csgraph.shortest_path(graph, directed=False, unweighted=True)
    longest = distances[np.isfinite(distances)].max()
    if longest == 1 and np.isfinite(distances).all():  # All to all: a circle hides no edge behind a qubit.
        return _circle(count)
    distances = np.minimum(distances, longest + 1)  # Pieces that are not joined lie side by side.

    squares = distances**2
    inner = (squares.mean(axis=0) + squares.mean(axis=1, keepdims=True) - squares.mean() - squares) / 2
    sizes, axes = linalg.eigh(inner, subset_by_index=[count - 2, count - 1])
    # Twin qubits would start at one place, and never part.
    jitter = np.random.default_rng(0).normal(0, 0.05, (count, 2))
    places = (axes * np.sqrt(np.maximum(sizes, 0)))[:, ::-1] + jitter

    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    for _ in range(_ROUNDS):
        gaps = places[:, None] - places
        directions = gaps / np.maximum(np.linalg.norm(gaps, axis=2, keepdims=True), 1e-9)
        wanted = weights @ places + np.einsum("ij,ijk->ik", weights * distances, directions)
        places = (places + wanted / weights.sum(axis=1, keepdims=True)) / 2
    return np.asarray(places)


def _arc(row: Correlation, places: dict[int, Array]) -> Array:
    start, end = (places[qubit] for qubit in row.qubits)
    across = (end - start)[::-1] * [1, -1]
    # It bows by enough to clear a row of qubits, and a readout arc bows the other way.
    bow = across * max(0.25, 1 / np.linalg.norm(across)) * (1 if row.kind == "gate" else -1)
    return np.array([start, (start + end) / 2 + bow, end])


def _views(rows: list[CouplerRow]) -> tuple[dict[str, ScalarMappable], dict[str, list[str]]]:
    """The scale of each view, and the colour of each of the `rows` in it."""
    measured = 100 * np.array([row.error.value if row.error else None for row in rows], dtype=float)
    calibrated = 100 * np.array([_calibration(row) for row in rows], dtype=float)
    ratios = np.array([_ratio(row.error, _calibration(row)) for row in rows], dtype=float)
    # Measured and calibrated errors share a scale, so that switching between them shows the difference.
    both = np.concatenate([measured, calibrated[np.isfinite(measured)]])
    errors = _error_scale(both[np.isfinite(both)].tolist())
    blanks = [_UNMEASURED.get(row.status, _UNMEASURED["untested"]).colour for row in rows]
    scales, colours = {}, {}
    for view, values, scale in zip(_VIEWS, (measured, calibrated, ratios), (errors, errors, _RATIO_SCALE)):
        if view == "measured" or np.isfinite(values).any():
            shades = map(to_hex, scale.to_rgba(np.maximum(values, 1e-9)))  # Zero is off a logarithmic scale.
            scales[view] = scale
            colours[view] = np.where(np.isfinite(values), list(shades), blanks).tolist()
    return scales, colours


def _error_scale(percentages: list[float]) -> ScalarMappable:
    """Colours for these `percentages`, darker for worse. Viridis also reads in grey, and with colour blindness."""
    top, median = max([*percentages, 0.01]), float(np.median(percentages or [0]))
    if top > _WIDE * median > 0:
        least = max(min(percentages), median / _WIDE)
        return ScalarMappable(LogNorm(least, min(top, _MOST_MEDIANS * median)), "viridis_r")
    # It reaches twice the median, so that even couplers do not all look the worst.
    return ScalarMappable(Normalize(0, max(top, 2 * median)), "viridis_r")


def _key(view: str, scale: ScalarMappable) -> dict[str, Any]:
    """The colour bar of a `view` on the page: its colours, and labels for its ends and its middle."""
    unit, norm = "×" if view == "ratio" else "%", cast(Normalize, scale.norm)
    labels = [f"{float(norm.inverse(share)):.2g}{unit}" for share in (0, 0.5, 1)]
    if isinstance(norm, LogNorm):
        labels[-1] += " or more"
        labels[0] += " or less" * (view == "ratio")
    title, meaning = _VIEWS[view]
    colours = [to_hex(colour) for colour in scale.cmap(np.linspace(0, 1, 9))]
    return {"name": view, "title": title, "meaning": meaning, "colours": colours, "labels": labels}


def _calibration(row: CouplerRow) -> float | None:
    """What a device lists for a dead coupler is no error to compare with."""
    return None if row.status == "dead" else row.calibration


def _ratio(error: Estimate | None, calibration: float | None) -> float | None:
    return error.value / calibration if error and calibration else None


def _rounded(values: Any, decimals: int = 2) -> Any:
    """Nested lists of short numbers, to keep the page small."""
    return np.round(values, decimals).tolist()
