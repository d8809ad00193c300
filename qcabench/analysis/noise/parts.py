"""The fitted noise of a whole run: every chain's channels on the device's qubits. One chain is a chip of one.

A coupler, an idle qubit or a pair's crosstalk may have a channel in several passes. Those are one *part*. Every pass
has the same shots and depths, so their replicates are pooled with equal weights: weights from their own intervals would
favour those that came out low. Nothing is clipped until it is shown.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from qcabench.analysis.correlations.distant_noise import with_distant_pairs
from qcabench.analysis.correlations.search import GatePair
from qcabench.analysis.noise.chain_fit import ChainFit, errors_of
from qcabench.analysis.noise.misfit import Residuals
from qcabench.analysis.statistics.estimates import intervals
from qcabench.analysis.statistics.replicates import Measured
from qcabench.model.arrays import Array
from qcabench.model.noise import CROSSTALK, GATE, IDLE, NO_QUBIT, Channels, NoiseModel
from qcabench.result.estimate import Estimate

# With no error seen, a 95% interval reaches to 3.7 that show (e^−3.7 = 2.5%). With the quarter that do not,
# that is 5, or two sigmas.
UNSEEN_ERRORS_PER_SIGMA = 2.5


class Parts:
    """The channels of all the chains' `fits`, end to end, then those of any distant `pairs`, and the parts they make.

    Attributes:
        rates: Channels × 15, from stage 1.
        weights: [channels]: how much each counts in the headline, so that each measured coupler counts once.
        part_of: [channels]: the number of each one's part.
        kinds: [parts]
        qubits: Parts × 2, ascending but for NO_QUBIT.
        distant: [parts]: the crosstalk of qubits that are not neighbours in a chain. Each sub-layer's is a part.
        measured: [parts]: those that have an error of their own.
        lost: [parts]: those that left no signal in some pass.
    """

    def __init__(self, fits: Sequence[ChainFit], pairs: Sequence[GatePair] = ()) -> None:
        self.fits = fits
        self.dof = min(fit.data.observer.dof for fit in [fit for fit in fits if fit.frozen] or fits)
        layouts, passes = zip(*((fit.data.chain.layout, fit.data.pass_number) for fit in fits))
        of_chains = Channels.joined([fit.channels for fit in fits], layouts, passes)
        self.channels, self._change = channels, _ = with_distant_pairs(of_chains, pairs)
        self._pair_count = len(pairs)
        self.rates = self._joined([fit.frozen_rates for fit in fits]) + self._change
        self.descending = (channels.qubits[:, 0] > channels.qubits[:, 1]) & (channels.kinds != IDLE)
        ascending = np.where(self.descending[:, None], channels.qubits[:, ::-1], channels.qubits)
        apart = (1 + channels.layer) * (np.arange(len(channels)) >= len(of_chains))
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
        return self._residuals(with_stage_2=False)

    @cached_property
    def residuals(self) -> Residuals:
        """Those of stage 1, and of stage 2 where it is relied on, by the device's qubits."""
        return self._residuals(with_stage_2=True)

    def _residuals(self, with_stage_2: bool) -> Residuals:
        width = self.channels.part_at.shape[1]
        return Residuals.total(
            [
                stage.residuals.moved(fit.data.chain.layout, width)
                for fit in self.fits
                for stage in (fit.frozen, fit.running if with_stage_2 and not fit.leaks else None)
                if stage and stage.residuals
            ]
        )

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
