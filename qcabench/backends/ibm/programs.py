"""A job's pubs as the program that IBM's executor runs, in the form that the client's Sampler gives it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit_ibm_runtime.executor.dynamical_decoupling import apply_dynamical_decoupling
from qiskit_ibm_runtime.executor_sampler.finalize_options import finalize_sampler_options
from qiskit_ibm_runtime.options_models.converters import sampler_option_to_executor_options
from qiskit_ibm_runtime.options_models.sampler import SamplerOptions
from qiskit_ibm_runtime.quantum_program import QuantumProgram

from qcabench.backends.ibm.pubs import Template
from qcabench.importing.readers.ibm_results import DRY_RUN_KEY, ROWS_KEY
from qcabench.plans.plan import Plan


def executor_job(
    plan: Plan, pubs: Sequence[tuple[Template, list[str]]], shots: int, backend: Any, dry_run: bool = False
) -> tuple[Any, Any]:
    """The program of one job, and its options.

    Args:
        plan: Gives the settings.
        pubs: Each one's template, and the circuit of each of its rows. Every row is one twirl.
        shots: Those of each row.
        backend: The client's, whose timings dynamical decoupling needs.
        dry_run: Whether its result is to be marked as random bits.
    """
    twirl, settings = plan.circuit(pubs[0][1][0]).twirl, plan.settings
    twirling = {
        "enable_gates": twirl == "full",
        "enable_measure": twirl != "none",
        "strategy": "active-circuit",
    }
    options = finalize_sampler_options(
        SamplerOptions(
            twirling=twirling | {"num_randomizations": 1, "shots_per_randomization": shots},
            dynamical_decoupling={"enable": settings.dynamical_decoupling, "skip_reset_qubits": True},
            execution={"rep_delay": settings.rep_delay},
        )
    )
    # The service echoes these, so a result explains itself, and the user's own `job.result()` reads it as a sampler's.
    about = {
        "version": "v0.1",
        "twirling": twirl != "none",
        "meas_type": "classified",
        "shots": shots,
        "circuits_metadata": [
            {ROWS_KEY: names} | ({DRY_RUN_KEY: True} if dry_run else {}) for _, names in pubs
        ],
        "options": options.model_dump(),
    }
    program = QuantumProgram(shots=shots, passthrough_data={"post_processor": about})
    for template, names in pubs:
        values = np.array([template.values[name] for name in names])
        if template.samplex is None:
            program.append_circuit_item(template.circuit, circuit_arguments=values)
        else:
            arguments = {"parameter_values": values}
            program.append_samplex_item(
                template.circuit, samplex=template.samplex, samplex_arguments=arguments, shape=(1, len(names))
            )
    if settings.dynamical_decoupling:
        program = apply_dynamical_decoupling(
            backend=backend, dd_options=options.dynamical_decoupling, quantum_program=program
        )
    program._semantic_role = "sampler_v2"
    return program, sampler_option_to_executor_options(options)
