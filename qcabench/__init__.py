"""Benchmark quantum hardware against the exact dynamics of Goldilocks quantum cellular automata.

The public API is the names in `__all__`, here and in `qcabench.studies`. Each is imported when it is first used, so
that a command which builds no circuit does not wait for Qiskit.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qcabench import studies as studies
    from qcabench.api import plan as plan
    from qcabench.api import run as run
    from qcabench.api.comparison import Comparison as Comparison
    from qcabench.api.comparison import compare as compare
    from qcabench.api.files import CircuitScore as CircuitScore
    from qcabench.api.files import inspect as inspect
    from qcabench.api.files import score as score
    from qcabench.api.files import score_circuits as score_circuits
    from qcabench.api.hardware import devices as devices
    from qcabench.api.hardware import simulator as simulator
    from qcabench.api.predictions import charges as charges
    from qcabench.api.predictions import circuit as circuit
    from qcabench.api.predictions import expectations as expectations
    from qcabench.api.predictions import probabilities as probabilities
    from qcabench.api.results import Report as Report
    from qcabench.api.run_handle import Run as Run
    from qcabench.errors import AlertError as AlertError
    from qcabench.errors import InputError as InputError
    from qcabench.errors import ServiceError as ServiceError
    from qcabench.model.automaton import Automaton as Automaton
    from qcabench.result.rows import Estimate as Estimate

__version__ = "2.0.0"

_NAMES_IN = {
    "api": ("plan", "run"),
    "api.comparison": ("Comparison", "compare"),
    "api.files": ("CircuitScore", "inspect", "score", "score_circuits"),
    "api.hardware": ("devices", "simulator"),
    "api.predictions": ("charges", "circuit", "expectations", "probabilities"),
    "api.results": ("Report",),
    "api.run_handle": ("Run",),
    "errors": ("AlertError", "InputError", "ServiceError"),
    "model.automaton": ("Automaton",),
    "result.rows": ("Estimate",),
}
__all__ = sorted(name for names in _NAMES_IN.values() for name in names)


def __getattr__(name: str) -> Any:
    if name == "studies":
        return import_module("qcabench.studies")
    for module, names in _NAMES_IN.items():
        if name in names:
            return getattr(import_module(f"qcabench.{module}"), name)
    raise AttributeError(f"module 'qcabench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "studies"]
