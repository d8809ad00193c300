"""Readout that changes between jobs, and phases beside a swap angle, planted in Aer."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from commands import near, report_of
from planted import PlantedDevice, pauli_channel
from planted_pairs import ERROR, SPLITS, in_two_jobs, phases_beside_swaps, swapping, with_readout_twirls

from qcabench.plans import suites


@cache
def device():
    return PlantedDevice(lambda bond: pauli_channel(ERROR), qubits=4)


@pytest.mark.parametrize("split", SPLITS)
def test_readout_that_doubles_between_jobs_is_reported_and_corrected(split):
    outcome = in_two_jobs(device(), np.random.default_rng(1), [(0.02, 0.04), (0.04, 0.08)], SPLITS[split])
    (finding,) = outcome.findings
    assert (finding.kind, finding.qubits) == ("readout_drift", []) and finding.size == pytest.approx(
        2, rel=0.3
    )
    assert outcome.verdict == "good" and near(outcome.error, ERROR, within=0.0004)


@pytest.mark.parametrize(("others", "own", "named"), [(0.04, 0.16, [[2]]), (0.08, 0.3, [[2], []])])
def test_one_qubits_readout_that_worsens_is_named_and_not_put_down_to_the_chain(others, own, named):
    errors = np.full((2, 4, 2), 0.04)
    errors[1], errors[1, 2] = others, own
    halves, right = SPLITS["each has half of the run"], 0
    for seed in range(10):
        findings = in_two_jobs(device(), np.random.default_rng(seed), errors, halves).findings
        right += [each.qubits for each in findings if each.kind == "readout_drift"] == named
    assert right >= 9


def test_a_chain_that_cannot_be_read_has_no_drift_of_its_readout():
    errors = np.full((2, 4, 2), 0.5)
    errors[:, 2] = [[0.02], [0.2]]
    outcome = in_two_jobs(device(), np.random.default_rng(2), errors, SPLITS["each has half of the run"])
    assert outcome.verdict == "no_signal" and not outcome.findings


def test_a_job_may_hold_only_phase_circuits():
    planted = PlantedDevice(lambda bond: pauli_channel(ERROR), qubits=4, phases=True)
    outcome = in_two_jobs(
        planted,
        np.random.default_rng(1),
        [(0.02, 0.02), (0.06, 0.06), (0.02, 0.02)],
        lambda circuit, moment: 2 if circuit.kind == "phase" and moment > 0.6 else int(moment > 0.5),
    )
    assert outcome.verdict == "good" and [each.kind for each in outcome.findings] == ["readout_drift"]


def test_jobs_that_read_alike_share_one_calibration():
    outcome = in_two_jobs(
        device(), np.random.default_rng(3), [(0.02, 0.04)] * 2, SPLITS["each has half of the run"]
    )
    assert not outcome.findings and outcome.parts.fits[0].data.readout.jobs is None


def test_both_readout_errors_of_each_qubit_are_reported(cli):
    errors = np.array([(0.01, 0.06), (0.08, 0.02), (0.03, 0.03), (0.0, 0.1)])
    cli("plan --qubits 4 --out run")
    shots = device().shots(np.random.default_rng(4), errors)
    np.savez("shots.npz", **{name: each.raw for name, each in shots.items()})
    cli("import run shots.npz --simulated")
    cli("report run")
    for qubit, (row, (up, down)) in enumerate(zip(report_of("run")["readout_matrices"], errors, strict=True)):
        assert (
            row["qubit"] == qubit
            and near(row["one_for_zero"], up, 0.03)
            and near(row["zero_for_one"], down, 0.03)
        )


@pytest.mark.parametrize("twirls", [None, 2])
def test_phases_and_swap_angles_come_back_side_by_side(twirls):
    z, zz, swap = (
        np.array([0.03, -0.02, 0.04, -0.03]),
        np.array([0.03, -0.03, 0.01]),
        np.array([0.05, 0, 0.035]),
    )
    planted = PlantedDevice(swapping(z, zz, swap), qubits=4, phases=True, steps=[0])
    outcome = planted.score(with_readout_twirls(planted, twirls, np.random.default_rng(5)))
    phases = outcome.effects.phases
    assert all(
        near(row.angle, truth, within=0.006)
        for row, truth in zip(phases.z + phases.zz, [*z, *zz], strict=True)
    )
    assert all(near(row.angle, truth, within=0.012) for row, truth in zip(phases.swap, swap, strict=True))
    assert [(each.kind, each.worst) for each in outcome.findings if each.kind == "swap"] == [("swap", [0, 1])]
    assert sum(circuit.shots for circuit in planted.plan.circuits if circuit.kind == "phase") <= 12 * 512


def test_phase_circuits_of_1_1_0_say_that_a_swap_would_mislead_them(cli, monkeypatch):
    today = suites._phases
    monkeypatch.setattr(
        suites,
        "_phases",
        lambda *given: [replace(e, refocused=False) for e in today(*given) if e.sublayer is None],
    )
    cli("run --backend gaussian --noise 0.01 --qubits 4 --suite quick --phases --out run")
    report = report_of("run")
    assert report["phases"]["swap"] == [] and any(
        "cannot tell a stray swap" in note for note in report["notes"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("twirls", [None, 2, 4, 16])
def test_the_intervals_of_phases_and_swaps_cover(twirls):
    misses, covered = phases_beside_swaps(30, twirls)
    assert (misses < [0.004, 0.004, 0.01]).all() and (covered > 0.88).all()


@pytest.mark.slow
def test_readout_that_changes_between_jobs_is_not_taken_for_leakage_or_drift_of_the_gates():
    errors = np.full((2, 4, 2), 0.02)
    errors[1] = 0.16
    rng, halves = np.random.default_rng(12), SPLITS["each has half of the run"]
    kinds = [each.kind for _ in range(200) for each in in_two_jobs(device(), rng, errors, halves).findings]
    assert kinds.count("readout_drift") >= 200 and len(kinds) - kinds.count("readout_drift") <= 0.05 * 200
