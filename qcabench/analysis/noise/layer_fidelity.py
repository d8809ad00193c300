"""What layer fidelity (McKay et al., arXiv:2311.05933) would read on the couplers that we measured.

It multiplies the fidelities of every gate's pair and every idle qubit, in both sub-layers, and takes the root
by the number of gates. That differs from our headline in two ways. Crosstalk lowers the fidelities of both
pairs that it touches, and so counts twice. And its random one-qubit Cliffords take fewer pulses than our
layers do, so the calibrated error of the surplus pulses is taken off:

    ln F = Σ ln(1 − e) − 2 (our pulses − theirs) Σ_qubits ln(1 − e_sx),    error = 1 − F^(1/gates).

The 2 counts the sub-layers, and is 1 on a chain of two qubits.
"""

import numpy as np

from qcabench.analysis.noise.bonds import idle_errors
from qcabench.analysis.noise.fitted_noise import coupler_errors
from qcabench.analysis.noise.score import Score
from qcabench.analysis.statistics.replicates import Measured
from qcabench.device.calibration import Device
from qcabench.device.channels import ONE_QUBIT_SCALE, pulses_per_sublayer
from qcabench.model.arrays import Array
from qcabench.model.noise import idle_ends, sublayer_count
from qcabench.plans.chain import Chain

# Of the 24 one-qubit Cliffords, 4 are rotations about Z and take no pulse. The others take one.
_THEIR_PULSES = 20 / 24


def layer_fidelity_error(
    score: Score, chain: Chain, device: Device | None, twirled: bool, weights: Array
) -> Measured | None:
    """The error per layered gate. None without calibrated `sx` errors, or if a coupler is not measured.

    Args:
        score: The chain's score.
        chain: Gives the qubits.
        device: The calibration.
        twirled: Whether our circuits were, which sets their pulses.
        weights: How much each bond counts: 1, or less if other chains hold its coupler too.
    """
    if not (device and score.design and score.design.separate and score.frozen_noise) or score.lost.sites:
        return None
    if not all(device.qubits[qubit].sx_error_known for qubit in chain.layout):
        return None
    rates, automaton = score.frozen_noise.rates, chain.automaton
    errors = Measured.joined([coupler_errors(rates, automaton), idle_errors(rates, chain)])
    gate = device.chain_couplers(automaton, chain.layout)[0].gate
    sublayers = sublayer_count(automaton)
    surplus = sublayers * (pulses_per_sublayer(device, gate, twirled, automaton) - _THEIR_PULSES)
    sites = np.ravel(automaton.bonds)
    site_weights = np.bincount(sites, np.repeat(weights, 2)) / np.bincount(sites)
    sx_errors = np.array([device.qubits[qubit].sx_error or 0.0 for qubit in chain.layout])
    one_pulse = site_weights @ np.log1p(-ONE_QUBIT_SCALE * sx_errors)
    counted = np.append(weights, [weights[bond] for _, bond, _ in idle_ends(automaton)])
    return errors.through(
        lambda each: -np.expm1((np.log1p(-each) @ counted - surplus * one_pulse) / weights.sum())
    )
