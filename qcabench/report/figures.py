"""The figures of a run: the sections of its page that have any, and the summary for a paper.

A section is a function from the result to a `Section`, or to None if it has nothing to show. `page.py` lists them.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from qcabench.loops import spans
from qcabench.report import plots, sentences, tables
from qcabench.report.chip_map import ChipMap
from qcabench.report.notation import number, percent, qubit_names, some_qubits, with_interval
from qcabench.report.plots import BLUE, GREY, INK, depth_axis, legend, line, look, panel, points, shortened
from qcabench.report.tables import Section
from qcabench.result.rows import (
    MEASURES,
    MIN_KEPT_SHOTS,
    MIXTURE,
    ChainRow,
    Decay,
    EstimateRow,
    ObservableRow,
    ValueRow,
)
from qcabench.result.run import Result

# A page with more of any one kind is slow to draw, and is not read.
_MOST_PANELS, _MOST_CURVES, _MOST_SHAPES = 4, 6, 6
# The series of each kind of measured value, so that it has one colour in every figure.
_SERIES_OF = {"raw": 1, "corrected": 0, "postselected": 2, "extrapolated": 3}
_KINDS_OF_VALUE = (
    "Raw is as the device read it. Corrected has the readout errors taken out. Postselected keeps only the shots "
    "with the right number of domain walls, and extrapolated estimates the same from all the shots. Bars are 95% "
    "intervals. Any grey lines are the raw value that the calibration predicts, and what postselected pure noise gives."
)
_AUTOMATON_AXES = ("steps of the automaton", "signal left")
_COUPLER_AXES = ("gates on the coupler", "fidelity")
# 86 mm, a column of Physical Review. Nature's is 89.
_COLUMN_INCHES = 3.375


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


def populations(report: Result) -> Section | None:
    rows = tables.pictured_rows(report.populations)
    if not rows:
        return None
    # By name: a title, and for each depth the value on each site, or None.
    pictures: dict[str, tuple[str, Sequence[list[float] | None]]]
    pictures = {"exact": ("Exact", [row.exact for row in rows]), "raw": ("Raw", [row.raw for row in rows])}
    caption = "Time runs upwards; a perfect device repeats the exact picture."
    if report.postselection:
        few = {
            row.circuit
            for row in report.postselection
            if row.kept < MIN_KEPT_SHOTS or row.advised == "extrapolated"
        }
        title = "Postselected or extrapolated" if any(row.circuit in few for row in rows) else "Postselected"
        kept = [row.extrapolated if row.circuit in few else row.postselected for row in rows]
        pictures["postselected"] = (title, kept)
        if report.networks:
            noise = [row.postselected_noise for row in rows]
            pictures["postselected-noise"] = ("Pure noise, postselected", noise)
        caption += (
            " Where too few shots keep their wall number, the postselected picture is extrapolated from all."
        )
    if not any(row.exact for row in rows):
        del pictures["exact"]
        caption = "Time runs upwards; this automaton has no exact prediction at this size."
    if not all(all(by_depth) for _, by_depth in pictures.values()):
        caption += " Grey marks where there is no value."
    panels = {}
    for name, (title, by_depth) in pictures.items():
        values = np.array([sites or [np.nan] * len(rows[0].raw) for sites in by_depth])
        figure, axes = panel("site", "steps", title, plots.SMALL)
        image = plots.picture(axes, values, [row.steps for row in rows], "viridis", lowest=0)
        plots.margins(figure, left=0.5, right=0.35)
        figure.colorbar(image, label="probability of 1")
        panels[f"populations-{name}"] = figure
    return Section("The automaton in space and time", caption, panels)


def retention(report: Result) -> Section | None:
    if not report.postselection:
        return None
    kept_figure, kept = panel("steps", "shots kept (%)")
    drift_figure, drift = panel("steps", "walls gained, on average")
    for series, (state, group) in enumerate(itertools.groupby(report.postselection, lambda row: row.state)):
        rows = list(group)
        depths, name = [row.steps for row in rows], f"state {shortened(state, 10)}"
        points(kept, depths, [row.retention for row in rows], name, series, 100, linestyle="-")
        by_luck = 100 * rows[0].random_retention
        kept.axhline(by_luck, color=look(series)["color"], linestyle="--", linewidth=1, label="random bits")
        points(drift, depths, [row.wall_drift for row in rows], name, series, linestyle="-")
    drift.axhline(0, color=INK, linewidth=1, label="exact")
    kept.set_ylim(-3, 103)
    for figure, axes in ((kept_figure, kept), (drift_figure, drift)):
        depth_axis(axes, [row.steps for row in report.postselection])
        legend(figure, 2)
    caption = (
        "A perfect device keeps the number of domain walls (neighbours that differ) in every shot; "
        "dashes show what luck alone keeps."
    )
    return Section("Postselection", caption, {"retention": kept_figure, "wall-drift": drift_figure})


def networks(report: Result) -> Section | None:
    if not report.networks:
        return None
    panels = {}
    for measure in MEASURES:
        rows = [row for row in report.networks if row.measure == measure]
        depths, noise = [row.steps for row in rows], [row.postselected_noise for row in rows]
        marker = "_" if len(rows) < 3 else ""  # A line through so few points would hardly show.
        figure, axes = panel("steps", measure.replace("_", " "))
        line(axes, depths, [row.exact for row in rows], "exact", color=INK, marker=marker)
        line(axes, depths, noise, "pure noise, postselected", color=GREY, linestyle="--", marker=marker)
        points(axes, depths, [row.raw for row in rows], "raw", 1)
        if report.postselection:
            points(axes, depths, [row.postselected for row in rows], "postselected")
        if measure == "path_length" and any(row.raw or row.exact for row in rows):
            axes.set_yscale("log")
            plots.plain_log_labels(axes.yaxis)
        depth_axis(axes, depths)
        legend(figure, 2)
        panels[f"network-{measure.replace('_', '-')}"] = figure
    caption = (
        "Postselection alone makes noise look structured, "
        "so only dots nearer the solid line than the dashed one show real dynamics."
    )
    return Section("Mutual-information networks", caption, panels)


def space_time(report: Result) -> Section | None:
    """Postselected values get no picture. Where many shots are kept the extrapolated are the same, with no gaps."""
    panels = {}
    for shape, rows in list(_by_shape(report.observables).items())[:_MOST_SHAPES]:
        measured = [kind for kind in _SERIES_OF if any(getattr(row, kind) for row in rows)]
        for kind in measured:
            if kind in ("corrected", "extrapolated") or measured == ["raw"]:
                figure = panels[f"space-time-{shape[:20]}-{kind}"] = plots.new_figure((4.2, 2.7))
                plots.margins(figure, left=0.5, right=0.3)
                _draw_space_time(figure, rows, kind)
    caption = (
        "Time runs upwards. A perfect device repeats the exact picture. Grey marks where there is no value."
    )
    return Section("Observables in space and time", caption, panels) if panels else None


def _shape(string: str) -> tuple[str, int]:
    """The letters of a Pauli `string` without the I around them, and the site of the first."""
    letters = string.strip("I")
    if len(string) > 2 and letters == string and set(string[1:-1]) == {"I"}:  # The pair that closes a ring.
        return string[-1] + string[0], len(string) - 1
    return letters, len(string) - len(string.lstrip("I"))


def _by_shape(rows: Sequence[ObservableRow]) -> dict[str, list[ObservableRow]]:
    """The `rows` of each shape of string that stands at several places."""
    shapes = defaultdict(list)
    for row in rows:
        shapes[_shape(row.pauli)[0]].append(row)
    return {shape: own for shape, own in shapes.items() if len({row.pauli for row in own}) > 1}


def _draw_space_time(figure: FigureBase, rows: list[ObservableRow], kind: str) -> None:
    """The exact values of these `rows` of one shape, beside the estimates of this `kind`."""
    shape, sites = _shape(rows[0].pauli)[0], np.array([_shape(row.pauli)[1] for row in rows])
    depths, depth_places = np.unique([row.steps for row in rows], return_inverse=True)
    exact = np.array([row.exact for row in rows], dtype=float)
    measured, _ = plots.bars([getattr(row, kind) for row in rows])
    both = {"Exact": exact, kind.capitalize(): measured}
    known = {title: values for title, values in both.items() if not np.isnan(values).all()}
    panes = figure.subplots(1, len(known), sharey=True, squeeze=False)[0]
    for axes, (title, values) in zip(panes, known.items()):
        grid = np.full((len(depths), np.ptp(sites) + 1), np.nan)
        grid[depth_places, sites - sites.min()] = values
        image = plots.picture(axes, grid, depths.tolist(), "RdBu", lowest=-1, first_site=sites.min())
        axes.set(title=title, xlabel="site" if len(shape) == 1 else "first site")
    panes[0].set_ylabel("steps")
    figure.colorbar(image, ax=panes, label=f"mean of {shape[:12]}", ticks=[-1, 0, 1])


def sums(report: Result) -> Section | None:
    if not any(row.raw for row in report.sums):
        return None
    return Section("Each sum against time", _KINDS_OF_VALUE, {"sums": _time_panel(report.sums)})


def observables(report: Result) -> Section | None:
    if not any(row.raw for row in report.observables):
        return None
    name, caption, count = "observables", _KINDS_OF_VALUE, len(tables.by_title(report.observables))
    if count > _MOST_CURVES:
        name += "-1"
        caption += (
            f" These are {_MOST_CURVES} of the {count:,}, among those that move most; --csv writes them all."
        )
    return Section("Each observable against time", caption, {name: _time_panel(report.observables)})


def _time_panel(all_rows: Sequence[ValueRow]) -> Figure:
    """A plot against time for each of the observables that tell most."""
    curves = tables.telling(all_rows, _MOST_CURVES)
    across = min(len(curves), 2)
    down = math.ceil(len(curves) / across)
    figure = plots.new_figure((4.2, 2.9 if down == 1 else 0.9 + 1.3 * down))
    plots.margins(figure, left=0.5)
    figure.subplots_adjust(wspace=0.3, hspace=0.5)
    for place, (title, rows) in enumerate(curves.items(), start=1):
        axes = figure.add_subplot(down, across, place, xlabel="steps" if place > len(curves) - across else "")
        axes.set_title(shortened(title), pad=2)
        depths = [row.steps for row in rows]
        line(axes, depths, [row.exact for row in rows], "exact", color=INK, linewidth=1, marker="_", zorder=3)
        for kind, label, dashes in (
            ("expected", "expected raw", "--"),
            ("postselected_noise", "pure noise", ":"),
        ):
            if any(values := [row.shown(kind) for row in rows]):
                line(axes, depths, values, label, color=GREY, linestyle=dashes, linewidth=1)
        for kind, series in _SERIES_OF.items():
            if any(estimates := [row.shown(kind) for row in rows]):
                points(axes, depths, estimates, kind, series, markersize=2.5)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.yaxis.set_major_locator(MaxNLocator(3))
    legend(figure)
    return figure


def mitigation(report: Result) -> Section | None:
    rows = report.estimates
    if not rows:
        return None
    panels, size = {}, (4.2, 2.9 + 0.1 * len(rows))
    if rows[0].rms_error is not None:
        panels["mitigation-error"], axes = panel("steps", "rms error", size=size)
        _draw_rms_errors(axes, rows)
    if any(row.coverage is not None for row in rows):
        panels["mitigation-coverage"], axes = panel("steps", "error bars that hold (%)", size=size)
        axes.axhline(95, color=GREY, linestyle=":", label="honest")
        _draw_by_depth(axes, rows, "coverage", 100)
        axes.set_ylim(-3, 103)
    for figure in panels.values():
        legend(figure, 2)
    caption = (
        f"{sentences.winner(report) or ''} The rms error is the typical distance from the exact value. Honest 95% "
        "error bars hold the exact value about 95% of the time; far less means a bias that they leave out."
    )
    return Section("Did the mitigation work?", caption.strip(), panels, tables.mitigation_table(rows))


def _draw_rms_errors(axes: Axes, rows: list[EstimateRow]) -> None:
    depths, raw = zip(*((each.steps, each.raw_rms_error) for each in rows[0].by_depth))
    line(axes, depths, raw, tables.RAW_SHOTS, color=INK, marker="x", linestyle="--", linewidth=1)
    _draw_by_depth(axes, rows, "rms_error", 1)
    axes.set_ylim(bottom=0)


def _draw_by_depth(axes: Axes, rows: list[EstimateRow], field: str, scale: float) -> None:
    depths = [each.steps for each in rows[0].by_depth]
    for series, row in enumerate(rows):
        values = [getattr(each, field) for each in row.by_depth]
        line(axes, depths, values, shortened(row.label), scale, markersize=4, **look(series))
    depth_axis(axes, depths)


@plots.styled()
def summary(report: Result) -> Figure | None:
    """One figure that tells the story of `report`, a journal's column wide. None if it has nothing to show."""
    with matplotlib.rc_context({"font.size": 8, "axes.titlesize": 8, "legend.fontsize": 7}):
        figure = _score_summary(report) if report.error_per_cz else _experiment_summary(report)
    plots.mark([figure] if figure else [], report)
    return figure


