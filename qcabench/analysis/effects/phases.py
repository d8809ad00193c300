"""Each qubit's Z phase and each coupler's ZZ phase, from circuits whose gates are not twirled.

The α = 0 automaton runs from all +, and every other site is read in X or Y while its neighbours are read in Z.
If each half step applies RZ(φ) and RZZ(ζ), then after t steps site j has rotated by

    θ = 2t (φ_j + ζ_left z_left + ζ_right z_right),

where z = ±1 are its neighbours' outcomes. For each choice of them, θ is the argument of

    c = ⟨(X_j + i Y_j)(1 + z_left Z_left)(1 + z_right Z_right)⟩,

with each string divided by its readout contrasts. Decay shrinks c, and does not rotate it. The angles are fitted
by weighted least squares, one depth after another, and each fit picks the branch of the next depth's θ.

A real CZ also swaps a little, which on + acts like a phase. A Z on every other site negates the swap angle and leaves
the phases alone, so the *refocused* circuits have one after each step. A swap of 50 mrad then moves them by 0.5 mrad.

It assumes steady phases, with |φ| + |ζ_left| + |ζ_right| under π/2.
"""

import itertools
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.effects.swaps import measure_swaps, swap_size
from qcabench.analysis.observer import Observer
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.estimates import interval
from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import FALSE_FINDING, holm, upper_tail
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.result.estimate import Estimate
from qcabench.result.noise_rows import CouplerAngle, Finding, FindingKind, Phases, ZPhase

# The argument of a c under this many standard errors is not linear in its noise, and is left out.
_SIGNAL_SIGMAS = 3
# A prior this wide, in radians, only keeps an angle that nothing measures from making the fit singular.
_PRIOR = 10.0
# A smaller phase, in radians, is no finding, however sure. Heron's static ZZ, about 2 mrad a CZ, lies just under it.
_MIN_PHASE = 3e-3
# The signs of the two neighbours, and in the same order the subsets of them whose Z a string holds.
_SIGNS = np.array(list(itertools.product((1, -1), repeat=2)))
_HOLDS = _SIGNS < 0
# A qubit, or the two of a coupler.
_Place = tuple[int, ...]


class PhaseFit(NamedTuple):
    angles: Measured
    """Each site's φ, then each bond's ζ, in radians a half step."""
    measured: Array
    """Which of them the shots fix."""


class _PhaseRows(NamedTuple):
    """The θ of one depth, as rows of a linear model in the angles."""

    matrix: sparse.csr_array
    angles: Measured
    weights: Array


def run_phases(chains: Sequence[ChainData]) -> tuple[Phases | None, list[Finding]]:
    """The phases and swap angles pooled over the `chains`, and a finding for each kind that is beyond chance."""
    angles: dict[_Place, list[Measured]] = {}
    swaps: dict[_Place, list[Measured]] = {}
    for data in chains:
        if fit := measure_phases(data):
            for number, place in enumerate(
                [*((qubit,) for qubit in data.chain.layout), *data.chain.couplers]
            ):
                own = angles.setdefault(place[::-1] if place[::-1] in angles else place, [])
                own += [fit.angles[number]] if fit.measured[number] else []
        for pair, swap in measure_swaps(data).items():
            swaps.setdefault(pair[::-1] if pair[::-1] in swaps else pair, []).append(swap)
    if not angles:
        return None, []
    dof = chains[0].observer.dof
    pooled = {at: Measured.mean(own, [1] * len(own)) for at, own in angles.items() if own}
    rows = {at: interval(each.value, each.sigma, dof) for at, each in pooled.items()}
    chances = {at: 2 * upper_tail(np.abs(each.value), each.sigma, dof) for at, each in pooled.items()}
    sizes = {at: swap_size(own) for at, own in swaps.items()}
    phases = Phases(
        z=[ZPhase(qubit=at[0], angle=rows.get(at)) for at in angles if len(at) == 1],
        zz=[CouplerAngle(qubits=(at[0], at[1]), angle=rows.get(at)) for at in angles if len(at) == 2],
        swap=[CouplerAngle(qubits=(at[0], at[1]), angle=angle) for at, (angle, _) in sizes.items()],
    )
    swapping = (
        {at: angle for at, (angle, _) in sizes.items()},
        {at: chance for at, (_, chance) in sizes.items()},
    )
    return phases, _finding("phase", rows, chances) + _finding("swap", *swapping)


def _finding(
    kind: FindingKind, angles: dict[_Place, Estimate], chances: Mapping[_Place, Array | float]
) -> list[Finding]:
    named = compress(chances, holm(np.array(list(chances.values())), FALSE_FINDING))
    stray = {at: angles[at].value for at in named if abs(angles[at].value) > _MIN_PHASE}
    if not stray:
        return []
    worst = max(stray, key=lambda at: abs(stray[at]))
    return [Finding(kind=kind, qubits=sorted(set().union(*stray)), size=stray[worst], worst=sorted(worst))]


