"""The self-contained HTML pages."""

import base64
import html
from functools import cache
from typing import Any

import jinja2
from matplotlib.figure import Figure

from qcabench.analysis.records import ReportData
from qcabench.report import wording
from qcabench.report.sections import SECTIONS
from qcabench.report.style import Exhibit, rendered, styled

_TWIRLS = {
    "sampled": "random Pauli twirls",
    "averaged": "imitated by the twirl-averaged channel of each gate",
    "none": "none that the shots record",
}


def exhibits(report: ReportData) -> list[Exhibit]:
    with styled():
        return [exhibit for section in SECTIONS if (exhibit := section.exhibit(report))]


def report_page(report: ReportData) -> str:
    return render("report", report=report, exhibits=exhibits(report), facts=_facts(report))


def render(template: str, **values: Any) -> str:
    return _environment().get_template(f"{template}.html.j2").render(**values)


def embedded(page: str) -> str:
    """A page inside a notebook, kept apart from the notebook's own styles."""
    return f'<iframe sandbox srcdoc="{html.escape(page)}" style="width:100%;height:720px;border:0"></iframe>'


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("qcabench.report")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.globals |= {"wording": wording, "image_source": _image_source}
    return environment


def _image_source(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(rendered(figure, "svg")).decode()


def _layouts(report: ReportData) -> dict[str, str]:
    if wording.chain_count(report) <= 1:
        return {"Layout": ", ".join(map(str, report.layout))}
    return {
        f"Chains of pass {number}": "; ".join(", ".join(map(str, chain)) for chain in chains)
        for number, chains in enumerate(report.passes, start=1)
    }


def _facts(report: ReportData) -> list[tuple[str, str]]:
    made, automaton = report.provenance, report.automaton
    update = f"α = {automaton.alpha or 0:.4g}, β = {automaton.beta or 0:.4g}, sign {automaton.sign}"
    if automaton.unitary:
        update = "V = " + ", ".join(f"{complex(*entry):.3g}" for entry in automaton.unitary)
    jobs = "; ".join(f"{job.id} ({job.state}{', duplicate' * job.duplicate})" for job in made.jobs)
    files = made.imported_files
    rows = {
        "Backend": report.backend,
        "Simulated noise": made.noise,
        "Calibration of": made.calibrated,
        **_layouts(report),
        "Automaton": f"{automaton.rule} rule, {update}",
        "Suite": f"{made.suite}, {report.circuits} circuits, seed {made.seed}",
        "Twirling": _TWIRLS[made.twirl],
        "Fit": None
        if report.fit.p_value is None
        else f"χ²/dof {report.fit.statistic:.3g}, p = {report.fit.p_value:.2g}",
        "Planned": made.planned,
        "Ran": made.started and f"{made.started} to {made.finished}",
        "Jobs": jobs,
        "QPU seconds": made.qpu_seconds and f"{made.qpu_seconds:g}",
        "Imported from": ", ".join(files[:3])
        + (f" and {len(files) - 3} more files" if len(files) > 3 else ""),
        "Planned with": ", ".join(f"{name} {version}" for name, version in made.planned_with.items()),
        "Analysed with": made.analysed_with,
    }
    return [(name, str(value)) for name, value in rows.items() if value]
