"""The echo, against planted noise."""

import numpy as np
import pytest
from commands import near
from planted import PlantedDevice, pauli_channel, score_shots

import qcabench
from qcabench.folder.batches import Shots
from qcabench.folder.run_folder import RunFolder
from qcabench.model.paulis import encode
from qcabench.model.states import bits_of


@pytest.mark.slow
def test_the_echo_recovers_depolarising_noise_for_the_papers_generic_update():
    device = PlantedDevice(
        lambda bond: pauli_channel(0.004), qubits=6, rule="pxp", unitary="0.3+0.7j,-1-0.5j"
    )
    found = device.score(device.shots(np.random.default_rng(43), (0.01, 0.03)))
    assert found.error.value == pytest.approx(0.004, rel=0.1) and found.verdict == "good"


def echoes_with_compact_errors(plan, errors, width, rng):
    """Each CZ of a bond, with that bond's chance, leaves a random Pauli on `width` sites at the echo's end."""
    (chain,) = plan.chains
    qubits, shots = plan.qubits, {}
    for circuit in plan.circuits_of(chain):
        if circuit.kind == "echo":
            frames = np.zeros((circuit.shots, qubits), dtype=np.uint8)
            gates_per_bond = 2 * circuit.steps * chain.cz_per_step // len(errors)
            for bond, error in enumerate(errors):
                first = bond if chain.automaton.ring else min(bond, qubits - width)
                for _ in range(gates_per_bond):
                    hit = np.flatnonzero(rng.random(circuit.shots) < error)
                    drawn = rng.integers(1, 4**width, len(hit))
                    for place in range(width):
                        frames[hit, (first + place) % qubits] ^= (drawn >> 2 * place & 3).astype(np.uint8)
            flipped = (frames != 0) & (frames != encode(circuit.basis))
            raw = bits_of(circuit.state) ^ flipped ^ circuit.flips() ^ (rng.random(frames.shape) < 0.02)
            shots[circuit.id] = Shots.plain(raw, circuit.flips())
    return shots


@pytest.mark.parametrize("width", [2, 5])
@pytest.mark.parametrize("boundary", ["open", "ring"])
def test_sliding_windows_count_each_error_once(tmp_path, boundary, width):
    run = qcabench.plan(
        tmp_path,
        qubits=20,
        boundary=boundary,
        rule="pxp",
        unitary="0.3+0.7j,-1-0.5j",
        steps=[1, 2],
        shots=512,
    )
    plan, rng = RunFolder(run.path).plan, np.random.default_rng(49)
    errors = rng.uniform(0.001, 0.007, len(plan.chains[0].automaton.bonds))
    found = score_shots(plan, echoes_with_compact_errors(plan, errors, width, rng))
    assert found.verdict == "good" and near(found.error, errors.mean(), within=0.06 * errors.mean())


@pytest.mark.slow
def test_sliding_windows_recover_noise_planted_in_aer():
    settings = {
        "qubits": 9,
        "rule": "pxp",
        "unitary": "0.3+0.7j,-1-0.5j",
        "suite": "quick",
        "steps": [1],
        "shots": 8000,
    }
    device = PlantedDevice(lambda bond: pauli_channel(0.002 * (1 + bond % 3)), **settings)
    found = device.score(device.shots(np.random.default_rng(50), (0.01, 0.03)))
    assert near(found.error, device.truth, within=0.15 * device.truth)


@pytest.mark.slow
def test_a_short_ring_misses_no_error_that_spreads_round_it():
    settings = {"rule": "pxp", "unitary": "0.3+0.7j,-1-0.5j", "suite": "quick", "steps": [2], "shots": 4000}
    device = PlantedDevice(lambda bond: pauli_channel(0.002), qubits=10, boundary="ring", **settings)
    found = device.score(device.shots(np.random.default_rng(51), (0.01, 0.03)))
    assert near(found.error, device.truth, within=0.08 * device.truth)
