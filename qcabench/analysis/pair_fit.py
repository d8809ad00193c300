"""Which errors make two parts of a sub-layer err together, and at what rates. A *part* is a gate or an idle qubit.

A CZ turns an X or a Y on one qubit into that and a Z on its partner. So in every other layer such an error also flips
the partner, and one error shows on up to four pairs of bits. With F = 1 where the error E, or its image, flips a bit,

    c_ij = r_ij + 4 t Σ_E λ_E Σ_(E and its image) F_i F_j

after t steps, for the c of `pair_search`. The errors of one pair of qubits at a time are added to the model, with rates
that are not negative, for as long as that pair is significant. Neighbours in a chain are in the model from the start.
"""

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # Its `optimize` is slow to import, and is loaded only when it is used.

from qcabench.analysis.least_squares import linear_fit
from qcabench.analysis.statistics import Measured
from qcabench.model import Array, paulis
from qcabench.model.noise import CROSSTALK, GENERATORS, Channels

# c = ln ⟨s_i s_j⟩ − ln m_i − ln m_j is used only if each of those means is this many standard errors above zero.
_CLEAR_SIGMAS = 3
# One circuit's own m_i m_j is kept above this, so c is used only where twice as much is expected.
LEAST_PRODUCT = 0.02
# An error stays in the model if the fit is worse by this χ² without it: two sigmas.
_WORTH_KEEPING = 4
# A pair with under this share of the strongest pair's rate may be no more than the model's own error.
_LEAST_SHARE = 0.15
# One shot in which both bits flip adds 4² to the sum of squares. Weights stay finite as if half of one had been seen.
_UNSEEN = 8

Pair = tuple[int, int]
# The bits of a pair, and the code of an error on them.
Error = tuple[Pair, int]
ON_BOTH = [4 * a + b for a in (1, 2, 3) for b in (1, 2, 3)]


class GatePair(NamedTuple):
    """The channel of two qubits that are not neighbours in a chain, after one sub-layer."""

    qubits: Pair
    """Ascending."""
    layer: int
    """Twice the number of its pass, and its sub-layer."""
    rates: Measured


class TwoParts:
    """The fits to two parts.

    Args:
        parts: The bits of each.
        logs: c[circuit, pair], for each bit of the first with each of the second, in the order of `itertools.product`.
        means: Circuits × pairs × (m_i, m_j).
        bases: Circuits × bits, as codes.
        steps: Each circuit's depth.
        shots: Its shots.
    """

    def __init__(
        self,
        parts: Sequence[Sequence[int]],
        logs: Measured,
        means: Array,
        bases: Array,
        steps: Array,
        shots: Array,
    ) -> None:
        self.pairs: list[Pair] = list(itertools.product(parts[0], parts[1]))
        self._measured, self._shots = logs, shots[:, None]
        # Weights from a circuit's own means would favour those in which c came out low. So a bit's mean is pooled over
        # the circuits of one depth that read it in one letter.
        kinds = 4 * steps[:, None, None] + bases[:, self.pairs]
        alike = kinds[:, None] == kinds
        self._means = (alike * means).sum(axis=1) / alike.sum(axis=1)
        first, second = (_flips(bases[:, list(part)]) for part in parts)
        # Circuits × pairs of bits × the pair and the letters of an error.
        design = np.einsum("niqam,njrbm->nijqrab", first, second) * 4 * steps.reshape(-1, *[1] * 6)
        self._errors = list(itertools.product(self.pairs, ON_BOTH))
        self._design = design.reshape(len(steps), len(self.pairs), -1)
        self._weigh(np.zeros(logs.value.shape))
        self._weigh(self._design @ self._nonnegative(self._errors)[0])

    def select(self, known: Collection[Pair], sigmas: float) -> list[Error]:
        """The errors on the pairs whose rates are over this many `sigmas`, beside those of the `known` pairs."""
        given, chosen = list(itertools.product(known, ON_BOTH)), list[Error]()
        for _ in range(len(self.pairs) - len(known)):
            taken = {*known, *(pair for pair, _ in chosen)}
            trials = [[(pair, code) for code in ON_BOTH] for pair in self.pairs if pair not in taken]
            trial = min(trials, key=lambda errors: self._nonnegative(given + chosen + errors)[1])
            errors = self._pruned(given, chosen + trial)
            totals = {pair: rates @ np.ones(15) for pair, rates in self.rates(given, errors).items()}
            least = _LEAST_SHARE * max((total.value for total in totals.values()), default=0)
            sure = {pair for pair, total in totals.items() if total.value > max(sigmas * total.sigma, least)}
            if trial[0][0] not in sure:
                break
            chosen = [error for error in errors if error[0] in sure]
        return chosen

    def rates(self, given: Sequence[Error], errors: Sequence[Error]) -> dict[Pair, Measured]:
        """[15] for each pair of the `errors`, by plain least squares beside the `given` ones."""
        columns = self._columns([*errors, *given])
        inverse, scatter = linear_fit(columns, self._logs.value, self._dof - columns.shape[1])
        fitted = self._logs @ inverse[: len(errors)].T
        found = {}
        for pair in dict.fromkeys(pair for pair, _ in errors):
            placing = np.zeros((len(errors), 15))
            for row, (own_pair, code) in enumerate(errors):
                placing[row, code - 1] = own_pair == pair
            rates = fitted @ placing
            # Few twirls can agree by chance, so the error of the sum is at least what the model's weights give.
            least = scatter * np.linalg.norm(placing.sum(axis=1) @ inverse[: len(errors)])
            own = rates.linear(lambda each: each.sum(axis=-1)).sigma
            found[pair] = Measured(rates.value, rates.deviations * max(least / max(own, 1e-12), 1))
        return found

    def _pruned(self, given: list[Error], errors: list[Error]) -> list[Error]:
        """The `errors`, less those that the fit hardly misses, the least missed first."""
        rates, squares = self._nonnegative(given + errors)
        errors = [error for error in errors if rates[self._errors.index(error)]]
        while errors:
            without = [self._nonnegative(given + errors[:n] + errors[n + 1 :])[1] for n in range(len(errors))]
            if min(without) - squares > _WORTH_KEEPING:
                break
            squares = min(without)
            del errors[without.index(squares)]
        return errors

    def _nonnegative(self, errors: Sequence[Error]) -> tuple[Array, float]:
        """The rates of all errors if only these `errors` may have any, and the χ²."""
        rates, miss = np.zeros(len(self._errors)), float(np.linalg.norm(self._logs.value))
        if errors:
            rates[[self._errors.index(each) for each in errors]], miss = scipy.optimize.nnls(
                self._columns(errors), self._logs.value
            )
        return rates, miss**2

    def _columns(self, errors: Sequence[Error]) -> Array:
        return np.asarray(self._weighted[:, [self._errors.index(each) for each in errors]])

    def _weigh(self, model: Array) -> None:
        """Scale the data and the design by the error that this `model` of c gives, and take each pair's r out."""
        first, second = np.moveaxis(self._means, -1, 0)
        gain = np.exp(np.minimum(model, 9))
        least = np.minimum(np.minimum(first, second), first * second * gain)
        clear = (least * np.sqrt(self._shots) > _CLEAR_SIGMAS) & (first * second > 2 * LEAST_PRODUCT)
        first = np.where(clear, first, 1) ** -2
        second = np.where(clear, second, 1) ** -2
        variance = first * second / gain**2 + (1 - 2 / gain) * (first + second) + 2 * gain - 1
        weights = clear * self._shots / (np.maximum(variance, 0) + _UNSEEN / self._shots)
        shares = weights / np.maximum(weights.sum(axis=0), 1e-12)

        def scaled(values: Array) -> Array:
            """[…, circuit and pair], from […, circuit, pair]."""
            centred = values - (shares * values).sum(axis=-2, keepdims=True)
            return np.asarray((np.sqrt(weights) * centred).reshape(*values.shape[:-2], -1))

        self._logs = self._measured.linear(scaled)
        self._weighted = scaled(np.moveaxis(self._design, -1, 0)).T
        self._dof = int(clear.sum()) - len(self.pairs)


