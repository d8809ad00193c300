"""Circuits with no twirl: what stray phases cost them is measured and named, and Pauli noise is not."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from ailments import Export
from planted import NOISE_TYPES, WideDevice, as_array, make_plan
from sample_runs import analysed
from snapshots import needs_latest_snapshots
from trajectories import Ailments, play_export, read_export

import qcabench
from qcabench.analysis.conservation import charge_rows


@cache
def export(error):
    """Only the circuits that the ratio needs: those that calibrate readout, the plain ones, and their twins."""
    whole = Export(qubits=8, expected_error=error)
    plain = {(each.state, each.steps) for each in whole.plan.circuits if each.kind == "plain"}
    needed = {
        each.id
        for each in whole.plan.circuits
        if (each.kind, each.steps) == ("frozen", 0)
        or (each.kind in ("plain", "running") and (each.state, each.steps) in plain)
    }
    kept = [pair for pair in zip(whole.rows, whole.circuits) if pair[0]["id"].partition("-w")[0] in needed]
    whole.rows, whole.circuits = zip(*kept)
    return whole


def named(run):
    return any(finding.kind == "coherent" for finding in run.findings)


def stray_phases(rms, rng, error=0.003):
    return Ailments(error=error, z_phases=rng.normal(0, rms, 8), zz_phases=rng.normal(0, rms, 7))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rms", "error", "least"), [(0.02, 0.003, 0.8), (0.04, 0.003, 0.95), (0.02, 0.002, 0.8)]
)
def test_stray_phases_are_named(rms, error, least):
    """At 0.2% the circuits have 64 steps, where + alone has little signal on 8 qubits."""
    rng = np.random.default_rng(0)
    runs = [next(export(error).runs(stray_phases(rms, rng, error), rng, 1)) for _ in range(40)]
    assert np.mean(list(map(named, runs))) >= least


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["depolarising", "dephasing", "uneven Pauli"])
def test_pauli_noise_gives_one_and_no_finding(noise):
    rng = np.random.default_rng(0)
    device = WideDevice(lambda bond: NOISE_TYPES[noise](0.003, rng), qubits=8)
    needed = {row["id"].partition("-w")[0] for row in export(0.003).rows}
    device.plan.circuits[:] = [each for each in device.plan.circuits if each.id in needed]
    runs = [device.score(device.shots(rng, (0.01, 0.02)), twirled=True) for _ in range(150)]
    _, low, high = as_array([run.effects.plain_over_twirled for run in runs])
    assert np.mean(list(map(named, runs))) <= 0.02
    assert np.mean((low < 1) & (high > 1)) >= 0.9 and np.median(high - low) < 0.3


@pytest.mark.slow
def test_the_ratio_s_interval_holds_that_of_many_runs():
    rng = np.random.default_rng(1)
    runs = export(0.003).runs(Ailments(z_phases=0.02, zz_phases=0.02), rng, 40)
    value, low, high = as_array([run.effects.plain_over_twirled for run in runs])
    assert np.mean((low < value.mean()) & (value.mean() < high)) >= 0.85
    assert value.mean() > 1.2 and np.median(high - low) < 0.3 * value.mean()


def imported(cli, twirls):
    cli("plan --qubits 4 --expected-error 0.01 --out run")
    cli(f"export run --to files --twirls {twirls}")
    rows, circuits = read_export("files")
    played = play_export(rows, circuits, Ailments(error=0.01, zz_phases=0.08), np.random.default_rng(0))
    qcabench.Run("run").import_shots(
        {row["id"]: bits[0] for row, bits in zip(rows, played)}, bit_order="left"
    )
    return " ".join(cli("report run").out.split()), json.loads(Path("run/report.json").read_text())


def test_the_report_says_what_to_do_and_does_not_contradict_itself(cli):
    said, data = imported(cli, twirls=4)
    assert data["plain_over_twirled"]["low"] > 1.2 and [each["kind"] for each in data["findings"]] == [
        "coherent"
    ]
    assert all(
        words in said for words in ("Twirl the circuits", "--phases", "describes only twirled circuits")
    )
    assert "explains the twirled circuits" in said and "explains the data" not in said


def test_without_twirled_circuits_there_is_nothing_to_compare(cli):
    said, data = imported(cli, twirls=0)
    assert data["plain_over_twirled"] is None and "The circuits were not twirled" in said
    assert not any(each.kind == "plain" for each in make_plan(twirl=False).circuits)


@needs_latest_snapshots
def test_a_simulator_plays_plain_circuits_or_says_that_it_cannot(tmp_path):
    sampled, aer = (
        analysed(tmp_path / backend, backend=backend, noise="fake_boston", qubits=4)
        for backend in ("gaussian", "aer")
    )
    assert sampled.plain_over_twirled is None and sampled.fit.outcome("coherent") == "not_tested"
    assert any("could not test coherent errors" in note for note in sampled.notes)
    # With no twirl there are half as many pulses.
    assert aer.fit.outcome("coherent") == "passed" and 0.5 < aer.plain_over_twirled.value < 1


@pytest.mark.slow
def test_the_charges_intervals_allow_for_their_few_twirls():
    runs = Export(twirls=2, qubits=4, expected_error=0.01).runs(
        Ailments(error=0.01), np.random.default_rng(0), 60
    )
    rows = [row for run in runs for row in charge_rows(run.parts.fits[0], predicts=True) if row.steps]
    _, low, high = as_array([row.measured for row in rows])
    predicted = np.array([row.predicted for row in rows])
    assert np.mean((low < predicted) & (predicted < high)) >= 0.92 and np.median(high - low) < 1.3
