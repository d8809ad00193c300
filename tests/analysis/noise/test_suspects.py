"""The parts that are named, against faults planted in Aer."""

from functools import cache

import numpy as np
import pytest
from commands import near
from planted import PlantedDevice, pauli_channel

READOUT = (0.02, 0.02)


@cache
def depolarising(error=0.003, qubits=4):
    return PlantedDevice(lambda bond: pauli_channel(error), qubits=qubits)


@pytest.mark.slow
@pytest.mark.parametrize("labels", [None, ("ZZ",), ("XI", "IX")])
def test_a_bad_coupler_is_named_and_its_neighbours_are_not(labels):
    bad = pauli_channel(0.02, labels) if labels else pauli_channel(0.02)
    device = PlantedDevice(
        lambda bond: bad if bond == 2 else pauli_channel(0.003),
        qubits=6,
        steps=[0, 2, 8, 32],
        suite="quick",
        shots=1344,
    )
    (named,) = device.score(device.shots(np.random.default_rng(33), READOUT)).named
    assert (named.kind, named.sites) == ("coupler", [2, 3])
    assert named.excess.value == pytest.approx(0.017, rel=0.15)


@pytest.mark.slow
def test_a_dephasing_qubit_is_named_as_a_qubit_and_shows_in_the_budget():
    extra = {1: ("IZ",), 2: ("ZI",)}
    usual = pauli_channel(0.003)
    device = PlantedDevice(
        lambda bond: usual.compose(pauli_channel(0.01, extra[bond])) if bond in extra else usual, qubits=5
    )
    rng = np.random.default_rng(34)
    outcomes = [device.score(device.shots(rng, READOUT)) for _ in range(10)]
    assert all([(each.kind, each.sites) for each in found.named] == [("qubit", [2])] for found in outcomes)
    parts = np.array([[row.error.value for row in found.budget] for found in outcomes])
    assert parts.mean(axis=0) == pytest.approx([0.0054, 0.0008, 0.0008, 0.0002, 0.0008], abs=4e-4)
    unclipped = np.flatnonzero(parts.all(axis=1))[0]
    assert parts[unclipped].sum() == pytest.approx(outcomes[unclipped].error.value, rel=1e-3)


def test_a_dead_coupler_is_named_and_gives_no_number():
    device = PlantedDevice(lambda bond: pauli_channel(0.9 if bond == 2 else 0.003), qubits=6, suite="quick")
    found = device.score(device.shots(np.random.default_rng(35), READOUT))
    assert (found.verdict, found.error) == ("no_signal", None)
    assert [(each.sites, each.excess) for each in found.named] == [([2, 3], None)]


@pytest.mark.parametrize("fault", [(0.5, 0.5), (0.0, 1.0)])
@pytest.mark.slow
def test_a_qubit_that_cannot_be_read_is_named_and_spoils_no_other_bond(fault):
    device = depolarising(qubits=6)
    found = device.score(device.shots(np.random.default_rng(36), [READOUT, fault, *[READOUT] * 4]))
    assert "unreadable_qubits" in found.caveats and found.verdict == "good"
    assert [(each.sites, each.excess) for each in found.named] == [([1], None)]
    assert near(found.error, 0.003, within=0.0015) and found.error.high < 0.005
    bonds = [row.error for row in found.bonds]
    assert bonds[:2] == [None, None] and all(
        near(each, 0.003, within=0.001) and each.high < 0.0045 for each in bonds[3:]
    )


@pytest.mark.parametrize("errors", [(0.05, 0.003), (0.05, 0.003, 0.003), (0.05, 0.003, 0.003, 0.05)])
@pytest.mark.slow
def test_a_bad_coupler_does_not_hide_in_the_median_of_a_short_chain(errors):
    device = PlantedDevice(lambda bond: pauli_channel(errors[bond]), qubits=len(errors) + 1)
    named = device.score(device.shots(np.random.default_rng(44), READOUT)).named
    assert sorted(each.sites[0] for each in named) == [
        bond for bond, error in enumerate(errors) if error > 0.01
    ]
    assert all(
        each.kind == "coupler" and each.excess.value == pytest.approx(0.047, rel=0.15) for each in named
    )


@pytest.mark.slow
def test_a_mildly_uneven_chain_has_nothing_named():
    errors = (0.0019, 0.0023, 0.0032, 0.004, 0.0032)
    device = PlantedDevice(lambda bond: pauli_channel(errors[bond]), qubits=6)
    assert not device.score(device.shots(np.random.default_rng(47), READOUT)).named
