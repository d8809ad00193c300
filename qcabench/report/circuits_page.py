"""The page and the figures of circuits that were made and run elsewhere."""

import numpy as np
from matplotlib.figure import Figure

from qcabench.report import plots
from qcabench.report.notation import qubit_names
from qcabench.report.page import render
from qcabench.report.tables import Section, signal_table
from qcabench.result.circuits import CircuitRow, ScoreData

_WIDE = (8.4, 2.6)


def circuits_page(score: ScoreData) -> str:
    return render("circuits", score=score, sections=circuits_sections(score))


@plots.styled()
def circuits_sections(score: ScoreData) -> list[Section]:
    """The signal against depth, the values along the chain, and the couplers, as far as `score` has them."""
    if not score.circuits:
        return []
    ordered = sorted(score.circuits, key=lambda row: row.two_qubit_gates)
    shown = sorted({0, len(ordered) // 2, len(ordered) - 1})
    caption = "The signal is the share of the exact values that is left. It rests on no noise model."
    sections = [
        Section(
            "Signal against depth",
            caption,
            {"signal": _signal(ordered, bool(score.couplers))},
            signal_table(score),
        ),
        Section(
            "Measured beside exact values",
            "Each string along the chain, in the shallowest, a middle and the deepest circuit.",
            {
                f"values-{place + 1}": _values(ordered[row], bool(score.couplers))
                for place, row in enumerate(shown)
            },
        ),
    ]
    if score.couplers:
        caption = "The equivalent depolarising error of one two-qubit gate as written, with 95% intervals."
        sections.append(Section("Each coupler", caption, {"couplers": _couplers(score)}))
    return sections


def _signal(rows: list[CircuitRow], fitted: bool) -> Figure:
    figure, axes = plots.panel("two-qubit gates", "signal")
    gates = [row.two_qubit_gates for row in rows]
    plots.points(axes, gates, [row.signal for row in rows], "measured")
    if fitted:
        plots.line(
            axes, gates, [row.model_signal for row in rows], "fitted noise", color=plots.INK, linewidth=1
        )
    axes.set_ylim(min(0, axes.get_ylim()[0]), max(1.02, axes.get_ylim()[1]))
    plots.legend(figure)
    return figure


def _values(row: CircuitRow, fitted: bool) -> Figure:
    title = f"{plots.shortened(row.name, 40)}: {row.two_qubit_gates:,} two-qubit gates"
    figure, axes = plots.panel("Z on a qubit, or ZZ on a pair", "expectation value", title, _WIDE)
    places = np.arange(len(row.strings))
    axes.bar(places, [each.exact for each in row.strings], color=plots.PALE, label="exact")
    if fitted:
        axes.plot(places, [each.model for each in row.strings], "_", color=plots.INK, label="fitted noise")
    axes.plot(
        places, [each.measured for each in row.strings], "o", color=plots.BLUE, markersize=3, label="measured"
    )
    plots.part_axis(figure, [qubit_names(each.qubits) for each in row.strings])
    plots.legend(figure)
    return figure


def _couplers(score: ScoreData) -> Figure:
    figure, axes = plots.panel("coupler", "equivalent depolarising error (%)", size=(_WIDE[0], 3.0))
    plots.points(
        axes, range(len(score.couplers)), [each.error for each in score.couplers], "coupler", scale=100
    )
    median = 100 * (score.median_coupler_error or 0)
    axes.axhline(median, color=plots.INK, linewidth=1, label="median")
    if median and axes.get_ylim()[1] > 10 * median:  # A few dead couplers would flatten all the others.
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(median)))
        axes.set_ylabel(f"{axes.get_ylabel()},\nlogarithmic above {10 ** np.ceil(np.log10(median)):g}")
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylim(bottom=0)
    plots.part_axis(figure, [qubit_names(each.qubits) for each in score.couplers])
    plots.legend(figure)
    return figure
