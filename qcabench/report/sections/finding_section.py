"""Where the qubits leak, and when the errors drifted."""

from matplotlib.figure import Figure

from qcabench.report.notation import some_qubits
from qcabench.report.section import Section
from qcabench.report.style import GREY, panel, points
from qcabench.result.rows import Finding
from qcabench.result.run import Result

_MOST_PANELS = 4


def findings(report: Result) -> Section | None:
    drawn = [finding for finding in report.findings if finding.profile][:_MOST_PANELS]
    panels = {f"{finding.kind}-{number}": _panel(finding) for number, finding in enumerate(drawn, start=1)}
    caption = "The data behind what was found, with 95% intervals."
    return Section("Leakage and drift", caption, panels) if panels else None


def _panel(finding: Finding) -> Figure:
    places, estimates = zip(*finding.profile)
    if finding.kind == "leakage":
        figure, axes = panel("qubit", "chance to leak in a CZ (%)", "Leakage")
        points(axes, places, estimates, "", scale=100)
        axes.locator_params(axis="x", integer=True)
    else:
        title = f"Drift on {some_qubits(finding.qubits)}" if finding.qubits else "Drift"
        figure, axes = panel("share of the run", "error over its mean", title)
        axes.axhline(1, color=GREY, linestyle=":")
        points(axes, places, estimates, "")
        axes.set_xlim(0, 1)
    return figure
