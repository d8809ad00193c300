"""What strings relax to: the Gibbs ensemble of a free automaton's charges, or of the wall number alone."""

import math
from dataclasses import replace

import numpy as np

from qcabench.exact.gaussian import as_pairs, log_pfaffian
from qcabench.model import Array, majorana, paulis, states
from qcabench.model.automaton import Automaton
from qcabench.model.observables import conserved_charges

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
