"""Qiskit Aer, with a noise model of just the chain's qubits."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qcabench.backends.aer_cost import MAX_AER_SECONDS, aer_obstacle, aer_seconds, fastest_method
from qcabench.backends.gaussian_backend import GaussianBackend
from qcabench.backends.simulator import SNAPSHOT_PREFIX, Simulator
from qcabench.device.calibration import Device
from qcabench.device.channels import relaxation_and_rest
from qcabench.errors import InputError
from qcabench.model.arrays import Array
from qcabench.model.noise import ELSEWHERE
from qcabench.plans.chain import Chain
from qcabench.plans.expected_noise import expected_noise
from qcabench.plans.plan import Plan, PlannedCircuit
from qcabench.plans.settings import Settings

if TYPE_CHECKING:
    from qcabench.backends.aer_chain import AerChain

# With no simulator named, Aer runs what it can finish in this time, and the Gaussian sampler the rest.
_PATIENCE_SECONDS = 25


class AerBackend(Simulator):
    engine = "aer"
    names = ("aer", f"{SNAPSHOT_PREFIX}NAME")

    @classmethod
    def claims(cls, settings: Settings, given: Any) -> bool:
        if settings.backend is None:
            return settings.noise is not None or settings.readout_error is not None
        return settings.backend == cls.engine or settings.backend.startswith(SNAPSHOT_PREFIX)

    @classmethod
    def adopt(cls, plan: Plan, device: Device | None, given: Any) -> Plan:
        named = plan.settings.backend == cls.engine
        gaussian = plan.chains[0].automaton.free and (plan.settings.twirl or device is None)
        patience = (
            0 if device and device.measured else _PATIENCE_SECONDS
        )  # Pauli noise gains nothing from Aer.
        if not named and gaussian and aer_seconds(plan, device) > patience:
            try:
                return GaussianBackend.adopt(plan, device, given)
            except InputError:
                if aer_seconds(plan, device) > MAX_AER_SECONDS:
                    raise
        if (named or device is None) and (obstacle := aer_obstacle(plan, device)):
            raise InputError(obstacle)
        return super().adopt(plan, device, given)

    @classmethod
    def obstacle(cls, plan: Plan, device: Device | None) -> str | None:
        return aer_obstacle(plan, device)

    @cached_property
    def _chains(self) -> "dict[tuple[int, ...], AerChain]":
        from qcabench.backends.aer_chain import AerChain

        plan, device, chains = self.plan, self.folder.device, {}
        for chain in plan.chains:
            noise = expected_noise(plan, chain, device)
            # Aer runs one chain at a time, so each suffers its half of the crosstalk between them.
            noise = noise.with_halves((noise.channels.qubits == ELSEWHERE).any(axis=1))
            relaxation = np.zeros((len(noise.channels), 2, 2))
            if device and not plan.settings.twirl:  # Only a twirl makes Pauli noise of relaxation.
                beside = [each.couplers for each in plan.chains_beside(chain)]
                relaxation, rest = relaxation_and_rest(device, chain.automaton, chain.layout, False, beside)
                noise = replace(noise, rates=rest)
            specs = [plan.spec(circuit, chain) for circuit in plan.circuits_of(chain)]
            chains[tuple(chain.layout)] = AerChain(
                noise, relaxation, fastest_method(plan, chain, device)[0], specs
            )
        return chains

    def sample_chain(
        self, circuit: PlannedCircuit, chain: Chain, mask: Array, seeds: np.random.SeedSequence, keys: Array
    ) -> Array:
        return self._chains[tuple(chain.layout)].sample(
            self.plan.spec(circuit, chain), mask, circuit.shots, seeds
        )
