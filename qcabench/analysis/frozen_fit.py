"""Stage 1 of the score: the shape of the noise, by cycle benchmarking (Erhard et al., arXiv:1902.08543).

A frozen circuit is Clifford, and each of its steps is the identity. It prepares an eigenstate of the basis in
which it measures, so every string in that basis starts at 1. After t steps, string s has the mean

    exp(−t · Σ_k D[s, k] λ_k − Σ_{j in s} ρ_j),

where λ are the unknown rates and ρ_j is −ln of site j's contrast. D[s, k] is twice the number of times in a
step that the string anticommutes with error k. The strings are each site and each bond.

Each circuit runs one sub-layer. That gives each gate 15 rates, each idle bond 9 of crosstalk, and each idle qubit 3.
Six combinations of a gate's stay hidden, such as X against XZ, but their sum does not. They are the unlearnable gauge
of Chen et al. (arXiv:2206.06362).

Circuits that run both sub-layers together cannot pin a qubit's error on one of its two couplers, and see no crosstalk.
There only the gates' rates are fitted, and a third of a bad coupler's excess shows on its neighbours.

The means are m(θ) = exp(−A θ), for θ = (λ, ρ). They are fitted by least squares, and not their logarithms, so those
with no signal left do no harm.

The prior only settles what the shots cannot. It draws a gate's rates to their mean along the chain, so those that
frozen circuits cannot tell apart come out equal, and it draws the others to zero.

It assumes Pauli noise on neighbouring qubits, steady through the run.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qcabench.analysis.least_squares import (
    Linearised,
    Problem,
    Residuals,
    Solution,
    binomial_weights,
    inverse_of,
    solve,
)
from qcabench.analysis.readout import Readout, StringMeans
from qcabench.analysis.statistics import REPLICATES, Measured, Sample
from qcabench.exact.noisy_pairs import half_step_exposure
from qcabench.model import Array, paulis
from qcabench.model.automaton import Automaton, CircuitSpec
from qcabench.model.noise import DECAY_PER_RATE, GATE, GENERATORS, Channels

# Weights stay finite where the model allows no error, as if this many had been seen in each outcome.
_PSEUDO_COUNT = 0.5
# One shot in which both of a bond's sites flip adds 4² to the sum of squares.
_DOUBLE_FLIP = 16
# The prior's standard deviations. Fifteen rates of 0.1 are a dead gate, and e⁻³ is a contrast of 5%.
_RATE_PRIOR = 0.1
_SPAM_PRIOR = 3.0
# The range of ln m during the fit: from no signal at all, to well above 1 for rates that are briefly negative.
_LOG_MEAN_RANGE = (-60, 1)
# −ln of the contrast that is recorded for a qubit that cannot be read: none, to 13 decimals.
_NO_CONTRAST = 30.0
# Circuits with gates may start or read a little worse than those with none. This share of a mean is one sigma of it.
_SPAM_SLACK = 0.005
# The last rounds of a fit move no weight by more than this share, and most by far less. They share one factorisation.
_SAME_WEIGHTS = 0.03
# A mean is told from zero at this many standard errors, which chance passes once in 30,000.
_SIGNAL_SIGMAS = 4
# Added to the diagonal of DᵀD, to invert it. Its eigenvalues are either 0 or far larger than this.
_RIDGE = 1e-6


class FrozenDesign:
    """The matrix D for the nine `bases`, which repeat along the chain of `automaton`, in each of the `sublayers`.

    Attributes:
        sites: Strings × 2: the sites of each string. Single sites come first, padded with the chain's length.
        unknown: Channels × 15: which rates are fitted. The others are zero.
        together: Whether the circuits run both sub-layers, which a sub-layer of None stands for.
    """

    def __init__(self, automaton: Automaton, bases: Sequence[str], sublayers: Sequence[int | None]) -> None:
        self.automaton, self.channels = automaton, Channels.of_chain(automaton)
        self.together = None in sublayers
        self.unknown = GENERATORS[self.channels.kinds]
        if self.together:
            self.unknown[self.channels.kinds != GATE] = False
        qubits, bonds = automaton.qubits, np.array(automaton.bonds)
        self.sites = np.vstack([np.column_stack([np.arange(qubits), np.full(qubits, qubits)]), bonds])
        support = np.zeros((len(self.sites), qubits + 1), dtype=np.uint8)
        support[np.arange(len(self.sites))[:, None], self.sites] = 1
        self._support = support[:, :-1]

        every_channel = sparse.kron(sparse.eye_array(len(self.channels)), DECAY_PER_RATE, format="csr")
        bases = [paulis.repeat(pattern, qubits) for pattern in bases]
        strings = np.vstack([self._support * paulis.encode(basis) for basis in bases])
        self._kinds = [(basis, sublayer) for sublayer in sublayers for basis in bases]
        exposures = sparse.vstack([self.exposure(strings, sublayer) for sublayer in sublayers])
        self._decay_per_step = sparse.csr_array(exposures @ every_channel[:, np.flatnonzero(self.unknown)])

    def exposure(self, codes: Array, sublayer: int | None) -> sparse.csr_array:
        """`Channels.exposure` of the strings `codes` in a step of this `sublayer`: once as their images, once whole."""
        if sublayer is None:
            images = paulis.through_cz(codes, np.array(self.automaton.bonds))
            return half_step_exposure(images, self.channels) + half_step_exposure(codes, self.channels)
        images = paulis.through_cz(codes, np.array(self.channels.layers[sublayer]))
        return self.channels.exposure(images, sublayer) + self.channels.exposure(codes, sublayer)

    def factors(self, specs: Sequence[CircuitSpec]) -> tuple[sparse.csr_array, sparse.csr_array]:
        """R and B, such that the strings of the circuits `specs`, end to end, have the means exp(−R B · (λ, ρ)).

        B gives each string's decay in one step, for each basis and sub-layer, and then its loss in readout.
        A row of R adds up t of the first and one of the second. So B, which has most entries, serves every depth.
        """
        counts = np.zeros((len(specs), len(self._kinds) + 1))
        counts[:, -1] = 1
        for number, spec in enumerate(specs):
            if spec.steps:
                counts[number, self._kinds.index((spec.basis, spec.sublayer))] = spec.steps
        repeats = sparse.kron(sparse.csr_array(counts), sparse.eye_array(len(self.sites)), format="csr")
        readout = sparse.csr_array(self._support.astype(float))
        return sparse.csr_array(repeats), sparse.csr_array(sparse.block_diag([self._decay_per_step, readout]))

    def decay_per_step(self, rates: Array) -> dict[tuple[str, int | None], Array]:
        """D λ for the strings of each basis and sub-layer, from a chain's `rates`."""
        decays = self._decay_per_step @ rates[self.unknown]
        return dict(zip(self._kinds, decays.reshape(len(self._kinds), -1)))

    def rates(self, unknowns: Array) -> Array:
        """A chain's rates[…, channel, 15], from the vectors `unknowns`[…, k]."""
        rates = np.zeros((*unknowns.shape[:-1], *self.unknown.shape), unknowns.dtype)
        rates[..., self.unknown] = unknowns
        return rates

    def visible(self, rates: Array) -> Array:
        """The rates of least norm that every frozen circuit confuses with these `rates`[…, channel, 15].

        That is the projection onto the row space of D. A step has two CZs, so an error counts as its image does.
        """
        if not self.together:
            return self.channels.with_images(rates) * self.unknown
        # Errors on neighbouring gates are then confused too, so the projection takes a solve.
        gram, unknowns = self._decay_per_step.T @ self._decay_per_step, rates[..., self.unknown]
        inverse = inverse_of(gram + _RIDGE * sparse.eye_array(gram.shape[0]))
        return self.rates(inverse(gram @ unknowns.reshape(-1, gram.shape[0]).T).T.reshape(unknowns.shape))

    def hidden(self, sizes: Array, draws: int, rng: np.random.Generator) -> Array:
        """Random changes of the rates that no frozen circuit would show, such as more X and less XZ.

        Args:
            sizes: Channels × 15: the standard deviation of each rate's change, before the visible part goes.
            draws: How many changes, along a new first axis.
            rng: The source of the changes.
        """
        changes = self.rates(rng.normal(size=(draws, self.unknown.sum()))) * sizes
        return np.asarray(changes - self.visible(changes))


