"""What a reader is to decide from a report: which qubits, which device, and what to fix."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from ailments import Export
from commands import report_of
from sample_runs import result_of, sampled_bits
from snapshots import needs_latest_snapshots
from trajectories import Ailments, play_export

import qcabench
from qcabench.analysis.best import measurements
from qcabench.analysis.stored import current_analysis
from qcabench.device.layout import choose_layout
from qcabench.folder.run_folder import RunFolder
from qcabench.model.noise import NoiseModel
from qcabench.report import sentences, terminal
from qcabench.report.explain import explained
from qcabench.report.methods import methods_paragraph
from qcabench.report.tables import as_csv
from qcabench.result.rows import Correlation, Estimate


def lines(said):
    return len((said.out + said.err).splitlines())


@needs_latest_snapshots
def test_the_summary_is_short_and_the_rest_is_behind_flags(cli):
    assert lines(cli("run --backend gaussian --noise fake_boston --out run")) <= 20
    assert "Average gate error" in cli("report run --verbose").out
    assert cli.json("report run --csv") == cli.json("run --out run") == report_of("run")


@pytest.mark.slow
def test_boston_and_kingston_lead_a_reader_to_boston(cli):
    for name in ("boston", "kingston"):
        said = cli(f"run --backend fake_{name} --qubits all --out {name}")
        assert lines(said) <= 25 and "The median coupler has" in said.out and "best chain of" in said.out
    assert "of the mean" in " ".join(cli("report boston").out.split())
    for order in ("boston kingston", "kingston boston"):
        said = " ".join(cli(f"compare {order} --out both").out.split())
        assert "For a chain of 2 to 100 qubits, use boston" in said and "significantly" not in said
    assert "Chip against chip" in Path("both/comparison.html").read_text("utf-8")
    chains = report_of("boston")["best_chains"]
    assert [row["qubits"] for row in chains] == [len(set(row["layout"])) for row in chains] and chains[-1][
        "qubits"
    ] > 120
    hundred = next(row for row in chains if row["qubits"] == 100)
    assert hundred["layout"] == cli.json("best boston --qubits 100")["layout"]
    again = qcabench.run("hundred", backend="fake_boston", layout=hundred["layout"]).data
    for key in ("error_per_cz", "steps_to_1_over_e"):
        assert again[key]["value"] == pytest.approx(hundred[key], rel=0.04)


@pytest.mark.slow
def test_best_keeps_to_the_runs_exclusions_and_takes_its_own(cli):
    first = qcabench.run(
        "whole", backend="gaussian", noise="fake_guadalupe", qubits=4, suite="quick"
    ).best_layout(3)
    cli(
        f"run --backend gaussian --noise fake_guadalupe --qubits all --suite quick --exclude {first[1]} --out run"
    )
    found = cli.json("best run --qubits 3")["layout"]
    other = cli.json(f"best run --qubits 3 --exclude {found[1]}")["layout"]
    assert other == qcabench.Run("run").report().best_layout(3, exclude=[found[1]]) and found[1] not in other
    assert all(
        first[1] not in each
        for each in (found, other, *(row["layout"] for row in report_of("run")["best_chains"]))
    )
    cli.refuses("best run --qubits 3 --exclude 99", "names qubit 99")


@pytest.mark.slow
def test_a_vaguely_measured_coupler_seldom_wins_by_luck(cli):
    """Qubit 2 is badly read, and its couplers are the worst. 1.1.0 ranked by the estimates alone."""
    run = qcabench.plan("run", qubits=5, suite="quick", expected_error=0.01)
    plan, rng, misses = RunFolder(run).plan, np.random.default_rng(1), []
    rates, readout = (
        np.outer([0.01, 0.013, 0.013, 0.01], np.full(15, 1 / 15)),
        np.array([[0.01, 0.01, 0.35, 0.01, 0.01]]).T,
    )
    noise = NoiseModel.on_gates(plan.chains[0].automaton, rates, readout)
    for _ in range(60):
        np.savez("shots.npz", **sampled_bits(plan, lambda circuit: noise, rng))
        run.import_shots("shots.npz", replace=True, check=False)
        report = qcabench.Report(current_analysis(RunFolder(run)))
        # The search also weighs readout, which would keep qubit 2 out by itself.
        both = (measurements(report._data, cautious)._replace(readout={}) for cautious in (False, True))
        misses.append([2 in choose_layout(each.applied_to(None), 2, False) for each in both])
        assert 2 not in report.best_layout(2)
    before, after = np.sum(misses, axis=0)
    assert before >= 6 and after <= before / 2


def import_ailing(cli, ailments, twirls):
    export = Export(twirls, qubits=4)
    played = play_export(export.rows, export.circuits, ailments, np.random.default_rng(2))
    np.savez("shots.npz", **{row["id"]: bits[0] for row, bits in zip(export.rows, played)})
    cli("plan --qubits 4 --out run")
    cli("import run shots.npz --simulated")
    return " ".join(cli("report run").out.split())


@pytest.mark.parametrize(
    "twirls", [pytest.param(None, marks=pytest.mark.slow), pytest.param(4, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(("scale", "words"), [(1.01, "too large"), (0.99, "too small")])
def test_the_advice_on_pulses_points_the_right_way(cli, twirls, scale, words):
    said = import_ailing(cli, Ailments(ry_scale=scale), twirls)
    (finding,) = report_of("run")["findings"]
    assert finding["pulse_error"] == pytest.approx(scale - 1, rel=0.35)
    assert f"% {words}" in said and f"{'Lower' if scale > 1 else 'Raise'} the amplitude" in said


@pytest.mark.slow
def test_leakage_and_drift_get_advice_and_a_plot(cli):
    said = import_ailing(
        cli,
        Ailments(
            leakage=np.array([0, 0, 2e-3, 0]), error_factor=lambda moment, pair: 1 + 0.6 * (moment > 0.5)
        ),
        4,
    )
    leakage, drift = report_of("run")["findings"]
    assert "Retune the CZ" in said and "Recalibrate" in said and "Apart from leakage and drift" in said
    assert [each["value"] for _, each in leakage["profile"]] == pytest.approx([0, 0, 2e-3, 0], abs=6e-4)
    assert all(
        (each["value"] > 1) == (share > 0.5) for share, each in drift["profile"] if abs(share - 0.5) > 0.1
    )
    assert {"leakage-1", "drift-2"} <= qcabench.Run("run").report().figures().keys()


@pytest.mark.slow
def test_a_chain_is_not_called_better_than_its_own_chip(cli):
    flags = "--backend gaussian --noise fake_guadalupe --suite quick"
    cli(f"run {flags} --qubits all --out chip")
    best = cli("best chip --qubits 4")
    assert "chain of fake_guadalupe" in best.err
    cli(f"run {flags} --layout {best.out.strip()} --out chain")
    said = " ".join(cli("compare chip chain").out.split())
    assert "does not rank them" in said and "significantly" not in said


def test_an_experiment_warns_of_its_bad_readout(cli):
    said = cli("run --backend gaussian --qubits 4 --pauli Z1 --steps 0-2 --readout-error 10% --out run").out
    for text in (said, cli("report run --verbose").out, Path("run/report.html").read_text("utf-8")):
        assert "Readout error is over 5%" in text


def test_every_pair_is_counted_in_the_summary_and_named_in_the_details(folder):
    result, error = result_of(folder), Estimate(value=0.01, low=0.008, high=0.012)
    result.correlations = [
        Correlation(qubits=(0, other), kind="readout", error=error) for other in range(2, 8)
    ]
    assert "4 more findings" in terminal.summary(result)
    assert " ".join(terminal.details(result).split()).count("misread together") == 6
    assert "but for the pairs that showed readout crosstalk" in methods_paragraph(result)


def test_the_median_readout_error_of_an_even_chain(folder):
    result = result_of(folder)
    result.readout = [Estimate(value=each, low=0, high=1) for each in (0.01, 0.02, 0.04, 0.05)]
    assert dict(sentences.key_figures(result))["Readout error, median and worst"] == "3.00%, 5.00%"


def test_too_large_an_allowance_is_laid_on_its_own_causes(folder):
    result, shares = result_of(folder), {"goodness_of_fit": 0.19, "leakage": 0.02}
    for check in result.fit.checks:
        check.allowance = shares.get(check.name, 0.0)
    result.fit.possible_bias, result.fit.verdict = 0.21, "poor"
    assert explained(result).fit.reason.startswith("With the allowance for the misfit and leakage,")


def test_a_cell_of_a_table_holds_plain_numbers(folder, tmp_path):
    assert as_csv([{"qubits": [113]}, {"qubits": [7, 8]}]).split() == ["qubits", "113", "7", "8"]
    qcabench.compare(folder, shutil.copytree(folder, tmp_path / "copy")).save(tmp_path)
    assert "{" not in (tmp_path / "comparison.csv").read_text("utf-8")
