"""A device over time."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from sample_runs import SETTINGS, executed, result_of
from weekly_runs import day, weekly_reports

import qcabench
from qcabench.analysis.compare import history_of
from qcabench.api.comparison import Comparison


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    run = executed(tmp_path_factory.mktemp("history"), **SETTINGS | {"qubits": 16, "steps": [0, 32]})
    return result_of(run)


def named(history):
    return [(each.part, each.qubits, each.kind, each.run) for each in history.parts]


def test_a_trend_and_a_couplers_jump_are_found_with_their_dates_in_a_few_lines(report):
    rng = np.random.default_rng(1)
    reports = weekly_reports(
        report,
        52,
        rng,
        lambda week: 1 + 0.3 * week / 51,
        lambda week, pair: 1 + (pair == (3, 4) and week >= 30),
    )
    shuffled = {name: reports[name] for name in map(str, rng.permutation(list(reports)))}
    comparison = Comparison(shuffled)
    data, text = comparison.data, str(comparison)
    assert [run["name"] for run in data["runs"]] == list(shuffled) and len(data["differences"]) == 52 * 51 / 2
    (history,) = data["histories"]
    trend, (jump,) = history["changes"][0], history["parts"]
    assert history["runs"] == list(reports) and trend["kind"] == "trend"
    assert 1.2 < trend["ratio"]["low"] < trend["ratio"]["high"] < 1.5
    assert (jump["qubits"], jump["time"]) == ([3, 4], day(30))
    assert len(text.splitlines()) <= 40 and "rose steadily" in text and "Coupler 3–4 jumped" in text
    assert f"on {day(30)[:10]}" in " ".join(text.split()) and comparison.html().count("<img") == 3


@pytest.mark.parametrize("weeks, scatter", [(3, 0), (8, 0), (52, 0), (26, 0.15)])
@pytest.mark.slow
def test_a_steady_device_seldom_has_anything_named(report, weeks, scatter):
    rng = np.random.default_rng([2, weeks])
    histories = [history_of("", weekly_reports(report, weeks, rng, scatter=scatter)) for _ in range(200)]
    assert np.mean([bool(each.changes or each.parts) for each in histories]) <= 0.05


def test_a_bad_qubit_is_named_once_and_a_change_of_the_whole_chip_names_no_part(report):
    rng = np.random.default_rng(3)
    reports = weekly_reports(report, 10, rng, own=lambda week, pair: 1 + 2 * (7 in pair and 4 <= week < 7))
    assert named(history_of("", reports)) == [("qubit", [7], "episode", "week 5")]
    two = str(Comparison({name: reports[name] for name in ("week 1", "week 5")}))
    assert "Qubit 7 changed" in two and "Coupler" not in two
    history = history_of("", weekly_reports(report, 10, rng, lambda week: 1 + (week >= 6)))
    assert [(each.kind, each.run) for each in history.changes] == [("jump", "week 7")] and not history.parts


def test_layouts_may_differ(report):
    """Later runs leave out the three worst couplers. That lowers the headline, and is no change of the device."""

    def own(week, pair):
        return 5 if pair[0] < 3 else 3 if pair == (9, 10) and week >= 8 else 1

    reports = weekly_reports(report, 12, np.random.default_rng(4), own=own)
    for each in list(reports.values())[6:]:
        each.couplers, each.bonds, each.error_per_cz = each.couplers[3:], each.bonds[3:], report.error_per_cz
    history = history_of("", reports)
    assert not history.changes and named(history) == [("coupler", [9, 10], "jump", "week 9")]


def test_many_changes_still_fit_forty_lines(report):
    reports = weekly_reports(
        report, 30, np.random.default_rng(5), own=lambda week, pair: 1 + 3 * (week > 2 * pair[0])
    )
    for number, each in enumerate(reports.values()):
        each.partial, each.backend = True, f"device {number}"
        each.provenance.device = None if number % 2 else each.provenance.device
    assert len(str(Comparison(reports)).splitlines()) <= 40


@pytest.mark.slow
def test_a_stored_report_is_used_until_the_shots_change(folder, cli, monkeypatch):
    for name in ("a", "b"):
        shutil.copytree(folder, name)
    with monkeypatch.context() as patch:
        patch.setattr("qcabench.analysis.run_analysis.analyse", None)
        assert not qcabench.compare("a", "b").data["runs"][1]["partial"]
    next(Path("b/shots").glob("charge*")).unlink()
    Path("a/qcabench-analysis.json").write_text(json.dumps({"format": 2}))
    assert [run["partial"] for run in cli.json("compare a b")["runs"]] == [False, True]


def test_an_allowance_counts_against_a_change_unless_both_runs_have_it(report):
    def compared(*allowances):
        reports = weekly_reports(report, 2, np.random.default_rng(6), lambda week: 1 + 0.25 * week)
        for each, allowance in zip(reports.values(), allowances):
            each.fit.possible_bias = allowance
        data = Comparison(reports).data
        return data["differences"][0]["significant"], data["spreads"][0]["from_shot_noise"]

    (plain, noise), (shared, same_noise), (lone, _) = compared(0, 0), compared(0.18, 0.18), compared(0, 0.18)
    assert plain and shared and not lone and noise == same_noise
