"""Pauli strings as arrays of codes, site 0 first.

A code is x + 2z, so I, X, Z, Y are 0, 1, 2, 3 and a product is an XOR, up to phase.
A Pauli on a bond has the code 4 · left + right.
"""

import itertools
import math

import numpy as np

from qcabench.errors import InputError
from qcabench.model import Array

LETTERS = "IXZY"
X, Z, Y = 1, 2, 3
BOND_LABELS = tuple(left + right for left in LETTERS for right in LETTERS)
MATRICES = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])

# +1 where two Paulis commute, −1 where they do not: on a site, and on a bond.
COMMUTATION = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
BOND_COMMUTATION = np.kron(COMMUTATION, COMMUTATION)


def encode(text: str) -> Array:
    return np.array([LETTERS.index(letter) for letter in text], dtype=np.uint8)


def decode(codes: Array) -> str:
    return "".join(LETTERS[code] for code in codes)


def repeat(pattern: str, qubits: int) -> str:
    return (pattern * qubits)[:qubits]


def check_letters(text: str, alphabet: str, qubits: int, what: str) -> None:
    """Refuse a string that is empty, longer than the chain, or not over `alphabet`."""
    if not isinstance(text, str) or not text:
        raise InputError(f"The {what} is {text!r}. Give one letter of {' '.join(alphabet)} for each site.")
    for letter in text:
        if letter not in alphabet:
            raise InputError(f"Unknown letter {letter!r} in the {what}. Use only {' '.join(alphabet)}.")
    if len(text) > qubits:
        raise InputError(
            f"The {what} has {len(text)} letters for {qubits} qubits. Shorten it, or raise the number of qubits."
        )


def measured_in(basis: str, codes: Array) -> Array:
    """Which of the strings `codes` a reading in this `basis` measures."""
    return np.asarray(((codes == 0) | (codes == encode(basis))).all(axis=1))


def through_cz(codes: Array, bonds: Array) -> Array:
    """Conjugate Pauli strings (the last axis is the site) by CZ on `bonds`, ignoring signs."""
    result = codes.copy()
    left, right = bonds[:, 0], bonds[:, 1]
    result[..., left] ^= (codes[..., right] & 1) << 1
    result[..., right] ^= (codes[..., left] & 1) << 1
    return result


def rotation(axis: int, angle: float) -> Array:
    """The gate exp(−i `angle` P / 2), for the Pauli P with the code `axis`."""
    return np.asarray(math.cos(angle / 2) * MATRICES[0] - 1j * math.sin(angle / 2) * MATRICES[axis])


def short_pattern(text: str) -> str:
    """The shortest string that repeats to this one, at least twice over."""
    periods = range(1, len(text) // 2 + 1)
    return next((text[:period] for period in periods if text.startswith(text[period:])), text)


def rotated(codes: Array, angle: float) -> list[tuple[Array, float]]:
    """RZ(`angle`) · the string of `codes` · RZ(−`angle`), as Pauli strings and their weights."""
    cos, sin = math.cos(angle), math.sin(angle)
    images = {X: ((X, cos), (Y, sin)), Y: ((X, -sin), (Y, cos))}
    sites = np.flatnonzero(codes & 1)
    options = [[image for image in images[codes[site]] if abs(image[1]) > 1e-14] for site in sites]
    terms = []
    for choice in itertools.product(*options):
        term = codes.copy()
        term[sites] = [code for code, _ in choice]
        terms.append((term, float(math.prod(weight for _, weight in choice))))
    return terms
