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

from dataclasses import dataclass

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.least_squares import binomial_weights
from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import holm, upper_tail
from qcabench.model.arrays import Array
from qcabench.model.majorana import cz_layers_per_step
from qcabench.model.spec import CircuitSpec
from qcabench.plans.plan import DYNAMICS

# The curvature is a correction of κg/2, so each round of solving for it gains a digit or so.
_ROUNDS, _SETTLED = 30, 1e-10
# Past this κg a qubit has leaked in every shot, and κ is only known to be large.
_MAX_EXPONENT = 5.0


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

    def bias(self, spec: CircuitSpec) -> Array:
        """[sites]: c − b, in the circuit `spec`."""
        return np.asarray(self.pull * -np.expm1(-self.by_site.value * gates_on_sites(spec)))


def measure_leakage(data: ChainData) -> Leakage | None:
    """None unless the chain's `data` hold deep circuits that were read both with and without each qubit's flip."""
    automaton, observer = data.chain.automaton, data.observer
    samples = [each for each in data.samples("frozen", *DYNAMICS) if each.spec.steps]
    biases, weights = zip(*map(_bias, samples)) if samples else ((), ())
    usable = [number for number, weight in enumerate(weights) if weight.any()]
    if not usable or not observer.calibrating_shots:
        return None
    # Circuits × sites, with the circuits at t = 0 pooled as the first.
    points = np.array([observer.offset.value, *(biases[number] for number in usable)])
    at_zero = binomial_weights(observer.contrast.value, np.array(observer.calibrating_shots))
    weight = np.array([at_zero * ~observer.read_in_one_state, *(weights[number] for number in usable)])
    gates = np.array(
        [np.zeros(automaton.qubits), *(gates_on_sites(samples[number].spec) for number in usable)]
    )

    mean_gates = (weight * gates).sum(axis=0) / np.maximum(weight.sum(axis=0), 1)
    spread = (weight * (gates - mean_gates) ** 2).sum(axis=0)
    measured = (spread > 0) & ~observer.unreadable
    if not measured.any():
        return None
    gains = weight * (gates - mean_gates) / np.where(measured, spread, np.inf)
    slopes = (gains * points).sum(axis=0)
    misses = points - slopes * gates
    misses -= (weight * misses).sum(axis=0) / np.maximum(weight.sum(axis=0), 1)
    signs = Measured.independent(np.zeros(len(points)), 1.0, data.chain.layout).deviations
    shot_noise = np.where(measured, spread, np.inf) ** -0.5
    slope = Measured(slopes, signs @ (gains * misses)).at_least(shot_noise, [1, *data.chain.layout])

    degrees = np.bincount(np.ravel(automaton.bonds))
    # Two tests, of the chain and of its qubits, each with two signs.
    total = slope.through(lambda slopes: slopes @ degrees)
    chain_leaks = 4 * upper_tail(abs(total.value), total.sigma, observer.dof) < data.finding_level
    leaking = holm(4 * upper_tail(np.abs(slope.value), slope.sigma, observer.dof), data.finding_level)
    level = np.where(leaking, np.sign(slope.value), 1 if total.value > 0 else -1)

    pull = np.where(measured, level - observer.offset.value, 1)
    linear = slope.through(lambda slopes: slopes / pull)
    by_site = linear.through(lambda each: _uncurved(each, gains, gates))
    per_cz = by_site.through(lambda each: 2 * each @ degrees / degrees[measured].sum())
    sites = np.flatnonzero(leaking).tolist()
    return Leakage(per_cz, by_site, pull, int(total.value < 0), sites, bool(chain_leaks or sites))


def gates_on_sites(spec: CircuitSpec) -> Array:
    """[sites]: the CZs that each site is in, in the circuit `spec`."""
    bonds = spec.automaton.bonds if spec.sublayer is None else spec.automaton.bonds[spec.sublayer :: 2]
    layers = cz_layers_per_step(spec.automaton) * spec.steps
    return layers * np.bincount(np.ravel(bonds).astype(int), minlength=spec.automaton.qubits)


def _bias(sample: Sample) -> tuple[Array, Array]:
    """c for each site, and its inverse variance. That is 0 for a site that was always or never flipped."""
    shots = sample.shots
    sums = shots.blocks[:, None] - 2.0 * shots.block_ones()
    counts = [shots.blocks @ (shots.flips == flip) for flip in (0, 1)]
    plain, flipped = (
        (sums * (shots.flips == flip)).sum(axis=0) / np.maximum(counts[flip], 1) for flip in (0, 1)
    )
    # Each of the two classes of shots counts for a half, whatever its size.
    effective_shots = 4 * counts[0] * counts[1] / len(shots)
    weights = binomial_weights((plain - flipped) / 2, np.maximum(effective_shots, 1))
    return (plain + flipped) / 2, weights * (effective_shots > 0)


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
