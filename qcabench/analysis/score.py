"""The two-stage score, and the cases in which there is none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from qcabench.analysis.frozen import FrozenDesign, FrozenFit, fit_frozen
from qcabench.analysis.observations import Observer, Sample
from qcabench.analysis.records import EchoRow, Estimate, Fit
from qcabench.analysis.residuals import judge
from qcabench.analysis.running import fit_running
from qcabench.analysis.statistics import Measured, interval
from qcabench.model.arrays import Array
from qcabench.model.noise import bond_errors, error_per_cz
from qcabench.runs.suites import FROZEN_BASES

_MAX_RUNNING_OVER_FROZEN = 4
_NO_SHAPE = (
    "The frozen circuits show far less error than the running ones, so they give no shape to the noise. "
    "A compiler has probably cancelled their CZ gates: keep the barriers, or turn its optimiser off."
)


@dataclass(eq=False)
class Score:
    fit: Fit
    error_per_cz: Estimate | None = None
    frozen_error_per_cz: Estimate | None = None
    running_over_frozen: Estimate | None = None
    forward: bool = False
    rates: Measured | None = None
    frozen: FrozenFit | None = None
    design: FrozenDesign | None = None
    echo: list[EchoRow] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def no_signal(reason: str) -> Fit:
    return Fit(verdict="no_signal", reason=reason)


def readout_fault(observer: Observer) -> Fit | None:
    if observer.unreadable.mean() < 0.5:
        return None
    return no_signal(
        "Even the circuits with no CZ do not return the states that were prepared. The readout is failing, "
        "there are too few shots, or these shots are not from this plan's circuits."
    )


def readout_notes(observer: Observer, layout: list[int]) -> list[str]:
    notes = {
        "The readout of qubits {} carries no signal, so their errors are assumed, not measured.": observer.unreadable,
        "Qubits {} were read in one state only at t = 0. Their readout error is that state's, and the fit may be "
        "poor for that reason alone. Collect the missing circuits.": observer.read_in_one_state,
    }
    return [
        note.format(", ".join(str(layout[site]) for site in np.flatnonzero(sites)))
        for note, sites in notes.items()
        if sites.any()
    ]


def chain_error(rates: Array) -> Array:
    return error_per_cz(np.minimum(bond_errors(rates), 0.999))


def headline(error: Measured, freedom: float) -> Estimate:
    return interval(error.value, error.sigma, freedom, (0, 1))


def two_stage_score(
    frozen: Sequence[Sample], running: Sequence[Sample], observer: Observer, layout: list[int], twirled: bool
) -> Score:
    depths = {sample.spec.steps for sample in frozen}
    if len(depths) < 2:
        return Score(
            no_signal(
                "The score needs frozen circuits at two depths, and they are not there. "
                "Collect the missing circuits, or plan with --steps beyond 0."
            )
        )
    bases = len({sample.spec.basis for sample in frozen if sample.spec.steps})
    if 2 * bases < len(FROZEN_BASES):
        return Score(
            no_signal(
                f"Only {bases} of the {len(FROZEN_BASES)} frozen bases have shots beyond t = 0, too few to tell "
                "the types of error apart. Collect the missing circuits."
            )
        )
    if fault := readout_fault(observer):
        return Score(fault)
    design = FrozenDesign(frozen[0].spec.automaton)
    shape = fit_frozen(design, frozen, observer)
    score = Score(judge([shape.residuals], twirled, layout), notes=readout_notes(observer, layout))
    shallowest = min(depths - {0})
    if 2 * len(shape.silent_sites) >= len(layout):
        return Score(_too_noisy(shallowest))
    score.rates, score.frozen, score.design = shape.rates, shape, design
    if shape.silent_sites:
        names = ", ".join(str(layout[site]) for site in shape.silent_sites)
        score.fit = no_signal(
            f"Qubits {names} lose all signal within {shallowest} steps, so the chain's mean error has no upper "
            "bound. The other bonds are measured on frozen circuits. Choose a layout that avoids these qubits."
        )
        return score

    frozen_error = shape.rates.through(chain_error)
    score.frozen_error_per_cz = headline(frozen_error, observer.freedom)
    size = fit_running(running, observer, shape.rates, shape.readout, design) if running else None
    if size is None:
        score.notes.append(
            "No running circuit beyond t = 0 has shots, so the error is that of frozen circuits."
        )
    else:
        score.rates, score.forward = size.rates, True
        score.fit = judge([shape.residuals, size.residuals], twirled, layout)
        if size.factor:
            score.running_over_frozen = interval(size.factor.value, size.factor.sigma, observer.freedom)
    error = score.rates.through(chain_error)
    estimate = headline(error, observer.freedom)
    if estimate.high > 0.05 and estimate.high > 3 * estimate.low:
        return Score(_too_noisy(shallowest))
    if size and not size.factor and error.value < 4 * error.sigma:
        estimate.low = 0.0  # Neither stage resolved any decay.
    score.error_per_cz = estimate
    if estimate.low > _MAX_RUNNING_OVER_FROZEN * score.frozen_error_per_cz.high:
        score.rates, score.fit = None, score.fit.model_copy(update={"verdict": "poor", "reason": _NO_SHAPE})
    if bases < len(FROZEN_BASES):
        score.notes.append("Some frozen bases have no shots, so part of the noise's shape is assumed.")
    deepest = max(sample.spec.steps for sample in (running if size else frozen))
    score.notes += depth_advice(estimate, deepest)
    return score


def depth_advice(error: Estimate, deepest: int) -> list[str]:
    if error.low == 0 and 16 * deepest * error.high > 1:
        return [
            "The interval is too wide to say much. Take more shots, or add shallower depths with --steps."
        ]
    if error.low == 0:
        return [
            f"No decay shows within {deepest} steps. To resolve so small an error, go deeper with --steps."
        ]
    wanted = 2 ** math.ceil(math.log2(1 / (16 * error.value)))
    if 2 * deepest >= wanted:
        return []
    return [
        f"{deepest} steps are too shallow to show much decay. For a tighter interval, reach --steps {wanted}."
    ]


def _too_noisy(steps: int) -> Fit:
    return no_signal(
        f"The device is too noisy to score: too little signal is left at depth {steps}. "
        f"Try {'--steps 0,1,2, ' * (steps > 1)}more shots, or another layout."
    )
