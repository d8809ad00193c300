"""Summaries as plain text."""

from qcabench.analysis.records import ReportData
from qcabench.analysis.single_circuit import ScoreData
from qcabench.report import wording
from qcabench.report.plain_text import columns, paragraphs
from qcabench.report.sections import SECTIONS
from qcabench.report.sections.retention_section import retention_text
from qcabench.report.wording import number, with_interval


def summary(report: ReportData) -> str:
    error = with_interval(report.error_per_cz) + ", 95% interval" if report.error_per_cz else "no score"
    title = f"{report.label}: " if report.label else ""
    blocks = [paragraphs([title + wording.subtitle(report), *wording.marks(report)])]
    if report.fit.verdict != "not_scored":
        actions = wording.actions(report)
        checks = [
            wording.verdict(report),
            wording.calibration(report),
            None if report.suspects else wording.suspects(report),
            wording.carry_over(report),
            wording.as_layer_fidelity(report),
            wording.listed_fidelity(report),
        ]
        blocks += [
            f"Error per CZ: {error}",
            "Needs attention:\n" + paragraphs([f"- {action}" for action in actions]) if actions else "",
            paragraphs([sentence for sentence in checks if sentence not in actions]),
        ]
    blocks.append(columns(wording.key_figures(report)))
    sections = [section.text(report) for section in SECTIONS]
    notes = paragraphs([f"Note: {note}" for note in report.notes])
    return "\n\n".join(filter(None, [*blocks, *sections, notes]))


def circuit_summary(score: ScoreData) -> str:
    rows = [
        ("Depolarising error per CZ", with_interval(score.error_per_cz)),
        ("Signal kept", with_interval(score.signal, False)),
        ("Linear cross-entropy (XEB; not a fidelity)", score.xeb.note or with_interval(score.xeb.xeb, False)),
    ]
    if populations := score.populations:
        errors = f"{number(populations.raw_error)} raw, {number(populations.postselected_error)} postselected"
        rows.append(("Populations' distance from exact", errors))
    blocks = [
        f"{score.qubits} qubits, {wording.plural(score.steps, 'step')}, {wording.plural(score.shots, 'shot')}",
        columns(rows),
        retention_text([score.postselection]) if score.postselection else "",
        paragraphs([f"Note: {note}" for note in score.notes]),
    ]
    return "\n\n".join(filter(None, blocks))
