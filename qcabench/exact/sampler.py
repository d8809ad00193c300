"""Exact noisy shots of a free automaton at any size.

One shot's Pauli errors, pushed to the end of the circuit, leave the ideal circuit with some RY angles
negated, followed by bit flips. That circuit is Gaussian, and is sampled pair by pair.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

from qcabench.errors import InputError
from qcabench.exact.free_circuit import ErrorPath, FreeCircuit, PauliForm
from qcabench.exact.kernels import WIDE, kernel, wide_rows
from qcabench.exact.pauli_shots import (
    RealProgram,
    ShotProgram,
    draw_errors,
    real_program,
    sample_pairs,
    sample_real,
    sector_ratio,
    shot_program,
    uniform,
)
from qcabench.exact.state_vector import bras, product_vector
from qcabench.loops import in_parallel, spans
from qcabench.model import Array, majorana, paulis
from qcabench.model.automaton import CircuitSpec
from qcabench.model.noise import NoiseModel, misread

# The interference of a ring's two sectors costs O(L³) a shot.
MAX_INTERFERING_RING = 256


@lru_cache(maxsize=256)  # Repeats share one.
def samplable_circuit(spec: CircuitSpec) -> FreeCircuit:
    """That of `spec`. One that `sample` cannot run is refused."""
    if not spec.automaton.free or spec.echo:
        raise InputError(
            "The Gaussian simulator runs only free-fermion Goldilocks automata, and this one is not. "
            "Use --backend aer for a few qubits, or a device."
        )
    circuit = FreeCircuit.of(spec)
    check_size(circuit)
    return circuit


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
    circuit = samplable_circuit(spec)
    outcomes = sample_circuit(circuit, ErrorPath.of_automaton(spec, noise), shots, rng, shared_keys)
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
            shot_program(state, circuit.angles.tobytes(), basis, int(sector))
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


# At these sizes a noisy shot of 20 steps takes some tens of milliseconds.
MAX_TILTED_CHAIN = 256
MAX_TILTED_RING = 14
_SHOTS_AT_ONCE = 256


def sample_tilted(circuit: FreeCircuit, path: ErrorPath, keys: Array) -> Array:
    """Shots × sites of `circuit` with the errors of `path`, one for each of the random `keys`.

    Shots from any product state, measured along any axes. This is slower than the sampler of Pauli states.

    On an open chain the whole covariance C is evolved for each shot, and the sites are measured from the left. Let
    g[2j] stand for the Majorana that the sites before j have left over. Then with (a, b, c) = (2j, 2j + 1, 2j + 2),

        n · σ_j = n_y (b, c) − n_x (c, a) + n_z (a, b).

    So a rotation of these three Majoranas that takes c to (n_y, −n_x, n_z) makes it the pair (a, b). With its
    outcome s and mean m, Wick's theorem gives C[k, l] += s (C[a, l] C[b, k] − C[a, k] C[b, l]) / (1 + s m), and s ·
    g[c] is left over.

    On a ring the two sectors interfere in every such outcome, so a state vector is used.
    """
    # Sites × frames × 4: a Pauli before the measurement negates the two components that it anticommutes with.
    axes = circuit.axes[:, None, :] * paulis.COMMUTATION
    outcomes = np.empty((len(keys), len(axes)), dtype=np.uint8)
    shots_of: Callable[..., None]
    if circuit.ring:
        shots_of = _ring_shots
        fixed = (product_vector(_polar(circuit.start)), bras(_polar(axes)), _ring_phases(len(axes)))
    else:
        shots_of = _chain_shots
        fixed = (
            majorana.product_covariance(circuit.start),
            _triads(axes),
            majorana.cz_layer(len(axes), 0).sin,
        )

    def run(span: tuple[int, int]) -> None:
        shots_of(*fixed, circuit.angles, path, keys[slice(*span)], outcomes[slice(*span)])

    in_parallel(run, spans(len(keys), _SHOTS_AT_ONCE))
    return outcomes


def _polar(bloch: Array) -> Array:
    """[…, (θ, φ)] of the vectors `bloch`[…, 4]."""
    x, y, z = bloch[..., paulis.X], bloch[..., paulis.Y], bloch[..., paulis.Z]
    return np.stack([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)], axis=-1)


def _triads(axes: Array) -> Array:
    """[…, 3, 3]: the rotation of (a, b, c) for each of `axes`. Its rows are θ̂, φ̂ and n, each as (y, −x, z)."""
    theta, phi = np.moveaxis(_polar(axes), -1, 0)
    rows = [
        (np.cos(theta) * np.sin(phi), -np.cos(theta) * np.cos(phi), -np.sin(theta)),
        (np.cos(phi), np.sin(phi), np.zeros_like(phi)),
        (np.sin(theta) * np.sin(phi), -np.sin(theta) * np.cos(phi), np.cos(theta)),
    ]
    return np.ascontiguousarray(np.moveaxis(np.array(rows), (0, 1), (-2, -1)))


def _ring_phases(qubits: int) -> Array:
    bits = np.arange(2**qubits)[:, None] >> np.arange(qubits) & 1
    return np.asarray((-1.0) ** (bits & np.roll(bits, 1, axis=1)).sum(axis=1))


@kernel
def _rotate_pair(upper: Array, lower: Array, cos: float, sin: float) -> None:
    for k in range(len(upper)):
        upper[k], lower[k] = cos * upper[k] - sin * lower[k], sin * upper[k] + cos * lower[k]


@kernel
def _evolved_covariance(start: Array, angles: Array, cz_signs: Array) -> Array:
    """O C Oᵀ, as O (O Cᵀ)ᵀ, so that only rows are rotated."""
    matrix = start
    for _ in range(2):
        matrix = matrix.T.copy()
        for layer in range(len(angles)):
            for bond in range(len(cz_signs) if layer else 0):
                _rotate_pair(matrix[2 * bond], matrix[2 * bond + 1], 0.0, cz_signs[bond])
            for site, angle in enumerate(angles[layer]):
                if angle:
                    _rotate_pair(matrix[2 * site + 1], matrix[2 * site + 2], np.cos(angle), np.sin(angle))
    return matrix


@kernel
def _measure_site(covariance: Array, site: int, triad: Array, draw: float) -> int:
    """The outcome of `site` along `triad`. Only the upper triangle of `covariance` is read and kept."""
    a, rest = 2 * site, 2 * site + 3
    rows = covariance[a:rest, rest:]
    rotated = np.zeros(rows.shape)
    for new in range(3):
        for old in range(3):
            rotated[new] += triad[new, old] * rows[old]
    # The pairs (b, c), (c, a) and (a, b) rotate as a vector does.
    inner = triad[:, 0] * covariance[a + 1, a + 2] - triad[:, 1] * covariance[a, a + 2]
    bc, ca, ab = inner + triad[:, 2] * covariance[a, a + 1]
    sign = 1.0 if 2 * draw < 1 + ab else -1.0
    factor, first, second = sign / (1 + sign * ab), rotated[0], rotated[1]
    rows[2] = sign * (rotated[2] + factor * (bc * first + ca * second))
    for k in range(len(first)):
        row, u, v = covariance[rest + k, rest + k :], first[k:], second[k:]
        along_u, along_v = factor * second[k], factor * first[k]
        for column in range(len(row)):
            row[column] += along_u * u[column] - along_v * v[column]
    return int(sign < 0)


@kernel
def _chain_shots(
    start: Array, triads: Array, cz_signs: Array, angles: Array, path: ErrorPath, keys: Array, outcomes: Array
) -> None:
    ideal = _evolved_covariance(start, angles, cz_signs)
    directions = np.empty_like(angles)
    for shot in range(len(keys)):
        stream, frame = keys[shot], np.zeros(angles.shape[1], dtype=np.uint8)
        draw_errors(path, stream, frame, directions)
        signed = angles * directions
        covariance = (
            ideal.copy() if (signed == angles).all() else _evolved_covariance(start, signed, cz_signs)
        )
        for site in range(len(frame)):
            outcomes[shot, site] = _measure_site(covariance, site, triads[site, frame[site]], uniform(stream))


@kernel
def _evolved_vector(start: Array, angles: Array, phases: Array) -> Array:
    vector = start.copy()
    for layer in range(len(angles)):
        if layer:
            vector *= phases
        for site, angle in enumerate(angles[layer]):
            cos, sin, gap = np.cos(angle / 2), np.sin(angle / 2), 1 << site
            for block in range(0, len(vector), 2 * gap):
                for k in range(block, block + gap):
                    zero, one = vector[k], vector[k + gap]
                    vector[k], vector[k + gap] = cos * zero - sin * one, sin * zero + cos * one
    return vector


@kernel
def _ring_shots(
    start: Array, axes: Array, phases: Array, angles: Array, path: ErrorPath, keys: Array, outcomes: Array
) -> None:
    ideal = _evolved_vector(start, angles, phases)
    directions = np.empty_like(angles)
    for shot in range(len(keys)):
        stream, frame = keys[shot], np.zeros(angles.shape[1], dtype=np.uint8)
        draw_errors(path, stream, frame, directions)
        signed = angles * directions
        vector = ideal if (signed == angles).all() else _evolved_vector(start, signed, phases)
        for site in range(len(frame)):  # Each measurement halves the vector.
            bra = axes[site, frame[site]]
            zero = bra[0, 0] * vector[::2] + bra[0, 1] * vector[1::2]
            one = bra[1, 0] * vector[::2] + bra[1, 1] * vector[1::2]
            weight_0, weight_1 = (zero.real**2 + zero.imag**2).sum(), (one.real**2 + one.imag**2).sum()
            outcomes[shot, site] = uniform(stream) * (weight_0 + weight_1) >= weight_0
            vector = one if outcomes[shot, site] else zero
