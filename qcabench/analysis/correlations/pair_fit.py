"""Which errors make two parts of a sub-layer err together, and at what rates. A *part* is a gate or an idle qubit.

A CZ turns an X or a Y on one qubit into that and a Z on its partner. So in every other layer such an error also flips
the partner, and one error shows on up to four pairs of bits. With F = 1 where the error E, or its image, flips a bit,

    c_ij = r_ij + 4 t Σ_E λ_E Σ_(E and its image) F_i F_j

after t steps, for the c of `pair_screen`. The errors of one pair of qubits at a time are added to the model, with rates
that are not negative, for as long as that pair is significant. Neighbours in a chain are in the model from the start.
"""

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.replicates import Measured
from qcabench.model import paulis
from qcabench.model.arrays import Array

# A logarithm is taken only of a product of means that is this many standard errors above zero.
_CLEAR_SIGMAS = 3
# One circuit's own product or ratio can still come out near zero. These keep its logarithm in hand.
_LEAST_PRODUCT, _LEAST_RATIO = 0.02, 0.2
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


class Correlated(NamedTuple):
    """Circuits × pairs, for some pairs of bits."""

    logs: Measured
    """c"""
    means: Array
    """m_i and m_j, along a last axis."""

    @classmethod
    def of(
        cls, samples: Sequence[Sample], centred: Sequence[Array], pairs: Array, bits: Array
    ) -> "Correlated":
        """For the `pairs`[pair, 2] of columns of each of the `samples`' `centred` errors, which are on these `bits`."""
        logs, means = [], []
        for sample, errors in zip(samples, centred):
            ordered = errors[sample.order].T
            spins = sample.mean(1 - 2.0 * sample.bits()[:, bits].T)[pairs.ravel()]
            both = Measured.joined([sample.mean(4 * ordered[pairs[:, 0]] * ordered[pairs[:, 1]]), spins])
            logs.append(
                both.through(
                    lambda each: _log_ratio(each[..., : len(pairs)], each[..., len(pairs) :])[..., None, :]
                )
            )
            means.append(spins.value.reshape(-1, 2))
        return cls(Measured.joined(logs), np.array(means))


class TwoParts:
    """The fits to two parts.

    Args:
        parts: The bits of each.
        measured: For each pair of a bit of the first and one of the second, in the order of `itertools.product`.
        bases: Circuits × bits, as codes.
        steps: Each circuit's depth.
        shots: Its shots.
    """

    def __init__(
        self,
        parts: tuple[Sequence[int], Sequence[int]],
        measured: Correlated,
        bases: Array,
        steps: Array,
        shots: Array,
    ) -> None:
        self.pairs: list[Pair] = list(itertools.product(*parts))
        self._measured, self._shots = measured.logs, shots[:, None]
        # Weights from a circuit's own means would favour those in which c came out low. So a bit's mean is pooled over
        # the circuits of one depth that read it in one letter.
        kinds = 4 * steps[:, None, None] + bases[:, self.pairs]
        alike = kinds[:, None] == kinds
        self._means = (alike * measured.means).sum(axis=1) / alike.sum(axis=1)
        first, second = (_flips(bases[:, list(part)]) for part in parts)
        # Circuits × pairs of bits × the pair and the letters of an error.
        design = np.einsum("niqam,njrbm->nijqrab", first, second) * 4 * steps.reshape(-1, *[1] * 6)
        self._errors = list(itertools.product(self.pairs, ON_BOTH))
        self._design = design.reshape(len(steps), len(self.pairs), -1)
        self._weigh(np.zeros(measured.logs.value.shape))
        self._weigh(self._design @ self._nonnegative(self._errors)[0])

    def select(self, known: Collection[Pair], sigmas: float) -> list[Error]:
        """The errors on the pairs whose rates are over this many `sigmas`, beside those of the `known` pairs."""
        given, chosen = list(itertools.product(known, ON_BOTH)), list[Error]()
        for _ in range(len(self.pairs) - len(known)):
            taken = {*known, *(pair for pair, _ in chosen)}
            trials = [[(pair, code) for code in ON_BOTH] for pair in self.pairs if pair not in taken]
            trial = min(trials, key=lambda errors: self._nonnegative(given + chosen + errors)[1])
            errors = self._pruned(given, chosen + trial)
            totals = {
                pair: each.linear(lambda r: r.sum(axis=-1))
                for pair, each in self.rates(given, errors).items()
            }
            least = _LEAST_SHARE * max((total.value for total in totals.values()), default=0)
            sure = {pair for pair, total in totals.items() if total.value > max(sigmas * total.sigma, least)}
            if trial[0][0] not in sure:
                break
            chosen = [error for error in errors if error[0] in sure]
        return chosen

    def rates(self, given: Sequence[Error], errors: Sequence[Error]) -> dict[Pair, Measured]:
        """[15] for each pair of the `errors`, by plain least squares beside the `given` ones."""
        columns = self._columns([*errors, *given])
        inverse = np.linalg.pinv(columns, rtol=1e-9)
        fitted = self._logs.linear(lambda each: each @ inverse[: len(errors)].T)
        misses = self._logs.value - columns @ (inverse @ self._logs.value)
        scatter = np.sqrt(np.maximum(misses @ misses / max(self._dof - len(inverse), 1), 1))
        found = {}
        for pair in dict.fromkeys(pair for pair, _ in errors):
            placing = np.array(
                [(np.arange(1, 16) == code) * (own == pair) for own, code in errors], dtype=float
            )
            rates = fitted.linear(placing.__rmatmul__)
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
        from scipy.optimize import nnls  # It is slow to import, and most runs have no pair to fit.

        rates, miss = np.zeros(len(self._errors)), float(np.linalg.norm(self._logs.value))
        if errors:
            rates[[self._errors.index(each) for each in errors]], miss = nnls(
                self._columns(errors), self._logs.value
            )
        return rates, miss**2

    def _columns(self, errors: Sequence[Error]) -> Array:
        return np.asarray(self._weighted[:, [self._errors.index(each) for each in errors]])

    def _weigh(self, model: Array) -> None:
        """Scale the data and the design by the error that this `model` of c gives, and take each pair's r out."""
        first, second = np.moveaxis(self._means, -1, 0)
        clear = (np.minimum(first, second) > 0) & (first * second * np.sqrt(self._shots) > _CLEAR_SIGMAS)
        first = np.where(clear, first, 1) ** -2
        second = np.where(clear, second, 1) ** -2
        gain = np.exp(np.minimum(model, 9))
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


def _log_ratio(covariances: Array, means: Array) -> Array:
    """c[…, pair], from the `covariances` and each pair's two `means`."""
    products = np.maximum(means[..., ::2] * means[..., 1::2], _LEAST_PRODUCT)
    return np.asarray(np.log(np.maximum(1 + covariances / products, _LEAST_RATIO)))


def _flips(bases: Array) -> Array:
    """F[circuit, bit read, bit struck, letter, (the error, its image)], for the `bases`[circuit, bit] of one part."""
    size = bases.shape[1]
    errors = np.eye(size, dtype=np.uint8)[:, None] * np.arange(1, 4, dtype=np.uint8)[:, None]
    images = paulis.through_cz(errors, np.array([[0, 1]])) if size == 2 else errors
    letters = np.moveaxis(np.stack([errors, images], axis=-2), -1, 0)
    return np.asarray(paulis.COMMUTATION[bases[:, :, None, None, None], letters] < 0, dtype=float)
