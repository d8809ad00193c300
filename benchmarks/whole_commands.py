"""Whole commands beside those of an earlier release, for `speed.py`. It needs the git history."""

import compileall
import io
import os
import shlex
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import chdir, contextmanager
from functools import partial
from pathlib import Path

EARLIER = "b6087f7"  # 1.1.0
ROOT = Path(__file__).resolve().parents[1]
CHIP = "run --backend fake_boston --qubits all"
GAUSSIAN = "run --backend gaussian --noise 0.003"
EXPERIMENT = f"{GAUSSIAN} --qubits 100 --state 01 --steps 0-20"
FLOOR = "import qiskit, qiskit_aer, numba, scipy, pydantic"
# The shortest of this many is taken, since other work on the machine only ever adds time.
REPEATS = 3


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


# A child's peak memory starts at its parent's, so a small process stands between us and the command.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def process(arguments, **environment):
    """The seconds and the peak gigabytes of Python with these `arguments`."""
    # A module must not be taken from the working folder, but a script needs its neighbours.
    words = [
        sys.executable,
        "-c",
        MEASURE,
        sys.executable,
        *["-P"] * arguments[0].startswith("-"),
        *arguments,
    ]
    seconds, done = timed(
        lambda: subprocess.run(words, capture_output=True, text=True, env=os.environ | environment)
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return seconds, int(done.stdout) / 1e9


def unpack_earlier(folder):
    """Put the package of the earlier release in `folder`."""
    archive = subprocess.run(
        ["git", "archive", EARLIER, "qcabench"], cwd=ROOT, capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")


@contextmanager
def both_releases():
    """The sources of the earlier release and of this checkout, with their kernels compiled, in a scratch folder."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        unpack_earlier("earlier")
        sources = [str(Path("earlier").resolve()), str(ROOT)]
        for source in sources:
            compileall.compile_dir(Path(source, "qcabench"), quiet=1)  # As pip does when it installs.
            for line in ("run", CHIP, f"{GAUSSIAN} --state 01 --steps 0-2"):
                measured(source, f"{line} --out fresh")
        yield sources


def measured(source, line, before=lambda: None, **environment):
    shutil.rmtree("fresh", ignore_errors=True)
    before()
    return process(["-m", "qcabench", *shlex.split(line)], PYTHONPATH=source, **environment)


def side_by_side(sources, line, before=lambda: None, repeats=REPEATS, **environment):
    """The (seconds, gigabytes) of each of the `sources`, which take turns."""
    rounds = [[measured(source, line, before, **environment) for source in sources] for _ in range(repeats)]
    return [min(own) for own in zip(*rounds)]


def row(name, earlier, ours):
    return (
        name,
        f"{earlier[0]:.1f} s",
        f"{ours[0]:.1f} s",
        f"{earlier[0] / ours[0]:.1f}×",
        f"{earlier[1]:.2f} → {ours[1]:.2f} GB",
    )


def against_the_release():
    with both_releases() as sources:
        for line in ("run", CHIP, EXPERIMENT):
            yield row(f"`{line}`", *side_by_side(sources, f"{line} --out fresh"))
        for seed, name in enumerate(("chip", "other")):
            measured(sources[0], f"{CHIP} --seed {seed} --out {name}")

        def unreported():
            shutil.copytree(
                "chip", "fresh", ignore=shutil.ignore_patterns("report.*", "qcabench-analysis.json")
            )

        yield row("the chip's first `report`", *side_by_side(sources, "report fresh", unreported))
        # Each release keeps its own analysis, so each has copies of its own.
        for number, source in enumerate(sources):
            for name in ("chip", "other"):
                measured(source, f"report {shutil.copytree(name, f'{name}{number}')}")
        for name, line in (
            ("`report` again", "report chip{0}"),
            ("`best --qubits 100` on it", "best chip{0} --qubits 100"),
            ("`compare` on two such runs", "compare chip{0} other{0}"),
        ):
            yield row(name, *(side_by_side([each], line.format(n))[0] for n, each in enumerate(sources)))
        uncached = partial(shutil.rmtree, "cache", ignore_errors=True)
        cold = side_by_side(sources, "run --out fresh", uncached, NUMBA_CACHE_DIR="cache")
        yield row("`run` with no cached kernels", *cold)
        floor = min(process(["-c", FLOOR]) for _ in range(REPEATS))
        yield "importing Qiskit, Aer, numba, SciPy and pydantic", "", f"{floor[0]:.1f} s", "", ""


def growth():
    def grown(name, sources, small, large):
        before, after = (side_by_side(sources, line, repeats=1) for line in (small, large))
        return name, *(f"{a[0]:.1f} → {b[0]:.1f} s" for a, b in zip(before, after))

    with both_releases() as sources:
        for name, line, sizes in (
            (
                "100 → 1,000 qubits, quick suite",
                f"{GAUSSIAN} --suite quick --shots 256 --qubits",
                (100, 1000),
            ),
            ("every step to 20 → 200, 8 qubits on Aer", "run --state 00011000 --steps", ("0-20", "0-200")),
            (
                "the same on 100 qubits, 64 shots",
                f"{GAUSSIAN} --qubits 100 --state 01 --shots 64 --steps",
                ("0-20", "0-200"),
            ),
        ):
            yield grown(name, sources, *(f"{line} {size} --out fresh" for size in sizes))
        times = []
        for number, source in enumerate(sources):
            measured(source, f"{GAUSSIAN} --qubits 20 --suite quick --out one{number}")
            names = [shutil.copytree(f"one{number}", f"runs{number}/{day}") for day in range(200)]
            times.append([measured(source, f"compare {' '.join(names[:count])}")[0] for count in (20, 200)])
        yield "`compare` on 20 → 200 runs of 20 qubits", *(f"{few:.1f} → {many:.1f} s" for few, many in times)
