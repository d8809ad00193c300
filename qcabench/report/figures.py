"""The figures of a run's score and noise, and its summary for a paper.

A section is a function from the result to a `Section`, or to None if it has nothing to show. `page.py` lists them.
"""

import math
from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qcabench.loops import spans
from qcabench.report import dynamics, plots, tables
from qcabench.report.chip_map import ChipMap
from qcabench.report.notation import number, percent, qubit_names, some_qubits, with_interval
from qcabench.report.plots import BLUE, GREY, INK, legend, line, look, panel, points, shortened
from qcabench.report.tables import Section
from qcabench.result.rows import (
    MIXTURE,
    ChainRow,
    Decay,
)
from qcabench.result.run import Result

# A page with more of any one kind is slow to draw, and is not read.
_MOST_PANELS = 4
_AUTOMATON_AXES = ("steps of the automaton", "signal left")
_COUPLER_AXES = ("gates on the coupler", "fidelity")


def best_chains(report: Result) -> Section | None:
    chains = report.best_chains
    if len(chains) < 2:
        return None
    caption = (
        "For each width, the chain with the least error, and the steps of this automaton that it carries before the "
        "fidelity of the whole state falls to 1/e. The map's button copies a chain."
    )
    rows = [(str(row.qubits), percent(row.error_per_cz), number(row.steps_to_1_over_e)) for row in chains]
    table = [("Qubits", "Error per CZ", "Steps"), *rows]
    return Section("The best chain of each width", caption, {"best-chains": chain_panel({"": chains})}, table)


def chain_panel(curves: Mapping[str, Sequence[ChainRow]]) -> Figure:
    """The error and the depth against the width, for each of these named `curves`."""
    figure = plots.new_figure((4.2, 3.9))
    errors, steps = figure.subplots(2, sharex=True, gridspec_kw={"hspace": 0.12})
    for series, (name, rows) in enumerate(curves.items()):
        widths, style = [row.qubits for row in rows], look(series) | {"markersize": 3.5, "linewidth": 1}
        line(errors, widths, [row.error_per_cz for row in rows], shortened(name), 100, **style)
        line(steps, widths, [row.steps_to_1_over_e for row in rows], "", **style)
    errors.set(ylabel="error per CZ (%)", ylim=(0, None))
    steps.set(xlabel="qubits in the chain", ylabel="steps to 1/e")
    if steps.lines:
        steps.set_yscale("log")
        plots.plain_log_labels(steps.yaxis)
        steps.minorticks_off()
    plots.margins(figure, top=0.25)
    if len(curves) > 1:
        legend(figure, 2)
    return figure


def findings(report: Result) -> Section | None:
    panels = {}
    drawn = [finding for finding in report.findings if finding.profile][:_MOST_PANELS]
    for place, finding in enumerate(drawn, start=1):
        x, estimates = zip(*finding.profile)
        if finding.kind == "leakage":
            figure, axes = panel("qubit", "chance to leak in a CZ (%)", "Leakage")
            points(axes, x, estimates, "", scale=100)
            axes.locator_params(axis="x", integer=True)
        else:
            title = f"Drift on {some_qubits(finding.qubits)}" if finding.qubits else "Drift"
            figure, axes = panel("share of the run", "error over its mean", title)
            axes.axhline(1, color=GREY, linestyle=":")
            points(axes, x, estimates, "")
            axes.set_xlim(0, 1)
        panels[f"{finding.kind}-{place}"] = figure
    caption = "The data behind what was found, with 95% intervals."
    return Section("Leakage and drift", caption, panels) if panels else None


def decays(report: Result) -> Section | None:
    panels, caption = {}, "Points are measured, with 95% intervals, and lines are the fitted noise."
    if report.decays.automaton:
        panels["decay-automaton"] = _decay_panel(_by_state(report), *_AUTOMATON_AXES)
        by_charge = report.method == "charge"
        signal = "Q1, which counts the domain walls," if by_charge else "its exactly known pattern"
        caption += f" The automaton's signal is the share of {signal} that is left."
    if couplers := _best_median_and_worst(report):
        panels["decay-couplers"] = _decay_panel(couplers, *_COUPLER_AXES)
        caption += " Each coupler is also measured by repeating its gate; the map has every one."
    caption += " In a good fit, 19 of 20 misses lie in the grey band."
    return Section("The data under the fit", caption, panels) if panels else None


@plots.styled()
def coupler_figure(report: Result, name: str, decay: Decay) -> Figure:
    """The `decay` of the coupler of this `name` in `report`."""
    figure = _decay_panel({f"coupler {name}": decay}, *_COUPLER_AXES)
    plots.mark([figure], report)
    figure.set_label(f"decay-{name}")
    return figure


def _by_state(report: Result) -> dict[str, Decay]:
    """The automaton's decays, by the name of the state that each starts from."""
    names = {MIXTURE: "Q1 over its initial value", "0": "from all 0", "+": "from all +", "r": "from all +i"}
    return {names.get(decay.state, "from lone 1s"): decay for decay in report.decays.automaton}


