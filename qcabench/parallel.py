"""Sharing work among the cores."""

import os
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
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
