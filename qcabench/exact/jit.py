"""Compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from qcabench.progress import log

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Notice(event.Listener):  # type: ignore[misc]
    """Says why a command is slow, the first time that it finds a kernel missing from the cache."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("qcabench."):
            self.given = True
            log.info(
                "Compiling the kernels that this command needs. That takes a few seconds, and happens only once."
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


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
