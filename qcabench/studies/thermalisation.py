"""F(t; γ, k), the expectation of k neighbouring Paulis, against time and in generalised Gibbs ensembles."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from qcabench.errors import InputError
from qcabench.exact.gaussian import as_pairs, log_pfaffian
from qcabench.exact.predict import predict, require_reach
from qcabench.model import Array, majorana, paulis, states
from qcabench.model.automaton import Automaton, CircuitSpec
from qcabench.model.observables import ObservableTable, conserved_charges

MAX_LENGTH = 12


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Curves of F(t; axis, k), from `relaxation` or `random_relaxation`.

    Args:
        lengths: The values of k.
        values: As [t, k] from t = 0, or [realisation, t, k] for a sweep.
        ensemble: The Gibbs ensemble's prediction for each k. None for a rule that does not conserve walls.

    Example:
        >>> from qcabench import Automaton, studies
        >>> studies.relaxation(Automaton(8, "ring"), steps=2, lengths=[1, 2]).values[0]
        array([1., 1.])
    """

    lengths: tuple[int, ...]
    values: Array
    ensemble: Array | None


def check_request(spec: CircuitSpec, axis: str, lengths: tuple[int, ...]) -> None:
    longest = min(MAX_LENGTH, spec.automaton.qubits)
    if axis not in ("X", "Y", "Z"):
        raise InputError(f"Unknown axis {axis!r}. Use X, Y or Z.")
    if not lengths or any(length not in range(1, longest + 1) for length in lengths):
        raise InputError(f"The lengths are {list(lengths)}. Give whole numbers from 1 to {longest}.")
    require_reach(spec, _table(spec.automaton, axis, lengths))


def curves(spec: CircuitSpec, axis: str, lengths: tuple[int, ...]) -> Array:
    """Steps × `lengths`, for strings along this `axis`, up to the depth of `spec`."""
    return predict(
        spec.automaton, spec.state, range(spec.steps + 1), _table(spec.automaton, axis, lengths)
    ).values


def _table(automaton: Automaton, axis: str, lengths: tuple[int, ...]) -> ObservableTable:
    """Strings start at site 0 on a ring, and at an even site near the middle of an open chain."""
    start = 0 if automaton.ring else (automaton.qubits - max(lengths)) // 4 * 2
    return ObservableTable.of(["I" * start + axis * k for k in lengths], automaton.qubits)


def ensemble(automaton: Automaton, state: str, axis: str, lengths: tuple[int, ...]) -> Array | None:
    if automaton.free:
        return truncated_ensemble(automaton, state, [axis * length for length in lengths])
    if automaton.rule != "goldilocks":
        return None
    return np.array(
        [one_charge_ensemble(state, automaton.qubits, k) if axis == "Z" else 0.0 for k in lengths]
    )


def relaxation(
    automaton: Automaton,
    *,
    state: str = "r",
    steps: int = 30,
    axis: str = "Y",
    lengths: Iterable[int] = (1, 2, 3, 4, 5),
) -> Relaxation:
    """Follow F(t; axis, k), the expectation of k neighbouring Paulis along one axis.

    The strings start at site 0 on a ring, and at an even site near the middle of an open chain.

    Args:
        automaton: A free one may have any size. So may any other, for a few steps or a few walls.
        state: A letter of `0 1 + - r l` for each site, where r and l have Y = +1 and −1, or "tilt:THETA,PHI".
            Site 0 is first, and a short string repeats.
        steps: How many steps the automaton takes.
        axis: "X", "Y" or "Z".
        lengths: The values of k.

    Returns:
        The curves, with the truncated Gibbs ensemble for a free automaton and the one-charge ensemble for another.

    Raises:
        InputError: If the axis or a length is not valid, or no exact value can be had at this depth.

    Example:
        >>> from qcabench import Automaton, studies
        >>> found = studies.relaxation(Automaton(64, "ring"), steps=10, lengths=[1, 2])
        >>> found.values.shape, found.ensemble.round(3)
        ((11, 2), array([0.413, 0.171]))
    """
    spec, axis, lengths = CircuitSpec(automaton, state, steps), axis.upper(), tuple(lengths)
    check_request(spec, axis, lengths)
    values = curves(spec, axis, lengths)
    return Relaxation(lengths, values, ensemble(automaton, state, axis, lengths))


# Local observables of the ensemble converge exponentially with the size of the ring.
_RING = 96
_MIN_SAMPLE = 6
_ITERATIONS = 60


