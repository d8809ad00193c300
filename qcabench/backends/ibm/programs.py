"""A job's pubs as the program that IBM's executor runs.

These are the two steps of the client's `Sampler.run`. Taken apart, the slow first one is done before the ledger
is written, and once for both halves of a run: the twirls themselves are drawn by the service.
"""

from typing import Any

from qiskit_ibm_runtime import Executor
from qiskit_ibm_runtime.executor_sampler.prepare import prepare
from qiskit_ibm_runtime.options_models.sampler import SamplerOptions

from qcabench.backends.ibm.cost import RowShape
from qcabench.backends.ibm.pubs import Pub
from qcabench.plans.plan import Twirl


class Program:
    """Twirled pubs, ready to be sent any number of times.

    Args:
        pubs: Those of one job.
        shape: The twirls and shots of each of their rows.
        twirl: What is twirled.
        decoupled: Whether the client adds dynamical decoupling.
        backend: The client's backend, whose timings decoupling needs.
    """

    def __init__(self, pubs: list[Pub], shape: RowShape, twirl: Twirl, decoupled: bool, backend: Any) -> None:
        twirling: dict[str, Any] = {"enable_gates": twirl == "full", "enable_measure": twirl != "none"}
        if twirl != "none":
            # Every qubit of the chain is twirled in every layer, also an end qubit that idles in it.
            twirling |= {
                "num_randomizations": shape.twirls,
                "shots_per_randomization": shape.each,
                "strategy": "active-circuit",
            }
        options = SamplerOptions(
            twirling=twirling, dynamical_decoupling={"enable": decoupled, "skip_reset_qubits": True}
        )
        shots = shape.twirls * shape.each
        self._program, self._options = prepare([tuple(pub) for pub in pubs], options, shots, backend=backend)
        # So that the user's own `job.result()` reads it as a sampler's.
        self._program._semantic_role = "sampler_v2"

    def run(self, mode: Any, tags: list[str], max_seconds: int | None) -> Any:
        """Make a job on the backend or in the batch `mode`, with these `tags` and a limit of `max_seconds`."""
        options = self._options.model_copy(deep=True)
        options.environment.job_tags = tags
        options.max_execution_time = max_seconds
        return Executor(mode, options).run(self._program)
