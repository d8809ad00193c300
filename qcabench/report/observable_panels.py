"""Panels of an experiment's observables: each against time, and those of one shape in space and time."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from qcabench.model.arrays import Array
from qcabench.report.style import GREY, INK, PALE, legend, margins, new_figure, points, shortened
from qcabench.report.tables import MEASURED, telling
from qcabench.result.rows import ObservableRow, ValueRow

# A page of more curves is slow to draw, and is not read.
MAX_CURVES = 6
_MAX_SHAPES = 6


def by_shape(rows: Sequence[ObservableRow]) -> dict[str, list[ObservableRow]]:
    """The `rows` of each shape of string that stands at several places."""
    shapes = defaultdict(list)
    for row in rows:
        shapes[_shape(row.pauli)[0]].append(row)
    return {shape: own for shape, own in shapes.items() if len({row.pauli for row in own}) > 1}


def space_time_panels(rows: Sequence[ObservableRow], kinds: Sequence[str]) -> dict[str, Figure]:
    """For each shape of string in `rows` that was read at several places, exact beside these `kinds` of value."""
    panels = {}
    for shape, own in list(by_shape(rows).items())[:_MAX_SHAPES]:
        measured = [name for name in MEASURED if any(getattr(row, name) for row in own)]
        for name in (each for each in measured if each in kinds and (each != "raw" or len(measured) == 1)):
            figure = panels[f"space-time-{shape[:20]}-{name}"] = new_figure((4.2, 2.7))
            margins(figure, left=0.5, right=0.3)
            draw_pictures(figure, own, name)
    return panels


def time_panel(rows: Sequence[ValueRow]) -> Figure:
    """A plot for each of the `telling` observables in `rows`."""
    groups = list(telling(rows, MAX_CURVES).items())
    across = min(len(groups), 2)
    down = -(-len(groups) // across)
    figure = new_figure((4.2, 2.9 if down == 1 else 0.9 + 1.3 * down))
    margins(figure, left=0.5)
    figure.subplots_adjust(wspace=0.3, hspace=0.5)
    for number, (title, rows) in enumerate(groups):
        axes = figure.add_subplot(down, across, number + 1)
        axes.set_title(shortened(title), pad=2)
        depths = [row.steps for row in rows]
        if any(row.exact is not None for row in rows):
            exact = np.array([row.exact for row in rows], dtype=float)
            axes.plot(depths, exact, color=INK, linewidth=1, marker="_", label="exact", zorder=3)
        for name, label, line in (
            ("expected", "expected raw", "--"),
            ("postselected_noise", "pure noise", ":"),
        ):
            if any(values := [row.shown(name) for row in rows]):
                axes.plot(depths, np.array(values, dtype=float), line, color=GREY, linewidth=1, label=label)
        for name, series in MEASURED.items():
            if any(estimates := [row.shown(name) for row in rows]):
                points(axes, depths, estimates, name, series, size=2.5)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.yaxis.set_major_locator(MaxNLocator(3))
        if number >= len(groups) - across:
            axes.set_xlabel("steps")
    legend(figure, 3)
    return figure


def _shape(string: str) -> tuple[str, int]:
    """The letters without the longest run of I, which on a ring may lie inside, and the site of the first."""
    plain = string.strip("I"), len(string) - len(string.lstrip("I"))
    wrapped = string[-1] + string[:-1].rstrip("I")
    return (wrapped, len(string) - 1) if len(wrapped) == 2 < len(plain[0]) and "I" not in wrapped else plain


def draw_pictures(figure: FigureBase, rows: list[ObservableRow], name: str) -> None:
    """On `figure`, the exact values of these `rows` of one shape, beside the estimates of this `name`."""
    shape = _shape(rows[0].pauli)[0]
    depths, sites = sorted({row.steps for row in rows}), [_shape(row.pauli)[1] for row in rows]

    def table(values: list[float | None]) -> Array:
        found = np.full((len(depths), max(sites) - min(sites) + 1), np.nan)
        places = np.searchsorted(depths, [row.steps for row in rows]), np.subtract(sites, min(sites))
        found[places] = np.array(values, dtype=float)
        return found

    tables = {
        "Exact": table([row.exact for row in rows]),
        name.capitalize(): table([(estimate := getattr(row, name)) and estimate.value for row in rows]),
    }
    tables = {title: each for title, each in tables.items() if not np.isnan(each).all()}
    panes = figure.subplots(1, len(tables), sharey=True, squeeze=False)[0]
    extent = (min(sites) - 0.5, max(sites) + 0.5, -0.5, len(depths) - 0.5)
    colours = colormaps["RdBu"].with_extremes(bad=PALE)
    for axes, (title, values) in zip(panes, tables.items()):
        image = axes.imshow(
            values,
            colours,
            aspect="auto",
            origin="lower",
            vmin=-1,
            vmax=1,
            extent=extent,
            interpolation="none",
        )
        axes.set(title=title, xlabel="site" if len(shape) == 1 else "first site")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    ticks = range(0, len(depths), 1 + len(depths) // 9)
    panes[0].set_yticks(ticks, [str(depths[tick]) for tick in ticks])
    panes[0].set_ylabel("steps")
    figure.colorbar(image, ax=panes, label=f"mean of {shape[:12]}", ticks=[-1, 0, 1])
