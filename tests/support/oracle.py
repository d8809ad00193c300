"""Slow, obvious twins of the engines, written from the definitions. Site 0 is the first tensor factor."""

import itertools
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

from qcabench.model.automaton import Automaton

SHARED = Path(__file__).parents[3] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference files are absent")

PAULI = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
ROOT = np.sqrt(0.5)
KETS = {
    "0": [1, 0],
    "1": [0, 1],
    "+": [ROOT, ROOT],
    "-": [ROOT, -ROOT],
    "r": [ROOT, 1j * ROOT],
    "l": [ROOT, -1j * ROOT],
}
EIGENSTATES = {"Z": "01", "X": "+-", "Y": "rl"}
FIRES = {"goldilocks": lambda m, n: m != n, "pxp": lambda m, n: m + n == 0, "fa": lambda m, n: m + n > 0}


def kron(factors):
    return reduce(np.kron, factors)


def pauli(string):
    return kron([PAULI[letter] for letter in string])


def ket(state, qubits):
    if state.startswith("tilt:"):
        theta, phi = map(float, state[5:].split(","))
        return kron([[np.cos(theta / 2), np.exp(1j * phi) * np.sin(theta / 2)]] * qubits)
    return kron([np.array(KETS[letter], dtype=complex) for letter in (state * qubits)[:qubits]])


def outcomes(qubits):
    return np.array(list(itertools.product((0, 1), repeat=qubits)), dtype=np.uint8)


def index(bits):
    return bits.astype(int) @ (1 << np.arange(bits.shape[-1])[::-1])


def step_matrix(automaton):
    size = automaton.qubits
    step = np.eye(2**size, dtype=complex)
    for site in [*range(0, size, 2), *range(1, size, 2)]:
        gate = np.zeros_like(step)
        for column, bits in enumerate(outcomes(size).tolist()):
            padded = [bits[-1], *bits, bits[0]] if automaton.ring else [0, *bits, 0]
            update = automaton.matrix if FIRES[automaton.rule](padded[site], padded[site + 2]) else np.eye(2)
            for new in (0, 1):
                gate[column + (new - bits[site]) * 2 ** (size - 1 - site), column] = update[new, bits[site]]
        step = gate @ step
    return step


def evolve(spec):
    return np.linalg.matrix_power(step_matrix(spec.automaton), spec.steps) @ ket(
        spec.state, spec.automaton.qubits
    )


def probabilities(vector, basis):
    return (
        np.abs(kron([np.conj([KETS[letter] for letter in EIGENSTATES[axis]]) for axis in basis]) @ vector)
        ** 2
    )


def word(rng, letters, length):
    return "".join(rng.choice(list(letters), length))


def random_free(rng, beta=True, most=7):
    ring = rng.random() < 0.5
    return Automaton(
        int(rng.choice([4, 6]) if ring else rng.integers(2, most + 1)),
        "ring" if ring else "open",
        rng.uniform(-3, 3),
        rng.uniform(-3, 3) if beta else 0.0,
        str(rng.choice(["plus", "minus"])),
    )


def random_state(rng, qubits):
    kind = rng.integers(5)
    if kind == 0:
        return f"tilt:{rng.uniform(0, 3)},{rng.uniform(0, 6)}"
    return word(rng, ["01", "rl", "01+-rl", "01+-rl"][kind - 1], qubits)
