"""The public API. `qcabench` offers each of these names as its own."""

from qcabench.api.comparison import Comparison, compare
from qcabench.api.files import CircuitScore, inspect, score, score_circuits
from qcabench.api.hardware import devices, simulator
from qcabench.api.predictions import charges, circuit, expectations, probabilities
from qcabench.api.results import Report
from qcabench.api.run_handle import Run
from qcabench.api.runs import plan, run
from qcabench.errors import AlertError, InputError, ServiceError
from qcabench.model.automaton import Automaton
from qcabench.result.rows import Estimate

__all__ = [
    "AlertError",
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
    "score_circuits",
    "simulator",
]
