"""What executes a plan. This module is the interface, and `registry.py` lists the backends.

Each folder here has its backend in its `__init__.py`. The registry imports them all, and Qiskit, Aer and IBM's client
are slow to import. So a backend imports whatever needs them only when it is used.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.folder.run_folder import RunFolder
from qcabench.plans.plan import Plan, Traits
from qcabench.plans.settings import Settings


@dataclass(frozen=True)
class Destination:
    """What planning has to know of the place where the circuits will run."""

    device: Device | None = None
    instance: str | None = None
    """The account to charge."""
    calibration_id: str | None = None
    """The calibration to run with, if the user chose another than the device's current one."""
    may_charge: bool = False
    """Whether that account is free, or was named by the user."""
    simulated: bool = False
    qubits: int | None = None
    """How many a backend has that lists no couplers, since any two of its qubits can share a gate."""


@dataclass(frozen=True)
class Spending:
    approve: Callable[[str], None]
    """Is shown the cost, and raises to refuse it."""
    max_qpu_seconds: float | None = None
    buy_again: bool = False
    """Whether to pay again for the circuits of a finished job whose result cannot be read."""


class Backend(ABC):
    """The class methods serve planning. The others bring a run folder up to date, and may be called again
    after any failure.

    Throughout, `given` is the object that the user passed as `backend`, or None if they gave a name.
    """

    engine: ClassVar[str]
    """The key under which a plan remembers this backend."""
    traits: ClassVar[Traits] = Traits()
    names: ClassVar[tuple[str, ...]] = ()
    """What to type after --backend, for messages."""
    decouples: ClassVar[bool] = False
    """Whether it can apply dynamical decoupling."""
    delays_shots: ClassVar[bool] = False
    """Whether it takes --rep-delay."""
    takes_run_options: ClassVar[bool] = False
    asks: ClassVar[bool] = True
    """Whether the user must agree to its quote."""
    recalibrates: ClassVar[bool] = False
    """Whether its calibration, and so its best chain, changes from day to day."""

    @classmethod
    @abstractmethod
    def claims(cls, settings: Settings, given: Any) -> bool:
        """Whether `settings` and `given` ask for this backend."""

    @classmethod
    def locate(cls, settings: Settings, given: Any) -> Destination:
        """Find the device that `settings` and `given` name, and refuse settings that do not apply to it."""
        if settings.noise is not None or settings.readout_error is not None:
            raise InputError(
                f"--noise and --readout-error set a simulator's noise, and {settings.backend} has its own. "
                "Drop them."
            )
        return Destination()

    @classmethod
    def adopt(cls, plan: Plan, device: Device | None, given: Any) -> Plan:
        """Refuse a `plan` that cannot run on `device` and `given`, or return it with additions, like its cost."""
        return plan

    @classmethod
    def obstacle(cls, plan: Plan, device: Device | None) -> str | None:
        """Why it cannot run a `plan` on `device` that it has adopted, which can then only be quoted and exported."""
        return None

    def __init__(
        self, folder: RunFolder, given: Any = None, run_options: Mapping[str, Any] | None = None
    ) -> None:
        self.folder = folder
        self.plan = folder.plan
        self.given = given
        self.run_options = dict(run_options or {})

    @abstractmethod
    def submit(self, spending: Spending) -> None:
        """Start every circuit that has no shots and is not under way, within what `spending` allows."""

    def dry_run(self) -> list[dict[str, Any]]:
        """Have the service check and price the jobs that `submit` would send, for nothing. A row for each."""
        raise InputError(
            f"Only IBM Quantum offers a dry run, and this plan is for {self.plan.backend or 'export'}. Drop --dry-run."
        )

    def refresh(self) -> None:  # noqa: B027 (nothing to do without a queue)
        """Record the state of the jobs."""

    def collect(self, patience: float | None = None) -> None:  # noqa: B027
        """Store the shots of finished jobs. With `patience`, wait up to that many seconds for the others."""

    def cancel(self) -> None:  # noqa: B027
        """Stop the jobs that have not finished."""

    def require_no_imports(self) -> None:
        """Refuse to add shots to imported ones, unless those may be this backend's own."""
        if not self.plan.traits.downloads and any(origin.file for origin in self.folder.origins().values()):
            raise InputError(
                f"{self.folder.path} holds imported shots, which are not mixed with others. Use another folder."
            )
