"""The steps to half the signal agree with the exact noisy dynamics, and a nightly comparison fails when it should."""

import numpy as np
import pytest
from made_up_devices import noise_on, play_on, with_errors
from sample_runs import analysed

import qcabench
from qcabench.device.sources import snapshot
from qcabench.exact.noisy_pairs import NoisyPairs, PairQuery
from qcabench.model import paulis
from qcabench.model.majorana import local_pairs
from qcabench.model.noise import NoiseModel, log_fidelities


def exact_depth(qubits, error):
    """Where the signal falls through a half. On a short chain it does so more than once, and this is their mean."""
    automaton = qcabench.Automaton(qubits)
    noise, depths = NoiseModel.depolarising(automaton, error), np.arange(int(0.09 / error), int(0.16 / error))
    queries = [
        PairQuery(paulis.repeat(state, qubits), int(steps), local_pairs(basis * qubits, False))
        for steps in depths
        for state, basis in (("0", "Z"), ("+", "X"), ("00010000", "Z"), ("r", "Y"))
    ]
    values = NoisyPairs(automaton, noise.channels, queries).values(
        log_fidelities(np.stack([0 * noise.rates, noise.rates]))
    )
    ideal, noisy = values.reshape(2, len(depths), -1)
    signal = (ideal * noisy).sum(axis=1) / (ideal**2).sum(axis=1)
    assert signal[0] > 0.5 > signal[-1]
    falls = np.flatnonzero((signal[:-1] > 0.5) & (signal[1:] <= 0.5))
    return np.mean([np.interp(np.log(2), -np.log(signal[n : n + 2]), depths[n : n + 2]) for n in falls])


@pytest.mark.parametrize(
    ("qubits", "error", "runs", "width"),
    [
        (8, 0.01, 10, 0.35),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            # At 0.1% the circuits are deep enough for the signal of 100 qubits to waver too.
            for each in [
                (8, 0.003, 10, 0.35),
                (8, 0.001, 10, 0.35),
                (100, 0.01, 3, 0.06),
                (100, 0.003, 2, 0.1),
                (100, 0.001, 2, 0.22),
            ]
        ),
    ],
)
def test_the_interval_holds_the_exact_depth(tmp_path, qubits, error, runs, width):
    settings = {"backend": "gaussian", "noise": error, "readout_error": 0.01, "qubits": qubits}
    found = [
        analysed(tmp_path / str(seed), seed=seed, **settings).steps_to_half_signal for seed in range(runs)
    ]
    truth = exact_depth(qubits, error)
    assert np.mean([each.low < truth < each.high for each in found]) >= 0.9
    assert all(each.high - each.low < width * truth for each in found)


def test_a_run_that_never_gets_near_half_gives_a_bound(cli):
    said = cli(
        "run --backend gaussian --noise 0.001 --qubits 6 --suite quick --steps 0,8 --csv --out run"
    ).out
    assert cli.json("report run")["steps_to_half_signal"] == {"value": None, "low": 8, "high": None}
    assert "for over 8 steps, or over 16 layers of CZ" in " ".join(said.split())


def test_a_nightly_comparison_fails_only_if_the_latest_run_is_worse(cli):
    device = snapshot("fake_manila")
    for seed, (name, errors) in enumerate(
        {"mon": {}, "tue": {}, "wed": {frozenset((1, 2)): 0.04}, "thu": {}}.items()
    ):
        run = qcabench.plan(name, backend="gaussian", noise="fake_manila", qubits=5, seed=seed, shots=256)
        play_on(run, lambda chain, errors=errors: noise_on(with_errors(device, errors), chain.layout))
    cli("compare mon tue --fail-if-worse")
    for runs in ("tue wed", "mon tue wed"):
        said = cli(f"compare {runs} --fail-if-worse --out both", 3)
        assert "coupler 1–2 went from" in said.err and "wed" in said.out
    cli("compare wed thu --fail-if-worse")
    with pytest.raises(qcabench.AlertError) as alert:
        qcabench.compare("tue", "wed", fail_if_worse=True)
    assert len(alert.value.result.data["runs"]) == 2
    cli("run --backend gaussian --noise 0.01 --qubits 3 --suite quick --out other")
    cli.refuses("compare mon other --fail-if-worse", "two benchmark runs of one device")
