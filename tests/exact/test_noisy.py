"""Noisy expectations, against Aer's density matrix."""

import aer_oracle
import numpy as np
import oracle
import pytest
from noisy_pairs import pair_model, parities, random_spec

from qcabench.exact import predict
from qcabench.model.automaton import Automaton, CircuitSpec
from qcabench.model.noise import NoiseModel


@pytest.mark.parametrize("seed", range(30))
def test_noisy_pairs_match_aer(seed):
    rng = np.random.default_rng(seed)
    spec = random_spec(rng, oracle.random_free(rng, beta=False))
    if seed % 5 == 0:
        spec = CircuitSpec(spec.automaton, "rl", spec.steps, spec.basis)
    noise = aer_oracle.uneven_noise(spec.automaton, rng, 0.05)
    codes, values = pair_model(spec, noise)
    probabilities = aer_oracle.gate_probabilities(spec, aer_oracle.channels(noise))
    assert values == pytest.approx(
        probabilities @ parities(oracle.outcomes(len(spec.basis)), codes), abs=1e-12
    )


@pytest.mark.parametrize("boundary", ["open", "ring"])
@pytest.mark.parametrize("state", ["r", "+r0", "rrrrr0rrl", "tilt:1.4,1.3"])
@pytest.mark.parametrize("steps", [0, 2, 7, 12])
def test_the_light_cone_drops_nothing(boundary, state, steps):
    spec = CircuitSpec(Automaton(40, boundary, 1.2), state, steps, "YXYZZ")
    codes, values = pair_model(spec, NoiseModel.depolarising(spec.automaton, 0))
    assert values == pytest.approx(predict.expectations(spec, codes), abs=1e-10)
