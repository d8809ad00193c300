"""Exact noisy shots of a free automaton, at any size."""

from functools import cached_property
from typing import Any

import numpy as np

from qcabench.backends.simulator import Simulator
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.exact.sampler import check_samplable, sample
from qcabench.model.arrays import Array
from qcabench.model.noise import NoiseModel
from qcabench.plans.chain import Chain
from qcabench.plans.expected_noise import expected_noise
from qcabench.plans.plan import Plan, PlannedCircuit
from qcabench.plans.settings import Settings


class GaussianBackend(Simulator):
    engine = "gaussian"
    names = ("gaussian",)
    thread_safe = True

    @classmethod
    def claims(cls, settings: Settings, given: Any) -> bool:
        return settings.backend in cls.names

    @classmethod
    def adopt(cls, plan: Plan, device: Device | None, given: Any) -> Plan:
        for spec in {
            plan.spec(circuit, chain) for circuit in plan.circuits for chain in plan.chains_of(circuit)
        }:
            check_samplable(spec)
        if device and not plan.settings.twirl:
            raise InputError(
                "Untwirled relaxation is not Pauli noise, so the Gaussian simulator cannot imitate it exactly. "
                "Drop --no-twirl, or use --backend aer with up to 10 qubits."
            )
        return super().adopt(plan, device, given)

    @cached_property
    def _noises(self) -> dict[tuple[int, ...], NoiseModel]:
        return {
            tuple(chain.layout): expected_noise(self.plan, chain, self.folder.device)
            for chain in self.plan.chains
        }

    def sample_chain(
        self, circuit: PlannedCircuit, chain: Chain, mask: Array, seeds: np.random.SeedSequence, keys: Array
    ) -> Array:
        noise = self._noises[tuple(chain.layout)]
        spec = self.plan.spec(circuit, chain)
        return sample(spec, noise, circuit.shots, np.random.default_rng(seeds), mask, keys)
