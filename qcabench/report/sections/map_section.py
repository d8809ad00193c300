"""The chip, with each coupler coloured by its error, and the best chain on it."""

from qcabench.analysis.records import Result
from qcabench.report.chip_drawing import draw_chip, height_over_width, qubit_places
from qcabench.report.chip_widget import chip_widget
from qcabench.report.style import Section, new_figure
from qcabench.report.wording import percent


def chip_map(report: Result) -> Section | None:
    if not any(row.status in ("measured", "no_signal") for row in report.couplers):
        return None
    places, best = qubit_places(report), report.best_chain
    figure = new_figure((4.2, 4.0 * height_over_width(places) + 0.9))
    draw_chip(figure.add_subplot(), report, places, 4.0)
    caption = "Darker couplers are worse. Point at or tap a coupler or a qubit, or use the arrow keys."
    if best:
        caption += (
            f" Expect {percent(best.error_per_cz)} per CZ on the marked chain of {len(best.layout)} qubits; "
            "`qcabench best` finds one of any length."
        )
    marked = best.layout if best and set(best.layout) <= places.keys() else []
    widget = chip_widget(report, places, marked)
    return Section("Where the errors are", caption, {"chip": figure}, widget=widget)
