"""Measured decays under the model's curves, with the residuals below."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qcabench.report.style import GREY, SERIES, legend, new_figure, points
from qcabench.result.rows import MIXTURE, AutomatonDecay, Decay

AUTOMATON_AXES = ("steps of the automaton", "signal left")
COUPLER_AXES = ("gates on the coupler", "fidelity")
_STATE_NAMES = {"0": "all 0", "+": "all +", "r": "all +i"}


def by_state(decays: list[AutomatonDecay]) -> dict[str, Decay]:
    """The `decays`, by the name of the state that each starts from."""
    if [each.state for each in decays] == [MIXTURE]:
        return {"Q1 over its initial value": decays[0]}
    return {f"from {_STATE_NAMES.get(each.state, 'lone 1s')}": each for each in decays}


def draw_decays(axes: Axes, decays: Mapping[str, Decay]) -> None:
    """The points and the curve of each of the named `decays`, on `axes`."""
    for series, (name, decay) in enumerate(decays.items()):
        axes.plot(*np.transpose(decay.curve), color=SERIES[series % len(SERIES)][0], linewidth=1)
        points(
            axes,
            [each.depth for each in decay.points],
            [each.measured for each in decay.points],
            name,
            series,
        )


def decay_panel(decays: Mapping[str, Decay], xlabel: str, ylabel: str) -> Figure:
    """The named `decays` and their residuals, with this `xlabel` and `ylabel`."""
    figure = new_figure((4.2, 3.7))
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    draw_decays(upper, decays)
    lower.axhspan(-2, 2, color=GREY, alpha=0.15, linewidth=0)
    lower.axhline(0, color=GREY, linewidth=0.6)
    for series, decay in enumerate(decays.values()):
        colour, marker = SERIES[series % len(SERIES)]
        lower.plot(
            *zip(*((each.depth, each.residual) for each in decay.points)),
            marker,
            color=colour,
            markersize=3.5,
        )
    reach = max(3.5, 1.2 * max(abs(each.residual) for decay in decays.values() for each in decay.points))
    upper.set(ylabel=ylabel)
    lower.set(xlabel=xlabel, ylabel="miss (σ)", ylim=(-reach, reach))
    legend(figure, 2)
    return figure
