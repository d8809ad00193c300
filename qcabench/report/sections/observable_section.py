"""An experiment's observables, beside their exact values."""

from collections.abc import Sequence

import numpy as np

from qcabench.analysis.observables.expectation_values import MIN_KEPT_SHOTS
from qcabench.analysis.observables.experiment_rows import ObservableRow, SumRow, ValueRow
from qcabench.analysis.observables.populations import MAX_DENSE_REPORT_QUBITS
from qcabench.analysis.records import ReportData
from qcabench.analysis.run_analysis import RunAnalysis
from qcabench.exact.predict import MAX_TURNED_LETTERS
from qcabench.model.states import is_basis_state
from qcabench.report.observable_panels import MAX_CURVES, MEASURED, by_title, space_time_panels, time_panels
from qcabench.report.plain_text import columns
from qcabench.report.sections.section import MeasuringSection, Rows, Section
from qcabench.report.style import Exhibit
from qcabench.report.wording import number, plural, with_interval

_MAX_PRINTED_ROWS = 13
_KEY = (
    "Raw is as the device read it. Corrected has the readout errors taken out. Postselected keeps only the shots "
    "with the right number of domain walls. Bars are 95% intervals."
)


class ObservableSection(MeasuringSection[list[ObservableRow]]):
    key = "observables"
    value_type = list[ObservableRow]

    def measure(self, run: RunAnalysis) -> list[ObservableRow]:
        return run.experiment.observables

    def notes(self, run: RunAnalysis, value: list[ObservableRow]) -> list[str]:
        rows: list[ValueRow] = [*value, *run.experiment.sums]
        notes = []
        if any(row.exact is None for row in rows):
            cause = (
                f"With β ≠ 0, a string with over {MAX_TURNED_LETTERS} letters X or Y needs"
                if run.longest.chain.automaton.free
                else "This automaton is not free-fermionic, so it needs"
            )
            notes.append(
                f"Some exact values are missing. {cause} a state vector, which a report takes up to "
                f"{MAX_DENSE_REPORT_QUBITS} qubits."
            )
        if any(row.raw and not row.corrected for row in rows):
            notes.append(
                "Some values are not corrected: a qubit cannot be read, or its calibration lacks shots."
            )
        if any(row.raw and not row.postselected for row in rows):
            notes.append(_why_not_postselected(run))
        if run.experiment.sums:
            notes.append(
                "The sums were given in Python, so a command line that repeats the run leaves them out."
            )
        return notes

    def text(self, report: ReportData) -> str | None:
        rows = [row for row in self.value(report) if row.raw]
        if not rows:
            return None
        if len(by_title(rows)) == 1 or all(row.exact is None for row in rows):
            return "Observables, at the deepest step:\n" + _deepest(rows)
        depths = sorted({row.steps for row in rows})
        table = [
            (steps, *(number(rms_error([r for r in rows if r.steps == steps], name)) for name in MEASURED))
            for steps in depths[:: 1 + (len(depths) - 1) // _MAX_PRINTED_ROWS]
        ]
        count = plural(len(by_title(rows)), "observable")
        heading = ("steps", "raw", "corrected for readout", "postselected")
        return f"Distance from the exact values, as the rms over {count}:\n" + columns([heading, *table])

    def exhibit(self, report: ReportData) -> Exhibit | None:
        rows = self.value(report)
        if not any(row.raw for row in rows):
            return None
        count = len(by_title(rows))
        some = f" These are {MAX_CURVES} of the {count:,}; --csv writes them all." * (count > MAX_CURVES)
        return Exhibit("Each observable against time", _KEY + some, time_panels("observables", rows))

    def tables(self, report: ReportData) -> dict[str, Rows]:
        return {self.key: [{"pauli": row.pauli} | row.model_dump() for row in self.value(report)]}


class SpaceTimeSection(Section):
    def exhibit(self, report: ReportData) -> Exhibit | None:
        panels = space_time_panels(OBSERVABLES.value(report))
        caption = "Time runs upwards. A perfect device repeats the exact picture. Grey marks where there is no value."
        return Exhibit("Observables in space and time", caption, panels) if panels else None


class SumSection(MeasuringSection[list[SumRow]]):
    key = "sums"
    value_type = list[SumRow]

    def measure(self, run: RunAnalysis) -> list[SumRow]:
        return run.experiment.sums

    def text(self, report: ReportData) -> str | None:
        rows = [row for row in self.value(report) if row.raw]
        return "Sums, at the deepest step:\n" + _deepest(rows) if rows else None

    def exhibit(self, report: ReportData) -> Exhibit | None:
        rows = self.value(report)
        return (
            Exhibit("Each sum against time", _KEY, time_panels("sums", rows))
            if any(r.raw for r in rows)
            else None
        )

    def tables(self, report: ReportData) -> dict[str, Rows]:
        return {self.key: [{"name": row.name} | row.model_dump() for row in self.value(report)]}


def experiment_headline(report: ReportData) -> list[tuple[str, str]]:
    """How far each kind of measured value in `report` is from exact, over all its observables and depths."""
    rows: list[ValueRow] = [*(OBSERVABLES.value(report) or SUMS.value(report))]
    names = {"raw": "as read", "corrected": "corrected for readout", "postselected": "postselected"}
    return [
        (title, number(error))
        for name, title in names.items()
        if (error := rms_error(rows, name)) is not None
    ]


def rms_error(rows: Sequence[ValueRow], name: str) -> float | None:
    """The root-mean-square distance from exact of the estimate of this `name`, over the `rows` that have both."""
    misses = [
        each.value - row.exact for row in rows if (each := getattr(row, name)) and row.exact is not None
    ]
    return float(np.sqrt(np.mean(np.square(misses)))) if misses else None


def _deepest(rows: Sequence[ValueRow]) -> str:
    last = [own[-1] for own in by_title(rows).values()]
    table = [
        (row.title[:30], row.steps, number(row.exact), with_interval(row.corrected or row.raw, False))
        for row in last[:_MAX_PRINTED_ROWS]
    ]
    more = f"\n  and {len(last) - len(table)} more" * (len(last) > len(table))
    measured = "corrected for readout" if all(row.corrected for row in last) else "measured"
    return columns([("", "steps", "exact", measured), *table]) + more


def _why_not_postselected(run: RunAnalysis) -> str:
    experiment = run.plan.experiment
    assert experiment is not None
    if experiment.automaton.rule != "goldilocks":
        return "Nothing is postselected, since this rule does not conserve the number of domain walls."
    if not is_basis_state(experiment.state):
        return (
            "Nothing is postselected, since only a state of 0s and 1s has a definite number of domain walls."
        )
    return (
        "A value is postselected only if it comes from a circuit with every site read in Z, which shows the "
        f"number of domain walls, and if {MIN_KEPT_SHOTS} shots or more survive."
    )


OBSERVABLES = ObservableSection()
SUMS = SumSection()
