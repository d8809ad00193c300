"""The data under the fit."""

from qcabench.analysis.noise.decays import (
    AutomatonDecay,
    CouplerDecay,
    Decay,
    automaton_decays,
    coupler_decays,
)
from qcabench.analysis.records import ReportData
from qcabench.analysis.run_analysis import RunAnalysis
from qcabench.report.decay_panels import AUTOMATON_AXES, COUPLER_AXES, by_state, decay_panel
from qcabench.report.sections.section import MeasuringSection, Rows
from qcabench.report.style import Exhibit
from qcabench.report.wording import chain_count, qubit_names
from qcabench.storage import Record


class Decays(Record):
    automaton: list[AutomatonDecay]
    """On the longest chain."""
    couplers: list[CouplerDecay]
    """Each from the first pass that played it."""


class DecaySection(MeasuringSection[Decays]):
    key = "decays"
    value_type = Decays

    def measure(self, run: RunAnalysis) -> Decays:
        couplers = {decay.qubits: decay for chain in run.chains[::-1] for decay in coupler_decays(chain)}
        return Decays(
            automaton=automaton_decays(run.longest), couplers=[couplers[pair] for pair in sorted(couplers)]
        )

    def of_couplers(self, report: ReportData) -> dict[tuple[int, int], CouplerDecay]:
        """Those of `report`, by their qubits in rising order."""
        return {decay.qubits: decay for decay in self.value(report).couplers}

    def exhibit(self, report: ReportData) -> Exhibit | None:
        panels, caption = {}, "Points are measured, with 95% intervals, and lines are the fitted noise."
        if automaton := self.value(report).automaton:
            panels["decay-automaton"] = decay_panel(by_state(automaton), *AUTOMATON_AXES)
            where = " on the longest chain" * (chain_count(report) > 1)
            caption += (
                f" The automaton's signal{where} is the share of its exactly known pattern that is left."
            )
        if couplers := self._telling_couplers(report):
            panels["decay-couplers"] = decay_panel(couplers, *COUPLER_AXES)
            caption += " Each coupler is also measured by repeating its gate; the map has every one."
        caption += " In a good fit, 19 of 20 misses lie in the grey band."
        return Exhibit("The data under the fit", caption, panels) if panels else None

    def tables(self, report: ReportData) -> dict[str, Rows]:
        decays = self.value(report)
        return {
            "decay_automaton": [
                {"state": each.state, "basis": each.basis, "steps": point.depth}
                | point.model_dump(exclude={"depth"})
                for each in decays.automaton
                for point in each.points
            ],
            "decay_couplers": [
                {"qubits": each.qubits, "gates": point.depth} | point.model_dump(exclude={"depth"})
                for each in decays.couplers
                for point in each.points
            ],
        }

    def _telling_couplers(self, report: ReportData) -> dict[str, Decay]:
        decays = self.of_couplers(report)
        ranked = sorted(
            (row.error.value, row.qubits) for row in report.couplers if row.error and row.qubits in decays
        )
        places = {len(ranked) // 2: "median", 0: "best", len(ranked) - 1: "worst"} if ranked else {}
        return {
            f"{places[place] + ', ' if len(ranked) > 1 else ''}{qubit_names(ranked[place][1])}": decays[
                ranked[place][1]
            ]
            for place in sorted(places)
        }


DECAYS = DecaySection()
