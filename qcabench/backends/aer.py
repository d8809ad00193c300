"""A chain's circuits on Aer: our noise in its terms, and runs shot by shot or by density matrix."""

import itertools
from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from operator import attrgetter
from typing import Any, cast

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.quantum_info import Kraus, Pauli, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer

from qcabench.compile.export import logical_circuit
from qcabench.compile.layers import Entanglers, Layer, RotationLayer
from qcabench.compile.steps import circuit_layers
from qcabench.errors import ServiceError
from qcabench.model import Array, text_bits
from qcabench.model.automaton import CircuitSpec
from qcabench.model.noise import CROSSTALK, GATE, IDLE, NoiseModel, error_probabilities, misread
from qcabench.model.paulis import BOND_LABELS


def aer_model(
    errors: Iterable[tuple[Any, Any, Sequence[int]]],
    readout: Iterable[tuple[int, Any]],
    elsewhere: tuple[Any, list[str]] | None = None,
) -> Any:
    """Aer's `NoiseModel`.

    Args:
        errors: Each `QuantumError`, with the name and the qubits of the gate that it follows.
        readout: Each qubit, with its chances of reading 0 as 1, and 1 as 0.
        elsewhere: An error, and the gates that it follows on all other qubits.
    """
    model = aer.NoiseModel(basis_gates=["id", "rz", "ry", "sx", "x"])
    for error, gate, qubits in errors:
        model.add_quantum_error(error, gate, qubits)
    if elsewhere:
        model.add_all_qubit_quantum_error(*elsewhere, warnings=False)
    for qubit, (up, down) in readout:
        model.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
    return model


def pauli_error(rates: Array, width: int = 2) -> Any:
    """Aer's `QuantumError` for a channel with these `rates`[15], on the first `width` of its qubits."""
    return aer.pauli_error(_chances(rates, width))


def aer_errors(noise: NoiseModel, relaxation: Array) -> dict[int, Any]:
    """Aer's `QuantumError` for each channel of `noise` that does anything, by its number.

    Before each comes its `relaxation`[channel, qubit, (t/T1, t/T2)].
    """
    return {
        number: _error(rates, decay[: 1 if kind == IDLE else 2])
        for number, (kind, rates, decay) in enumerate(zip(noise.channels.kinds, noise.rates, relaxation))
        if rates.any() or decay.any()
    }


def _chances(rates: Array, width: int) -> list[tuple[str, float]]:
    """Qiskit's labels put the first qubit last."""
    return [
        (label[:width][::-1], p) for label, p in zip(BOND_LABELS, error_probabilities(rates)) if p > 1e-15
    ]


def _error(rates: Array, relaxation: Array) -> Any:
    """Each qubit's relaxation, then a Pauli channel."""
    if not relaxation.any():
        return pauli_error(rates, len(relaxation))
    terms = _chances(rates, len(relaxation))
    relaxed = reduce(SuperOp.expand, (SuperOp(_relaxation(*decay)) for decay in relaxation))
    scrambled = Kraus([np.sqrt(p) * Pauli(label).to_matrix() for label, p in terms])
    return aer.QuantumError(Kraus(relaxed.compose(scrambled)))


def _relaxation(along: float, across: float) -> Any:
    t1 = 1 / along if along else np.inf
    return aer.thermal_relaxation_error(t1, min(1 / across if across else np.inf, 2 * t1), 1.0)


def aer_result(simulator: AerSimulator, circuit: QuantumCircuit, **options: Any) -> Any:
    """The result of `circuit` on `simulator`, with Aer's run `options`."""
    # On an Intel Xeon, Aer's threads run at half speed if they start after OpenBLAS's complex AVX-512 product,
    # most likely since they inherit its dirty vector registers. A vectorised sum in between prevents that.
    np.add(np.ones(64), 1.0)
    result = simulator.run(circuit, **options).result()
    if not result.success:
        raise ServiceError(f"Aer failed: {result.status}. Use fewer qubits, or --backend gaussian.")
    return result


