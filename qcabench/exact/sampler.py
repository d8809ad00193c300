"""Exact noisy shots of a free automaton at any size.

One shot's Pauli errors, pushed to the end of the circuit, leave the ideal circuit with some RY angles
negated, followed by bit flips. That circuit is Gaussian, and is sampled pair by pair.
"""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from qcabench.errors import InputError
from qcabench.exact.jit import in_parallel, spans
from qcabench.exact.shot_kernels import sample_pairs, sector_ratio
from qcabench.exact.shot_program import ShotNoise, ShotProgram, shot_program
from qcabench.model import majorana, paulis, states
from qcabench.model.arrays import Array
from qcabench.model.noise import PauliNoise
from qcabench.model.spec import CircuitSpec

# The interference of a ring's two sectors costs O(L³) a shot.
MAX_INTERFERING_RING = 256


def check_samplable(spec: CircuitSpec) -> None:
    automaton = spec.automaton
    if not automaton.free or spec.echo:
        raise InputError(
            "The Gaussian simulator runs only free-fermion Goldilocks automata, and this one is not. "
            "Use --backend aer for a few qubits, or a device."
        )
    if automaton.beta or states.is_tilted(spec.state):
        raise InputError("The Gaussian sampler takes Pauli product states in the rotated frame. Set β to 0.")
    if _sectors_interfere(spec) and automaton.qubits > MAX_INTERFERING_RING:
        raise InputError(
            f"A ring with X or Z in both its state and its basis is sampled up to {MAX_INTERFERING_RING} "
            f"qubits, not {automaton.qubits}. Use a smaller ring, or an open chain of any size."
        )


def sample(
    spec: CircuitSpec, noise: PauliNoise, shots: int, rng: np.random.Generator, mask: Array | None = None
) -> Array:
    """Shots × sites. `mask` flips sites just before they are read."""
    check_samplable(spec)
    qubits, steps = spec.automaton.qubits, _moving_steps(spec)
    sectors = np.zeros(shots, dtype=int)
    if spec.automaton.ring and steps:
        in_one_sector = set(spec.state) <= set("rl")
        sectors[:] = (-1) ** spec.state.count("l") if in_one_sector else rng.choice([1, -1], shots)
    keys, draws = rng.integers(0, 2**64, shots, dtype=np.uint64), rng.random(shots)
    thresholds = ShotNoise.of(noise)
    parities = [0, 1] if spec.sublayer is None else [spec.sublayer]
    frozen_sublayers = np.tile(parities, 2 * (spec.steps - steps))
    interfere = _sectors_interfere(spec)
    outcomes = np.empty((shots, qubits), dtype=np.uint8)

    def run(program: ShotProgram, chosen: Array) -> None:
        bits = np.empty((len(chosen), qubits + 1), dtype=np.uint8)
        frames = np.zeros((len(chosen), qubits), dtype=np.uint8)
        traces = np.zeros((len(chosen) * interfere, 4 * steps + 2 * qubits + 2, 2 * qubits + 2))
        sample_pairs(program, thresholds, frozen_sublayers, keys[chosen], bits, frames, traces)
        # The outcome and its image under Y…Y share one sector's probability in the ratio |1 + r|² : |1 − r|².
        ratios = np.array([sector_ratio(program, trace) for trace in traces]) if interfere else None
        if ratios is not None:
            first = len(spec.basis) - len(spec.basis.lstrip("Y"))
            bits[:, first] ^= 2 * (1 + np.abs(ratios) ** 2) * draws[chosen] >= np.abs(1 + ratios) ** 2
        basis = paulis.encode(spec.basis)
        outcomes[chosen] = _outcomes(bits[:, :-1], spec.basis) ^ ((frames != 0) & (frames != basis))

    batch = 16 if interfere else max(16, 16384 // qubits)
    for sector in np.unique(sectors):
        members = np.flatnonzero(sectors == sector)
        batches = [members[start:stop] for start, stop in spans(len(members), batch)]
        with threadpool_limits(1, "blas") if interfere else np.errstate():
            in_parallel(partial(run, shot_program(spec, steps, int(sector))), batches)
    if mask is not None:
        outcomes ^= mask
    if noise.readout.any():
        for start, stop in spans(shots, 2**22 // qubits):
            block = outcomes[start:stop]
            block ^= rng.random(block.shape) < np.where(block, noise.readout[:, 1], noise.readout[:, 0])
    return outcomes


def _moving_steps(spec: CircuitSpec) -> int:
    """A frozen circuit is the identity: only its errors need to be followed."""
    return spec.steps if spec.automaton.alpha else 0


def _sectors_interfere(spec: CircuitSpec) -> bool:
    both_mixed = bool(set(spec.state) - set("rl")) and bool(set(spec.basis) - {"Y"})
    return spec.automaton.ring and _moving_steps(spec) > 0 and both_mixed


def _outcomes(pair_bits: Array, basis: str) -> Array:
    """A Y site is its own pair. An X or Z site is the product of all the pairs up to it."""
    is_y = paulis.encode(basis) == paulis.Y
    pair_bits = pair_bits ^ (~is_y & (majorana.matching(basis)[:-1, 0] % 2 == 1))
    return np.where(is_y, pair_bits, np.bitwise_xor.accumulate(pair_bits, axis=1))
