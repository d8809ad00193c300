"""Sweeps over random updates V(a, b), which save each realisation as it ends and resume."""

import hashlib
import io
import pkgutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from qcabench.errors import InputError, ServiceError
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.spec import CircuitSpec
from qcabench.progress import track
from qcabench.storage import write_file
from qcabench.theory.levels import quasienergies
from qcabench.theory.relaxation import curves
from qcabench.version import VERSION

# How long a sweep waits in silence before it checks that its executor is alive.
_SILENT_SECONDS = 5


def random_automaton(qubits: int, seed: int, realisation: int) -> Automaton:
    """a and b have standard normal parts. A realisation has the same V at every size."""
    parts = np.random.default_rng([seed, realisation]).normal(size=4)
    return Automaton(qubits, "ring", unitary=tuple(parts.view(complex)))


def relaxation_task(
    realisation: int, seed: int, qubits: int, state: str, steps: int, axis: str, lengths: tuple[int, ...]
) -> Array:
    return curves(CircuitSpec(random_automaton(qubits, seed, realisation), state, steps), axis, lengths)


def levels_task(realisation: int, seed: int, qubits: int, momentum: int, q1: int) -> Array:
    return quasienergies(random_automaton(qubits, seed, realisation), momentum, q1)


def sweep(
    task: Callable[..., Array],
    arguments: tuple[Any, ...],
    realisations: int,
    seed: int,
    out: str | Path | None,
    executor: Executor | None,
) -> Array:
    """task(realisation, seed, *arguments) for each realisation, stacked."""
    if realisations < 1 or seed < 0:
        raise InputError(
            f"There are {realisations} realisations and the seed is {seed}. Give at least 1 and 0."
        )
    # Files are named by what they hold, so several sweeps can share a folder.
    digest = hashlib.sha256(" ".join(map(str, (seed, *arguments))).encode()).hexdigest()[:12]
    stem = f"{task.__name__.removesuffix('_task')}-{digest}"
    paths = {n: Path(out).expanduser() / f"{stem}-{n:05}.npy" for n in range(realisations)} if out else {}
    results = {number: np.load(path) for number, path in paths.items() if path.exists()}
    waiting = [number for number in range(realisations) if number not in results]

    def keep(number: int, result: Array) -> None:
        results[number] = result
        if paths:
            buffer = io.BytesIO()
            np.save(buffer, result)
            write_file(paths[number], buffer.getvalue())

    if executor is None:
        for number in track(waiting, "Running realisations"):
            keep(number, task(number, seed, *arguments))
    else:
        _share_out(executor, {number: (task, number, seed, *arguments) for number in waiting}, keep)
    return np.array([results[number] for number in range(realisations)])


def _share_out(
    executor: Executor, calls: dict[int, tuple[Any, ...]], keep: Callable[[int, Array], None]
) -> None:
    futures: dict[Future[Array], int] = {}
    try:
        # A worker that cannot import a task may never answer. This one comes from Python's own library.
        if calls and executor.submit(pkgutil.resolve_name, "qcabench:__version__").result() != VERSION:
            raise ImportError("another version")
        futures = {executor.submit(*call): number for number, call in calls.items()}
        for _, future in zip(track(list(calls), "Running realisations"), _as_they_end(futures, executor)):
            if not future.cancelled() and future.exception() is None:
                keep(futures[future], future.result())
        for future in futures:
            future.result()  # A failure is raised only once the others are saved.
    except ImportError:
        raise ServiceError(
            f"A worker lacks qcabench {VERSION}. Install it on every worker, and run again."
        ) from None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each executor has its own for a lost worker or scheduler.
        futures.clear()  # To cancel them, Dask would wait for that scheduler.
        raise ServiceError(
            f"The sweep's workers or their scheduler failed ({type(error).__name__}: {str(error)[:200]}). "
            "Run it again. With --out, the realisations that ended are kept."
        ) from error
    finally:
        for future in futures:
            with suppress(Exception):
                future.cancel()


def _as_they_end(futures: Iterable[Future[Array]], executor: Executor) -> Iterator[Future[Array]]:
    """Dask's futures never end once their scheduler is lost, but its executor then refuses new work."""
    pending = set(futures)
    while pending:
        wait(pending, _SILENT_SECONDS, FIRST_COMPLETED)
        ended = {future for future in pending if future.done()}
        if not ended:
            executor.submit(int)
        pending -= ended
        yield from ended
