"""The noise that a calibration predicts."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import PTM, SuperOp, process_fidelity
from snapshots import needs_latest_snapshots

from qcabench import Automaton
from qcabench.backends.aer import Trajectories
from qcabench.device.layout import choose_layout
from qcabench.device.noise import calibrated_noise, relaxation_and_rest
from qcabench.device.sources import snapshot, snapshot_folders
from qcabench.model.noise import GATE, IDLE


def calibrated(device, layout, twirl=True):
    noise = calibrated_noise(device, Automaton(len(layout)), layout, twirl)
    return noise.error_per_cz


def listed_chain(device):
    return next(chain.qubits for chain in device.listed_chains if len(chain.qubits) == 100)


@needs_latest_snapshots
def test_the_calibration_counts_the_twirls_pulses():
    device = snapshot("fake_boston").model_copy(update={"layers_wait": False})
    assert calibrated(device, listed_chain(device)) == pytest.approx(0.0028, abs=5e-5)
    assert calibrated(device, listed_chain(device), twirl=False) == pytest.approx(0.0023, abs=5e-5)


def test_the_twirled_channel_is_the_pauli_part_of_the_raw_one():
    device, automaton = snapshot("fake_brisbane"), Automaton(3)
    layout = choose_layout(device, 3, False)
    noise = calibrated_noise(device, automaton, layout, twirl=False)
    relaxation, rest = relaxation_and_rest(device, automaton, layout, twirl=False)
    raw, averaged = (
        Trajectories(*each).model._local_quantum_errors["cz"]
        for each in ((replace(noise, rates=rest), relaxation), (noise, 0 * relaxation))
    )
    for bond, error in zip(automaton.bonds, noise.errors):
        transfer = PTM(raw[bond]).data
        assert np.abs(transfer - np.diag(np.diag(transfer))).max() > 1e-4
        assert np.abs(np.diag(np.diag(transfer)) - PTM(averaged[bond]).data).max() < 1e-10
        assert process_fidelity(SuperOp(raw[bond])) == pytest.approx(1 - error, abs=1e-10)


def test_every_snapshot_reads():
    assert all(snapshot(name).qubits for name in snapshot_folders()) and len(snapshot_folders()) > 50


@needs_latest_snapshots
def test_a_couplers_calibration_holds_its_own_pulses_and_an_end_qubits_others_stand_apart():
    device, automaton = snapshot("fake_boston"), Automaton(3)
    layout = choose_layout(device, 3, False)
    noise = calibrated_noise(device, automaton, layout, twirl=True)
    pulses = [2 * 1.5 * device.qubits[qubit].sx_error for qubit in layout]
    gates = [1.25 * coupler.error for coupler in device.chain_couplers(automaton, layout)]
    assert noise.errors[noise.channels.kinds == GATE] == pytest.approx(
        np.add(gates, pulses[:2]) + pulses[1:], rel=2e-3
    )
    assert noise.errors[noise.channels.kinds == IDLE] == pytest.approx(pulses[::2], rel=2e-3)
