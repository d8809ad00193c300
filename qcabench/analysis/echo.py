"""Error per CZ from forward-and-back circuits, for automata with no exact forward prediction.

Over random Pauli product states, the mean of (−1/2)^(flipped sites) is the process fidelity of those sites
(Proctor et al., arXiv:2112.09853). On a long chain that is too small to measure, so it is built from sliding
windows: ln F = Σ ln F(window) − Σ ln F(overlap), which counts each compact error once.
"""

from collections.abc import Sequence

import numpy as np

from qcabench.analysis.observations import Observer, Sample
from qcabench.analysis.records import EchoRow, Fit
from qcabench.analysis.score import Score, no_signal, readout_fault
from qcabench.analysis.statistics import FALSE_ALARM, interval, jackknife_sigma, mapped, upper_tail
from qcabench.model import states
from qcabench.model.arrays import Array

_WINDOW = 6
# Past this, errors that cancel within a window start to matter.
_MIN_WINDOW_FIDELITY = 0.1
# The method's own error, as a share of the result; see docs/score.md.
_SYSTEMATIC = 0.02
_MIN_STATES = 4


def echo_score(samples: Sequence[Sample], observer: Observer, cz_per_step: int, twirled: bool) -> Score:
    by_depth: dict[int, dict[str, Sample]] = {}
    for sample in samples:
        by_depth.setdefault(sample.spec.steps, {})[sample.spec.state] = sample
    by_depth = {steps: found for steps, found in sorted(by_depth.items()) if len(found) >= _MIN_STATES}
    if len(by_depth) < 2 or 0 not in by_depth:
        return Score(
            no_signal("The echo needs shots at t = 0 and at one more depth. Collect the missing circuits.")
        )
    if fault := readout_fault(observer):
        return Score(fault)
    if observer.unreadable.any():
        return Score(no_signal("The readout of a qubit carries no signal. Choose a layout that avoids it."))

    names = sorted({state for found in by_depth.values() for state in found})
    depths, decays = [], []
    for steps, found in by_depth.items():
        fidelities = {state: _window_fidelities(sample, observer) for state, sample in found.items()}
        total, signs = (
            np.sum([each for each, _ in fidelities.values()], axis=0),
            next(iter(fidelities.values()))[1],
        )
        # The states are random too, so the jackknife leaves out whole states.
        means = [total / len(found)] + [
            (total - fidelities[name][0]) / (len(found) - 1) if name in found else total / len(found)
            for name in names
        ]
        if np.min(means) < _MIN_WINDOW_FIDELITY:
            break
        depths.append(steps)
        decays.append(-np.log(means) @ signs)
    if len(depths) < 2:
        return Score(
            no_signal("The device is too noisy to score: too little of the shallowest echo returns.")
        )

    gates = 2 * cz_per_step * np.array(depths[1:])
    decay = np.array(decays[1:]) - decays[0]
    rates = decay / gates[:, None]
    weights = 1 / (jackknife_sigma(rates[:, 1:].T) ** 2 + (_SYSTEMATIC * rates[:, 0]) ** 2 + 1e-24)
    rate, freedom = weights @ rates / weights.sum(), len(names) - 1
    sigma = np.hypot(jackknife_sigma(rate[1:]), _SYSTEMATIC * rate[0])
    rows = [
        EchoRow(
            steps=steps,
            cz=count,
            fidelity=mapped(
                interval(each[0], jackknife_sigma(each[1:]), freedom, (0, np.inf)), lambda x: np.exp(-x)
            ),
        )
        for steps, count, each in zip(depths[1:], gates, decay)
    ]
    error = mapped(interval(rate[0], sigma, freedom, (0, np.inf)), lambda x: -np.expm1(-x))
    return Score(_judge(rates - rate, rate[0], freedom, twirled), error, echo=rows)


def _window_fidelities(sample: Sample, observer: Observer) -> tuple[Array, Array]:
    """The fidelity of each window and overlap, and its sign in the sum."""
    automaton = sample.spec.automaton
    signs = (1 - 2.0 * states.bits_of(sample.spec.state)) / observer.contrast.value
    factors = 0.25 + 0.75 * observer.spins(sample)[:-1] * signs.astype(np.float32)[:, None]
    if automaton.qubits <= _WINDOW + 2:
        return factors.prod(axis=0).mean(keepdims=True, dtype=float), np.ones(1)
    if automaton.ring:
        factors = np.vstack([factors, factors[: _WINDOW - 1]])
    count = len(factors) - _WINDOW + 1
    shorter = np.ones_like(factors[:count])
    for place in range(_WINDOW - 1):
        shorter *= factors[place : place + count]
    windows = (shorter * factors[_WINDOW - 1 :]).mean(axis=1, dtype=float)
    overlaps = shorter[(not automaton.ring) :].mean(axis=1, dtype=float)
    return np.concatenate([windows, overlaps]), np.repeat([1.0, -1.0], [len(windows), len(overlaps)])


def _judge(deviations: Array, rate: float, freedom: int, twirled: bool) -> Fit:
    """Whether every depth gives the same error per CZ."""
    if len(deviations) < 2:
        return Fit(
            verdict="good", reason="Only one echo depth has signal, so the shape of the decay is untested."
        )
    sigmas = np.hypot(jackknife_sigma(deviations[:, 1:].T), _SYSTEMATIC * rate) + 1e-12
    p_value = min(1.0, 2 * len(sigmas) * float(upper_tail(np.abs(deviations[:, 0]), sigmas, freedom).min()))
    statistic = float(np.mean((deviations[:, 0] / sigmas) ** 2))
    if p_value >= FALSE_ALARM:
        return Fit(
            verdict="good",
            reason="The echo decays exponentially with depth.",
            statistic=statistic,
            p_value=p_value,
        )
    cause = (
        "drift or leakage" if twirled else "coherent error or relaxation, as the circuits were not twirled"
    )
    spread = np.ptp(deviations[:, 0]) / max(abs(rate), 1e-12)
    reason = (
        f"The echo does not decay exponentially: its depths differ by {spread:.0%} in error. "
        f"The likely cause is {cause}."
    )
    return Fit(verdict="poor", reason=reason, statistic=statistic, p_value=p_value)
