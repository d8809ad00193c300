"""A chain's score, as every method gives it."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from qcabench.analysis.effects.drift import Drift
from qcabench.analysis.effects.findings import Finding
from qcabench.analysis.effects.leakage import Leakage
from qcabench.analysis.noise.fitted_noise import FittedNoise
from qcabench.analysis.noise.frozen_design import FrozenDesign
from qcabench.analysis.noise.lost_signal import LostSignal
from qcabench.analysis.noise.verdict import Fit, no_signal
from qcabench.analysis.observer import Observer
from qcabench.analysis.statistics.estimates import Estimate
from qcabench.analysis.statistics.replicates import Measured
from qcabench.storage import Record

Method = Literal["forward", "frozen", "echo"]


class EchoRow(Record):
    steps: int
    cz: int
    fidelity: Estimate


@dataclass(frozen=True, eq=False)
class Score:
    fit: Fit
    method: Method = "forward"
    error_per_cz: Estimate | None = None
    error: Measured | None = None
    """The same with its replicates, for pooling chains."""
    frozen_error_per_cz: Estimate | None = None
    running_over_frozen: Estimate | None = None
    noise: FittedNoise | None = None
    """After the last stage that ran. None if the shots do not resolve it bond by bond."""
    design: FrozenDesign | None = None
    """What the frozen circuits could see of it."""
    frozen_noise: FittedNoise | None = None
    """The same after stage 1, which is what measures each coupler."""
    frozen_means: Measured | None = None
    """What stage 1 was fitted to: the design's strings in each frozen sample, end to end."""
    lost: LostSignal = field(default_factory=LostSignal)
    """Where the rates are assumed, not measured."""
    leakage: Leakage | None = None
    drift: Drift | None = None
    findings: tuple[Finding, ...] = ()
    echo: tuple[EchoRow, ...] = ()
    notes: tuple[str, ...] = ()


def readout_fault(observer: Observer) -> Fit | None:
    """The verdict if `observer` cannot read half of the chain."""
    if np.mean(observer.unreadable) < 0.5:
        return None
    return no_signal(
        "Even the circuits with no CZ do not return the states that were prepared. The readout is failing, "
        "there are too few shots, or these shots are not from this plan's circuits."
    )
