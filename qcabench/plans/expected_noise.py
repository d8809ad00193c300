"""The noise that a plan expects on a chain: what a calibration predicts, or a simulator is asked to imitate."""

from collections.abc import Sequence

import numpy as np

from qcabench.device.calibration import Device
from qcabench.device.channels import calibrated_noise
from qcabench.device.measured_noise import (
    distant_pairs,
    measured_rates,
)
from qcabench.model.noise import ELSEWHERE, Channels, NoiseModel
from qcabench.plans.chain import Chain
from qcabench.plans.plan import Plan
from qcabench.plans.settings import Settings


def expected_noise(plan: Plan, chain: Chain, device: Device | None) -> NoiseModel:
    """On the chain's sites. After the channels of the chain come those of any distant pairs that were measured.

    Args:
        plan: Gives the settings `noise`, `readout_error` and `twirl`.
        chain: One of the plan's chains.
        device: The calibration to use. With none, there is only the noise that the settings ask for.
    """
    noise = noise_on(chain, plan.chains_beside(chain), plan.settings, device)
    return noise if plan.separates_sublayers else noise.on_gates_alone()


def noise_on(chain: Chain, beside: Sequence[Chain], settings: Settings, device: Device | None) -> NoiseModel:
    """As `expected_noise`, for a `chain` of no plan, among all those `beside` it in its pass."""
    automaton = chain.automaton
    if device:
        noise = calibrated_noise(
            device, automaton, chain.layout, settings.twirl, [each.couplers for each in beside]
        )
    else:
        noise = NoiseModel.depolarising(
            automaton, settings.noise if isinstance(settings.noise, float) else 0.0
        )
    if settings.readout_error is not None:
        noise.readout[:] = settings.readout_error
    if device and device.measured:
        noise = _with_measured_pairs(noise, device.measured, chain.layout, beside)
    return noise


def unmeasured_couplers(plan: Plan, device: Device | None) -> int:
    """How many couplers of `plan` take their calibration, on a `device` that otherwise has measured noise."""
    return len(device.unmeasured(pair for chain in plan.chains for pair in chain.couplers)) if device else 0


def _with_measured_pairs(
    noise: NoiseModel, measured: NoiseModel, layout: list[int], chains: Sequence[Chain]
) -> NoiseModel:
    """The `noise` of the chain on `layout`, with the `measured` pairs that strike it among the `chains` of its pass.

    Those all end with the same channels: the ones that no one of them holds.
    """
    layouts = [each.layout for each in chains]
    pairs = distant_pairs(
        measured,
        Channels.joined([Channels.of_chain(each.automaton) for each in chains], layouts, [0] * len(chains)),
    )
    home = {qubit: number for number, own in enumerate(layouts) for qubit in own}
    shared = np.array([home[first] != home[second] for first, second in pairs.qubits.tolist()], dtype=bool)
    sites = np.full(max(home) + 1, ELSEWHERE)
    sites[layout] = range(len(layout))
    table = np.column_stack([pairs.table[:, :2], sites[pairs.qubits]])
    rows = np.append(np.flatnonzero((table[:, 2:] != ELSEWHERE).all(axis=1)), np.flatnonzero(shared))
    channels = Channels(noise.channels.layers, np.vstack([noise.channels.table, table[rows]]))
    return NoiseModel(
        channels, np.vstack([noise.rates, measured_rates(measured, pairs)[rows]]), noise.readout
    )
