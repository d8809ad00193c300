"""Fidelity against depth, from the score, beside each circuit's linear XEB and the echoes."""

import math

import numpy as np

from qcabench.report.section import Section
from qcabench.report.style import BLUE, GREY, legend, panel, points
from qcabench.report.tables import pictured_rows
from qcabench.result.run import Result


def echoes(report: Result) -> Section | None:
    """For a score by mirror circuits, this is the data under the fit."""
    return fidelity(report) if report.echo else None


def fidelity(report: Result) -> Section | None:
    step = report.step_fidelity
    pictured = {row.circuit for row in pictured_rows(report.populations)}
    xeb = [row for row in report.xeb if row.xeb and row.circuit in pictured]
    if not step:
        return None
    figure, axes = panel("steps", "fidelity")
    deepest = max([1, *(row.steps for row in report.xeb), *(2 * row.steps for row in report.echo)])
    lifetime = report.steps_to_1_over_e
    reach = min(deepest, max(2, 6 * lifetime.value)) if lifetime else deepest
    depths = np.linspace(0, reach, 100)
    axes.fill_between(depths, step.low**depths, step.high**depths, color=BLUE, alpha=0.25, linewidth=0)
    axes.plot(depths, step.value**depths, color=BLUE, label="from the score")
    axes.axhline(1 / math.e, color=GREY, linestyle=":", label="1/e")
    if xeb := [row for row in xeb if row.steps <= reach]:
        points(
            axes,
            [row.steps for row in xeb],
            [row.xeb for row in xeb],
            "cross-entropy (not a fidelity)",
            1,
        )
    if echoes := [row for row in report.echo if 2 * row.steps <= reach]:
        points(
            axes,
            [2 * row.steps for row in echoes],
            [row.fidelity for row in echoes],
            "mirror circuits",
            2,
        )
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    legend(figure, 2 + (not (xeb and echoes)))
    return Section(
        "Fidelity against depth",
        "The chance that a circuit of this depth runs with no gate error; the band is its 95% interval.",
        {"fidelity": figure},
    )
