"""Qiskit Aer, with a noise model of just the chain's qubits."""

from functools import cached_property
from typing import Any

import numpy as np

from qcabench.backends.aer_cost import aer_seconds, check_aer, fastest_method
from qcabench.backends.gaussian_backend import GaussianBackend
from qcabench.backends.simulator import SNAPSHOT_PREFIX, Simulator
from qcabench.compile.steps import circuit_layers
from qcabench.device.calibration import Device
from qcabench.errors import ServiceError
from qcabench.model.arrays import Array
from qcabench.model.bits import qiskit_bits
from qcabench.plans.chain import Chain
from qcabench.plans.expected_noise import expected_channels
from qcabench.plans.plan import Plan, PlannedCircuit
from qcabench.plans.settings import Settings

# With no simulator named, Aer runs what it can finish in this time, and the Gaussian sampler the rest.
_PATIENCE_SECONDS = 60


class AerBackend(Simulator):
    engine = "aer"
    names = ("aer", f"{SNAPSHOT_PREFIX}NAME")

    @classmethod
    def claims(cls, settings: Settings, given: Any) -> bool:
        if settings.backend is None:
            return settings.noise is not None or settings.readout_error is not None
        return settings.backend == cls.engine or settings.backend.startswith(SNAPSHOT_PREFIX)

    @classmethod
    def adopt(cls, plan: Plan, device: Device | None) -> Plan:
        named = plan.settings.backend == cls.engine
        gaussian = plan.chains[0].automaton.free and (plan.settings.twirl or device is None)
        if not named and gaussian and aer_seconds(plan, device) > _PATIENCE_SECONDS:
            return GaussianBackend.adopt(plan, device)
        check_aer(plan, device)
        return super().adopt(plan, device)

    @cached_property
    def _simulators(self) -> dict[tuple[int, ...], Any]:
        from qiskit_aer import AerSimulator

        from qcabench.backends.aer_noise import noise_model

        plan, device, simulators = self.plan, self.folder.device, {}
        for chain in plan.chains:
            channels = expected_channels(plan, chain, device)
            assert channels is not None
            model = noise_model(channels, chain.automaton.bonds, plan.settings.twirl)
            method, _ = fastest_method(plan, chain, device)
            simulators[tuple(chain.layout)] = AerSimulator(method=method, noise_model=model)
        return simulators

    def sample_chain(
        self, circuit: PlannedCircuit, chain: Chain, mask: Array, seeds: np.random.SeedSequence
    ) -> Array:
        from qcabench.compile.logical import logical_circuit

        layers = circuit_layers(self.plan.spec(circuit, chain), mask)
        logical = logical_circuit(layers, len(chain.layout), barriers=False)
        # Aer's shots from nearby seeds overlap, so each circuit is a run of its own with a distant seed.
        seed = int(seeds.generate_state(1, np.uint64)[0] >> np.uint64(2))
        job = self._simulators[tuple(chain.layout)].run(
            logical, shots=circuit.shots, seed_simulator=seed, memory=True
        )
        result = job.result()
        if not result.success:
            raise ServiceError(f"Aer failed: {result.status}. Use fewer qubits, or --backend gaussian.")
        return qiskit_bits(result.get_memory())
