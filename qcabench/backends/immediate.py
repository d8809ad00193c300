"""Backends that answer at once."""

from abc import abstractmethod
from collections.abc import Generator
from contextlib import closing
from typing import ClassVar

import numpy as np

from qcabench.backends.backend import Backend, Spending
from qcabench.errors import InputError
from qcabench.folder.batch import Batch, Origin
from qcabench.folder.shots import Shots
from qcabench.parallel import in_order
from qcabench.plans.plan import PlannedCircuit
from qcabench.progress import track
from qcabench.storage import now

# Shots × steps × qubits that take under a second, so that an interruption is still prompt.
_SMALL = 2e7


class ImmediateBackend(Backend):
    """Stores each circuit's shots as they come, so that an interrupted run keeps them."""

    thread_safe: ClassVar[bool] = False
    """Whether `execute` may run for several circuits at once."""

    @abstractmethod
    def execute(self, circuit: PlannedCircuit, seeds: np.random.SeedSequence) -> Shots:
        """Take the shots of `circuit`, with any randomness drawn from `seeds`."""

    def submit(self, spending: Spending) -> None:
        plan = self.plan
        with self.folder.locked():
            missing = self.folder.missing()
            if missing:
                self.require_no_imports()
                if obstacle := self.obstacle(plan, self.folder.device):
                    raise InputError(obstacle)
            with closing(self._executed(missing)) as results:
                for circuit in track(missing, f"Running circuits on {plan.backend}"):
                    started, shots = now(), next(results)
                    origin = Origin(
                        circuit=circuit.id,
                        source=self.engine,
                        place=plan.place(circuit.id),
                        simulated=plan.simulated,
                        started=started,
                        finished=now(),
                    )
                    self.folder.add_batch(Batch(shots, origin))

    def _executed(self, circuits: list[PlannedCircuit]) -> Generator[Shots, None, None]:
        def executed(circuit: PlannedCircuit) -> Shots:
            # A circuit's shots depend on its id and the seed, and not on what ran before it.
            return self.execute(
                circuit, np.random.SeedSequence([self.plan.settings.seed, *circuit.id.encode()])
            )

        # Many small circuits are shared among the cores. A large one shares out its own shots.
        small = all(circuit.shots * (1 + circuit.steps) * self.plan.qubits < _SMALL for circuit in circuits)
        yield from in_order(executed, circuits) if self.thread_safe and small else map(executed, circuits)
