"""Which of Aer's methods suits a plan, and whether it can finish."""

import math

from qcabench.compile.layers import count_cz
from qcabench.compile.steps import step_layers
from qcabench.errors import InputError
from qcabench.runs.device import Device
from qcabench.runs.folder import expected_noise
from qcabench.runs.plan import Plan

MAX_AER_SECONDS = 1800
MAX_AER_QUBITS = 26
_MAX_DENSITY_QUBITS = 13
# Rough costs on two cores, for each CZ with the one-qubit gates around it.
_SECONDS_PER_AMPLITUDE, _SECONDS_PER_MATRIX_ENTRY, _SECONDS_PER_CZ = 7e-9, 1.9e-8, 3e-6


def aer_method(plan: Plan, device: Device | None) -> tuple[str, float]:
    """The faster method and its rough run time. Aer's own choice is often far slower."""
    if plan.qubits > MAX_AER_QUBITS:
        return "statevector", math.inf
    steps = sum(circuit.steps * (2 if circuit.kind == "echo" else 1) for circuit in plan.circuits)
    gates = steps * count_cz(step_layers(plan.automaton, 1))
    noise = expected_noise(plan, device)
    repeats = plan.shots if noise and noise.errors[:, 1:].any() else 1
    seconds = {"statevector": gates * repeats * (_SECONDS_PER_CZ + _SECONDS_PER_AMPLITUDE * 2**plan.qubits)}
    if plan.qubits <= _MAX_DENSITY_QUBITS:
        seconds["density_matrix"] = gates * (_SECONDS_PER_CZ + _SECONDS_PER_MATRIX_ENTRY * 4**plan.qubits)
    return min(seconds.items(), key=lambda entry: entry[1])


def check_aer(plan: Plan, device: Device | None) -> None:
    seconds = aer_method(plan, device)[1]
    if seconds > MAX_AER_SECONDS:
        cause = (
            f"Aer stops at {MAX_AER_QUBITS} qubits, not {plan.qubits}"
            if seconds == math.inf
            else f"Aer would need about {seconds / 60:,.0f} minutes for this plan on {plan.qubits} qubits, "
            f"and the limit is {MAX_AER_SECONDS // 60}"
        )
        remedy = "Use a device, or export the circuits"
        if plan.automaton.free:
            raw = device and not plan.settings.twirl
            remedy = "Use --backend gaussian" + " without --no-twirl" * bool(raw)
        raise InputError(f"{cause}. {remedy}; or take fewer qubits, --steps or --shots.")
