"""Aer and the Gaussian sampler as backends."""

import pytest
from sample_runs import analysed, executed, same_shots


@pytest.mark.parametrize("backend", ["aer", "gaussian"])
def test_the_seed_sets_the_shots(tmp_path, backend):
    for name, seed in (("a", 7), ("b", 7), ("c", 8)):
        executed(tmp_path / name, backend=backend, noise=0.02, qubits=3, steps=[1], suite="quick", seed=seed)
    assert same_shots(tmp_path / "a", tmp_path / "b") and not same_shots(tmp_path / "a", tmp_path / "c")


@pytest.mark.slow
def test_raw_relaxation_and_readout_reach_aer_without_twirling(tmp_path):
    report = analysed(
        tmp_path, backend="fake_manila", qubits=3, twirl=False, suite="quick", steps=[0, 16], shots=16000
    )
    assert report.provenance.twirl == "none"
    assert (
        report.fit.p_value < 1e-6
        and report.fit.possible_bias > 0.1
        and "twirl the circuits" in report.fit.reason
    )
    assert report.error_per_cz.low < report.calibration_error_per_cz < report.error_per_cz.high
    assert not report.findings, "relaxation is no angle error"
