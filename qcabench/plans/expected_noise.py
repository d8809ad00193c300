"""The noise that a plan expects on a chain: what a calibration predicts, or a simulator is asked to imitate."""

from qcabench.device.calibration import Device
from qcabench.device.channels import calibrated_noise
from qcabench.model.noise import NoiseModel
from qcabench.plans.chain import Chain
from qcabench.plans.plan import Plan


def expected_noise(plan: Plan, chain: Chain, device: Device | None) -> NoiseModel:
    """On the chain's sites.

    Args:
        plan: Gives the settings `noise`, `readout_error` and `twirl`.
        chain: One of the plan's chains.
        device: The calibration to use. With none, there is only the noise that the settings ask for.
    """
    settings, automaton = plan.settings, chain.automaton
    if device:
        noise = calibrated_noise(device, automaton, chain.layout, settings.twirl)
    else:
        noise = NoiseModel.depolarising(
            automaton, settings.noise if isinstance(settings.noise, float) else 0.0
        )
    if settings.readout_error is not None:
        noise.readout[:] = settings.readout_error
    return noise if plan.separates_sublayers else noise.without_idling()
