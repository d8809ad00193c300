"""Comparing runs."""

import base64
import json
import re
from pathlib import Path

import numpy as np
import pytest
from commands import report_of
from planted import as_batch
from sample_runs import SETTINGS

import qcabench
from qcabench.exact.sampler import sample
from qcabench.folder.batches import Shots
from qcabench.folder.run_folder import RunFolder
from qcabench.model.noise import NoiseModel

pytestmark = pytest.mark.slow


def test_runs_that_differ_in_seed_are_not_called_different(folder, cli):
    for seed in (1, 2):
        qcabench.plan(f"seed{seed}", seed=seed, **SETTINGS).submit()
    found = cli.json(f"compare {folder} seed1 seed2 --out both")
    assert [(each["significant"], each["couplers"]) for each in found["differences"]] == [(False, [])] * 3
    (spread,) = found["spreads"]
    assert 0.05 < spread["standard_deviation"] / spread["from_shot_noise"] < 3 and not found["warnings"]
    assert json.loads(Path("both/comparison.json").read_text()) == found
    assert "<script>" not in Path("both/comparison.html").read_text(encoding="utf-8")
    page = qcabench.compare(folder, "seed1").html()
    pictures = b"".join(map(base64.b64decode, re.findall(r'base64,([^"]*)', page)))
    assert "<script>" not in page and b"script" in pictures and b"<script" not in pictures
    assert "'=1+1" in Path("both/comparison.csv").read_text()


def test_a_coupler_that_changed_is_named(folder, cli):
    worse, rng = RunFolder(qcabench.plan("worse", **SETTINGS).path), np.random.default_rng(90)
    noise = NoiseModel.depolarising(worse.plan.chains[0].automaton, 0.003)
    noise.rates[3] = NoiseModel.depolarising(worse.plan.chains[0].automaton, 0.02).rates[0]
    for circuit in worse.plan.circuits:
        raw = sample(worse.plan.spec(circuit, worse.plan.chains[0]), noise, 1024, rng, circuit.flips())
        worse.add_batch(as_batch(worse.plan, circuit.id, Shots.plain(raw, circuit.flips())))
    (difference,) = cli.json(f"compare {folder} worse")["differences"]
    assert difference["significant"] and [each["qubits"] for each in difference["couplers"]] == [[3, 4]]
    assert "Coupler 3–4 changed" in cli(f"compare {folder} worse").out
    assert "coupler 3–4" in cli("report worse").out
    assert [(each["sites"], each["worse_than"]) for each in report_of("worse")["suspects"]] == [
        ([3, 4], ["chain", "calibration"])
    ]


def test_runs_that_are_not_comparable_get_a_warning(folder, cli):
    qcabench.plan("other", backend="gaussian", qubits=4, alpha=1, suite="quick").submit()
    out = cli(f"compare {folder} other").out
    assert "chain length" in out and "differ in automaton" in out
