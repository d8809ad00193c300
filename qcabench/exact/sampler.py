"""Exact noisy shots of a free automaton at any size.

One shot's Pauli errors, pushed to the end of the circuit, leave the ideal circuit with some RY angles
negated, followed by bit flips. That circuit is Gaussian, and is sampled pair by pair.
"""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from qcabench.errors import InputError
from qcabench.exact.free_circuit import ErrorPath, FreeCircuit, PauliForm
from qcabench.exact.real_shots import RealProgram, real_program, sample_real
from qcabench.exact.shot_kernels import sample_pairs, sector_ratio
from qcabench.exact.shot_program import ShotProgram, shot_program
from qcabench.exact.simd import WIDE, wide_rows
from qcabench.exact.tilted_shots import MAX_TILTED_CHAIN, MAX_TILTED_RING, sample_tilted
from qcabench.model import majorana, paulis
from qcabench.model.arrays import Array
from qcabench.model.noise import NoiseModel, misread
from qcabench.model.spec import CircuitSpec
from qcabench.parallel import in_parallel, spans

# The interference of a ring's two sectors costs O(L³) a shot.
MAX_INTERFERING_RING = 256


def check_samplable(spec: CircuitSpec) -> None:
    """Refuse a `spec` that `sample` cannot run."""
    if not spec.automaton.free or spec.echo:
        raise InputError(
            "The Gaussian simulator runs only free-fermion Goldilocks automata, and this one is not. "
            "Use --backend aer for a few qubits, or a device."
        )
    check_size(FreeCircuit.of(spec))


def check_size(circuit: FreeCircuit) -> None:
    """Refuse a `circuit` that is too wide for the method that it needs."""
    qubits, form = len(circuit.start), circuit.pauli_form
    limit = MAX_TILTED_RING if circuit.ring else MAX_TILTED_CHAIN
    if form is None and qubits > limit:
        raise InputError(
            f"A state or basis that is tilted from the automaton's axes, as X and Y are if β ≠ 0, is sampled on "
            f"{'a ring' if circuit.ring else 'a chain'} of up to {limit} qubits, not {qubits}. Use fewer qubits"
            f"{', an open chain' if circuit.ring else ''}, or β = 0 and a state of letters."
        )
    if form and _sectors_interfere(circuit, form) and qubits > MAX_INTERFERING_RING:
        raise InputError(
            f"A ring with X or Z in both its state and its basis is sampled up to {MAX_INTERFERING_RING} "
            f"qubits, not {qubits}. Use a smaller ring, or an open chain of any size."
        )


def sample(
    spec: CircuitSpec,
    noise: NoiseModel,
    shots: int,
    rng: np.random.Generator,
    mask: Array | None = None,
    shared_keys: Array | None = None,
) -> Array:
    """This many `shots` × sites of `spec` with `noise`, from `rng`. `mask` flips sites just before they are read.

    Chains that are sampled with the same `shared_keys`[shot] suffer the errors of their shared channels together.
    """
    check_samplable(spec)
    outcomes = sample_circuit(
        FreeCircuit.of(spec), ErrorPath.of_automaton(spec, noise), shots, rng, shared_keys
    )
    if mask is not None:
        outcomes ^= mask
    misread(outcomes, noise.readout, rng)
    return outcomes


def sample_circuit(
    circuit: FreeCircuit,
    path: ErrorPath,
    shots: int,
    rng: np.random.Generator,
    shared_keys: Array | None = None,
) -> Array:
    """This many `shots` × sites of `circuit` with the errors of `path`, from `rng` and any `shared_keys`."""
    keys = np.zeros((shots, 2), dtype=np.uint64)
    keys[:, 1] = 0 if shared_keys is None else shared_keys
    if form := circuit.pauli_form:
        return np.asarray(_sample_pauli(circuit, form, path, keys, rng) ^ form.flips)
    keys[:, 0] = rng.integers(0, 2**64, shots, dtype=np.uint64)
    return sample_tilted(circuit, path, keys)


def _sample_pauli(
    circuit: FreeCircuit, form: PauliForm, path: ErrorPath, keys: Array, rng: np.random.Generator
) -> Array:
    (layers, qubits), (state, basis, _), shots = circuit.angles.shape, form, len(keys)
    sectors = np.zeros(shots, dtype=int)
    if circuit.ring:
        in_one_sector = set(state) <= set("rl")
        sectors[:] = (-1) ** state.count("l") if in_one_sector else rng.choice([1, -1], shots)
    keys[:, 0], draws = rng.integers(0, 2**64, shots, dtype=np.uint64), rng.random(shots)
    interfere = _sectors_interfere(circuit, form)
    outcomes = np.empty((shots, qubits), dtype=np.uint8)

    def run(program: ShotProgram | RealProgram, chosen: Array) -> None:
        bits = np.empty((len(chosen), qubits + 1), dtype=np.uint8)
        frames = np.zeros((len(chosen), qubits), dtype=np.uint8)
        if isinstance(program, RealProgram):
            sample_real(program, path, keys[chosen], wide_rows(program.storage // WIDE).ravel(), bits, frames)
        else:
            traces = np.zeros((len(chosen) * interfere, 2 * (layers + qubits), 2 * qubits + 2))
            sample_pairs(program, path, keys[chosen], bits, frames, traces)
            if interfere:
                # The outcome and its image under Y…Y share one sector's probability as |1 + r|² : |1 − r|².
                ratios = np.array([sector_ratio(program, trace) for trace in traces])
                first = len(basis) - len(basis.lstrip("Y"))
                bits[:, first] ^= 2 * (1 + np.abs(ratios) ** 2) * draws[chosen] >= np.abs(1 + ratios) ** 2
        outcomes[chosen] = _outcomes(bits[:, :-1], basis) ^ ((frames != 0) & (frames != paulis.encode(basis)))

    batch = 16 if interfere else max(16, 16384 // qubits)
    for sector in np.unique(sectors):
        members = np.flatnonzero(sectors == sector)
        batches = [members[start:stop] for start, stop in spans(len(members), batch)]
        program = (
            shot_program(state, circuit.angles, basis, int(sector))
            if circuit.ring or set(state + basis) & set("rlY")
            else real_program(state, circuit.angles.tobytes(), basis)
        )
        with threadpool_limits(1, "blas") if interfere else np.errstate():
            in_parallel(partial(run, program), batches)
    return outcomes


def _sectors_interfere(circuit: FreeCircuit, form: PauliForm) -> bool:
    return circuit.ring and bool(set(form.state) - set("rl")) and bool(set(form.basis) - {"Y"})


def _outcomes(pair_bits: Array, basis: str) -> Array:
    """A Y site is its own pair. An X or Z site is the product of all the pairs up to it."""
    is_y = paulis.encode(basis) == paulis.Y
    pair_bits = pair_bits ^ (~is_y & (majorana.matching(basis)[:-1, 0] % 2 == 1))
    return np.where(is_y, pair_bits, np.bitwise_xor.accumulate(pair_bits, axis=1))
