"""Sampling errors, their intervals, and tests of significance.

A *replicate* is one draw of what the sampling error could have been. Replicate r of every quantity comes
from the same reweighting of the shots, so any linearised function of the quantities keeps all their
correlations: within a shot, within a twirl, and between the stages of a fit.

Shots are summed in groups that are independent of each other: whole twirls where there are twirls, and random
sets otherwise. With group sums S_g of n_g shots, N shots in G groups and the mean m, replicate r deviates by

    √(G / (G − 1)) · Σ_g ε_rg (S_g − n_g m) / N,

where each ε is a random sign (the wild cluster bootstrap). The root makes its variance unbiased.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from qcabench.folder.batches import Shots
from qcabench.model import Array
from qcabench.model.automaton import CircuitSpec
from qcabench.result.rows import Z95, Estimate

# This many know a standard error to 1/√(2 · 200) = 5%, which Student's t allows for. Time grows with it.
REPLICATES = 200
# Derivatives are taken over this share of a deviation: small enough to be linear, and far above rounding.
_SHARE = 1e-3
# Rounding to this many decimals keeps an exact measurement equal to its exact prediction.
_DECIMALS = 12
# The chance of any false alarm in one family of tests. A report has a few families.
FALSE_ALARM = 0.01
# The same for a finding. A report looks for about six kinds, and so makes a false one in about 1% of runs.
FALSE_FINDING = 0.002
# Stands in for a standard error or a variance of zero, which shots with no error give.
TINY_SIGMA = 1e-12
_TINY_VARIANCE = 1e-18
# Sums of squares that differ by less than this are equal but for rounding.
ROUNDING = 1e-6
# More would cost time, and narrow an interval by 1% at most: Student's t would go from 1.99 to 1.97.
_RANDOM_GROUPS = 128
# With no bad shot seen, up to 3 are compatible at 95% (the rule of three), and that is about two sigmas.
UNSEEN_SHOTS_PER_SIGMA = 1.5
# With no error seen, a 95% interval reaches to 3.7 that show (e^−3.7 = 2.5%). With the quarter that do not,
# that is 5, or two sigmas.
UNSEEN_ERRORS_PER_SIGMA = 2.5


@dataclass(frozen=True, eq=False)
class Measured:
    """Values, and replicates of their sampling error."""

    value: Array
    deviations: Array
    """Replicates × the shape of `value`. Single precision is ample for them."""

    @classmethod
    def exact(cls, value: Array) -> "Measured":
        """A `value` that has no sampling error."""
        return cls(value, np.zeros((REPLICATES, *value.shape), np.float32))

    @classmethod
    def independent(cls, value: Array | float, sigma: Array | float, seed: Sequence[int]) -> "Measured":
        """A `value` whose errors `sigma` are known, and tied to nothing with another `seed`."""
        signs = np.random.default_rng(list(seed)).choice([-1.0, 1.0], (REPLICATES, *np.shape(value)))
        return cls(np.asarray(value), signs * sigma)

    @classmethod
    def mean(cls, parts: Sequence["Measured"], weights: Sequence[float] | None = None) -> "Measured":
        """That of `parts`, with any `weights`."""
        value = np.average([part.value for part in parts], axis=0, weights=weights)
        return cls(value, np.average([part.deviations for part in parts], axis=0, weights=weights))

    @classmethod
    def joined(cls, parts: Sequence["Measured"]) -> "Measured":
        """The `parts`, end to end along their first axis."""
        return cls(np.concatenate([p.value for p in parts]), np.hstack([p.deviations for p in parts]))

    @classmethod
    def stacked(cls, parts: Sequence["Measured"]) -> "Measured":
        """The `parts`, which have one shape, along a new last axis."""
        values, deviations = [part.value for part in parts], [part.deviations for part in parts]
        return cls(np.stack(values, axis=-1), np.stack(deviations, axis=-1))

    def __getitem__(self, index: Array | slice | int | np.integer) -> "Measured":
        return Measured(self.value[index], self.deviations[:, index])

    def __add__(self, other: "Measured") -> "Measured":
        return Measured(self.value + other.value, self.deviations + other.deviations)

    def __sub__(self, other: "Measured") -> "Measured":
        return Measured(self.value - other.value, self.deviations - other.deviations)

    def __matmul__(self, weights: Array) -> "Measured":
        return Measured(self.value @ weights, self.deviations @ weights)

    def scaled(self, factor: Array | float) -> "Measured":
        """Times an exact `factor`."""
        return Measured(factor * self.value, np.asarray(factor, np.float32) * self.deviations)

    @property
    def sigma(self) -> Array:
        """The standard error of each value."""
        return np.asarray(np.sqrt(np.mean(np.square(self.deviations), axis=0, dtype=float)))

    def at_least(self, sigma: Array, seed: Sequence[int]) -> "Measured":
        """With independent errors from `seed` added where its own are under `sigma`, as with few twirls they can be."""
        lacking = np.sqrt(np.maximum(sigma**2 - self.sigma**2, 0))
        return self + Measured.independent(np.zeros_like(self.value), lacking, seed)

    def linear(self, function: Callable[[Array], Array]) -> "Measured":
        """The image under a linear `function` that broadcasts over a first axis."""
        return Measured(function(self.value), function(self.deviations))

    def through(self, function: Callable[[Array], Array]) -> "Measured":
        """The image under a smooth `function` that broadcasts over a first axis, to first order."""
        value = function(self.value)
        return Measured(
            value, (function(self.value + np.multiply(_SHARE, self.deviations, dtype=float)) - value) / _SHARE
        )


def combined_dof(groups_dof: float) -> float:
    """The degrees of freedom of a standard error from REPLICATES, on data with `groups_dof` of their own.

    Both add to the relative variance of the variance, which is 2/dof.
    """
    return 1 / (1 / REPLICATES + 1 / groups_dof)


def jackknife_sigma(leave_one_out: Array) -> Array:
    """The standard error, from the n estimates `leave_one_out`[n, …] that each omit one group."""
    return np.asarray(np.sqrt(len(leave_one_out) - 1) * np.std(leave_one_out, axis=0))


def rms(values: Sequence[float] | Array) -> float | None:
    """The root mean square of the `values` that are not NaN, if any is. Nothing is squared, so nothing overflows."""
    known = np.array(values)[~np.isnan(values)]
    return float(np.hypot.reduce(known / np.sqrt(len(known)), initial=0)) if len(known) else None


def intervals(
    values: float | Array,
    sigmas: float | Array,
    dof: float,
    limits: tuple[float | Array, float | Array] = (-np.inf, np.inf),
    allowances: float | Array = 0.0,
) -> list[Estimate]:
    """Student's intervals, value ± t(0.975) · sigma, in flat order.

    Args:
        values: The estimates.
        sigmas: Their standard errors.
        dof: The degrees of freedom with which those are known.
        limits: The range that the quantity must lie in. A value outside it is shown at the limit. Its interval then
            holds what is nearly as likely as the limit (the likelihood-ratio interval), and so still has a width.
        allowances: The share of each value that is added to both ends, for systematic error.
    """
    shown = np.clip(values, *limits)
    reach = np.hypot(special.stdtrit(dof, 0.975) * sigmas, values - shown) + allowances * np.abs(shown)
    columns = [np.clip(each, *limits) for each in (shown, values - reach, values + reach)]
    rows = np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, 3)
    rows = np.round(rows, _DECIMALS) + 0.0  # Adding zero makes 0.0 of −0.0.
    return [Estimate(value=value, low=low, high=high) for value, low, high in rows.tolist()]


def interval(
    value: float | Array,
    sigma: float | Array,
    dof: float,
    limits: tuple[float, float] = (-np.inf, np.inf),
    allowance: float = 0.0,
) -> Estimate:
    """`intervals` for one `value` and `sigma`, with the same `dof`, `limits` and `allowance`."""
    return intervals(value, sigma, dof, limits, allowance)[0]


def mapped(estimate: Estimate, function: Callable[[float], float]) -> Estimate:
    """The image of `estimate` under a monotonic `function`."""
    low, high = sorted((function(estimate.low), function(estimate.high)))
    return Estimate(value=function(estimate.value), low=low, high=high)


def wilson(share: float, trials: float) -> Estimate:
    """Wilson's interval for a probability that came out as `share` in this many `trials`."""
    spread = Z95**2 / trials
    centre = (share + spread / 2) / (1 + spread)
    half = np.sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
    return Estimate(
        value=share, low=min(max(centre - half, 0), share), high=max(min(centre + half, 1), share)
    )


