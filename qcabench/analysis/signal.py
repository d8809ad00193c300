"""The share of the automaton's exactly known signal that is left, and the two figures that rest on it and on no fit.

The *signal* of some circuits is Σ m₀ y / Σ m₀² over their short Majorana pairs. Here m₀ is a pair's exact mean, and y
is its measured one, corrected for readout.

The *steps to half the signal* take those sums over all four states of the running circuits at one depth. The logarithm
of that signal is interpolated between the depths.

*Plain over twirled* is ln p / ln t, for the signal p of the plain circuits, and t of the running circuits that are the
same but for their twirl. A signal falls as e^(−error × gates), so this is a ratio of errors. Pauli noise gives 1, or
less where the twirl adds pulses. Coherent errors add up in a plain circuit, and give more.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.readout import without_contrast
from qcabench.analysis.running_fit import readable_pairs
from qcabench.analysis.statistics import (
    FALSE_FINDING,
    ROUNDING,
    Measured,
    Sample,
    interval,
    mapped,
    upper_tail,
)
from qcabench.exact.noisy_pairs import NoisyPairs, PairQuery
from qcabench.model.automaton import rotated_frame
from qcabench.model.majorana import pair_sites
from qcabench.model.noise import Channels
from qcabench.plans.suites import RUNNING_STATES
from qcabench.result.rows import Depth, Estimate, Finding
from qcabench.result.run import Check

# Pairs whose exact means add up to less than this, squared, have no signal to divide by.
LEAST_SIGNAL = 0.05
# A signal or a slope is used from this many standard errors, where its error is near enough to linear.
_CLEAR_SIGMAS = 4
# The line is extended past the deepest circuit only from a signal under this, and so to under twice its depth.
_NEAR_HALF = 0.7
# ln(signal) bends, as its strings decay at different rates. If those have a variance of up to a quarter of their mean's
# square, a line through the values l₁ and l₂ is off at l by up to this times |(l − l₁)(l − l₂)|.
_BEND = 1 / 8
# The exact signal also wavers from step to step, which no line can follow. Its rate of decay keeps within the first
# share of its mean until the fronts from the chain's two ends have crossed it, after about 0.7 steps a site. From then
# on it strays by the second share, on 8 qubits as on 100.
_CALM, _WAVER, _STEPS_PER_SITE = 0.005, 0.08, 0.65
# A plain circuit with less of its signal is as good as dead, and counts as having this much. So the ratio is finite.
_DEAD_SIGNAL = 0.01
# A smaller ratio is no finding, however sure. Drift between the circuits can make a few percent.
_LEAST_RATIO = 1.05


def _signal(by_chain: Sequence[tuple[ChainData, Sequence[Sample]]]) -> Measured | None:
    """That of the samples of each chain together, if they have any."""
    overlaps, norm = [], 0.0
    for data, samples in by_chain:
        automaton, readout = rotated_frame(data.chain.automaton), data.readout
        if not (automaton.free and readout.calibrating_shots) or readout.fails:
            continue
        queries = [
            PairQuery(each.spec.state, each.spec.steps, readable_pairs(each, readout)) for each in samples
        ]
        channels = Channels.of_chain(automaton)
        engine = NoisyPairs(automaton, channels, queries)
        noiseless = engine.by_query(engine.values(np.zeros((1, len(channels), 16)))[0])
        for sample, query, exact in zip(samples, queries, noiseless):
            if len(exact):
                sites = pair_sites(query.pairs, automaton)
                overlaps.append(
                    without_contrast(readout.measure(sample, sites), sites, readout.losses) @ exact
                )
                norm += exact @ exact
    return reduce(add, overlaps).scaled(1 / norm) if norm > LEAST_SIGNAL else None


def signal_by_depth(data: ChainData) -> dict[int, Measured]:
    """That of the running circuits in `data`, at each depth past 0 at which all their states have shots."""
    signals = {
        steps: _signal([(data, list(by_state.values()))])
        for steps, by_state in data.by_depth("running").items()
        if steps and len(by_state) >= RUNNING_STATES
    }
    return {steps: signal for steps, signal in signals.items() if signal}


def steps_to_half(signals: dict[int, Measured], qubits: int, dof: float) -> Depth | None:
    """From the `signals` of this many `qubits`, whose errors have this `dof`. None if even the first is lost."""
    depths, logs = [0], [Measured.exact(np.array(0.0))]
    for steps, signal in signals.items():
        if signal.value <= _CLEAR_SIGMAS * signal.sigma:
            break
        depths.append(steps)
        logs.append(signal.through(np.log))
        if signal.value < 0.5:
            break
    if len(depths) == 1:
        return None
    half, (before, after) = np.log(0.5), logs[-2:]
    if after.value > np.log(_NEAR_HALF) or (before - after).value < _CLEAR_SIGMAS * (before - after).sigma:
        # The last two depths give no slope to follow. The line from the start serves, if the signal is near half.
        depths[-2], before = 0, logs[0]
    if after.value > np.log(_NEAR_HALF) or -after.value < _CLEAR_SIGMAS * after.sigma:
        sure = [steps for steps, each in signals.items() if interval(each.value, each.sigma, dof).low > 0.5]
        return Depth(value=None, low=max(sure, default=0), high=None)
    ends = Measured.stacked([before, after])
    span = depths[-1] - depths[-2]
    found = ends.through(
        lambda each: depths[-2] + span * (half - each[..., 0]) / (each[..., 1] - each[..., 0])
    )
    bend = _BEND * abs(np.prod(half - ends.value)) * span / (before.value - after.value)
    waver = _WAVER if max(depths[-1], float(found.value)) > _STEPS_PER_SITE * qubits else _CALM
    estimate = interval(found.value, found.sigma, dof, (0, np.inf), float(bend / found.value) + waver)
    return Depth(**dict(estimate))


def plain_over_twirled(
    chains: Sequence[ChainData], dof: float
) -> tuple[Estimate | None, Check, list[Finding]]:
    """The ratio over all the `chains`, whose errors have this `dof`; its check; and any finding."""
    twins = [
        (data, plain, twirled)
        for data in chains
        for plain in data.samples("plain")
        for twirled in data.samples("running")
        if data.twirled and twirled.spec == plain.spec
    ]
    plain = _signal([(data, [sample]) for data, sample, _ in twins])
    twirled = _signal([(data, [sample]) for data, _, sample in twins])
    if not (plain and twirled) or twirled.value < _CLEAR_SIGMAS * twirled.sigma:
        return None, Check.of("coherent", None), []
    # The twirls of one circuit may be few, and coherent errors make them scatter most.
    dof, loss, ratio = min(dof, twins[0][2].dof), twirled - plain, None
    if 1 - twirled.value > _CLEAR_SIGMAS * twirled.sigma + ROUNDING:
        # ln p bends, so the interval is made for p, with the error of t moved onto it: p = t^ratio.
        kept, log_twirled = max(float(plain.value), _DEAD_SIGNAL), np.log(twirled.value)
        slope = np.log(kept) / log_twirled * kept / twirled.value
        signal = interval(plain.value, (plain - twirled.scaled(slope)).sigma, dof, (_DEAD_SIGNAL, np.inf))
        ratio = mapped(signal, lambda each: float(np.log(each) / log_twirled))
    surely_more = upper_tail(loss.value - ROUNDING, loss.sigma, dof) < FALSE_FINDING
    found = bool(surely_more and (ratio is None or ratio.value > _LEAST_RATIO))
    finding = Finding(kind="coherent", qubits=[], size=ratio.value if ratio else None)
    return ratio, Check.of("coherent", found), [finding] if found else []
