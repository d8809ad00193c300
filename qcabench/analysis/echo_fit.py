"""Error per CZ from mirror circuits, or echoes, for automata with no exact forward prediction.

Over random Pauli product states, the mean of (−1/2)^(flipped sites) is the process fidelity F of those sites
(Proctor et al., arXiv:2112.09853). On a long chain that is too small to measure, so it is built from sliding
windows: ln F = Σ ln F(window) − Σ ln F(overlap), which counts each compact error once.

Depth t, with n_t CZs there and back, gives the rate r_t = (ln F₀ − ln F_t) / n_t. The error per CZ is
1 − e^(−r), for the mean r of the r_t, weighted by 1 / (σ_t² + (a · r_t)²). The allowance a for the method's own
error is one sigma, and enters the interval and the verdict too.

The states are random too, so standard errors come from a jackknife that leaves out one whole state at a time.
An array with an axis *jackknife* has the estimate from all states first, and then those that leave out each.

It assumes Pauli noise whose errors neither cancel nor outgrow a window.
"""

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.readout import Readout
from qcabench.analysis.score import Score
from qcabench.analysis.statistics import (
    FALSE_ALARM,
    TINY_SIGMA,
    UNSEEN_ERRORS_PER_SIGMA,
    Sample,
    interval,
    jackknife_sigma,
    mapped,
    upper_tail,
)
from qcabench.analysis.verdict import no_score, verdict, with_untested
from qcabench.model import Array, states
from qcabench.model.automaton import Automaton
from qcabench.result.rows import Caveat, EchoRow, Estimate
from qcabench.result.run import Check, Fit

# Sites in a window. An error spreads by a few sites in the suites' echoes, and a wider window has less signal.
_WINDOW = 6
# Up to this length the whole chain has signal enough to be one window.
_MAX_WHOLE_CHAIN = 8
# Depths at which a window falls under this are left out: there, errors that cancel start to matter.
_MIN_WINDOW_FIDELITY = 0.1
# The windows' own error, as a share of the result. They count an error once for each gap of five sites or more in it,
# and the outside of an open chain is one gap. On open chains of 9 they agree with the whole chain to 0.6%, under four
# kinds of noise.
_WINDOW_ALLOWANCE = 0.02
# A jackknife over fewer states says nothing.
_MIN_STATES = 4
# The shape of the decay is tested on t = 0 and two more depths.
_DEPTHS_FOR_SHAPE = 3


def echo_score(data: ChainData) -> Score:
    """Score the echoes of one chain, `data`."""
    by_depth = {steps: own for steps, own in data.by_depth("echo").items() if len(own) >= _MIN_STATES}
    if len(by_depth) < 2 or 0 not in by_depth:
        return Score(no_score(Caveat(code="echo_missing")), "echo")
    if data.readout.unreadable.any():
        return Score(
            no_score(Caveat(code="readout_fails" if data.readout.fails else "echo_unreadable")), "echo"
        )
    automaton = data.chain.automaton
    whole = automaton.qubits <= _MAX_WHOLE_CHAIN
    if automaton.ring and not whole:
        # On a ring, windows miss an error that leaves no gap. In t steps one spreads over up to 4t + 3 sites.
        gapped = {
            steps: own for steps, own in by_depth.items() if 4 * steps + 3 + _WINDOW - 1 <= automaton.qubits
        }
        whole = len(gapped) < min(len(by_depth), _DEPTHS_FOR_SHAPE)
        by_depth = by_depth if whole else gapped
    names = sorted({state for found in by_depth.values() for state in found})
    losses = _log_losses(by_depth, names, data.readout, *windows(automaton, whole))
    if len(losses) < 2:
        return Score(no_score(Caveat(code="echo_too_noisy")), "echo")

    depths = np.array(list(losses)[1:])
    gates = 2 * data.chain.cz_per_step * depths
    decays = np.array([losses[steps] - losses[0] for steps in depths])  # depths × jackknife
    rates = decays / gates[:, None]
    allowance = 0.0 if whole else _WINDOW_ALLOWANCE
    weights = 1 / (_sigma(rates, allowance * rates[:, 0]) ** 2 + TINY_SIGMA**2)
    rate = weights @ rates / weights.sum()

    dof = len(names) - 1
    unseen = UNSEEN_ERRORS_PER_SIGMA / np.array([sum(map(len, by_depth[steps].values())) for steps in depths])
    rows = [
        EchoRow(steps=steps, cz=count, fidelity=mapped(_estimate(decay, least, dof), lambda x: np.exp(-x)))
        for steps, count, decay, least in zip(depths, gates, decays, unseen)
    ]
    least = float(1 / np.sum(gates / unseen))
    statistical, widened = (_estimate(rate, np.hypot(least, each), dof) for each in (0, allowance * rate[0]))
    widening = (widened.high - statistical.high) / widened.value if widened.value else 0.0
    statistic, p_value = (
        _shape_test(rates - rate, allowance * rate[0], dof) if len(depths) > 1 else (None, None)
    )
    checks = with_untested(
        Check.of("convergence", False),  # The estimate has a closed form.
        Check.of("goodness_of_fit", None if p_value is None else p_value < FALSE_ALARM, widening),
    )
    fit = Fit(
        verdict=verdict(checks),
        checks=checks,
        statistic=statistic,
        p_value=p_value,
        standard_error=float(_sigma(rate, least) * np.exp(-widened.value)),
        possible_bias=widening,
    )
    return Score(fit, "echo", mapped(widened, lambda x: -np.expm1(-x)), echo=rows)


