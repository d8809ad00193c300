"""Each qubit's Z phase and each coupler's ZZ phase and swap angle, from circuits whose gates are not twirled.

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
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
from scipy import sparse, special

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.least_squares import inverse_of
from qcabench.analysis.readout import Readout, without_contrast
from qcabench.analysis.statistics import FALSE_FINDING, Measured, Sample, holm, interval, upper_tail
from qcabench.model import Array
from qcabench.model.automaton import Automaton
from qcabench.result.rows import CouplerAngle, Estimate, Finding, FindingKind, Phases, ZPhase

# The argument of a c under this many standard errors is not linear in its noise, and is left out.
_SIGNAL_SIGMAS = 3
# A pair whose signal is under this many standard errors gives no swap angle.
_SWAP_SIGMAS = 6
# A prior this wide, in radians, only keeps an angle that nothing measures from making the fit singular.
_PRIOR = 10.0
# A smaller phase, in radians, is no finding, however sure. Heron's static ZZ, about 2 mrad a CZ, lies just under it.
_MIN_PHASE = 3e-3
# The signs of the two neighbours, and in the same order the subsets of them whose Z a string holds.
_SIGNS = np.array(list(itertools.product((1, -1), repeat=2)))
_HOLDS = _SIGNS < 0
# A qubit, or the two of a coupler.
_Place = tuple[int, ...]


def run_phases(chains: Sequence[ChainData]) -> tuple[Phases | None, list[Finding]]:
    """The phases and swap angles pooled over the `chains`, and a finding for each kind that is beyond chance."""
    angles: dict[_Place, list[Measured]] = defaultdict(list)
    swaps: dict[_Place, list[Measured]] = defaultdict(list)
    for data in chains:
        for pooled, found in ((angles, _measure_phases(data)), (swaps, _measure_swaps(data))):
            for place, angle in found.items():
                # A coupler is named as in the first chain that has it.
                own = pooled[place[::-1] if place[::-1] in pooled else place]
                own += [angle] if angle else []
    if not angles:
        return None, []
    dof = chains[0].readout.dof
    means = {at: Measured.mean(own) for at, own in angles.items() if own}
    rows = {at: interval(each.value, each.sigma, dof) for at, each in means.items()}
    chances = [float(2 * upper_tail(np.abs(each.value), each.sigma, dof)) for each in means.values()]
    sized = [_swap_size(own) for own in swaps.values()]
    sizes = {at: size for at, (size, _) in zip(swaps, sized)}
    phases = Phases(
        z=[ZPhase(qubit=at[0], angle=rows.get(at)) for at in angles if len(at) == 1],
        zz=[CouplerAngle(qubits=(at[0], at[1]), angle=rows.get(at)) for at in angles if len(at) == 2],
        swap=[CouplerAngle(qubits=(at[0], at[1]), angle=size) for at, size in sizes.items()],
    )
    return phases, _finding("phase", rows, chances) + _finding("swap", sizes, [chance for _, chance in sized])


def _finding(kind: FindingKind, angles: dict[_Place, Estimate], chances: list[float]) -> list[Finding]:
    named = compress(angles, holm(np.array(chances), FALSE_FINDING))
    stray = {at: angles[at].value for at in named if abs(angles[at].value) > _MIN_PHASE}
    if not stray:
        return []
    worst = max(stray, key=lambda at: abs(stray[at]))
    return [Finding(kind=kind, qubits=sorted(set().union(*stray)), size=stray[worst], worst=sorted(worst))]


def _measure_phases(data: ChainData) -> Mapping[_Place, Measured | None]:
    """Each qubit's φ and each coupler's ζ, if the shots fix it. Empty if `data` hold no depth in both X and Y."""
    samples = [each for each in data.samples("phase") if each.spec.sublayer is None]
    places = [*((qubit,) for qubit in data.chain.layout), *data.chain.couplers]
    # The normal equations of the depths so far: (Σ Aᵀ W A + the prior) · angles = Σ Aᵀ W θ.
    normal, prior = sparse.csr_array((len(places), len(places))), sparse.eye_array(len(places)) / _PRIOR**2
    sums, fitted = Measured.exact(np.zeros(len(places))), None
    for steps, parity in itertools.product(sorted({sample.spec.steps for sample in samples}), (0, 1)):
        by_letter = {each.spec.basis[parity]: each for each in samples if each.spec.steps == steps}
        if {"X", "Y"} <= by_letter.keys():
            sites = np.arange(parity, len(data.chain.layout), 2)
            so_far = fitted.value if fitted else np.zeros(len(places))
            matrix, angles, weights = _rotations(by_letter["X"], by_letter["Y"], sites, data.readout, so_far)
            weighted = sparse.diags_array(weights) @ matrix
            normal, sums = normal + matrix.T @ weighted, sums + angles @ weighted
            inverse = inverse_of(normal + prior)
            fitted = Measured(inverse(sums.value), inverse(sums.deviations.T).T)
    if fitted is None:
        return {}
    measured = normal.diagonal() > 0
    return {place: fitted[number] if measured[number] else None for number, place in enumerate(places)}


def _rotations(
    in_x: Sample, in_y: Sample, sites: Array, readout: Readout, so_far: Array
) -> tuple[sparse.csr_array, Measured, Array]:
    """A, θ = A · angles, and θ's weights, for each of the `sites` and each outcome of its neighbours.

    Each θ is on the branch that is nearest to the angles `so_far`.
    """
    automaton = in_x.spec.automaton
    neighbours, bonds, present = _neighbourhoods(automaton, sites)
    # Sites × subsets × 3. A neighbour that is absent, or not in the subset, is padding.
    others = np.where(_HOLDS & present[:, None], neighbours[:, None], automaton.qubits)
    strings = np.concatenate([np.broadcast_to(sites[:, None, None], (len(sites), 4, 1)), others], axis=-1)
    strings, losses = strings.reshape(-1, 3), Measured.exact(readout.losses.value)
    factors = np.where(_HOLDS, _SIGNS[:, None], 1).prod(axis=-1)  # signs × subsets
    by_signs = sparse.kron(sparse.eye_array(len(sites)), factors.T, format="csr")
    x, y = (
        without_contrast(readout.measure(each, strings), strings, losses) @ by_signs for each in (in_x, in_y)
    )
    rotated = x.value + 1j * y.value
    sigma = np.sqrt((x.sigma**2 + y.sigma**2) / 2)
    # An absent neighbour has the sign +1 alone, and an unreadable one leaves nothing to sort the shots by.
    readable = readout.can_read(strings).reshape(-1, 4).all(axis=1, keepdims=True)
    possible = ((_SIGNS > 0) | present[:, None]).all(axis=-1) & readable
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
    return matrix, Measured(angles, deviations), (np.abs(rotated) / sigma[clear]) ** 2


def _neighbourhoods(automaton: Automaton, sites: Array) -> tuple[Array, Array, Array]:
    """Sites × 2, for left and right: the neighbour, the bond to it, and whether there is one."""
    neighbours = sites[:, None] + np.array([-1, 1])
    present = automaton.ring | ((neighbours >= 0) & (neighbours < automaton.qubits))
    bonds = (sites[:, None] + np.array([-1, 0])) % len(automaton.bonds)
    return neighbours % automaton.qubits, bonds, present


def _measure_swaps(data: ChainData) -> Mapping[_Place, Measured | None]:
    """The vector θ[2] of each coupler's exp(−iθ (XX + YY)/2), for those that `data` hold in both X and Y.

    One sub-layer runs n times from + on the even sites and 0 on the odd ones, so each gate's pair is alone. Its one
    excitation moves to the odd site with the amplitude sin nθ, and stays with cos nθ. Those are the sizes of each
    site's c = ⟨X + iY⟩, whatever the Z phases. Decay shrinks both alike, so

        θ = arctan(|c_odd| / |c_even|) / n.

    That is kept as a vector along c_odd, since the noise of a size is not normal. If the pair's Z phases differ by δ a
    gate, θ reads low by (nδ)²/24: 5% at 0.09 rad.
    """
    samples = {(each.spec.sublayer, each.spec.basis[0]): each for each in data.samples("phase")}
    readout, sites = data.readout, np.arange(len(data.chain.layout))[:, None]
    losses = Measured.exact(readout.losses.value)
    spins = {
        (sublayer, letter): without_contrast(readout.measure(sample, sites), sites, losses)
        for (sublayer, letter), sample in samples.items()
        if sublayer is not None
    }
    found: dict[_Place, Measured] = {}
    for number, (bond, coupler) in enumerate(zip(data.chain.automaton.bonds, data.chain.couplers)):
        x, y = (spins.get((number % 2, letter)) for letter in "XY")
        if not (x and y) or readout.unreadable[list(bond)].any():
            continue
        even, odd = sorted(bond, key=lambda site: site % 2)
        stays, moves = (Measured.stacked([x[site], y[site]]) for site in (even, odd))
        stay, move = np.hypot(*stays.value), np.hypot(*moves.value)
        if np.hypot(stay, move) > _SWAP_SIGMAS * moves.sigma.max():
            # Along c_odd both sizes carry their noise into the angle, which is then that of one over their norm.
            gates = 2 * samples[number % 2, "X"].spec.steps
            direction = moves.value / move if move else np.zeros(2)
            noise = moves.deviations / (gates * np.hypot(stay, move))
            found[coupler] = Measured(np.arctan2(move, stay) / gates * direction, noise)
    return found


def _swap_size(vectors: Sequence[Measured]) -> tuple[Estimate, float]:
    """The size of a coupler's θ from its `vectors`, one from each pass, and the chance of so much if it were 0.

    Each pass has a direction of its own. With n components of the error σ, Σ|θ|²/σ² is a non-central χ².
    """
    count, squares = 2 * len(vectors), sum(each.value @ each.value for each in vectors)
    variance = max(float(np.mean([each.sigma**2 for each in vectors])), 1e-12)
    chance = float(special.chdtrc(count, squares / variance))
    # The shifts of that χ² that bound the interval. A sum under its mean still leaves the upper end that the mean has.
    lowest = special.chndtrinc(squares / variance, count, 0.975) if chance < 0.025 else 0.0
    highest = special.chndtrinc(max(squares / variance, count), count, 0.025)
    shifts = np.array([max(squares / variance - count + 1, 0), lowest, highest])
    value, low, high = np.sqrt(shifts * variance / len(vectors))
    return Estimate(value=value, low=low, high=high), chance
