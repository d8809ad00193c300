"""Qiskit Aer, with a noise model of just the chain's qubits."""

from functools import cached_property
from typing import Any

import numpy as np
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError, pauli_error, thermal_relaxation_error

from qcabench.backends.aer_cost import aer_method
from qcabench.backends.base import ImmediateBackend
from qcabench.compile.circuits import logical_circuit, planned_layers
from qcabench.errors import ServiceError
from qcabench.model.arrays import Array
from qcabench.model.paulis import BOND_LABELS
from qcabench.runs.device import BondChannels, twirled
from qcabench.runs.folder import expected_channels
from qcabench.runs.plan import PlannedCircuit, text_bits
from qcabench.runs.shots import Shots


def noise_model(channels: BondChannels, bonds: list[tuple[int, int]], twirl: bool) -> NoiseModel:
    """Twirling is imitated by its average: each gate's channel keeps only its Pauli part."""
    model = NoiseModel(basis_gates=["cz", "ry", "rz"])
    pauli = twirled(channels) if twirl else channels.rest
    for bond, errors, relaxation in zip(bonds, pauli.errors, channels.relaxation):
        if errors[0] == 1 and not relaxation.any():
            continue
        # Qiskit's labels put the first qubit last.
        error = pauli_error([(label[::-1], p) for label, p in zip(BOND_LABELS, errors / errors.sum()) if p])
        if not twirl and relaxation.any():
            left, right = (_relaxation(*decay) for decay in relaxation)
            error = QuantumError(Kraus(left.expand(right).compose(error).to_quantumchannel()))
        model.add_quantum_error(error, "cz", bond)
    for site, (up, down) in enumerate(pauli.readout):
        if up or down:
            model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [site])
    return model


def _relaxation(along: float, across: float) -> Any:
    t1 = 1 / along if along else np.inf
    return thermal_relaxation_error(t1, min(1 / across if across else np.inf, 2 * t1), 1.0)


def memory_bits(memory: list[str]) -> Array:
    """Shots × bits from Qiskit's strings, which have bit 0 last."""
    return np.ascontiguousarray(text_bits("".join(memory)).reshape(len(memory), -1)[:, ::-1])


class AerBackend(ImmediateBackend):
    @cached_property
    def _simulator(self) -> AerSimulator:
        channels = expected_channels(self.plan, self.folder.device)
        assert channels is not None
        model = noise_model(channels, self.plan.automaton.bonds, self.plan.settings.twirl)
        return AerSimulator(method=aer_method(self.plan, self.folder.device)[0], noise_model=model)

    def execute(self, circuit: PlannedCircuit, seeds: np.random.SeedSequence) -> Shots:
        logical = logical_circuit(planned_layers(self.plan, circuit), self.plan.qubits, barriers=False)
        # Aer's shots from nearby seeds overlap, so each circuit is a run of its own with a distant seed.
        seed = int(seeds.generate_state(1, np.uint64)[0] >> np.uint64(2))
        result = self._simulator.run(
            logical, shots=self.plan.shots, seed_simulator=seed, memory=True
        ).result()
        if not result.success:
            raise ServiceError(f"Aer failed: {result.status}. Use fewer qubits, or --backend gaussian.")
        return Shots.plain(memory_bits(result.get_memory()), circuit.mask_bits)
