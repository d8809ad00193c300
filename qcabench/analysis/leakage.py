"""Leakage, from the raw outcomes, before any flip is undone.

A leaked qubit ignores the final flips, and reads as the same spin ℓ every time: −1 if the level reads as 1,
and +1 if it reads as 0. A healthy qubit's signal changes sign with its flip. So in one circuit, the mean of
the raw spins with and without the flip, the *bias* c, holds no signal of the circuit:

    c = b + (ℓ − b) (1 − e^(−κ g)),

where b is the readout's offset, g the number of CZs that the qubit is in, and κ its chance to leak in each.
Each qubit's b and κ come from a weighted straight-line fit of c against g, whose slope is then corrected for
the curvature. The leakage per CZ is the mean over the bonds of their two qubits' κ.

Its error comes from the scatter of the circuits about that line, and is at least their shot noise. A circuit with two
twirls has one with each flip, so its own shots could give no variance.

It assumes that a qubit stays leaked to the end of the circuit. If it returns, κ reads low.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.least_squares import binomial_weights, slope_gains
from qcabench.analysis.readout import Readout
from qcabench.analysis.statistics import Measured, Sample, holm, interval, intervals, upper_tail
from qcabench.model import Array
from qcabench.model.automaton import CircuitSpec
from qcabench.model.majorana import cz_layers_per_step
from qcabench.plans.plan import DYNAMICS, Chain
from qcabench.result.rows import Estimate, Finding
from qcabench.result.run import Check

# The curvature is a correction of κg/2, so each round of solving for it gains a digit or so.
_ROUNDS, _SETTLED = 30, 1e-10
# Past this κg a qubit has leaked in every shot, and κ is only known to be large.
_MAX_EXPONENT = 5.0
# Running circuits that leak cannot confirm the frozen error. The two differ by under 1% with Pauli noise, phases or
# relaxation. A wrong pulse angle parts them further, which `pooled_leakage` adds.
_CARRY_OVER_ALLOWANCE = 0.02


@dataclass(frozen=True, eq=False)
class Leakage:
    per_cz: Measured
    """The chance, per CZ, that either of its qubits leaks."""
    by_site: Measured
    """κ"""
    pull: Array
    """ℓ − b, for each site."""
    reads_as: int
    """The bit that the leaked level gives, on most qubits."""
    sites: list[int]
    """Those that leak beyond chance."""
    found: bool
    """Whether the chain as a whole, or any one qubit, leaks beyond chance."""

    @property
    def excess_ones(self) -> Measured:
        """`per_cz`, negated if the level reads as 0. Where nothing leaks its sign is chance, so it adds up to none."""
        return self.per_cz.scaled(2 * self.reads_as - 1)

    def bias(self, spec: CircuitSpec) -> Array:
        """[sites]: c − b, in the circuit `spec`."""
        return np.asarray(self.pull * -np.expm1(-self.by_site.value * gates_on_sites(spec)))


def measure_leakage(data: ChainData) -> Leakage | None:
    """None unless the chain's `data` hold deep circuits that were read both with and without each qubit's flip."""
    automaton, readout = data.chain.automaton, data.readout
    # Circuits × sites of c, its weight and g, with the circuits at t = 0 pooled as the first.
    rows = []
    for sample in data.samples("frozen", "plain", *DYNAMICS):
        if sample.spec.steps:
            bias, weight = _bias(sample, readout)
            if weight.any():
                rows.append((bias, weight, gates_on_sites(sample.spec)))
    if not rows or not readout.calibrating_shots:
        return None
    weight = binomial_weights(readout.contrast.value, np.array(readout.calibrating_shots))
    at_zero = readout.offset.value, weight * ~readout.read_in_one_state, np.zeros(automaton.qubits)
    points, weight, gates = np.stack([at_zero, *rows], axis=1)

    gains, spread = slope_gains(gates, weight)
    measured = (spread > 0) & ~readout.unreadable
    if not measured.any():
        return None
    gains = np.where(measured, gains, 0)
    slopes = (gains * points).sum(axis=0)
    misses = points - slopes * gates
    misses -= (weight * misses).sum(axis=0) / np.maximum(weight.sum(axis=0), 1)
    signs = Measured.independent(np.zeros(len(points)), 1.0, data.chain.layout).deviations
    shot_noise = np.where(measured, spread, np.inf) ** -0.5
    slope = Measured(slopes, signs @ (gains * misses)).at_least(shot_noise, [1, *data.chain.layout])

    degrees = np.bincount(np.ravel(automaton.bonds))
    # Two tests, of the chain and of its qubits, each with two signs.
    total = slope.through(lambda slopes: slopes @ degrees)
    chain_leaks = 4 * upper_tail(abs(total.value), total.sigma, readout.dof) < data.finding_level
    leaking = holm(4 * upper_tail(np.abs(slope.value), slope.sigma, readout.dof), data.finding_level)
    level = np.where(leaking, np.sign(slope.value), 1 if total.value > 0 else -1)

    pull = np.where(measured, level - readout.offset.value, 1)
    linear = slope.through(lambda slopes: slopes / pull)
    by_site = linear.through(lambda each: _uncurved(each, gains, gates))
    per_cz = by_site.through(lambda each: 2 * each @ degrees / degrees[measured].sum())
    sites = np.flatnonzero(leaking).tolist()
    return Leakage(per_cz, by_site, pull, int(total.value < 0), sites, bool(chain_leaks or sites))


def pooled_leakage(
    chains: Sequence[tuple[Leakage | None, Chain, float]], dof: float, from_angle: float
) -> tuple[Estimate | None, Check, list[Finding]]:
    """The mean leakage per CZ of the `chains`, each with its share; its check; and any finding.

    Each chain takes the leaked level to be the one that makes its own estimate positive. So noise alone would add up
    to some leakage. Chains in which none was found therefore take the run's level.

    Frozen circuits score a chain that leaks. `from_angle` is the share of the error that they may miss for the pulses.
    """
    tested = [(leak, chain.layout, share) for leak, chain, share in chains if leak]
    if not tested:
        return None, Check.of("leakage", None), []
    reads_as = int(sum(leak.excess_ones.value * share for leak, _, share in tested) > 0)
    signed, by_qubit, chances = [], dict[int, Estimate](), dict[int, float]()
    for leak, layout, _ in tested:
        signed.append(leak.per_cz.scaled(1 if leak.found or leak.reads_as == reads_as else -1))
        by_qubit |= dict(zip(layout, intervals(leak.by_site.value, leak.by_site.sigma, dof, (0, 1))))
        chances |= {layout[site]: float(leak.by_site.value[site]) for site in leak.sites}
    mean = Measured.mean(signed, [share for _, _, share in tested])
    estimate = interval(mean.value, mean.sigma, dof, (0, 1))
    leaking = sum(share for leak, _, share in tested if leak.found)
    if not leaking:
        return estimate, Check.of("leakage", False if len(tested) == len(chains) else None), []
    finding = Finding(
        kind="leakage", qubits=sorted(chances), reads_as=reads_as, profile=sorted(by_qubit.items())
    )
    if chances:
        finding.size, finding.worst = max(chances.values()), [max(chances, key=chances.__getitem__)]
    return estimate, Check.of("leakage", True, leaking * (_CARRY_OVER_ALLOWANCE + from_angle)), [finding]


def gates_on_sites(spec: CircuitSpec) -> Array:
    """[sites]: the CZs that each site is in, in the circuit `spec`."""
    bonds = spec.automaton.bonds if spec.sublayer is None else spec.automaton.bonds[spec.sublayer :: 2]
    layers = cz_layers_per_step(spec.automaton) * spec.steps
    return layers * np.bincount(np.ravel(bonds).astype(int), minlength=spec.automaton.qubits)


def _bias(sample: Sample, readout: Readout) -> tuple[Array, Array]:
    """c for each site, and its inverse variance. That is 0 for a site that was always or never flipped.

    The spins come from `readout`, since a contrast that differs between the jobs of the two flips would pass
    for a bias.
    """
    spins, flips = readout.spins(sample)[:-1], sample.flips().T
    with_flip = flips.sum(axis=1)
    without = len(sample) - with_flip
    flipped_sums = (spins * flips).sum(axis=1, dtype=float)
    flipped = flipped_sums / np.maximum(with_flip, 1)
    plain = (spins.sum(axis=1, dtype=float) - flipped_sums) / np.maximum(without, 1)
    # Each of the two classes of shots counts for a half, whatever its size.
    effective_shots = 4.0 * with_flip * without / len(sample)
    weights = binomial_weights((plain + flipped) / 2, np.maximum(effective_shots, 1))
    # The spins have their flips undone, and b taken out.
    return (plain - flipped) / 2 + readout.offset.value, weights * (effective_shots > 0)


def _uncurved(slopes: Array, gains: Array, gates: Array) -> Array:
    """The κ[…, site] at which 1 − e^(−κ g) has these fitted `slopes`, by fixed-point iteration."""
    most = _MAX_EXPONENT / np.maximum(gates.max(axis=0), 1)
    chances = slopes
    for _ in range(_ROUNDS):
        fitted = (gains * -np.expm1(-chances[..., None, :] * gates)).sum(axis=-2)
        last, chances = chances, np.clip(chances + slopes - fitted, -most, most)
        if np.abs(chances - last).max() < _SETTLED:
            break
    return chances
