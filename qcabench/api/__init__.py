"""The public API. `qcabench` offers each of these names as its own."""

from qcabench.api.comparison import Comparison, compare
from qcabench.api.device_list import devices
from qcabench.api.lifecycle import plan, run
from qcabench.api.predictions import charges, circuit, expectations, probabilities
from qcabench.api.results import CircuitScore, Report
from qcabench.api.run_handle import Run
from qcabench.api.shot_files import inspect, score
from qcabench.api.simulators import simulator
from qcabench.errors import InputError, ServiceError
from qcabench.model.automaton import Automaton
from qcabench.result.rows import Estimate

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
