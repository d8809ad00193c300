"""Each qubit's Z phase and each coupler's ZZ phase."""

from matplotlib.figure import Figure

from qcabench.report.notation import qubit_names
from qcabench.report.section import Section
from qcabench.report.style import INK, make_room, panel, points
from qcabench.result.rows import Estimate
from qcabench.result.run import Result

_MAX_TICKS = 24


def phases(report: Result) -> Section | None:
    phases = report.phases
    if phases is None:
        return None
    panels = {
        "phases-z": _panel("qubit", "Z phase", {str(row.qubit): row.angle for row in phases.z}),
        "phases-zz": _panel("coupler", "ZZ phase", {qubit_names(row.qubits): row.angle for row in phases.zz}),
    }
    if phases.swap:
        panels["phases-swap"] = _panel(
            "coupler", "swap angle", {qubit_names(row.qubits): row.angle for row in phases.swap}
        )
    return Section(
        "Phases", "What each layer of CZ gates adds to a circuit that is not twirled; 0 is ideal.", panels
    )


def _panel(part: str, name: str, angles: dict[str, Estimate | None]) -> Figure:
    figure, axes = panel(part, f"{name} (mrad)")
    axes.axhline(0, color=INK, linewidth=1)
    points(axes, range(len(angles)), list(angles.values()), "measured", scale=1000)
    stride = 1 + len(angles) // _MAX_TICKS
    axes.set_xticks(
        range(0, len(angles), stride), list(angles)[::stride], rotation=90 * (len(angles) > 8), size=8
    )
    make_room(figure, 0.35 * (len(angles) > 8))
    return figure
