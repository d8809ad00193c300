"""Which of Aer's methods suits a plan, and whether it can finish."""

import math

from qcabench.device.calibration import Device
from qcabench.model.automaton import takes_general_template
from qcabench.plans.chain import Chain
from qcabench.plans.expected_noise import expected_noise
from qcabench.plans.plan import Plan

MAX_AER_SECONDS = 1800
MAX_AER_QUBITS = 26
_MAX_DENSITY_QUBITS = 13
# Any suite takes seconds on this many.
_EASY_QUBITS = 8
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
    # A density matrix serves every basis in which it is read, and but for an echo every depth on its way.
    evolutions = {
        (s.state, s.echo * s.steps): s for s in sorted((s for s, _ in spanning), key=lambda s: s.steps)
    }
    gates = chain.cz_per_step * sum(spec.total_steps for spec in evolutions.values())
    seconds = {"statevector": gate_shots * (_SECONDS_PER_CZ + _SECONDS_PER_AMPLITUDE * 2**qubits)}
    if qubits <= _MAX_DENSITY_QUBITS:
        seconds["density_matrix"] = gates * (_SECONDS_PER_CZ + _SECONDS_PER_MATRIX_ENTRY * 4**qubits)
    return min(seconds.items(), key=lambda entry: entry[1])


def aer_seconds(plan: Plan, device: Device | None) -> float:
    """The rough time of the whole `plan`, with the noise of `device`."""
    return sum(fastest_method(plan, chain, device)[1] for chain in plan.chains)


def aer_obstacle(plan: Plan, device: Device | None) -> str | None:
    """Why Aer cannot finish `plan` with the noise of `device`, and what to do, or None if it can."""
    seconds = aer_seconds(plan, device)
    if seconds <= MAX_AER_SECONDS:
        return None
    qubits = max(len(chain.layout) for chain in plan.chains)
    cause = (
        f"Aer stops at {MAX_AER_QUBITS} qubits, not {qubits}"
        if seconds == math.inf
        else f"Aer would need about {seconds / 60:,.0f} minutes for this plan on {qubits} qubits, "
        f"and the limit is {MAX_AER_SECONDS // 60}"
    )
    if plan.chains[0].automaton.free:
        raw = device and not plan.settings.twirl
        return f"{cause}. Use --backend gaussian{' without --no-twirl' if raw else ''}, or --qubits {_EASY_QUBITS}."
    control = ""
    if takes_general_template(plan.chains[0].automaton):
        control = (
            ", or at this width with `--sign plus --template general` for --unitary, a free V of equal depth"
        )
    return (
        f"{cause}. Rehearse in another folder with --qubits {_EASY_QUBITS}{control}. To run it, use a device, or "
        "`qcabench plan` and `export`."
    )
