"""Our noise in Aer's terms, and a chain's circuits run shot by shot on its state vector."""

from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, Pauli, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer

from qcabench.compile.export import logical_circuit
from qcabench.compile.layers import Layer, RotationLayer
from qcabench.compile.steps import circuit_layers
from qcabench.errors import ServiceError
from qcabench.model.arrays import Array, qiskit_bits
from qcabench.model.automaton import CircuitSpec
from qcabench.model.noise import CROSSTALK, GATE, IDLE, NoiseModel, error_probabilities
from qcabench.model.paulis import BOND_LABELS


def aer_model(errors: Iterable[tuple[Any, str, Sequence[int]]], readout: Iterable[tuple[int, Any]]) -> Any:
    """Aer's `NoiseModel`.

    Args:
        errors: Each `QuantumError`, with the name and the qubits of the gate that it follows.
        readout: Each qubit, with its chances of reading 0 as 1, and 1 as 0.
    """
    model = aer.NoiseModel(basis_gates=["id", "rz", "ry", "sx", "x"])
    for error, gate, qubits in errors:
        model.add_quantum_error(error, gate, qubits)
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
        return qiskit_bits(result.get_memory())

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
