"""Whether Pauli noise explains the data, and if not, what might."""

from dataclasses import dataclass

import numpy as np

from qcabench.analysis.records import Fit
from qcabench.analysis.statistics import FALSE_ALARM, chance_of_misfit
from qcabench.model.arrays import Array


@dataclass(frozen=True, eq=False)
class Residuals:
    """For each observable: its weighted squared residual, what noise alone would give, and where it lies."""

    squares: Array
    expected: Array
    weights: Array
    steps: Array
    sites: Array
    replicates: Array
    """The sum of squares in each replicate."""

    @classmethod
    def of(cls, residuals: Array, noise: Array, weights: Array, steps: Array, sites: Array) -> "Residuals":
        squares = np.square(noise) * weights
        return cls(weights * residuals**2, squares.mean(axis=0), weights, steps, sites, squares.sum(axis=1))

    @property
    def poor(self) -> bool:
        return chance_of_misfit(self.squares.sum(), self.replicates) < FALSE_ALARM


def judge(stages: list[Residuals], twirled: bool, layout: list[int]) -> Fit:
    """`stages` holds the frozen circuits' residuals, then the running ones' if there are any."""
    squares, expected, weights, steps, sites = (
        np.concatenate([getattr(stage, name) for stage in stages])
        for name in ("squares", "expected", "weights", "steps", "sites")
    )
    p_value = chance_of_misfit(squares.sum(), np.sum([stage.replicates for stage in stages], axis=0))
    statistic = (squares.sum() + 1e-6) / (expected.sum() + 1e-6)
    excess = squares - expected
    misfit = float(np.sqrt(max(excess.sum(), 0) / weights.sum()))
    if p_value >= FALSE_ALARM:
        reason = "Pauli noise on neighbouring qubits explains the data."
        return Fit(verdict="good", reason=reason, statistic=statistic, p_value=p_value, misfit=misfit)

    by_site = np.bincount(sites, excess, len(layout))
    worst = np.argsort(by_site)[::-1][:3]
    if len(layout) >= 12 and by_site[worst].sum() > 0.6 * excess.sum():
        names = ", ".join(str(layout[site]) for site in sorted(worst))
        cause = f"Most of it lies near qubits {names}: look for leakage or an unstable qubit there."
    elif excess[steps == 0].sum() > 0.5 * excess.sum():
        cause = "Most of it is there before any CZ: readout errors that are correlated, or that drift."
    elif not twirled:
        cause = (
            "The likely cause is coherent error or relaxation, as the circuits were not twirled. That can inflate "
            "the error several times. Drop --no-twirl, or export with --twirls."
        )
    elif len(stages) > 1 and not stages[0].poor:
        cause = "The frozen circuits fit and the running ones do not: errors may depend on the RY angle."
    else:
        cause = (
            "Likely causes are drift, leakage, or crosstalk beyond neighbours, which the model leaves out."
        )
    reason = (
        f"Pauli noise does not explain the data: expectation values miss the model by {misfit:.2g} "
        f"beyond shot noise (χ²/dof {statistic:.3g}). {cause}"
    )
    return Fit(verdict="poor", reason=reason, statistic=statistic, p_value=p_value, misfit=misfit)