def _best_median_and_worst(report: Result) -> dict[str, Decay]:
    """The decays of those couplers, by name."""
    errors = {row.qubits: row.error.value for row in report.couplers if row.error}
    measured = [decay for decay in report.decays.couplers if decay.qubits in errors]
    ranked = sorted(measured, key=lambda decay: (errors[decay.qubits], decay.qubits))
    if len(ranked) < 2:
        return {qubit_names(decay.qubits): decay for decay in ranked}
    # Of two couplers, the second is the worst and not the median.
    ranks = {0: "best", len(ranked) // 2: "median", len(ranked) - 1: "worst"}
    return {f"{name}, {qubit_names(ranked[rank].qubits)}": ranked[rank] for rank, name in ranks.items()}


def _draw_decays(axes: Axes, named: Mapping[str, Decay]) -> None:
    for series, (name, decay) in enumerate(named.items()):
        axes.plot(*np.transpose(decay.curve), color=look(series)["color"], linewidth=1)
        depths = [point.depth for point in decay.points]
        points(axes, depths, [point.measured for point in decay.points], name, series)


def _decay_panel(named: Mapping[str, Decay], xlabel: str, ylabel: str) -> Figure:
    """The `named` decays under their curves, with the residuals below."""
    figure = plots.new_figure((4.2, 3.7))
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    _draw_decays(upper, named)
    lower.axhspan(-2, 2, color=GREY, alpha=0.15, linewidth=0)
    lower.axhline(0, color=GREY, linewidth=0.6)
    reach = 3.5
    for series, decay in enumerate(named.values()):
        depths, misses = np.transpose([(point.depth, point.residual) for point in decay.points])
        lower.plot(depths, misses, linestyle="", markersize=3.5, **look(series))
        reach = max(reach, 1.2 * np.abs(misses).max())
    upper.set(ylabel=ylabel)
    lower.set(xlabel=xlabel, ylabel="miss (σ)", ylim=(-reach, reach))
    legend(figure, 2)
    return figure


def bonds(report: Result) -> Section | None:
    """Each coupler in the order of the chain. A long chain takes several panels, on one scale."""
    rows = report.bonds
    if not any(row.error for row in rows):
        return None
    calibrated = [100 * row.calibration for row in rows if row.calibration is not None]
    has_crosstalk = any(row.crosstalk for row in rows)
    values, (_, above) = plots.bars([row.error for row in rows], 100)
    least, top = np.nanmin(values), max(np.nanmax(values + above), *calibrated, 1e-3)
    count = min(math.ceil(len(rows) / plots.MOST_LABELS), _MOST_PANELS)
    panels = {}
    for place, (start, stop) in enumerate(spans(len(rows), math.ceil(len(rows) / count)), start=1):
        own, x = rows[start:stop], np.arange(stop - start)
        figure, axes = panel("coupler", "error per layer (%)")
        if calibrated:
            dashes = 100 * np.array([row.calibration for row in own], dtype=float)
            axes.hlines(dashes, x - 0.4, x + 0.4, INK, linewidth=1.2, label="calibration")
        points(axes, x, [row.error for row in own], "measured", scale=100)
        if has_crosstalk:
            points(axes, x + 0.2, [row.crosstalk for row in own], "crosstalk", 1, scale=100)
        plots.part_axis(figure, [qubit_names(row.qubits) for row in own])
        if top > 8 * np.nanmedian(values) and least > 0:  # A few bad couplers would flatten the rest.
            axes.set(yscale="log", ylim=((0.2 if has_crosstalk else 0.6) * least, 1.3 * top))
            plots.plain_log_labels(axes.yaxis, (1, 3))
        else:
            axes.set_ylim(0, 1.08 * top)
        legend(figure)
        panels["bonds" if count == 1 else f"bonds-{place}"] = figure
    caption = "Dots are measured, with 95% intervals"
    caption += "; a dot well above its dash is worse than calibrated." if calibrated else "."
    if has_crosstalk:
        caption += (
            " Squares are crosstalk: errors on an idle coupler's two qubits while the gates beside it run."
        )
    idle = [(str(row.qubit), with_interval(row.error), percent(row.calibration)) for row in report.idle]
    heading = ("End qubit", "Error per layer while idle", "Calibration")
    return Section("Error of each coupler", caption, panels, [heading, *idle] if idle else [])


def phases(report: Result) -> Section | None:
    if report.phases is None:
        return None
    z = {str(row.qubit): row.angle for row in report.phases.z}
    zz = {qubit_names(row.qubits): row.angle for row in report.phases.zz}
    swap = {qubit_names(row.qubits): row.angle for row in report.phases.swap}
    panels = {}
    for name, title, angles in (("z", "Z phase", z), ("zz", "ZZ phase", zz), ("swap", "swap angle", swap)):
        if angles:
            figure, axes = panel("qubit" if name == "z" else "coupler", f"{title} (mrad)")
            axes.axhline(0, color=INK, linewidth=1)
            points(axes, range(len(angles)), list(angles.values()), "measured", scale=1000)
            plots.part_axis(figure, list(angles))
            panels[f"phases-{name}"] = figure
    caption = "What each layer of CZ gates adds to a circuit that is not twirled; 0 is ideal."
    return Section("Phases", caption, panels)


def echoes(report: Result) -> Section | None:
    """For a score by mirror circuits, this is the data under the fit."""
    step, lifetime = report.step_fidelity, report.steps_to_1_over_e
    if not (report.echo and step):
        return None
    reach: float = max([1, *(row.steps for row in report.xeb), *(2 * row.steps for row in report.echo)])
    if lifetime:  # After six of them, nothing is left to see.
        reach = min(reach, max(2, 6 * lifetime.value))
    figure, axes = panel("steps", "fidelity")
    depths = np.linspace(0, reach, 100)
    axes.fill_between(depths, step.low**depths, step.high**depths, color=BLUE, alpha=0.25, linewidth=0)
    axes.plot(depths, step.value**depths, color=BLUE, label="from the score")
    axes.axhline(1 / math.e, color=GREY, linestyle=":", label="1/e")
    pictured = {row.circuit for row in tables.pictured_rows(report.populations)}
    if xeb := [row for row in report.xeb if row.xeb and row.circuit in pictured and row.steps <= reach]:
        points(
            axes, [row.steps for row in xeb], [row.xeb for row in xeb], "cross-entropy (not a fidelity)", 1
        )
    if rows := [row for row in report.echo if 2 * row.steps <= reach]:
        points(axes, [2 * row.steps for row in rows], [row.fidelity for row in rows], "mirror circuits", 2)
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    legend(figure, 2 if xeb else 3)
    caption = "The chance that a circuit of this depth runs with no gate error; the band is its 95% interval."
    return Section("Fidelity against depth", caption, {"fidelity": figure})


@plots.styled()
def summary(report: Result) -> Figure | None:
    """One figure that tells the story of `report`, a journal's column wide. None if it has nothing to show."""
    with matplotlib.rc_context({"font.size": 8, "axes.titlesize": 8, "legend.fontsize": 7}):
        figure = _score_summary(report) if report.error_per_cz else dynamics.experiment_summary(report)
    plots.mark([figure] if figure else [], report)
    return figure


def _score_summary(report: Result) -> Figure:
    """The map, the fit and each coupler. A run that resolves no coupler has only the fit."""
    name = shortened(report.label or report.backend, 36)
    headline = f"{name}\nerror per CZ: {with_interval(report.error_per_cz)}"
    if not any(row.error for row in report.couplers):
        figure = plots.new_figure((plots.COLUMN_INCHES, 2.15), fitted=True)
        _draw_fit(figure.add_subplot(title=headline), report)
        return figure
    chip, map_inches, has_fit = ChipMap(report), 3.1, bool(report.decays.automaton)
    heights = [map_inches * chip.height_over_width + 0.55] + [1.75] * (2 if has_fit else 1)
    figure = plots.new_figure((plots.COLUMN_INCHES, sum(heights) + 0.4), fitted=True)
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False).ravel()
    parts[0].suptitle(f"(a) {headline}", x=0.01, ha="left", size=8)
    chip.draw(parts[0].add_subplot(), map_inches)
    if has_fit:
        _draw_fit(parts[1].add_subplot(title="(b) data and fit"), report)
    _draw_ranked(parts[-1].add_subplot(title=f"({'c' if has_fit else 'b'}) each coupler"), report)
    return figure


