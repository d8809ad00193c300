"""A plain sentence for each effect that is found, and the bias that it may leave in the score."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from qcabench.analysis.effects.drift import Drift, Episode
from qcabench.analysis.effects.leakage import Leakage
from qcabench.analysis.effects.phases import PhaseFit
from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import holm, upper_tail
from qcabench.plans.chain import Chain
from qcabench.storage import Record

# Smaller angles, in radians, are not findings, however sure. Over a hundred half steps they stay under 0.1 and
# 0.3 rad. Heron's static ZZ, about 2 mrad a CZ, lies just under the second.
_MIN_ANGLE_OFFSET = 1e-3
_MIN_PHASE = 3e-3
_MAX_LISTED = 8


class Finding(Record):
    """Something that the Pauli model leaves out."""

    kind: Literal["leakage", "angle", "drift", "phase"]
    qubits: list[int]
    """Where it is. Empty if it is spread over the whole chain."""
    text: str


def leakage_findings(leakage: Leakage | None, chain: Chain) -> list[Finding]:
    """For the `leakage` that was measured on `chain`."""
    if not (leakage and leakage.found):
        return []
    sites = sorted(leakage.leaking_sites, key=lambda site: -leakage.by_site.value[site])
    qubits = [chain.layout[site] for site in sites]
    place = "No single qubit stands out."
    if sites:
        worst = f"{leakage.by_site.value[sites[0]]:.1e} in each of its CZs"
        place = f"It shows on {_listed(qubits)}, {f'most on {qubits[0]} ' * (len(sites) > 1)}at {worst}."
    text = (
        f"Qubits leak: {float(leakage.per_cz.value):.1e} per CZ, to a level that reads {leakage.reads_as}. {place} "
        "The score counts each leak once, as one error. The automaton feels it in every later layer, so "
        "the score is taken from Clifford circuits that only repeat each gate."
    )
    return [Finding(kind="leakage", qubits=sorted(qubits), text=text)]


def angle_findings(offset: Measured | None, freedom: float, level: float) -> list[Finding]:
    """For the fitted `offset` of α, whose standard error has this `freedom`, if it is significant at `level`."""
    if offset is None or abs(offset.value) < _MIN_ANGLE_OFFSET:
        return []
    if 2 * upper_tail(np.abs(offset.value), offset.sigma, freedom) >= level:
        return []
    text = (
        f"The automaton's angle α is played {abs(1000 * float(offset.value)):.1f} mrad too "
        f"{'large' if offset.value > 0 else 'small'}, along the whole chain: check the amplitude of the one-qubit "
        "pulses. The shift is fitted, so it does not bias the score. What a twirl turns into random error counts in it."
    )
    return [Finding(kind="angle", qubits=[], text=text)]


def drift_findings(drift: Drift | None, chain: Chain) -> list[Finding]:
    """One for each episode of the `drift` that was measured on `chain`."""
    findings = []
    for episode in drift.episodes if drift else ():
        qubits = [chain.layout[site] for site in episode.sites]
        where = f"on {_listed(qubits)} " * bool(qubits)
        how = f"{episode.ratio - 1:.0%} higher {_when(episode)} than"
        if episode.ratio >= 2:
            how = f"about {episode.ratio:.0f} times as high {_when(episode)} as"
        order = " That is one job against another: the order within a job is unknown."
        text = (
            f"Errors {where}were {how} in the rest of it.{order * bool(drift and drift.by_job)} The score is a mean "
            f"over the run. It can be up to {episode_bias(episode, chain):.0%} off for that, and its interval is "
            "widened by as much."
        )
        findings.append(Finding(kind="drift", qubits=qubits, text=text))
    return findings


def episode_bias(episode: Episode, chain: Chain) -> float:
    """The share of the score by which an `episode` on `chain` may move it.

    A mean of decays is not the decay of the mean rate. With x ≈ 1 of decay, it reads low by half the relative
    variance of the rate, and twice that is allowed. A qubit's episode is deep enough to use up the signal, so
    all that it adds to the chain's mean is in doubt.
    """
    share = episode.stop - episode.start
    excess = share * (episode.ratio - 1)
    if not episode.sites:
        return (1 - share) * share * ((episode.ratio - 1) / (1 + excess)) ** 2
    touched = np.isin(chain.automaton.bonds, episode.sites).sum(axis=1) == len(episode.sites)
    added = excess * max(touched.sum(), 1) / len(touched)
    return float(added / (1 + added))


def phase_findings(phases: PhaseFit | None, chain: Chain, freedom: float, level: float) -> list[Finding]:
    """One for all the `phases` on `chain` that are significant at `level`, by Student's t with `freedom`."""
    if phases is None:
        return []
    sizes = np.abs(phases.angles.value)
    p_values = np.where(phases.measured, 2 * upper_tail(sizes, phases.angles.sigma, freedom), 1)
    named = np.flatnonzero(holm(p_values, level) & (sizes > _MIN_PHASE))
    if not len(named):
        return []
    places = [(qubit,) for qubit in chain.layout] + chain.couplers
    clauses = []
    for name, noun, width in (("Z", "qubit", 1), ("ZZ", "coupler", 2)):
        if own := [number for number in named if len(places[number]) == width]:
            worst = max(own, key=lambda number: sizes[number])
            clauses.append(
                f"{name} on {len(own)} {noun}{'s' * (len(own) > 1)}, up to "
                f"{1000 * phases.angles.value[worst]:+.0f} mrad on {'–'.join(map(str, sorted(places[worst])))}"
            )
    text = (
        f"Each layer of CZ gates adds stray phases: {'; '.join(clauses)}. They pile up in circuits that "
        "are not twirled. A twirl turns a phase φ into an error of φ²/4 or less, which the score counts."
    )
    return [
        Finding(
            kind="phase", qubits=sorted({qubit for number in named for qubit in places[number]}), text=text
        )
    ]


def _when(episode: Episode) -> str:
    halves = {(0, 50): "in the first half of the run", (50, 100): "in the second half of the run"}
    start, stop = (5 * round(20 * share) for share in (episode.start, episode.stop))
    return halves.get((start, stop), f"from {start}% to {stop}% of the way through the run")


def _listed(qubits: Sequence[int]) -> str:
    names = ", ".join(map(str, sorted(qubits[:_MAX_LISTED])))
    more = f" and {len(qubits) - _MAX_LISTED} more" * (len(qubits) > _MAX_LISTED)
    return f"qubit{'s' * (len(qubits) > 1)} {names}{more}"
