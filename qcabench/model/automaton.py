"""The automaton: a chain, a rule and a one-site update V. And one of its circuits, described without gates."""

import cmath
import math
import numbers
from dataclasses import dataclass, replace

import numpy as np

from qcabench.errors import InputError
from qcabench.model import Array, paulis, states

MAX_QUBITS = 2048

# Whether a site is updated, indexed by 2 * left neighbour + right neighbour.
RULES = {"goldilocks": (0, 1, 1, 0), "pxp": (1, 0, 0, 0), "fa": (0, 1, 1, 1)}

_CHOICES = {
    "boundary": ("open", "ring"),
    "sign": ("plus", "minus"),
    "rule": tuple(RULES),
    "template": ("shortest", "general"),
}

# A typed matrix this close to a free-fermion gate is taken to be that gate.
_FREE_TOLERANCE = 1e-11
_UNITARY_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Automaton:
    """A quantum cellular automaton on a chain of qubits. One step updates the even sites, then the odd sites.

    A site's update is the unitary V, applied if its neighbours meet the rule. By default it is
    V_free(α, β, ±) = [[cos α, ∓e^(−iβ) sin α], [e^(iβ) sin α, ±cos α]], which at the default angles is H.

    Args:
        qubits: The number of sites, from 2 to 2,048. A ring has an even number, at least 4.
        boundary: "open", with a virtual 0 beyond each end, or "ring".
        alpha: α, in radians.
        beta: β, in radians.
        sign: "plus" or "minus".
        rule: V acts if the neighbours differ ("goldilocks"), are both 0 ("pxp"), or are not both 0 ("fa").
        unitary: Any other V. Two numbers (a, b) give `[[a, b], [-b*, a*]]`, normalised, and four a 2×2 unitary, row
            by row. One that is free-fermionic is replaced by its alpha, beta and sign.
        template: How a step is compiled. "shortest" gives a free V 2 CZs a site. "general" gives one of sign plus the
            4 that any other V of determinant 1 needs, as a control of equal depth.

    Raises:
        InputError: If a value is out of range, or the matrix is not unitary.

    Example:
        >>> import qcabench
        >>> qcabench.Automaton(4, "ring").bonds
        [(0, 1), (1, 2), (2, 3), (3, 0)]
        >>> qcabench.Automaton(4, alpha=0.37).free, qcabench.Automaton(4, rule="pxp").free
        (True, False)
    """

    qubits: int
    boundary: str = "open"
    alpha: float = math.pi / 4
    beta: float = 0.0
    sign: str = "minus"
    rule: str = "goldilocks"
    unitary: tuple[complex, ...] | None = None
    template: str = "shortest"

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"Unknown {name} {getattr(self, name)!r}. Use one of: {', '.join(choices)}.")
        if not isinstance(self.qubits, numbers.Integral) or not 2 <= self.qubits <= MAX_QUBITS:
            raise InputError(
                f"A chain has 2 to {MAX_QUBITS} qubits, not {self.qubits!r}. Choose a size in that range."
            )
        if self.ring and (self.qubits % 2 or self.qubits < 4):
            raise InputError(
                f"A ring needs an even number of qubits, at least 4, not {self.qubits}. "
                "Change the size or use an open chain."
            )
        for name in ("alpha", "beta"):
            angle = getattr(self, name)
            if not isinstance(angle, numbers.Real) or not math.isfinite(angle):
                raise InputError(f"{name} is {angle!r}. Give a finite angle in radians.")
            object.__setattr__(self, name, float(angle))
        object.__setattr__(self, "qubits", int(self.qubits))
        if self.unitary is not None:
            matrix = _unitary_matrix(self.unitary)
            fields = _free_parameters(matrix) or {"unitary": tuple(matrix.ravel().tolist())}
            for name, value in {"unitary": None, **fields}.items():
                object.__setattr__(self, name, value)
        if not self.free:  # It has only one template.
            object.__setattr__(self, "template", "shortest")
        elif self.template == "general" and self.sign == "minus":
            raise InputError(
                "The general template takes a V of determinant 1, and a free V of sign minus has −1. Add --sign plus."
            )

    @property
    def ring(self) -> bool:
        """Whether the last site is coupled to the first."""
        return self.boundary == "ring"

    @property
    def free(self) -> bool:
        """Whether the dynamics are those of free fermions, so that predictions are exact at any size."""
        return self.rule == "goldilocks" and self.unitary is None

    @property
    def bonds(self) -> list[tuple[int, int]]:
        """The coupled pairs of sites, in chain order."""
        return [(site, (site + 1) % self.qubits) for site in range(self.qubits - (not self.ring))]

    @property
    def matrix(self) -> Array:
        """V as a 2×2 matrix. Its global phase is physical, since V is controlled."""
        if self.unitary is not None:
            return np.array(self.unitary).reshape(2, 2)
        return free_gate(self.alpha, self.beta, self.sign)


