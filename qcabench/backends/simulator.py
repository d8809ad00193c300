"""What our simulators share: they imitate the noise that the plan names, one chain at a time."""

from abc import abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np

from qcabench.backends.backend import Destination, Spending
from qcabench.backends.ibm.client_version import require_client
from qcabench.backends.ibm.cost import rep_delay
from qcabench.backends.ibm.job_split import JobSplit
from qcabench.backends.immediate import ImmediateBackend
from qcabench.backends.queued.budget import total_seconds
from qcabench.device.calibration import Device
from qcabench.device.sources import snapshot
from qcabench.errors import InputError
from qcabench.folder.shots import Shots
from qcabench.model.arrays import Array
from qcabench.plans.chain import Chain
from qcabench.plans.plan import Plan, PlannedCircuit, Traits
from qcabench.plans.settings import Settings

SNAPSHOT_PREFIX = "fake_"


class Simulator(ImmediateBackend):
    traits = Traits(imitates_noise=True)
    delays_shots = True  # In its quote for the real device.

    @classmethod
    def locate(cls, settings: Settings, given: Any) -> Destination:
        noise = settings.noise
        if (settings.backend or "").startswith(SNAPSHOT_PREFIX):
            if noise not in (None, settings.backend):
                raise InputError(
                    f"{settings.backend} brings its own noise. Drop --noise, or use --backend aer or gaussian."
                )
            noise = settings.backend
        if settings.noise_run and not settings.twirl:
            raise InputError(
                "Measured noise is a Pauli model, which is what twirled circuits suffer. Drop --no-twirl."
            )
        if not isinstance(noise, str) or noise == "none" or settings.noise_run:
            return Destination(simulated=True)
        if noise.startswith(SNAPSHOT_PREFIX):
            return Destination(snapshot(noise), simulated=True)
        require_client()
        from qcabench.backends.ibm.account import locate_device

        return Destination(locate_device(noise, settings.instance).device, simulated=True)

    @classmethod
    def adopt(cls, plan: Plan, device: Device | None, given: Any) -> Plan:
        """Names the plan after the simulator, and gives the time that the real device would take."""
        seconds = None
        if device and device.rep_delay:
            rep_delay(plan, device)
            with suppress(InputError):  # The device's limits do not bind a simulator.
                seconds = total_seconds(JobSplit(plan, device).jobs())
        name = f"{device.name} on {cls.engine}" if device else cls.engine
        return plan.model_copy(update={"engine": cls.engine, "backend": name, "qpu_seconds": seconds})

    def submit(self, spending: Spending) -> None:
        settings = self.plan.settings
        named = isinstance(settings.noise, str) and settings.noise != "none"
        if (named or (settings.backend or "").startswith(SNAPSHOT_PREFIX)) and self.folder.missing():
            self.folder.require_device()
        super().submit(spending)

    @abstractmethod
    def sample_chain(
        self, circuit: PlannedCircuit, chain: Chain, mask: Array, seeds: np.random.SeedSequence, keys: Array
    ) -> Array:
        """Shots × sites of `circuit` on `chain`, as they are read after the flips of `mask`, from `seeds`.

        The chains of a pass have the same random `keys`[shot], for the errors that they share.
        """

    def execute(self, circuit: PlannedCircuit, seeds: np.random.SeedSequence) -> Shots:
        mask, chains = circuit.flips(), self.plan.chains_of(circuit)
        raw = np.tile(mask, (circuit.shots, 1))
        *others, shared = seeds.spawn(len(chains))
        keys = np.random.default_rng(shared).integers(0, 2**64, circuit.shots, dtype=np.uint64)
        for chain, own_seeds in zip(chains, [seeds, *others]):
            bits = self.plan.bits_of(chain)
            raw[:, bits] = self.sample_chain(circuit, chain, mask[bits], own_seeds, keys)
        return Shots.plain(raw, mask)
