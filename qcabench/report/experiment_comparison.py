"""Experiments side by side: the same observables over time, for each V or device, beside their predictions."""

from qcabench.report.notation import number, with_interval
from qcabench.report.tables import by_title, telling
from qcabench.report.wording import marked_backend, update_text
from qcabench.result.comparison import ComparisonData, CurveRow
from qcabench.result.rows import Estimate
from qcabench.result.run import Result

_MOST_SHOWN = 6


def shown_curves(comparison: ComparisonData, reports: dict[str, Result]) -> dict[str, list[CurveRow]]:
    """The few observables of `comparison` that are printed and drawn: the sums in `reports` first."""
    sums = {row.name for report in reports.values() for row in report.sums}
    shown = dict(
        list(by_title([row for row in comparison.curves if row.title in sums]).items())[:_MOST_SHOWN]
    )
    strings = [row for row in comparison.curves if row.title not in sums]
    return shown | (telling(strings, _MOST_SHOWN - len(shown)) if len(shown) < _MOST_SHOWN else {})


def shared_kind(rows: list[CurveRow], reports: dict[str, Result]) -> str:
    """The most mitigated kind of value that all the measured `rows` of one observable have.

    That is the postselected one only if the `reports` advise it at every depth.
    """
    advised = {row.advised for report in reports.values() for row in report.postselection}
    kinds = ["postselected"] * (advised == {"postselected"}) + ["extrapolated", "corrected", "raw"]
    return next(kind for kind in kinds if all(row.shown(kind) for row in rows if row.raw))


def experiment_table(reports: dict[str, Result]) -> list[list[str]]:
    """What each of the named `reports` ran, under a heading."""
    heading = ["run", "update", "CZ a step", "state", "backend", "qubits", "rms error, raw"]
    rows = [
        [
            name,
            update_text(report),
            str(report.automaton.cz_per_step),
            (report.provenance.state or "")[:12],
            marked_backend(report),
            str(report.qubits),
            number(report.accuracy[0].raw) if report.accuracy[0].raw is not None else "no exact values",
        ]
        for name, report in reports.items()
    ]
    return [heading, *rows]


def deepest_table(curves: dict[str, list[CurveRow]], reports: dict[str, Result]) -> list[list[str]]:
    """Each run's deepest value of the `curves` from these `reports`, beside its first, under a heading."""
    table = [["observable", "run", "steps", "exact at first", "exact", "measured", "as"]]
    for title, rows in curves.items():
        kind = shared_kind(rows, reports)
        for run in dict.fromkeys(row.run for row in rows):
            own = [row for row in rows if row.run == run]
            measured: Estimate | None = getattr(own[-1], kind)
            exact = ("unknown" if row.exact is None else number(row.exact) for row in (own[0], own[-1]))
            shown = with_interval(measured, False) if measured else "no shots"
            table.append([title[:30], run, str(own[-1].steps), *exact, shown, kind])
    return table


def experiment_warnings(reports: dict[str, Result]) -> list[str]:
    """What could pass for a difference in the dynamics of the named `reports`."""
    found = []
    if len({(report.qubits, report.provenance.state) for report in reports.values()}) > 1:
        found.append("These experiments differ in their size or their state.")
    elif len({report.automaton.cz_per_step for report in reports.values()}) > 1:
        found.append(
            "These automata have different numbers of CZs, so noise can pass for physics. To give a free V the depth "
            "of a generic one, use --sign plus --template general."
        )
    return found
