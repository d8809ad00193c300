"""Noiseless values, from circuits whose CZ layers run once and three times. No exact value and no noise model is used.

Let a and c be a string's means at 1 and 3 times the noise, corrected for readout, and r the ratio c/a. Then

    value = (a + (r·a − c)/2) / √r

is exact for one exponential, and right to first order in the noise whatever r is (zero-noise extrapolation, Temme et
al., arXiv:1612.02058). If the decay is a mixture of exponentials whose rates have the mean μ and the variance v, it is
off by 3v/2, and the line (3a − c)/2 by 3(μ² + v)/2. So half of their gap is an allowance that holds while v ≤ μ²/2.

One string's c/a is wild where a is small. So r is a regression of c on a, at three levels. Each counts only where the
one before has little signal:

1. the string and its nearest *translates*, which have the same letters on other sites;
2. the weaker half of all its translates, as the stronger half may be stronger because it decays more slowly;
3. a guess from all the strings. For the value that is their own r. For the interval it is the fastest decay that the
   string's light cone allows.

A signal that has died reads near 0 twice, and looks unharmed. So a string has no value if its r is small. Nor has a
*fragile* one if that fastest decay would make it so: one error flips a whole growing domain, which spares a neighbours'
ZZ inside it, but not a lone Z. Its rates then differ far too much for the allowance.

The wall number gives another estimate (see `conservation`), which misses the errors that keep that number. Where the
two agree over a shape, to within shot noise and the allowance, there are few such errors. If it is also the sharper, it
then gives the value, and the interval spans both. A sum adds up the values of its strings, and has none if one of them
has none.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from qcabench.analysis.readout import Measure, pooled_strings
from qcabench.analysis.statistics import UNSEEN_SHOTS_PER_SIGMA, Measured, Sample
from qcabench.model import Array, paulis
from qcabench.model.automaton import Automaton, CircuitSpec
from qcabench.model.observables import ObservableTable, counts_walls
from qcabench.plans.experiment import covering_bases
from qcabench.result.rows import Estimate

# The translates on each side that share a string's r. Two take in both parities of site.
_NEIGHBOURS = 2
# The second level counts as much as one string with this mean, whose own r 2,048 shots know to a tenth.
_WEAK_MEAN = 0.25
# The guess of the third is taken to be good to this much, against the standard error of the second.
_GUESS_SIGMA = 0.1
# Fragile strings count this much in the guess: enough to give one where the others have no signal.
_FRAGILE_WEIGHT = 0.01
# A string on w sites meets the gates on about w + 2t sites in each of t steps, and the errors on this many of those
# harm it as much as all harm a neighbours' ZZ. It is 5.3 to 5.7 for the lone Z of an ordered chain, the fastest known.
_SITES_PER_PAIR = 5
# Under this ratio, a third of the signal is left in the plain circuit, and the folded one says little of the rest.
_LEAST_RATIO = 0.1
# Two estimates agree if their mean square gap is under this many times what shot noise gives. Neighbours' noise is
# correlated, so that scatters widely.
_CHANCE = 1.5
_TINY = 1e-12


class Translates(NamedTuple):
    """Some strings, and those that help to tell how fast they decay."""

    codes: Array
    """Strings × sites. Those of one shape stand together, in the order of their first sites."""
    shapes: Array
    """The number of each one's shape."""
    wanted: Array
    """The row of each string that was asked for."""

    @classmethod
    def of(cls, codes: Array, bases: Sequence[str]) -> "Translates":
        """Those of the strings `codes` that the `bases` measure, and of each basis' own sites and pairs of sites."""
        letters, qubits = np.array([paulis.encode(basis) for basis in bases]), codes.shape[1]
        short = [
            basis[site : site + width] for basis in letters for site in range(qubits) for width in (1, 2)
        ]
        rows, numbers = [], []
        shapes = dict.fromkeys(np.trim_zeros(each).tobytes() for each in [*codes, *short])
        for number, text in enumerate(shapes):
            shape = np.frombuffer(text, np.uint8)
            windows = np.lib.stride_tricks.sliding_window_view(letters, len(shape), axis=1)
            measured = ((windows == shape) | (shape == 0)).all(axis=2).any(axis=0)
            # The identity has no letters, and so only one place.
            for site in np.flatnonzero(measured) if len(shape) else [0]:
                rows.append(np.zeros(qubits, np.uint8))
                rows[-1][site : site + len(shape)] = shape
                numbers.append(number)
        row_of = {row.tobytes(): place for place, row in enumerate(rows)}
        return cls(np.array(rows), np.array(numbers), np.array([row_of[each.tobytes()] for each in codes]))

    def near(self) -> sparse.csr_array:
        """Strings × strings: 1 for itself and its nearest translates."""
        count = len(self.codes)
        rows = np.repeat(np.arange(count), 2 * _NEIGHBOURS + 1)
        columns = rows + np.tile(np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1), count)
        kept = (columns >= 0) & (columns < count) & (self.shapes[rows] == self.shapes[columns % count])
        return sparse.csr_array((np.ones(kept.sum()), (rows[kept], columns[kept])), shape=(count, count))

    def shape_sums(self, values: Array) -> Array:
        """[…, string]: the sum of the `values`[…, string] over all that have its shape."""
        firsts = np.flatnonzero(np.diff(self.shapes, prepend=-1))
        return np.asarray(np.add.reduceat(values, firsts, axis=-1)[..., self.shapes])

    def cones(self, spec: CircuitSpec) -> Array:
        """How many times as fast as a neighbours' ZZ each can decay in the circuit `spec`.

        Among free fermions, one that is not fragile is a product of at most as many such short pairs as it has sites.
        """
        is_letter, qubits = self.codes != 0, self.codes.shape[1]
        widths = qubits - is_letter.argmax(axis=1) - is_letter[:, ::-1].argmax(axis=1)
        cones = np.maximum(np.minimum(widths + 2 * spec.steps, qubits) / _SITES_PER_PAIR, 1)
        is_local = spec.automaton.free & ~self.fragile(spec.automaton)
        return np.asarray(np.where(is_local, np.minimum(cones, widths), cones))

    def fragile(self, automaton: Automaton) -> Array:
        """Which are negated inside a flipped domain of `automaton`: those with an odd number of X and Z.

        That flip is Y…Y for a free V with β = 0. For any other it has some X, so a Y counts too.
        """
        flipped = (self.codes == paulis.X) | (self.codes == paulis.Z)
        odd_with_y = np.count_nonzero(self.codes, axis=1) % 2 == 1
        return np.asarray(
            (flipped.sum(axis=1) % 2 == 1) | odd_with_y & bool(automaton.beta or not automaton.free)
        )


