"""Panels of one estimate for each bond or qubit along a chain."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from qcabench.model.arrays import Array
from qcabench.parallel import spans
from qcabench.report.style import (
    INK,
    PLAIN_NUMBERS,
    bars,
    legend,
    make_room,
    panel,
    points,
)
from qcabench.result.rows import Estimate

_PER_PANEL = 30


def along_chain(
    name: str,
    xlabel: str,
    ylabel: str,
    names: list[str],
    errors: list[Estimate | None],
    calibration: Array | None,
    crosstalk: Sequence[Estimate | None] = (),
) -> dict[str, Figure]:
    """Up to four panels, by name.

    Args:
        name: That of the panel, or the stem of their names.
        xlabel: What each point stands for.
        ylabel: What is plotted, in percent.
        names: The tick label of each point.
        errors: The estimates, with None for a gap.
        calibration: A value to draw beside each, if there is one, with NaN for a gap.
        crosstalk: A second estimate for each, if there is one.
    """
    count = min(math.ceil(len(errors) / _PER_PANEL), 4)
    values, distances = bars(errors, 100)
    top = max(
        np.nanmax(values + distances[1]), 0 if calibration is None else 100 * np.nanmax(calibration), 1e-3
    )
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
        if any(crosstalk):
            points(axes, places + 0.2, crosstalk[start:stop], "crosstalk", 1, scale=100)
        ticks = places[:: math.ceil(len(places) / _PER_PANEL)]
        crowded = sum(len(names[tick]) + 1 for tick in ticks) > 48
        axes.set_xticks(
            ticks, [names[tick] for tick in ticks], rotation=90 * crowded, size=7 if crowded else 9
        )
        make_room(figure, 0.3 * crowded)
        if top > 8 * np.nanmedian(values) and np.nanmin(values) > 0:
            axes.set(yscale="log", ylim=((0.2 if any(crosstalk) else 0.6) * np.nanmin(values), 1.3 * top))
            axes.yaxis.set(
                major_locator=LogLocator(subs=(1, 3)),
                major_formatter=PLAIN_NUMBERS,
                minor_formatter=NullFormatter(),
            )
        else:
            axes.set_ylim(0, 1.08 * top)
        legend(figure)
        panels[name if count == 1 else f"{name}-{number}"] = figure
    return panels
