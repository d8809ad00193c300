"""The self-contained HTML pages."""

import html
from collections import Counter
from collections.abc import Collection

from matplotlib.figure import Figure

from qcabench.report import tables, wording
from qcabench.report.methods import methods_paragraph
from qcabench.report.section import Section
from qcabench.report.sections import (
    chain_section,
    charge_section,
    coupler_section,
    decay_section,
    fidelity_section,
    finding_section,
    map_section,
    mitigation_section,
    network_section,
    observable_section,
    phase_section,
    population_section,
    retention_section,
)
from qcabench.report.style import mark, panel, rendered, styled
from qcabench.report.templating import load_templates, render
from qcabench.result.run import Result

# In the order of the page. Figures take most of its time, so a chip's page leaves out those of its longest chain, and
# every page those that a table or the map gives as well. `figures` has them all.
_EVERY_PAGE, _LONE_CHAIN, _CHIP, _NO_PAGE = range(4)
_SECTIONS = (
    (mitigation_section.mitigation, _EVERY_PAGE),
    (tables.noise_models, _EVERY_PAGE),
    (map_section.chip_map, _EVERY_PAGE),
    (map_section.still_map, _NO_PAGE),
    (chain_section.best_chains, _CHIP),
    (finding_section.findings, _EVERY_PAGE),
    (decay_section.decays, _LONE_CHAIN),
    (tables.suspects, _EVERY_PAGE),
    (tables.correlations, _EVERY_PAGE),
    (tables.statuses, _EVERY_PAGE),
    (coupler_section.bonds, _LONE_CHAIN),
    (tables.budget, _EVERY_PAGE),
    (coupler_section.budget, _NO_PAGE),
    (phase_section.phases, _EVERY_PAGE),
    (fidelity_section.echoes, _EVERY_PAGE),
    (fidelity_section.fidelity, _NO_PAGE),
    (observable_section.space_time, _EVERY_PAGE),
    (observable_section.postselected_pictures, _NO_PAGE),
    (observable_section.sums, _EVERY_PAGE),
    (observable_section.observables, _EVERY_PAGE),
    (coupler_section.readout, _NO_PAGE),
    (population_section.populations, _LONE_CHAIN),
    (retention_section.retention, _LONE_CHAIN),
    (tables.charges, _EVERY_PAGE),
    (charge_section.charges, _NO_PAGE),
    (network_section.networks, _EVERY_PAGE),
)
_MAX_LISTED_JOBS = 8
_TWIRLS = {
    "sampled": "random Pauli twirls",
    "averaged": "imitated by the twirl-averaged channel of each gate",
    "none": "none that the shots record",
}


def sections(report: Result, places: Collection[int]) -> list[Section]:
    """Those of `report` that belong in any of these `places`."""
    with styled():
        found = [section for make, place in _SECTIONS if place in places and (section := make(report))]
        for figure in (figure for section in found for figure in section.panels.values()):
            mark(figure, report)
    return found


def figures(report: Result) -> dict[str, Figure]:
    """Every figure of `report` but the summary, by name."""
    return {name: figure for section in sections(report, range(4)) for name, figure in section.panels.items()}


def report_page(report: Result, key: str) -> str:
    """The page of `report`. It holds the `key` of its analysis, by which it is known to be current."""
    shown = sections(report, (_EVERY_PAGE, _CHIP if report.chain_count > 1 else _LONE_CHAIN))
    values = {"sections": shown, "facts": _facts(report), "methods": methods_paragraph(report)}
    return str(render("report", report=report, key=key, **values))


def warm_up() -> None:
    """Load the fonts, the templates and all else that a first page waits for."""
    with styled():
        rendered(panel("steps", "error")[0], "svg")
    load_templates()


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
