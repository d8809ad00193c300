"""A new section of the report takes one file and one registration."""

from pathlib import Path

import jsonschema
import pytest
from commands import report_of

import qcabench
from qcabench.report.sections import SECTIONS
from qcabench.report.sections.section import MeasuringSection
from qcabench.report.style import Exhibit, panel
from qcabench.storage import Record


class TallyRow(Record):
    circuit: str
    shots: int


class TallySection(MeasuringSection[list[TallyRow]]):
    key = "tallies"
    value_type = list[TallyRow]

    def measure(self, run):
        return [TallyRow(circuit=each.name, shots=len(each)) for each in run.longest.data.samples("running")]

    def notes(self, run, value):
        return [f"There are {len(value)} tallies."]

    def text(self, report):
        return f"Running shots: {sum(row.shots for row in self.value(report))}"

    def exhibit(self, report):
        figure, axes = panel("circuit", "shots")
        axes.plot([row.shots for row in self.value(report)])
        return Exhibit("Tallies", "Shots of each running circuit.", {"tallies": figure})


@pytest.fixture
def registered():
    SECTIONS.append(TallySection())
    yield
    SECTIONS.pop()


@pytest.mark.slow
def test_it_reaches_the_json_the_schema_the_terminal_the_page_the_figures_and_the_tables(registered, cli):
    out = cli(
        "run --backend gaussian --qubits 2 --suite quick --steps 1 --shots 50 --out run --csv --figures svg"
    ).out
    report, schema = report_of("run"), qcabench.Report.schema()
    assert report["tallies"] and f"Running shots: {50 * len(report['tallies'])}" in out
    assert f"There are {len(report['tallies'])} tallies." in report["notes"]
    assert "<h2>Tallies</h2>" in Path("run/report.html").read_text(encoding="utf-8")
    assert Path("run/tables/tallies.csv").read_text().startswith("circuit,shots")
    assert Path("run/figures/tallies.svg").exists()
    jsonschema.validate(report, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(report | {"tallies": [{"circuit": 1}]}, schema)
