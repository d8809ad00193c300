"""Exact noisy shots of a free automaton, at any size."""

from functools import cached_property

import numpy as np

from qcabench.backends.base import ImmediateBackend
from qcabench.errors import InputError
from qcabench.exact.sampler import check_samplable, sample
from qcabench.model.noise import PauliNoise
from qcabench.runs.device import Device
from qcabench.runs.folder import expected_noise
from qcabench.runs.plan import Plan, PlannedCircuit
from qcabench.runs.shots import Shots


def check_gaussian(plan: Plan, device: Device | None) -> None:
    for circuit in plan.circuits:
        check_samplable(plan.spec(circuit))
    if device and not plan.settings.twirl:
        raise InputError(
            "Untwirled relaxation is not Pauli noise, so the Gaussian simulator cannot imitate it exactly. "
            "Drop --no-twirl, or use --backend aer with up to 10 qubits."
        )


class GaussianBackend(ImmediateBackend):
    @cached_property
    def _noise(self) -> PauliNoise:
        noise = expected_noise(self.plan, self.folder.device)
        assert noise is not None
        return noise

    def execute(self, circuit: PlannedCircuit, seeds: np.random.SeedSequence) -> Shots:
        mask, rng = circuit.mask_bits, np.random.default_rng(seeds)
        return Shots.plain(sample(self.plan.spec(circuit), self._noise, self.plan.shots, rng, mask), mask)