class _Folding:
    """The estimator, for the `plain` and `folded` means of these `strings` in the circuit `spec`. Some are `usable`."""

    def __init__(
        self, strings: Translates, spec: CircuitSpec, plain: Measured, folded: Measured, usable: Array
    ) -> None:
        self._strings, self._near, self._usable = strings, strings.near(), usable
        self._means, self._variances = Measured.joined([plain, folded]), plain.sigma**2 * usable
        self._folded_variances = folded.sigma**2
        self._cones, self._fragile = strings.cones(spec), strings.fragile(spec.automaton)
        strength = self._near @ (plain.value**2 * usable) / np.maximum(self._near @ usable, 1)
        self._weaker = np.zeros(len(usable), dtype=bool)
        for shape in np.unique(strings.shapes[usable]):
            own = usable & (strings.shapes == shape)
            self._weaker |= own & (strength <= np.median(strength[own]))

    def values(self, cautious: bool) -> Measured:
        """Those of the module's equation. If `cautious`, a string with no signal is taken to decay at its fastest."""

        def extrapolate(means: Array) -> Array:
            (a, c), r = np.split(means, 2, axis=-1), np.maximum(self._ratios(means, cautious), _LEAST_RATIO)
            return np.asarray((a + (r * a - c) / 2) / np.sqrt(r))

        return self._means.through(extrapolate)

    def known(self) -> Array:
        """Which strings have a value."""
        ratios = self._means.through(lambda means: self._ratios(means, cautious=True))
        may_have_died = self._fragile & (self._overall(self._means.value) ** self._cones < _LEAST_RATIO)
        # The first-order errors of 1/√r hold only while r is well known.
        return np.asarray(
            self._usable & ~may_have_died & (ratios.value > np.maximum(_LEAST_RATIO, 2 * ratios.sigma))
        )

    def _overall(self, means: Array) -> Array:
        """[…, 1]: the r of all the strings, from their `means`[…, (a, c)]."""
        a, c = np.split(means, 2, axis=-1)
        weights = np.where(self._fragile, _FRAGILE_WEIGHT, 1) * self._usable * self._strings.codes.any(axis=1)
        return np.asarray(np.clip((a * c) @ weights / ((a * a) @ weights + _TINY), 0, 1)[..., None])

    def _ratios(self, means: Array, cautious: bool) -> Array:
        """[…, string]: r. Shot noise adds its variance to each a², so that is taken off."""
        a, c = np.split(means, 2, axis=-1)
        products, squares = a * c * self._usable, a * a * self._usable - self._variances
        guess = self._overall(means) ** (self._cones if cautious else 1)

        def of_weaker(values: Array) -> Array:
            return self._strings.shape_sums(values * self._weaker)

        variance = of_weaker(self._folded_variances) / np.maximum(of_weaker(np.ones(a.shape[-1])), 1)
        prior = variance / _GUESS_SIGMA**2 + _TINY
        of_shape = (of_weaker(products) + prior * guess) / np.maximum(of_weaker(squares) + prior, prior / 2)
        weak = _WEAK_MEAN**2
        return np.asarray(
            (products @ self._near + weak * of_shape) / np.maximum(squares @ self._near + weak, weak / 2)
        )


