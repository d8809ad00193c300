"""Pfaffians, in logarithms."""

import numpy as np

from qcabench.exact.jit import kernel
from qcabench.model.arrays import Array


@kernel
def log_pfaffian(matrix: Array) -> tuple[complex, float]:
    """(phase, ln |Pf|) of the antisymmetric matrix with this upper triangle, which is overwritten.

    Parlett-Reid elimination with pivoting (Wimmer, arXiv:1102.3440). Zero entries are skipped.
    """
    size = len(matrix)
    phase, magnitude = 1.0 + 0.0j, 0.0
    for a in range(0, size, 2):
        b = a + 1
        pivot = b + np.argmax(np.abs(matrix[a, b:]))
        if matrix[a, pivot] == 0:
            return 0.0j, -np.inf
        if pivot != b:
            phase = -phase
            matrix[a, b], matrix[a, pivot] = matrix[a, pivot], matrix[a, b]
            matrix[b, pivot] = -matrix[b, pivot]
            for k in range(b + 1, pivot):
                matrix[b, k], matrix[k, pivot] = -matrix[k, pivot], -matrix[b, k]
            for k in range(pivot + 1, size):
                matrix[b, k], matrix[pivot, k] = matrix[pivot, k], matrix[b, k]
        value = matrix[a, b]
        phase *= value / abs(value)
        magnitude += np.log(abs(value))
        for k in range(b + 1, size):
            upper, lower = matrix[a, k] / value, matrix[b, k] / value
            if upper != 0 or lower != 0:
                row, row_a, row_b = matrix[k, k + 1 :], matrix[a, k + 1 :], matrix[b, k + 1 :]
                for column in range(len(row)):
                    row[column] += lower * row_a[column] - upper * row_b[column]
    return phase, magnitude
