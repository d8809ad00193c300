"""The chip, with each coupler coloured by its error, and the best chain on it."""

from qcabench.report.chip_drawing import draw_chip, height_over_width, qubit_places
from qcabench.report.chip_widget import chip_widget
from qcabench.report.section import Section
from qcabench.report.style import new_figure
from qcabench.result.run import Result


def chip_map(report: Result) -> Section | None:
    if not _has_map(report):
        return None
    caption = (
        "Point at a coupler or a qubit, or use the arrow keys. A click or a tap holds it, and Escape lets go. "
        "`qcabench best` finds the best chain of any other width."
    )
    return Section("Where the errors are", caption, {}, widget=chip_widget(report, qubit_places(report)))


def still_map(report: Result) -> Section | None:
    if not _has_map(report):
        return None
    places = qubit_places(report)
    figure = new_figure((4.2, 4.0 * height_over_width(places) + 0.9), fitted=True)
    draw_chip(figure.add_subplot(), report, places, 4.0)
    return Section("Where the errors are", "", {"chip": figure})


def _has_map(report: Result) -> bool:
    return any(row.status in ("measured", "no_signal") for row in report.couplers)