def _draw_fit(axes: Axes, report: Result) -> None:
    if report.decays.automaton:
        _draw_decays(axes, _by_state(report))
        axes.set(xlabel=_AUTOMATON_AXES[0], ylabel=_AUTOMATON_AXES[1])
        axes.legend(loc="lower left", labelspacing=0.2, borderaxespad=0.1)
    else:
        points(axes, [2 * row.steps for row in report.echo], [row.fidelity for row in report.echo], "")
        axes.set(xlabel="steps, there and back", ylabel="fidelity")


def _draw_ranked(axes: Axes, report: Result) -> None:
    pairs = [(row.error, row.calibration) for row in report.couplers if row.error]
    errors, calibrated = zip(*sorted(pairs, key=lambda pair: pair[0].value))
    ranks, size = np.arange(1, len(errors) + 1), 3 if len(errors) < 40 else 1.5
    points(axes, ranks, errors, "measured", scale=100, markersize=size, linewidth=0.6)
    crosses = {"marker": "x", "markersize": size + 0.5, "markeredgewidth": 0.5, "linestyle": ""}
    line(axes, ranks, calibrated, "calibration", 100, color=INK, zorder=3, **crosses)
    is_wide = errors[-1].value > 5 * errors[0].value > 0
    if is_wide:
        axes.set_yscale("log")
        plots.plain_log_labels(axes.yaxis)
    else:
        axes.set_ylim(bottom=0)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="couplers, best first", ylabel="error per CZ (%)")
    axes.legend(loc="upper left" if is_wide else "lower right", labelspacing=0.2, borderaxespad=0.1)
