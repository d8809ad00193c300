"""Long loops: shared among the cores, and with their progress shown."""

import logging
import os
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

THREADS = int(
    os.environ.get("NUMBA_NUM_THREADS")
    or len(getattr(os, "sched_getaffinity", lambda _: ())(0))
    or os.cpu_count()
    or 1
)


def in_parallel(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """All of `in_order`, for this `function` and these `items`."""
    return list(in_order(function, list(items)))


def in_order(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> Generator[_Result, None, None]:
    """Map `function` over `items` on plain threads, which unlike OpenMP's survive a fork. They start no others."""
    if THREADS == 1 or len(items) < 2 or threading.current_thread().name.startswith(__name__):
        yield from map(function, items)
        return
    with ThreadPoolExecutor(THREADS, thread_name_prefix=__name__) as pool:
        yield from pool.map(function, items)  # If the caller stops, what has not begun is cancelled.


def spans(total: int, longest: int) -> list[tuple[int, int]]:
    """Cut range(total) into (start, stop) pieces."""
    return [(start, min(start + longest, total)) for start in range(0, total, longest)]


log = logging.getLogger("qcabench")


# Work that may be short says nothing in a log until it has taken this many seconds.
_PATIENCE = 1.0


def track(items: Sequence[_Item], description: str, quietly: bool = False) -> Iterator[_Item]:
    """Iterate over `items` with a bar on a terminal, and elsewhere with one notice of their `description`.

    If it goes `quietly`, the notice is left out of work that ends within a second.
    """
    if sys.stderr and sys.stderr.isatty():
        import rich.progress
        from rich.console import Console

        yield from rich.progress.track(items, description, console=Console(stderr=True), transient=True)
    elif quietly:
        with notice_if_slow(f"{description} ({len(items)})"):
            yield from items
    elif items:
        log.info("%s (%d)", description, len(items))
        yield from items


@contextmanager
def notice_if_slow(text: str) -> Iterator[None]:
    """Log this `text` if the block takes over a second."""
    timer = threading.Timer(_PATIENCE, log.info, ("%s", text))
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
