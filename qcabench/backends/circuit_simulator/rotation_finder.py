"""Finding the free circuit in a list of gates, whatever has twirled, folded or transpiled it.

Between two of a qubit's CZs, its gates merge into one matrix M. Some part D of it, an RZ or an X times an RZ, passes
through a CZ, and is carried into the next matrix. What stays behind must be nothing, or an RY: a *rotation*. Before a
qubit's first rotation, any RZ can also be passed back into its starting state.

Move every CZ to the start. A rotation on site j is then about Y_j, if both of its bonds have had an even number of
CZs, or about Z_j−1 Y_j Z_j+1 if both have had an odd number. Both are pairs of Majoranas. So the rotation goes into the
next layer with that parity. If the two bonds differ, it is not Gaussian.
"""

import cmath
import math

import numpy as np

from qcabench.exact.jit import kernel
from qcabench.model.arrays import Array

# Angles this close to what is needed are rounded to it. IBM's twirls come in single precision.
ROUNDING = 2e-5
FINE, WRONG_AXIS, BETWEEN_SUBLAYERS = range(3)


@kernel
def _apply(matrix: Array, first: float, polar: float, last: float) -> None:
    """`matrix` becomes RZ(last) · RY(polar) · RZ(first) · matrix, up to a phase."""
    if first:
        phase = cmath.exp(1j * first)
        matrix[1, 0] *= phase
        matrix[1, 1] *= phase
    if polar:
        cos, sin = math.cos(polar / 2), math.sin(polar / 2)
        for column in range(2):
            upper, lower = matrix[0, column], matrix[1, column]
            matrix[0, column], matrix[1, column] = cos * upper - sin * lower, sin * upper + cos * lower
    if last:
        phase = cmath.exp(1j * last)
        matrix[1, 0] *= phase
        matrix[1, 1] *= phase


@kernel
def _take_turn(matrix: Array) -> tuple[float, float]:
    """(a, b) such that `matrix` was D · RY(b) · RZ(a). It becomes D. Both are 0 if it passes through a CZ."""
    cos, sin = abs(matrix[0, 0]), abs(matrix[1, 0])
    if 2 * sin < ROUNDING:
        matrix[0, 1] = matrix[1, 0] = 0
        return 0.0, 0.0
    if 2 * cos < ROUNDING:
        matrix[0, 0] = matrix[1, 1] = 0
        return 0.0, 0.0
    first, last = cmath.phase(-matrix[0, 1] / matrix[0, 0]), matrix[1, 0] / matrix[0, 0]
    matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1] = 1, 0, 0, last / abs(last)
    return first, 2 * math.atan2(sin, cos)


@kernel
def find_rotations(sites: Array, angles: Array, bonds_of: Array, bond_of_gate: Array) -> tuple:  # type: ignore[type-arg]
    """Walk through the gates.

    Args:
        sites: Gates × 2: the sites of a CZ, or a site and −1.
        angles: Gates × 3, for the one-qubit gates.
        bonds_of: Sites × 2: the numbers of a site's two bonds. At the end of a chain, that of its one bond twice.
        bond_of_gate: The bond of each CZ.

    Returns:
        The fault, and the gate at which it shows. For each gate, the bond parity and the angle by which each
        of its sites rotates just before it. For each site, its starting ket, its last matrix, and whether it rotated.
        Then the parity of each bond at the end.
    """
    count = len(bonds_of)
    matrices, kets = np.zeros((count, 2, 2), np.complex128), np.zeros((count, 2), np.complex128)
    matrices[:, 0, 0] = matrices[:, 1, 1] = kets[:, 0] = 1
    started, rotated = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    parity, latest = np.zeros(count + 1, np.int64), np.zeros(count, np.int64)
    parities, rotations = np.zeros((len(sites), 2), np.int64), np.zeros((len(sites), 2))
    for gate in range(len(sites)):
        if sites[gate, 1] < 0:
            _apply(matrices[sites[gate, 0]], angles[gate, 0], angles[gate, 1], angles[gate, 2])
            latest[sites[gate, 0]] = gate
            continue
        for end in range(2):
            site = sites[gate, end]
            matrix = matrices[site]
            if not started[site]:
                kets[site], started[site] = matrix[:, 0], True
                matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1] = 1, 0, 0, 1
            first, polar = _take_turn(matrix)
            if not polar:
                continue
            if not rotated[site]:
                kets[site, 1] *= cmath.exp(1j * first)
                first, rotated[site] = 0.0, True
            left, right = parity[bonds_of[site, 0]], parity[bonds_of[site, 1]]
            askew = abs(math.sin(first) * math.sin(polar)) > ROUNDING
            if askew or left != right:
                fault = BETWEEN_SUBLAYERS if left != right else WRONG_AXIS
                return fault, latest[site], parities, rotations, kets, matrices, rotated, parity
            # RZ(π) negates the angle, and is carried on. So is what was rounded away: past an RY near π, negated.
            sign = 1.0 if math.cos(first) > 0 else -1.0
            matrix[1, 1] *= cmath.exp(1j * (first if polar < math.pi / 2 else -first))
            parities[gate, end], rotations[gate, end] = left, sign * polar
        for end in range(2):  # An X passes through a CZ, and leaves a Z on the other site.
            if matrices[sites[gate, end], 0, 0] == 0:
                matrices[sites[gate, 1 - end], 1] *= -1
        parity[bond_of_gate[gate]] ^= 1
    return FINE, 0, parities, rotations, kets, matrices, rotated, parity


@kernel
def place_rotations(sites: Array, parities: Array, rotations: Array, clocks: Array) -> tuple[Array, Array]:
    """Put everything as early as its own sites allow. Stretch k of the errors' path comes just before layer k.

    Args:
        sites: CZs × 2.
        parities: CZs × 2, as `find_rotations` gives them.
        rotations: Likewise.
        clocks: The first stretch that is open to each site. It is moved on.

    Returns:
        The layer of each rotation, and the stretch of each CZ.
    """
    layers, stretches = np.zeros(sites.shape, np.int64), np.zeros(len(sites), np.int64)
    for gate in range(len(sites)):
        for end in range(2):
            if rotations[gate, end]:
                clock = clocks[sites[gate, end]]
                layers[gate, end] = clock + (clock + parities[gate, end]) % 2
                clocks[sites[gate, end]] = layers[gate, end] + 1
        stretches[gate] = max(clocks[sites[gate, 0]], clocks[sites[gate, 1]])
        clocks[sites[gate, 0]] = clocks[sites[gate, 1]] = stretches[gate]
    return layers, stretches