class Trajectories:
    """Runs the circuits of a chain with this `noise` and `relaxation`, as in `aer_errors`, one shot at a time.

    Attributes:
        model: A gate's error follows its `cz`, and an idle qubit's an `id`. Crosstalk follows no one gate, so it is
            in the circuits instead.
    """

    def __init__(self, noise: NoiseModel, relaxation: Array) -> None:
        self._channels, self._qubits = noise.channels, len(noise.readout)
        self._crosstalk, on_gates = {}, []
        for row, error in aer_errors(noise, relaxation).items():
            kind, _, *sites = noise.channels.table[row].tolist()
            if kind == CROSSTALK:
                self._crosstalk[row] = error
            else:
                on_gates.append((error, "cz" if kind == GATE else "id", sites[: error.num_qubits]))
        self.model = aer_model(on_gates, enumerate(noise.readout))
        self._simulator = AerSimulator(method="statevector", noise_model=self.model)
        self._compiled = lru_cache(maxsize=256)(self._compile_layer)

    def circuit(self, spec: CircuitSpec, mask: Array | None = None) -> QuantumCircuit:
        """That of `spec` and the flips of `mask`, up to its measurement."""
        circuit = QuantumCircuit(self._qubits, self._qubits)
        for layer in circuit_layers(spec, mask):
            circuit.compose(self._compiled(layer), inplace=True, copy=False)
        return circuit

    def sample(self, spec: CircuitSpec, mask: Array, shots: int, seeds: np.random.SeedSequence) -> Array:
        """This many `shots` × sites of the circuit `spec`, read after the flips of `mask`, from `seeds`."""
        circuit = self.circuit(spec, mask)
        circuit.measure(range(self._qubits), range(self._qubits))
        # Aer's shots from nearby seeds overlap, so each circuit is a run of its own with a distant seed.
        seed = int(seeds.generate_state(1, np.uint64)[0] >> np.uint64(2))
        result = aer_result(self._simulator, circuit, shots=shots, seed_simulator=seed, memory=True)
        return text_bits("".join(outcome[::-1] for outcome in result.get_memory())).reshape(shots, -1)

    def _compile_layer(self, layer: Layer) -> QuantumCircuit:
        """One-qubit gates are perfect here, since their error is in the channels. So rotations by 0 are left out."""
        if isinstance(layer, RotationLayer):
            rotations = RotationLayer.of(self._qubits, *np.nan_to_num(layer.angles).T)
            return logical_circuit([rotations], self._qubits, barriers=False, measure=False)
        circuit = logical_circuit([layer], self._qubits, barriers=False, measure=False)
        channels = self._channels
        busy = {site for pair in layer.pairs for site in pair}
        for site in sorted(set(channels.qubits[channels.kinds == IDLE, 0].tolist()) - busy):
            circuit.id(site)
        for row, error in self._crosstalk.items():
            if layer.pairs == channels.layers[channels.layer[row]]:
                circuit.append(error, channels.qubits[row].tolist())
        return circuit


_CZ = np.diag(np.kron(*[[1, 1, 1, -1]] * 2))
# Channels on one or two sites, in time order.
_Fused = list[tuple[tuple[int, ...], Array]]


