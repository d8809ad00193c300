"""Leakage, from the raw outcomes, before any flip is undone.

A leaked qubit ignores the final flips, and reads as the same spin ℓ every time: −1 if the level reads as 1,
and +1 if it reads as 0. A healthy qubit's signal changes sign with its flip. So in one circuit, the mean of
the raw spins with and without the flip, the *bias* c, holds no signal of the circuit:

    c = b + (ℓ − b) (1 − e^(−κ g)),

where b is the readout's offset, g the number of CZs that the qubit is in, and κ its chance to leak in each.
Each qubit's b and κ come from a weighted straight-line fit of c against g, whose slope is then corrected for
the curvature. The leakage per CZ is the mean over the bonds of their two qubits' κ.

It assumes that a qubit stays leaked to the end of the circuit. If it returns, κ reads low.
"""

from dataclasses import dataclass

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import holm, upper_tail
from qcabench.analysis.statistics.weights import binomial_weights
from qcabench.model.arrays import Array
from qcabench.model.spec import CircuitSpec

# The curvature is a correction of κg/2, so each round of solving for it gains a digit or so.
_ROUNDS = 30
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
    leaking_sites: list[int]
    found: bool
    """Whether the chain as a whole, or any one qubit, leaks beyond chance."""

    def bias(self, spec: CircuitSpec) -> Array:
        """[sites]: c − b, in the circuit `spec`."""
        return np.asarray(self.pull * -np.expm1(-self.by_site.value * gates_on_sites(spec)))


def measure_leakage(data: ChainData) -> Leakage | None:
    """None unless the chain's `data` hold deep circuits that were read both with and without each qubit's flip."""
    automaton, observer = data.chain.automaton, data.observer
    samples = [each for each in data.samples("frozen", "running", "experiment", "charge") if each.spec.steps]
    biases, weights = zip(*map(_bias, samples)) if samples else ((), ())
    usable = [number for number, weight in enumerate(weights) if weight.any()]
    if not usable or not observer.calibrating_shots:
        return None
    # Circuits × sites, with the circuits at t = 0 pooled as the first.
    points = [observer.offset, *(biases[number] for number in usable)]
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
    levers = weight * (gates - mean_gates) / np.where(measured, spread, np.inf)
    slope = Measured(
        np.sum([lever * point.value for lever, point in zip(levers, points)], axis=0),
        np.sum([lever * point.deviations for lever, point in zip(levers, points)], axis=0),
    )
    slope = Measured(slope.value, slope.deviations * _scatter_ratio(points, levers, weight, gates, slope))

    degrees = np.bincount(np.ravel(automaton.bonds))
    # Two tests, of the chain and of its qubits, each with two signs.
    total = slope.through(lambda slopes: slopes @ degrees)
    chain_leaks = 4 * upper_tail(abs(total.value), total.sigma, observer.freedom) < data.finding_level
    leaking = holm(4 * upper_tail(np.abs(slope.value), slope.sigma, observer.freedom), data.finding_level)
    level = np.where(leaking, np.sign(slope.value), 1 if total.value > 0 else -1)

    pull = np.where(measured, level - observer.offset.value, 1)
    linear = slope.through(lambda slopes: slopes / pull)
    by_site = linear.through(lambda each: _uncurved(each, levers, gates))
    per_cz = by_site.through(lambda each: 2 * each @ degrees / degrees[measured].sum())
    sites = np.flatnonzero(leaking).tolist()
    return Leakage(per_cz, by_site, pull, int(total.value < 0), sites, bool(chain_leaks or sites))


def gates_on_sites(spec: CircuitSpec) -> Array:
    """[sites]: the CZs that each site is in, in the circuit `spec` of a free automaton."""
    bonds = spec.automaton.bonds if spec.sublayer is None else spec.automaton.bonds[spec.sublayer :: 2]
    return 2 * spec.steps * np.bincount(np.ravel(bonds).astype(int), minlength=spec.automaton.qubits)


def _bias(sample: Sample) -> tuple[Measured, Array]:
    """c for each site, and its inverse variance. That is 0 for a site that was always or never flipped."""
    flipped = sample.flips().T == 1
    raw_spins = 1 - 2 * (sample.bits().T ^ flipped).astype(np.float32)
    share = flipped.mean(axis=1, keepdims=True)
    both = ((share > 0) & (share < 1))[:, 0]
    if not both.any():
        return Measured.exact(np.zeros(len(both))), np.zeros(len(both))
    # Each of the two classes of shots counts for a half, whatever its size.
    class_share = np.where(flipped, share, 1 - share)
    weighted = raw_spins / (2 * class_share)
    bias = weighted.mean(axis=1)
    signal = np.where(flipped, -weighted, weighted).mean(axis=1)
    class_means = bias[:, None] + np.where(flipped, -1, 1) * signal[:, None]
    deviations = sample.mean((raw_spins - class_means) / (2 * class_share)).deviations
    effective_shots = np.maximum(4 * share * (1 - share) * len(sample), 1)[:, 0]
    return Measured(bias, deviations), both * binomial_weights(signal, effective_shots)


def _scatter_ratio(
    points: list[Measured], levers: Array, weight: Array, gates: Array, slope: Measured
) -> Array:
    """[sites]: the slope's error by the circuits' scatter about the line, over that by their shots; at least 1.

    If a circuit's flipped and unflipped shots were taken at different times, drift adds to that scatter.
    """
    misses = np.array([point.value for point in points]) - slope.value * gates
    misses -= (weight * misses).sum(axis=0) / np.maximum(weight.sum(axis=0), 1)
    by_scatter = np.linalg.norm(levers * misses, axis=0)
    return np.asarray(
        np.maximum(np.divide(by_scatter, slope.sigma, out=np.ones_like(by_scatter), where=slope.sigma > 0), 1)
    )


def _uncurved(slopes: Array, levers: Array, gates: Array) -> Array:
    """The κ[…, site] at which 1 − e^(−κ g) has these fitted `slopes`, by fixed-point iteration."""
    most = _MAX_EXPONENT / np.maximum(gates.max(axis=0), 1)
    chances = slopes
    for _ in range(_ROUNDS):
        fitted = (levers * -np.expm1(-chances[..., None, :] * gates)).sum(axis=-2)
        chances = np.clip(chances + slopes - fitted, -most, most)
    return chances
