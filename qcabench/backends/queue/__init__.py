"""The backend for any queued service: quote, ask, write the ledger before each request, wait and collect."""

import secrets
import time
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from qcabench.backends import Backend, Spending
from qcabench.backends.queue import budget
from qcabench.backends.queue.budget import JobPlan
from qcabench.backends.queue.service import JobService, RefusedError, UnsplittableError
from qcabench.backends.queue.tracker import RESULT_FILE, Tracker, each_of, restore_shots
from qcabench.errors import InputError, ServiceError
from qcabench.folder.batches import Shots
from qcabench.folder.ledger import AWAITED, Job, Ledger, Portion, Request
from qcabench.importing import read_bytes
from qcabench.importing.outcomes import ReadOptions
from qcabench.loops import log, track
from qcabench.plans.ids import is_circuit_id
from qcabench.storage import now, seconds_since

# A state that the client does not know never ends by itself, so a wait for such jobs alone stops after this.
_UNKNOWN_PATIENCE_SECONDS = 60
# A short outage should not end a long wait.
_MAX_FAILED_POLLS = 4
# Polls start fast, for short jobs, and slow down to one a minute.
_FIRST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 60.0
_PAUSE_GROWTH = 1.5
# Each job has an overhead, so one command splits refused jobs only this often, even with --yes.
_MOST_SPLITS = 2
# A minute, and the second that the ledger's times are rounded down by.
_PACE_SECONDS = 61


