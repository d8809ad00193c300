"""A comparison as a page."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from qcabench.report.comparison_text import findings, followed, of_experiments, run_table
from qcabench.report.experiment_comparison import deepest_table, experiment_table, shared_kind, shown_curves
from qcabench.report.history_panels import history_sections
from qcabench.report.notation import qubit_names
from qcabench.report.section import Section
from qcabench.report.sections.chain_section import chain_panel
from qcabench.report.style import (
    BLUE,
    INK,
    PLAIN_NUMBERS,
    SERIES,
    bars,
    legend,
    make_room,
    margins,
    mark,
    new_figure,
    panel,
    points,
    shortened,
    styled,
)
from qcabench.report.templating import render
from qcabench.result.comparison import ComparisonData, CurveRow, RunRow
from qcabench.result.run import Result

_NAME_LENGTH = 24
# An error that was measured as zero stands here on a logarithmic axis.
_LEAST_DRAWN = 2e-4
# 178 mm, a page of Physical Review.
_PAGE_INCHES = 7.0


def comparison_page(comparison: ComparisonData, reports: dict[str, Result]) -> str:
    """The page of `comparison`, which was made from the named `reports`."""
    rows, found = run_table(comparison), findings(comparison)
    if of_experiments(reports):
        rows, found = experiment_table(reports), []
    values = {"rows": rows, "findings": found, "sections": comparison_sections(comparison, reports)}
    return str(render("comparison", comparison=comparison, is_history=bool(followed(comparison)), **values))


def comparison_sections(comparison: ComparisonData, reports: dict[str, Result]) -> list[Section]:
    """Those of the page of `comparison`, which was made from the named `reports`."""
    histories = followed(comparison)
    with styled():
        sections = [section for history in histories for section in history_sections(history, reports)]
        # Side by side, a device that is followed has only its latest run.
        earlier = {name for history in histories for name in history.runs[:-1]}
        shown = {name: report for name, report in reports.items() if name not in earlier}
        if len(shown) > 1 and not of_experiments(reports):
            scores = _scores([run for run in comparison.runs if run.name in shown])
            sections += filter(None, (_chips(shown), scores, _bonds(shown)))
        if curves := shown_curves(comparison, reports):
            caption = "Lines are exact, and points are measured, with 95% intervals."
            panels = {"experiments": _experiments(curves, reports)}
            sections.append(
                Section("The same observables in each run", caption, panels, deepest_table(curves, reports))
            )
        for figure in (figure for section in sections for figure in section.panels.values()):
            mark(figure, *reports.values())
    return sections


def _experiments(curves: dict[str, list[CurveRow]], reports: dict[str, Result]) -> Figure:
    """Two columns of a journal wide."""
    across = min(len(curves), 3)
    down = -(-len(curves) // across)
    figure = new_figure((_PAGE_INCHES if across > 1 else 4.2, 0.9 + 1.9 * down), fitted=True)
    for number, (title, rows) in enumerate(curves.items()):
        axes, kind = figure.add_subplot(down, across, number + 1, xlabel="steps"), shared_kind(rows, reports)
        axes.set_title(f"({'abcdef'[number]}) {shortened(title, 16)}, {kind}")
        for series, run in enumerate(reports):
            own = [row for row in rows if row.run == run]
            depths, colour = [row.steps for row in own], SERIES[series % len(SERIES)][0]
            axes.plot(depths, np.array([row.exact for row in own], dtype=float), color=colour, linewidth=1)
            points(axes, depths, [getattr(row, kind) for row in own], shortened(run), series, size=2.5)
        axes.locator_params(axis="x", integer=True, nbins=5)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=min(len(reports), 4))
    return figure


def _chips(reports: dict[str, Result]) -> Section | None:
    chips = {
        name: report for name, report in reports.items() if report.chain_count > 1 and report.best_chains
    }
    if len(chips) < 2:
        return None
    couplers = {name: [row.error.value for row in each.couplers if row.error] for name, each in chips.items()}
    readout = {name: [error.value for error in each.readout] for name, each in chips.items()}
    panels = {
        "best-chains": chain_panel({_short(name): each.best_chains for name, each in chips.items()}),
        "couplers": _distributions(couplers, "error per CZ (%)", "share of couplers below"),
        "readout": _distributions(readout, "readout error (%)", "share of qubits below"),
    }
    caption = (
        "The best chain of each width, and how the errors are spread over each chip. A spread that lies further left "
        "is better."
    )
    return Section("Chip against chip", caption, panels)


def _distributions(errors: dict[str, list[float]], xlabel: str, ylabel: str) -> Figure:
    figure, axes = panel(xlabel, ylabel, size=(4.2, 3.9))
    for number, (name, own) in enumerate(errors.items()):
        axes.ecdf(
            100 * np.maximum(own, _LEAST_DRAWN),
            color=SERIES[number % len(SERIES)][0],
            label=" " + _short(name),
        )
    axes.set_xscale("log")
    axes.xaxis.set(major_formatter=PLAIN_NUMBERS, minor_formatter=NullFormatter())
    legend(figure, 2)
    return figure


def _short(name: str) -> str:
    return name if len(name) <= _NAME_LENGTH else "…" + name[1 - _NAME_LENGTH :]


def _scores(runs: list[RunRow]) -> Section:
    figure, axes = panel("error per CZ (%)", "", size=(4.2, max(2.9, 0.25 * len(runs) + 1)))
    values, distances = bars([run.error_per_cz for run in runs], 100)
    axes.errorbar(
        values, range(len(runs)), xerr=distances, fmt="o", color=BLUE, markersize=4, label="measured"
    )
    calibration = 100 * np.array([run.calibration_error_per_cz for run in runs], dtype=float)
    if not np.isnan(calibration).all():
        axes.plot(calibration, range(len(runs)), "|", color=INK, markersize=12, label="calibration")
    axes.set_yticks(range(len(runs)), [_short(run.name) for run in runs])
    margins(figure, left=0.25 + 0.075 * max(len(_short(run.name)) for run in runs))
    axes.set(ylim=(len(runs) - 0.5, -0.5), xlim=(0, None))
    legend(figure)
    return Section("Error per CZ", "Further left is better; bars are 95% intervals.", {"scores": figure})


def _bonds(reports: dict[str, Result]) -> Section | None:
    """The first run's bonds, in each run of the same device that has them."""
    first = next(iter(reports.values()))
    figure, axes = panel("coupler", "error per CZ (%)")
    drawn, places = 0, np.arange(len(first.bonds))
    for name, report in reports.items():
        errors = {frozenset(bond.qubits): bond.error for bond in report.bonds}
        matched = [errors.get(frozenset(bond.qubits)) for bond in first.bonds]
        if any(matched) and (report.device == first.device or not (report.chip or first.chip)):
            points(axes, places + 0.5 * drawn / len(reports), matched, " " + _short(name), drawn, 100)
            drawn += 1
    if drawn < 2:
        return None
    ticks = places[:: 1 + len(places) // 24]
    axes.set_xticks(ticks, [qubit_names(first.bonds[tick].qubits) for tick in ticks], rotation=90, size=8)
    axes.set_ylim(bottom=0)
    make_room(figure, 0.35)
    legend(figure, 2)
    return Section(
        "Coupler by coupler", "Each coupler's error in each run, with 95% intervals.", {"bonds": figure}
    )