def _score_summary(report: Result) -> Figure:
    """The map, the fit and each coupler. A run that resolves no coupler has only the fit."""
    name = shortened(report.label or report.backend, 36)
    headline = f"{name}\nerror per CZ: {with_interval(report.error_per_cz)}"
    if not any(row.error for row in report.couplers):
        figure = plots.new_figure((_COLUMN_INCHES, 2.15), fitted=True)
        _draw_fit(figure.add_subplot(title=headline), report)
        return figure
    chip, map_inches, has_fit = ChipMap(report), 3.1, bool(report.decays.automaton)
    heights = [map_inches * chip.height_over_width + 0.55] + [1.75] * (2 if has_fit else 1)
    figure = plots.new_figure((_COLUMN_INCHES, sum(heights) + 0.4), fitted=True)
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


def _experiment_summary(report: Result) -> Figure | None:
    """One picture in space and time if there is any, and the distance from the exact values against depth."""
    kinds = [
        kind for kind in _SERIES_OF if report.observables and getattr(report.accuracy[0], kind) is not None
    ]
    if not (kinds or any(row.rms_error is not None for row in report.estimates)):
        return None
    shapes = list(_by_shape(report.observables).values()) if kinds else []
    figure = plots.new_figure((_COLUMN_INCHES, 4.5 if shapes else 2.5), fitted=True)
    parts = figure.subfigures(2 if shapes else 1, squeeze=False).ravel()
    if shapes:
        _draw_space_time(parts[0], shapes[0], "corrected" if "corrected" in kinds else "raw")
    axes = parts[-1].add_subplot(xlabel="steps", ylabel="rms error")
    if report.estimates:
        _draw_rms_errors(axes, report.estimates)
    else:
        depths = sorted({row.steps for row in report.observables})
        for kind in kinds:
            errors = [getattr(row, kind) for row in report.accuracy[1:]]
            line(axes, depths, errors, kind, markersize=3, **look(_SERIES_OF[kind]))
        depth_axis(axes, depths)
        axes.set_ylim(bottom=0)
    axes.legend(loc="upper left", labelspacing=0.2, borderaxespad=0.1)
    return figure
