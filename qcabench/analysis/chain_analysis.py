"""One chain's data with its score, and the part of the report that they give."""

from dataclasses import dataclass
from functools import cached_property

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.effects.findings import Finding, phase_findings
from qcabench.analysis.effects.phases import PhaseFit, measure_phases
from qcabench.analysis.noise.bonds import BondRow, IdleRow, bond_rows, idle_rows
from qcabench.analysis.noise.echo_fit import echo_score
from qcabench.analysis.noise.known_errors import Known
from qcabench.analysis.noise.score import Score
from qcabench.analysis.noise.shared_suspects import shared_suspects
from qcabench.analysis.noise.suspects import Suspect, own_suspects
from qcabench.analysis.noise.two_stage import two_stage_score
from qcabench.analysis.noise.verdict import Fit
from qcabench.analysis.statistics.estimates import Estimate, interval, wilson
from qcabench.model.noise import PauliNoise
from qcabench.plans.chain import Chain

# With fewer errors seen than this, a symmetric interval is a poor one, and Wilson's is used.
_FEW_ERRORS = 30


def score_chain(data: ChainData) -> Score:
    """The score of one chain's `data`, by the method that its automaton allows."""
    if not data.scored:
        reason = (
            "An experiment has no circuits for the error per CZ. For that, run a suite on the same --layout."
        )
        return Score(Fit(verdict="not_scored", reason=reason))
    return two_stage_score(data) if data.chain.automaton.free else echo_score(data)


@dataclass(frozen=True, eq=False)
class ChainAnalysis:
    data: ChainData
    score: Score
    calibration: PauliNoise | None
    known: Known
    """The parts of `calibration` that are more than a filler."""

    @property
    def chain(self) -> Chain:
        return self.data.chain

    @property
    def freedom(self) -> float:
        return self.data.observer.freedom

    @cached_property
    def phases(self) -> PhaseFit | None:
        return measure_phases(self.data)

    @cached_property
    def bonds(self) -> list[BondRow]:
        rows = bond_rows(self.score, self.calibration, self.chain, self.freedom)
        for row, known in zip(rows, self.known.gates):
            if not known:
                row.calibration = row.calibration_shared = None
        return rows

    def idle(self) -> list[IdleRow]:
        rows = idle_rows(self.score, self.calibration, self.chain, self.freedom)
        for row in rows:
            if not self.known.pulses[row.site]:
                row.calibration = None
        return rows

    def findings(self) -> list[Finding]:
        return [
            *self.score.findings,
            *phase_findings(self.phases, self.chain, self.freedom, self.data.finding_level),
        ]

    def suspects(self) -> list[Suspect]:
        name = own_suspects if self.data.separates_sublayers else shared_suspects
        whole = self.known.whole_bonds(self.chain)
        suspects = name(
            self.score, self.calibration if whole.any() else None, self.chain.layout, self.freedom
        )
        unknown = [set(sites) for sites, known in zip(self.chain.automaton.bonds, whole) if not known]
        for suspect in suspects:
            if any(set(suspect.sites) <= bond for bond in unknown):
                suspect.worse_than = [each for each in suspect.worse_than if each != "calibration"]
        return [suspect for suspect in suspects if suspect.worse_than]

    def readout(self) -> list[Estimate]:
        """Each site's (1 − contrast)/2, from the circuits at t = 0. It includes the error of preparing the state."""
        observer = self.data.observer
        if not observer.calibrating_shots:
            return []
        rows = []
        for contrast, sigma in zip(observer.contrast.value, observer.contrast.sigma):
            error = min(max((1 - contrast) / 2, 0.0), 1.0)
            if error * observer.calibrating_shots < _FEW_ERRORS:
                rows.append(wilson(error, observer.calibrating_shots))
            else:
                rows.append(interval(error, sigma / 2, observer.freedom, (0, 1)))
        return rows