def free_gate(alpha: float, beta: float, sign: str) -> Array:
    """V_free(α, β, ±) = [[cos α, ∓e^(−iβ) sin α], [e^(iβ) sin α, ±cos α]]."""
    pm = 1 if sign == "plus" else -1
    cos, sin, phase = math.cos(alpha), math.sin(alpha), cmath.exp(1j * beta)
    return np.array([[cos, -pm * sin / phase], [phase * sin, pm * cos]])


def takes_general_template(automaton: Automaton) -> bool:
    """Whether a step of `automaton` is four layers of CZ on every bond, which suits any Goldilocks V in SU(2)."""
    if automaton.free or automaton.rule != "goldilocks":
        return automaton.template == "general"
    return bool(abs(np.linalg.det(automaton.matrix) - 1) < _FREE_TOLERANCE)


def template_angles(automaton: Automaton) -> tuple[float, float, float]:
    """(a, φ, χ) such that the V of `automaton`, in SU(2), is F RY(2a) F† with F = RZ(φ) · `template_frame`(χ)."""
    if automaton.free:
        return automaton.alpha, automaton.beta, 0.0
    (corner, _), (lower, _) = automaton.matrix
    return math.acos(np.clip(corner.real, -1, 1)), cmath.phase(lower), math.atan2(-corner.imag, abs(lower))


def template_frame(tilt: float) -> Array:
    """RX(`tilt`) RY(−π/2). The first turns the Y axis to that of V, and is no gate for a free V.

    The second leaves V as it is. It makes a Z error between the CZs a plain flip of the site, which Q1 shows.
    """
    return np.asarray(paulis.rotation(paulis.X, tilt) @ paulis.rotation(paulis.Y, -math.pi / 2))


def has_exact_score(automaton: Automaton) -> bool:
    """Whether `automaton` is scored forward, by free fermions or by its charge. Any other needs mirror circuits."""
    return automaton.free or takes_general_template(automaton)


def nearest_free(automaton: Automaton) -> Automaton:
    """The free automaton whose V is nearest to that of `automaton`: it makes Re tr(V_free† V) greatest."""
    if automaton.free:
        return automaton
    (a, b), (c, d) = automaton.matrix
    # That trace is cos α Re(a ± d) + sin α Re(e^(−iβ) (c ∓ b*)).
    options = {"plus": ((a + d).real, c - b.conjugate()), "minus": ((a - d).real, c + b.conjugate())}
    sign = max(options, key=lambda sign: math.hypot(*map(abs, options[sign])))
    along, across = options[sign]
    return Automaton(
        automaton.qubits, automaton.boundary, math.atan2(abs(across), along), cmath.phase(across), sign
    )


def half_step_angles(automaton: Automaton) -> tuple[float, float]:
    """The RY angles of the even and the odd half step: U(α, +) = G(α, −, odd) · G(−α, −, even)."""
    return (-automaton.alpha if automaton.sign == "plus" else automaton.alpha, automaton.alpha)


def rotated_frame(automaton: Automaton) -> Automaton:
    """The automaton as seen from axes rotated about Z by β, where β vanishes."""
    return replace(automaton, beta=0.0) if automaton.free and automaton.beta else automaton


