"""Sampling errors, carried as replicates.

A *replicate* is one draw of what the sampling error could have been. Replicate r of every quantity comes
from the same reweighting of the shots, so any linearised function of the quantities keeps all their
correlations: within a shot, within a twirl, and between the stages of a fit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qcabench.model.arrays import Array

# This many know a standard error to 1/√(2 · 200) = 5%, which Student's t allows for. Time grows with it.
REPLICATES = 200
# Derivatives are taken over this share of a deviation: small enough to be linear, and far above rounding.
_SHARE = 1e-3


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
    def mean(cls, parts: Sequence["Measured"], weights: Sequence[float]) -> "Measured":
        """That of `parts`, with these `weights`."""
        return cls(
            *(np.average([getattr(p, name) for p in parts], 0, weights) for name in ("value", "deviations"))
        )

    @classmethod
    def joined(cls, parts: Sequence["Measured"]) -> "Measured":
        """The `parts`, end to end along their first axis."""
        return cls(np.concatenate([p.value for p in parts]), np.hstack([p.deviations for p in parts]))

    def __getitem__(self, index: Array | slice | int | np.integer) -> "Measured":
        return Measured(self.value[index], self.deviations[:, index])

    def __add__(self, other: "Measured") -> "Measured":
        return Measured(self.value + other.value, self.deviations + other.deviations)

    def __sub__(self, other: "Measured") -> "Measured":
        return Measured(self.value - other.value, self.deviations - other.deviations)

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
