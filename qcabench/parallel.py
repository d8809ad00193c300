"""Sharing work among the cores."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from qcabench.progress import track

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

THREADS = int(
    os.environ.get("NUMBA_NUM_THREADS")
    or len(getattr(os, "sched_getaffinity", lambda _: ())(0))
    or os.cpu_count()
    or 1
)


def in_parallel(
    function: Callable[[_Item], _Result], items: Iterable[_Item], description: str = ""
) -> list[_Result]:
    """Map `function` over `items` on plain threads, which unlike OpenMP's survive a fork. They start no others.

    With a `description`, the progress is shown.
    """
    items = list(items)
    shown = track(items, description) if description else items
    if THREADS == 1 or len(items) < 2 or threading.current_thread().name.startswith(__name__):
        return [function(item) for item in shown]
    with ThreadPoolExecutor(THREADS, thread_name_prefix=__name__) as pool:
        results = pool.map(function, items)
        return [next(results) for _ in shown]


def spans(total: int, longest: int) -> list[tuple[int, int]]:
    """Cut range(total) into (start, stop) pieces."""
    return [(start, min(start + longest, total)) for start in range(0, total, longest)]
