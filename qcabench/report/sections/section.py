"""What a section of the report can do. It overrides only the methods that it needs."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar, cast

from pydantic import TypeAdapter

from qcabench.analysis.records import ReportData
from qcabench.analysis.run_analysis import RunAnalysis
from qcabench.report.style import Exhibit

_Value = TypeVar("_Value")
Rows = list[dict[str, Any]]


class Section:
    """Shows part of a report. Each method reads `report` alone, and so works from report.json."""

    def text(self, report: ReportData) -> str | None:
        """A block of the terminal's summary."""
        return None

    def exhibit(self, report: ReportData) -> Exhibit | None:
        """A part of the page. Its panels are also the figures that `--figures` writes."""
        return None

    def tables(self, report: ReportData) -> dict[str, Rows]:
        """The CSV files, by name."""
        return {}


class MeasuringSection(Section, ABC, Generic[_Value]):
    """Also measures something of its own, which becomes a key of report.json and of its schema."""

    key: ClassVar[str]
    value_type: ClassVar[Any]

    @abstractmethod
    def measure(self, run: RunAnalysis) -> _Value:
        """The key's value, from the analysed `run`."""

    def notes(self, run: RunAnalysis, value: _Value) -> list[str]:
        """Sentences for the report's notes, on the `value` that was measured from `run`."""
        return []

    def value(self, report: ReportData) -> _Value:
        """What `measure` gave for `report`."""
        return cast(_Value, getattr(report, self.key))

    def tables(self, report: ReportData) -> dict[str, Rows]:
        """A list of records becomes one table, named after the key."""
        value = TypeAdapter(self.value_type).dump_python(self.value(report))
        return {self.key: value} if isinstance(value, list) else {}
