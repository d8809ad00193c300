"""IBM Quantum devices, through qiskit-ibm-runtime."""

import re
import time
from functools import cached_property
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from qcabench.backends import Destination
from qcabench.backends.ibm.jobs import JobSplit
from qcabench.backends.queue import QueuedBackend, pauses
from qcabench.backends.queue.budget import total_seconds
from qcabench.backends.queue.service import Usage
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.folder.batches import Shots
from qcabench.folder.ledger import PENDING, Request
from qcabench.loops import track
from qcabench.plans.plan import Plan, Traits
from qcabench.plans.settings import Settings

if TYPE_CHECKING:
    from qcabench.backends.ibm.service import IbmService

# Its sampler twirls on the user's machine. pyproject.toml allows older ones, as other providers' packages need them.
_LOWEST = (0, 52, 1)
_DRY_RUN_PATIENCE_SECONDS = 600


class NotSetUpError(InputError):
    """No account is saved, or IBM's client is too old."""


def require_client() -> None:
    """Refuse to go on with a client that is too old. Call this before importing anything that uses it."""
    installed = version("qiskit-ibm-runtime")
    if tuple(int(number) for number in re.findall(r"\d+", installed)[:3]) < _LOWEST:
        wanted = ".".join(map(str, _LOWEST))
        raise NotSetUpError(
            f"IBM's devices need qiskit-ibm-runtime {wanted}, and {installed} is installed. Run `pip install "
            f"qiskit-ibm-runtime=={wanted}`, in an environment of its own if another package holds it back."
        )


def find_device(name: str, instance: str | None, given: Any = None) -> Destination:
    """The device `name` as it is now, and the instance to charge: `instance`, or that of the backend `given`."""
    require_client()
    from qcabench.backends.ibm.service import locate_device  # The client takes seconds to import.

    return locate_device(name, instance, given)


class IbmBackend(QueuedBackend):
    engine = "ibm"
    traits = Traits(native_gates=True, downloads=True)
    names = ("ibm_NAME",)
    decouples = True
    recalibrates = True
    delays_shots = True

    @classmethod
    def claims(cls, settings: Settings, given: Any) -> bool:
        if given is not None:
            return type(given).__name__ == "IBMBackend"
        return (settings.backend or "").startswith("ibm_")

    @classmethod
    def locate(cls, settings: Settings, given: Any) -> Destination:
        super().locate(settings, given)
        destination = find_device(str(settings.backend), settings.instance, given)
        if not destination.may_charge:
            from qcabench.backends.ibm.service import unnamed_instance_error

            raise unnamed_instance_error(str(settings.backend), destination.instance)
        return destination

    @classmethod
    def adopt(cls, plan: Plan, device: Device | None, given: Any) -> Plan:
        assert device is not None
        return plan.model_copy(update={"qpu_seconds": total_seconds(JobSplit(plan, device).jobs())})

    def decode(self, body: bytes, request: Request, job_id: str) -> dict[str, Shots]:
        try:
            return super().decode(body, request, job_id)
        except InputError as error:
            from qcabench.backends.ibm.service import scrub

            raise InputError(scrub(error)) from None

    def dry_run(self) -> list[dict[str, Any]]:
        """Nothing of it enters the folder, and its results are never fetched."""
        service = self.open_service()
        jobs = self._packed(service, self.folder.ledger()) if self._unsent() else []
        rows: list[dict[str, Any]] = []
        for place, job in enumerate(track(jobs, "Sending dry runs")):
            rows.append({"id": service.send_dry_run(job, place), "quoted_seconds": job.seconds})
        deadline = time.monotonic() + _DRY_RUN_PATIENCE_SECONDS
        for row in rows:
            for pause in pauses():
                row["state"], row["detail"] = service.state(row["id"])
                usage = Usage() if row["state"] in PENDING else service.usage(row["id"])
                # The price may come a while after the job has ended.
                priced = usage.qpu_seconds is not None or usage.resource_units is not None
                if priced or row["state"] not in (*PENDING, "done") or time.monotonic() >= deadline:
                    break
                time.sleep(pause)
            row |= {"qpu_seconds": usage.qpu_seconds, "resource_units": usage.resource_units}
        return rows

    def open_service(self) -> "IbmService":
        require_client()
        from qcabench.backends.ibm.service import IbmService

        return IbmService(self.plan, self.folder.require_device(), self._client, self.given)

    @cached_property
    def _client(self) -> Any:
        from qcabench.backends.ibm.service import connect

        return connect(self.plan.instance, self.given and self.given.service)