def _flips(bases: Array) -> Array:
    """F[circuit, bit read, bit struck, letter, (the error, its image)], for the `bases`[circuit, bit] of one part."""
    size = bases.shape[1]
    errors = np.eye(size, dtype=np.uint8)[:, None] * np.arange(1, 4, dtype=np.uint8)[:, None]
    images = paulis.through_cz(errors, np.array([[0, 1]])) if size == 2 else errors
    letters = np.moveaxis(np.stack([errors, images], axis=-2), -1, 0)
    return np.asarray(paulis.COMMUTATION[bases[:, :, None, None, None], letters] < 0, dtype=float)


def with_distant_pairs(channels: Channels, pairs: Sequence[GatePair]) -> tuple[Channels, Measured]:
    """The `channels` with one more for each of the `pairs`, and the change[channel, 15] that goes with it.

    Stage 1 reads no string on both qubits of such a pair. So it has put each half of the pair's errors on that qubit's
    own part. And where the two parts lie side by side, it has taken what a CZ spreads onto their idle bond for
    crosstalk there. The pair's channel comes in, and those go out. Every string of stage 1 then decays as it did.
    """
    rows = np.array([(CROSSTALK, pair.layer, *pair.qubits) for pair in pairs], dtype=int).reshape(-1, 4)
    every = Channels(channels.layers, np.vstack([channels.table, rows]))
    change = Measured.exact(np.zeros((len(every), 15)))
    for number, pair in enumerate(pairs, start=len(channels)):
        for row, shares in [(number, np.eye(15)), *_on_idle_bonds(channels, pair)]:
            change.value[row] += pair.rates.value @ shares
            change.deviations[:, row] += pair.rates.deviations @ shares
    return every, change.linear(every.compensated) if pairs else change


def _on_idle_bonds(channels: Channels, pair: GatePair) -> list[tuple[int, Array]]:
    """Each idle bond between the parts of `pair`, and minus the share[error, error on the bond] that it got."""
    sides = channels.part_at[channels.layer[:, None], channels.qubits]
    parts = channels.part_at[pair.layer, list(pair.qubits)]
    between = (channels.kinds == CROSSTALK) & (np.sort(sides) == np.sort(parts)).all(axis=1)
    codes = np.flatnonzero(GENERATORS[CROSSTALK]) + 1
    errors = np.zeros((len(codes), channels.part_at.shape[1]), dtype=np.uint8)
    errors[:, pair.qubits] = np.column_stack(np.divmod(codes, 4))
    images, found = paulis.through_cz(errors, np.array(channels.layers[pair.layer])), []
    for row in np.flatnonzero(between):
        shares, seen = np.zeros((16, 16)), images[:, channels.qubits[row]]
        shares[codes, seen @ [4, 1]] = -0.5 * seen.all(axis=1)
        found.append((int(row), shares[1:, 1:]))
    return found
