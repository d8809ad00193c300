"""Tests of hypotheses."""

import numpy as np
from scipy import special

from qcabench.model.arrays import Array

# The chance of any false alarm in one family of tests. A report has a few families.
FALSE_ALARM = 0.01
# The same for a finding. A report looks for about six kinds, and so makes a false one in about 1% of runs.
FALSE_FINDING = 0.002
# Stands in for a standard error or a variance of zero, which shots with no error give.
_TINY_SIGMA = 1e-12
_TINY_VARIANCE = 1e-18
# Sums of squares that differ by less than this are equal but for rounding.
ROUNDING = 1e-6


def upper_tail(difference: Array, sigma: Array, dof: float) -> Array:
    """The chance of a `difference` this large or larger, by Student's t with `sigma` and `dof`."""
    return np.asarray(special.stdtr(dof, -difference / np.maximum(sigma, _TINY_SIGMA)))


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
