"""Backends that answer at once."""

from abc import abstractmethod

import numpy as np

from qcabench.backends.backend import Backend, Spending
from qcabench.folder.batch import Batch, Origin
from qcabench.folder.shots import Shots
from qcabench.plans.plan import PlannedCircuit
from qcabench.progress import track
from qcabench.storage import now


class ImmediateBackend(Backend):
    """Runs one circuit at a time and stores it, so that an interrupted run loses at most one."""

    @abstractmethod
    def execute(self, circuit: PlannedCircuit, seeds: np.random.SeedSequence) -> Shots:
        """Take the shots of `circuit`, with any randomness drawn from `seeds`."""

    def submit(self, spending: Spending) -> None:
        plan = self.plan
        with self.folder.locked():
            missing = self.folder.missing()
            if missing:
                self.require_no_imports()
            for circuit in track(missing, f"Running circuits on {plan.backend}"):
                # A circuit's shots depend on its id and the seed, and not on what ran before it.
                seeds = np.random.SeedSequence([plan.settings.seed, *circuit.id.encode()])
                started = now()
                shots = self.execute(circuit, seeds)
                origin = Origin(
                    circuit=circuit.id,
                    source=self.engine,
                    place=plan.place(circuit.id),
                    simulated=plan.simulated,
                    started=started,
                    finished=now(),
                )
                self.folder.add_batch(Batch(shots, origin))