class DensityMatrices:
    """Those of a chain with this `noise` and `relaxation`, as in `aer_errors`. Site j is bit j of an outcome.

    A channel is a superoperator here, in Qiskit's order: it acts on the columns of ρ, stacked. Aer takes about as
    long for any two-qubit channel as for a rotation, so each CZ is fused with its noise and with the rotations
    before it.

    The `specs` are the circuits that `sample` will be asked for, so that they can share their work.
    """

    def __init__(self, noise: NoiseModel, relaxation: Array, specs: Sequence[CircuitSpec] = ()) -> None:
        self._channels, self._qubits = noise.channels, len(noise.readout)
        self._errors = {row: SuperOp(error).data for row, error in aer_errors(noise, relaxation).items()}
        self._simulator = AerSimulator(method="density_matrix", fusion_enable=False)
        self._nothing = np.tile(np.eye(4, dtype=complex), (self._qubits, 1, 1))
        self._layers: dict[tuple[Entanglers, bytes], tuple[_Fused, Array]] = {}
        self._readout = noise.readout
        self._spanning = sorted(
            (spec for spec in specs if spec.sublayer is None), key=lambda spec: -spec.steps
        )
        self._probabilities: dict[CircuitSpec, Array] = {}

    def sample(self, spec: CircuitSpec, mask: Array, shots: int, seeds: np.random.SeedSequence) -> Array:
        """This many `shots` × sites of the circuit `spec`, read after the flips of `mask`, from `seeds`."""
        if spec.sublayer is not None:
            blocks = self.of_pairs(spec)
        else:
            if spec not in self._probabilities:
                self._probabilities |= self.of_chain(self._evolved_with(spec))
            blocks = {tuple(range(self._qubits)): self._probabilities[spec]}
        rng, bits = np.random.default_rng(seeds), np.tile(mask, (shots, 1))
        for sites, probabilities in blocks.items():
            weights = np.maximum(probabilities, 0)  # Rounding can leave one a little under zero.
            outcomes = rng.choice(len(weights), shots, p=weights / weights.sum())
            bits[:, sites] ^= (outcomes[:, None] >> np.arange(len(sites)) & 1).astype(np.uint8)
        misread(bits, self._readout, rng)
        return bits

    def of_pairs(self, spec: CircuitSpec) -> dict[tuple[int, ...], Array]:
        """The probabilities on each pair and lone site of `spec`, whose one sub-layer links none to another."""
        first, *step, last = circuit_layers(
            CircuitSpec(spec.automaton, spec.state, 1, spec.basis, sublayer=spec.sublayer)
        )
        gates, waiting = self._fused(step, self._nothing)
        blocks: dict[tuple[int, ...], Array] = {(site,): waiting[site] for site in range(self._qubits)}
        for sites, group in itertools.groupby(sorted(gates, key=lambda gate: gate[0]), lambda gate: gate[0]):
            blocks[sites] = reduce(np.matmul, [channel for _, channel in group][::-1])
            del blocks[sites[:1]], blocks[sites[1:]]
        start, end, found = _rotations(first), _rotations(last), {}
        for sites, block in blocks.items():
            before, after = (reduce(_on_both, each[list(sites)]) for each in (start, end))
            final = after @ np.linalg.matrix_power(block, spec.steps) @ before[:, 0]
            found[sites] = final[:: 2 ** len(sites) + 1].real
        return found

    def of_chain(self, specs: Sequence[CircuitSpec]) -> dict[CircuitSpec, Array]:
        """The probabilities of `specs`, which start from one or two states and differ only in that, depth and basis.

        A channel is linear, and keeps a matrix Hermitian. So two states evolve at the price of one, as ρ₁ + i ρ₂.
        Each depth goes on from the one before.
        """
        layers = {spec: circuit_layers(spec) for spec in sorted(specs, key=lambda spec: spec.steps)}
        starts = {spec.state: cast(RotationLayer, own[0]) for spec, own in layers.items()}
        phases = dict(zip(starts, (1, 1j)))
        vectors = {state: reduce(np.kron, first.matrices()[::-1, :, 0]) for state, first in starts.items()}
        done: list[Layer] | None = None
        found = {}
        for spec, (_, *own) in layers.items():
            end = max((n + 1 for n, layer in enumerate(own) if isinstance(layer, Entanglers)), default=0)
            if done is None or own[: len(done)] != done:
                matrix = reduce(
                    np.add, (phases[state] * np.outer(v, v.conj()) for state, v in vectors.items())
                )
                done, waiting = [], self._nothing
            gates, waiting = self._fused(own[len(done) : end], waiting)
            matrix, done = self._evolved(matrix, gates), own[:end]
            found[spec] = (_diagonal(matrix, self._fused(own[end:], waiting)[1]) / phases[spec.state]).real
        return found

    def _evolved_with(self, spec: CircuitSpec) -> list[CircuitSpec]:
        """The circuits of the same kind that start from its state, or from the one that goes about as deep."""
        kind = attrgetter("automaton", "echo", "folded")
        alike = [each for each in self._spanning if kind(each) == kind(spec)]
        states = list(dict.fromkeys(each.state for each in alike))
        return [each for each in alike if states.index(each.state) // 2 == states.index(spec.state) // 2]

    def _fused(self, layers: Sequence[Layer], waiting: Array) -> tuple[_Fused, Array]:
        """The `layers` after the channels that are `waiting`[site], and those that then wait for the next gate."""
        gates = []
        for layer in layers:
            if isinstance(layer, RotationLayer):
                waiting = _rotations(layer) @ waiting
                continue
            key = layer, waiting.tobytes()
            if key not in self._layers:
                self._layers[key] = self._fused_layer(layer, waiting.copy())
            own, waiting = self._layers[key]
            gates += own
        return gates, waiting

    def _fused_layer(self, layer: Entanglers, waiting: Array) -> tuple[_Fused, Array]:
        gates: _Fused = []
        channels, busy = self._channels, {site for pair in layer.pairs for site in pair}
        pairs = set(map(frozenset, layer.pairs))
        for row, (kind, sublayer, first, second) in enumerate(channels.table.tolist()):
            if kind == GATE and {first, second} in pairs:
                channel = _CZ @ _on_both(waiting[first], waiting[second])
                gates.append(((first, second), self._errors.get(row, np.eye(16)) @ channel))
                waiting[[first, second]] = np.eye(4)
            elif kind not in (GATE, CROSSTALK) and first not in busy and row in self._errors:
                waiting[first] = self._errors[row] @ waiting[first]
            elif kind == CROSSTALK and row in self._errors and layer.pairs == channels.layers[sublayer]:
                gates.append(((first, second), self._errors[row] @ _on_both(waiting[first], waiting[second])))
                waiting[[first, second]] = np.eye(4)
        return gates, waiting

    def _evolved(self, matrix: Array, gates: _Fused) -> Array:
        if not gates:
            return matrix
        circuit, everywhere = QuantumCircuit(self._qubits), range(self._qubits)
        circuit.append(Instruction("set_density_matrix", self._qubits, 0, [matrix]), everywhere, copy=False)
        for sites, channel in _merged(gates):
            circuit.append(Instruction("superop", len(sites), 0, [channel]), sites, copy=False)
        circuit.save_density_matrix()
        return np.asarray(aer_result(self._simulator, circuit, shots=1).data()["density_matrix"])


def _merged(gates: _Fused) -> _Fused:
    """The `gates`, with those that follow each other on the same two sites made one, as the folds of a CZ do."""
    merged: _Fused = []
    latest: dict[int, int] = {}  # The place in `merged` of each site's last gate.
    for sites, channel in gates:
        place = latest.get(sites[0])
        if place is not None and latest.get(sites[1]) == place and merged[place][0] == sites:
            merged[place] = sites, channel @ merged[place][1]
        else:
            latest |= dict.fromkeys(sites, len(merged))
            merged.append((sites, channel))
    return merged


@lru_cache(maxsize=256)
def _rotations(layer: RotationLayer) -> Array:
    """Sites × 4 × 4."""
    gates = layer.matrices()
    return np.asarray(np.einsum("sab,scd->sacbd", gates.conj(), gates).reshape(-1, 4, 4))


def _on_both(first: Array, second: Array) -> Array:
    """The channel of two sites, from that of each."""
    both = np.einsum("abcd,efgh->eafbgchd", first.reshape(2, 2, 2, 2), second.reshape(2, 2, 2, 2))
    return np.asarray(both.reshape(16, 16))


def _diagonal(matrix: Array, channels: Array) -> Array:
    """That of `matrix` after each site's one of `channels`."""
    for channel in channels[::-1]:  # Outcomes so far × rows × columns, with the highest site next.
        size = matrix.shape[-1] // 2
        to_outcome = channel[[0, 3]].reshape(2, 2, 2)
        matrix = np.einsum("ocr,xrics->xois", to_outcome, matrix.reshape(-1, 2, size, 2, size))
    return matrix.ravel()
