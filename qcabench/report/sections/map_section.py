"""The chip, with each coupler coloured by its error, and the best chain on it."""

from contextlib import suppress

from qcabench.analysis.chip.best import best_chain
from qcabench.analysis.records import ReportData
from qcabench.analysis.run_analysis import RunAnalysis
from qcabench.errors import InputError
from qcabench.report.chip_drawing import draw_chip, height_over_width, qubit_places
from qcabench.report.chip_widget import chip_widget
from qcabench.report.sections.decay_section import DECAYS
from qcabench.report.sections.section import MeasuringSection
from qcabench.report.style import Exhibit, new_figure
from qcabench.report.wording import percent
from qcabench.storage import Record

# The longest of these that leaves out a third of the measured qubits is marked, so that there is a choice to make.
_CHAIN_LENGTHS = (100, 50, 20, 10, 5, 3)


class MarkedChain(Record):
    layout: list[int]
    error_per_cz: float


class MapSection(MeasuringSection[MarkedChain | None]):
    key = "best_chain"
    value_type = MarkedChain | None

    def measure(self, run: RunAnalysis) -> MarkedChain | None:
        # A lone chain offers only stretches of itself.
        device = run.source.device if len(run.chains) > 1 else None
        for length in _CHAIN_LENGTHS:
            if 3 * length <= 2 * run.plan.qubits:
                with suppress(InputError):
                    chain = best_chain(run.core, device, length)
                    return MarkedChain(layout=chain.layout, error_per_cz=chain.error_per_cz)
        return None

    def exhibit(self, report: ReportData) -> Exhibit | None:
        if not any(row.status in ("measured", "no_signal") for row in report.couplers):
            return None
        places, best = qubit_places(report), self.value(report)
        figure = new_figure((4.2, 4.0 * height_over_width(places) + 0.9))
        draw_chip(figure.add_subplot(), report, places, 4.0)
        caption = "Darker couplers are worse. Point at or tap a coupler or a qubit, or use the arrow keys."
        if best:
            caption += (
                f" Expect {percent(best.error_per_cz)} per CZ on the marked chain of {len(best.layout)} qubits; "
                "`qcabench best` finds one of any length."
            )
        marked = best.layout if best and set(best.layout) <= places.keys() else []
        widget = chip_widget(report, places, DECAYS.of_couplers(report), marked)
        return Exhibit("Where the errors are", caption, {"chip": figure}, widget=widget)
