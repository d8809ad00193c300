"""The best chain of each width: its error, and the depth that it carries."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from qcabench.report.notation import number, percent
from qcabench.report.section import Section
from qcabench.report.style import SERIES, legend, margins, new_figure, shortened
from qcabench.result.rows import ChainRow
from qcabench.result.run import Result


def best_chains(report: Result) -> Section | None:
    if len(report.best_chains) < 2:
        return None
    caption = (
        "For each width, the chain with the least error, and the steps of this automaton that it carries before the "
        "fidelity of the whole state falls to 1/e. The map's button copies a chain."
    )
    rows = [
        (str(row.qubits), percent(row.error_per_cz), number(row.steps_to_1_over_e))
        for row in report.best_chains
    ]
    panels = {"best-chains": chain_panel({"": report.best_chains})}
    return Section(
        "The best chain of each width", caption, panels, [("Qubits", "Error per CZ", "Steps"), *rows]
    )


def chain_panel(curves: Mapping[str, Sequence[ChainRow]]) -> Figure:
    """The error and the depth against the width, for each of these named `curves`."""
    figure = new_figure((4.2, 3.9))
    errors, steps = figure.subplots(2, sharex=True, gridspec_kw={"hspace": 0.12})
    for number_of_curve, (name, rows) in enumerate(curves.items()):
        (colour, marker), widths = SERIES[number_of_curve % len(SERIES)], [row.qubits for row in rows]
        style: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 3.5, "linewidth": 1}
        errors.plot(widths, [100 * row.error_per_cz for row in rows], label=shortened(name), **style)
        steps.plot(widths, [row.steps_to_1_over_e or float("nan") for row in rows], **style)
    errors.set(ylabel="error per CZ (%)", ylim=(0, None))
    steps.set(xlabel="qubits in the chain", ylabel="steps to 1/e")
    if any(row.steps_to_1_over_e for rows in curves.values() for row in rows):
        steps.set_yscale("log")
        steps.yaxis.set_major_formatter("{x:g}")
        steps.minorticks_off()
    margins(figure, top=0.25)
    if len(curves) > 1:
        legend(figure, 2)
    return figure