class FrozenFit(NamedTuple):
    design: FrozenDesign
    rates: Measured
    spam: Measured
    """−ln of each site's contrast."""
    silent: Array
    """2 sub-layers × sites: those that read well at t = 0, and have no signal left at the next depth."""
    means: Measured
    """What was fitted: the strings of the design, circuit after circuit."""
    residuals: Residuals
    """Without the strings on silent or unreadable sites, so that the rest is still tested."""
    shallow_excess: Measured
    """(Σ w d r, Σ w d d), whose ratio is the share by which shallower circuits decay faster than the deepest."""
    converged: bool


def fit_frozen(design: FrozenDesign, samples: Sequence[Sample], readout: Readout) -> FrozenFit:
    """Fit a chain's rates and readout.

    Args:
        design: What the frozen circuits of this chain can see.
        samples: Their shots, at two depths or more.
        readout: The chain's readout calibration. Strings on a qubit that it cannot read are left out.
    """
    specs, qubits = [sample.spec for sample in samples], design.automaton.qubits
    observed = readout.measure_all(samples, [design.sites] * len(samples))
    readable = np.tile(readout.can_read(design.sites), len(samples))
    problem = _Decays(design, specs, observed, readable)
    solution = solve(problem, problem.first_guess())
    theta, at, count = solution.theta, solution.at, problem.rate_count

    silent = _silent_sites(samples, observed.means.value.reshape(len(samples), -1)[:, :qubits], readout)
    padded = np.pad(silent, [(0, 0), (0, 1)])
    dead = [padded[spec.sublayer or 0, design.sites].any(axis=1) & bool(spec.steps) for spec in specs]
    deviations = solution.response(observed.means.deviations)
    misses = observed.means - Measured(at.means, problem.changes_of_means(at.means, deviations))
    weights = binomial_weights(at.means, observed.shots) * (readable & ~np.ravel(dead))
    slopes = at.slopes @ np.append(theta[:count], np.zeros(qubits))  # With respect to a factor on the rates.
    steps = np.repeat([spec.steps for spec in specs], len(design.sites))
    first_sites = np.tile(design.sites[:, 0], len(samples))
    residuals = Residuals.of(misses, weights, slopes, steps, first_sites, qubits)
    shallow = _shallow_excess(solution, misses, weights, slopes, steps)

    deviations = (deviations + problem.from_prior(solution)).astype(np.float32)
    rates = Measured(design.rates(theta[:count]), design.rates(deviations[:, :count]))
    spam = Measured(np.where(readout.unreadable, _NO_CONTRAST, theta[count:]), deviations[:, count:])
    return FrozenFit(design, rates, spam, silent, observed.means, residuals, shallow, solution.converged)


