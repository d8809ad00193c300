"""Each qubit's readout errors, pooled over the chains that hold it."""

from collections.abc import Sequence

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.statistics.estimates import intervals, wilson
from qcabench.analysis.statistics.replicates import Measured
from qcabench.model.arrays import Array
from qcabench.result.estimate import Estimate
from qcabench.result.noise_rows import ReadoutMatrix

# With fewer errors seen than this, a symmetric interval is a poor one, and Wilson's is used.
_FEW_ERRORS = 30


class ReadoutRows:
    """Those of the `chains`, along the plan's `layout`. Their errors have this `dof`.

    Attributes:
        misread: Qubits × 2 of p₀₁ and p₁₀, for every qubit of the device up to the last in the layout.
    """

    def __init__(self, chains: Sequence[ChainData], layout: list[int], dof: float) -> None:
        self._layout, self._dof = np.array(layout), dof
        total, self._trials = Measured.exact(np.zeros((max(layout) + 1, 2))), np.zeros((max(layout) + 1, 2))
        for data in chains:
            observer, qubits = data.observer, data.chain.layout
            total.value[qubits] += observer.calibrating_shots * observer.misread.value
            total.deviations[:, qubits] += observer.calibrating_shots * observer.misread.deviations
            self._trials[qubits] += observer.trials
        self.misread = total.scaled(1 / np.maximum(self._trials.sum(axis=1, keepdims=True), 1))

    def means(self) -> list[Estimate]:
        """That of each qubit's two errors. None at all unless every qubit has been read."""
        trials = self._trials.sum(axis=1)[self._layout]
        return (
            self._shares(self.misread.linear(lambda each: each.mean(axis=-1))[self._layout], trials)
            if trials.all()
            else []
        )

    def matrices(self) -> list[ReadoutMatrix]:
        """Both errors of each qubit that has been read."""
        qubits = self._layout[self._trials[self._layout].any(axis=1)]
        trials = self._trials[qubits].ravel()
        shares = self._shares(
            self.misread[qubits].linear(lambda each: each.reshape(*each.shape[:-2], -1)),
            np.maximum(trials, 1),
        )
        errors = [share if count else None for share, count in zip(shares, trials)]
        return [
            ReadoutMatrix(qubit=qubit, one_for_zero=up, zero_for_one=down)
            for qubit, up, down in zip(qubits.tolist(), errors[::2], errors[1::2])
        ]

    def _shares(self, shares: Measured, trials: Array) -> list[Estimate]:
        """The intervals of `shares` of these numbers of `trials`. With few twirls, none is far under shot noise."""
        sigmas = np.maximum(shares.sigma, np.sqrt(shares.value * (1 - shares.value) / trials) / 2)
        return [
            wilson(share, count) if min(share, 1 - share) * count < _FEW_ERRORS else estimate
            for share, count, estimate in zip(
                shares.value, trials, intervals(shares.value, sigmas, self._dof, (0, 1))
            )
        ]
