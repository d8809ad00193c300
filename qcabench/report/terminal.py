"""Summaries as plain text."""

import textwrap
from collections.abc import Sequence

from qcabench.analysis.records import PostselectionRow, ReportData, ScoreData
from qcabench.report import wording
from qcabench.report.wording import number, percent, with_interval


def printable(text: str) -> str:
    """Users' text must not carry escape codes to the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def columns(rows: Sequence[Sequence[object]]) -> str:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def paragraphs(texts: Sequence[str | None]) -> str:
    return "\n".join(textwrap.fill(printable(text), 100, subsequent_indent="  ") for text in texts if text)


def summary(report: ReportData) -> str:
    error = with_interval(report.error_per_cz) + ", 95% interval" if report.error_per_cz else "no score"
    title = f"{report.label}: " if report.label else ""
    blocks = [
        paragraphs([title + wording.subtitle(report), *wording.marks(report)]),
        columns([("Error per CZ", error), *wording.key_figures(report)]),
        paragraphs(
            [
                wording.verdict(report),
                wording.calibration(report),
                wording.listed_fidelity(report),
                wording.carry_over(report),
                ("To avoid. " if report.suspects else "") + wording.suspects(report),
            ]
        ),
    ]
    if report.postselection:
        rows = [row for row in report.postselection if row.state == report.postselection[0].state]
        blocks.append(_retention(rows[:: 1 + len(rows) // 9]))
    if report.charges:
        deepest = {row.name: row for row in report.charges}.values()
        table = [
            (
                row.name,
                row.steps,
                number(row.expected),
                number(row.predicted),
                with_interval(row.measured, False),
            )
            for row in deepest
        ]
        held = sum(row.conserved for row in report.charges)
        blocks.append(
            f"Charges: {held} of {len(report.charges)} measurements agree with the ideal value. The deepest:\n"
            + columns([("charge", "steps", "ideal", "with fitted noise", "measured"), *table])
        )
    return "\n\n".join(filter(None, [*blocks, paragraphs([f"Note: {note}" for note in report.notes])]))


def circuit_summary(score: ScoreData) -> str:
    rows = [
        ("Depolarising error per CZ", with_interval(score.error_per_cz)),
        ("Signal kept", with_interval(score.signal, False)),
        ("Linear XEB (not a fidelity)", score.xeb.note or with_interval(score.xeb.xeb, False)),
    ]
    if populations := score.populations:
        errors = f"{number(populations.raw_error)} raw, {number(populations.postselected_error)} postselected"
        rows.append(("Populations' distance from exact", errors))
    blocks = [
        f"{score.qubits} qubits, {wording.plural(score.steps, 'step')}, {wording.plural(score.shots, 'shot')}",
        columns(rows),
        _retention([score.postselection]) if score.postselection else "",
        paragraphs([f"Note: {note}" for note in score.notes]),
    ]
    return "\n\n".join(filter(None, blocks))


def _retention(rows: list[PostselectionRow]) -> str:
    table = [
        (
            row.steps,
            with_interval(row.retention),
            percent(row.random_retention),
            f"{row.wall_drift.value:+.2f}",
        )
        for row in rows
    ]
    heading = ("steps", "shots kept", "random bits would keep", "drift in walls")
    return f"Postselection on {wording.plural(rows[0].walls, 'wall')}:\n" + columns([heading, *table])
