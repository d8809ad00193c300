"""What the Pauli model leaves out, over the whole run: its size, its check, and a finding where it is significant."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.correlations.correlation_rows import correlation_rows
from qcabench.analysis.correlations.search import Correlations
from qcabench.analysis.effects.drift import Episode
from qcabench.analysis.effects.phases import run_phases
from qcabench.analysis.noise.chain_fit import ChainFit
from qcabench.analysis.noise.parts import Parts
from qcabench.analysis.statistics.estimates import interval, intervals, mapped
from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import FALSE_FINDING, upper_tail
from qcabench.plans.chain import Chain
from qcabench.result.checks import Check
from qcabench.result.estimate import Estimate
from qcabench.result.noise_rows import Correlation, Finding, PairSearch, Phases

# A smaller offset, in radians, is no finding, however sure. Over a hundred half steps it stays under 0.1 rad.
_MIN_ANGLE_OFFSET = 1e-3
# Where a pulse's error moves α by less than this many radians a unit, it cannot be told from α.
_LEAST_LEVER = 0.2
# Running circuits that leak cannot confirm the frozen error. With every RY 1% off, the two differ by this much.
_CARRY_OVER_ALLOWANCE = 0.02

# Each chain that has a measured coupler, with its share of those.
_Chains = Sequence[tuple[ChainFit, float]]


class Effects(NamedTuple):
    checks: list[Check]
    findings: list[Finding]
    leakage_per_cz: Estimate | None
    angle_offset: Estimate | None
    drift: Estimate | None
    phases: Phases | None
    correlations: list[Correlation]
    pair_search: PairSearch | None


def find_effects(parts: Parts, correlations: Correlations, trusts_angle: bool) -> Effects:
    """Pool the chains of `parts`, beside the run's `correlations`.

    Unless it `trusts_angle`, that is not tested: relaxation can pass for an offset.
    """
    chains = [(fit, share) for fit, share in zip(parts.fits, parts.shares) if share]
    leakage, leakage_check, leaks = _leakage(chains, parts.dof)
    angle, angle_check, offsets = _angle(chains if trusts_angle else [], parts.dof)
    drift, drift_check, episodes = _drift(chains, parts.dof)
    phases, stray = run_phases([fit.data for fit in parts.fits])
    bursts = [Finding(kind="burst", qubits=[], size=correlations.bursts)] if correlations.bursts else []
    found = leaks + offsets + episodes + stray + _readout_drift(parts.fits) + bursts
    pairs = correlation_rows(correlations, parts.channels.layers, parts.dof)
    pair_check = Check.of("correlations", True if pairs else False if correlations.search else None)
    checks = [leakage_check, drift_check, angle_check, pair_check]
    return Effects(checks, found, leakage, angle, drift, phases, pairs, correlations.search)


def _readout_drift(fits: Sequence[ChainFit]) -> list[Finding]:
    """One finding for the qubits that changed on their own, and one for whole chains."""
    readable = [fit.data for fit in fits if not fit.data.observer.fails]
    changed = [(data.observer.jobs, data.chain.layout) for data in readable if data.observer.jobs]
    ratios = {layout[site]: ratio for jobs, layout in changed for site, ratio in jobs.ratios.items()}
    found = [
        Finding(kind="readout_drift", qubits=sorted(ratios), size=ratios[worst], worst=[worst])
        for worst in sorted(ratios, key=ratios.__getitem__)[-1:]
    ]
    if shared := [(jobs.shared_ratio, len(layout)) for jobs, layout in changed if jobs.shared_ratio]:
        found.append(
            Finding(
                kind="readout_drift",
                qubits=[],
                size=float(np.average([r for r, _ in shared], weights=[n for _, n in shared])),
            )
        )
    return found


def _leakage(chains: _Chains, dof: float) -> tuple[Estimate | None, Check, list[Finding]]:
    """Each chain takes the leaked level to be the one that makes its own estimate positive.

    So noise alone would add up to some leakage. Chains in which none was found therefore take the run's level.
    """
    tested = [(fit.leakage, fit.data.chain.layout, share) for fit, share in chains if fit.leakage]
    if not tested:
        return None, Check.of("leakage", None), []
    reads_as = int(sum(leak.per_cz.value * share * (2 * leak.reads_as - 1) for leak, _, share in tested) > 0)
    signed = [
        leak.per_cz.scaled(1 if leak.found or leak.reads_as == reads_as else -1) for leak, _, _ in tested
    ]
    mean = Measured.mean(signed, [share for _, _, share in tested])
    estimate = interval(mean.value, mean.sigma, dof, (0, 1))
    leaking = sum(share for leak, _, share in tested if leak.found)
    if not leaking:
        return estimate, Check.of("leakage", False if len(tested) == len(chains) else None), []
    chances = {
        layout[site]: float(leak.by_site.value[site]) for leak, layout, _ in tested for site in leak.sites
    }
    worst = sorted(chances, key=chances.__getitem__)[-1:]
    size = max(chances.values(), default=None)
    by_qubit = {
        qubit: each
        for leak, layout, _ in tested
        for qubit, each in zip(layout, intervals(leak.by_site.value, leak.by_site.sigma, dof, (0, 1)))
    }
    finding = Finding(
        kind="leakage",
        qubits=sorted(chances),
        size=size,
        worst=worst,
        reads_as=reads_as,
        profile=sorted(by_qubit.items()),
    )
    return estimate, Check.of("leakage", True, leaking * _CARRY_OVER_ALLOWANCE), [finding]


def _angle(chains: _Chains, dof: float) -> tuple[Estimate | None, Check, list[Finding]]:
    fitted = [
        (f.running.offset, share)
        for f, share in chains
        if f.running and f.running.converged and f.running.offset
    ]
    if not fitted:
        return None, Check.of("angle", None), []
    offset = Measured.mean(*zip(*fitted))
    size = np.abs(offset.value)
    found = bool(size > _MIN_ANGLE_OFFSET and 2 * upper_tail(size, offset.sigma, dof) < FALSE_FINDING)
    lever = _angle_per_pulse_error(chains[0][0].data)
    pulse_error = float(offset.value) / lever if abs(lever) > _LEAST_LEVER else None
    findings = (
        [Finding(kind="angle", qubits=[], size=float(offset.value), pulse_error=pulse_error)] if found else []
    )
    return interval(offset.value, offset.sigma, dof), Check.of("angle", found), findings


def _angle_per_pulse_error(data: ChainData) -> float:
    """How far α moves, in the automaton of `data`, for each unit of relative error in the size of every RY.

    A plain circuit rotates by α, so that is α. A twirl makes half of the pulses π − α, and a larger one of those is a
    smaller α. The mean is then α − π/2, whose sign is the opposite for the usual α = π/4.
    """
    alpha = math.remainder(data.chain.automaton.alpha, math.tau)
    return alpha - math.copysign(math.pi / 2, alpha) * data.twirled


def _drift(chains: _Chains, dof: float) -> tuple[Estimate | None, Check, list[Finding]]:
    """Episodes on the same qubits are one finding, with the window and ratio of the longest chain's."""
    tested = [(fit.drift, fit.data.chain, share) for fit, share in chains if fit.drift]
    estimate = None
    if changes := [(drift.change, share) for drift, _, share in tested if drift.change]:
        change = Measured.mean(*zip(*changes))
        estimate = mapped(interval(change.value, change.sigma, dof), np.expm1)

    allowance, episodes = 0.0, defaultdict(list)
    for drift, chain, share in sorted(tested, key=lambda each: -each[2]):
        for episode in drift.episodes:
            allowance += share * _episode_allowance(episode, chain)
            episodes[tuple(sorted(chain.layout[site] for site in episode.sites))].append(episode)
    findings = [
        Finding(
            kind="drift",
            qubits=list(qubits),
            size=first.ratio,
            window=(first.start, first.stop),
            profile=list(first.profile),
        )
        for qubits, (first, *_) in episodes.items()
    ]
    failed = True if findings else False if tested and len(tested) == len(chains) else None
    return estimate, Check.of("drift", failed, allowance), findings


def _episode_allowance(episode: Episode, chain: Chain) -> float:
    """The share of the score of `chain` by which an `episode` may move it.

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
