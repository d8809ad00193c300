"""Consoles, pipes and installations that are not like a developer's."""

import os
import shlex
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "qcabench"]


def test_a_pipe_with_a_windows_code_page_loses_no_letter():
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    out = subprocess.run(
        [*COMMAND, "plan", "--help"], env=environment, capture_output=True, check=True
    ).stdout
    assert "α of the free gate" in out.decode()


@pytest.mark.parametrize("words", [["--help"], ["predict", "--pauli", "Z0"]])
def test_a_closed_pipe_ends_the_command_quietly(words, monkeypatch):
    monkeypatch.delenv(
        "PYTHONUNBUFFERED", raising=False
    )  # With it, some Pythons' argparse hides the failure.
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, *words], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written():
    code = (
        "from numba.core import caching; caching.CacheImpl._locator_classes.clear(); import qcabench; "
        "print(qcabench.expectations(qcabench.Automaton(4), 'Z0', steps=0))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[1.]\n"


@pytest.mark.slow
def test_the_notice_of_compiling_is_given_once(tmp_path):
    environment, said = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}, []
    for line in (
        "plan --backend fake_manila --qubits all --suite quick",
        "predict --qubits 30 --steps 3 --noise 1% --pauli 'Z3 Z4'",
    ):
        command = [sys.executable, "-m", "qcabench", *shlex.split(line)]
        said.append(
            subprocess.run(
                command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
            ).stderr
        )
        assert len(list(tmp_path.rglob("*.nbi"))) > len(said)  # Each has compiled something new.
    assert ["Compiling kernels" in each for each in said] == [True, False]
