"""One chain's fits: stage 1, then leakage and drift, then stage 2."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.correlations.distant_noise import with_distant_pairs
from qcabench.analysis.effects.drift import Drift, measure_drift
from qcabench.analysis.effects.leakage import Leakage, measure_leakage
from qcabench.analysis.noise.charge_fit import fit_charge, too_fast_to_follow
from qcabench.analysis.noise.frozen_design import FrozenDesign
from qcabench.analysis.noise.frozen_fit import FrozenFit, fit_frozen
from qcabench.analysis.noise.pair_model import DistantNoise, PairModel
from qcabench.analysis.noise.running_fit import RunningFit, fit_running
from qcabench.analysis.statistics.estimates import interval
from qcabench.analysis.statistics.replicates import Measured
from qcabench.exact.noisy import PairQuery
from qcabench.model.arrays import Array
from qcabench.model.automaton import rotated_frame, takes_general_template
from qcabench.model.noise import GATE, Channels, channel_errors, error_slopes
from qcabench.plans.plan import DYNAMICS
from qcabench.plans.suites import FROZEN_BASES
from qcabench.result.caveats import Caveat

# An interval that reaches past 5% per CZ, and spans more than a factor of 3, says only that a device is noisy.
_NOISY_ERROR, _VAGUE_RATIO = 0.05, 3


@dataclass(frozen=True, eq=False)
class ChainFit:
    data: ChainData
    frozen: FrozenFit | None = None
    running: RunningFit | None = None
    leakage: Leakage | None = None
    drift: Drift | None = None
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
        sites = np.pad(self.frozen.silent | self.data.observer.unreadable, [(0, 0), (0, 1)])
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
        both = np.stack([np.zeros_like(rates), rates * (rates.sum() > 0)])
        return model.by_query(model.means(both, self.frozen.spam.value, offset))

    def caveats(self) -> list[Caveat]:
        """What a reader should know of a chain that was fitted."""
        if self.frozen is None:
            return []
        observer, layout = self.data.observer, np.array(self.data.chain.layout)
        found = [
            Caveat(code="unreadable_qubits", qubits=layout[observer.unreadable].tolist()),
            Caveat(code="read_in_one_state", qubits=layout[observer.read_in_one_state].tolist()),
        ]
        found = [caveat for caveat in found if caveat.qubits]
        if sites := too_fast_to_follow(self.data, self.frozen):
            found.append(Caveat(code="too_fast_to_follow", qubits=layout[sites].tolist()))
        elif not (self.running or self.fault):
            found.append(Caveat(code="no_running_shots"))
        if _bases_with_gates(self.data, self.frozen.design) < len(FROZEN_BASES):
            found.append(Caveat(code="missing_bases"))
        if len({sample.spec.steps for sample in self.data.samples("frozen")} - {0}) == 1:
            found.append(Caveat(code="one_depth"))
        if (phases := self.data.samples("phase")) and not any(sample.spec.refocused for sample in phases):
            found.append(Caveat(code="swaps_unknown"))
        return found


def errors_of(rates: Measured) -> Measured:
    """`channel_errors` of the `rates`[channel, 15]."""
    slopes = error_slopes(rates.value).astype(np.float32)
    return Measured(channel_errors(rates.value), np.einsum("rck,ck->rc", rates.deviations, slopes))


def fit_chain(data: ChainData) -> ChainFit:
    """All the fits to the `data` of a chain that has frozen circuits."""
    fit = fit_stage_1(data, FrozenDesign(data.chain.automaton, data.frozen_bases))
    if fit.frozen is None:
        return fit
    leakage = measure_leakage(data)
    return with_stage_2(replace(fit, leakage=leakage, drift=measure_drift(data, leakage)), fits_angle=True)


def fit_stage_1(data: ChainData, design: FrozenDesign) -> ChainFit:
    """The frozen circuits in `data`, which have this `design`, fitted unless too many are missing or dead."""
    samples, bases = data.samples("frozen"), _bases_with_gates(data, design)
    if len({sample.spec.steps for sample in samples}) < 2:
        return ChainFit(data, fault=Caveat(code="too_few_depths"))
    if 2 * bases < len(FROZEN_BASES):
        return ChainFit(data, fault=Caveat(code="too_few_bases", numbers=[bases]))
    if data.observer.fails:
        return ChainFit(data, fault=Caveat(code="readout_fails"))

    frozen = fit_frozen(design, samples, data.observer)
    fit, silent = ChainFit(data, frozen), np.array(data.chain.layout)[frozen.silent.any(axis=0)]
    if not len(silent):
        return fit
    if fit.lost[fit.channels.kinds == GATE].mean() > 0.5:
        return ChainFit(data, fault=_too_noisy(data))
    return replace(
        fit, fault=Caveat(code="silent_qubits", qubits=silent.tolist(), numbers=_too_noisy(data).numbers)
    )


def with_stage_2(fit: ChainFit, fits_angle: bool) -> ChainFit:
    """The `fit` with its running circuits, and if `fits_angle` an offset of α. No pair crosses a dead part."""
    data, frozen = fit.data, fit.frozen
    if frozen is None or fit.fault:
        return fit
    running = stage_2(data, frozen, fits_angle, fit.distant)
    rates = (running if running and not fit.leaks else frozen).rates
    error = errors_of(rates.linear(fit.channels.marginals)).through(fit.channels.mean_error)
    found = interval(error.value, error.sigma, data.observer.dof, (0, 1))
    # One very bad coupler can do this to a short chain. It spoils no other coupler's frozen circuits.
    vague = found.high > max(_NOISY_ERROR, _VAGUE_RATIO * found.low)
    return replace(fit, fault=_too_noisy(data)) if vague else replace(fit, running=running)


def stage_2(
    data: ChainData, frozen: FrozenFit, fits_angle: bool, distant: DistantNoise | None
) -> RunningFit | None:
    """The size of the noise in `frozen` and `distant` that the automaton in `data` asks for, and if `fits_angle` α."""
    if takes_general_template(data.chain.automaton):
        return None if too_fast_to_follow(data, frozen) else fit_charge(data, frozen)
    samples = data.samples(*DYNAMICS)
    return fit_running(samples, data.observer, frozen.rates, frozen.spam, frozen.design, fits_angle, distant)


def _bases_with_gates(data: ChainData, design: FrozenDesign) -> int:
    """In the sub-layer that has the fewest."""
    specs = [sample.spec for sample in data.samples("frozen") if sample.spec.steps]
    return min(len({spec.basis for spec in specs if spec.sublayer == each}) for each in design.sublayers)


def _too_noisy(data: ChainData) -> Caveat:
    shallowest = min(sample.spec.steps for sample in data.samples("frozen") if sample.spec.steps)
    return Caveat(code="too_noisy", numbers=[shallowest])