def upper_tail(difference: Array, sigma: Array, dof: float) -> Array:
    """The chance of a `difference` this large or larger, by Student's t with `sigma` and `dof`."""
    return np.asarray(special.stdtr(dof, -difference / np.maximum(sigma, TINY_SIGMA)))


def holm(p_values: Array, level: float = FALSE_ALARM) -> Array:
    """Which of the hypotheses with these `p_values` Holm's step-down method rejects, at this `level`."""
    order = np.argsort(p_values)
    rejected = np.empty(len(order), dtype=bool)
    rejected[order] = np.logical_and.accumulate(p_values[order] * np.arange(len(order), 0, -1) < level)
    return rejected


def chance_of_misfit(statistic: float, replicates: Array) -> float:
    """The chance of a sum of squares as large as `statistic`, given `replicates` of it under the model.

    A sum of correlated squares is close to the gamma distribution with the same mean and variance
    (Satterthwaite's approximation), whose tail reaches further than the replicates themselves.
    """
    mean, variance = replicates.mean(), replicates.var()
    if variance < _TINY_VARIANCE:
        return float(statistic < mean + ROUNDING)
    return float(special.gammaincc(mean**2 / variance, statistic * mean / variance))


class Sample:
    """The shots of one circuit, in groups.

    Args:
        name: The circuit's id. It seeds the groups and the signs, so the same shots give the same report.
        spec: What the circuit does on the chain.
        shots: With one bit for each site.
        jobs: The number of each shot's job, if they may be of several.
    """

    def __init__(self, name: str, spec: CircuitSpec, shots: Shots, jobs: Array | None = None) -> None:
        self.name = name
        self.spec = spec
        self.twirled = shots.twirled and len(shots.blocks) > 1
        self.shots = shots
        twirls = tuple(shots.blocks.tolist()) if self.twirled else None
        self.order, self.group_sizes, self._signs = _groups(name, len(shots), twirls)
        self.jobs = np.zeros(len(shots), dtype=np.uint16) if jobs is None else jobs[self.order]
        self.dof = combined_dof(max(len(self.group_sizes) - 1, 1))

    def __len__(self) -> int:
        return len(self.shots)

    def flips(self) -> Array:
        """Shots × sites: the flips that came before each shot's readout, in the order of `bits`."""
        if len(self.shots.flips) == 1:
            return np.broadcast_to(self.shots.flips, self.shots.raw.shape)
        return np.asarray(np.repeat(self.shots.flips, self.shots.blocks, axis=0)[self.order])

    def bits(self) -> Array:
        """Shots × sites: the outcomes with the flips undone, group after group."""
        return np.asarray(self.shots.raw[self.order] ^ self.flips())

    def mean(self, values: Array) -> Measured:
        """The mean of `values`[…, shot], whose last axis is in the order of `bits`."""
        starts = np.cumsum(self.group_sizes) - self.group_sizes
        sums = np.add.reduceat(values, starts, axis=-1, dtype=float)
        mean = sums.sum(axis=-1) / len(self)
        surplus = (sums - np.multiply.outer(mean, self.group_sizes)) / len(self)
        return Measured(mean, self._signs @ surplus.T.astype(np.float32))

    def estimate(self, value: Array, sigma: Array) -> Estimate:
        """The interval for a mean `value` ± `sigma` of a quantity that one bad shot changes by about 1."""
        return interval(value, np.hypot(sigma, UNSEEN_SHOTS_PER_SIGMA / len(self)), self.dof)


@lru_cache(maxsize=512)  # The chains of a chip share their circuits.
def _groups(name: str, shots: int, twirls: tuple[int, ...] | None) -> tuple[Array, Array, Array]:
    """The order of the shots, the size of each group, and √(G / (G − 1)) ε[replicate, group]."""
    rng = np.random.default_rng(list(name.encode()))
    if twirls:
        order, sizes = np.arange(shots), np.array(twirls)
    else:
        # Counts arrive sorted by outcome, so consecutive shots are no fair group.
        order, groups = rng.permutation(shots), min(_RANDOM_GROUPS, shots)
        sizes = np.diff(np.arange(groups + 1) * shots // groups)
    size = np.float32(np.sqrt(len(sizes) / max(len(sizes) - 1, 1)))
    return order, sizes, (2 * rng.integers(0, 2, (REPLICATES, len(sizes))) - 1).astype(np.float32) * size
