"""The named checks of a run, and the function that makes a verdict of them.

| Check | Is tested if | Fails if | Then |
|---|---|---|---|
| convergence | a coupler was fitted | a fit that the score needs stopped short | poor |
| goodness_of_fit | a coupler was fitted, or two echo depths | a misfit's allowance is over 20% (`headline.py`) | poor |
| running_over_frozen | stage 2 scores a third of the couplers | the stages differ by over 4 times | poor |
| leakage | every chain was read with and without flips | a chain or a qubit leaks | scored by stage 1, ±2% |
| drift | every chain had a frozen circuit at two times | a stretch of the run was worse | widened |
| angle | running circuits feel α, and are twirled or fit | α is surely off, by 1 mrad or more | fitted, so no effect |
| correlations | distant qubits ran together | a pair errs or misreads together | fitted, so no effect |
| loss_shape | Q1 scores it, at two depths or on six bonds | the loss surely misses by 5% in time or place | widened |

The first two *gate* the verdict: it is also poor if either was not tested. An echo, or a folder of format 1, fails on
any significant misfit. A check may add an *allowance*: a share of the score by which its interval is widened, for
systematic error. That is an estimate and no bound. Allowances add, and past 20% in all the verdict is poor.

A run with no score has the verdict `no_signal` or `not_scored` instead, and `Fit.cause` says why.
"""

from collections.abc import Sequence
from typing import Literal, get_args

from qcabench.result.caveats import Caveat
from qcabench.storage import Record

CheckName = Literal[
    "convergence",
    "goodness_of_fit",
    "running_over_frozen",
    "leakage",
    "drift",
    "angle",
    "correlations",
    "loss_shape",
]
Outcome = Literal["passed", "failed", "not_tested"]
Verdict = Literal["good", "poor", "no_signal", "not_scored"]

GATING: tuple[CheckName, ...] = ("convergence", "goodness_of_fit")
MAX_ALLOWANCE = 0.2


class Check(Record):
    name: CheckName
    outcome: Outcome
    allowance: float = 0.0
    """What it adds to `possible_bias`."""

    @classmethod
    def of(cls, name: CheckName, failed: bool | None, allowance: float = 0.0) -> "Check":
        """The check of this `name`, with its `allowance`. `failed` is None if it was not tested."""
        outcome: Outcome = "not_tested" if failed is None else "failed" if failed else "passed"
        return cls(name=name, outcome=outcome, allowance=allowance)

    @classmethod
    def none_tested(cls) -> list["Check"]:
        return [cls.of(name, None) for name in get_args(CheckName) if name != "loss_shape"]


class Fit(Record):
    verdict: Verdict
    reason: str = ""
    checks: list[Check] = []
    cause: Caveat | None = None
    """Why there is no score, or else where a misfit lies, if that is known."""
    statistic: float | None = None
    """Squared residuals over what shot noise alone would give: a reduced χ², 1 for a perfect model."""
    p_value: float | None = None
    misfit: float | None = None
    """The root-mean-square error of the model's expectation values, beyond shot noise."""
    converged: bool = True
    standard_error: float | None = None
    """The statistical error of the score, from shots and twirls."""
    possible_bias: float = 0.0
    """The systematic allowance: the share of the score that is added to each end of its interval."""

    def outcome(self, name: CheckName) -> Outcome:
        """That of the check of this `name`."""
        return next((check.outcome for check in self.checks if check.name == name), "not_tested")


def total_allowance(checks: Sequence[Check]) -> float:
    """That of all the `checks`. At 1 the interval reaches zero."""
    return min(sum(check.allowance for check in checks), 1.0)


def verdict(checks: Sequence[Check]) -> Verdict:
    """Whether a score with these `checks` can be trusted within its interval."""
    outcomes = {check.name: check.outcome for check in checks}
    gated = all(outcomes[name] == "passed" for name in GATING) and outcomes["running_over_frozen"] != "failed"
    return "good" if gated and total_allowance(checks) <= MAX_ALLOWANCE else "poor"
