"""Histories that used to mislead: a dead chip, imports' dates, renumbered qubits, and changes of a whole chain."""

import json
from pathlib import Path

import numpy as np
import pytest
from sample_runs import sampled_bits

import qcabench
from qcabench.folder.run_folder import RunFolder
from qcabench.model.noise import NoiseModel


def imported(cli, name, errors, flags="", readout=0.01, suite="--suite quick --shots 1024"):
    """A run of a chain whose bonds have these `errors`, as an import."""
    cli(f"plan --qubits {len(errors) + 1} {suite} --expected-error 1% --out {name}")
    plan, rng = RunFolder(name).plan, np.random.default_rng(list(name.encode()))
    noise = NoiseModel.on_gates(plan.chains[0].automaton, np.outer(errors, np.full(15, 1 / 15)), readout)
    np.savez("shots.npz", **sampled_bits(plan, lambda circuit: noise, rng))
    cli(f"import {name} shots.npz --simulated --device chip --no-check {flags}")
    return name


def said(cli, *names):
    return " ".join(cli(f"compare {' '.join(names)}").out.split())


def test_a_chip_that_loses_its_signal_is_not_called_steady(cli):
    names = [
        imported(cli, f"day{day}", [0.01] * 3, f"--date 2026-03-0{day}", 0.5 if day == 3 else 0.01)
        for day in (1, 2, 3)
    ]
    text = said(cli, *names)
    assert (
        "The whole device gave no signal in day3 (2026-03-03)" in text
        and "no trend" not in text
        and "No single" not in text
    )


@pytest.mark.slow
def test_imports_are_dated_by_the_flag_the_file_or_the_import_and_never_the_plan(cli, monkeypatch):
    for day, error in ((3, 0.02), (2, 0.01), (1, 0.01)):
        imported(cli, f"day{day}", [error] * 3, f"--date 2026-03-0{day}T09:30")
    assert "jumped by" in said(cli, "day1", "day2", "day3")
    monkeypatch.setattr("qcabench.importing.intake.now", lambda: "2031-01-01T00:00:00+00:00")
    assert (
        qcabench.compare(imported(cli, "undated", [0.01] * 3), "day1")
        .data["runs"][0]["time"]
        .startswith("2031")
    )
    cli.refuses("import day1 shots.npz --date yesterday", "like 2026-03-14")

    run = qcabench.plan("dated", qubits=2, suite="quick", steps=[0])
    counts = {
        name: qcabench.simulator(qubits=2).run(each).result().get_counts()
        for name, each in run.circuits().items()
    }
    Path("file.json").write_text(json.dumps({"date": "2026-02-03T04:05:06+01:00", "results": counts}))
    run.import_shots("file.json")
    assert run.report().data["provenance"]["started"] == "2026-02-03T03:05:06+00:00"


@pytest.mark.slow
def test_renumbered_qubits_are_warned_of_and_name_no_coupler(cli):
    def device(qubits, bad):
        backend = qcabench.simulator(0.005, qubits=qubits, seed=qubits)
        for coupler in backend._device.couplers:
            coupler.error = 0.04 if set(coupler.qubits) == {bad, bad + 1} else coupler.error
        return backend

    for name, backend in (("before", device(5, 2)), ("after", device(4, 1))):
        qcabench.run(name, backend=backend, layout=range(4), suite="quick", steps=[0, 4], shots=256)
    text = said(cli, "before", "after")
    assert "may have been renumbered" in text and "Coupler" not in text


def test_a_change_of_the_whole_chain_is_not_laid_on_its_qubits(cli):
    for name, errors in (("a", [0.005] * 6), ("b", [0.012] * 6), ("c", [0.012] * 5 + [0.04])):
        imported(cli, name, errors)
    text = said(cli, "a", "b")
    assert "b is significantly worse" in text and "Qubit" not in text and "Coupler" not in text
    assert [each["qubits"] for each in cli.json("compare a c")["differences"][0]["couplers"]] == [[5, 6]]


@pytest.mark.slow
def test_one_couplers_jump_does_not_swell_a_steady_rise(cli):
    errors = [0.01 * (1 + 0.15 * day / 7) * np.array([1] * 18 + [1 + (day > 3)]) for day in range(8)]
    names = [
        imported(cli, f"day{day}", each, f"--date 2026-03-0{day + 1}", suite="")
        for day, each in enumerate(errors)
    ]
    (history,) = qcabench.compare(*names).data["histories"]
    (change,), (part,) = history["changes"], history["parts"]
    assert change["kind"] == "trend" and change["ratio"]["low"] < 1.15 < change["ratio"]["high"] < 1.19
    assert part["qubits"] == [18, 19] and "typical coupler's error rose steadily" in said(cli, *names)
