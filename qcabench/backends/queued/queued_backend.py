"""The backend for any queued service: quote, ask, write the ledger before each request, wait and collect."""

import secrets
import time
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from qcabench.backends.backend import Backend, Spending
from qcabench.backends.queued import budget
from qcabench.backends.queued.job_service import JobPlan, JobService
from qcabench.backends.queued.tracker import Tracker, each_of
from qcabench.errors import InputError, ServiceError
from qcabench.folder.ledger import Request
from qcabench.progress import log, track
from qcabench.storage import now

# A state that the client does not know never ends by itself, so a wait for such jobs alone stops after this.
_UNKNOWN_PATIENCE_SECONDS = 60
# A short outage should not end a long wait.
_MAX_FAILED_POLLS = 4
# Polls start fast, for short jobs, and slow down to one a minute.
_FIRST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 60.0
_PAUSE_GROWTH = 1.5


class QueuedBackend(Backend):
    @abstractmethod
    def open_service(self) -> JobService:
        """A fresh view of the service. It is asked for only when there is something to send or look up."""

    def submit(self, spending: Spending) -> None:
        with self.folder.locked():
            self._after_refresh(Tracker.collect)
            if self.folder.missing() and any(request.in_doubt for request in self.folder.ledger().requests):
                self._tracker().settle_doubts()
            awaited = self.folder.ledger().awaited_circuits
            circuits = [circuit for circuit in self.folder.missing() if circuit.id not in awaited]
            if not circuits:
                log.info("Nothing to send: every circuit has shots or is under way.")
                return
            self.require_no_imports()
            tracker = self._tracker()
            jobs = tracker.service.pack(circuits)
            budget.check_cap(jobs, tracker.ledger, spending.max_qpu_seconds)
            spending.approve(self._quote(jobs, tracker))
            for number, _ in enumerate(track(jobs, f"Sending jobs to {self.plan.backend}")):
                tracker.send(self._request(jobs[number:], tracker, spending.max_qpu_seconds))

    def refresh(self) -> None:
        with self.folder.locked():
            self._after_refresh(lambda tracker: None)

    def cancel(self) -> None:
        with self.folder.locked():
            self._after_refresh(Tracker.cancel)

    def collect(self, patience: float | None = None) -> None:
        if patience is None:
            self._collect_once()
        else:
            self._wait(time.monotonic() + patience)

    def _collect_once(self) -> None:
        with self.folder.locked():
            self._after_refresh(Tracker.collect)

    def _wait(self, deadline: float) -> None:
        """Poll until no job is awaited. The folder is free between polls."""
        last_known, pause, failures, shown = time.monotonic(), _FIRST_PAUSE_SECONDS, 0, ""
        while True:
            try:
                self._collect_once()
                failures = 0
            except ServiceError as error:
                failures += 1
                if failures == _MAX_FAILED_POLLS:
                    raise
                log.warning("%s", error)
            ledger = self.folder.ledger()
            states = Counter(job.state for job in ledger.jobs)
            if states.keys() & {"queued", "running", "done"}:
                last_known = time.monotonic()
            left = min(deadline, last_known + _UNKNOWN_PATIENCE_SECONDS) - time.monotonic()
            if left <= 0 or not ledger.awaited_circuits:
                return
            tally = ", ".join(f"{count} {state}" for state, count in states.items())
            if tally != shown:
                shown = tally
                path = self.folder.path
                log.info("Jobs: %s. Ctrl-C is safe; `qcabench collect %s` fetches them later.", tally, path)
            time.sleep(min(pause, left))
            pause = min(_PAUSE_GROWTH * pause, _LONGEST_PAUSE_SECONDS)

    def _tracker(self) -> Tracker:
        return Tracker(self.folder, self.open_service())

    def _after_refresh(self, action: Callable[[Tracker], None]) -> None:
        """A finished run is still searched for late duplicates, but needs no account."""
        ledger = self.folder.ledger()
        finished = not self.folder.missing() and not ledger.awaited_circuits
        if ledger.requests:
            with suppress(*(InputError, ServiceError) if finished else ()):
                tracker = self._tracker()
                each_of([tracker.refresh, partial(action, tracker)])

    def _quote(self, jobs: list[JobPlan], tracker: Tracker) -> str:
        seconds = sum(job.seconds for job in jobs)
        billing = tracker.service.billing(seconds)
        circuits = {circuit.id for job in jobs for circuit in job.circuits}
        budget.warn_of_paying_again(circuits, tracker.ledger)
        return (
            f"{len(circuits)} circuits in {len(jobs)} job{'s' * (len(jobs) > 1)} on {self.plan.backend}: "
            f"about {seconds} QPU seconds. {billing}"
        ).rstrip()

    def _request(self, waiting: list[JobPlan], tracker: Tracker, cap: float | None) -> Request:
        """The request for the first of the `waiting` jobs."""
        limit = budget.time_limit(waiting, tracker.ledger, cap)
        return Request(
            # Random, so that a copy of the folder does not take these jobs for its own.
            tag=f"{self.plan.tag}-{secrets.token_hex(4)}",
            circuits=[circuit.id for circuit in waiting[0].circuits],
            sent=now(),
            estimated_seconds=waiting[0].seconds,
            max_seconds=limit and min(limit, tracker.service.max_job_seconds or limit),
        )