def mitigated_values(
    table: ObservableTable,
    plain: Sequence[Sample],
    folded: Sequence[Sample],
    corrected: Measure,
    by_walls: Measure,
) -> list[Estimate | None]:
    """The noiseless value of each observable, or None.

    Args:
        table: The observables.
        plain: The shots of one depth past 0, in each basis that has any.
        folded: Those of the same circuits with their CZ layers folded.
        corrected: Measures strings with the readout errors taken out.
        by_walls: Measures them at no change of the wall number, where that is known.
    """
    if not (plain and folded):
        return [None] * table.weights.shape[0]
    spec = plain[0].spec
    strings = Translates.of(table.codes, [*(each.spec.basis for each in plain), *covering_bases(table.codes)])
    weights = table.weights @ sparse.eye_array(len(strings.codes), format="csr")[strings.wanted]
    (a, shots), dof = pooled_strings(strings.codes, plain, corrected)
    (c, folded_shots), folded_dof = pooled_strings(strings.codes, folded, corrected)
    folding = _Folding(strings, spec, a, c, (shots > 0) & (folded_shots > 0))
    known, typical, cautious = folding.known(), folding.values(cautious=False), folding.values(cautious=True)
    factor, bounds = special.stdtrit(min(dof, folded_dof), 0.975), abs(weights).sum(axis=1)

    # One unseen shot would move a string by 2 in all.
    unseen = strings.codes.any(axis=1) * 2 * UNSEEN_SHOTS_PER_SIGMA / np.maximum(folded_shots, 1)
    sums, allowances = cautious @ weights.T, (cautious.value - (3 * a.value - c.value) / 2) / 2
    reach = factor * np.sqrt(sums.sigma**2 + weights.power(2) @ unseen**2) + np.abs(weights @ allowances)

    (at_zero, wall_shots), _ = pooled_strings(strings.codes, plain, by_walls)
    gaps = at_zero - typical
    squares = gaps.value**2, gaps.sigma**2, at_zero.sigma**2, typical.sigma**2, allowances**2
    gap, gap_noise, wall_noise, fold_noise, doubt = strings.shape_sums(np.array(squares) * known)
    suffices = (wall_shots > 0) & (gap < _CHANCE * gap_noise + doubt) & (wall_noise < fold_noise + doubt)
    # The wall number would fix Q1 whatever the device did.
    takes_walls = (abs(weights) @ ~suffices == 0) & ~counts_walls(table, spec.automaton.ring)
    values = np.where(takes_walls, weights @ at_zero.value, weights @ typical.value)
    own_reach = takes_walls * factor * (at_zero @ weights.T).sigma
    low = np.minimum(sums.value - reach, values - own_reach)
    high = np.maximum(sums.value + reach, values + own_reach)
    rows = np.clip([values, low, high], -bounds, bounds).T.round(12).tolist()
    return [
        Estimate(value=value, low=low, high=high) if is_known else None
        for (value, low, high), is_known in zip(rows, abs(weights) @ ~known == 0)
    ]
