"""Whether Pauli noise explains the data, and if not, what might.

The statistic is the weighted sum of squared residuals of both stages. The residuals are correlated, so it is
not held against a χ² distribution but against the same sum in each replicate, fitted in the same way.

With enough shots every real device misfits, so a significant misfit is also weighed. Its *size* is the relative
change of all errors that would add as much to the sum: √(excess / Σ weight · sensitivity²). No misfit of that
size can move a least-squares estimate of the errors' scale by more, if all of it shows in the residuals.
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
# A verdict is poor if the number may be off by more than this share. Under it, the interval is widened instead.
MAX_BIAS = 0.2
# Coherent errors grow with depth much as Pauli ones do, so that less than half of them shows in the residuals.
_UNTWIRLED_FACTOR = 2


class Fit(Record):
    verdict: Literal["good", "poor", "no_signal", "not_scored"]
    reason: str
    statistic: float | None = None
    """Squared residuals over what shot noise alone would give: a reduced χ², 1 for a perfect model."""
    p_value: float | None = None
    misfit: float | None = None
    """The root-mean-square error of the model's expectation values, beyond shot noise."""
    converged: bool = True
    """False if a fit stopped short of its solution. The verdict is then not good."""
    possible_bias: float = 0.0
    """The share of the score by which a misfit or a finding may move it. The interval is widened by as much."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """How a fit misses. All but `replicates` run over the observables."""

    squares: Array
    """weight · residual²"""
    expected: Array
    """What shot noise alone would give for that."""
    weights: Array
    sensitivities: Array
    """The slope of each mean with respect to a factor on all the rates."""
    steps: Array
    sites: Array
    """The first site of each."""
    replicates: Array
    """The sum of the squares in each replicate."""

    @classmethod
    def of(
        cls, misses: Measured, weights: Array, sensitivities: Array, steps: Array, sites: Array
    ) -> "Residuals":
        """From the `misses`, measured less fitted, whose replicates have been fitted too. The rest are fields."""
        squares = weights * np.square(misses.deviations)
        return cls(
            weights * misses.value**2,
            squares.mean(axis=0),
            weights,
            sensitivities,
            steps,
            sites,
            squares.sum(axis=1),
        )

    @classmethod
    def joined(cls, stages: Sequence["Residuals"]) -> "Residuals":
        return cls(
            squares=np.concatenate([stage.squares for stage in stages]),
            expected=np.concatenate([stage.expected for stage in stages]),
            weights=np.concatenate([stage.weights for stage in stages]),
            sensitivities=np.concatenate([stage.sensitivities for stage in stages]),
            steps=np.concatenate([stage.steps for stage in stages]),
            sites=np.concatenate([stage.sites for stage in stages]),
            replicates=np.sum([stage.replicates for stage in stages], axis=0),
        )

    @property
    def excess(self) -> Array:
        return np.asarray(self.squares - self.expected)

    @property
    def size(self) -> float:
        """At most 1, which it is if nothing decays."""
        excess = max(self.excess.sum(), 0)
        return float(np.sqrt(excess / max(self.weights @ self.sensitivities**2, excess, ROUNDING)))

    @property
    def p_value(self) -> float:
        return chance_of_misfit(self.squares.sum(), self.replicates)


def no_signal(reason: str) -> Fit:
    return Fit(verdict="no_signal", reason=reason)


def unconverged(fit: Fit, stage: str) -> Fit:
    """The `fit` as it stands when that to this `stage` stopped short of its solution."""
    reason = (
        f"The fit to the {stage} did not converge, so the number and its interval may be off. "
        "Take more shots, or shallower --steps."
    )
    return fit.model_copy(update={"verdict": "poor", "reason": reason, "converged": False})


def judge(stages: Sequence[Residuals], twirled: bool, layout: list[int], weigh_size: bool) -> Fit:
    """The verdict on a chain.

    Args:
        stages: The frozen circuits' residuals, then the running ones' if there are any.
        twirled: Whether the gates were twirled.
        layout: The device's qubit at each site.
        weigh_size: Whether a small misfit is let pass. In format 1 none is.
    """
    residuals = Residuals.joined(stages)
    statistic = (residuals.squares.sum() + ROUNDING) / (residuals.expected.sum() + ROUNDING)
    misfit = float(np.sqrt(max(residuals.excess.sum(), 0) / residuals.weights.sum()))
    fit = Fit(
        verdict="good",
        reason="Pauli noise on neighbouring qubits explains the data.",
        statistic=statistic,
        p_value=residuals.p_value,
        misfit=misfit,
    )
    if residuals.p_value >= FALSE_ALARM:
        return fit
    gap = f"expectation values miss the model by {misfit:.2g} beyond shot noise (χ²/dof {statistic:.3g})"
    fit.possible_bias = min(residuals.size * (1 if twirled else _UNTWIRLED_FACTOR), 1) if weigh_size else 0
    if weigh_size and fit.possible_bias <= MAX_BIAS:
        fit.reason = (
            f"Pauli noise explains nearly all of the data: {gap}. That can move the number by "
            f"{fit.possible_bias:.0%} at most, and its interval is widened by as much."
            + " The circuits were not twirled, which is the likely cause."
            * (not twirled)
        )
    else:
        fit.verdict = "poor"
        cause = _likely_cause(residuals, stages, twirled, layout)
        fit.reason = f"Pauli noise does not explain the data: {gap}. {cause}"
    return fit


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
        return "The Clifford circuits fit and the automaton does not: errors may depend on the RY angle."
    return "Likely causes are drift, leakage, or crosstalk beyond neighbours."
