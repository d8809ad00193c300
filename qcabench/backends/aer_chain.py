"""One chain on Aer. Nothing is simulated twice, or wider than it has to be."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qcabench.backends.aer_density import DensityMatrices, aer_result
from qcabench.backends.aer_noise import aer_errors, aer_model
from qcabench.compile.layers import Layer, RotationLayer
from qcabench.compile.logical import logical_circuit
from qcabench.compile.steps import circuit_layers
from qcabench.exact.sampler import sample
from qcabench.model.arrays import Array
from qcabench.model.bits import qiskit_bits
from qcabench.model.noise import CROSSTALK, IDLE, NoiseModel, misread
from qcabench.model.spec import CircuitSpec


class AerChain:
    """Samples the circuits of one chain.

    Args:
        noise: Its Pauli noise.
        relaxation: What comes before each channel, as `aer_model` takes it.
        method: Aer's method for circuits that span the chain.
        specs: All its circuits, so that they can share their work.
    """

    def __init__(
        self, noise: NoiseModel, relaxation: Array, method: str, specs: Sequence[CircuitSpec]
    ) -> None:
        self._noise, self._relaxation, self._method = noise, relaxation, method
        self._qubits, self._matrices = len(noise.readout), DensityMatrices(noise, relaxation)
        self._spanning = sorted(
            (spec for spec in dict.fromkeys(specs) if spec.sublayer is None), key=lambda spec: -spec.steps
        )
        self._crosstalk = np.flatnonzero(
            (noise.channels.kinds == CROSSTALK) & noise.rates.any(axis=1)
        ).tolist()
        self._probabilities: dict[CircuitSpec, Array] = {}
        self._compiled = lru_cache(maxsize=256)(self._compile_layer)

    def sample(self, spec: CircuitSpec, mask: Array, shots: int, seeds: np.random.SeedSequence) -> Array:
        """This many `shots` × sites of the circuit `spec`, read after the flips of `mask`, from `seeds`."""
        if spec.sublayer is not None and self._crosstalk:
            # Crosstalk links the pairs of this Clifford circuit. Its noise is Pauli noise, which our sampler has
            # exactly.
            return sample(spec, self._noise, shots, np.random.default_rng(seeds), mask)
        if spec.sublayer is not None:
            blocks = self._matrices.of_pairs(spec)
        elif self._method == "density_matrix":
            if spec not in self._probabilities:
                self._probabilities |= self._matrices.of_chain(self._evolved_with(spec))
            blocks = {tuple(range(self._qubits)): self._probabilities[spec]}
        else:
            return self._trajectories(spec, mask, shots, seeds)
        rng, bits = np.random.default_rng(seeds), np.tile(mask, (shots, 1))
        for sites, probabilities in blocks.items():
            weights = np.maximum(probabilities, 0)  # Rounding can leave one a little under zero.
            outcomes = rng.choice(len(weights), shots, p=weights / weights.sum())
            bits[:, sites] ^= (outcomes[:, None] >> np.arange(len(sites)) & 1).astype(np.uint8)
        misread(bits, self._noise.readout, rng)
        return bits

    def _evolved_with(self, spec: CircuitSpec) -> list[CircuitSpec]:
        """The circuits of the same kind that start from its state, or from the one that goes about as deep."""
        alike = [
            each for each in self._spanning if (each.automaton, each.echo) == (spec.automaton, spec.echo)
        ]
        states = list(dict.fromkeys(each.state for each in alike))
        return [each for each in alike if states.index(each.state) // 2 == states.index(spec.state) // 2]

    def _trajectories(
        self, spec: CircuitSpec, mask: Array, shots: int, seeds: np.random.SeedSequence
    ) -> Array:
        circuit = QuantumCircuit(self._qubits, self._qubits)
        for layer in circuit_layers(spec, mask):
            circuit.compose(self._compiled(layer), inplace=True, copy=False)
        circuit.measure(range(self._qubits), range(self._qubits))
        # Aer's shots from nearby seeds overlap, so each circuit is a run of its own with a distant seed.
        seed = int(seeds.generate_state(1, np.uint64)[0] >> np.uint64(2))
        result = aer_result(self._simulator, circuit, shots=shots, seed_simulator=seed, memory=True)
        return qiskit_bits(result.get_memory())

    @cached_property
    def _simulator(self) -> AerSimulator:
        return AerSimulator(method=self._method, noise_model=aer_model(self._noise, self._relaxation))

    @cached_property
    def _errors(self) -> dict[int, Any]:
        return aer_errors(self._noise, self._relaxation)

    def _compile_layer(self, layer: Layer) -> QuantumCircuit:
        """One-qubit gates are perfect here, since their error is in the channels. So rotations by 0 are left out."""
        if isinstance(layer, RotationLayer):
            rotations = RotationLayer.of(self._qubits, *np.nan_to_num(layer.angles).T)
            return logical_circuit([rotations], self._qubits, barriers=False, measure=False)
        circuit = logical_circuit([layer], self._qubits, barriers=False, measure=False)
        channels = self._noise.channels
        busy = {site for pair in layer.pairs for site in pair}
        for site in sorted(set(channels.qubits[channels.kinds == IDLE, 0].tolist()) - busy):
            circuit.id(site)
        for row in self._crosstalk:
            if layer.pairs == channels.layers[channels.layer[row]]:
                circuit.append(self._errors[row], channels.qubits[row].tolist())
        return circuit