def truncated_ensemble(automaton: Automaton, state: str, strings: list[str]) -> Array:
    """The Pauli strings' expectations in the bulk, from the charges of a free automaton.

    The charges are quadratic in Majoranas, Q = −(i/2) Σ A_mn g_m g_n, so ρ is Gaussian with C = i·tanh(i Σ μ A).
    """
    bloch = states.bloch_vectors(states.full_state(state, automaton.qubits), automaton.qubits, automaton.beta)
    # The state is closed into an even ring to give its charge densities.
    bloch = np.tile(bloch, (4, 1)) if len(bloch) < _MIN_SAMPLE else bloch[: len(bloch) // 2 * 2]
    sample = Automaton(len(bloch), "ring", automaton.alpha, sign=automaton.sign)
    targets = [
        charge.weights @ states.product_expectations(bloch, charge.codes) * _RING / len(bloch)
        for charge in conserved_charges(sample)
    ]
    generators = []
    for charge in conserved_charges(replace(sample, qubits=_RING)):
        (m, n), signs = charge.pairs.T - 1, majorana.pair_paulis(charge.pairs, _RING, ring=True)[1]
        upper = np.zeros((2 * _RING, 2 * _RING))
        upper[m, n % len(upper)] = charge.weights * signs * np.where(n < len(upper), 1, -1)
        generators.append(upper - upper.T)
    covariance = np.pad(_matching_covariance(np.array(generators), np.array(targets)), 1)

    def expectation(codes: Array) -> float:
        if np.count_nonzero((codes == paulis.X) | (codes == paulis.Z)) % 2:
            return 0.0  # The ensemble commutes with Y…Y.
        indices, sign = as_pairs(codes)
        phase, magnitude = log_pfaffian(covariance[np.ix_(indices, indices)])
        return float(sign * phase.real * math.exp(magnitude))

    padded = (paulis.encode(string.ljust(_RING, "I")) for string in strings)
    return np.array(
        [sum(w * expectation(term) for term, w in paulis.rotated(codes, -automaton.beta)) for codes in padded]
    )


def _matching_covariance(generators: Array, targets: Array) -> Array:
    """Damped Newton steps on the convex function ln Z + μ·targets."""

    def solve(potentials: Array) -> tuple[float, Array, Array]:
        energies, modes = np.linalg.eigh(1j * np.tensordot(potentials, generators, 1))
        return np.logaddexp(energies, -energies).sum() / 2 + potentials @ targets, energies, modes

    potentials = np.zeros(len(targets))
    loss, energies, modes = solve(potentials)
    for _ in range(_ITERATIONS):
        rotated, filling = modes.conj().T @ (1j * generators) @ modes, np.tanh(energies)
        gradient = targets + np.einsum("kaa,a->k", rotated, filling).real / 2
        if np.abs(gradient).max() < 1e-9:
            break
        gaps = np.subtract.outer(energies, energies)
        close = np.abs(gaps) < 1e-8
        slopes = np.where(
            close, 1 - filling**2, np.subtract.outer(filling, filling) / np.where(close, 1, gaps)
        )
        flat = rotated.reshape(len(targets), -1)
        step = -np.linalg.lstsq((flat * slopes.ravel() @ flat.conj().T).real / 2, gradient, rcond=1e-12)[0]
        while (trial := solve(potentials + step))[0] > loss + 1e-10:
            step /= 2
        potentials, (loss, energies, modes) = potentials + step, trial
    return np.asarray((1j * modes * np.tanh(energies) @ modes.conj().T).real)


def one_charge_ensemble(state: str, qubits: int, length: int) -> float:
    """⟨Z…Z⟩ on `length` sites of a ring in exp(−μ Σ ZZ), by its transfer matrix.

    μ = −artanh⟨ZZ⟩, which gives the state's wall density on a long ring.
    """
    z = states.bloch_vectors(states.full_state(state, qubits), qubits)[:, paulis.Z]
    alignment = float(np.mean(z * np.roll(z, 1)))
    transfer = np.array([[1 + alignment, 1 - alignment], [1 - alignment, 1 + alignment]]) / 2
    power = np.linalg.matrix_power
    marked = power(np.diag([1, -1]) @ transfer, length) @ power(transfer, qubits - length)
    return float(np.trace(marked) / np.trace(power(transfer, qubits)))
