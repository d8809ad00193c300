"""The noise that a plan expects on a chain: what a calibration predicts, or a simulator is asked to imitate."""

import numpy as np

from qcabench.device.calibration import Device
from qcabench.device.channels import BondChannels, bond_channels, twirled
from qcabench.model.noise import PauliNoise
from qcabench.plans.chain import Chain
from qcabench.plans.plan import Plan


def expected_channels(plan: Plan, chain: Chain, device: Device | None) -> BondChannels | None:
    """The channels before any twirl, or None if nothing is known.

    Args:
        plan: Gives the settings `noise`, `readout_error` and `twirl`.
        chain: One of the plan's chains.
        device: The calibration to use, if there is one.
    """
    settings, automaton = plan.settings, chain.automaton
    if device:
        channels = bond_channels(device, automaton, chain.layout, settings.twirl, plan.separates_sublayers)
    elif plan.traits.imitates_noise:
        error = settings.noise if isinstance(settings.noise, float) else 0.0
        no_relaxation = np.zeros((2, len(automaton.bonds), 2, 2))
        channels = BondChannels(no_relaxation, PauliNoise.depolarising(automaton, error))
    else:
        return None
    if settings.readout_error is not None:
        channels.rest.readout[:] = settings.readout_error
    return channels


def expected_noise(plan: Plan, chain: Chain, device: Device | None) -> PauliNoise | None:
    """The Pauli part of `expected_channels`, which takes the same arguments."""
    channels = expected_channels(plan, chain, device)
    return channels and twirled(channels)
