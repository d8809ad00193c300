"""Product states: strings over `0 1 + - r l`, site 0 first, or `tilt:THETA,PHI` on every site."""

import math
import re

import numpy as np

from qcabench.errors import InputError
from qcabench.model import Array, paulis

STATE_LETTERS = "01+-rl"
_TILT = "tilt:"
_BASIS_OF_STATE = str.maketrans(STATE_LETTERS, "ZZXXYY")
_STATE_OF_BASIS = str.maketrans("ZXY", "0+r")
# (θ, φ) of each letter, in quarter turns.
_QUARTERS = np.array([(0, 0), (2, 0), (1, 0), (-1, 0), (1, 1), (-1, 1)])

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_MULTIPLE_OF_PI = re.compile(rf"([+-]?)(?:({_NUMBER})\*?)?(?:pi|π)(?:/({_NUMBER}))?")


def parse_angle(text: str) -> float:
    """Radians from a number or a multiple of π, such as `0.37`, `pi/4` or `-3*pi/8`, or from `45deg`."""
    compact = re.sub(r"(?<=\d),(?=\d)", ".", "".join(text.lower().replace("−", "-").split()))
    compact = re.sub(r"rad(ians?)?$", "", compact)
    try:
        if degrees := re.fullmatch(r"(.*?)(deg(rees?)?|°)", compact):
            angle = math.radians(float(degrees[1]))
        elif match := _MULTIPLE_OF_PI.fullmatch(compact):
            sign, numerator, denominator = match.groups()
            angle = float(sign + (numerator or "1")) * math.pi / float(denominator or 1)
        else:
            angle = float(compact)
    except (ValueError, ZeroDivisionError):
        angle = math.nan
    if not math.isfinite(angle):
        raise InputError(f"{text!r} is not a finite angle. Write radians, like 0.37 or pi/4, or 45deg.")
    return angle


def is_tilted(state: str) -> bool:
    return isinstance(state, str) and state.startswith(_TILT)


def is_basis_state(state: str) -> bool:
    return set(state) <= set("01")


def full_state(state: str, qubits: int) -> str:
    """Check a state and repeat it to the length of the chain."""
    if is_tilted(state):
        _tilt_angles(state)
        return state
    paulis.check_letters(state, STATE_LETTERS, qubits, "state")
    return paulis.repeat(state, qubits)


def basis_of(state: str) -> str:
    """The basis in which a Pauli product state has a certain outcome."""
    return state.translate(_BASIS_OF_STATE)


def bits_of(state: str) -> Array:
    """That certain outcome."""
    return np.array([letter in "1-l" for letter in state], dtype=np.uint8)


def zero_state_of(basis: str) -> str:
    """The state whose certain outcome in `basis` is all zeros."""
    return basis.translate(_STATE_OF_BASIS)


def polar_angles(state: str, qubits: int) -> Array:
    """(θ, φ) for each site, of cos(θ/2)|0⟩ + e^(iφ) sin(θ/2)|1⟩."""
    if is_tilted(state):
        return np.tile(_tilt_angles(state), (qubits, 1))
    return np.asarray(_QUARTERS[[*map(STATE_LETTERS.index, state)]] * (math.pi / 2))


def bloch_vectors(state: str, qubits: int, frame: float = 0.0) -> Array:
    """⟨I⟩, ⟨X⟩, ⟨Z⟩, ⟨Y⟩ for each site, indexed by Pauli code, on axes rotated about Z by `frame`."""
    theta, phi = polar_angles(state, qubits).T
    phi = phi - frame
    vectors = np.stack(
        [np.ones(qubits), np.sin(theta) * np.cos(phi), np.cos(theta), np.sin(theta) * np.sin(phi)], axis=1
    )
    return np.where(np.abs(vectors) < 1e-15, 0.0, vectors)


def product_expectations(bloch: Array, codes: Array) -> Array:
    """The expectation of each Pauli string (a row of `codes`) in a product state."""
    return np.asarray(bloch[np.arange(len(bloch)), codes].prod(axis=-1))


def _tilt_angles(state: str) -> tuple[float, float]:
    parts = state.removeprefix(_TILT).split(",")
    if len(parts) != 2:
        raise InputError(f"The state {state!r} needs two angles. Write it like tilt:0.56,3.7.")
    return parse_angle(parts[0]), parse_angle(parts[1])
