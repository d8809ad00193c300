"""What every backend offers, and the part that those which run at once have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qcabench.files import now
from qcabench.progress import track
from qcabench.runs.folder import RunFolder
from qcabench.runs.plan import PlannedCircuit
from qcabench.runs.shots import Shots


@dataclass(frozen=True)
class Spending:
    """`approve` is shown the cost and raises to refuse it."""

    approve: Callable[[str], None]
    max_qpu_seconds: float | None = None


class Backend(ABC):
    """Each method brings the run folder up to date, and may be called again after any failure."""

    def __init__(self, folder: RunFolder) -> None:
        self.folder, self.plan = folder, folder.plan

    @abstractmethod
    def submit(self, spending: Spending) -> None:
        """Start every circuit that has no shots and is not already under way."""

    def refresh(self) -> None:  # noqa: B027 (nothing to do without a queue)
        """Record the state of the jobs."""

    def collect(self) -> None:  # noqa: B027
        """Store the shots of finished jobs."""

    def cancel(self) -> None:  # noqa: B027
        """Stop the jobs that have not finished."""


class ImmediateBackend(Backend):
    """Runs one circuit at a time and stores it, so that an interrupted run loses at most one."""

    @abstractmethod
    def execute(self, circuit: PlannedCircuit, seeds: np.random.SeedSequence) -> Shots: ...

    def submit(self, spending: Spending) -> None:
        for circuit in track(self.folder.missing(), f"Running circuits on {self.plan.backend}"):
            # A circuit's shots depend on its id and the seed, and not on what ran before it.
            seeds = np.random.SeedSequence([self.plan.settings.seed, *circuit.id.encode()])
            started = now()
            shots = self.execute(circuit, seeds)
            origin = {"started": started, "finished": now(), "simulated": self.plan.simulated}
            self.folder.add_shots(circuit.id, str(self.plan.engine), shots, origin)