class QueuedBackend(Backend):
    @abstractmethod
    def open_service(self) -> JobService:
        """A fresh view of the service. It is asked for only when there is something to send or look up."""

    def decode(self, body: bytes, request: Request, job_id: str) -> dict[str, Shots]:
        """The shots of each circuit of `request`, from the `body` that was fetched for the job `job_id`.

        It needs no service. Any format that `qcabench import` reads will do. Raises `InputError` for another.
        """
        results = read_bytes(body, f"job {job_id}", ReadOptions(width=self.plan.qubits))
        names = [
            str(result.name) if is_circuit_id(result.name) else name
            for result, name in zip(results, request.circuits)
        ]
        if len(results) != len(request.circuits) or sorted(names) != sorted(request.circuits):
            raise InputError(f"Its {len(results)} results are not those of the circuits that were sent.")
        return {name: result.shots(self.plan.circuit(name).flips()) for name, result in zip(names, results)}

    def submit(self, spending: Spending) -> None:
        with self.folder.locked():
            restore_shots(self.folder, self.decode)
            self._after_refresh(Tracker.collect)
            if self.folder.owed() and any(request.in_doubt for request in self.folder.ledger().requests):
                self._tracker().settle_doubts()
            if not self._unsent():
                log.info("Nothing to send: every circuit has shots or is under way.")
                return
            self.require_no_imports()
            tracker = self._tracker()
            if not spending.buy_again:
                self._require_none_unread(set(self._unsent()), tracker.ledger)
            for splits in range(_MOST_SPLITS + 1):
                try:
                    return self._send_all(tracker, spending)
                except RefusedError as error:
                    if not tracker.ledger.requests[-1].too_large:
                        raise
                    if splits == _MOST_SPLITS:
                        raise ServiceError(
                            f"Smaller jobs are refused too. {error} It will quote still smaller ones, which cost "
                            "more. Or plan again with fewer --steps or --shots."
                        ) from None
                    log.warning("The service refused a job for its size. What is left goes as smaller jobs.")

    def _unsent(self) -> list[Portion]:
        awaited = self.folder.ledger().portions(AWAITED)
        return [each for each in self.folder.owed() if each not in awaited]

    def _packed(self, service: JobService, ledger: Ledger) -> list[JobPlan]:
        refused = [each for each in ledger.requests if each.too_large]
        jobs, factor = service.pack(self._unsent(), refused), budget.usage_factor(ledger)
        return [JobPlan(job.portions, job.seconds * factor, factor) for job in jobs]

    def _send_all(self, tracker: Tracker, spending: Spending) -> None:
        cap = spending.max_qpu_seconds
        try:
            jobs = self._packed(tracker.service, tracker.ledger)
        except UnsplittableError:
            # Then size was perhaps not the cause, and the next command should start afresh.
            for request in tracker.ledger.requests:
                request.too_large = None
            self.folder.save_ledger(tracker.ledger)
            raise
        limited, earlier = bool(tracker.service.max_job_seconds), len(tracker.ledger.requests)
        if limited and cap is None:
            budget.require_no_overrun(tracker.ledger, jobs)
        jobs = budget.within_cap(jobs, tracker.ledger, cap, limited)
        spending.approve(self._quote(jobs, tracker, cap))
        for number, _ in enumerate(track(jobs, f"Sending jobs to {self.plan.backend}")):
            if limited and tracker.holds_back(tracker.ledger.requests[earlier:]):
                log.warning("A job ran far over its quote, so the rest are held back. See `qcabench status`.")
                break
            self.send(jobs[number:], tracker, cap)

    def send(self, waiting: list[JobPlan], tracker: Tracker, cap: float | None) -> None:
        """Send the first of the `waiting` jobs through `tracker`, with its share of the `cap`."""
        service, job, limit = tracker.service, waiting[0], None
        if service.max_job_seconds:
            limit = (
                budget.default_limit(job) if cap is None else budget.time_limit(waiting, tracker.ledger, cap)
            )
            limit = min(limit, service.max_job_seconds)
        circuit = job.portions[0].circuit
        place = sum(circuit in each.circuits for each in tracker.ledger.requests if each.jobs)
        service.build(job.portions, place)
        _keep_pace(tracker.ledger, service.requests_per_minute)
        split = any(each.of > 1 for each in job.portions)
        request = Request(
            # Random, so that a copy of the folder does not take these jobs for its own.
            tag=f"{self.plan.tag}-{secrets.token_hex(4)}",
            circuits=[each.circuit for each in job.portions],
            shares=[(each.number, each.of) for each in job.portions] if split else None,
            sent=now(),
            estimated_seconds=job.seconds,
            factor=job.factor,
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
        with self.folder.locked():
            restore_shots(self.folder, self.decode)
            if patience is None:
                return self._after_refresh(Tracker.collect)
        self._wait(time.monotonic() + patience)

    def _wait(self, deadline: float) -> None:
        """Poll until no job is awaited. The folder is free between polls."""
        last_known, failures, shown = time.monotonic(), 0, ""
        for pause in pauses():
            try:
                with self.folder.locked():
                    self._after_refresh(Tracker.collect)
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

    def _tracker(self) -> Tracker:
        return Tracker(self.folder, self.open_service(), self.decode)

    def _after_refresh(self, action: Callable[[Tracker], None]) -> None:
        """A finished run is still searched for late duplicates, but needs no account."""
        ledger = self.folder.ledger()
        finished = not self.folder.owed() and not ledger.portions(AWAITED)
        tolerated = (InputError, ServiceError) if finished else ()
        if ledger.requests:
            with suppress(*tolerated):
                tracker = self._tracker()
                each_of([tracker.refresh, partial(action, tracker)])

    def _require_none_unread(self, portions: set[Portion], ledger: Ledger) -> None:
        for request in ledger.requests:
            for job in request.jobs:
                if job.state == "empty" and portions.intersection(request.portions):
                    raise self.unread(job)

    def _quote(self, jobs: list[JobPlan], tracker: Tracker, cap: float | None) -> str:
        seconds = budget.total_seconds(jobs)
        terms = tracker.service.terms(seconds)
        portions = {portion for job in jobs for portion in job.portions}
        if not self.plan.simulated:
            budget.warn_of_paying_again(portions, tracker.ledger)
        if cap is not None:
            terms += f" The run's cap is {cap:g} QPU seconds."
        elif tracker.service.max_job_seconds:
            limits = sum(map(budget.default_limit, jobs))
            terms += (
                f" They are stopped at a cap of {limits} QPU seconds in all; --max-qpu-seconds sets another."
            )
        if abs(jobs[0].factor - 1) > 0.05:
            terms = f"That is {jobs[0].factor:.2g} times our own estimate, going by what earlier jobs took. {terms}"
        return (
            f"{len({each.circuit for each in portions})} circuits in {len(jobs)} job{'s' if len(jobs) > 1 else ''} on "
            f"{self.plan.backend}: about {seconds} QPU seconds. {terms}"
        ).rstrip()


def pauses() -> Iterator[float]:
    """The seconds between one poll and the next, without end."""
    pause = _FIRST_PAUSE_SECONDS
    while True:
        yield pause
        pause = min(_PAUSE_GROWTH * pause, _LONGEST_PAUSE_SECONDS)


def _keep_pace(ledger: Ledger, per_minute: int | None) -> None:
    """Wait until the run has made fewer than `per_minute` requests in the last minute."""
    made = [request for request in ledger.requests if not request.refused]
    if per_minute and len(made) >= per_minute:
        oldest = made[-per_minute]
        pause = min(_PACE_SECONDS - seconds_since(oldest.answered or oldest.sent), _PACE_SECONDS)
        if pause > 0:
            log.info("The service takes %d jobs a minute. Waiting %.0f s.", per_minute, pause)
            time.sleep(pause)
