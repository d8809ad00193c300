"""The state vector, for whatever is not Gaussian. Site j is bit j of the index."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qcabench.exact.kernels import kernel
from qcabench.loops import THREADS, in_parallel, spans
from qcabench.model import Array, states
from qcabench.model.automaton import RULES, Automaton, CircuitSpec

MAX_DENSE_QUBITS = 26
# 2^14 amplitudes stay in a core's cache while the low sites are updated one after another.
_BLOCK_SITES = 14
_ALWAYS = np.ones(4, dtype=np.int64)


def preparations(polar: Array) -> Array:
    """[…, 2, 2]: the gates RZ(φ) RY(θ), up to a phase, that make the states `polar`[…, (θ, φ)] from |0⟩."""
    theta, phi = np.moveaxis(polar, -1, 0)
    cos, sin, phase = np.cos(theta / 2), np.sin(theta / 2), np.exp(1j * phi)
    return np.moveaxis(np.array([[cos, -sin], [phase * sin, phase * cos]]), (0, 1), (-2, -1))


def bras(polar: Array) -> Array:
    """The inverses of the `preparations`. Their rows are the bras of the outcomes 0 and 1 along those axes."""
    return np.ascontiguousarray(preparations(polar).conj().swapaxes(-2, -1))


def product_vector(polar: Array) -> Array:
    """The state whose sites have the angles `polar`[site, (θ, φ)]."""
    vector = np.ones(1, dtype=complex)
    for gate in preparations(polar):
        vector = np.outer(gate[:, 0], vector).ravel()
    return vector


def step(vector: Array, automaton: Automaton, parities: tuple[int, ...] = (0, 1)) -> None:
    """Update the sites of each parity in turn, in place."""
    for parity in parities:
        sites = np.arange(parity, automaton.qubits, 2)
        gates = np.tile(automaton.matrix.astype(complex), (len(sites), 1, 1))
        _apply(vector, sites, gates, np.array(RULES[automaton.rule]), automaton.ring)


def evolve(spec: CircuitSpec) -> Array:
    vector = product_vector(states.polar_angles(spec.state, spec.automaton.qubits))
    for _ in range(spec.steps):
        step(vector, spec.automaton)
    return vector


def series(automaton: Automaton, state: str, depths: Sequence[int], codes: Array, first: int = 0) -> Array:
    """Depths × strings: the expectations of `codes` in `automaton` from `state`, at these rising `depths`.

    Each step starts with the sites of the parity `first`.
    """
    vector, rows = product_vector(states.polar_angles(state, automaton.qubits)), []
    for more in np.diff([0, *depths]):
        for _ in range(more):
            step(vector, automaton, (first, 1 - first))
        rows.append([expectation(vector, string) for string in codes])
    return np.array(rows)


def distribution(spec: CircuitSpec) -> Array:
    """The probability of every outcome."""
    vector = evolve(spec)
    sites = np.flatnonzero([letter != "Z" for letter in spec.basis])
    axes = states.polar_angles(states.zero_state_of(spec.basis), len(spec.basis))
    _apply(vector, sites, bras(axes[sites]), _ALWAYS, False)
    probabilities = np.abs(vector)
    return np.asarray(np.square(probabilities, out=probabilities))


def expectation(vector: Array, codes: Array) -> float:
    flips, signs = indices(codes & 1), indices(codes >> 1)
    return float((1j ** int((codes == 3).sum() % 4) * _pauli_overlap(vector, int(flips), int(signs))).real)


def indices(outcomes: Array) -> Array:
    return np.asarray(outcomes.astype(np.int64) @ (1 << np.arange(outcomes.shape[-1])))


def _apply(vector: Array, sites: Array, gates: Array, rule: Array, ring: bool) -> None:
    """Apply commuting one-site gates, each where `rule` holds for the site's neighbours."""
    qubits, low = len(vector).bit_length() - 1, sites < _BLOCK_SITES
    pairs = len(vector) // 2
    block = min(pairs, 1 << (_BLOCK_SITES - 1))
    shares = spans(pairs, block * max(1, pairs // block // THREADS))

    def update(chosen: Array, span: tuple[int, int]) -> None:
        _update(vector, qubits, sites[chosen], gates[chosen], rule, ring, *span, block)

    for chosen in [np.flatnonzero(low), *np.flatnonzero(~low)[:, None]]:
        in_parallel(partial(update, chosen), shares)


@kernel
def _update(
    vector: Array,
    qubits: int,
    sites: Array,
    gates: Array,
    rule: Array,
    ring: bool,
    start: int,
    stop: int,
    block: int,
) -> None:
    for begin in range(start, stop, block):
        for k in range(len(sites)):
            site = sites[k]
            a, b, c, d = gates[k, 0, 0], gates[k, 0, 1], gates[k, 1, 0], gates[k, 1, 1]
            # Bit `qubits` of an index is always 0, as a virtual site is.
            left = site - 1 if site else (qubits - 1 if ring else qubits)
            right = (site + 1) % qubits if ring else site + 1
            run = min(block, 1 << min(site, left, right))
            for pair in range(begin, begin + block, run):
                index = ((pair >> site) << (site + 1)) | (pair & ((1 << site) - 1))
                if rule[2 * ((index >> left) & 1) + ((index >> right) & 1)]:
                    zero, one = np.uint64(index), np.uint64(index | (1 << site))
                    for offset in range(np.uint64(run)):
                        u, v = vector[zero + offset], vector[one + offset]
                        vector[zero + offset], vector[one + offset] = a * u + b * v, c * u + d * v


@kernel
def _pauli_overlap(vector: Array, flips: int, signs: int) -> complex:
    total = 0j
    for index in range(len(vector)):
        parity = index & signs
        for shift in (16, 8, 4, 2, 1):
            parity ^= parity >> shift
        total += (1 - 2 * (parity & 1)) * vector[index] * np.conj(vector[index ^ flips])
    return total
