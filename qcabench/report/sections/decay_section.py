"""The data under the fit."""

from qcabench.report.decay_panels import AUTOMATON_AXES, COUPLER_AXES, by_state, decay_panel
from qcabench.report.notation import qubit_names
from qcabench.report.section import Section
from qcabench.result.rows import Decay
from qcabench.result.run import Result


def decays(report: Result) -> Section | None:
    panels, caption = {}, "Points are measured, with 95% intervals, and lines are the fitted noise."
    if automaton := report.decays.automaton:
        panels["decay-automaton"] = decay_panel(by_state(automaton), *AUTOMATON_AXES)
        where = " on the longest chain" if report.chain_count > 1 else ""
        signal = (
            "Q1, which counts the domain walls," if report.method == "charge" else "its exactly known pattern"
        )
        caption += f" The automaton's signal{where} is the share of {signal} that is left."
    if couplers := _telling_couplers(report):
        panels["decay-couplers"] = decay_panel(couplers, *COUPLER_AXES)
        caption += " Each coupler is also measured by repeating its gate; the map has every one."
    caption += " In a good fit, 19 of 20 misses lie in the grey band."
    return Section("The data under the fit", caption, panels) if panels else None


def _telling_couplers(report: Result) -> dict[str, Decay]:
    decays = {decay.qubits: decay for decay in report.decays.couplers}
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
