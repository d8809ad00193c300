"""The goodness of fit.

The statistic is the weighted sum of squared residuals. The residuals are correlated, so it is not held against a χ²
distribution but against the same sum in each replicate, fitted in the same way.

With enough shots every real device misfits, so a significant misfit is also weighed. Its *size* is the relative change
of all errors that would add as much to the sum: √(excess / Σ weight · sensitivity²). That is a scale for the bias, and
no bound: residuals are orthogonal to whatever a fit has absorbed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import FALSE_ALARM, ROUNDING, chance_of_misfit
from qcabench.model.arrays import Array
from qcabench.result.caveats import Caveat

# A misfit is called local if the three worst qubits hold most of it. Among 12, an even misfit would give them a
# quarter, well under that share.
_LOCAL_QUBITS, _LOCAL_SHARE, _LEAST_FOR_LOCAL = 3, 0.6, 12


class Residuals(NamedTuple):
    """How a fit misses. Each array is summed by qubit, along its last axis. A string goes with its first qubit."""

    squares: Array
    """Σ weight · residual²"""
    replicates: Array
    """The same in each replicate."""
    weights: Array
    sensitivity: Array
    """Σ weight · (the slope of the mean with respect to a factor on all the rates)²"""
    without_gates: Array
    """The excess in the circuits at t = 0."""

    @classmethod
    def of(
        cls, misses: Measured, weights: Array, slopes: Array, steps: Array, sites: Array, width: int
    ) -> "Residuals":
        """On a chain of this `width`.

        Args:
            misses: Measured less fitted, for each string. Their replicates have been fitted too.
            weights: Their inverse variances.
            slopes: Those of their means, with respect to a factor on all the rates.
            steps: The depth of each.
            sites: The first site of each.
        """
        squares, replicates = weights * misses.value**2, weights.astype(np.float32) * misses.deviations**2
        without_gates = (squares - replicates.mean(axis=0)) * (steps == 0)
        return cls(squares, replicates, weights, weights * slopes**2, without_gates).moved(sites, width)

    @classmethod
    def total(cls, each: Sequence["Residuals"]) -> "Residuals":
        """The sum of `each` of these, which are on the same qubits."""
        return cls(*(np.sum(field, axis=0) for field in zip(*each)))

    def moved(self, qubits: Sequence[int] | Array, width: int) -> "Residuals":
        """With each column added to its one of `qubits`, among this `width` of them."""
        count = len(qubits)
        return self.summed(
            sparse.csr_array((np.ones(count), (qubits, np.arange(count))), shape=(width, count))
        )

    def summed(self, sets: sparse.csr_array) -> "Residuals":
        """With a column for each row of `sets`[set, qubit]."""
        return Residuals(*((sets.astype(field.dtype) @ field.T).T.astype(float) for field in self))

    @property
    def excess(self) -> Array:
        """Over what shot noise alone would give."""
        return np.asarray(self.squares - self.replicates.mean(axis=0))

    @property
    def p_value(self) -> float:
        return chance_of_misfit(self.squares.sum(), self.replicates.sum(axis=1))

    @property
    def statistic(self) -> float:
        return float((self.squares.sum() + ROUNDING) / (self.replicates.mean(axis=0).sum() + ROUNDING))

    @property
    def rms(self) -> float:
        """The error of the model's means, beyond shot noise."""
        return float(np.sqrt(max(self.excess.sum(), 0) / self.weights.sum()))

    @property
    def size(self) -> float:
        """That of the whole misfit, or 0 if it is not significant."""
        return float(_size(self.excess.sum(), self.sensitivity.sum())) if self.p_value < FALSE_ALARM else 0.0

    def local_sizes(self) -> Array:
        """That of each column, from the part of its excess that is beyond two sigmas of chance."""
        return _size(self.excess - 2 * self.replicates.std(axis=0), self.sensitivity)


def where_it_lies(frozen: Residuals, both: Residuals) -> Caveat | None:
    """The place of a misfit of `both` stages, if it has one. `frozen` is that of stage 1 alone."""
    excess = both.excess
    worst = np.argsort(excess)[::-1][:_LOCAL_QUBITS]
    if (
        np.count_nonzero(both.weights) >= _LEAST_FOR_LOCAL
        and excess[worst].sum() > _LOCAL_SHARE * excess.sum()
    ):
        return Caveat(code="misfit_near_qubits", qubits=sorted(worst.tolist()))
    if both.without_gates.sum() > excess.sum() / 2:
        return Caveat(code="misfit_without_gates")
    return Caveat(code="misfit_in_automaton") if frozen.p_value >= FALSE_ALARM else None


def _size(excess: Array, sensitivity: Array) -> Array:
    """At most 1, which it is if nothing decays."""
    return np.asarray(np.sqrt(np.clip(excess / np.maximum(sensitivity, ROUNDING), 0, 1)))
