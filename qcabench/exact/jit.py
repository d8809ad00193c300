"""Compiled kernels, and the threads that run them."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# NUMBA_NUM_THREADS sets this; the default is every core.
THREADS: int = numba.config.NUMBA_NUM_THREADS


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. Multiplications and additions may be fused."""
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract"},
    }
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the installation nor the home folder can be written.
        return cast(_Function, numba.njit(**options)(function))


def in_parallel(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Map over plain threads, which unlike OpenMP's survive a fork."""
    items = list(items)
    if THREADS == 1 or len(items) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(function, items))


def spans(total: int, longest: int) -> list[tuple[int, int]]:
    """Cut range(total) into (start, stop) pieces."""
    return [(start, min(start + longest, total)) for start in range(0, total, longest)]
