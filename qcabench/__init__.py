"""Benchmark quantum hardware against the exact dynamics of Goldilocks quantum cellular automata.

The public API is the names in `__all__`, here and in `qcabench.studies`. Each is imported when first used,
so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qcabench.errors import InputError, ServiceError
from qcabench.version import VERSION

if TYPE_CHECKING:
    from qcabench import studies as studies
    from qcabench.api.comparison import Comparison
    from qcabench.api.device_list import devices
    from qcabench.api.lifecycle import compare, plan, run
    from qcabench.api.predictions import charges, circuit, expectations, probabilities
    from qcabench.api.results import CircuitScore, Report
    from qcabench.api.run_handle import Run
    from qcabench.api.shot_files import inspect, score
    from qcabench.api.simulators import simulator
    from qcabench.model.automaton import Automaton
    from qcabench.result.rows import Estimate

__version__ = VERSION
__all__ = [
    "Automaton",
    "CircuitScore",
    "Comparison",
    "Estimate",
    "InputError",
    "Report",
    "Run",
    "ServiceError",
    "charges",
    "circuit",
    "compare",
    "devices",
    "expectations",
    "inspect",
    "plan",
    "probabilities",
    "run",
    "score",
    "simulator",
]

_HOMES = {
    "result.rows": ("Estimate",),
    "api.device_list": ("devices",),
    "api.shot_files": ("inspect", "score"),
    "api.simulators": ("simulator",),
    "api.predictions": ("charges", "circuit", "expectations", "probabilities"),
    "api.results": ("CircuitScore", "Report"),
    "api.comparison": ("Comparison",),
    "api.lifecycle": ("compare", "plan", "run"),
    "api.run_handle": ("Run",),
    "model.automaton": ("Automaton",),
}


def __getattr__(name: str) -> Any:
    if name == "studies":
        return import_module("qcabench.studies")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"qcabench.{module}"), name)
    raise AttributeError(f"module 'qcabench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "studies"]
