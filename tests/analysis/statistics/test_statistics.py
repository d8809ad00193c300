"""Intervals, replicates and tests, against textbook values and plain formulas."""

import numpy as np
import pytest

from qcabench import Automaton
from qcabench.analysis.least_squares import precision_times
from qcabench.analysis.statistics import Sample, holm, wilson
from qcabench.folder.batches import Shots
from qcabench.model.automaton import CircuitSpec


def test_errors_allow_for_shots_that_share_a_twirl():
    rng, spec = np.random.default_rng(42), CircuitSpec(Automaton(2))
    means, sigmas = [], []
    for _ in range(300):
        raw = (rng.random((16 * 50, 2)) < np.repeat(rng.uniform(0.1, 0.9, (16, 1)), 50, axis=0)).astype(
            np.uint8
        )
        sample = Sample("c", spec, Shots(raw, np.full(16, 50), np.zeros((16, 2), np.uint8), twirled=True))
        measured = sample.mean(sample.bits().T)
        means.append(measured.value[0])
        sigmas.append(measured.sigma[0])
    assert np.mean(sigmas) == pytest.approx(np.std(means), rel=0.15)
    assert np.mean(sigmas) > 3 * np.sqrt(0.25 / 800)


def test_holm_and_wilson_give_the_textbook_values():
    assert holm(np.array([0.0049, 0.5, 0.003])).tolist() == [True, False, True]
    assert not holm(np.array([0.004, 0.0041, 0.0042])).any()
    estimate = wilson(0.5, 10)
    assert (estimate.low, estimate.high) == pytest.approx((0.2366, 0.7634), abs=1e-4)


def test_precision_is_the_inverse_of_its_covariance():
    rng = np.random.default_rng(51)
    weights, shared, vectors = rng.uniform(1, 9, 7), rng.normal(size=(3, 7)), rng.normal(size=(2, 7))
    covariance = np.diag(1 / weights) + shared.T @ shared
    assert precision_times(weights, shared, vectors) == pytest.approx(vectors @ np.linalg.inv(covariance))
