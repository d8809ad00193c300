"""Backends of other Qiskit providers."""

import pytest
from commands import near
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from sample_runs import analysed


@pytest.mark.slow
def test_any_backend_v2(tmp_path):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.02 * 16 / 15, 2), "cz")
    settings = {"qubits": 3, "suite": "quick", "steps": [2], "shots": 2048}
    noisy = analysed(tmp_path / "aer", backend=AerSimulator(noise_model=model), **settings)
    assert (
        near(noisy.error_per_cz, 0.02, within=0.005)
        and noisy.simulated
        and noisy.provenance.twirl == "sampled"
    )
    line = GenericBackendV2(
        4, ["ecr", "rz", "sx", "x"], coupling_map=[[0, 3], [1, 3], [1, 2]], noise_info=False
    )
    clean = analysed(tmp_path / "line", backend=line, twirl=False, **settings)
    assert clean.error_per_cz.low == 0 and all(row.kept == row.shots for row in clean.postselection)
