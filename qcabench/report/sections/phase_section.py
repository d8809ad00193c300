"""Each qubit's Z phase and each coupler's ZZ phase."""

from matplotlib.figure import Figure

from qcabench.analysis.records import ReportData
from qcabench.analysis.run_analysis import RunAnalysis
from qcabench.analysis.statistics.estimates import Estimate, interval
from qcabench.report.sections.section import MeasuringSection, Rows
from qcabench.report.style import INK, Exhibit, panel, points
from qcabench.report.wording import qubit_names
from qcabench.storage import Record

_MAX_TICKS = 24


class ZPhase(Record):
    qubit: int
    angle: Estimate | None


class ZzPhase(Record):
    qubits: tuple[int, int]
    angle: Estimate | None


class Phases(Record):
    """In radians of RZ and RZZ a half step."""

    z: list[ZPhase]
    zz: list[ZzPhase]


class PhaseSection(MeasuringSection[Phases | None]):
    key = "phases"
    value_type = Phases | None

    def measure(self, run: RunAnalysis) -> Phases | None:
        z: dict[int, ZPhase] = {}
        zz: dict[frozenset[int], ZzPhase] = {}
        # A part that is in two chains takes its angle from the longer.
        for each in sorted(run.chains, key=lambda each: len(each.data.chain.layout)):
            if fit := each.phases:
                chain, freedom = each.data.chain, each.data.observer.freedom
                angles = [
                    interval(value, sigma, freedom) if measured else None
                    for value, sigma, measured in zip(fit.angles.value, fit.angles.sigma, fit.measured)
                ]
                z |= {qubit: ZPhase(qubit=qubit, angle=angle) for qubit, angle in zip(chain.layout, angles)}
                for pair, angle in zip(chain.couplers, angles[len(chain.layout) :]):
                    zz[frozenset(pair)] = ZzPhase(qubits=pair, angle=angle)
        return Phases(z=list(z.values()), zz=list(zz.values())) if z else None

    def exhibit(self, report: ReportData) -> Exhibit | None:
        phases = self.value(report)
        if phases is None:
            return None
        panels = {
            "phases-z": _panel("qubit", "Z", {str(row.qubit): row.angle for row in phases.z}),
            "phases-zz": _panel("coupler", "ZZ", {qubit_names(row.qubits): row.angle for row in phases.zz}),
        }
        return Exhibit(
            "Phases", "What each layer of CZ gates adds to a circuit that is not twirled; 0 is ideal.", panels
        )

    def tables(self, report: ReportData) -> dict[str, Rows]:
        phases = self.value(report)
        return {f"phases_{name}": rows for name, rows in phases.model_dump().items()} if phases else {}


def _panel(part: str, name: str, angles: dict[str, Estimate | None]) -> Figure:
    figure, axes = panel(part, f"{name} phase (mrad)")
    axes.axhline(0, color=INK, linewidth=1)
    points(axes, range(len(angles)), list(angles.values()), "measured", scale=1000)
    stride = 1 + len(angles) // _MAX_TICKS
    axes.set_xticks(
        range(0, len(angles), stride), list(angles)[::stride], rotation=90 * (len(angles) > 8), size=8
    )
    return figure
