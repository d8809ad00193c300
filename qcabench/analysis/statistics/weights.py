"""Weights for least squares."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from qcabench.model.arrays import Array

# One wrong shot in n gives a mean of ±1 the variance (4/n)/n. The floor is as if two had been seen.
_VARIANCE_FLOOR = 8


def binomial_weights(means: Array, shots: Array) -> Array:
    """Inverse variances of `means` of ±1 over `shots`: shots / (1 − means²), kept finite at ±1."""
    return np.asarray(shots / (np.maximum(1 - means**2, 0) + _VARIANCE_FLOOR / shots))


@dataclass(frozen=True, eq=False)
class Precision:
    """The inverse of the covariance diag(1 / weights) + Fᵀ F: independent errors, and a few shared ones."""

    weights: Array
    """[observables]"""
    shared: Array
    """F, shared errors × observables. Each row is the shift that one sigma of that error makes."""

    def times(self, vectors: Array) -> Array:
        """The matrix times `vectors`[…, observables], by Woodbury's identity.

        With W = diag(weights), the inverse is W − W Fᵀ (1 + F W Fᵀ)⁻¹ F W, which needs only a small solve.
        """
        weighted = self.shared * self.weights
        small = np.eye(len(self.shared)) + weighted @ self.shared.T
        correction = linalg.solve(small, weighted @ vectors.T, assume_a="pos").T @ weighted
        return np.asarray(self.weights * vectors - correction)
