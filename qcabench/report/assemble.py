"""The whole of report.json: its core, and the key of each section."""

from contextlib import suppress
from functools import cache
from typing import Any

from pydantic import Field, create_model

from qcabench.analysis.provenance import ANALYSED_WITH
from qcabench.analysis.records import ReportData
from qcabench.analysis.run_analysis import RunAnalysis, analyse
from qcabench.folder.run_folder import RunFolder
from qcabench.report.sections import SECTIONS
from qcabench.report.sections.section import MeasuringSection


def report_record() -> type[ReportData]:
    """The record that checks and writes report.json, and gives its schema."""
    return _record(_measuring_sections())


def report_data(run: RunAnalysis) -> ReportData:
    """The report on the analysed `run`."""
    fields = dict(run.core)
    for section in _measuring_sections():
        fields[section.key] = section.measure(run)
        fields["notes"] = fields["notes"] + section.notes(run, fields[section.key])
    return report_record()(**fields)


def current_report(folder: RunFolder) -> ReportData:
    """The core of the report on the run in `folder`: the stored one, if this release made it from these shots."""
    with suppress(OSError, ValueError):
        stored = ReportData.model_validate_json((folder.path / "report.json").read_bytes(), extra="ignore")
        if (stored.provenance.inputs, stored.provenance.analysed_with) == (
            folder.inputs_digest(),
            ANALYSED_WITH,
        ):
            return stored
    return analyse(folder).core


def _measuring_sections() -> tuple[MeasuringSection[Any], ...]:
    return tuple(section for section in SECTIONS if isinstance(section, MeasuringSection))


@cache
def _record(sections: tuple[MeasuringSection[Any], ...]) -> type[ReportData]:
    """A section's key is optional, since a report from an earlier release may lack it."""
    fields: dict[str, Any] = {
        section.key: (section.value_type, Field(default_factory=lambda: None)) for section in sections
    }
    return create_model("ReportData", __base__=ReportData, **fields)
