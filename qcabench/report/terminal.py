"""Summaries as plain text."""

from collections import Counter
from collections.abc import Sequence

from qcabench.report import sentences, tables
from qcabench.report.explain import finding_sentences, pressing_notes
from qcabench.report.notation import (
    blocks,
    columns,
    number,
    paragraphs,
    percent,
    plural,
    qubit_names,
    with_interval,
)
from qcabench.result.circuits import ScoreData
from qcabench.result.rows import FEW_OBSERVABLES, PostselectionRow, ValueRow
from qcabench.result.run import Result

_MAX_PRINTED_ROWS = 13
_MOST_ACTIONS = 3


def summary(report: Result) -> str:
    """The headline of `report`, whether to trust it, and what needs action. An experiment has its values instead."""
    attention = _attention(report, brief=True)
    if report.fit.verdict == "not_scored":
        found = _imported(report), _values(report), _captioned(tables.charges(report))
        return blocks(_heading(report), *found, attention, _notes(report.notes))
    notes = _notes(pressing_notes(report)[:_MOST_ACTIONS])
    network = paragraphs([sentences.network_depth(report)])
    return blocks(
        _heading(report), network, _headline(report, brief=True), attention, _imported(report), notes
    )


def details(report: Result) -> str:
    """All that the terminal can say of `report`."""
    is_scored = report.fit.verdict != "not_scored"
    kept = tables.pictured_rows(report.postselection)
    return blocks(
        _heading(report),
        paragraphs([sentences.network_depth(report)]),
        _headline(report, brief=False) if is_scored else None,
        _attention(report, brief=False),
        paragraphs(sentences.side_checks(report)) if is_scored else None,
        columns(sentences.key_figures(report)),
        _imported(report),
        _statuses(report),
        _values(report),
        _retention(kept[:: 1 + len(kept) // _MAX_PRINTED_ROWS]) if kept else None,
        _captioned(tables.charges(report)),
        _notes(report.notes),
    )


def _notes(notes: Sequence[str]) -> str:
    return paragraphs([f"Note: {note}" for note in notes])


def _captioned(section: tables.Section | None) -> str | None:
    return f"{paragraphs([section.caption])}\n{columns(section.table)}" if section else None


def _heading(report: Result) -> str:
    title = f"{report.label}: " if report.label else ""
    return paragraphs([title + sentences.subtitle(report), *sentences.marks(report)])


def _headline(report: Result, brief: bool) -> str:
    """The score and whether to trust it. Its method is named only if that is not the usual one."""
    error, whole = report.error_per_cz, ", as a mean over the chip" if report.chain_count > 1 else ""
    return paragraphs(
        [
            f"Error per CZ: {with_interval(error)}, 95% interval{whole}"
            if error
            else "Error per CZ: no score",
            sentences.half_signal(report),
            sentences.chip_figures(report),
            sentences.calibration(report),
            None if brief else sentences.error_parts(report),
            sentences.METHODS[report.method] if error and report.method != "forward" else None,
            *sentences.cautions(report),
            sentences.verdict(report),
        ]
    )


def _attention(report: Result, brief: bool) -> str:
    """What calls for action, the most pressing first. If `brief`, a few, without what the score makes of each."""
    found = [
        sentences.lost_couplers(report),
        f"Avoid these. {sentences.suspects(report, 5 if brief else 12)}"
        if sentences.to_avoid(report)
        else None,
        *(" ".join(finding_sentences(each, report)[:2]) if brief else each.text for each in report.findings),
        *map(sentences.correlation, report.correlations),
        sentences.miscalibrated(report, 5 if brief else 12),
        sentences.badly_read(report),
    ]
    actions = list(filter(None, found))
    if not actions:
        return paragraphs([sentences.suspects(report)]) if report.error_per_cz else ""
    if brief and len(actions) > _MOST_ACTIONS:
        shown = actions[: _MOST_ACTIONS - 1]
        actions = [*shown, f"{len(actions) - len(shown)} more findings are on the page, and in --verbose."]
    return paragraphs(["Needs attention:", *(f"- {action}" for action in actions)])


def _statuses(report: Result) -> str | None:
    """As sentences, since the table's rows are too long for a terminal."""
    section = tables.statuses(report)
    if section is None:
        return None
    return paragraphs([section.caption, *(f"{what}: {which}." for what, which in section.table[1:])])


def _imported(report: Result) -> str:
    """Imported Estimator results and noise models."""
    estimates = None
    if report.estimates:
        table = columns(tables.mitigation_table(report.estimates))
        estimates = f"Estimator results against the exact values:\n{table}"
    return blocks(estimates, paragraphs([sentences.winner(report)]), _captioned(tables.noise_models(report)))


def _values(report: Result) -> str:
    """An experiment's sums and observables."""
    sums = [row for row in report.sums if row.raw]
    deepest = f"Sums, at the deepest step:\n{_deepest(sums)}" if sums else None
    return blocks(deepest, _observables(report), paragraphs([sentences.coverage(report)]))


def circuit_summary(score: ScoreData) -> str:
    """That of the `score` of circuits that were made elsewhere."""
    rows = []
    if score.couplers:
        worst = max(score.couplers, key=lambda each: each.error.value)
        rows = [
            (
                "Equivalent depolarising error of a two-qubit gate: median",
                percent(score.median_coupler_error),
            ),
            ("  mean", with_interval(score.error_per_cz)),
            (f"  worst coupler, {qubit_names(worst.qubits)}", with_interval(worst.error)),
            ("Fit", f"{score.fit.verdict}, χ²/dof {number(score.fit.statistic)}"),
        ]
    if score.xeb is None:
        return blocks(columns(tables.signal_table(score)), columns(rows) if rows else "", _notes(score.notes))
    rows.insert(0, ("Signal kept", with_interval(score.signal, number)))
    rows.append(
        ("Linear cross-entropy (XEB; not a fidelity)", score.xeb.note or with_interval(score.xeb.xeb, number))
    )
    if populations := score.populations:
        errors = f"{number(populations.raw_error)} raw, {number(populations.postselected_error)} postselected"
        rows.append(("Populations' distance from exact", errors))
    return blocks(
        f"{score.qubits} qubits, {plural(score.steps or 0, 'step')}, {plural(score.shots or 0, 'shot')}",
        columns(rows),
        _retention([score.postselection]) if score.postselection else "",
        _notes(score.notes),
    )


def _observables(report: Result) -> str:
    rows = [row for row in report.observables if row.raw]
    if not rows:
        return ""
    count = len(tables.by_name(rows))
    if count <= FEW_OBSERVABLES or all(row.exact is None for row in rows):
        return "Observables, at the deepest step:\n" + _deepest(rows)
    depths, kinds = [row for row in report.accuracy[1:] if row.raw is not None], sentences.shown_kinds(rows)
    kept = {row.steps: row.retention.value for row in report.postselection}
    given = Counter(row.steps for row in rows if row.mitigated)
    shown = depths[:: 1 + (len(depths) - 1) // _MAX_PRINTED_ROWS]
    by_title = {"steps": [str(row.steps) for row in shown]}
    by_title |= {kind: [number(getattr(row, kind)) for row in shown] for kind in kinds}
    if kept:
        by_title["shots kept"] = [percent(kept.get(row.steps or 0)) for row in shown]
    if given:
        by_title["mitigated values"] = [str(given[row.steps or 0]) for row in shown]
    table = [list(by_title), *zip(*by_title.values())]
    return f"Distance from the exact values, as the rms over {count} observables:\n" + columns(table)


def _retention(rows: list[PostselectionRow]) -> str:
    """A table of `rows`, which have one wall number."""
    table = [
        (
            row.steps,
            with_interval(row.retention),
            percent(row.random_retention),
            f"{row.wall_drift.value:+.2f}",
        )
        for row in rows
    ]
    heading = ("steps", "shots kept", "random bits would keep", "walls gained")
    return (
        f"Shots that keep their {plural(rows[0].walls, 'domain wall')} (neighbours that differ), as perfect gates "
        "always would:\n" + columns([heading, *table])
    )


def _deepest(rows: Sequence[ValueRow]) -> str:
    last, kinds = [own[-1] for own in tables.by_name(rows).values()], sentences.shown_kinds(rows)
    table = [["", "steps", "exact", f"{kinds[0]} (95% interval)", *kinds[1:]]]
    for row in last[:_MAX_PRINTED_ROWS]:
        leading, *others = map(row.shown, kinds)
        cells = [with_interval(leading, number), *(number(each and each.value) for each in others)]
        table.append([row.name[:30], str(row.steps), number(row.exact), *cells])
    return columns(table) + (
        f"\n  and {len(last) - _MAX_PRINTED_ROWS} more" if len(last) > _MAX_PRINTED_ROWS else ""
    )
