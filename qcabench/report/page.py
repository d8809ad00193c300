"""A run's self-contained HTML page, and the templates of all pages.

To add a section, write its function in `figures.py`, `dynamics.py` or `tables.py`, and list it in `_SECTIONS`.
`--figures` then writes its panels too.
"""

import base64
import hashlib
import html
import re
from collections import Counter
from collections.abc import Collection
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from qcabench.report import chip_map, dynamics, figures, sentences, tables
from qcabench.report.methods import TWIRLING, methods_paragraph
from qcabench.report.notation import listed, percent
from qcabench.report.plots import mark, rendered, styled
from qcabench.result.run import Result

# In the order of the page: the automaton, the score, where the errors are, and what to do.
_SECTIONS = (
    dynamics.networks,
    dynamics.mitigation,
    tables.noise_models,
    dynamics.space_time,
    dynamics.sums,
    dynamics.observables,
    tables.values,
    dynamics.populations,
    dynamics.retention,
    dynamics.charges,
    figures.decays,
    figures.echoes,
    chip_map.section,
    figures.bonds,
    tables.budget,
    figures.phases,
    figures.findings,
    tables.correlations,
    tables.statuses,
    tables.suspects,
    figures.best_chains,
)
# Figures take most of a page's time, so a chip's page leaves out those of its longest chain.
_NOT_FOR_A_CHIP = (figures.decays, figures.bonds, dynamics.populations, dynamics.retention)
_NOT_FOR_A_CHAIN = (figures.best_chains,)
_MAX_LISTED_JOBS = 8
_SCRIPTS = {"map": ("map.js", "parts.js"), "page": ("page.js",)}


def report_page(report: Result, key: str) -> str:
    """The page of `report`. It holds the `key` of its analysis, by which it is known to be current."""
    left_out = [*(_NOT_FOR_A_CHIP if report.chain_count > 1 else _NOT_FOR_A_CHAIN)]
    if not report.networks:  # The first screen has that picture. Only the Sycamore protocol has more to show.
        left_out.append(dynamics.populations)
    values = {"opening": _opening(report), "sections": _sections(report, left_out), "facts": _facts(report)}
    return render("report", report=report, key=key, methods=methods_paragraph(report), **values)


@styled()
def _opening(report: Result) -> dict[str, Figure]:
    """The figures of the first screen."""
    drawn = {"automaton": dynamics.beside_exact(report), "signal": dynamics.half_signal(report)}
    found = {name: figure for name, figure in drawn.items() if figure}
    mark(found.values(), report)
    return found


@styled()
def report_figures(report: Result) -> dict[str, Figure]:
    """By name, the summary of `report` and the panels of every section. The map is a still one."""
    found = _opening(report)
    if summary := figures.summary(report):
        found["summary"] = summary
    for section in _sections(report):
        if section.chip:
            found["chip"] = section.chip.figure()
            mark([found["chip"]], report)
        found |= section.panels
    return found


@styled()
def _sections(report: Result, left_out: Collection[object] = ()) -> list[tables.Section]:
    sections = list(filter(None, (make(report) for make in _SECTIONS if make not in left_out)))
    for section in sections:
        mark(section.panels.values(), report)
    return sections


def _facts(report: Result) -> dict[str, str]:
    """How the run was made. The page leaves out what is empty."""
    made, fit = report.provenance, report.fit
    layouts = {"Layout": ", ".join(map(str, report.layout))}
    if report.chain_count > 1:
        layouts = {
            f"Chains of pass {number}": "; ".join(", ".join(map(str, chain)) for chain in chains)
            for number, chains in enumerate(report.passes, start=1)
        }
    jobs = "; ".join(f"{job.id} ({job.state}{', duplicate' if job.duplicate else ''})" for job in made.jobs)
    if len(made.jobs) > _MAX_LISTED_JOBS:
        states = Counter(job.state for job in made.jobs)
        jobs = ", ".join(f"{n} {state}" for state, n in states.items()) + "; report.json has their ids"
    checks = ", ".join(f"{check.name} {check.outcome}".replace("_", " ") for check in fit.checks)
    return {
        "Backend": report.backend,
        "Simulated noise": made.noise or "",
        "Calibration of": made.calibrated or "",
        **layouts,
        "Automaton": f"{report.automaton.rule} rule, {sentences.update_text(report)}",
        "Suite": f"{made.suite}, {report.circuits} circuits, seed {made.seed}",
        "Twirling": TWIRLING[made.twirl] if report.shots else "",
        "Fit": "" if fit.p_value is None else f"χ²/dof {fit.statistic:.3g}, p = {fit.p_value:.2g}",
        "Checks": checks if report.error_per_cz else "",
        "Planned": made.planned,
        "Ran": f"{made.started} to {made.finished}" if made.started else "",
        "Jobs": jobs,
        "QPU seconds": f"{made.qpu_seconds:g}" if made.qpu_seconds else "",
        "Imported from": listed(made.imported_files, 3),
        "Planned with": ", ".join(f"{name} {version}" for name, version in made.planned_with.items()),
        "Analysed with": made.analysed_with,
    }


def embedded(page: str) -> str:
    """A page inside a notebook, kept apart from the notebook's own styles and scripts."""
    frame = 'sandbox="allow-scripts" style="width:100%;height:720px;border:0"'
    return f'<iframe {frame} srcdoc="{html.escape(page)}"></iframe>'


def render(template: str, **values: Any) -> str:
    """The HTML of the `template` of this name, filled with these `values`."""
    return _environment().get_template(f"{template}.html.j2").render(**values)


@cache
def _environment() -> jinja2.Environment:
    """Every value is escaped, and our scripts are allowed by their hashes."""
    loader = jinja2.PackageLoader("qcabench.report")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    environment.filters["with_code"] = _with_code
    folder = files("qcabench.report") / "templates"
    scripts = {
        name: '"use strict";\n' + "".join((folder / each).read_text("utf-8") for each in parts)
        for name, parts in _SCRIPTS.items()
    }
    environment.globals |= {
        "sentences": sentences,
        "percent": percent,
        "image_source": _image_source,
        "scripts": {name: Markup(text) for name, text in scripts.items()},
        "script_hashes": [
            base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in scripts.values()
        ],
    }
    return environment


def _with_code(text: str) -> Markup:
    """The `text`, with what stands between backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _image_source(figure: Figure) -> str:
    """Its SVG, without the indentation and with places to a hundredth of a point. That is a third smaller."""
    svg = re.sub(rb"\s*\n\s*", b" ", rendered(figure, "svg"))
    svg = re.sub(rb"(?<=[ \"][\d-])(\d*\.\d\d)\d+(?=[ \"][^<>]*>)", rb"\1", svg)
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
