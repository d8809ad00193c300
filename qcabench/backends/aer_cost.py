"""Which of Aer's methods suits a plan, and whether it can finish."""

import math
from dataclasses import replace

from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.plans.chain import Chain
from qcabench.plans.expected_noise import expected_noise
from qcabench.plans.plan import Plan

MAX_AER_SECONDS = 1800
MAX_AER_QUBITS = 26
_MAX_DENSITY_QUBITS = 13
# Rough costs on two cores, for each CZ with the one-qubit gates around it.
_SECONDS_PER_AMPLITUDE = 7e-9
_SECONDS_PER_MATRIX_ENTRY = 7e-9
_SECONDS_PER_CZ = 3e-6


def fastest_method(plan: Plan, chain: Chain, device: Device | None) -> tuple[str, float]:
    """The faster method for `chain` of `plan`, with the noise of `device`, and its rough seconds.

    Aer's own choice is often far slower.
    """
    qubits = len(chain.layout)
    if qubits > MAX_AER_QUBITS:
        return "statevector", math.inf
    noisy = expected_noise(plan, chain, device).rates.any()
    # Circuits of one sub-layer are simulated pair by pair, which takes next to no time.
    spanning = [(plan.spec(c, chain), c.shots) for c in plan.circuits_of(chain) if c.sublayer is None]
    gate_shots = chain.cz_per_step * sum(
        spec.total_steps * (shots if noisy else 1) for spec, shots in spanning
    )
    # A density matrix serves every basis in which it is read.
    evolutions = {replace(spec, basis="Z") for spec, _ in spanning}
    gates = chain.cz_per_step * sum(spec.total_steps for spec in evolutions)
    seconds = {"statevector": gate_shots * (_SECONDS_PER_CZ + _SECONDS_PER_AMPLITUDE * 2**qubits)}
    if qubits <= _MAX_DENSITY_QUBITS:
        seconds["density_matrix"] = gates * (_SECONDS_PER_CZ + _SECONDS_PER_MATRIX_ENTRY * 4**qubits)
    return min(seconds.items(), key=lambda entry: entry[1])


def aer_seconds(plan: Plan, device: Device | None) -> float:
    """The rough time of the whole `plan`, with the noise of `device`."""
    return sum(fastest_method(plan, chain, device)[1] for chain in plan.chains)


def check_aer(plan: Plan, device: Device | None) -> None:
    """Refuse a `plan` that Aer cannot finish with the noise of `device`."""
    seconds = aer_seconds(plan, device)
    if seconds <= MAX_AER_SECONDS:
        return
    qubits = max(len(chain.layout) for chain in plan.chains)
    cause = (
        f"Aer stops at {MAX_AER_QUBITS} qubits, not {qubits}"
        if seconds == math.inf
        else f"Aer would need about {seconds / 60:,.0f} minutes for this plan on {qubits} qubits, "
        f"and the limit is {MAX_AER_SECONDS // 60}"
    )
    remedy = "Use a device, or export the circuits"
    if plan.chains[0].automaton.free:
        raw = device and not plan.settings.twirl
        remedy = "Use --backend gaussian" + (" without --no-twirl" if raw else "")
    raise InputError(f"{cause}. {remedy}; or take fewer qubits, --steps or --shots.")
