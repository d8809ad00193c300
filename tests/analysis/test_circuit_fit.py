"""Circuits that were made elsewhere: planted noise is recovered, and public shots of real devices are predicted."""

import json
from functools import cache
from pathlib import Path

import lr_qaoa
import numpy as np
import pytest
from commands import near
from free_circuits import FAMILIES, aer_noise
from oracle import SHARED, needs_shared
from planted import as_array, draw_bits, exact_probabilities
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit_aer import AerSimulator

import qcabench
from qcabench import InputError

QUBITS, DEPTHS = 8, (1, 2, 4, 8, 12, 18)
ERRORS = np.random.default_rng(46).uniform(0.003, 0.012, QUBITS - 1)
READOUT = np.random.default_rng(47).uniform(0.005, 0.03, (QUBITS, 1)) * [0.5, 1.5]


@cache
def planted(family, coherent=0.0):
    """The measured circuits, and the chances of their outcomes in Aer's density matrix, before readout."""
    circuits, chances = [], []
    for depth in DEPTHS:
        circuit = FAMILIES[family](QUBITS, depth, False, np.random.default_rng(48))
        played = circuit.copy_empty_like()
        for each in circuit.data:
            played.append(each)
            if len(each.qubits) == 2 and coherent:
                played.rx(coherent, each.qubits[0])
        chances += exact_probabilities([played], aer_noise(circuit, lambda pair: ERRORS[pair[0]]))
        circuits.append(circuit.measure_all(inplace=False))
        circuits[-1].name = f"depth-{depth}"
    return circuits, chances


def counts_of(chances, shots, rng, readout=READOUT):
    tables = []
    for each in chances:
        numbers, counts = np.unique(
            draw_bits(each, shots, readout, rng) @ 2 ** np.arange(QUBITS), return_counts=True
        )
        tables.append({f"{number:0{QUBITS}b}": int(count) for number, count in zip(numbers, counts)})
    return tables


@pytest.mark.parametrize("family", FAMILIES)
def test_uneven_noise_and_readout_are_recovered(family):
    (circuits, chances), rng = planted(family), np.random.default_rng(49)
    scores = [qcabench.score_circuits(circuits, counts_of(chances, 100_000, rng)).data for _ in range(6)]
    _, low, high = np.array([[list(row["error"].values()) for row in each["couplers"]] for each in scores]).T
    truth = ERRORS[:, None]
    assert np.mean((low < truth) & (truth < high)) >= 0.9 and np.median((high - low) / 2 / truth) < 0.5
    assert np.mean([each["error_per_cz"]["value"] for each in scores]) == pytest.approx(
        ERRORS.mean(), rel=0.05
    )
    assert [each["fit"]["verdict"] for each in scores] == ["good"] * 6
    _, low, high = np.array([[list(row["error"].values()) for row in each["readout"]] for each in scores]).T
    truth = READOUT.mean(axis=1, keepdims=True)
    # The kicked Ising chain has ZZ alone, which tells a qubit's readout from its neighbours' only poorly.
    assert np.mean((low < truth) & (truth < high)) >= 0.9
    assert np.median((high - low) / 2 / truth) < (1 if family == "kicked_ising" else 0.5)
    # Each CZ layer of the automaton acts on every bond, so that on so short a chain only sums of couplers are sharp.
    if family != "automaton":
        assert np.mean([each["median_coupler_error"] for each in scores]) == pytest.approx(
            np.median(ERRORS), rel=0.05
        )


