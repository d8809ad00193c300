"""The chip, with each coupler coloured by its error, and the best chain on it."""

from qcabench.report.chip_drawing import draw_chip, height_over_width, qubit_places
from qcabench.report.chip_widget import chip_widget
from qcabench.report.section import Section
from qcabench.report.style import new_figure
from qcabench.report.wording import percent
from qcabench.result.run_result import Result


def chip_map(report: Result) -> Section | None:
    if not _has_map(report):
        return None
    places, best = qubit_places(report), report.best_chain
    caption = "Darker couplers are worse. Point at or tap a coupler or a qubit, or use the arrow keys."
    if best:
        caption += (
            f" Expect {percent(best.error_per_cz)} per CZ on the marked chain of {len(best.layout)} qubits; "
            "`qcabench best` finds one of any length."
        )
    marked = best.layout if best and set(best.layout) <= places.keys() else []
    widget = chip_widget(report, places, marked)
    return Section("Where the errors are", caption, {}, widget=widget)


def still_map(report: Result) -> Section | None:
    if not _has_map(report):
        return None
    places = qubit_places(report)
    figure = new_figure((4.2, 4.0 * height_over_width(places) + 0.9), fitted=True)
    draw_chip(figure.add_subplot(), report, places, 4.0)
    return Section("Where the errors are", "", {"chip": figure})


def _has_map(report: Result) -> bool:
    return any(row.status in ("measured", "no_signal") for row in report.couplers)
