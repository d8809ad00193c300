"""Driving the command line."""

import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from qcabench.cli.main import main

ROOT = Path(__file__).parents[2]


class Finished(NamedTuple):
    status: int
    out: str
    err: str


class Commands:
    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, line, status=0):
        self._capsys.readouterr()
        found = Finished(main(shlex.split(line)), *self._capsys.readouterr())
        assert status is None or found.status == status, found
        return found

    def json(self, line):
        return json.loads(self(f"{line} --json").out)

    def refuses(self, line, *words):
        """Exit status 2, with one message that holds these words."""
        found = self(line, 2)
        messages = [text for text in found.err.splitlines() if text.startswith("qcabench: ")]
        assert len(messages) == 1 and found.err.rstrip().endswith(messages[0]), found
        assert all(word in messages[0] for word in words), messages[0]


def start(line):
    small = "QCABENCH_TEST_CIRCUITS_PER_JOB" in os.environ
    command = [
        sys.executable,
        *([str(ROOT / "tests/support/small_jobs.py")] if small else ["-m", "qcabench"]),
        *shlex.split(line),
    ]
    pipe = subprocess.PIPE
    # A shell starts background jobs with Ctrl-C ignored, and children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, text=True)


def finish(process, status=0):
    out, err = process.communicate(timeout=600)
    assert process.returncode == status and "Traceback" not in err, (process.returncode, out, err)
    return Finished(process.returncode, out, err)


def report_of(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(Path(folder, "report.json").read_text(encoding="utf-8"), parse_constant=refuse)


def contents(folder):
    return {
        path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock"
    }


def near(estimate, truth, within, sigmas=4):
    """The value is `within` of the truth, and the interval is neither wider than that nor too narrow to reach it."""
    value, low, high = (dict(estimate)[name] for name in ("value", "low", "high"))
    miss, half_width = abs(value - truth), (high - low) / 2
    return miss <= within and half_width <= within and miss <= sigmas * half_width / 1.96