def windows(automaton: Automaton, whole_chain: bool) -> tuple[list[Array], Array]:
    """The sites of each window and then of each overlap on the chain of `automaton`, and their signs in ln F.

    The `whole_chain` may be the only window.
    """
    qubits = automaton.qubits
    if whole_chain:
        return [np.arange(qubits)], np.ones(1)
    starts = range(qubits if automaton.ring else qubits - _WINDOW + 1)
    whole = [(start + np.arange(_WINDOW)) % qubits for start in starts]
    # Each window shares all but its last site with the one before it.
    overlaps = [sites[:-1] for sites in (whole if automaton.ring else whole[1:])]
    return whole + overlaps, np.repeat([1.0, -1.0], [len(whole), len(overlaps)])


def _log_losses(
    by_depth: dict[int, dict[str, Sample]],
    names: list[str],
    readout: Readout,
    sites: list[Array],
    signs: Array,
) -> dict[int, Array]:
    """−ln F[jackknife] at each depth, up to the first at which a window has too little signal."""
    losses = {}
    for steps, samples in by_depth.items():
        by_state = {state: _fidelities(sample, sites, readout) for state, sample in samples.items()}
        total, count = np.sum(list(by_state.values()), axis=0), len(by_state)
        left_out = [
            (total - by_state[name]) / (count - 1) if name in by_state else total / count for name in names
        ]
        fidelities = np.array([total / count, *left_out])  # jackknife × windows
        if fidelities.min() < _MIN_WINDOW_FIDELITY:
            break
        losses[steps] = -np.log(fidelities) @ signs
    return losses


def _fidelities(sample: Sample, sites: list[Array], readout: Readout) -> Array:
    """The mean of (−1/2)^(flipped sites) in each window.

    With a spin s that is +1 on a site that returned, that is the product of (1 + 3s)/4. Dividing s by the
    contrast takes out the readout error.
    """
    scale = (1 - 2.0 * states.bits_of(sample.spec.state)) / readout.contrast.value
    factors = (1 + 3 * readout.spins(sample)[:-1] * scale.astype(np.float32)[:, None]) / 4
    return np.array([factors[window].prod(axis=0).mean(dtype=float) for window in sites])


def _sigma(values: Array, allowance: Array | float) -> Array:
    """The standard error of `values`[…, jackknife], with an `allowance` for the method's own error."""
    return np.asarray(np.hypot(jackknife_sigma(values[..., 1:].T), allowance))


def _estimate(values: Array, allowance: float, dof: int) -> Estimate:
    return interval(values[0], _sigma(values, allowance), dof, (0, np.inf))


def _shape_test(departures: Array, allowance: float, dof: int) -> tuple[float, float]:
    """The reduced χ² of the depths' `departures`[depth, jackknife] from the mean rate, and Bonferroni's p-value."""
    sigmas = _sigma(departures, allowance) + TINY_SIGMA
    least_likely = float(upper_tail(np.abs(departures[:, 0]), sigmas, dof).min())
    return float(np.mean((departures[:, 0] / sigmas) ** 2)), min(1.0, 2 * len(sigmas) * least_likely)
