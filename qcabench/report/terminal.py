"""Summaries as plain text."""

from collections.abc import Sequence

from qcabench.report import wording
from qcabench.report.plain_text import columns, paragraphs
from qcabench.report.tables import by_title, charges, mitigation_table, noise_models, pictured_rows, statuses
from qcabench.report.wording import number, percent, plural, with_interval
from qcabench.result.dynamics_rows import PostselectionRow, ScoreData, ValueRow
from qcabench.result.run_result import Result

_MAX_PRINTED_ROWS = 13


def summary(report: Result) -> str:
    error = with_interval(report.error_per_cz) + ", 95% interval" if report.error_per_cz else "no score"
    title = f"{report.label}: " if report.label else ""
    blocks = [paragraphs([title + wording.subtitle(report), *wording.marks(report)])]
    if report.fit.verdict != "not_scored":
        actions = wording.actions(report)
        checks = [
            wording.verdict(report),
            wording.calibration(report),
            None if report.suspects else wording.suspects(report),
            wording.pair_search(report),
            wording.carry_over(report),
            wording.as_layer_fidelity(report),
            wording.listed_fidelity(report),
        ]
        blocks += [
            paragraphs(
                [
                    f"Error per CZ: {error}",
                    wording.error_parts(report),
                    wording.charge_score(report),
                    wording.untwirled(report),
                ]
            ),
            "Needs attention:\n" + paragraphs([f"- {action}" for action in actions]) if actions else "",
            paragraphs([sentence for sentence in checks if sentence not in actions]),
        ]
    blocks.append(columns(wording.key_figures(report)))
    kept, sums = pictured_rows(report.postselection), [row for row in report.sums if row.raw]
    sections = [
        report.estimates
        and "Estimator results against the exact values:\n" + columns(mitigation_table(report.estimates)),
        (found := noise_models(report)) and paragraphs([found.caption]) + f"\n{columns(found.table)}",
        (found := statuses(report))
        and paragraphs([found.caption, *(": ".join(row) + "." for row in found.table[1:])]),
        sums and "Sums, at the deepest step:\n" + _deepest(sums),
        _observables(report),
        paragraphs([wording.which_values(report)]),
        kept and _retention(kept[:: 1 + len(kept) // _MAX_PRINTED_ROWS]),
        (found := charges(report)) and f"{found.caption}\n{columns(found.table)}",
    ]
    notes = paragraphs([f"Note: {note}" for note in report.notes])
    return "\n\n".join(str(block) for block in [*blocks, *sections, notes] if block)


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
        _retention([score.postselection]) if score.postselection else "",
        paragraphs([f"Note: {note}" for note in score.notes]),
    ]
    return "\n\n".join(filter(None, blocks))


def _observables(report: Result) -> str | None:
    rows = [row for row in report.observables if row.raw]
    if not rows:
        return None
    if len(by_title(rows)) == 1 or all(row.exact is None for row in rows):
        return "Observables, at the deepest step:\n" + _deepest(rows)
    depths = [row for row in report.accuracy[1:] if row.raw is not None]
    names = [name for name in wording.VALUE_NAMES if getattr(report.accuracy[0], name) is not None]
    table = [
        (row.steps, *(number(getattr(row, name)) for name in names))
        for row in depths[:: 1 + (len(depths) - 1) // _MAX_PRINTED_ROWS]
    ]
    count = plural(len(by_title(rows)), "observable")
    heading = ("steps", *(wording.VALUE_NAMES[name] for name in names))
    return f"Distance from the exact values, as the rms over {count}:\n" + columns([heading, *table])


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
    last = [own[-1] for own in by_title(rows).values()]
    table = [
        (row.title[:30], row.steps, number(row.exact), with_interval(row.corrected or row.raw, False))
        for row in last[:_MAX_PRINTED_ROWS]
    ]
    more = f"\n  and {len(last) - len(table)} more" if len(last) > len(table) else ""
    measured = "corrected for readout" if all(row.corrected for row in last) else "measured"
    return columns([("", "steps", "exact", measured), *table]) + more
