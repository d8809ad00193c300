"""What became of each coupler of the device, and the qubits that are dead or badly read."""

from collections.abc import Sequence

from qcabench.analysis.chip.parts import BAD_READOUT
from qcabench.analysis.records import ReportData
from qcabench.report.plain_text import paragraphs
from qcabench.report.sections.section import Rows, Section
from qcabench.report.style import Exhibit
from qcabench.report.wording import plural, qubit_names

_MAX_LISTED = 20


class CouplerSection(Section):
    def text(self, report: ReportData) -> str | None:
        rows = _rows(report)
        return (
            paragraphs([_tally(report), *(f"{name}: {parts}." for name, parts in rows)])
            if _is_news(report)
            else None
        )

    def exhibit(self, report: ReportData) -> Exhibit | None:
        if not _is_news(report):
            return None
        rows = _rows(report)
        return Exhibit("Every coupler", _tally(report), {}, [("What", "Which"), *rows] if rows else [])

    def tables(self, report: ReportData) -> dict[str, Rows]:
        return {"couplers": [row.model_dump(exclude={"by_pass"}) for row in report.couplers]}


def _is_news(report: ReportData) -> bool:
    """For a lone chain with nothing amiss, the bonds say it all. An experiment measures no coupler."""
    if report.fit.verdict == "not_scored":
        return False
    return len(report.couplers) > len(report.bonds) or len(report.passes) > 1 or bool(_rows(report))


def _tally(report: ReportData) -> str:
    statuses = [row.status for row in report.couplers]
    names = {"measured": "measured", "no_signal": "with no signal", "dead": "dead", "untested": "untested"}
    counts = ", ".join(f"{statuses.count(key)} {name}" for key, name in names.items() if key in statuses)
    advice = " `--qubits all` measures every live one." * (
        len(report.passes) == 1 and len(statuses) > len(report.bonds)
    )
    return f"Of {plural(len(statuses), 'coupler')}: {counts}.{advice}"


def _rows(report: ReportData) -> list[tuple[str, str]]:
    couplers = report.couplers
    parts = {
        "Couplers with no signal": [qubit_names(row.qubits) for row in couplers if row.status == "no_signal"],
        "Dead couplers": [qubit_names(row.qubits) for row in couplers if row.status == "dead"],
        "Dead qubits": list(map(str, report.dead_qubits)),
        f"Qubits with over {BAD_READOUT:.0%} readout error": list(map(str, report.badly_read_qubits)),
        "Couplers that were measured twice and disagree, from drift or their neighbours' crosstalk": [
            qubit_names(row.qubits) for row in couplers if row.passes_disagree
        ],
    }
    return [(name, _listed(names)) for name, names in parts.items() if names]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MAX_LISTED]) + f" and {len(names) - _MAX_LISTED} more" * (
        len(names) > _MAX_LISTED
    )
