"""Whether Pauli noise explains the data, and if not, what might.

The statistic is the weighted sum of squared residuals of both stages. The residuals are correlated, so it is
not held against a χ² distribution but against the same sum in each replicate, fitted in the same way.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import FALSE_ALARM, ROUNDING, chance_of_misfit
from qcabench.model.arrays import Array
from qcabench.storage import Record

# A misfit is called local if the three worst sites hold most of it. On a chain of 12, an even
# misfit would give them a quarter, well under that share.
_LOCAL_SITES = 3
_LOCAL_SHARE = 0.6
_MIN_CHAIN_FOR_LOCAL = 12


class Fit(Record):
    verdict: Literal["good", "poor", "no_signal"]
    reason: str
    statistic: float | None = None
    """Squared residuals over what shot noise alone would give: a reduced χ², 1 for a perfect model."""
    p_value: float | None = None
    misfit: float | None = None
    """The root-mean-square error of the model's expectation values, beyond shot noise."""
    converged: bool = True
    """False if a fit stopped short of its solution. The verdict is then not good."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """How a fit misses. All but `replicates` run over the observables."""

    squares: Array
    """weight · residual²"""
    expected: Array
    """What shot noise alone would give for that."""
    weights: Array
    steps: Array
    sites: Array
    """The first site of each."""
    replicates: Array
    """The sum of the squares in each replicate."""

    @classmethod
    def of(cls, misses: Measured, weights: Array, steps: Array, sites: Array) -> "Residuals":
        """From the `misses`, measured less fitted, whose replicates have been fitted too. The rest are fields."""
        squares = weights * np.square(misses.deviations)
        return cls(
            weights * misses.value**2, squares.mean(axis=0), weights, steps, sites, squares.sum(axis=1)
        )

    @classmethod
    def joined(cls, stages: Sequence["Residuals"]) -> "Residuals":
        return cls(
            squares=np.concatenate([stage.squares for stage in stages]),
            expected=np.concatenate([stage.expected for stage in stages]),
            weights=np.concatenate([stage.weights for stage in stages]),
            steps=np.concatenate([stage.steps for stage in stages]),
            sites=np.concatenate([stage.sites for stage in stages]),
            replicates=np.sum([stage.replicates for stage in stages], axis=0),
        )

    @property
    def excess(self) -> Array:
        return np.asarray(self.squares - self.expected)

    @property
    def p_value(self) -> float:
        return chance_of_misfit(self.squares.sum(), self.replicates)


def no_signal(reason: str) -> Fit:
    return Fit(verdict="no_signal", reason=reason)


def unconverged(fit: Fit, stage: str) -> Fit:
    """The `fit` as it stands when that to the circuits of this `stage` stopped short of its solution."""
    reason = (
        f"The fit to the {stage} circuits did not converge, so the number and its interval may be off. "
        "Take more shots, or shallower --steps."
    )
    return fit.model_copy(update={"verdict": "poor", "reason": reason, "converged": False})


def judge(stages: Sequence[Residuals], twirled: bool, layout: list[int]) -> Fit:
    """The verdict on a chain.

    Args:
        stages: The frozen circuits' residuals, then the running ones' if there are any.
        twirled: Whether the gates were twirled.
        layout: The device's qubit at each site.
    """
    residuals = Residuals.joined(stages)
    statistic = (residuals.squares.sum() + ROUNDING) / (residuals.expected.sum() + ROUNDING)
    misfit = float(np.sqrt(max(residuals.excess.sum(), 0) / residuals.weights.sum()))
    good = residuals.p_value >= FALSE_ALARM
    reason = (
        "Pauli noise on neighbouring qubits explains the data."
        if good
        else f"Pauli noise does not explain the data: expectation values miss the model by {misfit:.2g} "
        f"beyond shot noise (χ²/dof {statistic:.3g}). {_likely_cause(residuals, stages, twirled, layout)}"
    )
    return Fit(
        verdict="good" if good else "poor",
        reason=reason,
        statistic=statistic,
        p_value=residuals.p_value,
        misfit=misfit,
    )


def _likely_cause(residuals: Residuals, stages: Sequence[Residuals], twirled: bool, layout: list[int]) -> str:
    excess = residuals.excess
    by_site = np.bincount(residuals.sites, excess, len(layout))
    worst = np.argsort(by_site)[::-1][:_LOCAL_SITES]
    if len(layout) >= _MIN_CHAIN_FOR_LOCAL and by_site[worst].sum() > _LOCAL_SHARE * excess.sum():
        names = ", ".join(str(layout[site]) for site in sorted(worst))
        return f"Most of it lies near qubits {names}: look for leakage or an unstable qubit there."
    if excess[residuals.steps == 0].sum() > excess.sum() / 2:
        return "Most of it is there before any CZ: readout errors that are correlated, or that drift."
    if not twirled:
        return (
            "The likely cause is coherent error or relaxation, as the circuits were not twirled. That can inflate "
            "the error several times. Drop --no-twirl, or export with --twirls."
        )
    if len(stages) > 1 and stages[0].p_value >= FALSE_ALARM:
        return "The frozen circuits fit and the running ones do not: errors may depend on the RY angle."
    return "Likely causes are drift, leakage, or crosstalk beyond neighbours, which the model leaves out."
