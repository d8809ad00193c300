"""Extrapolation to no detected error: postselection that still works when no shot keeps its wall number.

Every shot says how many pairs of walls it gained, k. Regress a string O on k over all the shots, and let m be its mean
and δ = −⟨k⟩ Cov(O, k) / Var(k) the change along that line from ⟨k⟩ to 0.

- A term of Q1, which tells whether one bond has a wall, is linear in k. Its value at k = 0 is m + δ.
- Any other string loses a share with each error, since one error flips a whole growing domain: ⟨O | k⟩ = A rᵏ. Errors
  come as a Poisson process, so A = m eˣ with x = δ/m. That ratio is wild where m is near 0. So x is a regression of δ
  on m: for a single site over its neighbours too, and for every string with a little of the whole chain's.

Where many shots keep their walls, the line should pass through them. So each shot has the weight q^|k|, which leaves
the process Poisson. q falls from 1 when none is kept to 0, which is postselection, when half are. δ is then small and
sharp, so the share 1 − q of what the regression leaves of it is kept: A = eˣ (m + (1 − q)(δ − x m)).

It uses no prediction and no noise model. It cannot remove errors that keep the wall number.
"""

import numpy as np

from qcabench.analysis.observables.postselection import wall_changes
from qcabench.analysis.observer import plain_spins, string_means
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.replicates import Measured
from qcabench.model import paulis
from qcabench.model.arrays import Array
from qcabench.model.charges import is_wall_string
from qcabench.model.strings import sites_of

# Past this exponent a string has kept under 5% of its signal, and the noise in it would be blown up past ±1.
_MAX_EXPONENT = 3.0
# x changes slowly along the chain, so a site is pooled with this many on each side.
_NEIGHBOURS = 3
# The chain's x counts as much as a string with the first mean, ten times the noise of 4,096 shots. Any less, and x is
# too noisy for a symmetric interval. It falls to 0 as the chain's means fall under the second, three times that noise.
_WEAK_MEAN, _NO_MEAN = 0.15, 0.05
_TINY = 1e-12


def extrapolated(sample: Sample, codes: Array) -> tuple[Measured, float] | None:
    """The strings `codes` of Z at k = 0, and how many shots of plain `sample` would be as sharp.

    None if all the shots of `sample` have one other k.
    """
    spec = sample.spec
    pairs, qubits = wall_changes(spec, sample.bits()) / 2, spec.automaton.qubits
    if pairs[0] and not np.ptp(pairs):
        return None
    q = max(1 - 2 * np.mean(pairs == 0), 0)
    weights, spins, lone = q ** np.abs(pairs), plain_spins(sample), np.count_nonzero(codes, axis=1) == 1
    # The columns are each single site, and then the other strings that were asked for.
    every = np.vstack([paulis.Z * np.eye(qubits, dtype=np.uint8), codes[~lone]])
    columns = np.where(lone, codes.argmax(axis=1), qubits + np.cumsum(~lone) - 1)
    moments = Measured.joined(
        [
            sample.mean(weights * pairs ** np.arange(3)[:, None]),
            *(string_means(sample, spins, sites_of(every), weights * pairs**power) for power in (0, 1)),
        ]
    )
    curved = ~is_wall_string(every, spec.automaton.ring)
    near = np.abs(np.subtract.outer(*[np.arange(qubits)] * 2)) <= _NEIGHBOURS

    def at_zero(sums: Array) -> Array:
        """From […, (Σw, Σwk, Σwk², Σw O, Σw k O)]."""
        means = sums / sums[..., :1]
        mean_k, square_k = means[..., 1:2], means[..., 2:3]
        m, with_k = np.split(means[..., 3:], 2, axis=-1)
        change = -mean_k * (with_k - m * mean_k) / (square_k - mean_k**2 + _TINY)
        products, squares = both = np.array([m * change, m * m])
        chain_product, chain_square = both[..., :qubits].mean(axis=-1, keepdims=True)
        both[..., :qubits] = both[..., :qubits] @ near
        of_chain = chain_product / (chain_square + _NO_MEAN**2)
        x = np.clip(
            (products + _WEAK_MEAN**2 * of_chain) / (squares + _WEAK_MEAN**2), -_MAX_EXPONENT, _MAX_EXPONENT
        )
        return np.where(curved, np.exp(x) * (m + (1 - q) * (change - x * m)), m + change)[..., columns]

    mean_k, square_k = moments.value[1:3] / moments.value[0]
    shares = weights * (1 - mean_k * (pairs - mean_k) / (square_k - mean_k**2 + _TINY))
    return moments.through(at_zero), float(shares.sum() ** 2 / (shares @ shares))