def _shallow_excess(
    solution: Solution, misses: Measured, weights: Array, slopes: Array, steps: Array
) -> Measured:
    """The regression of the `misses` r on d, which is the `slopes` at all but the deepest of `steps`.

    What the fit, `solution`, would absorb of d is taken out. The `weights` are w.
    """
    direction = slopes * (steps < steps.max())
    changes = np.array([direction, _SPAM_SLACK * solution.at.means * (steps > 0)])
    norm, slack = (changes - solution.response(changes) @ solution.at.slopes.T) @ (weights * direction)
    pull = misses @ (weights * direction) + Measured.independent(0.0, slack, [3])
    return Measured(np.array([pull.value, norm]), np.outer(pull.deviations, [1, 0]))


def _silent_sites(samples: Sequence[Sample], spins: Array, readout: Readout) -> Array:
    """Where the `spins`[circuit, site] of each sub-layer's shallowest circuits, pooled, are lost in shot noise.

    A contrast of twice that noise is asked for, so that it is the gates that lost the signal. X and Y are pooled
    without Z: a CZ that does nothing, once twirled, spares Z alone.
    """
    silent = np.zeros((2, spins.shape[1]), dtype=bool)
    for layer in (0, 1):
        depths = np.array([each.spec.steps if each.spec.sublayer in (layer, None) else 0 for each in samples])
        shallowest = depths == min(depths[depths > 0], default=-1)
        counted = shallowest[:, None] & (np.array([list(each.spec.basis) for each in samples]) != "Z")
        floor = _SIGNAL_SIGMAS / np.sqrt(np.maximum([len(each) for each in samples] @ counted, 1))
        signal = (spins * counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
        silent[layer] = (signal < floor) & (readout.contrast.value > 2 * floor)
    return silent


class _Decays(Problem):
    """The model in the module's docstring. Only the strings that are `used` have weight."""

    def __init__(
        self, design: FrozenDesign, specs: list[CircuitSpec], observed: StringMeans, used: Array
    ) -> None:
        self._design, self._specs = design, specs
        self._repeats, self._once = design.factors(specs)
        self._matrix = self._repeats @ self._once
        self.measured, self._shots = observed.means.value, observed.shots
        self._keep = sparse.diags_array(used.astype(float))
        self._factored_at = np.full(self._once.shape[0], np.nan)
        self.rate_count = int(design.unknown.sum())
        self._gate_count = 15 * len(design.automaton.bonds)  # These come first in θ.
        self._prior = np.repeat(
            [_RATE_PRIOR**-2, _SPAM_PRIOR**-2], [self.rate_count, design.automaton.qubits]
        )

    def first_guess(self) -> Array:
        """A linear fit of −ln y, with each mean raised to at least its own shot noise."""
        clear = np.maximum(self.measured, 1 / np.sqrt(self._shots))
        weights = self._keep @ sparse.diags_array(clear**2 * binomial_weights(clear, self._shots))
        covariance = self._covariance(self._repeats.T @ weights)
        return covariance(self._matrix.T @ (weights @ -np.log(clear)))

    def means(self, theta: Array) -> Array:
        return np.asarray(np.exp(np.clip(-(self._matrix @ theta), *_LOG_MEAN_RANGE)))

    def linearised(self, theta: Array) -> Linearised:
        means = self.means(theta)
        scale = sparse.diags_array(-means)
        weighted = (
            scale @ self._keep @ frozen_weights(self._design, self._specs, means, self._shots) @ self._keep
        )
        summing = sparse.csr_array(self._repeats.T @ weighted)
        covariance = self._covariance(summing @ scale)
        return Linearised(
            means, scale @ self._matrix, lambda misses: self._once.T @ (summing @ misses), covariance
        )

    def changes_of_means(self, means: Array, changes: Array) -> Array:
        """J times the `changes`[replicate, θ], at these `means`. By R and B in turn, that is several times faster."""
        once = (self._once @ changes.T).astype(np.float32)
        return np.asarray((self._repeats.astype(np.float32) @ once).T * -means.astype(np.float32))

    def prior_pull(self, theta: Array) -> Array:
        centred = theta.copy()
        centred[: self._gate_count] -= theta[: self._gate_count].mean()
        return np.asarray(self._prior * centred)

    def from_prior(self, solution: Solution) -> Array:
        """Replicates × θ: (Jᵀ W J + P)⁻¹ P δθ₀, the error of what only the prior settled.

        It is next to nothing unless circuits or signal are missing. δθ₀ gives each type of error in each kind of
        channel one random rate along the whole chain. Two sigmas of it are a gate's whole error. The fitted error may
        lack types that no gate shows, so it is raised by two sigmas of the best-known gate.
        """
        design, kinds = self._design, self._design.channels.kinds
        fitted = abs(solution.theta[: self._gate_count].mean())
        by_type = np.random.default_rng(0).normal(0, 15 / 2, (3, REPLICATES, 15)).swapaxes(0, 1)
        each_type = np.eye(3 * 15).reshape(-1, 3, 15)
        changes = design.visible(each_type[:, kinds] * design.unknown)[:, design.unknown]
        pulls = self._prior * np.pad(changes, [(0, 0), (0, design.automaton.qubits)])
        # The errors if a gate's mean rate were 1.
        per_rate = by_type.reshape(REPLICATES, -1) @ solution.at.covariance(pulls.T).T
        by_gate = design.rates(per_rate[:, : self.rate_count])[:, kinds == GATE].mean(axis=-1)
        unseen = 2 * fitted * by_gate.std(axis=0).min()
        return np.asarray((fitted + unseen) * per_rate)

    def _covariance(self, summed: sparse.csr_array) -> Callable[[Array], Array]:
        """(Aᵀ V A + P)⁻¹ for the weights V of −ln m, from Rᵀ V. Having `summed` over depths first is far faster."""
        inner = summed @ self._repeats
        if not np.allclose(inner.diagonal(), self._factored_at, rtol=_SAME_WEIGHTS):
            self._inverse = inverse_of(self._once.T @ (inner @ self._once) + sparse.diags_array(self._prior))
            self._factored_at = inner.diagonal()
        return self._inverse


def frozen_weights(
    design: FrozenDesign, specs: Sequence[CircuitSpec], means: Array, shots: Array
) -> sparse.csr_array:
    """W: the inverse covariance of the strings of the circuits `specs`, end to end, which have these model `means`.

    While one sub-layer runs, the chain falls into pairs that only crosstalk links. So the strings' residuals r
    can be recombined, as T r, into ones that are independent, each with a known weight w. Then W = Tᵀ diag(w) T.
    For sites j and k with the model means m_j, m_k and m_jk, and N `shots`:

    - A gate's pair has four outcomes (a, b = ±1), with the probabilities p = (1 + a m_j + b m_k + ab m_jk)/4.
      The residual of each is (a r_j + b r_k + ab r_jk)/4, and its weight is N/p.
    - An idle bond has the covariance c = m_jk − m_j m_k. Its residual is r_jk − m_k r_j − m_j r_k, and its weight
      is N / ((1 − m_j²)(1 − m_k²) + 4 m_j m_k c).
    - A site in no gate keeps its own residual and its binomial weight.

    A circuit at t = 0 has no gates, so all its bonds count as idle. Where both sub-layers run together the
    chain does not fall into pairs, and each string has its binomial weight.
    """
    if design.together:
        return sparse.diags_array(binomial_weights(means, shots), format="csr")
    qubits, bonds = design.automaton.qubits, np.array(design.automaton.bonds)
    # Circuits × bonds × 3: the numbers of the strings j, k and jk.
    first = (qubits + len(bonds)) * np.arange(len(specs))
    strings = first[:, None, None] + np.column_stack([bonds, qubits + np.arange(len(bonds))])
    running = np.array([spec.sublayer if spec.steps else -1 for spec in specs])
    active = running[:, None] == np.arange(len(bonds)) % 2
    gates, idle = strings[active], strings[~active]

    rows = []  # Of T: the three strings of each, their factors, and its weight.
    for a, b in itertools.product((1, -1), repeat=2):
        signs = np.array([a, b, a * b])
        probability = np.maximum(1 + means[gates] @ signs, 0) / 4
        count = shots[gates[:, 0]]
        weights = count / (probability + _PSEUDO_COUNT / count)
        rows.append((gates, np.broadcast_to(signs / 4, gates.shape), weights))

    left, right, both = means[idle].T
    variance = np.maximum(1 - left**2, 0) * np.maximum(1 - right**2, 0)
    variance += np.maximum(4 * left * right * (both - left * right), 0)
    count = shots[idle[:, 0]]
    factors = np.column_stack([-right, -left, np.ones(len(idle))])
    rows.append((idle, factors, count / (variance + _DOUBLE_FLIP * _PSEUDO_COUNT / count)))

    alone = np.arange(len(means)) % (qubits + len(bonds)) < qubits
    alone[gates[:, :2]] = False
    lone = np.flatnonzero(alone)
    only_first = np.tile([1, 0, 0], (len(lone), 1))
    rows.append((np.column_stack([lone] * 3), only_first, binomial_weights(means[lone], shots[lone])))

    columns, entries, weights = map(np.concatenate, zip(*rows))
    places = (np.repeat(np.arange(len(weights)), 3), columns.ravel())
    mixing = sparse.csr_array((entries.ravel(), places), shape=(len(weights), len(means)))
    return sparse.csr_array(mixing.T @ mixing.multiply(weights[:, None]))
