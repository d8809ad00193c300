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
from qcabench.backends.queued.tracker import RESULT_FILE, Tracker, each_of
from qcabench.errors import InputError, ServiceError
from qcabench.folder.ledger import AWAITED, Job, Ledger, Portion, Request
from qcabench.progress import log, track
from qcabench.storage import now, seconds_since

# A state that the client does not know never ends by itself, so a wait for such jobs alone stops after this.
_UNKNOWN_PATIENCE_SECONDS = 60
# A short outage should not end a long wait.
_MAX_FAILED_POLLS = 4
# Polls start fast, for short jobs, and slow down to one a minute.
_FIRST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 60.0
_PAUSE_GROWTH = 1.5
# A minute, and the second that the ledger's times are rounded down by.
_PACE_SECONDS = 61


class QueuedBackend(Backend):
    @abstractmethod
    def open_service(self) -> JobService:
        """A fresh view of the service. It is asked for only when there is something to send or look up."""

    def submit(self, spending: Spending) -> None:
        with self.folder.locked():
            self._after_refresh(Tracker.collect)
            if self.folder.owed() and any(request.in_doubt for request in self.folder.ledger().requests):
                self._tracker().settle_doubts()
            awaited = self.folder.ledger().portions(AWAITED)
            portions = [each for each in self.folder.owed() if each not in awaited]
            if not portions:
                log.info("Nothing to send: every circuit has shots or is under way.")
                return
            self.require_no_imports()
            tracker, cap = self._tracker(), spending.max_qpu_seconds
            if not spending.buy_again:
                self._require_none_unread(set(portions), tracker.ledger)
            jobs = tracker.service.pack(portions)
            jobs = budget.within_cap(jobs, tracker.ledger, cap, bool(tracker.service.max_job_seconds))
            spending.approve(self._quote(jobs, tracker))
            for number, _ in enumerate(track(jobs, f"Sending jobs to {self.plan.backend}")):
                self.send(jobs[number:], tracker, cap)

    def send(self, waiting: list[JobPlan], tracker: Tracker, cap: float | None) -> None:
        """Send the first of the `waiting` jobs through `tracker`, with its share of the `cap`."""
        service, job, limit = tracker.service, waiting[0], None
        if cap is not None and service.max_job_seconds:
            limit = min(budget.time_limit(waiting, tracker.ledger, cap), service.max_job_seconds)
        service.build(job.portions)
        _keep_pace(tracker.ledger, service.requests_per_minute)
        split = any(each.of > 1 for each in job.portions)
        request = Request(
            # Random, so that a copy of the folder does not take these jobs for its own.
            tag=f"{self.plan.tag}-{secrets.token_hex(4)}",
            circuits=[each.circuit for each in job.portions],
            shares=[(each.number, each.of) for each in job.portions] if split else None,
            sent=now(),
            estimated_seconds=job.seconds,
            max_seconds=limit,
        )
        tracker.send(request)

    def unread(self, job: Job) -> ServiceError:
        """Why nothing is sent after `job`, whose result cannot be read: our reader may be at fault."""
        body = self.folder.job_path(job.id, RESULT_FILE)
        kept = f" It is kept in {body}." if body.exists() else ""
        return ServiceError(
            f"Job {job.id} finished, but its result cannot be read. {job.detail}{kept} Nothing more is sent, as the "
            "next result may fail in the same way. Collect again later, or with a newer qcabench. To pay for its "
            "circuits again, give --buy-again (buy_again=True)."
        )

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
            if left <= 0 or not states.keys() & AWAITED:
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
        finished = not self.folder.owed() and not ledger.portions(AWAITED)
        if ledger.requests:
            with suppress(*(InputError, ServiceError) if finished else ()):
                tracker = self._tracker()
                each_of([tracker.refresh, partial(action, tracker)])

    def _require_none_unread(self, portions: set[Portion], ledger: Ledger) -> None:
        for request in ledger.requests:
            for job in request.jobs:
                if job.state == "empty" and portions.intersection(request.portions):
                    raise self.unread(job)

    def _quote(self, jobs: list[JobPlan], tracker: Tracker) -> str:
        seconds = budget.total_seconds(jobs)
        terms = tracker.service.terms(seconds)
        portions = {portion for job in jobs for portion in job.portions}
        if not self.plan.simulated:
            budget.warn_of_paying_again(portions, tracker.ledger)
        return (
            f"{len({each.circuit for each in portions})} circuits in {len(jobs)} job{'s' if len(jobs) > 1 else ''} on "
            f"{self.plan.backend}: about {seconds} QPU seconds. {terms}"
        ).rstrip()


def _keep_pace(ledger: Ledger, per_minute: int | None) -> None:
    """Wait until the run has made fewer than `per_minute` requests in the last minute."""
    made = [request for request in ledger.requests if not request.refused]
    if per_minute and len(made) >= per_minute:
        oldest = made[-per_minute]
        pause = min(_PACE_SECONDS - seconds_since(oldest.answered or oldest.sent), _PACE_SECONDS)
        if pause > 0:
            log.info("The service takes %d jobs a minute. Waiting %.0f s.", per_minute, pause)
            time.sleep(pause)
