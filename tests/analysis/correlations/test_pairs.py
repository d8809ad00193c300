"""Qubits that err together, against pairs that were planted in Aer and in the exact sampler."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from commands import near, report_of
from planted import PlantedDevice, as_array, pauli_channel, with_noise
from planted_pairs import (
    CHIP_PAIRS,
    ERROR,
    NO_PAIRS,
    READOUT,
    Chip,
    on_the_chip,
    scrambled,
    with_no_pair,
    with_pair,
)
from qiskit_aer import AerSimulator
from scipy import stats

import qcabench
from qcabench import Automaton
from qcabench.analysis.frozen_fit import FrozenDesign
from qcabench.analysis.pair_fit import GatePair, with_distant_pairs
from qcabench.analysis.statistics import Measured
from qcabench.exact.sampler import sample
from qcabench.folder.run_folder import RunFolder
from qcabench.model import paulis
from qcabench.model.automaton import CircuitSpec
from qcabench.model.noise import (
    CROSSTALK,
    DECAY_PER_RATE,
    ELSEWHERE,
    GENERATORS,
    Channels,
    NoiseModel,
    of_types,
    sublayer_count,
)
from qcabench.plans import suites
from qcabench.plans.suites import FROZEN_BASES


def import_planted(cli, shots, flags):
    """Through an export's path, as shots from another stack."""
    cli(f"plan {flags} --out run")
    np.savez("shots.npz", **{name: each.raw for name, each in shots.items()})
    cli("import run shots.npz --simulated")
    return " ".join(cli("report run").out.split()), report_of("run")


@cache
def healthy():
    return PlantedDevice(lambda bond: pauli_channel(ERROR), qubits=4)


def test_any_two_of_four_sites_in_a_row_get_all_nine_bases():
    for first, second in ((a, b) for a in range(4) for b in range(a)):
        assert len({basis[first] + basis[second] for basis in suites.FROZEN_BASES}) == 9


@pytest.mark.parametrize("sites", [(0, 3), (1, 3), (0, 2), (1, 5), (0, 5)])
@pytest.mark.parametrize("boundary", ["open", "ring"])
def test_a_pair_enters_the_model_and_leaves_every_string_of_stage_1_as_it_was(sites, boundary):
    automaton, rng = Automaton(6, boundary, alpha=0), np.random.default_rng(1)
    if automaton.ring and sites == (0, 5):
        sites = (0, 4)
    design = FrozenDesign(automaton, FROZEN_BASES, range(sublayer_count(automaton)))
    pairs = [
        GatePair(sites, layer, Measured.exact(rng.random(15) * GENERATORS[CROSSTALK])) for layer in (0, 1)
    ]
    design.channels, change = with_distant_pairs(design.channels, pairs)
    assert (change.value[-2:] == [pair.rates.value for pair in pairs]).all()
    for basis in suites.FROZEN_BASES:
        strings = design._support * paulis.encode(paulis.repeat(basis, 6))
        for layer in (0, 1):
            assert (
                np.abs(design.exposure(strings, layer) @ (change.value @ DECAY_PER_RATE.T).ravel()).max()
                < 1e-6
            )


def test_the_sampler_plays_a_pair_in_the_automaton_as_aer_does():
    automaton, shots = Automaton(5), 60_000
    own = Channels.of_chain(automaton)
    channels = Channels(own.layers, np.vstack([own.table, [CROSSTALK, 0, 0, 3]]))
    rates = np.zeros((len(channels), 15))
    rates[-1] = -np.log(1 - 2 * 0.1) / 2 * of_types("XZ")
    circuit = qcabench.circuit(automaton, state="+0100", steps=2, basis="ZXZZX", barriers=True)
    circuit = with_noise(
        circuit, automaton.bonds, [pauli_channel(0)] * 4, {}, {((0, 3), 0): pauli_channel(0.1, ("XZ",))}
    )
    circuit.save_probabilities()
    wanted = AerSimulator(method="density_matrix").run(circuit).result().data()["probabilities"]
    bits = sample(
        CircuitSpec(automaton, "+0100", 2, "ZXZZX"),
        NoiseModel(channels, rates, np.zeros((5, 2))),
        shots,
        np.random.default_rng(2),
    )
    counts = np.bincount(bits @ 2 ** np.arange(5), minlength=32)
    assert stats.chisquare(counts[wanted > 1e-9], shots * wanted[wanted > 1e-9]).pvalue > 1e-3


