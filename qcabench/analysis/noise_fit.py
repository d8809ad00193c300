"""The fitted noise: each chain's stage 1, leakage, drift and stage 2 in turn, and then all the chains pooled.

A coupler, an idle qubit or a pair's crosstalk may have a channel in several passes. Those are one *part*. Every pass
has the same shots and depths, so their replicates are pooled with equal weights: weights from their own intervals would
favour those that came out low. Nothing is clipped until it is shown. One chain is a chip of one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.charge_fit import fit_charge, too_fast_to_follow
from qcabench.analysis.drift import Drift, measure_drift
from qcabench.analysis.frozen_fit import FrozenDesign, FrozenFit, fit_frozen
from qcabench.analysis.leakage import Leakage, measure_leakage
from qcabench.analysis.least_squares import Residuals
from qcabench.analysis.pair_fit import GatePair, with_distant_pairs
from qcabench.analysis.running_fit import DistantNoise, PairModel, RunningFit, fit_running
from qcabench.analysis.statistics import UNSEEN_ERRORS_PER_SIGMA, Measured, interval, intervals
from qcabench.analysis.weak_effects import counted_twice
from qcabench.exact.noisy_pairs import PairQuery
from qcabench.model import Array
from qcabench.model.automaton import rotated_frame, takes_general_template
from qcabench.model.noise import (
    CROSSTALK,
    GATE,
    IDLE,
    NO_QUBIT,
    Channels,
    NoiseModel,
    channel_errors,
    error_slopes,
)
from qcabench.plans.plan import DYNAMICS
from qcabench.plans.suites import FROZEN_BASES
from qcabench.result.rows import Caveat, Estimate

# An interval that reaches past 5% per CZ, and spans more than a factor of 3, says only that a device is noisy.
_NOISY_ERROR, _VAGUE_RATIO = 0.05, 3


@dataclass(frozen=True, eq=False)
class ChainFit:
    data: ChainData
    frozen: FrozenFit | None = None
    running: RunningFit | None = None
    leakage: Leakage | None = None
    drift: Drift | None = None
    counted_twice: Measured | None = None
    """The error per CZ that `frozen` has twice, from weak crosstalk between qubits two or three apart."""
    fault: Caveat | None = None
    """Why the chain as a whole has no score. If it has a `frozen` fit, its other parts are still measured."""

    @property
    def channels(self) -> Channels:
        return Channels.of_chain(self.data.chain.automaton)

    @cached_property
    def lost(self) -> Array:
        """[channels]: those that ran, and left no signal to measure."""
        if self.frozen is None:
            whole_chain = self.fault is not None and self.fault.code in ("readout_fails", "too_noisy")
            return np.asarray(whole_chain & (self.channels.kinds == GATE))
        sites = np.pad(self.frozen.silent | self.data.readout.unreadable, [(0, 0), (0, 1)])
        return np.asarray(sites[self.channels.layer[:, None], self.channels.qubits].any(axis=1))

    @property
    def measured(self) -> Array:
        """[channels]: those that have rates of their own."""
        return np.asarray(~self.lost & (self.frozen.design.unknown.any(axis=1) if self.frozen else False))

    @property
    def leaks(self) -> bool:
        return bool(self.leakage and self.leakage.found)

    @property
    def scoring(self) -> RunningFit | None:
        """Stage 2, if the score rests on it. Running circuits count a leak many times."""
        return self.running if self.running and self.running.converged and not self.leaks else None

    @property
    def converged(self) -> bool:
        return all(stage.converged for stage in (self.frozen, None if self.leaks else self.running) if stage)

    @property
    def frozen_rates(self) -> Measured:
        return self.frozen.rates if self.frozen else Measured.exact(np.zeros((len(self.channels), 15)))

    @property
    def rates(self) -> Measured:
        """Those that the score rests on."""
        return self.scoring.rates if self.scoring else self.frozen_rates

    @cached_property
    def distant(self) -> DistantNoise | None:
        """The errors on pairs of its sites that are not neighbours, if it has any."""
        total = self.frozen_rates.value.sum()
        if not self.data.correlations.gates or total <= 0:
            return None
        channels, change = with_distant_pairs(self.channels, self.data.correlations.gates)
        return DistantNoise(channels, change.value / total)

    def predict(self, queries: Sequence[PairQuery]) -> list[Array]:
        """For each of the `queries`, 2 × pairs: the means with perfect gates, and with the fitted noise."""
        assert self.frozen is not None
        model = PairModel(rotated_frame(self.data.chain.automaton), self.channels, queries, self.distant)
        running = self.running if self.running and self.running.converged else None
        rates = (running or self.frozen).rates.value
        offset = float(running.offset.value) if running and running.offset else 0.0
        # A fit to no decay can dip below zero.
        both = np.stack([np.zeros_like(rates), rates if rates.sum() > 0 else np.zeros_like(rates)])
        return model.by_query(model.means(both, self.frozen.spam.value, offset))

    def caveats(self) -> list[Caveat]:
        """What a reader should know of a chain that was fitted."""
        if self.frozen is None:
            return []
        readout, layout = self.data.readout, np.array(self.data.chain.layout)
        found = [
            Caveat(code="unreadable_qubits", qubits=layout[readout.unreadable].tolist()),
            Caveat(code="read_in_one_state", qubits=layout[readout.read_in_one_state].tolist()),
        ]
        found = [caveat for caveat in found if caveat.qubits]
        if sites := too_fast_to_follow(self.data, self.frozen):
            found.append(Caveat(code="too_fast_to_follow", qubits=layout[sites].tolist()))
        elif not (self.running or self.fault):
            found.append(Caveat(code="no_running_shots"))
        if _bases_with_gates(self.data) < len(FROZEN_BASES):
            found.append(Caveat(code="missing_bases"))
        if len({sample.spec.steps for sample in self.data.samples("frozen")} - {0}) == 1:
            found.append(Caveat(code="one_depth"))
        phases = self.data.samples("phase")
        if phases and not any(sample.spec.refocused for sample in phases):
            found.append(Caveat(code="swaps_unknown"))
        return found


def errors_of(rates: Measured) -> Measured:
    """`channel_errors` of the `rates`[channel, 15]."""
    slopes = error_slopes(rates.value).astype(np.float32)
    return Measured(channel_errors(rates.value), np.einsum("rck,ck->rc", rates.deviations, slopes))


def fit_chain(data: ChainData) -> ChainFit:
    """All the fits to the `data` of a chain, unless too many of its frozen circuits are missing or dead."""
    samples, bases = data.samples("frozen"), _bases_with_gates(data)
    depths = {sample.spec.steps for sample in samples}
    if len(depths) < 2:
        return ChainFit(data, fault=Caveat(code="too_few_depths"))
    if 2 * bases < len(FROZEN_BASES):
        return ChainFit(data, fault=Caveat(code="too_few_bases", numbers=[bases]))
    if data.readout.fails:
        return ChainFit(data, fault=Caveat(code="readout_fails"))

    design = FrozenDesign(data.chain.automaton, data.frozen_bases, data.sublayers)
    frozen = fit_frozen(design, samples, data.readout)
    fit, too_noisy = ChainFit(data, frozen), Caveat(code="too_noisy", numbers=[min(depths - {0})])
    silent = np.array(data.chain.layout)[frozen.silent.any(axis=0)].tolist()
    if silent and fit.lost[fit.channels.kinds == GATE].mean() > 0.5:
        return ChainFit(data, fault=too_noisy)
    if data.separates_sublayers:
        leakage = measure_leakage(data)
        twice = counted_twice(data, frozen.rates)
        fit = replace(fit, leakage=leakage, drift=measure_drift(data, leakage), counted_twice=twice)
    if silent:  # No pair of stage 2 crosses a dead part.
        return replace(fit, fault=Caveat(code="silent_qubits", qubits=silent, numbers=too_noisy.numbers))

    running = stage_2(data, frozen, fit.distant)
    rates = (running if running and not fit.leaks else frozen).rates
    error = errors_of(rates.linear(fit.channels.marginals)).through(fit.channels.mean_error)
    found = interval(error.value, error.sigma, data.readout.dof, (0, 1))
    # One very bad coupler can do this to a short chain. It spoils no other coupler's frozen circuits.
    vague = found.high > max(_NOISY_ERROR, _VAGUE_RATIO * found.low)
    return replace(fit, fault=too_noisy) if vague else replace(fit, running=running)


def stage_2(data: ChainData, frozen: FrozenFit, distant: DistantNoise | None) -> RunningFit | None:
    """The size of the noise in `frozen` and `distant` that the automaton in `data` asks for."""
    if takes_general_template(data.chain.automaton):
        return None if too_fast_to_follow(data, frozen) else fit_charge(data, frozen)
    return fit_running(
        data.samples(*DYNAMICS), data.readout, frozen.rates, frozen.spam, frozen.design, distant
    )


def _bases_with_gates(data: ChainData) -> int:
    """In the sub-layer that has the fewest."""
    specs = [sample.spec for sample in data.samples("frozen") if sample.spec.steps]
    return min(len({spec.basis for spec in specs if spec.sublayer == each}) for each in data.sublayers)


class Parts:
    """The channels of all the chains' `fits`, end to end, then those of any distant `pairs`, and the parts they make.

    Attributes:
        rates: Channels × 15, from stage 1.
        weights: [channels]: how much each counts in the headline, so that each measured coupler counts once.
        couplers: How many were measured.
        part_of: [channels]: the number of each one's part.
        kinds: [parts]
        qubits: Parts × 2, ascending but for NO_QUBIT.
        distant: [parts]: the crosstalk of qubits that are not neighbours in a chain. Each sub-layer's is a part.
        measured: [parts]: those that have an error of their own.
        lost: [parts]: those that left no signal in some pass.
    """

    def __init__(self, fits: Sequence[ChainFit], pairs: Sequence[GatePair] = ()) -> None:
        self.fits = fits
        self.dof = min(fit.data.readout.dof for fit in [fit for fit in fits if fit.frozen] or fits)
        layouts, passes = zip(*((fit.data.chain.layout, fit.data.pass_number) for fit in fits))
        of_chains = Channels.joined([fit.channels for fit in fits], layouts, passes)
        channels, self._change = with_distant_pairs(of_chains, pairs)
        self.channels, self._pair_count = channels, len(pairs)
        self.rates = self._joined([fit.frozen_rates for fit in fits]) + self._change
        self.descending = (channels.qubits[:, 0] > channels.qubits[:, 1]) & (channels.kinds != IDLE)
        ascending = np.where(self.descending[:, None], channels.qubits[:, ::-1], channels.qubits)
        apart = np.where(np.arange(len(channels)) < len(of_chains), 0, 1 + channels.layer)
        parts, self.part_of = np.unique(
            np.column_stack([channels.kinds, ascending, apart]), axis=0, return_inverse=True
        )
        self.kinds, self.qubits, self.distant = parts[:, 0], parts[:, 1:3], parts[:, 3] > 0
        # Crosstalk cannot be told from the error of a part beside it that has no signal.
        self.sides = channels.part_at[channels.layer[:, None], channels.qubits]
        own = np.concatenate([fit.measured for fit in fits] + [np.ones(len(pairs), dtype=bool)])
        self.in_fit = own & ((channels.kinds != CROSSTALK) | own[self.sides].all(axis=1))
        times = np.bincount(self.part_of, self.in_fit)
        self.lost = np.bincount(self.part_of, self.padded(np.concatenate([fit.lost for fit in fits]))) > 0
        self.measured = (times > 0) & ~(self.lost & (self.kinds == GATE))
        shares = self.in_fit / np.maximum(times, 1)[self.part_of]
        self._mean = sparse.csr_array((shares, (self.part_of, np.arange(len(channels)))))
        self.weights = self.counting_once(self.in_fit & self.measured[self.part_of])
        self.couplers = self.weights[channels.kinds == GATE].sum()

    def padded(self, of_chains: Array) -> Array:
        """What is known `of_chains`[channel, …], with zeros for the distant pairs."""
        return np.pad(of_chains, [(0, self._pair_count)] + [(0, 0)] * (of_chains.ndim - 1))

    @cached_property
    def scored_rates(self) -> Measured:
        """Those that the score rests on. Stage 2 scales the distant pairs with all the rest."""
        rates = self._joined([fit.rates for fit in self.fits])
        if not self._pair_count:
            return rates
        return rates + self._change.scaled(rates.value.sum() / (self.rates.value - self._change.value).sum())

    def _joined(self, by_chain: list[Measured]) -> Measured:
        return Measured.joined([*by_chain, Measured.exact(np.zeros((self._pair_count, 15)))])

    def counting_once(self, counted: Array) -> Array:
        """[channels]: 1/n for a gate that is `counted` in n passes. Other channels follow the gates beside them."""
        channels = self.channels
        weights = counted / np.maximum(np.bincount(self.part_of, counted), 1)[self.part_of]
        other_gate = channels.part_at[channels.layer ^ 1, channels.qubits[:, 0]]
        weights = np.where(channels.kinds == IDLE, counted * weights[other_gate], weights)
        return np.where(channels.kinds == CROSSTALK, counted * weights[self.sides].mean(axis=1), weights)

    def pooled(self, by_channel: Measured) -> Measured:
        """[part, …]: the mean of `by_channel`[channel, …] over the passes that measured each part."""

        def mean(values: Array) -> Array:
            return np.asarray((self._mean @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:]))

        return Measured(mean(by_channel.value), mean(by_channel.deviations.swapaxes(0, 1)).swapaxes(0, 1))

    @cached_property
    def marginals(self) -> Measured:
        """Channels × 15: the rates of each gate or idle qubit with the crosstalk on it, and each crosstalk's alone."""
        return self.rates.linear(self.channels.marginals)

    @cached_property
    def channel_errors(self) -> Measured:
        """[channels]: those of the `marginals`."""
        return errors_of(self.marginals)

    @cached_property
    def errors(self) -> Measured:
        """[parts]"""
        return self.pooled(self.channel_errors)

    @cached_property
    def shares(self) -> list[float]:
        """Each chain's share of the measured couplers."""
        gates = self.weights * (self.channels.kinds == GATE)
        ends = np.cumsum([len(fit.channels) for fit in self.fits])
        return [float(own.sum() / max(gates.sum(), 1)) for own in np.split(gates, ends[:-1])]

    @cached_property
    def unseen(self) -> float:
        """The least standard error of one coupler's error, from how often the frozen circuits ran its gate."""
        counts = [fit.data.gate_shots("frozen") for fit in self.fits if fit.frozen]
        return UNSEEN_ERRORS_PER_SIGMA / max(min(counts, default=1), 1)

    def sigmas(self, errors: Measured) -> Array:
        """The standard errors of `errors` of single parts, which are never zero."""
        return np.asarray(np.hypot(errors.sigma, self.unseen))

    def estimates(self, errors: Measured, allowances: Array | float = 0.0) -> list[Estimate]:
        """The intervals of `errors` of single parts, in flat order, with their systematic `allowances`."""
        return intervals(errors.value, self.sigmas(errors), self.dof, (0, 1), allowances)

    @cached_property
    def frozen_residuals(self) -> Residuals:
        """Those of stage 1, by the device's qubits."""
        return self.on_device([fit.frozen for fit in self.fits])

    @cached_property
    def residuals(self) -> Residuals:
        """Those of stage 1, and of stage 2 where it is relied on, by the device's qubits."""
        stage_1 = [fit.frozen for fit in self.fits]
        return self.on_device(stage_1, [None if fit.leaks else fit.running for fit in self.fits])

    def on_device(self, *stages: Sequence[FrozenFit | RunningFit | None]) -> Residuals:
        """The summed residuals of the `stages`, each of which has an entry for each chain, by the device's qubits."""
        width = self.channels.part_at.shape[1]
        moved = [
            stage.residuals.moved(fit.data.chain.layout, width)
            for fit, *own in zip(self.fits, *stages)
            for stage in own
            if stage and stage.residuals
        ]
        return Residuals(*(np.sum(field, axis=0) for field in zip(*moved)))

    def local_misfits(self) -> Array:
        """[parts]: the size of stage 1's misfit on each one's qubits."""
        part, end = np.nonzero(self.qubits != NO_QUBIT)
        shape = len(self.qubits), self.channels.part_at.shape[1]
        holds = sparse.csr_array((np.ones(len(part)), (part, self.qubits[part, end])), shape=shape)
        return self.frozen_residuals.summed(holds).local_sizes()

    def noise_model(self, readout: Array) -> NoiseModel:
        """Stage 1's rates, with this `readout`[qubit, 2]. It leaves out the chains that were not fitted."""
        channels = self.channels
        fitted = np.repeat(
            [fit.frozen is not None for fit in self.fits], [len(fit.channels) for fit in self.fits]
        )
        kept = np.append(fitted, np.ones(self._pair_count, dtype=bool))
        kept &= kept[self.sides].all(axis=1) | (channels.kinds != CROSSTALK)
        # Beside a part with no signal, crosstalk is only noise.
        unknown = ((channels.kinds == CROSSTALK) & ~self.in_fit)[:, None]
        rates = self.rates.value - channels.compensated(self.rates.value * unknown)
        gates = channels.table[kept & (channels.kinds == GATE)].tolist()
        layers = tuple(
            tuple((a, b) for _, own, a, b in gates if own == layer) for layer in range(len(channels.layers))
        )
        return NoiseModel(Channels(layers, channels.table[kept]), rates[kept], readout)
