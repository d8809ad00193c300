"""Free gates on blocks of d sites: W on the d − 2 inner sites, CZ on all d − 1 bonds, and another W.

Blocks lie d − 1 apart and share their end sites, so together their CZs make the whole CZ layer, which is
Gaussian. A step runs the d − 1 offsets in turn. Each W is compiled to RY and RZZ by Givens rotations.
"""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from qcabench.errors import InputError
from qcabench.model import majorana


class Rotation(NamedTuple):
    """RY(angle) on `site`, or RZZ(angle) on it and the next."""

    site: int
    coupled: bool
    angle: float


def inner_rotations(generator: Mapping[str, float], inner: int) -> list[Rotation]:
    """exp(−i Σ weight · string) on `inner` sites, up to a sign, in time order."""
    antisymmetric = np.zeros((2 * inner, 2 * inner))
    for string, weight in generator.items():
        found = re.fullmatch(r"(I*)(Y|[XZ]Y*[XZ])I*", string)
        if not found or len(string) != inner or not math.isfinite(weight):
            raise InputError(
                f"{weight} · {string!r} is no free term on {inner} inner sites. Give a finite weight, and pad "
                "with I either one Y, or two of X and Z with only Y between them."
            )
        m, n, sign = majorana.string_pair(len(found[1]), found[2])
        antisymmetric[n - 1, m - 1] += 2 * sign * weight
    matrix, rotations = expm(antisymmetric - antisymmetric.T), []
    for column in range(len(matrix) - 1):
        for row in range(len(matrix) - 2, column - 1, -1):
            below, above = matrix[row + 1, column], matrix[row, column]
            if abs(below) > 1e-14 or (row == column and above < 0):
                angle = math.atan2(below, above)
                cos, sin = math.cos(angle), math.sin(angle)
                matrix[row : row + 2] = np.array([[cos, sin], [-sin, cos]]) @ matrix[row : row + 2]
                rotations.append(Rotation(row // 2, row % 2 == 1, angle))
    return rotations[::-1]


def block_step(
    qubits: int, ring: bool, inner: int, before: list[Rotation], after: list[Rotation]
) -> list[list[Rotation] | None]:
    """Layers of parallel rotations, with None for CZ on every bond. An open chain keeps only whole blocks."""
    layers: list[list[Rotation] | None] = []
    for offset in range(inner + 1):
        starts = range(offset, qubits if ring else qubits - inner + 1, inner + 1)
        for rotation in [*before, None, *after]:
            layers.append(rotation and [rotation._replace(site=(s + rotation.site) % qubits) for s in starts])
    return layers


def majorana_layer(rotations: list[Rotation] | None, qubits: int, sector: int) -> majorana.Layer:
    """A rotation across the seam of a ring changes sign with the sector of Y…Y."""
    if rotations is None:
        return None
    first = np.array([2 * each.site + 1 + each.coupled for each in rotations], dtype=int)
    angles = np.array([each.angle for each in rotations]) * np.where(first == 2 * qubits, -sector, 1)
    return majorana.Rotations(first, first % (2 * qubits) + 1, np.cos(angles), np.sin(angles))
