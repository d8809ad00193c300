"""The score of several chains: the mean over the measured couplers, each counted once.

A coupler that is measured in n chains has the weight w = 1/n in each, and one with no signal has none. With
the losses ℓ = −ln(1 − error) of stage 1, a chain adds

    Σ w ℓ(coupler) + Σ w ℓ(idle end) − Σ w̄ ℓ(crosstalk) + (Σ w) · (its score − its frozen score).

Crosstalk is in the errors of the parts on both of its sides, so it is taken out once, with their mean weight w̄.
The last term carries stage 2 over. The error per CZ is 1 − exp(−sum / couplers).

Crosstalk between two chains of one pass is counted in both, since no circuit reads it.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from qcabench.analysis.chain_analysis import ChainAnalysis
from qcabench.analysis.noise.bonds import idle_errors
from qcabench.analysis.noise.fitted_noise import coupler_errors, crosstalk_errors
from qcabench.analysis.noise.layer_fidelity import layer_fidelity_error
from qcabench.analysis.noise.score import Score
from qcabench.analysis.noise.suspects import crosstalk_is_measured
from qcabench.analysis.noise.verdict import MAX_BIAS, Fit, no_signal
from qcabench.analysis.statistics.estimates import Estimate, interval, mapped, mean_estimate, widened
from qcabench.analysis.statistics.replicates import Measured
from qcabench.device.calibration import Device
from qcabench.model.arrays import Array
from qcabench.model.noise import idle_ends

# Stands in for the error of a part with no signal, which has no weight, to keep its logarithm finite.
_MAX_ERROR = 0.999


def bond_weights(chains: Sequence[ChainAnalysis]) -> list[Array]:
    """w, for each bond of each of the `chains`."""
    times = Counter(frozenset(row.qubits) for each in chains for row in each.bonds if row.error)
    return [
        np.array([1 / times[frozenset(row.qubits)] if row.error else 0 for row in each.bonds])
        for each in chains
    ]


def pooled_score(chains: Sequence[ChainAnalysis]) -> Score:
    """The score of all the `chains` together. That of one chain is its own."""
    if len(chains) == 1:
        return chains[0].score
    scored = [(each, weights) for each, weights in zip(chains, bond_weights(chains)) if weights.any()]
    if not scored:
        return Score(no_signal(f"No chain has a score. {chains[0].score.fit.reason}"))
    couplers = sum(weights.sum() for _, weights in scored)
    frozen = carried = Measured.exact(np.array(0.0))
    for each, weights in scored:
        frozen += _frozen_loss(each, weights / couplers)
        if each.score.error and each.score.frozen_noise:
            gain = each.score.error - each.score.frozen_noise.error_per_cz
            carried += gain.scaled(weights.sum() / couplers)

    error, frozen_error = (loss.through(lambda x: -np.expm1(-x)) for loss in (frozen + carried, frozen))
    freedom = min(each.freedom for each, _ in scored)
    fit = _pooled_fit([(each, weights.sum() / couplers) for each, weights in scored])
    forward = sum(
        weights.sum() for each, weights in scored if each.score.error and each.score.method == "forward"
    )
    ratio = None
    if forward and frozen_error.value > frozen_error.sigma > 0:
        value = error.value / frozen_error.value
        ratio = Measured(value, (error.deviations - value * frozen_error.deviations) / frozen_error.value)
    return Score(
        fit=fit,
        method="forward" if 2 * forward > couplers else "frozen",
        error_per_cz=widened(interval(error.value, error.sigma, freedom, (0, 1)), fit.possible_bias),
        frozen_error_per_cz=interval(frozen_error.value, frozen_error.sigma, freedom, (0, 1)),
        running_over_frozen=interval(ratio.value, ratio.sigma, freedom) if ratio else None,
        notes=tuple(dict.fromkeys(note for each in chains for note in _chain_notes(each))),
    )


def pooled_calibration(chains: Sequence[ChainAnalysis]) -> float | None:
    """The error per CZ that the calibration predicts for the couplers of `chains` that were measured, or else all."""
    weights = bond_weights(chains)
    if len(chains) == 1 or not any(each.any() for each in weights):
        weights = [np.ones(len(each.bonds)) for each in chains]
    spared = [(1 - each.calibration.infidelities).prod(axis=0) for each in chains if each.calibration]
    if len(spared) < len(chains) or not all(each.known.gates.all() for each in chains):
        return None
    with np.errstate(divide="ignore"):
        mean = np.average(np.log(np.concatenate(spared)), weights=np.concatenate(weights))
    return round(float(-np.expm1(mean)), 12) + 0.0


def pooled_layer_fidelity(chains: Sequence[ChainAnalysis], device: Device | None) -> Estimate | None:
    """What layer fidelity would read on the couplers of `chains`, each counted once, with the pulses of `device`."""
    weights, estimates = bond_weights(chains), []
    for each, own in zip(chains, weights):
        error = layer_fidelity_error(each.score, each.chain, device, each.data.twirled, own)
        if error is None:
            return None
        estimates.append(interval(error.value, error.sigma, each.freedom))
    return mapped(mean_estimate(estimates, [own.sum() for own in weights]), lambda error: max(error, 0))


def _frozen_loss(chain: ChainAnalysis, weights: Array) -> Measured:
    assert chain.score.frozen_noise is not None
    rates, ends = chain.score.frozen_noise.rates, idle_ends(chain.chain.automaton)
    idle_weights = [weights[bond] * (site not in chain.score.lost.sites) for site, bond, _ in ends]
    beside = np.concatenate([idle_weights[:1] or [0], weights, idle_weights[1:] or [0]])
    crosstalk_weights = (beside[:-2] + beside[2:]) / 2 * crosstalk_is_measured(chain.score)
    errors = Measured.joined(
        [
            coupler_errors(rates, chain.chain.automaton),
            idle_errors(rates, chain.chain),
            crosstalk_errors(rates),
        ]
    )
    factors = np.concatenate([weights, idle_weights, -crosstalk_weights])
    return errors.through(lambda each: -np.log1p(-np.minimum(each, _MAX_ERROR)) @ factors)


def _pooled_fit(shares: list[tuple[ChainAnalysis, float]]) -> Fit:
    """Each chain's possible bias counts by its share of the couplers. A poor chain's is MAX_BIAS at least."""
    fits = [(each.score.fit, share) for each, share in shares]
    poor = [(fit, share) for fit, share in fits if fit.verdict == "poor"]
    bias = sum(share * max(fit.possible_bias, MAX_BIAS * (fit.verdict == "poor")) for fit, share in fits)
    tested = [(fit, share) for fit, share in fits if fit.p_value is not None]
    pooled = Fit(
        verdict="good",
        reason="Pauli noise on neighbouring qubits explains the data.",
        converged=all(fit.converged for fit, _ in fits),
        possible_bias=min(bias, 1),
    )
    if tested:
        weights = [share for _, share in tested]
        pooled.statistic = float(np.average([fit.statistic or 0 for fit, _ in tested], weights=weights))
        pooled.misfit = float(
            np.average([(fit.misfit or 0) ** 2 for fit, _ in tested], weights=weights) ** 0.5
        )
        pooled.p_value = min(len(tested) * min(fit.p_value or 0 for fit, _ in tested), 1)  # Bonferroni.
    if poor and (bias > MAX_BIAS or 2 * sum(share for _, share in poor) > 1):
        pooled.verdict = "poor"
        pooled.reason = f"{len(poor)} of {len(fits)} chains fit poorly. {poor[0][0].reason}"
    elif bias:
        pooled.reason = (
            f"Pauli noise explains nearly all of the data. The rest can move the number by {bias:.1%}, and its "
            "interval is widened by as much."
        )
    return pooled


def _chain_notes(each: ChainAnalysis) -> list[str]:
    fit, layout = each.score.fit, each.chain.layout
    where = f"The chain from qubit {layout[0]} to qubit {layout[-1]}"
    if fit.verdict == "good":
        return list(each.score.notes)
    if fit.verdict == "no_signal" and any(row.error for row in each.bonds):
        return [
            f"{where} has a part with no signal. Its other couplers count with their error on Clifford circuits."
        ]
    return [f"{where} has {'a poor fit' if fit.verdict == 'poor' else 'no score'}. {fit.reason}"]