def measure_phases(data: ChainData) -> PhaseFit | None:
    """None if the chain's `data` hold no depth of the phase circuits in both X and Y."""
    samples = [each for each in data.samples("phase") if each.spec.sublayer is None]
    automaton = data.chain.automaton
    count = automaton.qubits + len(automaton.bonds)
    fitted, rows = Measured.exact(np.zeros(count)), []
    for steps, parity in itertools.product(sorted({sample.spec.steps for sample in samples}), (0, 1)):
        by_letter = {
            s.spec.basis[parity]: s for s in samples if s.spec.steps == steps and s.spec.basis[parity] != "Z"
        }
        if len(by_letter) == 2:
            sites = np.arange(parity, automaton.qubits, 2)
            rows.append(_rotations(by_letter["X"], by_letter["Y"], sites, data.observer, fitted.value))
            fitted = _least_squares(rows)
    if not rows:
        return None
    return PhaseFit(fitted, abs(sparse.vstack([each.matrix for each in rows])).sum(axis=0) > 0)


def _rotations(in_x: Sample, in_y: Sample, sites: Array, observer: Observer, so_far: Array) -> _PhaseRows:
    """θ for each of the `sites` and each outcome of its neighbours, on the branch nearest to the angles `so_far`."""
    automaton = in_x.spec.automaton
    neighbours, bonds, present = _neighbourhoods(automaton, sites)
    # Sites × subsets × 3. A neighbour that is absent, or not in the subset, is padding.
    others = np.where(_HOLDS & present[:, None], neighbours[:, None], automaton.qubits)
    strings = np.concatenate([np.broadcast_to(sites[:, None, None], (len(sites), 4, 1)), others], axis=-1)
    contrasts = np.append(np.where(observer.unreadable, np.inf, observer.contrast.value), 1)[strings].prod(
        axis=-1
    )
    factors = np.where(_HOLDS, _SIGNS[:, None], 1).prod(axis=-1)  # signs × subsets

    def by_signs(means: Array) -> Array:
        corrected = means.reshape(*means.shape[:-1], len(sites), 4) / contrasts
        return np.asarray((corrected @ factors.T).reshape(means.shape))

    x, y = (observer.measure(sample, strings.reshape(-1, 3)).through(by_signs) for sample in (in_x, in_y))
    rotated = x.value + 1j * y.value
    sigma = np.sqrt((x.sigma**2 + y.sigma**2) / 2)
    # An absent neighbour has the sign +1 alone, and an unreadable one leaves nothing to sort the shots by.
    possible = ((_SIGNS > 0) | present[:, None]).all(axis=-1) & np.isfinite(contrasts).all(
        axis=1, keepdims=True
    )
    clear = np.flatnonzero(possible.ravel() & (np.abs(rotated) > _SIGNAL_SIGMAS * sigma))

    columns = np.repeat(np.column_stack([sites, automaton.qubits + bonds]), 4, axis=0)
    entries = np.column_stack([np.ones(4 * len(sites)), (_SIGNS * present[:, None]).reshape(-1, 2)])
    places = (np.repeat(np.arange(len(columns)), 3), columns.ravel())
    matrix = sparse.csr_array(
        (2 * in_x.spec.steps * entries.ravel(), places), shape=(len(columns), len(so_far))
    )[clear]

    rotated, expected = rotated[clear], matrix @ so_far
    angles = expected + np.angle(rotated * np.exp(-1j * expected))
    deviations = ((x.deviations + 1j * y.deviations)[:, clear] / rotated).imag
    return _PhaseRows(matrix, Measured(angles, deviations), (np.abs(rotated) / sigma[clear]) ** 2)


def _neighbourhoods(automaton: Automaton, sites: Array) -> tuple[Array, Array, Array]:
    """Sites × 2, for left and right: the neighbour, the bond to it, and whether there is one."""
    neighbours = sites[:, None] + np.array([-1, 1])
    present = automaton.ring | ((neighbours >= 0) & (neighbours < automaton.qubits))
    bonds = (sites[:, None] + np.array([-1, 0])) % len(automaton.bonds)
    return neighbours % automaton.qubits, bonds, present


def _least_squares(rows: list[_PhaseRows]) -> Measured:
    matrix = sparse.vstack([each.matrix for each in rows])
    angles = Measured.joined([each.angles for each in rows])
    weighted = matrix.T @ sparse.diags_array(np.concatenate([each.weights for each in rows]))
    solver = splu((weighted @ matrix + sparse.eye_array(matrix.shape[1]) / _PRIOR**2).tocsc())
    return Measured(solver.solve(weighted @ angles.value), solver.solve(weighted @ angles.deviations.T).T)
