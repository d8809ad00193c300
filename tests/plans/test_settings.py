"""Settings from flags, Python and TOML files."""

import math
from pathlib import Path

import numpy as np
import pytest

import qcabench
from qcabench.folder.run_folder import RunFolder
from qcabench.plans.settings import parse_settings


def test_errors_may_be_percentages(tmp_path):
    settings = RunFolder(qcabench.plan(tmp_path, qubits=2, noise="0.5%", readout_error="2 %")).plan.settings
    assert (settings.noise, settings.readout_error) == (0.005, 0.02)


@pytest.mark.parametrize(
    "text",
    [
        'qubits = 4\nsuite = "quick"\nsteps = [0, 2]\nalpha = "pi/8"\ntwirl = false\n',
        "# My settings\r\n\r\nQubits = 4;\r\nSUITE = Quick\r\nsteps = 0;2\r\nalpha = pi/8\r\nno-twirl = TRUE\r\n",
        '[plan]\n"qubits" = "4"\nsuite = “quick”\nsteps = [\n  2,\n  0,\n]\n'
        "alpha = 0.39269908169872414 # π/8\ntwirl = False\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_settings_files_as_people_save_them(tmp_path, text, encoding):
    from qcabench.plans.settings import parse_settings

    (tmp_path / "run.toml").write_bytes(text.encode(encoding))
    wanted = {"qubits": 4, "suite": "quick", "steps": [0, 2], "alpha": np.pi / 8, "twirl": False, "seed": 3}
    assert parse_settings({"seed": "3"}, tmp_path / "run.toml").changed() == wanted


def test_a_misspelt_setting_is_refused(cli):
    Path("run.toml").write_text("qbits = 4")
    cli.refuses("plan --config run.toml", "Did you mean qubits")


@pytest.mark.parametrize(
    "name, spellings, meant",
    [
        ("backend", ["FakeFez", "fake-fez", "FakeFezV2", "FAKE_FEZ"], "fake_fez"),
        ("noise", ["0,4%", "0.4 %", "0,004", "4e-3"], 0.004),
        ("noise", ["ibm-boston"], "ibm_boston"),
        ("shots", ["1e3", 1e3, "1,000", "1k", "1_000"], 1000),
        ("alpha", ["45deg", "45°", "45,0 degrees", "π/4"], math.pi / 4),
        ("boundary", ["periodic", "PBC"], "ring"),
        ("sign", ["+", "+1", 1], "plus"),
    ],
)
def test_a_spelling_with_one_meaning_is_taken(name, spellings, meant):
    assert {getattr(parse_settings({name: each}), name) for each in spellings} == {meant}


def test_a_minus_sign_and_a_no_break_space(cli):
    Path("typed.toml").write_text('backend =\u00a0"gaussian"\nqubits\u00a0=\u00a04\n', encoding="utf-8")
    assert "4 qubits\nBackend: gaussian" in cli("plan --config typed.toml --sign - --suite quick").out
    cli.refuses("plan --shots 1.5e0 --out other", "whole number")


@pytest.mark.parametrize("line", ["qbits: 20", "qubits 20", "My settings"])
def test_no_line_of_a_config_is_dropped(cli, line):
    Path("run.toml").write_text(f"{line}\nsuite = 'quick'\n")
    cli.refuses("plan --config run.toml", repr(line), "name = value")


@pytest.mark.usefixtures("cli")
def test_a_backends_options_are_not_the_plans():
    from qcabench.plans.settings import parse_settings

    Path("run.toml").write_text("qubits = 4\n[run_options]\nshots = 100\n")
    assert parse_settings({}, "run.toml").changed() == {"qubits": 4, "run_options": {"shots": 100}}
