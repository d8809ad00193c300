"""Summaries as plain text."""

from collections.abc import Sequence

from qcabench.report import wording
from qcabench.report.explain import pressing_notes
from qcabench.report.finding_text import finding_sentences
from qcabench.report.notation import number, percent, plural, with_interval
from qcabench.report.plain_text import columns, paragraphs
from qcabench.report.tables import by_title, charges, mitigation_table, noise_models, pictured_rows, statuses
from qcabench.result.rows import PostselectionRow, ScoreData, ValueRow
from qcabench.result.run import Result

_MAX_PRINTED_ROWS = 13
_MOST_ACTIONS = 3


def summary(report: Result) -> str:
    """The headline of `report`, whether to trust it, and what needs action. An experiment has its values instead."""
    actions = _actions(report, brief=True)
    if len(actions) > _MOST_ACTIONS:
        actions[_MOST_ACTIONS - 1 :] = [
            f"{len(actions) - _MOST_ACTIONS + 1} more findings are on the page, and in --verbose."
        ]
    attention = _attention(report, actions)
    if report.fit.verdict == "not_scored":
        return _joined(
            [_heading(report), *_imported(report), *_values(report), attention, _notes(report.notes)]
        )
    headline = paragraphs(
        [
            *_headline(report),
            *_cautions(report),
            wording.verdict(report),
        ]
    )
    notes = _notes(pressing_notes(report)[:_MOST_ACTIONS])
    return _joined([_heading(report), headline, attention, *_imported(report), notes])


def details(report: Result) -> str:
    """All that the terminal can say of `report`."""
    blocks = [_heading(report)]
    if report.fit.verdict == "not_scored":
        blocks.append(_attention(report, _actions(report, brief=True)))
    else:
        about = [wording.error_parts(report), *_cautions(report)]
        checks = [wording.pair_search, wording.carry_over, wording.as_layer_fidelity, wording.listed_fidelity]
        blocks += [
            paragraphs([*_headline(report), *about, wording.verdict(report)]),
            _attention(report, _actions(report, brief=False)),
            paragraphs([check(report) for check in checks]),
        ]
    blocks += [columns(wording.key_figures(report)), *_imported(report)]
    if found := statuses(report):
        blocks.append(paragraphs([found.caption, *(": ".join(row) + "." for row in found.table[1:])]))
    blocks += _values(report)
    if kept := pictured_rows(report.postselection):
        blocks.append(_retention(kept[:: 1 + len(kept) // _MAX_PRINTED_ROWS]))
    if found := charges(report):
        blocks.append(f"{found.caption}\n{columns(found.table)}")
    return _joined([*blocks, _notes(report.notes)])


def _notes(notes: Sequence[str]) -> str:
    return paragraphs([f"Note: {note}" for note in notes])


def _joined(blocks: Sequence[str]) -> str:
    return "\n\n".join(filter(None, blocks))


def _heading(report: Result) -> str:
    title = f"{report.label}: " if report.label else ""
    return paragraphs([title + wording.subtitle(report), *wording.marks(report)])


def _headline(report: Result) -> list[str]:
    error, whole = report.error_per_cz, ", as a mean over the chip" if report.chain_count > 1 else ""
    score = f"{with_interval(error)}, 95% interval{whole}" if error else "no score"
    return [f"Error per CZ: {score}", " ".join(wording.chip_figures(report)), wording.calibration(report)]


def _cautions(report: Result) -> list[str]:
    """Those on the headline, after its method if that is not the usual one."""
    unusual = report.error_per_cz and report.method != "forward"
    return [wording.METHODS[report.method] if unusual else "", *wording.cautions(report)]


def _actions(report: Result, brief: bool) -> list[str]:
    """What calls for action, the most pressing first. If `brief`, without what the score makes of each."""
    found = [
        wording.lost_couplers(report),
        f"Avoid these. {wording.suspects(report, 5 if brief else 12)}" if report.suspects else None,
        *(" ".join(finding_sentences(finding, report)[: 2 if brief else 3]) for finding in report.findings),
        *map(wording.correlation, report.correlations),
        wording.badly_read(report),
    ]
    return [sentence for sentence in found if sentence]


def _attention(report: Result, actions: list[str]) -> str:
    calm = "" if report.suspects or actions or not report.error_per_cz else wording.suspects(report)
    return "\n".join(
        filter(
            None,
            ["Needs attention:" if actions else "", paragraphs([*(f"- {each}" for each in actions), calm])],
        )
    )


def _imported(report: Result) -> list[str]:
    blocks = []
    if report.estimates:
        table = columns(mitigation_table(report.estimates))
        blocks += [
            f"Estimator results against the exact values:\n{table}",
            paragraphs([wording.winner(report)]),
        ]
    if found := noise_models(report):
        blocks.append(f"{paragraphs([found.caption])}\n{columns(found.table)}")
    return blocks


def _values(report: Result) -> list[str]:
    sums = [row for row in report.sums if row.raw]
    return [
        "Sums, at the deepest step:\n" + _deepest(sums) if sums else "",
        _observables(report),
        paragraphs([wording.which_values(report)]),
    ]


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
        f"{score.qubits} qubits, {plural(score.steps, 'step')}, {plural(score.shots, 'shot')}",
        columns(rows),
        _retention([score.postselection]) if score.postselection else "",
        _notes(score.notes),
    ]
    return _joined(blocks)


def _observables(report: Result) -> str:
    rows = [row for row in report.observables if row.raw]
    if not rows:
        return ""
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