def _unitary_matrix(given: tuple[complex, ...]) -> Array:
    try:
        entries = np.ravel(np.asarray(given, dtype=complex))
    except (TypeError, ValueError):
        entries = np.empty(0, dtype=complex)
    if len(entries) not in (2, 4) or not np.isfinite(entries).all() or not entries.any():
        raise InputError(
            "A unitary is two finite complex numbers (a, b), not both zero, or four for a 2×2 matrix. "
            "Write it like --unitary=0.3+0.7j,-1-0.5j."
        )
    if len(entries) == 2:
        a, b = entries / np.abs(entries).max()
        return np.asarray(np.array([[a, b], [-b.conjugate(), a.conjugate()]]) / math.hypot(abs(a), abs(b)))
    matrix = entries.reshape(2, 2)
    left, stretches, right = np.linalg.svd(matrix)
    deviation = np.abs(stretches - 1).max()
    if deviation > _UNITARY_TOLERANCE:
        raise InputError(
            f"The matrix {matrix.tolist()} is not unitary. Normalise it, and give at least four decimals."
        )
    # An exact matrix is kept bit for bit, so that a stored plan reads back unchanged.
    return matrix if deviation < 1e-14 else np.asarray(left @ right)


def _free_parameters(matrix: Array) -> dict[str, object] | None:
    lower = complex(matrix[1, 0])
    beta = cmath.phase(lower) if abs(lower) > _FREE_TOLERANCE else 0.0
    alpha = math.atan2(abs(lower), matrix[0, 0].real)
    for sign in ("minus", "plus"):
        if np.abs(free_gate(alpha, beta, sign) - matrix).max() < _FREE_TOLERANCE:
            return {"alpha": alpha, "beta": beta, "sign": sign}
    return None


MAX_STEPS = 4096
FOLDS = 3


@dataclass(frozen=True)
class CircuitSpec:
    """Prepare `state`, run `steps` steps (and undo them, for an echo), and measure in `basis`.

    With a `sublayer`, 0 or 1, the steps run the CZs of the even or the odd bonds alone, and α must be 0.
    Each of those gates still runs twice in a step.
    If it is `refocused`, a Z on the even sites follows each step. α must be 0 and the steps even, so that these cancel.
    If it is `folded`, each layer of CZs runs `FOLDS` times. A CZ is its own inverse, so that changes only the noise.
    """

    automaton: Automaton
    state: str = "0"
    steps: int = 1
    basis: str = "Z"
    echo: bool = False
    sublayer: int | None = None
    refocused: bool = False
    folded: bool = False

    def __post_init__(self) -> None:
        qubits = self.automaton.qubits
        if not isinstance(self.steps, numbers.Integral) or not 0 <= self.steps <= MAX_STEPS:
            raise InputError(
                f"The number of steps is {self.steps}. Give a whole number from 0 to {MAX_STEPS}."
            )
        assert self.sublayer is None or not self.automaton.alpha
        assert not (self.refocused and (self.automaton.alpha or self.steps % 2))
        basis = self.basis.upper() if isinstance(self.basis, str) else self.basis
        paulis.check_letters(basis, "XYZ", qubits, "basis")
        object.__setattr__(self, "basis", paulis.repeat(basis, qubits))
        object.__setattr__(self, "state", states.full_state(self.state, qubits))

    @property
    def total_steps(self) -> int:
        """The steps' worth of CZs that the device runs, with an echo's way back and any folds."""
        return self.steps * (2 if self.echo else 1) * (FOLDS if self.folded else 1)

    @property
    def classical_in_and_out(self) -> bool:
        """A basis state goes in and every site is measured in Z."""
        return states.is_basis_state(self.state) and set(self.basis) == {"Z"}

    @property
    def keeps_walls(self) -> bool:
        """Whether every ideal shot has one known wall number, which makes postselection valid."""
        return self.automaton.rule == "goldilocks" and self.classical_in_and_out
