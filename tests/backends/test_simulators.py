"""Aer and the Gaussian sampler as backends."""

import aer_oracle
import numpy as np
import pytest
from qiskit_aer import AerSimulator
from sample_runs import analysed, executed, same_shots

import qcabench
from qcabench import Automaton
from qcabench.backends.aer import DensityMatrices, Trajectories
from qcabench.device.noise import relaxation_and_rest
from qcabench.device.sources import snapshot
from qcabench.folder.run_folder import RunFolder
from qcabench.model.automaton import CircuitSpec
from qcabench.model.noise import CROSSTALK
from qcabench.report.sentences import cautions


@pytest.mark.parametrize("backend", ["aer", "gaussian"])
def test_the_seed_sets_the_shots(tmp_path, backend):
    for name, seed in (("a", 7), ("b", 7), ("c", 8)):
        executed(tmp_path / name, backend=backend, noise=0.02, qubits=3, steps=[1], suite="quick", seed=seed)
    assert same_shots(tmp_path / "a", tmp_path / "b") and not same_shots(tmp_path / "a", tmp_path / "c")


@pytest.mark.parametrize(
    ("settings", "engine"),
    [
        ({"qubits": 9}, "aer"),
        ({"qubits": 10}, "gaussian"),
        ({"qubits": 10, "backend": "aer"}, "aer"),
        ({"qubits": 10, "unitary": (0.3 + 0.7j, -1 - 0.5j)}, "aer"),
    ],
)
def test_a_wide_free_chain_goes_to_the_sampler_unless_aer_is_named(tmp_path, settings, engine):
    assert RunFolder(qcabench.plan(tmp_path, noise=0.01, suite="quick", **settings)).plan.backend == engine


def gate_by_gate(spec, noise, relaxation):
    """Aer's own run of the circuit, with nothing fused or shared."""
    chain = Trajectories(noise, relaxation)
    circuit = chain.circuit(spec)
    circuit.save_probabilities()
    simulator = AerSimulator(method="density_matrix", noise_model=chain.model)
    return simulator.run(circuit, shots=1).result().data()["probabilities"]


def relaxing_noise(automaton, rng):
    noise = aer_oracle.uneven_noise(automaton, rng, 0.02)
    relaxation = rng.uniform(0.01, 0.02, (len(noise.channels), 2, 2))
    noise.rates[noise.channels.kinds == CROSSTALK] = relaxation[noise.channels.kinds == CROSSTALK] = 0
    return noise, relaxation


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize(
    "automaton", [Automaton(5, beta=0.4), Automaton(4, "ring", unitary=(0.3 + 0.7j, -1 - 0.5j)), Automaton(2)]
)
def test_fused_and_shared_evolutions_equal_aers_own(automaton, echo):
    noise, relaxation = relaxing_noise(automaton, np.random.default_rng(automaton.qubits))
    specs = [
        CircuitSpec(automaton, state, steps, basis, echo=echo)
        for state, steps, basis in (
            ("r+", 2, "XY"),
            ("r+", 0, "Y"),
            ("10", 1, "Z"),
            ("10", 2, "ZX"),
            ("r+", 2, "Z"),
        )
    ]
    for spec, found in DensityMatrices(noise, relaxation).of_chain(specs).items():
        assert found == pytest.approx(gate_by_gate(spec, noise, relaxation), abs=1e-9)


@pytest.mark.parametrize("sublayer", [0, 1])
def test_a_frozen_pairs_power_equals_aers_own_run(sublayer):
    automaton = Automaton(4, alpha=0)
    noise, relaxation = relaxing_noise(automaton, np.random.default_rng(sublayer))
    spec, outcomes, product = CircuitSpec(automaton, "+r0+", 5, "XYZX", sublayer=sublayer), np.arange(16), 1
    for sites, probabilities in DensityMatrices(noise, relaxation).of_pairs(spec).items():
        product *= probabilities[sum((outcomes >> site & 1) << place for place, site in enumerate(sites))]
    assert product == pytest.approx(gate_by_gate(spec, noise, relaxation), abs=1e-9)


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
    # A frozen circuit reads Z only on qubits in 0, which do not relax. So it misses t/4T1 of each qubit's error.
    relaxation, _ = relaxation_and_rest(snapshot("fake_manila"), Automaton(3), report.layout, twirl=False)
    seen = report.calibration_error_per_cz - relaxation[..., 0].sum() / 4 / len(report.bonds)
    assert report.frozen_error_per_cz.value == pytest.approx(seen, rel=0.03)
    assert 0.77 < report.error_per_cz.value / report.calibration_error_per_cz < 0.95
    assert "relaxation to 0 is partly missing" in cautions(report)[0]
    assert not report.findings, "relaxation is no angle error"
