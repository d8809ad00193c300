"""Bits that stand in the wrong places."""

import re
from pathlib import Path

import numpy as np
import pytest
from sample_runs import executed, same_shots

import qcabench
from qcabench.folder.run_folder import RunFolder

SETTINGS = {"qubits": 20, "suite": "quick", "steps": [0, 2], "shots": 64}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return executed(
        tmp_path_factory.mktemp("bits"), backend="gaussian", noise=0.01, readout_error=0.04, **SETTINGS
    )


def save(source, change):
    qcabench.plan("run", **SETTINGS)
    np.savez(
        "shots.npz",
        **{name: change(own[0].shots.raw.copy()) for name, own in RunFolder(source).batches().items()},
    )


@pytest.mark.parametrize(
    "moved", [{3: 17, 17: 3}, {8: 9, 9: 8}, {0: 5, 5: 19, 19: 0}, {n: (n + 1) % 20 for n in range(20)}]
)
def test_they_are_refused_named_and_put_right_by_the_flag(source, cli, moved):
    save(source, lambda raw: raw[:, [moved.get(bit, bit) for bit in range(20)]])
    said = cli("import run shots.npz", 2).err
    bit = min(moved)
    assert f"bit {bit} holds site {moved[bit]}" in said and not Path("run/shots").exists()
    assert (
        "Read as one shot a row"
        in cli(f"import run shots.npz {re.search(r'--reorder [0-9:,]+', said)[0]}").err
    )
    assert same_shots("run", source)


@pytest.mark.parametrize("reading", ["0", "1", "random", "inverted"])
def test_qubits_that_cannot_be_read_are_accepted(source, cli, reading):
    rng = np.random.default_rng(0)

    def broken(raw):
        bad = {"0": 0, "1": 1, "random": rng.integers(0, 2, len(raw)), "inverted": 1 - raw[:, 6]}[reading]
        raw[:, 6] = bad
        return raw

    save(source, broken)
    cli("import run shots.npz")


def test_a_flag_that_is_wrong_is_refused(source, cli):
    save(source, lambda raw: raw)
    cli.refuses("import run shots.npz --reorder 3:7", "BIT:SITE")
    cli.refuses("import run shots.npz --reorder 3:7,7:3", "Drop --reorder")
