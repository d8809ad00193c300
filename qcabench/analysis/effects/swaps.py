"""Each coupler's stray swap angle θ, of exp(−iθ (XX + YY)/2), from circuits whose gates are not twirled.

One sub-layer runs n times from + on the even sites and 0 on the odd ones, so each gate's pair is alone. Its one
excitation moves to the odd site with the amplitude sin nθ, and stays with cos nθ. Those are the sizes of each site's
c = ⟨X + iY⟩, whatever the Z phases. Decay shrinks both alike, so

    θ = arctan(|c_odd| / |c_even|) / n.

That is kept as a vector along c_odd, since the noise of a size is not normal. If the pair's Z phases differ by δ a
gate, θ reads low by (nδ)²/24: 5% at 0.09 rad.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.statistics.replicates import Measured
from qcabench.result.estimate import Estimate

# A pair whose signal is under this many standard errors gives no angle.
_SIGNAL_SIGMAS = 6


def measure_swaps(data: ChainData) -> dict[tuple[int, int], Measured]:
    """The vector θ[2] of each coupler that the chain's `data` hold in both X and Y."""
    samples = {(each.spec.sublayer, each.spec.basis[0]): each for each in data.samples("phase")}
    observer, found = data.observer, {}
    for sublayer in (each for each in (0, 1) if {(each, "X"), (each, "Y")} <= samples.keys()):
        sites = np.arange(len(data.chain.layout))[:, None]
        x, y = (observer.measure(samples[sublayer, letter], sites) for letter in "XY")
        gains = 1 / np.where(observer.unreadable, np.inf, observer.contrast.value)
        gates = 2 * samples[sublayer, "X"].spec.steps
        for bond, coupler in list(zip(data.chain.automaton.bonds, data.chain.couplers))[sublayer::2]:
            even, odd = sorted(bond, key=lambda site: site % 2)
            stays, moves = (
                Measured.joined([x[site : site + 1], y[site : site + 1]]).scaled(gains[site])
                for site in (even, odd)
            )
            stay, move = np.hypot(*stays.value), np.hypot(*moves.value)
            if gains[[even, odd]].all() and np.hypot(stay, move) > _SIGNAL_SIGMAS * moves.sigma.max():
                # Along c_odd both sizes carry their noise into the angle, which is then that of one over their norm.
                direction = moves.value / move if move else np.zeros(2)
                noise = moves.scaled(1 / (gates * np.hypot(stay, move)))
                found[coupler] = Measured(np.arctan2(move, stay) / gates * direction, noise.deviations)
    return {coupler: found[coupler] for coupler in data.chain.couplers if coupler in found}


def swap_size(vectors: Sequence[Measured]) -> tuple[Estimate, float]:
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
