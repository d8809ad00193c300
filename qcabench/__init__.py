"""Benchmark quantum hardware against the exact dynamics of Goldilocks quantum cellular automata.

The public API is the names in `__all__`, here and in `qcabench.studies`. It is imported when it is first used, so that
the command line can give its help without waiting for Qiskit.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qcabench import studies as studies
    from qcabench.api import *  # noqa: F403

__version__ = "2.0.0"


def __getattr__(name: str) -> Any:
    if name == "studies":
        return import_module("qcabench.studies")
    api = import_module("qcabench.api")
    if name == "__all__" or name in api.__all__:
        return getattr(api, name)
    raise AttributeError(f"module 'qcabench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "studies"]