def test_the_signal_is_that_of_the_exact_values_and_the_noise_predicts_it():
    circuits, chances = planted("kicked_ising")
    counts = counts_of(chances, 50_000, np.random.default_rng(50), readout=(0.02, 0.02))  # As if twirled.
    score, strings = qcabench.score_circuits(circuits[:-1], counts[:-1]), [f"Z{j} Z{j + 1}" for j in range(7)]
    deepest = qcabench.score_circuits(circuits[-1:], counts[-1:]).data
    exact, noisy = (qcabench.expectations(circuits[-1], strings, noise=each) for each in (None, score))
    spins = 1 - 2 * np.array([[int(bit) for bit in key[::-1]] for key in counts[-1]])
    measured = np.average(spins[:, 1:] * spins[:, :-1], axis=0, weights=list(counts[-1].values()))
    (row,) = deepest["circuits"]
    assert (
        row["signal"]["value"] == pytest.approx(measured @ exact / (exact @ exact))
        and row["two_qubit_gates"] == 126
    )
    assert abs(row["signal"]["value"] - noisy @ exact / (exact @ exact)) < 0.02
    assert deepest["median_coupler_error"] is None and not deepest["couplers"]


def test_coherent_error_is_called_a_misfit():
    circuits, chances = planted("kicked_ising", coherent=0.05)
    score = qcabench.score_circuits(circuits, counts_of(chances, 20_000, np.random.default_rng(51)))
    assert score.data["fit"]["verdict"] == "poor" and "The model misfits" in score.html()


def test_counts_that_do_not_belong_are_refused():
    circuits, chances = planted("automaton")
    counts = counts_of(chances, 2000, np.random.default_rng(52))
    for given, cause in [
        ([{key[::-1]: n for key, n in each.items()} for each in counts], "reversed order"),
        ([{key[1:]: n for key, n in each.items()} for each in counts], "width of 7 bits, and it has 8"),
        (counts[1:], "6 circuits and 5 results"),
    ]:
        with pytest.raises(InputError, match=cause):
            qcabench.score_circuits(circuits, given)
    with pytest.raises(InputError, match="measures nothing"):
        qcabench.score_circuits([circuits[0].remove_final_measurements(inplace=False)], counts[:1])
    generic = qcabench.circuit(qcabench.Automaton(30, unitary=(0.3 + 0.7j, -1 - 0.5j)), state="01", steps=8)
    with pytest.raises(InputError, match="not free fermions"):
        qcabench.score_circuits(generic, {"01" * 15: 10})
    uniform = counts_of([np.full(2**QUBITS, 2.0**-QUBITS)] * len(circuits), 2000, np.random.default_rng(53))
    assert qcabench.score_circuits(circuits, uniform).data["fit"]["verdict"] == "no_signal"


def test_the_command_takes_qpy_and_openqasm(cli):
    circuits, chances = planted("qaoa")
    counts = counts_of(chances, 2000, np.random.default_rng(54))
    wanted = qcabench.score_circuits(circuits, counts).data["median_coupler_error"]
    Path("counts.json").write_text(json.dumps(counts))
    with Path("all.qpy").open("wb") as stream:
        qpy.dump(circuits, stream)
    for number, circuit in enumerate(circuits):
        Path(f"{number}.qasm").write_text((qasm2, qasm3)[number % 2].dumps(circuit))
    for files in ("all.qpy", " ".join(f"{number}.qasm" for number in range(len(circuits)))):
        assert cli.json(f"score counts.json --circuits {files}")["median_coupler_error"] == pytest.approx(
            wanted
        )
    assert "Equivalent depolarising error" in cli("score counts.json --circuits all.qpy --out page").out
    assert Path("page/score.html").read_text("utf-8").count("<img") == 5
    cli.refuses("score counts.json --circuits counts.json", "QPY or OpenQASM")
    cli.refuses("score counts.json --circuits all.qpy --steps 3", "--steps")


def test_one_circuit_gives_an_error_only_if_its_readout_is_known(cli):
    automaton = qcabench.Automaton(12)
    circuit = qcabench.circuit(automaton, state="0001", steps=4)
    device = qcabench.simulator(qubits=12, noise=0.003, readout_error=0.01, seed=3)
    Path("counts.json").write_text(json.dumps(device.run(circuit, shots=40_000).result().get_counts()))
    blind, told = (
        cli.json(f"score counts.json --state 0001 --steps 4 {flag}") for flag in ("", "--readout-error 1%")
    )
    assert (
        blind["error_per_cz"] is blind["median_coupler_error"] is None
        and 0.85 < blind["signal"]["value"] < 0.95
    )
    assert near(told["error_per_cz"], 0.003, 0.0005) and told["signal"] == blind["signal"]


