"""Postselection: the shots that keep their number of walls."""

import itertools
from collections import Counter
from typing import TypeVar

from qcabench.analysis.observables.populations import PopulationRow
from qcabench.analysis.observables.postselection import SKIPPED, PostselectionRow, postselection_row
from qcabench.analysis.records import ReportData
from qcabench.analysis.run_analysis import RunAnalysis
from qcabench.report.plain_text import columns
from qcabench.report.sections.section import MeasuringSection
from qcabench.report.style import (
    INK,
    SERIES,
    Exhibit,
    depth_axis,
    legend,
    panel,
    points,
)
from qcabench.report.wording import percent, plural, with_interval

_MAX_PRINTED_ROWS = 9
_Row = TypeVar("_Row", PostselectionRow, PopulationRow)


class RetentionSection(MeasuringSection[list[PostselectionRow]]):
    key = "postselection"
    value_type = list[PostselectionRow]

    def measure(self, run: RunAnalysis) -> list[PostselectionRow]:
        samples = run.longest.data.samples("running", "experiment")
        return [postselection_row(sample) for sample in samples if sample.spec.keeps_walls]

    def notes(self, run: RunAnalysis, value: list[PostselectionRow]) -> list[str]:
        notes = []
        if empty := [row for row in value if not row.kept]:
            depths = ", ".join(map(str, sorted({row.steps for row in empty})))
            notes.append(
                f"No shot survives postselection in {len(empty)} of {len(value)} circuits (at steps {depths})."
            )
        if len(value) < len(run.longest.data.dynamics()):
            notes.append(SKIPPED)
        return notes

    def text(self, report: ReportData) -> str | None:
        rows = pictured_rows(self.value(report))
        return retention_text(rows[:: 1 + len(rows) // _MAX_PRINTED_ROWS]) if rows else None

    def exhibit(self, report: ReportData) -> Exhibit | None:
        if not self.value(report):
            return None
        kept_figure, kept = panel("steps", "shots kept (%)")
        drift_figure, drift = panel("steps", "walls gained, on average")
        for series, (state, group) in enumerate(itertools.groupby(self.value(report), lambda row: row.state)):
            rows = list(group)
            depths = [row.steps for row in rows]
            name = f"state {state if len(state) <= 10 else state[:9] + '…'}"
            points(kept, depths, [row.retention for row in rows], name, series, 100, "-")
            kept.axhline(
                100 * rows[0].random_retention,
                color=SERIES[series][0],
                linestyle="--",
                linewidth=1,
                label="random bits",
            )
            points(drift, depths, [row.wall_drift for row in rows], name, series, line="-")
        drift.axhline(0, color=INK, linewidth=1, label="exact")
        kept.set_ylim(-3, 103)
        for figure, axes in ((kept_figure, kept), (drift_figure, drift)):
            depth_axis(axes, [row.steps for row in self.value(report)])
            legend(figure, 2)
        caption = (
            "A perfect device keeps the number of domain walls (neighbours that differ) in every shot; "
            "dashes show what luck alone keeps."
        )
        return Exhibit("Postselection", caption, {"retention": kept_figure, "wall-drift": drift_figure})


def pictured_rows(rows: list[_Row]) -> list[_Row]:
    """Those of the `rows` whose state was read at the most depths. If several were, the one that moves most."""
    depths = Counter(row.state for row in rows)
    state = max(depths, key=lambda state: (depths[state], len(set(state))), default=None)
    return [row for row in rows if row.state == state]


def retention_text(rows: list[PostselectionRow]) -> str:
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


RETENTION = RetentionSection()
