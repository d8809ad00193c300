"""IBM Quantum as a backend. Its client takes seconds to import, so that waits until it is needed."""

import time
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from qcabench.backends.backend import Destination
from qcabench.backends.ibm.client_version import require_client
from qcabench.backends.ibm.job_split import JobSplit
from qcabench.backends.queued.budget import total_seconds
from qcabench.backends.queued.job_service import JobService
from qcabench.backends.queued.queued_backend import QueuedBackend, pauses
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.folder.ledger import PENDING, Request
from qcabench.folder.shots import Shots
from qcabench.plans.plan import Plan, Traits
from qcabench.plans.settings import Settings
from qcabench.progress import track

if TYPE_CHECKING:
    from qcabench.backends.ibm.ibm_service import IbmService

_DRY_RUN_PATIENCE_SECONDS = 600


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
        require_client()
        from qcabench.backends.ibm.account import locate_device

        return locate_device(str(settings.backend), settings.instance, given)

    @classmethod
    def adopt(cls, plan: Plan, device: Device | None, given: Any) -> Plan:
        assert device is not None
        return plan.model_copy(update={"qpu_seconds": total_seconds(JobSplit(plan, device).jobs())})

    def decode(self, body: bytes, request: Request, job_id: str) -> dict[str, Shots]:
        try:
            return super().decode(body, request, job_id)
        except InputError as error:
            from qcabench.backends.ibm.account import scrub

            raise InputError(scrub(error)) from None

    def dry_run(self) -> list[dict[str, Any]]:
        """Nothing of it enters the folder, and its results are never fetched."""
        tracker, rows = self._tracker(), list[dict[str, Any]]()
        service, jobs = cast("IbmService", tracker.service), self._packed(tracker) if self._unsent() else []
        for place, job in enumerate(track(jobs, "Sending dry runs")):
            service.build(job.portions, place, dry_run=True)
            rows.append({"id": service.send_dry_run(), "quoted_seconds": job.seconds})
        deadline, waits = time.monotonic() + _DRY_RUN_PATIENCE_SECONDS, pauses()
        for row in rows:
            while (state := service.state(row["id"]))[0] in PENDING and time.monotonic() < deadline:
                time.sleep(next(waits))
            row |= {
                "state": state[0],
                "detail": state[1],
                "qpu_seconds": service.usage(row["id"]).qpu_seconds,
            }
        return rows

    def open_service(self) -> JobService:
        require_client()
        from qcabench.backends.ibm.ibm_service import IbmService

        return IbmService(self.plan, self.folder.require_device(), self._client, self.given)

    @cached_property
    def _client(self) -> Any:
        from qcabench.backends.ibm.account import connect

        return connect(self.plan.instance, self.given and self.given.service)