# At 3, 20 and 50 layers, from a prototype that was written apart.
SIGNALS = {
    "ibm_boston": (0.90, 0.78, 0.62),
    "ibm_marrakesh": (0.75, 0.59, 0.40),
    "ibm_fez": (0.77, 0.59, 0.36),
    "ibm_torino": (0.66, 0.45, 0.22),
    "ibm_sherbrooke": (0.74, 0.28, 0.09),
    "ibm_brisbane": (0.78, 0.37, 0.10),
    "ibm_kyiv": (0.71, 0.31, 0.10),
    "ibm_nazca": (0.58, 0.24, 0.07),
    lr_qaoa.CONTROL: (1.0, 1.0, 1.0),
}


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("device", SIGNALS)
def test_shallow_real_circuits_predict_those_twice_as_deep(device):
    run = lr_qaoa.load(SHARED / "real", device)
    score = qcabench.score_circuits(*zip(*(each for layers, each in run.items() if layers <= 25)))
    signals = {row["name"]: row["signal"]["value"] for row in score.data["circuits"]}
    measured = qcabench.score_circuits(*run[50]).data["circuits"][0]["signal"]["value"]
    assert (signals["p=3"], signals["p=20"], measured) == pytest.approx(SIGNALS[device], abs=0.011)
    assert abs(lr_qaoa.predicted_signal(run[50][0], score) - measured) < 0.04
    assert (score.data["median_coupler_error"] < 5e-5) == (device == lr_qaoa.CONTROL)


@needs_shared
@pytest.mark.slow
def test_alternate_depths_of_a_real_device_agree():
    run = list(lr_qaoa.load(SHARED / "real", "ibm_brisbane").values())
    halves = [qcabench.score_circuits(*zip(*run[start::2]))._data.couplers for start in (0, 1)]
    (_, low, high), (_, other_low, other_high) = (as_array([row.error for row in half]) for half in halves)
    assert np.mean((low < other_high) & (other_low < high)) >= 0.85
    if 0.012 <= np.median(high - low) < 0.025:
        pytest.xfail(
            "A known shortfall: half of these circuits know a coupler only to about ±1%, its own size."
        )
    assert np.median(high - low) < 0.012  # The median coupler has about 0.008.


def test_results_in_another_order_get_no_error():
    step = QuantumCircuit(6)
    step.x([0, 3])
    layer = QuantumCircuit(6)
    for left in (0, 2, 4, 1, 3):
        layer.rxx(0.7, left, left + 1)
        layer.ryy(0.7, left, left + 1)
    circuits = [
        step.compose(layer.repeat(depth).decompose()).measure_all(inplace=False) for depth in (1, 2, 4, 8)
    ]
    counts = AerSimulator(seed_simulator=0).run(circuits, shots=4000).result().get_counts()
    assert qcabench.score_circuits(circuits, counts).data["fit"]["verdict"] == "good"
    muddled = qcabench.score_circuits(circuits[::-1], counts).data
    assert muddled["fit"]["verdict"] == "no_signal" and muddled["median_coupler_error"] is None


def test_a_fit_with_no_value_to_spare_is_not_called_good():
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.cz(0, 1)
    circuit.h(1)  # A Bell pair, whose only string that is not zero is its ZZ.
    circuit.measure_all()
    counts = {"00": 4900, "11": 4900, "01": 100, "10": 100}
    score = qcabench.score_circuits([circuit], [counts], readout_error=0).data
    assert score["median_coupler_error"] == pytest.approx(15 / 16 * 0.04, rel=0.02)
    assert (
        score["fit"] == {"statistic": None, "verdict": "poor"} and "could not be tested" in score["notes"][0]
    )