@pytest.mark.parametrize("alpha", [0, np.pi / 4])
def test_two_chains_suffer_a_shared_error_in_the_same_shots(alpha):
    """All 0 stays as it is, so a chain shows an error only if it was struck."""
    automaton, keys = (
        Automaton(4, alpha=alpha),
        np.random.default_rng(3).integers(0, 2**64, 4000, dtype=np.uint64),
    )
    own, struck = Channels.of_chain(automaton), []
    for seed, sites in enumerate([(1, ELSEWHERE), (ELSEWHERE, 1)]):
        channels = Channels(own.layers, np.vstack([own.table, [CROSSTALK, 1, *sites]]))
        rates = np.vstack([np.zeros((len(own), 15)), 0.01 * of_types("XX")])
        noise, rng = NoiseModel(channels, rates, np.zeros((4, 2))), np.random.default_rng(seed)
        struck.append(
            sample(CircuitSpec(automaton, "0", 3), noise, len(keys), rng, shared_keys=keys).any(axis=1)
        )
    # An RY turns some of an X into a Z, which all 0 does not show. Independent errors would coincide in 5%.
    assert 0.03 < struck[0].mean() < 0.07 and struck[1][struck[0]].mean() > (0.5 if alpha else 0.99)


@pytest.mark.slow
def test_crosstalk_from_one_gate_is_named_in_place_of_the_couplers_that_it_spoils(cli):
    flags = "--qubits 6 --steps 0,2,8,24"
    device = with_pair("ZZ", 0.01, (1, 4), (0,), qubits=6, steps=[0, 2, 8, 24])
    out, report = import_planted(cli, device.shots(np.random.default_rng(4), READOUT), flags)
    (row,) = report["correlations"]
    assert (row["qubits"], row["kind"], row["pauli"]) == ([1, 4], "gate", "ZZ") and near(
        row["error"], 0.005, within=0.0008
    )
    assert near(row["by_sublayer"][0], 0.01, within=0.0015) and row["by_sublayer"][1]["high"] < 5e-4
    assert [(each["kind"], each["qubits"]) for each in report["suspects"]] == [("crosstalk", [1, 4])]
    assert report["fit"]["verdict"] == "good" and near(
        report["error_per_cz"], device.truth, within=0.1 * device.truth
    )
    assert {"name": "correlations", "outcome": "failed", "allowance": 0} in report["fit"]["checks"]
    assert "while 0–1 and 4–5 run" in out and '<path class="arc gate"' in Path("run/report.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize("bases", ["today's", "those of 1.1.0"])
@pytest.mark.slow
def test_a_pair_on_a_small_chip_is_named_once_and_counts_once(monkeypatch, bases):
    if bases != "today's":
        monkeypatch.setattr(suites, "FROZEN_BASES", [a + b for a in "XYZ" for b in "XYZ"])
    chip, rng = Chip(exclude=list(range(56, 156)), steps=[0, 2, 8, 16], shots=1024), np.random.default_rng(5)
    plain = chip.outcome(rng)
    assert not plain.correlations
    for pauli, same_chain in [("ZZ", True), ("XX", True), ("XX", False), ("YZ", False)]:
        pair = chip.healthy_pairs(same_chain, 0)[0]
        outcome = chip.outcome(rng, pair, pauli, 0.03)
        assert [row.qubits for row in outcome.correlations] == [pair]
        assert outcome.correlations[0].error.value == pytest.approx(0.03, rel=0.15)
        # It acts in both sub-layers of one pass, among 61 couplers. The two headlines differ by 1e-4 through shot
        # noise.
        assert outcome.error.value - plain.error.value == pytest.approx(2 * 0.03 / 61, abs=3e-4)


def test_crosstalk_between_neighbours_spreads_to_no_named_pair():
    between = {bond: pauli_channel(0.01, ("XX", "YX")) for bond in (1, 2)}
    device = PlantedDevice(lambda bond: pauli_channel(ERROR), between, qubits=5, steps=[0, 2, 8])
    outcome = device.score(device.shots(np.random.default_rng(6), READOUT))
    assert not outcome.correlations and {tuple(each.qubits) for each in outcome.named} == {(1, 2), (2, 3)}


def test_with_no_pair_the_report_says_what_it_would_have_seen(cli):
    out = " ".join(
        cli("run --backend gaussian --noise fake_guadalupe --qubits all --verbose --out run").out.split()
    )
    search, plan = report_of("run")["pair_search"], RunFolder("run").plan
    active = [{qubit for chain in each.chains for qubit in chain.layout} for each in plan.passes]
    apart = sum(not any({a, b} <= each for each in active) for a in plan.layout for b in plan.layout if a < b)
    assert search["never_together"] == apart and 1e-4 < search["detectable"] < 3e-3
    assert "No crosstalk shows" in out and "would have shown" in out


@pytest.mark.parametrize("state", [0, 1])
def test_a_misread_that_follows_a_neighbours_state_is_readout_and_spoils_no_fit(cli, state):
    rng, shots = np.random.default_rng(7), {}
    for name, each in healthy().shots(rng).items():
        chances = 0.01 + 0.1 * np.outer(each.raw[:, 1] == state, np.arange(4) == 2)
        shots[name] = replace(each, raw=each.raw ^ (rng.random(each.raw.shape) < chances))
    out, report = import_planted(cli, shots, "--qubits 4")
    (row,) = report["correlations"]
    assert (row["qubits"], row["kind"], row["source"], row["worse_in"]) == ([1, 2], "readout", 1, state)
    assert near(row["error"], 0.1, within=0.025) and f"more of the shots when qubit 1 is {state}" in out
    assert report["fit"]["verdict"] == "good" and not report["suspects"] and not report["findings"]
    assert near(report["error_per_cz"], ERROR, within=0.0003)


@pytest.mark.parametrize("pair", [[1, 2], [0, 3]])
def test_qubits_that_misread_together_are_no_gate_crosstalk(pair):
    rng, shots = np.random.default_rng(8), {}
    for name, each in healthy().shots(rng, READOUT).items():
        shots[name] = replace(
            each, raw=each.raw ^ np.outer(rng.random(len(each)) < 0.03, np.isin(range(4), pair))
        )
    outcome = healthy().score(shots)
    (row,) = outcome.correlations
    assert (list(row.qubits), row.kind, row.source) == (pair, "readout", None) and near(
        row.error, 0.03, within=0.012
    )
    assert outcome.verdict == "good" and not outcome.named and near(outcome.error, ERROR, within=0.0003)


def test_bursts_are_named_and_are_no_pairs():
    rng = np.random.default_rng(9)
    outcome = Chip("fake_guadalupe", steps=[0, 2, 8], shots=1024).outcome(
        rng, spoil=partial(scrambled, rng=rng)
    )
    (burst,) = outcome.findings
    assert (
        burst.kind == "burst" and burst.size == pytest.approx(1 / 200, rel=0.35) and not outcome.correlations
    )


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("ZZ, two chains", marks=pytest.mark.slow),
        pytest.param("XX, one chain", marks=pytest.mark.slow),
    ],
)
def test_a_pair_is_found_on_all_of_boston(name):
    assert name in CHIP_PAIRS and on_the_chip(3, name)[3:5] == ("100%", "100%")


@pytest.mark.slow
def test_a_pair_counts_once_on_a_short_chain():
    device, rng = with_pair("ZZ", qubits=6), np.random.default_rng(10)
    runs = [device.score(device.shots(rng, READOUT)) for _ in range(30)]
    value, low, high = as_array([run.error for run in runs]) / device.truth
    assert (
        abs(value.mean() - 1) < 0.02 and np.mean((low < 1) & (high > 1)) > 0.8 and np.mean(high - low) < 0.11
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", NO_PAIRS)
def test_no_pair_is_named_where_none_is_planted(name):
    assert with_no_pair(18, name)[2] == "0%"


@pytest.mark.slow
def test_two_quiet_qubits_are_no_pair_when_all_the_others_have_decayed():
    """The plan is for 0.3%, so at 2% only the idle end qubits keep a signal in the deep circuits."""
    device, rng = PlantedDevice(lambda bond: pauli_channel(0.02), qubits=6), np.random.default_rng(0)
    assert not any(device.score(device.shots(rng, READOUT)).correlations for _ in range(25))
