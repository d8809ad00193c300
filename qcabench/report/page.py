"""The self-contained HTML pages."""

import html
from collections import Counter

from qcabench.analysis.records import Result
from qcabench.report import wording
from qcabench.report.methods import methods_paragraph
from qcabench.report.sections import (
    charge_section,
    coupler_section,
    decay_section,
    fidelity_section,
    map_section,
    mitigation_section,
    network_section,
    observable_section,
    phase_section,
    population_section,
    retention_section,
)
from qcabench.report.style import Section, styled
from qcabench.report.templating import render

# In the order of the page.
_SECTIONS = (
    mitigation_section.mitigation,
    map_section.chip_map,
    decay_section.decays,
    coupler_section.suspects,
    coupler_section.statuses,
    coupler_section.bonds,
    coupler_section.budget,
    phase_section.phases,
    fidelity_section.fidelity,
    observable_section.space_time,
    observable_section.sums,
    observable_section.observables,
    coupler_section.readout,
    population_section.populations,
    retention_section.retention,
    charge_section.charges,
    network_section.networks,
)
_MAX_LISTED_JOBS = 8
_TWIRLS = {
    "sampled": "random Pauli twirls",
    "averaged": "imitated by the twirl-averaged channel of each gate",
    "none": "none that the shots record",
}


def sections(report: Result) -> list[Section]:
    with styled():
        return [section for make in _SECTIONS if (section := make(report))]


def report_page(report: Result, key: str) -> str:
    """The page of `report`. It holds the `key` of its analysis, by which it is known to be current."""
    values = {"sections": sections(report), "facts": _facts(report), "methods": methods_paragraph(report)}
    return str(render("report", report=report, key=key, **values))


def embedded(page: str) -> str:
    """A page inside a notebook, kept apart from the notebook's own styles and scripts."""
    frame = 'sandbox="allow-scripts" style="width:100%;height:720px;border:0"'
    return f'<iframe {frame} srcdoc="{html.escape(page)}"></iframe>'


def _layouts(report: Result) -> dict[str, str]:
    if report.chain_count <= 1:
        return {"Layout": ", ".join(map(str, report.layout))}
    return {
        f"Chains of pass {number}": "; ".join(", ".join(map(str, chain)) for chain in chains)
        for number, chains in enumerate(report.passes, start=1)
    }


def _facts(report: Result) -> list[tuple[str, str]]:
    made, automaton = report.provenance, report.automaton
    jobs = "; ".join(f"{job.id} ({job.state}{', duplicate' if job.duplicate else ''})" for job in made.jobs)
    if len(made.jobs) > _MAX_LISTED_JOBS:
        states = Counter(job.state for job in made.jobs)
        jobs = (
            ", ".join(f"{count} {state}" for state, count in states.items()) + "; report.json has their ids"
        )
    files = made.imported_files
    rows = {
        "Backend": report.backend,
        "Simulated noise": made.noise,
        "Calibration of": made.calibrated,
        **_layouts(report),
        "Automaton": f"{automaton.rule} rule, {wording.update_text(report)}",
        "Suite": f"{made.suite}, {report.circuits} circuits, seed {made.seed}",
        "Twirling": _TWIRLS[made.twirl] if report.shots else None,
        "Fit": None
        if report.fit.p_value is None
        else f"χ²/dof {report.fit.statistic:.3g}, p = {report.fit.p_value:.2g}",
        "Checks": ", ".join(
            f"{c.name} {c.outcome}".replace("_", " ") for c in report.fit.checks if report.error_per_cz
        ),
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
