"""What it takes to send a whole chip's jobs with IBM's real client, to the mock of the service in the tests.

python benchmarks/ibm_submission.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from printing import table

TESTS = Path(__file__).parents[1] / "tests"


def submission(qubits, scratch):
    from ibm_mock import MockService

    service = MockService()
    service.add_device("ibm_boston")
    # The guard lets the commands connect to nothing but the mock.
    environment = {"PATH": os.environ["PATH"], "HOME": str(scratch), "PYTHONPATH": str(TESTS / "guard")}
    environment |= service.environment(scratch / "credentials")

    def command(line):
        words = [sys.executable, "-m", "qcabench", *line.split()]
        return subprocess.run(words, cwd=scratch, env=environment, check=True, capture_output=True, text=True)

    quote = command(f"plan --backend ibm_boston --qubits {qubits} --out run").stdout.split()[-1]
    started = time.perf_counter()
    command("submit run --yes")
    seconds = time.perf_counter() - started
    service.close()
    largest = max(job["request_bytes"] for job in service.jobs)
    return qubits, len(service.jobs), f"{largest / 1e6:.0f} MB", f"{seconds:.0f} s", quote


def main():
    sys.path.insert(0, str(TESTS / "support"))
    rows = []
    for qubits in (100, "all"):
        with tempfile.TemporaryDirectory() as scratch:
            rows.append(submission(qubits, Path(scratch)))
    table(["`--qubits`", "Jobs", "Largest request", "Time to send", "QPU seconds quoted"], rows)


if __name__ == "__main__":
    main()
