"""One chain on Aer. Nothing is simulated twice, or wider than it has to be."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qcabench.backends.aer_noise import aer_model
from qcabench.compile.layers import Entanglers, Layer, RotationLayer
from qcabench.compile.logical import logical_circuit
from qcabench.compile.steps import circuit_layers
from qcabench.errors import ServiceError
from qcabench.model.arrays import Array
from qcabench.model.bits import qiskit_bits
from qcabench.model.noise import IDLE, NoiseModel
from qcabench.model.spec import CircuitSpec

# Final density matrices are kept for the circuits that read them in another basis, up to this much memory.
_KEPT_BYTES = 2**28


class AerChain:
    """Samples the circuits of one chain.

    Args:
        noise: Its Pauli noise.
        relaxation: What comes before each channel, as `aer_model` takes it.
        method: Aer's method for circuits that span the chain.
    """

    def __init__(self, noise: NoiseModel, relaxation: Array, method: str) -> None:
        self._qubits = len(noise.readout)
        self._method = method
        model, channels = aer_model(noise, relaxation), noise.channels
        self._idlers = (
            channels.qubits[channels.kinds == IDLE, 0].tolist() if "id" in model.noise_instructions else []
        )
        self._simulator = AerSimulator(noise_model=model)
        self._final_state = lru_cache(_KEPT_BYTES // (16 * 4**self._qubits))(self._evolve)
        self._compiled = lru_cache(maxsize=256)(self._compile_layer)

    def sample(self, spec: CircuitSpec, mask: Array, shots: int, seeds: np.random.SeedSequence) -> Array:
        """This many `shots` × sites of the circuit `spec`, read after the flips of `mask`, from `seeds`."""
        layers, everywhere = circuit_layers(spec, mask), tuple(range(self._qubits))
        method = self._method
        if spec.sublayer is not None:
            # One sub-layer's gates link no pair to another, so each pair is a circuit of its own.
            circuits = [self._measured(layers, sites) for sites in _pairs_and_singles(spec)]
            method = "density_matrix"
        elif method == "density_matrix" and spec.steps:
            start = QuantumCircuit(self._qubits, self._qubits)
            start.set_density_matrix(self._final_state(replace(spec, basis="Z")))
            circuits = [start.compose(self._measured(layers[-1:], everywhere))]
        else:
            circuits = [self._measured(layers, everywhere)]
        # Aer's shots from nearby seeds overlap, so each circuit is a run of its own with a distant seed.
        seed = int(seeds.generate_state(1, np.uint64)[0] >> np.uint64(2))
        result = self._run(circuits, method=method, shots=shots, seed_simulator=seed, memory=True)
        return np.asarray(
            np.bitwise_or.reduce([qiskit_bits(result.get_memory(n)) for n in range(len(circuits))])
        )

    def _evolve(self, spec: CircuitSpec) -> Any:
        circuit = self._gates(circuit_layers(spec)[:-1], tuple(range(self._qubits)))
        circuit.save_density_matrix()
        return self._run([circuit], method="density_matrix", shots=1).data()["density_matrix"]

    def _run(self, circuits: list[QuantumCircuit], **options: Any) -> Any:
        result = self._simulator.run(circuits, **options).result()
        if not result.success:
            raise ServiceError(f"Aer failed: {result.status}. Use fewer qubits, or --backend gaussian.")
        return result

    def _measured(self, layers: Sequence[Layer], sites: tuple[int, ...]) -> QuantumCircuit:
        circuit = self._gates(layers, sites)
        circuit.measure(sites, sites)
        return circuit

    def _gates(self, layers: Sequence[Layer], sites: tuple[int, ...]) -> QuantumCircuit:
        """Aer drops the qubits that a circuit leaves alone."""
        circuit = QuantumCircuit(self._qubits, self._qubits)
        for layer in layers:
            if gates := self._compiled(layer, sites):
                circuit.compose(gates, inplace=True, copy=False)
        return circuit

    def _compile_layer(self, layer: Layer, sites: tuple[int, ...]) -> QuantumCircuit:
        """One-qubit gates are perfect here, since their error is in the channels. So rotations by 0 are left out."""
        if isinstance(layer, RotationLayer):
            angles = np.where(
                np.isin(np.arange(self._qubits), sites)[:, None], np.nan_to_num(layer.angles), 0
            )
            return logical_circuit(
                [RotationLayer.of(self._qubits, *angles.T)], self._qubits, barriers=False, measure=False
            )
        own = Entanglers(tuple(pair for pair in layer.pairs if pair[0] in sites))
        circuit = logical_circuit([own], self._qubits, barriers=False, measure=False)
        busy = {site for pair in layer.pairs for site in pair}
        for site in sorted((set(self._idlers) & set(sites)) - busy):
            circuit.id(site)
        return circuit


def _pairs_and_singles(spec: CircuitSpec) -> list[tuple[int, ...]]:
    pairs: list[tuple[int, ...]] = [*spec.automaton.bonds[spec.sublayer :: 2]]
    paired = {site for pair in pairs for site in pair}
    return pairs + [(site,) for site in range(spec.automaton.qubits) if site not in paired]
